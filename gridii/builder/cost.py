"""What a build would cost, from timing a few of its paths."""

import math
import time
from dataclasses import dataclass

import numpy as np

from gridii._files import PathLike
from gridii.builder.tasks import PATH_BATCH, Task, plan
from gridii.cube.grid import Grid

_SAMPLED_CHUNKS = 5


@dataclass(frozen=True)
class Cost:
    grid: Grid
    tasks: int
    core_seconds: float


def _seconds(task: Task) -> float:
    start = time.perf_counter()
    task.run()
    return time.perf_counter() - start


def measure_cost(spec: PathLike, extend: PathLike | None = None, chunk_nodes: int | None = None) -> Cost:
    layout, base = plan(spec, extend, chunk_nodes)
    grid = layout.grid
    paths = grid.spec.paths - (base.grid.spec.paths if base else 0)
    boxes = [box for box in grid.boxes(layout.chunk) if grid.kept[box].any()]
    batches = math.ceil(paths / PATH_BATCH)
    parts = np.array_split(np.arange(len(boxes)), min(len(boxes), _SAMPLED_CHUNKS))
    _seconds(Task.of(grid, boxes[0], range(1)))  # compiles the kernels
    total = 0.0
    for part in parts:  # a run of chunks is priced by its middle one, per node
        box = boxes[part[len(part) // 2]]
        setup = min(_seconds(Task.of(grid, box, range(0))) for _ in range(2))
        per_path = max(_seconds(Task.of(grid, box, range(3))) - setup, 0) / 3
        total += (
            (batches * setup + paths * per_path) * sum(grid.kept[boxes[i]].sum() for i in part) / grid.kept[box].sum()
        )
    return Cost(grid, len(boxes) * batches, float(total))
