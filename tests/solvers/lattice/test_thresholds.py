"""Moves that begin or end far outside the likely states."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.lattices import cut_by_hand, lattice

import markov_asymptotics as ma

QUEUE = [({"a": 1}, 0.5), ({"a": -1}, 1)]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(70, 160), st.integers(0, 120), st.sampled_from([None, 0, 5]), st.sampled_from([0.7, 2]))
def test_phases_that_begin_at_thresholds(first, more, back, speed):
    moves = [
        ({"a": 1}, 0.5),
        ({"a": -1}, lambda s: speed if s.p else 1),
        ({"p": 1}, lambda s: s.a >= first + more * s.p),
        ({"p": -1}, lambda s: back is not None and s.a <= back),
    ]
    chain = lattice({"a": None, "p": 2}, moves)
    wide = cut_by_hand(chain, lambda s: s[0] < 500)
    for reward in (lambda s: s[0], lambda s: s[1] == 2):
        found, expected = chain.time_average(reward), wide.time_average(reward)
        assert found.mean == pytest.approx(expected.mean, rel=1e-8, abs=0)
        assert found.asymptotic_variance == pytest.approx(expected.asymptotic_variance, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("moves", "mean"),
    [
        ([({"a": 1}, lambda s: 0.5 * (s.a < 100)), ({"a": -1}, lambda s: s.a < 100)], 100),
        ([({"a": 1}, 0.5), ({"a": -1}, lambda s: s.a != 100)], 101),
        ([({"a": 1}, lambda s: 0.5 * (s.a < 10**9)), ({"a": -1}, 1)], 1),
    ],
)
def test_a_level_with_no_way_back(moves, mean):
    assert ma.LatticeChain(["a"], moves).time_average().mean == pytest.approx(mean)


def test_a_change_that_sets_a_flag_at_the_second_station():
    def served(s):
        return s.a, s.b - 1, max(s.flag, int(s.b == 90))

    moves = [({"a": 1}, 0.3), ({"a": -1, "b": 1}, 1), (served, 1.0)]
    assert ma.LatticeChain({"a": None, "b": None, "flag": 1}, moves).time_average("flag").mean == 1


def test_a_far_counter_is_unstable_and_far_classes_are_apart():
    counter = ma.LatticeChain(["a", "lost"], [*QUEUE, ({"lost": 1}, lambda s: s.a >= 100)])
    with pytest.raises(ma.UnstableModelError, match="'lost'"):
        _ = counter.time_average("a").mean
    ends = [({"p": step}, lambda s: s.a >= 100 and not s.p) for step in (1, 2)]
    with pytest.raises(ma.ReducibleChainError):
        _ = ma.LatticeChain({"a": None, "p": 2}, QUEUE + ends).time_average("p").mean


@pytest.mark.parametrize("overflows", [lambda s: s.a >= 100, lambda s: s.a >= 20 and s.c >= 20])
def test_a_start_that_is_reached_only_from_far_out(overflows):
    moves = [({"a": 1}, 0.1), ({"c": 1}, 0.1), ({"b": 1}, overflows), *(({x: -1}, 1) for x in "abc")]
    chain = ma.LatticeChain({"a": None, "b": 3, "c": None}, moves)
    assert chain.time_average("b").bias((0, 3, 0)) == pytest.approx(3 + 2 + 1)


def test_few_states_over_a_wide_range():
    doubling = ma.LatticeChain(["a"], [(lambda s: 2 * s.a, 0.1), (lambda s: 1, 1)], start=1)
    assert doubling.time_average().mean == pytest.approx(1 / 0.9)
    with pytest.raises(ma.LimitError, match="'a' ranges too widely"):
        _ = ma.LatticeChain(["a"], [({"a": 10**9}, 0.3), ({"a": -(10**9)}, 1)]).time_average().mean


def test_a_threshold_that_leads_to_nothing_new_may_lie_anywhere():
    moves = [*QUEUE, ({"b": 1}, lambda s: 0.2), ({"b": 1}, lambda s: s.a >= 10**6), ({"b": -1}, 1)]
    assert ma.LatticeChain(["a", "b"], moves).time_average(sum).mean == pytest.approx(1.25)


def test_the_likely_path_to_a_threshold_may_leave_its_axis():
    moves = [({"a": 1}, 0.2), ({"a": -1}, 1), ({"b": -1}, 1), ({"a": -1, "b": 1}, 0.1)]
    moves += [({"b": 1}, lambda s: 0.1 * (s.a >= 40)), ({"p": 1}, lambda s: 0.1 * (s.b >= 40))]
    moves += [({"p": -2}, lambda s: 0.1 * (s.b >= 25))]
    found, wide = (ma.LatticeChain({"a": top, "b": top, "p": 2}, moves) for top in (None, 90))
    assert found.time_average("p").mean == pytest.approx(wide.time_average("p").mean, rel=1e-8)


def test_a_phase_that_is_left_for_good_until_a_further_threshold():
    moves = [({"a": 1}, 0.2), ({"a": -1}, 1), ({"p": 1}, lambda s: 0.2 * (s.a >= 70))]
    moves += [({"p": -1}, lambda s: 0.2 * (s.a >= 110 or (s.a > 0 and s.p == 1)))]
    found, wide = (ma.LatticeChain({"a": top, "p": 2}, moves).time_average("p") for top in (None, 200))
    assert found.asymptotic_variance == pytest.approx(wide.asymptotic_variance, rel=1e-8)
