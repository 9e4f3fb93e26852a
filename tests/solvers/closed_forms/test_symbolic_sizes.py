"""A capacity, a population or a threshold that is a symbol, against the exact solver at given sizes."""

import itertools
import pickle
from fractions import Fraction as F

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support.commands import answer

import markov_asymptotics as ma

M = ma.models
rho, a, b, u, v = sp.symbols("rho a b u v", positive=True)
K, N = sp.symbols("K N", integer=True, positive=True)
C, j, k, m, n = sp.symbols("C j k m n", integer=True, nonnegative=True)


def assert_exact(ask, **values):
    """`ask` gives an average, or None, and some figures. Returns the points that the conditions exclude."""
    symbols = [globals()[name] for name in values]
    average, *formulas = ask(*symbols)
    conditions = sp.And(*(average.conditions if average else ()))
    points, excluded = list(itertools.product(*values.values())), []
    for point in points:
        at = dict(zip(symbols, map(sp.S, point), strict=True))
        if conditions.xreplace(at):
            assert [formula.xreplace(at) for formula in formulas] == list(ask(*point)[1:]), at
        else:
            excluded.append(point)
    assert len(excluded) < len(points)
    return excluded


def quantities(average, *starts):
    biases = map(average.bias, starts or [0])
    return average, average.mean, average.asymptotic_variance, average.second_order, *biases


def test_the_formulas_of_a_paper():
    average, z = M.mm1(rho, capacity=K).time_average(), rho ** (K + 1)
    assert average.mean == rho / (1 - rho) - (K + 1) * z / (1 - z)
    correction = 2 * z * (K + 1) ** 3 * (1 + z) / ((1 - rho) * (1 - z) ** 3)
    assert average.asymptotic_variance == 2 * rho * (1 + rho) / (1 - rho) ** 4 - correction
    assert average.conditions == (sp.Ne(rho, 1),) and "rho != 1" in repr(average)

    balanced = M.mm1(1, capacity=K).time_average()
    assert balanced.asymptotic_variance == K * (K + 2) * (K**2 + 2 * K + 2) / 60
    assert balanced.conditions == ()

    tail, y = M.mm1(rho).time_average(lambda x: x >= k), rho**k
    expected = 2 * y * ((1 + rho) * (1 - y) - 2 * k * (1 - rho) * y) / (1 - rho) ** 2
    assert tail.mean == y and sp.cancel(tail.asymptotic_variance - expected) == 0
    assert tail.conditions == (rho < 1,)


@pytest.mark.parametrize("load", [F(1, 2), 1, 2])
def test_every_capacity_from_0(load):
    def ask(capacity):
        return quantities(ma.BirthDeath(load, F(1), capacity).time_average(), 0, capacity)

    assert assert_exact(ask, C=range(5)) == []


@pytest.mark.parametrize(
    "average",
    [
        lambda queue: queue.time_average("waiting") + queue.time_average("empty"),
        lambda queue: queue.time_average("busy") - queue.time_average("full"),
        lambda queue: queue.event_rate("departure") + 2 * queue.event_rate("blocked"),
    ],
)
@pytest.mark.parametrize("servers", [1, 3])
def test_rewards_and_events_of_queues(servers, average):
    def ask(capacity):
        return quantities(average(M.mmc(F(3, 2), servers, capacity=capacity)))

    assert assert_exact(ask, K=range(servers, servers + 3)) == []


def test_customers_and_littles_law():
    def ask(load, capacity):
        queue = M.mm1(load, capacity=capacity)
        seen, law = queue.customer_average("customers", "admission"), queue.little("customers", "admission")
        return seen, seen.mean, seen.asymptotic_variance, seen.bias(0), law.mean_wait, law.wait_variance

    assert assert_exact(ask, rho=[F(1), F(3)], K=[1, 4]) == [(1, 1), (1, 4)]
    with pytest.raises(ma.InvalidModelError, match="do not account"):
        M.mm1(rho).little(lambda x: max(x - k, 0), "departure")


def test_symbolic_states():
    def ask(source, target):
        queue = M.mm1(F(3), capacity=K if isinstance(source, sp.Symbol) else 4)
        found = queue.mean_first_passage(source, target), queue.time_average().bias(source)
        law = queue.stationary()
        return None, *(x.subs(K, 4) for x in (*found, law(target) if callable(law) else law[target]))

    assert_exact(ask, m=[0, 4], n=[0, 1, 3])


THRESHOLDS = {
    "at least": lambda k: lambda x: x >= k,
    "above": lambda k: lambda x: x > k,
    "below": lambda k: lambda x: x < k,
    "equal": lambda k: lambda x: k == x,
    "difference": lambda k: lambda x: x - k == 0,
    "excess": lambda k: lambda x: max(x - k, 0),
    "cap": lambda k: lambda x: min(x, k),
    "sympy": lambda k: lambda x: sp.Piecewise((x, x >= k), (1, True)),
    "set": lambda k: {k},
}


@pytest.mark.parametrize("reward", THRESHOLDS.values(), ids=THRESHOLDS)
def test_thresholds(reward):
    def ask(threshold):
        average = M.mm1(F(2, 3)).time_average(reward(threshold))
        return average, average.asymptotic_variance, average.bias(0)

    assert assert_exact(ask, k=[0, 1, 3]) == []
    assert M.mm1(0.25).time_average(reward(k)).mean.subs(k, 2) == M.mm1(F(1, 4)).time_average(reward(2)).mean


def test_a_threshold_below_a_capacity():
    def ask(threshold, capacity):
        average = M.mm1(F(2), capacity=capacity).time_average(lambda x: x > threshold)
        return average, average.mean, average.asymptotic_variance

    assert assert_exact(ask, k=range(3), K=[1, 2]) == [(2, 1)]
    assert ask(k, K)[0].conditions == (k <= K,)


def test_both_orders_of_two_thresholds():
    def ask(low, high):
        average = M.mm1(F(1, 2)).time_average(lambda x: low <= x < high)
        return average, average.mean, average.asymptotic_variance

    assert assert_exact(ask, j=range(3), k=range(3)) == []


@settings(max_examples=2)
@given(rates=st.lists(st.integers(1, 4).map(F), min_size=5, max_size=5), head=st.integers(0, 2))
def test_any_rates_at_both_ends(rates, head):
    def ask(threshold, capacity):
        process = ma.BirthDeath(
            lambda x: rates[x] if x < head else rates[2],
            lambda x: rates[3] if x < capacity else rates[4],
            capacity,
        )
        average = process.time_average(lambda x: x * (x >= threshold)) + process.event_rate("birth")
        return average, average.mean, average.asymptotic_variance, average.bias(capacity)

    assert_exact(ask, k=[0, 1, 2], C=[0, 2, 3])


def test_ehrenfest():
    urn = ma.BirthDeath(lambda x: a * (N - x), lambda x: b * x, N)
    assert urn.time_average().asymptotic_variance == 2 * N * a * b / (a + b) ** 3
    shop = M.machine_repair(N, a, b, repairers=N)
    assert shop.time_average("full").mean == (a / (a + b)) ** N
    assert shop.little("customers", "arrival").mean_wait == 1 / b


@pytest.mark.parametrize(
    "rates",
    [
        lambda size, x: (F(2) * (size - x), 3 * x),
        lambda size, x: ((size - x) * (6 * x + size) / (F(8) * size), x * (7 * size - 6 * x) / (F(8) * size)),
        lambda size, x: (F(1) * (size - x) ** 2, x**2),
    ],
    ids=["Ehrenfest", "Moran", "Bernoulli-Laplace"],
)
def test_populations(rates):
    def ask(size):
        process = ma.BirthDeath(lambda x: rates(size, x)[0], lambda x: rates(size, x)[1], size)
        average = process.time_average(lambda x: x * x) + process.event_rate("death")
        return *quantities(average, size), process.time_average({0: 1, 1: 2}).mean

    assert_exact(ask, N=range(1, 5))


def test_the_command_line_declares_a_size():
    found = answer("analyze mm1 arrival=1 capacity=K --start K")
    assert (found["mean"], found["bias"]) == ("K/2", "K*(K + 1)*(K + 2)/24")


def test_results_are_ordinary_expressions():
    average = pickle.loads(pickle.dumps(M.mm1(0.9, capacity=K).time_average()))
    numbers = [M.mm1(0.9, capacity=size).time_average() for size in (3, 2000)]
    at = sp.lambdify(K, [average.asymptotic_variance, average.plan(relative_error=0.1).run_length])
    variances, lengths = at(np.array([3, 2000]))
    assert variances == pytest.approx([x.asymptotic_variance for x in numbers])
    assert lengths == pytest.approx([x.plan(relative_error=0.1).run_length for x in numbers])


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: M.mm1(rho, capacity=a), "integer=True"),
        (lambda: M.mm1(rho).time_average(lambda x: x > a).mean, "integer=True"),
        (lambda: M.mm1(rho).time_average(lambda x: x - a == 0).mean, "integer=True"),
        (lambda: M.mm1(0.5, capacity=K, digits=30), "Symbols cannot"),
        (lambda: M.mm1(0.5, arithmetic="float").time_average({k}).mean, "Symbols cannot"),
        (lambda: M.mm1(0.5, capacity=5).time_average(lambda x: k - x == 0), "depends on a symbol"),
        (lambda: M.mm1(0.5, capacity=K).time_average().bias(K + 1), "no state K"),
        (lambda: M.mm1(0.5, capacity=K).simulate(10, start=0), "needs numbers"),
        (lambda: M.mm1(0.5, capacity=K).event_rate([(3, K)]), "neighbours"),
        (lambda: ma.BirthDeath(-1, 1, K), "negative"),
    ],
)
def test_bad_input(ask, words):
    with pytest.raises(ma.InvalidModelError, match=words):
        ask()


@pytest.mark.parametrize(
    "ask",
    [
        lambda: M.machine_repair(N, a, b),
        lambda: M.mmc(a, 2, capacity=K, abandonment=1),
        lambda: ma.BirthDeath(lambda x: (N - x) * (3 - x), lambda x: x * (x + 1), N),
        lambda: ma.BirthDeath(lambda x: x * (N - x), lambda x: x * (N - x), N),
        lambda: M.mm_infinity(a).time_average(lambda x: x > k).mean,
        lambda: M.machine_repair(N, a, b, N).mean_first_passage(0, N),
        lambda: M.mm1(rho).time_average(lambda x: 2 * x > k).mean,
        lambda: M.mm1(0.5).time_average(lambda x: x in {k, k + 1}).mean,
        lambda: M.mm1(rho, capacity=K).time_average(lambda x: x % 2).mean,
        lambda: M.mm1(0.5, capacity=K).time_average().finite_horizon(1).mean,
        lambda: M.mm1(0.5).time_average({k}).finite_horizon(1).mean,
    ],
)
def test_no_closed_form(ask):
    with pytest.raises(ma.NoClosedFormError):
        ask()


def test_a_value_without_conditions_holds_its_own():
    queue = ma.BirthDeath(2, lambda n: min(n, 5), capacity=K)
    empty, filling = queue.stationary()(0), queue.mean_first_passage(0, K)
    given = ma.BirthDeath(2, lambda n: min(n, 5), capacity=6, arithmetic="exact")
    assert (empty.subs(K, 6), filling.subs(K, 6)) == (given.stationary()[0], given.mean_first_passage(0, 6))
    assert empty.subs(K, 1) is filling.subs(K, 3) is sp.nan


@pytest.mark.parametrize(
    ("reward", "words"),
    [
        (lambda s: s.n in {k}, "equals k"),
        (lambda s: {k + 1: 5}.get(s.n, 0), r"equals k \+ 1"),
        ({k}, "names a state with a symbol|state k cannot"),
        (lambda s: max(s.n - k, 0), "k"),
    ],
)
@pytest.mark.parametrize(("capacity", "arrival"), [(None, 0.5), (None, rho), (4, rho)])
def test_a_lattice_refuses_a_symbolic_threshold(reward, words, capacity, arrival):
    chain = ma.LatticeChain({"n": capacity}, [({"n": 1}, arrival), ({"n": -1}, 1)])
    with pytest.raises(ma.MarkovError, match=words):
        _ = chain.time_average(reward).mean
