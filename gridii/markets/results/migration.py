"""Saved fits of the versions 1 to 6, in today's terms."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from gridii._json import index_from_json
from gridii.cogarch.models.registry import FORMAT_1_MODEL
from gridii.cogarch.statistics.scoring import CAP
from gridii.markets.clock.base import MARKET, SquaredMoves, Steps
from gridii.markets.clock.choosing import clock_for
from gridii.markets.clock.dates import DAY, wall_seconds
from gridii.markets.readers.history import RETURN, VARIANCE, History
from gridii.markets.results.quantities import quantities_at
from gridii.markets.risk.calibration import Calibration, long_run_of, model_calibration
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.law import smoothed
from gridii.markets.risk.sample_filter import State
from gridii.markets.series.bars import REMEMBERED
from gridii.markets.series.conversion import dates_of
from gridii.markets.series.sample import Times

_MEAN_OVER_MEDIAN = 1.0, 2.0  # the range in which the mean variance lies against the median one


def with_newest_keys(document: dict[str, Any]) -> dict[str, Any]:
    """Give a document the keys that later versions have added or renamed."""
    first = document.get("first_variance")
    of_version_1 = {"model": FORMAT_1_MODEL, "first_state": first and [first], "filter": None}
    measures = (document.get("bars") or {}).get("measures", {})
    added = {"measures": measures, "times": None, "portfolio": None, "recent": None}
    if "portfolio" in document:
        are_shares = any("quantities of shares" in note for note in document["notes"])
        document = document | {"portfolio": document["portfolio"] | {"are_shares": are_shares}}
    return added | (of_version_1 if document["format_version"] == 1 else {}) | document


def migrated(filtered: FilteredSample, document: dict[str, Any]) -> FilteredSample:
    """Add what an older ``document`` leaves to be worked out."""
    if filtered.sample.history is None and not filtered.sample.portfolio:
        sample = dataclasses.replace(filtered.sample, history=_implied_history(filtered, document))
        filtered = dataclasses.replace(filtered, sample=sample)
    if pattern := document["daily_pattern"]:
        filtered = _on_the_markets_clock(filtered, pattern)
    if not filtered.has_filter:
        return filtered
    if not filtered.inherited:  # a COGARCH(1,1) ran on its model's own filter, whose state was the variance
        calibration = model_calibration(filtered.estimate.model)
        state = filtered.first_state and State((filtered.first_state.recursion[0] / calibration.scale,))
        recursion = dataclasses.replace(calibration.recursion, first=calibration.typical)
        shocks = smoothed(calibration.residuals)
        steps = Steps.usual(len(shocks))
        calibration = Calibration(
            recursion, calibration.scale, calibration.typical, shocks, steps.lengths, steps.closures
        )
        filtered = dataclasses.replace(filtered, inherited=calibration, first_state=state)
    if filtered.estimate.method == "fixed":
        return filtered
    return dataclasses.replace(
        filtered, inherited=dataclasses.replace(filtered.calibration, long_run=_long_run(filtered))
    )


def _long_run(filtered: FilteredSample) -> tuple[float, ...]:
    """The long-run variance of the fitted sample. If an update has replaced that, it is the model's, within reason."""
    calibration = filtered.calibration
    lengths = filtered.steps.lengths
    if len(lengths) != filtered.estimate.n:
        lowest, highest = (calibration.scale * calibration.typical[0] * ratio for ratio in _MEAN_OVER_MEDIAN)
        of_model = quantities_at(filtered.estimate.model)["long_run_volatility"] ** 2
        return min(max(of_model, lowest), highest), lowest, highest
    return long_run_of(np.minimum(filtered.centred**2, CAP * filtered.run.variances / calibration.scale), lengths)


def _implied_history(filtered: FilteredSample, document: dict[str, Any]) -> History:
    """The last rows of a fit that does not hold them as such: from its last bars or its returns, and its labels."""
    sample = filtered.sample
    bars = np.array((document.get("bars") or {}).get("last", []), float).reshape(3, -1)
    if not np.all(bars[0] > 0):
        raise ValueError("a price is not positive")
    columns = {key: own for key, own in zip(("close", "high", "low"), bars, strict=True) if np.isfinite(own).any()}
    columns = columns or {RETURN: sample.values}
    count = len(next(iter(columns.values())))
    if (realized := sample.measures.get("realized variance")) is not None:
        columns[VARIANCE] = np.r_[np.full(count, np.nan), realized][-count:]
    if (labels := filtered.labels) is None:
        return History(columns)
    if document["daily_pattern"]:  # which has dropped rows that the bars have
        dropped = index_from_json(document.get("dropped_last"))
        labels = labels[-1:] if dropped is None else dropped
    count = min(count, len(labels), REMEMBERED)
    return History({key: own[-count:] for key, own in columns.items()}, labels[-count:], dates_of(labels[-count:]))


def _on_the_markets_clock(filtered: FilteredSample, pattern: dict[str, Any]) -> FilteredSample:
    """Turn a time-of-day pattern into a clock. Its returns keep their factors.

    They lack the first bar of each day, which is put back to show the hours. A closure's variance is a guess.
    """

    def factors_at(dates: pd.DatetimeIndex) -> np.ndarray:
        bins = np.searchsorted(pattern["starts"], wall_seconds(dates) % DAY, "right") - 1
        return np.array(pattern["factors"])[np.maximum(bins, 0)]

    own = pd.DatetimeIndex(filtered.labels)
    dates = own.union(own - pd.Timedelta(seconds=pattern["step"]))
    squares = np.where(dates.isin(own), factors_at(dates) ** 2, np.nan)[1:]
    clock, _ = clock_for(MARKET, dates).with_factors(dates, SquaredMoves(squares, None))
    delta = filtered.estimate.delta
    ends = filtered.sample.index
    steps = Steps(np.full(len(ends), delta), factors_at(ends), factors_at(ends), np.zeros(len(ends), bool))
    return dataclasses.replace(
        filtered,
        preparation=dataclasses.replace(filtered.preparation, clock=dataclasses.replace(clock, unit=delta)),
        sample=dataclasses.replace(filtered.sample, times=Times(steps, ends)),
    )
