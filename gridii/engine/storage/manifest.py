"""A cube's root metadata, and the check of every file against it. All of it is read as untrusted data."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from gridii.engine.cube.grid import Grid
from gridii.engine.cube.spec import SpecReader, parse_spec
from gridii.engine.storage.layout import FORMAT, NEWEST_VERSION, ROOT, Layout, Variable, checksum, fingerprint
from gridii.errors import CubeError, SpecError

# read(key, size) gives at most `size` bytes of a file, or None if there is no such file.
Reader = Callable[[str, int], bytes | None]
LARGEST_ROOT = 2**26
_SPARE_BYTES = 2**16  # room for an array's metadata, or for what a codec adds to a chunk
_MOST_CHUNKS = 200_000
_CODECS = ("transpose", "bytes", "blosc", "vlen-utf8")


class NotWhole(CubeError):
    """A cube is damaged or unfinished."""


def damaged(label: str, *problems: str) -> NotWhole:
    """The error for a damaged cube, which lists its first few problems."""
    listed = "; ".join(problems[:8]) + (f"; and {len(problems) - 8} more" if len(problems) > 8 else "")
    return NotWhole(f"The cube {label} is damaged: {listed}. Get a fresh copy, or build it again from its spec.")


@dataclass(frozen=True)
class Manifest:
    """A store's checked root metadata, the layout that its spec gives, and the store's name in messages."""

    root: dict[str, Any]
    layout: Layout
    label: str

    @property
    def attributes(self) -> dict[str, Any]:
        return self.root["attributes"]

    @property
    def complete(self) -> bool:
        return self.attributes.get("complete") is True

    def checked_files(self, read: Reader) -> Iterator[tuple[str, bytes]]:
        """Yield each sound file but the root. After the last, raise an error that names all the others.

        The files' names and their greatest sizes follow from the spec, and not from the store.
        """
        problems = []
        for name, variable in self.layout.variables.items():
            sizes = {f"{name}/{ROOT}": 0} | dict.fromkeys(variable.chunk_keys(name), variable.chunk_bytes)
            for key, size in sizes.items():
                if (data := read(key, size + _SPARE_BYTES)) is None:
                    problems.append(f"{key} is missing")
                elif problem := self._fault(name, key, data):
                    problems.append(f"{key} {problem}")
                else:
                    yield key, data
        if problems:
            raise damaged(self.label, *problems)

    def verify(self, read: Reader) -> None:
        """Check every file, and keep none."""
        for _ in self.checked_files(read):
            pass

    def _fault(self, name: str, key: str, data: bytes) -> str | None:
        """Say what is wrong with one file of an array, if anything."""
        declared = self.root["consolidated_metadata"]["metadata"][name]
        if key.endswith(ROOT) and _parsed(data) != declared:
            return "was edited"
        checksums = self.attributes["checksums"]
        if (found := checksum(data)) != checksums.get(key):
            twin = next((other for other, value in checksums.items() if value == found), None)
            return "fails its checksum" + (f" and holds the bytes of {twin!r:.60}" if twin else "")
        if not key.endswith(ROOT) and any(codec["name"] == "blosc" for codec in declared["codecs"]):
            # Blosc would trust the sizes in its header: unpacked, and packed.
            sizes = [int.from_bytes(data[start : start + 4], "little") for start in (4, 12)]
            if sizes != [self.layout.variables[name].chunk_bytes, len(data)]:
                return "claims a size that does not fit its shape"
        return None


def _parsed(raw: bytes) -> Any:
    """A JSON document, or None if it is malformed."""
    with suppress(ValueError, RecursionError):
        return json.loads(raw)


def finished_manifest(read: Reader, label: str, read_spec: SpecReader) -> Manifest:
    """Read the manifest, and refuse a store whose build has not finished."""
    if (raw := read(ROOT, LARGEST_ROOT)) is None:
        raise CubeError(f"There is no cube at {label}: its metadata, {ROOT}, is missing. Check the path.")
    manifest = read_manifest(raw, label, read_spec)
    if not manifest.complete:
        raise NotWhole(f"The cube {label} is unfinished. Run the same `gridii build` command again to resume it.")
    return manifest


def read_manifest(raw: bytes, label: str, read_spec: SpecReader) -> Manifest:
    """Parse and check the bytes of the root metadata. The cube may be unfinished."""
    if (root := _parsed(raw)) is None:
        raise damaged(label, f"its metadata, {ROOT}, is not valid JSON")
    attributes = root.get("attributes") if isinstance(root, dict) else None
    if not isinstance(attributes, dict) or attributes.get("format") != FORMAT:
        raise CubeError(f"{label} is a zarr store, but its metadata is not that of a gridii cube. Check the path.")
    if isinstance(version := attributes.get("format_version"), int) and version > NEWEST_VERSION:
        raise CubeError(f"The cube {label} has the newer format version {version}. Upgrade gridii to open it.")
    try:
        grid = Grid(parse_spec(attributes["spec"], read_spec, "the spec in its metadata"))
        check_memory(grid.spec.stored_bytes)
        layout = Layout(grid, tuple(attributes["chunk"]))
        problem = next(_disagreements(root, layout), None)
    except SpecError as error:
        problem = str(error).rstrip(".")
    except (KeyError, TypeError, AttributeError, ValueError):
        problem = f"its metadata, {ROOT}, lacks a part or was edited"
    if problem:
        raise damaged(label, problem)
    return Manifest(root, layout, label)


def check_memory(size: int) -> None:
    """Refuse a cube of ``size`` bytes that this machine cannot load. Loading holds the files and the arrays at once."""
    if size > 2**28:
        import psutil

        if 2 * size > (memory := psutil.virtual_memory().total):
            raise CubeError(
                f"A cube of this shape takes {size / 2**30:,.1f} GiB, and twice that to load. This machine has "
                f"{memory / 2**30:,.1f} GiB. Use a larger machine or a smaller cube."
            )


def _disagreements(root: dict[str, Any], layout: Layout) -> Iterator[str]:
    """Where a root differs from the layout of its own spec. Each test relies on those before it having passed."""
    attributes, arrays, grid = root["attributes"], root["consolidated_metadata"]["metadata"], layout.grid
    largest = grid.chunk_shape(math.prod(grid.shape))
    if not all(isinstance(step, int) and 1 <= step <= most for step, most in zip(layout.chunk, largest, strict=True)):
        yield f"its metadata gives the impossible chunk shape {layout.chunk}"
    if layout.chunk_count > _MOST_CHUNKS:
        yield f"its metadata gives a shape with over {_MOST_CHUNKS:,} chunks"
    if attributes["format_version"] != grid.spec.format_version or set(arrays) != set(layout.variables):
        yield "its metadata does not list the arrays of its format"
    for name, variable in layout.variables.items():
        yield from (f"array {name!r} {problem}" for problem in _array_faults(arrays[name], variable))
    has_tables = all(isinstance(attributes[key], dict) for key in ("checksums", "versions"))
    if not has_tables or attributes["fingerprint"] != fingerprint(root):
        yield f"its metadata, {ROOT}, was edited and no longer matches its fingerprint"


def _array_faults(metadata: dict[str, Any], variable: Variable) -> Iterator[str]:
    """Where an array's zarr metadata is not that of its variable. zarr would run whatever codec is named."""
    steps = [*metadata["codecs"], *metadata.get("storage_transformers", []), *(metadata.get("filters") or [])]
    codecs = [step["name"] for step in steps]
    for codec in codecs:
        if codec not in _CODECS or codecs.count(codec) > 1:
            yield f"uses the codec {codec!r:.40}, and gridii accepts only {', '.join(_CODECS)}, once each"
    for what, found, expected in (
        ("type", metadata["data_type"], variable.dtype),
        ("shape", tuple(metadata["shape"]), variable.shape),
        ("chunk shape", tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]), variable.chunks),
        ("dimensions", tuple(metadata["dimension_names"]), variable.dims),
        ("chunk naming", metadata["chunk_key_encoding"], {"name": "default", "configuration": {"separator": "/"}}),
    ):
        if found != expected:
            yield f"gives the {what} {found!r:.80}, where its spec gives {expected}"
