"""Spec → cube. Workers only compute; the client merges their results and writes the store."""

import platform
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import lru_cache
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from gridii._files import PathLike
from gridii._progress import progress_bar
from gridii._version import __version__
from gridii.engine.builder.cluster import connected, results_in_order
from gridii.engine.builder.tasks import ENGINE, ScatterTask, Tally, Task, batches, plan
from gridii.engine.cube.cube import Contents, Cube
from gridii.engine.cube.grid import Arrays, Box, Paths, Scatter
from gridii.engine.cube.spec import Spec, SpecReader
from gridii.engine.ranges.learning import learn
from gridii.engine.storage.opening import built_cube
from gridii.engine.storage.writer import Writer, target_of, write_cube
from gridii.errors import BuildError, GridiiError

_CHECKPOINT_SECONDS = 2.0
_COPIED = 32  # chunks that are read at once from a cube to extend
# running(run, jobs, total, left) starts the cluster and the progress bar, and gives the results and the bar's update.
Running = Callable[..., AbstractContextManager[tuple[Any, Any]]]


class _Chunk(NamedTuple):
    """A chunk of the cube, and what is left to do for it."""

    number: int
    box: Box
    nodes: int  # how many of the box's nodes are kept
    paths: range  # that are still to simulate


def provenance_of(base: Contents | None) -> dict[str, Any]:
    """What a cube records of its build."""
    versions = {"gridii": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("numpy", "numba", "zarr")}
    return {"engine": ENGINE, "versions": versions} | ({"extends": base.fingerprint} if base else {})


def build(spec: Spec, store: PathLike, read_spec: SpecReader, base: Contents | None = None, **options: Any) -> Cube:
    """Simulate a spec's cube into a store, or resume that. ``gridii.build_cube`` describes the arguments.

    ``read_spec`` reads the spec of whatever cube the store holds already, and ``base`` is the cube to extend.
    """
    layout, progress = plan(spec, base, options.pop("chunk_nodes", None)), options.pop("progress", True)

    @contextmanager
    def running(run: Callable[[Any], Any], jobs: Iterable[Any], total: int, left: int) -> Iterator[tuple[Any, Any]]:
        bar = progress_bar("Building" if left == total else "Resuming", total, progress, total - left)
        with connected(**options) as cluster, bar as shown, closing(results_in_order(cluster, run, jobs)) as results:
            yield results, shown.update

    def fill(writer: Writer) -> None:
        if isinstance(scatter := layout.grid, Scatter):
            _fill_scatter(writer, base, running)
            with progress_bar("Learning", 100, progress) as bar:
                learnt = learn(scatter, writer.read_paths, lambda share: bar.update(min(100 * share, 99 - bar.n)))
                writer.write_learnt(learnt)
                bar.update(100 - bar.n)
        else:
            _fill_grid(writer, base, running)

    return built_cube(store, write_cube(target_of(store), layout, provenance_of(base), read_spec, fill))


def _fill_scatter(writer: Writer, base: Contents | None, running: Running) -> None:
    """Write every missing chunk of paths. A task makes a whole one, unless the ``base`` has it."""
    spec, missing = writer.layout.grid.spec, {}
    size = writer.layout.chunk[0] * _COPIED

    @lru_cache(1)
    def copied(first: int) -> Paths:
        assert base
        return base.paths(range(first, min(first + size, base.grid.spec.paths)))

    for number, box in enumerate(writer.layout.grid.boxes(writer.layout.chunk)):
        if writer.paths_done(number):
            continue
        if base and box[0].stop <= base.grid.spec.paths:
            first = box[0].start - box[0].start % size
            writer.write_chunk(number, box, copied(first).rows(slice(box[0].start - first, box[0].stop - first)))
        else:
            missing[number] = box
    jobs = [((number, box), (ScatterTask(spec, range(spec.paths)[box[0]]),)) for number, box in missing.items()]
    if left := sum(len(task.numbers) for _, (task,) in jobs):
        with running(ScatterTask.run, jobs, spec.paths, left) as (results, advance):
            for (number, box), paths in results:
                writer.write_chunk(number, box, paths)
                advance(len(paths.lengths))


def _fill_grid(writer: Writer, base: Contents | None, running: Running) -> None:
    """Write every missing chunk of nodes."""
    grid = writer.layout.grid
    base_paths = base.grid.paths if base else 0
    chunks = [
        _Chunk(k, box, int(grid.kept[box].sum()), range(writer.paths_done(k) or base_paths, grid.paths))
        for k, box in enumerate(grid.boxes(writer.layout.chunk))
    ]
    total = int(grid.kept.sum()) * (grid.paths - base_paths)  # progress counts nodes times paths
    if left := sum(chunk.nodes * len(chunk.paths) for chunk in chunks):
        work = ((chunk, paths) for chunk in chunks if chunk.nodes for paths in batches(chunk.paths))
        jobs = (((chunk, paths), (Task.of(grid, chunk.box, paths),)) for chunk, paths in work)
        with running(Task.run, jobs, total, left) as (results, advance):
            _merge(results, writer, base, advance)
    for chunk in chunks:
        if chunk.paths and not chunk.nodes:
            _write(writer, chunk, None)


def _merge(results: Iterable[Any], writer: Writer, base: Contents | None, advance: Callable[[int], Any]) -> None:
    """Merge each chunk's tallies in order, and write it. Its running sums are saved now and then, and on any stop."""
    unsaved = None
    saved_at = time.monotonic()
    try:
        for (chunk, paths), batch in results:
            if paths.start == chunk.paths.start:
                tally = _earlier_tally(writer, chunk, base)
            tally = batch if tally is None else tally.merged(batch)
            if paths.stop == chunk.paths.stop:
                _write(writer, chunk, tally)
                unsaved, saved_at = None, time.monotonic()
            else:
                unsaved = chunk.number, vars(tally) | {"paths": paths.stop}
                if time.monotonic() - saved_at > _CHECKPOINT_SECONDS:
                    writer.write_partial(*unsaved)
                    unsaved, saved_at = None, time.monotonic()
            advance(chunk.nodes * len(paths))
    finally:
        if unsaved:
            with suppress(GridiiError):  # the disk may be what stopped the build
                writer.write_partial(*unsaved)


def _earlier_tally(writer: Writer, chunk: _Chunk, base: Contents | None) -> Tally | None:
    """The tally of the paths before the chunk's first: none, that of the cube to extend, or the saved one."""
    if chunk.paths.start == 0:
        return None
    if base and chunk.paths.start == base.grid.spec.paths:
        return Tally.from_spread(*(array[:, *chunk.box][:, base.grid.kept[chunk.box]] for array in base.arrays))
    if not (saved := writer.read_partial(chunk.number)):
        raise BuildError("The store was changed during the build. Run the same command again.")
    return Tally(saved["count"], saved["mean"], saved["scatter"])


def _write(writer: Writer, chunk: _Chunk, tally: Tally | None) -> None:
    """Write a finished chunk: the tally at its kept nodes, and a count of 0 and NaN at the others."""
    grid = writer.layout.grid
    kept = grid.kept[chunk.box]
    count = np.zeros((len(grid.spec.n), *kept.shape), int)
    entries = len(grid.model.statistic.labels)
    mean = np.full((*count.shape, entries), np.nan)
    spread = np.full((*mean.shape, entries) if grid.model.statistic.keeps_covariance else mean.shape, np.nan)
    if tally is not None:
        count[:, kept] = tally.count
        mean[:, kept], spread[:, kept] = tally.mean_and_spread()
    writer.write_chunk(chunk.number, chunk.box, Arrays(count, mean, spread))
