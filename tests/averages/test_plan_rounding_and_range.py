"""A plan's figures can be used as they stand: whole steps, readable notes, and no overflow."""

import math
from fractions import Fraction

import mpmath
import pytest
import sympy as sp

import markov_asymptotics as ma

PILOT = ma.Estimate(9.0, 34200.0, 100_000, method="batch_means")


def test_a_very_rough_pilot_names_its_factor_in_plain_digits():
    pilot = ma.Estimate(9.0, 34200.0, 100_000, degrees_of_freedom=1, method="batch_means")
    notes = " ".join(pilot.plan(absolute_error=100).notes)
    assert "may be 254 times as great" in notes  # 1/0.003932, from a table of chi-square.
    assert "e+" not in notes


@pytest.mark.parametrize("target", ["absolute_error", "relative_error"])
@pytest.mark.parametrize("power", [-200, -100])
def test_a_pilots_run_length_may_pass_the_range_of_floats(target, power):
    plan, unit = PILOT.plan(**{target: 10.0**power}), PILOT.plan(**{target: 1})
    assert isinstance(plan.run_length, mpmath.mpf if power == -200 else float)
    assert float(plan.run_length * mpmath.mpf(10) ** (2 * power)) == pytest.approx(unit.run_length)
    assert float(plan.remaining / plan.run_length) == pytest.approx(1) and "inf" not in repr(plan)


def test_a_pilots_half_width_survives_a_tiny_run_length():
    assert PILOT.plan(run_length=1e-306).half_width == pytest.approx(1.959964 * math.sqrt(34200) * 1e153)


@pytest.mark.parametrize("p", [0.03, Fraction(3, 100), mpmath.mpf("0.03")])
def test_a_warmup_in_discrete_time_is_whole_steps(p):
    average = ma.DTMC([[1 - p, p], [p, 1 - p]]).time_average()
    plan = average.plan(relative_error=0.05, start=0)
    assert plan.warmup == math.ceil(math.log(100) / 0.06)
    mean = average.finite_horizon(78, start=0, warmup=plan.warmup).mean
    assert float(mean) == pytest.approx((1 - 0.94**77) / 2)


def test_a_warmup_in_symbols_is_whole_steps_too():
    p = sp.Symbol("p", positive=True)
    plan = ma.DTMC([[1 - p, p], [p, 1 - p]]).time_average().plan(relative_error=0.05, start=0)
    assert plan.warmup.subs(p, sp.Rational(3, 100)) == 77
