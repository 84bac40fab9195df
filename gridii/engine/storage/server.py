"""What HTTP hosts and S3 have in common."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, NamedTuple

from gridii.engine.storage.urls import Url
from gridii.errors import CubeError

if TYPE_CHECKING:
    from gridii.engine.storage.authorities import Bundle

PIECE = 2**20  # bytes of a download that are read at a time


class Unavailable(CubeError):
    """The server does not give the cube just now, so a cached copy may stand in."""


class Unreachable(Unavailable):
    """The server gave no usable answer."""


class Absent(CubeError):
    """The server says that it has no such file."""


def timeout() -> float:
    """The seconds to wait for a silent server."""
    try:
        seconds = float(os.environ.get("GRIDII_TIMEOUT", "20"))
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < 1e6:
        raise CubeError("GRIDII_TIMEOUT must be a positive number of seconds.")
    return seconds


class Download(NamedTuple):
    """A file that is being downloaded."""

    stamp: str  # changes when the file does. Empty if the server gives no such thing
    pieces: Iterator[bytes]


def at_most(size: int, pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the pieces up to a total of ``size`` bytes, so that an endless download ends."""
    for piece in pieces:
        yield piece[:size]
        size -= len(piece)
        if size <= 0:
            return


class Server(ABC):
    """The files under one address, and the errors in reaching them. The key "" is the address itself."""

    url: Url

    @abstractmethod
    def download(self, key: str) -> AbstractContextManager[Download]:
        """Start to download a file, or raise ``Absent`` or ``Unavailable``."""

    @abstractmethod
    def close(self) -> None: ...

    def follow_redirect(self) -> bool:
        """If the address itself redirects, take later keys to be under its target. Say whether it does."""
        return False

    def read(self, key: str, size: int) -> bytes | None:
        """At most ``size`` bytes of a file, or None if there is no such file."""
        try:
            with self.download(key) as file:
                return b"".join(at_most(size, file.pieces))
        except Absent:
            return None

    def absent(self) -> Absent:
        return Absent(f"There is no cube at {self.url}: the server has no such file. Check the address.")

    def forbidden(self, key: str, answer: str) -> Unavailable:
        file = f"{key} of {self.url}" if key else self.url
        return Unavailable(
            f"{file} is missing, or access to it was refused ({answer}): a bucket "
            "answers both alike. Check that it is there, that you may read it, and that the address has not expired."
        )

    def unreachable(self, what: str) -> Unreachable:
        return Unreachable(f"Cannot reach {self.url}: {what}. Check the address and the network, then retry.")

    def untrusted(self, bundle: "Bundle | None", variable: str) -> Unreachable:
        """The error for a failure of TLS. ``bundle`` is the one that the user named, and ``variable`` can name one."""
        if bundle and (fault := bundle.fault()):
            return Unreachable(f"Cannot reach {self.url}: {fault}")
        if bundle:
            return self.unreachable(f"no trusted TLS connection (only the authorities of {bundle.setting} count)")
        return self.unreachable(f"no trusted TLS connection ({variable} can name a file of authorities)")

    def stalled(self) -> Unreachable:
        return self.unreachable(f"the server stalled, and timed out after {timeout():g} s (GRIDII_TIMEOUT sets that)")

    def cut_off(self) -> Unreachable:
        return Unreachable(f"The download of {self.url} was cut off. Check the network, then retry.")
