"""Faults that a table of prices itself shows are mended with a note, in files and in frames. Real moves are not."""

import io

import numpy as np
import pandas as pd
import pytest

import gridii
from tests.support import as_sample, following

N = 200
DAYS = pd.bdate_range("2021-01-04", periods=N, name="date")
CLOSE = 50 * np.exp(np.random.default_rng(2).normal(0, 0.015, N).cumsum())
TRUE = pd.DataFrame({"close": CLOSE, "high": CLOSE * 1.01, "low": CLOSE * 0.99}, DAYS)
RETURNS = np.diff(np.log(CLOSE))


def scaled(frame, rows, factor):
    factors = np.ones(N)
    factors[rows] = factor
    return frame.mul(factors, axis=0)


def readings(frame):
    """Give the returns and the notes from each way in."""
    text = frame.to_csv()
    series = gridii.read_returns(io.StringIO(text))
    samples = as_sample(frame), as_sample(gridii.read_prices(io.StringIO(text)))
    return [(series.to_numpy(), " ".join(series.attrs["notes"]))] + [(s.values, " ".join(s.notes)) for s in samples]


def check_mended(frame, word):
    for returns, notes in readings(frame):
        np.testing.assert_allclose(returns, RETURNS, atol=1e-9)
        assert word in notes
    for prices in frame, gridii.read_prices(io.StringIO(frame.to_csv())):
        np.testing.assert_allclose(as_sample(prices).measures["range"], as_sample(TRUE).measures["range"])


def check_untouched(frame):
    (returns, _), *_ = readings(frame)
    np.testing.assert_allclose(returns, np.diff(np.log(frame["close"])), atol=1e-9)


@pytest.mark.parametrize("factor", [10, 100, 1000, 0.1, 0.01])
@pytest.mark.parametrize("rows", [[1], [90], [-4, -3, -2], [-2], [40, 41, 42, 44, 150]], ids=str)
def test_stray_rows_are_rescaled(rows, factor):
    check_mended(scaled(TRUE, rows, factor), "another unit")


def test_a_stray_close_beside_a_sound_bar_and_a_stray_row_beside_an_adjusted_close():
    check_mended(TRUE.assign(close=scaled(TRUE, [90, -2], 100)["close"]), "another unit")
    check_mended(scaled((2 * TRUE).assign(adj_close=CLOSE), [90], 100), "another unit")


def test_real_moves_are_not_taken_for_stray_rows():
    check_untouched(scaled(TRUE, slice(100, None), 0.1))  # a split
    check_untouched(scaled(TRUE, [-1], 0.1))
    check_untouched(scaled(TRUE, [90], 5))
    ticks = np.resize([0.01, 0.01, 0.02, 0.01, 0.1, 0.01, 0.01], N)
    check_untouched(pd.DataFrame({"close": ticks}, DAYS))


def with_previous(name="pre_close"):
    return TRUE.assign(**{name: TRUE["close"].shift()})


@pytest.mark.parametrize("name", ["pre_close", "Prev. Close", "previousClose", "PRECLOSE", "前收盘价", "Vortag"])
def test_previous_closes_show_splits_and_bonus_issues(name):
    raw = scaled(scaled(with_previous(name), slice(60), 2), slice(197), 1.05)
    check_mended(raw, "2 splits that the previous close shows")
    np.testing.assert_allclose(gridii.read_prices(io.StringIO(raw.to_csv()))["close"], CLOSE)


def test_a_bonus_issue_after_a_holiday():
    traded = TRUE.set_axis(pd.bdate_range("2021-01-04", periods=N + 5).delete(range(100, 105)))
    check_mended(scaled(traded.assign(pre_close=traded["close"].shift()), slice(100), 1.1), "previous close")


def test_a_bonus_issue_in_an_update():
    raw = scaled(with_previous(), slice(197), 1.2)
    for first in 196, 197:
        np.testing.assert_allclose(following(raw[first:], as_sample(raw[:197])).values, RETURNS[196:])


def test_previous_closes_that_show_no_event_change_nothing():
    fall = scaled(TRUE, slice(100, None), 0.93)
    fall["pre_close"] = fall["close"].shift()
    check_untouched(fall)
    check_untouched(fall.drop(DAYS[100]))  # the fall is in a missing row
    check_untouched(fall[::5])
    check_untouched(scaled(with_previous(), slice(100), 1.01))  # a dividend
    check_untouched(TRUE.assign(pre_close=scaled(with_previous(), [90], 2)["pre_close"]))
    check_untouched(with_previous().assign(close=scaled(TRUE, [90], 2)["close"]))


def test_a_column_that_is_named_is_read_as_it_stands():
    raw = scaled(with_previous(), slice(100), 1.2)
    np.testing.assert_allclose(gridii.read_prices(io.StringIO(raw.to_csv()), "close")["close"], raw["close"])
