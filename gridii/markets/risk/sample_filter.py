"""The variance of each return given the earlier ones, and forecasts, for steps of any lengths and over closures.

σ² cannot be read off discrete returns, and has no exact filter. So the recursion of the model's statistic stands in.
The sample gives its weights, its level and the law of the shocks. The model gives the pace at which the expected
variance moves on from today's state.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cache, cached_property, lru_cache, partial, reduce
from itertools import count, islice, pairwise, repeat
from typing import Any, NamedTuple

import numpy as np

from gridii._lengths import are_unit
from gridii.cogarch.models.base import Process
from gridii.cogarch.statistics.scoring import CAP
from gridii.markets.clock.base import Steps
from gridii.markets.risk.calibration import Calibration, recursion_states
from gridii.markets.risk.law import SHOCKS, Law, StepLaws
from gridii.markets.series.proxy import ProxyValues

LEAST_SHARE = 0.1  # of its expectation, below which no shock takes a path's variance


def _rates(model: Process, calibration: Calibration) -> np.ndarray:
    """The matrix A with which the expected (state, 1) moves at the rate A·(state, 1).

    It is the model's drift, carried over to the recursion's state. There h is the variance over the filter's scale.
    Each further factor of the model is a fixed multiple of a slow average of squares, which the recursion holds.

    The model's long-run variance is β over a small difference of rates, which no sample pins down. So that
    difference is set to β/V, and the variance returns to the sample's own V. With given parameters it is only
    kept from being negative, since growth beyond that comes from paths too rare to see.
    """
    drift, scale, long_run = model.drift(), calibration.scale, calibration.long_run
    forgetting = -drift.diagonal()[1:]  # the rate of each slow average
    pulls = drift[0, 1:] * drift[1:, 0] / forgetting  # of each slow average on the variance
    reversion = model.beta / long_run[0] if long_run else max(-drift[0, 0] - pulls.sum(), 0)
    rates = np.diag([0, *-forgetting, 0.0])
    rates[0] = -pulls.sum() - reversion, *(pulls / scale), model.beta / scale
    rates[1:-1, 0] = forgetting * scale
    return rates


class Flow:
    """The expected path of the state over a sequence of lengths. States are arrays (entry, ...), and start with h."""

    def __init__(self, rates: np.ndarray, lengths: np.ndarray) -> None:
        self._rates, self._lengths = rates, lengths
        self._are_unit = are_unit(lengths)

    @cached_property
    def _matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """For each length Δ, what takes (state, 1) to the expected state after it, and to the sum of h over it.

        The first is exp(AΔ). With F(Δ) = ∫exp(At) dt up to Δ, the second is the first row of F(Δ)F(1)⁻¹, since h is
        already the mean over one unit of time. Over a whole number of units it adds up the forecasts for each.
        The exponential of [[A, 0], [I, 0]]·Δ holds exp(AΔ) above F(Δ), of which each length needs only the first row.
        """
        from scipy.linalg import expm  # slow to import

        size = len(self._rates)
        block = np.eye(2 * size, k=-size)
        block[:size, :size] = self._rates
        distinct, which = np.unique(self._lengths, return_inverse=True)
        found = expm(distinct[:, None, None] * block[: size + 1, : size + 1])[which, :, :size]
        return found[:, :-2], np.linalg.solve(expm(block)[size:, :size].T, found[:, -1].T).T

    def moved(self, step: int, states: np.ndarray) -> np.ndarray:
        """The expected states after one of the lengths, from those at its start."""
        moves, _ = self._matrices
        return moves[step, :, :-1] @ states + moves[step, :, -1:]

    def mean_h(self, steps: int | slice, states: np.ndarray) -> np.ndarray:
        """The expected h over some of the lengths, from the states at their starts."""
        if self._are_unit:  # which spares the exponentials
            return states[0]
        *on_state, constant = self._matrices[1][steps].T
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

    def state(self, row: int = -1) -> State:
        """The state before a row, or else after the last."""
        levels = (None if own is None else float(own[row]) for own in (self.proxy_levels, self.long_levels))
        return State(tuple(self.states[row].tolist()), *levels)


@cache
def _shuffled_twice() -> np.ndarray:
    return np.tile(np.random.Generator(np.random.PCG64(0)).random(SHOCKS).argsort(), 2)


class StepForecast(NamedTuple):
    """The forecast of one return, or of a sum of returns."""

    mean: float
    variance: float
    law: Law | None  # around the mean

    def risk(self, levels: list[float]) -> list[float]:
        """Its values for the ``risk_columns``."""
        return [self.variance, *(loss - self.mean for loss in (self.law.losses(levels) if self.law else ()))]


def _shock_pool(calibration: Calibration, laws: StepLaws, length: float, is_closure: bool) -> tuple[np.ndarray, ...]:
    """The returns over √h of one step, in a fixed random order, and their impacts (entry of the state, shock).

    An impact is what a shock adds to the next state beyond the mean, over h. With a proxy, a shock counts in the
    recursion as the proxy of the residual of the same rank, raised by what its own square adds.
    """
    standard = laws.at(length, is_closure)
    squares, residuals = standard**2, calibration.residuals
    if calibration.standardised_proxies is not None:
        nearest = residuals.argsort()[(np.arange(SHOCKS) * 2 + 1) * len(residuals) // (2 * SHOCKS)]
        squares = calibration.standardised_proxies[nearest] + np.maximum(squares - residuals[nearest] ** 2, 0)
    variance = calibration.scale * length
    shocks = standard * math.sqrt(variance)
    impacts = calibration.recursion.news_impact(length, shocks, np.minimum(squares * variance, CAP * max(length, 1)))
    impacts -= impacts.mean(axis=1, keepdims=True)
    return shocks[_shuffled_twice()], impacts.take(_shuffled_twice(), axis=1)


class Filter:
    """The recursion of a calibration, whose h times its ``scale`` is the variance per unit of time.

    Its ``steps`` count the estimate's intervals. Beyond the next step it runs many paths on a pool of shocks.
    """

    def __init__(self, model: Process, calibration: Calibration) -> None:
        self.calibration = calibration
        self.laws = StepLaws(model, calibration)
        self._pool = lru_cache(_POOLS)(partial(_shock_pool, calibration, self.laws))
        # A backtest asks for the same lengths row after row.
        rates = _rates(model, calibration)
        self._flow = lru_cache(1)(lambda lengths: Flow(rates, np.frombuffer(lengths)))

    def run(self, centred: np.ndarray, proxies: ProxyValues | None, steps: Steps, state: State | None) -> Run:
        """Filter the returns less their centre, starting at ``state`` or else at a typical one."""
        takes_proxies = self.calibration.standardised_proxies is not None
        squares, _, levels = proxies if proxies and takes_proxies else (None, None, None)
        first = state.recursion if state else self.calibration.typical
        states = recursion_states(self.calibration.recursion, centred, squares, first, steps.lengths)
        h = self._flow(steps.lengths.tobytes()).mean_h(slice(None), states[:-1].T)
        return Run(states, self.calibration.scale * steps.lengths * h, levels)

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
            shocks, impacts = self._pool(length, is_closure)
            h = flow.mean_h(step, states)
            own = np.sqrt(h) * shocks[drawn]
            yield factor * (own if earlier is None else math.cos(angle) * own + math.sin(angle) * length**0.5 * earlier)
            earlier = own / length**0.5 if angle else None
            expected = flow.moved(step, states)
            states = np.maximum(expected + h * impacts[:, drawn], LEAST_SHARE * expected)

    def forecast(self, state: State, steps: Steps, lasts: np.ndarray, mean: float, with_laws: bool) -> Iterator[Any]:
        """Yield a ``StepForecast`` of each period, paired with one of the sum up to its end.

        The periods end with the steps ``lasts``, and ``mean`` is a usual step's. Variances have a closed form. Within a
        sum, a step adds its variance v, and 2ρ·√(v·v′) for the autocorrelation ρ with the step before.
        """
        flow = self._flow(steps.lengths.tobytes())
        expected = [np.array(state.recursion)[:, None]]
        for step in range(len(steps.lengths) - 1):
            expected.append(flow.moved(step, expected[-1]))
        h = flow.mean_h(slice(None), np.hstack(expected))
        variances = steps.factors**2 * (self.calibration.scale * steps.lengths * h)
        links = np.append(0, 2 * self.calibration.autocorrelation * np.sqrt(variances[1:] * variances[:-1]))
        starts = np.append(0, lasts[:-1] + 1)
        means, added = np.add.reduceat([steps.means(mean), variances + links], starts, axis=1)
        moments = np.transpose([means, added - links[starts], means.cumsum(), added.cumsum()]).tolist()
        laws = self._laws(state, steps, lasts, variances[0]) if with_laws else repeat((None, None))
        for (own_mean, own_variance, *summed), (own, total) in zip(moments, laws, strict=False):
            yield StepForecast(own_mean, own_variance, own), StepForecast._make([*summed, total])

    def _laws(self, state: State, steps: Steps, lasts: np.ndarray, variance: float) -> Iterator[tuple[Law, ...]]:
        """Yield the laws of each period and of the sum so far. A first of one step, with this variance, needs no paths.

        Each step uses every shock once, so what is measured on the paths is smooth in the horizon.
        """
        if lasts[0] == 0:
            yield (Law(self.laws.at(steps.lengths[0], steps.closures[0]) * variance**0.5, rising=True),) * 2
        starts = (_STRIDE * step * (step + 1) // 2 % SHOCKS for step in count(1))
        paths = self.paths(state, steps, (slice(start, start + SHOCKS) for start in starts))
        total: Any = 0.0
        for before, last in pairwise([-1, *lasts]):
            own = reduce(np.add, islice(paths, last - before))
            total = total + own
            if last:
                yield Law(own), Law(total)
