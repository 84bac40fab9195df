"""Where a cube lies: the zarr layout, checksums, zip files, HTTP, S3 and locks."""
