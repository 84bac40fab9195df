"""What every estimator gives: the parameters, how sure they are, and the model check.

The uncertainty is weighted draws, or an asymptotic covariance. Both give ``covariance``, ``draws``, ``interval`` and
``times``.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from gridii._checks import FINITE, nearest
from gridii.engine.model import Parameter
from gridii.errors import GridiiWarning, ParameterError
from gridii.numerics.points import even_normals, weighted_quantiles
from gridii.numerics.scales import LOG, Scale

_NORMAL_DRAWS = 1024
_MOVES, _KEPT = 20, 0.6  # Metropolis's steps for each draw, and the share of its offset that a proposal keeps
LEAST_WEIGHT = 1e-9  # of a draw that is kept: none below it can move a quantile
Fixed = Mapping[str, float | str]  # a parameter → its value, or the parameter that it equals


@dataclass(frozen=True)
class Draws:
    """Weighted values of the parameters: (parameter, draw)."""

    values: np.ndarray
    weights: np.ndarray
    scales: tuple[Scale, ...]
    others: tuple["Draws", ...] = ()  # of further readings, which the intervals take in. One may have no weight

    @property
    def draws(self) -> "Draws":
        return self

    @cached_property
    def covariance(self) -> np.ndarray:
        """The parameters' covariance, by the delta method from that on their scales, such as the logarithm.

        A long right tail would upset the plain covariance of the draws.
        """
        scaled = np.zeros(self.values.shape)  # a fixed parameter may lie where its scale is infinite
        for k in (self.values != self.values[:, :1]).any(axis=1).nonzero()[0].tolist():
            scaled[k] = self.scales[k].forward(self.values[k])
        means = scaled @ self.weights
        slopes = np.array([scale.slope(mean) for scale, mean in zip(self.scales, means.tolist(), strict=True)])
        scaled -= means[:, None]
        return (scaled * self.weights) @ scaled.T * slopes * slopes[:, None]

    def kept(self) -> "Draws":
        """Without those that have next to no weight."""
        kept = np.flatnonzero(self.weights > LEAST_WEIGHT)
        return Draws(self.values.take(kept, 1), self.weights[kept] / self.weights[kept].sum(), self.scales)

    def times(self, factors: np.ndarray) -> "Draws":
        """The draws with each parameter multiplied by its factor."""
        others = tuple(other.times(factors) for other in self.others)
        return Draws(self.values * factors[:, None], self.weights, self.scales, others)

    def resampled(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """So many values (parameter, draw) of equal weight, in a random order. Each reading gets as many as these.

        The resampling is systematic, so their quantiles are those of the weighted values as nearly as may be.
        """
        readings = self, *self.others
        ends = np.concatenate([own.weights for own in readings]).cumsum()
        chosen = np.searchsorted(ends, (np.arange(count) + generator.random()) / count * ends[-1])
        return np.hstack([own.values for own in readings])[:, generator.permutation(chosen)]

    def interval(self, level: float) -> np.ndarray:
        """A row (lower, upper) of quantiles for each parameter, widened to take in each reading's."""
        ends = weighted_quantiles(self.values, self.weights, [0.5 - level / 2, 0.5 + level / 2])
        return hull([ends, *(other.interval(level) for other in self.others)]) if self.others else ends


def hull(intervals: list[np.ndarray]) -> np.ndarray:
    """The narrowest intervals that hold all the given ones. Each array has a row (lower, upper) for each quantity."""
    return np.column_stack([np.min(intervals, axis=(0, 2)), np.max(intervals, axis=(0, 2))])


@dataclass(frozen=True)
class Asymptotic:
    """An asymptotic covariance of positive parameters. Intervals are normal in the logarithms, and so positive."""

    centre: np.ndarray
    log_covariance: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        return self.log_covariance * np.outer(self.centre, self.centre)

    def times(self, factors: np.ndarray) -> "Asymptotic":
        return Asymptotic(self.centre * factors, self.log_covariance)

    @property
    def draws(self) -> Draws:
        """Evenly spread draws from the log-normal law, with equal weights."""
        variances, directions = np.linalg.eigh(self.log_covariance)
        logs = directions * np.sqrt(np.maximum(variances, 0)) @ even_normals(_NORMAL_DRAWS, len(self.centre))
        return Draws(self.centre[:, None] * np.exp(logs), np.full(_NORMAL_DRAWS, 1 / _NORMAL_DRAWS), (LOG,) * len(logs))

    def interval(self, level: float) -> np.ndarray:
        reach = scipy.special.ndtri(0.5 + level / 2) * np.sqrt(np.diag(self.log_covariance))
        return self.centre[:, None] * np.exp(np.outer(reach, [-1, 1]))


Uncertainty = Draws | Asymptotic | str  # the text says why there is none


def resolved(fixed: Fixed) -> dict[str, float | str]:
    """Follow each equality to its end, which is a number or a parameter that stays free."""

    def end(*chain: Any) -> float | str:
        if chain[-1] in chain[:-1]:
            raise ParameterError(f"{' = '.join(chain)} runs in a circle. State each equality once.")
        return end(*chain, fixed[chain[-1]]) if chain[-1] in fixed else chain[-1]

    return {name: end(name) for name in fixed}


def check_names(given: Iterable[Any], names: Sequence[str]) -> None:
    for name in given:
        if name not in names:
            raise ParameterError(f"{name!r} is no parameter that this fit estimates. {nearest(name, names)}")


def checked_values(values: Any, parameters: Sequence[Parameter]) -> dict[str, float | str]:
    """Check the values at which a user holds some of these parameters. One may be the name of another."""
    names = [parameter.name for parameter in parameters]
    if not hasattr(values, "items"):
        raise ParameterError(f"fixed takes a dict of values, such as {{{names[-1]!r}: 1}}, not {values!r}.")
    values = dict(values.items())
    check_names([*values, *(value for value in values.values() if isinstance(value, str))], names)
    return resolved({name: own if isinstance(own, str) else FINITE.checked(name, own) for name, own in values.items()})


class Comparison(NamedTuple):
    """Each entry of a sample's statistic, with its mean and its standard deviation at the estimate."""

    labels: tuple[str, ...]
    observed: np.ndarray
    fitted: np.ndarray
    std: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimate:
    """Estimated parameters with their uncertainty.

    ``point`` and ``uncertainty`` are in the estimator's own units. ``values``, ``covariance`` and ``interval`` are in
    the user's, which differ from those by the factors ``units``.
    """

    parameters: tuple[Parameter, ...]
    point: np.ndarray
    method: str
    n: int
    find_uncertainty: Callable[[], Uncertainty]  # called on demand, since it may cost more than the estimate
    warnings: tuple[GridiiWarning, ...] = ()
    p_value: float | None = None  # of the model check
    cube: str | None = None  # its location
    fingerprint: str | None = None  # of the cube
    compare: Callable[[], Comparison] | None = None  # if the estimator matches a statistic by its law
    test: Callable[[Fixed], Any] | None = None  # likewise, of values in the estimator's units
    fixed: tuple[str, ...] = ()  # the parameters that were held at given values
    equal: Mapping[str, str] = dataclasses.field(default_factory=dict)  # those of them that follow another → that one
    prior: tuple[str, ...] = ()  # the parameters that had a user's prior
    posterior: Any = None  # the lookup's, which knows the likelihood anywhere
    log_posterior: Callable[[np.ndarray], np.ndarray] | None = None  # of ``scaled`` points, if draws are to follow it

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def free(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.name not in self.fixed]

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """The free parameters on their scales, given a value or a row of them for each parameter."""
        rows = zip(self.parameters, values, strict=True)
        return np.array([own.scale.forward(row) for own, row in rows if own.name not in self.fixed])

    def unscaled(self, points: np.ndarray) -> np.ndarray:
        """Undo ``scaled``."""
        found = {own.name: own.scale.back(row) for own, row in zip(self.free, points, strict=True)}
        rows = zip(self.names, self.point, strict=True)
        return np.array([found.get(self.equal.get(name, name), np.full(points.shape[1:], own)) for name, own in rows])

    def mean_of(self, draws: Draws) -> np.ndarray:
        """The parameters at the draws' mean on their scales."""
        return self.unscaled(self.scaled(draws.values) @ draws.weights)

    @cached_property
    def units(self) -> np.ndarray:
        return np.ones(len(self.parameters))

    @property
    def values(self) -> np.ndarray:
        return self.point * self.units

    @property
    def warning_texts(self) -> list[str]:
        return [str(warning) for warning in self.warnings]

    def with_warnings(self, *warnings: GridiiWarning) -> Self:
        """Add those that it does not have yet, so that a loop of updates adds each once."""
        fresh = {str(warning): warning for warning in warnings if str(warning) not in self.warning_texts}.values()
        return dataclasses.replace(self, warnings=(*self.warnings, *fresh)) if fresh else self

    @cached_property
    def uncertainty(self) -> Uncertainty:
        try:
            return self.find_uncertainty()
        except np.linalg.LinAlgError:
            return "the sample does not identify all the parameters"

    @property
    def draws(self) -> Draws:
        """For an estimate that has intervals."""
        assert not isinstance(self.uncertainty, str)
        return self.uncertainty.draws

    def drawn(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """So many values (parameter, draw) in the user's units. Any ``log_posterior`` moves the repeats apart."""
        draws = self.draws
        values = draws.resampled(count, generator)
        if self.log_posterior:
            centre = (points := self.scaled(draws.values)) @ draws.weights[:, None]
            root = np.linalg.cholesky(np.atleast_2d(np.cov(points, aweights=draws.weights)))
            z, heights = np.linalg.solve(root, self.scaled(values) - centre), np.full(count, -np.inf)
            for move in range(_MOVES + 1):  # the proposal leaves the normal law of z as it is
                trial = _KEPT * z + (1 - _KEPT**2) ** 0.5 * generator.standard_normal(z.shape) if move else z
                found = self.log_posterior(centre + root @ trial) + np.sum(trial**2, axis=0) / 2
                is_taken = found + generator.standard_exponential(count) > heights
                z, heights = np.where(is_taken, trial, z), np.where(is_taken, found, heights)
            values = self.unscaled(centre + root @ z)
        return values * self.units[:, None]

    @property
    def no_intervals(self) -> str | None:
        """The reason why there are no intervals, as a clause, or None if there are some."""
        return self.uncertainty if isinstance(self.uncertainty, str) else None

    def covariance(self) -> np.ndarray:
        """The parameters' covariance, or NaN if there are no intervals."""
        if isinstance(self.uncertainty, str):
            return np.full((len(self.parameters), len(self.parameters)), np.nan)
        return self.uncertainty.covariance * np.outer(self.units, self.units)

    def std_err(self) -> np.ndarray:
        return np.sqrt(self.covariance().diagonal())

    def interval(self, level: float) -> np.ndarray:
        """A row (lower, upper) for each parameter, or NaN if there are no intervals."""
        if isinstance(self.uncertainty, str):
            return np.full((len(self.parameters), 2), np.nan)
        return self.uncertainty.interval(level) * self.units[:, None]


def in_own_units(fixed: Fixed, units: Mapping[str, float]) -> dict[str, float | str]:
    """The user's values over their ``Estimate.units``."""
    for name, value in fixed.items():
        if isinstance(value, str) and units[name] != units[value]:
            raise ParameterError(f"{name} and {value} are in different units of time. Leave out delta to equate them.")
    return {name: value if isinstance(value, str) else value / units[name] for name, value in fixed.items()}
