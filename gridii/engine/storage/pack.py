"""A cube's files in a folder or in one zip, and the upload of such a zip."""

import itertools
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from gridii._text import printable
from gridii.engine.storage.layout import ROOT, Manifest, Reader, damaged, to_json
from gridii.engine.storage.urls import Url
from gridii.errors import CubeError


def read_file(folder: Path, key: str, size: int) -> bytes | None:
    """At most ``size`` bytes of a file in a folder, or None if there is no such file."""
    if not (path := folder / key).is_file():
        return None
    with path.open("rb") as stream:
        return stream.read(min(size, path.stat().st_size))


@contextmanager
def local_reader(path: Path, label: str) -> Iterator[Reader]:
    """Give the reader of a folder or a zip file."""
    try:
        if path.is_dir():
            yield partial(read_file, path)
        elif path.is_file():
            with _open_zip(path, label) as archive:
                yield _zip_reader(archive, label)
        else:
            raise CubeError(f"There is no cube at {label}. Give 'default', 'paper', a cube's folder or zip, or a URL.")
    except OSError as error:
        raise CubeError(f"Cannot read the cube {label}: {error.strerror}. Check its permissions.") from None


def _open_zip(path: Path, label: str) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        if read_file(path.parent, path.name, 2) == b"PK":
            raise damaged(label, "the zip file is cut off or corrupt") from None
        raise CubeError(f"{label} is not a cube. Give a folder of `gridii build` or a zip of `gridii pack`.") from None


def _zip_reader(archive: zipfile.ZipFile, label: str) -> Reader:
    """The reader of the one cube in a zip, which may lie in a folder there.

    Every zarr node, group or array, is a folder with metadata. The cube is the one that holds other nodes.
    """
    members = {member.filename.replace("\\", "/"): member for member in archive.infolist()}  # PowerShell writes \
    nodes = [name.removesuffix(ROOT) for name in members if name.rpartition("/")[2] == ROOT]
    groups = sorted({node[: node.rfind("/", 0, -1) + 1] for node in nodes if node}.intersection(nodes))
    if len(groups) > 1:
        shown = ", ".join(repr(printable(group[:-1] or ".")[:60]) for group in groups[:4])
        raise CubeError(f"{label} holds {len(groups)} cubes, in {shown}. Unzip it, and give the folder of one.")
    prefix = min(groups or nodes, key=len, default="")

    def read(key: str, size: int) -> bytes | None:
        if (member := members.get(prefix + key)) is None:
            return None
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others unpack without a limit
            raise damaged(label, f"{key} is zipped by a method other than store or deflate")
        try:
            with archive.open(member) as stream:
                return stream.read(size)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
            return b""  # which fails the file's check

    return read


def write_zip(read: Reader, manifest: Manifest, stream: IO[bytes], comment: bytes = b"") -> None:
    """Write a cube's checked files to ``stream`` as a zip.

    Chunks are compressed already, so they are only stored. Fixed dates make the same cube give the same zip.
    """
    with zipfile.ZipFile(stream, "w") as archive:
        archive.comment = comment
        for key, data in itertools.chain([(ROOT, to_json(manifest.root))], manifest.checked_files(read)):
            member = zipfile.ZipInfo(key)
            member.external_attr = 0o644 << 16
            archive.writestr(member, data)


def _object_at(url: Url) -> "closing[Any]":
    """The S3 object that a zip is to become. It raises an error for an address that cannot take one."""
    if url.scheme != "s3":
        raise CubeError(f"Cannot write to {url}. Pack into a local file, and upload that, or into an s3:// address.")
    if url.version:
        raise CubeError(f"Cannot write to {url}: S3 gives each write a version of its own. Leave ?versionId= out.")
    if "/" not in url.place:
        raise CubeError(f"{url} names a bucket, and no file in it. The form is s3://bucket/name.zip.")
    from gridii.engine.storage.s3 import S3

    return closing(S3(url, attempts=6))


def is_taken(url: Url) -> bool:
    """Whether an upload to an address would replace something."""
    with _object_at(url) as s3:
        return s3.read("", 1) is not None


@contextmanager
def uploading(url: Url) -> Iterator[IO[bytes]]:
    """Open a temporary file that is uploaded to an address once it is complete."""
    try:
        with _object_at(url) as s3, tempfile.TemporaryFile() as stream:
            yield stream
            stream.seek(0)
            s3.put("", stream)
    except OSError as error:
        raise CubeError(f"Cannot write a temporary file: {error.strerror}. Set TMPDIR to another folder.") from None
