"""The commands that read a sample: ``estimate``, ``forecast`` and ``backtest``."""

import json
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click
import numpy as np
import pandas as pd

import gridii
from gridii._files import refuse_address
from gridii._json import by_column, by_name, by_row
from gridii.cli.compiling import compiling
from gridii.cli.output import check_outputs, note, print_result, write_csv, write_picture
from gridii.engine.cube.cube import contents_of
from gridii.errors import EstimationError, ParameterError
from gridii.results.cubes import remembered
from gridii.results.fit import estimate_of
from gridii.tables.options import ReadOptions
from gridii.tables.plain import read_plain

_OF_A_TABLE = "column", "date_column", "date_order", "decimal", "sheet", "encoding"
_OF_PRICES = "kind", "ticker", "every", "drop_closed", "duplicates", "missing"


def taken(given: dict[str, Any], *names: str) -> dict[str, Any]:
    """Take those of these flags that have a value out of the ``given`` ones."""
    return {name: given.pop(name) for name in names if name in given}


def with_driver_and_weight(given: dict[str, Any]) -> dict[str, Any]:
    """Turn the flags of a driver and of a weight into keywords. A driver's name alone stays, as Python takes it."""
    if parts := taken(given, "shape", "brownian"):
        from gridii.cogarch.models.drivers import driver_from_dict

        driver = driver_from_dict({"name": given.get("driver", "variance-gamma"), "brownian": parts.get("brownian", 0)})
        given["driver"] = driver.with_shape(parts["shape"]) if "shape" in parts else driver
    if (path := given.get("weight", "identity")) not in ("identity", "optimal"):
        refuse_address(path, ParameterError)
        try:
            is_array = path.endswith(".npy")
            text = None if is_array else Path(path).read_text("utf-8-sig").replace(",", " ")
            given["weight"] = np.load(path) if text is None else np.loadtxt(text.splitlines())
        except (OSError, ValueError, EOFError):
            raise ParameterError(f"--weight takes identity, optimal, or a file with a matrix, not {path!r}.") from None
    return given


def _own_sample(file: str, record: Any, given: dict[str, Any], by: str | None = None) -> Any:
    """Read the sample of a user's model: the numbers as written, unless --kind says what to make of them."""
    reading = taken(given, *_OF_A_TABLE, *_OF_PRICES * ("kind" in given and not by))
    for name in given.keys() & {"forecast", "ranges", *_OF_PRICES}:
        raise ParameterError(f"--{name.replace('_', '-')} is for the shipped models. Leave it out.")
    if "kind" in reading:
        from gridii.markets.readers.assets import load

        options = ReadOptions(**reading, wants=None if "every" in reading else "returns")
        history = load(file, options).mended().as_returns()
        data = pd.Series(history.values, history.labels)
        data.attrs["notes"] = history.notes
        return data
    data = read_plain(file, record.columns or 1, ReadOptions(**reading), record.names or (), by)
    return data.set_axis(range(data.shape[1]), axis=1) if "column" in reading else data  # which has the model's order


def _record(given: dict[str, Any]) -> Any:
    """What the cube knows of a sample, if it is for a user's model."""
    return getattr(contents_of(remembered(given["cube"])).grid.model, "record", None) if "cube" in given else None


def _with_covariates(file: str, given: dict[str, Any]) -> Any:
    """Read the sample for a spec, and put the columns of --given among the keywords."""
    names = [name.strip() for text in given.pop("given", ()) for name in text.split(",")]
    own = given["column"].split(",") if "column" in given else []
    if names and (not own or "kind" in given):
        raise ParameterError("--given needs --column, which names the sample's own columns, and takes no --kind.")
    given |= {"column": ",".join([*own, *names])} if names else {}
    data = _own_sample(file, SimpleNamespace(columns=len(own) + len(names), names=()), given)
    if not names:
        return data
    given["given"] = {name: data[len(own) + k].to_numpy() for k, name in enumerate(names)}
    return data.iloc[:, : len(own)]


def _cluster(given: dict[str, Any]) -> Any:
    """A client, if the flags ask for one."""
    if not (flags := taken(given, "client", "workers")):
        return nullcontext()
    if "spec" not in given:
        raise ParameterError("--workers and --scheduler are for --spec. Leave them out.")
    from gridii.engine.builder.cluster import connected

    return connected(**flags)


def estimate(file: str, as_json: bool = False, quiet: bool = False, **given: Any) -> None:
    outputs = taken(given, "plot", "output", "save")
    check_outputs(outputs, file, *map(given.get, ("fit", "cube", "spec", "weight")))
    if (given.keys() | outputs) & ({"forecast", "fit", "save"} if "window" in given else {"step", "expanding"}):
        raise ParameterError("--step and --expanding need --window, which takes none of --forecast, --save and --fit.")
    if grouping := taken(given, "by", "pool", "shared"):
        _estimate_members(file, given, as_json, quiet, outputs, **grouping)
        return
    data: Any = file
    if "spec" in given or (record := _record(given)):
        if "output" in outputs and "window" not in given:
            raise ParameterError("--output needs --window or --by with your own model. Use --save or --json.")
        data = _with_covariates(file, given) if "spec" in given else _own_sample(file, record, given)
    with compiling(quiet, given.get("model") == "two-factor"), _cluster(given) as client:
        given |= {"client": client} if client else {}
        if "window" in given:
            table = gridii.estimate_rolling(data, progress=not quiet, **with_driver_and_weight(given))
            _show_table(table.rename_axis("end"), "window", as_json, outputs)
            if "plot" in outputs:
                write_picture(gridii.plot_rolling(table), outputs["plot"])
            return
        level, horizon, saved = given.pop("level", 0.95), given.pop("forecast", None), given.pop("fit", None)
        if saved and given.keys() - {*_OF_A_TABLE, *_OF_PRICES}:
            raise ParameterError("--fit applies a saved fit as it is. Leave out the options that choose an estimator.")
        if saved:
            from gridii.markets.results.fit import filtered_sample_of

            fit: Any = gridii.MarketFit(filtered_sample_of(gridii.load_fit(saved))).apply(data, **given)
        else:
            fit = gridii.estimate(data, progress=not quiet, **with_driver_and_weight(given))
        _show_fit(fit, level, horizon, as_json)
        _write_fit(fit, horizon, outputs)


def _fit_document(fit: Any, level: float) -> dict[str, Any]:
    reason = estimate_of(fit).no_intervals
    document = {key: getattr(fit, key) for key in ("model", "n", "method", "p_value", "cube_fingerprint", "notes")}
    document |= {
        "params": by_name(fit.params),
        "std_err": None if reason else by_name(fit.std_err),
        "conf_int": None if reason else by_name(fit.conf_int(level)),
        "level": level,
        "warnings": fit.warnings + ([f"There are no intervals: {reason}."] if reason else []),
    }
    if hasattr(fit, "driver"):
        document |= {"derived": by_row(fit.derived(level)), "driver": fit.driver.to_dict()}
        document |= {"delta": fit.delta, "mean": fit.mean}
    return document | ({"statistics": by_row(fit.statistics)} if hasattr(fit, "statistics") else {})


def _show_fit(fit: Any, level: float, horizon: int | None, as_json: bool) -> None:
    shown: Any = _fit_document(fit, level) if as_json else fit.summary(level)
    if horizon is not None:
        steps, totals = fit.forecast(horizon), fit.forecast(horizon, cumulative=True)
        last = float(fit.conditional_volatility.iloc[-1])
        if as_json:
            shown["warnings"] += steps.attrs["notes"]
            shown |= {"volatility": last, "forecast": by_column(steps), "cumulative_forecast": by_column(totals)}
        else:
            table = pd.concat([steps, totals.tail(1).set_axis([f"all {horizon}"])]).select_dtypes(float)
            table.insert(0, "volatility", table["variance"] ** 0.5)
            shown += f"\n\nVolatility of the last return: {last:.4g}\nSteps ahead, with losses as positive numbers:\n"
            shown += table.to_string(float_format="{:#.4g}".format)
    print_result(shown, fit.notes)


def _write_fit(fit: Any, horizon: int | None, outputs: dict[str, str]) -> None:
    if path := outputs.get("save"):
        fit.save(path)
        note(f"Wrote {path}.")
    if path := outputs.get("output"):
        columns = fit.returns, fit.conditional_volatility, fit.residuals, fit.value_at_risk(0.01)
        table = pd.DataFrame(np.c_[columns], fit.returns.index, ["return", "volatility", "residual", "VaR 1%"])
        write_csv(table, path)
    if path := outputs.get("plot"):
        write_picture(fit.plot(horizon=horizon) if horizon else fit.plot(), path)


def _records(table: pd.DataFrame) -> list[dict]:
    rows = table.reset_index(allow_duplicates=True).astype(object)
    return rows.where(rows.notna(), None).to_dict("records")


def _show_table(table: pd.DataFrame, noun: str, as_json: bool, outputs: dict[str, str]) -> None:
    counts = [f"{count:,} {status}" for status, count in table["status"].value_counts().items()]
    note(*table.attrs.get("notes", ()), f"{noun.title()}s: {', '.join(counts)}.")
    if as_json:
        click.echo(json.dumps({f"{noun}s": _records(table)}, default=str))
    if "output" in outputs or not as_json:
        write_csv(table, outputs.get("output"))
    if (table["status"] == "failed").all():
        raise EstimationError(f"Every {noun} failed. The first: {table['message'].iloc[0]}")


def _estimate_members(file: str, given: dict, as_json: bool, quiet: bool, outputs: dict, **grouping: Any) -> None:
    """Fit each member of a long file. Sharing a parameter pools them too."""
    if "by" not in grouping or not (record := _record(given)):
        raise ParameterError("--pool and --shared need --by, and that needs the --cube of a model of your own.")
    pools = len(grouping) > 1
    for name in (given.keys() | outputs) & {"window", "fit", "save", "" if pools else "plot"}:
        raise ParameterError(f"--by{' without --pool' * (name == 'plot')} takes no --{name}. Leave it out.")
    data = _own_sample(file, record, given, grouping["by"])
    note(*data.attrs["notes"])
    samples = data.groupby(level=0, sort=False)
    if not pools:
        table = gridii.estimate_many(samples, progress=not quiet, **given)
        _show_table(table.rename_axis(data.index.name), "member", as_json, outputs)
        return
    shared = [name.strip() for names in grouping.get("shared", ()) for name in names.split(",")]
    group = gridii.estimate_group(samples, shared=shared, progress=not quiet, **given)
    members = group.members.rename_axis(data.index.name)
    document = {"population": by_row(group.population), "members": _records(members), "warnings": group.warnings}
    print_result(document if as_json else group.summary())
    if "output" in outputs:
        write_csv(members, outputs["output"])
    if "plot" in outputs:
        write_picture(group.plot(), outputs["plot"])


def _inputs(files: tuple[str, ...], given: dict[str, Any]) -> tuple[Any, ...]:
    """The files that no output may replace."""
    return *files, given.get("positions"), given.get("events"), *given.get("predictors", ())


def forecast(files: tuple[str, ...], save: str | None = None, as_json: bool = False, **given: Any) -> None:
    check_outputs({"save": save}, *_inputs(files, given))
    with compiling(False, given.get("model", "two-factor") == "two-factor"):
        result = gridii.forecast(files, **given)
        report = result.to_json() if as_json else result.summary()
        note(*result.notes, *(f"Warning: {text}" for text in result.warnings if as_json))
        _write_fit(result.fit, None, {"save": save or ""})
    click.echo(report)


def backtest(files: tuple[str, ...], as_json: bool = False, quiet: bool = False, **given: Any) -> None:
    outputs = taken(given, "plot", "output")
    check_outputs(outputs, *_inputs(files, given))
    with compiling(quiet, given.get("model", "two-factor") == "two-factor"):
        result = gridii.backtest(files, progress=not quiet, **given)
    document = {
        "model": result.model,
        "forecasts": len(result.forecasts),
        "losses": by_row(result.losses.T),
        "tests": by_column(result.tests.reset_index()),
        "windows": by_column(result.windows.rename_axis("start").reset_index()),
        "warnings": result.warnings,
    }
    print_result(document if as_json else result.summary(), result.notes)
    if "output" in outputs:
        write_csv(result.forecasts, outputs["output"])
    if "plot" in outputs:
        write_picture(result.plot(), outputs["plot"])
