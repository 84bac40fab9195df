"""The law of a standardised residual for each step, by its length or that of a closure, and the risk in its tail.

Over a short length most returns are next to 0 and a few hold a whole jump, so the tails are far heavier than over a
long one. The model says how the law changes with the length, from a simulation at each power of 2. The sample says what
the law is over all its lengths together: one rising map takes the model's mixture over those lengths to the sample's
smoothed residuals, and that map is applied at every length.

A sample has few residuals beyond its 1% quantile and none beyond its largest. So the outer tenths are fitted with
generalised Pareto tails (McNeil and Frey 2000).
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gridii._checks import probability
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.kernels import MODEL_STREAM
from gridii.cogarch.models.simulation import sample_path
from gridii.errors import ParameterError
from gridii.markets.clock.base import Steps
from gridii.markets.risk.calibration import Calibration, clipped_shocks, model_calibration, recursion_states

_RAREST = 0.0005  # 16 of a law's shocks lie beyond it


def checked_level(level: float) -> float:
    if not _RAREST <= probability("level", level) < 0.5:
        raise ParameterError(f"A risk level is a tail probability from {_RAREST} to below 0.5, not {level!r}.")
    return float(level)


def checked_levels(levels: Sequence[float]) -> list[float]:
    return list(dict.fromkeys(map(checked_level, np.atleast_1d(levels).tolist())))


def level_text(level: float) -> str:
    return f"{100 * level:g}%"


def risk_columns(levels: list[float]) -> list[str]:
    return ["variance", *(f"{name} {level_text(level)}" for level in levels for name in ("VaR", "ES"))]


class Law(NamedTuple):
    """A distribution that gives each of its values the same weight."""

    values: np.ndarray
    rising: bool = False  # whether the values are sorted

    def losses(self, levels: Sequence[float]) -> list[float]:
        """The value at risk and the expected shortfall at each level in turn, from one partition of the values."""
        counts = [max(len(self.values) - int(len(self.values) * (1 - level)), 1) for level in levels]
        most = max(counts, default=0)
        lowest = self.values if self.rising else np.sort(np.partition(self.values, most)[:most])
        return [-float(tail) for count in counts for tail in (lowest[count - 1], lowest[:count].sum() / count)]

    def cdf(self, x: Any) -> Any:
        """The share of the values below x, which may be an array if they are sorted."""
        return (self.values.searchsorted(x) if self.rising else np.count_nonzero(self.values < x)) / len(self.values)


SHOCKS = 2**15  # the rarest risk level has 16 of them beyond it
_TAIL = 0.1
_IN_TAIL = round(_TAIL * SHOCKS)
_BODY = (np.arange(_IN_TAIL, SHOCKS - _IN_TAIL) + 0.5) / SHOCKS  # the shares of the other shocks
_DEPTHS = -np.log((np.arange(_IN_TAIL)[::-1] + 0.5) / SHOCKS / _TAIL)  # −log of the share of a tail beyond each shock
# Between a normal tail and one that keeps a third moment. A sample of 500 gives the shape to about 0.15.
_LIGHTEST_SHAPE = -0.1
_HEAVIEST_SHAPE = 0.3
_NEXT_TO_EXPONENTIAL = 1e-6  # stands for a shape of 0, where the formula divides by it
_FEWEST_CLOSURES = 20  # that tell anything of their law
_PRIOR_CLOSURES = 500  # the weight of Student's law against them. So many give a 1% quantile to about 15%
# With n residuals of kurtosis 6, the log scale has the variance 5/4n. That moves a 1% quantile out by about 5/n.
_SCALE_ERROR = 5.0
_SHORTEST = -7  # the powers of 2 between which the law follows the length
_LONGEST = 5
_NEARLY_ALL = 0.95  # if so many lengths are 1, the sample alone gives the law there
_PATH_LENGTH = 2 * SHOCKS  # it gives the rate of breaches at 1% to about 3% of itself
# The ranks from either end at which the map is pinned.
_MAP_KNOTS = np.unique(np.geomspace(8, SHOCKS // 2, 60).astype(int))


def _around_zero(rising: np.ndarray) -> Law:
    """A law of shocks has the mean 0, so that no drift of the sample's enters the risk."""
    return Law(rising - rising.mean(), rising=True)


def even_shares(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def _pareto_tail(rising: np.ndarray, start: float) -> np.ndarray:
    """Fit the values above ``start``, and give the tail's quantiles.

    The fit is by the probability-weighted moments of Hosking and Wallis (1987), and keeps the mean excess.
    """
    excesses = rising[rising > start] - start
    if not len(excesses):
        return np.full(_IN_TAIL, start)
    mean = float(excesses.sum()) / len(excesses)
    share_beyond = 1 - (np.arange(len(excesses)) + 0.65) / len(excesses)
    shape = 2 - mean / (mean - 2 * (excesses @ share_beyond / len(excesses)))
    shape = min(max(shape, _LIGHTEST_SHAPE), _HEAVIEST_SHAPE) or _NEXT_TO_EXPONENTIAL
    return start + mean * (1 - shape) / shape * np.expm1(shape * _DEPTHS)


def smoothed(residuals: np.ndarray) -> np.ndarray:
    """``SHOCKS`` evenly spaced quantiles of the smooth law, in rising order."""
    rising = np.sort(residuals)
    body = np.interp(_BODY, even_shares(len(rising)), rising)
    return np.concatenate([-_pareto_tail(-rising[::-1], -body[0])[::-1], body, _pareto_tail(rising, body[-1])])


@cache
def _student_shocks() -> np.ndarray:
    """The even quantiles of Student's law with 4 degrees of freedom and the variance 1, which have a closed form."""
    shares = even_shares(SHOCKS)
    root = np.sqrt(4 * shares * (1 - shares))
    return np.sign(shares - 0.5) * np.sqrt(2 * np.cos(np.arccos(root) / 3) / root - 2)


def closure_shocks(residuals: np.ndarray) -> np.ndarray:
    """Do what ``smoothed`` does for the few residuals over closures.

    Their quantiles are averaged with those of a heavy-tailed law, and widened for the error in their scale.
    """
    count = len(residuals)
    shocks = _student_shocks()
    if count >= _FEWEST_CLOSURES:
        weight = count / (count + _PRIOR_CLOSURES)
        shocks = weight * smoothed(residuals) + (1 - weight) * shocks * np.sqrt(np.mean(residuals**2))
    return shocks * (1 + _SCALE_ERROR / (count + _FEWEST_CLOSURES))


@lru_cache(maxsize=32)
def _model_quantiles(model: Process, power: int) -> np.ndarray:
    """``SHOCKS`` even quantiles of the model's residuals over the length 2^power, with a mean square of 1."""
    returns, _ = sample_path(model.at_spacing(2.0**power), _PATH_LENGTH, 0, (MODEL_STREAM,))
    lengths = np.full(_PATH_LENGTH, 2.0**power)
    calibration = model_calibration(model)
    h = recursion_states(calibration.recursion, returns, None, calibration.typical, lengths)[:-1, 0]
    shocks = clipped_shocks(returns, h, lengths)
    quantiles = np.sort(np.r_[shocks, -shocks] if model.symmetric else shocks).reshape(SHOCKS, -1).mean(axis=1)
    return quantiles / (math.sqrt(quantiles @ quantiles / SHOCKS) or 1.0)


def _neighbours(lengths: np.ndarray) -> dict[int, np.ndarray]:
    """For each power of 2 that is needed, its weight in each length. They interpolate linearly in the logarithm."""
    places = np.log2(lengths).clip(_SHORTEST, _LONGEST)
    powers = range(math.floor(places.min()), math.ceil(places.max()) + 1)
    weights = {power: np.maximum(1 - np.abs(places - power), 0) for power in powers}
    return {power: own for power, own in weights.items() if own.any()}


def model_mixture(model: Process, lengths: np.ndarray) -> np.ndarray:
    """``SHOCKS`` even quantiles of the model's residuals over all these lengths together."""
    neighbours = _neighbours(lengths)
    values = np.concatenate([_model_quantiles(model, power) for power in neighbours])
    weights = np.repeat([own.mean() / SHOCKS for own in neighbours.values()], SHOCKS)
    order = values.argsort(kind="stable")
    return np.interp(even_shares(SHOCKS), weights[order].cumsum() - weights[order] / 2, values[order])


class StepLaws:
    """The laws of one calibrated filter, each of which is made when it is first needed."""

    def __init__(self, model: Process, calibration: Calibration) -> None:
        self._model, self._calibration = model, calibration
        self._at_powers: dict[int, Law] = {}

    @cached_property
    def _of_sample(self) -> Law:
        return _around_zero(smoothed(self._calibration.residuals[~self._calibration.closures]))

    @cached_property
    def _of_closures(self) -> Law:
        return _around_zero(closure_shocks(self._calibration.residuals[self._calibration.closures]))

    @cached_property
    def _map(self) -> tuple[np.ndarray, np.ndarray]:
        """Quantiles of the model's mixture, and the sample's at the same shares."""
        ranks = np.r_[_MAP_KNOTS, SHOCKS - 1 - _MAP_KNOTS[-2::-1]]
        return model_mixture(self._model, self._calibration.lengths)[ranks], self._of_sample.values[ranks]

    def _at_power(self, power: int) -> Law:
        """The law over the length 2^power."""
        lengths = self._calibration.lengths
        if power == 0 and np.count_nonzero(lengths == 1) > _NEARLY_ALL * len(lengths):
            return self._of_sample
        if power not in self._at_powers:
            of_model, of_sample = self._map
            quantiles = _model_quantiles(self._model, power)
            inside = np.clip(quantiles, of_model[0], of_model[-1])
            self._at_powers[power] = _around_zero(np.interp(inside, of_model, of_sample) + (quantiles - inside))
        return self._at_powers[power]

    def at(self, length: float, is_closure: bool) -> np.ndarray:
        """The rising shocks over one step."""
        if is_closure:
            return self._of_closures.values
        power, share = divmod(min(max(math.log2(length), _SHORTEST), _LONGEST), 1)
        shorter = self._at_power(int(power)).values
        return (1 - share) * shorter + share * self._at_power(int(power) + 1).values if share else shorter

    def over(self, steps: Steps) -> Iterator[tuple[Law, np.ndarray]]:
        """Yield laws, each with its weight in each step. A step's quantiles are the weighted average of theirs."""
        for power, weights in _neighbours(np.where(steps.closures, 1.0, steps.lengths)).items():
            yield self._at_power(power), weights * ~steps.closures
        if steps.closures.any():
            yield self._of_closures, steps.closures
