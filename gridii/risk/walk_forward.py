"""Forecasts made in the past: fit on a window, forecast each of the next returns from all before it, and move on."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridii.errors import DataError, GridiiError, GridiiWarning
from gridii.estimators.estimator import Estimator
from gridii.risk.filtered_sample import Track
from gridii.risk.forecast import forecast_steps, risk_columns, risk_row
from gridii.series.riskmetrics import NEW_WEIGHT
from gridii.series.sample import Sample

_OPENING = 30  # returns that start the baseline's average


@dataclass(frozen=True)
class Plan:
    window: int
    refit: int
    horizon: int
    levels: list[float]
    expanding: bool

    @property
    def columns(self) -> list[str]:
        """``share`` is that of the forecast's law below what came."""
        return ["return", *risk_columns(self.levels), "share"]


class Block(NamedTuple):
    """The forecasts of one fit. Rows without one are NaN."""

    table: pd.DataFrame
    n: int
    doubts: tuple[GridiiWarning, ...]
    failure: GridiiError | None


def _sums(values: np.ndarray, horizon: int, count: int) -> np.ndarray:
    """From each of the first rows, and NaN where the values run out."""
    padded = np.r_[values, np.full(horizon, np.nan)]
    return np.lib.stride_tricks.sliding_window_view(padded, horizon)[:count].sum(axis=1)


def _one_step(track: Track, levels: list[float]) -> np.ndarray:
    law, sigma, mean = track.filter.law, track.volatility(), track.mean * track.factors
    losses = [loss * sigma - mean for tail in law.tails(levels) for loss in tail]
    return np.column_stack([sigma**2, *losses, law.cdf(track.residuals())])


def _many_steps(track: Track, earlier: pd.Index, outcomes: np.ndarray, plan: Plan) -> np.ndarray:
    rows, labels, factors = [], earlier[-1:].append(track.sample.index), np.ones(plan.horizon)
    for i, (state, outcome) in enumerate(zip(track.filtered.states.tolist(), outcomes.tolist(), strict=False)):
        factors = track.pattern.after(labels[i : i + 1], plan.horizon) if track.pattern else factors
        *_, step = forecast_steps(track.filter, tuple(state), track.mean, factors, True, bool(plan.levels))
        rows.append([*risk_row(step, plan.levels), step.law.share_below(outcome - step.mean) if step.law else np.nan])
    return np.array(rows)


def _block(estimator: Estimator, sample: Sample, end: int, plan: Plan) -> Block:
    past, own = sample.rows(slice(0 if plan.expanding else end - plan.window, end)), slice(end, end + plan.refit)
    block, beyond = sample.rows(own), sample.rows(slice(end, own.stop + 2 * plan.horizon))
    found, failure = np.empty((0, len(plan.columns) - 1)), None
    doubts: tuple[GridiiWarning, ...] = ()
    try:
        track = Track(*estimator(past))
        if track.pattern:
            block, beyond = (track.pattern.without_closures(part, past.end) for part in (block, beyond))
        sound = int(np.argmin(np.r_[np.isfinite(block.values), False]))
        if sound:
            later = track.onto(block.rows(slice(sound)), follows=True)
            if plan.horizon == 1:
                found = _one_step(later, plan.levels)
            else:
                found = _many_steps(later, past.index, _sums(beyond.values, plan.horizon, sound), plan)
            doubts = later.estimate.solution.warnings
        if sound < len(block.values):
            raise DataError(f"The return at {block.index[sound]} is not finite. Drop that row, or mend its price.")
    except GridiiError as error:
        failure = error
    table = np.full((len(block.values), len(plan.columns)), np.nan)
    table[:, 0], table[: len(found), 1:] = _sums(beyond.values, plan.horizon, len(table)), found
    return Block(pd.DataFrame(table, block.index, plan.columns), len(past.values), doubts, failure)


def replay(estimator: Estimator, sample: Sample, plan: Plan) -> Iterator[Block]:
    """Doubts about the sample's bars are left to the caller, so that each window does not repeat them."""
    sample = dataclasses.replace(sample, bars=sample.bars and dataclasses.replace(sample.bars, doubts=()))
    return (_block(estimator, sample, end, plan) for end in range(plan.window, len(sample.values), plan.refit))


def baseline(returns: np.ndarray, plan: Plan) -> np.ndarray:
    """RiskMetrics, for each return: the variance over the horizon, and the normal value at risk at each level."""
    squares = pd.Series(np.r_[np.nanmean(returns[:_OPENING] ** 2), returns[:-1] ** 2]).replace(np.inf, np.nan)
    variances = plan.horizon * squares.ewm(alpha=NEW_WEIGHT, adjust=False, ignore_na=True).mean().to_numpy()
    return np.column_stack([variances, *(-ndtri(level) * np.sqrt(variances) for level in plan.levels)])
