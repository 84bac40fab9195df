"""A wrong file or a late run costs no saved state, and ends no process."""

import json

import numpy as np
import pandas as pd
import pytest

import gridii


def closes(seed):
    returns = gridii.simulate(0.04, 0.053, 0.038, 400, seed=seed) / 150
    return pd.DataFrame({"close": 100 * np.exp(returns.cumsum())}, pd.bdate_range("2020-01-01", periods=400))


PRICES = closes(1)


@pytest.fixture(scope="module")
def state():
    return gridii.forecast(PRICES[:-2]).fit


def test_another_assets_rows_are_refused_and_adjusted_or_revised_ones_are_not(state):
    with pytest.raises(gridii.DataError, match=r"overlap the fit's .* another asset"):
        gridii.forecast(closes(2)[-10:], fit=state)
    rows = PRICES[-10:]
    revised = rows.mul(np.where(np.arange(10) == 4, 1.01, 1), axis=0)
    for same in (rows / 2).round(2), revised, revised[3:]:
        assert gridii.forecast(same, fit=state).fit.returns.index[-1] == PRICES.index[-1]


def test_a_save_replaces_only_a_fit_that_is_no_newer(state, tmp_path):
    path = tmp_path / "state.json"
    PRICES.to_csv(path)
    with pytest.raises(gridii.GridiiError, match="not a saved fit"):
        state.save(path)
    assert len(pd.read_csv(path)) == len(PRICES)

    path.write_text('{"format": "gridii-fit", "cut')
    for fit in state, state, gridii.forecast(PRICES[-5:], fit=state).fit:
        fit.save(path)
    with pytest.raises(gridii.GridiiError, match="holds a newer state"):
        state.save(path)
    assert gridii.load_fit(path).returns.index[-1] == PRICES.index[-1]
    assert list(tmp_path.glob(".gridii-*")) == []


@pytest.mark.parametrize("first", [0, 10])
def test_events_on_nearly_every_row_are_refused(first):
    with pytest.raises(gridii.DataError, match="rows without one"):
        gridii.forecast(PRICES, events=PRICES.index[first:])


def test_another_assets_three_rows_are_refused(state):
    with pytest.raises(gridii.DataError, match="another asset"):
        gridii.forecast(closes(2)[-5:], fit=state)


def test_a_list_of_past_events_keeps_the_coming_ones():
    past, coming = PRICES.index[20::40], PRICES.index[-1] + pd.offsets.BDay(3)
    state = gridii.forecast(PRICES[:-2], events=[*past, coming]).fit
    plain, listed = (gridii.forecast(PRICES[-5:], fit=state, events=own) for own in (None, past))
    assert listed.notes == plain.notes
    assert json.loads(listed.to_json())["events"] == json.loads(plain.to_json())["events"]
