"""Zarr stores and Dask: the extra ``survey``. It works on a `Field`, and never imports `Survey`."""
