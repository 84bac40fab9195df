"""Indirect inference on a precomputed grid, for any model that can be simulated.

The engine knows named parameters, a grid and a vector of statistics, and no model. In reading order:

model        the seam: all that the engine asks of a model
cube/        what a cube is: its spec, its grid and its arrays
storage/     where it lies: zarr, checksums, zip files, HTTP and S3
builder/     the dask pipeline that fills it
estimate     parameters, their weighted draws or asymptotic covariance, and the model check
lookup/      a sample's statistic → an estimate
ranges/      the same for a cube with ranges, and what its build learns
rounds/      the same without a cube, by simulating near one sample's answer
"""
