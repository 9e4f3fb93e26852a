"""Exploring a rule, where many states wait at once."""

import gc
import itertools
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_asymptotics as ma
from markov_asymptotics.processes.chains.transitions import explore


def by_hand(start, rule):
    labels, rows = [start], []
    for state in labels:
        for target, rate, *event in rule(state):
            if target not in labels and rate:
                labels.append(target)
            if target in labels:
                names = event[0] if event else ()
                rows.append((state, target, rate, (names,) if isinstance(names, str) else tuple(names)))
    return labels, rows


def listed(found):
    columns = zip(found.sources, found.targets, found.rates, found.events, strict=True)
    return [(found.states[i], found.states[j], rate, found.event_names[k]) for i, j, rate, k in columns]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 1000),
    st.lists(st.sampled_from([0, 0.0, 2, True, np.float32(0.5), Fraction(1, 4), 2**60 + 1]), max_size=3),
    st.lists(st.sampled_from([(), ("a",), (("a", "b"),), (["c"],)]), min_size=1, max_size=3),
)
def test_states_and_transitions_match_a_plain_search(seed, rates, events):
    def rule(state):
        rng = random.Random(seed + 1000 * state[0])
        for _ in range(rng.randrange(7) if state[0] else 30):
            yield (rng.randrange(400), "x"), rng.choice([*rates, 1.5]), *rng.choice(events)

    found = explore((0, "x"), rule, 1000, False)
    assert (list(found.states), listed(found)) == by_hand((0, "x"), rule)
    assert [found.states.index(state) for state in found.states] == list(range(len(found.states)))
    assert (400, "x") not in found.states


def star(odd_moves):
    """State 30 is one of many that are visited together."""

    def rule(state):
        if state == 0:
            return [(k, 1.0) for k in range(1, 50)]
        return odd_moves() if state == 30 else [(0, 1.0), (state % 50 + 50, 1.0)]

    return rule


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        (lambda: [(999, -1.0)], "from 30 to 999|from state 30 to state 999"),
        (lambda: [(0, -1.0)], "from state 30 to state 0 is negative"),
        (lambda: [(0, float("nan"))], "from 30 to 0 is nan"),
        (lambda: [(999, "1")], "from 30 to 999 is '1'"),
        (lambda: [(0, None)], "from 30 to 0 is None"),
        (lambda: [([1], 1.0)], "In state 30 .* hashable"),
        (lambda: [(1, 1.0, "a", "b")], "In state 30"),
        (lambda: [5], "In state 30"),
        (lambda: 5, "In state 30"),
        (lambda: [(0, 1.0, 7)], "An event must be a name"),
        (lambda: 1 / 0, "fails in state 30 with ZeroDivisionError"),
    ],
)
def test_a_fault_among_many_states_is_named(moves, message):
    with pytest.raises(ma.InvalidModelError, match=message):
        ma.CTMC.from_rule(0, star(moves))
    assert gc.isenabled()


def test_endless_rules_are_stopped():
    with pytest.raises(ma.LimitError, match="moves from one state"):
        ma.CTMC.from_rule(0, star(lambda: itertools.repeat((0, 1.0))), max_states=1000)
    with pytest.raises(ma.LimitError, match="over 1,000 states"):
        ma.CTMC.from_rule(1, lambda n: [(2 * n, 1), (2 * n + 1, 1)], max_states=1000)


def test_numpy_labels_and_mappings_among_many_states():
    chain = ma.CTMC.from_rule(0, star(lambda: {np.int64(999): 1.0}))
    assert type(chain.states[chain.states.index(999)]) is int


def test_a_collector_that_was_off_stays_off():
    gc.disable()
    try:
        ma.CTMC.from_rule(0, star(lambda: [(0, 1)]))
        assert not gc.isenabled()
    finally:
        gc.enable()
