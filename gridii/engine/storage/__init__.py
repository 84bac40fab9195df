"""Where a cube lies: the zarr layout, checksums, zip files, HTTP, S3 and locks.

A store is a zarr group whose root metadata holds the spec and the checksum of every other file. A key is a file's path
within the store, and a label is how messages name the store, without credentials. In reading order:

The format
    layout    arrays ↔ the files of a zarr group, and the root metadata against which each is checked
Reading
    opening   from a name, a path or a URL to a cube
    pack      the files of a folder or a zip, and a cube as one zip
Writing
    writer    claims a store for one builder, and writes chunks so that a build can stop and resume
Remote cubes
    urls      addresses, and what every kind of server has in common
    remote    downloads a cube into the cache, from an HTTP host or from S3
    s3        S3's objects, and a store among them
"""
