"""The commands ``gridii forecast`` and ``gridii backtest``, which choose the settings that forecast best."""

from typing import TYPE_CHECKING, Any

import click

from gridii._files import check_output
from gridii.cli import options
from gridii.cli.output import check_outputs, input_path, note, print_json, write_csv, write_picture

if TYPE_CHECKING:
    from gridii.markets.results.backtest import Backtest

_shared = options.together(
    click.option("--model", metavar="NAME", help="two-factor (the default), cogarch or gjr."),
    click.option(
        "--clock", metavar="NAME", help="market (the default), an exchange's code such as XNYS, calendar or none."
    ),
    click.option("--positions", metavar="LIST", help="A portfolio's, as in AAPL=6e5,TLT=-4e5, or a file, or -1."),
    click.option("--events", metavar="FILE", help="Past and coming dates, with any of kind, ticker and timing."),
    click.option("--predictors", metavar="FILE", multiple=True, help="Dated series such as the VIX; may be repeated."),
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


def _keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The flags that both commands pass on as they are."""
    from gridii.markets.fitting.options import READING

    names = "positions", "model", "clock", "mean", "events", "levels", *READING
    return {name: given[name] for name in names} | {
        "predictors": list(given["predictors"]) or None,
        "ranges": not given["no_ranges"],
    }


def _inputs(files: tuple[str, ...], given: dict[str, Any]) -> tuple[Any, ...]:
    """The files that no output may replace."""
    return *map(input_path, files), given["positions"], given["events"], *given["predictors"]


def _backtest_document(result: "Backtest") -> dict[str, Any]:
    """The JSON object that ``gridii backtest --json`` prints."""
    from gridii._json import by_column

    losses = by_column(result.losses)
    return {
        "model": result.model,
        "forecasts": len(result.forecasts),
        "losses": {name: dict(zip(result.losses.index, column, strict=True)) for name, column in losses.items()},
        "tests": by_column(result.tests.reset_index()),
        "windows": by_column(result.windows.rename_axis("start").reset_index()),
        "warnings": result.warnings,
    }


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--horizon", type=int, help="Steps ahead; 10 by default.")
@click.option("--until", metavar="DATE", help="In place of --horizon: a date, a time or close, to forecast up to.")
@click.option("--fit", metavar="FILE", help="Go on from this saved fit. FILE then needs only the latest rows.")
@click.option("--save", metavar="FILE", help="Save the fit after the last row. It may replace that of --fit.")
@_shared
@options.reading
@options.noting_compilation(default_model="two-factor")
def forecast(files: tuple[str, ...], **given: Any) -> None:
    """Tomorrow's and next week's risk, from the prices or returns in FILE, or of a portfolio in several."""
    from gridii.markets.results.forecast import quiet_forecast
    from gridii.results.fit import filtered_sample_of, load_fit

    if given["save"]:
        check_output(given["save"], *_inputs(files, given))
    saved = None if given["fit"] is None else load_fit(given["fit"])
    result = quiet_forecast(files, given["horizon"], given["until"], fit=saved, **_keywords(given))
    report = result.to_json() if given["as_json"] else result.summary()
    for text in result.notes:
        note(text)
    if saved and filtered_sample_of(result.fit).age == filtered_sample_of(saved).age:
        note("There is no new return since the saved fit's last.")
    for text in result.warnings if given["as_json"] else ():
        note(f"Warning: {text}")
    if given["save"]:
        result.fit.save(given["save"])
        note(f"Wrote {given['save']}.")
    click.echo(report)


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

    check_outputs({name: given[name] for name in ("plot", "output")}, _inputs(files, given))
    walk = {name: given[name] for name in ("window", "refit", "expanding", "horizon")}
    result = gridii.backtest(files, **walk, **_keywords(given), progress=not given["quiet"])
    for text in result.notes:
        note(text)
    if given["as_json"]:
        print_json(_backtest_document(result))
    else:
        click.echo(result.summary())
    if given["output"]:
        write_csv(result.forecasts.rename_axis(result.forecasts.index.name or "row"), given["output"])
    if given["plot"]:
        write_picture(result.plot(), given["plot"])
