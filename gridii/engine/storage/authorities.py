"""The certificate authorities that are trusted: those of a bundle that the user names, or else the system's."""

import os
import re
import ssl
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import requests.certs

_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----")
_HASHED_NAME = "[0-9a-f]" * 8 + ".[0-9]"  # by which OpenSSL finds an authority in a folder


class Bundle(NamedTuple):
    """A file or a folder of authorities, and the setting that names it."""

    setting: str
    path: str

    def fault(self) -> str | None:
        """Say why the bundle cannot be used, and what to do. Returns None if it loads."""
        if os.path.isdir(self.path):
            return None
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(self.path)
        except ssl.SSLError:
            cause = "holds no certificates in PEM form"
        except OSError as error:
            cause = f"cannot be read: {error.strerror}"
        else:
            return None
        return f"{self.setting} names {self.path}, which {cause}. Give it a file of authorities, or unset it."


def named_bundle(*variables: str) -> Bundle | None:
    """The bundle of the first of these environment variables that is set."""
    return next((Bundle(name, os.environ[name]) for name in variables if os.environ.get(name)), None)


def default_file() -> str:
    """The system's file of authorities, or where it has none the one that comes with requests."""
    return ssl.get_default_verify_paths().cafile or requests.certs.where()


def system_bundle() -> bytes:
    """The system's authorities and those that come with requests as one PEM file, for botocore, which takes no other.

    They are from OpenSSL's file and folders, and from Windows' store.
    """
    paths = ssl.get_default_verify_paths()
    files = [Path(requests.certs.where()), Path(default_file())]
    for folder in filter(None, os.environ.get(paths.openssl_capath_env, paths.openssl_capath).split(os.pathsep)):
        files += Path(folder).glob(_HASHED_NAME)
    certificates = []
    for file in files:
        with suppress(OSError):  # such as a link to an authority that was removed
            certificates += _CERTIFICATE.findall(file.read_bytes())
    if os.name == "nt":
        stored = ssl.create_default_context().get_ca_certs(binary_form=True)
        certificates += [ssl.DER_cert_to_PEM_cert(certificate).encode() for certificate in stored]
    return b"\n".join(dict.fromkeys(certificates))
