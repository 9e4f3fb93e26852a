"""The true moments of a finite run, and autocovariances."""

import math
from fractions import Fraction as F
from itertools import product

import mpmath
import numpy as np
import pytest
import scipy.sparse as sparse
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support.hard_chains import KINDS, beyond_range, extreme_scale, hard_chain
from support.horizon_oracle import Run

import markov_asymptotics as ma
from markov_asymptotics.solvers.finite_horizon.chains import methods

CYCLE = [[-1, 1, 0], [0, -2, 2], [3, 0, -3]]
OZ = [[F(x, 4) for x in row] for row in [[2, 1, 1], [2, 0, 2], [1, 1, 2]]]
QUANTITIES = ("mean", "bias", "variance", "mse")


def close(expected, rel=1e-8, floor=0):
    return pytest.approx(expected, rel=rel, abs=floor)


def rows_of(rates):
    return [(i, j, rates[i][j], 0) for i, j in product(range(len(rates)), repeat=2) if rates[i][j] > 0]


def check(average, run, times, start=None, warmup=0, tolerance=1e-8):
    found = average.finite_horizon(times, start, warmup)
    with mpmath.workdps(60):
        for k, t in enumerate(times):
            expected = run.moments(t, start, warmup)
            # A bias that has died away is right only beside the random error.
            floor = {"bias": 1e-3 * mpmath.sqrt(expected["mse"]) * bool(warmup)}
            for name, value in expected.items():
                size = max(abs(value), floor.get(name, 0))
                assert abs(getattr(found, name)[k] - value) <= tolerance * size, (name, t)


def random_rows(rng, discrete):
    """Four states, one of them transient, with parallel transitions and self-transitions."""
    pairs = [(0, 1), (1, 2), (2, 0), (0, 0), (0, 1), (3, 1), (3, 3), *rng.integers(0, 3, (3, 2)).tolist()]
    weights, lumps = rng.integers(1, 5, len(pairs)).tolist(), rng.integers(-3, 4, len(pairs)).tolist()
    totals = np.bincount([i for i, _ in pairs], weights).astype(int).tolist() if discrete else [1] * 4
    return [(i, j, F(w, totals[i]), g) for (i, j), w, g in zip(pairs, weights, lumps, strict=True)]


def test_two_states():
    found = ma.CTMC([[-1, 1], [2, -2]]).time_average().finite_horizon(1, start=0)
    assert type(found.mean) is float
    assert (found.mean, found.variance) == close((0.2277541187075404, 0.07030296549349912), 1e-12)


@pytest.mark.parametrize("kind", [k for k in KINDS if k is not extreme_scale])
def test_hard_chains(kind):
    rates, reward = hard_chain(kind, 1, 4)
    average = ma.CTMC(rates - np.diag(rates.sum(axis=1))).time_average(reward)
    run = Run(rows_of(rates), reward.tolist(), digits=600 if kind is beyond_range else 200)
    times = np.array([1e-12, 1, 1e6, 1e18]) / rates.max()
    check(average, run, times, {0: 1})
    check(average, run, times[1:3])
    check(average, run, times[1:] + times[1], {1: 0.75, 2: 0.25}, times[1])


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_unit_of_time_does_not_matter(scale):
    found = ma.CTMC(np.array([[-1, 1], [2, -2]]) * scale).time_average().finite_horizon(1 / scale, start=0)
    assert found.variance == close(0.07030296549349912)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(
    ("keywords", "tolerance"), [({"arithmetic": "float"}, 1e-8), ({"digits": 35}, 1e-35)]
)
@settings(max_examples=2)
@given(seed=st.integers(0, 1000))
def test_lump_sums_and_combinations(discrete, keywords, tolerance, seed):
    rng = np.random.default_rng(seed)
    rows, reward = random_rows(rng, discrete), rng.permutation(4).tolist()
    named = [(i, j, q, f"e{k}") for k, (i, j, q, _) in enumerate(rows)]
    chain = (ma.DTMC if discrete else ma.CTMC).from_transitions(named, states=range(4), **keywords)
    average = sum(
        (chain.event_rate(f"e{k}", row[3]) for k, row in enumerate(rows)), chain.time_average(reward)
    )
    average, run = (
        2 * average + 5,
        Run([(*r[:3], 2 * r[3]) for r in rows], [2 * f + 5 for f in reward], discrete),
    )
    for start, warmup in [(None, 0), ({3: 1}, 0), ({0: F(1, 4), 3: F(3, 4)}, 2)]:
        check(average, run, [3, 20, 10**12], start, warmup, tolerance)
    with mpmath.workdps(60):
        for lag in (1, 2):
            assert abs(average.autocovariance(lag) - run.autocovariance(lag)) < tolerance


@pytest.mark.parametrize("method", ["scaling and squaring", "uniformisation", "shift-and-invert Arnoldi"])
@pytest.mark.parametrize("shape", ["line", "ring", "lazy", "periodic"])
def test_each_method_alone(monkeypatch, method, shape):
    ways = methods._float_ways
    monkeypatch.setattr(methods, "_float_ways", lambda *x: [way for way in ways(*x) if way[0].name == method])
    monkeypatch.setattr(methods.ChainMethods, "_in_balls", lambda *_: ())
    size, discrete = 10, shape in ("lazy", "periodic")
    up = np.random.default_rng(0).integers(1, 8, size) / 8
    rates = np.roll(np.diag(up), 1, axis=1) + np.roll(np.diag(1 - up), -1, axis=1)
    if shape == "line":
        rates[0, -1] = rates[-1, 0] = 0
    if shape == "lazy":
        rates = (rates + np.eye(size)) / 2
    chain = ma.DTMC(rates) if discrete else ma.CTMC(rates - np.diag(rates.sum(axis=1)))
    run = Run(rows_of(rates), range(size), discrete, digits=80)
    check(chain.time_average(), run, [3000, 3001], {0: 1}, 0)
    check(chain.time_average(), run, [6001], {0: 1}, 3001)
    assert chain.time_average().finite_horizon(3000).diagnostics.method == method


def test_stiff_chain_over_a_long_horizon():
    rates = np.array([[0, 1e9, 0, 0], [2e9, 0, 1, 0], [0, 3, 0, 1e-9], [2e-9, 0, 0, 0]])
    average = ma.CTMC(rates - np.diag(rates.sum(axis=1))).time_average()
    check(average, Run(rows_of(rates), range(4)), [1e-30, 1e-9, 1, 1e9, 1e12], {0: 1})


def test_a_periodic_chain_has_no_variance_from_a_known_start():
    average = ma.DTMC([[0, 1], [1, 0]]).time_average()
    found = average.finite_horizon([1, 2, 10**12, 10**12 + 1], start=0)
    assert found.variance.tolist() == [0] * 4
    assert found.bias == close([-0.5, 0, 0, -0.5 / (10**12 + 1)])
    assert average.autocovariance([0, 1, 10**12 + 1]) == close([0.25, -0.25, -0.25])


def test_an_absorbing_state():
    found = ma.CTMC([[-2, 2], [0, 0]]).time_average([1, 0]).finite_horizon([1e3, 1e12], start=0)
    assert found.mean == close([0.5e-3, 0.5e-12])
    assert found.variance == close([0.25e-6, 0.25e-24])


def test_exact_steps_against_every_path():
    moments = [F(0), F(0)]
    for path in product(range(3), repeat=4):
        chance = math.prod(OZ[i][j] for i, j in zip((1, *path), path, strict=False))
        moments = [m + chance * F(sum(path[1:]), 3) ** (k + 1) for k, m in enumerate(moments)]
    average = ma.DTMC(OZ).time_average([0, 1, 2]) * 1
    found = average.finite_horizon(5, start=1, warmup=2)
    assert (found.mean, found.variance) == (moments[0], moments[1] - moments[0] ** 2)
    assert average.autocovariance(0) == average.stationary_variance
    check(average, Run(rows_of(OZ), range(3), True), [10**6], {0: 1}, tolerance=1e-14)


def test_two_states_in_symbols():
    a, b, t = sp.symbols("a b t", positive=True)
    average = ma.CTMC([[-a, a], [b, -b]]).time_average()
    assert sp.simplify(average.autocovariance(t) - a * b * sp.exp(-(a + b) * t) / (a + b) ** 2) == 0
    found = average.finite_horizon(t, start=0, warmup=F(1, 2))
    for name, value in Run([(0, 1, 1, 0), (1, 0, 2, 0)], [0, 1]).moments(2, {0: 1}, F(1, 2)).items():
        assert float(getattr(found, name).subs({a: 1, b: 2, t: 2})) == close(float(value), 1e-12)


@pytest.mark.parametrize(("arrival", "service"), [(6.0, 2.0), (F(6), F(2))])
def test_infinite_server_queue(arrival, service):
    average, t = ma.models.mm_infinity(arrival, service).time_average(), np.array([0.01, 1, 5])
    assert average.autocovariance(t) == close(3 * np.exp(-2 * t))
    assert average.finite_horizon(t).variance == close(3 / t + 1.5 * np.expm1(-2 * t) / t**2)
    assert average.finite_horizon(t, start=40).bias == close(-37 * np.expm1(-2 * t) / (2 * t))


def test_departures_of_a_stationary_queue_are_poisson():
    times = np.array([1e-3, 1, 1e3, 1e9])
    found = ma.models.mm1(0.5).event_rate("departure").finite_horizon(times)
    assert found.mean == close([0.5] * 4)
    assert found.variance == close(0.5 / times)


@pytest.mark.parametrize(
    ("process", "f", "times", "variance", "bias", "second_order"),
    [
        (ma.CTMC(CYCLE), None, [0.5, 2, 30], 468 / 1331, -31 / 121, 1224 / 14641),
        (ma.DTMC(np.array(OZ, dtype=float)), [1, 0, 0], [1, 4, 30], 134 / 375, 56 / 75, 928 / 5625),
        (ma.models.mm1(0.9), None, [100, 1000, 20_000], 34_200, -900, 8_118_000),
    ],
)
def test_long_runs_approach_the_expansion(process, f, times, variance, bias, second_order):
    average, t = process.time_average(f), np.array(times)
    gaps = [
        abs(average.finite_horizon(t, start=0).bias * t / bias - 1),
        abs((variance / t - average.finite_horizon(t).variance) * t**2 / second_order - 1),
    ]
    for early, later, last in gaps:
        assert early > later > 1e-4 and last < 1e-7


def test_a_large_sparse_chain_is_the_sum_of_its_independent_parts():
    size, speeds, times = 40, (1, 1e6), [1e-3, 10, 1e12]
    part = sparse.diags_array([[0.875] * (size - 1), [1.0] * (size - 1)], offsets=[1, -1])
    part = part - sparse.diags_array(part.sum(axis=1))
    whole = ma.CTMC(sparse.csr_array(sparse.kronsum(part * speeds[0], part * speeds[1])))
    found = whole.time_average(lambda k: sum(divmod(k, size))).finite_horizon(times, start=0)
    parts = [
        ma.CTMC(part.toarray() * speed).time_average().finite_horizon(times, start=0) for speed in speeds
    ]
    for name in ("mean", "bias", "variance"):
        assert getattr(found, name) == close(sum(getattr(p, name) for p in parts))


def test_results_take_the_shape_of_the_times():
    average, times = ma.CTMC(CYCLE).time_average(), np.array([[3.0, 1.0], [1.0, 2.0]])
    found = average.finite_horizon(times, start=0)
    assert found.mse.shape == average.autocovariance(times).shape == (2, 2)
    assert found.mse[0, 0] == close(average.finite_horizon(3, start=0).mse)
    found.mse[:] = 0
    assert found.mse.all()
    assert average.finite_horizon([]).mean.shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"t": 0}, "t must be greater than 0"),
        ({"t": [1, -1]}, "t must be 0 or more"),
        ({"t": math.nan}, "time t"),
        ({"t": math.inf}, "time t"),
        ({"t": "soon"}, "time t"),
        ({"t": None}, "time t"),
        ({"t": True}, "t must be a time"),
        ({"t": 2, "warmup": 2}, "greater than warmup"),
        ({"t": 2, "warmup": -1}, "warmup must be 0 or more"),
        ({"t": 2, "warmup": [0, 1]}, "warmup"),
        ({"t": 2.5}, "t counts steps"),
        ({"t": 2, "start": 7}, "7"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ma.InvalidModelError, match=message):
        ma.DTMC([[0.5, 0.5], [1, 0]]).time_average().finite_horizon(**arguments)


def test_what_is_not_covered_is_refused():
    queue, x = ma.models.mm1(0.5), sp.Symbol("x", positive=True)
    with pytest.raises(ma.InvalidModelError, match="ratio"):
        (queue.time_average() / queue.event_rate("arrival")).finite_horizon(1)
    with pytest.raises(ma.InvalidModelError, match="infinite at 0"):
        queue.event_rate("arrival").autocovariance(0)
    workload, symbolic = ma.models.mg1_workload(0.5, [1, 2, 6, 24]), ma.models.mm1(x)
    for process, t in [(workload, 1), (symbolic, 1), (queue, x), (ma.CTMC(CYCLE), x)]:
        with pytest.raises(ma.NoClosedFormError, match="second_order"):
            process.time_average().finite_horizon(t)


def test_digits_out_of_reach_raise(monkeypatch):
    monkeypatch.setattr(methods.ChainMethods, "_in_balls", lambda *_: ())
    average = ma.CTMC([[-1, 1], [2, -2]], tolerance=1e-15).time_average()
    monkeypatch.setattr(methods, "_PATIENT", 0.01)
    with pytest.raises(ma.AccuracyError, match="finite run") as caught:
        average.finite_horizon(1, start=0)
    assert type(caught.value.value) is float


def test_a_rare_reward_keeps_its_digits_on_a_long_chain():
    full = ma.models.erlang_loss(400, 1000).time_average("full")
    assert full.finite_horizon(1e3, start=0).bias == close(-3.8112073852669229e-139 / 1e3)
    assert full.finite_horizon(1e9).variance == close(1.8235505251354596e-142 / 1e9)


def test_many_digits_on_an_unbounded_queue():
    found = ma.models.mm1(F(1, 10), digits=20).time_average().finite_horizon(10**6)
    with mpmath.workdps(30):
        rho, t = mpmath.mpf(1) / 10, 10**6
        variance = 2 * rho * (1 + rho) / (1 - rho) ** 4
        second_order = 2 * rho * (1 + 3 * rho + rho**2) / (1 - rho) ** 6
        assert abs(found.variance / (variance / t - second_order / t**2) - 1) < 1e-20
