"""The variance of each return given the earlier ones, for steps of any lengths and over closures.

σ² cannot be read off discrete returns, and has no exact filter. So the recursion of the model's statistic stands in.
The sample gives its weights, its level and the law of the shocks. The model gives the pace at which the expected
variance moves on from today's state.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property, lru_cache, partial
from itertools import count, repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._checks import whole
from gridii._lengths import are_unit
from gridii.cogarch.models.base import Process
from gridii.cogarch.statistics.scoring import CAP
from gridii.errors import ParameterError
from gridii.markets.clock.base import Steps
from gridii.markets.risk.calibration import Calibration, recursion_states
from gridii.markets.risk.law import SHOCKS, Law, StepLaws, checked_level
from gridii.markets.series.proxy import ProxyValues

LEAST_SHARE = 0.1  # of its expectation, below which no shock takes a path's variance


class Flow:
    """The expected path of the state over a sequence of lengths. States are arrays (entry, ...), and start with h."""

    def __init__(self, model: Process, calibration: Calibration, lengths: np.ndarray) -> None:
        self._model = model
        self._calibration = calibration
        self._lengths = lengths
        self._are_unit = are_unit(lengths)

    @cached_property
    def _rates(self) -> np.ndarray:
        """The matrix A with which the expected (state, 1) moves at the rate A·(state, 1).

        It is the model's drift, carried over to the recursion's state. There h is the variance over the filter's scale.
        Each further factor of the model is a fixed multiple of a slow average of squares, which the recursion holds.

        The model's long-run variance is β over a small difference of rates, which no sample pins down. So that
        difference is set to β/V, and the variance returns to the sample's own V. With given parameters it is only
        kept from being negative, since growth beyond that comes from paths too rare to see.
        """
        drift = self._model.drift()
        scale = self._calibration.scale
        long_run = self._calibration.long_run
        forgetting = -drift.diagonal()[1:]  # the rate of each slow average
        pulls = drift[0, 1:] * drift[1:, 0] / forgetting  # of each slow average on the variance
        reversion = self._model.beta / long_run[0] if long_run else max(-drift[0, 0] - pulls.sum(), 0)
        rates = np.diag([0, *-forgetting, 0.0])
        rates[0] = -pulls.sum() - reversion, *(pulls / scale), self._model.beta / scale
        rates[1:-1, 0] = forgetting * scale
        return rates

    @cached_property
    def _exponentials(self) -> np.ndarray:
        """For each length Δ, exp(AΔ), with a further row that integrates h, and a further column."""
        from scipy.linalg import expm  # slow to import

        size = len(self._rates)
        rates = np.zeros((size + 1, size + 1))
        rates[:size, :size] = self._rates
        rates[size, 0] = 1
        distinct, which = np.unique(self._lengths, return_inverse=True)
        return expm(distinct[:, None, None] * rates)[which]

    @cached_property
    def _sums(self) -> np.ndarray:
        """For each length, the row that takes (state, 1) to the sum of h over it.

        With F(Δ) = ∫exp(At) dt up to Δ, that is the first row of F(Δ)F(1)⁻¹, since h is already the mean over one unit
        of time. Over a whole number of units it adds up the forecasts for each.
        """
        from scipy.linalg import expm

        size = len(self._rates)
        with_integral = np.block([[self._rates, np.eye(size)], [np.zeros((size, 2 * size))]])
        over_one_unit = expm(with_integral)[:size, size:]
        return np.linalg.solve(over_one_unit.T, self._exponentials[:, -1, :-1].T).T

    def moved(self, step: int, states: np.ndarray) -> np.ndarray:
        """The expected states after one of the lengths, from those at its start."""
        matrix = self._exponentials[step, :-2]
        return matrix[:, :-2] @ states + matrix[:, -2:-1]

    def mean_h(self, steps: int | slice, states: np.ndarray) -> np.ndarray:
        """The expected h over some of the lengths, from the states at their starts."""
        if self._are_unit:  # which spares the exponentials
            return states[0]
        *on_state, constant = self._sums[steps].T
        total = sum(weight * entry for weight, entry in zip(on_state, states, strict=True)) + constant
        lengths = self._lengths[steps]
        return np.maximum(total, LEAST_SHARE * states[0] * np.minimum(lengths, 1)) / lengths


_STRIDE = 101  # between the steps' places in the pool. With triangular multiples, two paths share hardly any shocks
_POOLS = 8  # that a filter keeps


class State(NamedTuple):
    """All that a filter carries from one return to the next."""

    recursion: tuple[float, ...]  # h, and a slow average of squares for each further factor
    proxy_level: float | None = None  # the slow average of the variance proxy, if there is one
    long_level: float | None = None  # a long average of h, if there are predictors


class Run(NamedTuple):
    """A filter's way through a sample."""

    states: np.ndarray  # of the recursion, before each return and after the last
    variances: np.ndarray  # of each return
    proxy_levels: np.ndarray | None = None  # like the states
    long_levels: np.ndarray | None = None

    def state_before(self, row: int) -> State:
        levels = (None if own is None else float(own[row]) for own in (self.proxy_levels, self.long_levels))
        return State(tuple(self.states[row].tolist()), *levels)

    @property
    def last_state(self) -> State:
        return self.state_before(-1)


class _ShockPool(NamedTuple):
    """The shocks over one step, in a fixed random order."""

    shocks: np.ndarray  # returns over √h
    impacts: np.ndarray  # (entry of the state, shock): what it adds to the next state beyond the mean, over h


@cache
def _shuffled_twice() -> np.ndarray:
    return np.tile(np.random.Generator(np.random.PCG64(0)).random(SHOCKS).argsort(), 2)


def _squares_of(calibration: Calibration, shocks: np.ndarray) -> np.ndarray:
    """What each of a law's rising shocks counts as in the recursion, in units of the variance.

    With a proxy, it takes that of the residual of the same rank, raised by what its own square adds.
    """
    residuals = calibration.residuals
    proxies = calibration.standardised_proxies
    if proxies is None:
        return shocks**2
    ranks = (np.arange(SHOCKS) * 2 + 1) * len(residuals) // (2 * SHOCKS)
    nearest = residuals.argsort()[ranks]
    return proxies[nearest] + np.maximum(shocks**2 - residuals[nearest] ** 2, 0)


def _shock_pool(calibration: Calibration, laws: StepLaws, length: float, is_closure: bool) -> _ShockPool:
    standard = laws.at(length, is_closure).values
    variance = calibration.scale * length
    shocks = standard * math.sqrt(variance)
    squares = np.minimum(_squares_of(calibration, standard) * variance, CAP * max(length, 1))
    impacts = calibration.recursion.news_impact(length, shocks, squares)
    impacts -= impacts.mean(axis=1, keepdims=True)
    return _ShockPool(shocks[_shuffled_twice()], impacts.take(_shuffled_twice(), axis=1))


class Filter:
    """The recursion of a calibration, whose h times its ``scale`` is the variance per unit of time.

    Its ``steps`` count the estimate's intervals. Beyond the next step it runs many paths on a pool of shocks.
    """

    def __init__(self, model: Process, calibration: Calibration) -> None:
        self.calibration = calibration
        self.laws = laws = StepLaws(model, calibration)
        self._pool = lru_cache(_POOLS)(partial(_shock_pool, calibration, laws))
        # A backtest asks for the same lengths row after row.
        self._flow = lru_cache(1)(lambda lengths: Flow(model, calibration, np.frombuffer(lengths)))

    def run(self, centred: np.ndarray, proxies: ProxyValues | None, steps: Steps, state: State | None) -> Run:
        """Filter the returns less their centre, starting at ``state`` or else at a typical one."""
        calibration = self.calibration
        squares, _, levels = proxies if proxies and calibration.proxy else (None, None, None)
        first = state.recursion if state else calibration.typical
        states = recursion_states(calibration.recursion, centred, squares, first, steps.lengths)
        h = self._flow(steps.lengths.tobytes()).mean_h(slice(None), states[:-1].T)
        return Run(states, calibration.scale * steps.lengths * h, levels)

    def variances(self, state: State, steps: Steps) -> np.ndarray:
        """The variance of each return ahead before its factor, in closed form."""
        flow = self._flow(steps.lengths.tobytes())
        expected = [np.array(state.recursion)[:, None]]
        for step in range(len(steps.lengths) - 1):
            expected.append(flow.moved(step, expected[-1]))
        return self.calibration.scale * steps.lengths * flow.mean_h(slice(None), np.hstack(expected))

    def paths(self, state: State, steps: Steps, draws: Iterable[slice | np.ndarray]) -> Iterator[np.ndarray]:
        """Yield the returns of many paths less their mean, step by step. Each of the ``draws`` picks a step's shocks.

        A path's state moves as the model expects, plus the news impact of its shock beyond the mean impact. Under an
        autocorrelation of sin(2a)/2, a return is cos(a) times its own draw plus sin(a) times that of the step before.
        """
        flow = self._flow(steps.lengths.tobytes())
        states = np.array(state.recursion)[:, None]
        angle = math.asin(2 * self.calibration.autocorrelation) / 2
        earlier = None
        for step, (length, factor, _, is_closure), drawn in zip(count(), zip(*steps, strict=True), draws):
            pool = self._pool(length, is_closure)
            h = flow.mean_h(step, states)
            own = np.sqrt(h) * pool.shocks[drawn]
            yield factor * (own if earlier is None else math.cos(angle) * own + math.sin(angle) * length**0.5 * earlier)
            earlier = own / length**0.5 if angle else None
            expected = flow.moved(step, states)
            states = np.maximum(expected + h * pool.impacts[:, drawn], LEAST_SHARE * expected)


def even_draws() -> Iterator[slice]:
    """Yield draws that each use every shock once, so what is measured on the paths is smooth in the horizon."""
    for step in count(1):
        start = _STRIDE * step * (step + 1) // 2 % SHOCKS
        yield slice(start, start + SHOCKS)


LONGEST_HORIZON = 2000  # eight years of daily returns


def checked_horizon(horizon: int) -> int:
    if whole("horizon", horizon) > LONGEST_HORIZON:
        raise ParameterError(f"horizon must be at most {LONGEST_HORIZON:,} steps, not {horizon:,}.")
    return int(horizon)


class StepForecast(NamedTuple):
    """The forecast of one return, or of the sum of returns up to it."""

    mean: float
    variance: float
    law: Law | None  # around the mean


def _laws(
    source: Filter, state: State, steps: Steps, first_variance: float, cumulative: bool, lasts: np.ndarray
) -> Iterator[Law]:
    """Yield each period's law. A first one of one step needs no paths, so none are run unless the next is asked for."""
    if lasts[0] == 0:
        yield Law(source.laws.at(steps.lengths[0], steps.closures[0]).values * first_variance**0.5, rising=True)
    ends_a_period = set(lasts.tolist())
    total: Any = 0.0
    for step, returns in enumerate(source.paths(state, steps, even_draws())):
        total = total + returns
        if step and step in ends_a_period:
            yield Law(total)
        if step in ends_a_period and not cumulative:
            total = 0.0


def period_sums(values: np.ndarray, lasts: np.ndarray | None, axis: int = 0) -> np.ndarray:
    """Sum the steps' values over periods that end with the steps ``lasts``. Without those each step is a period."""
    return values if lasts is None else np.add.reduceat(values, np.r_[0, lasts[:-1] + 1], axis)


def forecast_steps(
    source: Filter, state: State, steps: Steps, mean: float, cumulative: bool, with_laws: bool, lasts: np.ndarray | None
) -> Iterator[StepForecast]:
    """Forecast each period of the steps, or with ``cumulative`` the sum up to it. ``mean`` is a usual step's.

    Within a sum, a step adds its variance v, and 2ρ·√(v·v′) for the autocorrelation ρ with the step before.
    """
    lasts = np.arange(len(steps.lengths)) if lasts is None else lasts
    variances = steps.factors**2 * source.variances(state, steps)
    links = 2 * source.calibration.autocorrelation * np.sqrt(variances[1:] * variances[:-1])
    links[lasts[:-1]] *= cumulative
    sums = period_sums(np.array([steps.means(mean), variances + np.r_[0, links]]), lasts, axis=1)
    means, variances = (sums.cumsum(axis=1) if cumulative else sums).tolist()
    laws = _laws(source, state, steps, variances[0], cumulative, lasts) if with_laws else repeat(None)
    return map(StepForecast, means, variances, laws)


def checked_levels(levels: Sequence[float]) -> list[float]:
    return list(dict.fromkeys(map(checked_level, np.atleast_1d(levels).tolist())))


def level_text(level: float) -> str:
    return f"{100 * level:g}%"


def risk_columns(levels: list[float]) -> list[str]:
    return ["variance", *(f"{name} {level_text(level)}" for level in levels for name in ("VaR", "ES"))]


def risk_row(step: StepForecast, levels: list[float]) -> list[float]:
    """The step's values for the ``risk_columns``."""
    tails = step.law.tails(levels) if step.law else []
    return [step.variance, *(loss for tail in tails for loss in tail.of_returns(step.mean))]


@lru_cache(maxsize=16)
def _column_index(*names: str) -> pd.Index:
    """pandas takes longer to make an index of text than to make the rest of a table."""
    return pd.Index(names)


def forecast_table(steps: Iterable[StepForecast], levels: list[float], ends: pd.Index | None = None) -> pd.DataFrame:
    """A row for each step, with the ``risk_columns``, and the date or the time at which it ends if those are known."""
    rows = np.array([risk_row(step, levels) for step in steps])
    columns = dict(zip(risk_columns(levels), rows.T, strict=True))
    if ends is not None:
        columns["time" if ends.dtype.kind == "f" else "date"] = ends.array.copy()
    table = pd.DataFrame(dict(enumerate(columns.values())), pd.RangeIndex(1, len(rows) + 1, name="step"), copy=False)
    table.columns = _column_index(*columns).copy(deep=True)
    return table
