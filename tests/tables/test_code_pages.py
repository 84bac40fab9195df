"""A title's bytes may spell currency signs in a Western code page, and must not outweigh the header's words."""

import io

import numpy as np
import pandas as pd
import pytest

import gridii

CLOSE = (50 * np.exp(np.random.default_rng(4).normal(0, 0.01, 40).cumsum())).round(2)
TABLE = pd.DataFrame(
    {"day": pd.bdate_range("2021-01-04", periods=40), "close": CLOSE, "high": CLOSE + 1, "low": CLOSE - 1, "volume": 7}
)
JAPANESE = "サンプル株式会社、日足（円）", "日付 終値 高値 安値 出来高"


@pytest.mark.parametrize(
    ("encoding", "title", "names"),
    [
        ("gbk", "日线行情，未复权", "交易日期 收盘价 最高价 最低价 成交量"),
        ("gb18030", "示例（沪Ａ）：单位：元，￥", "日期 收盘价(元) 最高价(元) 最低价(元) 成交量(股)"),
        ("big5", "個股日成交資訊，單位：元", "日期 收盤價 最高價 最低價 成交股數"),
        ("cp932", *JAPANESE),
        ("euc_jp", *JAPANESE),
        ("iso2022_jp", *JAPANESE),
        ("cp949", "일별 시세（단위：원）", "일자 종가 고가 저가 거래량"),
        ("cp1252", "Cours en €, £ et ¥", "Date Clôture Haut Bas Volume"),
    ],
)
def test_a_code_page_is_told_under_a_title(encoding, title, names):
    text = title + "\n" + TABLE.set_axis(names.split(), axis=1).to_csv(index=False)
    prices = gridii.read_prices(io.BytesIO(text.encode(encoding)))
    np.testing.assert_allclose(prices[["close", "high", "low"]], TABLE[["close", "high", "low"]])
    assert repr(names.split()[1]) in prices.attrs["notes"][0]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_word_that_another_code_page_would_cut_in_two_keeps_its_letters(encoding):
    text = TABLE[["day", "close"]].set_axis(["Tag", "Preisänderung"], axis=1).to_csv(index=False)
    assert gridii.read_returns(io.BytesIO(text.encode(encoding))).name == "Preisänderung"
