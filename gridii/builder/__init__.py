"""Spec → cube: the dask pipeline that runs the lane kernel over a grid."""
