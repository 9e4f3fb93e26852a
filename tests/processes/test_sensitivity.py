"""Derivatives, against exact rationals and closed forms."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.stats
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support.hard_chains import hard_chain, nearly_decomposable, rare_failure, with_transient_states
from support.oracle import Oracle, assert_close, generator, relative_error

import markov_asymptotics as ma
from markov_asymptotics import models
from markov_asymptotics.solvers.elimination.gth import Elimination

TINY = Fraction(1, 10**40)


def machine(failure, repair=3, reward=(0, 1), **options):
    return ma.CTMC([[-failure, failure], [repair, -repair]], **options).time_average(list(reward))


def quantities(result, start=0):
    return result.mean, result.asymptotic_variance, result.bias(start)


def check(build, x, exact, start=0):
    """`exact` gives the three quantities at a fraction."""
    found = ma.sensitivity(lambda x: build(x), x=x)
    pairs = zip(exact(Fraction(x) + TINY), exact(Fraction(x) + 2 * TINY), strict=True)
    slopes = quantities(found, start)
    for slope, estimate, (low, high) in zip(slopes, found.error_estimates.values(), pairs, strict=True):
        assert (
            relative_error(slope["x"], (high - low) / TINY) <= estimate["x"] <= found.error_estimate <= 1e-8
        )


@settings(max_examples=6)
@given(st.sampled_from([nearly_decomposable, rare_failure, with_transient_states]), st.integers(0, 999))
def test_hard_chains_with_nonlinear_rates(kind, seed):
    rates, reward = hard_chain(kind, seed, 5)
    powers = np.random.default_rng(seed).integers(-1, 3, rates.shape).astype(object)

    def exact(x):
        found = Oracle(np.frompyfunc(Fraction, 1, 1)(rates) * np.power(x, powers)).average(
            [x**3 * Fraction(f) for f in reward]
        )
        return found["mean"], found["asymptotic_variance"], found["potential"][0]

    check(
        lambda x: ma.CTMC(generator((rates * x**powers).astype(float))).time_average(x**3 * reward),
        1.25,
        exact,
    )


@pytest.mark.parametrize("kind", [ma.CTMC, ma.DTMC])
@pytest.mark.parametrize(
    "average",
    [
        lambda chain, x: chain.time_average(lambda s: s * x * x),
        lambda chain, x: chain.event_rate("up", reward=x) + 2 * chain.time_average(),
        lambda chain, x: chain.event_rate("up") / chain.time_average() * x,
        lambda chain, x: chain.customer_average(lambda s: s + x, ["up", "down"]),
    ],
)
def test_each_kind_of_average(kind, average):
    def build(x):
        moves = [(0, 1, x, "up"), (0, 0, 1 - x), (1, 2, x * x), (1, 0, 1 - x * x), (2, 0, 1, "down")]
        return average(kind.from_transitions(moves), x)

    check(build, 0.375, lambda x: quantities(build(x)))


@pytest.mark.parametrize(
    ("build", "x"),
    [
        (machine, 1e-9),
        (machine, 0),
        (lambda x: machine(1 / x, reward=(1, 0)), 1e9),
        (lambda x: machine(x * x / (1 + x * 10**9) / 10**12, reward=(1, 0)), 1e-9),
        (lambda x: machine(10**9 + x, 2 * 10**9), 1),
        (lambda x: machine(1 + x, reward=(x, 1)), 1e-20),
        (lambda x: machine(min(x, 1)), 0.99999),
        (lambda x: models.mm1(x).time_average(), 0),
        (lambda x: models.mm1(x, capacity=60).time_average({60}), 0.25),
        (lambda x: models.erlang_loss(x, 3).event_rate("blocked"), 2),
    ],
)
def test_awkward_values(build, x):
    check(build, x, lambda x: quantities(build(x)))


def test_a_step_that_would_be_unstable():
    found = ma.sensitivity(lambda x: models.mg1_workload(x, scipy.stats.expon()).time_average(), x=0.9999)
    assert_close(found.mean["x"], 10**8, 1e-8)


def test_the_upper_edge_of_a_periodic_chain():
    found = ma.sensitivity(lambda p: ma.DTMC([[1 - p, p], [1, 0]]).time_average(), p=1)
    assert [x["p"] for x in quantities(found)] == pytest.approx([1 / 4, -1 / 8, 0], rel=1e-9, abs=0)


def test_derivatives_that_are_zero():
    found = ma.sensitivity(lambda x, y, z: machine(x * (1 + (y - 1) ** 2), 3 * x), x=0.7, y=1, z=5)
    assert found.mean == {"x": 0, "y": 0, "z": 0}
    assert ma.sensitivity(lambda x: models.mm1(0.25, x).event_rate("departure"), x=1).mean == {"x": 0}
    assert ma.sensitivity(lambda x: machine(max(x, 3)), x=2).mean == {"x": 0}


@pytest.mark.parametrize("average", [lambda c: c.time_average({"a"}), lambda c: c.event_rate([("a", "b")])])
def test_states_in_another_order(average):
    def build(x):
        moves = sorted([("a", "b", x), ("b", "c", 1), ("c", "a", 3)], key=lambda move: move[2])
        return average(ma.CTMC.from_transitions(moves))

    check(build, 1, lambda x: quantities(build(x), "b"), "b")


def test_a_dense_chain_is_factored_once_and_built_twice_for_each_parameter(monkeypatch):
    rng, calls, factor = np.random.default_rng(1), [], Elimination.factor
    parts, reward = rng.random((3, 30, 30)), rng.random(30)

    def build(a, b):
        calls.append("build")
        return ma.CTMC(generator(parts[0] + a * parts[1] + b * parts[2])).time_average(reward)

    expected = (np.array(quantities(build(2 + 1e-5, 1))) - quantities(build(2 - 1e-5, 1))) / 2e-5
    calls.clear()
    monkeypatch.setattr(Elimination, "factor", lambda *x: calls.append("factor") or factor(*x))
    assert [x["a"] for x in quantities(ma.sensitivity(build, a=2, b=1))] == pytest.approx(expected, rel=1e-6)
    assert (calls.count("build"), calls.count("factor")) == (5, 1)


def test_queues_in_series():
    def build(a, s):
        moves = [({"x": 1}, a), ({"x": -1, "y": 1}, s), ({"y": -1}, 1)]
        return ma.LatticeChain({"x": None, "y": None}, moves).time_average(sum)

    assert ma.sensitivity(build, a=0.1, s=0.5).mean == pytest.approx(
        {"a": 0.5 / 0.16 + 1 / 0.81, "s": -0.625}, 1e-8
    )


def test_a_rate_that_opens_new_states_of_a_lattice():
    def build(x):
        moves = [({"n": 1}, 0.1), ({"n": -1}, 1), ({"down": 1}, x), ({"down": -1}, 2)]
        return ma.LatticeChain({"n": None, "down": 1}, moves, tolerance=1e-13).time_average("down")

    assert_close(ma.sensitivity(build, x=0).mean["x"], 0.5, 1e-8)


def test_the_end_of_a_diffusion():
    found = ma.sensitivity(lambda top: ma.Diffusion(0, 1, domain=(0, top)).time_average(), top=2)
    assert [x["top"] for x in quantities(found)] == pytest.approx([1 / 2, 16 / 15, -1], 1e-8)


def test_exact_and_precise_derivatives():
    rho = sp.Symbol("rho", positive=True)
    assert (
        sp.cancel(ma.sensitivity(lambda x: models.mm1(x).time_average(), x=rho).mean["x"] * (1 - rho) ** 2)
        == 1
    )
    assert ma.sensitivity(machine, failure=Fraction(1, 2)).mean["failure"] == sp.Rational(12, 49)
    assert_close(ma.sensitivity(lambda x: machine(min(x, 2)), x=Fraction(1, 2)).mean["x"], 12 / 49, 1e-8)
    found = ma.sensitivity(lambda x: machine(mpmath.sqrt(x), digits=40), x=4)
    assert_close(found.mean["x"], Fraction(3, 100), 1e-27)


@pytest.mark.parametrize(
    ("rate", "x"),
    [
        (lambda x: min(x, 1), 1),
        (lambda x: max(x, 1e-15), 1e-15),
        (lambda x: sp.Max(x, 1), Fraction(1)),
        (lambda x: 1 + abs(x), 0),
        (lambda x: 1 + math.sqrt(x), 0),
        (math.floor, 2),
        (lambda x: 1e12 + math.sqrt(x), 1),
    ],
)
def test_kinks_jumps_and_lost_changes_are_refused(rate, x):
    found = ma.sensitivity(lambda x: machine(rate(x), 3 * rate(2)), x=x)
    with pytest.raises(ma.AccuracyError, match="mean by 'x'"):
        _ = found.mean
    assert "(AccuracyError)" in repr(found)


@pytest.mark.parametrize(
    "process",
    [
        lambda size: models.mm1(0.5, capacity=size),
        lambda size: models.mm1(Fraction(1, 2), capacity=size),
        lambda size: models.mm1(0.5, capacity=round(size)),
        lambda size: models.mmc(0.5, size),
    ],
)
def test_a_parameter_of_the_state_space_is_refused_by_name(process):
    with pytest.raises(ma.InvalidModelError, match=r"'size'.* state space"):
        ma.sensitivity(lambda size: process(size).time_average(), size=3)


@pytest.mark.parametrize(
    ("build", "parameters", "message"),
    [
        (machine, {}, "parameters by name"),
        (machine(1), {"failure": 1}, "a function that builds"),
        (machine, {"failure": "1"}, "'failure' is '1'"),
        (machine, {"failure": True}, "'failure' is True or False"),
        (models.mm1, {"arrival": 0.5}, "must return an average"),
    ],
)
def test_bad_input(build, parameters, message):
    with pytest.raises(ma.InvalidModelError, match=message):
        ma.sensitivity(build, **parameters)
