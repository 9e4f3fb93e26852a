"""The commands on a table of moves."""

from pathlib import Path

import pytest
from support.commands import Z_95, answer, output, run


@pytest.fixture(autouse=True)
def among_the_examples(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2] / "docs/examples")


@pytest.fixture
def queue(tmp_path):
    (tmp_path / "queue.csv").write_text("move,rate,event\n-> n,0.5,arrival\nn ->,1\n")
    return tmp_path / "queue.csv"


@pytest.mark.parametrize("start", ["3", "n=3", "'(3,)'"])
def test_one_variable_is_the_default_reward(queue, start):
    found = answer(f"analyze {queue} --start {start}")
    assert [found["mean"], found["asymptotic_variance"], found["bias"]] == pytest.approx([1, 24, 8])
    assert found["start"] == [3] and found["file"]["states"] is None


def test_a_plan_for_events(queue):
    found = answer(f"plan {queue} --events arrival --relative-error 1%")
    assert found["run_length"] == pytest.approx((Z_95 / 0.01) ** 2 / 0.5)


def test_a_formula_in_the_variables():
    found = answer("plan line.csv lambda=0.1 --reward '2*first + 1' --start second=1,first=0 --run-length 9")
    assert found["mean"] == pytest.approx(11 / 9) and found["start"] == [0, 1]


def test_a_check_against_simulation(queue):
    found = answer(f"check {queue} --start 2 --seed 1 --budget 3e5")
    assert found["passed"] and found["mean"]["simulated"] == pytest.approx(1, rel=0.05)


def test_a_picture(queue, tmp_path):
    assert run(f"analyze {queue} --plot {tmp_path / 'queue.svg'}").exit_code == 0
    assert "Stationary law" in (tmp_path / "queue.svg").read_text()
    assert r"\text{Bias from state (0)} &= -4" in output(f"analyze {queue} --latex")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "with --reward: a formula in the variables 'first', 'second'"),
        ("--reward frist", "Did you mean 'first'"),
        ("--reward first --start 1", "as in --start 0,0"),
        ("--reward first --kind counts", "Leave out --kind"),
        ("--reward first --method iterative", "--method has no meaning"),
    ],
)
def test_errors_name_flags(options, words):
    result = run(f"analyze line.csv lambda=0.5 {options}")
    assert result.exit_code == 2 and words in result.stderr
