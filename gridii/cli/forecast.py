"""The commands ``gridii forecast`` and ``gridii backtest``, which choose the settings that forecast best."""

import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from gridii._text import label_text, printable
from gridii.cli import options
from gridii.markets.portfolio.positions import chosen_positions, read_holdings
from gridii.cli.output import by_column, check_outputs, input_path, note, print_json, write_csv, write_picture
from gridii.errors import IdentificationWarning, IntervalWarning, ModelCheckWarning, ParameterError

if TYPE_CHECKING:
    import pandas as pd

    from gridii.results.backtest import Backtest
    from gridii.results.fit import Fit

_WEEK = 5  # steps
_MOST_LEVERAGE = 10  # positions whose sizes add up to no more are shares of a whole
_LONG_HORIZON = 0.02  # of the sample. The mean's error adds about this share to the variance of the sum
_LARGEST = 8  # contributions that are listed
_ABOUT_PARAMETERS = (IdentificationWarning, IntervalWarning, ModelCheckWarning)
_shared = options.together(
    click.option("--model", metavar="NAME", help="two-factor (the default), cogarch or gjr."),
    click.option(
        "--clock", metavar="NAME", help="market (the default), an exchange's code such as XNYS, calendar or none."
    ),
    click.option("--positions", metavar="LIST", help="A portfolio's, as in AAPL=6e5,TLT=-4e5, or a CSV file, or -1."),
    click.option("--no-ranges", is_flag=True, help="Use the returns alone, whatever else the file has."),
    click.option(
        "--level",
        "levels",
        type=float,
        multiple=True,
        default=(0.01, 0.05),
        help="A tail probability; may be repeated.",
    ),
    options.mean,
    options.as_json,
)


class _Input(NamedTuple):
    """What was read for a command."""

    data: Any  # as ``gridii.estimate`` takes it
    positions: float | dict[str, float] | None
    dates: "pd.Index"  # of the returns, or for a portfolio of those that all holdings have
    has_prices: bool
    notes: int  # how many of a fit's first notes are the reader's, and are shown already

    def cell(self, value: float) -> str:
        """A return or a loss as text: in percent if it is known to be a share, and else in its own unit."""
        sizes = self.positions.values() if isinstance(self.positions, dict) else [self.positions or 1]
        if self.has_prices and sum(map(abs, sizes)) <= _MOST_LEVERAGE:
            return f"{value:.2%}"
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.4g}"


def _read(files: tuple[str, ...], given: dict[str, Any]) -> _Input:
    """Read each file's prices if it has them, or else its returns."""
    positions = None if given["positions"] is None else chosen_positions(given["positions"])
    if isinstance(positions, dict):
        holdings = read_holdings(files, list(positions), given)
    elif len(files) > 1:
        raise ParameterError("Several files make a portfolio. Give its positions, as in --positions AAPL=6e5,TLT=-4e5.")
    else:
        holdings = {"": options.read(files[0], given, with_bars=True)}
    if given["no_ranges"]:
        holdings = {name: data[["close"]] if data.ndim == 2 else data for name, data in holdings.items()}
    shortest = min(holdings.values(), key=len)
    has_prices = shortest.ndim == 2
    data = holdings if isinstance(positions, dict) else shortest
    notes = len(shortest.attrs["notes"]) if positions is None else 0
    return _Input(data, positions, shortest.index[has_prices:], has_prices, notes)


def _best_settings(found: _Input, n: int, given: dict[str, Any]) -> dict[str, Any]:
    """The keywords of ``gridii.estimate`` for fits to n returns: the model, how time is counted, and any positions."""
    from gridii.cogarch.lookups import nearest_cube
    from gridii.markets.clock.dates import as_dates
    from gridii.markets.series.intraday import has_daily_pattern

    model = given["model"]
    if model is None and n < (fewest := nearest_cube("two-factor").grid.spec.n[0]):
        note(f"The two-factor model needs {fewest} returns, so the COGARCH(1,1) stands in.")
        model = "cogarch"
    clock = given["clock"] or ("none" if as_dates(found.dates) is None else "market")
    timing = {"deseasonalize": has_daily_pattern(found.dates[:n])} if clock == "none" else {"clock": clock}
    return {"model": model or "two-factor", "positions": found.positions, "mean": given["mean"], **timing}


def _forecast_warnings(fit: "Fit") -> list[str]:
    """The warnings that bear on a forecast. A filter that is calibrated on the sample hardly needs the parameters."""
    from gridii.results.fit import filtered_sample_of

    filtered = filtered_sample_of(fit)
    if not filtered.calibration:
        return fit.warnings
    warnings = filtered.estimate.warnings
    texts = [str(warning) for warning in warnings if not isinstance(warning, _ABOUT_PARAMETERS)]
    if any(isinstance(warning, ModelCheckWarning) for warning in warnings):
        texts.append(
            f"The model check rejects the model (p = {fit.p_value:.2g}), as it does for most long series. These "
            "forecasts are calibrated on the sample: `gridii backtest` shows how they have done."
        )
    return texts


def _totals(fit: "Fit", horizon: int, levels: tuple[float, ...]) -> "pd.DataFrame":
    """The cumulative forecast. Over a horizon that is long against the sample, it allows for the error of the mean."""
    from gridii.results.fit import Fit, filtered_sample_of

    filtered = filtered_sample_of(fit)
    if horizon > _LONG_HORIZON * fit.n and not filtered.preparation.mean_is_given:
        note("The value at risk and the expected shortfall of the sums allow for the error in the estimated mean.")
        fit = Fit(filtered.allowing_for_the_mean())
    return fit.forecast(horizon, levels, cumulative=True)


def _next_close(fit: "Fit", levels: tuple[float, ...]) -> "pd.DataFrame | None":
    """The cumulative forecast's row at the next close, for an intraday clock with not too many bars a day."""
    import numpy as np

    from gridii.markets.risk.forecast import LONGEST_HORIZON
    from gridii.results.fit import filtered_sample_of

    filtered = filtered_sample_of(fit)
    clock = filtered.preparation.clock
    if not clock or clock.kind != "intraday":
        return None
    days = filtered.future.trading_days(filtered.future.usual(LONGEST_HORIZON + 1).ends)
    steps = int(np.count_nonzero(days == days[0]))
    return fit.forecast(steps, levels, cumulative=True).tail(1) if steps <= LONGEST_HORIZON else None


def _shown_rows(totals: "pd.DataFrame", next_close: "pd.DataFrame | None") -> "pd.DataFrame":
    """The cumulative forecast for the next step, for the next close or else the next week, and for the horizon."""
    import pandas as pd

    ends = sorted({1, len(totals), 1 if next_close is not None else min(_WEEK, len(totals))})
    rows = totals.loc[ends].set_axis(["Next step" if end == 1 else f"Next {end} steps" for end in ends])
    if next_close is None:
        return rows
    return pd.concat([rows, next_close.set_axis(["Next close"])]).sort_values("date", kind="stable")


def _risk_table(totals: "pd.DataFrame", found: _Input) -> str:
    """Rows of the cumulative forecast as text."""
    table = totals.drop(columns="date", errors="ignore")
    table = table.assign(variance=table["variance"] ** 0.5).rename(columns={"variance": "volatility"})
    table = table.map(found.cell)
    if "date" in totals:
        table.insert(0, "to", totals["date"].astype(str))
    return table.to_string()


def _contributions_text(fit: "Fit", found: _Input) -> str:
    """The largest contributions to the next step's risk."""
    table = fit.contributions()
    largest = table.loc[table["ES"].abs().nlargest(_LARGEST).index].rename(index=printable).rename_axis(None)
    some = "Contributions" if len(table) <= _LARGEST else f"The {_LARGEST} largest of {len(table):,} contributions"
    return f"{some} to the next step:\n" + largest.rename(columns={"ES": "ES 2.5%"}).map(found.cell).to_string()


def _forecast_text(fit: "Fit", totals: "pd.DataFrame", found: _Input) -> str:
    """What ``gridii forecast`` prints: a title, the table, a key to it, and the warnings."""
    from gridii.results.fit import filtered_sample_of
    from gridii.results.summary import WIDTH

    filtered = filtered_sample_of(fit)
    proxy = filtered.preparation.proxy
    last = label_text(fit.returns.index[-1])
    source = f"{fit.n:,} returns" + (f" and their {proxy.kind}s" if proxy else "")
    title = f"Risk after {last}, by the {filtered.estimate.model.title} model on {source}"
    unit = " in the log price" if found.has_prices and found.positions is None else ""
    key = f"VaR is the value at risk and ES the expected shortfall, as losses{unit}."
    warnings = [textwrap.fill(f"Warning: {printable(text)}", WIDTH) for text in _forecast_warnings(fit)]
    tables = [_risk_table(totals, found)]
    if isinstance(found.positions, dict):
        tables.append(_contributions_text(fit, found))
    return "\n\n".join([textwrap.fill(title, WIDTH), *tables, textwrap.fill(key, WIDTH), *warnings])


def _backtest_document(result: "Backtest", model: str) -> dict[str, Any]:
    """The JSON object that ``gridii backtest --json`` prints."""
    losses = by_column(result.losses)
    return {
        "model": model,
        "forecasts": len(result.forecasts),
        "losses": {name: dict(zip(result.losses.index, column, strict=True)) for name, column in losses.items()},
        "tests": by_column(result.tests.reset_index()),
        "windows": by_column(result.windows.rename_axis("start").reset_index()),
        "warnings": result.warnings,
    }


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--horizon", type=int, help="Steps ahead; 10 by default.")
@click.option("--until", metavar="DATE", help="In place of --horizon: a date or a time to forecast up to.")
@_shared
@options.reading
@options.noting_compilation(default_model="two-factor")
def forecast(files: tuple[str, ...], **given: Any) -> None:
    """Tomorrow's and next week's risk, from the prices or returns in FILE, or of a portfolio in several."""
    import gridii

    found = _read(files, given)
    fit = gridii.estimate(found.data, **_best_settings(found, len(found.dates), given))
    for text in fit.notes[found.notes :]:
        note(text)
    steps = fit.forecast(given["horizon"], given["levels"], until=given["until"])
    totals = _totals(fit, len(steps), given["levels"])
    next_close = _next_close(fit, given["levels"])
    if given["as_json"]:
        facts = {"model": fit.model, "n": fit.n, "warnings": fit.warnings + steps.attrs["notes"], "notes": fit.notes}
        sums = {"cumulative": by_column(totals)}
        if next_close is not None:
            sums["next_close"] = {name: value for name, (value,) in by_column(next_close).items()}
        if found.positions is not None:
            sums["contributions"] = by_column(fit.contributions().reset_index())
        print_json(by_column(steps) | sums | facts)
    else:
        click.echo(_forecast_text(fit, _shown_rows(totals, next_close), found))


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--window", type=int, default=2500, show_default=True, help="Returns in each fit.")
@click.option("--refit", type=int, default=500, show_default=True, help="Returns between fits.")
@click.option("--expanding", is_flag=True, help="Fit on all earlier returns.")
@click.option("--horizon", type=int, default=1, show_default=True, help="Steps that each forecast sums.")
@_shared
@click.option("--plot", metavar="FILE", help="Draw the forecasts into a .png, .pdf or .svg file.")
@click.option("-o", "--output", metavar="FILE", help="Write the forecasts as CSV.")
@options.reading
@options.quiet
@options.noting_compilation(default_model="two-factor")
def backtest(files: tuple[str, ...], **given: Any) -> None:
    """Forecast each return of FILE from the returns before it, and score the forecasts."""
    import gridii

    check_outputs({name: given[name] for name in ("plot", "output")}, (*map(input_path, files), given["positions"]))
    found = _read(files, given)
    walk = {name: given[name] for name in ("window", "refit", "expanding", "horizon", "levels")}
    settings = _best_settings(found, given["window"], given)
    result = gridii.backtest(found.data, **walk, **settings, progress=not given["quiet"])
    if given["as_json"]:
        print_json(_backtest_document(result, settings["model"]))
    else:
        click.echo(result.summary())
    if given["output"]:
        write_csv(result.forecasts.rename_axis(result.forecasts.index.name or "row"), given["output"])
    if given["plot"]:
        write_picture(result.plot(), given["plot"])
