"""The COGARCH(1,1)'s filter for returns alone, which depends on nothing but the parameters."""

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import count

import numpy as np

from gridii.model.base import Model
from gridii.model.cogarch import Cogarch
from gridii.model.simulation import interval_outcomes
from gridii.risk.filter import Deal, Filter, Filtered, State
from gridii.risk.filter_table import PATH_LENGTH, SEED, STREAM, Profile, drift_of, simulated
from gridii.risk.law import Law
from gridii.risk.sample_filter import Calibration, calibrate
from gridii.series.sample import Sample

_HIGH = 1e8  # times the floor: a σ² that stands for infinity


@lru_cache(maxsize=2)
def _cards(model: Cogarch) -> np.ndarray:
    """For each interval of the model's path, what it makes of any σ² = s·β/η at its start: six rows.

    The next s is exactly A·s + B. The return over σ is smooth in 1/s, which lies in (0, 1], and is taken as the
    parabola through three of its values. The last row is the true σ² over the filtered one.
    """
    starts = np.array([_HIGH, 2, 1]) * model.beta / model.eta
    returns, ends = interval_outcomes(model, starts, PATH_LENGTH, SEED, STREAM)
    (high, middle, low), ends = returns / np.sqrt(starts[:, None]), ends * model.eta / model.beta
    slope = ends[1] - ends[2]
    errors = np.resize(Profile(model).errors(), PATH_LENGTH)[np.random.default_rng(SEED).random(PATH_LENGTH).argsort()]
    rows = slope, ends[2] - slope, high, 4 * middle - 3 * high - low, 2 * (high + low) - 4 * middle, errors
    return np.tile(rows, 2)


class ModelFilter(Filter):
    """Its state is the variance of the next return."""

    deck = PATH_LENGTH

    def __init__(self, model: Cogarch) -> None:
        model.require_stationary()
        self._model, self._drift, self._profile = model, drift_of(model), Profile(model)

    @cached_property
    def law(self) -> Law:
        return Law(self._profile.sizes(), symmetric=True, rising=True)

    def run(self, sample: Sample, centre: float, state: State | None) -> Filtered:
        recursion, centred = self._profile.recursion, sample.values - centre
        states = recursion.states(centred, centred * centred, state or recursion.first)
        return Filtered(states, states[:, 0])

    def variances(self, state: State) -> Iterator[float]:
        spot, (inflow, weight, kept) = float(self._drift.spot(state[0])), self._drift
        while True:
            yield inflow + weight * spot
            spot = self._model.beta * weight + kept * spot

    def paths(self, state: State, deals: Iterable[Deal]) -> Iterator[np.ndarray]:
        cards, floor, deals = _cards(self._model), self._model.beta / self._model.eta, iter(deals)
        s = cards[-1, next(deals)] * (self._drift.spot(state[0]) / floor)
        for deal in deals:
            slope, rise, constant, linear, square = cards[:-1, deal]
            inverse = 1 / np.maximum(s, 1)
            yield ((square * inverse + linear) * inverse + constant) * np.sqrt(s * floor)
            s = slope * s + rise

    def even_deals(self) -> Iterator[Deal]:
        """Path p takes intervals p, p + 1, … of the model's own path."""
        return (slice(max(step, 0), max(step, 0) + PATH_LENGTH) for step in count(-1))


@lru_cache(maxsize=8)
def model_filter(model: Cogarch) -> Filter:
    return ModelFilter(model)


@lru_cache(maxsize=8)
def model_calibration(model: Model) -> Calibration:
    """On a long path of the model itself."""
    returns, _, recursion = simulated(model)
    return calibrate(recursion, returns, 0.0)


def model_law(model: Model) -> Law:
    """That of the standardised residuals, if the model is right."""
    if isinstance(model, Cogarch):
        return model_filter(model).law
    return Law(model_calibration(model).residuals, model.symmetric)
