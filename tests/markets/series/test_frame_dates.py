"""A frame's dates get the rules of a file's, and an update's dates are those of the fit in any zone or resolution."""

import numpy as np
import pandas as pd
import pyarrow
import pytest

import gridii
from tests.support import as_sample, following
from tests.tables.test_split_times import CLOSE, SECONDS, SPLITS, split_frame

DAYS = pd.bdate_range("2021-01-04", periods=600, name="date").as_unit("us")
PRICES = pd.DataFrame({"close": CLOSE, "high": CLOSE * 1.002, "low": CLOSE * 0.997}, DAYS)
RETURNS = np.diff(np.log(CLOSE))
SPELLINGS = {
    "trade_date": DAYS.strftime("%Y%m%d"),
    "timestamp": (DAYS - pd.Timestamp(0)) // pd.Timedelta("1ms"),
    "TradeDate": DAYS.strftime("%Y%m%d").astype(int),
    "Datum": DAYS.strftime("%d.%m.%Y"),
    "交易日期": DAYS.strftime("%Y-%m-%d"),
    "when": DAYS.date,
    "date": DAYS.strftime("%b %d, %Y"),
    "t": (DAYS - pd.Timestamp(0)) / pd.Timedelta("1s"),
    "day": DAYS,
}


def under(name, rows=slice(None)):
    frame = pd.DataFrame({"code": "X", name: SPELLINGS[name], "close": CLOSE, "volume": 1000})
    return frame.iloc[rows].reset_index(drop=True)


def check(sample, times):
    np.testing.assert_allclose(sample.values, RETURNS)
    assert type(sample.labels) is pd.DatetimeIndex
    assert list(sample.labels) == list(times[1:])
    assert list(sample.began) == list(times[:1])


@pytest.mark.parametrize("name", SPELLINGS)
def test_newest_first_rows_are_reversed_under_any_name(name):
    for frame in under(name, slice(None, None, -1)), under(name).set_index(name)[::-1]:
        sample = as_sample(frame)
        check(sample, DAYS)
        assert "reversed" in sample.notes[-1]
    check(as_sample(under(name), dated=True), DAYS)


def test_shuffled_rows_are_sorted_and_a_repeated_row_is_dropped():
    rows = np.r_[np.random.default_rng(0).permutation(600), 7]
    for frame in PRICES.iloc[rows].reset_index(), under("trade_date", rows):
        check(as_sample(frame), DAYS)


def test_a_frame_in_order_keeps_its_own_labels():
    assert list(as_sample(under("trade_date")).labels) == list(range(1, 600))
    assert list(as_sample(under("date")).labels) == list(SPELLINGS["date"][1:])
    undated = pd.DataFrame({"day": DAYS.day_name(), "period": DAYS.day, "close": CLOSE})
    np.testing.assert_allclose(as_sample(undated).values, RETURNS)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pd.concat([under("trade_date"), under("trade_date").assign(close=CLOSE + 1)]), "several assets"),
        (pd.concat([under("Datum"), under("Datum").assign(code="Y", close=CLOSE + 1)]).sort_index(), "2 assets"),
        (under("Datum", np.r_[0:50, 51, 50, 52:600]), "may be mixed up"),
    ],
)
def test_what_cannot_be_put_in_order_is_refused(frame, cause):
    with pytest.raises(gridii.DataError, match=cause):
        as_sample(frame.reset_index(drop=True))


def test_ambiguous_dates_give_the_order_but_no_clock():
    frame = pd.DataFrame({"Month": pd.date_range("1970", periods=600, freq="MS").strftime("%d/%m/%Y"), "close": CLOSE})
    np.testing.assert_allclose(as_sample(frame[::-1]).values, RETURNS)
    with pytest.raises(gridii.DataError, match="ambiguous"):
        as_sample(frame, dated=True)


@pytest.mark.parametrize("name", SPLITS)
def test_times_over_several_columns_are_joined(name):
    times, formats = SPLITS[name]
    check(as_sample(split_frame(times, formats)), times)


@pytest.mark.parametrize("clock", [SECONDS.time, SECONDS - SECONDS.normalize()], ids=["time", "timedelta"])
def test_typed_dates_and_times_are_joined(clock):
    frame = pd.DataFrame({"date": SECONDS.normalize(), "time": clock, "close": CLOSE})
    for form in frame, frame.set_index("date"), frame.convert_dtypes(dtype_backend="pyarrow"):
        check(as_sample(form), SECONDS)


@pytest.mark.parametrize(
    "arrow_type", [pyarrow.date32(), pyarrow.timestamp("s"), pyarrow.timestamp("ns", "Asia/Tokyo")], ids=str
)
def test_arrow_dates_become_plain_ones(arrow_type):
    days = DAYS.tz_localize(getattr(arrow_type, "tz", None))
    frame = pd.DataFrame({"when": pd.array(pyarrow.array(days).cast(arrow_type), pd.ArrowDtype(arrow_type))})
    frame["close"] = pd.array(CLOSE, "float64[pyarrow]")
    check(as_sample(frame), days)
    check(as_sample(frame.set_index("when")), days)
    labels = as_sample(frame.set_index("when")["close"]).labels
    assert type(labels) is pd.DatetimeIndex
    assert list(labels) == list(days)


DAILY_FORMS = {
    "plain": DAYS,
    "milliseconds": DAYS.as_unit("ms"),
    "New York": DAYS.tz_localize("America/New_York"),
    "Tokyo": DAYS.tz_localize("Asia/Tokyo").as_unit("s"),
    "UTC": DAYS.tz_localize("UTC").as_unit("ns"),
    "Tokyo in UTC": DAYS.tz_localize("Asia/Tokyo").tz_convert("UTC"),
    "at the close": (DAYS + pd.Timedelta("16h")).tz_localize("America/New_York"),
    "text": DAYS.strftime("%m/%d/%Y"),
    "objects": pd.Index(DAYS.date),
    "numbers": DAYS.strftime("%Y%m%d").astype(int),
}


@pytest.mark.parametrize("old", DAILY_FORMS)
def test_the_same_day_is_the_same_day(old):
    earlier = as_sample(PRICES.set_axis(DAILY_FORMS[old])[:597])
    for new, labels in DAILY_FORMS.items():
        if {old, new} == {"Tokyo in UTC", "at the close"}:  # two markets, over a day apart
            continue
        for first in 596, 597:
            sample = following(PRICES.set_axis(labels)[first:], earlier)
            np.testing.assert_allclose(sample.values, RETURNS[596:], err_msg=new)
            if isinstance(earlier.labels, pd.DatetimeIndex):
                assert sample.labels.dtype == earlier.labels.dtype, new
                if "Tokyo in UTC" not in (old, new):
                    assert list(sample.labels.date) == list(DAYS[597:].date), new


def test_an_update_of_bars_in_another_zone():
    days = pd.bdate_range("2024-05-01", periods=100)
    local = pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in days for hour in range(10, 16)])
    zoned = local.tz_localize("America/New_York")
    utc = zoned.tz_convert("UTC")
    for old in local, zoned, utc, utc.tz_localize(None):
        earlier = as_sample(PRICES.set_axis(old)[:596])
        for new in [zoned, utc.as_unit("ms")] + [local] * bool(old.tz):
            sample = following(PRICES.set_axis(new)[595:], earlier)
            assert list(sample.labels) == list(old[596:])


def test_an_update_under_dates_that_are_not_the_labels():
    earlier = as_sample(under("trade_date", slice(597)))
    for rows in slice(596, None), slice(597, None), slice(None, 595, -1):
        np.testing.assert_allclose(following(under("trade_date", rows), earlier).values, RETURNS[596:])
    overlapping = following(under("date", slice(590, None)), as_sample(under("date", slice(597))))
    assert list(overlapping.labels) == list(SPELLINGS["date"][597:])


@pytest.mark.filterwarnings("ignore::gridii.GridiiWarning")
def test_a_fit_takes_no_day_twice():
    zoned = PRICES.tz_localize("America/New_York")
    fit = gridii.estimate(PRICES[:-1])
    assert list(fit.apply(zoned[-2:], follows=True).returns.index) == [DAYS[-1]]
    assert list(fit.apply(np.log(zoned["close"]).diff()[-3:], follows=True).returns.index) == [DAYS[-1]]


def test_an_hour_that_comes_twice_is_no_disorder():
    local = pd.date_range("2023-11-04 12:00", periods=600, freq="7min", tz="America/New_York").tz_localize(None)
    for columns in {"timestamp": local.astype(str)}, {"date": local.strftime("%F"), "time": local.time}:
        np.testing.assert_allclose(as_sample(pd.DataFrame(columns | {"close": CLOSE})).values, RETURNS)


def test_a_code_beside_trades_names_no_asset():
    trades = pd.DataFrame({"timestamp": SECONDS.floor("h").astype(str), "code": ["@", "F"] * 300, "close": CLOSE})
    np.testing.assert_allclose(as_sample(trades).values, RETURNS)
