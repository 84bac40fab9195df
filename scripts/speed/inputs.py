"""Inputs that are small but could be costly, each beside its clean twin.

Usage: python -m scripts.speed.inputs
"""

import io
import resource
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

import gridii
from scripts._timing import best_seconds

DAYS = pd.bdate_range(end="2024-06-28", periods=1000, name="date")
THETA = {"beta": 0.04, "eta": 0.053, "phi": 0.038}
RETURNS = gridii.simulate(**THETA, n=len(DAYS), seed=1)
CLOSES = 100 * np.exp(RETURNS.cumsum() / 100)


def read(content):
    with suppress(gridii.DataError):
        gridii.read_prices(io.BytesIO(content))


def workbook(formatted_row=1):
    sheet = openpyxl.Workbook().active
    for row in ("date", "close"), *zip(DAYS, CLOSES, strict=True):
        sheet.append(row)
    sheet.cell(formatted_row, 1).number_format = "0.00"
    sheet.parent.save(file := io.BytesIO())
    return partial(read, file.getvalue())


def parquet_file(note="x", rows=None):
    notes = pa.DictionaryArray.from_arrays(np.zeros(len(DAYS), "int32"), [note])
    columns = {"close": np.ones(rows)} if rows else {"date": DAYS, "close": CLOSES, "note": notes}
    parquet.write_table(pa.table(columns), file := io.BytesIO(), compression="zstd")
    return partial(read, file.getvalue())


def book(is_long, count=600):
    moves = np.random.default_rng(0).normal(0, 0.01, (len(DAYS), count))
    table = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), DAYS).add_prefix("T").round(3)
    positions = dict.fromkeys(table, 1.0)
    if is_long:
        table = table.melt(var_name="ticker", value_name="close", ignore_index=False).sort_index(kind="stable")
    text = table.to_csv()
    return lambda: gridii.forecast(io.StringIO(text), 1, positions=positions)


def given_parameters(gap=0):
    times = np.arange(len(RETURNS) + 1.0)
    times[500:] += gap
    return lambda: gridii.fix(RETURNS, **THETA, times=times).forecast(1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    twins = {
        "A formatted cell in a sheet's last row": (workbook(1_048_576), workbook()),
        "A Parquet column that decodes to 4 GB": (parquet_file("x" * 4_000_000), parquet_file()),
        "A tiny Parquet file of 10 million rows": (parquet_file(rows=10_000_000), parquet_file()),
        "600 tickers in a long file, against a wide one": (book(True), book(False)),
        "fix over a gap of 100,000 steps": (given_parameters(100_000), given_parameters()),
    }
    for name, (costly, clean) in twins.items():
        seconds = best_seconds(1, costly=costly, clean=clean)
        print(f"{name}: {seconds['costly']:.3f} s against {seconds['clean']:.3f} s")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
