"""What users quote about a fitted process, with intervals from the parameters' draws."""

import math

import numpy as np
import pandas as pd

from gridii.estimators.solution import Draws, weighted_quantiles
from gridii.model.cogarch import Cogarch
from gridii.model.drivers import Driver
from gridii.model.exponent import jump_logs, tail_index

NAMES = ("half_life", "typical_half_life", "long_run_volatility", "tail_index")


def _quantities(values: np.ndarray, driver: Driver, delta: float) -> np.ndarray:
    """(quantity, draw) from parameters per interval, in the user's unit of time."""
    beta, eta, phi = values[:3]
    logs, mass = jump_logs(phi, [driver.with_shape(shape) for shape in values[3]] if len(values) > 3 else [driver])
    decay, lam = np.maximum(eta - phi * (1 - driver.brownian), 0), np.maximum(eta - np.vecdot(logs, mass), 0)
    with np.errstate(divide="ignore"):
        lives = math.log(2) * delta / np.array([decay, lam])
        return np.array([*lives, np.sqrt(beta / decay / delta), tail_index(eta, logs, mass)])


def quantities_at(model: Cogarch, delta: float = 1.0) -> dict[str, float]:
    found = _quantities(np.array([[model.beta], [model.eta], [model.phi]]), model.driver, delta)
    return dict(zip(NAMES, found[:, 0].tolist(), strict=True))


def quantity_table(model: Cogarch, draws: Draws | None, delta: float, level: float) -> pd.DataFrame:
    """The standard error is half the width of the central 68%, since these ratios may have no variance."""
    table = pd.DataFrame({"estimate": quantities_at(model, delta)}).reindex(
        columns=["estimate", "std_err", "lower", "upper"]
    )
    if draws is not None:
        shares = [0.1587, 0.8413, 0.5 - level / 2, 0.5 + level / 2]
        below, above, table["lower"], table["upper"] = weighted_quantiles(
            _quantities(draws.values, model.driver, delta), draws.weights, shares
        ).T
        table["std_err"] = (above - np.where(above < math.inf, below, 0)) / 2
    return table
