"""What a build would cost, from timing a few of its paths."""

import math
import time
from dataclasses import dataclass

import numpy as np

from gridii.engine.builder.tasks import PATH_BATCH, Task, plan
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import Box, Grid
from gridii.engine.cube.spec import Spec

_SAMPLED_CHUNKS = 5
_TIMED_PATHS = 3


@dataclass(frozen=True)
class Cost:
    """The size of a build: its tasks, and the time that one core of this machine would take for them all."""

    grid: Grid
    tasks: int
    core_seconds: float


def _seconds(task: Task) -> float:
    start = time.perf_counter()
    task.run()
    return time.perf_counter() - start


def _chunk_seconds(grid: Grid, box: Box, paths: int) -> float:
    """The time of one chunk: batches · (the set-up of a task) + paths · (one path)."""
    setup = min(_seconds(Task.of(grid, box, range(0))) for _ in range(2))
    per_path = max(_seconds(Task.of(grid, box, range(_TIMED_PATHS))) - setup, 0) / _TIMED_PATHS
    return math.ceil(paths / PATH_BATCH) * setup + paths * per_path


def measure_cost(spec: Spec, base: Contents | None = None, chunk_nodes: int | None = None) -> Cost:
    """Estimate a build's cost. The chunks are split into a few runs, each priced per node by its middle chunk."""
    layout = plan(spec, base, chunk_nodes)
    grid = layout.grid
    paths = grid.spec.paths - (base.grid.spec.paths if base else 0)
    boxes = [box for box in grid.boxes(layout.chunk) if grid.kept[box].any()]
    nodes = np.array([grid.kept[box].sum() for box in boxes])
    _seconds(Task.of(grid, boxes[0], range(1)))  # compiles the kernels
    total = 0.0
    for run in np.array_split(np.arange(len(boxes)), min(len(boxes), _SAMPLED_CHUNKS)):
        middle = run[len(run) // 2]
        total += _chunk_seconds(grid, boxes[middle], paths) * nodes[run].sum() / nodes[middle]
    return Cost(grid, tasks=len(boxes) * math.ceil(paths / PATH_BATCH), core_seconds=float(total))
