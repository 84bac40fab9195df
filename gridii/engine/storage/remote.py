"""The cache of remote cubes: one checked zip for each address, called its entry.

The zip's comment is a stamp that tells whether the entry is current. For a remote folder that is the cube's
fingerprint, and for a remote zip a hash of what the server says of the file, such as its ETag.
"""

import itertools
import os
import tempfile
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from gridii._files import TEMPORARY_PREFIX, replacing
from gridii.engine.cube.spec import SpecReader
from gridii.engine.storage.layout import ROOT, checksum
from gridii.engine.storage.manifest import LARGEST_ROOT, NotWhole
from gridii.engine.storage.pack import write_zip
from gridii.engine.storage.server import Absent, Server, Unavailable, Unreachable, at_most
from gridii.engine.storage.sources import Reader, checked_files, finished_manifest, local_reader
from gridii.engine.storage.urls import Url
from gridii.errors import CachedCubeWarning, CubeError

_LARGEST_DOWNLOAD = 2**36


def cache_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("GRIDII_CACHE") or platformdirs.user_cache_dir("gridii"))


class _Entry(NamedTuple):
    """The cache's entry for one address."""

    path: Path
    stamp: bytes | None  # of the cached cube, or None if there is no sound one to go by
    read_spec: SpecReader


def fetch(url: Url, read_spec: SpecReader, fresh: bool = False) -> Path:
    """A local zip of the cube at ``url``. The server is asked whether the cached copy is current, unless ``fresh``."""
    entry = cache_folder() / f"{checksum(url.identity.encode())[:32]}.zip"
    cached_stamp = None if fresh else _stamp_of_sound_entry(entry, read_spec)
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with closing(_server(url, patient=cached_stamp is None)) as server:
            _refresh(server, _Entry(entry, cached_stamp, read_spec))
    except Unavailable as error:
        if cached_stamp is None:
            raise
        warnings.warn(f"{error} Using the cached copy, which may be out of date.", CachedCubeWarning, stacklevel=4)
    except NotWhole as error:
        if cached_stamp is None:
            raise CubeError(f"{error} If it is being replaced on the server, retry once that is done.") from None
        warnings.warn(
            f"The server has no whole cube at {url} just now, as while one is being replaced. If that lasts, "
            "`gridii verify` says what is wrong. Using the cached copy, which may be out of date.",
            CachedCubeWarning,
            stacklevel=4,
        )
    except OSError as error:
        raise CubeError(
            f"Cannot write to {entry.parent}: {error.strerror}. Set GRIDII_CACHE to another folder."
        ) from None
    return entry


def _stamp_of_sound_entry(entry: Path, read_spec: SpecReader) -> bytes | None:
    """The stamp of a cached cube, or None if the entry is missing or damaged."""
    try:
        with local_reader(entry, "in the cache") as read:
            for _ in checked_files(read, finished_manifest(read, "", read_spec), ""):
                pass
    except CubeError:
        return None
    with zipfile.ZipFile(entry) as archive:
        return archive.comment


def _server(url: Url, patient: bool) -> Server:
    """The server of an address. A ``patient`` one tries for longer, as it should when no cached copy can stand in."""
    if url.scheme == "s3":
        from gridii.engine.storage.s3 import S3

        return S3(url, attempts=6 if patient else 2)
    from gridii.engine.storage.web import Web

    return Web(url, patient)


class _NotThisForm(Unavailable):
    """The address gave something other than the zip or the folder that was tried."""

    def __init__(self, url: Url, start: bytes) -> None:
        what = "a web page, such as a login or a preview," if start.lstrip().startswith(b"<") else "something else"
        super().__init__(f"{url} gives {what} in place of a cube. Give the address that downloads the file itself.")


def _refresh(server: Server, entry: _Entry) -> None:
    """Bring the cache's entry up to date.

    Whether an address is a zip or a folder is told from the answers. Its ending only says which to try first.
    """
    name = server.url.place.lower()
    if name.endswith(".zip"):
        forms = [_from_zip]
    elif name.endswith(".zarr"):
        forms = [_from_folder, _from_zip]
    else:
        forms = [_from_zip, _from_folder]
    failures: list[CubeError] = []
    for form in forms:
        try:
            return form(server, entry)
        except Unreachable:
            raise
        except (Absent, Unavailable) as error:
            failures.append(error)
    if server.follow_redirect():  # a zip would have been found through it already
        try:
            return _from_folder(server, entry)
        except Absent:
            pass
    if name.endswith(".zarr"):
        raise failures[0]
    # Where nothing says which form is meant, a refusal tells more than a file that is not there.
    raise min(failures, key=lambda error: isinstance(error, Absent))


def _keep(read: Reader, label: str, entry: _Entry, stamp: bytes | None) -> None:
    """Copy a cube into the entry, unless that has the same stamp. None stands for the cube's fingerprint."""
    manifest = finished_manifest(read, label, entry.read_spec)
    stamp = manifest.attributes["fingerprint"].encode() if stamp is None else stamp
    if not stamp or stamp != entry.stamp:
        with replacing(entry.path) as stream:
            write_zip(read, manifest, label, stream, stamp)


def _from_folder(server: Server, entry: _Entry) -> None:
    """Refresh the entry from a remote folder. If it is current, only the root metadata is downloaded."""
    root = _download_root(server)

    def read(key: str, size: int) -> bytes | None:
        return root if key == ROOT else server.read(key, size)

    try:
        _keep(read, str(server.url), entry, stamp=None)
    except NotWhole:
        earlier_root = root
        root = server.read(ROOT, LARGEST_ROOT) or root
        if root == earlier_root:
            raise
        _keep(read, str(server.url), entry, stamp=None)  # it was replaced meanwhile


def _download_root(server: Server) -> bytes:
    with server.download(ROOT) as file:
        root = b"".join(at_most(LARGEST_ROOT, file.pieces))
    if root.lstrip().startswith((b"<", b"PK")):
        raise _NotThisForm(server.url, root)
    return root


def _from_zip(server: Server, entry: _Entry) -> None:
    """Refresh the entry from a remote zip. If it is current, only the headers are read."""
    with server.download("") as file:
        stamp = checksum(file.stamp.encode()).encode() if file.stamp else b""
        if stamp and stamp == entry.stamp:
            return
        start = b"".join(itertools.islice(file.pieces, 2))
        if not start.startswith(b"PK"):
            raise _NotThisForm(server.url, start)
        with tempfile.TemporaryDirectory(prefix=TEMPORARY_PREFIX, dir=entry.path.parent) as folder:
            download = Path(folder) / "download.zip"
            label = str(server.url)
            with download.open("wb") as stream:
                stream.writelines(at_most(_LARGEST_DOWNLOAD, itertools.chain([start], file.pieces)))
            with local_reader(download, label) as read:
                _keep(read, label, entry, stamp)
