"""The M/G/1 workload, against published values, Takács's recursion and quadrature."""

import math
import pickle
from fractions import Fraction

import mpmath
import pytest
import sympy as sp
import sympy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

from markov_asymptotics import AccuracyError, InvalidModelError, NoClosedFormError, UnstableModelError
from markov_asymptotics.models import mg1_workload

rho, x, y = sp.symbols("rho x y", positive=True)


@pytest.mark.parametrize("service", [[1, 2, 6, 24, 120], stats.expon(), sp.stats.Exponential("S", 1)])
def test_reference_values(service):
    average = mg1_workload(rho, service).time_average()
    assert average.mean == rho / (1 - rho)
    assert sp.cancel(average.asymptotic_variance - 2 * rho * (3 - rho) / (1 - rho) ** 4) == 0
    assert average.bias(0) == -rho / (1 - rho) ** 3
    assert sp.cancel(average.second_order - 2 * rho * (4 + 2 * rho - rho**2) / (1 - rho) ** 6) == 0
    assert average.conditions == (rho < 1,)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 9), min_size=1, max_size=3), st.integers(1, 4))
def test_moments_follow_takacs(times, power):
    arrival = Fraction(1, 10)
    m = [Fraction(sum(t**k for t in times), len(times)) for k in range(power + 2)]
    w = [1]
    for n in range(1, power + 1):
        terms = (math.comb(n, k) * m[k + 1] / (k + 1) * w[n - k] for k in range(1, n + 1))
        w.append(arrival / (1 - arrival * m[1]) * sum(terms))
    assert mg1_workload(arrival, m[1:]).time_average(lambda x: x**power).mean == w[power]


@pytest.mark.parametrize("reward", ["empty", "busy", {0}, lambda x: x == 0])
def test_idle_time_varies_as_the_work_that_arrives(reward):
    m1, m2 = sp.symbols("m1 m2", positive=True)
    assert mg1_workload(rho, [m1, m2]).time_average(reward).asymptotic_variance == rho * m2


def test_the_idle_indicator_mixes_with_polynomials():
    average = mg1_workload(Fraction(1, 2), stats.expon()).time_average(lambda x: x + 4 * (x == 0))
    assert (average.mean, average.stationary_variance) == (3, 3)


def test_arithmetic_follows_the_input():
    assert type(mg1_workload(0.5, stats.expon()).time_average().mean) is float
    mean = mg1_workload(0.5, stats.lognorm(0.37), digits=40).time_average().mean
    with mpmath.workdps(50):
        square = mpmath.mpf("0.37") ** 2
        assert abs(mean - mpmath.exp(2 * square) / (4 - 2 * mpmath.exp(square / 2))) < 1e-39


@pytest.mark.parametrize(
    ("service", "m1", "m2"),
    [
        (stats.uniform(1, 2), 2, 13 / 3),
        (stats.chi2(df=1), 1, 3),
        (stats.halfnorm(), math.sqrt(2 / math.pi), 1),
        (stats.poisson(1), 1, 2),
        (stats.rv_discrete(values=([0.5, 1.5], [0.5, 0.5])), 1, 1.25),
        (stats.make_distribution(stats.gamma)(a=0.5), 0.5, 0.75),
        (sp.stats.Die("S", 3), 2, 14 / 3),
        (sp.stats.Rayleigh("S", 1), math.sqrt(math.pi / 2), 2),
    ],
)
def test_distributions(service, m1, m2):
    mean = mg1_workload(0.2, service).time_average().mean
    assert float(mean) == pytest.approx(0.1 * m2 / (1 - 0.2 * m1), rel=1e-11)


@pytest.mark.parametrize(
    ("service", "error"),
    [
        ([1, 2, 6], InvalidModelError),
        ([1, 2, 6, math.inf], UnstableModelError),
        (stats.pareto(3.5), UnstableModelError),
        (stats.fisk(3.5), UnstableModelError),
        (sp.stats.Pareto("S", 1, 4), UnstableModelError),
    ],
)
def test_a_missing_moment_stops_only_what_needs_it(service, error):
    average = mg1_workload(0.2, service).time_average()
    assert average.bias(0) < 0 < average.stationary_variance
    with pytest.raises(error, match="moment 4"):
        _ = average.asymptotic_variance


def test_a_symbolic_tail_gives_conditions():
    assert (x > 4) in mg1_workload(rho, sp.stats.Pareto("S", 1, x)).time_average().conditions


def test_quadrature_admits_its_error():
    with pytest.raises(AccuracyError, match="quadrature"):
        _ = mg1_workload((1 - 1e-9) * math.sqrt(math.pi / 2), stats.halfnorm()).time_average().mean
    with pytest.raises(NoClosedFormError, match="floats"):
        mg1_workload(0.5, stats.halfnorm(), digits=30)


@pytest.mark.parametrize(
    "service",
    [
        [],
        [-1],
        [1, 0.5],
        [1, 2, 3],
        [1, 1, 2],
        [1, math.nan],
        [1, math.inf, 6],
        stats.norm(5),
        stats.gamma,
        "1",
    ],
)
def test_bad_service(service):
    with pytest.raises(InvalidModelError):
        mg1_workload(0.1, service)


def test_rounded_moments_of_a_fixed_time_are_accepted():
    assert mg1_workload(5, [0.1**k for k in range(1, 9)]).time_average().mean == pytest.approx(0.05)


def test_overload():
    with pytest.raises(UnstableModelError, match="load"):
        mg1_workload(0.1, [10, 200])


def test_passage_times_with_exponential_service():
    queue = mg1_workload(rho, stats.expon())
    assert sp.simplify(queue.stationary()(y) - rho * (1 - rho) * sp.exp((rho - 1) * y)) == 0
    time = sp.lambdify(x, queue.mean_first_passage(x, 2).xreplace({rho: sp.S.Half}), "math")
    for level in (0, 1):
        slope = (time(level + 1e-5) - time(level - 1e-5)) / 2e-5 if level else 0
        jumped = quad(lambda s, level=level: time(level + s) * math.exp(-s), 0, 50, points=[2 - level])[0]
        assert (jumped - time(level)) / 2 - slope == pytest.approx(-1)


@pytest.mark.parametrize("phases", [1, 2, 5])
def test_erlang_density_and_z_integrate_to_the_mean_and_bias(phases):
    queue = mg1_workload(0.25, stats.gamma(phases, scale=1 / phases))
    average, density, z = queue.time_average(), queue.stationary(), queue.fundamental_matrix()

    def integral(f):
        return quad(f, 0, 40, points=[1, 6], epsabs=1e-6)[0]

    assert integral(lambda y: y * density(y)) == pytest.approx(average.mean)
    assert integral(lambda y: (1 + y) * z(1, y)) + z(1, 0) == pytest.approx(average.bias(1))


@pytest.mark.parametrize("phases", [2, 3])
def test_exact_erlang_density_agrees_with_numbers(phases):
    closed = mg1_workload(Fraction(1, 5), stats.gamma(phases)).stationary()(2)
    assert complex(closed) == pytest.approx(mg1_workload(0.2, stats.gamma(phases)).stationary()(2))


def test_moments_give_only_downward_passage():
    queue = mg1_workload(0.5, [1])
    assert (queue.mean_first_passage(3, 1), queue.stationary()(0)) == (4, 0.5)
    with pytest.raises(NoClosedFormError, match="whole law"):
        queue.mean_first_passage(1, 3)
    with pytest.raises(NoClosedFormError, match="polynomial"):
        _ = queue.time_average(lambda x: x > 1).mean


def test_poisson_equation():
    queue = pickle.loads(pickle.dumps(mg1_workload(0.5, stats.expon())))
    assert queue.solve_poisson(lambda x: x - 1)(0) == 4
    with pytest.raises(InvalidModelError, match="no solution"):
        queue.solve_poisson(lambda x: x)
