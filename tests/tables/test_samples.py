"""Files that hold the sample of a user's own model."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.tables.options import ReadOptions
from gridii.tables.plain import read_plain

EGGS = [712, 305, 988, 140, 566, 871]
NESTS = [230, 410, 195, 620, 333, 104]
BOTH = np.column_stack([EGGS, NESTS])


def read(content, count=1, names=(), **options):
    stream = io.StringIO(content) if isinstance(content, str) else io.BytesIO(content)
    return read_plain(stream, count, ReadOptions(**options), names)


def lines(form):
    return "".join(form.format(k=k, a=a, b=b, site="uvwxyz"[k - 1]) + "\n" for k, (a, b) in enumerate(BOTH, 1))


@pytest.mark.parametrize(
    "above",
    [
        "",
        "# Two more words\n",
        "# One two three four five\n# the nests and eggs\n",
        "A survey here\n",
        "% the time of eggs\n",
    ],
)
@pytest.mark.parametrize(
    "table",
    [
        '"eggs" "nests"\n' + lines('"{k}" {a} {b}'),
        '"eggs" "nests"\n' + lines('"{site}" {a} {b}'),
        '"eggs"\t"nests"\n' + lines('"{k}"\t{a}\t{b}'),
        "eggs nests\n" + lines("{a} {b}"),
        "# eggs nests\n" + lines("{a}.0 {b}.0"),
    ],
)
def test_the_words_above_a_table_do_not_name_its_columns(above, table):
    frame = read(above + table, 2, column="nests,eggs")
    assert frame.to_dict("list") == {"nests": NESTS, "eggs": EGGS}


@pytest.mark.parametrize("header", ["", "eggs,nests\n", "# a comment\n"])
@pytest.mark.parametrize("mark", [",", " ", ", "])
def test_a_model_of_two_columns_makes_a_mark_separate(header, mark):
    np.testing.assert_array_equal(read(header.replace(",", mark) + lines("{a}" + mark + "{b}"), 2), BOTH)


def test_a_comma_in_one_column_is_a_decimal_mark_unless_a_header_or_a_position_says_otherwise():
    for header in "", "Weight, kg\n":
        assert read(header + "7,25\n3,5\n9,75\n").iloc[:, 0].tolist() == [7.25, 3.5, 9.75]
    assert read("7,25 1,5\n3,5 2,5\n9,75 0,5\n", 2)[1].tolist() == [1.5, 2.5, 0.5]
    assert read(lines("{a},{b}"), column="1")[0].tolist() == NESTS
    with pytest.raises(gridii.DataError, match="Choose with --column"):
        read("# a survey\nall eggs,nests\n7,25\n3,5\n9,75\n")


@pytest.mark.parametrize(
    ("text", "count", "row"),
    [
        ("site,eggs\nu,7\nv,\nw,9\n", 1, 3),
        ("site,eggs\nu,7\nv,9\nw,\n", 1, 4),
        ("site,eggs\nu,\nv,7\nw,9\n", 1, 2),
        ("site,eggs\nu,7\nv,9\nw,unknown\n", 1, 4),
        ("day,eggs\n2020-01-01,7\n2020-01-02,9\n2020-01-03,\n\n", 1, 4),
        ("k,eggs\n1,lost\n2,7\n3,9\n4,5\n", 1, 2),
        ("eggs\n7\n\n9\n5\n", 1, 3),
        ("eggs\n\n7\n9\n5\n", 1, 2),
        ("eggs\nNA\n7\n9\n5\n", 1, 2),
        ("eggs\n#DIV/0!\n7\n9\n5\n", 1, 2),
        ("eggs\nabout 6\n7\n9\n5\n", 1, 2),
        ("-inf\n7\n9\n5\n", 1, 1),
        ('""\n7\n9\n5\n', 1, 1),
        ("lost,2\n7,2\n9,3\n5,1\n", 2, 1),
        ("nan\n7\n9\n5\n", 1, 1),
        ("7\n9\n5\nNA\n", 1, 4),
        ("7\n9\n5\n#N/A\n", 1, 4),
        ("7\n9\n5\ninf\n", 1, 4),
        ("7\n9\n5\n<3\n", 1, 4),
        ('7\n9\n5\n""\n', 1, 4),
        ("7\n\n9\n\n\n\n5\n\n4\n", 1, 5),
        ("7\n9\n" * 300 + "\n5\n", 1, 601),
        ("7,2\n,\n9,3\n5,1\n", 2, 2),
        ("7,2\n9,3\n5,\n", 2, 3),
        ("7 2\n9 3\n4 4\nnan nan\n", 2, 4),
    ],
)
def test_a_missing_cell_is_refused_wherever_it_stands(text, count, row):
    with pytest.raises(gridii.DataError, match=f"row {row} of column"):
        read(text, count)


def test_between_spaces_a_missing_cell_does_not_move_the_next_into_its_place():
    with pytest.raises(gridii.DataError, match="row 3 lacks a cell"):
        read("eggs nests\n7.5 2\n 3\n9.5 4\n5.5 1\n", column="eggs")


@pytest.mark.parametrize("place", [0, 2, 5])
@pytest.mark.parametrize("form", ["npy", "parquet", "json"])
def test_a_missing_value_in_a_typed_file_is_refused(place, form):
    values = np.where(np.arange(6) == place, np.nan, EGGS)
    stream = io.BytesIO()
    if form == "npy":
        np.save(stream, values)
    elif form == "parquet":
        pd.DataFrame({"eggs": values}).to_parquet(stream)
    else:
        stream.write(json.dumps({"eggs": [None if np.isnan(value) else value for value in values]}).encode())
    with pytest.raises(gridii.DataError, match=f"row {place + 1} of column"):
        read(stream.getvalue())


@pytest.mark.parametrize(
    "text",
    [
        lines("{a}") + "\n\n",
        "\n" + lines("{a}"),
        "Eggs in 2020\n" + lines("{a}"),
        "eggs\n\n" + lines("{a}\n"),
        "# a survey\n\n" + lines("{a}") + "Source: a survey\n",
        "site,eggs\n\n" + lines("{site},{a}").replace("w,", ",\nw,") + ",\n",
        "site,eggs\n" + lines("{site},{a}") + "Total,3582\n",
        "site,eggs\n" + lines("{site},{a}") + "Source: a survey,\n",
    ],
)
def test_layout_is_passed_over(text):
    assert read(text).iloc[:, 0].tolist() == EGGS


def test_a_blank_line_among_several_columns_is_layout():
    np.testing.assert_array_equal(read(lines("{a},{b}").replace("988", "\n988") + ",\n", 2), BOTH)


def test_a_first_row_of_numbers_is_data_but_for_the_header_of_pandas():
    assert read("12\n0.5\n1.25\n0.75\n2.5\n")[0].tolist() == [12, 0.5, 1.25, 0.75, 2.5]
    np.testing.assert_array_equal(read(pd.DataFrame(BOTH + 0.5).to_csv(index=False), 2), BOTH + 0.5)
    assert len(read("0,1\n" + lines("{a},{b}"), 2)) == 7


def test_the_models_names_choose_among_the_columns():
    text = "year, NESTS ,Eggs,rain\n" + lines("19{k}0,{b},{a},0.5")
    frame = read(text, 2, ("eggs", " nests"))
    assert list(frame.to_dict("list").items()) == [("Eggs", EGGS), ("NESTS", NESTS)]
    assert read(text, 2, ("eggs", "nests"), column="rain,year").columns.tolist() == ["rain", "year"]
    with pytest.raises(gridii.DataError, match="Choose with --column"):
        read(text, 2, ("eggs", "chicks"))
    assert read(lines("{a},{b}"), 2, ("eggs", "nests")).columns.tolist() == [0, 1]
