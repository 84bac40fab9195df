"""The objects under an S3 address, and a store among them that one builder holds at a time.

botocore takes keys as they are, and tries again. s3fs would read them as patterns, and would tie botocore's version.
"""

import gzip
import json
import os
import secrets
import socket
import ssl
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache, partial
from typing import IO, Any

import fsspec.config
import psutil

from gridii.engine.storage.layout import LOCK, ROOT
from gridii.engine.storage.urls import PIECE, Absent, Server, Unavailable, Url, at_most, timeout
from gridii.errors import BuildError, CubeError, GridiiError

try:
    import botocore.config
    import botocore.loaders
    import botocore.session
    from botocore import exceptions as errors
except ImportError:
    raise CubeError("s3:// addresses need the botocore package: pip install botocore") from None

_HEARTBEAT = 5.0  # seconds between renewals of a lease
_STALE_BEATS = 4  # a lease that stands still for this long is abandoned
_NEVER = (0.0, 0.0)  # on the monotonic clock and on the wall clock
_loader = cache(botocore.loaders.create_loader)  # or each session would parse megabytes that describe the services


def _client(url: Url, attempts: int) -> Any:
    """A client from the user's AWS settings, and from fsspec's, by which xarray would read the same cube."""
    settings = fsspec.config.conf.get("s3", {})
    # A switch is text if it comes from the environment or from an .ini file.
    switches = {name: str(value).lower() in ("true", "1", "yes", "on") for name, value in settings.items()}
    session = botocore.session.Session(profile=settings.get("profile"))
    aws = session.get_config_variable
    session.register_component("data_loader", _loader(aws("data_path")))
    mode = "adaptive" if aws("retry_mode") == "adaptive" else "standard"
    config = {
        "connect_timeout": timeout(),
        "read_timeout": timeout(),
        "retries": {"mode": mode, "total_max_attempts": aws("max_attempts") or attempts},
        "signature_version": botocore.UNSIGNED if switches.get("anon") else None,
        # Cubes have checksums of their own, and many services other than Amazon's refuse the newer headers.
        "request_checksum_calculation": "when_required",
        "response_checksum_validation": "when_required",
        **settings.get("config_kwargs", {}),
    }
    for name in "connector_args", "http_session_cls":  # options of aiobotocore, which fsspec uses
        config.pop(name, None)
    key, secret = url.credentials  # a login in the address comes first, and botocore looks up what is None
    options = {
        "aws_access_key_id": key or settings.get("key") or settings.get("username"),
        "aws_secret_access_key": secret or settings.get("secret") or settings.get("password"),
        "aws_session_token": None if url.login else settings.get("token"),
        "endpoint_url": settings.get("endpoint_url"),
        "use_ssl": switches.get("use_ssl", True),
        "verify": aws("ca_bundle") or os.environ.get("REQUESTS_CA_BUNDLE") or ssl.get_default_verify_paths().cafile,
        "config": botocore.config.Config(**config),
    }
    client = session.create_client("s3", **options | settings.get("client_kwargs", {}))
    extras = {"RequestPayer": "requester"} if switches.get("requester_pays") else {}
    extras |= settings.get("s3_additional_kwargs", {})

    def add_extras(params: dict[str, Any], model: Any, **_: Any) -> None:
        for name in extras.keys() & model.input_shape.members.keys():
            params.setdefault(name, extras[name])

    client.meta.events.register("provide-client-params.s3", add_extras)
    return client


class S3(Server):
    """The objects under an S3 address. Each request gets ``attempts``, unless the user's AWS settings give a number."""

    def __init__(self, url: Url, attempts: int) -> None:
        self.url = url
        self._bucket, _, self._prefix = url.place.partition("/")
        try:
            self._client = _client(url, attempts)
        except (errors.BotoCoreError, ValueError, TypeError) as error:
            raise CubeError(f"The AWS or fsspec settings cannot be used: {error}. Mend them, then retry.") from None

    def close(self) -> None:
        self._client.close()

    def _key(self, key: str) -> str:
        """The object's key in the bucket, for a key within the store."""
        return "/".join(filter(None, (self._prefix, key)))

    @contextmanager
    def _explained(self, key: str | None = None) -> Iterator[None]:
        """Turn botocore's errors into gridii's, without their text, which may quote the address.

        ``key`` is that of the file being read, if one is.
        """
        try:
            yield
        except errors.ClientError as error:
            raise self._answer(error.response, key) from None
        except (errors.NoCredentialsError, errors.PartialCredentialsError):
            remedy = "Set them, or read a public bucket by its https:// address"
            raise Unavailable(f"No AWS credentials for {self.url} were found. {remedy}.") from None
        except (errors.ConnectTimeoutError, errors.ReadTimeoutError):
            raise self.stalled() from None
        except (errors.IncompleteReadError, errors.ResponseStreamingError, EOFError, zlib.error, gzip.BadGzipFile):
            raise self.unreachable("the download was cut off") from None
        except errors.SSLError:
            raise self.untrusted("AWS_CA_BUNDLE", "REQUESTS_CA_BUNDLE") from None
        except errors.ParamValidationError:
            raise CubeError(f"{self.url} names no valid bucket, or fsspec's s3_additional_kwargs are wrong.") from None
        except errors.BotoCoreError as error:
            raise self.unreachable(type(error).__name__) from None

    def _answer(self, response: Any, key: str | None) -> CubeError:
        """The error for an answer in which the service refuses a request."""
        code, status = str(response.get("Error", {}).get("Code")), response["ResponseMetadata"]["HTTPStatusCode"]
        if code == "NoSuchBucket":
            return Absent(f"The bucket of {self.url} does not exist. Check its name, or create it first.")
        if code == "EntityTooLarge":
            return CubeError(f"{self.url} is too large for one request. Write it locally, and upload it from there.")
        if self.url.version and code in ("InvalidArgument", "MethodNotAllowed"):  # no such version, or a deletion's
            return self.refusal(404)
        return self.refusal(status, f"{code}, " if code.isalnum() else "", key)

    @contextmanager
    def download(self, key: str) -> Iterator[tuple[str, Iterator[bytes]]]:
        if not self._key(key) or (key and self.url.version):  # a version is that of one object
            raise self.refusal(404)
        with self._explained(key):
            version = {"VersionId": self.url.version} if self.url.version else {}
            found = self._client.get_object(Bucket=self._bucket, Key=self._key(key), **version)
            with closing(found["Body"]) as body:
                stream = gzip.GzipFile(fileobj=body) if found.get("ContentEncoding") == "gzip" else body
                yield found.get("ETag", ""), iter(partial(stream.read, PIECE), b"")

    def put(self, key: str, data: bytes | IO[bytes], **condition: str) -> bool:
        """Write an object. Returns False if a condition, ``IfMatch`` or ``IfNoneMatch``, does not hold."""
        with self._explained():
            try:
                self._client.put_object(Bucket=self._bucket, Key=self._key(key), Body=data, **condition)
            except errors.ClientError as error:
                status = error.response["ResponseMetadata"]["HTTPStatusCode"]
                if condition and status in (404, 409, 412):
                    return False
                raise self._unconditional() if condition and status in (400, 501) else error from None
        return True

    def _unconditional(self) -> BuildError:
        cause = f"The service of {self.url} has no conditional writes, so a second builder cannot be kept out"
        remedy = "Build into a local folder, and upload it with `gridii pack FOLDER s3://bucket/name.zip`."
        return BuildError(f"{cause}. {remedy}")


class Bucket(S3):
    """A store under an S3 prefix: a ``targets.Target`` that is held by a lease.

    The lease is a small object that its holder keeps changing, always by a conditional write on the version that it
    last read. So of two builders only one can take it. One that stands still for four beats is stale, and so no two
    machines' clocks are compared.
    """

    def __init__(self, url: Url) -> None:
        super().__init__(url, attempts=10)  # about a minute of patience
        self.label = str(url)
        self._owner = {"host": socket.gethostname(), "pid": os.getpid(), "owner": secrets.token_hex(8)}
        self._renewing = threading.Lock()
        self._renewed_at = _NEVER

    def names(self, folder: str = "") -> list[str]:
        prefix = self._key(folder) and f"{self._key(folder)}/"
        listing = self._client.get_paginator("list_objects_v2")
        pages = listing.paginate(Bucket=self._bucket, Prefix=prefix, Delimiter="/")
        with self._explained():
            keys = filter(None, pages.search("[Contents[].Key, CommonPrefixes[].Prefix][]"))
            return [key.removeprefix(prefix).removesuffix("/") for key in keys if key != prefix]

    def write(self, key: str, data: bytes) -> None:
        self._confirm(afresh=key == ROOT)  # the root decides whose cube the store holds
        self.put(key, data)

    def remove(self, key: str) -> None:
        for each in [*(f"{key}/{name}" for name in self.names(key)), key]:
            self._confirm()
            with suppress(Absent), self._explained():  # Amazon confirms the removal of a missing one, and Google not
                self._client.delete_object(Bucket=self._bucket, Key=self._key(each))

    def _lease(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The lease in the store, which is empty if there is none, and the condition that it has not changed."""
        lease: dict[str, Any] = {}
        condition = {"IfNoneMatch": "*"}
        with suppress(Absent, ValueError, TypeError), self.download(LOCK) as (etag, pieces):
            condition = {"IfMatch": etag}
            lease |= json.loads(b"".join(at_most(1000, pieces)))
        return lease, condition

    def _beat(self, **condition: str) -> bool:
        """Write the lease on a condition, and say whether that held."""
        return self.put(LOCK, json.dumps(self._owner | {"beat": secrets.token_hex(8)}).encode(), **condition)

    def _renew(self) -> bool:
        """Write the next beat if the lease is still ours, and say whether it is."""
        with self._renewing:
            started = time.monotonic(), time.time()
            lease, unchanged = self._lease()
            if lease.items() >= self._owner.items() and not self._beat(**unchanged):
                lease, _ = self._lease()  # a write that landed but whose answer was lost is tried again, and refused
            self._renewed_at = started if lease.items() >= self._owner.items() else _NEVER
            return self._renewed_at != _NEVER

    def _confirm(self, afresh: bool = False) -> None:
        """Raise an error if the lease was lost. The store is asked if a renewal is overdue, or if ``afresh``."""
        # The monotonic clock stops while a machine sleeps, and the wall clock can be set back.
        age = max(time.monotonic() - self._renewed_at[0], time.time() - self._renewed_at[1])
        if (afresh or age > 2 * _HEARTBEAT) and not self._renew():
            cause = f"This builder lost its lock on {self.label} while it was suspended or cut off, and writes no more"
            raise BuildError(f"{cause}. Let the builder that took over finish, or run the same command again.")

    def _take(self) -> None:
        """Take a lease that is free, released, stale or a dead process's. One that still beats is an error."""
        lease, unchanged = self._lease()
        is_dead = lease.get("host") == self._owner["host"] and not psutil.pid_exists(lease["pid"])
        for _ in range(5 * _STALE_BEATS if lease and not is_dead else 0):
            time.sleep(_HEARTBEAT / 5)
            if (latest := self._lease()) != (lease, unchanged):
                unchanged = unchanged if latest[0] else latest[1]  # the write fails, unless the lease was released
                break
        self._beat(**unchanged)
        if not self._renew():
            raise BuildError(f"Another builder is writing to {self.label} and holds its lock. Wait for it, or stop it.")

    def _check_conditions(self) -> None:
        """Refuse a service that takes conditions and ignores them: two wrong ones must fail, and a right one hold."""
        before = self._lease()
        ignores = self._beat(IfNoneMatch="*") or self._beat(IfMatch=f'"{"0" * 32}"')
        if ignores or (self._renew() and self._lease() == before):
            raise self._unconditional()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Take the lease, renew it from a thread, and release it on exit."""
        stop = threading.Event()

        def keep_renewing() -> None:
            while not stop.wait(_HEARTBEAT):
                with suppress(GridiiError):
                    self._renew()

        self._take()
        thread = threading.Thread(target=keep_renewing, daemon=True)
        thread.start()
        try:
            self._check_conditions()
            yield
        finally:
            stop.set()
            thread.join()
            with suppress(GridiiError):
                self._confirm(afresh=True)
                self.remove(LOCK)
