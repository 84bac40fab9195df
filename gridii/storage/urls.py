"""HTTP and S3 addresses. Credentials in them go to the server and nowhere else."""

import base64
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, Any
from urllib.parse import unquote

from gridii.errors import CubeError

_PARTS = re.compile(r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]+)://(?P<rest>.*)", re.DOTALL)


class Unreachable(CubeError):
    """The server gave no usable answer, so a cached copy may stand in."""


def is_url(location: object) -> bool:
    return isinstance(location, str) and _PARTS.match(location) is not None


def _timeout() -> float:
    try:
        seconds = float(os.environ.get("GRIDII_TIMEOUT", "20"))
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < 1e6:
        raise CubeError("GRIDII_TIMEOUT must be a positive number of seconds.")
    return seconds


@dataclass(frozen=True)
class Url:
    scheme: str
    place: str  # host or bucket, and path
    login: str = field(repr=False)
    query: str = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> "Url":
        parts = _PARTS.match(text)
        assert parts is not None
        scheme, rest, login = parts["scheme"].lower(), parts["rest"], ""
        if scheme not in ("http", "https", "s3"):
            raise CubeError(f"gridii reads http://, https:// and s3:// addresses, not {scheme}://.")
        authority = re.split(r"[/?#]", rest)[0]
        # A secret often holds an unescaped "/". Then what precedes it looks like a host with a port that is no number.
        if "@" in authority:
            login = authority.rpartition("@")[0]
        elif "@" in rest and re.search(r":(?!\d+$)[^\]]*$", authority):
            login = rest.rpartition("@")[0]
        rest = rest[len(login) + 1 :] if login else rest
        place, _, query = rest.partition("#")[0].partition("?")
        return cls(scheme, place.rstrip("/"), login, query)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.place}"

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn a client library's failure into a message. Its own text may quote the address, so it is dropped."""
        try:
            yield
        except (CubeError, FileNotFoundError):
            raise
        except Exception as error:
            status, cause = getattr(error, "status", None), getattr(error, "reason", error)
            if status in (404, 410):
                raise FileNotFoundError from None
            if status in (401, 403) or isinstance(error, PermissionError) or "Credentials" in type(error).__name__:
                raise CubeError(f"Access to {self} was refused. Check the credentials.") from None
            if "timeout" in type(cause).__name__.lower():
                what = f"the server stalled, and timed out after {_timeout():g} s (GRIDII_TIMEOUT sets that)"
            else:
                what = f"HTTP status {status}" if status else type(error if isinstance(cause, str) else cause).__name__
            raise Unreachable(f"Cannot reach {self}: {what}. Check the address and the network, then retry.") from None

    def filesystem(self) -> Any:
        try:
            import s3fs
        except ImportError:
            raise CubeError("s3:// addresses need the s3fs package: pip install s3fs") from None
        key, _, secret = self.login.partition(":")
        filesystem = s3fs.S3FileSystem(
            key=unquote(key) or None,
            secret=unquote(secret) or None,
            use_listings_cache=False,
            skip_instance_cache=True,
            config_kwargs={"connect_timeout": _timeout(), "read_timeout": _timeout(), "retries": {"max_attempts": 1}},
        )
        filesystem.retries = 2
        return filesystem


class Remote:
    """The files under one address. The key "" is the address itself."""

    def __init__(self, url: Url) -> None:
        self.url = url
        self._s3 = url.filesystem() if url.scheme == "s3" else None

    def _path(self, key: str) -> str:
        return f"{self.url.place}/{key}" if key else self.url.place

    def _request(self, key: str) -> Any:
        from urllib.parse import quote
        from urllib.request import Request, urlopen

        url = self.url
        path = quote(self._path(key), safe="/:%@[]+,;=&!$'()*~")
        request = Request(f"{url.scheme}://{path}" + (f"?{url.query}" if url.query else ""))
        if url.login:  # unredirected, so that another host never sees it
            token = base64.b64encode(unquote(url.login if ":" in url.login else url.login + ":").encode()).decode()
            request.add_unredirected_header("Authorization", f"Basic {token}")
        return urlopen(request, timeout=_timeout())

    def stamp(self) -> str | None:
        """Text that changes when the file at the address does, or None if the server gives no such thing."""
        with self.url.explained():
            if self._s3:
                return self._s3.info(self.url.place).get("ETag")
            with self._request("") as response:
                marks = [response.headers.get(name) for name in ("ETag", "Last-Modified", "Content-Length")]
            return str(marks) if any(marks[:2]) else None

    def pieces(self, key: str, size: int) -> Iterator[bytes]:
        """At most ``size`` bytes of a file. Raises FileNotFoundError."""
        with self.url.explained():
            stream: IO[bytes]
            with self._s3.open(self._path(key), "rb") if self._s3 else self._request(key) as stream:
                while size > 0 and (piece := stream.read(min(size, 2**22))):
                    size -= len(piece)
                    yield piece
                if size > 0 and getattr(stream, "length", None):  # bytes promised and not sent
                    raise Unreachable(f"The download of {self.url} was cut off. Check the network, then retry.")

    def read(self, key: str, size: int) -> bytes | None:
        try:
            if self._s3:  # in one request, since a lease changes while it is read
                with self.url.explained():
                    return self._s3.cat_file(self._path(key), start=0, end=size)
            return b"".join(self.pieces(key, size))
        except FileNotFoundError:
            return None
