"""Bounds on the asymptotic variance: that by the spectral gap, and those of Whitt (1992), section 1.

They come in the arithmetic of their input. Where floats would lose digits, more digits are used.
"""

from __future__ import annotations

import numpy as np

from ..arguments import Reward, Times
from ..arithmetic.inputs import InputNumber, exactly, is_sympy, map_entries, read_numbers, sign, signs
from ..arithmetic.outputs import Array, Scalar, as_matrix, calculate, to_output
from ..arithmetic.settings import ArithmeticName
from ..errors import InvalidModelError, Message, NoClosedFormError, Option
from ..processes.birth_death import BirthDeath
from ..processes.chains.constructors import CTMC
from ..processes.process import Process
from ._chain import Chain, Problem, heads, read_birth_death, read_chain
from ._evaluate import evaluate
from .birth_death import read_erlang_loss
from .passage import passage_times

__all__ = [
    "benes_approximation",
    "benes_covariance_upper",
    "benes_upper",
    "erlang_loss_crude_lower",
    "erlang_loss_lower",
    "gap_upper",
    "passage_upper",
    "unimodal_upper",
]


def unimodal_upper(process: CTMC | BirthDeath, f: Reward = None) -> Scalar:
    """An upper bound on the asymptotic variance, where the stationary law has one peak.

    Parameters:
        process: A birth-death process in continuous time, with finitely many states.
        f: The reward, as in `time_average`.

    Returns:
        `2 n² K_f² K_λ`. `K_f` is the largest distance of `f` from its mean, and `K_λ` is one over the least
        birth rate.

    References:
        Whitt (1992), Proposition 3.

    >>> from markov_asymptotics import models
    >>> unimodal_upper(models.erlang_loss(arrival=1, servers=1))
    0.5
    """
    problem = _ordered(read_birth_death("unimodal_upper", process, f))
    _check_unimodal(problem, process)

    def formula(chain: Chain) -> Scalar:
        return 2 * (chain.size - 1) ** 2 * abs(chain.h).max() ** 2 / chain.birth.min()

    return evaluate(formula, problem, rescue=True)


def passage_upper(process: CTMC | BirthDeath, f: Reward = None) -> Scalar:
    """An upper bound on the asymptotic variance, from mean passage times.

    Parameters:
        process: A finite, irreducible chain in continuous time.
        f: The reward, as in `time_average`.

    Returns:
        Twice the longest mean passage time, times the square of the mean absolute deviation of `f`.

    References:
        Whitt (1992), Proposition 4.
    """

    def formula(chain: Chain) -> Scalar:
        return 2 * passage_times(chain).max() * (chain.pi @ abs(chain.h)) ** 2

    return evaluate(formula, _ordered(read_chain("passage_upper", process, f)), rescue=True)


def gap_upper(process: Process, f: Reward = None) -> Scalar:
    """An upper bound on the asymptotic variance, from the spectral gap.

    Parameters:
        process: A finite, irreducible chain, which need not be reversible.
        f: The reward, as in `time_average`.

    Returns:
        The stationary variance of `f` times `2 / gap`, or in discrete time `2 / gap - 1`. The gap is
        `spectral_gap("poincare")`, since with the eigenvalues' real parts the bound can fail.
    """
    problem = read_chain("gap_upper", process, f, discrete_too=True)
    average, settings = process.time_average(problem.reward), problem.settings
    if problem.size == 2:  # The bound is attained. With more states, a gap is too far from 2 to cancel.
        return average.asymptotic_variance
    gap, variance = process.spectral_gap("poincare"), average.stationary_variance
    time = calculate(lambda _, gap: 2 / gap - int(problem.discrete), [gap], settings)
    if is_sympy(variance):  # A rounded gap must not pass for a fraction.
        return variance * time
    return calculate(lambda _, x, y: x * y, [variance, time], settings)


def erlang_loss_lower(
    load: InputNumber, servers: int, *, arithmetic: ArithmeticName | None = None, digits: int | None = None
) -> Scalar:
    """A lower bound on the asymptotic variance of the number of busy servers in a loss system.

    Parameters:
        load: The arrival rate. Each server has rate 1.
        servers: The number of servers.
        arithmetic, digits: As in `BirthDeath`.

    Returns:
        The bound, which is negative under heavy blocking.

    References:
        Whitt (1992), first line of Proposition 5, with the term `-π_c` that eq. 22 needs too.
    """

    def formula(chain: Chain) -> Scalar:
        load, blocking, idle = chain.birth[0], chain.pi[-1], heads(chain.pi).sum()
        return 2 * load * (1 - blocking - 2 * blocking * idle + blocking**2 * idle)

    problem = read_erlang_loss("erlang_loss_lower", load, servers, arithmetic, digits)
    return evaluate(formula, problem, rescue=True)


def erlang_loss_crude_lower(
    load: InputNumber, servers: int, *, arithmetic: ArithmeticName | None = None, digits: int | None = None
) -> Scalar:
    """A simpler lower bound on the asymptotic variance of the number of busy servers in a loss system.

    Parameters:
        load, servers, arithmetic, digits: As in `erlang_loss_lower`.

    Returns:
        `erlang_loss_lower` without its last term.

    References:
        Whitt (1992), second line of Proposition 5.
    """

    def formula(chain: Chain) -> Scalar:
        load, blocking, idle = chain.birth[0], chain.pi[-1], heads(chain.pi).sum()
        return 2 * load * (1 - blocking - 2 * blocking * idle)

    problem = read_erlang_loss("erlang_loss_crude_lower", load, servers, arithmetic, digits)
    return evaluate(formula, problem, rescue=True)


def benes_covariance_upper(
    load: InputNumber,
    servers: int,
    t: Times,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
) -> Scalar | Array:
    """An upper bound on the autocovariance of the number of busy servers in a loss system.

    Parameters:
        load, servers, arithmetic, digits: As in `erlang_loss_lower`.
        t: The time between the two moments, or an array of such times.

    Returns:
        The stationary variance of that number times `exp(-r t)`, where the spectral gap `r` exceeds 1.

    References:
        Whitt (1992), eq. 24.
    """
    settings = read_erlang_loss("benes_covariance_upper", load, servers, arithmetic, digits).settings
    if np.any(signs(times := read_numbers(t, lambda *_: "the time")) < 0):
        raise InvalidModelError(f"The time must be zero or more, not {t!s:.80}.")
    system = BirthDeath(load, lambda n: n, servers, arithmetic=arithmetic, digits=digits)
    variance, gap = system.time_average().stationary_variance, system.spectral_gap()

    def bound(t: InputNumber) -> Scalar:
        if settings.is_exact_for([t]) and not is_sympy(gap):  # Rounded numbers must not pass for fractions.
            return variance * calculate(lambda sp, t: sp.exp(-gap * t), [t], settings)
        return calculate(lambda library, v, r, t: v * library.exp(-r * t), [variance, gap, t], settings)

    values = map_entries(bound, np.atleast_1d(times))
    values = values if settings.is_exact_for(times.flat) else to_output(values, settings)
    return as_matrix(values, settings) if times.ndim else values.item()


def benes_upper(
    load: InputNumber, servers: int, *, arithmetic: ArithmeticName | None = None, digits: int | None = None
) -> Scalar:
    """An upper bound on the asymptotic variance of the number of busy servers in a loss system.

    Parameters:
        load, servers, arithmetic, digits: As in `erlang_loss_lower`.

    Returns:
        Twice the stationary variance of that number.

    References:
        Whitt (1992), eq. 25.

    >>> round(benes_upper(84.06, 100) / (2 * 84.06), 3)
    0.822
    """

    def formula(chain: Chain) -> Scalar:
        return 2 * (chain.pi @ chain.h**2)

    return evaluate(formula, read_erlang_loss("benes_upper", load, servers, arithmetic, digits), rescue=True)


def benes_approximation(
    load: InputNumber, servers: int, *, arithmetic: ArithmeticName | None = None, digits: int | None = None
) -> Scalar:
    """An approximation to the asymptotic variance of the number of busy servers in a loss system.

    Parameters:
        load, servers, arithmetic, digits: As in `erlang_loss_lower`.

    Returns:
        Twice the squared stationary variance of that number, over its mean. It is never above the
        asymptotic variance, and equals it for one server.

    References:
        Whitt (1992), eq. 26.
    """

    def formula(chain: Chain) -> Scalar:
        return 2 * (chain.pi @ chain.h**2) ** 2 / (chain.pi @ chain.f)

    problem = read_erlang_loss("benes_approximation", load, servers, arithmetic, digits)
    return evaluate(formula, problem, rescue=True)


def _ordered(problem: Problem) -> Problem:
    given = problem.given()
    if problem.settings.is_exact_for(given) and any(map(is_sympy, given)):
        raise NoClosedFormError(
            f"{problem.name} takes a maximum, so it must compare numbers. "
            + Message("Give values for any symbols, and ", Option("digits"), " for irrational numbers.")
        )
    return problem


def _check_unimodal(problem: Problem, process: CTMC | BirthDeath) -> None:
    """π rises from j to j + 1 just where λ_j exceeds μ_(j+1). The comparison is exact."""
    excess = np.zeros(problem.size - 1, dtype=object)
    moves = zip(problem.sources.tolist(), problem.targets.tolist(), problem.rates.tolist(), strict=True)
    for source, target, rate in moves:
        excess[min(source, target)] += (target - source) * exactly(rate)
    fallen = False
    for j, slope in enumerate(map(sign, excess)):
        if fallen and slope == 1:
            raise InvalidModelError(
                f"unimodal_upper needs a unimodal stationary law, but this one falls and then rises again "
                f"after state {list(process.states)[j]!r:.80}. Use passage_upper."
            )
        fallen = fallen or slope == -1
