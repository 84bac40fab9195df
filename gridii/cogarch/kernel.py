"""Simulating one path of noise through a group of ``WIDTH`` nodes at once, in float32."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gridii.cogarch.models.base import Process
from gridii.cogarch.models.kernels import CUBE_STREAM, LOCAL_STREAM, Decay, decay_series, lane_decay
from gridii.cogarch.models.noise import (
    BLOCK,
    Events,
    KickedEvents,
    Noise,
    needed_rate,
    noise_of,
    timed_events,
    timeline,
)
from gridii.cogarch.statistics.filtered import LaneStatistic
from gridii.cogarch.statistics.timed_fit import TimedScores
from gridii.numerics.jit import jit_in_place
from gridii.numerics.lanes import NARROW, WIDTH, empty_lanes, if_less, load, store
from gridii.numerics.threads import map_in_threads

_SHORT_BURN_IN = 3000  # among shorter burn-ins, differences cost little beside the path itself
_BURN_IN_WEIGHT = 2  # against a parameter's, in deciding which nodes are alike
_TINY = 1e-3  # parameters below it count as alike


class NoisePath(NamedTuple):
    """The events of one whole path, burn-in included, which all nodes share."""

    origin: int  # the interval at time 0
    events: Events | KickedEvents


def _in_float32(events: Any) -> Any:
    """Round a block's events to float32, but for their ``ends``, which are indices."""
    return events._make(field.astype(np.float32) for field in events)._replace(ends=events.ends)


def draw_path(noise: Noise, seed: int, stream: tuple[int, ...], start: int, n: int) -> NoisePath:
    """Draw the noise for the times from ``start``, which is negative, to n, in float32."""
    indices = range(start // BLOCK, math.ceil(n / BLOCK))
    blocks = [
        _in_float32(noise.block(seed, stream, index, np.float32 if index < 0 else np.float64)) for index in indices
    ]
    fields = map(np.concatenate, zip(*blocks, strict=True))
    offsets = np.cumsum([0] + [len(block.gaps) for block in blocks[:-1]])
    ends = np.concatenate([block.ends + offset for block, offset in zip(blocks, offsets, strict=True)])
    events = type(blocks[0])._make(fields)._replace(ends=ends)
    return NoisePath(origin=-indices.start * BLOCK, events=events)


class _GroupSetup(NamedTuple):
    """A model's ``Setup`` for one group, in float32 arrays (row, lane).

    Each needs two rows or more: a narrow view of a single row is contiguous, so ``load`` would take it for a wide one.
    """

    initial: np.ndarray  # the state's rows, and then one more: minus each lane's burn-in
    constants: np.ndarray
    decay: Decay

    def first(self, width: int) -> "_GroupSetup":
        """Views of the first lanes."""
        decay = Decay(self.decay.rows[:, :width], self.decay.terms)
        return _GroupSetup(self.initial[:, :width], self.constants[:, :width], decay)


@cache
def _group_kernel(step: Any) -> Any:
    """Compile a loop that runs a model's ``step`` through the burn-in and then fills ``returns``, in all lanes."""

    @jit_in_place
    def simulate(lanes: _GroupSetup, start: int, path: NoisePath, state: np.ndarray, returns: np.ndarray) -> None:
        initial, constants, decay = lanes
        origin, events = path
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


@dataclass(frozen=True)
class Group:
    """Up to ``WIDTH`` nodes that are simulated together."""

    nodes: np.ndarray  # their positions among the nodes given to ``make_groups``
    step: Any
    lanes: _GroupSetup
    start: int  # minus the longest burn-in

    def simulate(self, path: NoisePath, returns: np.ndarray) -> None:
        """Fill ``returns`` (time, lane) with the nodes' returns at β = 1 and spacing 1.

        It has ``WIDTH`` lanes, or is a view of the first ``NARROW`` if the nodes fit there. Threads may share a group.
        """
        width = returns.shape[1]
        state = empty_lanes(len(self.lanes.initial))[:, :width]
        _group_kernel(self.step)(self.lanes.first(width), self.start, path, state, returns)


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


def _places(models: Process, burn_ins: np.ndarray) -> np.ndarray:
    """Give coordinates (coordinate, node) in which like processes lie close: logs of parameters and burn-ins."""
    parameters = np.abs(np.broadcast_arrays(*models.values.values())) + _TINY
    waits = burn_ins + _TINY + _SHORT_BURN_IN
    return np.vstack([np.log(parameters), np.log(waits) * _BURN_IN_WEIGHT])


def make_groups(models: Process, noise: Noise, burn_ins: np.ndarray) -> list[Group]:
    """Group a row of stationary processes, given per interval, that will run on this noise after their burn-ins.

    All lanes wait for the longest burn-in and for the slowest fit of a filter, so like processes go together.
    """
    setup = models.setup(noise)
    starts = -burn_ins
    series = [decay_series(rate) for rate in setup.rates]
    groups = []
    for nodes in _tiles(np.arange(len(starts)), _places(models, burn_ins)):
        lanes = np.resize(nodes, WIDTH)  # spare lanes repeat nodes
        group_setup = _GroupSetup(
            initial=_lane_table([*setup.state, starts], lanes),
            constants=_lane_table(setup.constants, lanes),
            decay=lane_decay([coefficients[..., lanes] for coefficients in series]),
        )
        groups.append(Group(nodes, type(models).step, group_setup, int(starts[nodes].min())))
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
    noise = nodes.noise
    burn_ins = nodes.burn_in
    groups = make_groups(nodes, noise, burn_ins)
    ns = np.array(lengths)
    returns = empty_lanes(ns[-1])
    found = np.empty((len(ns), len(statistic.labels), len(burn_ins)))
    start = min(group.start for group in groups)
    for k in paths:
        path = draw_path(noise, seed, (CUBE_STREAM, k), start, ns[-1])
        for group in groups:
            group.simulate(path, returns)
            if delta != 1:
                returns *= np.float32(delta)  # β = 1 at spacing Δ is β = Δ² at spacing 1
            _put_lanes(statistic.of_lanes(returns, ns, len(group.nodes)), group.nodes, found)
        yield found


_SEED = 1
_LONGEST_BURN_IN = 2  # times the sample's own duration, unless that is short
_SHORT = 2500
_MOST_JUMPS = 6.0  # in an interval at the lower quartile of the lengths


def _rate(batches: list[Process], lengths: np.ndarray) -> float:
    """The jumps to draw per unit of time: as many as the lightest driver needs, but only a few in a short interval.

    The others become Brownian noise, which takes under 0.01 from the kurtosis of a return over that interval.
    """
    needed = max(needed_rate(batch.driver) for batch in batches)
    return min(needed, _MOST_JUMPS / min(float(np.quantile(lengths, 0.25)), 1))


def simulate_at_times(
    statistic: TimedScores, lengths: np.ndarray, batches: list[Process], paths: int, on_path: Callable[[], object]
) -> np.ndarray:
    """Give the statistic at β = 1 as (entry, path, node), for the first ``paths``, and call ``on_path`` after each.

    Each batch is a row of stationary processes with one driver, and the drivers differ in their shape alone. All nodes
    share each path's noise.
    """
    kicks = max(batch.kicks for batch in batches)
    rate = _rate(batches, lengths)
    noises = [noise_of(batch.driver, kicks, rate) for batch in batches]
    longest = _LONGEST_BURN_IN * max(int(lengths.sum()), _SHORT)
    groups = [
        make_groups(batch, noise, np.minimum(batch.burn_in, longest))
        for batch, noise in zip(batches, noises, strict=True)
    ]
    line = timeline(lengths, -min(group.start for own in groups for group in own), kicks)
    is_narrow = all(len(group.nodes) <= NARROW for own in groups for group in own)  # as with AVX-512

    def sums_of_path(path: int) -> list[np.ndarray]:
        returns = empty_lanes(len(lengths))[:, : NARROW if is_narrow else WIDTH]
        all_events = timed_events(noises, _SEED, (LOCAL_STREAM, path), line, np.float32)
        sums = []
        for own, events in zip(groups, all_events, strict=True):
            for group in own:
                group.simulate(NoisePath(line.burn_in, events), returns)
                sums.append(statistic.sums_of_lanes(returns)[:, : len(group.nodes)])
        return sums

    found = []
    with closing(map_in_threads(sums_of_path, range(paths))) as by_path:
        for sums in by_path:
            found += sums
            on_path()
    counts = [sum(len(group.nodes) for group in own) for own in groups]
    offsets = np.cumsum([0, *counts[:-1]])
    order = np.concatenate([group.nodes + offset for own, offset in zip(groups, offsets, strict=True) for group in own])
    entries = statistic.entries(np.hstack(found))
    return entries.reshape(len(entries), -1, len(order))[..., order.argsort()]
