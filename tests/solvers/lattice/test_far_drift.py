"""Second wells, unstable chains and separate classes on a lattice."""

import pytest
from support.lattices import cut_by_hand, lattice, series

import markov_asymptotics as ma


def beside_a_queue(birth, death):
    moves = [
        ({"n": 1}, lambda s: birth(s.n)),
        ({"n": -1}, lambda s: death(s.n)),
        ({"y": 1}, 0.1),
        ({"y": -1}, 1),
    ]
    return lattice({"n": None, "y": None}, moves)


RATES = {
    "a wide well": (lambda n: 2 if 200 <= n < 380 else 0.5, lambda n: 1),
    "a narrow well": (lambda n: 1000 if 100 <= n < 110 else 0.5, lambda n: 1),
    "Schlögl's wells": (lambda n: 10 + 0.14 * n * (n - 1), lambda n: 8 * n + 5e-4 * n * (n - 1) * (n - 2)),
    "rates that alternate": (lambda n: (2, 0.3)[n % 2], lambda n: 1),
    "births that stop before they would explode": (lambda n: 0 if n == 60 else 2, lambda n: 1),
}


@pytest.mark.parametrize("name", RATES)
def test_a_variable_beside_an_independent_one_keeps_its_variance(name):
    alone = ma.BirthDeath(*RATES[name]).time_average().asymptotic_variance
    assert beside_a_queue(*RATES[name]).time_average("n").asymptotic_variance == pytest.approx(
        alone, rel=1e-8
    )


def test_a_well_that_needs_both_variables_to_be_large():
    moves = [
        ({name: 1}, lambda s, k=k: 7 if min(s) >= 12 and s[k] < 36 else 0.03) for k, name in enumerate("ab")
    ]
    chain = lattice({"a": None, "b": None}, [*moves, ({"a": -1}, 1), ({"b": -1}, 1)])
    wide = cut_by_hand(chain, lambda s: max(s) < 46).time_average(sum)
    assert wide.asymptotic_variance > 1e3
    assert chain.time_average(sum).asymptotic_variance == pytest.approx(wide.asymptotic_variance, rel=1e-8)


def test_a_well_in_a_phase_that_begins_far_out():
    moves = [
        ({"n": 1}, lambda s: 3 if s.jammed and s.n < 160 else 0.5),
        ({"n": -1}, 1),
        ({"jammed": 1}, lambda s: s.n >= 80),
        ({"jammed": -1}, lambda s: s.n < 80),
    ]
    chain = lattice({"n": None, "jammed": 1}, moves)
    wide = cut_by_hand(chain, lambda s: s[0] < 250).time_average(lambda s: s[0])
    assert chain.time_average("n").asymptotic_variance == pytest.approx(wide.asymptotic_variance, rel=1e-8)
    assert wide.asymptotic_variance > 1e6


def priority(high, low):
    moves = [({"high": 1}, high), ({"low": 1}, low), ({"high": -1}, 1), ({"low": -1}, lambda s: s.high == 0)]
    return lattice({"high": None, "low": None}, moves)


def retrials(load):
    moves = [
        ({"busy": 1}, load),
        ({"orbit": 1}, lambda s: load * s.busy),
        ({"busy": -1}, 1),
        ({"orbit": -1, "busy": 1}, lambda s: s.orbit / 2),
    ]
    return lattice({"orbit": None, "busy": 1}, moves)


def shortest_queue(load):
    moves = [({"a": 1}, lambda s: load * (s.a <= s.b)), ({"b": 1}, lambda s: load * (s.a > s.b))]
    return lattice({"a": None, "b": None}, [*moves, ({"a": -1}, 1), ({"b": -1}, 1)])


UNSTABLE = {
    "the first of two": (lambda: series(1.01, 1, 2), "first"),
    "the middle of three": (lambda: series(0.7, 1, 0.65, 1), "second"),
    "null recurrent": (lambda: lattice({"n": None}, [({"n": 1}, 0.5), ({"n": -1}, 0.5)], discrete=True), "n"),
    "low priority": (lambda: priority(0.6, 0.5), "low"),
    "retrials": (lambda: retrials(1.05), "orbit"),
    "both together": (lambda: shortest_queue(2.1), "a"),
    "only far out": (lambda: beside_a_queue(lambda n: 0.5 if n < 1000 else 2, lambda n: 1), "n"),
    "explosive": (lambda: beside_a_queue(lambda n: 2**n, lambda n: 1), "n"),
    "may escape absorption": (
        lambda: lattice({"n": None}, [({"n": 1}, lambda s: 2 * s.n), ({"n": -1}, lambda s: s.n)], start=1),
        "n",
    ),
}


@pytest.mark.parametrize("name", UNSTABLE)
def test_an_unstable_chain_names_the_variable(name):
    build, variable = UNSTABLE[name]
    with pytest.raises(ma.UnstableModelError, match=f"the variable '{variable}'"):
        _ = build().time_average(sum).mean


def test_chains_that_drift_outward_in_some_states_are_stable():
    assert priority(0.3, 0.4).time_average(sum).asymptotic_variance == pytest.approx(1.4 * 1.7 / 0.3**4)
    assert retrials(0.7).time_average("orbit").mean == pytest.approx(0.49 / 0.3 * 3)
    assert shortest_queue(1.5).event_rate(lambda s, t: sum(t) < sum(s)).mean == pytest.approx(1.5)


def test_two_infinite_closed_classes():
    choices = [({"kind": step}, lambda s: s.kind == 0) for step in (1, 2)]
    chain = lattice({"n": None, "kind": 2}, [({"n": 1}, 0.5), ({"n": -1}, 1), *choices])
    with pytest.raises(ma.ReducibleChainError, match=r"several closed classes.*kind=[12].*kind=[12]"):
        _ = chain.time_average("n").mean


def test_thin_classes_beside_many_transient_states():
    def stock(*ends):
        moves = [({"a": 1}, 0.2), ({"a": -1}, 1), ({"b": 1}, lambda s: 0.5 * (not s.p)), ({"b": -1}, 1)]
        moves += [({"p": end}, lambda s: not s.p) for end in ends]
        return ma.LatticeChain({"a": None, "b": None, "p": 2}, moves).time_average("p")

    assert (stock(2).mean, stock(2).asymptotic_variance) == (2, 0)
    with pytest.raises(ma.ReducibleChainError):
        _ = stock(1, 2).mean


def test_a_start_that_may_escape_for_ever():
    moves = [({"a": 1}, 0.3), ({"a": -1}, lambda s: s.p == 1)]
    moves += [({"p": end}, lambda s: not s.p) for end in (1, 2)]
    with pytest.raises((ma.ReducibleChainError, ma.UnstableModelError)):
        _ = ma.LatticeChain({"a": None, "p": 2}, moves).time_average("a").mean


def test_an_unstable_chain_with_a_transient_phase():
    moves = [({"a": 1}, 0.3), ({"a": -1}, lambda s: s.a < 20), ({"p": 1}, 0.2)]
    with pytest.raises(ma.UnstableModelError, match="'a'"):
        _ = ma.LatticeChain({"a": None, "p": 2}, moves).time_average("a").mean
