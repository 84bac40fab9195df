"""A spec from a TOML file or a dict."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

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


def _read_toml(path: PathLike) -> dict[str, Any]:
    """Read a file in UTF-8, UTF-16 or UTF-32.

    A legacy code page passes for UTF-8: keys and values are ASCII, so it can differ only in comments.
    """
    refuse_address(path, SpecError)
    try:
        with Path(path).expanduser().open("rb") as stream:
            raw = stream.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise SpecError(f"Cannot read the spec {path}: {error.strerror}. Give the path of a TOML file.") from None
    except TypeError:
        raise SpecError(f"A spec is the path of a TOML file or a dict, not {path!r}.") from None
    if len(raw) > _LARGEST_FILE:
        raise SpecError(f"{path} is too large to be a spec. Give the path of a TOML file.")
    text = raw.decode(json.detect_encoding(raw), "replace")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        remedy = 'Write numbers with a decimal point and no thousands mark, and text in straight quotes (").'
        raise SpecError(f"The spec {path} is not valid TOML: {error}. {remedy}") from None


def spec_source(source: PathLike | Mapping[str, Any]) -> tuple[Mapping[str, Any], str, Path]:
    """Read a TOML file, or take a mapping with the same keys. Neither it nor a file that it names may be an address.

    Give its unchecked table, its name in errors, and the folder from which the names of files in it count.
    """
    table = source if isinstance(source, Mapping) else _read_toml(source)
    model = table.get("model")
    for name in table.get("statistic"), model.get("simulator") if isinstance(model, Mapping) else None:
        refuse_address(name, SpecError)
    if isinstance(source, Mapping):
        return table, "The spec", Path()
    return table, f"The spec {source}", Path(source).expanduser().parent
