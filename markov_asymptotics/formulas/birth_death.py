"""Formulas for birth-death processes: Whitt (1992), sections 1 and 2, and Remarks 1 and 2."""

from __future__ import annotations

import numpy as np

from ..arguments import Reward, Start
from ..arithmetic.inputs import InputNumber, read_count, read_number, sign
from ..arithmetic.outputs import Array, Scalar
from ..arithmetic.settings import ArithmeticName
from ..errors import InvalidModelError
from ..processes.birth_death import BirthDeath
from ..processes.chains.constructors import CTMC
from ._chain import Chain, Problem, heads, read_birth_death, tails
from ._evaluate import evaluate


def burman_variance(process: CTMC | BirthDeath, f: Reward = None) -> Scalar:
    """The asymptotic variance by Burman's formula.

    Parameters:
        process: A birth-death process in continuous time, with finitely many states.
        f: The reward, as in `time_average`.

    Returns:
        σ², with an `AccuracyWarning` if in floats it is spoilt: past the mode, the naive sum divides the
        rounding left in the inner sum by a tiny probability.

    References:
        Whitt (1992), eq. 6.

    >>> from markov_asymptotics import models
    >>> burman_variance(models.mm1(arrival=1, service=2, capacity=3, arithmetic="exact"))
    5684/3375
    """

    def formula(chain: Chain) -> Scalar:
        pi, f = chain.pi, chain.f
        return 2 * (heads((f - pi @ f) * pi) ** 2 / (chain.birth * pi[:-1])).sum()

    return evaluate(formula, read_birth_death("burman_variance", process, f))


def stable_burman_variance(process: CTMC | BirthDeath, f: Reward = None) -> Scalar:
    """Burman's formula with each inner sum taken from the end away from the mode.

    Parameters:
        process, f: As in `burman_variance`.

    Returns:
        σ². Each inner sum is kept divided by π_j, which needs only ratios of rates and no square roots.

    References:
        Whitt (1992), eq. 17.

    >>> from markov_asymptotics import models
    >>> round(stable_burman_variance(models.erlang_loss(arrival=400, servers=1000)), 9)
    800.0
    """

    def formula(chain: Chain) -> Scalar:
        birth, death, pi, h = chain.birth, chain.death, chain.pi, chain.h
        total = inner = 0
        for j in range(chain.mode):  # The sum of h_i π_i / π_j over i ≤ j.
            inner = h[j] + (inner * death[j - 1] / birth[j - 1] if j else 0)
            total += pi[j] * inner**2 / birth[j]
        inner = 0
        for j in reversed(range(chain.mode, chain.size - 1)):  # The same over i > j.
            inner = (h[j + 1] + inner) * birth[j] / death[j]
            total += pi[j] * inner**2 / birth[j]
        return 2 * total

    return evaluate(formula, read_birth_death("stable_burman_variance", process, f))


def grassmann_variance(process: CTMC | BirthDeath, f: Reward = None) -> Scalar:
    """The asymptotic variance by Grassmann's recursion, which runs upward from state 0.

    Parameters:
        process, f: As in `burman_variance`.

    Returns:
        σ², with an `AccuracyWarning` if the recursion has lost digits in floats.

    References:
        Whitt (1992), eq. 61 with Corollary 3a.
    """

    def formula(chain: Chain) -> Scalar:
        s = heads(-chain.h * chain.pi)
        x = chain.numbers.zeros(chain.size)
        for j in range(chain.size - 1):
            x[j + 1] = (chain.birth[j] * x[j] + s[j]) / chain.death[j]
        return 2 * ((x - chain.pi * x.sum()) @ chain.h)

    return evaluate(formula, read_birth_death("grassmann_variance", process, f))


def birth_death_bias(process: CTMC | BirthDeath, f: Reward = None, *, start: Start) -> Scalar:
    """The asymptotic bias of a birth-death process, as a sum over its states.

    Parameters:
        process, f: As in `burman_variance`.
        start: A state, or a mapping from states to probabilities.

    Returns:
        The limit of `t` times the bias of the average at time `t`.

    References:
        Whitt (1992), last line of eq. 34. Past the mode both inner sums come from the top, as in eq. 16.
    """

    def formula(chain: Chain) -> Scalar:
        pi, below = chain.pi, np.arange(chain.size - 1) < chain.mode
        reward, law = (np.where(below, heads(x), -tails(x)) for x in (chain.h * pi, chain.alpha - pi))
        return (reward / (chain.birth * pi[:-1]) * law).sum()

    return evaluate(formula, read_birth_death("birth_death_bias", process, f).starting(process, start))


def birth_death_fundamental_matrix(process: CTMC | BirthDeath) -> Array:
    """The fundamental matrix from the cumulative stationary law.

    Parameters:
        process: A birth-death process in continuous time, with finitely many states.

    Returns:
        Z, with a row and a column for each state.

    References:
        Whitt (1992), eqs. 30 and 31.
    """

    def formula(chain: Chain) -> np.ndarray:
        chain.numbers.afford(chain.size, 2)
        pi, P, rest = chain.pi, heads(chain.pi), tails(chain.pi)
        flow = chain.birth * pi[:-1]
        up, down = P / flow * P, rest / flow * rest
        from_equilibrium = np.array([up[:j].sum() + down[j:].sum() for j in range(chain.size)])
        return (from_equilibrium - neighbour_passage_times(chain)) * pi

    return evaluate(formula, read_birth_death("birth_death_fundamental_matrix", process))


def erlang_loss_variance(
    load: InputNumber, servers: int, *, arithmetic: ArithmeticName | None = None, digits: int | None = None
) -> Scalar:
    """The asymptotic variance of the number of busy servers in a loss system.

    Parameters:
        load: The arrival rate. Each server has rate 1.
        servers: The number of servers.
        arithmetic, digits: As in `BirthDeath`.

    Returns:
        σ², with an `AccuracyWarning` if in floats the bracket cancels or a probability underflows.

    References:
        Whitt (1992), eq. 22.

    >>> erlang_loss_variance(1, 1, arithmetic="exact")
    1/4
    """

    def formula(chain: Chain) -> Scalar:
        load, pi, blocking = chain.birth[0], chain.pi, chain.pi[-1]
        idle = heads(pi).sum()  # c minus the mean.
        squares = (heads(pi) ** 2 / pi[:-1]).sum()
        return 2 * load * (1 - blocking - 2 * blocking * idle + blocking**2 * squares)

    return evaluate(formula, read_erlang_loss("erlang_loss_variance", load, servers, arithmetic, digits))


def neighbour_passage_times(chain: Chain) -> np.ndarray:
    """The matrix of ET_ij, as sums of the steps in eqs. 10 and 11."""
    chain.numbers.afford(chain.size, 3)
    flow = chain.birth * chain.pi[:-1]
    up, down = heads(chain.pi) / flow, tails(chain.pi) / flow
    times = chain.numbers.zeros(chain.size, chain.size)
    for j in range(chain.size):
        times[:j, j] = np.cumsum(up[:j][::-1])[::-1]
        times[j + 1 :, j] = np.cumsum(down[j:])
    return times


def read_erlang_loss(
    name: str, load: InputNumber, servers: int, arithmetic: ArithmeticName | None, digits: int | None
) -> Problem:
    if sign(read_number(load, "load")) in (-1, 0):
        raise InvalidModelError(f"{name} needs a positive load, not {load}.")
    servers = read_count(servers, "servers", least=1)
    system = BirthDeath(load, lambda n: n, servers, arithmetic=arithmetic, digits=digits)
    return read_birth_death(name, system, None)
