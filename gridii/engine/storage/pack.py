"""A cube as one zip file, and its upload."""

import json
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from gridii._text import printable
from gridii.engine.cube.spec import SpecReader
from gridii.engine.storage.layout import ROOT, Variable, checksum, to_json
from gridii.engine.storage.manifest import LARGEST_ROOT, Damage, Manifest, NotWhole, check_array, damaged, read_manifest
from gridii.engine.storage.urls import Url
from gridii.errors import CubeError

# read(key, size) gives at most `size` bytes of a file, or None if there is no such file.
Reader = Callable[[str, int], bytes | None]
_SPARE_BYTES = 2**16  # room for an array's metadata, or for what a codec adds to a chunk


def folder_reader(folder: Path) -> Reader:
    def read(key: str, size: int) -> bytes | None:
        path = folder / key
        if not path.is_file():
            return None
        with path.open("rb") as stream:
            return stream.read(min(size, path.stat().st_size))

    return read


@contextmanager
def local_reader(path: Path, label: str) -> Iterator[Reader]:
    """Give the reader of a folder or a zip file."""
    try:
        if path.is_dir():
            yield folder_reader(path)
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
        with path.open("rb") as stream:
            if stream.read(2) == b"PK":
                raise damaged(label, ["the zip file is cut off or corrupt"]) from None
        raise CubeError(
            f"{label} is not a cube. Give a folder from `gridii build` or a zip from `gridii pack`."
        ) from None


def _cube_folder(names: list[str], label: str) -> str:
    """The prefix of the cube's files in a zip, since a folder zipped by hand keeps its name.

    Every zarr node, group or array, is a folder with metadata. The cube is the one that holds other nodes.
    """
    nodes = [name.removesuffix(ROOT) for name in names if name.rpartition("/")[2] == ROOT]
    parents = {node[: node.rfind("/", 0, -1) + 1] for node in nodes if node}
    groups = sorted(node for node in nodes if node in parents)
    if len(groups) > 1:
        shown = ", ".join(repr(printable(group[:-1] or ".")[:60]) for group in groups[:4])
        raise CubeError(f"{label} holds {len(groups)} cubes, in {shown}. Unzip it, and give the folder of one.")
    return min(groups or nodes, key=len, default="")


def _zip_reader(archive: zipfile.ZipFile, label: str) -> Reader:
    """The reader of the one cube in a zip. It raises ``Damage`` for a file that cannot be unpacked."""
    names = [name.replace("\\", "/") for name in archive.namelist()]  # PowerShell writes backslashes
    members = dict(zip(names, archive.infolist(), strict=True))
    prefix = _cube_folder(names, label)

    def read(key: str, size: int) -> bytes | None:
        try:
            member = members[prefix + key]
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise Damage(f"{key} is zipped by a method other than store or deflate")
            with archive.open(member) as stream:
                return stream.read(size)
        except KeyError:
            return None
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
            raise Damage(f"{key} fails the zip file's checksum or cannot be unpacked") from None

    return read


def finished_manifest(read: Reader, label: str, read_spec: SpecReader) -> Manifest:
    """Read the manifest, and refuse a store whose build has not finished."""
    try:
        raw = read(ROOT, LARGEST_ROOT)
    except Damage as error:
        raise damaged(label, [str(error)]) from None
    if raw is None:
        raise CubeError(f"There is no cube at {label}: its metadata, {ROOT}, is missing. Check the path.")
    manifest = read_manifest(raw, label, read_spec)
    if not manifest.complete:
        raise NotWhole(f"The cube {label} is unfinished. Run the same `gridii build` command again to resume it.")
    return manifest


def checked_files(read: Reader, manifest: Manifest, label: str) -> Iterator[tuple[str, bytes]]:
    """Yield each sound file. After the last, raise an error that names all the others, if there are any."""
    problems = []
    for key, variable in manifest.files().items():
        try:
            yield key, _checked(read, manifest, key, variable)
        except Damage as error:
            problems.append(str(error))
    if problems:
        raise damaged(label, problems)


def _checked(read: Reader, manifest: Manifest, key: str, variable: Variable) -> bytes:
    """Read one file of an array, or raise ``Damage``."""
    name = key.partition("/")[0]
    is_metadata = key.endswith(ROOT)
    kind = "metadata" if is_metadata else "chunk"
    data = read(key, _SPARE_BYTES + (0 if is_metadata else variable.chunk_bytes))
    if data is None:
        raise Damage(f"{kind} {key} is missing")
    declared = manifest.root["consolidated_metadata"]["metadata"][name]
    if is_metadata and _array_metadata(data, name, variable) != declared:
        raise Damage(f"metadata {key} was edited")
    checksums = manifest.attributes["checksums"]
    found = checksum(data)
    if found != checksums.get(key):
        twin = next((other for other, value in checksums.items() if value == found), None)
        raise Damage(f"{kind} {key} fails its checksum" + (f" and holds the bytes of {twin!r:.60}" if twin else ""))
    if not is_metadata and any(codec["name"] == "blosc" for codec in declared["codecs"]):
        _check_blosc_header(data, key, variable)
    return data


def _array_metadata(data: bytes, name: str, variable: Variable) -> dict[str, Any] | None:
    """Parse and check an array's own metadata file. Returns None if it is malformed."""
    try:
        metadata = json.loads(data)
        check_array(name, metadata, variable)
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError):
        return None
    return metadata


def _check_blosc_header(data: bytes, key: str, variable: Variable) -> None:
    """Check the two sizes in a chunk's header, which Blosc would trust."""
    unpacked_bytes = int.from_bytes(data[4:8], "little")
    packed_bytes = int.from_bytes(data[12:16], "little")
    if unpacked_bytes != variable.chunk_bytes or packed_bytes != len(data):
        raise Damage(f"chunk {key} claims a size that does not fit its shape")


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
