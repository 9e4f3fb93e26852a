"""Chains on a lattice that are simulated on their moves, against product forms and finite twins."""

import contextlib
import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_asymptotics as ma
from markov_asymptotics.estimation.paths.path import trace_of
from markov_asymptotics.functions.rows import named_state
from markov_asymptotics.processes.lattice.dynamics import LatticeDynamics
from markov_asymptotics.processes.process import dynamics_of
from markov_asymptotics.runtime import kernels
from markov_asymptotics.simulation import decision_trees
from markov_asymptotics.simulation.decision_trees import Forest, for_tracers
from markov_asymptotics.solvers.lattice.engine import LatticeEngine

EMPTY = (0,) * 20


def line(stations=20, load=0.5):
    names = [f"q{k}" for k in range(stations)]
    passing = [({a: -1, b: 1}, 1) for a, b in pairwise(names)]
    return ma.LatticeChain(names, [({"q0": 1}, load, "arrival"), *passing, ({names[-1]: -1}, 1, "departure")])


def priorities(capacity=None, discrete=False):
    """With a reset, routing by the state and a move that changes nothing."""
    moves = [
        ({"high": 1}, 0.1, "arrival"),
        (lambda s: s._replace(low=s.low + 1) if s.low < 3 else (s.high + 1, s.low), 0.15, "arrival"),
        ({"high": -1}, lambda s: 0.2 * min(s.high, 2), "departure"),
        ({"low": -1}, lambda s: 0.2 if s.high == 0 else 0, "departure"),
        (lambda s: (0, s.low // 2), lambda s: 0.05 * (1 - math.exp(-s.high)), "crash"),
        ({}, lambda s: 0.1 / (2 + s.low**1.5 % 0.7 + (s.high - 3) // 2 % 2), "look"),
    ]
    return ma.LatticeChain({"high": capacity, "low": 3}, moves, discrete=discrete)


def assert_covers(estimate, exact):
    assert abs(estimate.mean - exact) <= 4.5 * estimate.standard_error
    assert estimate.standard_error < 0.05 * abs(exact)


def asks_the_type(s):
    return s.a if isinstance(s.a, int) else 0


def catches(s):
    try:
        return 1 / (1 / (s.a - 2) ** 2)
    except ZeroDivisionError:
        return 7


def suppresses(s):
    with contextlib.suppress(TypeError):
        return Fraction(s.a, 3)
    return 0


def remembers(s, known={}):  # noqa: B006
    return known.setdefault(s.a, s.a / 2) + s.b


COMPILED = [
    lambda s: 0.3 * s.a,
    lambda s: 1.5 * min(s.a, 3) + 2 * (s.b > 0),
    lambda s: 0.1 * s.a * s[1] + sum(s),
    lambda s: 2 if s.a == 0 else 0,
    lambda s: s.a if s.a < 1000 else 1000 + (s.a - 1000) / 2,
    lambda s: s.a**2.5 / (1 + s.b**2),
    lambda s: s.a % 3 + (s.b - 4) // 2 + 2,
    lambda s: abs(s.a - s.b) * [1, 2, 5][min(s.b, 2)] * {0: 3}.get(s.a % 2, 1),
    lambda s: int(s.a > 2 and s.b <= 1000) + float(s.b),
    lambda s: np.dot([0.5, 2], s) + np.maximum(s.a, 3) * np.where(s.b > 1, 1, 2),
    lambda s: Fraction(1, 3) * s.a + sp.Rational(1, 7) * s.b,
]
TABULATED = [
    lambda s: math.exp(-s.a / 100) * s.b,
    lambda s: math.comb(s.a, 2) + round(s.b / 3) + (s.a & 1),
    lambda s: Fraction(1, 10) * s.a <= Fraction(3, 10),
    lambda s: (s.a * 3**40 + s.b) % 7,
    lambda s: (s.a * 2**60 + s.b) > s.a * 2**60,
    lambda s: np.greater(s.a, 0) + np.greater(s.b, 0),
    lambda s: s in {(1, 2), (1000, 0)},
    lambda s: len(str(s.a)) + (type(s.b) is int) * s.b,
    asks_the_type,
    catches,
    suppresses,
    remembers,
]
counts = st.integers(0, 5) | st.integers(998, 1002)


def learn_and_check(function, points):
    """Returns how often the function had to be called."""
    forest, twin, calls = Forest([2**62] * 2, 1), for_tracers(function), 0
    for point in points:
        forest.point[:], real = point, float(function(named_state(("a", "b"), point)))
        if math.isnan(value := forest.value(0)):
            value = forest.learn(0, twin and (lambda values: twin(named_state(("a", "b"), values))), real)
            calls += 1
        assert value == pytest.approx(real, rel=1e-14, abs=0)
    return calls


@settings(max_examples=10)
@given(st.lists(st.tuples(counts, counts), min_size=8, max_size=12))
def test_a_tree_gives_the_functions_value_or_none(points):
    for function in (*COMPILED, *TABULATED):
        learn_and_check(function, points)


@pytest.mark.parametrize("function", COMPILED)
def test_a_few_calls_serve_all_states(function):
    assert learn_and_check(function, [(a, b) for a in range(0, 3000, 111) for b in range(0, 20)]) <= 16


def test_a_rate_that_bends_far_out_is_followed():
    chain = ma.LatticeChain(["x"], [({"x": 1}, lambda s: 1 + s.x if s.x < 1000 else 0)])
    path = chain.simulate(100, start=0, rng=1)
    assert path.values[-1] == (1000,)
    assert len(path) == 1001


def test_the_path_does_not_depend_on_numba_or_on_what_the_trees_hold(monkeypatch):
    def run(chain):
        path = chain.simulate(1500, start=(0, 0), rng=5)
        return path.times.tolist(), path.values.tolist(), path.events.tolist()

    monkeypatch.setattr(kernels, "_STEPS_WORTH_COMPILING", math.inf)
    interpreted = run(chain := priorities())
    monkeypatch.setattr(kernels, "_STEPS_WORTH_COMPILING", 0)
    assert run(chain) == run(priorities()) == interpreted
    monkeypatch.setattr(decision_trees, "_NODES_IN_A_TREE", 0)
    assert run(priorities()) == interpreted


@pytest.mark.parametrize("discrete", [False, True])
def test_a_path_gives_the_answers_of_the_finite_twin(discrete):
    twin, path = priorities(25, discrete), priorities(None, discrete).simulate(250_000, start=(0, 0), rng=1)
    for f in (sum, "low", {(0, 0), (1, 3)}, {(2, 1): 3}, lambda s: math.sqrt(s.high)):
        assert_covers(path.time_average(f), twin.time_average(f).mean)
    for events in ("crash", ["look", "arrival"], [((0, 0), (1, 0))], lambda s, t: t.low < s.low):
        assert_covers(path.event_rate(events), twin.event_rate(events).mean)

    def lost(s, t):
        return sum(s) - sum(t)

    assert_covers(path.event_rate("crash", lost), twin.event_rate("crash", lost).mean)
    assert_covers(path.customer_average(sum, "departure"), twin.customer_average(sum, "departure").mean)
    assert_covers(path.time_average(sum, "regenerative"), twin.time_average(sum).mean)
    assert path.cycles((0, 0)).rate == pytest.approx(twin.cycles((0, 0), sum).rate, rel=0.05)
    assert path.little(sum, "arrival").mean_wait.mean == pytest.approx(
        twin.time_average(sum).mean / 0.25, rel=0.05
    )


@pytest.mark.parametrize("discrete", [False, True])
def test_runs_laid_end_to_end_keep_their_starts_and_their_last_steps(discrete):
    chain = ma.LatticeChain(["x", "y"], [({"x": 1}, 1, "up")], discrete=discrete)
    simulator, starts = dynamics_of(chain).simulator(), np.array([[0, 0], [500, 7], [40_000, 1]])
    path = simulator.run(4, starts, np.random.default_rng(1))
    firsts = np.searchsorted(path.times, [0, 4, 8])
    assert path.values[firsts].tolist() == [(0, 0), (500, 7), (40_000, 1)]
    ups = len(path) - (1 if discrete else 3)
    assert path.event_rate("up").mean == path.event_rate(None, lambda s, t: t.x - s.x).mean == ups / 12
    assert simulator.final_state(path).tolist() == [list(path.values[-1])]


def test_twenty_stations_have_the_product_form(monkeypatch):
    monkeypatch.setattr(LatticeEngine, "answer", None)
    monkeypatch.setattr(LatticeDynamics, "rough_law", None)
    network = line()
    path = network.simulate(30_000, start=EMPTY, rng=1)
    assert_covers(path.time_average(sum, warmup=500), 20)
    assert_covers(path.time_average(lambda s: s.q19 == 0, warmup=500), 0.5)
    assert_covers(path.event_rate("departure"), 0.5)
    assert_covers(ma.summarize(network.time_average("q7"), 60_000, start=EMPTY, rng=2), 1)
    trace = trace_of(path)
    points = trace.labels.points[trace.codes]
    assert points.dtype == np.int8
    assert (np.diff(points.sum(axis=1)) == 1).sum() == (path.events == "arrival").sum()


def test_cycles_start_in_the_state_entered_most_often_though_it_has_several_codes():
    path = line(9, 0.4).simulate(60_000, start=(0,) * 9, rng=1)
    points = trace_of(path).labels.points
    assert (~points.any(axis=1)).sum() > 1
    assert path.cycles().count >= path.cycles((0,) * 9).count > 100


def test_workers_give_the_same_customer_average_though_the_solver_gives_up(monkeypatch):
    def give_up(*_):
        raise ma.LimitError("Too many states.")

    monkeypatch.setattr(LatticeEngine, "answer", give_up)
    average = line().customer_average(sum, "arrival")
    monkeypatch.setattr(LatticeEngine, "answer", None)
    here = ma.replicate(average, 3000, 4, start=EMPTY, warmup=500, rng=1)
    with ThreadPoolExecutor(2) as pool:
        there = ma.replicate(average, 3000, 4, start=EMPTY, warmup=500, rng=1, executor=pool)
    assert there.values.tolist() == here.values.tolist()
    assert here.mean == pytest.approx(20, rel=0.15)


def test_a_network_that_cannot_be_solved_needs_a_start():
    with pytest.raises(ma.LimitError, match="needs start="):
        line(20).simulate(10)


def test_a_simulated_chain_and_its_path_pickle():
    chain = priorities()
    path = chain.simulate(200, start=(0, 0), rng=1)
    chain, copied = pickle.loads(pickle.dumps((chain, path)))
    assert chain.simulate(200, start=(0, 0), rng=1).values.tolist() == copied.values.tolist()
    assert copied.time_average("low").mean == path.time_average("low").mean


def test_a_reaction_network_passes_the_cross_check():
    moves = [({"on": 1}, 1), ({"on": -1}, 1), ({"m": 1}, lambda s: 2 * s.on), ({"m": -1}, lambda s: s.m)]
    check = ma.cross_check(ma.LatticeChain({"on": 1, "m": None}, moves).time_average("m"), rng=1, budget=1e6)
    assert check.passed
    assert (check.asymptotic_variance.status, check.asymptotic_variance.exact) == ("agrees", pytest.approx(3))


def test_a_cross_check_says_that_a_law_was_fitted():
    queue = ma.models.ggc(0.3, ma.PhaseType.fit(moments=[1, 3]))
    [caveat] = dynamics_of(queue).annotations.caveats
    assert caveat in str(ma.cross_check(queue.time_average(), rng=1, budget=1e4))


@pytest.mark.parametrize("capacity", [None, 30])
def test_one_variable_needs_no_tuple(capacity):
    path = ma.LatticeChain({"n": capacity}, [({"n": 1}, 1), ({"n": -1}, 2)]).simulate(500, start=0, rng=1)
    assert path.event_rate([(0, 1)]).mean == path.event_rate([((0,), (1,))]).mean > 0
    assert path.cycles(0).count == path.cycles((0,)).count
    with pytest.raises(ma.InvalidModelError, match=r"no state \(0, 0\)"):
        path.event_rate([((0, 0), (1, 0))])


@pytest.mark.parametrize("variables", [2, 8])
def test_a_function_that_cannot_be_traced_gives_the_same_path(variables):
    def run(rate):
        names = ["a", *"bcdefgh"[: variables - 1]]
        moves = [(lambda s: s._replace(a=rate(s) + 1), 2), ({"b": 1}, rate), ({"a": -1}, rate)]
        return ma.LatticeChain(names, moves).simulate(20, start=(0,) * variables, rng=1).values.tolist()

    assert run(asks_the_type) == run(lambda s: s.a)


def test_an_absorbed_chain_stays():
    path = ma.LatticeChain(["x"], [({"x": -1}, lambda s: s.x)]).simulate(1e12, start=50, rng=1)
    assert path.values.tolist() == [(x,) for x in range(50, -1, -1)]
    assert path.end == 1e12


@pytest.mark.parametrize(
    ("move", "discrete", "error", "words"),
    [
        (({"x": 1}, lambda s: 2000.5 - s.x), False, ma.InvalidModelError, r"negative in state State\(x=2001"),
        (({"x": 1}, lambda s: 1 + 1 / abs(2000 - s.x)), False, ma.InvalidModelError, "x=2000.*ZeroDivision"),
        (({"x": 1}, lambda s: 0.5 + s.x / 4000), True, ma.InvalidModelError, r"x=2001\) add up to 1.00025"),
        (({"x": 1}, lambda s: 1 if s.x < 2000 else sp.S("k")), False, ma.InvalidModelError, "depends on k"),
        ((lambda s: s.x + (1 if s.x < 2000 else 0.5), 1), False, ma.InvalidModelError, "x=2000.*whole"),
        ((lambda s: s.x + 1 if s.x < 2000 else 2 * s.x, 1), False, ma.LimitError, "can be 9e.15 at most"),
        (({"x": 1}, lambda s: (100 + s.x) ** 3 / 1e6), False, ma.UnstableModelError, "seems to explode"),
        (({"x": 1}, 1e9), False, ma.LimitError, "too long to store"),
    ],
)
def test_what_goes_wrong_far_out_is_named(move, discrete, error, words):
    chain = ma.LatticeChain(["x"], [move], discrete=discrete)
    with pytest.raises(error, match=words):
        chain.simulate(10**4, start=0, rng=1)


def test_symbols_are_refused():
    with pytest.raises(ma.InvalidModelError, match="depends on k"):
        ma.LatticeChain(["x"], [({"x": 1}, sp.Symbol("k", positive=True))]).simulate(1, start=0)


def test_a_small_run_loads_neither_sympy_nor_numba():
    program = (
        "import sys, markov_asymptotics as ma\n"
        "ma.LatticeChain(['x'], [({'x': 1}, 1), ({'x': -1}, lambda s: s.x)]).simulate(99, 0).time_average()\n"
        "print({'sympy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
