"""Glynn, Melamed and Whitt (1993)."""

import math
from fractions import Fraction as F

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support.oracle import Oracle, assert_close, fraction

import markov_asymptotics as ma

rho, a, b, lam = sp.symbols("rho a b lambda", positive=True)
TOLERANCE = {"float": 1e-12, "mp": 1e-30, "exact": 0}


def table_row(seen):
    time = seen.time_average
    return (
        time.mean,
        seen.mean,
        time.asymptotic_variance,
        seen.asymptotic_variance,
        seen.covariance,
        seen.difference_variance,
    )


@pytest.mark.parametrize("arithmetic", TOLERANCE)
@pytest.mark.parametrize(
    ("events", "expected", "asta", "winner"),
    [
        ("arrival", "11/15 11/15 11368/3375 5684/1125 452/135 388/225", True, "time average"),
        ("admission", "11/15 4/7 11368/3375 5130/2401 1628/735 8710918/8103375", False, "customer average"),
    ],
)
def test_finite_queue(events, expected, asta, winner, arithmetic):
    seen = ma.models.mm1(0.5, capacity=3, arithmetic=arithmetic).customer_average("customers", events)
    values = [F(x) for x in expected.split()]
    for found, wanted in zip(table_row(seen), values, strict=True):
        assert_close(found, wanted, TOLERANCE[arithmetic])
    assert_close(seen.difference, values[1] - values[0], TOLERANCE[arithmetic])
    assert_close(seen.variance_ratio, values[3] / values[2], TOLERANCE[arithmetic])
    assert (seen.asta, seen.more_efficient) == (asta, winner)


def test_uniformised_chain_in_closed_form():
    rows = [(0, 1, a), (0, 0, lam - a), (1, 2, b), (1, 1, lam - b), (2, 0, 1), (2, 2, lam - 1)]
    seen = ma.CTMC.from_transitions(rows).customer_average(None, lambda i, j: True)
    time = seen.time_average
    assert (seen.rate, seen.difference, seen.asta, seen.more_efficient) == (lam, 0, True, "customer average")
    assert (
        sp.cancel(seen.asymptotic_variance - time.asymptotic_variance + time.stationary_variance / lam) == 0
    )
    assert sp.cancel(seen.difference_variance - time.stationary_variance / lam) == 0


def test_asta_is_not_spoilt_by_rounded_rates():
    rows = [(0, 1, 0.1), (0, 0, 1 - 0.1), (1, 0, 0.3), (1, 1, 1 - 0.3)]
    assert ma.CTMC.from_transitions(rows).customer_average(None, lambda i, j: True).asta


@pytest.mark.parametrize(
    "build", [ma.models.mm1, lambda x: ma.models.mmc(x, 2), lambda x: ma.models.erlang_loss(x, 3)]
)
def test_pasta_gives_equations_30_and_34(build):
    queue = build(rho)
    seen, delayed = (queue.customer_average(f, "arrival") for f in ("customers", lambda n: n >= 2))
    assert seen.asta and sp.cancel(seen.difference_variance - seen.stationary_variance / rho) == 0
    assert sp.cancel(delayed.difference_variance - delayed.mean * (1 - delayed.mean) / rho) == 0
    numeric = build(0.75).customer_average("customers", "arrival")
    assert numeric.difference == 0
    for number, formula in zip(table_row(numeric), table_row(seen), strict=True):
        assert_close(number, formula.subs(rho, F(3, 4)))


def test_a_huge_offset_changes_no_variance():
    queue = ma.models.mmc(3, 2, abandonment=1)
    plain, shifted = (queue.customer_average(lambda n, k=k: n + k, "departure") for k in (0, 10**15))
    assert_close(shifted.asymptotic_variance, plain.asymptotic_variance)
    assert_close(shifted.difference, plain.difference)
    assert shifted.diagnostics.arithmetic == "float"


@settings(max_examples=10)
@given(seed=st.integers(0, 1000))
def test_five_components_by_equation_36(seed):
    rng = np.random.default_rng(seed)
    rates, u = rng.integers(1, 6, (3, 3)).tolist(), rng.integers(-4, 5, 3).tolist()
    counted = [(0, 1), (1, 1), (2, 0), (2, 1)]
    rows = [(i, j, F(rates[i][j])) for i in range(3) for j in range(3)]
    seen, oracle = ma.CTMC.from_transitions(rows).customer_average(u, counted), Oracle(rates)
    mu = [sum(rates[i][j] for j in range(3) if (i, j) in counted) for i in range(3)]
    potentials = [oracle.apply(k) for k in (u, mu, np.multiply(u, mu).tolist())]
    expected = sp.zeros(5)
    for i, j, rate in rows:
        jump = sp.Matrix(
            [*(p[j] - p[i] for p in potentials), u[i] * ((i, j) in counted), int((i, j) in counted)]
        )
        expected += jump * jump.T * oracle.law[i] * rate
    assert seen.component_covariance == expected
    weights = sp.Matrix([0, -seen.mean, 1, 1, -seen.mean]) / seen.rate
    assert fraction(weights.dot(expected * weights)) == fraction(seen.asymptotic_variance)


def test_five_components_of_an_unbounded_queue():
    closed = ma.models.mm1(rho).customer_average(None, "arrival").component_covariance.subs(rho, F(1, 2))
    numeric = ma.models.mm1(0.5).customer_average(None, "arrival").component_covariance
    assert numeric == pytest.approx(np.array(closed, dtype=float), rel=1e-12, abs=0)


def test_remark_1_improves_on_both_estimators():
    queue = ma.models.mm1(rho, capacity=3)
    seen = queue.customer_average("customers", "arrival")
    known_rate = ma.control_variates(seen.time_average, queue.event_rate("arrival"))
    both = ma.control_variates(seen.time_average, queue.event_rate("arrival"), seen - seen.time_average)
    ladder = [x.asymptotic_variance.subs(rho, F(1, 2)) for x in (both, known_rate, seen.time_average, seen)]
    assert ladder == sorted(set(ladder))


class TestWorkload:
    def test_example_1_in_closed_form(self):
        seen = ma.models.mg1_workload(rho, [1, 2, 6, 24]).customer_average("workload", "arrival")
        assert table_row(seen) == (
            rho / (1 - rho),
            rho / (1 - rho),
            2 * rho * (3 - rho) / (1 - rho) ** 4,
            (2 + 5 * rho - 4 * rho**2 + rho**3) / (1 - rho) ** 4,
            rho * (8 - 5 * rho + rho**2) / (1 - rho) ** 4,
            (2 - rho) / (1 - rho) ** 2,
        )
        assert (seen.asta, seen.more_efficient) == (True, "time average")

    def test_any_service_law_gives_equations_30_and_34(self):
        queue = ma.models.mg1_workload(lam, sp.symbols("m1:5", positive=True))
        seen, delayed = (queue.customer_average(f, "arrival") for f in ("workload", "busy"))
        assert sp.cancel(seen.difference_variance - seen.time_average.stationary_variance / lam) == 0
        assert sp.cancel(delayed.difference_variance - delayed.mean * (1 - delayed.mean) / lam) == 0

    @pytest.mark.parametrize("digits", [None, 30])
    def test_delays_agree_with_the_queue_length_process(self, digits):
        """Both processes are busy at the same times and have the same arrivals."""
        moments = [math.factorial(k) for k in range(1, 8)]
        work, queue = ma.models.mg1_workload(0.75, moments, digits=digits), ma.models.mm1(0.75, digits=digits)
        ours, theirs = (process.customer_average("busy", "arrival") for process in (work, queue))
        for name in ("asymptotic_variance", "covariance", "second_order"):
            assert_close(getattr(ours, name), getattr(theirs, name))
        assert_close(ours.bias(0), theirs.bias(0))
        assert ours.asta

    def test_counts_controls_and_plans(self):
        work = ma.models.mg1_workload(0.5, [1, 2, 6, 24])
        fees = work.event_rate("arrival", 3)
        assert (fees.mean, fees.asymptotic_variance, fees.bias(2), fees.second_order) == (1.5, 4.5, 0, 0)
        assert ma.control_variates(work.time_average(), fees).asymptotic_variance == 32
        plan = work.customer_average(None, "arrival").plan(relative_error=0.05)
        assert plan.events == pytest.approx(plan.run_length / 2)
        assert plan.notes == ()
        with pytest.raises(ma.InvalidModelError, match="one event"):
            work.event_rate(lambda x, y: y > x)
