"""Refusing a sample that lies beyond what the cube has simulated: in an entry, past the grid's ends, or in its length.

A real series that the model merely misses is many standard errors off too, if it is long. So an entry's distance is
measured in the deviations of a single observation, √n standard errors, which do not shrink with the length.
"""

import math

import numpy as np

from gridii._text import listed
from gridii.engine.cube.contents import Contents
from gridii.engine.lookup.descent import linearised
from gridii.engine.lookup.likelihood import Likelihood
from gridii.engine.lookup.posterior import Posterior
from gridii.engine.lookup.readings import Reading
from gridii.engine.lookup.rows import layers_at, layout_of, stored_rows
from gridii.errors import CubeError, DataError

_FAR = 3.0  # deviations of a single observation
_LEAST_FAR = 10.0  # standard errors
_PAST_THE_END = 25.0  # in Q, with no entry to spare. There is no model check then, and Q should be 0
_PAST_THE_END_OF_A_MISFIT = 100.0  # with entries to spare, where a part of any misfit points past an end by chance
_MOST_BIAS = 0.3  # in standard deviations, that the way between two lengths may add to a mean
_NO_FADING = -1e-6
_MOST_EXCESS = 1.1  # times the root of the number of entries, that the way past the longest may add to Q


def _reaches(cube: Contents) -> np.ndarray:
    """For each entry (4, entry): the lowest and the highest value that is not far, and those of the nodes' means."""
    _, means, covariances = (array[:, cube.usable].astype(float) for array in cube.arrays)
    factors = np.maximum(_FAR * np.sqrt(cube.grid.spec.n), _LEAST_FAR)
    reaches = np.sqrt(np.einsum("...ii->...i", covariances)) * factors[:, None, None]
    for axis in 1 + np.flatnonzero(np.greater(cube.grid.shape, 2)):  # between nodes a mean may turn, and overshoot
        bends = np.abs(np.diff(cube.arrays.mean, 2, axis))
        padding = [(1, 1) if other == axis else (0, 0) for other in range(bends.ndim)]
        reaches += np.nan_to_num(np.pad(bends, padding, "edge"))[:, cube.usable] / 4
    over = 0, 1  # the lengths and the nodes
    found = np.array([(means - reaches).min(over), (means + reaches).max(over), means.min(over), means.max(over)])
    if cube.grid.mirror is not None:  # the cube holds one sign of the odd entries
        found[0] = np.where(cube.grid.model.statistic.signs < 0, np.minimum(found[0], -found[1]), found[0])
    if cube.grid.model.level:
        found[:2, 0] = -np.inf, np.inf
    return found


def check_entries(cube: Contents, entries: np.ndarray) -> None:
    """Refuse the first entries of a statistic, if one lies far outside the range of all nodes."""
    lowest, highest, least, most = cube.derived("reaches", lambda: _reaches(cube))[:, : len(entries)]
    for e in np.flatnonzero((entries < lowest) | (entries > highest))[:1]:
        raise DataError(
            f"The sample lies far beyond anything in the cube {cube.location}: its entry "
            f"{cube.grid.model.statistic.labels[e]!r} is {entries[e]:.4g}, and the cube's means run from "
            f"{least[e]:.4g} to {most[e]:.4g}. It is most likely in other units, or of another quantity. Convert it, "
            "or build a cube whose grid reaches it."
        )


def check_answer(cube: Contents, posterior: Posterior, likelihood: Likelihood, reading: Reading) -> None:
    """Refuse a fit whose misfit is large, and mostly due to the grid's ends: one step past them would remove it."""
    limit = _PAST_THE_END_OF_A_MISFIT if likelihood.spare else _PAST_THE_END
    if posterior.model.ends_are_limits or reading.distance < limit:
        return
    residuals, slopes = linearised(likelihood, reading.point)
    left = residuals - slopes @ np.linalg.lstsq(slopes, residuals)[0]
    removable = reading.distance - (left @ left if likelihood.spare else 0.0)
    if removable < max(limit, reading.distance / 2):
        return
    labels, observed, fitted, std = posterior.comparison(posterior.closest())
    e = int(np.abs((observed - fitted) / std)[: len(likelihood.observed)].argmax())
    ends = [
        f"{axis.name} {'below' if x <= lowest else 'above'} {axis.scale.back(x):g}"
        for axis, x, lowest, highest in zip(posterior.model.axes, reading.point, *likelihood.box, strict=True)
        if lowest < highest and not lowest < x < highest
    ]
    wider = f"Or the truth has {listed(ends)}: build a cube that reaches it." if ends else "Or it needs another model."
    raise DataError(
        f"The sample lies {math.sqrt(reading.distance):,.0f} standard errors beyond anything in the cube "
        f"{cube.location}: its entry {labels[e]!r} is {observed[e]:.4g}, and the nearest model gives {fitted[e]:.4g} "
        f"± {std[e]:.2g}. It may be in other units: if so, convert it. {wider}"
    )


def _misses_between(cube: Contents, n: int, node: tuple[int, ...]) -> np.ndarray:
    """How far each entry's mean may be off between two lengths, in its standard deviations.

    With u = log n, a sum goes as e^u and an average's bias as e^(−u). A line from u₁ to u₂ misses either by about its
    change times (u − u₁)(u₂ − u)/(2(u₂ − u₁)).
    """
    lengths = cube.grid.spec.n
    late = int(np.searchsorted(lengths, n))
    _, means, covariances = (array[:, *np.array(node)][late - 1 : late + 1] for array in cube.arrays)
    first, last, own = np.log([lengths[late - 1], lengths[late], n])
    share = (own - first) / (last - first)
    deviations = np.sqrt(covariances[0].diagonal() ** (1 - share) * covariances[1].diagonal() ** share)
    return np.abs(means[1] - means[0]) / deviations * share * (last - own) / 2


def _excess_beyond(cube: Contents, n: int, node: tuple[int, ...]) -> np.ndarray:
    """What each entry would add to Q past the longest length, if it did not settle as the lookup takes it to.

    The lookup goes on in 1/n, which suits an average. The means and the log variances of a sum, a minimum or a maximum
    keep their pace in u = log n. So the pace between the last two lengths is carried on, and it fades as e^(ρu) only if
    a third length shows that. ρ = −1 is the lookup's own way.
    """
    lengths = cube.grid.spec.n
    layout = layout_of(cube.grid)
    count = len(layout.means)
    columns = np.r_[layout.means, layout.precisions]
    rows = np.array([stored_rows(cube, i)[node] for i in range(len(lengths))[-3:]], float)
    u = np.log(lengths[-3:])
    *earlier, pace = np.diff(rows[:, columns], axis=0) / np.diff(u)[:, None]
    rho = np.full(len(columns), _NO_FADING)
    if earlier:
        with np.errstate(all="ignore"):
            rho = np.clip(np.nan_to_num(np.log(pace / earlier[0]) * 2 / (u[2] - u[0]), nan=-1), -1, _NO_FADING)
    paced = rows[-1]
    paced[columns] += pace * (u[-1] - u[-2]) * np.expm1(rho * (math.log(n) - u[-1])) / -np.expm1(rho * (u[-2] - u[-1]))
    taken = layers_at(cube, n)[0][n][node]
    whitening, of_paced = layout.whitening(np.column_stack([taken, paced]), count)
    biases = whitening @ (paced - taken)[layout.means] * math.sqrt(n)
    return np.maximum(biases**2 + np.sum((whitening @ np.linalg.inv(of_paced)) ** 2, axis=1) - 1, 0)


def check_length_at(cube: Contents, n: int, node: tuple[int, ...]) -> None:
    """Refuse a length that the cube lacks, unless its own show that the law at a node can be carried there."""
    model = cube.grid.model
    lengths = cube.grid.spec.n
    if model.is_stationary or n in lengths:
        return
    if n < lengths[-1]:
        misses = _misses_between(cube, n, node)
        is_carried = misses.max() < _MOST_BIAS
    else:
        misses = _excess_beyond(cube, n, node)
        is_carried = misses.sum() < _MOST_EXCESS * math.sqrt(len(misses))
    if not is_carried:
        raise CubeError(
            f"The cube {cube.location} has no length n = {n:,}, and cannot stand in for it: near this sample's answer, "
            f"the law of the entry {model.statistic.labels[misses.argmax()]!r} still changes with the length. Build a "
            "cube with this n, or with averages in place of sums and extremes."
        )
