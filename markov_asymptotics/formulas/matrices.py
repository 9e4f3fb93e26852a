"""Formulas that invert or diagonalise a matrix: Whitt (1992), section 4."""

from __future__ import annotations

import math

import numpy as np

from ..arguments import Reward
from ..arithmetic.inputs import read_count
from ..arithmetic.outputs import Array, Scalar
from ..errors import InvalidModelError
from ..processes.birth_death import BirthDeath
from ..processes.chains.constructors import CTMC, DTMC
from ._chain import Chain, read_chain
from ._evaluate import evaluate


def inverse_fundamental_matrix(process: CTMC | DTMC | BirthDeath) -> Array:
    """The fundamental matrix as an inverse.

    In floats this is the naive inverse, which loses digits on a stiff chain, or where Z is small beside Π.

    Parameters:
        process: A finite, irreducible chain, in either kind of time.

    Returns:
        `(Π - Q)⁻¹ - Π`, or in discrete time `(I - P + Π)⁻¹`, with an `AccuracyWarning` if it is spoilt.

    References:
        Whitt (1992), eq. 55 and Remark 4.
    """

    def formula(chain: Chain) -> np.ndarray:
        return _deviations(chain) + chain.pi if chain.problem.discrete else _deviations(chain)

    return evaluate(formula, read_chain("inverse_fundamental_matrix", process, discrete_too=True))


def inverse_variance(process: CTMC | DTMC | BirthDeath, f: Reward = None) -> Scalar:
    """The asymptotic variance from the inverse.

    Parameters:
        process: A finite, irreducible chain, in either kind of time.
        f: The reward, as in `time_average`.

    Returns:
        σ², with an `AccuracyWarning` if the naive computation in floats has spoilt it.

    References:
        Whitt (1992), eqs. 12 and 55.

    >>> from markov_asymptotics import CTMC
    >>> inverse_variance(CTMC([[-1, 1, 0], [0, -2, 2], [3, 0, -3]], arithmetic="exact"))
    468/1331
    """

    def formula(chain: Chain) -> Scalar:
        f, pi = chain.f, chain.pi
        variance = 2 * ((f * pi) @ _deviations(chain) @ f)
        return variance - pi @ chain.h**2 if chain.problem.discrete else variance

    return evaluate(formula, read_chain("inverse_variance", process, f, discrete_too=True))


def inverse_second_order(process: CTMC | BirthDeath, f: Reward = None) -> Scalar:
    """The second-order term from the square of Z.

    Parameters:
        process: A finite, irreducible chain in continuous time.
        f: The reward, as in `time_average`.

    Returns:
        γ, with an `AccuracyWarning` if the naive computation in floats has spoilt it.

    References:
        Whitt (1992), eqs. 36 and 55.
    """

    def formula(chain: Chain) -> Scalar:
        f, Z = chain.f, _deviations(chain)
        return 2 * ((f * chain.pi) @ Z @ (Z @ f))

    return evaluate(formula, read_chain("inverse_second_order", process, f))


def moment_matrix(process: CTMC | BirthDeath, order: int) -> Array:
    """The integral of `t**order * (P(t) - Π)` over all times.

    Parameters:
        process: A finite, irreducible chain in continuous time.
        order: The power of the time, 0 or more.

    Returns:
        The matrix `order! Z**(order + 1)`.

    References:
        Whitt (1992), eq. 38.
    """
    k = read_count(order, "order", least=0)

    def formula(chain: Chain) -> np.ndarray:
        moment = Z = _deviations(chain)
        for factor in range(1, k + 1):
            moment = chain.numbers.tidy(moment @ Z * factor)
        return moment

    return evaluate(formula, read_chain("moment_matrix", process))


def single_inversion(process: CTMC | BirthDeath) -> tuple[Array, Array]:
    """The stationary law and Z, both from the inverse of Q with ones in its first column.

    Parameters:
        process: A finite, irreducible chain in continuous time.

    Returns:
        The pair of π and Z. Row 0 of the inverse is π, and any other row j is `Z_0 - Z_j`.

    References:
        Whitt (1992), Corollary 2.
    """

    def formula(chain: Chain) -> np.ndarray:
        bordered = chain.Q.copy()
        bordered[:, 0] = chain.numbers.zeros(chain.size) + 1
        rows = chain.numbers.inverse(bordered)
        pi, first = rows[0], rows[0, 1:] @ rows[1:]  # Since π Z = 0.
        return np.column_stack([pi, np.vstack([first, first - rows[1:]])])

    stacked = evaluate(formula, read_chain("single_inversion", process))
    return stacked[:, 0], stacked[:, 1:]


def spectral_variance(process: CTMC | BirthDeath, f: Reward = None) -> Scalar:
    """The asymptotic variance from the eigenvalues of the generator.

    Parameters:
        process: A finite, irreducible and reversible chain in continuous time.
        f: The reward, as in `time_average`.

    Returns:
        The sum of `2 w / r` over the terms `w exp(-r t)` of the autocovariance; a float for an exact process.

    References:
        Whitt (1992), eq. 4.
    """

    def formula(chain: Chain) -> Scalar:
        _check_reversible(chain, process)
        symmetric = np.diag(chain.rates.sum(axis=1)) - chain.rates**0.5 * chain.rates.T**0.5
        decay, vectors = chain.numbers.eigen(symmetric)
        if decay[1] < decay[-1] * chain.numbers.epsilon * 1000:
            raise np.linalg.LinAlgError("The slowest decay cannot be told from zero.")
        weights = ((chain.h * chain.pi**0.5) @ vectors) ** 2
        return 2 * (weights[1:] / decay[1:]).sum()

    return evaluate(formula, read_chain("spectral_variance", process, f), "spectral")


def _deviations(chain: Chain) -> np.ndarray:
    return chain.numbers.tidy(chain.numbers.inverse(chain.pi - chain.Q) - chain.pi)


def _check_reversible(chain: Chain, process: CTMC | BirthDeath) -> None:
    if chain.problem.is_birth_death or chain.numbers.jittered:
        return
    flow = chain.pi[:, None] * chain.rates
    # The rates themselves may be rounded to the digits of the process.
    places = chain.problem.settings.digits - 1 - math.ceil(math.log10(chain.size) + 1)
    uneven = np.argwhere(abs(flow - flow.T) * 10 ** max(places, 3) > flow + flow.T)
    if len(uneven):
        states = list(process.states)
        source, target = (states[i] for i in uneven[0].tolist())
        raise InvalidModelError(
            f"spectral_variance needs a reversible chain, but the flows between {source!r:.80} and "
            f"{target!r:.80} differ. Use a formula for any chain, such as inverse_variance."
        )
