"""What users quote about a fitted process, with intervals from the parameters' draws."""

import math

import numpy as np
import pandas as pd

from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.models.base import Process
from gridii.engine.uncertainty import Draws, hull
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.numerics.points import weighted_quantiles

_ONE_DEVIATION = [0.1587, 0.8413]  # the shares of a normal law below −1 and 1


def quantities_at(model: Process, delta: float = 1.0) -> dict[str, float]:
    found = model.take(np.newaxis).quantities(delta, [model.driver])
    return {name: float(values[0]) for name, values in found.items()}


def _quantiles(estimate: ProcessEstimate, draws: Draws, shares: list[float]) -> np.ndarray:
    """Each quantity's quantiles over the draws: (quantity, share)."""
    model = estimate.model
    values = dict(zip(estimate.names, draws.values, strict=True))
    shapes = values.pop(model.driver.shape_name, ())
    drivers = [model.driver.with_shape(shape) for shape in shapes] or [model.driver]
    found = model.replaced(**values).quantities(estimate.delta, drivers)
    return weighted_quantiles(np.array(list(found.values())), draws.weights, shares)


def quantity_table(filtered: FilteredSample, level: float) -> pd.DataFrame:
    """A row for each quantity, with its estimate, standard error and interval.

    The standard error is half the width of the central 68%, since these ratios may have no variance. The long run is
    that of the forecasts.
    """
    estimate = filtered.estimate
    table = pd.DataFrame({"estimate": quantities_at(estimate.model, estimate.delta)})
    table = table.reindex(columns=["estimate", "std_err", "lower", "upper"])
    if not isinstance(estimate.uncertainty, str):
        draws = estimate.uncertainty.draws
        shares = [0.5 - level / 2, 0.5 + level / 2]
        below, above, lower, upper = _quantiles(estimate, draws, [*_ONE_DEVIATION, *shares]).T
        table["std_err"] = (above - np.where(above < math.inf, below, 0)) / 2
        intervals = [np.c_[lower, upper], *(_quantiles(estimate, other, shares) for other in draws.others)]
        table["lower"], table["upper"] = hull(intervals).T
    if filtered.has_filter and filtered.calibration.long_run:
        table.loc["long_run_volatility"] = filtered.calibration.long_run_volatility(level) / estimate.delta**0.5
    return table
