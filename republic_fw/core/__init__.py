"""The numerics: float64 arrays with zero weight for bad points, on numpy and scipy alone."""
