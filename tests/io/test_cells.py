"""Splitting against the csv module, and both kinds of texts against Python's own conversions."""

import csv
import io
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import markov_asymptotics as ma
from markov_asymptotics.errors import Option
from markov_asymptotics.io.tables import cells, splitting
from markov_asymptotics.io.tables.cells import Cells

ODD = [
    "",
    "-",
    ".",
    "+5",
    "5.",
    "-.5",
    "1e",
    "e5",
    "1e999",
    "1e-999",
    "-0",
    "inf",
    "-nan",
    "0x10",
    "1_0",
    "٣",
]
WORDS = st.one_of(
    st.floats(allow_nan=False).map(repr),
    st.floats(0, 1e6).map(lambda x: f"{x:.25f}"),
    st.integers(-(10**20), 10**20).map(str),
    st.sampled_from(ODD),
    st.text("019.,e+-/é", max_size=6),
)


def read_by_python(text):
    try:
        return float(text) if set(text) <= set("0123456789.e+-") else math.nan
    except ValueError:
        return math.nan


@pytest.mark.parametrize("in_bulk", [False, True])
@settings(max_examples=120)
@given(words=st.lists(WORDS, min_size=1, max_size=8))
@example(words=["9007199254740993", "1e23", "2.2250738585072011e-308", "9007199254740993.001"])
@example(words=["-007", "0", "0" * 5000 + "123456789012345678"])
@example(words=ODD)
def test_texts_are_read_as_python_reads_them(in_bulk, words):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells, "_BYTES_WORTH_ARROW", 0 if in_bulk else math.inf)
        patch.setattr(cells, "_CELLS_WORTH_ARROW", 1)
        texts = Cells.of_texts(words[::-1]).pick(np.arange(len(words))[::-1])
    assert texts.strings() == words
    assert str(texts.floats().tolist()) == str([read_by_python(word) for word in words])
    assert str(texts.floats(comma=True).tolist()) == str([read_by_python(w.replace(",", ".")) for w in words])
    assert texts.codes().tolist() == [list(dict.fromkeys(words)).index(word) for word in words]
    assert texts.holding(",").tolist() == ["," in word for word in words]
    digits = [word.removeprefix("-") for word in words]
    whole = np.array([text.isascii() and text.isdigit() and len(text.lstrip("0")) <= 18 for text in digits])
    assert (texts.integers() is not None) == whole.all()
    assert texts.where(whole).integers().tolist() == [int(w[-30:]) for w in np.array(words)[whole]]


@pytest.mark.parametrize("place", [0, 63, 64, 40_000, 69_999])
@pytest.mark.parametrize("odd", ["0x10", "1,5"])
def test_one_odd_text_is_seen_in_any_piece_of_a_long_column(place, odd):
    words = [str(k) for k in range(70_000)]
    assert Cells.of_texts(words).pick(np.arange(70_000)).integers().tolist() == list(range(70_000))
    words[place] = odd
    texts = Cells.of_texts(words).pick(np.arange(70_000))
    assert texts.integers() is None
    assert np.flatnonzero(texts.floats() != np.arange(70_000)).tolist() == [place]
    assert texts.holding(",").sum() == odd.count(",")


@settings(max_examples=150)
@given(
    rows=st.lists(st.lists(st.text('a1é,; "\n', max_size=4), min_size=1, max_size=4), min_size=1, max_size=5),
    separator=st.sampled_from(",;\t "),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    block=st.sampled_from([3, 1000]),
)
def test_what_the_csv_module_writes_is_split_into_its_cells_and_lines(rows, separator, quoting, block):
    text, lines = io.StringIO(), []
    quoting = csv.QUOTE_ALL if separator == " " else quoting  # Or an empty cell would leave no trace.
    for row in rows:
        text.write('# a remark, "unclosed\n' if len(row) == 4 else "")
        lines.append(text.getvalue().count("\n") + 1)
        csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n").writerow(row)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(splitting, "_BLOCK", block)
        grid = splitting.split_grid(text.getvalue().encode(), "file", separator)
    kept = np.flatnonzero(grid.counts)
    assert [grid.row(i) for i in kept] == [[cell.strip() for cell in row] for row in rows]
    assert grid.lines[kept].tolist() == lines


def ring(size, separator):
    return "".join(f"{k}{separator}{(k + 1) % size}{separator}{k % 9}.25\n" for k in range(size))


@pytest.mark.parametrize(
    ("name", "top", "separator", "place"),
    [("a.csv", "from,to,rate\n", ",", "column 3"), ("a.tra", "40001 40001\n", " ", "column 9")],
)
def test_an_error_deep_in_a_large_file_has_its_place(tmp_path, name, top, separator, place):
    (tmp_path / name).write_text(top + ring(40_000, separator) + separator.join(["0", "40000", "1..2\n"]))
    with pytest.raises(ma.InputFileError, match=f"line 40002, {place}"):
        ma.read_model(tmp_path / name)


READ_AFRESH = """
import sys, threading
def refuse(thread):
    raise RuntimeError("can't start new thread")
threading.Thread.start = refuse
if sys.argv[1] == "absent":
    sys.modules["pyarrow"] = None
import markov_asymptotics as ma
ma.read_model("small.csv")
assert not sys.modules.get("pyarrow")
assert len(ma.read_model("large.csv").states) == len(ma.read_model("large.tra").states) == 40_000
assert len(ma.read_log("large.csv", time="from", value="rate")) == 40_000
assert bool(sys.modules["pyarrow"]) == (sys.argv[1] == "present")
assert not {"numba", "pandas"} & set(sys.modules)
"""


@pytest.mark.parametrize("pyarrow", ["present", "absent"])
def test_large_files_need_neither_numba_nor_threads(tmp_path, pyarrow):
    (tmp_path / "small.csv").write_text("from,to,rate\n" + ring(50, ","))
    (tmp_path / "large.csv").write_text("from,to,rate\n" + ring(40_000, ","))
    (tmp_path / "large.tra").write_text("40000 40000\n" + ring(40_000, " "))
    code = f"import os, markov_asymptotics; os.chdir({str(tmp_path)!r})" + READ_AFRESH
    done = subprocess.run([sys.executable, "-c", code, pyarrow], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr


def test_only_our_own_words_are_options(tmp_path):
    (tmp_path / "time=.csv").write_text("t;value\n1;1,234\n")
    with pytest.raises(ma.InputFileError) as caught:
        ma.read_log(tmp_path / "time=.csv")
    options = [part[:2] for part in caught.value.args[0].parts if isinstance(part, Option)]
    assert options == [("decimal", ","), ("decimal", ".")]
