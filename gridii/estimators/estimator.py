"""Sample → estimate: prepares the returns, hands them to the chosen method, and gathers the doubts."""

import dataclasses

import numpy as np

from gridii.auxiliary import YuleWalker
from gridii.cube.contents import Contents
from gridii.cube.grid import SHAPE
from gridii.errors import AssumedDriverWarning, GridiiWarning, ParameterError
from gridii.estimators.cube_choice import cube_for
from gridii.estimators.cube_limits import check_length, fixed_shape, interpolates
from gridii.estimators.estimate import Estimate
from gridii.estimators.options import Options
from gridii.estimators.paper import lookup as paper_lookup
from gridii.estimators.weighted import lookup as weighted_lookup
from gridii.model.base import Model
from gridii.model.cogarch import Cogarch
from gridii.model.drivers import VarianceGamma
from gridii.model.registry import model_named
from gridii.series.checks import check_returns
from gridii.series.intraday import DailyPattern, intraday_warning
from gridii.series.proxy import choose_proxy
from gridii.series.sample import Sample
from gridii.series.screening import screen
from gridii.series.times import interval_lengths

_SHORTEST = 30  # enough to tell returns from prices; a cube then has its own limit
_SHORTEST_WITHOUT_CUBE = 100
_EQUAL = 1e-9  # lengths that differ by a smaller share of their mean count as equal


class Estimator:
    """A method with its options and its open cube, which can be applied to many samples."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.cube: Contents | None = None
        self._shape: float | None = None  # the driver's, on the cube's axis; None to estimate it
        kind = None if options.model is None else model_named(options.model)
        if options.takes("cube"):
            self.cube = cube_for(kind, options.cube)
            self._shape = fixed_shape(self.cube, options.driver, options.delta)
            if options.weight is not None and interpolates(self.cube):
                raise ParameterError("A garch cube sets its own weights. Leave weight out, or use cube='paper'.")
        elif kind is not None and kind is not Cogarch:
            raise ParameterError(
                f"The method {options.method!r} rests on the moments of the COGARCH(1,1), and cannot fit the model "
                f"{options.model!r}. Leave method out."
            )

    @property
    def kind(self) -> type[Model]:
        return self.cube.grid.kind if self.cube else Cogarch

    @property
    def parameter_names(self) -> list[str]:
        names = [parameter.name for parameter in self.kind.parameters]
        if self.cube and self._shape is None:
            names.append(self.cube.grid.names[SHAPE])
        return names

    def __call__(self, sample: Sample) -> tuple[Estimate, Sample]:
        """Give the estimate, and the sample that it describes: without dropped returns, and with the fit's notes."""
        fewest = self._fewest_returns(sample)
        check_returns(sample, fewest)
        pattern = None
        adjusted = sample
        if self.options.deseasonalize:
            pattern = DailyPattern.of(sample)
            sample = pattern.without_closures(sample)
            adjusted = sample.over(pattern.at(sample.index))
            check_returns(adjusted, fewest)

        estimate = self._look_up(adjusted.values, self.cube) if self.cube else self._solve(adjusted.values)

        proxy = None
        proxy_doubts: tuple[GridiiWarning, ...] = ()
        if adjusted.bars:
            proxy, (notes, proxy_doubts) = choose_proxy(adjusted.values - estimate.centre, adjusted)
            sample = sample.noting(*notes)
        symmetric = estimate.model.symmetric
        keeps_mean = not (self.cube and interpolates(self.cube))
        doubts = (
            *estimate.doubts,
            *screen(adjusted, keeps_mean=keeps_mean, symmetric=symmetric, symmetric_risk=symmetric and proxy is None),
            *(intraday_warning(sample) if pattern is None and self.options.times is None else ()),
            *(sample.bars.doubts if sample.bars else ()),
            *proxy_doubts,
        )
        delta = self.options.delta or estimate.delta
        return dataclasses.replace(estimate, doubts=doubts, pattern=pattern, proxy=proxy, delta=delta), sample

    def _fewest_returns(self, sample: Sample) -> int:
        if self.cube:  # a sample that is far too short is told the length that will do
            return _SHORTEST if len(sample.values) >= _SHORTEST else self.cube.grid.spec.n[0]
        if self.options.takes("order"):
            return max(_SHORTEST_WITHOUT_CUBE, YuleWalker(self.options.lags).shortest_sample)
        return _SHORTEST_WITHOUT_CUBE

    def _look_up(self, returns: np.ndarray, cube: Contents) -> Estimate:
        check_length(cube, len(returns))
        method = self.options.method
        if interpolates(cube):
            return weighted_lookup.solve(returns, cube, self._shape, method)
        position = None if self._shape is None else int(np.searchsorted(cube.grid.values[SHAPE], self._shape))
        return paper_lookup.solve(returns, cube, position, self.options.weight, method)

    def _solve(self, returns: np.ndarray) -> Estimate:
        """Run one of the methods that need no cube."""
        from gridii.estimators.classical import exact_binding, method_of_moments, prediction, pseudo_likelihood

        options = self.options
        delta = options.delta or 1.0
        lengths = None
        if options.times is not None:
            lengths = interval_lengths(options.times, len(returns))
            delta = float(lengths.mean())
            lengths = lengths / delta
        driver = options.driver.at_spacing(delta) if options.driver else VarianceGamma()
        match options.method:
            case "pml":
                estimate = pseudo_likelihood.solve(returns, driver, lengths)
            case "ii-star":
                estimate = exact_binding.solve(returns, driver, options.lags, options.weight)
            case "mm":
                estimate = method_of_moments.solve(returns, driver, options.lags)
            case _:
                estimate = prediction.solve(returns, driver, options.lags)
        if options.driver is None:
            estimate = estimate.with_doubts(_assumed_driver_warning(options.method))
        equal_spacing = lengths is None or bool(np.ptp(lengths) < _EQUAL)
        return dataclasses.replace(estimate, delta=delta, equal_spacing=equal_spacing)


def _assumed_driver_warning(method: str) -> AssumedDriverWarning:
    depends = "The estimate depends" if method in ("ii-star", "opb") else "Moments and risk measures depend"
    return AssumedDriverWarning(
        f"No driver was given, so {VarianceGamma()} is assumed per interval. {depends} on that: pass driver=."
    )
