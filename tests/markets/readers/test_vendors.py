"""Files in which the obvious column or date is the wrong one, and what happens if a refusal's advice is followed."""

import decimal
import io
import re

import numpy as np
import pandas as pd
import pytest
import xlwt

import gridii

DAYS = pd.bdate_range("2015-01-01", periods=120)
CLOSE = pd.Series(50 * np.exp(np.random.default_rng(1).normal(0, 0.02, 120).cumsum()), name="close").round(4)
CLEAN = np.diff(np.log(CLOSE))
PLAIN = pd.DataFrame({"date": DAYS, "close": CLOSE})
SPLIT = CLOSE * np.where(np.arange(120) < 70, 1.5, 1)


def text(frame, **options):
    return frame if isinstance(frame, str) else frame.to_csv(**{"index": False} | options)


def read(frame, **options):
    return gridii.read_returns(io.StringIO(text(frame)), **options)


def crsp():
    returns = CLOSE.pct_change().round(9).astype(object).fillna("C")
    prices = SPLIT * np.where(np.arange(120) % 9, 1, -1)
    return pd.DataFrame(
        {"PERMNO": 1, "date": DAYS.strftime("%Y%m%d"), "PRC": prices, "RET": returns, "RETX": 0.01, "vwretd": 0.02}
    )


@pytest.mark.parametrize(
    ("frame", "to_log"),
    [
        (crsp(), np.log1p),
        (
            pd.DataFrame({"Date": DAYS, "Close": SPLIT, "Total Return": CLOSE.pct_change() * 100}),
            lambda r: np.log1p(r / 100),
        ),
        (pd.DataFrame({"Date": DAYS, "Price": SPLIT, "log_return": np.log(CLOSE).diff()}), np.asarray),
        (PLAIN.assign(**{"Daily Return": CLOSE.pct_change()}), np.asarray),
        (PLAIN.assign(**{"return": np.r_[CLEAN[::-1], 0]}), np.asarray),
    ],
)
def test_what_is_adjusted_is_preferred(frame, to_log):
    np.testing.assert_allclose(to_log(read(frame)), CLEAN, atol=1e-8)
    np.testing.assert_allclose(gridii.read_prices(io.StringIO(text(frame)))["close"], CLOSE, rtol=1e-6)


PARTS = {"year": DAYS.year, "mon": DAYS.month, "day": DAYS.day}
METADATA = '"";RATE.EUR\n"";Daily rate\nUnit;USD\nMultiplier;one\nLast update;01.02.2020 16:00:00\n'


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(PARTS | {"close": CLOSE}),
        pd.DataFrame({"Mo": DAYS.strftime("%b"), "Dy": DAYS.day, "Yr": DAYS.strftime("%y"), "close": CLOSE}),
        pd.DataFrame(PARTS | {"hour": 0, "minute": 0, "close": CLOSE}),
        text(pd.DataFrame(PARTS | {"close": CLOSE}), header=False, sep=" "),
        PLAIN.assign(date=(DAYS - pd.Timestamp("1899-12-30")).days),
        PLAIN.assign(Last=CLOSE + 1),
        PLAIN.rename(columns={"close": "Settle"}).assign(Last=CLOSE + 1),
        pd.DataFrame(
            {"timeOpen": DAYS, "id": 5, "timeLow": DAYS + pd.to_timedelta(np.arange(120), "min"), "close": CLOSE}
        ),
        METADATA + text(PLAIN, header=False, sep=";"),
    ],
)
def test_the_dates_and_the_close_are_found(frame):
    found = read(frame)
    np.testing.assert_allclose(found, CLEAN)
    assert list(found.index) == list(DAYS[1:])
    assert found.name in ("close", "Settle", "RATE.EUR", None)


@pytest.mark.parametrize("unit", ["s", "ms"])
@pytest.mark.parametrize("start", ["1950", "1969-11"])
def test_epochs_before_1970(start, unit):
    days = pd.bdate_range(start, periods=120)
    assert list(read(PLAIN.assign(date=(days - pd.Timestamp(0)) // pd.Timedelta(1, unit))).index) == list(days[1:])


@pytest.mark.parametrize("origin", ["1970", "1960"])
def test_day_numbers_of_an_unknown_origin_stay_numbers(origin):
    found = read(PLAIN.assign(date=(DAYS - pd.Timestamp(origin)).days)[::-1])
    assert found.index.dtype.kind == "f"
    np.testing.assert_allclose(found, CLEAN)


@pytest.mark.parametrize("form", [["%b-%y"], ["%B %y"], ["%Y", "%m"]])
def test_months(form):
    months = pd.date_range("1995-03", periods=120, freq="MS")
    frame = pd.DataFrame(
        {name: months.strftime(part) for name, part in zip(["year", "month"][-len(form) :], form, strict=True)}
    )
    assert list(read(frame.assign(close=CLOSE)).index) == list(months[1:])


def test_the_header_that_pandas_writes_is_no_return():
    np.testing.assert_allclose(read(pd.Series(CLEAN)), CLEAN)


def test_typed_columns_of_a_parquet_file(tmp_path):
    import pyarrow
    from pyarrow import parquet

    path, months = tmp_path / "p.parquet", pd.period_range("2000-01", periods=120, freq="M")
    parquet.write_table(pyarrow.table([DAYS, CLOSE[::-1].to_numpy(), CLOSE], ["date", "close", "close"]), path)
    np.testing.assert_allclose(gridii.read_returns(path, 2), CLEAN)
    CLOSE.set_axis(months).to_frame().to_parquet(path)
    assert list(gridii.read_returns(path).index) == list(months.to_timestamp()[1:])
    parquet.write_table(pyarrow.table({"close": [decimal.Decimal(f"{x:.3f}") for x in CLOSE]}), path)
    np.testing.assert_allclose(gridii.read_returns(path), CLEAN, atol=1e-4)


def test_an_old_workbook(tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Source: an office")
    sheet, style = book.add_sheet("Data"), xlwt.easyxf(num_format_str="dd/mm/yyyy")
    for row, cells in enumerate([("Daily prices",), ("Date", "Close"), *zip(DAYS.to_pydatetime(), CLOSE, strict=True)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[style][column:])
    book.save(tmp_path / "p.xls")
    pd.testing.assert_series_equal(gridii.read_returns(tmp_path / "p.xls"), read(PLAIN).rename("Close"))
    (tmp_path / "cut.xls").write_bytes((tmp_path / "p.xls").read_bytes()[:2000])
    with pytest.raises(gridii.DataError, match=r"damaged|encrypted"):
        gridii.read_returns(tmp_path / "cut.xls")


def test_a_text_stream_in_the_wrong_encoding():
    with pytest.raises(gridii.DataError, match="mode 'rb'"):
        gridii.read_returns(io.TextIOWrapper(io.BytesIO("Clôture\n1\n2\n".encode("cp1252")), "utf-8"))


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_rows_on_which_the_market_was_shut_can_be_dropped(noise, cli, tmp_path):
    filled = PLAIN.set_index("date").asfreq("D").ffill()
    filled["close"] *= 1 + noise * (filled.index.day_of_week - 4).to_numpy().clip(0)
    np.testing.assert_allclose(read(filled.reset_index(), drop_closed=True), CLEAN)


def with_cell(value):
    frame = PLAIN.astype(object)
    return pd.concat([frame[:5], pd.DataFrame({"date": [pd.Timestamp("2015-01-03")], "close": [value]}), frame[5:]])


LONG = pd.concat([PLAIN.assign(ticker="ABC"), PLAIN.assign(ticker="XYZ", close=7 + CLOSE)]).sort_values("date")
HOURS = PLAIN.assign(date=np.repeat(DAYS[:20], 6))


@pytest.mark.parametrize(
    ("frame", "advice", "option"),
    [
        (with_cell("0.00"), "missing='0'", {"missing": "0"}),
        (with_cell(-1), "missing='-1'", {"missing": "-1"}),
        (with_cell("shut"), "missing=", {"missing": "shut"}),
        (LONG, "ticker=", {"ticker": "abc"}),
        (HOURS, "date_column='none'", {"date_column": "none"}),
        (pd.concat([PLAIN, PLAIN[7:8].assign(close=1)]), "duplicates='first'", {"duplicates": "first"}),
        (PLAIN.assign(date=[f"week {k}" for k in range(120)]), "date_column='none'", {"date_column": "none"}),
        (
            PLAIN.assign(date=DAYS.strftime("%d/%m/%Y")).iloc[np.r_[0:50, 51, 50, 52:120]],
            "date_order=",
            {"date_order": "dmy"},
        ),
        (PLAIN.rename(columns={"close": "A"}).assign(B=CLOSE + 1), "column=", {"column": "A"}),
        (
            PLAIN.assign(close=np.log(CLOSE)).rename(columns={"close": "log price"}),
            "kind='differences'",
            {"kind": "differences"},
        ),
    ],
)
def test_the_advice_of_a_refusal_gives_the_right_result(frame, advice, option):
    with pytest.raises(gridii.DataError, match=re.escape(advice)) as refusal:
        read(frame)
    assert ("duplicates=" in str(refusal.value)) == ("duplicates" in option)
    np.testing.assert_allclose(read(frame, **option), CLEAN, atol=1e-12)


@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        (PLAIN.astype(str).replace("2015-02-27", "2015-02-30"), {}, r"Mend the row\.$"),
        (LONG, {"ticker": "ABD"}, "nearest is 'ABC'"),
        (PLAIN, {"ticker": "ABC"}, "no column that names"),
    ],
)
def test_no_option_is_advised_that_would_change_nothing(frame, options, cause):
    with pytest.raises(gridii.DataError, match=cause):
        read(frame, **options)


@pytest.mark.parametrize(
    "header",
    ["date,ABC,XYZ", "date,Close ABC,Close XYZ", "date,ABC.Close,XYZ.Close", "Price,Close,Close\nTicker,ABC,XYZ"],
)
def test_ticker_picks_an_asset_of_a_wide_file(header):
    rows = text(PLAIN.assign(other=7 + CLOSE), header=False)
    np.testing.assert_allclose(read(f"{header}\n{rows}", ticker="abc"), CLEAN)
    with pytest.raises(gridii.DataError, match="no rows of 'ABD'"):
        read(f"{header}\n{rows}", ticker="ABD")


@pytest.mark.parametrize("columns", [{"year": "%y", "month": "%m", "day": "%d"}, {"date": "%d.%m.%y"}])
def test_a_year_of_two_digits_lies_in_the_century_up_to_next_year(columns):
    days = pd.bdate_range("1946-01-01", periods=120, freq="60B")
    frame = pd.DataFrame({name: days.strftime(form) for name, form in columns.items()})
    assert list(read(frame.assign(close=CLOSE)).index) == list(days[1:])
