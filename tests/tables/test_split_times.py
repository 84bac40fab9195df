"""Times that are spread over several columns."""

import io

import numpy as np
import pandas as pd
import pytest

import gridii

SECONDS = pd.Timestamp("2024-03-14 09:30") + pd.to_timedelta(np.arange(600) * 617, "s")
MINUTES = SECONDS.floor("min")
HOURS = pd.date_range("2024-03-04 09:00", periods=600, freq="h")
FINE = SECONDS + pd.to_timedelta(np.arange(600) * 7 % 1000, "ms")
CLOSE = (50 * np.exp(np.random.default_rng(0).normal(0, 0.002, 600).cumsum())).round(4)

# The times, and the format of each column by its name.
SPLITS = {
    "hour, minute and second": (SECONDS, {"date": "%Y%m%d", "hour": "%H", "minute": "%M", "second": "%S"}),
    "an hour alone": (HOURS, {"Date": "%d/%m/%Y", "Hour": "%H"}),
    "six parts": (SECONDS, {"Year": "%Y", "Month": "%m", "Day": "%d", "Hour": "%H", "Min": "%M", "Sec": "%S"}),
    "letters": (SECONDS, {"Y": "%Y", "M": "%m", "D": "%d", "h": "%H", "m": "%M", "s": "%S"}),
    "German": (MINUTES, {"Datum": "%d.%m.%Y", "Stunde": "%H", "Minute": "%M"}),
    "Spanish": (MINUTES, {"Fecha": "%d/%m/%Y", "Hora": "%H", "Minuto": "%M"}),
    "a date in parts and a clock": (MINUTES, {"year": "%Y", "month": "%m", "day": "%d", "time": "%H:%M"}),
    "a date and a clock": (SECONDS, {"date": "%Y-%m-%d", "time": "%H:%M:%S"}),
    "a zoned midnight and a clock": (MINUTES, {"date": "%Y-%m-%dT00:00:00-05:00", "time": "%H:%M"}),
    "a packed clock": (SECONDS, {"trade_date": "%Y%m%d", "trade_time": "%H%M%S"}),
    "fractions of a second": (FINE, {"date": "%Y%m%d", "hh": "%H", "mm": "%M", "ss": "%S.%f"}),
}


def split_frame(times, formats):
    """Make a frame as pandas reads it from a file, so that numbers lose their leading zeros."""
    text = pd.DataFrame({name: times.strftime(form) for name, form in formats.items()}).to_csv(index=False)
    return pd.read_csv(io.StringIO(text)).assign(close=CLOSE)


def times_read(frame, **options):
    prices = gridii.read_prices(io.StringIO(frame.to_csv(index=False, **options)))
    np.testing.assert_allclose(prices["close"], CLOSE)
    return list(prices.index)


@pytest.mark.parametrize("name", SPLITS)
def test_a_file_has_its_times_joined(name):
    times, formats = SPLITS[name]
    assert times_read(split_frame(times, formats)) == list(times)


@pytest.mark.parametrize("name", ["hour, minute and second", "six parts"])
def test_parts_without_names(name):
    assert times_read(split_frame(*SPLITS[name]), header=False, sep=" ") == list(SECONDS)


def test_milliseconds_apart_or_packed():
    frame = split_frame(FINE, {"date": "%Y%m%d", "time": "%H:%M:%S"})
    assert times_read(frame.assign(ms=FINE.microsecond // 1000)) == list(FINE)
    assert times_read(frame.assign(time=FINE.strftime("%H%M%S%f").astype(int) // 1000)) == list(FINE)


def test_the_days_low_is_no_minute():
    frame = split_frame(HOURS, {"Year": "%Y", "Month": "%m", "Day": "%d", "Hour": "%H"})
    assert times_read(frame.assign(Max=CLOSE + 0.1, Min=CLOSE - 0.1)) == list(HOURS)


def test_an_hour_beside_one_row_a_day_is_a_remark():
    days = pd.bdate_range("2020-01-01", periods=600)
    assert times_read(pd.DataFrame({"date": days, "hour": 16, "close": CLOSE})) == list(days)
