"""Sample → estimate: prepares the returns, hands them to the chosen method, and gathers the doubts."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from gridii.cogarch.classical.choice import Classical
from gridii.cogarch.methods import Indirect
from gridii.cogarch.models.base import Process
from gridii.cogarch.statistics.timed_fit import yardstick
from gridii.engine.cube.contents import Contents
from gridii.engine.estimate import Estimate
from gridii.engine.lookup.cube_limits import check_length, interpolates
from gridii.engine.lookup.refinement import RollingRefinement
from gridii.errors import GridiiWarning, NoCubeWarning
from gridii.markets.clock.spacing import spacing_warning
from gridii.markets.fitting.options import CLASSICAL, FitOptions
from gridii.markets.fitting.timing import Timing, timing_of, with_known_times
from gridii.markets.series.checks import check_mean, check_returns
from gridii.markets.series.intraday import DailyPattern, intraday_warning
from gridii.markets.series.proxy import Remarks, choose_proxy
from gridii.markets.series.sample import Sample
from gridii.markets.series.screening import screen

_SHORTEST = 30  # enough to tell returns from prices; a cube then has its own limit
_MANY_FITS = 20  # from which a cube soon pays for its build
_CUBE_IS_FASTER = "a cube from `gridii build`, passed as cube=, answers each in milliseconds."


class Estimator:
    """A method with its options and its open cube, which can be applied to many samples."""

    def __init__(self, options: FitOptions, progress: bool = False) -> None:
        self.options = options
        self._method = Classical(options) if options.method in CLASSICAL else Indirect(options, progress)

    @property
    def kind(self) -> type[Process]:
        return self._method.kind

    @property
    def parameter_names(self) -> Sequence[str]:
        return self._method.parameter_names

    @property
    def cube(self) -> Contents | None:
        """The cube that answers at the options' equal spacing, if one does."""
        method = self._method
        return method.cube if isinstance(method, Indirect) and not method.simulates(self.options.delta) else None

    def check_length(self, n: int) -> None:
        """Refuse a length that no sample could have, before any is fitted."""
        if isinstance(self._method, Indirect):
            check_length(self._method.cube, n)

    def roll(self) -> None:
        """From now on start each lookup from the last one, which is faster for windows that overlap."""
        if isinstance(self._method, Indirect):
            self._method.rolling = RollingRefinement()

    def timed(self, sample: Sample) -> Sample:
        """Give the sample the times that the options name. A window of it then keeps its own."""
        return with_known_times(sample, self.options)

    def slowness_warning(self, fits: int) -> tuple[GridiiWarning, ...]:
        """Warn ahead of many simulated fits for which a cube could be built."""
        simulates = isinstance(self._method, Indirect) and self.cube is None
        if fits < _MANY_FITS or not simulates or self.options.has_times:
            return ()
        text = f"Each of these {fits:,} fits simulates, which takes about a second. At equal spacing {_CUBE_IS_FASTER}"
        return (NoCubeWarning(text),)

    def __call__(self, sample: Sample) -> tuple[Estimate, Sample]:
        """Give the estimate, and the sample that it describes: without dropped returns, and with the fit's notes."""
        fewest = self._fewest_returns(sample)
        check_returns(sample, fewest)
        timing = timing_of(sample, self.options)
        sample = timing.sample
        adjusted = sample.over_own_factors()
        pattern = None
        if self.options.deseasonalize:
            pattern = DailyPattern.of(sample)
            sample = pattern.without_closures(sample)
            adjusted = sample.over(pattern.at(sample.index))
            check_returns(adjusted, fewest)

        lengths = timing.lengths
        estimate = self._fit(adjusted, timing)

        proxy = None
        remarks = Remarks((), ())
        if adjusted.bars:
            proxy, remarks = choose_proxy(adjusted, estimate.centre, lengths)
        levelled = adjusted.values if lengths is None else adjusted.values / np.sqrt(yardstick(lengths))
        is_calibrated = bool(proxy or timing.clock) or lengths is not None
        warnings = (
            *estimate.warnings,
            *self._data_warnings(adjusted if pattern else sample, levelled, estimate, is_calibrated),
            *(() if pattern else _dates_warnings(timing)),
            *sample.data_warnings,
            *remarks.warnings,
        )
        estimate = timing.stamped(dataclasses.replace(estimate, warnings=warnings, pattern=pattern, proxy=proxy))
        return estimate, sample.noting(*_simulation_note(estimate), *remarks.notes, *timing.caveats)

    @property
    def _keeps_mean(self) -> bool:
        """Whether the method takes the returns' mean to be 0."""
        return isinstance(self._method, Classical) or not interpolates(self._method.cube)

    def _fit(self, adjusted: Sample, timing: Timing) -> Estimate:
        mean = self.options.mean
        lengths = timing.lengths
        returns = adjusted.less(mean, lengths) if mean and self._keeps_mean else adjusted.values
        if timing.is_equal and lengths is not None:
            estimate = self._method(returns / np.sqrt(lengths), timing.delta, None)
        else:
            estimate = self._method(returns, timing.delta, lengths)
        if mean is None:
            return estimate
        check_mean(mean, adjusted)
        centre = mean if self._keeps_mean else estimate.centre
        return dataclasses.replace(estimate, mean=mean, mean_is_given=True, centre=centre)

    def _fewest_returns(self, sample: Sample) -> int:
        if isinstance(self._method, Classical):
            return self._method.fewest_returns
        if len(sample.values) < _SHORTEST:  # so that the message names the length that will do
            return self._method.cube.grid.spec.n[0]
        return _SHORTEST

    def _data_warnings(
        self, sample: Sample, levelled: np.ndarray, estimate: Estimate, is_calibrated: bool
    ) -> Iterator[GridiiWarning]:
        symmetric = estimate.model.symmetric
        keeps_mean = self._keeps_mean and self.options.mean is None
        return screen(sample, levelled, keeps_mean, symmetric, symmetric_risk=symmetric and not is_calibrated)


def _dates_warnings(timing: Timing) -> tuple[GridiiWarning, ...]:
    sample = timing.sample
    if sample.times:
        return timing.clock.warnings(sample.times.ends) if timing.clock else ()
    return *intraday_warning(sample), *spacing_warning(sample.labels)


def _simulation_note(estimate: Estimate) -> tuple[str, ...]:
    if estimate.method != "local":
        return ()
    if not estimate.equal_spacing:
        return ("The times are unequal, so the fit simulated the model on them, near the answer.",)
    return (f"The fit simulated the model near the answer. For many such series, {_CUBE_IS_FASTER}",)
