"""The dated inputs beside the prices: events, and predictors such as the VIX.

Events are a list of dates, or a table with ``date`` and perhaps ``kind``, ``ticker`` and ``timing``. Predictors are a
Series, a table or several.
"""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridii._arrays import to_pandas
from gridii._text import listed, spelling_of
from gridii.errors import DataError, ParameterError
from gridii.markets.clock.events import AFTER_CLOSE, BEFORE_OPEN, EventList
from gridii.markets.readers.column_reader import ColumnReader, Roles
from gridii.markets.readers.history import Dated
from gridii.markets.readers.time_columns import join_stamps, time_columns
from gridii.markets.readers.value_columns import has_a_close, value_column
from gridii.tables import vocabulary as known
from gridii.tables.layout import TableLayout, find_layout
from gridii.tables.numbers import is_missing
from gridii.tables.options import ReadOptions
from gridii.tables.source import Source, is_source, table_of
from gridii.tables.table import Cells, RawTable, as_text
from gridii.tables.times import is_clock, is_date, read_times
from gridii.tables.vocabulary import month_of, word_set, words

UNNAMED = "event"  # the kind of those that have none
_KIND = word_set("kind type event category art")
_TIMING = known.TIME | word_set("timing when hour session")
_ANNOUNCED = word_set("report reported announcement announced earnings event release")
# A timing by one of its words. Those of the last set leave it open.
_TIMINGS = {
    AFTER_CLOSE: word_set("amc after post postmarket afterhours pm"),
    BEFORE_OPEN: word_set("bmo before pre premarket am"),
    "": word_set("dmh dmt during intraday tns tas tbd tba unknown unspecified not"),
}
_TICKERS = {"AMC", "BMO"}  # which are timings only under such a heading
_MARKS = {"0": False, "false": False, "1": True, "true": True}  # of a column that marks the days


def _is_a_day(cell: str) -> bool:
    return is_date(cell) or re.fullmatch(r"[12]\d{3}[01]\d[0-3]\d", cell) is not None


def _names_and_cells(table: RawTable) -> tuple[list[str], list[Cells]]:
    """The table's columns. In text they start at the first row with a date, and a row of known words names them."""
    start = 0
    names = list(map(str, table.names or ()))
    if table.names is None:
        dated = [i for i, row in enumerate(table.head) if any(map(_is_a_day, row))]
        headers = [i for i, row in enumerate(table.head) if any(words(cell) & known.DATE for cell in row)]
        headers = [i for i in headers if i not in dated and i <= max(dated, default=i)]
        if not (dated or headers):
            raise DataError("it holds no dates. Give a column date, with cells such as 2024-01-31")
        start = min(i for i in dated or [headers[-1] + 1] if not headers or i > headers[0])
        above = [i for i in headers if i < start]
        width = max(map(len, table.head[start:] or table.head))
        names = [*(table.head[above[-1]] if above else ()), *[""] * width][:width]
    return names, table.load(start, len(names), list(range(len(names))))


def _timing_of(cell: str) -> str | None:
    """What a cell says of the timing, or None if it is none."""
    return next((timing for timing, spellings in _TIMINGS.items() if words(cell) & spellings), None) if cell else ""


def read_events(given: Any, date_order: str | None = None) -> EventList:
    """Read events from dates in any form, a frame or a file."""
    if isinstance(given, EventList):
        return given
    with table_of(_as_table(to_pandas(given)), ReadOptions(wants="events")) as table:
        events = _from_table(table, date_order)
        if not len(events):
            raise DataError("it holds no events. Add some, or leave out events")
        return events


def _date_column(names: list[str], texts: dict[int, list[str]]) -> int:
    """The only column of dates. Of several, it is the one called date, or else the one that names a report.

    ``texts`` has the cells of each column that is not typed as dates. A name that holds a date does not count.
    """
    called = [words(name) for name in names]
    found = [k for k in range(len(names)) if k not in texts or any(map(_is_a_day, set(texts[k][:5])))]
    found = found or [k for k, name in enumerate(called) if name & known.DATE]
    prose = {k for k in texts if texts[k] and _is_prose(texts[k][0])}
    merits = {k: (called[k] == {"date"}, k not in prose, bool(called[k] & _ANNOUNCED)) for k in found}
    found = [k for k in found if merits[k] == max(merits.values())]
    if not found:
        raise DataError("it has no column of dates. Add one, and call it date")
    if len(found) > 1:
        raise DataError(f"it has several columns of dates: {listed([repr(names[k]) for k in found])}. Call one date")
    return found[0]


def _is_prose(cell: str) -> bool:
    return any(len(word) > 3 and not month_of(word) and not word.endswith("day") for word in words(cell))


def _roles(names: list[str], texts: dict[int, list[str]]) -> dict[str, int]:
    """Find the columns beside the dates. Times of day and timings show by their cells, and the others by name."""
    roles: dict[str, int] = {}
    for k, cells in texts.items():
        distinct = {cell for cell in cells if not is_missing(cell) or words(names[k]) & known.CODE} - {""}
        if 2 * sum(map(is_clock, distinct)) > len(distinct):
            roles.setdefault("clock", k)
        elif distinct and (words(names[k]) & _TIMING or (all(map(_timing_of, distinct)) and not distinct & _TICKERS)):
            roles.setdefault("timing", k)
        elif distinct and words(names[k]) & (known.CODE | _KIND):
            roles.setdefault("ticker" if words(names[k]) & known.CODE else "kind", k)
        elif distinct and not any(names):
            raise DataError(f"its column {k} has no name. Add a header, with date and any of kind, ticker and timing")
    return roles


def _kinds(cells: list[str]) -> np.ndarray:
    """Names that differ for each event, as "Meeting 2024-01-31" does, are of one kind without their dates."""
    kinds = [cell.lower() for cell in cells]
    if len(set(kinds)) > max(len(kinds) / 2, 3):
        kinds = [" ".join(word for word in re.findall(r"[^\W\d_]{2,}", kind) if not month_of(word)) for kind in kinds]
    return np.array([kind or UNNAMED for kind in kinds], str)


def _from_table(table: RawTable, date_order: str | None) -> EventList:
    """A table may also list all days, with a column for each kind that marks those with an event."""
    names, columns = _names_and_cells(table)
    texts = {k: as_text(cells).tolist() for k, cells in enumerate(columns) if cells.dtype.kind != "M"}
    date = _date_column(names, texts)
    texts.pop(date, None)
    marks = {k: {cell.lower() for cell in cells if not is_missing(cell)} for k, cells in texts.items()}
    masks = [k for k, own in marks.items() if own and own <= _MARKS.keys()]
    roles = _roles(names, {k: cells for k, cells in texts.items() if k not in masks})
    stamps = join_stamps({"date": columns[date]} | ({"clock": columns[roles["clock"]]} if "clock" in roles else {}))
    try:
        times = read_times(stamps)
    except DataError:  # the option may be meant for the prices, so it settles only what is open
        times = read_times(stamps, date_order)
    if times.values.dtype.kind != "M":
        raise DataError(f"column {names[date]!r} holds numbers that are no dates. Write them as 2024-01-31")

    def cells_of(role: str) -> np.ndarray:
        """A mark of a missing value is empty, unless it is written as a ticker is."""
        cells = texts[roles[role]] if role in roles else [""] * len(stamps)
        spared = "[A-Z]{2,3}" if role == "ticker" else ""
        return np.array(["" if is_missing(cell) and not re.fullmatch(spared, cell) else cell for cell in cells], str)

    timings, kinds, tickers = map(cells_of, ("timing", "kind", "ticker"))
    rows = np.flatnonzero(~np.isnat(times.values))
    for row in np.flatnonzero(np.isnat(times.values)):
        stamp = as_text(stamps.take([row])).item()
        is_footer = row > rows.max(initial=-1) and re.match(r"\D.* ", stamp or f"{tickers[row]}{kinds[row]}")
        is_empty = is_missing(stamp) and not (kinds[row] or tickers[row]) and table.frame is None
        if not (is_empty or is_footer or stamp == names[date] or stamp.startswith("#")):
            raise DataError(f"an event has {stamp!r:.50} for a date. Mend that row, or delete it")
    kinds = kinds[rows]
    if masks and not ("kind" in roles or "ticker" in roles):
        marked = np.array([[_MARKS.get(texts[k][row].lower(), False) for row in rows] for k in masks])
        rows, kinds = rows[marked.nonzero()[1]], np.array([names[k] for k in masks])[marked.nonzero()[0]]
    meanings = {cell: _timing_of(cell) for cell in set(timings[rows].tolist())}
    for cell in (cell for cell, meaning in meanings.items() if meaning is None):
        raise DataError(f"the timing {cell!r:.40} is unknown. Write amc (after the close) or bmo (before the open)")
    timings = np.array([meanings[cell] for cell in timings[rows].tolist()], str)
    return EventList(pd.DatetimeIndex(times.dates(rows)).rename(None), timings, _kinds(kinds.tolist()), tickers[rows])


def _as_table(given: Any) -> Source:
    """Make a frame of anything but a file. A Series that dates label holds their kinds, or marks them."""
    if is_source(given) and not (isinstance(given, str) and is_date(given) and not os.path.exists(given)):
        return given
    first = next(given.items(), ("", "")) if isinstance(given, pd.Series) else ("", "")
    if _is_a_day(str(first[0])) and not _is_a_day(str(first[1])):
        if given.infer_objects().dtype.kind in "biuf":
            return (given.astype(float).fillna(0) != 0).rename_axis("date").to_frame(UNNAMED)
        name = given.name if words(str(given.name)) & (_TIMING | known.CODE) else "kind"
        return given.rename_axis("date").to_frame(name)
    is_table = isinstance(given, Mapping) or (isinstance(given, list) and given and isinstance(given[0], Mapping))
    dates = given if hasattr(given, "ndim") else list(given) if pd.api.types.is_list_like(given) else [given]
    try:
        return pd.DataFrame(given if is_table else {"date": dates})
    except (TypeError, ValueError):
        raise ParameterError("events must be a list of dates, or a table or a file with a column date.") from None


def of_one_asset(events: EventList, name: Any) -> EventList:
    """Keep the events of one asset, which ``name`` picks if they are of several tickers, and those that name none."""
    tickers = sorted(set(events.tickers.tolist()) - {""})
    chosen = spelling_of(name, tickers)
    if not chosen and len(set(tickers) - {"NA"}) > 1:
        cause = f"The events are of {len(tickers):,} tickers, such as {tickers[0]!r:.30} and {tickers[1]!r:.30}"
        remedy = "Keep those of this asset, or name its file or Series after its ticker"
        raise DataError(f"{cause}, and {name!r:.40} is none of them. {remedy}.")
    events = events.rows(np.isin(events.tickers, ["", "NA", chosen])) if chosen else events  # NA is how R writes none
    return replace(events, tickers=np.full(len(events), ""))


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
