"""The statistics for a user's model.

Each gives a sample's features: the log of its size, its centre, and entries that depend on neither. The engine solves
for a scale from the first, and for a location from the second. A spec's ``model.scale`` is the engine's ``Level``, and
has nothing to do with an axis's scale.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridii.engine.model import Statistic
from gridii.errors import GridiiError

SHARES = np.array([0.02, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.98])
_LOWER, _MEDIAN, _UPPER = 2, 4, 6  # the quartiles among them
_GAPS = [0, 1, 2, 3, 5, 6, 7]  # by their lower ends. The four between the quartiles sum to 1, so one is left out

Features = tuple[float, float, Any]  # the log of a size or of a variance, the centre, and a sequence of the others


class FunctionFault(GridiiError):
    """A user's function raised an error, or gave something wrong. Whoever catches it adds the place and the remedy."""


@contextmanager
def reported_as(kind: type[GridiiError], ending: str) -> Iterator[None]:
    """Turn a ``FunctionFault`` into an error of this kind, whose text goes on with an ending."""
    try:
        yield
    except FunctionFault as fault:
        raise kind(f"{fault}{ending}") from fault.__cause__


class FeatureStatistic(Statistic):
    """A sample's features in the order that the engine takes: the size first, then the ``names``, and the centre last.

    If the model is ``scaled`` the centre is in units of the size, so that the scale moves the first entry alone.
    """

    size_name = "log size"
    centre_name = "centre"
    power = 1.0  # of the scale, in the size
    sees_size = True  # whether the size is an entry even if the model declares no scale
    sees_centre = False  # likewise, with no location
    may_degenerate = True
    failure = "The statistic of this sample is not finite. Check the data for ties and constant stretches."

    def __init__(self, names: Iterable[str], scaled: bool, located: bool) -> None:
        self.names = tuple(names)
        self.scaled = scaled
        self.located = located
        self._kept = slice(0 if scaled or self.sees_size else 1, None if located or self.sees_centre else -1)

    @abstractmethod
    def features(self, sample: np.ndarray) -> Features:
        """Describe a finite sample, which may be overwritten."""

    @cached_property
    def labels(self) -> tuple[str, ...]:
        centre_name = f"relative {self.centre_name}" if self.scaled else self.centre_name
        return (self.size_name, *self.names, centre_name)[self._kept]

    def of_sample(self, sample: np.ndarray) -> np.ndarray:
        log_size, centre, others = self.features(sample)
        entries = np.empty(len(others) + 2)
        entries[0] = log_size
        entries[1:-1] = others
        entries[-1] = centre * np.exp(-log_size / self.power) if self.scaled else centre
        return entries[self._kept]


class FittedFilter(FeatureStatistic):
    """The entries of the variance filter with a name, "garch" or "gjr-garch"."""

    size_name = "level"
    power = 2.0
    shortest_sample = 100
    is_iterated = True

    def __init__(self, name: str, scaled: bool, located: bool) -> None:
        from gridii.cogarch.statistics import FILTER_STATISTICS  # which no other statistic needs

        self._filter = FILTER_STATISTICS[name]()
        super().__init__(self._filter.labels[1:], scaled, located)

    def features(self, sample: np.ndarray) -> Features:
        fitted = self._filter.fit(np.ascontiguousarray(sample.ravel(), float))
        entries = self._filter.of_fit(fitted)
        return entries[0], fitted.centre, entries[1:]


class PartialAutocorrelations(FeatureStatistic):
    """Fisher's z = artanh ρ_k of the partial autocorrelations up to an order, and log(γ₀·Π(1 − ρ_k²)).

    That is the log of the variance that the autoregression leaves. The ρ_k come from the autocovariances γ about the
    mean, with the divisor n, by Durbin and Levinson's recursion.
    """

    size_name = "log variance"
    centre_name = "mean"
    power = 2.0

    def __init__(self, order: int, scaled: bool, located: bool) -> None:
        super().__init__((f"lag {lag}" for lag in range(1, order + 1)), scaled, located)
        self.order = order

    @property
    def shortest_sample(self) -> int:
        return 2 * self.order + 2

    def features(self, sample: np.ndarray) -> Features:
        n = len(sample)
        mean = sample.sum() / n
        centred = sample.ravel() - mean
        gamma = [centred[lag:] @ centred[: n - lag] / n for lag in range(self.order + 1)]
        variance = gamma[0]
        weights: list[float] = []  # of the autoregression so far, for the lags from 1
        partials = []
        for lag in range(1, self.order + 1):
            predicted = sum(weight * gamma[lag - k] for k, weight in enumerate(weights, 1))
            rho = (gamma[lag] - predicted) / variance
            weights = [weight - rho * mirrored for weight, mirrored in zip(weights, weights[::-1], strict=True)] + [rho]
            variance *= 1 - rho * rho
            partials.append(rho)
        return np.log(variance), mean, np.arctanh(partials)


class Quantiles(FeatureStatistic):
    """The logs of the gaps between neighbouring quantiles at the ``SHARES``, over the interquartile range."""

    size_name = "log interquartile range"
    centre_name = "median"
    shortest_sample = 20
    sees_centre = True

    def __init__(self, scaled: bool, located: bool) -> None:
        super().__init__((f"gap from {SHARES[k]:.0%} to {SHARES[k + 1]:.0%}" for k in _GAPS), scaled, located)

    def features(self, sample: np.ndarray) -> Features:
        rising = np.sort(sample, axis=None)
        quantiles = np.interp(SHARES * (len(rising) - 1), np.arange(len(rising)), rising)
        spread = quantiles[_UPPER] - quantiles[_LOWER]
        return np.log(spread), quantiles[_MEDIAN], np.log(np.diff(quantiles)[_GAPS] / spread)


def standardised(sample: np.ndarray, scaled: bool, located: bool) -> tuple[np.ndarray, float, float]:
    """The sample less its centre c if it is ``located``, and over its size s if it is ``scaled``. Also s and c.

    c is the mean of the middle half, and s = (mean √|y − c|)². Both stand heavy tails, and neither is what a user's
    statistic is likely to hold, which would then be constant.
    """
    size, centre = 1.0, 0.0
    if located:
        rising = np.sort(sample, axis=None)
        middle = rising[sample.size // 4 : sample.size - sample.size // 4]
        centre = middle.sum() / len(middle)
        sample = sample - centre
    if scaled:
        size = (np.sqrt(np.abs(sample)).sum() / sample.size) ** 2
        sample = sample / size if size else sample
    return sample, size, centre


def named_values(found: Any) -> dict[str, Any]:
    """What a user's statistic returned, as name → value. The entries of an array are numbered."""
    if hasattr(found, "_asdict"):
        found = found._asdict()
    if hasattr(found, "keys"):
        return {str(name): found[name] for name in found.keys()}  # noqa: SIM118
    return {f"entry {k}": value for k, value in enumerate(np.atleast_1d(found))}


class OwnFunction(FeatureStatistic):
    """A user's function of the ``standardised`` sample. An open cube knows its entries' names, and not the function."""

    is_iterated = True  # for all that is known of it
    sees_size = False

    def __init__(self, names: Iterable[str], scaled: bool, located: bool, function: Callable | None) -> None:
        super().__init__(names, scaled, located)
        self.function = function

    def values(self, sample: np.ndarray) -> np.ndarray:
        """The function's values, which must be one number for each of the entries."""
        assert self.function
        found = given = self.function(sample)
        try:
            if not isinstance(found, np.ndarray | list):
                named = found if isinstance(found, Mapping) and tuple(found) == self.names else named_values(found)
                found = [named[name] for name in self.names] if set(named) == set(self.names) else []
            if (values := np.array(found, float, ndmin=1)).shape == (len(self.names),):
                return values
        except (ValueError, TypeError):
            pass
        wanted = f"a number for each of {list(self.names)}"
        raise FunctionFault(f"{self.function} gave other entries or values than {wanted}: {given!r:.200}")

    def features(self, sample: np.ndarray) -> Features:
        rest, size, centre = standardised(sample, self.scaled, self.located)
        if not 0 < size < math.inf:
            return math.nan, centre, [math.nan] * len(self.names)
        return math.log(size), centre, self.values(rest)


class GeneralEntries(FeatureStatistic):
    """The entries of ``general.General``, of the ``standardised`` sample.

    Any ``covariates`` (row, term) add their mean products with each column, and with the root of its size.
    """

    sees_size = False
    shortest_sample = 8

    def __init__(self, names: Iterable[str], scaled: bool, located: bool, general: Callable, covariates: Any) -> None:
        super().__init__(names, scaled, located)
        self._general, self._covariates = general, covariates

    def features(self, sample: np.ndarray) -> Features:
        rest, size, centre = standardised(sample, self.scaled, self.located)
        found = self._general(rest)
        if self._covariates is not None:
            table = rest.reshape(len(rest), -1)
            found = np.append(found, np.c_[table, np.sqrt(np.abs(table - table.mean(axis=0)))].T @ self._covariates)
        return np.log(size), centre, found


def covariate_terms(given: Mapping[str, Any], effects: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The terms that the general entries take of some covariates, centred and over n times their deviations.

    They are each column, its square and its last value, or for a column of labels an indicator of each. The
    parameters' ``effects`` on the rows follow, as they are.
    """
    terms: dict[str, np.ndarray] = {}
    for name, values in given.items():
        table = pd.DataFrame(values if hasattr(values, "iloc") else values.reshape(len(values), -1))
        labels = [f"{name}[{own}]" if table.shape[1] > 1 else name for own in table]
        table = pd.get_dummies(table.set_axis(labels, axis=1))
        for label, column in zip(table, table.to_numpy(float).T, strict=True):
            terms |= {label: column, f"the last {label}": np.roll(column, 1)}
            terms[f"the square of {label}"] = (column - column.mean()) ** 2
    table = pd.DataFrame({**terms, **effects})
    table = table.loc[:, table.std() > 1e-9 * table.abs().max()]
    return (table - table.mean()) / table.std() / len(table)
