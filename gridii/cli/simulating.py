"""The commands that estimate many simulated samples: ``gridii study`` and ``gridii check``."""

import json
from typing import Any

import click

from gridii._files import check_output
from gridii.cli import options
from gridii.cli.output import check_outputs, check_text_name, note, refuse_existing, write_csv, write_picture
from gridii.errors import EstimationError, ParameterError


@click.command(cls=options.WithParameters)
@options.length()
@options.driver
@options.delta
@click.option("--seed", type=int, help="The same seed gives the same returns.")
@click.option("--volatility", is_flag=True, help="Write CSV with the spot volatility at each interval's start as well.")
@click.option("-o", "--output", metavar="FILE", help="Write here, and not to standard output.")
@options.force
def simulate(
    model: str,
    n: int,
    driver: str | None,
    shape: float | None,
    brownian: float | None,
    delta: float | None,
    seed: int | None,
    volatility: bool,
    output: str | None,
    force: bool,
    **given: Any,
) -> None:
    """Write simulated returns, one on each line."""
    import pandas as pd

    from gridii.cogarch.models import simulation

    if output:
        check_output(output)
    check_text_name(output)
    if output and not force:
        refuse_existing(output)
    process = options.chosen_driver(driver, shape, brownian)
    returns, sigma = simulation.simulate(
        **options.chosen_parameters(given),
        n=n,
        model=model,
        driver=process,
        delta=1.0 if delta is None else delta,
        seed=seed,
        volatility=True,
    )
    table = pd.DataFrame({"return": returns, "volatility": sigma} if volatility else {"return": returns})
    write_csv(table, output, index=False, header=volatility)


@click.command(cls=options.WithParameters)
@options.length()
@options.driver
@click.option(
    "--method",
    "methods",
    metavar="NAME",
    multiple=True,
    help="default (which estimates the shape), or ii, local, argmin, ii-star, mm, opb or pml, which are told the "
    "driver. Repeat it, or separate names with commas.",
)
@click.option("--cube", metavar="CUBE", help="The cube for ii and argmin.")
@options.weight
@click.option("--order", type=int, help="Lags for ii-star, mm and opb.")
@click.option("--samples", type=int, default=1000, show_default=True)
@click.option("--seed", type=int, default=1, show_default=True)
@click.option("--level", type=float, default=0.95, show_default=True, help="Of the intervals.")
@click.option("--drop", is_flag=True, help="The paper's rule: drop a sample if any estimator fails or leaves Ψ(4) < 0.")
@click.option("-o", "--output", "--csv", "output", metavar="FILE", help="Write the table as CSV.")
@click.option("--plot", metavar="FILE", help="Draw QQ plots of the estimates.")
@options.cluster
@options.quiet
def study(**given: Any) -> None:
    """Compare estimators on simulated samples. Each figure has its Monte Carlo error in brackets."""
    from gridii.cogarch.family import family_of
    from gridii.cogarch.models.drivers import VarianceGamma
    from gridii.cogarch.models.registry import make_model
    from gridii.engine.cube.cube import contents_of
    from gridii.plots.study import plot_study
    from gridii.results.cubes import remembered
    from gridii.study.measures import by_papers_rule, measure, readable
    from gridii.study.monte_carlo import Design, mismatches, run_study

    check_outputs({name: given[name] for name in ("output", "plot")}, (given["cube"], given["weight"]))
    driver = options.chosen_driver(given["driver"], given["shape"], given["brownian"]) or VarianceGamma()
    model = make_model(given["model"], options.chosen_parameters(given), driver)
    design = Design(model, given["n"], given["samples"], given["seed"], given["level"])
    requests = _requests(given, driver)
    if given["cube"]:
        family_of(contents_of(remembered(given["cube"])))  # which refuses that of a user's model
    for text in mismatches(design, requests):
        note(f"Warning: {text}")
    estimates = run_study(design, requests, given["scheduler"], given["workers"], not given["quiet"])
    for name, reasons in estimates.dropna(subset="failure").groupby("estimator", sort=False)["failure"]:
        note(f"{name} failed on {len(reasons):,} samples, most often thus: {reasons.mode().iloc[0]}")
    if given["drop"]:
        estimates = by_papers_rule(estimates)
        if estimates.empty:
            raise EstimationError("The paper's rule drops every sample. Leave out --drop.")
        note(f"The paper's rule keeps {estimates['sample'].nunique():,} of {design.samples:,} samples.")
    table = measure(estimates, design.truth)
    click.echo(readable(table))
    if given["output"]:
        write_csv(table, given["output"], index=False)
    if given["plot"]:
        write_picture(plot_study(estimates, design.truth), given["plot"])


def _requests(given: dict[str, Any], driver: Any) -> dict[str, dict[str, Any]]:
    """The keywords of ``gridii.estimate`` for each chosen method. An option goes to the methods that take it."""
    from gridii._checks import nearest
    from gridii.cogarch.methods import METHODS

    names = [name.strip() for group in given["methods"] for name in group.split(",")]
    if not names:
        names = ["ii" if given["cube"] else "default"]
    shared = {"cube": given["cube"], "order": given["order"], "weight": options.chosen_weight(given["weight"])}
    shared = {option: value for option, value in shared.items() if value is not None}
    requests: dict[str, dict[str, Any]] = {}
    for name in names:
        if name not in ("default", *METHODS):
            raise ParameterError(f"Unknown method {name!r}. {nearest(name, ['default', *METHODS])}")
        told = {}
        if name != "default":
            taken = {option: value for option, value in shared.items() if option in METHODS[name].options}
            told = {"method": name, "driver": driver, **taken}
        requests[name] = {"model": given["model"], **told}
    if unused := [option for option in shared if not any(option in request for request in requests.values())]:
        raise ParameterError(f"None of the chosen methods takes --{unused[0]}. Leave it out.")
    return requests


def _point(_: click.Context, __: click.Parameter, lists: tuple[str, ...]) -> dict[str, float] | None:
    """The values of --at by name, or None without it."""
    point: dict[str, float] = {}
    for pair in (pair.strip() for text in lists for pair in text.split(",")):
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not name or not equals:
            raise click.BadParameter(f"{pair!r} is not NAME=VALUE. Write a=0.5,b=2, with decimal points.")
        if name in point:
            raise click.BadParameter(f"{name} has two values. A check takes one point, so run it once for each.")
        try:
            point[name] = float(value)
        except ValueError:
            raise click.BadParameter(f"the value in {pair!r} is not a number. Write a=0.5,b=2.") from None
    return point or None


@click.command()
@click.argument("cube")
@options.spec
@options.length(required=False, text="The samples' length; by default the cube's longest.")
@click.option("--samples", type=int, default=400, show_default=True)
@click.option(
    "--at",
    metavar="NAME=VALUE,...",
    multiple=True,
    callback=_point,
    help="Check one point and not the whole grid, as in a=0.5,b=2; may be repeated for further parameters.",
)
@click.option("--seed", type=int, default=1, show_default=True)
@click.option("--plot", metavar="FILE", help="Draw the ranks into a .png, .pdf or .svg file.")
@options.as_json
@options.cluster
@options.quiet
def check(cube: str, spec: str | None, **given: Any) -> None:
    """Estimate fresh samples from CUBE, and say whether its answers hold. If they do not, it exits with 1."""
    from gridii._json import plain
    from gridii.study.checking import check_cube

    check_outputs({"plot": given["plot"], "output": None}, (cube, spec))
    keywords = {name: given[name] for name in ("n", "samples", "at", "seed", "workers")}
    report = check_cube(cube, spec, **keywords, client=given["scheduler"], progress=not given["quiet"])
    if given["as_json"]:
        table = {name: dict(zip(row.index, plain(row), strict=True)) for name, row in report.table.iterrows()}
        facts = {"rejected": plain(report.rejected), "passed": report.passed, "verdict": report.verdict}
        click.echo(json.dumps({"table": table, **facts}, indent=2))
    else:
        click.echo(report.summary())
    if given["plot"]:
        write_picture(report.plot(), given["plot"])
    if not report.passed:
        raise click.exceptions.Exit(1)
