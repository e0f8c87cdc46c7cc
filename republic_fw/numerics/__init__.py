"""The fit, on float64 arrays with zero weight for bad points. It uses numpy, scipy, numba and `common` alone.

A star goes through `fitting`, which has it made ready by `preparing` and solved by `solving`.
"""
