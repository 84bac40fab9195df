"""Spec → cube. Workers only compute; the client merges their results and writes the store."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gridii._files import PathLike
from gridii._progress import progress_bar
from gridii.builder.cluster import connected, results_in_order
from gridii.builder.environment import ENGINE, library_versions
from gridii.builder.tasks import Task, batches, plan
from gridii.cube.contents import Contents
from gridii.cube.cube import Cube
from gridii.cube.grid import Box
from gridii.errors import BuildError, GridiiError
from gridii.kernel.tally import Tally
from gridii.storage.manifest import Manifest
from gridii.storage.opening import unread_cube
from gridii.storage.targets import target_of
from gridii.storage.urls import is_url
from gridii.storage.writer import Writer, claim

_CHECKPOINT_SECONDS = 2.0


def build_cube(
    spec: PathLike | Mapping[str, Any],
    store: PathLike,
    client: Any = None,
    *,
    workers: int | None = None,
    extend: PathLike | Cube | None = None,
    chunk_nodes: int | None = None,
    progress: bool = True,
) -> Cube:
    """Simulate the cube that ``spec`` describes into ``store``, a new folder or an S3 URL.

    ``client`` is any ``dask.distributed.Client``. Without one, a local cluster of ``workers`` processes (by default
    one for each core) is started and closed again. Calling again with the same store resumes an unfinished build.
    ``extend`` names a finished cube of the same spec with fewer paths: only the further paths are simulated.
    ``chunk_nodes`` sets the most nodes in a chunk, which changes none of the numbers.
    """
    layout, base = plan(spec, extend, chunk_nodes)
    provenance: dict[str, Any] = {"engine": ENGINE, "versions": library_versions()}
    if base is not None:
        provenance["extends"] = base.fingerprint
    with claim(target_of(store), layout, provenance) as found:
        if isinstance(found, Manifest):
            manifest = found
        else:
            _Run(found, base).fill(client, workers, progress)
            manifest = found.finish()
    return unread_cube(store if is_url(store) else os.path.abspath(os.path.expanduser(store)), manifest)


@dataclass(frozen=True)
class _Chunk:
    index: int
    box: Box
    nodes: int
    first_path: int  # the first that is still to simulate


class _Run:
    """One attempt at the chunks that the store lacks."""

    def __init__(self, writer: Writer, base: Contents | None) -> None:
        self.writer, self.base, self.grid = writer, base, writer.layout.grid
        self.paths, self.base_paths = self.grid.spec.paths, base.grid.spec.paths if base else 0
        self.pending: list[_Chunk] = []
        self.empty: list[_Chunk] = []
        for index, box in enumerate(self.grid.boxes(writer.layout.chunk)):
            if writer.has_chunk(index):
                continue
            saved = writer.read_partial(index)
            chunk = _Chunk(
                index, box, int(self.grid.kept[box].sum()), int(saved["paths"]) if saved else self.base_paths
            )
            (self.pending if chunk.nodes else self.empty).append(chunk)

    def _jobs(self) -> Iterator[tuple[tuple[_Chunk, range], tuple]]:
        for chunk in self.pending:
            for paths in batches(chunk.first_path, self.paths):
                yield (chunk, paths), (Task.of(self.grid, chunk.box, paths),)

    def _earlier(self, chunk: _Chunk) -> Tally | None:
        """The tally of the paths before the chunk's first."""
        if chunk.first_path > self.base_paths:
            saved = self.writer.read_partial(chunk.index)
            if saved is None:
                raise BuildError("The store was changed during the build. Run the same command again.")
            return Tally(saved["count"], saved["mean"], saved["scatter"])
        if self.base is None:
            return None
        kept = self.grid.kept[chunk.box]
        return Tally.from_spread(*(array[(slice(None), *chunk.box)][:, kept] for array in self.base.arrays))

    def _write(self, chunk: _Chunk, tally: Tally | None) -> None:
        layout, kept = self.writer.layout, self.grid.kept[chunk.box]
        leading = len(layout.variables["count"].shape)
        arrays = tuple(
            np.full((len(self.grid.spec.n), *kept.shape, *layout.variables[name].shape[leading:]), blank)
            for name, blank in zip(layout.data_names, (0, np.nan, np.nan), strict=True)
        )
        if tally is not None:
            for array, values in zip(arrays, (tally.count, *tally.mean_and_spread()), strict=True):
                array[:, kept] = values
        self.writer.write_chunk(chunk.index, chunk.box, arrays)

    def _checkpoint(self, chunk: _Chunk, tally: Tally, paths: int) -> None:
        self.writer.write_partial(chunk.index, asdict(tally) | {"paths": paths})

    def fill(self, client: Any, workers: int | None, progress: bool) -> None:
        if self.pending:
            self._simulate(client, workers, progress)
        for chunk in self.empty:
            self._write(chunk, None)

    def _simulate(self, client: Any, workers: int | None, progress: bool) -> None:
        total = int(self.grid.kept.sum()) * (self.paths - self.base_paths)
        left = sum(chunk.nodes * (self.paths - chunk.first_path) for chunk in self.pending)
        unsaved: tuple[_Chunk, Tally, int] | None = None
        tally, saved_at = None, time.monotonic()
        with (
            connected(client, workers) as client,
            progress_bar("Building" if left == total else "Resuming", total, progress, total - left) as bar,
            closing(results_in_order(client, Task.run, self._jobs())) as results,
        ):
            try:
                for (chunk, paths), result in results:
                    if paths.start == chunk.first_path:
                        tally = self._earlier(chunk)
                    tally = result if tally is None else tally.merged(result)
                    if paths.stop == self.paths:
                        self._write(chunk, tally)
                        unsaved, saved_at = None, time.monotonic()
                    else:
                        unsaved = chunk, tally, paths.stop
                        if time.monotonic() - saved_at > _CHECKPOINT_SECONDS:
                            self._checkpoint(*unsaved)
                            unsaved, saved_at = None, time.monotonic()
                    bar.update(chunk.nodes * len(paths))
            finally:
                if unsaved is not None:
                    with suppress(GridiiError):  # the disk may be what stopped the build
                        self._checkpoint(*unsaved)
