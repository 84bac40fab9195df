"""A botocore client from the user's AWS settings, and from fsspec's, by which xarray would read the same cube."""

import os
import tempfile
import weakref
from functools import cache
from pathlib import Path
from typing import Any

import botocore.config
import botocore.exceptions
import botocore.loaders
import botocore.session
import fsspec.config

from gridii.engine.storage.authorities import Bundle, named_bundle, system_bundle
from gridii.engine.storage.server import timeout
from gridii.engine.storage.urls import Url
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
