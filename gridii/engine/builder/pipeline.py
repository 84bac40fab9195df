"""Spec → cube. Workers only compute; the client merges their results and writes the store."""

import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gridii._files import PathLike
from gridii._progress import progress_bar
from gridii.engine.builder.cluster import ENGINE, connected, library_versions, results_in_order
from gridii.engine.builder.tasks import Tally, Task, batches, plan
from gridii.engine.cube.arrays import Arrays
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.cube import Cube
from gridii.engine.cube.grid import Box
from gridii.engine.cube.spec import Spec, SpecReader
from gridii.engine.storage.opening import unread_cube
from gridii.engine.storage.targets import target_of
from gridii.engine.storage.writer import Writer, claim
from gridii.errors import BuildError, GridiiError

_CHECKPOINT_SECONDS = 2.0


def provenance_of(base: Contents | None) -> dict[str, Any]:
    """What a cube records of its build."""
    return {"engine": ENGINE, "versions": library_versions()} | ({"extends": base.fingerprint} if base else {})


def build(
    spec: Spec,
    store: PathLike,
    read_spec: SpecReader,
    client: Any = None,
    *,
    workers: int | None = None,
    base: Contents | None = None,
    chunk_nodes: int | None = None,
    progress: bool = True,
) -> Cube:
    """Simulate a spec's cube into a store, or resume that. ``gridii.build_cube`` describes the arguments.

    ``read_spec`` reads the spec of whatever cube the store holds already, and ``base`` is the cube to extend.
    """
    layout = plan(spec, base, chunk_nodes)
    with claim(target_of(store), layout, provenance_of(base), read_spec) as claimed:
        if isinstance(claimed, Writer):
            _Attempt(claimed, base).fill(client, workers, progress)
            manifest = claimed.finish()
        else:  # the store holds the finished cube already
            manifest = claimed
    return unread_cube(store, manifest)


@dataclass(frozen=True)
class _Chunk:
    """A chunk that the store lacks."""

    index: int
    box: Box
    nodes: int  # how many of the box's nodes are kept
    first_path: int  # the first that is still to simulate


@dataclass(frozen=True)
class _Checkpoint:
    """The tally of an unfinished chunk's first ``paths`` paths."""

    chunk: _Chunk
    tally: Tally
    paths: int


class _Attempt:
    """One attempt at the chunks that the store lacks. ``base`` is the cube to extend, if there is one."""

    def __init__(self, writer: Writer, base: Contents | None) -> None:
        self.writer = writer
        self.base = base
        self.grid = writer.layout.grid
        self.paths = self.grid.spec.paths
        self.base_paths = base.grid.spec.paths if base else 0
        missing = list(self._missing_chunks())
        self.pending = [chunk for chunk in missing if chunk.nodes]
        self.empty = [chunk for chunk in missing if not chunk.nodes]

    def _missing_chunks(self) -> Iterator[_Chunk]:
        for index, box in enumerate(self.grid.boxes(self.writer.layout.chunk)):
            if not self.writer.has_chunk(index):
                saved = self.writer.read_partial(index)
                first_path = int(saved["paths"]) if saved else self.base_paths
                yield _Chunk(index, box, int(self.grid.kept[box].sum()), first_path)

    def fill(self, client: Any, workers: int | None, progress: bool) -> None:
        """Write every missing chunk. A cluster is started only if there is something to simulate."""
        if self.pending:
            self._simulate(client, workers, progress)
        for chunk in self.empty:
            self._write(chunk, None)

    def _simulate(self, client: Any, workers: int | None, progress: bool) -> None:
        """Run the pending chunks' tasks on the cluster, and merge their tallies. Progress counts nodes times paths."""
        total = int(self.grid.kept.sum()) * (self.paths - self.base_paths)
        left = sum(chunk.nodes * (self.paths - chunk.first_path) for chunk in self.pending)
        tally = None
        unsaved: _Checkpoint | None = None
        saved_at = time.monotonic()
        with (
            connected(client, workers) as client,
            progress_bar("Building" if left == total else "Resuming", total, progress, total - left) as bar,
            closing(results_in_order(client, Task.run, self._jobs())) as results,
        ):
            try:
                for (chunk, paths), batch_tally in results:
                    if paths.start == chunk.first_path:
                        tally = self._earlier_tally(chunk)
                    tally = batch_tally if tally is None else tally.merged(batch_tally)
                    if paths.stop == self.paths:
                        self._write(chunk, tally)
                        unsaved = None
                        saved_at = time.monotonic()
                    else:
                        unsaved = _Checkpoint(chunk, tally, paths.stop)
                        if time.monotonic() - saved_at > _CHECKPOINT_SECONDS:
                            self._save(unsaved)
                            unsaved = None
                            saved_at = time.monotonic()
                    bar.update(chunk.nodes * len(paths))
            finally:
                if unsaved is not None:
                    with suppress(GridiiError):  # the disk may be what stopped the build
                        self._save(unsaved)

    def _jobs(self) -> Iterator[tuple[tuple[_Chunk, range], tuple[Task]]]:
        """Each task, tagged with its chunk and its batch of paths, in the order in which they are merged."""
        for chunk in self.pending:
            for paths in batches(chunk.first_path, self.paths):
                yield (chunk, paths), (Task.of(self.grid, chunk.box, paths),)

    def _earlier_tally(self, chunk: _Chunk) -> Tally | None:
        """The tally of the paths before the chunk's first: from a checkpoint, from the cube to extend, or none."""
        if chunk.first_path > self.base_paths:
            saved = self.writer.read_partial(chunk.index)
            if saved is None:
                raise BuildError("The store was changed during the build. Run the same command again.")
            return Tally(saved["count"], saved["mean"], saved["scatter"])
        if self.base is None:
            return None
        kept = self.grid.kept[chunk.box]
        return Tally.from_spread(*(array[:, *chunk.box][:, kept] for array in self.base.arrays))

    def _write(self, chunk: _Chunk, tally: Tally | None) -> None:
        """Write a finished chunk: the tally at its kept nodes, and a count of 0 and NaN at the others."""
        layout = self.writer.layout
        kept = self.grid.kept[chunk.box]
        node_dims = len(layout.variables["count"].shape)
        arrays = []
        for name, blank in zip(layout.data_names, (0, np.nan, np.nan), strict=True):
            entries = layout.variables[name].shape[node_dims:]
            arrays.append(np.full((len(self.grid.spec.n), *kept.shape, *entries), blank))
        if tally is not None:
            for array, values in zip(arrays, (tally.count, *tally.mean_and_spread()), strict=True):
                array[:, kept] = values
        self.writer.write_chunk(chunk.index, chunk.box, Arrays(*arrays))

    def _save(self, checkpoint: _Checkpoint) -> None:
        self.writer.write_partial(checkpoint.chunk.index, asdict(checkpoint.tally) | {"paths": checkpoint.paths})
