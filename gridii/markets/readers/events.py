"""Events from a list of dates, or from a table with ``date`` and perhaps ``kind``, ``ticker`` and ``timing``."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridii._arrays import to_pandas
from gridii._text import listed
from gridii.errors import DataError, ParameterError
from gridii.markets.clock.events import AFTER_CLOSE, BEFORE_OPEN, EventList
from gridii.markets.readers import vocabulary as known
from gridii.markets.readers.dates import is_clock, is_date
from gridii.markets.readers.numbers import is_missing
from gridii.markets.readers.options import ReadOptions
from gridii.markets.readers.source import Source, table_of
from gridii.markets.readers.table import Cells, RawTable
from gridii.markets.readers.time_columns import join_stamps
from gridii.markets.readers.times import read_times
from gridii.markets.readers.vocabulary import word_set, words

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


def _is_a_day(cell: str) -> bool:
    return is_date(cell) or re.fullmatch(r"[12]\d{3}[01]\d[0-3]\d", cell) is not None


def _texts(cells: Cells) -> list[str]:
    if isinstance(cells, pd.Series):
        return ["" if is_missing(cell) else cell for cell in cells.array.__arrow_array__().to_pylist()]
    return ["" if cell != cell else str(cell).removesuffix(".0") for cell in cells.tolist()]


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


def _date_column(names: list[str], texts: dict[int, list[str]]) -> int:
    """The only column of dates. Of several, it is the one called date, or else the one that names a report.

    ``texts`` has the cells of each column that is not typed as dates.
    """
    found = [k for k in range(len(names)) if k not in texts or any(map(_is_a_day, set(texts[k][:5])))]
    found = found or [k for k, name in enumerate(names) if words(name) & known.DATE]
    plain = [k for k in found if words(names[k]) == {"date"}]
    found = plain or [k for k in found if words(names[k]) & _ANNOUNCED] or found
    if not found:
        raise DataError("it has no column of dates. Add one, and call it date")
    if len(found) > 1:
        raise DataError(f"it has several columns of dates: {listed([repr(names[k]) for k in found])}. Call one date")
    return found[0]


def _timing_of(cell: str) -> str | None:
    """What a cell says of the timing, or None if it is none."""
    return next((timing for timing, spellings in _TIMINGS.items() if words(cell) & spellings), None) if cell else ""


def _roles(names: list[str], texts: dict[int, list[str]]) -> dict[str, int]:
    """Find the columns beside the dates. Times of day and timings show by their cells, and the others by name."""
    roles: dict[str, int] = {}
    for k, cells in texts.items():
        distinct = set(cells) - {""}
        if not distinct:
            continue
        if 2 * sum(map(is_clock, distinct)) > len(distinct):
            roles.setdefault("clock", k)
        elif words(names[k]) & _TIMING or all(_timing_of(cell) and cell not in ("AMC", "BMO") for cell in distinct):
            roles.setdefault("timing", k)
        elif words(names[k]) & known.CODE:
            roles.setdefault("ticker", k)
        elif words(names[k]) & _KIND:
            roles.setdefault("kind", k)
        elif not any(names):
            raise DataError(f"its column {k} has no name. Add a header, with date and any of kind, ticker and timing")
    return roles


def _from_table(table: RawTable, date_order: str | None) -> EventList:
    names, columns = _names_and_cells(table)
    texts = {k: _texts(cells) for k, cells in enumerate(columns) if cells.dtype.kind != "M"}
    date = _date_column(names, texts)
    texts.pop(date, None)
    roles = _roles(names, texts)
    stamps = join_stamps({"date": columns[date]} | ({"clock": columns[roles["clock"]]} if "clock" in roles else {}))
    try:
        times = read_times(stamps)
    except DataError:  # the option may be meant for the prices, so it settles only what is open
        times = read_times(stamps, date_order)
    if times.values.dtype.kind != "M":
        raise DataError(f"column {names[date]!r} holds numbers that are no dates. Write them as 2024-01-31")

    def cells_of(role: str) -> np.ndarray:
        return np.array(texts[roles[role]] if role in roles else [""] * len(stamps), str)

    timings, kinds, tickers = map(cells_of, ("timing", "kind", "ticker"))
    rows = np.flatnonzero(~np.isnat(times.values))
    for row in np.flatnonzero(np.isnat(times.values)):
        (stamp,) = _texts(stamps.take([row]))
        is_footer = row > rows.max(initial=-1) and re.match(r"\D.* ", stamp or f"{tickers[row]}{kinds[row]}")
        is_empty = not (stamp or kinds[row] or tickers[row]) and table.frame is None
        if not (is_empty or is_footer or stamp == names[date] or stamp.startswith("#")):
            raise DataError(f"an event has {stamp!r:.50} for a date. Mend that row, or delete it")
    meanings = {cell: _timing_of(cell) for cell in set(timings[rows].tolist())}
    for cell in (cell for cell, meaning in meanings.items() if meaning is None):
        raise DataError(
            f"the timing {cell!r:.40} is unknown. Write amc for after the close, or bmo for before the open"
        )
    return EventList(
        pd.DatetimeIndex(times.dates(rows)).rename(None),
        np.array([meanings[cell] for cell in timings[rows].tolist()], str),
        np.array([kind.lower() or UNNAMED for kind in kinds[rows].tolist()], str),
        tickers[rows],
    )


def _as_table(given: Any) -> Source:
    """Make a frame of anything but a file. A Series with dates as its index holds their kinds, or marks them."""
    if isinstance(given, str) and is_date(given) and not os.path.exists(given):
        given = [given]
    if isinstance(given, str | os.PathLike | pd.DataFrame) or (hasattr(given, "read") and not hasattr(given, "keys")):
        return given
    if isinstance(given, pd.Series) and given.index.dtype.kind == "M":
        if given.dtype.kind not in "biuf":
            return given.to_frame(given.name if words(str(given.name)) & (_TIMING | known.CODE) else "kind")
        given = given.index[given.fillna(0) != 0]
    try:
        if isinstance(given, Mapping) or (isinstance(given, list) and given and isinstance(given[0], Mapping)):
            return pd.DataFrame(given)
        return pd.DataFrame(
            {"date": given if hasattr(given, "ndim") else list(given) if np.iterable(given) else [given]}
        )
    except (TypeError, ValueError):
        raise ParameterError("events must be a list of dates, or a table or a file with a column date.") from None


def read_events(given: Any, date_order: str | None = None) -> EventList:
    """Read events from dates in any form, a frame or a file."""
    if isinstance(given, EventList):
        return given
    with table_of(_as_table(to_pandas(given)), ReadOptions(wants="events")) as table:
        events = _from_table(table, date_order)
        if not len(events):
            raise DataError("it holds no events. Add some, or leave out events")
        return events


def of_one_asset(events: EventList, name: Any) -> EventList:
    """Keep the events of one asset, which ``name`` picks if they are of several tickers, and those that name none."""
    tickers = sorted(set(events.tickers.tolist()) - {""})
    if len(tickers) > 1:
        chosen = [ticker for ticker in tickers if ticker.lower() == str(name).lower()]
        if not chosen:
            raise DataError(
                f"The events are of {len(tickers):,} tickers, such as {tickers[0]!r:.30} and {tickers[1]!r:.30}, and "
                f"{name!r:.40} is none of them. Keep those of this asset, or name its file or Series after its ticker."
            )
        events = events.rows(np.isin(events.tickers, ["", *chosen]))
    return replace(events, tickers=np.full(len(events), ""))
