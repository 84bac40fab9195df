"""Where a cube lies: the zarr layout, checksums, zip files, HTTP, S3 and locks.

A store is a zarr group whose root metadata holds the spec and the checksum of every other file. A key is a file's path
within the store, and a label is how messages name the store, without credentials. In reading order:

The format
    layout    arrays ↔ the files of a zarr group
    manifest  the root metadata, read as untrusted data
Writing
    writer    claims a store, and writes chunks so that a build can stop and resume
    targets   the folder or the S3 prefix that it writes to
    lease     one builder at a time, where there are no file locks
    turns     one builder at a time changes the lease, whatever the store makes of conditional writes
Reading
    opening   from a name, a path or a URL to a cube
    sources   the files of a folder or a zip, each checked against the manifest
    pack      a cube as one zip, and its upload
Remote cubes
    remote       downloads a cube into the cache, as a zip
    urls         addresses, and the credentials in them
    server       what the two kinds of server share
    web, s3      HTTP hosts and S3
    s3_client    botocore's client, from the user's settings
    authorities  whose certificates are trusted
"""
