"""Right values pass a cross-check, wrong ones fail it, and what a run cannot settle is said to be open."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

from markov_asymptotics import CTMC, DTMC, Diffusion, InvalidModelError, control_variates, cross_check, models
from markov_asymptotics.averages.analysis import analysis_of
from markov_asymptotics.errors import Option
from markov_asymptotics.experiments.readings import LongRunReadings, from_samples

QUANTITIES = ("mean", "asymptotic_variance", "bias", "second_order")
QUEUE, LOSS = models.mm1(0.3), models.erlang_loss(2, 2)
CYCLE = CTMC([[-1, 1, 0], [0, -2, 2], [3, 0, -3]], states=["a", "b", "c"])
OZ = DTMC(np.array([[2, 1, 1], [2, 0, 2], [1, 1, 2]]) / 4)
PERIODIC = DTMC([[0, 0, 0.3, 0.7], [0, 0, 0.6, 0.4], [0.5, 0.5, 0, 0], [0.1, 0.9, 0, 0]])


def ring(size):
    return DTMC(np.roll(np.eye(size), 1, axis=1))


def statuses(check):
    return {name: getattr(check, name).status for name in QUANTITIES}


def spoil(average, name, factor):
    if name == "bias":
        right = average.bias
        average.__dict__["bias"] = lambda start: factor * right(start)
    else:
        analysis_of(average).__dict__[name] = factor * getattr(average, name)
    return average


AVERAGES = {
    "birth-death": lambda: QUEUE.time_average(),
    "named states": lambda: CYCLE.time_average({"b"}),
    "discrete": lambda: OZ.time_average({0}),
    "periodic": lambda: PERIODIC.time_average(),
    "periodic ratio": lambda: PERIODIC.time_average() / PERIODIC.time_average([1, 2, 3, 5]),
    "no variance": lambda: ring(7).time_average(),
    "constant": lambda: QUEUE.time_average(3),
    "poisson": lambda: QUEUE.event_rate("arrival"),
    "balanced flows": lambda: LOSS.event_rate("admission") - LOSS.event_rate("departure"),
    "lump sums": lambda: OZ.event_rate([(0, 1), (2, 2)], reward=lambda source, target: source + target),
    "combination": lambda: 2 * LOSS.time_average() - LOSS.event_rate("blocked") + 3,
    "ratio": lambda: LOSS.event_rate("blocked") / LOSS.event_rate("arrival"),
    "customers": lambda: models.mm1(0.5, capacity=3, arithmetic="exact").customer_average(None, "admission"),
    "controlled": lambda: control_variates(QUEUE.time_average(), QUEUE.event_rate("arrival")),
    "workload": lambda: models.mg1_workload(0.3, stats.uniform(0, 2)).time_average(),
    "exact steps": lambda: models.ornstein_uhlenbeck(1, 2).time_average(lambda x: x > 0),
    "reflecting": lambda: Diffusion(lambda x: -x, lambda x: 1 + x, (0, 1)).time_average(),
}


@pytest.mark.parametrize("kind", AVERAGES)
def test_right_values_pass(kind):
    check = cross_check(AVERAGES[kind](), rng=1, budget=8e6 if kind == "reflecting" else 2e6)
    assert check.passed, check
    assert [statuses(check)[name] for name in QUANTITIES[:3]] == ["agrees"] * 3, check


@pytest.mark.parametrize("factor", [0.8, 1.2])
@pytest.mark.parametrize("name", QUANTITIES)
def test_a_value_that_is_20_percent_wrong_fails_alone(name, factor):
    check = cross_check(spoil(LOSS.time_average(), name, factor), rng=2, budget=3e6)
    assert not check.passed
    assert not check
    assert statuses(check) == dict.fromkeys(QUANTITIES, "agrees") | {name: "differs"}


@pytest.mark.parametrize("kind", ["birth-death", "periodic", "customers", "workload", "exact steps"])
def test_a_wrong_variance_fails_everywhere(kind):
    check = cross_check(spoil(AVERAGES[kind](), "asymptotic_variance", 1.2), rng=3, budget=3e6)
    assert (check.passed, check.asymptotic_variance.status) == (False, "differs")


def test_what_dividing_adds_is_measured():
    ratio = AVERAGES["periodic ratio"]()
    assert cross_check(ratio, rng=4, budget=3e6).second_order.status == "agrees"
    seen = QUEUE.customer_average("customers", "arrival")
    law = {n: 0.7 * 0.3**n for n in range(30)}  # Stationary, so that only dividing leaves a bias.
    bias = cross_check(seen, rng=4, start=law, budget=1e7).bias
    assert bias.status == "agrees"
    assert bias.simulated < -bias.tolerance


def test_a_variance_cannot_hide_on_a_chain_that_has_none():
    average = ring(3).time_average()
    analysis_of(average).__dict__["asymptotic_variance"] = 0.01
    assert cross_check(average, rng=1, budget=1e5).asymptotic_variance.status == "differs"


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: models.erlang_loss(5, 40).time_average("full"), "too rare"),
        (lambda: models.erlang_loss(1, 200).time_average("full"), "too rare"),
        (lambda: QUEUE.time_average(lambda n: n + 1e13 * (n > 24)), "too rare"),
        (
            lambda: CTMC([[-1, 1, 0], [1, -1 - 1e-9, 1e-9], [0, 1e-9, -1e-9]]).time_average(),
            "forget its past",
        ),
        (lambda: models.mg1_workload(0.3, stats.pareto(3.5)).time_average(), "infinite"),
    ],
)
def test_what_cannot_be_resolved_does_not_pass(build, reason):
    check = cross_check(build(), rng=1, budget=2e5)
    assert check.passed is False
    assert set(statuses(check).values()) == {"not resolved"}
    assert reason in check.asymptotic_variance.reason
    assert reason in repr(check)


def test_the_budget_is_named_as_an_option():
    reason = cross_check(models.erlang_loss(5, 40).time_average("full"), rng=1, budget=1e4).bias.reason
    assert reason.endswith("; raise the budget.")
    with pytest.raises(InvalidModelError, match="budget= counts") as caught:
        cross_check(QUEUE.time_average(), budget=3)
    for message in (reason, caught.value.args[0]):
        assert [part.name for part in message.parts if isinstance(part, Option)] == ["budget"]


def test_a_denominator_that_stays_at_zero_is_not_resolved():
    check = cross_check(models.erlang_loss(1, 30).customer_average(None, "blocked"), rng=1, budget=1e5)
    assert not check.passed
    assert "denominator" in check.mean.reason


def test_the_result_is_fixed_by_its_seed_and_cannot_change():
    first, again, other = (cross_check(CYCLE.time_average({"b"}), seed, budget=1e5) for seed in (5, 5, 6))
    assert repr(first) == repr(again) == repr(pickle.loads(pickle.dumps(first))) != repr(other)
    assert f"bias from state {first.start}" in repr(first)
    assert first.bias.exact == CYCLE.time_average({"b"}).bias(first.start)
    assert first.events <= 1.2e5
    assert r"\text{asymptotic variance}" in first._repr_latex_()
    for result, name in ((first, "passed"), (first.mean, "status")):
        with pytest.raises(AttributeError):
            setattr(result, name, True)


def test_a_distant_start():
    bias = cross_check(models.mm1(0.5).time_average(), rng=1, start=100, budget=5e6).bias
    assert (bias.status, bias.simulated) == ("agrees", pytest.approx(100 * 101 - 4, rel=0.1))


@pytest.mark.parametrize(
    ("average", "options", "message"),
    [
        (QUEUE, {}, "Give an average"),
        (models.mm1(sp.Symbol("rho", positive=True)).time_average(), {}, "numbers"),
        (QUEUE.time_average(), {"start": -1}, "state"),
        (QUEUE.time_average(), {"budget": 3}, "budget"),
        (QUEUE.time_average(), {"budget": math.inf}, "budget"),
        (QUEUE.time_average(), {"rng": "one"}, "rng"),
    ],
)
def test_bad_input(average, options, message):
    with pytest.raises(InvalidModelError, match=message):
        cross_check(average, **options)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-0.9, 0.4))
def test_readings_of_an_autoregression(a):
    series = signal.lfilter([1], [1, -a], np.random.default_rng(1).normal(size=50_000))
    mean = series.mean()
    run = LongRunReadings(np.c_[np.ones_like(series), series], mean, np.array([-mean, 1]))
    for reading, exact in (
        (run.mean, 0),
        (run.asymptotic_variance, 1 / (1 - a) ** 2),
        (run.second_order, 2 * a / ((1 - a) ** 2 * (1 - a * a))),
    ):
        assert abs(reading.value - exact) <= reading.tolerance < math.inf


def test_skewed_samples_rarely_raise_a_false_alarm():
    samples = np.random.default_rng(1).gamma(0.5, 2, size=(4000, 128))
    readings = [from_samples(row, 0) for row in samples]
    assert sum(abs(r.value - 1) > r.tolerance for r in readings) <= 1
    assert sum(abs(r.value - 2) > r.tolerance for r in readings) > 1500
