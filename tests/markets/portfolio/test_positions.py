"""Positions as people and brokers save them."""

import io
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.markets.portfolio.holdings import read_holdings
from gridii.markets.readers.positions import read_positions
from gridii.tables.options import ReadOptions
from tests.markets.books import daily

BOOK = {"A": 600_000, "B": -400_000}
CLOSES = pd.DataFrame({name: bars["close"] for name, bars in daily(names=("A", "B")).items()})
BROKER = """Holdings on 2024-06-28

Account,Symbol,Description,Qty,Last Price,Market Value,Cost Basis,Gain/Loss
X1,A,Total Anvils,6000,$100.00,"$600,000.00","$1.00",5
X1,B,Bolts,-8000,$50.00,"$400,000.00","$2.00",6
Account Total,,,,,"$1,000,000.00",,
Prices are delayed.
"""


def positions(source, **options):
    return read_positions(io.StringIO(source) if isinstance(source, str) else source, ReadOptions(**options))


def risk(prices, book):
    return gridii.forecast(prices, 1, positions=book).steps["VaR 1%"].item()


@pytest.mark.parametrize(
    "text",
    [
        "A,6e5\nB,-4e5",
        "A 600000\nB -400000",
        "name;size;\nA;600000;\n;;\nB;-400000;",
        "size\tname\n600000\tA\n(400000)\tB",
        "Name;Wert\nA;600.000,00 €\nB;-400.000,00 €\nSumme;200.000,00 €",
        "Symbol,Long,Short\nA,600000,\nB,,400000",
        "Symbol,Side,Value\nA,Long,600000\nB,Short,400000",
        "A,B\n600000,-400000",
        "A,600000\nB,-400000\n,200000",
        "A,600000\nB,-400000\nTotal shares,200000",
        '{"A": 600000, "B": -400000}',
        '{"positions": [{"symbol": "A", "value": 6e5}, {"symbol": "B", "value": -4e5}]}',
        pd.Series(BOOK).to_csv(),
        pd.Series(BOOK).reset_index().to_csv(header=["ticker", "value"]),
        BROKER,
    ],
)
def test_a_file_gives_the_book(text):
    assert positions(text) == (BOOK, False)


@pytest.mark.parametrize("write", ["to_excel", "to_parquet", lambda frame, file: frame.to_csv(file, encoding="utf-16")])
def test_any_format_gives_the_book(write):
    frame = pd.Series(BOOK).rename_axis("Ticker").to_frame("Exposure")
    (getattr(pd.DataFrame, write) if isinstance(write, str) else write)(frame, file := io.BytesIO())
    file.seek(0)
    assert positions(file) == positions(frame) == (BOOK, False)


@pytest.mark.parametrize("name", ["SUM", "Total Energies", "VOW3", "7203"])
def test_no_holding_is_lost_for_its_name(name):
    assert positions(f"Name,Value\nA,5\n{name},5\nB,7").sizes == {"A": 5, name: 5, "B": 7}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Name;Wert\nA;600.000\nB;400.000", "decimal or a thousands"),
        ("Symbol,Value,Currency\nA,1,USD\nB,2,JPY", "several currencies"),
        ("Symbol,Value\nA,$1\nB,€2", "several currencies"),
        ("Symbol,Contracts\nA,1\nB,2", "no column of positions"),
        ("Symbol,One,Two\nA,1,2\nB,3,4", "several columns"),
        ("Symbol,Value\nA,1\nB,", "lacks a name or a position"),
        ("Symbol,Value\nspy,\ntlt,1\ngld,2", "lacks a name or a position"),
        ("Name,Value\nApple,1\nNestle,#N/A", "lacks a name or a position"),
        ("Symbol,Side,Value\nA,long,1\nB,hedge,2", "side 'hedge' is unknown"),
        ("Symbol,Value\nA,1\nB,lots", "must be a number"),
        ("Symbol,Value\nA,1\nA,2", "two positions"),
    ],
)
def test_what_is_ambiguous_is_refused(text, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        positions(text)


def test_an_option_settles_the_decimal_mark():
    assert positions("Name;Wert\nA;600.000\nB;-400.000", decimal=",").sizes == BOOK


@pytest.mark.parametrize("header", ["Symbol,Quantity,Note", "Symbol,Position,Last"])
def test_counts_of_shares_are_valued_at_the_last_closes(header):
    text = f"{header}\nA,10,1.5\nB,-20,2.5"
    found = read_holdings(CLOSES, io.StringIO(text), ReadOptions())
    assert found.positions == pytest.approx((CLOSES.iloc[-1] * [10, -20]).to_dict())
    with pytest.raises(gridii.DataError, match="quantities of shares"):
        read_holdings(CLOSES.pct_change()[1:], io.StringIO(text), ReadOptions())


def test_cash_adds_no_risk_today_or_tomorrow():
    book = BOOK | {"deposit": 5e4, "Cash": 1e4}
    first = gridii.forecast(CLOSES[:-1].assign(deposit=1.0), 1, positions=book)
    plain = gridii.forecast(CLOSES[:-1], 1, positions=BOOK)
    assert "Took 'deposit' and 'Cash' for cash, which adds no risk." in first.notes
    later = gridii.forecast(CLOSES[-1:].assign(deposit=1.0), 1, positions=book, fit=first.fit)
    pd.testing.assert_frame_equal(later.steps, gridii.forecast(CLOSES[-1:], 1, fit=plain.fit).steps)


@pytest.mark.parametrize(
    ("units", "book", "is_refused"),
    [([100, 100], BOOK, True), ([1, 100], [0.6, 0.4], True), ([100, 100], [0.6, 0.4], False), ([1, 1], BOOK, False)],
)
def test_percent_is_caught_beside_money_or_decimals(units, book, is_refused):
    with pytest.raises(gridii.DataError, match="in percent") if is_refused else nullcontext():
        gridii.forecast(CLOSES.pct_change()[1:] * units, 1, positions=book)


def test_holdings_may_be_named_by_tuples(tmp_path):
    names = pd.MultiIndex.from_tuples([("US", "A"), ("EU", "B")])
    closes = CLOSES.set_axis(names, axis=1)
    book = dict(zip(names, BOOK.values(), strict=True))
    assert risk(closes, book) == risk(dict(closes.items()), book) == pytest.approx(risk(CLOSES, BOOK))
    gridii.forecast(closes[:-1], 1, positions=book).fit.save(tmp_path / "state.json")
    later = gridii.forecast(closes[-2:], 1, fit=tmp_path / "state.json")
    assert later.as_of == closes.index[-1]
    assert np.isfinite(later.contributions["ES"]).all()


@pytest.mark.parametrize(("header", "sides"), [("Side", "BOT SLD"), ("L/S", "L S"), ("B/S", "B SS")])
def test_a_brokers_marks_make_a_position_short(header, sides):
    long, short = sides.split()
    assert positions(f"Symbol,{header},Value\nAA,{long},5\nCC,{short},7").sizes == {"AA": 5, "CC": -7}
