"""Spec → cube: the lane kernel and the dask pipeline."""
