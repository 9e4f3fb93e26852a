"""Event rates, lump sums, sums and ratios of averages."""

from collections import defaultdict
from fractions import Fraction as F

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support.hard_chains import KINDS, hard_chain
from support.oracle import Oracle, assert_close, entries, fraction

import markov_asymptotics as ma

rho, a, b, c = sp.symbols("rho a b c", positive=True)
TOLERANCE = {"float": 1e-12, "mp": 1e-30, "exact": 0}


def by_tilting(size, rows, rewards, discrete=False):
    """The log moment generating function of some totals over a time t, by a matrix exponential.

    Each reward is `(rate by state, lump sum by row)`.
    """

    def log_mgf(thetas, t, start):
        matrix = mpmath.zeros(size)
        gain = [sum(theta * f[i] for theta, (f, _) in zip(thetas, rewards, strict=True)) for i in range(size)]
        for k, (i, j, rate, *_) in enumerate(rows):
            lump = sum(theta * g[k] for theta, (_, g) in zip(thetas, rewards, strict=True))
            matrix[i, j] += mpmath.exp(lump + discrete * gain[i]) * rate.numerator / rate.denominator
            matrix[i, i] -= mpmath.mpf(0 if discrete else rate.numerator) / rate.denominator
        power = matrix**t if discrete else mpmath.expm((matrix + mpmath.diag(gain)) * t)
        return mpmath.log(
            sum(power[i, j] * p.numerator / p.denominator for i, p in enumerate(start) for j in range(size))
        )

    return log_mgf


def random_rows(seed, discrete):
    """Three states, with parallel transitions and self-transitions."""
    rng = np.random.default_rng(seed)
    pairs = [(0, 1), (1, 2), (2, 0), (0, 0), (0, 1), *rng.integers(0, 3, (4, 2)).tolist()]
    weights = rng.integers(1, 5, len(pairs)).tolist()
    totals = [
        sum(w for (i, _), w in zip(pairs, weights, strict=True) if i == s) if discrete else 1
        for s in range(3)
    ]
    return [
        (i, j, F(w, totals[i]), f"e{k}") for k, ((i, j), w) in enumerate(zip(pairs, weights, strict=True))
    ]


def paying(chain, rates, lumps):
    return sum((chain.event_rate(f"e{k}", g) for k, g in enumerate(lumps)), chain.time_average(rates))


@pytest.mark.parametrize("discrete", [False, True])
@settings(max_examples=4)
@given(seed=st.integers(0, 1000))
def test_lump_sums_against_the_tilted_generator(discrete, seed):
    rows, rng = random_rows(seed, discrete), np.random.default_rng(seed)
    rates, lumps = rng.integers(-3, 4, 3).tolist(), rng.integers(-3, 4, len(rows)).tolist()
    chain = (ma.DTMC if discrete else ma.CTMC).from_transitions(rows, states=range(3))
    average, law = paying(chain, rates, lumps), [fraction(p) for p in chain.stationary()]
    log_mgf, t = by_tilting(3, rows, [(rates, lumps)], discrete), 400
    with mpmath.workdps(40):
        from_zero = mpmath.diff(lambda theta: log_mgf([theta], t, [F(1), F(0), F(0)]), 0)
        variance = mpmath.diff(lambda theta: log_mgf([theta], t, law), 0, 2)
    assert_close(from_zero, average.mean * t + average.bias(0), 1e-18)
    assert_close(variance, average.asymptotic_variance * t - average.second_order, 1e-18)
    rounded = paying(type(chain).from_transitions(rows, states=range(3), arithmetic="float"), rates, lumps)
    for name in ("mean", "asymptotic_variance", "second_order"):
        assert getattr(rounded, name) == pytest.approx(float(getattr(average, name)), rel=1e-11, abs=1e-14)


@pytest.mark.parametrize("discrete", [False, True])
def test_third_cumulant_of_a_ratio(discrete):
    from markov_asymptotics.averages.analysis import analysis_of
    from markov_asymptotics.solvers.cumulants import JointCumulant

    rows = random_rows(5, discrete)
    rewards = [([1, 0, -2], [k % 3 for k in range(9)]), ([0, 3, 1], [k % 2 for k in range(9)])]
    chain = (ma.DTMC if discrete else ma.CTMC).from_transitions(rows, states=range(3))
    x, y = (paying(chain, *reward) for reward in rewards)
    found = analysis_of(x + y).ask(
        "_", lambda s: JointCumulant([analysis_of(part).recipe.total(s) for part in (x, x, y)]).value
    )
    log_mgf, start = by_tilting(3, rows, rewards, discrete), [F(1), F(0), F(0)]
    with mpmath.workdps(30):
        growth = mpmath.diff(
            lambda u, v: log_mgf([u, v], 201, start) - log_mgf([u, v], 200, start), (0, 0), (2, 1)
        )
    assert_close(growth, found, 1e-15)


def test_bias_and_second_order_of_a_ratio_against_its_exact_law():
    rows = [(0, 0, 0.5), (0, 1, 0.5), (1, 0, 0.75), (1, 1, 0.25)]
    chain = ma.DTMC.from_transitions(rows)
    top, bottom = chain.event_rate([(0, 1)]) + chain.time_average([0, 2]), chain.time_average([1, 3])
    estimator = top / bottom + 2 * (chain.time_average([1, 0]) / bottom)
    law, figures = {(0, 0, 0): 0.6, (1, 0, 0): 0.4}, []
    for t in range(1, 161):
        law, before = defaultdict(float), law
        for (state, rises, ones), p in before.items():
            for _, target, chance in rows[2 * state : 2 * state + 2]:
                law[target, rises + (target > state), ones + state] += p * chance
        if t in (40, 80, 160):
            values = np.array([(rises + 2 * t) / (t + 2 * ones) for _, rises, ones in law]) - estimator.mean
            error, square = np.array(list(law.values())) @ np.array([values, values**2]).T
            figures.append([error * t, (estimator.asymptotic_variance / t - square + error**2) * t**2])
    bias, second_order = np.array([1, -6, 8]) @ np.array(figures) / 3
    assert bias == pytest.approx(estimator.bias({0: 0.6, 1: 0.4}), rel=1e-4)
    assert second_order == pytest.approx(estimator.second_order, rel=1e-3)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(seed=st.integers(0, 2**32), size=st.integers(3, 8))
def test_counts_on_hard_chains(kind, seed, size):
    rates, _ = hard_chain(kind, seed, size)
    oracle, pairs = Oracle(rates), np.argwhere(rates).tolist()
    chain = ma.CTMC.from_transitions([(i, j, rates[i, j]) for i, j in pairs], states=range(len(rates)))
    expected = oracle.average([sum(map(fraction, row[i + 1 :])) for i, row in enumerate(rates)])
    potential = expected["potential"]
    variance = sum(
        oracle.law[i] * fraction(rates[i, j]) * ((j > i) + potential[j] - potential[i]) ** 2 for i, j in pairs
    )
    rises = chain.event_rate(lambda source, target: target > source)
    assert_close(rises.mean, expected["mean"])
    assert_close(rises.bias(0), potential[0])
    assert_close(rises.asymptotic_variance, variance)


@pytest.mark.parametrize("arithmetic", TOLERANCE)
@pytest.mark.parametrize("capacity", [1, 5, 40])
def test_departures_of_a_balanced_queue(capacity, arithmetic):
    queue = ma.models.mm1(1, capacity=capacity, arithmetic=arithmetic)
    expected = F(capacity * (2 * capacity + 1), 3 * (capacity + 1) ** 2)
    falls = [(n + 1, n) for n in range(capacity)]
    for events in ("departure", ["departure", "abandonment"], falls, lambda i, j: j < i):
        assert_close(queue.event_rate(events).asymptotic_variance, expected, TOLERANCE[arithmetic])


@pytest.mark.parametrize("build", [ma.models.mm1, ma.models.mm_infinity, lambda x: ma.models.mmc(x, 3)])
@pytest.mark.parametrize("load", [rho, 0.75])
def test_stationary_departures_are_poisson(build, load):
    for events in ("departure", "arrival", lambda i, j: j < i):
        count = build(load).event_rate(events)
        assert count.second_order == 0
        for value in (count.mean, count.asymptotic_variance):
            assert value == (load if load is rho else pytest.approx(load, rel=1e-12))


def test_blocked_arrivals_count_once():
    queue = ma.models.mm1(rho, capacity=2)
    offered = queue.event_rate(["arrival", "blocked", "admission"])
    assert (offered.mean, offered.asymptotic_variance, offered.bias(2)) == (rho, rho, 0)
    assert queue.event_rate((2, 2)).asymptotic_variance == queue.event_rate("blocked").asymptotic_variance
    assert (queue.event_rate("admission") - queue.event_rate("departure")).asymptotic_variance == 0


@pytest.mark.parametrize("capacity", [8, None])
def test_birth_death_events_match_the_same_chain_by_rows(capacity):
    queue, top = ma.models.mmc(2.5, 2, capacity=capacity, abandonment=0.5), capacity or 90
    rows = [(n, min(n + 1, top), 2.5, "arrival") for n in range(top + 1)]
    rows += [(n, n - 1, min(n, 2), "departure") for n in range(1, top + 1)]
    rows += [(n, n - 1, (n - 2) / 2, "abandonment") for n in range(3, top + 1)]

    def profit(process):
        fees = process.event_rate("departure", lambda i, j: 1 / i) - 3 * process.event_rate("abandonment")
        return (fees - process.time_average(lambda n: n) / 4 + 1) / process.event_rate("arrival")

    ours, theirs = profit(queue), profit(ma.CTMC.from_transitions(rows))
    for name in ("mean", "asymptotic_variance", "second_order"):
        assert_close(getattr(ours, name), getattr(theirs, name), 1e-11)
    assert_close(ours.bias(3), theirs.bias(3), 1e-11)


def test_a_self_transition_of_a_dtmc_is_an_event():
    stays = ma.DTMC([[0.25, 0.75], [0.25, 0.75]]).event_rate(lambda i, j: j == 0)
    assert (stays.mean, stays.asymptotic_variance, stays.stationary_variance) == pytest.approx(
        (1 / 4, 3 / 16, 3 / 16)
    )


def test_a_symbolic_lump_sum():
    assert ma.models.mm1(0.5).event_rate("arrival", c).asymptotic_variance == c**2 / 2


def test_blocked_over_offered_is_a_customer_average_and_can_be_planned():
    loss = ma.models.erlang_loss(8, 10)
    share, seen = (
        loss.event_rate("blocked") / loss.event_rate("arrival"),
        loss.customer_average("full", "arrival"),
    )
    assert_close(share.mean, loss.time_average("full").mean)
    assert_close(share.plan(relative_error=0.1).run_length, seen.plan(relative_error=0.1).run_length)
    assert_close(share.second_order, seen.second_order, 1e-11)


class TestSeveralAverages:
    cycle = ma.CTMC([[-1, 1, 0], [0, -2, 2], [3, 0, -3]])

    def test_covariance(self):
        matrix = ma.covariance(*(self.cycle.time_average({state}) for state in range(3)))
        assert matrix.dtype == float and (matrix == matrix.T).all()
        assert_close(matrix[0, 1], F(-150, 1331))
        assert matrix.sum(axis=0) == pytest.approx(0, abs=1e-15)

    @pytest.mark.parametrize("arithmetic", TOLERANCE)
    def test_controls_solve_the_normal_equations(self, arithmetic):
        queue = ma.models.mmc(2, 2, capacity=5, arithmetic=arithmetic)
        averages = queue.time_average("waiting"), queue.event_rate("arrival"), queue.time_average("busy")
        matrix = sp.Matrix(3, 3, [fraction(x) for x in entries(ma.covariance(*averages))])
        expected = matrix[1:, 1:].solve(matrix[1:, 0])
        best = ma.control_variates(*averages)
        for found, wanted in zip(entries(best.coefficients), expected, strict=True):
            assert_close(found, wanted, 10 * TOLERANCE[arithmetic])
        assert_close(
            best.asymptotic_variance, matrix[0, 0] - expected.dot(matrix[1:, 0]), 10 * TOLERANCE[arithmetic]
        )
        assert best.mean == averages[0].mean

    @pytest.mark.parametrize("capacity", [6, None])
    def test_redundant_controls(self, capacity):
        queue = ma.models.mm1(0.5, capacity=capacity)
        target, admitted, busy = (
            queue.time_average(),
            queue.event_rate("admission"),
            queue.time_average("busy"),
        )
        extras = (
            queue.event_rate("departure"),
            queue.time_average(7),
            queue.time_average(lambda n: 0.1 + 0.3 * (n > 0)),
        )
        lean, padded = (
            ma.control_variates(target, admitted, busy),
            ma.control_variates(target, admitted, busy, *extras),
        )
        assert padded.coefficients == pytest.approx([*lean.coefficients, 0, 0, 0])
        assert_close(padded.asymptotic_variance, lean.asymptotic_variance)

    def test_a_perfect_control(self):
        best = ma.control_variates(*(self.cycle.time_average({state}) for state in range(3)))
        assert (best.asymptotic_variance, best.variance_ratio) == (0, 0)
        assert best.coefficients == pytest.approx([-1, -1])

    def test_cycles_of_two_states(self):
        cycles = ma.CTMC([[-a, a], [b, -b]]).cycles(0)
        assert sp.cancel(cycles.beta - (a - b) / (a * b * (a + b))) == 0
        # A cycle is two exponential stays, with the centred rewards -a/(a + b) and b/(a + b).
        assert (cycles.mean_length, cycles.variance) == ((a + b) / (a * b), 2 / (a + b) ** 2)

    def test_cycles_on_entering_a_set(self):
        queue = ma.models.mm1(rho)
        assert queue.cycles(lambda n: n >= 2).rate == queue.cycles({0, 1}).rate == rho**2 * (1 - rho)
        assert str(queue.cycles(0).variance) == "2*(rho + 1)/(1 - rho)**5"


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda q: q.event_rate("arival"), "Did you mean 'arrival'"),
        (lambda q: q.event_rate([(0, 9)]), "no state 9"),
        (lambda q: q.event_rate([]), "list of names"),
        (lambda q: q.event_rate(3), "list of names"),
        (lambda q: q.event_rate(lambda n: n), "test for events"),
        (lambda q: q.event_rate("arrival", "five"), "lump sum"),
        (lambda q: q.event_rate("arrival").correlation_time, "single moment"),
        (lambda q: q.customer_average(None, "abandonment"), "rate of 0"),
        (lambda q: q.time_average() / q.event_rate("abandonment"), "mean 0"),
        (lambda q: q.time_average() / q.customer_average(None, "arrival"), "can be divided"),
        (lambda q: q.time_average() * q.time_average(), "not multiplied"),
        (lambda q: ma.covariance(q.time_average(), ma.models.mm1(0.5).time_average()), "different processes"),
        (lambda q: ma.control_variates(q.time_average()), "at least one control"),
        (lambda q: q.cycles(range(4)), "rate of 0"),
    ],
)
def test_mistakes(attempt, words):
    with pytest.raises(ma.InvalidModelError, match=words):
        _ = attempt(ma.models.mm1(0.5, capacity=3)).mean


@pytest.mark.parametrize("options", [{}, {"arithmetic": "exact"}, {"digits": 20}])
def test_several_averages_of_a_diffusion(options):
    process = ma.models.rbm(-1, 1, **options)
    level, square = process.time_average(), process.time_average(lambda x: x * x)
    across = ((level + square).asymptotic_variance - 4) / 2
    assert_close(ma.covariance(level, square)[0, 1], across, 1e-9)
    assert_close(
        ma.control_variates(square, level).asymptotic_variance, F(7, 2) - 2 * fraction(across) ** 2, 1e-9
    )
    assert_close((square / level).asymptotic_variance, 4 * (4 - 2 * across), 1e-9)
    assert (square / level).plan(relative_error=0.05, start=0).warmup > 0
    with pytest.raises(ma.InvalidModelError, match="no solution"):
        process.solve_poisson(lambda x: x)
