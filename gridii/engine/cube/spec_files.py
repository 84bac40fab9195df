"""A spec from a TOML file or a dict."""

import codecs
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridii._files import PathLike, refuse_address
from gridii.errors import SpecError

_LARGEST_FILE = 2**22


def without_numpy(value: Any) -> Any:
    """Turn NumPy's arrays and numbers into Python's, which alone pass the spec's strict types."""
    if isinstance(value, Mapping):
        return {key: without_numpy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_numpy(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


class SpecSource(NamedTuple):
    """A spec's keys and values, before any check."""

    table: Mapping[str, Any]
    label: str  # the subject of an error's sentence
    folder: Path  # from which the names of files in it count


def spec_source(source: PathLike | Mapping[str, Any]) -> SpecSource:
    """Read a TOML file, or take a mapping with the same keys. Neither it nor a file that it names may be an address."""
    found = SpecSource(source, "The spec", Path()) if isinstance(source, Mapping) else _from_file(source)
    model = found.table.get("model")
    for name in found.table.get("statistic"), model.get("simulator") if isinstance(model, Mapping) else None:
        refuse_address(name, SpecError)
    return found


def _from_file(source: PathLike) -> SpecSource:
    refuse_address(source, SpecError)
    text = _decode(_read_bytes(source)).replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
    try:
        return SpecSource(tomllib.loads(text), f"The spec {source}", Path(source).expanduser().parent)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SpecError(
            f"The spec {source} is not valid TOML: {error}. "
            'Write numbers with a decimal point and no thousands mark, and text in straight quotes (").'
        ) from None


def _read_bytes(path: PathLike) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as stream:
            raw = stream.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise SpecError(f"Cannot read the spec {path}: {error.strerror}. Give the path of a TOML file.") from None
    except TypeError:
        raise SpecError(f"A spec is the path of a TOML file or a dict, not {path!r}.") from None
    if len(raw) > _LARGEST_FILE:
        raise SpecError(f"{path} is too large to be a spec. Give the path of a TOML file.")
    return raw


def _decode(raw: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32.

    A legacy code page passes for UTF-8: keys and values are ASCII, so it can differ only in comments.
    """
    for marks, encoding in (
        ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
        ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ):
        if raw.startswith(marks):
            return raw.decode(encoding, "replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    return raw.decode("utf-8-sig", "replace")
