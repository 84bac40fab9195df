"""One path of noise through ``WIDTH`` nodes at once, in float32."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gridii.model.base import Model
from gridii.model.decay import Decay, decay_series, lane_decay
from gridii.model.noise import BLOCK, Events, KickedEvents, Noise
from gridii.numerics.jit import jit
from gridii.numerics.lanes import WIDTH, empty_lanes, if_less, load, store

_SHORT_BURN_IN, _BURN_IN_WEIGHT = 3000, 2  # among shorter burn-ins, differences cost little beside the path itself
_TINY = 1e-3  # parameters below it count as alike


class Path(NamedTuple):
    origin: int  # the interval at time 0
    events: Events | KickedEvents


def draw_path(noise: Noise, seed: int, stream: tuple[int, ...], start: int, n: int) -> Path:
    """The noise for times ``start`` to n, in float32."""
    indices = range(start // BLOCK, math.ceil(n / BLOCK))
    blocks = [noise.block(seed, stream, index, np.float32 if index < 0 else np.float64) for index in indices]
    joined = type(blocks[0])._make(np.concatenate(parts, dtype=np.float32) for parts in zip(*blocks, strict=True))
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


def _tiles(nodes: np.ndarray, places: np.ndarray) -> list[np.ndarray]:
    """Halve the nodes along the row of ``places`` in which they differ most, until each part fills the lanes."""
    if len(nodes) <= WIDTH:
        return [nodes]
    own = places[:, nodes]
    ordered, half = nodes[own[own.std(axis=1).argmax()].argsort(kind="stable")], -(-len(nodes) // (2 * WIDTH)) * WIDTH
    return _tiles(ordered[:half], places) + _tiles(ordered[half:], places)


def make_groups(models: Model) -> list[Group]:
    """Group a row of stationary processes, given per interval.

    All lanes wait for the longest burn-in and for the slowest fit of a filter, so like processes go together.
    """
    setup, starts = models.setup(models.noise), -models.burn_in
    series = [decay_series(rate) for rate in setup.rates]
    sizes = np.abs([*np.broadcast_arrays(*models.values.values()), starts]) + _TINY
    sizes[-1] += _SHORT_BURN_IN
    groups = []
    for nodes in _tiles(
        np.arange(len(starts)), np.log(sizes) * np.r_[[1] * (len(sizes) - 1), _BURN_IN_WEIGHT][:, None]
    ):
        lanes = np.resize(nodes, WIDTH)  # spare lanes repeat nodes
        state, constants, waits = (_in_lanes(rows, lanes) for rows in (setup.state, setup.constants, [starts]))
        tables = _Lanes(state, constants, lane_decay([one[..., lanes] for one in series]), waits)
        groups.append(Group(nodes, type(models).step, tables, int(starts[nodes].min())))
    return groups
