"""Sample → estimate: checks the request, and hands it to a lookup or a classical estimator."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._checks import nearest, positive, whole
from gridii._files import PathLike
from gridii.auxiliary import YuleWalker
from gridii.cube.contents import Contents
from gridii.cube.cube import Cube, contents_of
from gridii.cube.grid import SHAPE
from gridii.errors import AssumedDriverWarning, CubeError, DataError, ParameterError
from gridii.estimators.cube_limits import check_length, fixed_shape, interpolates
from gridii.estimators.estimate import Estimate, Origin
from gridii.estimators.paper import lookup as nearest_node
from gridii.estimators.solution import Solution
from gridii.estimators.weighted import lookup as weighted
from gridii.model.base import Model
from gridii.model.cogarch import Cogarch
from gridii.model.drivers import Driver, VarianceGamma, checked_driver
from gridii.model.registry import model_named
from gridii.model.two_factor import TwoFactor
from gridii.series.checks import check_returns
from gridii.series.intraday import DailyPattern, intraday_warning
from gridii.series.proxy import VarianceProxy, choose_proxy
from gridii.series.sample import Sample
from gridii.series.screening import screen
from gridii.storage.opening import remembered_cube

# The options that each method takes, beside model, driver, delta and deseasonalize.
METHODS = {
    "ii": ("cube", "weight"),
    "argmin": ("cube", "weight"),
    "ii-star": ("order", "weight"),
    "mm": ("order",),
    "opb": ("order",),
    "pml": ("times",),
}
_SHIPPED_FOR = {Cogarch.name: "default", TwoFactor.name: "two-factor"}
_DEFAULT_ORDER, _HIGHEST_ORDER = 70, 1000  # the paper's, and the most that a spec allows
_SHORTEST = 30  # enough to tell returns from prices; a cube then has its own limit
_SHORTEST_WITHOUT_CUBE = 100


class Answer(NamedTuple):
    estimate: Estimate
    sample: Sample  # without the returns that were dropped
    pattern: DailyPattern | None
    gauge: VarianceProxy | None


@dataclass(frozen=True)
class Estimator:
    """A checked request, which can be applied to many samples."""

    method: str
    cube: Contents | None
    shape: float | None  # on the cube's axis; None to estimate it
    driver: Driver | None
    delta: float | None
    order: int
    weight: Any
    times: Any
    deseasonalize: bool

    @property
    def kind(self) -> type[Model]:
        return self.cube.grid.kind if self.cube else Cogarch

    @property
    def parameters(self) -> list[str]:
        """The names of what it estimates."""
        shape = [self.cube.grid.names[SHAPE]] if self.cube and self.shape is None else []
        return [parameter.name for parameter in self.kind.parameters] + shape

    def _look_up(self, values: np.ndarray, cube: Contents) -> Solution:
        check_length(cube, len(values))
        if interpolates(cube):
            return weighted.solve(values, cube, self.shape, argmin=self.method == "argmin")
        position = None if self.shape is None else int(np.searchsorted(cube.grid.values[SHAPE], self.shape))
        return nearest_node.solve(values, cube, position, self.weight)

    def _solve(self, values: np.ndarray, gaps: np.ndarray | None, delta: float) -> Solution:
        from gridii.estimators.classical import exact_binding, method_of_moments, prediction, pseudo_likelihood

        driver = self.driver.at_spacing(delta) if self.driver else VarianceGamma()
        if self.method == "pml":
            solution = pseudo_likelihood.solve(values, driver, gaps)
        elif self.method == "ii-star":
            solution = exact_binding.solve(values, driver, self.order, self.weight)
        else:
            solution = (method_of_moments if self.method == "mm" else prediction).solve(values, driver, self.order)
        if self.driver is not None:
            return solution
        depends = "The estimate depends" if self.method in ("ii-star", "opb") else "Moments and risk measures depend"
        assumed = f"No driver was given, so {VarianceGamma()} is assumed per interval. {depends} on that: pass driver=."
        return dataclasses.replace(solution, warnings=(*solution.warnings, AssumedDriverWarning(assumed)))

    def __call__(self, sample: Sample) -> Answer:
        lagged = YuleWalker(self.order).shortest_sample if "order" in METHODS[self.method] else 0
        least = _SHORTEST if self.cube else max(_SHORTEST_WITHOUT_CUBE, lagged)
        if self.cube and len(sample.values) < least:
            least = self.cube.grid.spec.n[0]  # so that the message names what will do
        check_returns(sample, least)
        pattern, used = None, sample
        if self.deseasonalize:
            pattern = DailyPattern.of(sample)
            sample = pattern.without_closures(sample)
            used = sample.over(pattern.at(sample.index))
            check_returns(used, least)
        gaps, delta = (None, self.delta or 1.0) if self.times is None else _gaps(self.times, len(used.values))
        solution = self._look_up(used.values, self.cube) if self.cube else self._solve(used.values, gaps, delta)
        gauge, (notes, range_doubts) = (
            choose_proxy(used.values - solution.centre, used) if used.bars else (None, ((), ()))
        )
        doubts = (
            *solution.warnings,
            *screen(
                used,
                keeps_mean=not (self.cube and interpolates(self.cube)),
                symmetric=solution.model.symmetric,
                symmetric_risk=solution.model.symmetric and gauge is None,
            ),
            *(() if pattern or gaps is not None else intraday_warning(sample)),
            *(sample.bars.doubts if sample.bars else ()),
            *range_doubts,
        )
        place, fingerprint = (self.cube.location, self.cube.fingerprint) if self.cube else (None, None)
        origin = Origin(self.method, len(used.values), delta, place, fingerprint, gaps is None or np.ptp(gaps) < 1e-9)
        return Answer(
            Estimate(dataclasses.replace(solution, warnings=doubts), origin), sample.noting(*notes), pattern, gauge
        )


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


def _cube_for(kind: type[Model] | None, cube: PathLike | Cube | None) -> Contents:
    if cube is None:
        name = (kind or Cogarch).name
        if name not in _SHIPPED_FOR:
            raise CubeError(
                f"No cube ships for the model {name!r}. Build one with `gridii build`, and pass it as cube=."
            )
        cube = _SHIPPED_FOR[name]
    opened = contents_of(remembered_cube(cube))
    if kind is not None and kind is not opened.grid.kind:
        raise ParameterError(
            f"The cube {opened.location} is for the model {opened.grid.kind.name!r}, not {kind.name!r}. "
            "Leave out model, since a cube names its own, or give another cube."
        )
    return opened


def shortest_for(model: str) -> int:
    """The shortest sample that its shipped cube takes."""
    return _cube_for(model_named(model), None).grid.spec.n[0]


def estimator(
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
    if order > _HIGHEST_ORDER:
        raise ParameterError(f"order must be at most {_HIGHEST_ORDER:,}, not {order:,}.")
    kind, opened, shape = None if model is None else model_named(model), None, None
    if "cube" in METHODS[method]:
        opened = _cube_for(kind, cube)
        shape = fixed_shape(opened, driver, delta)
        if weight is not None and interpolates(opened):
            raise ParameterError("A garch cube sets its own weights. Leave weight out, or use cube='paper'.")
    elif kind is not None and kind is not Cogarch:
        raise ParameterError(
            f"The method {method!r} rests on the moments of the COGARCH(1,1), and cannot fit the model {model!r}. "
            "Leave method out."
        )
    return Estimator(method, opened, shape, driver, delta, order, weight, times, bool(deseasonalize))
