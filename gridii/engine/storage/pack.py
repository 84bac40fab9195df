"""A cube as one zip file, and its upload."""

import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO, TYPE_CHECKING

from gridii.engine.storage.layout import ROOT, to_json
from gridii.engine.storage.manifest import Manifest
from gridii.engine.storage.sources import Reader, checked_files
from gridii.engine.storage.urls import Url
from gridii.errors import CubeError

if TYPE_CHECKING:
    from gridii.engine.storage.s3 import S3

_ATTEMPTS = 6  # at each request to S3


def write_zip(read: Reader, manifest: Manifest, label: str, stream: IO[bytes], comment: bytes = b"") -> None:
    """Write a cube's checked files to ``stream`` as a zip.

    Chunks are compressed already, so they are only stored. Fixed dates make the same cube give the same zip.
    """
    with zipfile.ZipFile(stream, "w") as archive:
        archive.comment = comment

        def add(key: str, data: bytes) -> None:
            member = zipfile.ZipInfo(key)
            member.external_attr = 0o644 << 16
            archive.writestr(member, data)

        add(ROOT, to_json(manifest.root))
        for key, data in checked_files(read, manifest, label):
            add(key, data)


def _object_at(url: Url) -> "S3":
    """The S3 object that a zip is to become. It raises an error for an address that cannot take one."""
    if url.scheme != "s3":
        raise CubeError(f"Cannot write to {url}. Pack into a local file, and upload that, or into an s3:// address.")
    if url.version:
        raise CubeError(f"Cannot write to {url}: S3 gives each write a version of its own. Leave ?versionId= out.")
    if "/" not in url.place:
        raise CubeError(f"{url} names a bucket, and no file in it. The form is s3://bucket/name.zip.")
    from gridii.engine.storage.s3 import S3

    return S3(url, _ATTEMPTS)


def is_taken(url: Url) -> bool:
    """Whether an upload to an address would replace something."""
    with closing(_object_at(url)) as s3:
        return s3.read("", 1) is not None


@contextmanager
def uploading(url: Url) -> Iterator[IO[bytes]]:
    """Open a temporary file that is uploaded to an address once it is complete."""
    with closing(_object_at(url)) as s3:
        try:
            with tempfile.TemporaryFile() as stream:
                yield stream
                stream.seek(0)
                s3.write("", stream)
        except OSError as error:
            raise CubeError(
                f"Cannot write the temporary file for {url}: {error.strerror}. Set TMPDIR to another folder."
            ) from None
