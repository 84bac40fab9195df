"""Testing what a lookup assumes of a statistic: that it tells the parameters apart, and is about normal."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, takewhile

import numpy as np
from scipy.special import ndtr

from gridii._text import listed, place_text
from gridii.engine.cube.spec import Spec
from gridii.errors import SpecError
from gridii.numerics.points import even_points
from gridii.user_models.model import CUBE_STREAM, FunctionFault, UserModel, generator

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
    """The statistic of a model's paths at points that are given as shares of the axes."""

    def __init__(self, spec: Spec) -> None:
        assert isinstance(spec.model, UserModel)
        self.model = spec.model
        self.spec = spec
        self.names = [axis.name for axis in self.model.axes]
        self._known: dict[tuple, np.ndarray] = {}

    def values_at(self, shares: np.ndarray) -> dict[str, float]:
        found = {}
        for axis, values, share in zip(self.model.axes, self.spec.values, shares, strict=True):
            lowest, highest = axis.scale.forward(values[[0, -1]])
            found[axis.name] = float(axis.scale.back(lowest + share * (highest - lowest)))
        return found

    def __call__(self, values: dict[str, float], n: int, paths: int) -> np.ndarray:
        """The entries (path, entry) of the first paths, with NaN for an invalid one."""
        rows = []
        for path in range(paths):
            if (key := (*values.values(), n, path)) not in self._known:
                found: np.ndarray | float = np.nan
                with suppress(FunctionFault):  # between the nodes a function need not work
                    rng = generator(self.spec.seed, CUBE_STREAM, path)
                    found = self.model.path_entries(rng, n, values | self.model.standard, path)
                self._known[key] = np.broadcast_to(found, len(self.model.statistic.labels))
            rows.append(self._known[key])
        is_valid = np.asarray(np.isfinite(rows).all(axis=1))
        if is_valid.mean() < _VALID:
            raise _InvalidError
        return np.where(is_valid[:, None], rows, np.nan)

    def points(self) -> np.ndarray:
        """Points (point, axis) all over the grid, away from its ends."""
        return _MARGIN + (1 - 2 * _MARGIN) * even_points(_POINTS, len(self.names)).T


def _valid(rows: np.ndarray) -> np.ndarray:
    return rows[~np.isnan(rows[:, 0])]


def distance_from_normal(values: np.ndarray) -> float:
    """Kolmogorov's distance from the normal law with the same mean and variance.

    The empirical law is taken in the middle of each of its steps, so that a count is not faulted for being discrete.
    """
    distinct, counts = np.unique(values, return_counts=True)
    middles = (counts.cumsum() - counts / 2) / len(values)
    return float(np.abs(middles - ndtr((distinct - values.mean()) / values.std())).max()) if len(distinct) > 1 else 0.0


def _abnormal_entry(simulations: _Simulations, values: dict[str, float], n: int) -> int | None:
    distances = np.zeros(1)
    for paths, limit in _NORMAL_STAGES:
        distances = np.array(list(map(distance_from_normal, _valid(simulations(values, n, paths)).T)))
        if distances.max() < limit:
            return None
    return int(distances.argmax())


def _abnormality(simulations: _Simulations) -> str | None:
    """Describe an entry that is far from normal, if several points have one at the shortest or the longest length."""
    for n in dict.fromkeys([simulations.spec.n[0], simulations.spec.n[-1]]):
        found = []
        for values in map(simulations.values_at, simulations.points()):
            with suppress(_InvalidError):
                if (entry := _abnormal_entry(simulations, values, n)) is not None:
                    found.append((entry, values))
            if len(found) > _MOST_ABNORMAL:
                entry, values = found[0]
                quantiles = np.quantile(
                    _valid(simulations(values, n, _NORMAL_STAGES[-1][0]))[:, entry], [0.02, 0.25, 0.5, 0.75, 0.98]
                )
                return (
                    f"is far from normal over much of the grid, so its estimates would be wrong. With n = {n:,} at "
                    f"{place_text(values)}, the entry {simulations.model.statistic.labels[entry]!r} has the quantiles "
                    f"{', '.join(f'{x:.3g}' for x in quantiles)} at 2, 25, 50, 75 and 98%. If it has a long tail, take "
                    "its logarithm or a robust form. If the paths fall into two groups, as when some die out, let the "
                    "simulator draw again until a path is of your sample's kind. If few samples move it, drop it"
                )
    return None


def _ridge_from(simulations: _Simulations, start: np.ndarray) -> list[str]:
    """The parameters that can move together from a point without moving the statistic's mean, if any can.

    The axis that leads the weakest direction is moved far, and the others follow so as to restore the mean. A level and
    a location restore the first and the last entry by themselves.
    """
    model = simulations.model
    n = simulations.spec.n[-1]
    used = slice(bool(model.level), -1 if model.location else None)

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
    moved = [name for name, by in zip(simulations.names, np.abs(point - start), strict=True) if by > _STEP]
    if model.level and shifts[0]:
        moved.append(model.level.name)
    if model.location and shifts[-1]:
        moved.append(model.location)
    return moved


def _ridges(simulations: _Simulations) -> Iterator[list[str]]:
    for start in sorted(simulations.points(), key=lambda shares: np.abs(shares - 0.5).max()):
        with suppress(_InvalidError, np.linalg.LinAlgError):
            yield _ridge_from(simulations, start)


def _lack_of_identification(simulations: _Simulations) -> str | None:
    """Name the parameters on a ridge, if each of the first walks finds one."""
    found = list(takewhile(bool, islice(_ridges(simulations), _STARTS)))
    if len(found) < _STARTS:
        return None
    names = [
        parameter.name for parameter in simulations.model.parameters if any(parameter.name in own for own in found)
    ]
    if names[1:]:
        return (
            f"does not tell {listed(names)} apart: they can move together over a third of an axis, and its mean stays. "
            "Put one of them in model.fixed, or add an entry that separates them"
        )
    return (
        f"hardly changes with {names[0]}: over its whole axis the mean moves by about a standard deviation or less. "
        "Put it in model.fixed, widen its axis, or add an entry that sees it"
    )


def _is_rounded(simulations: _Simulations, k: int) -> bool:
    """Whether the simulator takes a parameter for a whole number, and one unit of it matters."""
    name = simulations.names[k]
    values = simulations.spec.values[k]
    middle = simulations.values_at(np.full(len(simulations.names), 0.5))
    whole = np.floor(middle[name])
    if whole < np.floor(values[0]) or whole + 1 > np.ceil(values[-1]) or np.ptp(values) < 2:
        return False

    def rows(offset: float, paths: int = 4) -> np.ndarray:
        return simulations(middle | {name: whole + offset}, simulations.spec.n[-1], paths)

    with suppress(_InvalidError):
        if np.array_equal(rows(0.05), rows(0.45)) and np.array_equal(rows(0.55), rows(0.95)):
            step = np.nanmean(rows(1, 40) - rows(0, 40), axis=0)
            return bool(np.any(np.abs(step) > _UNIT_STEP * np.nanstd(rows(0, 40), axis=0)))
    return False


def rounded_parameters(spec: Spec) -> tuple[str, ...]:
    simulations = _Simulations(spec)
    return tuple(name for k, name in enumerate(simulations.names) if _is_rounded(simulations, k))


def check_assumptions(spec: Spec) -> None:
    """Refuse a spec if a lookup in its cube would give wrong answers, or none of use."""
    simulations = _Simulations(spec)
    model = simulations.model
    for name, values in zip(simulations.names, spec.values, strict=True):
        if name in model.rounded and not np.allclose(values, values.round(), rtol=1e-9):
            raise SpecError(
                f"The simulator {model.name} rounds {name} to a whole number, so the statistic moves in steps, which "
                "cannot be interpolated. Give that axis a list of whole values."
            )
    assert model.simulator
    with np.errstate(all="ignore"), model.simulator.modules:
        if fault := _lack_of_identification(simulations) or _abnormality(simulations):
            raise SpecError(f"The statistic {model.statistic_name} {fault}.")
