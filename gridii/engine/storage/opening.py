"""From a name, a path or a URL to a cube, whose files lie in a folder or in one zip. And the way back to a zip."""

import itertools
import json
import os
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

from gridii._files import PathLike, output_file
from gridii._text import printable
from gridii.engine.cube.cube import Contents, Cube
from gridii.engine.cube.grid import Arrays, Paths
from gridii.engine.cube.spec import SpecReader
from gridii.engine.storage import layout as layouts
from gridii.engine.storage.layout import LEARNT, ROOT, Manifest, Reader, check_memory, damaged, to_json
from gridii.engine.storage.urls import Url, is_url, url_of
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


SHIPPED = ("default", "two-factor", "paper")
_opening = threading.Lock()
_MOST_REMEMBERED = 8
_remembered: dict[Any, Cube] = {}


def shipped_folder() -> Path:
    """The folder of the shipped cubes, which is inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "store" if (package / "store").is_dir() else package.parent / "store"


def _design(spec: dict[str, Any]) -> dict[str, Any]:
    return spec | {"paths": None, "seed": None}


@cache
def _shipped_designs() -> list[dict[str, Any]]:
    roots = (json.loads((shipped_folder() / f"{name}.zarr" / ROOT).read_bytes()) for name in SHIPPED)
    return [_design(root["attributes"]["spec"]) for root in roots]


def has_shipped_grid(cube: Contents) -> bool:
    """Whether it is a shipped cube, a copy of one, or one of the same spec but for its paths and its seed."""
    return cube.location in SHIPPED or _design(cube.grid.spec.table) in _shipped_designs()


def label_of(location: PathLike) -> str:
    """How messages and fits name a cube: as the user wrote it, without credentials."""
    if not isinstance(location, str | os.PathLike):
        raise CubeError(f"A cube is a shipped one's name, a path, a URL or a Cube, not {type(location).__name__}.")
    label = str(url_of(location) or os.fspath(location))
    return f"./{label}" if label in SHIPPED and location not in SHIPPED else label  # a Path names a folder


@contextmanager
def reading(location: PathLike, read_spec: SpecReader, fresh: bool = False) -> Iterator[tuple[Reader, Manifest]]:
    """Open a finished cube, and give the reader of its files and its manifest. ``fresh`` ignores the cache."""
    label = label_of(location)
    if url := url_of(location):
        from gridii.engine.storage.remote import fetch

        path = fetch(url, read_spec, fresh)
    else:
        path = shipped_folder() / f"{label}.zarr" if label in SHIPPED else Path(location).expanduser()
    with local_reader(path, label) as read:
        yield read, layouts.finished_manifest(read, label, read_spec)


def _decoded(read: Reader, manifest: Manifest, names: Sequence[str], decode: Callable, only: Any = None) -> Any:
    """Check every file, or ``only`` some, and decode those of some arrays."""
    try:
        return decode({key: data for key, data in manifest.checked_files(read, only) if key.partition("/")[0] in names})
    except MemoryError:
        raise CubeError(f"The cube {manifest.label} does not fit in memory. Use a larger machine.") from None
    except (ValueError, TypeError, KeyError, RuntimeError) as error:
        raise damaged(manifest.label, f"its chunks cannot be decoded ({type(error).__name__})") from None


def _arrays(read: Reader, manifest: Manifest) -> Arrays | Paths:
    layout, spec = manifest.layout, manifest.layout.grid.spec
    check_memory(spec.stored_bytes)
    kind, names = Paths if spec.has_ranges else Arrays, layout.data_names
    return _decoded(read, manifest, names, lambda files: kind(*(layout.decode(name, files) for name in names)))


def _later(location: PathLike, manifest: Manifest) -> Callable[..., Arrays | Paths]:
    """A function that reads a cube's arrays, or some of its paths. It outlasts a chdir."""
    location = location if is_url(location) else os.path.abspath(os.path.expanduser(location))

    def load(numbers: range | None = None) -> Arrays | Paths:
        with reading(location, manifest.layout.grid.model.read_spec) as (read, found):
            if found.attributes["fingerprint"] != manifest.attributes["fingerprint"]:
                raise CubeError(f"The cube {manifest.label} has been replaced since it was opened. Open it again.")
            if numbers is None:
                return _arrays(read, found)
            return found.layout.decode_paths(dict(found.checked_files(read, {*found.layout.keys_of(numbers)})), numbers)

    return load


def read_cube(location: PathLike, read_spec: SpecReader, fresh: bool = False, whole: bool = True) -> Cube:
    """Read what a query needs, and check that or the ``whole`` cube. ``fresh`` downloads even one that is cached."""
    with reading(location, read_spec, fresh) as (read, manifest):
        layout = manifest.layout
        only = None if whole else {f"{LEARNT}/{ROOT}", f"{LEARNT}/c/0"}
        learnt = _decoded(read, manifest, [LEARNT], layout.decode_learnt, only) if layout.learnt else None
        arrays = _later(location, manifest) if learnt else _arrays(read, manifest)
    return Cube(Contents(layout.grid, manifest.attributes, manifest.label, arrays, learnt))


def remembered_cube(location: PathLike | Cube, read_spec: SpecReader) -> Cube:
    """``read_cube``, except that a cube is read once in a process, and again only if its file is replaced."""
    if isinstance(location, Cube):
        return location
    key: Any = location
    if not (isinstance(location, str) and location in SHIPPED) and not is_url(location):
        key = label_of(location)  # which the cube keeps, so each spelling of a path has its own
        path = os.path.abspath(os.path.expanduser(key))
        with suppress(OSError):  # which reading explains
            status = os.stat(os.path.join(path, ROOT) if os.path.isdir(path) else path)
            key = key, path, status.st_ino, status.st_mtime_ns, status.st_size
    if (cube := _remembered.get(key)) is not None:  # without waiting for a thread that opens another
        return cube
    with _opening:  # threads that start together would each read a copy
        if key not in _remembered:
            if len(_remembered) >= _MOST_REMEMBERED:
                _remembered.clear()
            _remembered[key] = read_cube(location, read_spec, whole=False)
        return _remembered[key]


def pack_cube(location: PathLike, path: PathLike, read_spec: SpecReader) -> None:
    """Write the cube at ``location`` as one zip file at ``path``, which may be an S3 address."""
    output = uploading(url) if (url := url_of(path)) else output_file(path, location)
    with reading(location, read_spec) as (read, manifest), output as stream:
        write_zip(read, manifest, stream)


def built_cube(store: PathLike, manifest: Manifest) -> Cube:
    """A cube that was just built. It reads its arrays on first use, so that a build takes little memory."""
    store = Path(store) if store in SHIPPED else store
    if manifest.layout.learnt:
        return read_cube(store, manifest.layout.grid.model.read_spec)
    return Cube(Contents(manifest.layout.grid, manifest.attributes, label_of(store), _later(store, manifest)))
