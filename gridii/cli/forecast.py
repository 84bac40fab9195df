"""The commands ``gridii forecast`` and ``gridii backtest``, which choose the settings that forecast best."""

import textwrap
from typing import TYPE_CHECKING, Any

import click

from gridii._text import label_text, printable
from gridii.cli import options
from gridii.cli.output import by_column, check_outputs, input_path, note, print_json, write_csv, write_picture
from gridii.errors import IdentificationWarning, IntervalWarning, ModelCheckWarning

if TYPE_CHECKING:
    import pandas as pd

    from gridii.results.backtest import Backtest
    from gridii.results.fit import Fit

_WEEK = 5  # steps
_ABOUT_PARAMETERS = (IdentificationWarning, IntervalWarning, ModelCheckWarning)
_shared = options.together(
    click.option("--model", metavar="NAME", help="two-factor (the default), cogarch or gjr."),
    click.option(
        "--clock", metavar="NAME", help="market (the default), an exchange's code such as XNYS, calendar or none."
    ),
    click.option("--no-ranges", is_flag=True, help="Use the returns alone, whatever else the file has."),
    click.option(
        "--level",
        "levels",
        type=float,
        multiple=True,
        default=(0.01, 0.05),
        help="A tail probability; may be repeated.",
    ),
    options.as_json,
)


def _read(file: str, given: dict[str, Any]) -> "pd.Series | pd.DataFrame":
    """A frame of the file's prices if it has them, or else a series of its returns."""
    data = options.read(file, given, with_bars=True)
    return data[["close"]] if data.ndim == 2 and given["no_ranges"] else data


def _best_settings(data: "pd.Series | pd.DataFrame", n: int, given: dict[str, Any]) -> dict[str, Any]:
    """The keywords of ``gridii.estimate`` for fits to n returns: the model, and how time is counted."""
    from gridii.clock.dates import as_dates
    from gridii.estimators.indirect import nearest_cube
    from gridii.series.intraday import has_daily_pattern

    model = given["model"]
    if model is None and n < (fewest := nearest_cube("two-factor").grid.spec.n[0]):
        note(f"The two-factor model needs {fewest} returns, so the COGARCH(1,1) stands in.")
        model = "cogarch"
    clock = given["clock"] or ("none" if as_dates(data.index) is None else "market")
    timing = {"deseasonalize": has_daily_pattern(data.index[:n])} if clock == "none" else {"clock": clock}
    return {"model": model or "two-factor", **timing}


def _forecast_doubts(fit: "Fit") -> list[str]:
    """The warnings that bear on a forecast. A filter that is calibrated on the sample hardly needs the parameters."""
    from gridii.results.fit import filtered_sample_of

    filtered = filtered_sample_of(fit)
    if not filtered.calibration:
        return fit.warnings
    doubts = filtered.estimate.doubts
    texts = [str(doubt) for doubt in doubts if not isinstance(doubt, _ABOUT_PARAMETERS)]
    if any(isinstance(doubt, ModelCheckWarning) for doubt in doubts):
        texts.append(
            f"The model check rejects the model (p = {fit.p_value:.2g}), as it does for most long series. These "
            "forecasts are calibrated on the sample: `gridii backtest` shows how they have done."
        )
    return texts


def _next_close(fit: "Fit", levels: tuple[float, ...]) -> "pd.DataFrame | None":
    """The cumulative forecast's row at the next close, for an intraday clock with not too many bars a day."""
    import numpy as np

    from gridii.results.fit import filtered_sample_of
    from gridii.risk.forecast import LONGEST_HORIZON

    filtered = filtered_sample_of(fit)
    clock = filtered.estimate.clock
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


def _risk_table(totals: "pd.DataFrame", in_percent: bool) -> str:
    """Rows of the cumulative forecast as text."""
    table = totals.drop(columns="date", errors="ignore")
    table = table.assign(variance=table["variance"] ** 0.5).rename(columns={"variance": "volatility"})
    table = table.map(("{:.2%}" if in_percent else "{:#.4g}").format)
    if "date" in totals:
        table.insert(0, "to", totals["date"].astype(str))
    return table.to_string()


def _forecast_text(fit: "Fit", totals: "pd.DataFrame", in_percent: bool) -> str:
    """What ``gridii forecast`` prints: a title, the table, a key to it, and the warnings."""
    from gridii.results.fit import filtered_sample_of
    from gridii.results.summary import WIDTH

    estimate = filtered_sample_of(fit).estimate
    last = label_text(fit.returns.index[-1])
    source = f"{fit.n:,} returns" + (f" and their {estimate.proxy.kind}s" if estimate.proxy else "")
    title = f"Risk after {last}, by the {estimate.model.title} model on {source}"
    unit = " in the log price" if in_percent else ""
    key = f"VaR is the value at risk and ES the expected shortfall, as losses{unit}."
    warnings = [textwrap.fill(f"Warning: {printable(text)}", WIDTH) for text in _forecast_doubts(fit)]
    table = _risk_table(totals, in_percent)
    return "\n\n".join([textwrap.fill(title, WIDTH), table, textwrap.fill(key, WIDTH), *warnings])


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
@click.argument("file")
@click.option("--horizon", type=int, help="Steps ahead; 10 by default.")
@click.option("--until", metavar="DATE", help="In place of --horizon: a date or a time to forecast up to.")
@_shared
@options.reading
def forecast(file: str, **given: Any) -> None:
    """Tomorrow's and next week's risk, from the prices or returns in FILE."""
    import gridii

    data = _read(file, given)
    has_prices = data.ndim == 2  # then the returns are known to be of log prices, and can be shown in percent
    n = len(data) - 1 if has_prices else len(data)
    fit = gridii.estimate(data, **_best_settings(data, n, given))
    for text in fit.notes[len(data.attrs["notes"]) :]:  # the reader's notes come first, and are shown already
        note(text)
    steps = fit.forecast(given["horizon"], given["levels"], until=given["until"])
    totals = fit.forecast(len(steps), given["levels"], cumulative=True)
    next_close = _next_close(fit, given["levels"])
    if given["as_json"]:
        facts = {"model": fit.model, "n": fit.n, "warnings": fit.warnings + steps.attrs["notes"], "notes": fit.notes}
        sums = {"cumulative": by_column(totals)}
        if next_close is not None:
            sums["next_close"] = {name: value for name, (value,) in by_column(next_close).items()}
        print_json(by_column(steps) | sums | facts)
    else:
        click.echo(_forecast_text(fit, _shown_rows(totals, next_close), in_percent=has_prices))


@click.command()
@click.argument("file")
@click.option("--window", type=int, default=2500, show_default=True, help="Returns in each fit.")
@click.option("--refit", type=int, default=500, show_default=True, help="Returns between fits.")
@click.option("--expanding", is_flag=True, help="Fit on all earlier returns.")
@click.option("--horizon", type=int, default=1, show_default=True, help="Steps that each forecast sums.")
@_shared
@click.option("--plot", metavar="FILE", help="Draw the forecasts into a .png, .pdf or .svg file.")
@click.option("-o", "--output", metavar="FILE", help="Write the forecasts as CSV.")
@options.reading
@options.quiet
def backtest(file: str, **given: Any) -> None:
    """Forecast each return of FILE from the returns before it, and score the forecasts."""
    import gridii

    check_outputs({name: given[name] for name in ("plot", "output")}, (input_path(file),))
    data = _read(file, given)
    walk = {name: given[name] for name in ("window", "refit", "expanding", "horizon", "levels")}
    settings = _best_settings(data, given["window"], given)
    result = gridii.backtest(data, **walk, **settings, progress=not given["quiet"])
    if given["as_json"]:
        print_json(_backtest_document(result, settings["model"]))
    else:
        click.echo(result.summary())
    if given["output"]:
        write_csv(result.forecasts.rename_axis(result.forecasts.index.name or "row"), given["output"])
    if given["plot"]:
        write_picture(result.plot(), given["plot"])
