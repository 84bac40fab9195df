"""The command ``gridii estimate``: one fit, a saved fit applied to new data, or rolling fits."""

import json
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from gridii.cli import options
from gridii.cli.output import check_outputs, input_path, note, print_json, write_csv, write_picture
from gridii.errors import EstimationError, ParameterError

if TYPE_CHECKING:
    import pandas as pd

    from gridii.results.fit import Fit


class _Tables(NamedTuple):
    """The two tables of ``Fit.forecast``."""

    steps: "pd.DataFrame"  # for each step's return
    totals: "pd.DataFrame"  # for the sum of the returns up to each step


@click.command()
@click.argument("file")
@click.option(
    "--forecast", "horizon", type=int, metavar="STEPS", help="Add the volatility and the risk this far ahead."
)
@click.option("--plot", metavar="FILE", help="Draw the plots into a .png, .pdf or .svg file.")
@options.as_json
@click.option("--level", type=float, default=0.95, show_default=True, help="Of the intervals.")
@click.option("-o", "--output", metavar="FILE", help="Write CSV: each return's volatility, or the rolling fits.")
@click.option("--save", metavar="FILE", help="Save the fit as JSON.")
@click.option("--fit", "saved", metavar="FILE", help="Apply this saved fit, and estimate nothing.")
@click.option("--window", type=int, help="Fit rolling windows of this many returns.")
@click.option("--step", type=int, help="Returns between windows; 1 by default.")
@click.option("--expanding", is_flag=True, help="Let the windows grow from the first return.")
@click.option("--ranges/--no-ranges", default=None, help="Use any highs, lows or realised variance, as by default.")
@click.option("--model", metavar="NAME", help="cogarch (the default), two-factor, gjr, or that of the cube.")
@click.option("--cube", metavar="CUBE", help="default, two-factor, paper, a folder, a zip or a URL.")
@click.option("--statistic", metavar="FILE.py:NAME", help="The function that a cube of your own was built with.")
@click.option("--method", metavar="NAME", help="ii (the default), local, argmin, ii-star, mm, opb or pml.")
@options.driver
@options.delta
@options.mean
@click.option("--order", type=int, help="Lags for ii-star, mm and opb; 70 by default.")
@options.weight
@click.option("--speed-ratio", type=float, help="For two factors; 10 by default.")
@click.option(
    "--clock", metavar="NAME", help="market (the default), an exchange's code such as XNYS, calendar or none."
)
@options.reading
@options.quiet
@options.noting_compilation()
def estimate(file: str, **given: Any) -> None:
    """Fit the prices or returns in FILE, or for a cube of your own model its numbers. - is standard input."""
    request = _estimator_options(given)
    _check(file, given, request)
    returns, shown = _read(file, given)
    if given["window"] is None:
        fit = _fit(returns, given, request)
        for text in fit.notes[shown:]:  # the reader's notes come first
            note(text)
        _print_fit(fit, given)
        _write_fit(fit, given)
    else:
        _fit_rolling(returns, given, request)


def _read(file: str, given: dict[str, Any]) -> tuple[Any, int]:
    """The file's returns, and how many notes on them are shown.

    For a user's model they are the numbers as written, unless --kind says what to make of them.
    """
    import pandas as pd

    from gridii.engine.cube.cube import contents_of
    from gridii.results.cubes import remembered

    record = getattr(contents_of(remembered(given["cube"])).grid.model, "record", None) if given["cube"] else None
    if record is None:
        history = options.read(file, given)
        return history, len(history.notes)
    for_prices = ["horizon", "ranges", *(() if given["window"] else ("output",))]
    if not given["kind"]:
        for_prices += ["duplicates", "missing", "ticker", "drop_closed", "every"]
    if flags := [name.replace("horizon", "forecast").replace("_", "-") for name in for_prices if given[name]]:
        raise ParameterError(
            f"--{flags[0]} is for prices and volatility, and this cube's model knows neither. Leave it out."
        )
    if given["kind"]:
        history = options.read(file, given | {"wants": None if given["every"] else "returns"}).as_returns()
        return pd.Series(history.values, history.labels), 0
    data = options.read_plain(file, given, record.columns or 1, record.names or ())
    if given["column"] is not None:  # which gives them in the model's order
        data.columns = pd.RangeIndex(data.shape[1])
    return data, len(data.attrs["notes"])


def _driver(given: dict[str, Any]) -> Any:
    """The driver, or its name alone if its shape is to be estimated.

    A name without --shape has the shape 1 wherever a cube or a classical method can take that.
    """
    only_named = given["driver"] and given["shape"] is None and given["brownian"] is None
    simulates = given["cube"] is None and given["method"] in (None, "ii", "local")
    if only_named and simulates and given["driver"] != "variance-gamma":
        return given["driver"]
    return options.chosen_driver(given["driver"], given["shape"], given["brownian"])


def _estimator_options(given: dict[str, Any]) -> dict[str, Any]:
    """The keywords of ``gridii.estimate`` that the user has set."""
    request = {name: given[name] for name in ("model", "cube", "method", "delta", "order", "speed_ratio", "mean")}
    request["statistic"] = given["statistic"]
    request["driver"] = _driver(given)
    request["clock"] = given["clock"]
    request["weight"] = options.chosen_weight(given["weight"])
    return {name: value for name, value in request.items() if value is not None}


def _check(file: str, given: dict[str, Any], request: dict[str, Any]) -> None:
    """Refuse outputs that cannot be written and options that do not go together, before any work is done."""
    inputs = (input_path(file), given["saved"], given["cube"], given["weight"])
    check_outputs({name: given[name] for name in ("plot", "output", "save")}, inputs)
    if given["window"] is None and (given["step"] is not None or given["expanding"]):
        raise ParameterError("--step and --expanding need --window.")
    if given["window"] is not None and any(given[name] for name in ("horizon", "save", "saved")):
        raise ParameterError("--window gives a table of fits, so leave out --forecast, --save and --fit.")
    if given["saved"] and request:
        raise ParameterError("--fit applies a saved fit as it is, so leave out the options that choose an estimator.")


def _fit(returns: Any, given: dict[str, Any], request: dict[str, Any]) -> "Fit":
    import gridii

    if given["saved"]:
        return gridii.load_fit(given["saved"]).apply(returns)
    return gridii.estimate(returns, **request, progress=not given["quiet"])


def _print_fit(fit: "Fit", given: dict[str, Any]) -> None:
    """Print the fit and any forecast, as text or as JSON."""
    horizon = given["horizon"]
    forecast = None if horizon is None else _Tables(fit.forecast(horizon), fit.forecast(horizon, cumulative=True))
    if given["as_json"]:
        print_json(_document(fit, given["level"], forecast))
        return
    click.echo(fit.summary(given["level"]))
    if forecast is not None:
        click.echo(f"\nVolatility of the last return: {fit.conditional_volatility.iloc[-1]:.4g}")
        click.echo("Steps ahead, with losses as positive numbers:\n" + _forecast_text(forecast))


def _forecast_text(forecast: _Tables) -> str:
    """A table with a row for each step, and a last row for their sum."""
    import pandas as pd

    total = forecast.totals.tail(1).set_axis([f"all {len(forecast.steps)}"])
    table = pd.concat([forecast.steps, total]).drop(columns=["date", "time"], errors="ignore")
    table.insert(0, "volatility", table["variance"] ** 0.5)
    return table.to_string(float_format="{:#.4g}".format)


def _write_fit(fit: "Fit", given: dict[str, Any]) -> None:
    """Write the files that --save, --output and --plot ask for."""
    import pandas as pd

    if given["save"]:
        fit.save(given["save"])
        note(f"Wrote {given['save']}.")
    if given["output"]:
        columns = [
            fit.returns.rename("return"),
            fit.conditional_volatility,
            fit.residuals,
            fit.value_at_risk(0.01).rename("VaR 1%"),
        ]
        table = pd.DataFrame({column.name: column.to_numpy() for column in columns}, fit.returns.index)
        write_csv(table.rename_axis(table.index.name or "row"), given["output"])
    if given["plot"]:
        write_picture(fit.plot(horizon=given["horizon"] or 20), given["plot"])


def _document(fit: "Fit", level: float, forecast: _Tables | None) -> dict[str, Any]:
    """The JSON object that --json prints for one fit."""
    from gridii._json import by_column, plain
    from gridii.results.fit import estimate_of

    def by_name(values: Any) -> dict[str, Any]:
        return dict(zip(values.index, plain(values), strict=True))

    reason = estimate_of(fit).no_intervals
    document: dict[str, Any] = {
        "model": fit.model,
        "n": fit.n,
        "method": fit.method,
        "params": by_name(fit.params),
        "std_err": None if reason else by_name(fit.std_err),
        "conf_int": None if reason else by_name(fit.conf_int(level)),
        "level": level,
        "p_value": fit.p_value,
        "cube_fingerprint": fit.cube_fingerprint,
        "warnings": fit.warnings + ([f"There are no intervals: {reason}."] if reason else []),
        "notes": fit.notes,
    }
    if hasattr(fit, "driver"):
        document["derived"] = {name: by_name(row) for name, row in fit.derived(level).iterrows()}
        document |= {"driver": fit.driver.to_dict(), "delta": fit.delta, "mean": fit.mean}
    if hasattr(fit, "statistics"):
        document["statistics"] = {name: by_name(row) for name, row in fit.statistics.iterrows()}
    if forecast is not None:
        document["warnings"] += forecast.steps.attrs["notes"]
        document["volatility"] = float(fit.conditional_volatility.iloc[-1])
        document["forecast"] = by_column(forecast.steps)
        document["cumulative_forecast"] = by_column(forecast.totals)
    return document


def _fit_rolling(returns: Any, given: dict[str, Any], request: dict[str, Any]) -> None:
    """Fit rolling windows, and print or write their table."""
    import gridii

    step = 1 if given["step"] is None else given["step"]
    table = gridii.estimate_rolling(
        returns,
        given["window"],
        step=step,
        expanding=given["expanding"],
        level=given["level"],
        progress=not given["quiet"],
        **request,
    )
    counts = [f"{count:,} {status}" for status, count in table["status"].value_counts().items()]
    note(f"Windows: {', '.join(counts)}.")
    table = table.rename_axis("end")
    if given["as_json"]:
        rows = table.reset_index().astype(object)
        click.echo(json.dumps({"windows": rows.where(rows.notna(), None).to_dict("records")}, default=str))
    if given["output"] or not given["as_json"]:
        write_csv(table, given["output"])
    if (table["status"] == "failed").all():
        raise EstimationError(f"Every window failed. The first: {table['message'].iloc[0]}")
    if given["plot"]:
        write_picture(gridii.plot_rolling(table), given["plot"])
