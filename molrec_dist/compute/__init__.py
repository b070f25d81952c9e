"""Numba options, vector helpers and random streams. Knows no Dask."""
