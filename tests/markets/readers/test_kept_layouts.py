"""Generated files that leave nothing open. Each must be read, and give the series that was written into it.

The parts are those of files that earlier releases read, so a rule that is added for one vendor cannot shut out another.
"""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest

import gridii

DATE_NAMES = ["Date", "", "Datum", "TIME_PERIOD", "observation_date", "Handelstag", "Päivä", "End date", "trade_date"]
VALUE_NAMES = ["Close", "Price", "Rate", "OBS_VALUE", "FX.D.USD.EUR.000", "Kurs", "Last", "PX_LAST", "Level", "M", "RV"]
SPELLINGS = ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y", "%b %d, %Y", "epoch", "serial"]
TITLES = [
    [],
    [["Daily prices"], []],
    [["Price history"]],
    [["[Daily closing prices]"]],
    [["Series", "Closing price"], ["Source", "An exchange"], ["Currency", "EUR"], ["Frequency", "Daily"]],
    [["Period", "Last ten years"], ["Source", "An exchange"], ["Unit", "Points"], ["Quality", "Final"]],
    [["", "Exchange rates"]],
]
METADATA = [
    [],
    [["Unit", "USD"]],
    [["", "Reference rate"], ["Decimals", "4"], ["Unit", "USD"], ["Source", "A bank"], ["last update", "today"]],
]
# Columns that hold no prices, by their name.
BESIDE = {
    "RATE_FLAGS": lambda days: [""] * len(days),
    "Notes": lambda days: ["revised" if row > 420 else "" for row in range(len(days))],
    "Status": lambda days: ["A"] * len(days),
    "Currency": lambda days: ["USD"] * len(days),
    "Volume": lambda days: [1000 + 37 * row % 500 for row in range(len(days))],
    "Adj Close": lambda days: ["N/A"] * len(days),
    "Year": lambda days: days.year,
    "Month": lambda days: days.month,
    "Weekday": lambda days: days.day_name(),
    "Dividends": lambda days: [0] * len(days),
    "": lambda days: [""] * len(days),
}


def spelled(days, spelling):
    if spelling == "epoch":
        return (days - pd.Timestamp(0)) // pd.Timedelta("1s")
    return (days - pd.Timestamp("1899-12-30")).days if spelling == "serial" else days.strftime(spelling)


def generated_file(seed):
    """Give a file's text, its days and its prices."""
    rng = random.Random(seed)
    spelling = rng.choice(SPELLINGS)
    start = rng.choice(["1995-03-01", "2019-06-03"] + ["1950-01-02"] * (spelling != "epoch"))
    days = pd.bdate_range(start, periods=rng.choice([60, 450]))
    prices = (rng.choice([1.2, 80]) * np.exp(np.random.default_rng(seed).normal(0, 0.01, len(days)).cumsum())).round(4)
    separator = rng.choice(",;\t")
    decimal = "." if separator == "," else rng.choice(".,")
    beside = rng.sample(list(BESIDE), rng.choice([0, 1, 1, 2, 3]))
    if "Year" in beside and "Month" not in beside:
        beside.append("Month")

    columns = [spelled(days, spelling), [f"{price:.4f}".replace(".", decimal) for price in prices]]
    rows = list(zip(*columns, *(BESIDE[name](days) for name in beside), strict=True))[:: rng.choice([1, -1])]
    date_name = "Date" if spelling == "serial" else rng.choice(DATE_NAMES)
    names = [date_name, rng.choice(VALUE_NAMES), *beside]
    title = rng.choice(TITLES)
    metadata = [] if title or spelling in ("%Y%m%d", "epoch", "serial") else rng.choice(METADATA)
    head = [*title, names, *metadata]
    if metadata or rng.random() < 0.5:  # as a spreadsheet saves it
        head = [row + [""] * (len(names) - len(row)) for row in head]
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([*head, *rows])
    return text.getvalue(), days, prices


def test_a_file_that_leaves_nothing_open_is_read():
    for seed in range(80):
        text, days, prices = generated_file(seed)
        returns = gridii.read_returns(io.StringIO(text))
        np.testing.assert_allclose(returns, np.diff(np.log(prices)), atol=1e-12, err_msg=text[:300])
        assert list(returns.index) == list(days[1:]), text[:300]


DAYS = pd.bdate_range("2015-01-01", periods=600)
PRICES = (50 * np.exp(np.random.default_rng(1).normal(0, 0.01, 600).cumsum())).round(4)
RETURNS = np.diff(np.log(PRICES))


def read(frame, head="", **options):
    return gridii.read_returns(io.StringIO(head + frame.to_csv(index=False, header=not head)), **options)


@pytest.mark.parametrize("head", ['"",RATE,RATE_FLAGS\nUnit,USD,\n', "Date,Rate,Notes\n", "Date,Close,Adj Close\n"])
def test_an_empty_column_holds_no_prices(head):
    np.testing.assert_allclose(read(pd.DataFrame({"date": DAYS, "rate": PRICES, "flags": ""}), head), RETURNS)


def test_a_series_that_starts_late_is_still_a_rival():
    frame = pd.DataFrame({"Date": DAYS, "Old": PRICES, "New": np.where(np.arange(600) < 500, np.nan, PRICES)})
    with pytest.raises(gridii.DataError, match="'Old', 'New'"):
        read(frame)
    np.testing.assert_allclose(read(frame.drop(columns="Old").assign(Flags="")), RETURNS[500:])


def test_a_column_is_found_under_any_row_of_its_header():
    frame = pd.DataFrame({"Date": DAYS, "A": PRICES[::-1], "B": PRICES})
    for name in "FX.JPY", "Yen":
        np.testing.assert_allclose(read(frame, ",FX.USD,FX.JPY\nUnit,Dollar,Yen\n", column=name), RETURNS)


def test_tickers_that_are_spelled_like_the_parts_of_a_date():
    frame = pd.DataFrame({"Date": DAYS.strftime("%Y%m%d"), "Y": PRICES + 1, "M": PRICES, "D": PRICES + 2})
    assert list(read(frame, column="M").index) == list(DAYS[1:])


@pytest.mark.parametrize("step", [1, 0.9])
def test_a_long_plain_axis_of_time_is_no_spreadsheet_date(step):
    times = step * np.arange(1, 30_001)
    frame = pd.DataFrame({"t": times.round(1), "return": np.resize(RETURNS.round(4), 30_000)})
    np.testing.assert_allclose(read(frame).index.to_numpy(float), times)
