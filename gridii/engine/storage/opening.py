"""From a name, a path or a URL to a cube."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridii._files import PathLike, output_file
from gridii.engine.cube.arrays import Arrays
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.cube import Cube, contents_of
from gridii.engine.storage.layout import ROOT
from gridii.engine.storage.manifest import Manifest, damaged
from gridii.engine.storage.pack import uploading, write_zip
from gridii.engine.storage.remote import fetch
from gridii.engine.storage.sources import Reader, checked_files, finished_manifest, local_reader
from gridii.engine.storage.urls import Url, is_url
from gridii.errors import CubeError

SHIPPED = ("default", "two-factor", "paper")
_MOST_REMEMBERED = 8
_remembered: dict[Any, Cube] = {}
_opening = threading.Lock()


def shipped_folder() -> Path:
    """The folder of the shipped cubes, which is inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "store" if (package / "store").is_dir() else package.parent / "store"


def _is_shipped(location: PathLike) -> bool:
    return isinstance(location, str) and location in SHIPPED


def label_of(location: PathLike) -> str:
    """How messages and fits name a cube. It holds no credentials."""
    if not isinstance(location, str | os.PathLike):
        raise CubeError(
            f"A cube is a shipped one's name, a path, a URL or an open Cube, not {type(location).__name__}."
        )
    return str(Url.parse(str(location))) if is_url(location) else os.fspath(location)


@contextmanager
def reading(location: PathLike, fresh: bool = False) -> Iterator[tuple[Reader, Manifest, str]]:
    """Open a finished cube's files. Gives their reader, the manifest and the label. ``fresh`` ignores the cache."""
    label = label_of(location)
    if is_url(location):
        path = fetch(Url.parse(str(location)), fresh)
    elif _is_shipped(location):
        path = shipped_folder() / f"{location}.zarr"
    else:
        path = Path(location).expanduser()
    with local_reader(path, label) as read:
        yield read, finished_manifest(read, label), label


def _decode(read: Reader, manifest: Manifest, label: str) -> Arrays:
    """Read and check every file, and decode the data arrays."""
    try:
        files = dict(checked_files(read, manifest, label))
        return Arrays(*(manifest.layout.decode(name, files) for name in manifest.layout.data_names))
    except MemoryError:
        raise CubeError(f"The cube {label} does not fit in memory. Use a larger machine or a smaller cube.") from None
    except (ValueError, TypeError, KeyError, RuntimeError) as error:
        raise damaged(label, [f"its chunks cannot be decoded ({type(error).__name__})"]) from None


def _cube(manifest: Manifest, label: str, arrays: Arrays | Callable[[], Arrays]) -> Cube:
    return Cube(Contents(manifest.layout.grid, manifest.attributes, label, arrays))


def read_cube(location: PathLike, fresh: bool = False) -> Cube:
    """Read and check the whole cube at a location. ``fresh`` downloads a remote one even if it is cached."""
    with reading(location, fresh) as (read, manifest, label):
        return _cube(manifest, label, _decode(read, manifest, label))


def open_cube(location: PathLike = "default") -> Cube:
    """Read a cube into memory, and check every file against its checksum.

    Parameters
    ----------
    location : str, path or Cube, default "default"
        A shipped cube ("default", "two-factor" or "paper"), a folder, a zip file, or an ``http://``, ``https://`` or
        ``s3://`` URL of either. Write "./paper" for a folder of that name. An open ``Cube`` is returned as it is.

    Returns
    -------
    Cube
        The cube, with its ``dataset``, its ``spec`` and its ``fingerprint``.

    Raises
    ------
    CubeError
        If there is no cube there, or it is unreachable, damaged, unfinished, of a newer format or too large for memory.

    Warns
    -----
    CachedCubeWarning
        If the server does not give the cube, and a cached copy stands in.

    Notes
    -----
    A remote cube is cached, and downloaded again only if it has changed. The environment variable ``GRIDII_CACHE``
    names the folder; by default it is ``gridii`` in the user's cache folder. ``GRIDII_TIMEOUT`` gives the seconds to
    wait for a silent server; 20 by default.

    Examples
    --------
    >>> import gridii
    >>> gridii.open_cube()
    <Cube default: garch, 2,849 nodes, 1,000 paths, n 250 to 20,000>
    >>> gridii.open_cube("two-factor").spec["model"]["name"]
    'two-factor'
    """
    return location if isinstance(location, Cube) else read_cube(location)


def unread_cube(location: PathLike, manifest: Manifest) -> Cube:
    """A cube that reads its arrays on first use, so that building one takes little memory."""
    label = label_of(location)

    def load() -> Arrays:
        cube = open_cube(location)
        if cube.fingerprint != manifest.attributes["fingerprint"]:
            raise CubeError(f"The cube {label} has been replaced since it was built. Open it again.")
        return contents_of(cube).arrays

    return _cube(manifest, label, load)


def remembered_cube(location: PathLike | Cube) -> Cube:
    """``open_cube``, except that a cube is read once in a process, and again only if its file is replaced."""
    if isinstance(location, Cube):
        return location
    key: Any = location
    if not _is_shipped(location) and not is_url(location):
        path = os.path.abspath(os.path.expanduser(label_of(location)))
        try:
            status = os.stat(os.path.join(path, ROOT) if os.path.isdir(path) else path)
        except OSError:
            return open_cube(location)
        key = path, status.st_ino, status.st_mtime_ns, status.st_size
    if (cube := _remembered.get(key)) is not None:
        return cube
    with _opening:  # threads that start together would each read a copy
        if key not in _remembered:
            if len(_remembered) >= _MOST_REMEMBERED:
                _remembered.clear()
            _remembered[key] = open_cube(location)
        return _remembered[key]


def pack_cube(location: PathLike, path: PathLike) -> None:
    """Write the cube at ``location`` as one zip file at ``path``, which may be an S3 address."""
    if is_url(path):
        output = uploading(Url.parse(str(path)))
    else:
        output = output_file(path, None if is_url(location) else location)
    with reading(location) as (read, manifest, label), output as stream:
        write_zip(read, manifest, label, stream)
