"""Numbers and times in spellings that could be misread without an error."""

import io

import pandas as pd
import pytest

import gridii


def read(header, *rows):
    return gridii.read_returns(io.StringIO("\n".join([header, *rows])), kind="returns")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["(1.5)", "2.5-", "−3.5", "$(4.5)", "5.5%"], [-1.5, -2.5, -3.5, -4.5, 5.5]),
        (["998", "1,002", "999"], [998, 1002, 999]),
        (["1", "1,002", "1,004"], [1, 1.002, 1.004]),
    ],
)
def test_signs_and_marks(cells, values):
    rows = (f"2021-03-1{day};{cell}" for day, cell in enumerate(cells))
    assert list(read("Date;Value", *rows)) == values


@pytest.mark.parametrize(
    ("clocks", "times"),
    [
        (["12:30 AM", "9:30 AM", "12:30 PM", "1:30 p.m."], ["00:30", "09:30", "12:30", "13:30"]),
        (["5", "930", "1600"], ["00:05", "09:30", "16:00"]),
        (["5", "93015", "160000"], ["00:00:05", "09:30:15", "16:00"]),
    ],
)
def test_times_of_day(clocks, times):
    series = read("Date,Time,Value", *(f"2021-03-15,{clock},0.5" for clock in clocks))
    assert list(series.index) == [pd.Timestamp(f"2021-03-15 {time}") for time in times]


def test_times_become_utc_where_a_change_of_the_clocks_would_disorder_them():
    utc = pd.date_range("2021-11-07 05:00", periods=5, freq="30min")
    local = utc.tz_localize("UTC").tz_convert("America/New_York")
    assert list(read("Time,Value", *(f"{time},0.5" for time in local)).index) == list(utc)
