"""The estimator of Barragán, Aigrain & McCormac (2024): trends alone, by least squares."""
