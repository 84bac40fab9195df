"""Sample → fit: checks the request, and hands it to a lookup or a classical estimator."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridii._checks import nearest, positive, whole
from gridii._files import PathLike
from gridii.cube.cube import Cube
from gridii.errors import DataError, GridiiWarning, ParameterError
from gridii.estimators.cube_limits import check_length, fixed_shape, interpolates
from gridii.estimators.paper import lookup as nearest_node
from gridii.estimators.solution import Solution
from gridii.estimators.weighted import lookup as weighted
from gridii.model.drivers import Driver, VarianceGamma, checked_driver
from gridii.results.fit import Fit, Origin
from gridii.series.intraday import DailyPattern, intraday_warning
from gridii.series.sample import Sample, as_sample, check_returns
from gridii.series.screening import screen
from gridii.storage.opening import remembered_cube

# The options that each method takes, beside driver, delta and deseasonalize.
METHODS = {
    "ii": ("cube", "weight"),
    "argmin": ("cube", "weight"),
    "ii-star": ("order", "weight"),
    "mm": ("order",),
    "opb": ("order",),
    "pml": ("times",),
}
_DEFAULT_ORDER = 70
_SHORTEST = 30


@dataclass(frozen=True)
class Estimator:
    """A checked request, which can be applied to many samples."""

    method: str
    cube: Cube | None
    shape: float | None  # on the cube's axis; None to estimate it
    driver: Driver | None
    delta: float | None
    order: int
    weight: Any
    times: Any
    deseasonalize: bool

    def _look_up(self, values: np.ndarray, cube: Cube) -> Solution:
        check_length(cube, len(values))
        if interpolates(cube):
            return weighted.solve(values, cube, self.shape, argmin=self.method == "argmin")
        position = None if self.shape is None else int(np.searchsorted(cube._grid.axes[0], self.shape))
        return nearest_node.solve(values, cube, position, self.weight)

    def _solve(self, values: np.ndarray, gaps: np.ndarray | None, delta: float) -> Solution:
        from gridii.estimators.classical import exact_binding, prediction, pseudo_likelihood
        from gridii.estimators.classical import method_of_moments as moments

        driver = (self.driver or VarianceGamma()).at_spacing(delta)
        if self.method == "pml":
            solution = pseudo_likelihood.solve(values, driver, gaps)
        elif self.method == "ii-star":
            solution = exact_binding.solve(values, driver, self.order, self.weight)
        else:
            solution = (moments if self.method == "mm" else prediction).solve(values, driver, self.order)
        if self.driver is not None:
            return solution
        depends = "The estimate depends" if self.method in ("ii-star", "opb") else "Moments and risk measures depend"
        assumed = f"No driver was given, so {VarianceGamma()} is assumed. {depends} on that: pass driver=."
        return dataclasses.replace(solution, warnings=(*solution.warnings, assumed))

    def __call__(self, sample: Sample) -> Fit:
        least = _SHORTEST if self.cube else max(100, 2 * self.order + 10 if "order" in METHODS[self.method] else 0)
        check_returns(sample, least)
        pattern, used = None, sample
        if self.deseasonalize:
            pattern = DailyPattern.of(sample)
            sample = pattern.without_closures(sample)
            used = dataclasses.replace(sample, values=sample.values / pattern.at(sample.index))
            check_returns(used, least)
        gaps, delta = (None, self.delta or 1.0) if self.times is None else _gaps(self.times, len(used.values))
        solution = self._look_up(used.values, self.cube) if self.cube else self._solve(used.values, gaps, delta)
        doubts = (
            *solution.warnings,
            *screen(used, keeps_mean=not (self.cube and interpolates(self.cube))),
            *(() if pattern or gaps is not None else intraday_warning(sample)),
        )
        place, fingerprint = (self.cube._location, self.cube.fingerprint) if self.cube else (None, None)
        origin = Origin(self.method, len(used.values), delta, place, fingerprint, gaps is None or np.ptp(gaps) < 1e-9)
        return Fit(dataclasses.replace(solution, warnings=doubts), origin, sample, pattern)


def _gaps(times: Any, n: int) -> tuple[np.ndarray, float]:
    """The intervals' lengths relative to their mean, and that mean. Dates count in days."""
    try:
        index = pd.Index(times)
        dated = index.inferred_type in ("datetime64", "datetime", "date")
        gaps = (
            np.diff(pd.to_datetime(index).to_numpy("datetime64[us]")) / np.timedelta64(1, "D")
            if dated
            else np.diff(index.to_numpy(float))
        )
    except (TypeError, ValueError):
        raise ParameterError("times must be a sequence of numbers or of dates.") from None
    if len(gaps) not in (n, n - 1):
        raise DataError(
            f"times has {len(index):,} values for {n:,} returns. Give the time of each price, or of each return's end."
        )
    if not np.all((gaps > 0) & np.isfinite(gaps)):
        raise DataError("times must rise strictly. Give the times of the prices, not the lengths of the intervals.")
    gaps = gaps if len(gaps) == n else np.r_[np.median(gaps), gaps]
    return gaps / gaps.mean(), float(gaps.mean())


def estimator(
    cube: PathLike | Cube | None = None,
    *,
    method: str = "ii",
    driver: Driver | None = None,
    delta: float | None = None,
    order: int | None = None,
    weight: Any = None,
    times: Any = None,
    deseasonalize: bool = False,
) -> Estimator:
    if not isinstance(method, str) or method not in METHODS:
        raise ParameterError(f"Unknown method {method!r}. {nearest(method, METHODS)}")
    for option, value in ("cube", cube), ("order", order), ("weight", weight), ("times", times):
        if value is not None and option not in METHODS[method]:
            takers = " and ".join(name for name, options in METHODS.items() if option in options)
            raise ParameterError(f"The method {method!r} takes no {option}, which is for {takers}. Leave it out.")
    if times is not None and (delta is not None or deseasonalize):
        raise ParameterError("times sets the spacing, so leave out delta and deseasonalize.")
    driver = None if driver is None else checked_driver(driver)
    delta = None if delta is None else positive("delta", delta)
    order = _DEFAULT_ORDER if order is None else whole("order", order, least=2)
    if order > 1000:
        raise ParameterError(f"order must be at most 1,000, not {order:,}.")
    opened, shape = None, None
    if "cube" in METHODS[method]:
        opened = remembered_cube("default" if cube is None else cube)
        shape = fixed_shape(opened, driver, delta)
        if weight is not None and interpolates(opened):
            raise ParameterError("A garch cube sets its own weights. Leave weight out, or use cube='paper'.")
    return Estimator(method, opened, shape, driver, delta, order, weight, times, bool(deseasonalize))


def estimate(
    returns: Any,
    cube: PathLike | Cube | None = None,
    *,
    method: str = "ii",
    driver: Driver | None = None,
    delta: float | None = None,
    order: int | None = None,
    weight: Any = None,
    times: Any = None,
    deseasonalize: bool = False,
) -> Fit:
    """Fit COGARCH(1,1) to returns, oldest first: a list, an array, or a pandas, polars or xarray column.

    - ``cube``: "default", "paper", a path, a URL or an open Cube.
    - ``method``: "ii" (indirect inference on the cube), "argmin" (the cube's nearest point, with no averaging), or one
      that needs no cube: "ii-star", "mm", "opb", "pml".
    - ``driver``: fixes the driver, such as ``VarianceGamma(1.0)``. Otherwise the default cube estimates C.
    - ``delta``: the sampling interval in your unit of time, such as 1/252. Parameters and ``driver`` are then in that
      unit, and otherwise per interval.
    - ``order``: the lags of "ii-star", "mm" and "opb", 70 by default.
    - ``weight``: Ω for an autoregressive cube and "ii-star": "identity", "optimal" or a matrix.
    - ``times``: for "pml" with unequal spacing, the n + 1 times of the prices, or the n times at which returns end.
    - ``deseasonalize``: for intraday returns, drop those over closures and divide by the time-of-day pattern.

    Each doubt about the result is in ``fit.warnings``, and is also issued as a ``GridiiWarning``.
    """
    sample = as_sample(returns)
    fit = estimator(
        cube,
        method=method,
        driver=driver,
        delta=delta,
        order=order,
        weight=weight,
        times=times,
        deseasonalize=deseasonalize,
    )(sample)
    for text in fit.warnings:
        warnings.warn(text, GridiiWarning, stacklevel=2)
    return fit
