"""The statistics of some paths at some nodes of a cube. One path is in memory at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridii.cogarch.kernel.groups import draw_path, make_groups
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.kernels import CUBE_STREAM
from gridii.cogarch.statistics.statistic import LaneStatistic
from gridii.numerics.jit import jit_in_place
from gridii.numerics.lanes import empty_lanes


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
