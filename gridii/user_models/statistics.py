"""The statistics for a user's model.

Each gives a sample's ``Features``: the log of its size, its centre, and entries that depend on neither. The engine
solves for a scale from the first, and for a location from the second.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridii.cogarch.statistics.filtered import FilterStatistic
from gridii.engine.model import Statistic

SHARES = np.array([0.02, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.98])
_LOWER, _MEDIAN, _UPPER = 2, 4, 6  # the quartiles among them
_GAPS = [0, 1, 2, 3, 5, 6, 7]  # by their lower ends. The four between the quartiles sum to 1, so one is left out


class Features(NamedTuple):
    log_size: float  # the log of a size or of a variance
    centre: float
    others: Any  # a sequence of numbers


class Describer(ABC):
    """A way to describe a sample."""

    size_name = "log size"
    centre_name = "centre"
    power = 1.0  # of the scale, in the size
    shortest_sample = 1
    is_iterated = False
    sees_size = True  # whether the size is an entry even if the model declares no scale
    sees_centre = False  # likewise

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """Those of the other entries."""

    @abstractmethod
    def __call__(self, sample: np.ndarray) -> Features:
        """Describe a finite sample, which may be overwritten."""


@dataclass(frozen=True)
class FittedFilter(Describer):
    """The entries of ``garch`` or ``gjr-garch``."""

    statistic: FilterStatistic

    size_name = "level"
    power = 2.0
    shortest_sample = 100
    is_iterated = True

    @property
    def names(self) -> tuple[str, ...]:
        return self.statistic.labels[1:]

    def __call__(self, sample: np.ndarray) -> Features:
        fitted = self.statistic.fit(np.ascontiguousarray(sample.ravel(), float))
        entries = self.statistic.of_fit(fitted)
        return Features(entries[0], fitted.centre, entries[1:])


@dataclass(frozen=True)
class PartialAutocorrelations(Describer):
    """Fisher's z = artanh ρ_k of the partial autocorrelations up to an order, and log(γ₀·Π(1 − ρ_k²)).

    That is the log of the variance that the autoregression leaves. The ρ_k come from the autocovariances γ about the
    mean, with the divisor n, by Durbin and Levinson's recursion.
    """

    order: int

    size_name = "log variance"
    centre_name = "mean"
    power = 2.0

    @property
    def shortest_sample(self) -> int:  # type: ignore[override]
        return 2 * self.order + 2

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"lag {lag}" for lag in range(1, self.order + 1))

    def __call__(self, sample: np.ndarray) -> Features:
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
        return Features(np.log(variance), mean, np.arctanh(partials))


@dataclass(frozen=True)
class Quantiles(Describer):
    """The logs of the gaps between neighbouring quantiles at the ``SHARES``, over the interquartile range."""

    size_name = "log interquartile range"
    centre_name = "median"
    shortest_sample = 20
    sees_centre = True

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"gap from {SHARES[k]:.0%} to {SHARES[k + 1]:.0%}" for k in _GAPS)

    def __call__(self, sample: np.ndarray) -> Features:
        rising = np.sort(sample, axis=None)
        quantiles = np.interp(SHARES * (len(rising) - 1), np.arange(len(rising)), rising)
        spread = quantiles[_UPPER] - quantiles[_LOWER]
        return Features(np.log(spread), quantiles[_MEDIAN], np.log(np.diff(quantiles)[_GAPS] / spread))


def standardised(sample: np.ndarray, scaled: bool, located: bool) -> tuple[np.ndarray, float, float]:
    """The sample less its centre c if it is ``located``, and over its size s if it is ``scaled``. Also s and c.

    c is the mean of the middle half, and s = (mean √|y − c|)². Both stand heavy tails, and neither is what a user's
    statistic is likely to hold, which would then be constant.
    """
    size = 1.0
    centre = 0.0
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


@dataclass(frozen=True)
class OwnFunction(Describer):
    """A user's function of the ``standardised`` sample. An open cube knows its entries' names, and not the function."""

    entries: tuple[str, ...]
    scaled: bool
    located: bool
    function: Callable[[np.ndarray], Any] | None = None

    is_iterated = True  # for all that is known of it
    sees_size = False

    @property
    def names(self) -> tuple[str, ...]:
        return self.entries

    def values(self, sample: np.ndarray) -> np.ndarray:
        """The function's values, or a ``ValueError`` if they are not one number for each of the entries."""
        assert self.function
        found = self.function(sample)
        if not isinstance(found, np.ndarray | list):
            named = found if isinstance(found, Mapping) and tuple(found) == self.entries else named_values(found)
            if set(named) != set(self.entries):
                raise ValueError(f"it gave the entries {list(named)}, where it first gave {list(self.entries)}")
            found = [named[name] for name in self.entries]
        values = np.array(found, float, ndmin=1)
        if values.shape != (len(self.entries),):
            raise ValueError(f"it gave values of the shape {values.shape}, and {len(self.entries)} numbers are needed")
        return values

    def __call__(self, sample: np.ndarray) -> Features:
        rest, size, centre = standardised(sample, self.scaled, self.located)
        if not 0 < size < math.inf:
            return Features(math.nan, centre, [math.nan] * len(self.entries))
        return Features(math.log(size), centre, self.values(rest))


@dataclass(frozen=True)
class FeatureStatistic(Statistic):
    """A sample's features in the order that the engine takes: the size first, and the centre last.

    If the model is ``scaled`` the centre is in units of the size, so that the scale moves the first entry alone.
    """

    describer: Describer
    scaled: bool
    located: bool

    may_degenerate = True
    failure = "The statistic of this sample is not finite. Check the data for ties and constant stretches."

    @property
    def is_iterated(self) -> bool:  # type: ignore[override]
        return self.describer.is_iterated

    @property
    def shortest_sample(self) -> int:
        return self.describer.shortest_sample

    @cached_property
    def _kept(self) -> slice:
        """The features that are entries."""
        has_size = self.scaled or self.describer.sees_size
        has_centre = self.located or self.describer.sees_centre
        return slice(0 if has_size else 1, None if has_centre else -1)

    @property
    def labels(self) -> tuple[str, ...]:
        describer = self.describer
        centre_name = f"relative {describer.centre_name}" if self.scaled else describer.centre_name
        return (describer.size_name, *describer.names, centre_name)[self._kept]

    def of_sample(self, sample: np.ndarray) -> np.ndarray:
        log_size, centre, others = self.describer(sample)
        if self.scaled:
            centre = centre * np.exp(-log_size / self.describer.power)
        entries = np.empty(len(others) + 2)
        entries[0] = log_size
        entries[1:-1] = others
        entries[-1] = centre
        return entries[self._kept]
