"""Bounds on the asymptotic variance: Whitt (1992), Propositions 3 to 5, and eqs. 25 and 26.

They come in the arithmetic of their input. Where floats would lose digits, more digits are used.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arithmetic.inputs import exactly, is_sympy, sign
from ..arithmetic.outputs import Scalar
from ..arithmetic.settings import ArithmeticName
from ..errors import InvalidModelError, NoClosedFormError
from ..processes.process import Process
from ._chain import Chain, Problem, heads, read_birth_death, read_chain
from ._evaluate import evaluate
from .birth_death import read_erlang_loss
from .passage import passage_times

__all__ = [
    "benes_approximation",
    "benes_upper",
    "erlang_loss_crude_lower",
    "erlang_loss_lower",
    "passage_upper",
    "unimodal_upper",
]


def unimodal_upper(process: Process, f: Any = None) -> Scalar:
    """`2 n² K_f² K_λ`, for a birth-death process whose stationary law has one peak.

    Whitt (1992), Proposition 3. `K_f` is the largest distance of `f` from its mean, and `K_λ` is one over
    the least birth rate.

    >>> from markov_asymptotics import models
    >>> unimodal_upper(models.erlang_loss(arrival=1, servers=1))
    0.5
    """
    problem = _ordered(read_birth_death("unimodal_upper", process, f))
    _check_unimodal(problem, process)

    def formula(chain: Chain) -> Any:
        return 2 * (chain.size - 1) ** 2 * abs(chain.h).max() ** 2 / chain.birth.min()

    return evaluate(formula, problem, rescue=True)


def passage_upper(process: Process, f: Any = None) -> Scalar:
    """Twice the longest mean passage time, times the square of the mean absolute deviation of `f`.

    Whitt (1992), Proposition 4. It holds for any irreducible chain in continuous time.
    """

    def formula(chain: Chain) -> Any:
        return 2 * passage_times(chain).max() * (chain.pi @ abs(chain.h)) ** 2

    return evaluate(formula, _ordered(read_chain("passage_upper", process, f)), rescue=True)


def erlang_loss_lower(
    load: Any, servers: int, *, arithmetic: ArithmeticName | None = None, digits: int | None = None
) -> Scalar:
    """A lower bound for the number of busy servers, each of rate 1. It is negative under heavy blocking.

    Whitt (1992), first line of Proposition 5, with the term `-π_c` that eq. 22 needs too.
    """

    def formula(chain: Chain) -> Any:
        load, blocking, idle = chain.birth[0], chain.pi[-1], heads(chain.pi).sum()
        return 2 * load * (1 - blocking - 2 * blocking * idle + blocking**2 * idle)

    problem = read_erlang_loss("erlang_loss_lower", load, servers, arithmetic, digits)
    return evaluate(formula, problem, rescue=True)


def erlang_loss_crude_lower(
    load: Any, servers: int, *, arithmetic: ArithmeticName | None = None, digits: int | None = None
) -> Scalar:
    """`erlang_loss_lower` without its last term. Whitt (1992), second line of Proposition 5."""

    def formula(chain: Chain) -> Any:
        load, blocking, idle = chain.birth[0], chain.pi[-1], heads(chain.pi).sum()
        return 2 * load * (1 - blocking - 2 * blocking * idle)

    problem = read_erlang_loss("erlang_loss_crude_lower", load, servers, arithmetic, digits)
    return evaluate(formula, problem, rescue=True)


def benes_upper(
    load: Any, servers: int, *, arithmetic: ArithmeticName | None = None, digits: int | None = None
) -> Scalar:
    """Twice the stationary variance of the number of busy servers, each of rate 1. Whitt (1992), eq. 25.

    >>> round(benes_upper(84.06, 100) / (2 * 84.06), 3)
    0.822
    """

    def formula(chain: Chain) -> Any:
        return 2 * (chain.pi @ chain.h**2)

    return evaluate(formula, read_erlang_loss("benes_upper", load, servers, arithmetic, digits), rescue=True)


def benes_approximation(
    load: Any, servers: int, *, arithmetic: ArithmeticName | None = None, digits: int | None = None
) -> Scalar:
    """Twice the squared stationary variance of the number of busy servers, over its mean.

    Whitt (1992), eq. 26. It is never above the asymptotic variance, and equals it for one server.
    """

    def formula(chain: Chain) -> Any:
        return 2 * (chain.pi @ chain.h**2) ** 2 / (chain.pi @ chain.f)

    problem = read_erlang_loss("benes_approximation", load, servers, arithmetic, digits)
    return evaluate(formula, problem, rescue=True)


def _ordered(problem: Problem) -> Problem:
    given = problem.given()
    if problem.settings.is_exact_for(given) and any(map(is_sympy, given)):
        raise NoClosedFormError(
            f"{problem.name} takes a maximum, so it must compare numbers. "
            "Give values for any symbols, and digits= for irrational numbers."
        )
    return problem


def _check_unimodal(problem: Problem, process: Any) -> None:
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
                f"after state {process.states[j]!r:.80}. Use passage_upper."
            )
        fallen = fallen or slope == -1
