"""How a set of answers was obtained."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

from ..display.result import Result
from ..solvers.protocol import Answer


class Diagnostics(Result):
    """The most that the quantities computed so far have needed, and the worst of their errors."""

    _shown = ("method", "arithmetic", "digits", "error_estimate")

    def __init__(self, answers: Mapping[str, Answer]) -> None:
        self._answers = dict(answers)
        self._hardest = max(reversed(self._answers.values()), key=lambda answer: answer.digits or 0)

    @property
    def method(self) -> str:
        """The solver, in words."""
        return self._hardest.method

    @property
    def arithmetic(self) -> str:
        """`"float"`, `"mp"` or `"exact"`. A process in floats says `"mp"` where floats were not enough."""
        return self._hardest.arithmetic

    @property
    def digits(self) -> int | None:
        """The working precision, or None in exact arithmetic."""
        return self._hardest.digits

    @property
    def error_estimate(self) -> float:
        """The largest estimated relative error."""
        return max(self.error_estimates.values())

    @property
    def error_estimates(self) -> Mapping[str, float]:
        """The estimated relative error of each quantity, by the name of its attribute."""
        return MappingProxyType({name: answer.error_estimate for name, answer in self._answers.items()})

    def _digits(self) -> int:
        return 2
