"""Saved fits of the versions 1 to 6, in today's terms."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridii._json import index_from_json
from gridii._times import DAY
from gridii.cogarch.models.registry import FORMAT_1_MODEL
from gridii.cogarch.statistics.scoring import CAP
from gridii.markets.clock.base import MARKET, SquaredMoves, Steps
from gridii.markets.clock.choosing import clock_for
from gridii.markets.clock.dates import wall_seconds
from gridii.markets.clock.events import Effect, Topic
from gridii.markets.readers.history import RETURN, VARIANCE, History
from gridii.markets.results.summary import quantities_at
from gridii.markets.risk.calibration import long_run_of, model_calibration
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.law import smoothed
from gridii.markets.risk.sample_filter import State
from gridii.markets.series.bars import REMEMBERED
from gridii.markets.series.conversion import dates_of
from gridii.markets.series.sample import Times

_MEAN_OVER_MEDIAN = 1.0, 2.0  # the range in which the mean variance lies against the median one


def _mask(positions: list[int], n: int) -> np.ndarray:
    return np.isin(np.arange(n), positions)


def _clock(old: dict[str, Any]) -> dict[str, Any]:
    if not (events := old.get("events")):
        return old
    effects = [[[own[key] for key in kind._fields] for kind in (Topic, Effect)] for own in events["effects"]]
    return old | {"events": events | {"events": events, "effects": effects}}


def _sample(old: dict[str, Any]) -> dict[str, Any]:
    returns, n = old["returns"], len(old["returns"]["values"])
    if times := old.get("times"):
        steps = Steps.usual(n)._asdict() | times | {"closures": _mask(times.get("closures", []), n)}
        times = {"steps": steps, "ends": times["ends"]}
    if book := old.get("portfolio"):
        fitted = book.get("fitted", {})
        recent = book | {"labels": book["index"], "midrange_gaps": book["tilts"]}
        are_shares = any("quantities of shares" in note for note in old["notes"])
        fitted_returns = fitted | {"values": fitted["returns"]} if fitted else None
        book = fitted | book | {"recent": recent, "are_shares": are_shares, "fitted_returns": fitted_returns}
    history = (rows := old.get("recent")) and rows | {"labels": rows["index"]}
    measures = (old.get("bars") or {}).get("measures", {})
    parts = {"labels": returns["index"], "measures": measures, "times": times, "portfolio": book, "history": history}
    return returns | parts | {"notes": old["notes"]}


def with_newest_keys(old: dict[str, Any]) -> dict[str, Any]:
    """Lay an older document out as version 7 is."""
    origin, calibration, prediction = old["origin"], old.get("filter"), old.get("predictors")
    proxy = (calibration or {}).get("gauge")
    if calibration:
        n = len(calibration["residuals"])
        calibration = {"lengths": np.ones(n), "standardised_proxies": calibration.get("surges")} | calibration
        calibration["closures"] = _mask(calibration.get("closures", []), n)
    if state := [*(old.get("first_state") or filter(None, [old.get("first_variance")]))] or None:
        long_level = state.pop() if prediction else None
        proxy_level = state.pop() if proxy else None
        state = [state, proxy_level, long_level]
    clock = _clock(origin["clock"]) if "clock" in origin else None
    prediction = prediction and prediction | {"predictors": prediction["series"]}
    preparation = old | origin | {"proxy": proxy, "clock": clock, "prediction": prediction}
    parts = {"preparation": preparation, "sample": _sample(old), "calibration": calibration, "first_state": state}
    return {"model": FORMAT_1_MODEL, "earlier_labels": old.get("earlier_index")} | old | parts


def migrated(filtered: FilteredSample, document: dict[str, Any]) -> FilteredSample:
    """Add what an older ``document`` leaves to be worked out."""
    if filtered.sample.history is None and not filtered.sample.portfolio:
        sample = replace(filtered.sample, history=_implied_history(filtered, document))
        filtered = replace(filtered, sample=sample)
    if pattern := document["daily_pattern"]:
        filtered = _on_the_markets_clock(filtered, pattern)
    if not filtered.has_filter:
        return filtered
    if not filtered.inherited:  # a COGARCH(1,1) ran on its model's own filter, whose state was the variance
        calibration = model_calibration(filtered.estimate.model)
        state = filtered.first_state and State((filtered.first_state.recursion[0] / calibration.scale,))
        recursion = replace(calibration.recursion, first=calibration.typical)
        shocks = smoothed(calibration.residuals)
        steps = Steps.usual(len(shocks))
        rows: Any = {"residuals": shocks, "lengths": steps.lengths, "closures": steps.closures}
        calibration = replace(calibration, recursion=recursion, **rows)
        filtered = replace(filtered, inherited=calibration, first_state=state)
    if filtered.estimate.method == "fixed":
        return filtered
    return replace(filtered, inherited=replace(filtered.calibration, long_run=_long_run(filtered)))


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
    delta, ends = filtered.estimate.delta, filtered.sample.index
    steps = Steps(np.full(len(ends), delta), factors_at(ends), factors_at(ends), np.zeros(len(ends), bool))
    preparation = replace(filtered.preparation, clock=replace(clock, unit=delta))
    return replace(filtered, preparation=preparation, sample=replace(filtered.sample, times=Times(steps, ends)))
