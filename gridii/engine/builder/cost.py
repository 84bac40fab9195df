"""What a build would cost, from timing a few of its paths."""

import itertools
import math
import time
from typing import Any, NamedTuple

import numpy as np

from gridii._files import PathLike
from gridii.engine.builder.pipeline import provenance_of
from gridii.engine.builder.tasks import PATH_BATCH, Task
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import Grid
from gridii.engine.cube.spec import SpecReader
from gridii.engine.model import Nodes
from gridii.engine.storage.layout import Layout
from gridii.engine.storage.targets import target_of
from gridii.engine.storage.writer import existing, progress_in

_SAMPLED_CHUNKS = 5
_TIMED_PATHS = 3
_COUNTED_AT_ONCE = 1000  # chunks, of which a large grid has millions
_FAR_MORE = 8  # times the cost of a usual node


class Cost(NamedTuple):
    """The size of a build: its tasks, and the time that one core of this machine would take for them all."""

    tasks: int
    core_seconds: float
    costly_nodes: Nodes
    cost_factors: np.ndarray  # of each of those, over a usual node


def _seconds(task: Task) -> float:
    start = time.perf_counter()
    task.run()
    return time.perf_counter() - start


def _costly_nodes(grid: Grid) -> tuple[Nodes, np.ndarray]:
    """Among the kept nodes nearest the grid's corners, those that cost far more than a usual one, and how much."""
    places = [[0.5] * len(grid.shape), *itertools.product((0, 1), repeat=len(grid.shape))]
    chosen = np.array(list(dict.fromkeys(map(grid.nearest_kept, places))))

    def one_path(node: np.ndarray) -> float:
        setup, with_path = (min(_seconds(Task.at(grid, node[None], range(k))) for _ in range(2)) for k in (0, 1))
        return max(with_path - setup, with_path / 10)

    seconds = np.array(list(map(one_path, chosen)))
    factors = seconds / min(seconds[0], np.median(seconds))
    costly = np.argsort(-factors)[: np.count_nonzero(factors > _FAR_MORE)]
    return grid.nodes(chosen[costly]), factors[costly]


def measure_cost(layout: Layout, done: np.ndarray) -> Cost:
    """Estimate the cost of a build whose chunks have so many paths ``done``.

    The unfinished chunks are split into a few runs, and each is priced per node and path by its middle chunk.
    That chunk takes batches · (the set-up of a task) + paths · (one path).
    """
    grid, numbers = layout.grid, range(len(done))
    groups = (numbers[first : first + _COUNTED_AT_ONCE] for first in numbers[::_COUNTED_AT_ONCE])
    nodes = np.concatenate(list(grid.kept_counts(layout.chunk, groups)))
    paths = np.where(nodes, grid.spec.paths - done, 0)
    if not len(left := np.flatnonzero(paths > 0)):
        return Cost(0, 0.0, {}, np.empty(0))
    _seconds(Task.of(grid, grid.box(layout.chunk, left[0]), range(1)))  # compiles the kernels
    total = 0.0
    for run in np.array_split(left, min(len(left), _SAMPLED_CHUNKS)):
        middle = run[len(run) // 2]
        box = grid.box(layout.chunk, middle)
        setup = min(_seconds(Task.of(grid, box, range(0))) for _ in range(2))
        per_path = max(_seconds(Task.of(grid, box, range(_TIMED_PATHS))) - setup, 0) / _TIMED_PATHS
        seconds = math.ceil(paths[middle] / PATH_BATCH) * setup + paths[middle] * per_path
        total += seconds * (nodes[run] @ paths[run]) / (nodes[middle] * paths[middle])
    return Cost(int(np.ceil(paths / PATH_BATCH).sum()), float(total), *_costly_nodes(grid))


def left_to_build(
    layout: Layout, base: Contents | None, store: PathLike | None, read_spec: SpecReader
) -> tuple[Layout, np.ndarray]:
    """The layout that a build into a store would take, and the paths that each of its chunks has already."""
    found = None if store is None else existing(target_of(store), layout, provenance_of(base), read_spec)
    done: Any = base.grid.spec.paths if base else 0
    if found and store:
        layout = Layout(layout.grid, found.layout.chunk)
        done = layout.grid.spec.paths if found.complete else np.maximum(done, progress_in(target_of(store), layout))
    return layout, np.broadcast_to(done, layout.chunk_count)
