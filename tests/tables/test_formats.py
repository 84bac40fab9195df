"""What workbooks, Parquet files and vendors' text may hold beside a plain table."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pyarrow import parquet

import gridii
from tests.markets.clock.markets import sessions

DAYS = pd.bdate_range("2024-02-26", periods=30)
TIMES = sessions(DAYS, bars=2)  # over a change of the clocks
CLOSES = (100 + np.sin(np.arange(60))).round(3)
ROWS = [("date", "close"), *zip(DAYS, CLOSES.tolist(), strict=False)]


def assert_read(source, index, **options):
    prices = gridii.read_prices(io.StringIO(source) if isinstance(source, str) else source, **options)
    assert prices.index.tolist() == index.tolist()
    np.testing.assert_allclose(prices["close"], CLOSES[: len(index)])
    return prices


def workbook(rows, change=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(file := io.BytesIO())
    file.seek(0)
    return file


def parquet_file(columns, **options):
    parquet.write_table(pa.table(columns), file := io.BytesIO(), **options)
    file.seek(0)
    return file


@pytest.mark.parametrize("further", [{}, {"open": 1.5, "volume": 7}])
def test_of_tables_one_below_another_the_first_is_read(further):
    first = pd.DataFrame({"close": CLOSES[:30]}, DAYS)
    prices = assert_read(f"Daily\n{first.to_csv()}\nIn euros\n{(2 * first).assign(**further).to_csv()}", DAYS)
    assert any("first table" in note or "footer" in note for note in prices.attrs["notes"])


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_epoch_times_are_found_under_any_name(unit):
    table = pd.DataFrame({"volume": 5, "close": CLOSES, "window_start": TIMES.as_unit(unit).asi8})
    assert_read(table.to_csv(index=False), TIMES.tz_convert(None))


@pytest.mark.parametrize(
    "spelling", ["%Y%m%d %H:%M:%S US/Eastern", "%Y-%m-%d %H:%M %Z", "%Y-%m-%dT%H:%M%z[America/New_York]"]
)
def test_a_zone_may_be_named_after_the_time(spelling):
    table = pd.DataFrame({"date": TIMES.strftime(spelling), "close": CLOSES})
    prices = assert_read(table.to_csv(index=False), TIMES.tz_localize(None))
    assert (prices.index.tz_localize(prices.attrs["zone"]) == TIMES).all()


def test_parquets_times_of_day_and_old_timestamps():
    times = TIMES.tz_localize(None)
    clock = pa.array(times.time).cast(pa.time64("ns"))
    assert_read(parquet_file({"date": times.date, "time": clock, "close": CLOSES}), times)
    assert_read(parquet_file({"date": times, "close": CLOSES}, use_deprecated_int96_timestamps=True), times)


def test_a_long_note_in_parquet_is_not_decoded():
    notes = pa.DictionaryArray.from_arrays(np.zeros(60, "int32"), ["x" * 900_000])
    file = parquet_file({"date": TIMES.tz_localize(None), "close": CLOSES, "note": notes}, store_schema=False)
    usual = pa.default_memory_pool()
    pa.set_memory_pool(watched := pa.proxy_memory_pool(usual))
    try:
        gridii.read_prices(file)
    finally:
        pa.set_memory_pool(usual)
    assert watched.max_memory() < 10e6  # of the 54 MB that it holds


def test_a_tiny_parquet_file_of_many_rows_is_refused():
    with pytest.raises(gridii.DataError, match="rows in a Parquet file"):
        gridii.read_prices(parquet_file({"close": np.ones(2_000_000)}))


@pytest.mark.parametrize("as_numbers", [False, True])
def test_a_workbook_may_count_from_1904(as_numbers):
    rows = [((day - pd.Timestamp("1904-01-01")).days if as_numbers else day, close) for day, close in ROWS[1:]]
    assert_read(workbook([ROWS[0], *rows], lambda book: setattr(book, "epoch", CALENDAR_MAC_1904)), DAYS)


def test_a_hidden_sheet_is_passed_over_unless_it_is_named():
    def add_hidden(book):
        sheet = book.create_sheet("old", 0)
        sheet.sheet_state = "hidden"
        book.active = 1
        for row in ROWS[:10]:
            sheet.append(row)

    assert_read(workbook(ROWS, add_hidden), DAYS)
    assert_read(workbook(ROWS, add_hidden), DAYS[:9], sheet="old")


def test_formulas_without_values_are_named():
    rows = [(*ROWS[0], "adj close"), *((*row, "=B2/2") for row in ROWS[1:])]
    with pytest.raises(gridii.DataError, match=r"'=B2/2'.*formula with no stored value"):
        gridii.read_prices(workbook(rows))
    assert_read(workbook(rows), DAYS, column="close")


def test_a_formatted_cell_in_the_last_corner_is_no_data():
    assert_read(workbook(ROWS, lambda book: setattr(book.active.cell(1_048_576, 16_384), "number_format", "0")), DAYS)


def test_a_value_in_the_last_corner_is_refused_before_the_sheet_is_loaded():
    with pytest.raises(gridii.DataError, match="limit on a sheet's cells"):
        gridii.read_prices(workbook(ROWS, lambda book: book.active.cell(1_048_576, 1_900, 1)))
