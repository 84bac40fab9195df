"""How a calibrated filter's expected state moves on, over any lengths of time."""

from functools import cached_property

import numpy as np

from gridii._lengths import are_unit
from gridii.cogarch.models.base import Process
from gridii.markets.risk.calibration import Calibration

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
