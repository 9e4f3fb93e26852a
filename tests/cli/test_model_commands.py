"""The command line, against published values and as a user meets it."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from fractions import Fraction
from importlib.util import find_spec
from pathlib import Path

import mpmath
import pytest
import sympy as sp
from support.commands import Z_95, Z_99, answer, output, run

from markov_asymptotics import __version__, models
from markov_asymptotics.averages.average import Average
from markov_asymptotics.cli import main
from markov_asymptotics.errors import UnstableModelError
from markov_asymptotics.io.expressions.values import parse_value

DOCS = Path(__file__).parents[2] / "docs"


def test_the_first_command_is_short_and_loads_nothing_heavy(tmp_path):
    command = shlex.split("-X importtime -m markov_asymptotics plan mm1 arrival=0.9 --relative-error 5%")
    done = subprocess.run(
        [sys.executable, *command], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    for row in ("Mean +9", "Asymptotic variance +34200", "Run length +648,780"):
        assert re.search(rf"^ +{row}\b", done.stdout, re.MULTILINE)
    assert len(done.stdout.splitlines()) < 20
    assert "numpy" in done.stderr
    assert not re.search(r"\| +(sympy|numba|matplotlib|pandas|scipy\.stats)\b", done.stderr)
    assert not re.search(r"markov_asymptotics\.(experiments|plot|io\.(model|log|table|reward))", done.stderr)


def test_greek_survives_a_narrow_encoding():
    command = [sys.executable, "-m", "markov_asymptotics", "analyze", "mm1", "arrival=λ", "capacity=1"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "latin-1"}, capture_output=True)
    assert done.returncode == 0
    assert rb"\u03bb" in done.stdout


def test_analyze_in_floats():
    found = answer("analyze mm1 arrival=0.5")
    expected = {"mean": 1, "stationary_variance": 2, "asymptotic_variance": 24, "correlation_time": 12}
    expected |= {"second_order": 176, "bias": -4, "start": 0}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-12)
    assert found["parameters"] == {"arrival": 0.5, "service": 1, "capacity": None}
    assert found["diagnostics"].keys() == {"method", "arithmetic", "digits", "error_estimate"}


def test_start_and_reward():
    assert answer("analyze mm-infinity arrival=3 --start 1e1")["bias"] == pytest.approx(7)
    assert answer("analyze mm1 arrival=0.25 capacity=inf --reward empty")["mean"] == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("options", "key", "expected"),
    [
        ("--relative-error 5%", "run_length", Z_95**2 * 34200 / 0.45**2),
        ("--relative-error 0.05 --confidence 0.99", "run_length", Z_99**2 * 34200 / 0.45**2),
        ("--absolute-error 2 --confidence 99%", "run_length", Z_99**2 * 34200 / 4),
        ("--run-length 34200", "half_width", Z_95),
        ("--run-length 34200 --confidence 99%", "confidence", 0.99),
    ],
)
@pytest.mark.parametrize("command", ["plan", "analyze"])
def test_plans(command, options, key, expected):
    assert answer(f"{command} mm1 arrival=0.9 {options}")[key] == pytest.approx(expected, rel=1e-11)


def test_closed_forms():
    rho = sp.Symbol("rho", positive=True)
    mean = parse_value(answer("analyze mm1 arrival=rho capacity=3")["mean"])
    assert sp.cancel(mean - sum(n * rho**n for n in range(4)) / sum(rho**n for n in range(4))) == 0


def test_fractions_are_exact():
    assert answer("analyze mm1 arrival=1/2 capacity=3")["asymptotic_variance"] == "11368/3375"
    assert "11/15  (about 0.733333)" in output("analyze mm1 arrival=1/2 capacity=3")


def test_decimals_lose_no_digit_beside_a_fraction_or_with_digits():
    typed = "0.1234567890123456789012345"
    mean = Fraction(typed) / (1 + Fraction(typed))
    assert Fraction(answer(f"analyze mm1 arrival={typed} service=1/1 capacity=1")["mean"]) == mean
    assert abs(Fraction(answer(f"analyze mm1 arrival={typed} capacity=1 --digits 40")["mean"]) - mean) < 1e-40


@pytest.mark.parametrize(
    ("line", "mean"),
    [
        ("erlang-loss arrival=400 servers=2e3 --reward full", "7.6127110436344848e-706"),
        ("mm1 arrival=1e-400 capacity=2", "1e-400"),
    ],
)
def test_numbers_beyond_floats_are_strings(line, mean):
    assert abs(mpmath.mpf(answer(f"analyze {line}")["mean"]) / mpmath.mpf(mean) - 1) < 1e-12


def test_one_failing_quantity_leaves_the_others(monkeypatch):
    def infinite(_):
        raise UnstableModelError("It is infinite.")

    monkeypatch.setattr(Average, "second_order", property(infinite))
    found = answer("analyze mm1 arrival=0.5")
    assert (found["bias"], found["second_order"]) == (pytest.approx(-4), None)
    assert found["unavailable"] == {"second_order": "It is infinite."}
    assert "Second-order term: It is infinite." in output("analyze mm1 arrival=0.5")


def test_a_new_model_appears_by_itself(monkeypatch):
    def batch_rates(rates, *, digits=None):
        """A queue made from a list."""
        return models.mm1(*rates, digits=digits)

    monkeypatch.setattr(models, "batch_rates", batch_rates, raising=False)
    monkeypatch.setattr(models, "__all__", [*models.__all__, "batch_rates"])
    assert re.search(r"batch-rates rates=\.\.\.\s+A queue made from a list", output("--help"))
    assert answer("analyze batch-rates rates=[1,3]")["mean"] == pytest.approx(0.5)


@pytest.mark.parametrize("command", ["", *main.commands])
def test_help_lists_the_models_and_its_examples_run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DOCS / "examples", tmp_path / "examples"))
    text = output(f"{command} --help")
    assert ("erlang-loss arrival=... servers=... [service=1]" in text) == (command != "estimate")
    examples = re.findall(r"^  markov-asymptotics (.*)", text, re.MULTILINE)
    assert examples
    for example in examples:
        result = run(example)
        assert result.exit_code == 0 and result.stdout
        if "--plot" in example:
            assert Path(example.split()[-1]).stat().st_size > 1000


def test_every_option_is_documented():
    page = (DOCS / "command-line.md").read_text(encoding="utf-8")
    options = {name for command in main.commands.values() for p in command.params for name in p.opts}
    assert [name for name in options if name.startswith("--") and f"`{name}" not in page] == []


def test_the_documented_reports_are_current(monkeypatch):
    monkeypatch.chdir(DOCS / "examples")
    page = (DOCS / "command-line.md").read_text(encoding="utf-8")
    sessions = re.findall(
        r"^\$ markov-asymptotics (.*?)\n(.*?)^(?:(?:% )?Method|```)", page, re.MULTILINE | re.DOTALL
    )
    assert sessions
    for line, shown in sessions:
        if line.startswith("check"):  # The simulated figures may change with NumPy's random streams.
            assert re.findall("[A-Za-z]+", run(line).output) == re.findall("[A-Za-z]+", shown)
        else:
            assert run(line).output.startswith(shown)


def test_the_commands_in_the_other_pages_run(monkeypatch):
    monkeypatch.chdir(DOCS.parent)
    pages = "\n".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    lines = re.findall(r"^markov-asymptotics ((?:analyze|plan|estimate) [a-z].*)", pages, re.MULTILINE)
    if find_spec("stormpy") is None:
        lines = [line for line in lines if ".prism" not in line]
    assert lines
    assert [line for line in lines if run(line).exit_code] == []


def test_version():
    assert output("--version") == f"markov-asymptotics {__version__}\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyse mm1", "No such command"),
        ("analyze", "MODEL"),
        ("analyze erlang-los arrival=1", "Did you mean 'erlang-loss'?"),
        ("analyze arrival=1", "Name a model"),
        ("analyze mm1 arival=1", "Did you mean 'arrival'?"),
        ("analyze mmc", "arrival and servers"),
        ("analyze mm1 arrival=0.1 arrival=0.2", "twice"),
        ("analyze mm1 arrival = 0.1", "name=value"),
        ("analyze mm1 --arrival 0.1", "write arrival=VALUE"),
        ("plan mm1 arrival=0.5 relative_error=5%", "write --relative-error VALUE"),
        ("analyze mm1 arrival=", "empty"),
        ("analyze mm1 arrival=__import__('os').getcwd()", "not a function"),
        ("analyze mm1 arrival=9^9^9^9", "too large"),
        ("analyze mm1 arrival=[1,2]", "[1, 2]"),
        ("analyze mm1 arrival=-1", "arrival"),
        ("analyze mm1 arrival=2", "unstable"),
        ("analyze mm1 arrival=0.5 capacity=2.5", "capacity"),
        ("analyze mm1 arrival=0.5 capacity=K/2", "capacity"),
        ("analyze mm1 arrival=0.5 --reward custmers", "Did you mean 'customers'?"),
        ("analyze mm1 arrival=0.5 capacity=3 --start 9", "9"),
        ("analyze mm1 arrival=0.5 --start [1]", "not a list"),
        ("analyze mm1 arrival=0.5 --digits 0", "--digits"),
        ("analyze mm1 arrival=rho capacity=2 --digits 20", "--digits"),
        ("plan mm1 arrival=0.5", "exactly one"),
        ("plan mm1 arrival=0.5 --relative-error 5% --run-length 9", "exactly one"),
        ("plan mm1 arrival=0.5 --relative-error 5", "Write 5% or 0.05"),
        ("plan mm1 arrival=0.5 --relative-error 0%", "above 0"),
        ("plan mm1 arrival=0.5 --absolute-error -1", "--absolute-error"),
        ("plan mm1 arrival=0.5 --run-length 9 --confidence 100%", "below 100%"),
        ("analyze '\x1b[2Jmm'", r"\x1b"),
        ("analyze mm1 '--\x1b[2J'", r"\x1b"),
        ("analyze mm1 arrival=0.5 --reward 'a\nb\x07'", r"\nb\x07"),
    ],
)
def test_a_mistake_gives_one_line_on_standard_error(line, message):
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert result.stderr.removesuffix("\n").isprintable()


def test_events_are_counted_or_observed():
    departures = json.loads(output("analyze mm1 arrival=1 capacity=2 --events departure --json"))
    assert (departures["event_names"], departures["asymptotic_variance"]) == (
        ["departure"],
        pytest.approx(10 / 27),
    )
    seen = json.loads(
        output("analyze mm1 arrival=1/2 capacity=3 --reward customers --events admission --json")
    )
    assert (seen["mean"], seen["covariance"], seen["asta"]) == ("4/7", "1628/735", False)
    assert "no events" in run("analyze rbm drift=-1 variance=1 --events arrival").output


def test_replications_share_the_run():
    plan = json.loads(output("plan mm1 arrival=0.9 --relative-error 5% --replications 10 --start 0 --json"))
    assert (round(plan["run_length"]), round(plan["total_length"])) == (64_878, 648_780)
    assert plan["warmup"] > 0 and "One long run" in plan["notes"][0]


def test_check_prints_a_seed_that_repeats_it():
    line = "check erlang-loss arrival=2 servers=2 --events blocked --budget 1e5"
    first = run(line).stdout
    seed = re.search(r"Seed (\d+)", first)[1]
    assert run(f"{line} --seed {seed}").stdout == first != run(line).stdout


def test_check_as_json():
    found = answer("check mm1 arrival=1/2 capacity=3 --reward customers --start 3 --seed 1 --budget 1e6")
    assert (found["passed"], found["seed"], found["start"]) == (True, 1, 3)
    variance = found["asymptotic_variance"]
    assert (variance["exact"], variance["status"], variance["reason"]) == ("11368/3375", "agrees", None)
    assert abs(variance["simulated"] - 11368 / 3375) < 4 * variance["standard_error"] < variance["tolerance"]


def test_a_check_that_does_not_pass_exits_with_1(monkeypatch):
    rare = run("check erlang-loss arrival=1 servers=30 --reward full --seed 1 --budget 1e5")
    assert rare.exit_code == 1
    assert "nothing was resolved" in rare.stdout
    assert "--budget" in rare.stdout
    monkeypatch.setattr(Average, "asymptotic_variance", property(lambda _: 1.2 * 11368 / 3375))
    wrong = run("check mm1 arrival=0.5 capacity=3 --seed 1 --budget 1e6")
    assert wrong.exit_code == 1
    assert re.search(r"asymptotic variance .* differs", wrong.stdout)


@pytest.mark.parametrize(
    "words",
    [
        "arrival=rho",
        "arrival=2",
        "arrival=0.5 --seed -1",
        "arrival=0.5 --budget 5",
        "arrival=0.5 --start 0.5",
    ],
)
def test_mistakes_in_a_check(words):
    result = run(f"check mm1 {words}")
    assert (result.exit_code, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
