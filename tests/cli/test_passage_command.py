"""The passage command, against the gambler's ruin and sums of exponential times."""

import math
import re
from fractions import Fraction
from pathlib import Path

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support.commands import answer, output, run

DOCS = Path(__file__).parents[2] / "docs"
NUMBERED = (
    "@type: CTMC\n@parameters\n\n@reward_models\n\n@nr_states\n3\n@model\n"
    "state 0 !2 init\n//[{}]\naction 0\n1 : 2\nstate 1 !4\n//[{}]\naction 0\n2 : 4\n"
    "state 2 !1\n//[{}]\naction 0\n0 : 1\n"
)
FILES = {
    "ruin.csv": "source,target,probability\n0,0,1\n1,0,1/2\n1,2,1/2\n2,1,1/2\n2,3,1/2\n3,3,1\n",
    "race.csv": "move,rate\nn -> a,1\nn -> b,3\nstart n,1\n",
    "stages.csv": "source,target,rate\nnew,worn,a\nworn,broken,b\n",
    "odd.csv": 'source,target,rate\nA,B,1\nB,"A,B",3\nB,5%_\x1b&,1\n',
    "fan.csv": "source,target,rate\n" + "".join(f"0,{k},{k}\n" for k in range(1, 9)),
    "pair.drn": NUMBERED.format("x=0 & y=0", "x=0 & y=1", "x=1 & y=0"),
    "single.drn": NUMBERED.format("x=5", "x=0", "x=1"),
    "named.tra": "3 2\n0 1 2\n1 2 4\n",
    "named.lab": '0="init" 1="down"\n0: 0\n2: 1\n',
    "named.srew": '# Reward structure "down"\n# State rewards\n3 1\n1 1\n',
}
QUEUE = "passage mm1 arrival=1 capacity=10"


@pytest.fixture(autouse=True, scope="module")
def in_a_folder_of_files(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("files"))
        for name, text in FILES.items():
            Path(name).write_text(text, encoding="utf-8")
        yield


def exits(found):
    return {entry["state"]: entry["probability"] for entry in found["exit_law"]}


def test_a_reducible_chain_needs_no_option():
    found = answer("passage ruin.csv --target 0,3 --start 1 --reward n")
    names = ("probability", "mean", "variance", "standard_deviation", "total", "may_miss", "unavailable")
    assert [found[name] for name in names] == ["1", "2", "2", "sqrt(2)", "8/3", False, {}]
    assert exits(found) == {0: "2/3", 3: "1/3"}
    message = run("analyze ruin.csv").stderr
    assert "passage" in message and "--reducible" not in message


def test_a_table_of_moves_may_be_reducible_too():
    assert answer("passage race.csv --target 'b = 1'")["probability"] == pytest.approx(0.75)
    assert run("analyze race.csv --reward a").stderr.count("use the command passage") == 1


def test_a_target_that_may_be_missed_has_an_infinite_mean():
    line = "passage ruin.csv --target 3 --start 1 --reward n --within 1,4"
    found = answer(line)
    assert (found["probability"], found["may_miss"], found["mean"], found["total"]) == (
        "1/3",
        True,
        None,
        None,
    )
    assert "infinite" in found["unavailable"]["mean"]
    assert [float(Fraction(x["probability"])) for x in found["cdf"]] == pytest.approx([0, 5 / 16])
    assert re.search(r"Mean steps +infinite", output(line)) and "mean time is infinite" in output(line)
    assert r"\text{Mean steps} &= \infty" in output(line + " --latex")


def test_without_a_start_each_state_has_a_row():
    rows = answer(f"{QUEUE} --target '{{0, capacity}}'")["by_state"]
    assert [row["start"] for row in rows] == list(range(11))
    assert [row["mean"] for row in rows] == pytest.approx([k * (10 - k) / 2 for k in range(11)])
    assert [exits(row).get(10, 0) for row in rows] == pytest.approx([k / 10 for k in range(11)])
    assert re.search(r"\n  3 +1 +10\.5 .* 0\.7 +0\.3\n", output(f"{QUEUE} --target 0,10"))
    assert r"\text{Mean time from 3} &= 10.5" in output(f"{QUEUE} --target 0,10 --latex")


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 4), st.integers(6, 10), st.sampled_from(["{},{}", "[{}, {}]", "n <= {} | n >= {}"]))
def test_each_spelling_gives_the_same_set(low, high, spelling):
    found = answer(f"{QUEUE} --start 5 --target '{spelling.format(low, high)}'")
    assert found["mean"] == pytest.approx((5 - low) * (high - 5) / 2)
    assert exits(found)[high] == pytest.approx((5 - low) / (high - low))


def test_symbols_digits_and_times():
    found = answer("passage stages.csv --target broken --start new")
    a, b = sp.symbols("a b")
    assert sp.simplify(sp.sympify(found["variance"]) - 1 / a**2 - 1 / b**2) == 0
    found = answer("passage stages.csv a=1 b=3 --target broken --start new --digits 25 --within 0,2")
    assert found["mean"] == "1." + "3" * 24
    law = [float(x["probability"]) for x in found["cdf"]]
    assert law == pytest.approx([0, 1 - 1.5 * math.exp(-2) + 0.5 * math.exp(-6)], rel=1e-14)


def test_the_text_shows_the_likeliest_entries_and_the_json_all():
    line = "passage fan.csv --target 'n > 0' --start 0"
    assert re.findall(r"Enters at (\d)", output(line)) == list("87654") and "at 8 states" in output(line)
    assert exits(answer(line)) == pytest.approx({k: k / 36 for k in range(1, 9)})


def test_labels_are_escaped():
    line = """passage odd.csv --start A --target '{"A,B", 5%_\x1b&}'"""
    assert exits(answer(line)) == pytest.approx({"A,B": 0.75, "5%_\x1b&": 0.25})
    assert r"Enters at 5%_\x1b&" in output(line)
    assert r"\text{Enters at 5\%\_\textbackslash{}x1b\&} &= 0.25" in output(line + " --latex")
    assert "\x1b" not in output(line) + output(line + " --latex")


def test_a_label_is_meant_where_a_reward_has_its_name():
    found = answer("passage named.tra --kind ctmc --target down --reward down")
    assert (found["start"], found["mean"], found["total"]) == (0, pytest.approx(0.75), pytest.approx(0.25))


@pytest.mark.parametrize(
    ("file", "text", "means"), [("pair", "1,0", [0.75, 0]), ("single", "1", [0.5, 0.75])]
)
def test_two_readings_are_refused_and_each_advice_works(file, text, means):
    line = f"passage {file}.drn --target"
    spellings = re.findall(r"(?:Write|or) (\S+) for", run(f"{line} {text}").stderr)
    assert [answer(f"{line} '{spelling}'")["mean"] for spelling in spellings] == pytest.approx(means)


def test_the_keys_are_documented():
    page = (DOCS / "command-line.md").read_text(encoding="utf-8")
    table = answer("passage ruin.csv --target 3 --reward n --within 2")
    row = table["by_state"][1]
    assert [
        key for key in (*table, *row, *row["cdf"][0], *row["exit_law"][0]) if f"`{key}`" not in page
    ] == []


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (QUEUE, "Missing option '--target'"),
        (f"{QUEUE} --target ful", "Did you mean 'full'?"),
        (f"{QUEUE} --target 11", "--target: There is no state 11"),
        (f"{QUEUE} --target {{}}", "at least one state"),
        (f"{QUEUE} --target 'n > 10'", "at least one state"),
        (f"{QUEUE} --target n", "true or false"),
        (f"{QUEUE} --target 1,000", "as 1000"),
        (f"{QUEUE} --target '__import__(\"os\")'", "not a function"),
        (f"{QUEUE} --target 3 --within -1", "--within must be 0 or more"),
        (f"{QUEUE} --target 3 --plot law.png", "--start"),
        ("passage mm1 arrival=rho --start 1 --target 0,ful", "no state or parameter 'ful'"),
        ("passage mm1 arrival=0.5 --target 0", "--start"),
        ("passage rbm drift=-1 variance=1 --start 0 --target [1,2]", "two readings"),
        ("passage ruin.csv --target 3 --within 1.5", "whole number"),
        ("passage odd.csv --target A,B", "two readings"),
        ("passage single.drn --target {x=2}", "no state"),
        ("passage stages.csv --target broken --start new --plot law.png", "needs numbers"),
    ],
)
def test_mistakes_get_one_line(line, message):
    result = run(line)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
