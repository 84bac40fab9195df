"""The sample of a public call: one series, or a portfolio's."""

from typing import Any

from gridii.markets.fitting.options import FitOptions
from gridii.markets.portfolio.samples import portfolio_sample
from gridii.markets.series.conversion import as_sample
from gridii.markets.series.sample import Sample


def sample_of(data: Any, positions: Any, options: FitOptions) -> Sample:
    if positions is None:
        return as_sample(data, dated=options.clock is not None)
    return portfolio_sample(data, positions)
