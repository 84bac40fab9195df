"""One path of noise through ``WIDTH`` nodes at once, in float32."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gridii.model.base import Model
from gridii.model.decay import Decay, decay_series, lane_decay
from gridii.model.noise import BLOCK, Events, Noise, noise_of
from gridii.numerics.jit import jit
from gridii.numerics.lanes import WIDTH, empty_lanes, if_less, load, store


class Path(NamedTuple):
    origin: int  # the interval at time 0
    events: Events


def draw_path(noise: Noise, seed: int, stream: tuple[int, ...], start: int, n: int) -> Path:
    """The noise for times ``start`` to n, in float32."""
    blocks = [noise.block(seed, stream, index) for index in range(start // BLOCK, math.ceil(n / BLOCK))]
    joined = Events._make(np.concatenate(parts, dtype=np.float32) for parts in zip(*blocks, strict=True))
    offsets = np.cumsum([0] + [len(block.gaps) for block in blocks[:-1]])
    ends = np.concatenate([block.ends + offset for block, offset in zip(blocks, offsets, strict=True)])
    return Path(-(start // BLOCK) * BLOCK, joined._replace(ends=ends))


class _Lanes(NamedTuple):
    initial: np.ndarray
    constants: np.ndarray
    decay: Decay
    starts: np.ndarray  # one row: minus each lane's burn-in


@cache
def _kernel(step: Any) -> Any:
    @jit
    def simulate(lanes: _Lanes, start: int, path: Path, returns: np.ndarray) -> None:
        (initial, constants, decay, starts), (origin, events) = lanes, path
        state = empty_lanes(len(initial))
        for row in range(len(state)):
            store(state, row, load(initial, row))
        for t in range(start, 0):  # the compiler drops all that only the unused return needs
            step(state, constants, decay, events, origin + t)
            for row in range(len(state)):  # a lane waits for its own start
                store(state, row, if_less(t, load(starts, 0), load(initial, row), load(state, row)))
        for t in range(len(returns)):
            store(returns, t, step(state, constants, decay, events, origin + t))

    return simulate


@dataclass(frozen=True)
class Group:
    """Up to ``WIDTH`` nodes that are simulated together."""

    nodes: np.ndarray  # their positions among the nodes given to ``make_groups``
    step: Any
    lanes: _Lanes
    start: int  # minus the longest burn-in

    def simulate(self, path: Path, returns: np.ndarray) -> None:
        """Fill ``returns`` (time, WIDTH) with the nodes' returns at β = 1 and spacing 1."""
        _kernel(self.step)(self.lanes, self.start, path, returns)


def _in_lanes(rows: Any, lanes: np.ndarray) -> np.ndarray:
    table = empty_lanes(len(rows))
    table[:] = [row[lanes] for row in rows]
    return table


def make_groups(models: Model) -> list[Group]:
    """Group a row of stationary processes, given per interval, so that those with a like burn-in go together."""
    setup, starts = models.setup(noise_of(models.driver)), -models.burn_in
    series = np.array([decay_series(rate) for rate in setup.rates])
    order = np.argsort(starts, kind="stable")
    groups = []
    for first in range(0, len(order), WIDTH):
        nodes = order[first : first + WIDTH]
        lanes = np.resize(nodes, WIDTH)  # spare lanes repeat nodes
        state, constants, waits = (_in_lanes(rows, lanes) for rows in (setup.state, setup.constants, [starts]))
        tables = _Lanes(state, constants, lane_decay(series[..., lanes]), waits)
        groups.append(Group(nodes, type(models).step, tables, int(starts[nodes].min())))
    return groups
