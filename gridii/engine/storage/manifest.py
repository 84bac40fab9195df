"""A cube's root metadata, read as untrusted data."""

import json
import math
from dataclasses import dataclass
from typing import Any

from gridii.engine.cube.grid import Grid
from gridii.engine.cube.spec import SpecReader, parse_spec
from gridii.engine.storage.layout import FORMAT, NEWEST_VERSION, ROOT, Layout, Variable, fingerprint
from gridii.errors import CubeError, SpecError

LARGEST_ROOT = 2**26
_MOST_CHUNKS = 200_000
_CODECS = ("transpose", "bytes", "blosc", "vlen-utf8")
_TYPES = ("float32", "float64", "int32", "int64", "string")


class Damage(Exception):
    """A fault in one of a cube's files. Its text is a clause, which ``damaged`` puts into a message."""


class NotWhole(CubeError):
    """A cube is damaged or unfinished."""


def damaged(label: str, problems: list[str]) -> NotWhole:
    """The error for a damaged cube, which lists its first few problems."""
    listed = "; ".join(problems[:8]) + (f"; and {len(problems) - 8} more" if len(problems) > 8 else "")
    return NotWhole(f"The cube {label} is damaged: {listed}. Get a fresh copy, or build it again from its spec.")


@dataclass(frozen=True)
class Manifest:
    """A store's checked root metadata, and the layout that its spec gives."""

    root: dict[str, Any]
    layout: Layout

    @property
    def attributes(self) -> dict[str, Any]:
        return self.root["attributes"]

    @property
    def complete(self) -> bool:
        return self.attributes["complete"] is True

    def files(self) -> dict[str, Variable]:
        """Each file but the root, with the array it belongs to. The names follow from the spec, not from the store."""
        return {
            key: variable
            for name, variable in self.layout.variables.items()
            for key in (f"{name}/{ROOT}", *variable.chunk_keys(name))
        }


def read_manifest(raw: bytes, label: str, read_spec: SpecReader) -> Manifest:
    """Parse and check the bytes of the root metadata. The cube may be unfinished."""
    try:
        root = json.loads(raw)
    except (ValueError, RecursionError):
        raise damaged(label, [f"its metadata, {ROOT}, is not valid JSON"]) from None
    attributes = root.get("attributes") if isinstance(root, dict) else None
    if not isinstance(attributes, dict) or attributes.get("format") != FORMAT:
        raise CubeError(f"{label} is a zarr store, but its metadata is not that of a gridii cube. Check the path.")
    version = attributes.get("format_version")
    if isinstance(version, int) and version > NEWEST_VERSION:
        raise CubeError(
            f"The cube {label} has format version {version}, and this gridii reads up to {NEWEST_VERSION}. "
            "Upgrade gridii to open it."
        )
    try:
        return Manifest(root, _checked_layout(root, read_spec))
    except Damage as error:
        raise damaged(label, [str(error)]) from None
    except SpecError as error:
        raise damaged(label, [str(error).rstrip(".")]) from None
    except (KeyError, TypeError, AttributeError, ValueError):
        raise damaged(label, [f"its metadata, {ROOT}, lacks a part or was edited"]) from None


def _checked_layout(root: dict[str, Any], read_spec: SpecReader) -> Layout:
    """The layout that the root's spec gives, once the rest of the root is found to agree with it."""
    attributes = root["attributes"]
    arrays = root["consolidated_metadata"]["metadata"]
    for name, metadata in arrays.items():
        check_codecs(name, metadata)
    layout = _layout(attributes, read_spec)
    if attributes.get("format_version") != layout.grid.spec.format_version or set(arrays) != set(layout.variables):
        raise Damage("its metadata does not list the arrays of its format")
    for name, metadata in arrays.items():
        check_array(name, metadata, layout.variables[name])
    if attributes["fingerprint"] != fingerprint(root):
        raise Damage(f"its metadata, {ROOT}, was edited and no longer matches its fingerprint")
    has_tables = all(isinstance(attributes[key], dict) for key in ("checksums", "versions"))
    if not has_tables or "complete" not in attributes:
        raise KeyError  # reported as any other missing part
    return layout


def _layout(attributes: dict[str, Any], read_spec: SpecReader) -> Layout:
    """The layout of the spec and the chunk shape in a root's attributes, if its size is within reason."""
    grid = Grid(parse_spec(attributes["spec"], read_spec, "the spec in its metadata"))
    check_memory(grid.spec.stored_bytes)
    chunk = tuple(attributes["chunk"])
    largest = grid.chunk_shape(math.prod(grid.shape))
    if not all(isinstance(step, int) and 1 <= step <= most for step, most in zip(chunk, largest, strict=True)):
        raise Damage(f"its metadata gives the impossible chunk shape {chunk}")
    if count_chunks(grid, chunk) > _MOST_CHUNKS:
        raise Damage(f"its metadata gives a shape with over {_MOST_CHUNKS:,} chunks")
    return Layout(grid, chunk)


def count_chunks(grid: Grid, chunk: tuple[int, ...]) -> int:
    return math.prod(math.ceil(size / step) for size, step in zip(grid.shape, chunk, strict=True))


def check_memory(size: int) -> None:
    """Refuse a cube of ``size`` bytes that this machine cannot load. Loading holds the files and the arrays at once."""
    if size < 2**28:
        return
    import psutil

    memory = psutil.virtual_memory().total
    if 2 * size > memory:
        raise CubeError(
            f"A cube of this shape takes {size / 2**30:,.1f} GiB, and twice that to load. This machine has "
            f"{memory / 2**30:,.1f} GiB. Use a larger machine or a smaller cube."
        )


def check_codecs(name: str, metadata: dict[str, Any]) -> None:
    """Refuse an array with a codec or a type that gridii does not write, since zarr would run whatever is named."""
    listed = [*metadata["codecs"], *metadata.get("storage_transformers", []), *(metadata.get("filters") or [])]
    for codec in listed:
        called = codec.get("name", codec.get("id")) if isinstance(codec, dict) else codec
        if called not in _CODECS:
            raise Damage(
                f"array {name!r:.40} uses the codec {called!r:.40}, and gridii accepts only {', '.join(_CODECS)}"
            )
    if metadata["data_type"] not in _TYPES:
        raise Damage(f"array {name!r:.40} has the type {metadata['data_type']!r:.60}, which gridii does not accept")


def check_array(name: str, metadata: dict[str, Any], variable: Variable) -> None:
    """Refuse an array whose zarr metadata is not that of the expected variable."""
    check_codecs(name, metadata)
    for what, found, expected in (
        ("shape", tuple(metadata["shape"]), variable.shape),
        ("chunk shape", tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]), variable.chunks),
        ("dimensions", tuple(metadata["dimension_names"]), variable.dims),
        ("type", metadata["data_type"], variable.dtype),
        ("chunk naming", metadata["chunk_key_encoding"], {"name": "default", "configuration": {"separator": "/"}}),
    ):
        if found != expected:
            raise Damage(
                f"the metadata of array {name!r} gives the {what} {found!r:.80}, where its spec gives {expected}"
            )
    if sum(codec["name"] == "blosc" for codec in metadata["codecs"]) > 1:
        raise Damage(f"array {name!r} repeats the codec 'blosc'")
