"""JSON in the layouts of price services and of pandas."""

import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.tables import json_file

N = 450
DAYS = pd.bdate_range("2021-01-04", periods=N, name="date")
CLOSE = 50 * np.exp(np.random.default_rng(3).normal(0, 0.015, N).cumsum())
OPEN = np.r_[50, CLOSE[:-1]] * 1.001
BARS = pd.DataFrame(
    {"open": OPEN, "high": np.maximum(OPEN, CLOSE) * 1.01, "low": np.minimum(OPEN, CLOSE) * 0.99, "close": CLOSE}, DAYS
).round(3)
ISO = DAYS.strftime("%Y-%m-%d").tolist()
EPOCH = ((DAYS - pd.Timestamp(0)) // pd.Timedelta("1s")).tolist()
ARRAYS = BARS.to_dict("list")
LETTERS = {name[0]: values for name, values in ARRAYS.items()}
O, H, L, C = ARRAYS.values()  # noqa: E741
VOLUME = [40 + row % 17 for row in range(N)]  # of the prices' size


def records(**columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def rows(*columns):
    return list(zip(*columns, strict=True))


def texts(values):
    return [f"{value:.3f}" for value in values]


NUMBERED = {f"{k}. {name}": texts(values) for k, (name, values) in enumerate(ARRAYS.items(), 1)}
CHART = {
    "meta": {"symbol": "X", "previousClose": 50, "validRanges": ["1d", "5d"], "periods": [[{"start": 1, "end": 2}]]},
    "timestamp": EPOCH,
    "events": {"dividends": {str(time): {"amount": 0.2, "date": time} for time in EPOCH[::60]}},
    "indicators": {"quote": [(2 * BARS).to_dict("list") | {"volume": VOLUME}], "adjclose": [{"adjclose": C}]},
}
WITH_BARS = {
    **{f"pandas' {way}": BARS.to_json(orient=way, date_format="iso") for way in ("columns", "index", "split", "table")},
    "columns under row numbers": json.dumps(json.loads(BARS.set_axis(ISO).reset_index().to_json()), sort_keys=True),
    "JSON lines": "\n".join(map(json.dumps, records(date=ISO, **ARRAYS))) + "\n",
    "records in a fence": "```json\n// daily\n" + json.dumps(records(date=ISO, **ARRAYS)) + "\n```\n",
    "records over many lines": json.dumps(records(date=ISO, **ARRAYS), indent=2),
    "records among other keys": {"status": "OK", "results": records(v=VOLUME, vw=O, **LETTERS, t=EPOCH), "count": N},
    "records after a page": [{"page": 1, "pages": 1}, records(date=ISO, **ARRAYS)[::-1]],
    "objects within records": {"candles": records(time=ISO, complete=[True] * N, mid=records(**LETTERS))},
    "rows under dates": {"Meta": {"2. Symbol": "X"}, "Daily": dict(rows(ISO, records(**NUMBERED))[::-1])},
    "parallel arrays": LETTERS | {"s": "ok", "t": EPOCH, "v": VOLUME},
    "arrays at several depths": {"chart": {"result": [CHART], "error": None}},
    "lists of texts": rows([1000 * time for time in EPOCH], *map(texts, (O, H, L, C, VOLUME)), EPOCH),
    "lists with the low first": rows(EPOCH, L, H, O, C, VOLUME)[::-1],
    "lists with the close second": {"error": [], "result": {"XUSD": rows(EPOCH, O, C, H, L, O), "last": EPOCH[-1]}},
    "lists under their names": {"set": {"column_names": ["Date", *ARRAYS], "data": rows(ISO, O, H, L, C)}},
    "lists under typed names": {"data": rows(C, L, H, O, ISO), "columns": records(name=[*reversed(ARRAYS), "day"])},
    "names in the first list": [["Date", *ARRAYS], *rows(ISO, O, H, L, C)],
    "lines with commas": {"data": {"lines": [",".join(map(str, row)) for row in rows(ISO, O, H, L, C)]}},
}
CLOSES_ALONE = {
    "pairs": {"prices": rows(EPOCH, C), "market_caps": rows(EPOCH, O), "total_volumes": rows(EPOCH, VOLUME)},
    "values under dates": {"index": dict(rows(ISO, C)), "time": {"updated": "today"}},
    "rates under dates": {"base": "EUR", "rates": dict(rows(ISO, records(USD=C)))},
    "observations": {"observations": records(realtime_start=["2024-01-01"] * N, date=ISO, value=texts(C))},
    "decimal commas": records(
        data=DAYS.strftime("%d/%m/%Y"), valor=[text.replace(".", ",") + "0" for text in texts(C)]
    ),
}


def as_text(document):
    return document if isinstance(document, str) else json.dumps(document)


def read(document, **options):
    return gridii.read_prices(io.StringIO(as_text(document)), **options)


@pytest.mark.parametrize("name", WITH_BARS | CLOSES_ALONE)
def test_a_layout_gives_the_prices(name):
    prices = read((WITH_BARS | CLOSES_ALONE)[name])
    columns = list(BARS) if name in WITH_BARS else ["close"]
    np.testing.assert_allclose(prices[columns], BARS[columns])
    assert list(prices.index) == list(DAYS)


def test_packed_and_encoded_files_and_a_plain_list():
    text = json.dumps(records(日期=ISO, 开盘价=O, 收盘价=C), ensure_ascii=False)
    for content in text.encode("utf-8-sig"), text.encode("utf-16"), text.encode("gbk"), gzip.compress(text.encode()):
        np.testing.assert_allclose(gridii.read_prices(io.BytesIO(content))["close"], C)
    np.testing.assert_allclose(read([None, *C])["close"], C)


@pytest.mark.parametrize(
    "table", [lambda c: records(t=EPOCH, c=c), lambda c: {"t": EPOCH, "c": c}, lambda c: rows(EPOCH, c)]
)
def test_one_of_several_tickers_must_be_chosen(table):
    document = {"bars": {"7203": table(O), "6758": table(C)}}
    with pytest.raises(gridii.DataError, match=r"'bars.7203', 'bars.6758'.*--sheet"):
        read(document)
    np.testing.assert_allclose(read(document, sheet="6758")["close"], C)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"chart": {"result": None, "error": {"text": "No data, may be delisted"}}}, "says 'No data, may be delisted'"),
        ("[]", "no table"),
        (json.dumps(records(date=ISO, close=C))[:-30], "cut off at line 1"),
        ('{"2024-01-02": 1.5, "2024-01-03": 1.6, "2024-01-03": 1.7}', "two values"),
        ({"t": EPOCH, "c": C[1:]}, "differ in length"),
        ("[" * 100_000, "nesting"),
        ('{"a":' * 40 + "1" + "}" * 40, "nesting"),
        ([{f"key {k}": 1} for k in range(3000)], "limit on columns"),
        ("<html>" + "<p>gone</p>" * 20_000, "HTML"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(document, cause):
    with pytest.raises(gridii.DataError, match=cause):
        read(document)


@pytest.mark.parametrize(("limit", "cause"), [("MOST_JSON_BYTES", "size"), ("MOST_JSON_VALUES", "values")])
def test_the_limits_hold(limit, cause, monkeypatch):
    monkeypatch.setattr(json_file, limit, 500)
    with pytest.raises(gridii.DataError, match=f"limit on a JSON file's {cause}"):
        read(rows(EPOCH, C))


def test_brackets_in_texts_and_in_a_header_are_no_json():
    np.testing.assert_allclose(read({"note": '\\"' + "[" * 100, "close": C})["close"], C)
    np.testing.assert_allclose(read("[Date],[Close]\n" + BARS["close"].to_csv(header=False))["close"], C)
