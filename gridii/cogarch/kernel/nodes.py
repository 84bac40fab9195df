"""One task of a build: the statistic's moments over some paths at some nodes. One path is in memory at a time."""

from collections.abc import Sequence

import numpy as np

from gridii.cogarch.kernel.groups import draw_path, make_groups
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.kernels import CUBE_STREAM
from gridii.cogarch.statistics.statistic import Statistic
from gridii.engine.builder.tally import Tally
from gridii.numerics.jit import jit
from gridii.numerics.lanes import WIDTH, empty_lanes


@jit
def _add_path(values: np.ndarray, count: np.ndarray, mean: np.ndarray, scatter: np.ndarray) -> None:
    """Add one path's statistics (n, entry, lane) to the running moments, by Welford's update.

    ``scatter`` is (n, entry, entry, lane), or (n, entry, 1, lane) for the diagonal alone. A lane with an entry that is
    not finite is left as it was.
    """
    entries, lanes = values.shape[1:]
    gap = np.empty((entries, lanes))
    poison = np.empty(lanes)
    share = np.empty(lanes)
    for i in range(len(values)):
        poison[:] = 0
        for e in range(entries):
            for k in range(lanes):
                poison[k] += values[i, e, k] * 0  # NaN unless the value is finite
        for k in range(lanes):
            count[i, k] += poison[k] == 0
            share[k] = 1 / max(count[i, k], 1)
        for e in range(entries):
            for k in range(lanes):
                gap[e, k] = values[i, e, k] - mean[i, e, k] if poison[k] == 0 else 0.0
                mean[i, e, k] += gap[e, k] * share[k]
        for e in range(entries):
            for f in range(scatter.shape[2]):
                other = e if scatter.shape[2] == 1 else f
                for k in range(lanes):
                    scatter[i, e, f, k] += gap[e, k] * gap[other, k] * (1 - share[k])


def simulate_nodes(
    statistic: Statistic, lengths: Sequence[int], nodes: Process, seed: int, paths: range, delta: float = 1.0
) -> Tally:
    """Simulate some paths at a row of stationary processes, and tally the statistic at each sample length.

    The tally is at β = 1 and spacing ``delta``. ``lengths`` ascend, and each shorter sample is the start of the
    longest. A node's result does not depend on the other nodes given.
    """
    nodes = nodes.at_spacing(delta)
    noise = nodes.noise
    groups = make_groups(nodes, noise, nodes.burn_in)
    ns = np.array(lengths)
    entries = len(statistic.labels)
    keeps_covariance = statistic.keeps_covariance
    count = np.zeros((len(groups), len(ns), WIDTH), np.int64)
    mean = np.zeros((len(groups), len(ns), entries, WIDTH))
    scatter = np.zeros((len(groups), len(ns), entries, entries if keeps_covariance else 1, WIDTH))
    returns = empty_lanes(ns[-1])
    start = min(group.start for group in groups)
    with np.errstate(all="ignore"):  # a path that overflows is counted as invalid
        for k in paths:
            path = draw_path(noise, seed, (CUBE_STREAM, k), start, ns[-1])
            for g, group in enumerate(groups):
                group.simulate(path, returns)
                if delta != 1:
                    returns *= np.float32(delta)  # β = 1 at spacing Δ is β = Δ² at spacing 1
                values = statistic.of_lanes(returns, ns, len(group.nodes))
                _add_path(values, count[g], mean[g], scatter[g])
    slot_of_node = np.argsort(np.concatenate([group.nodes for group in groups]))
    group_of_node, lane_of_node = np.divmod(slot_of_node, WIDTH)

    def by_node(array: np.ndarray) -> np.ndarray:
        """Turn (group, n, ..., lane) into (n, node, ...)."""
        return np.moveaxis(array, (1, -1), (0, 2))[:, group_of_node, lane_of_node]

    if not keeps_covariance:
        scatter = scatter[:, :, :, 0]
    return Tally(by_node(count), by_node(mean), by_node(scatter))
