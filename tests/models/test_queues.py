"""The queues against chains written out by hand, and against classical formulas."""

from fractions import Fraction as F

import pytest
import sympy as sp
from support.oracle import Oracle, assert_close

from markov_asymptotics import models

CASES = [
    (models.mm1, (0.7, 2, 3), 1, [F(7, 10)] * 3, [2, 2, 2]),
    (models.mmc, (3, 2, 0.1, 4, 0.5), 2, [3] * 4, [F(1, 10), F(2, 10), F(7, 10), F(12, 10)]),
    (models.erlang_loss, (2, 3, 5), 3, [2] * 3, [5, 10, 15]),
    (models.machine_repair, (3, 0.1, 1, 2), 2, [F(3, 10), F(2, 10), F(1, 10)], [1, 2, 2]),
]


@pytest.mark.parametrize(("arithmetic", "tolerance"), [("float", 1e-12), ("mp", 1e-29), ("exact", 0)])
@pytest.mark.parametrize(("model", "arguments", "servers", "up", "down"), CASES)
def test_finite_queues(model, arguments, servers, up, down, arithmetic, tolerance):
    states = range(len(up) + 1)
    oracle = Oracle([[up[i] if j == i + 1 else down[j] if j == i - 1 else 0 for j in states] for i in states])
    rewards = {
        "customers": list(states),
        "waiting": [max(n - servers, 0) for n in states],
        "busy": [min(n, servers) for n in states],
        "empty": [n == 0 for n in states],
        "full": [n == len(up) for n in states],
    }
    queue = model(*arguments, arithmetic=arithmetic)
    assert queue.reward_names == tuple(rewards)
    for name, values in rewards.items():
        average, expected = queue.time_average(name), oracle.average(values)
        assert_close(average.mean, expected["mean"], tolerance)
        assert_close(average.asymptotic_variance, expected["asymptotic_variance"], tolerance)


def test_unbounded_queues():
    assert_close(models.mm1(0.5).time_average("busy").mean, 0.5)
    assert_close(models.mmc(1, 2).time_average("waiting").mean, F(1, 3))
    assert_close(models.mm_infinity(3, 2).time_average("busy").asymptotic_variance, 1.5)
    assert_close(models.mmc(3, 4, 2, abandonment=2).time_average().asymptotic_variance, 1.5)
    assert models.mm_infinity(3).time_average("waiting").mean == 0
    assert models.mm1(0.5).time_average("full").mean == 0


def test_erlang_formula_in_symbols():
    a = sp.Symbol("a", positive=True)
    assert models.erlang_loss(a, 2).time_average("full").mean == a**2 / (a**2 + 2 * a + 2)
