"""The generator applied to a function, on every kind of process."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats
from support.oracle import assert_close, entries

import markov_asymptotics as ma

a, b = sp.symbols("a b", positive=True)
x, y = sp.symbols("x y")
OU = ma.Diffusion(lambda x: -x, 2)


@pytest.mark.parametrize("arithmetic", ["float", "mp", "exact"])
def test_a_finite_chain_with_several_classes(arithmetic):
    chain = ma.DTMC([[1, 0, 0], [0.25, 0.25, 0.5], [0, 0, 1]], reducible=True, arithmetic=arithmetic)
    assert list(map(float, entries(chain.apply_generator(lambda n: 10**30 + n**2)))) == [0, 1.25, 0]


def test_symbols_in_the_function_of_a_float_chain():
    assert list(ma.BirthDeath(0.5, 2, 1).apply_generator([0, a])) == [a / 2, -2 * a]


@pytest.mark.parametrize("f", [lambda n: min(n, 3) ** 2, {1}, lambda n: 1 / (n + 1)])
def test_a_formula_holds_in_every_state(f):
    drift = ma.models.mmc(a, 2, b).apply_generator(f)
    expected = ma.models.mmc(a, 2, b, capacity=5).apply_generator(f)
    for n in range(5):
        assert sp.expand(drift(x).subs(x, n) - expected[n]) == sp.expand(drift(n) - expected[n]) == 0


def test_a_symbolic_capacity_may_be_the_state():
    size = sp.Symbol("K", integer=True, positive=True)
    drift = ma.models.mm1(a, b, capacity=size).apply_generator()
    assert [drift(size), drift(2).subs(size, 2), drift(2).subs(size, 3)] == [-b, -b, a - b]


def test_an_unstable_lattice():
    moves = [
        ({"u": 1}, 3),
        ({"u": -1, "v": 1}, 1),
        ({"v": -1}, lambda s: min(s.v, 2)),
        (lambda s: (0, s.v), 0.5),
    ]
    drift = ma.LatticeChain({"u": None, "v": None}, moves).apply_generator(lambda s: s.u * s.v)
    bounded = ma.LatticeChain({"u": 5, "v": 5}, moves)
    expected, formula = bounded.generator() @ [u * v for u, v in bounded.states], drift((x, y))
    for (u, v), value in zip(bounded.states, expected, strict=True):
        assert max(u, v) == 5 or drift((u, v)) == float(formula.subs({x: u, y: v})) == value


def test_derivatives_on_a_diffusion():
    drift = OU.apply_generator(math.sin)
    assert drift(x) == -x * sp.cos(x) - sp.sin(x)
    assert_close(drift(0.5), -0.5 * math.cos(0.5) - math.sin(0.5), 1e-15)
    assert_close(OU.time_average(drift).asymptotic_variance, 1 + math.exp(-2), 1e-9)  # 2 E cos².
    assert OU.apply_generator(lambda x: np.maximum(x, 0) ** 2)(-1) == 0


@pytest.mark.parametrize(
    "build",
    [
        lambda: ma.models.mm1(0.5),
        lambda: ma.models.mm1(a, b),
        lambda: ma.Diffusion(lambda x: a * (b - x), lambda x: x, (0, None)),
        lambda: ma.models.mg1_workload(0.25, stats.gamma(2)),
    ],
)
def test_the_mean_is_zero(build):
    process = build()
    drift = process.apply_generator(lambda n: n**2 + n)
    assert drift(0) != 0
    assert process.time_average(drift).mean == 0


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: OU.apply_generator(abs), "slope of f jumps at 0"),
        (lambda: OU.apply_generator(lambda x: x * x / 2 if x < 0.1 else 0.1 * x - 0.00500001), "f jumps"),
        (lambda: ma.models.mm1(0.5).apply_generator(x**2), "sympy.Lambda"),
        (lambda: ma.models.mm1(0.5).apply_generator(lambda n: 1 / (n - 7777))(7777), "A rate or f fails"),
        (lambda: OU.apply_generator(special.j0), "derivatives of f"),
        (lambda: ma.models.mg1_workload(0.5, [1, 2]).apply_generator("empty"), "one polynomial"),
        (lambda: ma.models.mg1_workload(0.1, stats.pareto(2.5)).apply_generator(lambda x: x**3), "infinite"),
        (lambda: ma.models.mm1(0.5).apply_generator()(-1), "no state -1"),
        (lambda: ma.models.mm1(0.5).apply_generator(lambda n: n % 2)(x), "no formula"),
    ],
)
def test_refusals(ask, words):
    with pytest.raises(ma.MarkovError, match=words):
        ask()


@pytest.mark.parametrize("d", [0.1, 1.345])
def test_the_rounding_of_a_constant_is_no_jump(d):
    assert_close(
        OU.apply_generator(lambda x: x * x / 2 if abs(x) < d else d * abs(x) - d**2 / 2)(2.0), -2 * d
    )
