"""Paths on a sample's own times through a few nodes, for a local simulation. A thread holds one path at a time."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from gridii.cogarch.kernel.groups import NoisePath, make_groups
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.kernels import LOCAL_STREAM
from gridii.cogarch.models.noise import needed_rate, noise_of
from gridii.cogarch.models.timed_noise import timed_events, timeline
from gridii.cogarch.statistics.timed_scores import TimedScores
from gridii.numerics.lanes import NARROW, WIDTH, empty_lanes
from gridii.numerics.threads import map_in_threads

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
