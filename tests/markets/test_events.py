"""Events that are known in advance: where they fall, what is learnt of them, and how they are read."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.markets.readers.events import read_events
from tests.markets.books import POSITIONS, holdings
from tests.markets.clock.markets import DAYS, HOURLY, returns_on, sessions
from tests.support import assert_within_errors

DATES = DAYS[:1200]
REPORTS = DATES[30::40]
TOMORROW = DAYS[1200]
FACTORS = np.where(DATES.isin(REPORTS), 3.0, 1.0)
RETURNS = returns_on(DATES, FACTORS)
EVENTS = [*REPORTS, TOMORROW]


def learnt_factor(fit, dates=REPORTS):
    factors = fit.clock["factor"]
    return factors[dates].mean() / factors.drop(dates).mean()


def test_each_kind_gets_its_own_factor():
    kinds = {"report": REPORTS, "meeting": DATES[5::20], "nothing": DATES[17::40]}
    events = pd.concat([pd.DataFrame({"date": dates, "kind": kind}) for kind, dates in kinds.items()])
    sizes = FACTORS * np.where(DATES.isin(kinds["meeting"]), 1.7, 1)
    found = []
    for seed in range(40):
        factors = gridii.estimate(holdings(DATES, sizes, seed, ["A"])["A"], events=events).clock["factor"]
        found.append([factors[dates].mean() / factors.median() for dates in kinds.values()])
    report, meeting, nothing = np.transpose(found)
    assert_within_errors(np.c_[report, meeting], [3, 1.7])
    assert np.median(nothing) < 1.1


def test_the_filter_does_not_take_the_jump_for_a_rise():
    def rise(returns, **options):
        """Of the variance, from the day before each report to the day after."""
        variances = gridii.estimate(returns, clock="market", **options).conditional_volatility ** 2
        return np.log(variances[DATES[31::40]].to_numpy() / variances[DATES[29::40]].to_numpy())

    calm, stormy = (holdings(DATES, factors, names=["A"])["A"] for factors in (1.0, FACTORS))
    assert abs(np.mean(rise(stormy, events=REPORTS) - rise(calm))) < 0.03
    assert np.mean(rise(stormy) - rise(calm)) > 0.15


def test_a_coming_event_has_its_factor_and_a_tail_that_is_wider_after_few():
    many, few = (gridii.forecast(RETURNS, 2, events=own) for own in (EVENTS, EVENTS[-4:]))
    assert many.steps["variance"][1] / many.steps["variance"][2] == pytest.approx(learnt_factor(many.fit) ** 2, rel=0.2)
    widths = [own.steps["VaR 1%"][1] / own.steps["variance"][1] ** 0.5 for own in (many, few)]
    assert widths[1] > 1.03 * widths[0]
    assert f"from 30 steps, and is next on {TOMORROW.date()}" in " ".join(many.summary().split())
    assert many.fit.simulate_paths(1, 20_000, seed=1).std() == pytest.approx(many.steps["variance"][1] ** 0.5, rel=0.2)


@pytest.mark.parametrize(
    "events",
    [
        pd.DataFrame({"date": DATES[29::40], "timing": "amc"}),
        pd.DataFrame({"date": REPORTS, "timing": "Before Market Open"}),
        DATES[29::40] + pd.Timedelta(hours=16, minutes=5),
        (REPORTS + pd.Timedelta(hours=14)).tz_localize("America/New_York"),
        REPORTS.strftime("%Y-%m-%d").tolist(),
        REPORTS.date,
        pd.Series(DATES.isin(REPORTS), DATES),
    ],
)
def test_each_way_to_name_a_day_gives_its_return(events):
    assert gridii.estimate(RETURNS, events=events).clock.equals(gridii.estimate(RETURNS, events=REPORTS).clock)


@pytest.mark.parametrize(
    "text",
    [
        "Earnings\n\nSymbol;Report Date;Time;Type\nA;31.01.2024;AMC;Report\n;;;\nB;13.02.2024;bmo;\nSource: us",
        "ticker,fiscalDateEnding,reportedDate,reportTime,kind\nA,2023-12-31,2024-01-31,post-market,report\n"
        "B,2023-12-31,2024-02-13,pre-market,",
        '[{"date": 20240131, "ticker": "A", "hour": "amc", "kind": "report"}, '
        '{"date": 20240213, "ticker": "B", "hour": "bmo", "kind": null}]',
    ],
)
def test_a_table_is_read_as_people_save_it(text):
    found = read_events(io.StringIO(text))
    assert found.dates.tolist() == [pd.Timestamp("2024-01-31"), pd.Timestamp("2024-02-13")]
    assert [key[1:] for key in found.keys] == [("amc", "report", "A"), ("bmo", "event", "B")]


@pytest.mark.parametrize(
    "text", ["Jan 31, 2024 14:00\nFeb 13, 2024 8:30", "date,time\n2024-01-31,14:00\n2024-02-13,08:30"]
)
def test_times_may_stand_with_their_dates_or_beside_them(text):
    assert read_events(io.StringIO(text)).dates.astype(str).tolist() == ["2024-01-31 14:00:00", "2024-02-13 08:30:00"]


@pytest.mark.parametrize("labelled_by_end", [False, True])
def test_a_time_names_its_intraday_bar(labelled_by_end):
    starts = sessions(DAYS[:300])
    is_event = np.arange(len(starts)) % 49 == 4  # the bar from 13:30
    returns = returns_on(
        starts + pd.Timedelta(hours=int(labelled_by_end)), np.tile(HOURLY, 300) * np.where(is_event, 4, 1)
    )
    times = (starts[is_event] + pd.Timedelta(minutes=30)).tz_convert("UTC")
    factors = gridii.estimate(returns, events=times).clock["factor"]
    usual = factors[~is_event].groupby(factors.index[~is_event].hour).mean()
    ratios = factors[is_event] / usual[factors.index[is_event].hour].to_numpy()
    assert 3 < ratios.mean() < 5


def test_a_date_names_the_night_with_a_timing_and_else_the_whole_day():
    dates = sessions(DAYS[:300])
    reports = DAYS[10:300:20]
    returns = returns_on(dates, np.tile(HOURLY, 300) * np.where(DAYS[:300].isin(reports), 3, 1).repeat(7))
    ahead = [
        gridii.estimate(returns, events=pd.DataFrame({"date": [*reports, day], "timing": timing})).forecast(8, [])
        for day, timing in ((DAYS[300], "bmo"), (DAYS[305], "bmo"), (DAYS[300], ""), (DAYS[305], ""))
    ]
    night, day = (ahead[k]["variance"] / ahead[k + 1]["variance"] for k in (0, 2))
    assert (night > 2).tolist() == [True] + [False] * 7
    assert (day > 2).tolist() == [True] * 7 + [False]


@pytest.fixture(scope="module")
def book():
    """Holdings of which B has reports of its own."""
    frames = holdings(DATES)
    jumps = np.random.default_rng(2).choice([-0.04, 0.04], len(DATES)) * DATES.isin(REPORTS)
    return pd.DataFrame({name: own["close"] * np.exp(jumps.cumsum() * (name == "B")) for name, own in frames.items()})


def test_a_holdings_event_adds_its_own_variance_at_any_position(book):
    events = pd.DataFrame({"date": EVENTS, "ticker": "b"})
    first = gridii.forecast(book, 2, positions=POSITIONS, events=events)
    smaller = POSITIONS | {"B": -2e5}
    for today, size in (first, 4e5), (gridii.forecast(book[-1:], 2, positions=smaller, fit=first.fit), 2e5):
        added = -today.steps["variance"].diff()[2]
        assert 0.5 < added / (0.04 * size) ** 2 < 2


@pytest.mark.parametrize("is_book", [False, True])
def test_the_morning_run_keeps_events_and_takes_new_ones(is_book, book, cli, tmp_path):
    flags = ["--positions", "LOW=6e5,B=-4e5"] * is_book
    prices = book if is_book else book[["B"]].set_axis(["close"], axis=1)
    prices[:-3].to_csv(tmp_path / "B.csv")
    prices[-5:].to_csv(tmp_path / "today.csv")
    pd.DataFrame({"date": EVENTS, "ticker": "B"}).to_csv(tmp_path / "events.csv")
    pd.DataFrame({"date": [DAYS[1201]], "ticker": "B"}).to_csv(tmp_path / "moved.csv")
    assert cli("forecast", "B.csv", *flags, "--events", "events.csv", "--save", "state.json").exit_code == 0
    morning = "forecast", "today.csv", "--fit", "state.json", "--save", "state.json", "--json"
    assert np.argmax(json.loads(cli(*morning).stdout)["variance"]) == 0
    moved = cli(*morning, "--events", "moved.csv")
    assert np.argmax(json.loads(moved.stdout)["variance"]) == 1
    assert "Dropped 1 saved event" in moved.stderr
    state = (tmp_path / "state.json").read_bytes()
    assert json.loads(cli(*morning, "--events", "moved.csv").stdout)["variance"] == json.loads(moved.stdout)["variance"]
    assert (tmp_path / "state.json").read_bytes() == state


def test_an_event_that_is_reported_late_counts_as_if_it_had_been_known():
    known = gridii.estimate(RETURNS[:-20], events=REPORTS).apply(RETURNS[-20:], follows=True)
    ignorant = gridii.estimate(RETURNS[:-20], events=REPORTS[:-1]).apply(RETURNS[-20:-1], follows=True)
    late = ignorant.apply(RETURNS[-1:], follows=True, events=REPORTS[-1:])
    assert late.forecast(1)["variance"].item() == pytest.approx(known.forecast(1)["variance"].item(), rel=1e-3)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_knows_the_events_ahead(horizon):
    options = {"window": 1000, "horizon": horizon, "levels": [], "progress": False}
    informed, ignorant = (gridii.backtest(RETURNS, clock="market", events=own, **options) for own in (EVENTS, None))
    ratios = informed.forecasts["variance"] / ignorant.forecasts["variance"]
    holds_one = pd.Series(FACTORS > 1, DATES)[::-1].rolling(horizon, min_periods=1).max()[ratios.index] > 0
    assert ((ratios > 1.8) == holds_one).all()


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        (["2001-01-02", *REPORTS], "lie outside it"),
        (["2012-06-02", *REPORTS], "shut for 1 event, such as that of 2012-06-02"),
        (["2030-06-01", *REPORTS], "shut for 1 event"),
        ([TOMORROW], "no past event"),
        (REPORTS + pd.Timedelta(hours=17), "time of the close is not known"),
    ],
)
def test_doubtful_events_are_named(events, cause):
    assert [cause in text for text in gridii.forecast(RETURNS, 1, events=events).warnings] == [True]


def test_an_unknown_ticker_is_named(book):
    events = pd.DataFrame({"date": REPORTS[:2], "ticker": ["B", "BB"]})
    assert any("'BB'" in text for text in gridii.estimate(book, positions=POSITIONS, events=events).warnings)
    with pytest.raises(gridii.DataError, match="unknown ticker"):
        gridii.estimate(book, positions=POSITIONS, events=events[1:])
    with pytest.raises(gridii.DataError, match="are of 2 tickers"):
        gridii.estimate(RETURNS, events=events)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (RETURNS, {"events": ["2012-06-04", "2012-13-45"]}, "'2012-13-45' for a date"),
        (RETURNS, {"events": [1, 2]}, "no dates"),
        (RETURNS, {"events": []}, "no rows"),
        (RETURNS, {"events": pd.DataFrame({"date": REPORTS, "timing": "soon"})}, "timing 'soon' is unknown"),
        (RETURNS, {"events": REPORTS, "clock": "none"}, "need the market's clock"),
        (RETURNS.to_numpy(), {"events": REPORTS}, "with dates"),
    ],
)
def test_bad_events_are_refused(data, options, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        gridii.forecast(data, **options)
