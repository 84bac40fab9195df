"""Returns → fit."""

import warnings
from typing import Any

from gridii._files import PathLike
from gridii.cube.cube import Cube
from gridii.estimators.estimator import Answer, estimator
from gridii.estimators.given import given
from gridii.model.drivers import Driver
from gridii.model.registry import DEFAULT_MODEL
from gridii.results.fit import Fit
from gridii.risk.filtered_sample import Track
from gridii.series.conversion import as_sample


def _announced(answer: Answer) -> Fit:
    for doubt in answer.estimate.solution.warnings:
        warnings.warn(doubt, stacklevel=3)
    return Fit(Track(*answer))


def estimate(
    returns: Any,
    cube: PathLike | Cube | None = None,
    *,
    model: str | None = None,
    method: str = "ii",
    driver: Driver | None = None,
    delta: float | None = None,
    order: int | None = None,
    weight: Any = None,
    times: Any = None,
    deseasonalize: bool = False,
) -> Fit:
    """Fit a model to returns, oldest first: a list, an array, or a pandas, polars or xarray column.

    A frame of prices with a column ``close`` stands for its log returns. Its ``high`` and ``low``, or its
    ``realized_variance``, then sharpen the volatility filter.

    - ``cube``: "default", "two-factor", "paper", a path, a URL or an open Cube.
    - ``model``: "cogarch", "two-factor" or "gjr". A cube names its own. Without either it is the COGARCH(1,1).
    - ``method``: "ii" (indirect inference on the cube), "argmin" (the cube's nearest point, with no averaging), or one
      that needs no cube: "ii-star", "mm", "opb", "pml".
    - ``driver``: fixes the driver, such as ``VarianceGamma(1.0)``. Otherwise the default cube estimates C.
    - ``delta``: the sampling interval in your unit of time, such as 1/252. Parameters and ``driver`` are then in that
      unit, and otherwise per interval.
    - ``order``: the lags of "ii-star", "mm" and "opb", 70 by default.
    - ``weight``: Ω for an autoregressive cube and "ii-star": "identity", "optimal" or a matrix.
    - ``times``: for "pml" with unequal spacing, the n + 1 times of the prices, or the n times at which returns end.
    - ``deseasonalize``: for intraday returns, drop those over closures and divide by the time-of-day pattern.

    Each doubt about the result is in ``fit.warnings``, and is also issued as a subclass of ``GridiiWarning``.
    """
    sample = as_sample(returns)
    answer = estimator(
        cube,
        model=model,
        method=method,
        driver=driver,
        delta=delta,
        order=order,
        weight=weight,
        times=times,
        deseasonalize=deseasonalize,
    )(sample)
    return _announced(answer)


def fix(
    returns: Any,
    beta: float,
    eta: float,
    phi: float,
    *,
    model: str = DEFAULT_MODEL,
    driver: Driver | None = None,
    delta: float = 1.0,
    **parameters: float,
) -> Fit:
    """A fit of returns or prices with these parameters, which are given as to ``simulate``. It has no intervals."""
    answer = given(as_sample(returns), model, {"beta": beta, "eta": eta, "phi": phi, **parameters}, driver, delta)
    return _announced(answer)
