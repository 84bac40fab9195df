"""A user's file → returns, or prices with their highs and lows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridii._text import counted
from gridii.errors import DataError
from gridii.readers.companions import is_volatility
from gridii.readers.kinds import returns_of
from gridii.readers.loading import Loaded, Options, Source, load, naming

_MADE = {
    "prices": "prices, giving {:,} log returns",
    "returns": "{:,} returns, used as written",
    "differences": "prices, giving {:,} differences",
}


def _series(loaded: Loaded) -> pd.Series:
    returns = returns_of(loaded.rows, loaded.kind)
    series = pd.Series(returns, loaded.labels(len(returns)), name=loaded.name or None, copy=False)
    series.attrs["notes"] = [f"Read {loaded.origin}, as {_MADE[loaded.kind].format(len(returns))}.", *loaded.notes]
    return series


def _frame(loaded: Loaded) -> pd.DataFrame:
    if loaded.kind != "prices":
        raise DataError(f"{loaded.origin}, holds returns and not prices. Read it with read_returns")
    returns_of(loaded.rows, loaded.kind)  # refuses what is no price
    close, found = loaded.rows.values, dict(loaded.companions)
    notes, raw = [f"Read {loaded.origin}, as {len(close):,} prices."], found.pop("unadjusted close", None)
    columns = {role: values for role, (_, values) in found.items()}
    if found:
        named = ", ".join(f"{name!r} as {role}" if name else role for role, (name, _) in found.items())
        notes.append(f"Beside it, read {named}.")
    for name, values in loaded.companions.values():
        if lacking := int((~np.isfinite(values)).sum()):
            notes.append(f"Column {name!r} has no number in {counted(lacking, 'row')}.")
    if raw is not None and "high" in columns:
        with np.errstate(all="ignore"):
            columns |= {
                role: columns[role] * (close / raw.values) for role in ("open", "high", "low") if role in columns
            }
        notes.append(f"Adjusted the bars as the close is, against {raw.name!r}.")
    if "realized_variance" in found and is_volatility(found["realized_variance"].name):
        columns["realized_variance"] = columns["realized_variance"] ** 2
        notes.append("Squared the realised volatility.")
    frame = pd.DataFrame({"close": close, **columns}, loaded.labels(len(close)))
    frame.attrs["notes"] = [*notes, *loaded.notes]
    return frame


def read_returns(
    path: Source,
    column: str | int | None = None,
    *,
    kind: str | None = None,
    date_column: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    duplicates: str | None = None,
    missing: str | Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    ticker: str | int | None = None,
    drop_closed: bool = False,
) -> pd.Series:
    """The returns in a file of prices or returns, oldest first. ``attrs["notes"]`` says what was read.

    The file is CSV, TSV, text, xlsx, xls, Parquet or .npy, plain or in gzip or zip; "-" is standard input. Prices give
    log returns. Most options are needed only where a file is ambiguous, and the error then names the one to set:

    - ``column``, ``date_column``: a name, or a position from 0. ``date_column="none"`` keeps the file's order.
    - ``kind``: "prices", "returns", or "differences" for the changes of prices that can be zero or less.
    - ``date_order``: "dmy", "mdy" or "ymd". ``decimal``: "." or ",".
    - ``duplicates``: "first" or "last" of the values of one date. ``missing``: further marks of missing values.
    - ``ticker``: the asset to read, from a file with a row for each asset and date.
    - ``drop_closed``: leave out the rows that a vendor fills in for days on which the market was shut.
    """
    options = Options(
        column, kind, date_column, date_order, decimal, duplicates, missing, sheet, encoding, ticker, drop_closed
    )
    with naming(path):
        return _series(load(path, options, with_companions=False))


def read_prices(
    path: Source,
    column: str | int | None = None,
    *,
    date_column: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    duplicates: str | None = None,
    missing: str | Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    ticker: str | int | None = None,
    drop_closed: bool = False,
) -> pd.DataFrame:
    """The prices in a file, oldest first, for ``estimate`` and ``backtest``. Files and options are ``read_returns``'s.

    The columns are ``close``, and ``open``, ``high``, ``low`` and ``realized_variance`` where the file has them. If the
    close is the adjusted one, the bars are adjusted with it.
    """
    options = Options(
        column, None, date_column, date_order, decimal, duplicates, missing, sheet, encoding, ticker, drop_closed
    )
    with naming(path):
        loaded = load(path, options, with_companions=True)
        if loaded.rows.in_doubt:
            raise loaded.rows.in_doubt
        return _frame(loaded)


def read_best(path: Source, options: Options) -> pd.DataFrame | pd.Series:
    """Prices if the file holds them, and otherwise returns. It reads a stream only once."""
    with naming(path):
        loaded = load(path, options, with_companions=True)
        return _frame(loaded) if loaded.kind == "prices" else _series(loaded)
