"""Testing what a lookup assumes of a statistic: that it tells the parameters apart, and is about normal."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from gridii._text import listed, place_text
from gridii.errors import SpecError
from gridii.numerics.points import even_points
from gridii.user_models.statistics import FunctionFault

if TYPE_CHECKING:
    from gridii.user_models.simulation import SimulatedModel

_POINTS = 12  # at which the law is looked at
_MARGIN = 0.1  # of each axis, at either end, which is left out
_VALID = 0.9  # the share of a point's paths that must be
# Further paths are simulated only while the distance from a normal law stays above each limit.
_NORMAL_STAGES = (40, 0.17), (100, 0.18), (300, 0.22)
_MOST_ABNORMAL = 2  # points

_STARTS = 2  # of walks, each of which must find a ridge
_WALK = 1 / 3  # of an axis
_STEP = 0.04  # of an axis, for a slope
_WALK_PATHS = 12, 12, 24, 48, 200  # for each step of Gauss and Newton's
_UNSEEN = 0.1  # in Q. Over the whole axis the mean would then move by one standard deviation

_UNIT_STEP = 0.3  # in standard deviations, above which it matters that a parameter is rounded


class _InvalidError(Exception):
    """A test needs a point that is outside the grid, or at which the model has no answer."""


class _Simulations:
    """The statistic of a model's first paths at any point. A path is simulated once."""

    def __init__(self, model: "SimulatedModel") -> None:
        self.model = model
        self.values = {axis.name: model.keys.axes[axis.name].points() for axis in model.axes}
        # As shares (point, axis) of the axes: all over the grid, away from its ends.
        self.points = _MARGIN + (1 - 2 * _MARGIN) * even_points(_POINTS, len(model.axes)).T
        self._known: dict[tuple, list[np.ndarray]] = {}

    def values_at(self, shares: np.ndarray) -> dict[str, float]:
        found = {}
        for axis, share in zip(self.model.axes, shares, strict=True):
            lowest, highest = axis.scale.forward(self.values[axis.name][[0, -1]])
            found[axis.name] = float(axis.scale.back(lowest + share * (highest - lowest)))
        return found

    def __call__(self, values: dict[str, float], n: int, paths: int) -> np.ndarray:
        """The entries (path, entry), with NaN for an invalid path."""
        rows = self._known.setdefault((*values.values(), n), [])
        for path in range(len(rows), paths):
            try:
                rows += list(self.model.paths_at(values, n, [path]))
            except FunctionFault:  # between the nodes a function need not work
                rows.append(np.full(len(self.model.statistic.labels), np.nan))
        is_valid = np.isfinite(rows[:paths]).all(axis=1, keepdims=True)
        if is_valid.mean() < _VALID:
            raise _InvalidError
        return np.where(is_valid, rows[:paths], np.nan)


def _valid(rows: np.ndarray) -> np.ndarray:
    return rows[~np.isnan(rows[:, 0])]


def distance_from_normal(values: np.ndarray) -> float:
    """Kolmogorov's distance from the normal law with the same mean and variance.

    The empirical law is taken in the middle of each of its steps, so that a count is not faulted for being discrete.
    """
    distinct, counts = np.unique(values, return_counts=True)
    middles = (counts.cumsum() - counts / 2) / len(values)
    return float(np.abs(middles - ndtr((distinct - values.mean()) / values.std())).max()) if len(distinct) > 1 else 0.0


def _abnormal_entry(simulations: _Simulations, values: dict[str, float], n: int) -> str | None:
    """Describe the entry that is farthest from normal at a point, if that is far."""
    for paths, limit in _NORMAL_STAGES:
        entries = _valid(simulations(values, n, paths)).T
        distances = list(map(distance_from_normal, entries))
        if max(distances) < limit:
            return None
    e = int(np.argmax(distances))
    quantiles = ", ".join(f"{x:.3g}" for x in np.quantile(entries[e], [0.02, 0.25, 0.5, 0.75, 0.98]))
    return f"at {place_text(values)}, the entry {simulations.model.statistic.labels[e]!r} has the quantiles {quantiles}"


def _abnormality(simulations: _Simulations) -> str | None:
    """Describe an entry that is far from normal, if several points have one at the shortest or the longest length."""
    lengths = simulations.model.keys.n
    for n in dict.fromkeys([lengths[0], lengths[-1]]):
        found: list[str] = []
        for values in map(simulations.values_at, simulations.points):
            with suppress(_InvalidError):
                found += filter(None, [_abnormal_entry(simulations, values, n)])
            if len(found) > _MOST_ABNORMAL:
                return (
                    f"is far from normal over much of the grid, so its estimates would be wrong. With n = {n:,} "
                    f"{found[0]} at 2, 25, 50, 75 and 98%. If it has a long tail, take its logarithm or a robust form. "
                    "If the paths fall into two groups, as when some die out, let the simulator draw again until a "
                    "path is of your sample's kind. If few samples move it, drop it"
                )
    return None


def _ridge_from(simulations: _Simulations, start: np.ndarray) -> list[str]:
    """The parameters that can move together from a point without moving the statistic's mean, if any can.

    The axis that leads the weakest direction is moved far, and the others follow so as to restore the mean. A level and
    a location restore the first and the last entry by themselves.
    """
    model = simulations.model
    n = model.keys.n[-1]
    used = model.shape_entries

    def rows(shares: np.ndarray, paths: int) -> np.ndarray:
        return simulations(simulations.values_at(shares), n, paths)

    first = _valid(rows(start, 4 * len(model.statistic.labels) + 20))
    whitening = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(first[:, used].T))))

    def slopes(shares: np.ndarray, axes: np.ndarray, paths: int) -> np.ndarray:
        centre = shares.clip(_STEP, 1 - _STEP)
        steps = _STEP * np.eye(len(shares))[axes]
        changes = [np.nanmean(rows(centre + step, paths) - rows(centre - step, paths), axis=0) for step in steps]
        return whitening @ np.reshape(changes, (len(axes), first.shape[1]))[:, used].T / (2 * _STEP)

    axes = np.arange(len(start))
    weakest = np.linalg.svd(slopes(start, axes, _WALK_PATHS[0]))[2][-1]
    leader = int(np.abs(weakest).argmax())
    followers = np.delete(axes, leader)
    point = (start + weakest / weakest[leader] * _WALK * np.sign(0.5 - start[leader] or 1)).clip(0, 1)
    for paths in _WALK_PATHS:
        changes = _valid(rows(point, paths) - rows(start, paths))
        gaps = changes[:, used] @ whitening.T
        gap = gaps.mean(axis=0)
        noise = gaps.var(axis=0, ddof=1) / len(gaps)
        jacobian = slopes(point, followers, min(paths, _WALK_PATHS[-2]))
        step = -np.linalg.lstsq(jacobian, gap)[0]
        left = np.sum((gap + jacobian @ step) ** 2)
        chance = noise.sum() + 4 * np.sqrt(2 * noise @ noise)
        if left > _UNSEEN + chance + (gap @ gap / 2 if paths < _WALK_PATHS[-1] else 0):
            return []
        if np.any(np.abs(point[followers] + step - 0.5) > 0.5 + _STEP) and np.any(point[followers] % 1 == 0):
            raise _InvalidError  # the ridge leaves the grid, if there is one
        point[followers] = (point[followers] + step).clip(0, 1)
    shifts = np.abs(changes.mean(axis=0)) > 2 * first.std(axis=0)
    moved = [name for name, by in zip(simulations.values, np.abs(point - start), strict=True) if by > _STEP]
    if model.level and shifts[0]:
        moved.append(model.level.name)
    if model.location and shifts[-1]:
        moved.append(model.location)
    return moved


def _lack_of_identification(simulations: _Simulations) -> str | None:
    """Name the parameters on a ridge, if each of the first walks from the middle outwards finds one."""
    ridges: list[list[str]] = []
    for start in sorted(simulations.points, key=lambda shares: np.abs(shares - 0.5).max()):
        if len(ridges) < _STARTS and all(ridges):
            with suppress(_InvalidError, np.linalg.LinAlgError):
                ridges.append(_ridge_from(simulations, start))
    if len(ridges) < _STARTS or not all(ridges):
        return None
    names = [own.name for own in simulations.model.parameters if any(own.name in ridge for ridge in ridges)]
    if names[1:]:
        remedy = "Put one of them in model.fixed, or add an entry that separates them"
        return f"does not tell {listed(names)} apart: they can move together over a third of an axis. {remedy}"
    cause = f"hardly changes with {names[0]}: over its whole axis the mean moves by about a standard deviation or less"
    return f"{cause}. Put it in model.fixed, widen its axis, or add an entry that sees it"


def _is_rounded(simulations: _Simulations, name: str) -> bool:
    """Whether the simulator takes a parameter for a whole number, and one unit of it matters."""
    values = simulations.values[name]
    middle = simulations.values_at(np.full(len(simulations.values), 0.5))
    whole = np.floor(middle[name])
    if whole < np.floor(values[0]) or whole + 1 > np.ceil(values[-1]) or np.ptp(values) < 2:
        return False

    def rows(offset: float, paths: int = 4) -> np.ndarray:
        return simulations(middle | {name: whole + offset}, simulations.model.keys.n[-1], paths)

    with suppress(_InvalidError):
        if np.array_equal(rows(0.05), rows(0.45)) and np.array_equal(rows(0.55), rows(0.95)):
            step = np.nanmean(rows(1, 40) - rows(0, 40), axis=0)
            return bool(np.any(np.abs(step) > _UNIT_STEP * np.nanstd(rows(0, 40), axis=0)))
    return False


def checked_assumptions(model: "SimulatedModel") -> tuple[str, ...]:
    """Refuse a model if a lookup would give wrong answers, or none of use. Give the parameters that it rounds."""
    simulations = _Simulations(model)
    rounded = {name: values for name, values in simulations.values.items() if _is_rounded(simulations, name)}
    for name, values in rounded.items():
        if not np.allclose(values, values.round(), rtol=1e-9):
            cause = f"The simulator {model.name} rounds {name} to a whole number, so the statistic moves in steps"
            raise SpecError(f"{cause}, which cannot be interpolated. Give that axis a list of whole values.")
    if fault := _lack_of_identification(simulations) or _abnormality(simulations):
        raise SpecError(f"The statistic {model.keys.statistic} {fault}.")
    return tuple(rounded)
