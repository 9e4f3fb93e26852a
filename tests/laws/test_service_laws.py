"""SciPy's laws as service times, against formulas in their exact moments."""

import math
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import markov_asymptotics as ma
from markov_asymptotics.models import mg1_workload
from markov_asymptotics.processes.process import dynamics_of

Gamma = stats.make_distribution(stats.gamma)
HISTOGRAM = stats.rv_histogram(([1, 3, 4, 2], [0, 1, 2, 4, 9]), density=False)


def law_with(a=0, b=math.inf, **formulas):
    def method(formula):
        return lambda self, x: formula(x)

    methods = {f"_{name}": method(formula) for name, formula in formulas.items()}
    return type("Law", (stats.rv_continuous,), methods)(a=a, b=b)


# Each of these gives the function from k to moment k.
def uniform(a, b):
    return lambda k: (b ** (k + 1) - a ** (k + 1)) / (k + 1) / (b - a)


def gamma(a):
    return lambda k: special.poch(a, k)


def beta(a, b):
    return lambda k: special.poch(a, k) / special.poch(a + b, k)


def burr(c, d):
    return lambda k: d * special.beta(d - k / c, 1 + k / c)


def atoms(values, chances):
    return lambda k: np.array(values, dtype=float) ** k @ chances


def moved(moment, shift, scale=1):
    return lambda k: sum(math.comb(k, j) * shift ** (k - j) * scale**j * moment(j) for j in range(k + 1))


def mixed(*parts):
    return lambda k: sum(weight * moment(k) for weight, moment in parts)


def half_normal(k):
    return 2 ** (k / 2) * math.gamma((k + 1) / 2) / math.gamma(0.5)


COUNTS = range(80)
POISSON = atoms(COUNTS, [math.exp(-3) * 3**n / math.factorial(n) for n in COUNTS])
BINOMIAL = atoms(range(5), np.array([1, 4, 6, 4, 1]) / 16)
LAWS = {
    "histogram": (
        HISTOGRAM,
        mixed((0.1, uniform(0, 1)), (0.3, uniform(1, 2)), (0.4, uniform(2, 4)), (0.2, uniform(4, 9))),
    ),
    "moved histogram with empty bins": (
        stats.rv_histogram(([0, 1, 0, 1], [-5, 0, 1, 2, 4]), density=False)(loc=1, scale=2),
        mixed((0.5, uniform(1, 3)), (0.5, uniform(5, 9))),
    ),
    "unfrozen": (stats.halfnorm, half_normal),
    "moved poisson": (stats.poisson(3, loc=0.1), moved(POISSON, 0.1)),
    "moved binomial": (stats.binom(4, 0.5, loc=0.1), moved(BINOMIAL, 0.1)),
    "moved values": (
        stats.rv_discrete(values=([0.5, 2.25], [0.3, 0.7]))(loc=0.1),
        atoms([0.6, 2.35], [0.3, 0.7]),
    ),
    "geometric": (stats.geom(0.5), atoms(COUNTS[1:], 0.5 ** np.arange(1, 80))),
    "beta negative binomial": (
        stats.betanbinom(1, 12, 1),
        atoms(np.arange(2000), 12 * special.beta(13, np.arange(2000) + 1)),
    ),
    "heavy lattice": (stats.zipf(7), lambda k: special.zeta(7 - k) / special.zeta(7)),
    "long lattice": (stats.randint(0, 300_000), atoms(np.arange(300_000), np.full(300_000, 1 / 300_000))),
    "heavy tail": (stats.burr12(2, 2.6), burr(2, 2.6)),
    "formula that overflows": (stats.burr12(50, 0.11), burr(50, 0.11)),
    "poles at both ends": (stats.arcsine(1, 2), moved(beta(0.5, 0.5), 1, 2)),
    "pole inside": (
        law_with(pdf=lambda x: 0.25 / np.sqrt(abs(x - 1)), b=2),
        moved(lambda k: (1 - k % 2) / (2 * k + 1), 1),
    ),
    "gap": (
        law_with(pdf=lambda x: np.where((x < 1) | ((x > 50) & (x < 51)), 0.5, 0)),
        mixed((0.5, uniform(0, 1)), (0.5, uniform(50, 51))),
    ),
    "one point at a time": (law_with(pdf=lambda x: x * math.exp(-x)), gamma(2)),
    "only a cdf": (law_with(cdf=lambda x: x**3, b=1), beta(3, 1)),
    "shifted and scaled": (3 * Gamma(a=0.2) + 1, moved(gamma(0.2), 1, 3)),
    "reflected": (3 - 2 * stats.Uniform(a=0, b=1), uniform(1, 3)),
    "truncated": (stats.truncate(stats.Normal(), lb=0), half_normal),
    "narrow": (
        stats.truncate(stats.Normal(mu=1000, sigma=0.1), lb=0),
        moved(lambda k: (1 - k % 2) * half_normal(k), 1000, 0.1),
    ),
    "transformed": (stats.exp(stats.Normal(mu=1, sigma=0.5)), lambda k: math.exp(k + k * k / 8)),
    "mixture": (
        stats.Mixture(
            [Gamma(a=0.5), stats.Uniform(a=5, b=6), stats.Uniform(a=1e4, b=2e4)], weights=[0.5, 0.5, 1e-15]
        ),
        mixed((0.5, gamma(0.5)), (0.5, uniform(5, 6)), (1e-15, uniform(1e4, 2e4))),
    ),
}


def mean_and_variances(arrival, moment):
    """Takács's recursion for the moments of the workload, and Abate and Whitt's asymptotic variance."""
    slack, w = 1 - arrival * moment(1), [1]
    for k in (1, 2, 3):
        w.append(
            arrival
            / slack
            * sum(math.comb(k, j) * moment(j + 1) / (j + 1) * w[k - j] for j in range(1, k + 1))
        )
    return w[1], w[2] - w[1] ** 2, (w[3] - w[1] * w[2]) / slack


def constants(average):
    return average.mean, average.stationary_variance, average.asymptotic_variance


def near(sample, mean):
    return abs(np.mean(sample) - mean) < 4 * stats.sem(sample)


@pytest.mark.parametrize(
    ("law", "mean_time", "mean"), [(HISTOGRAM, 3, 80 / 9), (stats.poisson(3, loc=0.1), 3.1, 8.13548387096774)]
)
def test_known_means(law, mean_time, mean):
    assert mg1_workload(0.8 / mean_time, law).time_average().mean == pytest.approx(mean, rel=1e-13)


@pytest.mark.parametrize("name", LAWS)
def test_answers_and_simulations(name):
    law, moment = LAWS[name]
    arrival, rng = 0.8 / moment(1), np.random.default_rng(2)
    queue, expected = mg1_workload(arrival, law), mean_and_variances(arrival, moment)
    average, listed = (
        queue.time_average(),
        mg1_workload(arrival, [moment(k) for k in range(1, 6)]).time_average(),
    )
    assert constants(average) == pytest.approx(expected, rel=1e-9)
    assert average.bias(0) == pytest.approx(listed.bias(0), rel=1e-9)
    assert average.second_order == pytest.approx(listed.second_order, rel=1e-9)

    starts = dynamics_of(queue).draw_starts(None, 5000, rng)
    assert near(starts, expected[0])
    assert near(starts == 0, 0.2)
    assert queue.simulate(2e4 / arrival, rng=rng).time_average("busy").mean == pytest.approx(0.8, rel=0.1)
    log = ma.simulate_queue(moment(1), law, 5000 * moment(1), servers=math.inf, rng=rng)
    assert near((log.departures - log.arrivals)[:4500], moment(1))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from([0.2, 1, 3, 50, 300]), st.sampled_from([0.13, 1.5, 2, 2.5, 4, 4.2, 30]))
def test_infinite_is_said_of_infinite_moments_only(c, index):
    moment = burr(c, index / c)
    arrival = 0.5 / moment(1) if index > 1 else 1e-300

    def ask(name):
        return getattr(mg1_workload(arrival, stats.burr12(c, index / c)).time_average(), name)

    for name, order, position in ("mean", 2, 0), ("asymptotic_variance", 4, 2):
        if order < index:
            assert ask(name) == pytest.approx(mean_and_variances(arrival, moment)[position], rel=1e-9)
        else:
            # On the border, floats may not show which side the law is on.
            with pytest.raises(
                ma.UnstableModelError if order > index else (ma.UnstableModelError, ma.AccuracyError)
            ):
                ask(name)


def test_a_power_law_that_ends_has_all_moments():
    law = law_with(pdf=lambda x: np.where(x < 1e6, 2 / x**3 / (1 - 1e-12), 0), a=1)
    assert mg1_workload(0.25, law).time_average().mean == pytest.approx(math.log(1e6) / 2, rel=1e-5)


def test_a_moment_lost_in_rounding_is_refused_and_spoils_no_other():
    queue = mg1_workload(1.0, law_with(cdf=lambda x: 1 - (1 + x) ** -7.0))
    with pytest.raises(ma.AccuracyError):
        _ = queue.time_average(lambda x: x**3).mean
    assert queue.time_average().mean == pytest.approx(1 / 25, rel=1e-9)


def test_listed_values_serve_near_full_load():
    queue = mg1_workload(1 - 2.0**-16, stats.rv_discrete(values=([0.5, 1.5], [0.5, 0.5])))
    assert queue.time_average().mean == pytest.approx(0.625 * (2**16 - 1), rel=1e-12)


@pytest.mark.parametrize("law", [stats.lognorm(1e-7), stats.gamma(1e9), stats.pareto(1.02), stats.geom(1e-9)])
def test_extreme_laws_give_a_stationary_start(law):
    starts = dynamics_of(mg1_workload(0.5 / law.mean(), law)).draw_starts(
        None, 4000, np.random.default_rng(1)
    )
    assert near(starts == 0, 0.5)


def test_a_discrete_family_is_exact():
    assert mg1_workload(Fraction(1, 5), stats.poisson(3)).time_average().mean == 3


@pytest.mark.parametrize(
    ("law", "error", "message"),
    [
        (stats.Normal(mu=100), ma.InvalidModelError, "truncated"),
        (stats.Mixture([Gamma(a=1), stats.Normal()]), ma.InvalidModelError, "negative"),
        (stats.poisson(3, loc=-0.1), ma.InvalidModelError, "negative"),
        (Gamma(a=[1, 2]), ma.InvalidModelError, "one distribution"),
        (law_with(pdf=lambda x: np.exp(-2 * x)), ma.AccuracyError, "add up to 0.5"),
    ],
)
def test_bad_laws(law, error, message):
    with pytest.raises(error, match=message):
        mg1_workload(0.001, law)


def test_an_infinite_mean_overloads_a_simulated_queue():
    assert "is overloaded" in ma.simulate_queue(1e3, stats.invweibull(0.64), 1e4, rng=1).warnings[0]


def observed(queue):
    return *constants(queue.time_average()), queue.simulate(300, rng=1).time_average().mean


def test_later_changes_do_not_reach_a_law():
    def laws(rate, shape, values):
        return [
            law_with(pdf=lambda x: rate[0] * np.exp(-rate[0] * x), ppf=lambda p: -np.log1p(-p) / rate[0]),
            stats.chi(shape, scale=0.5),
            stats.gamma(shape, scale=0.5),
            Gamma(a=shape) / 2,
            stats.rv_discrete(values=(values, [0.5, 0.5])),
        ]

    rate, shape, values = [1.0], np.array(2.0), np.array([0.5, 1.5])
    expected = [observed(mg1_workload(0.5, law)) for law in laws([1.0], 2.0, [0.5, 1.5])]
    given = laws(rate, shape, values)
    queues = [mg1_workload(0.5, law) for law in given]
    rate[0], shape[...], values[:] = 5.0, 3.0, (0.1, 0.2)
    given[1].kwds["scale"] = given[2].kwds["scale"] = 0.1
    given[4].xk[:] = 0.3, 0.4
    assert [observed(queue) for queue in queues] == expected
    assert observed(pickle.loads(pickle.dumps(queues[0]))) == expected[0]


def test_a_change_that_no_copy_escapes_is_refused(monkeypatch):
    monkeypatch.setattr(math, "rate", 1.0, raising=False)
    queue = mg1_workload(0.5, law_with(pdf=lambda x: math.rate * np.exp(-math.rate * x)))
    math.rate = 2.0
    for ask in lambda: queue.time_average().mean, lambda: queue.simulate(10, start=0):
        with pytest.raises(ma.InvalidModelError, match="has changed"):
            ask()


def test_a_reward_is_watched_in_the_empty_queue(monkeypatch):
    monkeypatch.setattr(math, "cost", 1.0, raising=False)
    average = mg1_workload(0.5, [1, 2]).time_average(lambda x: x + math.cost * (x == 0))
    math.cost = 2.0
    with pytest.raises(ma.InvalidModelError, match="has changed"):
        _ = average.mean


def test_threads_share_a_measured_law():
    def ask(queue, k):
        return queue.time_average(lambda x: x**k).mean, queue.simulate(100, rng=k).time_average().mean

    shared, alone, filters = (
        mg1_workload(0.5, stats.chi(1.5)),
        mg1_workload(0.5, stats.chi(1.5)),
        warnings.filters[:],
    )
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda k: ask(shared, k), range(1, 5)))
    assert found == [ask(alone, k) for k in range(1, 5)]
    assert warnings.filters == filters
