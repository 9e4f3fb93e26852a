"""Threads may share a process and its averages."""

import gc
import math
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction as F

import flint
import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import markov_asymptotics as ma

M = ma.models
RHO = sp.Symbol("rho", positive=True)


def global_settings():
    return mpmath.mp.prec, flint.ctx.prec, gc.isenabled(), list(warnings.filters), np.geterr()


@pytest.fixture(autouse=True)
def restless_threads():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def together(ask, arguments):
    before = global_settings()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(ask, arguments))
    assert global_settings() == before
    return found


def test_a_growing_table():
    def make(capacity=None):
        return ma.BirthDeath(lambda n: 0.9, lambda n: 1 + math.sqrt(n) / 100, capacity)

    shared, starts = make(), [20_000, 50_000, 30_000, 90_000]
    expected = make(100_000).mean_first_passage(target=0)[starts]
    assert expected[1] == pytest.approx(38385.006, abs=1e-3)
    assert together(lambda k: shared.mean_first_passage(k, 0), starts) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "make",
    [
        lambda: M.mmc(3.0, 2, abandonment=0.5),
        lambda: M.mm1(0.5, capacity=60, digits=50),
        lambda: ma.BirthDeath(lambda n: mpmath.exp(-mpmath.mpf(n) / 7), 1, digits=50),
        lambda: M.mm1(F(1, 2)),
        lambda: M.mm1(RHO, capacity=4),
        lambda: ma.CTMC.from_rule(0, lambda n: [((n + 1) % 50, 1.0), ((7 * n + 3) % 50, 2.0)]),
        lambda: ma.Diffusion(lambda x: x - x**3, 1),
        lambda: M.mg1_workload(0.5, stats.uniform(0, 2)),
    ],
)
def test_one_average(make):
    def ask(average, k):
        return average.bias(k), average.asymptotic_variance, average.diagnostics.arithmetic

    shared, alone = make().time_average(), make().time_average()
    expected = [ask(alone, k) for k in range(4)]
    assert together(lambda k: ask(shared, k), range(4)) == expected


def test_processes_with_their_own_digits():
    def mean(digits):
        options = {"digits": digits} if digits else {"arithmetic": "mp"}
        return ma.BirthDeath(lambda n: mpmath.mpf(2) / (n + 1) / 3, 1, **options).time_average(
            lambda n: n == 0
        )

    asked = [50, None, 60, None]
    averages = together(lambda digits: (average := mean(digits), average.mean)[0], asked)
    with mpmath.workdps(80):
        for digits, average in zip(asked, averages, strict=True):
            assert abs(average.mean - mpmath.exp(mpmath.mpf(-2) / 3)) < mpmath.mpf(10) ** -(digits or 15)
            assert average.diagnostics.digits < (digits or 15) + 30


def test_simulations_of_one_process():
    def run(process, seed):
        return process.simulate(3000, start=None if seed % 2 else 100 * seed, rng=seed).time_average().mean

    shared, alone = M.mm1(0.95), M.mm1(0.95)
    assert together(lambda seed: run(shared, seed), range(8)) == [run(alone, seed) for seed in range(8)]


def test_a_reward_may_ask_another_average():
    queue = M.mm1(0.5)

    def variance(k):
        other = queue.time_average()
        return queue.time_average(lambda n: n > 30 + k and other.mean).mean

    assert together(variance, range(4)) == pytest.approx(
        [2.0 ** -(31 + k) for k in range(4)], rel=1e-9, abs=0
    )
