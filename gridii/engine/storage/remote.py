"""Downloading a cube into the cache, which holds one checked zip for each address.

The zip's comment is a stamp that tells whether the copy is current. For a remote folder that is the cube's
fingerprint, and for a remote zip a hash of what the server says of the file, such as its ETag. A cache of HTTP answers
would not do: it keeps an answer before the cube is checked, and a folder's files each on their own.
"""

import itertools
import logging
import os
import ssl
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

import platformdirs
import requests
import truststore
import urllib3

from gridii._files import TEMPORARY_PREFIX, replacing
from gridii._version import __version__
from gridii.engine.cube.spec import SpecReader
from gridii.engine.storage.layout import LARGEST_ROOT, ROOT, NotWhole, Reader, checksum, finished_manifest
from gridii.engine.storage.pack import local_reader, write_zip
from gridii.engine.storage.urls import BUSY, PIECE, Absent, Server, Unavailable, Unreachable, Url, at_most, timeout
from gridii.errors import CachedCubeWarning, CubeError

_LARGEST_DOWNLOAD = 2**36
_BACKOFF_SECONDS = 0.25
_BUNDLES = "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"  # requests trusts the first that is set, and nothing else
_LOG = logging.getLogger("urllib3.connectionpool")


def fetch(url: Url, read_spec: SpecReader, fresh: bool = False) -> Path:
    """A local zip of the cube at ``url``. The server is asked whether the cached copy is current, unless ``fresh``."""
    folder = Path(os.environ.get("GRIDII_CACHE") or platformdirs.user_cache_dir("gridii"))
    path = folder / f"{checksum(url.identity.encode())[:32]}.zip"
    stamp = None if fresh else _stamp_if_sound(path, read_spec)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with closing(_server(url, patient=stamp is None)) as server:
            _Download(server, path, stamp, read_spec).run()
    except (Unavailable, NotWhole) as error:
        hint = " If it is being replaced on the server, retry once that is done." if isinstance(error, NotWhole) else ""
        if stamp is None:
            raise CubeError(f"{error}{hint}") from None
        warnings.warn(f"{error}{hint} Using the cached copy, which may be out of date.", CachedCubeWarning, 4)
    except OSError as error:
        raise CubeError(f"Cannot write to {folder}: {error.strerror}. Set GRIDII_CACHE to another folder.") from None
    return path


def _stamp_if_sound(path: Path, read_spec: SpecReader) -> bytes | None:
    """The stamp of a cached copy, or None if that is missing or damaged."""
    with suppress(CubeError), local_reader(path, "") as read, zipfile.ZipFile(path) as archive:
        finished_manifest(read, "", read_spec).verify(read)
        return archive.comment
    return None


def _server(url: Url, patient: bool) -> Any:
    """The server of an address. A ``patient`` one tries for longer, as it should when no cached copy can stand in."""
    if url.scheme != "s3":
        return Web(url, patient)
    from gridii.engine.storage.s3 import S3

    return S3(url, attempts=6 if patient else 2)


@dataclass(frozen=True)
class _Download:
    """Brings the cached copy at ``path`` up to date. ``stamp`` is that copy's, or None if there is no sound one."""

    server: Server
    path: Path
    stamp: bytes | None
    read_spec: SpecReader

    def run(self) -> None:
        """Whether an address is a zip or a folder is told from the answers. Its ending says which to try first."""
        by_ending = {".zip": [self._from_zip], ".zarr": [self._from_folder, self._from_zip]}
        ending = os.path.splitext(self.server.url.place)[1].lower()
        failures = []
        for form in by_ending.get(ending, [self._from_zip, self._from_folder]):
            try:
                return form()
            except Unreachable:
                raise
            except (Absent, Unavailable) as error:
                failures.append(error)
        if isinstance(self.server, Web) and self.server.follow_redirect():  # a zip would have been found through it
            with suppress(Absent):
                return self._from_folder()
        # Where nothing says which form is meant, a refusal tells more than a file that is not there.
        raise failures[0] if ending in by_ending else min(failures, key=lambda error: isinstance(error, Absent))

    def _from_folder(self) -> None:
        """If the copy is current, only the root is downloaded. A cube that is replaced meanwhile is fetched again."""
        with self.server.download(ROOT) as (_, pieces):
            root = b"".join(at_most(LARGEST_ROOT, pieces))
        if root.lstrip().startswith((b"<", b"PK")):
            raise self._no_cube(root)
        try:
            self._keep(lambda key, size: root if key == ROOT else self.server.read(key, size))
        except NotWhole:
            if self.server.read(ROOT, LARGEST_ROOT) in (root, None):
                raise
            self._keep(self.server.read)

    def _from_zip(self) -> None:
        """If the copy is current, only the headers are read."""
        with self.server.download("") as (headers, pieces):
            stamp = checksum(headers.encode()).encode() if headers else b""
            if stamp and stamp == self.stamp:
                return
            if not (start := b"".join(itertools.islice(pieces, 2))).startswith(b"PK"):
                raise self._no_cube(start)
            with tempfile.TemporaryDirectory(prefix=TEMPORARY_PREFIX, dir=self.path.parent) as folder:
                with open(Path(folder, "download.zip"), "wb") as stream:
                    stream.writelines(at_most(_LARGEST_DOWNLOAD, itertools.chain([start], pieces)))
                with local_reader(Path(stream.name), str(self.server.url)) as read:
                    self._keep(read, stamp)

    def _keep(self, read: Reader, stamp: bytes | None = None) -> None:
        """Check a cube and copy it into the cache, unless that has its stamp: by default, its fingerprint."""
        manifest = finished_manifest(read, str(self.server.url), self.read_spec)
        stamp = manifest.attributes["fingerprint"].encode() if stamp is None else stamp
        if not stamp or stamp != self.stamp:
            with replacing(self.path) as stream:
                write_zip(read, manifest, stream, stamp)

    def _no_cube(self, start: bytes) -> Unavailable:
        what = "a web page, such as a login or a preview," if start.lstrip().startswith(b"<") else "something else"
        return Unavailable(f"{self.server.url} gives {what} in place of a cube. Give the address of the file itself.")


class _Retry(urllib3.Retry):
    """Gives up on a server that asks for a wait of over ``backoff_max`` seconds."""

    def sleep_for_retry(self, response: Any) -> bool:
        if (seconds := self.get_retry_after(response) or 0) > self.backoff_max:
            raise Unreachable(f"HTTP status {response.status}, and the server asks for a wait of {seconds:.0f} s")
        return super().sleep_for_retry(response)


class _SystemTrust(requests.adapters.HTTPAdapter):
    """Connects with the system's authorities too: OpenSSL's file and folder, Windows' store or the macOS keychain."""

    def build_connection_pool_key_attributes(self, request: Any, verify: Any, cert: Any = None) -> Any:
        host, pool = super().build_connection_pool_key_attributes(request, verify, cert)
        return host, {**pool, "ssl_context": self._context}

    @cached_property
    def _context(self) -> ssl.SSLContext:
        return truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


class Web(Server):
    """The files under an HTTP address. requests follows redirects and unpacks gzip, and urllib3 tries again."""

    def __init__(self, url: Url, patient: bool) -> None:
        self.url = self._base = url  # keys are under the base
        self._session = session = requests.Session()
        session.headers["User-Agent"] = f"gridii/{__version__}"
        session.verify = ssl.get_default_verify_paths().cafile or True
        if url.login:  # requests drops it on a redirect to another host
            session.auth = requests.auth.HTTPBasicAuth(*(text.encode() for text in url.credentials))
        limits: Any = {"total": 5, "connect": 1, "read": 1, "backoff_max": 60}
        if not patient:
            limits = {"total": 1, "connect": 0, "read": 0, "backoff_max": 2}
        retry = _Retry(**limits, other=0, status_forcelist=BUSY, backoff_factor=_BACKOFF_SECONDS, raise_on_status=False)
        secure = requests.adapters.HTTPAdapter if any(map(os.environ.get, _BUNDLES)) else _SystemTrust
        session.mount("http://", requests.adapters.HTTPAdapter(max_retries=retry))
        session.mount("https://", secure(max_retries=retry))
        _LOG.addFilter(self._cut_queries)

    def close(self) -> None:
        _LOG.removeFilter(self._cut_queries)
        self._session.close()

    def _cut_queries(self, record: logging.LogRecord) -> bool:
        """Cut the query, which may be secret, from the addresses that urllib3 logs."""
        if isinstance(record.args, tuple):
            record.args = tuple(part.partition("?")[0] if isinstance(part, str) else part for part in record.args)
        return True

    def _get(self, ending: str) -> requests.Response:
        """Request the base with an ending to its path, and follow redirects. The body is left unread."""
        address = f"{self._base.scheme}://" + quote(self._base.place + ending, safe="/:%@[]+,;=&!$'()*~")
        try:
            return self._session.get(address, params=self._base.query, stream=True, timeout=timeout())
        except (OSError, urllib3.exceptions.HTTPError, Unreachable) as error:
            raise self._failure(error) from None

    @contextmanager
    def download(self, key: str) -> Iterator[tuple[str, Iterator[bytes]]]:
        with self._get(f"/{key}" if key else "") as answer:
            if not answer.ok:
                raise self.refusal(answer.status_code, key=key)
            headers = [answer.headers.get(name) for name in ("ETag", "Last-Modified", "Content-Length")]
            try:
                yield str(headers) if any(headers[:2]) else "", answer.iter_content(PIECE)  # a length alone is no stamp
            except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
                raise self._failure(error) from None

    def follow_redirect(self) -> bool:
        """If the address itself redirects, take later keys to be under its target. Say whether it does."""
        for ending in "", "/":
            # The last answer's status does not matter: many hosts refuse to list a folder whose files they serve.
            with suppress(Unavailable), self._get(ending) as answer:
                target = Url.parse(answer.url)
                target = replace(target, place=target.place.removesuffix(f"/{ROOT}"))
                if answer.history and target != replace(self._base, login=""):
                    if self._session.should_strip_auth(answer.history[0].url, answer.url):  # it is another host
                        self._session.auth = None
                    self._base = target
                    return True
        return False

    def _failure(self, error: Exception) -> CubeError:
        """The error for a request that got no whole answer. A library's own text would quote the address."""
        cause = error.args[0] if error.args else None
        cause = getattr(cause, "reason", cause)
        if isinstance(error, requests.Timeout) or isinstance(cause, urllib3.exceptions.ReadTimeoutError):
            return self.stalled()
        if isinstance(error, requests.exceptions.ChunkedEncodingError):
            return self.unreachable("the download was cut off")
        if isinstance(error, requests.exceptions.SSLError) or type(error) is OSError:  # or a bundle that is missing
            return self.untrusted(*_BUNDLES)
        name = type(cause if isinstance(cause, Exception) else error).__name__
        return self.unreachable(str(error) if isinstance(error, Unreachable) else name)
