"""HTTP and S3 addresses, and what their servers have in common. Credentials go to the server and nowhere else."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from urllib.parse import unquote

from gridii._addresses import is_address, is_version, public_address, split_address
from gridii.errors import CubeError

# The fields of a query that sign it, in Amazon's, Google's and CloudFront's addresses, and beside "sig" in Azure's.
_SIGNING = re.compile(r"x-(amz|goog)-.*|awsaccesskeyid|googleaccessid|key-pair-id|signature|policy|expires")
_AZURE_SIGNING = re.compile(r"s(ig|e|t|p|v|r|pr|ip|i|s|rt|dd|k[a-z]+)")
_TOKEN = re.compile(r"(access_|private_|auth_?)?token|jwt|api_?key")
PIECE = 2**20  # bytes of a download that are read at a time
BUSY = (408, 429, 500, 502, 503, 504)  # the HTTP statuses after which a request is tried again


def is_url(location: object) -> bool:
    return isinstance(location, str) and re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", location) is not None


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
        scheme, _, rest = text.partition("://")
        scheme = scheme.lower()
        if scheme not in ("http", "https", "s3"):
            raise CubeError(f"gridii reads http://, https:// and s3:// addresses, not {scheme}://.")
        login, place, query = split_address(scheme, rest)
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


def url_of(location: object) -> Url | None:
    """The address that a location is, or None for a path.

    An address that is no URL any more is refused, as it would pass for a folder with a secret in its name.
    """
    if is_url(location):
        return Url.parse(str(location))
    if is_address(location):
        shown = public_address(str(location))
        raise CubeError(f"{shown} is no path, and no whole address. Give an address as text: a Path drops a slash.")
    return None


class Unavailable(CubeError):
    """The server does not give the cube just now, so a cached copy may stand in."""


class Unreachable(Unavailable):
    """The server gave no usable answer."""


class Absent(CubeError):
    """The server says that it has no such file."""


def timeout() -> float:
    """The seconds to wait for a silent server."""
    with suppress(ValueError):
        if 0 < (seconds := float(os.environ.get("GRIDII_TIMEOUT", "20"))) < 1e6:
            return seconds
    raise CubeError("GRIDII_TIMEOUT must be a positive number of seconds.")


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
    def download(self, key: str) -> AbstractContextManager[tuple[str, Iterator[bytes]]]:
        """Start to download a file, or raise ``Absent`` or ``Unavailable``.

        It gives a stamp that changes when the file does, or "" if the server has none, and the file's pieces.
        """

    def read(self, key: str, size: int) -> bytes | None:
        """At most ``size`` bytes of a file, or None if there is no such file."""
        with suppress(Absent), self.download(key) as (_, pieces):
            return b"".join(at_most(size, pieces))
        return None

    def refusal(self, status: int, code: str = "", key: str | None = None) -> CubeError:
        """The error for an HTTP status. ``code`` is S3's name for it, and ``key`` is the file being read, if one is."""
        answer = f"{code}HTTP status {status}"
        if status in (404, 410):
            return Absent(f"There is no cube at {self.url}: the server has no such file. Check the address.")
        if status in BUSY or status >= 500:
            return self.unreachable(answer)
        file = f"{key} of {self.url}" if key else self.url
        # A bucket answers 403 for a missing file too.
        what = f"{file} is missing, or access to it" if status == 403 and key is not None else f"Access to {file}"
        remedy = "Check the credentials and permissions, and that the address has not expired"
        return Unavailable(f"{what} was refused ({answer}). {remedy}.")

    def unreachable(self, what: str) -> Unreachable:
        return Unreachable(f"Cannot reach {self.url}: {what}. Check the address and the network, then retry.")

    def stalled(self) -> Unreachable:
        return self.unreachable(f"the server stalled, and timed out after {timeout():g} s (GRIDII_TIMEOUT sets that)")

    def untrusted(self, *variables: str) -> Unreachable:
        """The error for a failure of TLS. The first of these variables that is set names the only authorities."""
        hint = f"{variables[0]} can name a file of authorities"
        if named := next(filter(os.environ.get, variables), None):
            hint = f"{named} names {os.environ[named]}, which is missing or lacks this server's authority in PEM form"
        return self.unreachable(f"no trusted TLS connection ({hint})")
