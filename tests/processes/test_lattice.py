"""How a lattice chain is described, which states it has, and what it refuses."""

import pickle
from fractions import Fraction

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from support.lattices import cut_by_hand, lattice, series

import markov_asymptotics as ma

STEPS = st.fixed_dictionaries({name: st.integers(-2, 2) for name in "abc"})
RATES = st.sampled_from(
    [1, 0.5, lambda s: s.a, lambda s: min(s.b, 2), lambda s: (1, 0, 3)[s.c % 3], lambda s: s.a != s.b + 3]
)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(STEPS, RATES), min_size=1, max_size=5), st.tuples(*[st.integers(0, 14)] * 3))
def test_the_states_and_rates_are_those_of_a_plain_search(moves, tops):
    start = tuple(top // 2 for top in tops)
    chain = lattice(dict(zip("abc", tops, strict=True)), [*moves, (lambda s: start, 0.25)], start)
    plain = cut_by_hand(chain, lambda s: True)
    assert list(chain.states) == sorted(plain.states)
    found, expected = (c.time_average(lambda s: s[0] + s[1] * s[2]) for c in (chain, plain))
    assert found.asymptotic_variance == pytest.approx(expected.asymptotic_variance, rel=1e-10)


def test_a_rate_may_be_negative_or_fail_where_the_chain_cannot_go():
    moves = [({"n": 1}, lambda s: 700 - s.n), ({"n": -1}, lambda s: s.n + 0 / (701 - s.n))]
    for capacity in (5000, None):
        assert ma.LatticeChain({"n": capacity}, moves).time_average().mean == pytest.approx(350)


def test_states_are_named_tuples_and_variables_are_rewards():
    line = series(1, 2, 2, capacity=1)
    assert line.states == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert (line.states[2].first, line.variables, line.initial) == (1, ("first", "second"), (0, 0))
    assert line.time_average("second").mean == line.time_average(lambda s: s.second).mean
    assert pickle.loads(pickle.dumps(line.states[1])).second == 1
    with pytest.raises(ma.InvalidModelError, match=r"no default reward.*'first'"):
        line.time_average()


def test_a_bounded_chain_is_exact_and_symbolic_as_any_finite_one():
    a = sympy.Symbol("a", positive=True)
    moves = [({"n": 1}, lambda s: a / (s.n + 1)), ({"n": -1}, 1)]
    found = ma.LatticeChain({"n": 3}, moves).time_average().asymptotic_variance
    expected = ma.BirthDeath(lambda n: a / (n + 1), 1, 3).time_average().asymptotic_variance
    assert sympy.cancel(found - expected) == 0


@pytest.mark.parametrize("capacity", [None, 3])
def test_equality_with_a_symbol_is_not_silently_false(capacity):
    k = sympy.Symbol("k", integer=True)
    with pytest.raises(ma.InvalidModelError, match="equals k"):
        series(0.2, 1, 1, capacity=capacity).time_average(lambda s: s.second == k)


def test_the_rest_of_the_probability_is_a_stay():
    moves = [({"n": 1}, Fraction(1, 4), "up"), (lambda s: 0, Fraction(1, 2), "reset")]
    walk = ma.LatticeChain({"n": 1}, moves, discrete=True)
    assert list(walk.stationary()) == [Fraction(2, 3), Fraction(1, 3)]
    assert (walk.event_rate("up").mean, walk.event_rate("reset").mean) == (Fraction(1, 6), Fraction(1, 2))
    assert walk.event_rate(lambda s, t: True).asymptotic_variance == 0


def test_a_function_keeps_the_meaning_that_it_had():
    rates = {"service": 2}
    chain = ma.LatticeChain({"n": None}, [({"n": 1}, 1), ({"n": -1}, lambda s: rates["service"])])
    rates["service"] = 3
    assert chain.time_average().mean == pytest.approx(1)


UP, ONE = ({"n": 1}, 1), {"n": None}
BAD = [
    (({"queue": 3}, [({"queu": 1}, 1)]), "no such variable.*'queue'"),
    ((ONE, [({"n": 0.5}, 1)]), "the step 0.5.*whole number"),
    ((ONE, [(lambda s: s.n + 0.5, 1)]), r"from State\(n=0\).*whole number"),
    ((ONE, [(lambda s: {"n": 1}, 1)]), "must give the new state"),
    ((ONE, [(lambda s: s.m, 1)]), r"fails in state State\(n=0\)"),
    ((ONE, [({"n": 1}, -1, "up")]), "rate of the move 'up' is negative"),
    ((ONE, [({"n": 1}, lambda s: 7.5 - s.n)]), r"negative in state State\(n=8\): -0.5"),
    ((ONE, [({"n": 1}, "fast")]), "rate of the move"),
    ((ONE, [({"n": 1}, 0.6), ({"n": -1}, 0.5)], None, True), r"from State\(n=1\) add up to 1.1"),
    ((ONE, [({"n": 1},)]), r"Give \(change, rate\)"),
    ((ONE, [((1,), 1)]), "mapping of steps"),
    ((ONE, [({"n": 1}, 1, 2)]), "event must be a name"),
    ((ONE, []), "Give the moves"),
    (({}, [UP]), "Give the variables"),
    (({"in": 1}, [UP]), "cannot be called 'in'"),
    (({"n": -1}, [UP]), "capacity of 'n'"),
    (({"n": sympy.Symbol("K", integer=True)}, [UP]), "use BirthDeath"),
    (({"n": 2}, [UP], 3), "from 0 to 2"),
    ((ONE, [UP], (0, 0)), "each of the 1 variables"),
    ((ONE, [UP], {"m": 1}), "no such variable"),
]


@pytest.mark.parametrize(("arguments", "words"), BAD)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(ma.InvalidModelError, match=words):
        ma.LatticeChain(*arguments)


def test_several_closed_classes_are_named():
    with pytest.raises(ma.ReducibleChainError, match=r"State\(n=0\).*State\(n=2\)"):
        ma.LatticeChain({"n": 2}, [({"n": step}, lambda s: s.n == 1) for step in (1, -1)], start=1)


@pytest.mark.parametrize("capacity", [None, 2])
@pytest.mark.parametrize("state", [1, (1,), (0, -1), (0.5, 0), "ab"])
def test_what_is_no_state_is_refused(state, capacity):
    with pytest.raises(ma.InvalidModelError, match=r"no state .*first.*second"):
        series(0.2, 1, 1, capacity=capacity).time_average(sum).bias(state)


def test_an_endless_rule_points_here():
    with pytest.raises(ma.LimitError, match="LatticeChain"):
        ma.CTMC.from_rule((0, 0), lambda s: [((s[0] + 1, s[1]), 1)], max_states=50)


@pytest.mark.parametrize("capacity", [3, None])
def test_symbolic_probabilities_above_one(capacity):
    p = sympy.Symbol("p", positive=True)
    with pytest.raises(ma.InvalidModelError, match=r"add up to p/2 \+ 1"):
        ma.LatticeChain({"n": capacity}, [({"n": 1}, p), ({"n": -1}, 1 - p / 2)], discrete=True)


def test_little_says_how_to_count_batches():
    pairs = ma.LatticeChain(["n"], [({"n": 2}, Fraction(1, 4), "batch"), ({"n": -1}, 1)])
    with pytest.raises(ma.InvalidModelError, match="event_rate"):
        pairs.little("n", "batch")
    assert (pairs.time_average("n") / pairs.event_rate("batch", 2)).mean == 3


def test_a_run_cannot_start_out_of_reach():
    queue = ma.models.ggc(1.5, ma.PhaseType.erlang(2, 1), servers=2)
    assert queue.simulate(1, start=(500, 2, 0), rng=1).end == 1
    for start in [(10, 0, 0), {(0, 0, 0): 0.5, (300, 1, 0): 0.5}]:
        with pytest.raises(ma.InvalidModelError, match="cannot be reached"):
            ma.summarize(queue.time_average(), 10, start=start, rng=1)


def test_a_function_that_misspells_a_variable():
    with pytest.raises(ma.InvalidModelError, match="Did you mean 'first'"):
        ma.LatticeChain(["first"], [({"first": 1}, lambda s: s.frist)])
