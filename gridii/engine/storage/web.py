"""Files on an HTTP host. requests follows redirects and unpacks gzip, and urllib3 tries again."""

import logging
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any
from urllib.parse import quote

import requests
import truststore
import urllib3

from gridii._version import __version__
from gridii.engine.storage.authorities import default_file, named_bundle
from gridii.engine.storage.layout import ROOT
from gridii.engine.storage.server import PIECE, Download, Server, Unavailable, timeout
from gridii.engine.storage.urls import Url
from gridii.errors import CubeError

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
