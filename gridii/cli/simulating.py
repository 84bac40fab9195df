"""The commands that simulate samples: ``simulate``, ``study`` and ``check``."""

from typing import Any

import click
import pandas as pd

import gridii
from gridii._checks import nearest
from gridii._json import by_row, plain
from gridii.cli.fitting import taken, with_driver_and_weight
from gridii.cli.output import check_outputs, note, print_result, refuse_existing, write_csv, write_picture
from gridii.cogarch.family import family_of
from gridii.cogarch.methods import METHODS
from gridii.cogarch.models.registry import make_model
from gridii.engine.cube.cube import contents_of
from gridii.errors import EstimationError, ParameterError
from gridii.results.cubes import remembered


def _with_process(given: dict[str, Any]) -> dict[str, Any]:
    """A driver that is simulated has the shape 1 unless the flags give another."""
    return with_driver_and_weight({"brownian": 0.0} | given)


def simulate(output: str | None = None, force: bool = False, volatility: bool = False, **given: Any) -> None:
    check_outputs({"output": output})
    if output and not force:
        refuse_existing(output)
    returns, sigma = gridii.simulate(**_with_process(given), volatility=True)
    table = pd.DataFrame({"return": returns, "volatility": sigma} if volatility else {"return": returns})
    write_csv(table, output, index=False, header=volatility)


def _requests(names: list[str], model: str, driver: Any, shared: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The keywords of ``gridii.estimate`` for each method. A ``shared`` option goes to those that take it."""
    requests: dict[str, dict[str, Any]] = {}
    for name in names:
        if name not in ("default", *METHODS):
            raise ParameterError(f"Unknown method {name!r}. {nearest(name, ['default', *METHODS])}")
        requests[name] = {"model": model}
        if name != "default":
            taken = {option: value for option, value in shared.items() if option in METHODS[name].options}
            requests[name] |= {"method": name, "driver": driver, **taken}
    for option in shared.keys() - {option for request in requests.values() for option in request}:
        raise ParameterError(f"None of the chosen methods takes --{option}. Leave it out.")
    return requests


def study(model: str, n: int, methods: tuple = (), drop: bool = False, quiet: bool = False, **given: Any) -> None:
    from gridii.plots.estimate import plot_study
    from gridii.study.monte_carlo import Design, by_papers_rule, measure, mismatches, readable, run_study

    outputs = taken(given, "output", "plot")
    check_outputs(outputs, given.get("cube"), given.get("weight"))
    given = _with_process(given)
    shared, cluster = taken(given, "cube", "order", "weight"), taken(given, "client", "workers")
    sampling, driver = taken(given, "samples", "seed", "level"), given.pop("driver")
    design = Design(make_model(model, given, driver), n, **sampling)
    names = [name.strip() for own in methods for name in own.split(",")] or ["ii" if "cube" in shared else "default"]
    requests = _requests(names, model, driver, shared)
    if "cube" in shared:
        family_of(contents_of(remembered(shared["cube"])))  # which refuses that of a user's model
    note(*(f"Warning: {text}" for text in mismatches(design, requests)))
    estimates = run_study(design, requests, **cluster, progress=not quiet)
    for name, reasons in estimates.dropna(subset="failure").groupby("estimator", sort=False)["failure"]:
        note(f"{name} failed on {len(reasons):,} samples, most often thus: {reasons.mode().iloc[0]}")
    if drop:
        estimates = by_papers_rule(estimates)
        if estimates.empty:
            raise EstimationError("The paper's rule drops every sample. Leave out --drop.")
        note(f"The paper's rule keeps {estimates['sample'].nunique():,} of {design.samples:,} samples.")
    table = measure(estimates, design.truth)
    click.echo(readable(table))
    if "output" in outputs:
        write_csv(table, outputs["output"], index=False)
    if "plot" in outputs:
        write_picture(plot_study(estimates, design.truth), outputs["plot"])


def check(cube: str, plot: str | None = None, as_json: bool = False, quiet: bool = False, **given: Any) -> None:
    check_outputs({"plot": plot}, cube, given.get("spec"))
    report = gridii.check_cube(cube, **given, progress=not quiet)
    facts = {"rejected": plain(report.rejected), "passed": report.passed, "verdict": report.verdict}
    print_result({"table": by_row(report.table), **facts} if as_json else report.summary())
    if plot:
        write_picture(report.plot(), plot)
    if not report.passed:
        raise click.exceptions.Exit(1)
