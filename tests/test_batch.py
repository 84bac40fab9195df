import numpy as np
import pandas as pd
import polars
import pytest

import gridii


def test_one_bad_column_does_not_stop_the_rest(dated, fit):
    frame = pd.DataFrame(
        {"good": dated, "flat": 0.0, "text": "x", "late": dated[1000:], "holed": dated.drop(dated.index[9])}
    )
    table = gridii.estimate_many(frame)
    assert list(table["status"] == "failed") == [False, True, True, False, True]
    assert "constant" in table.loc["flat", "message"]
    assert table.loc["late", "n"] == 5000
    np.testing.assert_array_equal(table.loc["good", ["beta", "eta", "phi", "C"]], fit.params)
    np.testing.assert_array_equal(table.loc["good", ["phi_lower", "phi_upper"]], fit.conf_int().loc["phi"])


@pytest.mark.parametrize("wrap", [np.asarray, polars.DataFrame, lambda a: dict(enumerate(a.T))])
def test_arrays_frames_and_dicts_give_a_row_for_each_column(returns, wrap):
    columns = returns.reshape(2, -1).T
    table = gridii.estimate_many(wrap(columns), cube="paper")
    assert list(table["eta"]) == [gridii.estimate(column, "paper").params["eta"] for column in columns.T]


@pytest.mark.parametrize("expanding", [False, True])
def test_each_window_is_the_fit_of_its_returns(dated, expanding):
    table = gridii.estimate_rolling(dated, 1000, step=2500, expanding=expanding, progress=False)
    assert table.index.equals(dated.index[[999, 3499, 5999]])
    assert table["phi"].iloc[1] == gridii.estimate(dated[0 if expanding else 2500 : 3500]).params["phi"]


def test_rolling_fits_go_on_past_bad_windows_under_a_progress_bar(returns, capsys):
    data = np.r_[returns[:500], np.nan, returns[501:1000], np.zeros(500), returns[1000:1500]]
    table = gridii.estimate_rolling(data, 500, step=500)
    assert list(table["status"] == "failed") == [False, True, True, False]
    assert "100%" in capsys.readouterr().err


def test_a_wrong_request_is_an_error_and_not_a_table_of_failures(returns):
    with pytest.raises(gridii.ParameterError, match="nearest is 'method'"):
        gridii.estimate_many(returns[:, None], metod="mm")
    with pytest.raises(gridii.CubeError, match="too short"):
        gridii.estimate_rolling(returns, 100)
