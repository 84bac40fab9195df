"""The result of every estimator, for any model."""

from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar
from warnings import warn

import numpy as np
import pandas as pd

from gridii._addresses import is_address
from gridii._checks import interval_level, whole
from gridii._files import PathLike
from gridii._json import plain
from gridii._text import printable
from gridii.engine.cube.cube import Contents, contents_of
from gridii.engine.estimate import Estimate, check_names, checked_values, in_own_units
from gridii.engine.lookup.restriction import HypothesisTest
from gridii.engine.model import Model, Parameter
from gridii.engine.ranges.lookup import look_up
from gridii.errors import CubeError, IntervalWarning, ParameterError
from gridii.numerics.scales import SCALES
from gridii.results import saving
from gridii.results.cubes import remembered
from gridii.results.summary import Summarised, Summary, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AnyFit = TypeVar("AnyFit", bound="Fit")


@cache
def _index(*labels: str) -> pd.Index:
    """Make an index of strings once, since that costs pandas a tenth of a whole estimate."""
    return pd.Index(labels)


class _NoStatistics(ParameterError, AttributeError):
    """As an ``AttributeError`` it lets ``hasattr`` and completion pass the member over."""


class Fit(Summarised):
    """A fitted model: its parameters, how sure they are, and whether it describes the sample.

    Get one from ``estimate`` or ``load_fit``. A fit does not change, and can be pickled and copied.

    The estimate is in ``params``, ``conf_int``, ``draws`` and ``summary``, and the doubts about it in ``warnings``,
    ``p_value`` and ``statistics``. The continuous-time GARCH models give a ``MarketFit``, which adds risk.
    """

    def __init__(self, estimate: Estimate, model: str, statistic: str, notes: tuple[str, ...]) -> None:
        self._estimate = estimate
        self._model, self._statistic, self._notes = model, statistic, notes

    @property
    def model(self) -> str:
        """The model's name, as ``estimate`` and ``simulate`` take it, or that of your own simulator."""
        return self._model

    @property
    def n(self) -> int:
        """The size of the sample that the parameters were estimated from."""
        return self._estimate.n

    @property
    def method(self) -> str:
        """The estimator's name, as ``estimate`` takes it: "local" if it simulated, or "fixed" for given parameters."""
        return self._estimate.method

    @property
    def cube_fingerprint(self) -> str | None:
        """The fingerprint of the cube that answered, or None if none did."""
        return self._estimate.fingerprint

    @property
    def p_value(self) -> float | None:
        """The p-value of the model check, which is small if the model does not describe the data.

        The paper's and the classical estimators have no check, and give None. So does a statistic with no entry to
        spare.
        """
        return self._estimate.p_value

    @property
    def warnings(self) -> list[str]:
        """Each reason to doubt the estimate, with its remedy."""
        return self._estimate.warning_texts

    @property
    def notes(self) -> list[str]:
        """What was read from the file, and what was done to the sample."""
        return list(self._notes)

    def _names(self) -> pd.Index:
        return _index(*self._estimate.names).view()

    @property
    def params(self) -> pd.Series:
        """The model's parameters, and the driver's shape where it is estimated."""
        return pd.Series(self._estimate.values, self._names())

    def _warn_without_intervals(self) -> None:
        if reason := self._estimate.no_intervals:
            warn(f"This fit has no intervals: {reason}.", IntervalWarning, stacklevel=3)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of ``params``, or NaN with a warning if the estimator has none."""
        self._warn_without_intervals()
        return pd.DataFrame(self._estimate.covariance(), self._names(), self._names())

    @property
    def std_err(self) -> pd.Series:
        """The standard errors of ``params``, or NaN with a warning if the estimator has none."""
        self._warn_without_intervals()
        return pd.Series(self._estimate.std_err(), self._names())

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Give an interval for each parameter.

        Parameters
        ----------
        level : float, default 0.95
            The share of samples in which the interval should hold the truth.

        Returns
        -------
        pandas.DataFrame
            The columns ``lower`` and ``upper``. If the estimator has no intervals they are NaN, and a warning says why.

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> lower, upper = fit.conf_int().loc["phi"]
        >>> lower < 0.038 < upper
        True
        """
        ends = self._estimate.interval(interval_level(level))
        self._warn_without_intervals()
        return pd.DataFrame(ends, self._names(), _index("lower", "upper").view(), copy=False)

    def draws(self, count: int = 4000, *, seed: int | None = None) -> pd.DataFrame:
        """Draw the parameters from their uncertainty, to carry that into any function of them.

        Their quantiles are the intervals. Where a fit warns of other readings, each reading gives an equal share of
        the draws, and the intervals, which take in every reading's own, are somewhat wider. On an autoregressive cube
        an interval also reaches the estimate.

        Parameters
        ----------
        count : int, default 4000
            The number of draws. A cube's come from about a thousand weighted points, so some repeat.
        seed : int, optional
            Makes the draws repeatable.

        Returns
        -------
        pandas.DataFrame
            A column for each parameter. If the estimator has no intervals they are NaN, and a warning says why.

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> draws = fit.draws(4000, seed=1)
        >>> lower, upper = (draws["phi"] / draws["eta"]).quantile([0.025, 0.975])
        >>> lower < 0.038 / 0.053 < upper
        True
        """
        count = whole("count", count)
        generator = np.random.default_rng(None if seed is None else whole("seed", seed, least=0))
        if self._estimate.no_intervals:
            self._warn_without_intervals()
            return pd.DataFrame(np.nan, pd.RangeIndex(count), self._names())
        return pd.DataFrame(self._estimate.drawn(count, generator).T, None, self._names())

    def test(self, /, **values: float | str) -> HypothesisTest:
        """Test that some parameters have given values, by how far those raise the distance from the sample.

        The p-value allows for a value at the end of a cube's axis, where the usual χ² law does not hold.

        Parameters
        ----------
        **values : float or str
            The value of each parameter under the hypothesis, such as ``kappa=0``, or the name of the parameter that it
            equals, such as ``easy="hard"``.

        Returns
        -------
        HypothesisTest
            Its ``p_value`` and its ``statistic``.

        Raises
        ------
        ParameterError
            If a name is unknown or a value lies outside the cube; for the paper's and the classical estimators; and
            for a saved fit whose cube is gone.

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> fit.test(phi=0.038).p_value > 0.05, fit.test(phi=0.1).p_value > 0.05
        (True, False)
        """
        estimate = self._estimate
        free = [name for name in estimate.names if name not in estimate.fixed]
        if not values or not free:
            raise ParameterError("test needs a value for a parameter that the fit estimates, as in fit.test(kappa=0).")
        units = dict(zip(estimate.names, estimate.units, strict=True))
        check_names(values, free)
        values = in_own_units(checked_values(values, estimate.parameters), units)
        return (estimate.test or self._test_from_cube())(values)

    def _test_from_cube(self) -> Any:
        """The test of a saved fit, from its statistic and its cube, if that is still here. No address is called."""
        estimate = self._estimate
        with suppress(CubeError):
            if estimate.compare and estimate.cube and not is_address(estimate.cube):
                cube = contents_of(remembered(estimate.cube))
                values = dict(zip(estimate.names, estimate.point, strict=True)) | dict(estimate.equal)
                fixed = {own: values[own] for own in estimate.fixed}
                if cube.fingerprint == estimate.fingerprint:
                    return look_up(cube, estimate.compare().observed, self.n, self._model_in(cube), fixed=fixed).test
        cause = "A saved fit needs a cube on disk, in its old place. The paper's and the classical methods have no test"
        raise ParameterError(f"This fit cannot test. {cause}. Estimate again by the default method, and test that.")

    def _model_in(self, cube: Contents) -> Model:
        return cube.grid.model

    @property
    def statistics(self) -> pd.DataFrame:
        """Each entry of the auxiliary statistic: ``observed``, and its mean ``fitted`` and its ``std`` at the estimate.

        Where the model check rejects, the entries that lie many ``std`` from ``fitted`` show what the model misses.
        The paper's and the classical estimators have none, and raise a ``ParameterError``.
        """
        if self._estimate.compare is None:
            cause = "This fit holds no statistics: its method matches none by their law, or an earlier release saved it"
            raise _NoStatistics(f"{cause}. Estimate it with the default method.")
        labels, *columns = self._estimate.compare()
        return pd.DataFrame(np.column_stack(columns), pd.Index(labels, name="entry"), ["observed", "fitted", "std"])

    def summary(self, level: float = 0.95) -> Summary:
        """Lay out the estimate, its intervals, what follows from it and the doubts about it.

        Parameters
        ----------
        level : float, default 0.95
            The level of the intervals.

        Returns
        -------
        str
            Text for a terminal, which a notebook shows as tables.

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> print(fit.summary())
        COGARCH(1,1) fit
          Data          5,000 returns
          Method        indirect inference
        ...
        """
        facts = {"Data": f"{self.n:,} observations", "Statistic": printable(self._statistic)}
        facts["Model check"] = "none: the statistic has no entry to spare"
        return summarise(f"Fit of {printable(self.model)}", facts, self._estimate, interval_level(level))

    def plot(self, kind: str = "all") -> "Figure":
        """Draw the fit.

        Parameters
        ----------
        kind : {"all", "parameters", "statistics"}, default "all"
            "parameters" draws their uncertainty, "statistics" the entries against the model's, and "all" both.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> fit.plot().savefig("fit.png")
        """
        from gridii.plots.estimate import plot_estimate

        return plot_estimate(self._estimate, kind)

    def save(self, path: PathLike) -> None:
        """Write the fit, with any returns, as versioned JSON that ``gridii.load_fit`` reads.

        Parameters
        ----------
        path : str or path
            The file, which is replaced whole or not at all.

        Raises
        ------
        GridiiError
            If the file holds something other than a saved fit, or one whose dates end later.

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> fit.save("fit.json")
        """
        saving.write(self._document(), path)

    def _document(self) -> dict[str, Any]:
        rows = zip(self._estimate.parameters, plain(self._estimate.point), strict=True)
        parameters = [{"name": own.name, "scale": own.scale.name, "value": value} for own, value in rows]
        own = {"simulator": self._model, "statistic": self._statistic, "parameters": parameters, "notes": self.notes}
        return saving.estimate_to_json(self._estimate) | own

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the saved form, since an estimate holds functions that refer to its cube."""
        return fit_from, (self._document(),)

    def __copy__(self) -> "Fit":
        return self

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<Fit {self.method}, n={self.n}: {values}; warnings: {len(self.warnings)}>"


def fit_from(document: dict[str, Any]) -> Fit:
    saved = document["parameters"]
    parameters = [Parameter(str(own["name"]), scale=SCALES[own["scale"]]) for own in saved]
    estimate = Estimate(**saving.estimate_from_json(document, parameters, [own["value"] for own in saved]))
    return Fit(estimate, str(document["simulator"]), str(document["statistic"]), tuple(map(str, document["notes"])))


def warned(fit: AnyFit) -> AnyFit:
    """Issue a new fit's warnings to the caller's caller."""
    for warning in fit._estimate.warnings:
        warn(warning, stacklevel=3)
    return fit


def estimate_of(fit: Fit) -> Estimate:
    """What lies behind a fit, for the commands. It is not public."""
    return fit._estimate
