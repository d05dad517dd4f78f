"""Errors and checks, random streams, threads and Dask, progress, and shared docs."""
