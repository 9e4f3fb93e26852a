"""Laws written as text, networks, and the mean wait on the command line."""

from fractions import Fraction

import numpy as np
import pytest
from support.commands import Z_95, answer, output, run

from markov_asymptotics import MAP, models


@pytest.mark.parametrize(
    ("law", "second"),
    [
        ("lognormal(mean=1,scv=2)", 3),
        ("gamma(scv=0.4, mean=1)", 1.4),
        ("weibull(mean=1,scv=3/2)", 2.5),
        ("erlang(3,1)", 4 / 3),
        ("moments(1,3,15)", 3),
        ("[1,3,15]", 3),
        ("hyperexponential([0.8,0.2],[0.5,3])", 4),
        ("phase_type([1,0],[[-2,2],[0,-2]])", 1.5),
    ],
)
def test_a_law_means_the_same_to_both_queues(law, second):
    for model in ("ggc", "mg1-workload"):
        report = answer(f"plan {model} arrival=0.05 service='{law}' --reward busy --run-length 1e6")
        assert report["mean"] == pytest.approx(0.05)
        assert report["asymptotic_variance"] == pytest.approx(0.05 * second)


def test_a_file_holds_a_sample(tmp_path):
    times = np.random.default_rng(1).gamma(1.5, size=200)
    np.savetxt(path := tmp_path / "times.csv", times, header="service", comments="")
    for model in ("ggc", "mg1-workload"):
        report = answer(f"plan {model} arrival=0.2 service={path} --wait --relative-error 5%")
        assert report["mean"] == pytest.approx(0.1 * np.mean(times**2) / (1 - 0.2 * times.mean()))
    path.write_text("id,service\n1,0.5\n2,0.7\n")
    assert "it has 2 columns" in run(f"analyze ggc arrival=0.2 service={path}").stderr


def test_every_report_says_which_moments_were_matched():
    model = "ggc arrival=0.5 service=moments(1,3,15) capacity=3"
    for command in (
        f"analyze {model}",
        f"plan {model} --run-length 1e6",
        f"check {model} --budget 1e4 --seed 1",
    ):
        assert " ".join(run(command).stdout.split()).count("It matches moments 1 to 3") == 1
        assert run(command + " --json").stdout.count("It matches moments 1 to 3") == 1


def test_the_plan_for_the_wait_counts_customers():
    # Daley's asymptotic variance of the waits of M/M/1, per customer, at load 1/2.
    variance = 0.5 * (2 + 5 * 0.5 - 4 * 0.5**2 + 0.5**3) / 0.5**4
    report = answer("plan mm1 arrival=0.5 --wait --absolute-error 0.1")
    assert report["customers"] == pytest.approx(Z_95**2 * variance / 0.01)
    assert report["run_length"] == pytest.approx(2 * report["customers"])
    assert answer("analyze mm1 arrival=1/2 --wait --reward customers")["mean"] == "2"
    assert "Mean wait per admission in mm1" in output("analyze mm1 arrival=0.5 --wait")


def test_the_wait_of_other_models():
    workload = "mg1-workload arrival=1/2 service=erlang(2,1) --wait --reward customers"
    assert answer(f"analyze {workload}")["mean"] == "7/4"
    assert "--reward customers" in run("analyze jackson arrival=[0.5] service=1 routing=[[0]] --wait").stderr


def test_a_map_and_a_start_in_several_variables():
    report = answer(
        "analyze ggc arrival=map([[-3,1],[1,-1]],[[2,0],[0,0]]) service=3/2 capacity=2 --start 2,1"
    )
    arrivals = models.ggc(MAP([[-3, 1], [1, -1]], [[2, 0], [0, 0]]), Fraction(3, 2), capacity=2)
    assert report["bias"] == str(arrivals.time_average().bias((2, 1)))


def test_a_network_takes_lists_and_a_matrix():
    report = answer("analyze jackson arrival=[0.25,0] service=1 routing=[[0,1],[0,0]] servers=[1,inf]")
    assert (report["reward"], report["mean"]) == ("customers", pytest.approx(1 / 3 + 1 / 4))


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ("gamma(2,3)", "Write gamma(mean=...,scv=...)"),
        ("gamma(mean=1,mean=2,scv=1)", "Write gamma(mean=...,scv=...)"),
        ("exp(1)", "There is no law 'exp'"),
        ("lognormal(mean=1,scv=-1)", "scv must be a positive number"),
        ("moments(1,0.5)", "No time has these moments"),
        ("missing.csv", "no such file"),
    ],
)
def test_a_bad_law_is_named(law, words):
    result = run(f"analyze ggc arrival=0.5 service='{law}'")
    assert result.exit_code == 2 and result.stderr.startswith("Error: service: ") and words in result.stderr
