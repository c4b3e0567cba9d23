import csv
import io
import os
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bahw.errors import InputError
from bahw.files.tables import read_table, write_table

VALUES = [[-1012.5, 2, 0.25], [4, -5.5, 6e-9]]
NAMES = ("a", "b", "c")
SAVED = {
    "plain": ("-1012.5,2,0.25\n4,-5.5,6e-9", None),
    "header": ("a, b, c\n-1012.5, 2, 0.25\n4, -5.5, 6e-9\n", NAMES),
    "decimal commas": ("a;b;c\n-1012,5;2;0,25\n4;-5,5;6,0E-09\n", NAMES),
    "declared separator": ("sep=;\n-1012,5;2;0,25\n4;-5,5;6e-9\n", None),
    "quoted commas": ('"-1012,5",2,"0,25"\n4,"-5,5",6e-9\n', None),
    "thousands": ("-1.012,5;2;0,25\n4;-5,5;6e-9\n", None),
    "tabs": ("-1,012.5\t2\t0.25\n4\t-5.5\t6e-9\n", None),
    "spaces": ("# a b c\n -1012,5   2  0,25\n  4  -5,5  6e-9\n", NAMES),
    "title": ("Run 3, room 12\n\na,b,c\n-1012.5,2,0.25\n4,-5.5,6e-9\n", NAMES),
    "padded title": ("Run 3,,\n,,\n-1012.5,2,0.25\n,,\n4,-5.5,6e-9\n,,\n", None),
    "units": ("a,b,c\ndeg,dB,s\n-1012.5°,2 dB,0.25\n4,\u22125.5,6e-9\n", NAMES),
    "dashes for units": ("a,b,c\n-,-,-\n(1012.5),2,0.25\n4,5.5-,6e-9\n", NAMES),
    "labels": ('"x; 1",-1012.5,2,0.25\ny,4,-5.5,6e-9\n', None),
    "pandas": (",0,1,2\n0,-1012.5,2,0.25\n1,4,-5.5,6e-9\n", ("0", "1", "2")),
    "margins": (",a,b,c,\n,-1012.5,2,0.25,\n,4,-5.5,6e-9,\n", NAMES),
    "joined files": ("a,b,c\n-1012.5,2,0.25\na,b,c\n4,-5.5,6e-9\n", NAMES),
    "printed lists": ("[-1012.5, 2, 0.25]\n[4, -5.5, 6e-9]\n", None),
    "printed array": ("[[-1012.5  2.  0.25]\n [ 4.  -5.5  6.e-09]]\n", None),
    "labelled lists": ("run [a]\nx, [-1012.5, 2, 0.25],\ny, [4, -5.5, 6e-9]\n", None),
    "indexed names": ("p[0],p[1],p[2]\n-1012.5,2,0.25\n4,-5.5,6e-9\n", ("p[0]", "p[1]", "p[2]")),
    "footer": ("a,b,c\n-1012.5,2,0.25\n4,-5.5,6e-9\nTotal,1,2\nsaved by a logger\n", NAMES),
}


def read(folder, text):
    (path := folder / "table.csv").write_text(text, encoding="utf-8")
    return read_table(path)


@pytest.mark.parametrize("form", SAVED)
def test_every_layout_gives_the_same_numbers(tmp_path, form):
    text, header = SAVED[form]
    table = read(tmp_path, text)
    assert table.values.tolist() == VALUES
    assert table.header == header


def test_labels_lines_and_gaps_are_kept(tmp_path):
    table = read(tmp_path, "title\nue,place,x,y\n\n010,door,,2\n7,desk,n/a,nan\n8,wall,1,2\n")
    assert (table.labels, table.lines) == (("door", "desk", "wall"), (4, 5, 6))
    assert table.texts["ue"] == ("010", "7", "8")
    assert np.isnan(table.values).sum(axis=1).tolist() == [1, 2, 0]


def test_a_first_row_without_readings_is_a_row(tmp_path):
    assert read(tmp_path, "nan,nan\n1.5,2\n").values.shape == (2, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,234\t5\n6\t7\n", "line 1: 1,234 could hold decimals or thousands"),
        ("4,x,3\n4,5,6\n7,8,9\n", "line 1, column 2: 'x' is not a number"),
        ("4,5,6\n7,8\n4,5,6\n", "line 2: 2 cells where other rows have 3"),
        ('4,5\n"6,7\n8,9\n', "line 2: a quotation mark is never closed"),
        ("a,b\n", "no rows of numbers"),
        ("1,2\n" * 500_001, "more than 500,000 rows"),
        ("1," * 4_000_001, "more than 4,000,000 cells"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_written_text_cannot_become_a_formula(tmp_path):
    texts = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "x;=1", "x\r=1", "-inf+A1"]
    write_table(path := tmp_path / "out.csv", ["=a", "b"], [(text, -2.5e-3) for text in texts])
    for separator in ",;\t":
        with path.open(newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not [c for c in cells if c.lstrip()[:1] in tuple("=+-@") and c != "-0.0025"]
    with path.open(newline="") as file:
        assert [row[1] for row in csv.reader(file)][1:] == ["-0.0025"] * len(texts)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(1, 6), st.integers(2, 6)),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " ."]),
    extras=st.sets(st.sampled_from(["title", "header", "labels", "blanks"])),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_mix_of_habits_round_trips(tmp_path_factory, seed, shape, dialect, extras, encoding):
    values = np.random.default_rng(seed).normal(0, 500, shape).round(2)
    rows = [[f"{value:.2f}".replace(".", dialect[1]) for value in row] for row in values]
    if "header" in extras:
        rows.insert(0, [f"Ant{index}" for index in range(shape[1])])
    if "labels" in extras:
        rows = [[f"Büro{index}", *row] for index, row in enumerate(rows)]
    lines = ["Messung"] * ("title" in extras) + [dialect[0].join(row) for row in rows]
    path = tmp_path_factory.getbasetemp() / "habits.csv"
    path.write_bytes(("\r\n" * (1 + ("blanks" in extras))).join(lines).encode(encoding))
    assert read_table(path).values.tolist() == values.tolist()


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.lists(st.sampled_from([*'01,,;\t "\n\n#-.ea', "nan", "Total", "1,234", "0,1,2"])))
def test_any_text_is_a_table_or_a_message(tmp_path_factory, pieces):
    with suppress(InputError):
        table = read(tmp_path_factory.getbasetemp(), "".join(pieces))
        assert table.values.shape[0] == len(table.lines) > 0
        assert table.header is None or len(table.header) == table.values.shape[1]


@pytest.mark.parametrize(("first", "expected"), [(",0", [np.nan, 0]), ("0,1", [0, 1])])
def test_a_row_under_a_header_is_data_even_if_it_counts(first, expected, tmp_path):
    (tmp_path / "table").write_text(f"a,b\n{first}\n0.5,10.5\n20.25,-5\n")
    table = read_table(tmp_path / "table")
    assert table.header == ("a", "b")
    np.testing.assert_equal(table.values[0], expected)


def test_each_pipe_gives_its_own_table_of_text_or_of_arrays():
    saved = io.BytesIO()
    np.save(saved, [[5, 6], [7, 8]])
    for content, first in ((b"a,b\n1,2\n3,4\n", [1, 2]), (saved.getvalue(), [5, 6])):
        source, sink = os.pipe()
        os.write(sink, content)
        os.close(sink)
        assert read_table(f"/dev/fd/{source}").values[0].tolist() == first
        os.close(source)
