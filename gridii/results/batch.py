"""Many fits as one table, a row each. A fit that fails gets its row, and the rest go on."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridii._checks import interval_level, nearest, whole
from gridii._progress import progress_bar
from gridii.errors import DataError, GridiiError, ParameterError
from gridii.estimators.cube_limits import check_length
from gridii.estimators.estimator import Estimator, estimator
from gridii.series.conversion import as_sample, to_pandas
from gridii.series.sample import Sample

_PARTS = ("", "_std_err", "_lower", "_upper")


def batch_estimator(options: dict[str, Any]) -> Estimator:
    known = [name for name in inspect.signature(estimator).parameters if name != "times"]
    for name in options:
        if name not in known:
            raise ParameterError(f"Unknown option {name!r}. {nearest(name, known)}")
    return estimator(**options)


def _table(
    estimate: Estimator, sample_of: Callable[[int], Sample], index: pd.Index, level: float, progress: bool
) -> pd.DataFrame:
    level, cube, names = interval_level(level, 4), estimate.cube, estimate.parameters
    numbers, p_values = np.full((len(index), len(_PARTS), len(names)), np.nan), np.full(len(index), np.nan)
    lengths, statuses, messages = np.zeros(len(index), int), [], []
    with progress_bar("Fitting", len(index), progress) as bar:
        for i in range(len(index)):
            try:
                sample = sample_of(i)
                lengths[i] = len(sample.values)
                found = estimate(sample).estimate
            except GridiiError as error:
                statuses.append("failed")
                messages.append(str(error))
            else:
                doubts, lengths[i], p_values[i] = found.warnings, found.origin.n, found.solution.p_value
                numbers[i] = found.values, found.std_err(), *found.interval(level).T
                if found.no_intervals:
                    doubts.append(f"There are no intervals: {found.no_intervals}.")
                statuses.append("warning" if doubts else "ok")
                messages.append(" ".join(doubts))
            bar.update()
    columns = {name + part: numbers[:, p, k] for p, part in enumerate(_PARTS) for k, name in enumerate(names)}
    table = pd.DataFrame({"status": statuses, "n": lengths, **columns, "p_value": p_values, "message": messages}, index)
    table.attrs |= {"level": level, "cube_fingerprint": cube.fingerprint if cube else None}
    return table


def _trimmed(sample: Sample) -> Sample:
    """Without the NaN at either end, where a column of a frame had not started or had stopped."""
    present = np.flatnonzero(~np.isnan(sample.values))
    return sample.rows(slice(present[0], present[-1] + 1)) if len(present) else sample


def estimate_many(frame: Any, *, level: float = 0.95, progress: bool = False, **options: Any) -> pd.DataFrame:
    """Fit each column of a frame, of a two-dimensional array or of a dict. ``options`` are those of ``estimate``.

    A row's ``status`` is "ok", "warning" or "failed", and its ``message`` says why. NaN at the start or the end of a
    column is left out, and ``n`` counts what remains.
    """
    estimate, frame = batch_estimator(options), to_pandas(frame)
    if isinstance(frame, Mapping):
        index, columns = pd.Index(list(frame)), list(frame.values())
    else:
        try:
            frame = pd.DataFrame(frame)
        except (ValueError, TypeError):
            raise DataError(
                "estimate_many takes a data frame, a dict or an array with a column for each series."
            ) from None
        if frame.shape[0] < 30 <= frame.shape[1]:
            raise DataError(
                f"The table has {frame.shape[0]} rows and {frame.shape[1]:,} columns. Put each series in a column."
            )
        index, columns = frame.columns, [frame.iloc[:, k] for k in range(frame.shape[1])]
    return _table(estimate, lambda i: _trimmed(as_sample(columns[i])), index, level, progress)


def estimate_rolling(
    returns: Any,
    window: int,
    *,
    step: int = 1,
    expanding: bool = False,
    level: float = 0.95,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Fit every ``step``-th window of ``window`` returns, or with ``expanding=True`` all returns up to each end.

    Rows are those of ``estimate_many``, labelled by the window's last return. ``options`` are those of ``estimate``.
    """
    estimate, sample = batch_estimator(options), as_sample(returns)
    window, step, n = whole("window", window), whole("step", step), len(sample.values)
    if window > n:
        raise DataError(f"The window of {window:,} returns is longer than the sample of {n:,}. Take a shorter window.")
    if estimate.cube:
        check_length(estimate.cube, window)
    ends = np.arange(window, n + 1, step)
    return _table(
        estimate,
        lambda i: sample.rows(slice(0 if expanding else ends[i] - window, ends[i])),
        sample.index[ends - 1],
        level,
        progress,
    )
