"""Where a build writes: a folder or an S3 prefix, held by one builder at a time."""

import os
import shutil
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridii._files import TEMPORARY_PREFIX, PathLike, replacing
from gridii.engine.storage.layout import ROOT
from gridii.engine.storage.lease import LOCK, Lease, busy
from gridii.engine.storage.pack import folder_reader
from gridii.engine.storage.turns import LARGEST_NOTE
from gridii.engine.storage.urls import Absent, Url, at_most, is_url, refuse_address_as_path
from gridii.errors import BuildError

_ATTEMPTS = 10  # at each request to S3: about a minute of patience
_PROBE = f"{TEMPORARY_PREFIX}probe"


class Target(ABC):
    """A store that a build writes to. Builders call ``write`` and ``remove``, which check the lease first."""

    HEARTBEAT = 5.0  # seconds between renewals of a lease

    label: str
    swaps_atomically = False  # whether it is known that no other write can come between the steps of ``swap_lease``
    _lease: Lease | None = None

    @abstractmethod
    def read(self, key: str, size: int) -> bytes | None:
        """At most ``size`` bytes of a file, or None if there is no such file."""

    @abstractmethod
    def names(self, folder: str = "") -> list[str]:
        """What a folder of the store holds."""

    @abstractmethod
    def put(self, key: str, data: bytes) -> None:
        """Write a file whole or not at all."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Remove a file or a folder, if it is there."""

    @abstractmethod
    def swap_lease(self, expected: Callable[[bytes | None], bool], new: bytes) -> bool:
        """Replace the lease if it is as expected, and say whether it was."""

    def write(self, key: str, data: bytes) -> None:
        """Write a file, unless this builder has lost its lease."""
        if self._lease:
            self._lease.confirm(afresh=key == ROOT)  # the root decides whose cube the store holds
        self.put(key, data)

    def remove(self, key: str) -> None:
        """Remove a file or a folder, unless this builder has lost its lease."""
        if self._lease:
            self._lease.confirm()
        self.delete(key)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other builders out, or raise an error if one holds the store."""
        lease = Lease(self)
        with lease.held():
            self._lease = lease
            try:
                yield
            finally:
                self._lease = None

    def sweep(self) -> None:  # noqa: B027
        """Remove what interrupted writes left behind."""


class Folder(Target):
    """A store in a folder. It is held by a file lock, or by a lease where the file system has no locks."""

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
            raise BuildError(
                f"Cannot use the store {self.label}: {error.strerror}. Make room on the disk or mend the permissions, "
                "then run the same command again. Finished work is kept."
            ) from None

    def read(self, key: str, size: int) -> bytes | None:
        with self._explained():
            return folder_reader(self.path)(key, size)

    def put(self, key: str, data: bytes) -> None:
        with self._explained():
            (self.path / key).parent.mkdir(parents=True, exist_ok=True)
            with replacing(self.path / key) as stream:
                stream.write(data)

    def names(self, folder: str = "") -> list[str]:
        with self._explained():
            return os.listdir(self.path / folder) if (self.path / folder).is_dir() else []

    def delete(self, key: str) -> None:
        with self._explained():
            if (self.path / key).is_dir():
                shutil.rmtree(self.path / key)
            else:
                (self.path / key).unlink(missing_ok=True)

    def sweep(self) -> None:
        with self._explained():
            for path in self.path.rglob(f"{TEMPORARY_PREFIX}*.tmp"):
                path.unlink(missing_ok=True)

    def swap_lease(self, expected: Callable[[bytes | None], bool], new: bytes) -> bool:
        if not expected(found := self.read(LOCK, LARGEST_NOTE)):
            return False
        if found is not None:
            return _swap_unconditionally(self, new)
        with self._explained(), suppress(FileExistsError), (self.path / LOCK).open("xb") as stream:
            return bool(stream.write(new))
        return False

    def _has_locks(self) -> bool:
        """Whether the folder's file system has locks, which some on clusters lack."""
        if os.name != "posix":
            return True
        import fcntl

        with tempfile.TemporaryFile(prefix=TEMPORARY_PREFIX, suffix=".tmp", dir=self.path) as probe:
            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
        return True

    @contextmanager
    def _system_lock(self) -> Iterator[None]:
        """Hold the operating system's lock, which ends with its process."""
        from filelock import FileLock, Timeout

        path = self.path / LOCK
        lock = FileLock(path, timeout=0)
        with self._explained():
            try:
                lock.acquire()
            except Timeout:
                raise busy(self.label) from None
        try:
            if not path.exists():  # its last holder removed it just now, so it keeps nobody out
                raise busy(self.label)
            yield
        finally:
            with suppress(OSError):  # on Windows it goes with its release
                path.unlink()
            lock.release()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make the folder and hold it. A new folder that is still empty on exit is removed again."""
        with self._explained():
            is_new = not self.path.exists()
            self.path.mkdir(parents=True, exist_ok=True)
            lock = self._system_lock() if self._has_locks() else super().locked()
        try:
            with lock:
                yield
        finally:
            if is_new:
                with suppress(OSError):  # unless it holds work
                    self.path.rmdir()


class Bucket(Target):
    """A store under an S3 prefix. It is held by a lease."""

    def __init__(self, url: Url) -> None:
        from gridii.engine.storage.s3 import S3

        self.label = str(url)
        self._s3 = S3(url, _ATTEMPTS)
        self._is_probed = False

    def read(self, key: str, size: int) -> bytes | None:
        return self._s3.read(key, size)

    def put(self, key: str, data: bytes) -> None:
        self._s3.write(key, data)

    def names(self, folder: str = "") -> list[str]:
        try:
            return [name for name in self._s3.names(folder) if name]
        except Absent as error:
            raise BuildError(str(error)) from None

    def delete(self, key: str) -> None:
        for name in self._s3.names(key, deep=True):
            self._s3.delete(f"{key}/{name}")
        self._s3.delete(key)

    def swap_lease(self, expected: Callable[[bytes | None], bool], new: bytes) -> bool:
        found = None
        condition = {"IfNoneMatch": "*"}
        with suppress(Absent), self._s3.download(LOCK) as file:
            found = b"".join(at_most(LARGEST_NOTE, file.pieces))
            condition = {"IfMatch": file.stamp}
        if not expected(found):
            return False
        if not self._is_probed:  # the first swap is made in turn, so no other builder probes meanwhile
            self.swaps_atomically = self._s3.honours_conditions(_PROBE)
            self._is_probed = True
        if self.swaps_atomically:
            return self._s3.write(LOCK, new, **condition)
        return _swap_unconditionally(self, new)


def _swap_unconditionally(target: Target, lease: bytes) -> bool:
    """Write a lease, and say whether it still stands a moment later.

    This guards against a rival that the turns did not keep out: one of an earlier release, or one that a lagging
    listing hid.
    """
    target.put(LOCK, lease)
    time.sleep(target.HEARTBEAT / 10)
    return target.read(LOCK, LARGEST_NOTE) == lease


def target_of(store: PathLike) -> Target:
    """The target that a path or an S3 address names."""
    if not isinstance(store, str | os.PathLike):
        raise BuildError(f"The store is the path of a folder or an s3:// address, not {type(store).__name__}.")
    refuse_address_as_path(store)
    url = Url.parse(str(store)) if is_url(store) else None
    if (url.place if url else os.fspath(store)).lower().endswith(".zip"):
        raise BuildError("A cube is built into a folder such as my.zarr. `gridii pack` then makes a zip of it.")
    if url and url.scheme != "s3":
        raise BuildError(f"Cannot build into {url}. Build into a folder or an s3:// address.")
    if url and url.version:
        raise BuildError(f"Cannot build into {url}: S3 gives each write a version of its own. Leave ?versionId= out.")
    return Bucket(url) if url else Folder(store)
