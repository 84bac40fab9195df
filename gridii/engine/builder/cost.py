"""Simulating a few nodes outside a build: to time them, or to compare them with a cube's."""

import itertools
import math
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gridii._files import PathLike
from gridii._text import place_text
from gridii.engine.builder.pipeline import provenance_of
from gridii.engine.builder.tasks import ENGINE, PATH_BATCH, ScatterTask, Task, check_buildable
from gridii.engine.cube.cube import Contents
from gridii.engine.cube.grid import Arrays, Grid, grid_of
from gridii.engine.cube.spec import Spec, SpecReader
from gridii.engine.model import Nodes
from gridii.engine.storage.layout import Layout
from gridii.engine.storage.writer import existing, progress_in, target_of
from gridii.errors import CubeError

_SAMPLED_CHUNKS = 5
_TIMED_PATHS = 3
_MOST_TIMED = 256  # of a cube with ranges
_COUNTED_AT_ONCE = 1000  # chunks, of which a large grid has millions
_FAR_MORE = 8  # times the cost of a usual node


class Cost(NamedTuple):
    """The size of a build: its tasks, and the time that one core of this machine would take for them all."""

    tasks: int
    core_seconds: float
    costly_nodes: Nodes
    cost_factors: np.ndarray  # of each of those, over a usual node


def _seconds(task: Task | ScatterTask) -> float:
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
    if grid.spec.has_ranges:
        tasks, count = int(np.count_nonzero(done == 0)), 1
        while _seconds(ScatterTask(grid.spec, range(count))) < 1 and count < _MOST_TIMED:  # the first may compile
            count *= 4
        seconds = _seconds(ScatterTask(grid.spec, range(count := max(count, 4)))) / count
        return Cost(tasks, seconds * min(tasks * layout.chunk[0], grid.spec.paths), {}, np.empty(0))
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


def left_to_build(layout: Layout, base: Contents | None, store: PathLike | None, read_spec: SpecReader) -> tuple:
    """The layout that a build into a store would take, and the paths that each of its chunks has already."""
    found = None if store is None else existing(target_of(store), layout, provenance_of(base), read_spec)
    layout = Layout(layout.grid, found.layout.chunk) if found else layout
    done: Any = base.grid.spec.paths if base else 0
    if layout.grid.spec.has_ranges:
        done = (np.arange(layout.chunk_count) < done // layout.chunk[0]).astype(int)
    if found and store:
        done = layout.grid.paths if found.complete else np.maximum(done, progress_in(target_of(store), layout))
    return layout, np.broadcast_to(done, layout.chunk_count)


# In standard deviations of one path. Other CPUs round otherwise, and an iterated fit may then stop a step apart.
TOLERANCE = 2e-3
_ROUNDING = 1e-3  # of a mean, added to its deviation: float32 cannot hold a mean with next to no spread more closely
_SPREAD_ALLOWANCE = 10  # one path that stops a step apart moves a covariance more than it moves a mean
# At a few nodes, rounding sends some paths' fits to another optimum. The means then differ as if those paths had been
# drawn anew, and so by no more than a few Monte Carlo errors.
_STRAY_SHARE = 1 / 3  # of the nodes compared
_STRAY_ERRORS = 6.0


def _holds_variances(arrays: Arrays) -> bool:
    return arrays.spread.ndim == arrays.mean.ndim


def _deviation(arrays: Arrays) -> np.ndarray:
    """The standard deviation of each entry of the statistic across paths."""
    return np.sqrt(arrays.spread if _holds_variances(arrays) else np.einsum("...ii->...i", arrays.spread))


def _largest_gap(stored: np.ndarray, fresh: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Each node's largest |stored − fresh| / unit. A NaN is equal to a NaN, and infinitely far from a number."""
    gap = np.nan_to_num(np.abs(stored - fresh) / unit, nan=np.inf)
    gap = np.where(np.isnan(stored) & np.isnan(fresh), 0, gap)
    return gap.max(axis=(0, *range(2, gap.ndim)))


def gaps(stored: Iterable[np.ndarray], fresh: Iterable[np.ndarray]) -> np.ndarray:
    """Each node's largest gap between two simulations, in standard deviations of one path.

    Each simulation is a count, a mean and a spread, all (n, node, ...). Where the counts differ the gap is infinite.
    """
    stored, fresh = Arrays(*stored), Arrays(*fresh)
    deviation = _deviation(fresh)
    spread_unit = fresh.spread if _holds_variances(fresh) else deviation[..., None] * deviation[..., None, :]
    of_means = _largest_gap(stored.mean, fresh.mean, deviation + _ROUNDING * np.abs(fresh.mean))
    of_spreads = _largest_gap(stored.spread, fresh.spread, _SPREAD_ALLOWANCE * spread_unit)
    return np.where((stored.paths == fresh.paths).all(axis=0), np.maximum(of_means, of_spreads), np.inf)


def _are_strays(node_gaps: np.ndarray, stored: Arrays, fresh: Arrays, paths: int) -> bool:
    """Whether the nodes beyond the tolerance are few, and their means within a few Monte Carlo errors, σ / √paths."""
    if np.isinf(node_gaps).any() or (node_gaps > TOLERANCE).sum() > math.ceil(_STRAY_SHARE * len(node_gaps)):
        return False
    unit = np.maximum(_deviation(stored), _deviation(fresh)) + _ROUNDING * np.abs(fresh.mean)
    return bool(_largest_gap(stored.mean, fresh.mean, unit).max() < _STRAY_ERRORS / math.sqrt(paths))


def _random_nodes(grid: Grid, count: int, generator: np.random.Generator) -> np.ndarray:
    """The indices (node, axis) of up to ``count`` kept nodes that share their noise."""
    kept = np.argwhere(grid.kept)
    for k, axis in enumerate(grid.axes):
        if axis.own_noise:
            kept = kept[kept[:, k] == generator.choice(np.unique(kept[:, k]))]
    return generator.permutation(kept)[:count]


def _not_its_spec(cube: Contents, finding: str) -> CubeError:
    return CubeError(f"The cube {cube.location} does not hold what its spec gives: {finding}. Build it again.")


def _recheck_paths(cube: Contents, spec: Spec, chosen: np.ndarray) -> np.ndarray:
    """Each path's largest gap, in its entries' standard deviations over the ranges. A few may be a search's strays."""
    singles = [range(number, number + 1) for number in chosen.tolist()]
    stored = np.vstack([cube.paths(own).entries for own in singles])
    fresh = np.vstack([ScatterTask(spec, own).run().entries for own in singles])
    unit = np.nanstd(cube.paths(range(min(spec.paths, 10_000))).entries, axis=0) + _ROUNDING * np.abs(fresh) + 1e-30
    path_gaps = _largest_gap(stored[None], fresh[None], unit)
    if (differing := np.count_nonzero(path_gaps > TOLERANCE)) > _STRAY_SHARE * len(chosen):
        raise _not_its_spec(cube, f"{differing} of {len(chosen)} paths simulated again differ")
    return path_gaps


def recheck(cube: Contents, nodes: int, generator: Any = None, spec: Spec | None = None) -> np.ndarray:
    """Simulate some nodes again and return their ``gaps``, or raise an error if rounding cannot explain those.

    The nodes are drawn anew each time, so none can be prepared for. ``spec`` is the cube's with a model that can
    simulate, if its own cannot.
    """
    grid = grid_of(spec) if spec else cube.grid
    if cube.attributes.get("engine") != ENGINE:
        raise CubeError(f"{cube.location} was built by a gridii that gives other numbers. Verify it with that version.")
    check_buildable(grid)
    generator = generator or np.random.default_rng()
    if grid.spec.has_ranges:
        return _recheck_paths(cube, grid.spec, generator.choice(*grid.shape, min(nodes, *grid.shape), replace=False))
    chosen = _random_nodes(grid, nodes, generator)
    tally = Task.at(grid, chosen, range(grid.spec.paths)).run()
    fresh = Arrays(tally.count, *tally.mean_and_spread())
    stored = Arrays(*(array[:, *chosen.T] for array in cube.arrays))
    node_gaps = gaps(stored, fresh)
    worst = int(np.argmax(node_gaps))
    may_stray = grid.model.statistic.is_iterated
    if node_gaps[worst] > TOLERANCE and not (may_stray and _are_strays(node_gaps, stored, fresh, grid.spec.paths)):
        place = place_text({name: values[*chosen[worst]] for name, values in grid.parameters.items()})
        finding = f"{int((node_gaps > TOLERANCE).sum())} of {len(chosen)} nodes simulated again differ"
        raise _not_its_spec(cube, f"{finding}, the one at {place} by {node_gaps[worst]:.2g} standard deviations")
    return node_gaps
