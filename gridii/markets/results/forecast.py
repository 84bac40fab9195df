"""The result of ``gridii.forecast``: the tables of a risk report, as pandas objects, text and JSON."""

import json
import math
import textwrap
from collections.abc import Sequence
from functools import cached_property
from typing import Any
from warnings import warn

import pandas as pd

from gridii import errors
from gridii._files import PathLike
from gridii._json import by_column, by_name
from gridii._text import label_text, printable
from gridii._version import __version__
from gridii.markets.clock.hours import are_intraday
from gridii.markets.fitting.fitter import Fitter, with_best_model
from gridii.markets.fitting.options import FitOptions, checked_reading
from gridii.markets.fitting.updates import updated
from gridii.markets.results.fit import MarketFit, filtered_sample_of, market_fit_from, risk_table
from gridii.markets.results.summary import findings, quantities_at
from gridii.markets.risk.ahead import Ahead
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.law import checked_levels
from gridii.results import saving
from gridii.results.fit import Fit
from gridii.results.summary import WIDTH, Summarised, Summary

_WEEK = 5  # steps
_LARGEST = 8  # contributions that are listed
_PERIOD_TITLES = {"next_close": "Next close", "overnight": "Over the night", "tomorrows_close": "Tomorrow's close"}
_UNITS = {
    "log return": "in the log price",
    "return as written": "in the unit of the returns",
    "positions": "in the unit of the positions",
    "positions times returns as written": "in the unit of the positions times that of the returns",
}
# The filter is calibrated on the sample, and the parameters only set the pace at which its variance reverts.
_ABOUT_INTERVALS = errors.EdgeWarning | errors.IdentificationWarning | errors.IntervalWarning
_ABOUT_THE_MODEL = errors.CorrelationWarning | errors.NoClusteringWarning | errors.ZeroReturnsWarning


class Forecast(Summarised):
    """The risk that lies ahead of the last row. Get one from ``gridii.forecast``. Losses are positive.

    Attributes
    ----------
    steps : pandas.DataFrame
        The risk of each step's return, as ``Fit.forecast`` gives it.
    cumulative : pandas.DataFrame
        That of the sum of the returns up to each step.
    fit : MarketFit
        The fit as it stands after the last row. Save it for the next morning.
    warnings : list of str
        What makes this forecast doubtful.
    notes : list of str
        What was read and done, and the doubts about the parameters that hardly bear on this forecast.
    """

    def __init__(self, filtered: FilteredSample, ahead: Ahead, levels: Sequence[float]) -> None:
        self._levels = checked_levels(levels)
        self.fit = MarketFit(filtered)
        self.notes = list(filtered.sample.notes)
        self.steps, self.cumulative = self._tables(ahead)
        self._warnings = []
        for warning in *filtered.estimate.warnings, *filtered.warnings_ahead(ahead.ends):
            if isinstance(warning, errors.ModelCheckWarning):
                cause = f"The model check rejects the model (p = {filtered.estimate.p_value:.2g})"
                remedy = "These forecasts are calibrated on the sample: `gridii backtest` shows how they have done"
                self.notes.append(f"{cause}, as it does for most long series. {remedy}.")
            elif isinstance(warning, _ABOUT_INTERVALS | _ABOUT_THE_MODEL):
                self.notes.append(str(warning))
            else:
                self._warnings.append(warning)
        self.warnings = list(map(str, self._warnings))

    @property
    def _filtered(self) -> FilteredSample:
        return filtered_sample_of(self.fit)

    def _tables(self, ahead: Ahead) -> list[pd.DataFrame]:
        """The risk of each period and that of the sum up to it, from one run of the paths."""
        pairs = self._filtered.forecast(ahead, with_laws=bool(self._levels))
        rows = [(own.risk(self._levels), summed.risk(self._levels)) for own, summed in pairs]
        return [risk_table(own, self._levels, ahead.ends) for own in zip(*rows, strict=True)]

    @property
    def as_of(self) -> Any:
        """The date of the last row, or else its label. An intraday time has its zone, if that is known."""
        sample, labels = self._filtered.sample, self._filtered.labels
        stamps = sample.portfolio.last_dates[:1] if sample.portfolio else [sample.history and sample.history.dates]
        zone = next((getattr(dates, "tz", None) for dates in stamps), None)
        last = sample.index[-1]
        return last.tz_localize(zone, True) if zone and are_intraday(labels) and last.tz is None else last

    @property
    def units(self) -> str:
        """The unit: "log return", "return as written", "positions" or "positions times returns as written"."""
        sample = self._filtered.sample
        if sample.portfolio:
            return "positions" if sample.portfolio.last_bars else "positions times returns as written"
        return "log return" if sample.history and sample.history.are_prices else "return as written"

    @property
    def clock(self) -> str:
        """How time is counted: "market", an exchange's code, "calendar", or "none"."""
        clock = self._filtered.preparation.clock
        return clock.name if clock else "none"

    @cached_property
    def long_run_volatility(self) -> pd.Series:
        """The level to which a usual step's forecast returns: its ``estimate``, ``lower`` and ``upper`` at 95%."""
        filtered = self._filtered
        given = quantities_at(filtered.estimate.model)["long_run_volatility"] ** 2, math.nan, math.nan
        variances = pd.Series(filtered.calibration.long_run or given, ["estimate", "lower", "upper"])
        return (variances * filtered.preparation.usual_length).pow(0.5).rename("long_run_volatility")

    @cached_property
    def periods(self) -> pd.DataFrame | None:
        """For intraday rows, the risk up to the ``next_close``, ``overnight``, and up to ``tomorrows_close``.

        The night is the step over the closure, which ends with the next day's first row. A market that never shuts has
        none. A period of over 2,000 steps is left out. For other rows this is None.
        """
        aheads = self._filtered.future.periods()
        rows = [self._tables(ahead)[0].tail(1) for ahead in aheads.values()]
        return pd.concat(rows).set_axis(pd.Index(list(aheads), name="period")) if rows else None

    @cached_property
    def contributions(self) -> pd.DataFrame | None:
        """Each holding's part in the next step's risk, as ``Fit.contributions`` gives it, or None for one asset."""
        return self.fit.contributions() if self._filtered.sample.portfolio else None

    def to_json(self) -> str:
        """Give the JSON that ``gridii forecast --json`` prints.

        Returns
        -------
        str
            One object, whose keys the manual's reference lists.

        Examples
        --------
        >>> import gridii
        >>> today = gridii.forecast(gridii.simulate(0.04, 0.053, 0.038, 3000, seed=1))
        >>> import json
        >>> json.loads(today.to_json())["units"]
        'return as written'
        """
        document: dict[str, Any] = by_column(self.steps) | {"cumulative": by_column(self.cumulative)}
        if self.periods is not None:
            document |= pd.DataFrame(by_column(self.periods), self.periods.index, dtype=object).to_dict("index")
        if self.contributions is not None:
            document["contributions"] = by_column(self.contributions.reset_index())
        document |= {name.lower(): phrases for name, phrases in findings(self._filtered).items()}
        document |= {
            "as_of": label_text(self.as_of),
            "units": self.units,
            "clock": self.clock,
            "long_run_volatility": by_name(self.long_run_volatility),
            "model": self.fit.model,
            "n": self.fit.n,
            "version": __version__,
            "warnings": self.warnings,
            "notes": self.notes,
        }
        return json.dumps(document, indent=2, allow_nan=False)

    def _cell(self, value: float) -> str:
        """A return or a loss as text: in percent if it is known to be a share, and else in its own unit."""
        if not math.isfinite(value):
            return "infinite" if value > 0 else "unknown"
        if "written" not in self.units and not self._filtered.sample.is_money:
            return f"{value:.2%}"
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.4g}"

    def _risk_text(self) -> str:
        """The cumulative risk of the next step, of the day's periods or else the next week, and of the horizon."""
        horizon = len(self.cumulative)
        ends = sorted({1, horizon, min(_WEEK, horizon) if self.periods is None else 1})
        rows = self.cumulative.loc[ends].set_axis(["Next step" if end == 1 else f"Next {end} steps" for end in ends])
        if self.periods is not None:
            rows = pd.concat([rows, self.periods.rename(index=_PERIOD_TITLES)]).sort_values("date", kind="stable")
        table = rows.drop(columns="date", errors="ignore").assign(variance=rows["variance"] ** 0.5)
        table = table.rename(columns={"variance": "volatility"}).map(self._cell)
        if "date" in rows:
            dates = rows["date"].dt.tz_localize(None) if rows["date"].dtype.kind == "M" else rows["date"]
            table.insert(0, "to", dates.astype(str))
        return table.to_string()

    def _contributions_text(self, table: pd.DataFrame) -> str:
        largest = table.loc[table["ES"].abs().nlargest(_LARGEST).index].rename(index=printable).rename_axis(None)
        some = "Contributions" if len(table) <= _LARGEST else f"The {_LARGEST} largest of {len(table):,} contributions"
        return f"{some} to the next step:\n" + largest.rename(columns={"ES": "ES 2.5%"}).map(self._cell).to_string()

    def summary(self) -> Summary:
        """Lay out the risk, a key to it, and the warnings, as ``gridii forecast`` prints them.

        Returns
        -------
        str

        Examples
        --------
        >>> import gridii
        >>> today = gridii.forecast(gridii.simulate(0.04, 0.053, 0.038, 3000, seed=1))
        >>> print(today.summary())
        Risk as of 2999, by the Two-factor COGARCH model on 3,000 returns
        ...
        """
        proxy = self._filtered.preparation.proxy
        source = f"{self.fit.n:,} returns" + (f" and their {proxy.kind}s" if proxy else "")
        title = f"Risk as of {label_text(self.as_of)}, by the {self._filtered.estimate.model.title} model on {source}"
        estimate, lower, upper = map(self._cell, self.long_run_volatility)
        key = f"VaR is the value at risk and ES the expected shortfall, as losses {_UNITS[self.units]}. "
        key += f"In the long run a step's volatility is {estimate} (95%: {lower} to {upper}). "
        key += f"Clock: {self.clock}. gridii {__version__}."
        tables = [self._risk_text()]
        if self.contributions is not None and len(self.contributions) > 1:
            tables.append(self._contributions_text(self.contributions))
        learnt = (printable(f"{name}: {'; '.join(own)}.") for name, own in findings(self._filtered).items())
        warnings = (f"Warning: {printable(text)}" for text in self.warnings)
        title, *texts = (textwrap.fill(text, WIDTH) for text in (title, *learnt, key, *warnings))
        return Summary.preformatted("\n\n".join([title, *tables, *texts]))


def _check_agreement(saved: FilteredSample, asked: dict[str, Any]) -> None:
    """Refuse a setting that a saved fit does not have. One that it has may be repeated each morning."""
    clock = saved.preparation.clock
    mean = saved.preparation.mean if saved.preparation.mean_is_given else None
    settings = {"model": saved.estimate.model.name, "clock": clock.name if clock else "none", "mean": mean}
    for name, own in settings.items():
        if (value := asked[name]) not in (None, own):
            raise errors.ParameterError(f"The saved fit's {name} is {own!r}, not {value!r}. Leave it out, or fit anew.")


def forecast(
    prices: Any,
    horizon: int | None = None,
    *,
    until: Any = None,
    levels: Sequence[float] = (0.01, 0.05),
    positions: Any = None,
    fit: Fit | PathLike | None = None,
    model: str | None = None,
    clock: str | None = None,
    ranges: bool = True,
    mean: float | None = None,
    events: Any = None,
    predictors: Any = None,
    **reading: Any,
) -> Forecast:
    """Forecast the risk of an asset or a portfolio, as the command ``gridii forecast`` does.

    It takes the settings that forecast best, which may change between releases: the two-factor model, the market's
    clock where there are dates, and any sound highs, lows or realised variance.

    Parameters
    ----------
    prices : path, open file, pandas object, array or dict
        Prices or returns. For a portfolio they are one wide or long table, a dict by the holdings' names, or a list of
        files that are named after them.
    horizon : int, default 10
        The number of steps ahead, up to 2,000.
    until : str or datetime, optional
        In place of ``horizon``: a date, a time, or "close" for the next close.
    levels : sequence of float, default (0.01, 0.05)
        The tail probabilities of the value at risk and the expected shortfall.
    positions : dict, sequence, float or path, optional
        As for ``estimate``. With ``fit`` they replace the saved ones.
    fit : Fit or path, optional
        A fit to go on from, with nothing estimated again. ``prices`` then need only the latest rows, which may
        overlap it.
    model : {"two-factor", "cogarch", "gjr"}, optional
        By default the two-factor model, or the COGARCH(1,1) below 500 returns.
    clock : str, optional
        As for ``estimate``.
    ranges : bool, default True
        Use highs, lows and realised variances.
    mean : float, optional
        The mean return of a row. Without it the risk assumes no drift.
    events : dates, table or path, optional
        Past and coming events, as for ``estimate``. With ``fit`` they join the saved ones.
    predictors : pandas object or path, optional
        Dated series such as the VIX, as for ``estimate``. With ``fit`` their latest values are enough.
    **reading
        The options of ``read_prices`` and ``read_returns``, such as ``every="1D"``. They hold for frames too.

    Returns
    -------
    Forecast
        Its warnings are also issued as Python warnings.

    Raises
    ------
    DataError
        If the prices or the saved fit cannot be used, or a recent move may be a split and the risk depends on that.
    ParameterError
        If an argument is unknown or out of range, or contradicts the saved fit.

    Examples
    --------
    >>> import gridii
    >>> returns = gridii.simulate(0.04, 0.053, 0.038, 3000, seed=1)
    >>> today = gridii.forecast(returns[:-1], horizon=5)
    >>> today.cumulative.columns.tolist()
    ['variance', 'VaR 1%', 'ES 1%', 'VaR 5%', 'ES 5%']
    >>> today.fit.save("state.json")
    >>> tomorrow = gridii.forecast(returns[-1:], fit="state.json")
    """
    settings = {"model": model, "clock": clock, "mean": mean}
    data = {"positions": positions, "ranges": ranges, "events": events, "predictors": predictors}
    options = FitOptions.from_keywords(settings | data | checked_reading(reading))
    if fit is None:
        sample = options.sample_of(prices, as_table=True)
        sample = with_best_model(options, sample, len(sample.values))
        filtered = Fitter(options)(sample)
        filtered.refuse_ambiguous_moves()
    else:
        saved = filtered_sample_of(fit if isinstance(fit, Fit) else saving.read(fit, market_fit_from))
        _check_agreement(saved, settings)
        filtered = updated(saved, prices, options, follows=True, as_table=True)
    result = Forecast(filtered, filtered.future.asked(horizon, None, until), levels)
    if fit is not None and filtered.age == saved.age:
        result.notes.append("There is no new return since the saved fit's last.")
    for warning in result._warnings:
        warn(warning, stacklevel=2)
    return result
