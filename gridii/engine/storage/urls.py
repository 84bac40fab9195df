"""HTTP and S3 addresses. Credentials in them go to the server and nowhere else."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from gridii.errors import CubeError

_PARTS = re.compile(r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]+)://(?P<rest>.*)", re.DOTALL)
# The fields of a query that sign it, in Amazon's, Google's and CloudFront's addresses, and beside "sig" in Azure's.
_SIGNING = re.compile(r"x-(amz|goog)-.*|awsaccesskeyid|googleaccessid|key-pair-id|signature|policy|expires")
_AZURE_SIGNING = re.compile(r"s(ig|e|t|p|v|r|pr|ip|i|s|rt|dd|k[a-z]+)")
_TOKEN = re.compile(r"(access_|private_|auth_?)?token|jwt|api_?key")


def is_url(location: object) -> bool:
    return isinstance(location, str) and _PARTS.match(location) is not None


def _split_login(text: str) -> tuple[str, str]:
    """Split what follows "://" into the login, which may be empty, and the rest."""
    authority = re.split(r"[/?#]", text)[0]
    # A secret often holds an unescaped "/". Then what precedes it looks like a host with a port that is no number.
    if "@" in authority:
        login = authority.rpartition("@")[0]
    elif "@" in text and re.search(r":(?!\d+$)[^\]]*$", authority):
        login = text.rpartition("@")[0]
    else:
        login = ""
    return login, text.removeprefix(f"{login}@") if login else text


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
        login, rest = _split_login(parts["rest"])
        if scheme == "s3":  # a key may hold any character
            place, query, *_ = [*re.split(r"\?(?=[\w-]+=)", rest, maxsplit=1), ""]
            if query and not re.fullmatch(r"versionId=[^&]+", query):
                raise CubeError(f"The address s3://{place} takes no query but ?versionId=VERSION. Leave the rest out.")
        else:
            place, _, query = rest.partition("#")[0].partition("?")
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
