"""What the engine of a chain must offer for its process to have finite horizons."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol, TypeAlias, runtime_checkable

from ...errors import NoClosedFormError
from ..protocol import Question
from .adaptive_precision import AdaptivePrecision

FiniteChains: TypeAlias = AdaptivePrecision | Iterator[AdaptivePrecision]


@runtime_checkable
class ChainEngine(Protocol):
    def finite_chains(self, question: Question) -> FiniteChains:
        """The whole chain if it is finite, or else two or more truncations, each larger than the last.

        Truncations are drawn until the answers stop changing. In each, the question's `points` must be
        the positions of the states, and `table(size)` of its `functions` their values.
        """


def no_horizons(case: str = "for this kind of process", remedy: str = "Use") -> NoClosedFormError:
    return NoClosedFormError(
        f"Finite horizons are not solved {case}. {remedy} bias and second_order for long runs."
    )
