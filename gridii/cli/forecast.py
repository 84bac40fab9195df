"""gridii forecast and gridii backtest"""

import textwrap
from typing import TYPE_CHECKING, Any

import click

from gridii._text import label_text, printable
from gridii.cli import options
from gridii.cli.output import by_column, check_outputs, draw, note, print_json, write_csv
from gridii.errors import IdentificationWarning, IntervalWarning, ModelCheckWarning

if TYPE_CHECKING:
    import pandas as pd

    from gridii.results.fit import Fit

_WEEK = 5
_ABOUT_PARAMETERS = (IdentificationWarning, IntervalWarning, ModelCheckWarning)
_shared = options.together(
    click.option("--model", metavar="NAME", help="two-factor (the default), or cogarch."),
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


def _best_settings(data: "pd.Series | pd.DataFrame", n: int, model: str | None) -> dict[str, Any]:
    """For fits to n returns."""
    from gridii.estimators.cube_choice import shortest_for
    from gridii.series.intraday import has_daily_pattern

    if model is None and n < shortest_for("two-factor"):
        note(f"The two-factor model needs {shortest_for('two-factor')} returns, so the COGARCH(1,1) stands in.")
        model = "cogarch"
    return {"model": model or "two-factor", "deseasonalize": has_daily_pattern(data.index[:n])}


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


def _screen(fit: "Fit", steps: "pd.DataFrame", totals: "pd.DataFrame", in_percent: bool, doubts: list[str]) -> str:
    import pandas as pd

    from gridii.results.fit import filtered_sample_of
    from gridii.results.summary import WIDTH

    estimate = filtered_sample_of(fit).estimate
    ends = sorted({1, min(_WEEK, len(steps)), len(steps)})
    table = totals.loc[ends].drop(columns="date", errors="ignore")
    table = table.assign(variance=table["variance"] ** 0.5).rename(columns={"variance": "volatility"})
    table = table.map(("{:.2%}" if in_percent else "{:#.4g}").format)
    if "date" in totals:
        table.insert(0, "to", totals["date"].astype(str))
    table.index = pd.Index(["Next step" if end == 1 else f"Next {end} steps" for end in ends])
    last = label_text(fit.returns.index[-1])
    source = f"{fit.n:,} returns" + (f" and their {estimate.proxy.kind}s" if estimate.proxy else "")
    lines = [
        f"Risk after {last}, by the {estimate.model.title} model on {source}",
        table.to_string(),
        "VaR is the value at risk and ES the expected shortfall, as losses"
        + (" in the log price." if in_percent else "."),
        *(f"Warning: {printable(text)}" for text in doubts),
    ]
    return "\n\n".join(text if k == 1 else textwrap.fill(text, WIDTH) for k, text in enumerate(lines))


@click.command()
@click.argument("file")
@click.option("--horizon", type=int, default=10, show_default=True, help="Steps ahead.")
@_shared
@options.reading
def forecast(file: str, **given: Any) -> None:
    """Tomorrow's and next week's risk, from the prices or returns in FILE."""
    import gridii

    data = options.read(file, given, with_bars=True)
    in_percent, notes_shown = data.ndim == 2, len(data.attrs["notes"])
    data = data[["close"]] if in_percent and given["no_ranges"] else data
    fit = gridii.estimate(data, **_best_settings(data, len(data) - in_percent, given["model"]))
    for text in fit.notes[notes_shown:]:
        note(text)
    steps, totals = (fit.forecast(given["horizon"], given["levels"], cumulative) for cumulative in (False, True))
    if not given["as_json"]:
        click.echo(_screen(fit, steps, totals, in_percent, _forecast_doubts(fit)))
        return
    facts = {"model": fit.model, "n": fit.n, "warnings": fit.warnings + steps.attrs["notes"], "notes": fit.notes}
    print_json(by_column(steps) | {"cumulative": by_column(totals)} | facts)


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
    """Forecast each return of FILE from the past alone, and score the forecasts."""
    import gridii

    check_outputs({name: given[name] for name in ("plot", "output")}, ("/dev/stdin" if file == "-" else file,))
    data = options.read(file, given, with_bars=True)
    data = data[["close"]] if data.ndim == 2 and given["no_ranges"] else data
    plan = {name: given[name] for name in ("window", "refit", "expanding", "horizon", "levels")}
    settings = _best_settings(data, given["window"], given["model"])
    result = gridii.backtest(data, **plan, **settings, progress=not given["quiet"])
    if given["as_json"]:
        losses = {
            name: dict(zip(result.losses.index, own, strict=True)) for name, own in by_column(result.losses).items()
        }
        tables = {"tests": result.tests.reset_index(), "windows": result.windows.rename_axis("start").reset_index()}
        facts = {"model": settings["model"], "forecasts": len(result.forecasts), "losses": losses}
        print_json(facts | {name: by_column(table) for name, table in tables.items()} | {"warnings": result.warnings})
    else:
        click.echo(result.summary())
    if given["output"]:
        write_csv(result.forecasts.rename_axis(result.forecasts.index.name or "row"), given["output"])
    if given["plot"]:
        draw(result.plot(), given["plot"])
