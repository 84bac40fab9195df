"""One series, written in random layouts, comes back or is refused. It never comes back as another series."""

import contextlib
import csv
import io
import random

import numpy as np
import pandas as pd

import gridii

DATES = [
    "%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d-%b-%y", "%B %d, %Y",
    "%d %b %Y", "%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%y-%m-%d", "seconds", "milliseconds",
]  # fmt: skip
HEADERS = [
    None,
    ("Date", "Close", "Volume"),
    ("Datum", "Schluss", "Umsatz"),
    ("Fecha", "Último", "Vol."),
    ("Päivä", "Hinta", "Määrä"),
]
MARKS = [(".", ""), (",", ""), (".", ","), (",", "."), (",", " "), (".", "'")]


def random_file(rng):
    days = pd.bdate_range(
        pd.Timestamp("1960-01-01") + pd.Timedelta(days=rng.randrange(22_000)), periods=rng.choice([6, 40, 450])
    )
    decimals, (decimal, thousands), spelling = rng.choice([2, 3, 4]), rng.choice(MARKS), rng.choice(DATES)
    walk = np.random.default_rng(rng.randrange(10**6)).normal(0, 0.01, len(days)).cumsum()
    prices, width = (rng.choice([1.1, 80, 1000, 30_000]) * np.exp(walk)).round(decimals), rng.choice([2, 2, 3])

    def date(day):
        return {"seconds": str(int(day.timestamp())), "milliseconds": f"{int(day.timestamp())}000"}.get(
            spelling
        ) or day.strftime(spelling)

    rows = []
    for day, price in zip(days, prices, strict=True):
        text = f"{price:,.{decimals}f}".translate({ord(","): thousands, ord("."): decimal})
        rows += [[date(day), text, rng.randrange(10**6)][:width]] * (2 if rng.random() < 0.03 else 1)
        if day.weekday() == 4 and rng.random() < 0.2:
            rows.append(
                rng.choice(
                    [[], [date(day + pd.Timedelta(days=1)), rng.choice(["", "NA", ".", "null", "#N/A"]), ""][:width]]
                )
            )
    header = rng.choice(HEADERS)
    rows = ([header[:width]] if header else []) + rows[:: rng.choice([1, -1])]
    buffer = io.StringIO(newline="")
    end = rng.choice(["\n", "\r\n"])
    buffer.write(rng.choice(["", f"Daily prices, exported 2024{end}{end}", f"# source: a vendor{end}"]))
    csv.writer(
        buffer,
        delimiter=rng.choice(",;\t|"),
        lineterminator=end,
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(rows)
    buffer.write(rng.choice(["", f"{end}All rights reserved, 2024{end}"]))
    return buffer.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])), days, prices


def test_a_random_layout_gives_the_series_or_a_named_refusal():
    read = 0
    for seed in range(160):
        content, days, prices = random_file(random.Random(seed))
        try:
            series = gridii.read_returns(io.BytesIO(content))
        except gridii.DataError as error:
            if (
                "(--column)" not in str(error)
                and "(--date-order)" not in str(error)
                and "(--decimal)" not in str(error)
            ):
                raise AssertionError(seed) from error
            continue
        np.testing.assert_allclose(series, np.diff(np.log(prices)), atol=1e-12, err_msg=f"seed {seed}")
        assert list(series.index) == list(days[1:]), seed
        with contextlib.suppress(gridii.DataError):  # the scale of prices may be in doubt where their returns are not
            np.testing.assert_allclose(gridii.read_prices(io.BytesIO(content))["close"], prices, err_msg=f"seed {seed}")
        read += 1
    assert read > 120
