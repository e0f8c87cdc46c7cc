"""From each camera's rows to segments on a common grid."""
