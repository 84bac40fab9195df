"""The secrets in an address, scheme://login@place?query, and how messages leave them out."""

import os
import re

_SCHEME = r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]{1,31})(?P<slashes>:(?://?|\\{1,2}))"  # pathlib leaves one of the two
_ADDRESS = re.compile(rf"{_SCHEME}(?P<rest>.*)", re.DOTALL)
_IN_PROSE = re.compile(rf"{_SCHEME}(?P<rest>\S*[^\s.,:;'\")\]])")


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


def split_address(scheme: str, text: str) -> tuple[str, str, str]:
    """Split what follows "://" into the login, the place and the query."""
    login, rest = _split_login(text)
    if scheme.lower() == "s3":  # a key may hold any character
        place, query, *_ = [*re.split(r"\?(?=[\w-]+=)", rest, maxsplit=1), ""]
    else:
        place, _, query = rest.partition("#")[0].partition("?")
    return login, place, query


def is_version(scheme: str, query: str) -> bool:
    """Whether a query only names the version of an S3 object, which is no secret."""
    return scheme.lower() == "s3" and re.fullmatch(r"versionId=[^&]+", query) is not None


def _public_part(address: re.Match[str]) -> str:
    _, place, query = split_address(address["scheme"], address["rest"])
    version = f"?{query}" if is_version(address["scheme"], query) else ""
    return f"{address['scheme']}{address['slashes']}{place}{version}"


def public_address(address: str) -> str:
    """One address, which may hold spaces, without its login and its query."""
    return without_secrets(_ADDRESS.sub(_public_part, address))


def without_secrets(text: str) -> str:
    """A message without the login and the query of any address in it."""
    return _IN_PROSE.sub(_public_part, text) if ":/" in text or ":\\" in text else text


def is_address(name: object) -> bool:
    """Whether what should be the name of a file is an address. A folder whose name ends in a colon makes it none."""
    text = str(os.fspath(name)) if isinstance(name, str | os.PathLike) else ""
    found = _ADDRESS.search(text) if "://" in text else _ADDRESS.match(text)
    return found is not None and not os.path.isdir(os.path.expanduser(text[: found.start("slashes") + 1]))
