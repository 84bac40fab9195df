"""Small files of our own, in the layouts that vendors use."""

import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.tables import source, text_table

DATES = pd.to_datetime(["2021-03-10", "2021-03-11", "2021-03-12", "2021-03-15", "2021-03-16"])
PRICES = np.array([998.5, 1002.25, 1010.75, 1004.5, 996.25])


def lines(form, head="", foot="", order=1):
    rows = [
        form.format(d=d, p=p, i=i + 1, e=int(d.timestamp()), o=p - 1, h=p + 2, l=p - 3)
        for i, (d, p) in enumerate(zip(DATES, PRICES, strict=True))
    ]
    return head + "\n".join(rows[::order]) + "\n" + foot


def comma(text):
    return text.translate(str.maketrans(",.", ".,"))


LAYOUTS = {
    "adjusted close and null rows": lines(
        "{d:%F},{o},{h},{l},7,{p},0", "Date,Open,High,Low,Close,Adj Close,Volume\n", "2021-03-17" + ",null" * 6
    ),
    "three header rows": lines(
        "{d:%F},{p},{h},12,0.01", "Price,Close,High,Volume,Daily Return\nTicker,X,X,X,\nDate,,,,\n"
    ),
    "quoted, newest first": lines(
        '"{d:%b %d, %Y}","{p:,}","{o:,}","-","0.3%"', '\ufeff"Date","Price","Open","Vol.","Change %"\n', order=-1
    ),
    "dollar signs": lines("{d:%m/%d/%Y}, ${p}, 106, ${o}", "Date, Close/Last, Volume, Open\n", order=-1).replace(
        "\n", "\r\n"
    ),
    "a dot for a missing value": lines("{d:%F},{p}", "DATE,OIL\n2021-03-09,.\n"),
    "bars with no header": lines("{d:%Y%m%d} 000000;{o};{h};{l};{p};0"),
    "a link above, epoch and date": lines(
        "{e}000,{d:%F},B/U,{o},{p},5", "https://example.org\nunix,date,symbol,open,close,Volume B\n"
    ),
    "prose above and below": lines(
        "{d:%Y%m%d},  {p}", "Made by a program, in 2021, with care\n\n,Level\n", "\nCopyright 2021, A, B, C"
    ),
    "German": comma(lines("{d:%d,%m,%Y};{p:,} €", "Datum;Schlusskurs\n")).encode("cp1252"),
    "French": lines("{d.day} mars {d.year}\t{p:,}\t{o}", "Date\tClôture\tOuverture\n")
    .replace(",", "\xa0")
    .replace(".", ",")
    .encode("cp1252"),
    "Russian": comma(lines("{d.day} марта {d.year};{o};{p}", "Дата;Открытие;Закрытие\n")).encode("cp1251"),
    "Japanese": lines("{d.year}年{d.month}月{d.day}日,{o},{p}", "日付,始値,終値\n").encode("cp932"),
    "Swiss": lines("{d:%d.%m.%Y};CHF {p:,}", "sep=;\nDatum;Kurs\n").replace(",", "'"),
    "Excel's Unicode text": lines("{d:%d-%b-%y}\t{p}", "Date\tClose\n").encode("utf-16"),
    "old Mac line ends": lines("{d:%F}|{p}", "date|px_last\n").replace("\n", "\r"),
    "epoch seconds with no header": lines("{e},{p}"),
    "spaces": lines("  {d:%F}   00:00:00  {p}"),
    "date and time apart": lines("X,{d:%Y%m%d},000000,{o},{p}", "<TICKER>,<DATE>,<TIME>,<OPEN>,<CLOSE>\n"),
    "year, month and day apart": lines("{d.year},{d.month},{d.day},{p}", "Year,Month,Day,Close\n"),
    "zones and AM": lines("{d:%a, %d %b %Y} 12:00 AM EST;{p}", "Time;Close\n"),
    "R's row names": lines('"{i}" {d:%F} {p}', '"day" "close"\n'),
    "empty rows and a total": lines(
        "{d:%F},{p},\n,,", "Prices\nAs of,2021-04-01\n\nDate,Close,Note\n", "Average,1002.45,\n"
    ),
    "a second table below": lines("{d:%Y%m%d},{p}", ",Level\n", "\n Annual\n,Level\n2021,29.47\n"),
    "series side by side": lines("2015-01-0{i},{o},{d:%F},{p}", "Date,SPX,Date,Close\n"),
    "a plain name beside a longer one": lines("{d:%F},{p},{o},EUR1", "Date,Price,Close Yield,D0\n"),
    "a packed time after a day": lines("{d:%d/%m/%Y},0000,{p}", "Date,Time,Close\n"),
    "repeated rows and header": lines("{d:%F},{p}", "Date,Close\n") * 2,
}


def read(content, **options):
    return gridii.read_returns(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)


def check(series, dated=True):
    np.testing.assert_allclose(series, np.diff(np.log(PRICES)), rtol=1e-12)
    assert list(series.index) == list(DATES[1:] if dated else range(4))


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_clean_result(name):
    check(read(LAYOUTS[name]))


@pytest.mark.parametrize(
    "text",
    [lines("{p}"), comma(lines("{p}", "Kurs\n")), lines("{p:,}"), lines("{p}", "7203\n"), lines("{i},{p}", ",0\n")],
)
def test_a_file_without_dates_is_read_in_its_own_order(text):
    check(read(text), dated=False)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_every_container_gives_the_clean_result(tmp_path):
    frame = pd.DataFrame({"Open": PRICES - 1, "Close": PRICES}, DATES)
    frame.rename_axis("Date").to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    frame.tz_localize("Asia/Tokyo").to_parquet(tmp_path / "a.parquet")
    np.save(tmp_path / "a.npy", PRICES)
    for name in "a.xlsx", "a.parquet", "a.npy":
        check(gridii.read_returns(tmp_path / name), dated=name != "a.npy")
    check(read(gzip.compress(frame.to_csv().encode())))
    check(read(zipped({"__MACOSX/._a.csv": "x", "readme.txt": "hello", "data/a.csv": frame.to_csv()})))


def test_a_workbooks_date_and_time_columns_are_joined(tmp_path):
    times = pd.date_range("2021-03-10 22:00", periods=5, freq="h")
    pd.DataFrame({"Date": times.date, "Time": times.time, "Close": PRICES}).to_excel(tmp_path / "a.xlsx", index=False)
    assert list(gridii.read_returns(tmp_path / "a.xlsx").index) == list(times[1:])


def test_returns_are_used_as_written_and_the_notes_say_what_was_read():
    text = ",Mkt,Size\n20210310, 0.97, 1\n20210311,-99.99, 2\n20210312,-0.50, 3\n20210315, , 4\n20210316, 1.58, 1\n"
    series = read(text, column="mkt")
    assert list(series) == [0.97, -0.5, 1.58]
    notes = " ".join(series.attrs["notes"])
    assert all(
        part in notes
        for part in ("'Mkt'", "3 returns", "2021-03-10 to 2021-03-16", "no value, first at row 5", "-99.99")
    )


def test_decimal_years_are_times_and_not_prices():
    series = read(
        '"","Timeline","DAX"\n' + "".join(f'"{k + 1}",{1991.5 + k / 260},{p}\n' for k, p in enumerate(PRICES))
    )
    np.testing.assert_allclose(series, np.diff(np.log(PRICES)))


REFUSALS = [
    (lines("{d:%F},{o},{p}", "Date,Barclays,Close Brothers\n"), "several columns", {"column": 1}),
    (lines("{d:%F},{p}", "Date,lnP\n"), "log prices", {"kind": "differences"}),
    (lines("{d:%F},{o},{p},", "Date,USD,JPY,\n"), "'USD', 'JPY'.*--column", {"column": "JPY"}),
    (lines("{d:%F},{o},{p}", "Price,Close,Close\nTicker,A,B\nDate,,\n"), "'Close A', 'Close B'", {"column": "Close B"}),
    ("Date,Close\n01/02/2021,5\n02/02/2021,6\n03/02/2021,7\n", "ambiguous.*--date-order", {"date_order": "dmy"}),
    (
        "Date,Close\n13/02/2021,5\n03/01/2021,6\n14/02/2021,7\n15/02/2021,7\n",
        "turn back at row 3",
        {"date_order": "dmy"},
    ),
    (
        lines("{d:%F},{p}", "Date,Close\n", "2021-03-12,7\n"),
        r"two values.*row 4 \(2021-03-12\).*--duplicates",
        {"duplicates": "first"},
    ),
    (
        lines("{d:%F},{p}", "Date,Close\n2021-03-09,-36.98\n"),
        r"-36.98 in row 2 \(2021-03-09\).*differences",
        {"kind": "differences"},
    ),
    (lines("{d:%F},{p}", "Date,Close\n2021-03-09,shut\n"), "row 2 holds 'shut'.*--missing", {"missing": "shut"}),
    ("Date;Return\n2021-03-10;1.234\n2021-03-11;-2.345\n", "decimal or a thousands mark", {"decimal": "."}),
    (lines("week {i},{p}", "Date,Close\n"), "cannot be read as dates", {"date_column": "none"}),
]


@pytest.mark.parametrize(("text", "cause", "remedy"), REFUSALS)
def test_an_ambiguous_file_is_refused_with_the_option_that_settles_it(text, cause, remedy):
    with pytest.raises(gridii.DataError, match=cause):
        read(text)
    assert len(read(text, **remedy)) >= 2


def pickled_array():
    buffer = io.BytesIO()
    np.save(buffer, np.array([{}], object))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"Date,Close\n", "no column of numbers"),
        (np.random.default_rng(1).bytes(5000), "binary"),
        (b"<!DOCTYPE html><p>404</p>", "HTML"),
        (gzip.compress(b"1\n2\n" * 999)[:-9], "cut off"),
        (zipped({"a.csv": "1", "b.csv": "2"}), "holds 2 files"),
        (lines("{d:%F},A{i},{p}", "date,ticker,close\n"), "5 assets"),
        (b"PAR1 and no more", "damaged parquet"),
        (pickled_array(), "Object arrays"),
        (b"1," * 3000 + b"\n", "limit on columns"),
        (lines("{d:%F},{p:,}", "Date,Close\n"), "separator"),
        (lines("{d:%F},{p}", "Date,Close\n", "2021-03-17,1,001.5\n"), "row 7 has more cells"),
        (lines("{d:%F},{p}", "Date,Close\n", "2021-02-30,999\n"), "row 7 .*'2021-02-30'"),
        (lines("{d:%F},{p}", "Date,Close\n", "2021-03-17,inf\n"), "row 7 holds 'inf'"),
        (lines("{d:%F},{p},{p}k", "Date,Open,Close\n"), "row 2 holds '998.5k'"),
        ("0.1\n-0.2\noops\n0.3\n-0.1\n", "row 3 holds 'oops'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(content, cause):
    with pytest.raises(gridii.DataError, match=cause):
        read(content)


def test_the_limits_hold_for_files_rows_and_archives(monkeypatch):
    monkeypatch.setattr(source, "MOST_BYTES", 2**20)
    monkeypatch.setattr(text_table, "MOST_ROWS", 1000)
    large = b"1.5\n" * 2**19
    for content, what in (
        (large, "file size"),
        (gzip.compress(large), "unpacked"),
        (zipped({"a": large}), "unpacked"),
        (large[:8000], "rows"),
    ):
        with pytest.raises(gridii.DataError, match=f"limit on {what}"):
            read(content)


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_a_gzip_bomb_is_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"1\n" * 2**23) * 200)
    command = f"ulimit -v 2000000; exec '{sys.executable}' -m gridii estimate bomb.gz"
    done = subprocess.run(["sh", "-c", command], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "limit on unpacked size" in done.stderr
