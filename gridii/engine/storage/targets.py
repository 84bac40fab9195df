"""Where a build writes: a folder or an S3 prefix, held by one builder at a time."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Protocol

import filelock

from gridii._files import TEMPORARY_PREFIX, PathLike, replacing
from gridii.engine.storage.layout import LOCK
from gridii.engine.storage.pack import read_file
from gridii.engine.storage.urls import url_of
from gridii.errors import BuildError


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
