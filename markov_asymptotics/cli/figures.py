"""What the reports on a model share: their figures, how each is written, and the remarks on them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Generic, TypeVar

from ..arithmetic.inputs import is_sympy
from ..arithmetic.outputs import Scalar
from ..averages.diagnostics import Diagnostics
from ..display.text import format_scalar, paper_scalar, paper_text
from ..errors import InvalidModelError, MarkovError
from ..processes.process import dynamics_of
from ..runtime.global_state import cached_property
from . import output
from .sources import ModelSource
from .wording import in_command_words

K = TypeVar("K")

_DIAGNOSTICS = ("method", "arithmetic", "digits", "error_estimate")
_LENGTHS = ("run_length", "total_length", "customers", "events", "warmup")
_LONGEST_FRACTION = 50  # A longer one is shown only if it was asked for.


class Figures(Generic[K]):
    """A figure that cannot be found is None, and has its reason among the failures."""

    def __init__(self, source: ModelSource, digits: int | None) -> None:
        self._source, self._digits = source, digits
        self._values: dict[K, Any] = {}
        self._failures: dict[K, MarkovError] = {}

    def _record(self, name: K, compute: Callable[[], object], checks_input: bool = False) -> None:
        try:
            self._values[name] = compute()
        except MarkovError as error:
            if checks_input and isinstance(error, InvalidModelError):
                raise
            self._values[name], self._failures[name] = None, error

    @cached_property
    def _is_rounded(self) -> bool:
        return not self._source.wants_fractions and any(map(_is_long_fraction, self._values.values()))

    def _show(self, name: K) -> str:
        value, digits = self._values[name], self._digits
        if value is None:
            return "not available (see below)"
        if isinstance(value, str | bool):
            return value if isinstance(value, str) else "yes" if value else "no"
        if is_sympy(value) and value.free_symbols:
            return format_scalar(value)
        if name == "confidence":
            return output.format_share(value)
        rounded = output.format_length if name in _LENGTHS else format_scalar
        if (decimal := _decimal(value)) is not None:
            about = rounded(decimal)
            return about if self._is_rounded else f"{format_scalar(value)}  (about {about})"
        unit = " steps" if name in _LENGTHS and dynamics_of(self._source.process).discrete else ""
        return (format_scalar(value, digits) if digits else rounded(value)) + unit

    def _right_side(self, name: K) -> str:
        value = self._values[name]
        if isinstance(value, str | bool):
            return rf"\colon {paper_text(self._show(name))}"
        if name == "confidence":
            return "= " + self._show(name).replace("%", r"\%")
        about = "" if (decimal := _decimal(value)) is None else rf"\approx {paper_scalar(decimal)}"
        if about and self._is_rounded:
            return about
        return f"= {paper_scalar(value, self._digits or 6)} {about}".rstrip()

    def _reasons(self, labels: Mapping[K, str]) -> list[str]:
        reasons: dict[str, dict[str, None]] = {}
        for name in filter(self._failures.__contains__, labels):
            reasons.setdefault(in_command_words(self._failures[name]), {})[labels[name]] = None
        return [f"{', '.join(named)}: {reason}" for reason, named in reasons.items()]

    def _ending(self, diagnostics: Diagnostics) -> Iterator[str]:
        if self._is_rounded:
            yield "The exact values are long fractions, rounded here. --arithmetic exact shows them in full."
        arithmetic = {"float": "floats", "exact": "exact arithmetic"}.get(
            diagnostics.arithmetic, f"{diagnostics.digits}-digit arithmetic"
        )
        estimate = diagnostics.error_estimate
        accuracy = f"; estimated relative error {format_scalar(estimate, 1)}" if estimate else ""
        yield f"Method: {diagnostics.method}, in {arithmetic}{accuracy}."

    def _closing_keys(
        self,
        conditions: Iterable[Scalar],
        notes: Iterable[str],
        failures: Mapping[str, MarkovError],
        diagnostics: Diagnostics,
    ) -> dict[str, object]:
        return {
            "conditions": list(map(str, conditions)),
            "notes": (*self._source.caveats, *notes),
            "unavailable": {name: in_command_words(error) for name, error in failures.items()},
            "diagnostics": output.encode({name: getattr(diagnostics, name) for name in _DIAGNOSTICS}),
        }


def _decimal(value: Scalar) -> Scalar | None:
    """The decimal to show beside an exact number, unless that is a short whole one."""
    if not is_sympy(value) or value.free_symbols or not value.is_finite:
        return None
    return None if value.is_Integer and abs(value) < 1e15 else value.evalf(25)._to_mpmath(80)


def _is_long_fraction(value: Scalar) -> bool:
    return is_sympy(value) and bool(value.is_Rational) and len(format_scalar(value)) > _LONGEST_FRACTION
