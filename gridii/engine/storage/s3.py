"""Files under an S3 prefix. botocore takes keys as they are, and tries again."""

import gzip
import os
import tempfile
import weakref
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import botocore.config
import botocore.exceptions
import botocore.loaders
import botocore.session
import fsspec.config

from gridii.engine.storage.authorities import Bundle, named_bundle, system_bundle
from gridii.engine.storage.urls import PIECE, Absent, Download, Server, Unavailable, Url, timeout
from gridii.errors import CubeError

_NOT_FOR_BOTOCORE = ("connector_args", "http_session_cls")  # options of aiobotocore, which fsspec uses
_loader = cache(botocore.loaders.create_loader)  # or each session would parse megabytes that describe the services


def connect(url: Url, attempts: int) -> tuple[Any, Bundle | None]:
    """Make a client for an address, and give with it the bundle of authorities that the settings name, if any."""
    settings = fsspec.config.conf.get("s3", {})
    try:
        session = botocore.session.Session(profile=settings.get("profile"))
        session.register_component("data_loader", _loader(session.get_config_variable("data_path")))
        options = {
            **_keys(url, settings),
            "endpoint_url": settings.get("endpoint_url"),
            "use_ssl": _is_on(settings.get("use_ssl", True)),
            "config": _config(session, settings, attempts),
            **settings.get("client_kwargs", {}),
        }
        bundle = _bundle(session, options.get("verify"))
        if bundle or options.get("verify") is False:
            client = session.create_client("s3", **options)
        else:
            client = _trusting_the_system(session, options)
        _add_to_requests(client, settings)
    except (botocore.exceptions.BotoCoreError, ValueError, TypeError) as error:
        raise CubeError(f"The AWS or fsspec settings cannot be used: {error}. Mend them, then retry.") from None
    return client, bundle


def _is_on(setting: object) -> bool:
    """Read a switch, which is text if it comes from the environment or from an .ini file."""
    return str(setting).lower() in ("true", "1", "yes", "on")


def _keys(url: Url, settings: dict[str, Any]) -> dict[str, str | None]:
    """The credentials, which botocore looks up where they are None. A login in the address comes before fsspec's."""
    if url.login:
        key, secret = url.credentials
        return {"aws_access_key_id": key, "aws_secret_access_key": secret}
    return {
        "aws_access_key_id": settings.get("key") or settings.get("username"),
        "aws_secret_access_key": settings.get("secret") or settings.get("password"),
        "aws_session_token": settings.get("token"),
    }


def _config(session: Any, settings: dict[str, Any], attempts: int) -> Any:
    adaptive = session.get_config_variable("retry_mode") == "adaptive"
    ours = botocore.config.Config(
        connect_timeout=timeout(),
        read_timeout=timeout(),
        retries={
            "mode": "adaptive" if adaptive else "standard",
            "total_max_attempts": session.get_config_variable("max_attempts") or attempts,
        },
        signature_version=botocore.UNSIGNED if _is_on(settings.get("anon")) else None,
        # Cubes have checksums of their own, and many services other than Amazon's refuse the newer headers.
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )
    theirs = {**settings.get("config_kwargs", {})}
    for name in _NOT_FOR_BOTOCORE:
        theirs.pop(name, None)
    return ours.merge(botocore.config.Config(**theirs))


def _bundle(session: Any, verify: object) -> Bundle | None:
    """The bundle of authorities that botocore will take from the settings, in its order."""
    if verify is not None:
        return Bundle("fsspec's client_kwargs.verify", verify) if isinstance(verify, str) else None
    if path := session.get_config_variable("ca_bundle"):
        return named_bundle("AWS_CA_BUNDLE") or Bundle("ca_bundle in the AWS configuration", path)
    return named_bundle("REQUESTS_CA_BUNDLE")


def _trusting_the_system(session: Any, options: dict[str, Any]) -> Any:
    """A client with the system's authorities, in a temporary file that lasts as long as it does."""
    try:
        descriptor, path = tempfile.mkstemp(prefix="gridii-", suffix=".pem")
        with os.fdopen(descriptor, "wb") as stream:
            stream.write(system_bundle())
    except OSError:  # botocore's own authorities will do for the public services
        return session.create_client("s3", **options)
    try:
        client = session.create_client("s3", **(options | {"verify": path}))
    except BaseException:
        os.unlink(path)
        raise
    weakref.finalize(client, Path(path).unlink, missing_ok=True)
    return client


def _add_to_requests(client: Any, settings: dict[str, Any]) -> None:
    """Add fsspec's ``requester_pays`` and ``s3_additional_kwargs`` to each request that takes them."""
    extras = {**settings.get("s3_additional_kwargs", {})}
    if _is_on(settings.get("requester_pays")):
        extras["RequestPayer"] = "requester"

    def add(params: dict[str, Any], model: Any, **_: Any) -> None:
        for name in extras.keys() & model.input_shape.members.keys():
            params.setdefault(name, extras[name])

    client.meta.events.register("provide-client-params.s3", add)


class _Unconditional(CubeError):
    """The service has no conditional writes."""


class S3(Server):
    """The objects under an S3 address. Each request gets ``attempts``, unless the user's AWS settings give a number."""

    def __init__(self, url: Url, attempts: int) -> None:
        self.url = url
        self._bucket, _, self._prefix = url.place.partition("/")
        self._client, self._bundle = connect(url, attempts)

    def close(self) -> None:
        self._client.close()

    def _key(self, key: str) -> str:
        """The object's key in the bucket, for a key within the store."""
        return f"{self._prefix}/{key}" if self._prefix and key else self._prefix + key

    @contextmanager
    def _explained(self, key: str | None = None) -> Iterator[None]:
        """Turn botocore's errors into gridii's, dropping their text, which may quote the address.

        ``key`` is that of the file being read, if one is.
        """
        errors = botocore.exceptions
        try:
            yield
        except errors.ClientError as error:
            raise self._refusal(key, error) from None
        except (errors.NoCredentialsError, errors.PartialCredentialsError):
            raise Unavailable(
                f"No AWS credentials for {self.url} were found. Set them, or read a public bucket by its "
                "https:// address."
            ) from None
        except (errors.ConnectTimeoutError, errors.ReadTimeoutError):
            raise self.stalled() from None
        except (errors.IncompleteReadError, errors.ResponseStreamingError, EOFError, zlib.error, gzip.BadGzipFile):
            raise self.cut_off() from None
        except errors.SSLError:
            raise self.untrusted(self._bundle, "AWS_CA_BUNDLE") from None
        except errors.ParamValidationError as error:
            if "bucket name" not in str(error):
                raise CubeError("fsspec's s3_additional_kwargs hold a value of the wrong type. Mend it.") from None
            raise CubeError(f"{self.url} names no valid bucket. The form is s3://bucket/path.") from None
        except errors.BotoCoreError as error:
            raise self.unreachable(type(error).__name__) from None

    def _refusal(self, key: str | None, error: Any) -> CubeError:
        """The error for an answer in which the service refuses a request."""
        code, status = _code_and_status(error)
        answer = f"{code}, HTTP status {status}"
        if code == "NoSuchBucket":
            return Absent(f"The bucket of {self.url} does not exist. Check its name, or create it first.")
        if status == 404 or (self.url.version and code in ("InvalidArgument", "MethodNotAllowed")):
            return self.absent()
        if code == "EntityTooLarge":
            return CubeError(f"{self.url} is too large for one request. Write it locally, and upload it from there.")
        if code == "AccessDenied" and key is not None:
            return self.forbidden(key, answer)
        if status < 500 and status not in (408, 429):
            return Unavailable(f"Access to {self.url} was refused ({answer}). Check the credentials and permissions.")
        attempts = error.response["ResponseMetadata"].get("RetryAttempts", 0) + 1
        return self.unreachable(f"{answer}, at attempt {attempts} (AWS_MAX_ATTEMPTS sets how many)")

    @contextmanager
    def download(self, key: str) -> Iterator[Download]:
        if not self._key(key) or (key and self.url.version):  # a version is that of one object
            raise self.absent()
        with self._explained(key):
            version = {"VersionId": self.url.version} if self.url.version else {}
            found = self._client.get_object(Bucket=self._bucket, Key=self._key(key), **version)
            with closing(found["Body"]) as body:
                stream = gzip.GzipFile(fileobj=body) if found.get("ContentEncoding") == "gzip" else body
                yield Download(found.get("ETag", ""), iter(partial(stream.read, PIECE), b""))

    def write(self, key: str, data: bytes | IO[bytes], **condition: str) -> bool:
        """Write an object. Returns False if a condition, ``IfMatch`` or ``IfNoneMatch``, does not hold."""
        with self._explained():
            try:
                self._client.put_object(Bucket=self._bucket, Key=self._key(key), Body=data, **condition)
            except botocore.exceptions.ClientError as error:
                code, status = _code_and_status(error)
                if condition and (status in (409, 412) or code == "NoSuchKey"):
                    return False
                if condition and status in (400, 501):
                    raise _Unconditional from None
                raise
        return True

    def honours_conditions(self, key: str) -> bool:
        """Find out whether conditional writes work, on a scratch object. Some services take them and ignore them."""
        data = b"probe"
        self.write(key, data)
        try:
            with self.download(key) as file:
                etag = file.stamp
            return (
                not self.write(key, data, IfNoneMatch="*")
                and not self.write(key, data, IfMatch=f'"{"0" * 32}"')
                and self.write(key, data, IfMatch=etag)
            )
        except (_Unconditional, Absent):
            return False
        finally:
            self.delete(key)

    def names(self, folder: str, deep: bool = False) -> list[str]:
        """List what a folder holds, and if ``deep`` its folders' files. An object that only marks it is named ""."""
        prefix = self._key(folder) and f"{self._key(folder)}/"
        depth = {} if deep else {"Delimiter": "/"}
        pages = self._client.get_paginator("list_objects_v2").paginate(Bucket=self._bucket, Prefix=prefix, **depth)
        with self._explained():
            found = [entry for page in pages for entry in page.get("Contents", []) + page.get("CommonPrefixes", [])]
        return [(entry.get("Key") or entry["Prefix"][:-1]).removeprefix(prefix) for entry in found]

    def delete(self, key: str) -> None:
        """Remove an object, if it is there. Amazon confirms the removal of a missing one, and Google answers 404."""
        with suppress(Absent), self._explained():
            self._client.delete_object(Bucket=self._bucket, Key=self._key(key))


def _code_and_status(error: Any) -> tuple[str, int]:
    code = str(error.response.get("Error", {}).get("Code"))
    return code if code.isalnum() else "no code", error.response["ResponseMetadata"]["HTTPStatusCode"]
