"""Where a build writes: a folder or an S3 prefix, held by one builder at a time."""

import json
import os
import secrets
import shutil
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from gridii._files import TEMPORARY_PREFIX, PathLike, replacing
from gridii.errors import BuildError, CubeError
from gridii.storage.sources import folder_reader
from gridii.storage.urls import Remote, Url, is_url

LOCK = f"{TEMPORARY_PREFIX}lock"


class Target(ABC):
    label: str

    @abstractmethod
    def read(self, key: str, size: int) -> bytes | None: ...

    @abstractmethod
    def write(self, key: str, data: bytes) -> None:
        """Write a file whole or not at all."""

    @abstractmethod
    def names(self, folder: str = "") -> list[str]:
        """What a folder of the store holds."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file or a folder, if it is there."""

    @abstractmethod
    def locked(self) -> AbstractContextManager[None]: ...

    def sweep(self) -> None:  # noqa: B027
        """Remove what interrupted writes left behind."""

    def _busy(self) -> BuildError:
        return BuildError(f"Another builder is writing to {self.label} and holds its lock. Wait for it, or stop it.")


class Folder(Target):
    def __init__(self, path: PathLike) -> None:
        self.label, self.path = os.fspath(path), Path(path).expanduser().absolute()
        if self.path.exists() and not self.path.is_dir():
            raise BuildError(f"{self.label} is a file, and a cube is built into a folder. Choose another name.")

    @contextmanager
    def _explained(self) -> Iterator[None]:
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

    def write(self, key: str, data: bytes) -> None:
        with self._explained():
            (self.path / key).parent.mkdir(parents=True, exist_ok=True)
            with replacing(self.path / key) as stream:
                stream.write(data)

    def names(self, folder: str = "") -> list[str]:
        with self._explained():
            return os.listdir(self.path / folder) if (self.path / folder).is_dir() else []

    def remove(self, key: str) -> None:
        with self._explained():
            if (self.path / key).is_dir():
                shutil.rmtree(self.path / key)
            else:
                (self.path / key).unlink(missing_ok=True)

    def sweep(self) -> None:
        with self._explained():
            for path in self.path.rglob(f"{TEMPORARY_PREFIX}*.tmp"):
                path.unlink()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system's lock, which ends with its process."""
        from filelock import FileLock, Timeout

        lock = FileLock(self.path / LOCK, timeout=0)
        with self._explained():
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except Timeout:
                raise self._busy() from None
        try:
            yield
        finally:
            lock.release()


class Bucket(Target):
    HEARTBEAT = 5.0  # seconds between renewals of the lease

    def __init__(self, url: Url) -> None:
        self.label, self.url, self._remote, self._s3 = str(url), url, Remote(url), url.filesystem()

    def read(self, key: str, size: int) -> bytes | None:
        return self._remote.read(key, size)

    def write(self, key: str, data: bytes, new: bool = False) -> None:
        try:
            with self.url.explained():
                try:
                    self._s3.pipe_file(f"{self.url.place}/{key}", data, mode="create" if new else "overwrite")
                    return
                except FileExistsError:
                    pass
        except FileNotFoundError:
            raise BuildError(f"The bucket of {self.label} does not exist. Create it first.") from None
        raise self._busy()

    def names(self, folder: str = "") -> list[str]:
        with suppress(FileNotFoundError), self.url.explained():
            return [path.rpartition("/")[2] for path in self._s3.ls(f"{self.url.place}/{folder}")]
        return []

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError), self.url.explained():
            self._s3.rm(f"{self.url.place}/{key}", recursive=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """A lease that its holder keeps changing. One that stands still is stale, so no two clocks are compared."""
        seen = self.read(LOCK, 1000)
        if seen is not None:
            for _ in range(0 if _holder_is_dead(seen) else 20):
                time.sleep(self.HEARTBEAT / 5)
                if self.read(LOCK, 1000) not in (seen, None):
                    raise self._busy()
            self.remove(LOCK)
        self.write(LOCK, _lease(), new=True)
        stop = threading.Event()

        def renew() -> None:
            while not stop.wait(self.HEARTBEAT):
                with suppress(CubeError, BuildError):
                    self.write(LOCK, _lease())

        thread = threading.Thread(target=renew, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            with suppress(CubeError):
                self.remove(LOCK)


def _lease() -> bytes:
    return json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "beat": secrets.token_hex(8)}).encode()


def _holder_is_dead(lease: bytes) -> bool:
    import psutil

    try:
        holder = json.loads(lease)
        return holder["host"] == socket.gethostname() and not psutil.pid_exists(holder["pid"])
    except (ValueError, KeyError, TypeError):
        return False


def target_of(store: PathLike) -> Target:
    if not isinstance(store, str | os.PathLike):
        raise BuildError(f"The store is the path of a folder or an s3:// address, not {type(store).__name__}.")
    url = Url.parse(str(store)) if is_url(store) else None
    if (url.place if url else os.fspath(store)).lower().endswith(".zip"):
        raise BuildError("A cube is built into a folder such as my.zarr. `gridii pack` then makes a zip of it.")
    if url and url.scheme != "s3":
        raise BuildError(f"Cannot build into {url}. Build into a folder or an s3:// address.")
    return Bucket(url) if url else Folder(store)
