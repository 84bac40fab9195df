"""Many fits as one table, a row each. A fit that fails gets its row, and the rest go on."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from gridii._arrays import to_pandas
from gridii._checks import interval_level, whole
from gridii._progress import progress_bar
from gridii.engine.estimate import Estimate
from gridii.errors import DataError, GridiiError, ParameterError
from gridii.estimating import fitter_for
from gridii.numerics.scales import LOG
from gridii.numerics.threads import spare_cores

_BLOCK = 32  # samples
_SUFFIXES = ("", "_std_err", "_lower", "_upper")
_FEWEST_ROWS = 30  # a table with fewer rows, and as many columns, holds its series in rows


Outcome = Estimate | tuple[int, str]  # of a fit that fails, the sample's length and the reason


def _block(fitter: Any, sample_at: Callable[[int], Any], rows: range, pool: Executor | None) -> Iterator[Outcome]:
    """Begin some fits together, if the fitter can. The outcomes finish them."""
    samples = {}
    for row in rows if hasattr(fitter, "begun") else ():
        with suppress(GridiiError):
            samples[row] = sample_at(row)
    begun = fitter.begun(samples, pool) if samples else {}

    def outcome(row: int) -> Outcome:
        n = 0
        try:
            n = len((sample := samples.get(row) or sample_at(row)).values)
            return begun[row]() if row in begun else fitter(sample).estimate
        except GridiiError as error:
            return n, str(error)

    return map(outcome, rows)


def each_fit(fitter: Any, sample_at: Callable[[int], Any], count: int, advance: Callable) -> Iterator[Outcome]:
    """Fit ``sample_at(row)`` for so many rows. A second thread works on one block while the next is begun."""
    for warning in fitter.slowness_warning(count) if hasattr(fitter, "slowness_warning") else ():
        warn(warning, stacklevel=5)
    with ThreadPoolExecutor(1) if spare_cores() else nullcontext() as pool:
        rows = (range(count)[first : first + _BLOCK] for first in range(0, count + _BLOCK, _BLOCK))
        for outcomes, _ in itertools.pairwise(_block(fitter, sample_at, own, pool) for own in rows):
            for outcome in outcomes:
                yield outcome
                advance()


def table_of(fitter: Any, outcomes: Iterable[Outcome], index: pd.Index, level: float) -> pd.DataFrame:
    headings = [parameter.name + suffix for suffix in _SUFFIXES for parameter in fitter.parameters]
    rows, simulated = [], False
    for found in outcomes:
        if isinstance(found, tuple):
            rows.append(["failed", found[0], *[np.nan] * (len(headings) + 1), found[1]])
            continue
        simulated |= found.method == "local"
        numbers = np.concatenate([found.values, found.std_err(), *found.interval(level).T]).tolist()
        doubts = found.warning_texts + [f"There are no intervals: {found.no_intervals}."] * bool(found.no_intervals)
        rows.append(["warning" if doubts else "ok", found.n, *numbers, found.p_value, " ".join(doubts)])
    table = pd.DataFrame(rows, index, ["status", "n", *headings, "p_value", "message"]).astype({"p_value": float})
    table.attrs["level"] = level
    table.attrs["log_scale"] = [parameter.name for parameter in fitter.parameters if parameter.scale is LOG]
    table.attrs["cube_fingerprint"] = fitter.cube.fingerprint if fitter.cube and not simulated else None
    return table


def _table(fitter: Any, index: pd.Index, sample_at: Callable[[int], Any], level: float, progress: bool) -> pd.DataFrame:
    level = interval_level(level, 4)
    with progress_bar("Fitting", len(index), progress) as bar:
        return table_of(fitter, each_fit(fitter, sample_at, len(index), bar.update), index, level)


def _trimmed(sample: Any) -> Any:
    """Drop the NaN at either end, where a column of a frame had not started or had stopped."""
    present = np.flatnonzero(~np.isnan(sample.values).all(axis=tuple(range(1, sample.values.ndim))))
    return sample.rows(slice(present[0], present[-1] + 1)) if len(present) else sample


def _groups(grouped: Any) -> tuple[pd.Index, list[Any]]:
    """The keys of a ``groupby``, and each group without the columns that hold them."""
    if grouped.ngroup().isna().any():
        raise DataError("Some rows have no value to group by, and would be lost. Fill those in, or drop the rows.")
    by = grouped.keys if isinstance(grouped.keys, list) else [grouped.keys]
    keys = [name for name in by if np.isscalar(name)]  # and not arrays or functions
    groups = [(key, own.drop(columns=keys, errors="ignore")) for key, own in grouped if len(own)]
    labels = [key[0] if isinstance(key, tuple) and len(key) == 1 else key for key, _ in groups]
    index = pd.Index(labels)
    if len(keys) == index.nlevels:
        index = index.set_names(keys)
    return index, [own for _, own in groups]


def _columns(frame: Any) -> tuple[pd.Index, list[Any]]:
    """The names of the user's series, and the series."""
    frame = to_pandas(frame)
    if isinstance(frame, Mapping):
        return pd.Index(list(frame)), list(frame.values())
    if isinstance(frame, str | os.PathLike) or (hasattr(frame, "read") and not hasattr(frame, "ndim")):
        from gridii.markets.readers.assets import load_all

        return _columns(load_all(frame))
    try:
        frame = pd.DataFrame(frame)
    except (ValueError, TypeError):
        raise DataError("estimate_many takes a groupby, a dict, or a table with a column for each series.") from None
    rows, columns = frame.shape
    if rows < _FEWEST_ROWS <= columns:
        raise DataError(f"The table has {rows} rows and {columns:,} columns. Put each series in a column.")
    return frame.columns, [frame.iloc[:, column] for column in range(columns)]


def samples_of(fitter: Any, frame: Any, options: Mapping[str, Any]) -> tuple[pd.Index, Callable[[int], Any]]:
    """The names of the user's samples, and what gives each one."""
    if options.get("times") is not None:
        raise ParameterError("times fits one series. Give each series its dates, and pass a clock.")
    if isinstance(frame, DataFrameGroupBy | SeriesGroupBy):
        names, groups = _groups(frame)
        return names, lambda row: fitter.sample_of(groups[row])
    names, columns = _columns(frame)
    return names, lambda row: _trimmed(fitter.sample_of(columns[row]))


def estimate_many(frame: Any, *, level: float = 0.95, progress: bool = False, **options: Any) -> pd.DataFrame:
    """Fit each of many series, and give one table.

    Parameters
    ----------
    frame : pandas.DataFrame, dict, path, two-dimensional array or groupby
        A file of several assets, a dict of what ``estimate`` takes, or a column of returns for each series.
        NaN at either end of a column is left out, and NaN inside it makes that
        fit fail. Samples with several columns, for a model of your own, go in a dict. A long table goes as
        ``table.groupby("who")``, with or without a choice of columns, and no row of a group is left out.
    level : float, default 0.95
        The level of the intervals.
    progress : bool, default False
        Show a progress bar.
    **options
        The options of ``estimate``, except ``times``.

    Returns
    -------
    pandas.DataFrame
        A row for each series. The columns are ``status``, which is "ok", "warning" or "failed"; ``n``; each parameter;
        the same with ``_std_err``, ``_lower`` and ``_upper``; ``p_value``; and ``message``, which holds the warnings
        or the error.

    Raises
    ------
    DataError
        If ``frame`` is not a table with a series in each column.
    ParameterError, CubeError
        If the options would fail for any series. A fit that fails on its own data gets a row instead.

    Examples
    --------
    >>> import gridii
    >>> series = {name: gridii.simulate(0.04, 0.053, 0.038, 3000, seed=seed) for seed, name in enumerate("ab")}
    >>> gridii.estimate_many(series)["n"].to_dict()
    {'a': 3000, 'b': 3000}
    """
    fitter = fitter_for(options)
    return _table(fitter, *samples_of(fitter, frame, options), level, progress)


def estimate_rolling(
    returns: Any,
    window: int,
    *,
    step: int = 1,
    expanding: bool = False,
    level: float = 0.95,
    progress: bool = True,
    positions: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit a window that moves through one series, and give one table.

    Parameters
    ----------
    returns : array-like, pandas.DataFrame or path
        Returns or prices, as for ``estimate``.
    window : int
        The number of returns in each fit.
    step : int, default 1
        The number of returns by which the window moves.
    expanding : bool, default False
        Fit all returns up to each window's end.
    level : float, default 0.95
        The level of the intervals.
    progress : bool, default True
        Show a progress bar.
    positions : dict, sequence or float, optional
        As for ``estimate``.
    **options
        The options of ``estimate``.

    Returns
    -------
    pandas.DataFrame
        A row for each window, under the label of its last return, with the columns of ``estimate_many``.
        ``plot_rolling`` draws it.

    Raises
    ------
    DataError
        If the window is longer than the sample.
    ParameterError, CubeError
        If the options would fail for any window. A fit that fails on its own data gets a row instead.

    Examples
    --------
    >>> import gridii
    >>> returns = gridii.simulate(0.04, 0.053, 0.038, 3000, seed=1)
    >>> gridii.estimate_rolling(returns, window=2000, step=500, progress=False).index.tolist()
    [1999, 2499, 2999]
    """
    fitter = fitter_for(options | {"positions": positions})
    sample = fitter.sample_of(returns)
    window = whole("window", window)
    step = whole("step", step)
    n = len(sample.values)
    if window > n:
        raise DataError(f"The window of {window:,} returns is longer than the sample of {n:,}. Take a shorter window.")
    fitter.check_length(window)
    for warning in sample.warnings:
        warn(warning, stacklevel=2)
    ends = np.arange(window, n + 1, step)

    windows = [slice(0 if expanding else end - window, end) for end in ends]
    labels = getattr(sample, "result_labels", sample.index)[ends - 1]
    table = _table(fitter, labels, lambda row: sample.rows(windows[row]), level, progress)
    table.attrs["notes"] = list(sample.notes)
    return table
