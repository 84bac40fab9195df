"""HTTP and S3 addresses. Credentials in them go to the server and nowhere else."""

import math
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import unquote

from gridii._addresses import is_address, is_version, public_address, split_address
from gridii.errors import CubeError

_PARTS = re.compile(r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]+)://(?P<rest>.*)", re.DOTALL)
# The fields of a query that sign it, in Amazon's, Google's and CloudFront's addresses, and beside "sig" in Azure's.
_SIGNING = re.compile(r"x-(amz|goog)-.*|awsaccesskeyid|googleaccessid|key-pair-id|signature|policy|expires")
_AZURE_SIGNING = re.compile(r"s(ig|e|t|p|v|r|pr|ip|i|s|rt|dd|k[a-z]+)")
_TOKEN = re.compile(r"(access_|private_|auth_?)?token|jwt|api_?key")


def is_url(location: object) -> bool:
    return isinstance(location, str) and _PARTS.match(location) is not None


def refuse_address_as_path(location: object) -> None:
    """Refuse an address that is no URL any more, which would pass for a folder with a secret in its name."""
    if is_address(location) and not is_url(location):
        raise CubeError(
            f"{public_address(str(location))} is no path, and no whole address. Give an address as text that starts "
            "like https:// or s3://, and not as a Path, which drops a slash."
        )


@dataclass(frozen=True)
class Url:
    """An address, scheme://login@place?query. As text it shows neither the login nor a query that may be secret."""

    scheme: str
    place: str  # host or bucket, and path
    login: str = field(repr=False)
    query: str = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> "Url":
        """Split a text for which ``is_url`` holds, and refuse a scheme or a query that gridii cannot use."""
        parts = _PARTS.match(text)
        assert parts is not None
        scheme = parts["scheme"].lower()
        if scheme not in ("http", "https", "s3"):
            raise CubeError(f"gridii reads http://, https:// and s3:// addresses, not {scheme}://.")
        login, place, query = split_address(scheme, parts["rest"])
        if scheme == "s3" and query and not is_version(scheme, query):
            raise CubeError(f"The address s3://{place} takes no query but ?versionId=VERSION. Leave the rest out.")
        return cls(scheme, place.rstrip("/"), login, query)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.place}" + (f"?{self.query}" if self.version else "")

    @property
    def version(self) -> str:
        """The version of an S3 object that the address asks for, or ""."""
        return unquote(self.query.partition("=")[2]) if self.scheme == "s3" else ""

    @property
    def credentials(self) -> tuple[str, str]:
        """The name and the secret of the login."""
        name, _, secret = self.login.partition(":")
        return unquote(name), unquote(secret)

    @property
    def identity(self) -> str:
        """The address without what only signs it, as the cache's key. Unknown fields stay: they may choose a cube."""
        fields = [(text.partition("=")[0].lower(), text) for text in self.query.split("&")]
        signing = [_SIGNING]
        if "sig" in dict(fields):
            signing.append(_AZURE_SIGNING)
        if re.search(r"/[^/]+\.(zip|zarr)(/|$)", self.place, re.IGNORECASE):  # the path alone names the cube
            signing.append(_TOKEN)
        naming = [text for name, text in fields if not any(pattern.fullmatch(name) for pattern in signing)]
        return f"{self}?{'&'.join(naming)}"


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
