"""The cache of remote cubes: one checked zip for each address."""

import os
import tempfile
import warnings
import zipfile
from pathlib import Path

from gridii._files import TEMPORARY_PREFIX, replacing
from gridii.errors import CachedCubeWarning, CubeError
from gridii.storage.layout import checksum
from gridii.storage.pack import write_zip
from gridii.storage.sources import Reader, checked_files, finished_manifest, local_reader
from gridii.storage.urls import Remote, Unreachable, Url

_LARGEST_DOWNLOAD = 2**36


def cache_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("GRIDII_CACHE") or platformdirs.user_cache_dir("gridii"))


def fetch(url: Url, fresh: bool = False) -> Path:
    """A local zip of the cube at ``url``. The server is asked whether the cached copy is current, unless ``fresh``."""
    entry = cache_folder() / f"{checksum(f'{url}?{url.query}'.encode())[:32]}.zip"
    cached_stamp = None if fresh else _stamp_of_sound_entry(entry)
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        _refresh(Remote(url), entry, cached_stamp)
    except Unreachable as error:
        if cached_stamp is None:
            raise
        warnings.warn(f"{error} Using the cached copy, which may be out of date.", CachedCubeWarning, stacklevel=4)
    except FileNotFoundError:
        raise CubeError(f"There is no cube at {url}: the server has no such file. Check the address.") from None
    except OSError as error:
        raise CubeError(
            f"Cannot write to {entry.parent}: {error.strerror}. Set GRIDII_CACHE to another folder."
        ) from None
    return entry


def _stamp_of_sound_entry(entry: Path) -> bytes | None:
    try:
        with local_reader(entry, "in the cache") as read:
            for _ in checked_files(read, finished_manifest(read, ""), ""):
                pass
    except CubeError:
        return None
    with zipfile.ZipFile(entry) as archive:
        return archive.comment


def _refresh(remote: Remote, entry: Path, cached_stamp: bytes | None) -> None:
    label = str(remote.url)

    def keep(read: Reader, stamp: bytes | None) -> None:
        manifest = finished_manifest(read, label)
        stamp = manifest.attributes["fingerprint"].encode() if stamp is None else stamp
        if not stamp or stamp != cached_stamp:
            with replacing(entry) as stream:
                write_zip(read, manifest, label, stream, stamp)

    if not remote.url.place.lower().endswith(".zip"):
        keep(remote.read, None)
        return
    text = remote.stamp()
    stamp = checksum(text.encode()).encode() if text else b""
    if stamp and stamp == cached_stamp:
        return
    with tempfile.TemporaryDirectory(prefix=TEMPORARY_PREFIX, dir=entry.parent) as folder:
        download = Path(folder) / "download.zip"
        with download.open("wb") as stream:
            stream.writelines(remote.pieces("", _LARGEST_DOWNLOAD))
        with local_reader(download, label) as read:
            keep(read, stamp)
