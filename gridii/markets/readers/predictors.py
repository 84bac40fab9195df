"""Dated series that may tell of the variance to come, such as the VIX, from a Series, a table or several."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from gridii._arrays import to_pandas
from gridii.errors import DataError, ParameterError
from gridii.markets.readers.column_reader import ColumnReader, Roles
from gridii.markets.readers.history import Dated
from gridii.markets.readers.time_columns import time_columns
from gridii.markets.readers.value_columns import has_a_close, value_column
from gridii.tables import vocabulary as known
from gridii.tables.layout import TableLayout, find_layout
from gridii.tables.options import ReadOptions
from gridii.tables.source import Source, is_source, table_of

MOST_PREDICTORS = 10
_UNNAMED = "predictor"


def _columns(layout: TableLayout, name: str, options: ReadOptions) -> Iterator[Dated]:
    """Read the close of a table of bars, which is called ``name``, or else each column of numbers."""
    times = time_columns(layout, None)
    columns = sorted({*layout.of_kind("number"), *layout.late_starters} - set(times.values()))
    if is_bars := has_a_close(layout) or set().union(*layout.words) >= known.BARS:
        columns = [value_column(layout, None, list(times.values()))[0]]
    elif any(layout.names[k] for k in columns):  # one without a name counts the rows
        columns = [k for k in columns if layout.names[k]]
    if not columns:
        raise DataError("it has no column of numbers beside its dates. Give each predictor one")
    are_periods = isinstance(getattr(layout.table.frame, "index", None), pd.PeriodIndex)
    reader = ColumnReader(layout, options, [Roles(times, k, {}) for k in columns])
    for k in columns:
        rows, _ = reader.clean_rows(Roles(times, k, {}), (), kind="prices")
        if (dates := reader.dates(rows)) is None:
            raise DataError("a predictor needs dates. Give it those on which each value was known")
        if rows.scale_error:
            raise rows.scale_error
        if not dates.is_unique:
            raise DataError(f"it has two values at {dates[dates.duplicated()][0]}. Keep one")
        yield Dated(name if is_bars or not layout.names[k] else layout.names[k], dates, rows.values, are_periods)


def _tables(given: Any, name: str = _UNNAMED) -> Iterator[tuple[Source, str]]:
    """Yield each table, with a name for a series in it that has none of its own."""
    given = to_pandas(given)
    if isinstance(given, pd.Series):
        own = name if given.name is None or name != _UNNAMED else str(given.name)
        yield given.to_frame(own), own
    elif isinstance(given, Mapping):
        yield from (table for key, part in given.items() for table in _tables(part, str(key)))
    elif isinstance(given, list | tuple) and given:
        yield from (table for part in given for table in _tables(part))
    elif isinstance(given, str | os.PathLike):
        yield given, Path(given).stem if name == _UNNAMED else name
    elif is_source(given):
        yield given, name
    else:
        raise ParameterError("predictors must be a Series with dates as its index, a frame of such columns, or a file.")


def read_predictors(given: Any, date_order: str | None = None) -> tuple[Dated, ...]:
    """Read a Series, a frame, a file, or a list or a dict of those."""
    if isinstance(given, tuple) and given and isinstance(given[0], Dated):
        return given
    found: list[Dated] = []
    options = ReadOptions(needs_dates=True)
    for source, name in _tables(given):
        with table_of(source, options) as raw:
            layout = find_layout(raw)
            try:
                found += list(_columns(layout, name, options))
            except DataError:  # the option may be meant for the prices, so it settles only what is open
                found += _columns(layout, name, replace(options, date_order=date_order))
    names = [own.name for own in found]
    if len(set(names)) < len(names) or not 0 < len(names) <= MOST_PREDICTORS:
        raise DataError(f"Give from 1 to {MOST_PREDICTORS} predictors with names of their own, and not {names!r:.200}.")
    return tuple(found)
