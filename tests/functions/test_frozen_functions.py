"""A process or an average means what its functions meant when it was made."""

import dataclasses
import enum
import functools
import math
import os
import pickle
import random
import threading
import types
from collections import defaultdict, namedtuple
from fractions import Fraction as F

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy as sp

import markov_asymptotics as ma

M = ma.models
LEVEL = 40


def at_least_the_level(n):
    return n >= LEVEL


@pytest.mark.parametrize("load", [0.5, F(1, 2), mpmath.mpf(0.5)])
def test_a_loop_variable(load):
    averages = [M.mm1(load).time_average(lambda n: n >= k) for k in (1, 2, 3)]  # noqa: B023
    assert [float(average.mean) for average in averages] == pytest.approx([1 / 2, 1 / 4, 1 / 8], rel=1e-12)


def test_rates_in_a_loop():
    queues = [ma.BirthDeath(lambda n: load, lambda n: 1) for load in (0.5, 0.9)]  # noqa: B023
    assert queues[0].mean_first_passage(5000, 0) == pytest.approx(10_000, rel=1e-12)
    assert queues[0].simulate(20_000, start=0, rng=1).time_average().mean == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("capacity", [None, 200])
def test_events_and_lump_sums_in_a_loop(capacity):
    queue = M.mm1(0.5, capacity=capacity)
    rates = [queue.event_rate(lambda i, j: min(i, j) == k, lambda i, j: 5 * k) for k in (1, 2)]  # noqa: B023
    assert rates[0].mean == pytest.approx(10 / 8, rel=1e-12)
    assert ma.summarize(rates[0], 20_000, rng=1).mean == pytest.approx(10 / 8, rel=0.1)


def test_cycles_in_a_loop():
    cycles = [M.mm1(0.5).cycles(lambda n: n == k) for k in (1, 2)]  # noqa: B023
    assert cycles[0].rate == pytest.approx(3 / 8, rel=1e-12)


def test_diffusions_in_a_loop():
    made = [ma.Diffusion(lambda x: m - x, lambda x: 2 * m) for m in (1.0, 5.0)]  # noqa: B023
    tails = [made[0].time_average(lambda x: x > k) for k in (1, 2)]  # noqa: B023
    assert tails[0].mean == pytest.approx(1 / 2, rel=1e-9)
    assert made[0].time_average().asymptotic_variance == pytest.approx(2, rel=1e-9)


def test_the_workload_in_a_loop():
    averages = [M.mg1_workload(0.5, [1, 2, 6, 24]).time_average(lambda x: x**k) for k in (1, 2)]  # noqa: B023
    assert averages[0].mean == pytest.approx(1)


def test_symbols_in_a_loop():
    a, b = sp.symbols("a b", positive=True)
    queues = [ma.BirthDeath(1, lambda n: rate * n) for rate in (a, b)]  # noqa: B023
    assert queues[0].time_average().mean == 1 / a


def test_a_global_also_after_pickling(monkeypatch):
    average = M.mm1(0.5).time_average(at_least_the_level)
    monkeypatch.setitem(globals(), "LEVEL", 41)
    for copy in (average, pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(average))))):
        assert copy.mean == pytest.approx(2.0**-40, rel=1e-12, abs=0)


@dataclasses.dataclass
class Rule:
    level: int = 40

    def test(self, n):
        return n >= self.level

    __call__ = test


@dataclasses.dataclass(slots=True)
class Slotted:
    level: int = 40


class Side(enum.Enum):
    ABOVE = 1


def with_class():
    class Parameters:
        level = 40

    return Parameters


def with_module():
    module = types.ModuleType("parameters")
    module.level = 40
    return module


def recursive(box):
    @functools.cache
    def test(n):
        return n >= box[0] if n % 2 == 0 else test(n - 1)

    return lambda n: test(n)


def item(box):
    return lambda n: n >= box[0]


def attribute(box):
    return lambda n: n >= box.level


@pytest.mark.parametrize(
    ("make", "reward"),
    [
        (lambda: [40], item),
        (lambda: {0: 40}, item),
        (lambda: defaultdict(int, {0: 40}), item),
        (lambda: np.array([40]), item),
        (lambda: pd.Series([40]), lambda box: lambda n, get=box.to_numpy: n >= get()[0]),
        (lambda: [40], lambda box: lambda n, held=box: n >= held[0]),
        (lambda: [40], lambda box: functools.partial(lambda held, n: n >= held[0], box)),
        (lambda: [40], lambda box: functools.cache(item(box))),
        (lambda: [40], lambda box: np.vectorize(item(box))),
        (lambda: [40], lambda box: lambda n, held=namedtuple("Held", "box")(box): n >= held.box[0]),  # noqa: B008
        (lambda: [40], lambda box: lambda n, side=Side.ABOVE: side is Side.ABOVE and n >= box[0]),
        (lambda: [40], recursive),
        (lambda: {0: 40}, lambda box: lambda n, get=box.get: n >= get(0)),
        (Rule, attribute),
        (Rule, lambda rule: rule),
        (Rule, lambda rule: rule.test),
        (Slotted, attribute),
        (lambda: types.SimpleNamespace(level=40), attribute),
        (with_class, attribute),
        (with_module, attribute),
    ],
)
def test_what_a_function_reads_may_be_changed(make, reward):
    # No watched state lies between the two levels, so only a copy can give the right value.
    box = make()
    average = M.mm1(0.5).time_average(reward(box))
    if hasattr(box, "level"):
        box.level = 42
    else:
        box[0] = 42
    assert average.mean == pytest.approx(2.0**-40, rel=1e-12, abs=0)


class TestWhatCannotBeCopied:
    @pytest.fixture
    def level(self, monkeypatch):
        monkeypatch.setenv("LEVEL", "2")
        return lambda: int(os.environ["LEVEL"])

    def test_a_reward(self, level):
        average = M.mm1(0.5).time_average(lambda n: n >= level())
        assert average.mean == pytest.approx(1 / 4)
        os.environ["LEVEL"] = "3"
        questions = [
            lambda: average.bias(0),
            lambda: average.finite_horizon(1),
            lambda: ma.summarize(average, 9),
        ]
        for ask in questions:
            with pytest.raises(
                ma.InvalidModelError, match=r"reward has changed.* at 2 it gave 1, and now it gives 0"
            ):
                ask()

    @pytest.mark.parametrize(
        "make",
        [
            lambda level: ma.BirthDeath(1, lambda n: level()),
            lambda level: ma.BirthDeath(F(1), lambda n: level()),
            lambda level: ma.Diffusion(lambda x: -level(), 1, (5000, 5001)),
        ],
    )
    def test_a_process(self, level, make):
        process = make(level)
        os.environ["LEVEL"] = "3"
        for ask in (lambda: process.time_average().mean, lambda: process.simulate(1)):
            with pytest.raises(ma.InvalidModelError, match="has changed"):
                ask()

    def test_a_random_function(self):
        with pytest.raises(ma.InvalidModelError, match="random"):
            _ = M.mm1(0.5).time_average(lambda n: random.random()).mean

    def test_a_lock_is_shared(self):
        lock = threading.Lock()
        assert M.mm1(0.5).time_average(lambda n: n + lock.locked()).mean == pytest.approx(1)


def test_a_function_may_keep_count_of_its_calls():
    calls, count = [], 0

    def counting(n):
        nonlocal count
        count += 1
        return n

    for reward in (counting, lambda n: calls.append(n) or n):
        assert M.mm1(0.5).time_average(reward).mean == pytest.approx(1)
    assert count > 200 and len(calls) > 200


def test_a_change_of_mpmaths_precision_is_no_change_of_the_function():
    average = M.mm1(0.5).time_average(lambda n: mpmath.exp(-n))
    with mpmath.workdps(40):
        assert average.mean == pytest.approx(1 / (2 - math.exp(-1)), rel=1e-12)
