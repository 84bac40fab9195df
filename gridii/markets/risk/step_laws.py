"""The law of a standardised residual, for each step: by its length, or that of a closure.

Over a short length most returns are next to 0 and a few hold a whole jump, so the tails are far heavier than over a
long one. The model says how the law changes with the length, from a simulation at each power of 2. The sample says what
the law is over all its lengths together: one rising map takes the model's mixture over those lengths to the sample's
smoothed residuals, and that map is applied at every length.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from gridii.cogarch.models.base import Process
from gridii.cogarch.models.kernels import MODEL_STREAM
from gridii.cogarch.models.simulation import sample_path
from gridii.markets.clock.base import Steps
from gridii.markets.risk.calibration import Calibration, clipped_shocks, recursion_states
from gridii.markets.risk.filter_table import SEED
from gridii.markets.risk.law import Law, Mixture
from gridii.markets.risk.model_filter import model_calibration
from gridii.markets.risk.tails import SHOCKS, closure_shocks, even_shares, smoothed

_SHORTEST = -7  # the powers of 2 between which the law follows the length
_LONGEST = 5
_NEARLY_ALL = 0.95  # if so many lengths are 1, the sample alone gives the law there
_PATH_LENGTH = 2 * SHOCKS  # it gives the rate of breaches at 1% to about 3% of itself
# The ranks from either end at which the map is pinned.
_MAP_KNOTS = np.unique(np.geomspace(8, SHOCKS // 2, 60).astype(int))


@lru_cache(maxsize=32)
def _model_quantiles(model: Process, power: int) -> np.ndarray:
    """``SHOCKS`` even quantiles of the model's residuals over the length 2^power, with a mean square of 1."""
    length = 2.0**power
    returns, _ = sample_path(model.at_spacing(length), _PATH_LENGTH, SEED, (MODEL_STREAM,))
    lengths = np.full(_PATH_LENGTH, length)
    calibration = model_calibration(model)
    h = recursion_states(calibration.recursion, returns, None, calibration.typical, lengths)[:-1, 0]
    shocks = clipped_shocks(returns, h, lengths)
    if model.symmetric:
        shocks = np.r_[shocks, -shocks]
    quantiles = np.sort(shocks).reshape(SHOCKS, -1).mean(axis=1)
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
        self._model = model
        self._calibration = calibration
        self._at_powers: dict[int, Law] = {}

    @cached_property
    def _of_sample(self) -> Law:
        return Law(smoothed(self._calibration.open_residuals), symmetric=False, rising=True)

    @cached_property
    def _map(self) -> tuple[np.ndarray, np.ndarray]:
        """Quantiles of the model's mixture, and the sample's at the same shares."""
        of_model = model_mixture(self._model, self._calibration.lengths)
        ranks = np.r_[_MAP_KNOTS, SHOCKS - 1 - _MAP_KNOTS[-2::-1]]
        return of_model[ranks], self._of_sample.values[ranks]

    @cached_property
    def _of_closures(self) -> Law:
        calibration = self._calibration
        return Law(closure_shocks(calibration.residuals[calibration.closures]), symmetric=False, rising=True)

    def _new_at_power(self, power: int) -> Law:
        lengths = self._calibration.lengths
        if power == 0 and np.count_nonzero(lengths == 1) > _NEARLY_ALL * len(lengths):
            return self._of_sample
        of_model, of_sample = self._map
        quantiles = _model_quantiles(self._model, power)
        inside = np.clip(quantiles, of_model[0], of_model[-1])
        mapped = np.interp(inside, of_model, of_sample) + (quantiles - inside)
        return Law(mapped, symmetric=False, rising=True)

    def _at_power(self, power: int) -> Law:
        """The law over the length 2^power."""
        if power not in self._at_powers:
            self._at_powers[power] = self._new_at_power(power)
        return self._at_powers[power]

    def at(self, length: float, is_closure: bool) -> Law:
        """The law over one step."""
        if is_closure:
            return self._of_closures
        place = min(max(math.log2(length), _SHORTEST), _LONGEST)
        power = math.floor(place)
        if place == power:
            return self._at_power(power)
        share = place - power
        values = (1 - share) * self._at_power(power).values + share * self._at_power(power + 1).values
        return Law(values, symmetric=False, rising=True)

    def over(self, steps: Steps) -> Mixture:
        """The law over each of the steps."""
        closures = steps.closures
        if len(closures) == 1:  # as when a backtest fits again for every row
            return Mixture([self.at(steps.lengths[0], closures[0])], np.ones((1, 1)))
        neighbours = _neighbours(np.where(closures, 1.0, steps.lengths))
        laws = [self._at_power(power) for power in neighbours]
        weights = [own * ~closures for own in neighbours.values()]
        if closures.any():
            laws.append(self._of_closures)
            weights.append(closures)
        return Mixture(laws, np.array(weights))
