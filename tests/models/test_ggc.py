"""Phase-type queues, against formulas, a chain that follows each server, and a simulation of customers."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import markov_asymptotics as ma
from markov_asymptotics import MAP, PhaseType
from markov_asymptotics.models import ggc, mmc

REWARDS = ("customers", "waiting", "busy", "empty", "full")
EVENTS = ("arrival", "admission", "blocked", "departure")
LOGNORMAL = stats.lognorm(np.sqrt(np.log(3)), scale=1 / np.sqrt(3))  # Mean 1, squared variation 2.


def mg1_variance(rho, m2, m3, m4):
    """Of the number present, when the mean service time is 1."""
    d = 1 - rho
    return (
        rho * m2 / d
        + rho**2 * (2 - rho) * (2 * m3 / (3 * d**2) + rho * m2**2 / d**3)
        + rho**3 * m4 / (4 * d**2)
        + 5 * rho**4 * m2 * m3 / (6 * d**3)
        + rho**5 * m2**3 / (2 * d**4)
    )


def by_server(d0, d1, law, servers, capacity):
    """A state has the number waiting, the arrival phase and each server's phase, which is -1 while idle."""
    starts = list(enumerate(law.initial))

    def rule(state):
        waiting, phase, *busy = state

        def moved(k, to, waiting=waiting, phase=phase):
            return (waiting, phase, *busy[:k], to, *busy[k + 1 :])

        for to in range(len(d0)):
            if to != phase:
                yield (waiting, to, *busy), d0[phase][to], "other"
            if -1 in busy:
                yield from (
                    (moved(busy.index(-1), j, 0, to), d1[phase][to] * p, "admission") for j, p in starts
                )
            elif waiting + servers < capacity:
                yield (waiting + 1, to, *busy), d1[phase][to], "admission"
            else:
                yield (waiting, to, *busy), d1[phase][to], "blocked"
        for k, i in enumerate(busy):
            if i >= 0:
                yield from ((moved(k, j), law.generator[i, j], "other") for j, _ in starts if j != i)
                for j, p in starts if waiting else [(-1, 1)]:
                    yield moved(k, j, max(waiting - 1, 0)), law.exit_rates[i] * p, "departure"

    return ma.CTMC.from_rule((0, 0, *[-1] * servers), lambda s: [move for move in rule(s) if move[1]])


def squares(size):
    rows = st.lists(st.integers(0, 2), min_size=size, max_size=size)
    return st.lists(rows, min_size=size, max_size=size).map(np.array)


@st.composite
def laws(draw):
    size = draw(st.integers(1, 3))
    moves, weights = draw(squares(size)) * (1 - np.eye(size)), draw(squares(size))
    moves += np.eye(size, k=1)
    exits, initial = weights[0] + np.eye(size)[-1], weights[-1] + np.eye(size)[draw(st.integers(0, size - 1))]
    return PhaseType(initial / initial.sum(), moves - np.diag(moves.sum(axis=1) + exits))


@st.composite
def arrival_matrices(draw):
    size = draw(st.integers(1, 3))
    d0, d1 = draw(squares(size)) * (1 - np.eye(size)), draw(squares(size)) + np.roll(np.eye(size), 1, axis=1)
    return d0 - np.diag((d0 + d1).sum(axis=1)), d1


@settings(max_examples=10, deadline=None, derandomize=True)
@given(arrival_matrices(), laws(), st.integers(1, 2), st.integers(0, 2))
def test_it_agrees_with_a_chain_that_follows_each_server(matrices, law, servers, room):
    queue = ggc(MAP(*matrices), law, servers, servers + room)
    other = by_server(*matrices, law, servers, servers + room)
    pairs = [
        (queue.time_average(), other.time_average(lambda s: s[0] + sum(x >= 0 for x in s[2:]))),
        (queue.time_average("waiting"), other.time_average(lambda s: s[0])),
        *((queue.event_rate(name), other.event_rate(name)) for name in EVENTS[1:]),
    ]
    for ours, theirs in pairs:
        assert ours.asymptotic_variance == pytest.approx(theirs.asymptotic_variance)
        assert ours.bias(queue.initial) == pytest.approx(theirs.bias(other.states[0]))


@pytest.mark.parametrize("servers", [1, 2])
def test_with_rates_it_has_the_rewards_and_events_of_the_markovian_queue(servers):
    ours, theirs = ggc(Fraction(3, 2), 1, servers, 4), mmc(Fraction(3, 2), servers, 1, 4)
    for name in REWARDS:
        assert ours.time_average(name).bias(0) == theirs.time_average(name).bias(0)
    for name in EVENTS:
        assert ours.event_rate(name).asymptotic_variance == theirs.event_rate(name).asymptotic_variance


def test_erlang_service():
    average = ggc(0.5, PhaseType.erlang(2, 1)).time_average()
    found = average.mean, average.asymptotic_variance, average.bias(0)
    assert found == pytest.approx((7 / 8, 369 / 32, -75 / 32))
    assert round(ggc(0.95, PhaseType.erlang(2, 1)).time_average().asymptotic_variance) == 250_990


@pytest.mark.parametrize("law", [PhaseType.hyperexponential([0.8, 0.2], [0.5, 3]), LOGNORMAL])
def test_poisson_arrivals_give_the_formula_in_four_moments(law):
    queue = ggc(0.8, law)
    expected = mg1_variance(0.8, *map(law.moment, (2, 3, 4)))
    assert queue.time_average().asymptotic_variance == pytest.approx(expected, rel=1e-6)
    assert queue.event_rate("blocked").mean == queue.time_average("full").mean == 0


def test_arrivals_to_an_exponential_server_find_a_geometric_number():
    root = optimize.brentq(lambda z: 0.75 / (2 - z) + 0.25 / (4 - 3 * z) - z, 0, 0.999)
    queue = ggc(PhaseType.hyperexponential([0.75, 0.25], [1, 3]), 1)
    assert queue.customer_average("customers", "arrival").mean == pytest.approx(root / (1 - root))


def test_the_start_0_is_empty_with_a_fresh_time_to_the_first_arrival():
    average = ggc(PhaseType.hyperexponential([0.75, 0.25], [1, 3]), 1, capacity=3).time_average()
    assert average.bias(0) == pytest.approx(0.75 * average.bias((0, 0)) + 0.25 * average.bias((0, 1)))


def test_lognormal_service_at_three_servers_agrees_with_its_simulation():
    wait = ggc(2, LOGNORMAL, servers=3).little("waiting", "arrival").wait
    plan = wait.plan(relative_error=0.05, start=0)
    assert plan.customers == pytest.approx(2 * plan.run_length)
    log = ma.simulate_queue(stats.expon(scale=0.5), LOGNORMAL, plan.run_length, servers=3, rng=1)
    assert np.nanmean(log.service_starts - log.arrivals) == pytest.approx(
        wait.mean, abs=1.5 * plan.half_width
    )


def test_every_printed_result_says_which_moments_were_matched():
    queue = pickle.loads(pickle.dumps(ggc(Fraction(1, 2), LOGNORMAL, capacity=3)))
    (note,), average = queue.notes, queue.time_average()
    assert note.startswith("Service times") and "matches moments 1 to 4" in note
    little, seen = queue.little("waiting", "arrival"), queue.customer_average("busy", "arrival")
    for result in (average, average.plan(run_length=9), average.finite_horizon(1), little, little.wait, seen):
        assert repr(result).count(note) == 1
    assert isinstance(average.mean, float)
    assert ggc(0.5, stats.gamma(2, scale=0.5)).notes == ()


def test_many_servers_take_fewer_phases_but_keep_the_variance_if_they_can():
    fixed, gamma = ggc(4, np.ones(1), servers=5), ggc(4, stats.gamma(3.5, scale=0.2), servers=20)
    assert "7 phases" in fixed.notes[0] and "pass PhaseType.fit(law)" in fixed.notes[0]
    assert gamma.variables[-1] == "phase_3" and "It matches moments 1 " in gamma.notes[0]


def test_symbols_stay_exact():
    rate, mean = sp.symbols("lambda m", positive=True)
    full = ggc(rate, PhaseType.erlang(3, mean), servers=2, capacity=2).time_average("full").mean
    load = rate * mean
    assert sp.cancel(full - load**2 / (2 + 2 * load + load**2)) == 0


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((1, PhaseType.erlang(3, 1)), ma.UnstableModelError, "arrive at rate 1, and can be served at rate 1"),
        ((PhaseType.erlang(2, 0.1), LOGNORMAL, 5), ma.UnstableModelError, "rate 10, .* rate 5 at most"),
        ((1, 0), ma.UnstableModelError, "rate 0 at most"),
        ((-1, 1), ma.InvalidModelError, "arrival is negative"),
        ((1, MAP([[-1]], [[1]])), ma.InvalidModelError, "A MAP describes arrivals"),
        ((1, "lognormal"), ma.InvalidModelError, "^service"),
        ((1, [1, 3, 15]), ma.InvalidModelError, r"moments or a sample.*PhaseType\.fit"),
        ((1, 1, 3, 2), ma.InvalidModelError, "less than the 3 servers"),
        ((1, 1, None), ma.InvalidModelError, "finite number of servers"),
        ((1, None), ma.InvalidModelError, "service must be a rate"),
        ((np.array([1, 2.5, 3, 4.2, 6, 7]), 1), ma.InvalidModelError, "time stamps"),
        ((1, 1, 1.5), ma.InvalidModelError, "servers must be a whole number"),
    ],
)
def test_bad_input_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        ggc(*arguments)


@pytest.mark.parametrize(("arrival", "servers"), [(57, 60), (40, 64)])
def test_many_servers_are_as_busy_as_the_load(arrival, servers):
    queue = ma.models.ggc(arrival, PhaseType.erlang(2, 1), servers)
    assert queue.time_average("busy").mean == pytest.approx(arrival, rel=1e-8)


def test_servers_to_spare_give_the_infinite_server_queue():
    length = ma.models.ggc(10, PhaseType.erlang(2, 1), servers=2000).time_average()
    assert length.asymptotic_variance == pytest.approx(10 * 1.5, rel=1e-8)  # The rate times E[S**2].
