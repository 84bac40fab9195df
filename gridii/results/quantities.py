"""What users quote about a fitted process, with intervals from the parameters' draws."""

import math

import numpy as np
import pandas as pd

from gridii.estimators.estimate import Estimate
from gridii.estimators.uncertainty import Draws, hull
from gridii.model.base import Model
from gridii.numerics.points import weighted_quantiles

_ONE_DEVIATION = [0.1587, 0.8413]  # the shares of a normal law below −1 and 1


def quantities_at(model: Model, delta: float = 1.0) -> dict[str, float]:
    found = model.take(np.newaxis).quantities(delta, [model.driver])
    return {name: float(values[0]) for name, values in found.items()}


def _quantiles(estimate: Estimate, draws: Draws, shares: list[float]) -> np.ndarray:
    model, values = estimate.model, dict(zip(estimate.names, draws.values, strict=True))
    drivers = [model.driver.with_shape(shape) for shape in values.pop(model.driver.shape_name, ())]
    found = model.replaced(**values).quantities(estimate.origin.delta, drivers or [model.driver])
    return weighted_quantiles(np.array(list(found.values())), draws.weights, shares)


def quantity_table(estimate: Estimate, level: float) -> pd.DataFrame:
    """The standard error is half the width of the central 68%, since these ratios may have no variance."""
    table = pd.DataFrame({"estimate": quantities_at(estimate.model, estimate.origin.delta)})
    table = table.reindex(columns=["estimate", "std_err", "lower", "upper"])
    if not isinstance(estimate.uncertainty, str):
        draws, shares = estimate.uncertainty.draws, [0.5 - level / 2, 0.5 + level / 2]
        found = _quantiles(estimate, draws, [*_ONE_DEVIATION, *shares])
        (below, above), ends = found.T[:2], found[:, 2:]
        table["std_err"] = (above - np.where(above < math.inf, below, 0)) / 2
        table["lower"], table["upper"] = hull([ends, *(_quantiles(estimate, own, shares) for own in draws.others)]).T
    return table
