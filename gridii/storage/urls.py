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
        """Of an S3 object."""
        return unquote(self.query.partition("=")[2]) if self.scheme == "s3" else ""

    @property
    def credentials(self) -> tuple[str, str]:
        name, _, secret = self.login.partition(":")
        return unquote(name), unquote(secret)

    @property
    def identity(self) -> str:
        """What the address names, however it is signed. An unknown field counts, since it may choose the cube."""
        fields = [(text.partition("=")[0].lower(), text) for text in self.query.split("&")]
        signing = [_SIGNING]
        signing += [_AZURE_SIGNING] if "sig" in dict(fields) else []
        signing += [_TOKEN] if re.search(r"/[^/]+\.(zip|zarr)(/|$)", self.place, re.IGNORECASE) else []
        return f"{self}?" + "&".join(text for name, text in fields if not any(kind.fullmatch(name) for kind in signing))
