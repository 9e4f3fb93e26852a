"""Glynn and Whitt (1986)."""

import math
from fractions import Fraction as F

import numpy as np
import pytest
import sympy as sp
from support.oracle import assert_close

import markov_asymptotics as ma

rho = sp.Symbol("rho", positive=True)
MM1 = {
    "arrival_rate": rho,
    "mean_queue": rho / (1 - rho),
    "mean_wait": 1 / (1 - rho),
    "wait_variance": (1 + rho) ** 2 / (1 - rho) ** 4,
    "natural_variance": 2 * rho * (1 + rho) / (1 - rho) ** 4,
    "indirect_variance": rho * (1 + rho) ** 2 / (1 - rho) ** 4,
    "controlled_variance": rho * (1 + 2 * rho) / (1 - rho) ** 4,
    "indirect_wait_variance": 2 * (1 + rho) / (1 - rho) ** 4,
    "controlled_wait_variance": (1 + 2 * rho) / (1 - rho) ** 4,
}


def test_mm1_in_closed_form():
    law = ma.models.mm1(rho).little("customers", "arrival")
    assert [sp.cancel(getattr(law, name) - formula) for name, formula in MM1.items()] == [0] * len(MM1)
    assert (law.better_for_queue, law.better_for_wait) == ("indirect", "natural")
    assert "average the waits" in law.advice


@pytest.mark.parametrize(("digits", "tolerance"), [(None, 1e-12), (30, 1e-30)])
def test_mm1_in_numbers(digits, tolerance):
    law = ma.models.mm1(0.75, digits=digits).little("customers", "arrival")
    for name, formula in MM1.items():
        assert_close(getattr(law, name), formula.subs(rho, F(3, 4)), tolerance)


def test_the_waiting_room_alone():
    law = ma.models.mm1(rho).little("waiting", "arrival")
    assert sp.cancel(law.wait_variance - rho * (2 + 5 * rho - 4 * rho**2 + rho**3) / (1 - rho) ** 4) == 0


def test_stays_without_a_queue_are_independent():
    law = ma.models.erlang_loss(3, 4, service=2, arithmetic="exact").little("customers", "admission")
    assert (law.mean_wait, law.wait_variance) == (F(1, 2), F(1, 4))


@pytest.mark.parametrize("arrival", [F(1, 2), F(3)])
def test_equations_3_6_and_3_7(arrival):
    law = ma.models.mmc(arrival, 2, capacity=5, abandonment=1).little("customers", "admission")
    lam, q, (s11, s12, _, s22) = law.arrival_rate, law.mean_queue, law.customer_covariance
    across = lam**2 * (q * s11 - s12)
    assert law.time_covariance == sp.Matrix(
        [[lam**3 * s11, across], [across, lam * (q**2 * s11 - 2 * q * s12 + s22)]]
    )
    mixed = min(lam, 1) * sp.Matrix([[-lam * s11, s12 - q * s11], [-lam * s12, s22 - q * s12]])
    assert law.joint_covariance == sp.Matrix(
        [[law.customer_covariance, mixed], [mixed.T, law.time_covariance]]
    )
    assert law.joint_covariance.is_positive_semidefinite
    assert ma.formulas.per_time_covariance(law.customer_covariance, lam, law.mean_wait) == law.time_covariance
    assert ma.formulas.per_customer_covariance(law.time_covariance, lam, q) == law.customer_covariance


def test_the_maps_take_plain_numbers():
    matrix = [[4, -1], [-1, 9]]
    there = ma.formulas.per_time_covariance(matrix, arrival_rate=0.5, mean_wait=3)
    assert isinstance(there, np.ndarray)
    assert ma.formulas.per_customer_covariance(there, arrival_rate=0.5, mean_queue=1.5) == pytest.approx(
        np.array(matrix)
    )
    for wrong, words in [
        ([[1, 2], [3, 4]], "symmetric"),
        ([1, 2], "2 by 2"),
        ([[1, 5], [5, 1]], "no covariance"),
    ]:
        with pytest.raises(ma.InvalidModelError, match=words):
            ma.formulas.per_time_covariance(wrong, 1, 1)


def test_a_line_of_two_queues():
    def moves(state):
        first, second = state
        yield (min(first + 1, 25), second), 0.25, "arrival"
        if first and second < 25:
            yield (first - 1, second + 1), 1.0, "transfer"
        if second:
            yield (first, second - 1), 1.0

    line = ma.CTMC.from_rule((0, 0), moves)
    assert line.little(sum, "arrival").mean_wait == pytest.approx(8 / 3)
    second = line.little(lambda state: state[1], "transfer")
    assert second.natural_variance == pytest.approx(float(MM1["natural_variance"].subs(rho, 0.25)))
    with pytest.raises(ma.InvalidModelError, match="with no arrival"):
        line.little(lambda state: state[1], "arrival")


def test_envelope():
    law = ma.models.mm1(0.5).little("customers", "arrival")
    assert law.queue_envelope(1e6) == pytest.approx(math.sqrt(2 * 24 * math.log(math.log(1e6)) / 1e6))
    assert law.wait_envelope([10, 1e4])[1] == pytest.approx(math.sqrt(2 * 36 * math.log(math.log(1e4)) / 1e4))
    with pytest.raises(ma.InvalidModelError, match="t must exceed"):
        law.queue_envelope(2)


@pytest.mark.parametrize("queue", [ma.models.mm1(0.5), ma.models.mm1(0.5, capacity=4), ma.models.mm1(rho)])
@pytest.mark.parametrize(
    ("length", "arrivals", "words"),
    [
        ("customers", "departure", "no arrival"),
        ("customers", [(0, 1)], "from state 1 to 2"),
        (lambda n: 2 * n, "arrival", "rises by 2 with one arrival"),
        ("empty", "arrival", "no arrival"),
        (lambda n: n / 2, "arrival", "whole number"),
    ],
)
def test_arrivals_must_account_for_the_queue(queue, length, arrivals, words):
    with pytest.raises(ma.InvalidModelError, match=words):
        queue.little(length, arrivals)
