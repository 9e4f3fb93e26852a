"""Poisson's equation by iteration: Whitt (1992), Remarks 4 and 5."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arguments import Reward
from ..arithmetic.inputs import read_count
from ..arithmetic.outputs import Scalar
from ..errors import AccuracyError
from ..processes.birth_death import BirthDeath
from ..processes.chains.constructors import CTMC
from ._chain import Chain, read_chain
from ._evaluate import evaluate

# Both methods take a little less than a full step, since full steps can go round a cycle for ever.
_DAMPING = 0.875


def uniformization_variance(
    process: CTMC | BirthDeath, f: Reward = None, *, max_iterations: int = 20_000
) -> Scalar:
    """The asymptotic variance from the discrete chain `P = I + δQ`, by summing `δ P**k (f - mean)`.

    Parameters:
        process: A finite, irreducible chain in continuous time.
        f: The reward, as in `time_average`.
        max_iterations: The most terms of that sum. `AccuracyError` is raised if they do not converge.

    Returns:
        σ², in floats if the process is exact.

    References:
        Whitt (1992), Remark 4.

    >>> from markov_asymptotics import CTMC
    >>> round(uniformization_variance(CTMC([[-1, 1], [3, -3]])), 12)
    0.09375
    """
    most = read_count(max_iterations, "max_iterations", least=1)

    def formula(chain: Chain) -> Scalar:
        delta = _DAMPING / chain.rates.sum(axis=1).max()
        P = chain.numbers.identity(chain.size) + chain.Q * delta
        return _variance(chain, chain.h * delta, lambda x: P @ x, most)

    return evaluate(formula, read_chain("uniformization_variance", process, f), "iterative")


def gauss_seidel_variance(
    process: CTMC | BirthDeath, f: Reward = None, *, max_iterations: int = 20_000
) -> Scalar:
    """The asymptotic variance by damped Gauss-Seidel sweeps in the order of the states.

    Parameters:
        process, f: As in `uniformization_variance`.
        max_iterations: The most sweeps. `AccuracyError` is raised if they do not converge.

    Returns:
        σ², in floats if the process is exact.

    References:
        Whitt (1992), Remark 5 with Corollary 3b.
    """
    most = read_count(max_iterations, "max_iterations", least=1)

    def formula(chain: Chain) -> Scalar:
        Q, zeros = chain.Q, chain.numbers.zeros(chain.size)

        def sweep(x: np.ndarray, h: np.ndarray = zeros) -> np.ndarray:
            x = x.copy()
            for i in range(chain.size):  # Towards (Q x + h)_i = 0.
                x[i] -= (Q[i] @ x + h[i]) / Q[i, i] * _DAMPING
            return x

        # What a sweep adds is the sweep, without h, of what the one before it added.
        return _variance(chain, sweep(zeros, chain.h), sweep, most)

    return evaluate(formula, read_chain("gauss_seidel_variance", process, f), "iterative")


def _variance(chain: Chain, first: np.ndarray, step: Callable[[np.ndarray], np.ndarray], most: int) -> Scalar:
    """From the potential `first + step(first) + step(step(first)) + ...`.

    A slow mode can hide in small terms and still add up to much. So an arbitrary vector, in which every
    mode shows, takes the same steps and must die out too.
    """
    probe = chain.numbers.array(np.random.default_rng(0).normal(size=chain.size))
    terms = np.column_stack([first, probe])
    total, small = first, abs(terms).max(axis=0) * chain.numbers.epsilon
    for _ in range(most):
        terms = step(terms)
        terms = terms - chain.pi @ terms
        total = total + terms[:, 0]
        if np.all(abs(terms) <= small):
            return 2 * ((chain.h * chain.pi) @ total)
    raise AccuracyError(
        f"{chain.problem.name} has not converged in {most:,} iterations, as the chain mixes slowly. "
        "Raise max_iterations, or use the process's time_average."
    )
