"""The lane kernel: shared paths of noise through a group of ``WIDTH`` nodes at once, in float32.

``simulate_nodes`` serves a cube, and ``simulate_at_times`` a local simulation. A thread holds one path at a time.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gridii.cogarch.models.base import Process
from gridii.cogarch.models.kernels import CUBE_STREAM, LOCAL_STREAM, Decay, decay_series, lane_decay
from gridii.cogarch.models.noise import BLOCK, Noise, needed_rate, noise_of, timed_events, timeline
from gridii.cogarch.statistics import LaneStatistic
from gridii.cogarch.statistics.timed_fit import TimedScores
from gridii.numerics.jit import jit_in_place
from gridii.numerics.lanes import NARROW, WIDTH, empty_lanes, if_less, load, store
from gridii.numerics.threads import map_in_threads

_SHORT_BURN_IN = 3000  # among shorter burn-ins, differences cost little beside the path itself
_BURN_IN_WEIGHT = 2  # against a parameter's, in deciding which nodes are alike
_TINY = 1e-3  # parameters below it count as alike

# Of a local simulation:
_SEED = 1
_LONGEST_BURN_IN = 2  # times the sample's own duration, unless that is short
_SHORT = 2500
_MOST_JUMPS = 6.0  # in an interval at the lower quartile of the lengths


def draw_path(noise: Noise, seed: int, stream: tuple[int, ...], start: int, n: int) -> Any:
    """Draw the float32 events from before the time ``start``, which is negative, up to n."""
    indices = range(start // BLOCK, math.ceil(n / BLOCK))
    blocks = [noise.block(seed, stream, index, np.float32 if index < 0 else np.float64) for index in indices]
    offsets = np.cumsum([0] + [len(block.gaps) for block in blocks[:-1]])
    ends = np.concatenate([block.ends + offset for block, offset in zip(blocks, offsets, strict=True)])
    events = blocks[0]._make(np.concatenate(parts, dtype=np.float32) for parts in zip(*blocks, strict=True))
    return events._replace(ends=ends[: n - indices.start * BLOCK])


@cache
def _group_kernel(step: Any) -> Any:
    """Compile a loop that runs a model's ``step`` through the burn-in and then fills ``returns``, in all lanes."""

    @jit_in_place
    def simulate(lanes: tuple, start: int, events: Any, state: np.ndarray, returns: np.ndarray) -> None:
        initial, constants, decay = lanes
        origin = len(events.ends) - len(returns)
        rows = len(initial) - 1
        starts = load(initial, rows)
        for row in range(rows):
            store(state, row, load(initial, row))
        for t in range(start, 0):  # the compiler drops all that only the unused return needs
            step(state, constants, decay, events, origin + t)
            for row in range(rows):  # a lane waits for its own start
                store(state, row, if_less(t, starts, load(initial, row), load(state, row)))
        for t in range(len(returns)):
            store(returns, t, step(state, constants, decay, events, origin + t))

    return simulate


class LaneGroup(NamedTuple):
    """Up to ``WIDTH`` nodes that are simulated together, with their ``Setup`` in float32 arrays (row, lane).

    Each needs two rows or more: a narrow view of a single row is contiguous, so ``load`` would take it for a wide one.
    """

    nodes: np.ndarray  # their positions among the nodes given to ``make_groups``
    step: Any
    start: int  # minus the longest burn-in
    initial: np.ndarray  # the state's rows, and then one more: minus each lane's burn-in
    constants: np.ndarray
    decay: Decay

    def simulate(self, events: Any, returns: np.ndarray) -> None:
        """Fill ``returns`` (time, lane) with the nodes' returns at β = 1 over the last intervals of a path.

        It has ``WIDTH`` lanes, or is a view of the first ``NARROW`` if the nodes fit there. Threads may share a group.
        """
        used = np.s_[:, : returns.shape[1]]
        lanes = self.initial[used], self.constants[used], Decay(self.decay.rows[used], self.decay.terms)
        _group_kernel(self.step)(lanes, self.start, events, empty_lanes(len(self.initial))[used], returns)


def _lane_table(rows: Any, lanes: np.ndarray) -> np.ndarray:
    """Lay out rows over all nodes as an array (row, WIDTH), whose lanes hold the nodes numbered in ``lanes``."""
    table = empty_lanes(len(rows))
    table[:] = [row[lanes] for row in rows]
    return table


def _tiles(nodes: np.ndarray, places: np.ndarray) -> list[np.ndarray]:
    """Halve the nodes along the row of ``places`` in which they differ most, until each part fits the lanes."""
    if len(nodes) <= WIDTH:
        return [nodes]
    own = places[:, nodes]
    widest = own.std(axis=1).argmax()
    ordered = nodes[own[widest].argsort(kind="stable")]
    half = math.ceil(len(nodes) / (2 * WIDTH)) * WIDTH  # whole groups, so that only the last has spare lanes
    return _tiles(ordered[:half], places) + _tiles(ordered[half:], places)


def make_groups(models: Process, noise: Noise, burn_ins: np.ndarray) -> list[LaneGroup]:
    """Group a row of stationary processes, given per interval, that will run on this noise after their burn-ins.

    All lanes wait for the longest burn-in and for the slowest fit of a filter, so like processes go together: those
    that lie close in the logarithms of their parameters and burn-ins.
    """
    setup = models.setup(noise)
    series = [decay_series(rate) for rate in setup.rates]
    parameters = np.abs(np.broadcast_arrays(*models.values.values())) + _TINY
    places = np.vstack([np.log(parameters), np.log(burn_ins + _SHORT_BURN_IN) * _BURN_IN_WEIGHT])
    groups = []
    for nodes in _tiles(np.arange(len(burn_ins)), places):
        lanes = np.resize(nodes, WIDTH)  # spare lanes repeat nodes
        tables = _lane_table([*setup.state, -burn_ins], lanes), _lane_table(setup.constants, lanes)
        decay = lane_decay([coefficients[..., lanes] for coefficients in series])
        groups.append(LaneGroup(nodes, type(models).step, -int(burn_ins[nodes].max()), *tables, decay))
    return groups


@jit_in_place
def _put_lanes(values: np.ndarray, nodes: np.ndarray, out: np.ndarray) -> None:
    """Copy the first lanes of ``values`` (length, entry, lane) to their ``nodes`` in ``out`` (length, entry, node)."""
    for i in range(len(values)):
        for entry in range(values.shape[1]):
            for lane in range(len(nodes)):
                out[i, entry, np.uint64(nodes[lane])] = values[i, entry, lane]


def simulate_nodes(
    statistic: LaneStatistic, lengths: Sequence[int], nodes: Process, seed: int, paths: range, delta: float = 1.0
) -> Iterator[np.ndarray]:
    """Yield each path's statistic (length, entry, node) at a row of stationary processes, in one array that is reused.

    It is at β = 1 and spacing ``delta``. ``lengths`` ascend, and each shorter sample is the start of the longest. A
    node's result does not depend on the other nodes given.
    """
    nodes = nodes.at_spacing(delta)
    burn_ins = nodes.burn_in
    groups = make_groups(nodes, nodes.noise, burn_ins)
    returns = empty_lanes(lengths[-1])
    found = np.empty((len(lengths), len(statistic.labels), len(burn_ins)))
    for k in paths:
        events = draw_path(nodes.noise, seed, (CUBE_STREAM, k), -int(burn_ins.max()), len(returns))
        for group in groups:
            group.simulate(events, returns)
            if delta != 1:
                returns *= np.float32(delta)  # β = 1 at spacing Δ is β = Δ² at spacing 1
            _put_lanes(statistic.of_lanes(returns, np.array(lengths), len(group.nodes)), group.nodes, found)
        yield found


def _stepped(value: float, steps: int) -> float:
    """Round up, to one of so many steps in each doubling. Any change in a rate or a burn-in draws all noise anew."""
    return 2 ** (math.ceil(steps * math.log2(value)) / steps)


def simulate_at_times(statistic: TimedScores, batches: list[Process], paths: int, on_path: Callable) -> np.ndarray:
    """Give the statistic at β = 1 as (entry, path, node), for the first ``paths``, and call ``on_path`` after each.

    The batches are rows of equally many stationary processes. Each has one driver, and the drivers differ in their
    shape alone. All nodes share each path's noise, which has as many jumps as the lightest driver needs, but only a few
    in a short interval. The others become Brownian noise, which takes under 0.01 from that return's kurtosis.
    """
    lengths = statistic.lengths
    kicks = max(batch.kicks for batch in batches)
    most = _MOST_JUMPS / min(float(np.quantile(lengths, 0.25)), 1)
    rate = min(_stepped(max(needed_rate(batch.driver) for batch in batches), 3), most)
    noises = [noise_of(batch.driver, kicks, rate) for batch in batches]
    burn_ins = np.minimum([batch.burn_in for batch in batches], _LONGEST_BURN_IN * max(int(lengths.sum()), _SHORT))
    groups = list(map(make_groups, batches, noises, burn_ins))
    line = timeline(lengths, int(_stepped(burn_ins.max(), 1)), kicks)
    sums = np.empty((statistic.sum_rows, paths, *burn_ins.shape))

    def simulate(path: int) -> None:
        returns = empty_lanes(len(lengths))[:, : NARROW if burn_ins.shape[1] <= NARROW else WIDTH]
        for batch, events in enumerate(timed_events(noises, _SEED, (LOCAL_STREAM, path), line, np.float32)):
            for group in groups[batch]:
                group.simulate(events, returns)
                sums[:, path, batch, group.nodes] = statistic.sums(returns)[:, : len(group.nodes)]

    with closing(map_in_threads(simulate, range(paths))) as done:
        for _ in done:
            on_path()
    return statistic.entries(sums.reshape(len(sums), paths, -1))
