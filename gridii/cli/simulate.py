"""The command ``gridii simulate``."""

from typing import Any

import click

from gridii._files import check_output
from gridii.cli import options
from gridii.cli.output import check_text_name, refuse_existing, write_csv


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
