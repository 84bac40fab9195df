"""The simulation kernel: one path of noise through ``WIDTH`` nodes at once, in float32.

It tracks u = σ² − 1/η, the excess over the floor. u is never negative and decays by the factor exp(−ηg) over a gap g,
so nothing cancels however small η is.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridii.model.drivers import Driver
from gridii.model.exponent import log_growth
from gridii.model.noise import BLOCK, Noise, noise_of
from gridii.model.simulation import burn_in
from gridii.numerics.jit import inner, jit
from gridii.numerics.lanes import WIDTH, empty_lanes, fill, if_less, load, sqrt, store

_FLOOR, _PHI, _INITIAL, _START, _SERIES = range(5)  # rows of a group's table
_FEWEST_TERMS, _MOST_TERMS = 3, 14
_SERIES_ERROR = 5e-6


def decay_series(eta: np.ndarray) -> np.ndarray:
    """Coefficients (term, node) of a polynomial p with g·p(g) ≈ 1 − exp(−ηg) for 0 ≤ g ≤ 1.

    It interpolates at Chebyshev points, with as few terms as each node needs. The terms above those are zero, so a
    node's result is the same in any group.
    """
    series = np.zeros((_MOST_TERMS, len(eta)))
    pending = np.ones(len(eta), bool)
    for terms in range(_FEWEST_TERMS, _MOST_TERMS + 1):
        enough = 2 * (eta / 4) ** terms / math.factorial(terms + 1) < _SERIES_ERROR
        chosen = pending & (enough | (terms == _MOST_TERMS))
        if chosen.any():
            points = (1 + np.cos(np.pi * (np.arange(terms) + 0.5) / terms)) / 2
            for g, column in zip(points, np.linalg.inv(np.vander(points, increasing=True)).T, strict=True):
                series[:terms, chosen] -= column[:, None] * (np.expm1(-eta[chosen] * g) / g)
        pending &= ~chosen
    return series


@inner
def _decayed_share(table: np.ndarray, terms: int, low: tuple, gap: float) -> object:
    p = low[2]
    if terms > _FEWEST_TERMS:
        p = load(table, _SERIES + terms - 1)
        for k in range(terms - 2, 1, -1):
            p = p * gap + load(table, _SERIES + k)
    return ((p * gap + low[1]) * gap + low[0]) * gap


@jit
def _simulate(table: np.ndarray, terms: int, start: int, path: tuple, returns: np.ndarray) -> None:
    origin, gaps, jumps, ends, rests, normals = path
    floor, phi, u = load(table, _FLOOR), load(table, _PHI), load(table, _INITIAL)
    low = load(table, _SERIES), load(table, _SERIES + 1), load(table, _SERIES + 2)
    first = origin + start
    j = np.uint64(ends[first - 1] if first else 0)  # unsigned, so that numba adds no test for a negative index
    for i in range(first, origin):
        while j < np.uint64(ends[i]):
            u -= u * _decayed_share(table, terms, low, gaps[j])
            u += (u + floor) * (phi * (jumps[j] * jumps[j]))
            j += np.uint64(1)
        u -= u * _decayed_share(table, terms, low, rests[i])
        u = if_less(i - origin, load(table, _START), load(table, _INITIAL), u)  # a lane waits for its own start
    for i in range(origin, origin + len(returns)):
        total, decayed = fill(table, 0.0), fill(table, 1.0)
        while j < np.uint64(ends[i]):
            drop = u * _decayed_share(table, terms, low, gaps[j])
            u, decayed = u - drop, decayed + drop
            variance = u + floor
            total += sqrt(variance) * jumps[j]
            u += variance * (phi * (jumps[j] * jumps[j]))
            j += np.uint64(1)
        drop = u * _decayed_share(table, terms, low, rests[i])
        u -= drop
        store(returns, i - origin, total + sqrt((decayed + drop) * floor) * normals[i])  # η∫σ²dt = 1 + all that decayed


def draw_path(noise: Noise, seed: int, stream: tuple[int, ...], start: int, n: int) -> tuple:
    """The noise for times ``start`` to n: the row of time 0, then the fields of ``Events`` in float32."""
    blocks = [noise.block(seed, stream, index) for index in range(start // BLOCK, math.ceil(n / BLOCK))]
    gaps, jumps, _, rests, normals = (np.concatenate(parts, dtype=np.float32) for parts in zip(*blocks, strict=True))
    offsets = np.cumsum([0] + [len(block.gaps) for block in blocks[:-1]])
    ends = np.concatenate([block.ends + offset for block, offset in zip(blocks, offsets, strict=True)])
    return -(start // BLOCK) * BLOCK, gaps, jumps, ends, rests, normals


@dataclass(frozen=True)
class Group:
    """Up to ``WIDTH`` nodes that are simulated together."""

    nodes: np.ndarray  # their positions among the nodes given to ``make_groups``
    table: np.ndarray
    terms: int
    start: int  # minus the longest burn-in

    def simulate(self, path: tuple, returns: np.ndarray) -> None:
        """Fill ``returns`` (time, WIDTH) with the nodes' returns at β = 1 and spacing 1."""
        _simulate(self.table, self.terms, self.start, path, returns)


def make_groups(eta: np.ndarray, phi: np.ndarray, driver: Driver) -> list[Group]:
    """Group stationary nodes, given per interval, so that those with a like burn-in go together."""
    net_eta = noise_of(driver).net_eta(eta, phi)
    starts = -burn_in(eta, phi, driver)
    initial = np.maximum(1 / (eta - log_growth(phi, driver)) - 1 / net_eta, 0)
    columns = np.vstack([1 / net_eta, phi, initial, starts, decay_series(net_eta)])
    order = np.argsort(starts, kind="stable")
    groups = []
    for first in range(0, len(order), WIDTH):
        nodes = order[first : first + WIDTH]
        table = empty_lanes(len(columns))
        table[:] = columns[:, np.resize(nodes, WIDTH)]  # spare lanes repeat nodes
        terms = int(np.flatnonzero(table[_SERIES:].any(axis=1))[-1]) + 1
        groups.append(Group(nodes, table, terms, int(starts[nodes].min())))
    return groups
