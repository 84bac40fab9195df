"""Which columns hold the times, and which the prices or returns."""

import itertools
import re

import numpy as np

from gridii.errors import DataError
from gridii.readers import vocabulary as known
from gridii.readers.dates import numeric_times
from gridii.readers.layout import TableLayout
from gridii.readers.table import is_counter
from gridii.readers.vocabulary import words

_TIME_OF_DAY = re.compile(r"(?<![\d:])(?!00?:00(?::00)?(?![\d:]))\d\d?:\d\d")  # other than midnight
_CALENDAR = (
    {"year", "yyyy", "yr", "yy", "y", "jahr", "annee", "ano", "anno", "年"},
    {"month", "mm", "mon", "mo", "mth", "m", "monat", "mois", "mes", "mese", "月"},
    {"day", "dd", "dy", "d", "dom", "tag", "jour", "dia", "giorno", "日"},
    {"hour", "hh", "hr", "stunde"},
    {"minute", "min", "mi"},
)
_LARGEST_PARTS = 2200, 12, 31
_RANKS = "price", "last price", "close", "adjusted close"


def _calendar_columns(columns: TableLayout, names: list[set[str]]) -> list[int]:
    """A year and a month, and as many of day, hour and minute as follow. Without names, the first three columns."""
    found = [next((k for k, name in enumerate(names) if name and name <= part), None) for part in _CALENDAR]
    named = list(itertools.takewhile(lambda k: k is not None, found))
    if len(named) > 1:
        return [k for k in named if k is not None]
    if any(names) or len(names) < 4 or set(columns.kinds[:3]) != {"number"}:
        return []
    parts = np.array([columns.numbers(k) for k in range(3)])
    fitting = (parts % 1 == 0) & (parts >= np.c_[[1700, 1, 1]]) & (parts <= np.c_[list(_LARGEST_PARTS)])
    return [0, 1, 2] if fitting.all() else []


def _dated_columns(columns: TableLayout) -> list[int]:
    """But for the times of the day's high and low."""
    dated = [k for k, kind in enumerate(columns.kinds) if kind == "date"]
    return [k for k in dated if not words(columns.names[k]) & (known.HIGH | known.LOW)] or dated


def time_columns(columns: TableLayout, wanted: str | int | None) -> list[int]:
    """No column, one, a date and a time of day, or the parts of a date from the year on."""
    kinds, names = columns.kinds, [words(name) for name in columns.names]
    if wanted == "none":
        return []
    if wanted is None and "date" not in kinds and (calendar := _calendar_columns(columns, names)):
        return calendar
    date = _date_column(columns, names) if wanted is None else columns.find(wanted)
    if date is None:
        return []
    for k, name in enumerate(names):
        packed = name and name <= known.TIME and all(re.fullmatch(r"\d{1,6}", cell) for cell in columns.cells(k))
        if k != date and (kinds[k] == "clock" or packed) and not any(map(_TIME_OF_DAY.search, columns.cells(date))):
            return [date, k]
    return [date]


def _date_column(columns: TableLayout, names: list[set[str]]) -> int | None:
    kinds = columns.kinds
    if dated := _dated_columns(
        columns
    ):  # the one that changes most often: another may be an expiry or the date of the export
        return max(dated, key=lambda k: len(set(columns.cells(k))))
    named = [k for k, name in enumerate(names) if name & known.DATE and not name & (known.RETURN | known.PRICE)]
    named = [k for k in named if kinds[k] != "missing" and not (names[k] & known.CLOSE and not names[k] & known.TIME)]
    leading = [k for k, kind in enumerate(kinds) if kind == "number"][:-1][:2]
    for k in named + [k for k in leading if not names[k] & known.NOT_PRICE]:
        if kinds[k] == "number" and len(kinds) > 1 and numeric_times(columns.numbers(k), named=k in named):
            return k
    for k, kind in enumerate(kinds):
        cells = columns.cells(k)
        varied = (
            k == 0
            and len(set(cells)) > len(cells) / 2
            and sum(bool(re.search(r"\d", c)) for c in cells) > len(cells) / 2
        )
        if kind in ("text", "clock") and (k in named or varied):
            raise DataError(
                f"column {columns.label(k)} holds values such as {cells[len(cells) // 2]!r:.50}, which cannot be read "
                "as dates. Write them as 2024-01-31, or keep the file's order with "
                "date_column='none' (--date-column none)"
            )
    return None


def _rank(name: set[str], has_bars: bool) -> int:
    """A name with other words in it, such as "SPY.Close" or "Close Brothers", counts only beside opens and highs."""
    plain = name <= known.ADJUSTED | known.CLOSE | known.PRICE | known.QUALIFIERS
    if name & (known.RETURN | known.NOT_CLOSE | known.TIME) or not (plain or has_bars):
        return 0
    if name & known.ADJUSTED and "factor" not in name:
        return 4
    return 3 if name & (known.CLOSE - known.LAST) else 2 if name & known.LAST else int(bool(name & known.PRICE))


def own_dates(columns: TableLayout, chosen: int, times: list[int]) -> list[int]:
    """Where series stand side by side, each after its own dates, the dates that belong to the chosen one."""
    dated = [k for k in _dated_columns(columns) if len(set(columns.cells(k))) > 2]
    if len(dated) < 2 or dated[0] > chosen or "number" not in columns.kinds[dated[0] : dated[-1]]:
        return times
    nearest_date = max(k for k in dated if k < chosen)
    return times if nearest_date == times[0] else time_columns(columns, nearest_date)


def return_column(columns: TableLayout, chosen: int) -> int | None:
    """The returns that stand beside a price which is not adjusted. A benchmark's have another word in their name."""
    if words(columns.names[chosen]) & (known.ADJUSTED | known.RETURN):
        return None
    plain = known.RETURN | known.ADJUSTED | {"daily", "dly", "mth", "total", "simple", "log", "holding", "period", "%"}
    found = (k for k, name in enumerate(map(words, columns.names)) if name & known.RETURN and name <= plain)
    return next((k for k in found if k != chosen and columns.kinds[k] == "number"), None)


def asset_columns(columns: TableLayout, chosen: int) -> list[int]:
    """A column that names each row's asset, if there is one."""
    named = [k for k, name in enumerate(columns.names) if k != chosen and words(name) and words(name) <= known.ASSET]
    return named[:1]


def close_of_bars(columns: TableLayout, candidates: list[int]) -> int | None:
    """The fourth of four columns that behave as open, high, low and close, if no other column is of their size."""
    if not 4 <= len(candidates) <= 12:
        return None
    values = np.array([columns.numbers(k) for k in candidates])
    values = values[:, np.isfinite(values[:4]).all(axis=0)]
    if values.shape[1] < 3:
        return None
    bars = values[:4]
    ordered = np.mean((bars[1] == bars.max(axis=0)) & (bars[2] == bars.min(axis=0))) > 0.97
    rivals = any(np.mean((other > bars[3] / 2) & (other < bars[3] * 1.5)) > 0.9 for other in values[4:])
    return candidates[3] if ordered and not rivals else None


def value_column(columns: TableLayout, wanted: str | int | None, times: list[int]) -> tuple[int, str]:
    """The column to read, and why, where that was not the user's choice."""
    if wanted is not None:
        found = columns.find(wanted)
        if found in times:
            raise DataError(f"column {columns.label(found)} holds the dates. Choose the column of prices or returns")
        return found, ""
    names = [words(name) for name in columns.names]
    ranks = [_rank(name, any(other & known.BARS for other in names)) for name in names]
    candidates = [
        k
        for k, kind in enumerate(columns.kinds)
        if k not in times and (kind == "number" or (kind == "missing" and names[k] and not columns.is_whole))
    ]
    if len(candidates) > 1:
        candidates = [
            k
            for k in candidates
            if not names[k] & known.NOT_PRICE
            and not (names[k] and names[k] <= known.DATE)
            and not (k < 2 and not ranks[k] and is_counter(columns.cells(k)[:50]))
            and not (len(set(columns.cells(k))) == 1 and columns.cells(k)[0][0].isalpha())  # a label such as EUR1
        ] or candidates
    # A close that cannot be read must be refused, and not give way to a column that can.
    candidates += [k for k, kind in enumerate(columns.kinds) if kind == "text" and ranks[k] > 1]
    if not candidates:
        raise DataError("it has no column of numbers beside its dates. Check that it holds prices or returns")
    if len(candidates) == 1:
        return candidates[0], ""
    top = max(ranks[k] for k in candidates)
    best = [k for k in candidates if ranks[k] == top]
    if top and len(best) == 1:
        return best[0], f" (the {_RANKS[top - 1]} among {len(candidates)} columns)"
    if not top and (close := close_of_bars(columns, candidates)) is not None:
        return close, " (the last of four that behave as open, high, low and close)"
    listed = ", ".join(map(columns.label, best[:12])) + (f" and {len(best) - 12} more" if len(best) > 12 else "")
    raise DataError(f"several columns could hold the prices or returns: {listed}. Choose one with column= (--column)")
