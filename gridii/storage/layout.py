"""Format version 1: which arrays a cube has, and how they turn into the files of a zarr group and back.

zarr encodes and decodes in memory only. The files are read and written elsewhere, so that each is checked before
zarr sees it and is written whole or not at all.
"""

import hashlib
import itertools
import json
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridii.cube.grid import Box, Grid

FORMAT = "gridii-cube"
FORMAT_VERSION = 1
ROOT = "zarr.json"
_VARIANCE_BITS = 15  # of the mantissa: a relative error of 2e-5, which saves a seventh of a long statistic's cube
NOT_BUILT = -1  # what zarr shows for `count` in a missing chunk; a node left out has 0


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def fingerprint(root: dict[str, Any]) -> str:
    """A hash of the root metadata. That holds every file's checksum, so it stands for the whole cube."""
    attributes = {key: value for key, value in root["attributes"].items() if key != "fingerprint"}
    return checksum(json.dumps({**root, "attributes": attributes}, sort_keys=True, separators=(",", ":")).encode())


def to_json(document: dict[str, Any]) -> bytes:
    return json.dumps(document, indent=1, sort_keys=True).encode()


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    description: str

    def chunk_keys(self, name: str) -> Iterator[str]:
        counts = (range(math.ceil(size / step)) for size, step in zip(self.shape, self.chunks, strict=True))
        return (f"{name}/c/{'/'.join(map(str, index))}" for index in itertools.product(*counts))

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunks) * (32 if self.dtype == "string" else np.dtype(self.dtype).itemsize)


@dataclass(frozen=True)
class Layout:
    grid: Grid
    chunk: tuple[int, ...]

    @property
    def spread_name(self) -> str:
        return "covariance" if self.grid.spec.auxiliary.is_short else "variance"

    @property
    def data_names(self) -> tuple[str, str, str]:
        return "count", "mean", self.spread_name

    @property
    def _stored_axes(self) -> slice:
        """A fixed driver shape is no dimension on disk."""
        return slice(0 if self.grid.has_shape_axis else 1, None)

    @cached_property
    def coordinates(self) -> dict[str, tuple[tuple[str, ...], np.ndarray, str]]:
        """name → (dims, values, description)"""
        grid, spec = self.grid, self.grid.spec
        labels = np.array(spec.auxiliary.labels, object)
        meanings = "shape of the driver", "rate at which the variance decays", "reaction of the variance to jumps"
        named = list(zip(grid.names, grid.axes, meanings, strict=True))[self._stored_axes]
        found: dict[str, Any] = {name: ((name,), values, meaning) for name, values, meaning in named}
        found["n"] = ("n",), np.array(spec.n, np.int64), "sample length"
        found["statistic"] = ("statistic",), labels, "entry of the auxiliary statistic"
        if spec.auxiliary.is_short:
            found["other_statistic"] = ("other_statistic",), labels, "second entry of a covariance"
        if grid.by_lambda:
            eta = grid.eta.reshape(grid.shape[self._stored_axes])
            found["eta"] = grid.names[self._stored_axes], eta, "eta at each node"
        return found

    @cached_property
    def variables(self) -> dict[str, Variable]:
        found = {
            name: Variable(
                dims, values.shape, values.shape, "string" if values.dtype == object else values.dtype.name, text
            )
            for name, (dims, values, text) in self.coordinates.items()
        }
        nodes = ("n", *self.grid.names[self._stored_axes])
        steps = dict(zip(self.grid.names, self.chunk, strict=True))
        spread = ("statistic", "other_statistic") if self.spread_name == "covariance" else ("statistic",)
        for name, extra, dtype, text in (
            ("count", (), "int32", "valid paths: 0 where the node is left out, -1 where it is not built"),
            ("mean", ("statistic",), "float32", "mean of the statistic across paths, at beta = 1"),
            (self.spread_name, spread, "float32", f"{self.spread_name} of the statistic across paths, at beta = 1"),
        ):
            dims = (*nodes, *extra)
            shape = tuple(found[dim].shape[0] for dim in dims)
            chunks = tuple(steps.get(dim, size) for dim, size in zip(dims, shape, strict=True))
            found[name] = Variable(dims, shape, chunks, dtype, text)
        return found

    def _create(self, name: str, files: dict[str, Any]) -> Any:
        import zarr
        from zarr.codecs import BloscCodec, TransposeCodec

        variable = self.variables[name]
        attributes: dict[str, Any] = {"long_name": variable.description}
        filters = []
        if name in self.data_names:
            if self.grid.by_lambda:
                attributes["coordinates"] = "eta"
            # Neighbours in φ share their leading bytes, so they are stored side by side.
            split = len(self.variables["count"].dims)
            filters = [TransposeCodec(order=(0, *range(split, len(variable.dims)), *range(1, split)))]
        return zarr.create_array(
            zarr.storage.MemoryStore(files),
            name=name,
            shape=variable.shape,
            chunks=variable.chunks,
            dtype=variable.dtype,
            fill_value={"string": "", "int64": NOT_BUILT, "int32": NOT_BUILT}.get(variable.dtype, np.nan),
            filters=filters,
            compressors=[BloscCodec(cname="zstd", clevel=5, shuffle="shuffle", blocksize=2**20)] if filters else None,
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
                array[...] = self.coordinates[name][1]
        return {key: buffer.to_bytes() for key, buffer in files.items() if key != ROOT}

    def root(self, skeleton: dict[str, bytes], attributes: dict[str, Any]) -> dict[str, Any]:
        """The group's metadata, with that of its arrays consolidated in it as xarray expects."""
        arrays = {name: json.loads(skeleton[f"{name}/{ROOT}"]) for name in self.variables}
        return {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {"format": FORMAT, "format_version": FORMAT_VERSION, **attributes},
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
        }

    def encode(self, box: Box, arrays: tuple[np.ndarray, ...]) -> dict[str, bytes]:
        """The chunk files of one box, from its count, mean and spread, each (n, shape, η or λ, φ, ...)."""
        from numcodecs import BitRound

        files: dict[str, Any] = {}
        for name, values in zip(self.data_names, arrays, strict=True):
            stored = values if self.grid.has_shape_axis else values[:, 0]
            stored = stored.astype(self.variables[name].dtype)
            if name == "variance":
                stored = BitRound(_VARIANCE_BITS).encode(stored).view(stored.dtype)
            self._create(name, files)[(slice(None), *list(box)[self._stored_axes])] = stored
        return {key: buffer.to_bytes() for key, buffer in files.items() if not key.endswith(ROOT)}

    def decode(self, name: str, files: dict[str, bytes]) -> np.ndarray:
        """One data array, with all three grid axes, from its files. They must have passed their checks."""
        import zarr
        from zarr.core.buffer.cpu import Buffer

        store = zarr.storage.MemoryStore({key: Buffer.from_bytes(data) for key, data in files.items()}, read_only=True)
        with warnings.catch_warnings(action="ignore"):
            values = np.ascontiguousarray(zarr.open_array(store, path=name, mode="r", zarr_format=3)[...])
        values.flags.writeable = False
        return values if self.grid.has_shape_axis else values[:, None]
