"""A method that takes no clock warns of dates that would need one."""

import numpy as np
import pandas as pd
import pytest

import gridii

DAYS = pd.bdate_range("2000-01-03", periods=4000)


def kept(chance):
    return DAYS[np.random.default_rng(1).random(len(DAYS)) < chance]


@pytest.mark.parametrize(
    ("dates", "words"),
    [
        (kept(0.5), "rows are missing"),
        (pd.date_range("2020-01-01", periods=2000, freq="h"), "time-of-day"),
        (kept(0.95), None),
        (DAYS[::5], None),
    ],
)
def test_dates_that_need_a_clock(dates, words, returns):
    sample = pd.Series(returns[: len(dates)], dates)
    found = [text for text in gridii.estimate(sample, method="argmin").warnings if "equal step" in text]
    assert [words in text for text in found] == [True] * bool(words)
    assert not any("equal step" in text for text in gridii.estimate(sample, clock="none").warnings)
