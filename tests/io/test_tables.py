import datetime
import gzip
import random
import zipfile
from decimal import Decimal, localcontext

import numpy as np
import openpyxl
import pandas as pd
import pytest

from markov_asymptotics.errors import InputFileError, LimitError, MarkovError
from markov_asymptotics.io import limits
from markov_asymptotics.io.tables.table import read_table, table_of_frame
from markov_asymptotics.io.text import read_text

CLEAN = "time,state,rate\n0,café,0.5\n2,b,12.25\n7,café,3\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "file.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def cells(table):
    return [table.row(i) for i in range(table.shape[0])]


def body(table):
    return table.part(slice(1, None))


def column(read, texts, **options):
    return body(read("n\tx\n" + "".join(f"{k}\t{text}\n" for k, text in enumerate(texts)), **options))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        *[
            (CLEAN.encode(codec), None)
            for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le")
        ],
        (CLEAN.encode("cp1252"), "Windows-1252"),
        (gzip.compress(CLEAN.encode(), mtime=0), None),
        *[(CLEAN.replace(",", mark), None) for mark in (";", "\t", "|", "   ", " , ", " \t ", "\xa0,")],
        *[(CLEAN.replace(",", mark).replace(".", ","), None) for mark in ";\t| "],
        *[(CLEAN.replace("\n", end), None) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", ",,\n,,,,\n")],
        ("```csv\n" + CLEAN + "```\n", None),
        (CLEAN.replace("é", "e\u0301", 1), None),
        ("2024-01-31\n" + CLEAN, "title"),
        ("sep=:\n" + CLEAN.replace(",", ":"), None),
        ('"time","state","rate"\n"0","café","0,5"\n2," b ","12,25"\n7,café,3', None),
        (",time,,state,rate\n,0,,café,0.5\n,2,,b,12.25\n,7,,café,3\n", None),
        *[
            (title + CLEAN, "line 1: skipped the title")
            for title in ("Rates\n", "Rates,,\n,,\n", "Run 3, March\n", "Report\nAuthor,Kim,\n\n", "a;b\n")
        ],
        ("The rates of a small chain\n" + CLEAN.replace(",", " "), "title"),
        ('# a remark, "unclosed\n' + CLEAN + "#end\n", "line 1: skipped a comment and 1 more"),
        ("# " + CLEAN, "read as the header"),
        (CLEAN.replace("7,", "time,state,rate\n7,"), "line 4: skipped a repeat"),
    ],
)
def test_a_file_reads_the_same_however_it_is_saved(read, content, note):
    table = read(content)
    assert table.row(0) == ["time", "state", "rate"]
    assert body(table).times(0).tolist() == [0, 2, 7]
    assert body(table).numbers(2).tolist() == [0.5, 12.25, 3]
    codes, distinct = body(table).texts(1)
    assert (codes.tolist(), distinct) == ([0, 1, 0], ["café", "b"])
    assert [note in text for text in table.notes] == [True] if note else table.notes == []


def test_numbers_are_correctly_rounded(read):
    rng = random.Random(1)
    texts = ["9007199254740993", "1e23", "2.2250738585072014e-308", "1.7976931348623157e308", "-.5", "+5."]
    with localcontext(prec=60):
        for _ in range(300):
            x = rng.random() * 10.0 ** rng.randint(-300, 300)
            tie = (Decimal(x) + Decimal(np.nextafter(x, np.inf))) / 2
            texts += [repr(x), f"{x:.18e}", f"{tie:.{rng.randint(15, 40)}e}", f"{rng.random():.9f}"]
    assert column(read, texts).numbers(1).tolist() == list(map(float, texts))


def test_many_texts_are_numbered_in_order_of_appearance(read):
    texts = [f"s{k * k % 2003}" * (k % 3 + 1) for k in range(1500)]
    codes, distinct = column(read, texts).texts(1)
    assert distinct == list(dict.fromkeys(texts))
    assert [distinct[code] for code in codes] == texts


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1,234.5", "1,234", "1,234,567"], [1234.5, 1234, 1234567]),
        (["1.234,5", "1.234", "1,234"], [1234.5, 1234, 1.234]),
        (["0,5", "1.234"], [0.5, 1234]),
        (["1 234,5", "1\xa0234", "1\u202f234", "1'234"], [1234.5, 1234, 1234, 1234]),
        (["−2", "\xa03\xa0", "1e−3"], [-2, 3, 0.001]),
        (["7%", "1.1 %", "100%"], [0.07, 0.011, 1]),
    ],
)
def test_spellings_of_numbers(read, texts, values):
    assert column(read, texts).numbers(1).tolist() == values


@pytest.mark.parametrize(("text", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_a_doubtful_mark_is_asked_for(read, text, point, comma):
    content = f"a;b\n1;{text}\n"
    for ask in (lambda table: body(table).numbers(1), lambda table: table.plain(text)):
        with pytest.raises(InputFileError, match=r'line 2, column 2: .*decimal=","'):
            ask(read(content))
    assert [body(read(content, decimal=mark)).numbers(1)[0] for mark in ".,"] == [point, comma]


def test_a_label_with_a_comma_does_not_silently_make_thousands(read):
    with pytest.raises(InputFileError, match="decimal="):
        read('"0,1","1,1",1.250\n').numbers(2)
    table = read("0,1\t1,1\t1.250\n")
    assert table.numbers(2) == 1250
    assert 'decimal="."' in table.notes[0]


def test_one_column_of_decimal_commas(read):
    with pytest.raises(InputFileError, match="one number or two"):
        read("wait\n0,5\n1,25\n")
    assert body(read("wait\n0,5\n1,25\n", decimal=",")).numbers(0).tolist() == [0.5, 1.25]
    assert read("0,5\n1,05\n").numbers(0).tolist() == [0.5, 1.05]
    assert read("0,5\n1,25\n").shape == (2, 2)


def test_spaces_beside_commas_and_inside_numbers(read):
    assert cells(read("t, x\n0, 1\n2, 3\n")) == [["t", "x"], ["0", "1"], ["2", "3"]]
    assert read("987,5\n1 234,5\n2 345,5\n").numbers(0).tolist() == [987.5, 1234.5, 2345.5]
    assert read("# rate matrix\n-1 1\n2 -2\n").shape == (2, 2)


def test_formulas_take_the_decimal_mark(read):
    table = read("a;b;0,5*mu\nb;a;1.200\n")
    assert [table.plain(table.cell(i, 2)) for i in range(2)] == ["0.5*mu", "1200"]
    assert table.try_numbers(2) is None


@pytest.mark.parametrize(
    "text", ["x", "1/3", "1e", "1e+", "-", ".", "1.2.3", "inf", "1e999", "1e-999", "#N/A"]
)
def test_other_text_is_a_located_error(read, text):
    table = column(read, ["1", "NA", text])
    assert table.try_numbers(1, missing=0) is None
    with pytest.raises(InputFileError, match=r"file\.csv, line 4, column 2"):
        table.numbers(1, missing=0)
    with pytest.raises(InputFileError, match="line 3, column 2: the number is missing"):
        table.where(np.array([False, True, False])).part(columns=[1]).numbers(0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3, column 3"),
        ("a,b\n1,2\n4,5,6\n6,7\n", "line 3, column 3"),
        ("a,b\nb,c,1\nc,a,2\n", "line 1, column 3"),
        ("1,2\n3,4,5\n6,7,8\n", "line 1, column 3"),
        ('a,b\n"x\ny",2\n"z,3\n', "line 4: a quotation mark"),
        ("\n,,\n", "no data"),
        ("", "no data"),
        ("\t\n# a remark", "no data"),
        ("t,x\n0,1,5\n1,2,5\n", "line 1, column 3"),
        ("é,é,é\né,é,".encode() + b"\xff", "line 2: the text is not valid"),
        (b"\x89PNG\r\n\x1a\n\0\0", "binary"),
        (b"\x1f\x8bxyz", "damaged"),
        (b"PK\x03\x04xyz", "not a readable workbook"),
        (",1,\n,,1\n,,\n", "may be states"),
    ],
)
def test_errors_of_a_file(read, content, message):
    with pytest.raises(InputFileError, match=message):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        ",1,2\n,,\n3,4,\n",
        ",1,2\n,,3\n,4,\n",
        ",a,b\na,,\nb,1,\n",
        "a,b,c\n,1,2\n,,\n3,4,\n",
        "a,,,\nb,1,,2\nc,3,4,\n",
        ",lambda,\nmu,,lambda\n,mu,\n",
        "q,p,\nq,r,p\n,q,p\n",
        "p,q\np,q\n",
        "start,b,\na,b,mu\nb,a,3\nb,c,1\n",
        "a,b,mu\nb,a,1\na,b,mu\n",
        "#1,#2,3\n#2,#1,4\n",
        ",value\n0,3\n1,4\n",
    ],
)
def test_states_are_never_taken_for_titles_or_spacing(read, content):
    assert cells(read(content)) == [line.split(",") for line in content.splitlines()]


def test_row_names_from_r_and_pandas(read):
    table = read('"t" "x"\n"1" 0.5 3\n"2" 1.5 4\n')
    assert cells(table) == [["", "t", "x"], ["1", "0.5", "3"], ["2", "1.5", "4"]]
    assert table.has_index_column()
    assert read(",x\n0,1\n4,1\n").has_index_column()
    assert not read("t,x\n0,1\n1,1\n").has_index_column()


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%y %H:%M",
        "%d-%b-%Y %H:%M",
        "%A, %B %d, %Y %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
    ],
)
def test_spellings_of_dates(read, spelling):
    moments = [
        datetime.datetime(2023, 12, 1) + k * datetime.timedelta(hours=181, minutes=7) for k in range(30)
    ]
    times = column(read, [moment.strftime(spelling) for moment in moments]).times(1)
    assert times.astype("M8[us]").tolist() == moments


def test_zones_fractions_and_missing_times(read):
    table = column(read, ["2024-03-31T01:30:00.000000001+01:00", "NA", "2024-03-31 03:30:00.25 -0230"])
    expected = ["2024-03-31T00:30:00.000000001", "NaT", "2024-03-31T06:00:00.250000000"]
    assert table.times(1, missing=np.nan).astype(str).tolist() == expected
    assert str(body(read("t x\n2024-01-02 10:00:00 5\n")).times(0)[0]).startswith("2024-01-02T10")


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("01/02/2024", "day_first="),
        ("2023-02-29", "not a time"),
        ("2024-01-01 10:00Z", "time zone"),
        ("5", "not a time"),
        ("", "missing"),
    ],
)
def test_errors_of_dates(read, second, message):
    with pytest.raises(InputFileError, match=f"line 3, column 2: .*{message}"):
        column(read, ["2024-01-01", second]).times(1)


def test_day_first_settles_the_order(read):
    table = column(read, ["01/02/2024"])
    assert [str(table.times(1, first)[0])[:10] for first in (True, False)] == ["2024-02-01", "2024-01-02"]


def test_a_workbook(workbook):
    rows = [["Rates"], [], [None, "t", "x"]]
    rows += [[None, datetime.datetime(2024, 1, 2, 3), 1.234], [None, datetime.datetime(2024, 1, 3), "0,5"]]
    table = body(read_table(workbook(Data=rows)))
    assert table.numbers(1).tolist() == [1.234, 0.5]
    assert np.diff(table.times(0)) == np.timedelta64(21, "h")
    assert "sheet 'Data', row 5, column C" in str(table.error_at(1, 1, ""))


def test_sheets_are_chosen(workbook):
    path = workbook(One=[[1]], Two=[[2]])
    with pytest.raises(InputFileError, match=r"'One', 'Two'.*sheet="):
        read_table(path)
    with pytest.raises(InputFileError, match="Did you mean 'Two'"):
        read_table(path, sheet="Twoo")
    assert cells(read_table(path, sheet="two")) == [["2"]]


@pytest.mark.parametrize(("cell", "message"), [("=1+1", "no saved value"), ("#DIV/0!", "error")])
def test_a_cell_without_a_value_is_not_empty(workbook, cell, message):
    with pytest.raises(InputFileError, match=f"row 2, column B: .*{message}"):
        read_table(workbook(Data=[[1, 2], [3, cell]]))


def test_limits(tmp_path, read, monkeypatch):
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", bytes(11_000_000))
    with pytest.raises(LimitError, match="unpacks"):
        read_table(tmp_path / "bomb.xlsx")
    with pytest.raises(LimitError, match="1,000,000,000,000 states"):
        limits.check_declared(10**12, "states", "a.tra")
    monkeypatch.setattr(limits, "MOST_FILE_BYTES", 1000)
    for content in (b"1\n" * 600, gzip.compress(b"1\n" * 600)):
        with pytest.raises(LimitError):
            read(content)


def test_paths_are_local_files(tmp_path):
    (tmp_path / "rates.csv").write_bytes("μ\r\n".encode("cp1253"))
    assert read_text(tmp_path / "rates.csv", "cp1253") == ("μ\n", [])
    for path, message in [
        (tmp_path, "folder"),
        (tmp_path / "rate.csv", "Did you mean"),
        ((tmp_path / "rates.csv").as_uri(), "Only local"),
        (0, "path"),
    ]:
        with pytest.raises(InputFileError, match=message):
            read_text(path)


def test_a_frame():
    index = pd.date_range("2024-01-01", periods=3, tz="Europe/Paris", name="t")
    frame = pd.DataFrame({"x": [0.1, None, 2], "who": ["a", None, "a"], "y": [1, "2.5", False]}, index=index)
    table = table_of_frame(frame)
    assert table.row(0) == ["t", "x", "who", "y"]
    assert body(table).times(0)[0] == np.datetime64("2023-12-31T23")
    assert body(table).numbers(1, missing=0).tolist() == [0.1, 0, 2]
    assert body(table).texts(2)[1] == ["a", ""]
    assert frame["x"].isna().sum() == 1
    with pytest.raises(InputFileError, match="row 2, column 'y'"):
        body(table).numbers(3)


def test_mutated_files_give_a_table_or_a_clear_error(read, rounds=300):
    rng = random.Random(7)
    seeds = [
        CLEAN,
        ",1,2\n,,\n3,4,\n",
        'Title\n"t" "x"\n"1" 01/02/2024 1,5\n',
        "t;x\n2024-01-02 10:00Z;1.234\n",
    ]
    pieces = [*',;\t |"\n#%/.-e:019aé\xa0\0', "", "", "\n\n", ",,", "sep=", "# "]
    outcomes = set()
    for _ in range(rounds):
        text = rng.choice(seeds)
        for _ in range(rng.randint(1, 5)):
            at = rng.randint(0, len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 0, 1, 2, 9]) :]
        try:
            table = read(text)
            table.has_index_column()
            for j in range(table.shape[1]):
                codes, distinct = table.texts(j)
                assert [distinct[code] for code in codes] == [row[j] for row in cells(table)]
                table.plain(distinct[-1])
            body(table).times(rng.randrange(table.shape[1]), missing=np.nan)
            outcomes.add("read")
        except MarkovError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
