"""Which doubts bear on a forecast.

A filter that is calibrated on the sample takes its weights, its level and its shocks from there. The parameters only
set the pace at which the variance reverts, so doubts about them are notes.
"""

import pandas as pd

from gridii._text import counted
from gridii.errors import (
    EdgeWarning,
    GridiiWarning,
    IdentificationWarning,
    InfiniteVarianceWarning,
    IntervalWarning,
    ModelCheckWarning,
    NoClusteringWarning,
    StaleWarning,
)
from gridii.markets.clock.base import Steps
from gridii.markets.clock.dates import as_dates
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.forecast import infinite_variance_note, mean_warning

_ABOUT_PARAMETERS = EdgeWarning, IdentificationWarning, IntervalWarning, ModelCheckWarning, NoClusteringWarning
_OLD_SHARE = 0.1  # of the fitted returns, which have come since
_OLD_TIME = pd.Timedelta(days=365)


def _age_warning(filtered: FilteredSample) -> list[GridiiWarning]:
    dates = as_dates(filtered.labels)
    is_a_year_old = dates is not None and dates[-1] - dates[-filtered.age - 1 :][0] >= _OLD_TIME
    if filtered.age < _OLD_SHARE * filtered.estimate.n and not is_a_year_old:
        return []
    return [
        StaleWarning(
            f"The parameters are old: {counted(filtered.age, 'return')} have come since the {filtered.estimate.n:,} "
            "that they were fitted on. Fit again, on the whole history and without the saved fit."
        )
    ]


def forecast_remarks(
    filtered: FilteredSample, steps: Steps, total_variance: float, is_long: bool
) -> tuple[list[GridiiWarning], list[str]]:
    """The warnings and the notes for a forecast over these steps, which may be long against the sample."""
    estimate = filtered.estimate
    warnings = []
    notes = []
    for warning in estimate.warnings:
        if not (filtered.calibration and isinstance(warning, _ABOUT_PARAMETERS)):
            warnings.append(warning)
        elif isinstance(warning, ModelCheckWarning):
            notes.append(
                f"The model check rejects the model (p = {estimate.p_value:.2g}), as it does for most long series. "
                "These forecasts are calibrated on the sample: `gridii backtest` shows how they have done."
            )
        else:
            notes.append(str(warning))
    for text in infinite_variance_note(estimate.model):
        if is_long or not filtered.calibration:
            warnings.append(InfiniteVarianceWarning(text))
    if not filtered.preparation.mean_is_given:
        warnings += mean_warning(steps.means(filtered.preparation.mean).sum(), total_variance)
    return warnings + _age_warning(filtered), notes
