"""Writing a cube so that a build can stop at any moment and go on later.

Nothing is written until there is work to keep. The root metadata then comes first, and says "unfinished". A chunk's
receipt, with its checksums, is written after the chunk. The root is replaced last, and only then does the cube answer
queries.
"""

import io
import json
import os
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import filelock
import numpy as np

from gridii._files import TEMPORARY_PREFIX, PathLike, replacing
from gridii.engine.cube.grid import Box, Paths
from gridii.engine.cube.spec import SpecReader
from gridii.engine.storage import layout as layouts
from gridii.engine.storage.layout import LEARNT, LOCK, ROOT, Layout, Manifest, checksum, read_manifest, to_json
from gridii.engine.storage.pack import read_file
from gridii.engine.storage.urls import url_of
from gridii.errors import BuildError, CubeError


class Target(Protocol):
    """A store that a build writes to: a ``Folder``, or an ``s3.Bucket``."""

    label: str

    def read(self, key: str, size: int) -> bytes | None:
        """At most ``size`` bytes of a file, or None if there is no such file."""

    def names(self, folder: str = "") -> list[str]:
        """What a folder of the store holds."""

    def locked(self) -> AbstractContextManager[None]:
        """Keep other builders out, or raise an error if one holds the store. Only a holder may write or remove."""

    def write(self, key: str, data: bytes) -> None:
        """Write a file whole or not at all."""

    def remove(self, key: str) -> None:
        """Remove a file or a folder of files, if it is there."""


def target_of(store: PathLike) -> Target:
    """The target that a path or an S3 address names."""
    if not isinstance(store, str | os.PathLike):
        raise BuildError(f"The store is the path of a folder or an s3:// address, not {type(store).__name__}.")
    url = url_of(store)
    if (url.place if url else os.fspath(store)).lower().endswith(".zip"):
        raise BuildError("A cube is built into a folder such as my.zarr. `gridii pack` then makes a zip of it.")
    if url is None:
        return Folder(store)
    if url.scheme != "s3":
        raise BuildError(f"Cannot build into {url}. Build into a folder or an s3:// address.")
    if url.version:
        raise BuildError(f"Cannot build into {url}: S3 gives each write a version of its own. Leave ?versionId= out.")
    from gridii.engine.storage.s3 import Bucket

    return Bucket(url)


class Folder:
    """A store in a folder. It is held by the operating system's lock, or where there is none by the lock file alone."""

    def __init__(self, path: PathLike) -> None:
        self.label = os.fspath(path)
        self.path = Path(path).expanduser().absolute()
        if self.path.exists() and not self.path.is_dir():
            raise BuildError(f"{self.label} is a file, and a cube is built into a folder. Choose another name.")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn the system's errors into a ``BuildError`` with a remedy."""
        try:
            yield
        except OSError as error:
            remedy = "Make room on the disk or mend the permissions, then run the same command again to resume"
            raise BuildError(f"Cannot use the store {self.label}: {error.strerror}. {remedy}.") from None

    def read(self, key: str, size: int) -> bytes | None:
        with self._explained():
            return read_file(self.path, key, size)

    def names(self, folder: str = "") -> list[str]:
        with self._explained():
            return os.listdir(self.path / folder) if (self.path / folder).is_dir() else []

    def write(self, key: str, data: bytes) -> None:
        with self._explained():
            (self.path / key).parent.mkdir(parents=True, exist_ok=True)
            with replacing(self.path / key) as stream:
                stream.write(data)

    def remove(self, key: str) -> None:
        with self._explained(), suppress(FileNotFoundError):
            (shutil.rmtree if (self.path / key).is_dir() else os.unlink)(self.path / key)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make the folder, hold it, and clear what interrupted writes left. A new one that stays empty goes again."""
        with ExitStack() as on_exit:
            with self._explained():
                if not self.path.exists():
                    self.path.mkdir(parents=True, exist_ok=True)
                    on_exit.callback(_if_possible, self.path.rmdir)
                self._take_lock(on_exit)
                on_exit.callback(_if_possible, (self.path / LOCK).unlink)  # on Windows it goes with its release
                for path in self.path.rglob(f"{TEMPORARY_PREFIX}*.tmp"):
                    path.unlink(missing_ok=True)
            yield

    def _take_lock(self, on_exit: ExitStack) -> None:
        path = self.path / LOCK
        busy = f"Another builder is writing to {self.label} and holds its lock. Wait for it, or stop it."
        try:
            if self._has_locks():
                on_exit.enter_context(filelock.FileLock(path, timeout=0))  # which ends with its process
            else:
                path.touch(exist_ok=False)
        except filelock.Timeout:
            raise BuildError(busy) from None
        except FileExistsError:
            raise BuildError(f"{busy} If it was killed, delete {os.path.join(self.label, LOCK)}.") from None
        if not path.exists():  # its last holder removed it just now, so it keeps nobody out
            raise BuildError(busy)

    def _has_locks(self) -> bool:
        """Whether the folder's file system has locks, which some on clusters lack."""
        if os.name == "posix":
            import fcntl

            with tempfile.TemporaryFile(prefix=TEMPORARY_PREFIX, suffix=".tmp", dir=self.path) as probe:
                try:
                    fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except OSError:
                    return False
        return True


def _if_possible(action: Callable[[], None]) -> None:
    with suppress(OSError):
        action()


_WORK = f"{TEMPORARY_PREFIX}work"  # a folder of receipts, INDEX.json, and of running sums, INDEX.npz
_ANY_SIZE = 2**40


def _checksums(files: dict[str, bytes]) -> dict[str, str]:
    return {key: checksum(data) for key, data in files.items()}


class Writer:
    """Writes one cube into a store that is held. ``provenance`` says what builds it, and goes into the root."""

    def __init__(self, target: Target, layout: Layout, provenance: dict[str, Any]) -> None:
        self.layout = layout
        self._target = target
        self._provenance = provenance
        self._skeleton = layout.skeleton()
        self._checksums = _checksums(self._skeleton)
        self._opening = {ROOT: self._root(complete=False)[0]} | self._skeleton  # written before this run's first file
        self._work = set(target.names(_WORK))

    def _root(self, complete: bool) -> tuple[bytes, Manifest]:
        """The root metadata as it stands, as bytes and as a manifest. What could not be opened is not built."""
        attributes = {"spec": self.layout.grid.spec.table, "chunk": list(self.layout.chunk), **self._provenance}
        attributes |= {LEARNT: self.layout.learnt} if self.layout.learnt else {}
        root = self.layout.root(self._skeleton, attributes | {"complete": complete, "checksums": self._checksums})
        root["attributes"]["fingerprint"] = layouts.fingerprint(root)
        raw = to_json(root)
        return raw, read_manifest(raw, self._target.label, self.layout.grid.model.read_spec)

    def _write(self, files: dict[str, bytes]) -> None:
        """Write files in their order."""
        for key, data in [*self._opening.items(), *files.items()]:
            self._target.write(key, data)
        self._opening = {}

    def _read_work(self, name: str) -> bytes:
        """A file of the work folder, or no bytes if it is not there."""
        return (name in self._work and self._target.read(f"{_WORK}/{name}", _ANY_SIZE)) or b""

    def write_chunk(self, index: int, box: Box, arrays: Iterable[np.ndarray]) -> None:
        """Write a finished chunk and then its receipt, and drop its running sums."""
        files = self.layout.encode(box, arrays)
        receipt = _checksums(files)
        self._write(files | {f"{_WORK}/{index}.json": to_json(receipt)})
        self._checksums |= receipt
        if f"{index}.npz" in self._work:
            self._target.remove(f"{_WORK}/{index}.npz")

    def write_partial(self, index: int, arrays: dict[str, Any]) -> None:
        """Keep the running sums of a chunk that is not finished."""
        np.savez(buffer := io.BytesIO(), **arrays)
        self._write({f"{_WORK}/{index}.npz": buffer.getvalue()})
        self._work.add(f"{index}.npz")

    def read_partial(self, index: int) -> dict[str, np.ndarray]:
        """The running sums of a chunk, which are empty if there are none or they are damaged."""
        with suppress(ValueError, EOFError, zipfile.BadZipFile):
            return dict(np.load(io.BytesIO(self._read_work(f"{index}.npz")), allow_pickle=False))
        return {}

    def paths_done(self, index: int) -> int:
        """How many paths of a chunk earlier runs have kept. If that is all, the chunk's files join the root."""
        with suppress(ValueError, TypeError):
            receipt = dict(json.loads(self._read_work(f"{index}.json")))
            if receipt and receipt == _checksums({key: self._target.read(key, _ANY_SIZE) or b"" for key in receipt}):
                self._checksums |= receipt
                return self.layout.grid.paths
        return int(self.read_partial(index).get("paths", 0))

    def read_paths(self, numbers: range) -> Paths:
        """Some of the paths that a cube with ranges holds."""
        files = {key: self._target.read(key, _ANY_SIZE) or b"" for key in self.layout.keys_of(numbers)}
        if any(self._checksums[key] != own for key, own in _checksums(files).items()):
            raise BuildError("The store was changed during the build. Run the same command again.")
        return self.layout.decode_paths(files, numbers)

    def write_learnt(self, arrays: dict[str, np.ndarray]) -> None:
        self.layout = replace(self.layout, learnt={name: list(array.shape) for name, array in arrays.items()})
        files = {key: data for key, data in self.layout.skeleton(arrays).items() if key not in self._skeleton}
        self._write(files)
        self._skeleton |= files
        self._checksums |= _checksums(files)

    def finish(self) -> Manifest:
        """Replace the root by one that says "complete", once every chunk is written."""
        raw, manifest = self._root(complete=True)
        self._write({ROOT: raw})
        return manifest


def existing(target: Target, layout: Layout, provenance: dict[str, Any], read_spec: SpecReader) -> Manifest | None:
    """The manifest of this same cube if the store holds it, None if the store is empty, and an error otherwise."""
    if all(name.startswith(TEMPORARY_PREFIX) for name in target.names()):
        return None
    if (raw := target.read(ROOT, layouts.LARGEST_ROOT)) is None:
        raise BuildError(f"{target.label} is not empty and holds something other than a cube. Choose a new folder.")
    try:
        manifest = read_manifest(raw, target.label, read_spec)
    except CubeError as error:
        raise BuildError(f"{error} Nothing there was changed: build into a new folder.") from None
    if changed := layout.grid.spec.differences(manifest.layout.grid.spec):
        remedy = "build into a new folder" + " with --extend to add paths" * (changed == [layout.grid.spec.size_key])
        raise BuildError(f"{target.label} holds a cube of a different spec ({', '.join(changed)} differs): {remedy}.")
    if manifest.attributes.get("engine") != provenance["engine"]:
        raise BuildError(f"{target.label} was built by a gridii that gives other numbers. Use that, or a new folder.")
    if not manifest.complete and manifest.attributes.get("extends") != provenance.get("extends"):
        raise BuildError(f"{target.label} was started with another --extend. Repeat the command that started it.")
    return manifest


def progress_in(target: Target, layout: Layout) -> list[int]:
    """The paths that an unfinished store holds for each chunk of its layout. It writes nothing, and takes no lock."""
    return list(map(Writer(target, layout, {"versions": {}}).paths_done, range(layout.chunk_count)))


def write_cube(target: Target, layout: Layout, provenance: dict, read_spec: SpecReader, fill: Callable) -> Manifest:
    """Hold the store, and have ``fill`` write the chunks that it lacks. A cube that is finished is only verified.

    A new build must first meet its model's assumptions. One that is begun has, so it does not pay for that again.
    """
    # The store is looked at before the lock is taken, which would leave a file in a stranger's folder.
    found = existing(target, layout, provenance, read_spec)
    if found is None:
        layout.grid.model.check_assumptions(layout.grid.spec)
    elif found.complete and not any(name.startswith(TEMPORARY_PREFIX) for name in target.names()):
        found.verify(target.read)
        return found
    with target.locked():
        found = existing(target, layout, provenance, read_spec)
        if found is None:
            target.remove(_WORK)  # receipts without a root are of an unknown spec
        if found and found.complete:
            found.verify(target.read)
        else:
            writer = Writer(target, Layout(layout.grid, found.layout.chunk) if found else layout, provenance)
            fill(writer)
            found = writer.finish()
        target.remove(_WORK)
    return found
