"""The M/G/1 workload with phase-type service, and its queue length by Little's law."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy import linalg, stats

import markov_asymptotics as ma
from markov_asymptotics import PhaseType, models
from markov_asymptotics.processes.process import dynamics_of

rho, m2, m3, m4 = sp.symbols("rho m2 m3 m4", positive=True)
CYCLIC = PhaseType([0.5, 0.2, 0.3], [[-3, 2, 0], [0.5, -2, 1], [1, 0, -1.5]])


def test_the_queue_length_for_any_moments():
    law, d = models.mg1_workload(rho, [1, m2, m3, m4]).little("customers", "arrival"), 1 - rho
    wanted = (
        rho * m2 / d
        + rho**2 * (2 - rho) * (2 * m3 / (3 * d**2) + rho * m2**2 / d**3)
        + rho**3 * m4 / (4 * d**2)
        + 5 * rho**4 * m2 * m3 / (6 * d**3)
        + rho**5 * m2**3 / (2 * d**4)
    )
    assert sp.cancel(law.natural_variance - wanted) == 0
    assert sp.cancel(law.mean_queue - rho - rho**2 * m2 / (2 * d)) == 0


@pytest.mark.parametrize("count", ["customers", "waiting"])
def test_exponential_service_agrees_with_the_birth_death_process(count):
    arrival = Fraction(3, 2)
    found = models.mg1_workload(arrival, PhaseType.erlang(1, 0.4)).little(count, "arrival")
    wanted = models.mm1(arrival, service=Fraction(5, 2)).little(count, "arrival")
    assert repr(found) == repr(wanted)
    assert found.joint_covariance == wanted.joint_covariance


def test_a_mean_that_floats_round_stays_exact():
    queue = models.mg1_workload(Fraction(1, 6), PhaseType.erlang(2, 3))
    law = pickle.loads(pickle.dumps(queue.little("customers", "arrival")))
    assert (law.mean_queue, law.natural_variance) == (sp.Rational(7, 8), 3 * sp.Rational(369, 32))


@pytest.mark.parametrize("count", ["customers", "waiting"])
def test_a_simulated_queue_has_those_constants(count):
    service = stats.uniform(0, 1)
    law = models.mg1_workload(0.8, service).little(count, "arrival")
    log = ma.simulate_queue(stats.expon(scale=1.25), service, 60_000, rng=2)
    log = log if count == "customers" else log.waiting_room
    waits = (log.departures - log.arrivals)[:46_000].reshape(-1, 100).mean(axis=1)
    assert waits.mean() == pytest.approx(law.mean_wait, rel=0.04)
    assert 100 * waits.var() == pytest.approx(law.wait_variance, rel=0.25)


def test_the_mean_wait_is_the_average_over_those_who_have_arrived():
    queue = models.mg1_workload(Fraction(1, 2), PhaseType.erlang(2, 1))
    wait, stay = (queue.little(count, "arrival").wait for count in ("waiting", "customers"))
    seen = queue.customer_average(None, "arrival")
    assert (wait.bias(3), wait.second_order) == (seen.bias(3), seen.second_order)
    # The difference is the average of a Poisson number of service times, whose variance is 1/2.
    service = stay - wait
    assert (service.mean, service.bias(3), service.asymptotic_variance) == (1, 0, 1)
    assert service.second_order == -2


@pytest.mark.parametrize("count", ["customers", "waiting"])
def test_the_mean_wait_can_be_simulated(count):
    wait = models.mg1_workload(0.5, stats.uniform(0, 2)).little(count, "arrival").wait
    estimate = ma.summarize(wait, 20_000, rng=1)
    assert abs(estimate.mean - wait.mean) < 3 * estimate.standard_error < 0.15


def test_little_asks_only_for_the_moments_that_it_needs():
    law = models.mg1_workload(0.5, stats.pareto(3)).little("customers", "arrival")
    assert law.mean_wait == 4.5
    with pytest.raises(ma.UnstableModelError, match="moment 4"):
        _ = law.natural_variance


def test_the_workload_and_the_queue_length_are_not_confused():
    queue = models.mg1_workload(0.5, [1, 2])
    with pytest.raises(ma.InvalidModelError, match="Give 'customers' or 'waiting'"):
        queue.little("workload", "arrival")
    with pytest.raises(ma.InvalidModelError, match=r"use little\('waiting', 'arrival'\)"):
        queue.time_average("waiting")


@pytest.mark.parametrize("law", [CYCLIC, PhaseType.hyperexponential([0.5, 0.3, 0.2], [1, 2, 1])])
def test_the_stationary_density_is_of_phase_type(law):
    """It is a geometric sum of remaining service times. The second law has a phase too many."""
    ladder = 0.4 * law.initial @ np.linalg.inv(-law.generator)
    generator = law.generator + np.outer(law.exit_rates, ladder)
    wanted = -(ladder @ linalg.expm(1.5 * generator) @ generator).sum()
    assert models.mg1_workload(0.4, law).stationary()(1.5) == pytest.approx(wanted, rel=1e-12)


def test_stationary_starts_have_the_stationary_law():
    queue = models.mg1_workload(0.4, CYCLIC)
    levels = dynamics_of(queue).draw_starts(None, 10_000, np.random.default_rng(1))
    assert levels.mean() == pytest.approx(queue.time_average().mean, rel=0.05)
    assert np.mean(levels == 0) == pytest.approx(queue.stationary()(0), abs=0.02)
