"""Formulas in terms of passage times, taboo times and cycles, for any chain in continuous time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arguments import Reward, Start, State
from ..arithmetic.outputs import Array, Scalar
from ..processes.birth_death import BirthDeath
from ..processes.chains.constructors import CTMC
from ._chain import Chain, read_chain
from ._evaluate import evaluate
from .birth_death import neighbour_passage_times


def passage_variance(process: CTMC | BirthDeath, f: Reward = None) -> Scalar:
    """The asymptotic variance from mean first passage times.

    Parameters:
        process: A finite, irreducible chain in continuous time.
        f: The reward, as in `time_average`.

    Returns:
        σ², in the arithmetic of the process.

    References:
        Whitt (1992), eq. 8.

    >>> from markov_asymptotics import CTMC
    >>> passage_variance(CTMC([[-1, 1, 0], [0, -2, 2], [3, 0, -3]], arithmetic="exact"))
    468/1331
    """

    def formula(chain: Chain) -> Scalar:
        y = chain.h * chain.pi
        return -2 * (y @ passage_times(chain) @ y)

    return evaluate(formula, read_chain("passage_variance", process, f))


def passage_fundamental_matrix(process: CTMC | BirthDeath) -> Array:
    """The fundamental matrix from mean first passage times.

    Parameters:
        process: A finite, irreducible chain in continuous time.

    Returns:
        Z, with a row and a column for each state.

    References:
        Whitt (1992), eqs. 14, 28 and 29.
    """

    def formula(chain: Chain) -> np.ndarray:
        pi, T = chain.pi, passage_times(chain)
        return (pi @ T - T) * pi

    return evaluate(formula, read_chain("passage_fundamental_matrix", process))


def passage_bias(process: CTMC | BirthDeath, f: Reward = None, *, start: Start) -> Scalar:
    """The asymptotic bias from mean first passage times.

    Parameters:
        process, f: As in `passage_variance`.
        start: A state, or a mapping from states to probabilities.

    Returns:
        The limit of `t` times the bias of the average at time `t`.

    References:
        Whitt (1992), second line of eq. 34.
    """

    def formula(chain: Chain) -> Scalar:
        return -((chain.alpha - chain.pi) @ passage_times(chain) @ (chain.h * chain.pi))

    return evaluate(formula, read_chain("passage_bias", process, f).starting(process, start))


def passage_second_order(process: CTMC | BirthDeath, f: Reward = None) -> Scalar:
    """The second-order term from mean first passage times.

    Parameters:
        process, f: As in `passage_variance`.

    Returns:
        γ, in the arithmetic of the process.

    References:
        Whitt (1992), eq. 37, with its sign reversed.
    """

    def formula(chain: Chain) -> Scalar:
        y, T = chain.h * chain.pi, passage_times(chain)
        return 2 * ((y @ T * chain.pi) @ (T @ y))

    return evaluate(formula, read_chain("passage_second_order", process, f))


def taboo_times(process: CTMC | BirthDeath, taboo: State) -> Array:
    """The mean times spent in each state before reaching a given one.

    Parameters:
        process: A finite, irreducible chain in continuous time.
        taboo: The state to be reached.

    Returns:
        The matrix whose entry (i, j) is the mean time spent in j, from i.

    References:
        Whitt (1992), Proposition 11a.
    """
    problem = read_chain("taboo_times", process)
    k = process.states.index(taboo)

    def formula(chain: Chain) -> np.ndarray:
        T = passage_times(chain)
        return (T[:, [k]] + T[[k], :] - T) * chain.pi

    return evaluate(formula, replace(problem, taboo=k))


def round_trip_variance(process: CTMC | BirthDeath, f: Reward = None) -> Scalar:
    """The asymptotic variance from the time spent in j, from j, before reaching i.

    Parameters:
        process, f: As in `passage_variance`.

    Returns:
        σ², in the arithmetic of the process.

    References:
        Whitt (1992), first line of Proposition 12, with the factor -1.
    """

    def formula(chain: Chain) -> Scalar:
        chain.numbers.afford(chain.size, 4)
        stays = np.array([_times_before(chain, i).diagonal() for i in range(chain.size)])
        return -((chain.h * chain.pi) @ stays @ chain.h)

    return evaluate(formula, read_chain("round_trip_variance", process, f))


def taboo_variance(process: CTMC | BirthDeath, f: Reward = None, *, taboo: State | None = None) -> Scalar:
    """The asymptotic variance from the times spent in each state before reaching a given one.

    Parameters:
        process, f: As in `passage_variance`.
        taboo: That state, by default the first. In floats, a likely one loses the fewest digits.

    Returns:
        σ², in the arithmetic of the process.

    References:
        Whitt (1992), second line of Proposition 12.
    """
    problem = read_chain("taboo_variance", process, f)
    k = 0 if taboo is None else process.states.index(taboo)

    def formula(chain: Chain) -> Scalar:
        return 2 * ((chain.h * chain.pi) @ _times_before(chain, k) @ chain.h)

    return evaluate(formula, problem)


def regenerative_variance(
    process: CTMC | BirthDeath, f: Reward = None, *, state: State | None = None
) -> Scalar:
    """The asymptotic variance from one regenerative cycle.

    Parameters:
        process, f: As in `passage_variance`.
        state: Cycles begin on entering it; by default the first. In floats, a likely one loses the fewest
            digits.

    Returns:
        The variance of the centred reward in a cycle, over the mean length of a cycle.

    References:
        Whitt (1992), eq. 64.
    """
    problem = read_chain("regenerative_variance", process, f)
    k = 0 if state is None else process.states.index(state)

    def formula(chain: Chain) -> Scalar:
        h, N = chain.h, _times_before(chain, k)
        stay = 1 / chain.rates[k].sum()
        jump = chain.rates[k] * stay
        first = N @ h  # The moments of the reward until the return, from each state.
        second = 2 * (N @ (h * first))
        square = 2 * (h[k] * stay) ** 2 + 2 * h[k] * stay * (jump @ first) + jump @ second
        return square / (stay + jump @ N.sum(axis=1))

    return evaluate(formula, problem)


def passage_times(chain: Chain) -> np.ndarray:
    """The matrix of ET_ij. The time to reach j is the sum of the times spent in each state before it."""
    if chain.problem.is_birth_death:
        return neighbour_passage_times(chain)
    chain.numbers.afford(chain.size, 4)
    return np.column_stack([_times_before(chain, j).sum(axis=1) for j in range(chain.size)])


def _times_before(chain: Chain, taboo: int) -> np.ndarray:
    """The inverse of -Q without the taboo state, whose row and column are zero."""
    kept = np.delete(np.arange(chain.size), taboo)
    others = np.ix_(kept, kept)
    inverse = chain.numbers.inverse(-chain.Q[others])
    times = chain.numbers.zeros(chain.size, chain.size)
    times[others] = inverse
    return times
