"""An update is a longer sample: in any pieces, with overlaps, revisions, holidays and new positions."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest

import gridii
from tests.markets.books import POSITIONS, daily, holdings, hourly, risk, rows_of

NEW = 24  # rows after the fit's
SAMPLES = {"daily": daily(), "hourly": hourly()}
BARS = SAMPLES["daily"]["B"]


@pytest.fixture(scope="module")
def fits():
    return {
        (kind, is_book): gridii.forecast(
            earlier if is_book else earlier["B"], 1, positions=POSITIONS if is_book else None
        ).fit
        for kind, frames in SAMPLES.items()
        for earlier in [rows_of(frames, slice(-NEW))]
        for is_book in (False, True)
    }


def later(data, fit, **options):
    return gridii.forecast(data, 2, fit=fit, **options)


@pytest.mark.parametrize("seed", range(12))
def test_updates_in_any_pieces_equal_one(seed, fits, tmp_path):
    rng = np.random.default_rng(seed)
    kind, is_book = key = list(fits)[seed % 4]
    frames = SAMPLES[kind]
    dates = frames["B"].index
    if is_book:  # each is shut on a day of its own
        frames = {name: own.drop(dates[-rng.integers(2, NEW)]) for name, own in frames.items()}
    frames = frames if is_book else {"B": frames["B"]}

    def piece(starts, stops):
        zone = rng.choice(["UTC", "Europe/Berlin"])
        rows = {name: own[dates[starts[name]] : dates[stops[name]]] for name, own in frames.items()}
        rows = {name: own.tz_convert(zone) if own.index.tz else own.tz_localize(zone) for name, own in rows.items()}
        return rows if is_book else rows["B"]

    fits[key].save(tmp_path / "state.json")
    seen = dict.fromkeys(frames, -NEW - 1)
    for cut in *np.sort(rng.integers(-NEW, -1, 5)), -1:
        stops = {name: max(seen[name], cut - (cut < -1) * rng.integers(3)) for name in frames}  # some come late
        starts = {name: min(seen[name] + 1, stops[name]) - rng.choice([0, 0, 1, 4, 150]) for name in frames}
        found = later(piece(starts, stops), tmp_path / "state.json")
        found.fit.save(tmp_path / "state.json")
        seen = stops
    at_once = later(piece(dict.fromkeys(frames, -NEW), seen), fits[key])
    np.testing.assert_allclose(risk(found), risk(at_once), rtol=1e-3)
    assert found.as_of == at_once.as_of == dates[-1]
    assert found.warnings == at_once.warnings


def test_rows_at_another_markets_midnight_keep_their_days():
    frames = SAMPLES["daily"]
    utc = {name: own.tz_localize("Europe/Berlin").tz_convert("UTC") for name, own in frames.items()}
    found, right = (
        later(rows_of(data, slice(-4, -1)), gridii.forecast(rows_of(data, slice(-4)), 1, positions=POSITIONS).fit)
        for data in (utc, frames)
    )
    pd.testing.assert_series_equal(found.fit.returns, right.fit.returns, check_freq=False)


@pytest.mark.parametrize("is_book", [False, True])
@pytest.mark.parametrize("stop", [-2, None], ids=["alone", "with new rows"])
def test_a_revised_row_replaces_the_saved_one(is_book, stop, fits):
    def update(bars, rows, fit):
        return later(rows_of(SAMPLES["daily"] | {"B": bars}, rows) if is_book else bars[rows], fit)

    crashed = BARS.mul(np.where(np.arange(len(BARS)) < len(BARS) - 3, 1, 0.92), axis=0)
    fit = fits["daily", is_book]
    first = update(BARS, slice(-NEW, -2), fit)
    found = update(crashed, slice(-6, stop), first.fit)
    right = update(crashed, slice(-NEW, stop), fit)
    assert risk(right)[0] > 1.5 * risk(update(BARS, slice(-NEW, stop), fit))[0]
    np.testing.assert_allclose(risk(found), risk(right), rtol=2e-3)
    assert "from 2024-11-06 on differ" in " ".join(found.notes)


def test_a_split_rescales_the_saved_prices_and_a_lone_close_cannot_show_one(fits):
    fit = fits["daily", False]
    right = later(BARS[-NEW:], fit)
    for overlap in 1, 5:
        found = later(BARS[-NEW - overlap :] / 4, fit)
        np.testing.assert_allclose(risk(found), risk(right))
        assert "0.25 times" in " ".join(found.notes)
        assert not found.warnings
    closes = BARS[["close"]]
    assert "revised instead" in later(closes[-2:] * 0.97, gridii.forecast(closes[:-1]).fit).warnings[0]


def test_a_days_own_bars_get_the_night_before_them():
    bars = hourly(320)["B"].tz_localize(None)
    bars = bars.assign(open=bars["close"].shift().clip(bars["low"], bars["high"]).bfill())
    bars.loc["2024-11-08"] *= 0.94

    def days(rows):
        return gridii.read_prices(io.StringIO(rows.to_csv()), every="1D")

    fit = gridii.estimate(days(bars[:"2024-11-07"]))
    right = fit.apply(days(bars).tail(1), follows=True).forecast(1)
    for rows in bars.loc["2024-11-08"], bars["2024-11-07 12:00":]:
        pd.testing.assert_frame_equal(fit.apply(days(rows), follows=True).forecast(1), right)


def test_rows_that_end_early_are_named(fits):
    fit = fits["daily", False]
    with pytest.warns(gridii.StaleWarning, match="before the fit's last"):
        fit.apply(BARS[: -NEW - 5], follows=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.apply(BARS)


def test_a_short_file_takes_its_order_of_day_and_month_and_its_kind_from_the_fit():
    returns = np.log(BARS["close"]).diff()[1:].rename("SPY")
    found = later(io.StringIO("Day,SPY\n07/11/2024,0.01\n08/11/2024,0.02\n"), gridii.forecast(returns[:-2]).fit)
    assert found.fit.returns.to_dict() == dict(zip(returns.index[-2:], [0.01, 0.02], strict=True))


def test_positions_of_another_size_scale_the_risk(fits):
    rows = rows_of(SAMPLES["daily"], slice(-NEW, None))
    right = later(rows, fits["daily", True])
    for data, fit in (rows, fits["daily", True]), (rows_of(rows, slice(-1, None)), right.fit):
        found = later(data, fit, positions=[3 * size for size in POSITIONS.values()])
        np.testing.assert_allclose(risk(found), [9, 3] * risk(right), rtol=1e-3)
        np.testing.assert_allclose(found.long_run_volatility, 3 * right.long_run_volatility)
        assert found.warnings == right.warnings


def test_new_positions_have_about_the_risk_of_a_fresh_fit(fits):
    frames = daily(names=[*POSITIONS, "D"])
    fit = gridii.forecast(rows_of(frames, slice(-1)), 1, positions=POSITIONS).fit
    positions = {"LOW": 7e5, "B": -3e5, "D": 1e5}
    found = later(rows_of(frames, slice(-1, None)) | {"D": frames["D"][-200:]}, fit, positions=positions)
    np.testing.assert_allclose(risk(found)[1], risk(gridii.forecast(frames, 2, positions=positions))[1], rtol=0.05)
    assert found.contributions["position"].to_dict() == positions
    assert not found.warnings
    with pytest.raises(gridii.DataError, match="'D': It is new to the fit"):
        later(rows_of(frames, slice(-5, None)), fit, positions=positions)


def test_small_changes_add_up_to_a_warning_which_clears_when_they_are_undone(fits, tmp_path):
    rows = rows_of(SAMPLES["daily"], slice(-NEW - 1, -NEW))
    fit = fits["daily", True]
    said = []
    for short in -5e5, -6.5e5, -8e5, -8e5, -4e5:
        fit.save(tmp_path / "state.json")
        result = later(rows, tmp_path / "state.json", positions=POSITIONS | {"B": short})
        said.append("changed too much" in " ".join(result.warnings))
        fit = result.fit
    assert said == [False, False, True, True, False]


@pytest.mark.parametrize("flags", [[], ["--positions", "LOW=5e5,B=-4e5"]], ids=["series", "book"])
def test_the_morning_run_changes_nothing_the_second_time(flags, fits, cli, tmp_path):
    rows = rows_of(SAMPLES["daily"], slice(-NEW - 2, -NEW + 1))
    (pd.concat(rows, names=["ticker"]) if flags else rows["B"]).to_csv(tmp_path / "today.csv")
    fits["daily", bool(flags)].save(tmp_path / "state.json")
    states = [(tmp_path / "state.json").read_bytes()]
    state = "--fit", "state.json", "--save", "state.json"
    answers = []
    for _ in range(2):
        answers.append(cli("forecast", "today.csv", *state, "--json", *flags))
        states.append((tmp_path / "state.json").read_bytes())
    assert states[0] != states[1] == states[2]
    first, second = (json.loads(answer.stdout) | {"notes": None} for answer in answers)
    assert first == second
    assert ["no new return" in answer.stderr for answer in answers] == [False, True]
    for wrong in ["today.csv", "--clock", "none"], ["today.csv", "--horizon", 0], ["state.json"]:
        assert cli("forecast", *wrong, *state).exit_code == 1
    assert (tmp_path / "state.json").read_bytes() == states[2]


def test_a_morning_may_bring_an_empty_file(fits):
    for is_book in False, True:
        for empty in io.StringIO("date,close\n"), BARS[:0]:
            fit = fits["daily", is_book]
            assert later(empty, fit).steps.equals(fit.forecast(2))


def test_old_parameters_are_named(tmp_path):
    bars = holdings(pd.bdate_range("2020-01-01", periods=700))["B"]
    young = later(bars[600:650], gridii.forecast(bars[:600]).fit)
    young.fit.save(tmp_path / "state.json")
    assert not young.warnings
    with pytest.warns(gridii.StaleWarning, match="parameters are old: 70 returns"):
        later(bars[650:670], tmp_path / "state.json")


def test_missed_mornings_are_named_until_their_rows_come(fits):
    fit, rows = fits["daily", False], BARS[-NEW:]
    assert not later(rows[1:2], fit).warnings  # one day may be a holiday
    skipping = later(rows[2:3], fit)
    assert "gap of" in skipping.warnings[0]
    filled = later(rows[:3], skipping.fit)
    assert not filled.warnings
    assert f"The rows from {rows.index[0]:%Y-%m-%d} on differ" in " ".join(filled.notes)
