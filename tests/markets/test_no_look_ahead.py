"""Events and predictors in the forms in which they come, each placed where it belongs in time."""

import io

import numpy as np
import pandas as pd
import pytest

import gridii
from tests.support import THETA

DAYS = pd.bdate_range("2018-01-01", periods=1203)
CALM = pd.Series(gridii.simulate(**THETA, n=len(DAYS), seed=3) / 150, DAYS, name="XYZ")
EVENTS = DAYS[20::59]  # the last is the day after the sample
RETURNS = CALM.mask(DAYS.isin(EVENTS), 0.07 * (-1.0) ** np.arange(len(DAYS)))[:-3]
EVES = EVENTS - pd.offsets.BDay()
MASK = pd.Series(DAYS.isin(EVENTS), DAYS)
LEVELS = pd.Series(20 * np.exp(np.random.default_rng(1).normal(0, 0.03, len(DAYS)).cumsum()), DAYS, name="fear")


def risk(returns=RETURNS, **options):
    return gridii.forecast(returns, 1, **options).steps["VaR 1%"].iloc[0]


def calendar(header, form, further=""):
    return header + "\n" + "".join(form.format(day) + "\n" for day in EVENTS) + further


FORMS = {
    "the evenings before, as plain dates": EVES,
    "a frame of marks": MASK.astype(int).to_frame("meeting"),
    "marks as objects": MASK.astype(object),
    "marks by dates": MASK.set_axis(DAYS.date),
    "marks by periods": MASK.to_period("D"),
    "a file of marks": MASK.to_csv(),
    "a ticker like a missing value": calendar(
        "date,ticker", "{:%F},xyz", "".join(f"{day:%F},NAT\n" for day in DAYS[::20])
    ),
    "names with dates": calendar("event_date,event_name", "{0:%F},Meeting of {0:%d %b %Y}"),
}


@pytest.mark.parametrize("name", FORMS)
def test_events_in_any_form_give_the_same_risk(name):
    events = io.StringIO(FORMS[name]) if isinstance(FORMS[name], str) else FORMS[name]
    assert risk(events=events) == pytest.approx(risk(events=EVENTS))
    assert risk(events=EVENTS) > 3 * risk(events=EVENTS[:-1])


def test_a_saved_fit_remembers_that_moves_come_a_day_later(tmp_path):
    gridii.forecast(RETURNS[:-3], events=EVES[:-1]).fit.save(tmp_path / "state.json")
    assert risk(RETURNS[-5:], fit=tmp_path / "state.json", events=EVES[-1:]) == pytest.approx(
        risk(events=EVENTS), rel=0.05
    )


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/New_York"])
def test_an_instant_is_the_same_in_any_zone(zone):
    evening = (EVES[-1:] + pd.Timedelta("20h")).tz_localize(zone)
    instants = (EVENTS[:-1] + pd.Timedelta("11h")).tz_localize(zone).append(evening)
    for events in instants, instants.tz_convert("UTC"):
        assert risk(RETURNS.tz_localize(zone), events=events) == pytest.approx(risk(events=EVENTS))


def loss(predictors):
    return gridii.backtest(CALM, 800, predictors=predictors, progress=False).losses.loc["QLIKE", "gridii"]


@pytest.mark.parametrize("period", ["W-FRI", "W-SUN", "M"])
def test_a_periods_value_is_known_at_its_end(period):
    squares = (CALM**2).groupby(DAYS.to_period(period)).sum()
    at_its_end = loss(squares.to_timestamp(how="end"))
    assert loss(squares) == pytest.approx(at_its_end, abs=0.003)
    if period != "W-FRI":  # a Monday or the first of a month stands for its period
        assert loss(squares.to_timestamp()) == pytest.approx(at_its_end, abs=0.003)


def test_a_predictor_that_closes_later_waits_a_row():
    peeking = np.exp(-20 * CALM.shift(-1).clip(upper=0.005).fillna(0)).cumprod() ** 0.1 * LEVELS**0.01
    assert loss(peeking) == pytest.approx(loss(peeking.shift().dropna()), abs=0.002)
    assert "known 1 day after" in " ".join(gridii.forecast(CALM, predictors=peeking).summary().split())
    assert "known" not in gridii.forecast(CALM, predictors=LEVELS).summary()


def test_a_predictor_in_another_unit():
    fear = (CALM**2).ewm(alpha=0.02).mean() ** 0.5 * LEVELS**0.1

    def with_factor(rows):
        return fear * np.where(np.isin(np.arange(len(DAYS)), np.arange(len(DAYS))[rows]), 100, 1)

    for rows in slice(-1, None), slice(-9, None):
        with pytest.raises(gridii.DataError, match=f"leaps .* at {DAYS[rows][0]:%F}"):
            risk(CALM, predictors=with_factor(rows))
    for rows in [-2], slice(-100):
        assert risk(CALM, predictors=with_factor(rows)) == pytest.approx(risk(CALM, predictors=fear), rel=0.01)


def test_a_predictors_bars_give_their_price_alone():
    bars = pd.DataFrame({"Price": LEVELS, "Open": LEVELS, "High": LEVELS + 1, "Low": LEVELS - 1, "Change %": 0.1})
    assert (
        gridii.forecast(CALM, predictors={"fear": bars}).summary() == gridii.forecast(CALM, predictors=LEVELS).summary()
    )
