"""Zarr stores and Dask: the extra ``survey``."""
