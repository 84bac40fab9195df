"""HTTP and S3 addresses. Credentials in them go to the server and nowhere else."""

import re
from dataclasses import dataclass, field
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
