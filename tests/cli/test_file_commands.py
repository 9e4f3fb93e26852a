"""The command line on model files and logs, and its LaTeX, pictures and endings."""

import importlib.util
import json
import math
import os
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support.commands import Z_95, answer, output, run

from markov_asymptotics.cli import report
from markov_asymptotics.cli.output import to_json
from markov_asymptotics.display.text import paper_text
from markov_asymptotics.io.expressions.values import parse_value

FILES = {
    "machine.csv": "source,target,rate,event\nup,down,a,failure\ndown,up,b,repair\n",
    "titled.csv": "Our machine\n\n;up;down\nup;-0,5;0,5\ndown;1,5;-1,5\n",
    "thirds.csv": "0.3333,0.3333,0.3333\n" * 3,
    "tiny.csv": "source,target,rate\n0,1,start\n1,0,1\n",
    "grid.tra": "3 3\n0 1 1\n1 2 2\n2 0 3\n",
    "grid.sta": "(x,on)\n0:(0,false)\n1:(1,false)\n2:(1,true)\n",
    "grid.lab": '0="init" 1="deadlock" 2="top"\n1: 0\n2: 2\n',
    "odd.csv": 'source,target,rate\n$\\x{_}%,"b\x1b[2J",1\n"b\x1b[2J",$\\x{_}%,3\n',
    "steps.csv": "time,value\n0,0\n1,3\n9,0\n",
    "stays.csv": "arrival,departure\n1,5\n2,3\n6,\n",
    "dated.csv": "time,state\n03/04/2025 00:00,up\n03/04/2025 06:00,down\n04/04/2025 00:00,up\n",
    "nodes.csv": "node,arrival,departure\n1,1,2\n2,2,6\n1,3,4\n2,4,8\n",
    "idle.csv": "time,value\n0,0\n5,0\n",
}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")


def test_unset_parameters_give_closed_forms():
    a, b = sp.symbols("a b", positive=True)
    found = answer("analyze machine.csv --reward down")
    assert sp.cancel(parse_value(found["asymptotic_variance"]) - 2 * a * b / (a + b) ** 3) == 0
    assert sp.cancel(parse_value(found["bias"]) + a / (a + b) ** 2) == 0
    assert (found["start"], found["file"]["kind"], found["file"]["states"]) == ("up", "ctmc", 2)
    assert answer("analyze machine.csv a=1/2 b=0.1 --reward down")["mean"] == "5/6"
    assert (
        sp.cancel(parse_value(answer("analyze machine.csv --reward b*down")["mean"]) - a * b / (a + b)) == 0
    )


def test_plan_and_check_take_a_file():
    plan = answer("plan machine.csv a=1 b=3 --reward down --absolute-error 0.01")
    assert plan["run_length"] == pytest.approx(Z_95**2 * 6 / 64 / 1e-4)
    check = answer("check machine.csv a=1 b=3 --events failure --start down --seed 1 --budget 1e5")
    assert (check["passed"], check["start"], check["mean"]["exact"]) == (True, "down", pytest.approx(0.75))


def test_notes_are_shown():
    assert re.search("Note: .*Our machine", output("analyze titled.csv --reward down"))
    found = answer(
        "analyze titled.csv --reward down --separator ';' --decimal , --encoding utf-8 --kind CTMC"
    )
    assert (found["mean"], "Our machine" in found["file"]["notes"][0]) == (pytest.approx(0.25), True)


def test_the_advice_in_a_message_works():
    advice = re.search(r"pass (--\w+)", run("analyze thirds.csv").stderr)[1]
    assert answer(f"analyze thirds.csv {advice}")["asymptotic_variance"] == pytest.approx(2 / 3)
    assert " steps\n" in output(f"plan thirds.csv {advice} --relative-error 1%")


def test_a_parameter_may_be_named_like_an_option():
    assert answer("analyze tiny.csv start=3 --start 1")["bias"] == pytest.approx(1 / 16)
    tiny = answer("analyze tiny.csv start=1e-400")["mean"]
    assert Fraction(tiny) * 10**400 == pytest.approx(1)


@pytest.mark.parametrize("start", ["", "--start init", "--start 1,false", "--start '(on=FALSE, x=1)'"])
def test_states_with_variables(start):
    found = answer(f"analyze grid.tra --kind ctmc --reward 'x + on' {start} --arithmetic exact")
    assert (found["start"], found["mean"], found["bias"]) == ([1, False], "7/11", "46/121")


def test_long_fractions_from_a_file_are_shown_on_request():
    Path("long.csv").write_text(f"source,target,rate\n0,1,1/{7**40}\n1,0,1\n")
    assert str(7**40 + 1) not in output("analyze long.csv")
    assert f"1/{7**40 + 1}" in output("analyze long.csv --arithmetic exact")


def test_labels_stay_text():
    line = r"analyze odd.csv --reward '$\x{_}%' --start " + "'b\x1b[2J'"
    assert r"Bias from state b\x1b[2J" in output(line)
    assert answer(line)["start"] == "b\x1b[2J"
    latex = output(r"analyze odd.csv --reward '$\x{_}%' --latex")
    assert r"\text{Bias from state \$\textbackslash{}x\{\_\}\%} &= 0.0625" in latex
    assert paper_text("λ") == r"\text{\ensuremath{\lambda}}"


def test_latex():
    latex = output("analyze mm1 arrival=rho --latex --relative-error 5%")
    assert r"\text{Mean} &= \frac{\rho}{1 - \rho} \\" in latex
    assert r"&= 95\% \\" in latex and "\\end{align*}\nwhere $\\rho < 1$." in latex
    assert r"\frac{11}{15} \approx 0.733333" in output("analyze mm1 arrival=1/2 capacity=3 --latex")
    assert r"7.61271 \times 10^{-706}" in output(
        "analyze erlang-loss arrival=400 servers=2e3 --reward full --latex"
    )


def test_a_reward_can_be_a_formula():
    assert answer("analyze mm1 arrival=0.5 --reward 'n^2'")["mean"] == pytest.approx(3)
    assert answer("analyze mmc arrival=1 servers=2 --reward 'n >= servers'")["mean"] == pytest.approx(1 / 3)


def test_estimate_from_times_and_values():
    assert answer("estimate steps.csv --end 10 --warmup 5")["mean"] == pytest.approx(2.4)
    for reward in ("n^2", "value^2"):
        assert answer(f"estimate steps.csv --start 5 --end 10 --reward {reward}")["mean"] == pytest.approx(
            7.2
        )
    assert "Warning: The run is too short" in output("estimate steps.csv")


def test_estimate_of_independent_observations_says_how_much_longer():
    sample = np.random.default_rng(1).exponential(size=4000)
    np.savetxt("series.csv", sample)
    found = answer("estimate series.csv --absolute-error 0.01")
    assert (found["kind"], found["mean"]) == ("series", pytest.approx(sample.mean()))
    assert found["interval"][0] < 1 < found["interval"][1]
    assert found["plan"]["run_length"] == pytest.approx(Z_95**2 / 1e-4, rel=0.2)
    assert found["plan"]["remaining"] == pytest.approx(found["plan"]["run_length"] - 4000)
    shown = f"{math.ceil(found['plan']['remaining']):,} observations"
    assert shown in output("estimate series.csv --absolute-error 0.01")
    assert answer("estimate series.csv")["plan"]["half_width"] == pytest.approx(sample.mean() / 20)
    assert "long enough" in output("estimate series.csv")
    assert answer("estimate series.csv --confidence 99%")["half_width"] > 1.3 * found["half_width"]
    assert answer("estimate series.csv --method spectral")["method"] == "spectral"


def test_estimate_from_customers():
    found = answer("estimate stays.csv --end 10")
    law = found["little"]
    means = [law[name]["mean"] for name in ("arrival_rate", "mean_queue", "mean_wait", "natural_wait")]
    assert [found["mean"], *means] == pytest.approx([0.9, 0.3, 0.9, 3, 2.5])
    assert (law["customers"], law["unfinished"], law["unfinished_stays"]) == (3, 1, [4])
    assert re.search("Unfinished stays +1, which has lasted 4\n", output("estimate stays.csv --end 10"))
    assert answer("estimate nodes.csv --node 2")["mean"] == pytest.approx(1)


def test_estimate_from_dates_and_labels():
    found = answer("estimate dated.csv --day-first --reward up")
    assert (found["mean"], found["length"]) == (pytest.approx(0.25), 86400)
    assert found["origin"].startswith("2025-04-03")
    assert answer("estimate dated.csv --month-first --reward up")["length"] == 31 * 86400


def test_estimates_have_the_same_documented_keys():
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    idle, customers = answer("estimate idle.csv"), answer("estimate stays.csv")
    assert (idle["plan"], list(idle["unavailable"])) == (None, ["plan"])
    assert idle.keys() == customers.keys()
    model = answer("analyze machine.csv a=1 b=3 --reward down --events repair --run-length 9")
    keys = [*customers, *customers["plan"], *customers["little"], *model, *model["file"]]
    assert [key for key in keys if f"`{key}`" not in page] == []


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyze absent.csv", "absent.csv"),
        ("analyze machine.csv", "'up', 'down'"),
        ("analyze grid.tra --kind ctmc", "'top'), or a formula in the variables 'x', 'on'"),
        ("analyze grid.tra --kind ctmc --reward top --start 5", "as in --start 1,false"),
        ("analyze machine.csv --reward down --start dwn", "Did you mean 'down'?"),
        ("analyze machine.csv c=1 --reward down", "'c'"),
        ("analyze machine.csv kind=ctmc", "write --kind VALUE"),
        ("analyze machine.csv --a 1", "NAME=VALUE"),
        ("analyze machine.csv --reward down --digits 20", "--digits"),
        ("analyze machine.csv --reward down --method iterative", "--arithmetic float"),
        ("analyze machine.csv --reward down --plot x.png", "--plot needs numbers"),
        ("analyze mm1 arrival=0.5 --normalize", "--normalize is for files"),
        ("analyze mm1 arrival=0.5 --tolerance x", "--tolerance"),
        ("analyze mm1 arrival=0.5 --tolerance 2", "--tolerance"),
        ("analyze mm1 arrival=0.5 --json --latex", "not both"),
        ("analyze absent.csv --plot x.doc", ".png"),
        ("check absent.csv --plot nowhere/x.png", "no folder 'nowhere'"),
        ("estimate absent.csv --plot .", "is a folder"),
        ("estimate dated.csv", "--day-first or --month-first"),
        ("estimate dated.csv --day-first", "'up', 'down'"),
        ("estimate nodes.csv", "--node"),
        ("estimate steps.csv --warmup -1", "--warmup"),
        ("estimate steps.csv --relative-error 5% --absolute-error 1", "not both"),
        ("estimate steps.csv --reward 'm > 1'", "'m'"),
    ],
)
def test_mistakes(line, message):
    result = run(line)
    assert (result.exit_code, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert message in result.stderr


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.floats() | st.integers() | st.just(10**400) | st.fractions() | st.text())
def test_json_is_strict_and_loses_nothing(value):
    text = to_json({"x": (value,)})
    (found,) = json.loads(text, parse_constant=pytest.fail)["x"]
    assert text.isascii() and found in (value, str(value))
    assert isinstance(found, str) or math.isfinite(found)


@pytest.mark.parametrize(
    ("line", "title"),
    [
        ("plan machine.csv a=1 b=3 --reward down --relative-error 5%", "Variance of a run"),
        ("check machine.csv a=1 b=3 --reward down --seed 1 --budget 1e5", "predicted 95% band"),
    ],
)
def test_pictures(line, title):
    result = run(f"{line} --json --plot out.SVG")
    assert result.exit_code == 0 and json.loads(result.stdout)
    assert title in Path("out.SVG").read_text(encoding="utf-8")


def test_missing_matplotlib_is_explained(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "matplotlib" else find(name)
    )
    result = run("analyze mm1 arrival=0.5 --plot x.png")
    assert (result.exit_code, result.stdout, "pip install" in result.stderr) == (2, "", True)


def test_ctrl_c_ends_quietly(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(report.Report, "_record", interrupt)
    result = run("analyze mm1 arrival=0.5")
    assert (result.exit_code, result.output.strip()) == (130, "Interrupted.")


@pytest.mark.skipif(os.name != "posix", reason="Other systems report a closed pipe differently.")
def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "markov_asymptotics", "analyze", "mm1", "arrival=0.5"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
