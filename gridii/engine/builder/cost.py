"""What a build would cost, from timing a few of its paths."""

import itertools
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridii._files import PathLike
from gridii.engine.builder.pipeline import provenance_of
from gridii.engine.builder.tasks import PATH_BATCH, Task
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import Box, Grid
from gridii.engine.cube.spec import SpecReader
from gridii.engine.model import Nodes
from gridii.engine.storage.layout import Layout
from gridii.engine.storage.manifest import count_chunks
from gridii.engine.storage.targets import target_of
from gridii.engine.storage.writer import existing, progress_in

_SAMPLED_CHUNKS = 5
_TIMED_PATHS = 3
_FAR_MORE = 8  # times the cost of a usual node


@dataclass(frozen=True)
class Cost:
    """The size of a build: its tasks, and the time that one core of this machine would take for them all."""

    tasks: int
    core_seconds: float
    costly_nodes: Nodes
    cost_factors: np.ndarray  # of each of those, over a usual node


def _seconds(task: Task) -> float:
    start = time.perf_counter()
    task.run()
    return time.perf_counter() - start


def _chunk_seconds(grid: Grid, box: Box, paths: int) -> float:
    """The time of one chunk: batches · (the set-up of a task) + paths · (one path)."""
    setup = min(_seconds(Task.of(grid, box, range(0))) for _ in range(2))
    per_path = max(_seconds(Task.of(grid, box, range(_TIMED_PATHS))) - setup, 0) / _TIMED_PATHS
    return math.ceil(paths / PATH_BATCH) * setup + paths * per_path


def _costly_nodes(grid: Grid) -> tuple[Nodes, np.ndarray]:
    """Among the kept nodes nearest the grid's corners, those that cost far more than a usual one, and how much."""
    kept = np.argwhere(grid.kept)
    shares = kept / np.maximum(np.subtract(grid.shape, 1), 1)
    places = [[0.5] * len(grid.shape), *itertools.product((0, 1), repeat=len(grid.shape))]
    chosen = kept[list(dict.fromkeys(np.abs(shares - place).sum(axis=1).argmin() for place in places))]

    def one_path(node: np.ndarray) -> float:
        setup, with_path = (min(_seconds(Task.at(grid, node[None], range(k))) for _ in range(2)) for k in (0, 1))
        return max(with_path - setup, with_path / 10)

    seconds = np.array(list(map(one_path, chosen)))
    factors = seconds / min(seconds[0], np.median(seconds))
    costly = np.argsort(-factors)[: np.count_nonzero(factors > _FAR_MORE)]
    return grid.nodes(chosen[costly]), factors[costly]


def measure_cost(layout: Layout, done: Sequence[int]) -> Cost:
    """Estimate the cost of a build whose chunks have so many paths ``done``.

    The chunks that are left are split into a few runs, each priced per node and path by its middle chunk.
    """
    grid = layout.grid
    chunks = zip(grid.boxes(layout.chunk), done, strict=True)
    left = [(box, grid.spec.paths - own) for box, own in chunks if own < grid.spec.paths and grid.kept[box].any()]
    if not left:
        return Cost(0, 0.0, {}, np.empty(0))
    work = np.array([grid.kept[box].sum() * paths for box, paths in left])
    _seconds(Task.of(grid, left[0][0], range(1)))  # compiles the kernels
    total = 0.0
    for run in np.array_split(np.arange(len(left)), min(len(left), _SAMPLED_CHUNKS)):
        middle = run[len(run) // 2]
        total += _chunk_seconds(grid, *left[middle]) * work[run].sum() / work[middle]
    return Cost(sum(math.ceil(paths / PATH_BATCH) for _, paths in left), float(total), *_costly_nodes(grid))


def left_to_build(
    layout: Layout, base: Contents | None, store: PathLike | None, read_spec: SpecReader
) -> tuple[Layout, list[int]]:
    """The layout that a build into a store would take, and the paths that each of its chunks has already."""
    found = None if store is None else existing(target_of(store), layout, provenance_of(base), read_spec)
    if found:
        layout = Layout(layout.grid, found.layout.chunk)
    done = [base.grid.spec.paths if base else 0] * count_chunks(layout.grid, layout.chunk)
    if found and found.complete:
        return layout, [layout.grid.spec.paths] * len(done)
    return layout, np.maximum(done, progress_in(target_of(store), layout)).tolist() if found and store else done
