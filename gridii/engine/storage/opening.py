"""From a name, a path or a URL to a cube."""

import json
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from gridii._files import PathLike, output_file
from gridii.engine.cube.cube import Contents, Cube
from gridii.engine.cube.grid import Arrays, Paths
from gridii.engine.cube.spec import SpecReader
from gridii.engine.storage.layout import LEARNT, ROOT, Manifest, Reader, check_memory, damaged, finished_manifest
from gridii.engine.storage.pack import local_reader, uploading, write_zip
from gridii.engine.storage.urls import is_url, url_of
from gridii.errors import CubeError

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
        yield read, finished_manifest(read, label, read_spec)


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
