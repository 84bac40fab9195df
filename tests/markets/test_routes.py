"""One sample gives one answer, whatever its format, its shape and its zone, from Python and from the command."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import gridii
from tests.markets.books import POSITIONS, daily, hourly, risk

ZONES = ["America/New_York", "Europe/Berlin", "UTC", "Asia/Tokyo", "America/Chicago"]
FORMATS = ["frame", "csv", "parquet", "xlsx"]
SHAPES = {
    "tickers above": lambda frames: pd.concat(frames, axis=1, sort=True, names=["Ticker", "Price"]),
    "fields above": lambda frames: SHAPES["tickers above"](frames).swaplevel(axis=1).sort_index(axis=1),
    "joined names": lambda frames: pd.concat([own.add_suffix(f".{name}") for name, own in frames.items()], axis=1),
    "long": lambda frames: pd.concat([own.assign(instrument=name) for name, own in frames.items()]),
    "long by date": lambda frames: SHAPES["long"](frames).sort_index(kind="stable").rename(columns={"close": "Last"}),
    "apart": None,
}
NAMES = dict(zip(["AAA", "B", "C"], POSITIONS.values(), strict=True))
SAMPLES = {"daily": daily(names=NAMES), "hourly": hourly(names=NAMES)}


def stored(frame, form, path):
    if form == "frame":
        return frame
    path = path.with_suffix(f".{form}")
    if form == "xlsx":  # which has no zones, so the times are text
        frame.set_axis(frame.index.map(str)).to_excel(path)
    else:
        getattr(frame, f"to_{form}")(path)
    return path


def in_zone(frame, zone, rng):
    """Daily rows stand at the zone's midnight, which may be written in UTC."""
    if frame.index.tz:
        return frame.tz_convert(zone)
    return frame.tz_localize(zone).tz_convert(rng.choice([zone, "UTC"]))


@pytest.fixture(scope="module")
def expected():
    return {
        (kind, is_book): gridii.forecast(frames if is_book else frames["B"], 3, positions=NAMES if is_book else None)
        for kind, frames in SAMPLES.items()
        for is_book in (False, True)
    }


@pytest.mark.parametrize("seed", range(24))
def test_a_book_has_one_answer(seed, expected, cli, tmp_path):
    rng = np.random.default_rng(seed)
    kind = rng.choice(list(SAMPLES))
    form = FORMATS[seed % 4]
    shape = list(SHAPES.values())[seed // 4]
    zones = rng.choice(ZONES, 3).tolist()
    frames = {name: in_zone(own, zone, rng) for (name, own), zone in zip(SAMPLES[kind].items(), zones, strict=True)}
    if shape:
        table = shape({name: own.tz_convert(zones[0] if kind == "hourly" else "UTC") for name, own in frames.items()})
        data = stored(table[:: rng.choice([1, -1])], form, tmp_path / "all")
    else:
        data = {name: stored(own, form, tmp_path / name) for name, own in frames.items()}
    found = gridii.forecast(data, 3, positions=NAMES)
    np.testing.assert_allclose(risk(found), risk(expected[kind, True]), rtol=1e-4)
    assert found.as_of == expected[kind, True].as_of
    if form != "frame":
        files = [data] if shape else data.values()
        printed = cli("forecast", *files, "--positions", "AAA=6e5,B=-4e5,C=5e4", "--horizon", 3, "--json").stdout
        assert json.loads(printed) == json.loads(found.to_json())


@pytest.mark.parametrize("seed", range(10))
def test_a_series_has_one_answer(seed, expected, tmp_path):
    kind = list(SAMPLES)[seed // 5]
    frame = SAMPLES[kind]["B"]
    frame = frame.tz_convert(ZONES[seed % 5]) if kind == "hourly" else frame.tz_localize(ZONES[seed % 5])
    data = stored(frame, FORMATS[seed % 4], tmp_path / "prices")
    right = expected[kind, False]
    found = gridii.forecast(data, 3)
    np.testing.assert_allclose(risk(found), risk(right), rtol=1e-4)
    assert found.as_of == (right.as_of if kind == "hourly" else found.fit.returns.index[-1])
    assert str(found.as_of.date()) in (str(frame.index[-1].date()), str(frame.index[-1].tz_convert("UTC").date()))
    fit = gridii.estimate(data if data is frame else gridii.read_prices(data), model="two-factor", clock="market")
    np.testing.assert_allclose(fit.forecast(3)["variance"], right.steps["variance"], rtol=1e-4)


def test_the_public_readers_keep_the_wall_clock_and_their_frames_match_by_the_moment():
    frames = SAMPLES["hourly"]
    read = {
        name: gridii.read_prices(io.StringIO(own.tz_convert(zone).to_csv()))
        for (name, own), zone in zip(frames.items(), ZONES, strict=False)
    }
    assert list(read["B"].index) == list(frames["B"].tz_convert(ZONES[1]).tz_localize(None).index)
    found, right = (gridii.estimate(data, positions=NAMES).returns for data in (read, frames))
    np.testing.assert_allclose(found, right)
    assert gridii.estimate(read["AAA"], clock="market").returns.index.equals(read["AAA"].index[1:])


def test_a_holding_without_a_zone_among_others_is_named():
    frames = SAMPLES["hourly"]
    with pytest.warns(gridii.DatesWarning, match="'B' have no zone"):
        gridii.estimate(frames | {"B": frames["B"].tz_localize(None)}, positions=NAMES)


def test_a_ticker_that_is_named_like_a_field_keeps_its_bars(tmp_path):
    frames = daily()
    SHAPES["fields above"](frames).to_csv(tmp_path / "all.csv")
    found, right = (gridii.forecast(data, 1, positions=POSITIONS) for data in (tmp_path / "all.csv", frames))
    np.testing.assert_allclose(risk(found), risk(right), rtol=1e-6)


@pytest.mark.parametrize("name", ["Last", "PX_LAST", "Schlusskurs", "SPY"])
def test_a_frame_is_read_as_its_file(name):
    closes = SAMPLES["daily"]["B"][["close"]]
    found = gridii.estimate(closes.set_axis([name], axis=1)[:-1]).apply(
        closes.set_axis([name], axis=1)[-1:], follows=True
    )
    assert found.returns.item() == pytest.approx(np.log(closes["close"]).diff().iloc[-1])


def test_a_plain_close_outranks_a_users_other_columns():
    bars = SAMPLES["daily"]["B"]
    rich = bars.assign(
        close_mean=bars["close"].rolling(5).mean(), risk_adjusted=1.5, settle=bars["high"], day=bars.index.day
    )
    for frame in rich, rich.reset_index(drop=True):
        np.testing.assert_allclose(gridii.estimate(frame).returns, np.diff(np.log(bars["close"])))


def test_a_realised_variance_is_used_beside_returns_too():
    bars = SAMPLES["daily"]["B"]
    table = pd.DataFrame({"close": bars["close"], "rv5": np.log(bars["high"] / bars["low"]) ** 2})
    returns = table.assign(close=np.log(table["close"]).diff()).rename(columns={"close": "log_return"})[1:]
    found, right = (gridii.forecast(data[-2:], 1, fit=gridii.forecast(data[:-1]).fit) for data in (returns, table))
    np.testing.assert_allclose(risk(found), risk(right), rtol=1e-6)


@pytest.mark.parametrize(("kind", "steps"), [("hourly", [3, 8, 14]), ("daily", [1, 5, 6])])
def test_one_long_step_is_the_sum_of_its_short_ones(kind, steps, expected):
    fit = expected[kind, False].fit
    sums = fit.forecast(14, cumulative=True).loc[steps].reset_index(drop=True)
    found = fit.forecast(times=sums["date"], cumulative=True).reset_index(drop=True)
    pd.testing.assert_frame_equal(found, sums)
    np.testing.assert_allclose(fit.forecast(times=sums["date"])["variance"].cumsum(), sums["variance"])
    paths = fit.simulate_paths(times=sums["date"], paths=5, seed=1).cumsum(axis=1)
    np.testing.assert_allclose(paths, fit.simulate_paths(steps[-1], 5, seed=1).cumsum(axis=1)[:, np.array(steps) - 1])
