"""The cache of remote cubes: one checked zip for each address, called its entry.

The zip's comment is a stamp that tells whether the entry is current. For a remote folder that is the cube's
fingerprint, and for a remote zip a hash of what the server says of the file, such as its ETag.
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
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import requests
import truststore
import urllib3

from gridii._files import TEMPORARY_PREFIX, replacing
from gridii._version import __version__
from gridii.engine.cube.spec import SpecReader
from gridii.engine.storage.authorities import default_file, named_bundle
from gridii.engine.storage.layout import ROOT, checksum
from gridii.engine.storage.manifest import LARGEST_ROOT, NotWhole
from gridii.engine.storage.pack import Reader, checked_files, finished_manifest, local_reader, write_zip
from gridii.engine.storage.urls import PIECE, Absent, Download, Server, Unavailable, Unreachable, Url, at_most, timeout
from gridii.errors import CachedCubeWarning, CubeError

_BACKOFF_SECONDS = 0.25
# The longest wait that a server may ask for, in seconds.
_LONGEST_WAIT = 60
_LONGEST_IMPATIENT_WAIT = 2
_BUSY = (408, 429, 500, 502, 503, 504)
_LOG = logging.getLogger("urllib3.connectionpool")


def _retries(patient: bool) -> urllib3.Retry:
    """The rule by which urllib3 tries a request again."""
    longest_wait = _LONGEST_WAIT if patient else _LONGEST_IMPATIENT_WAIT

    class Retry(urllib3.Retry):
        def sleep_for_retry(self, response: Any) -> bool:
            seconds = self.get_retry_after(response) or 0
            if seconds > longest_wait:
                raise _LongWait(f"HTTP status {response.status}, and the server asks for a wait of {seconds:.0f} s")
            return super().sleep_for_retry(response)

    again = int(patient)  # a connection that fails or stalls
    return Retry(
        total=5 if patient else 1,
        connect=again,
        read=again,
        other=0,
        status_forcelist=_BUSY,
        backoff_factor=_BACKOFF_SECONDS,
        raise_on_status=False,
    )


class _LongWait(Exception):
    """The server asks for a longer wait than is worth sitting out."""


class _NoQueries(logging.Filter):
    """Cuts the query, which may be secret, from the addresses that urllib3 logs when it tries again."""

    def filter(self, record: logging.LogRecord) -> bool:
        if isinstance(record.args, tuple):
            record.args = tuple(part.partition("?")[0] if isinstance(part, str) else part for part in record.args)
        return True


class _SystemTrust(requests.adapters.HTTPAdapter):
    """Connects with the system's authorities too: OpenSSL's file and folder, Windows' store or the macOS keychain."""

    def __init__(self, max_retries: urllib3.Retry) -> None:
        super().__init__(max_retries=max_retries)
        self._context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)

    def build_connection_pool_key_attributes(self, request: Any, verify: Any, cert: Any = None) -> Any:
        host, pool = super().build_connection_pool_key_attributes(request, verify, cert)
        return host, {**pool, "ssl_context": self._context}


def _stamp(answer: requests.Response) -> str:
    """The headers that change when the file does, or "" if there are none. Its length alone would not tell."""
    etag, modified, length = (answer.headers.get(name) for name in ("ETag", "Last-Modified", "Content-Length"))
    return str([etag, modified, length]) if etag or modified else ""


class Web(Server):
    """The files under an HTTP address. If ``patient``, a busy or silent host is tried more often and for longer."""

    def __init__(self, url: Url, patient: bool) -> None:
        self.url = url
        self._base = url  # what keys are under
        self._bundle = named_bundle("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")  # requests puts it in place of ``verify``
        self._filter = _NoQueries()
        self._session = requests.Session()
        self._session.headers["User-Agent"] = f"gridii/{__version__}"
        self._session.verify = default_file()
        if url.login:  # requests drops it on a redirect to another host
            self._session.auth = requests.auth.HTTPBasicAuth(*(text.encode() for text in url.credentials))
        plain = requests.adapters.HTTPAdapter(max_retries=_retries(patient))
        self._session.mount("http://", plain)
        self._session.mount("https://", plain if self._bundle else _SystemTrust(_retries(patient)))
        _LOG.addFilter(self._filter)

    def close(self) -> None:
        _LOG.removeFilter(self._filter)
        self._session.close()

    def _get(self, ending: str) -> requests.Response:
        """Request the base with an ending to its path, and follow redirects. The body is left unread."""
        base = self._base
        path = quote(base.place + ending, safe="/:%@[]+,;=&!$'()*~")
        try:
            return self._session.get(f"{base.scheme}://{path}", params=base.query, stream=True, timeout=timeout())
        except _LongWait as error:
            raise self.unreachable(str(error)) from None
        except (OSError, urllib3.exceptions.HTTPError) as error:
            raise self._failure(error) from None  # its own text quotes the address

    @contextmanager
    def download(self, key: str) -> Iterator[Download]:
        with self._get(f"/{key}" if key else "") as answer:
            if not answer.ok:
                raise self._refusal(key, answer.status_code)
            try:
                yield Download(_stamp(answer), answer.iter_content(PIECE))
            except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
                raise self._failure(error) from None

    def follow_redirect(self) -> bool:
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

    def _refusal(self, key: str, status: int) -> CubeError:
        """The error for an HTTP status other than success."""
        if status in (404, 410):
            return self.absent()
        if status == 403:
            return self.forbidden(key, "HTTP status 403")
        if status in _BUSY or status >= 500:
            return self.unreachable(f"HTTP status {status}")
        remedy = "Check the credentials" if status == 401 else "Check the address, and that it has not expired"
        return Unavailable(f"Access to {self.url} was refused with HTTP status {status}. {remedy}.")

    def _failure(self, error: Exception) -> CubeError:
        """The error for a request that got no whole answer."""
        cause = error.args[0] if error.args else None
        cause = getattr(cause, "reason", cause)
        if isinstance(error, requests.Timeout) or isinstance(cause, urllib3.exceptions.ReadTimeoutError):
            return self.stalled()
        if isinstance(error, requests.exceptions.ChunkedEncodingError):
            return self.cut_off()
        if isinstance(error, requests.exceptions.SSLError) or type(error) is OSError:  # or a bundle that is missing
            return self.untrusted(self._bundle, "REQUESTS_CA_BUNDLE")
        return self.unreachable(type(cause if isinstance(cause, Exception) else error).__name__)


_LARGEST_DOWNLOAD = 2**36


def cache_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("GRIDII_CACHE") or platformdirs.user_cache_dir("gridii"))


class _Entry(NamedTuple):
    """The cache's entry for one address."""

    path: Path
    stamp: bytes | None  # of the cached cube, or None if there is no sound one to go by
    read_spec: SpecReader


def fetch(url: Url, read_spec: SpecReader, fresh: bool = False) -> Path:
    """A local zip of the cube at ``url``. The server is asked whether the cached copy is current, unless ``fresh``."""
    entry = cache_folder() / f"{checksum(url.identity.encode())[:32]}.zip"
    cached_stamp = None if fresh else _stamp_of_sound_entry(entry, read_spec)
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with closing(_server(url, patient=cached_stamp is None)) as server:
            _refresh(server, _Entry(entry, cached_stamp, read_spec))
    except Unavailable as error:
        if cached_stamp is None:
            raise
        warnings.warn(f"{error} Using the cached copy, which may be out of date.", CachedCubeWarning, stacklevel=4)
    except NotWhole as error:
        if cached_stamp is None:
            raise CubeError(f"{error} If it is being replaced on the server, retry once that is done.") from None
        warnings.warn(
            f"The server has no whole cube at {url} just now, as while one is being replaced. If that lasts, "
            "`gridii verify` says what is wrong. Using the cached copy, which may be out of date.",
            CachedCubeWarning,
            stacklevel=4,
        )
    except OSError as error:
        raise CubeError(
            f"Cannot write to {entry.parent}: {error.strerror}. Set GRIDII_CACHE to another folder."
        ) from None
    return entry


def _stamp_of_sound_entry(entry: Path, read_spec: SpecReader) -> bytes | None:
    """The stamp of a cached cube, or None if the entry is missing or damaged."""
    try:
        with local_reader(entry, "in the cache") as read:
            for _ in checked_files(read, finished_manifest(read, "", read_spec), ""):
                pass
    except CubeError:
        return None
    with zipfile.ZipFile(entry) as archive:
        return archive.comment


def _server(url: Url, patient: bool) -> Server:
    """The server of an address. A ``patient`` one tries for longer, as it should when no cached copy can stand in."""
    if url.scheme == "s3":
        from gridii.engine.storage.s3 import S3

        return S3(url, attempts=6 if patient else 2)

    return Web(url, patient)


class _NotThisForm(Unavailable):
    """The address gave something other than the zip or the folder that was tried."""

    def __init__(self, url: Url, start: bytes) -> None:
        what = "a web page, such as a login or a preview," if start.lstrip().startswith(b"<") else "something else"
        super().__init__(f"{url} gives {what} in place of a cube. Give the address that downloads the file itself.")


def _refresh(server: Server, entry: _Entry) -> None:
    """Bring the cache's entry up to date.

    Whether an address is a zip or a folder is told from the answers. Its ending only says which to try first.
    """
    name = server.url.place.lower()
    if name.endswith(".zip"):
        forms = [_from_zip]
    elif name.endswith(".zarr"):
        forms = [_from_folder, _from_zip]
    else:
        forms = [_from_zip, _from_folder]
    failures: list[CubeError] = []
    for form in forms:
        try:
            return form(server, entry)
        except Unreachable:
            raise
        except (Absent, Unavailable) as error:
            failures.append(error)
    if server.follow_redirect():  # a zip would have been found through it already
        try:
            return _from_folder(server, entry)
        except Absent:
            pass
    if name.endswith(".zarr"):
        raise failures[0]
    # Where nothing says which form is meant, a refusal tells more than a file that is not there.
    raise min(failures, key=lambda error: isinstance(error, Absent))


def _keep(read: Reader, label: str, entry: _Entry, stamp: bytes | None) -> None:
    """Copy a cube into the entry, unless that has the same stamp. None stands for the cube's fingerprint."""
    manifest = finished_manifest(read, label, entry.read_spec)
    stamp = manifest.attributes["fingerprint"].encode() if stamp is None else stamp
    if not stamp or stamp != entry.stamp:
        with replacing(entry.path) as stream:
            write_zip(read, manifest, label, stream, stamp)


def _from_folder(server: Server, entry: _Entry) -> None:
    """Refresh the entry from a remote folder. If it is current, only the root metadata is downloaded."""
    root = _download_root(server)

    def read(key: str, size: int) -> bytes | None:
        return root if key == ROOT else server.read(key, size)

    try:
        _keep(read, str(server.url), entry, stamp=None)
    except NotWhole:
        earlier_root = root
        root = server.read(ROOT, LARGEST_ROOT) or root
        if root == earlier_root:
            raise
        _keep(read, str(server.url), entry, stamp=None)  # it was replaced meanwhile


def _download_root(server: Server) -> bytes:
    with server.download(ROOT) as file:
        root = b"".join(at_most(LARGEST_ROOT, file.pieces))
    if root.lstrip().startswith((b"<", b"PK")):
        raise _NotThisForm(server.url, root)
    return root


def _from_zip(server: Server, entry: _Entry) -> None:
    """Refresh the entry from a remote zip. If it is current, only the headers are read."""
    with server.download("") as file:
        stamp = checksum(file.stamp.encode()).encode() if file.stamp else b""
        if stamp and stamp == entry.stamp:
            return
        start = b"".join(itertools.islice(file.pieces, 2))
        if not start.startswith(b"PK"):
            raise _NotThisForm(server.url, start)
        with tempfile.TemporaryDirectory(prefix=TEMPORARY_PREFIX, dir=entry.path.parent) as folder:
            download = Path(folder) / "download.zip"
            label = str(server.url)
            with download.open("wb") as stream:
                stream.writelines(at_most(_LARGEST_DOWNLOAD, itertools.chain([start], file.pieces)))
            with local_reader(download, label) as read:
                _keep(read, label, entry, stamp)
