"""The true variance of a finite run, from the constructor on.

The peers, `expm_multiply` and the stiff integrator Radau, give the variance alone and no estimate of its
error.
"""

import numpy as np
import scipy.sparse as sparse
from harness import Row, check_agreement, faster, relative_error, seconds, within
from networks import repairable
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

import markov_asymptotics as ma

PLACES = 1000


def modulated_queue(switching):
    """A queue whose arrivals are switched on and off far faster than it serves."""
    arrivals, services = sparse.eye_array(PLACES, k=1), sparse.eye_array(PLACES, k=-1)
    rates = (
        sparse.kron(arrivals, np.diag([0, 1.8]))
        + sparse.kron(services, np.eye(2))
        + sparse.kron(sparse.eye_array(PLACES), switching * np.array([[0, 1], [1, 0]]))
    )
    return sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1))), np.arange(2 * PLACES) // 2 * 1.0


def ours(generator, reward, t):
    return ma.CTMC(generator).time_average(reward).finite_horizon(t, start=0).variance


def by_exponential(matrix, x, t):
    return expm_multiply(matrix * t, x)


def by_radau(matrix, x, t):
    """An implicit method, as suits a stiff system, at a tolerance that gives our eight digits."""
    found = solve_ivp(lambda _, y: matrix @ y, (0, t), x, "Radau", [t], jac=matrix, rtol=1e-7, atol=1e-7)
    return found.y[:, 0]


def with_scipy(follow, generator, reward, t):
    """The first two moments of the total obey one linear system."""
    size = len(reward)
    blocks = [
        [generator, sparse.diags_array(2 * reward), None],
        [None, generator, sparse.csr_array(reward[:, None])],
        [None, None, sparse.csr_array((1, 1))],
    ]
    moments = follow(sparse.block_array(blocks, format="csr"), np.append(np.zeros(2 * size), 1), t)
    return (moments[0] - moments[size] ** 2) / t**2


def a_year_of_repairs(name, repair):
    """Sixteen components, and the time with three or more down. The chain mixes well within the year."""
    generator, down = repairable(np.geomspace(1e-6, 1e-4, 16), repair)
    time, run = seconds(lambda: ma.CTMC(generator).time_average(down >= 3).finite_horizon(8760, start=0), 1)
    average = ma.CTMC(generator).time_average(down >= 3)
    check_agreement(run.mean, average.mean + average.bias(0) / 8760, 1e-8)
    return Row(
        f"Repair model of 65,536 states, {name}, t = 8,760", f"{time:.2g} s", "within 20 s", time <= 20
    )


def run():
    chain, work = modulated_queue(1000), f"Stiff chain of {2 * PLACES:,} states"
    time, value = seconds(lambda: ours(*chain, 20))
    for name, follow, repeats, target in (
        ("`expm_multiply`", by_exponential, 1, 5),
        ("Radau", by_radau, 3, None),
    ):
        peer, expected = seconds(lambda follow=follow: with_scipy(follow, *chain, 20), repeats)
        check_agreement(value, expected, 1e-8)
        yield faster(f"{work}, t = 20", time, peer, name, target, relative_error(expected, value))
    for t in (1e3, 1e6, 1e12):
        yield within(f"{work}, t = {t:.0e}", seconds(lambda t=t: ours(*chain, t))[0], time, "t = 20", 3)
    for load in (0.9, 0.99):
        times = np.geomspace(0.1, 1000 / (1 - load) ** 2, 200)
        one, many = (
            seconds(lambda t=t, x=load: ma.models.mm1(x).time_average().finite_horizon(t, start=0), 2)[0]
            for t in (times[120], times)
        )
        yield within(f"M/M/1 at load {load}, 200 times", many, one, "one time", 20)
    yield a_year_of_repairs("repair rates 0.1 to 1", np.linspace(0.1, 1, 16))
    yield a_year_of_repairs("repair rates 0.01 to 100", np.geomspace(0.01, 100, 16))
