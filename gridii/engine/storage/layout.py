"""How a cube's arrays turn into the files of a zarr group, and back.

zarr encodes and decodes in memory only. The files are read and written elsewhere, so that each is checked before
zarr sees it and is written whole or not at all.
"""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridii._files import TEMPORARY_PREFIX
from gridii.engine.cube.arrays import Arrays, Coordinate, coordinates_of, data_of
from gridii.engine.cube.grid import Box, Grid

FORMAT = "gridii-cube"
NEWEST_VERSION = 4
ROOT = "zarr.json"  # the name of the metadata file, of the group and of each array
LOCK = f"{TEMPORARY_PREFIX}lock"  # the file by which a builder holds the store
_VARIANCE_BITS = 15  # of the mantissa: a relative error of 2e-5, which saves a seventh of a long statistic's cube
_COVARIANCE_BITS = 12  # in version 2. The error of 1e-4 is far below the Monte Carlo error, and halves the cube
_LABEL_BYTES = 1024  # allowed for each label of a statistic's entry
NOT_BUILT = -1  # what zarr shows for `count` in a missing chunk; a node left out has 0


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def fingerprint(root: dict[str, Any]) -> str:
    """A hash of the root metadata. That holds every file's checksum, so it stands for the whole cube."""
    attributes = {key: value for key, value in root["attributes"].items() if key != "fingerprint"}
    return checksum(json.dumps({**root, "attributes": attributes}, sort_keys=True, separators=(",", ":")).encode())


def to_json(document: dict[str, Any]) -> bytes:
    return json.dumps(document, indent=1, sort_keys=True).encode()


class Variable(NamedTuple):
    """One array of the store, as its zarr metadata must describe it."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    description: str

    def chunk_keys(self, name: str) -> Iterator[str]:
        """The key of each chunk file, if the array is stored under ``name``."""
        counts = (range(math.ceil(size / step)) for size, step in zip(self.shape, self.chunks, strict=True))
        return (f"{name}/c/{'/'.join(map(str, index))}" for index in itertools.product(*counts))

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

    @property
    def data_names(self) -> tuple[str, ...]:
        """The stored names of the count, the mean and the spread."""
        return tuple(data_of(self.grid))

    @property
    def chunk_count(self) -> int:
        return math.prod(math.ceil(size / step) for size, step in zip(self.grid.shape, self.chunk, strict=True))

    @cached_property
    def coordinates(self) -> dict[str, Coordinate]:
        return coordinates_of(self.grid)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """Every array of the store by name: the coordinates, of one chunk each, and then the data."""
        variables = {}
        for name, (dims, values, description) in self.coordinates.items():
            dtype = "string" if values.dtype == object else values.dtype.name
            variables[name] = Variable(dims, values.shape, values.shape, dtype, description)
        steps = dict(zip(self.grid.names, self.chunk, strict=True))
        for name, (dims, dtype, description) in data_of(self.grid).items():
            shape = tuple(len(self.coordinates[dim].values) for dim in dims)
            chunks = tuple(steps.get(dim, size) for dim, size in zip(dims, shape, strict=True))
            variables[name] = Variable(dims, shape, chunks, dtype, description)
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
            grid_dims = range(1, len(self.variables["count"].dims))
            entry_dims = range(grid_dims.stop, len(variable.dims))
            filters = [TransposeCodec(order=(0, *entry_dims, *grid_dims))]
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

    def skeleton(self) -> dict[str, bytes]:
        """Every file but the root and the data chunks: the arrays' metadata and the coordinates."""
        files: dict[str, Any] = {}
        for name in self.variables:
            array = self._create(name, files)
            if name in self.coordinates:
                array[...] = self.coordinates[name].values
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

    def encode(self, box: Box, arrays: Arrays) -> dict[str, bytes]:
        """The chunk files of one box, from its count, mean and spread, each (n, the grid's axes, ...)."""
        from numcodecs import BitRound

        files: dict[str, Any] = {}
        is_version_2 = self.grid.spec.format_version == 2
        mantissa_bits = {"variance": _VARIANCE_BITS, "covariance": _COVARIANCE_BITS if is_version_2 else None}
        for name, values in zip(self.data_names, arrays, strict=True):
            stored = self.grid.as_stored(values).astype(self.variables[name].dtype)
            if bits := mantissa_bits.get(name):  # rounded, it compresses better
                stored = BitRound(bits).encode(stored).view(stored.dtype)
            self._create(name, files)[:, *self.grid.stored(box)] = stored
        return {key: buffer.to_bytes() for key, buffer in files.items() if not key.endswith(ROOT)}

    def decode(self, name: str, files: dict[str, bytes]) -> np.ndarray:
        """One data array, with all the grid's axes, from its files. They must have passed their checks."""
        import zarr
        from zarr.buffer.cpu import Buffer

        store = zarr.storage.MemoryStore({key: Buffer.from_bytes(data) for key, data in files.items()}, read_only=True)
        values = np.ascontiguousarray(zarr.open_array(store, path=name, mode="r", zarr_format=3)[...])
        values.flags.writeable = False
        return self.grid.from_stored(values)
