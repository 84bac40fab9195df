"""How a cube's arrays turn into the files of a zarr group, and back, and the root metadata that lists their checksums.

zarr encodes and decodes in memory only. The files are read and written elsewhere, so that each is checked before
zarr sees it and is written whole or not at all.
"""

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridii._files import TEMPORARY_PREFIX
from gridii.engine.cube.grid import Box, Coordinate, Grid, Paths, grid_of
from gridii.engine.cube.spec import SpecReader, parse_spec
from gridii.errors import CubeError, GridiiError, SpecError

FORMAT = "gridii-cube"
NEWEST_VERSION = 5
ROOT = "zarr.json"  # the name of the metadata file, of the group and of each array
LOCK = f"{TEMPORARY_PREFIX}lock"  # the file by which a builder holds the store
_VARIANCE_BITS = 15  # of the mantissa: a relative error of 2e-5, which saves a seventh of a long statistic's cube
_COVARIANCE_BITS = 12  # in version 2. The error of 1e-4 is far below the Monte Carlo error, and halves the cube
_LABEL_BYTES = 1024  # allowed for each label of a statistic's entry
LEARNT = "learnt"  # the array that holds, end to end, all that a cube with ranges has learnt, and the key of its shapes
_MOST_LEARNT = 2**24
NOT_BUILT = -1  # what zarr shows for `count` in a missing chunk; a node left out has 0


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def fingerprint(root: dict[str, Any]) -> str:
    """A hash of the root metadata. That holds every file's checksum, so it stands for the whole cube."""
    attributes = {key: value for key, value in root["attributes"].items() if key != "fingerprint"}
    return checksum(json.dumps({**root, "attributes": attributes}, sort_keys=True, separators=(",", ":")).encode())


def to_json(document: dict[str, Any]) -> bytes:
    return json.dumps(document, indent=1, sort_keys=True).encode()


def _decompressed(data: bytes) -> bytes:
    from numcodecs import blosc

    return blosc.decompress(data)


class Variable(NamedTuple):
    """One array of the store, as its zarr metadata must describe it."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    description: str

    def chunks_in(self, name: str, rows: range | None = None) -> dict[str, np.ndarray]:
        """The key of each chunk's file → its first indices, for all rows or some of an array with this ``name``."""
        counts = [range(math.ceil(size / step)) for size, step in zip(self.shape, self.chunks, strict=True)]
        if rows:
            counts[0] = range(rows.start // self.chunks[0], math.ceil(rows.stop / self.chunks[0]))
        places = itertools.product(*counts)
        return {f"{name}/c/{'/'.join(map(str, own))}": np.multiply(own, self.chunks) for own in places}

    @property
    def chunk_bytes(self) -> int:
        """The size of one chunk before compression."""
        item_bytes = _LABEL_BYTES if self.dtype == "string" else np.dtype(self.dtype).itemsize
        return math.prod(self.chunks) * item_bytes


@dataclass(frozen=True)
class Layout:
    """The files of a cube, which follow from its grid and the shape of a chunk."""

    grid: Grid
    chunk: tuple[int, ...]
    learnt: dict[str, list[int]] = field(default_factory=dict)  # the shape of each such array

    @property
    def data_names(self) -> tuple[str, ...]:
        """The stored names of the count, the mean and the spread."""
        return tuple(self.grid.data())

    @property
    def chunk_count(self) -> int:
        return math.prod(math.ceil(size / step) for size, step in zip(self.grid.shape, self.chunk, strict=True))

    @cached_property
    def coordinates(self) -> dict[str, Coordinate]:
        return self.grid.labels()

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """Every array of the store by name: the coordinates, of one chunk each, and then the data."""
        variables = {}
        for name, (dims, values, description) in self.coordinates.items():
            dtype = "string" if values.dtype == object else values.dtype.name
            variables[name] = Variable(dims, values.shape, values.shape, dtype, description)
        steps = dict(zip(self.grid.names, self.chunk, strict=True))
        sizes = dict(zip(self.grid.names, self.grid.shape, strict=True))
        for name, (dims, dtype, description) in self.grid.data().items():
            shape = tuple(sizes.get(dim) or len(self.coordinates[dim].values) for dim in dims)
            chunks = tuple(steps.get(dim, size) for dim, size in zip(dims, shape, strict=True))
            variables[name] = Variable(dims, shape, chunks, dtype, description)
        if self.learnt:
            shape = (sum(map(math.prod, self.learnt.values())),)
            variables[LEARNT] = Variable(("number",), shape, shape, "float32", "what was learnt from the paths")
        return variables

    def _create(self, name: str, files: dict[str, Any]) -> Any:
        """Create one zarr array in memory. zarr puts its metadata, and all that is assigned to it, in ``files``."""
        import zarr
        from zarr.codecs import BloscCodec, TransposeCodec

        variable = self.variables[name]
        attributes: dict[str, Any] = {"long_name": variable.description}
        filters, compressors = [], None
        if name in self.data_names:
            if beside := [other for other, (dims, _, _) in self.coordinates.items() if other not in dims]:
                attributes["coordinates"] = " ".join(beside)
            # Neighbours along the last axis share their leading bytes, so they are stored side by side.
            order = sorted(range(len(variable.dims)), key=lambda k: variable.dims[k] in self.grid.names)
            filters = [TransposeCodec(order=order)]
            compressors = [BloscCodec(cname="zstd", clevel=5, shuffle="shuffle", blocksize=2**20)]
        return zarr.create_array(
            zarr.storage.MemoryStore(files),
            name=name,
            shape=variable.shape,
            chunks=variable.chunks,
            dtype=variable.dtype,
            fill_value={"string": "", "int64": NOT_BUILT, "int32": NOT_BUILT}.get(variable.dtype, np.nan),
            filters=filters,
            compressors=compressors,
            dimension_names=variable.dims,
            attributes=attributes,
            config={"write_empty_chunks": True},
        )

    def skeleton(self, learnt: dict[str, np.ndarray] | None = None) -> dict[str, bytes]:
        """Every file but the root and the data chunks: the arrays' metadata, the coordinates, and what is learnt."""
        files: dict[str, Any] = {}
        for name in self.variables:
            array = self._create(name, files)
            if name in self.coordinates:
                array[...] = self.coordinates[name].values
            elif learnt and name == LEARNT:
                array[...] = np.concatenate([learnt[key].ravel() for key in sorted(learnt)])
        return {key: buffer.to_bytes() for key, buffer in files.items() if key != ROOT}

    def root(self, skeleton: dict[str, bytes], attributes: dict[str, Any]) -> dict[str, Any]:
        """The group's metadata, with that of its arrays consolidated in it as xarray expects."""
        arrays = {name: json.loads(skeleton[f"{name}/{ROOT}"]) for name in self.variables}
        return {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {"format": FORMAT, "format_version": self.grid.spec.format_version, **attributes},
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
        }

    def encode(self, box: Box, arrays: Iterable[np.ndarray]) -> dict[str, bytes]:
        """The chunk files of one box, from its part of each data array."""
        from numcodecs import BitRound

        files: dict[str, Any] = {}
        is_version_2 = self.grid.spec.format_version == 2
        mantissa_bits = {"variance": _VARIANCE_BITS, "covariance": _COVARIANCE_BITS if is_version_2 else None}
        for name, values in zip(self.data_names, arrays, strict=True):
            stored = self.grid.as_stored(values).astype(self.variables[name].dtype)
            if bits := mantissa_bits.get(name):  # rounded, it compresses better
                stored = BitRound(bits).encode(stored).view(stored.dtype)
            self._create(name, files)[self.grid.region(box)] = stored
        return {key: buffer.to_bytes() for key, buffer in files.items() if not key.endswith(ROOT)}

    def decode(self, name: str, files: dict[str, bytes], rows: range | None = None) -> np.ndarray:
        """One data array or some of its rows, from files that have passed their checks. zarr is slow to import."""
        variable = self.variables[name]
        codecs = {own["name"]: own.get("configuration") for own in json.loads(files[f"{name}/{ROOT}"])["codecs"]}
        order = codecs["transpose"]["order"] if "transpose" in codecs else list(range(len(variable.shape)))
        rows, step = rows or range(variable.shape[0]), variable.chunks[0]
        first = rows.start - rows.start % step
        values = np.empty((min(rows.stop + step, variable.shape[0]) - first, *variable.shape[1:]), variable.dtype)
        for key, (start, *corner) in variable.chunks_in(name, rows).items():
            raw = _decompressed(files[key]) if "blosc" in codecs else files[key]
            chunk = np.frombuffer(raw, values.dtype.newbyteorder("<")).reshape(np.take(variable.chunks, order))
            part = values[*map(slice, [start - first, *corner], np.add([start - first, *corner], variable.chunks))]
            part[...] = chunk.transpose(np.argsort(order))[*map(slice, part.shape)]
        values = values[rows.start - first : rows.stop - first]
        values.flags.writeable = False
        return self.grid.from_stored(values)

    def keys_of(self, numbers: range) -> list[str]:
        """The files that hold some paths of a cube with ranges."""
        chunks = [key for name in self.data_names for key in self.variables[name].chunks_in(name, numbers)]
        return chunks + [f"{name}/{ROOT}" for name in self.data_names]

    def decode_paths(self, files: dict[str, bytes], numbers: range) -> Paths:
        return Paths(*(self.decode(name, files, numbers) for name in self.data_names))

    def decode_learnt(self, files: dict[str, bytes]) -> dict[str, np.ndarray]:
        names = sorted(self.learnt)
        ends = np.cumsum([math.prod(self.learnt[name]) for name in names])
        parts = np.split(self.decode(LEARNT, files), ends[:-1])
        return {name: part.reshape(self.learnt[name]) for name, part in zip(names, parts, strict=True)}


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


@contextmanager
def fitting_its_spec(label: str) -> Iterator[None]:
    """Report as damage any fault in the shapes of what a cube has learnt."""
    try:
        yield
    except GridiiError:
        raise
    except (LookupError, ValueError) as error:
        raise damaged(label, f"what it has learnt does not fit its spec ({error})") from None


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

    def checked_files(self, read: Reader, only: Container[str] | None = None) -> Iterator[tuple[str, bytes]]:
        """Yield each sound file but the root. After the last, raise an error that names all the others.

        The files' names and their greatest sizes follow from the spec, and not from the store.
        """
        problems = []
        for name, variable in self.layout.variables.items():
            if only is not None and f"{name}/{ROOT}" not in only:
                continue
            sizes = {f"{name}/{ROOT}": 0} | dict.fromkeys(variable.chunks_in(name), variable.chunk_bytes)
            for key, size in sizes.items():
                if only is not None and key not in only:
                    continue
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
        grid = grid_of(parse_spec(attributes["spec"], read_spec, "the spec in its metadata"))
        check_memory(0 if grid.spec.has_ranges else grid.spec.stored_bytes)
        layout = Layout(grid, tuple(attributes["chunk"]), attributes.get(LEARNT, {}))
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
            remedy = f"This machine has {memory / 2**30:,.1f} GiB. Use a larger machine or a smaller cube."
            raise CubeError(f"A cube of this shape takes {size / 2**30:,.1f} GiB, and twice that to load. {remedy}")


def _disagreements(root: dict[str, Any], layout: Layout) -> Iterator[str]:
    """Where a root differs from the layout of its own spec. Each test relies on those before it having passed."""
    attributes, arrays, grid = root["attributes"], root["consolidated_metadata"]["metadata"], layout.grid
    largest = grid.chunk_shape(math.prod(grid.shape))
    if not all(isinstance(step, int) and 1 <= step <= most for step, most in zip(layout.chunk, largest, strict=True)):
        yield f"its metadata gives the impossible chunk shape {layout.chunk}"
    sizes = [math.prod(shape) if min(shape, default=0) >= 0 else math.inf for shape in layout.learnt.values()]
    if sum(sizes) > _MOST_LEARNT or bool(sizes) != (grid.spec.has_ranges and attributes["complete"]):
        yield "its metadata does not list what it has learnt"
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
