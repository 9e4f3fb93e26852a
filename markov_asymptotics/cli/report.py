"""The answers for a model, as a short table, as JSON or as LaTeX."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ..arguments import State
from ..arithmetic.inputs import is_sympy
from ..arithmetic.outputs import Scalar
from ..averages.analysis import analysis_of
from ..display.layout import Markup, ReportLayout, Section, as_latex, as_text
from ..display.text import format_scalar, paper_scalar, paper_text
from ..errors import InvalidModelError, MarkovError
from ..processes.process import dynamics_of
from ..runtime.global_state import cached_property
from . import output
from .model_request import ModelRequest
from .wording import in_command_words

_QUANTITIES = {
    "mean": "Mean",
    "stationary_variance": "Stationary variance",
    "asymptotic_variance": "Asymptotic variance",
    "correlation_time": "Correlation time",
    "second_order": "Second-order term",
    "bias": "Bias from {start}",
}
_MOMENTARY = ("stationary_variance", "correlation_time")
_CUSTOMERS = {
    "rate": "Rate of the events",
    "difference": "Mean less time average",
    "difference_variance": "Variance of that difference",
    "covariance": "Covariance with time average",
    "variance_ratio": "Variance over time average's",
    "more_efficient": "More efficient",
    "asta": "Events see time averages",
}
_PLAN = {
    "confidence": "Confidence",
    "half_width": "Half-width",
    "run_length": "Run length",
    "replications": "Replications",
    "total_length": "Total length",
    "customers": "Expected customers",
    "events": "Expected events",
    "warmup": "Warm-up from {start}",
    "bias_ratio": "Bias over half-width",
}
_LABELS = _QUANTITIES | _CUSTOMERS | _PLAN
_DIAGNOSTICS = ("method", "arithmetic", "digits", "error_estimate")
_LENGTHS = ("run_length", "total_length", "customers", "events", "warmup")
# A longer label goes below the table, and a longer fraction is shown only if it was asked for.
LONGEST_STATE, _LONGEST_FRACTION = 20, 50


class Report:
    """Computes the named quantities, and the plan if the request has one."""

    def __init__(self, request: ModelRequest, quantities: tuple[str, ...] = tuple(_QUANTITIES)) -> None:
        self._request, self._start = request, request.start
        self._values: dict[str, Any] = {}
        self._failures: dict[str, MarkovError] = {}
        self._average = average = request.average
        if request.wait or (request.events and not request.reward):
            quantities = tuple(name for name in quantities if name not in _MOMENTARY)
        elif request.events and "bias" in quantities:
            quantities += tuple(_CUSTOMERS)
        for name in quantities:
            self._record(name, self._bias if name == "bias" else partial(getattr, average, name))
        if all(value is None for value in self._values.values()):
            raise next(iter(self._failures.values()))
        self._notes: tuple[str, ...] = ()
        if request.planning:
            plan = average.plan(**request.planning, start=request.start)
            for name in _PLAN:
                if name != "customers" or request.wait:
                    self._record(name, partial(getattr, plan, name))
            self._values["confidence"] = float(plan.confidence)
            self._notes = tuple(
                in_command_words(note) for note in plan.notes if note not in _caveats(request)
            )

    def _record(self, name: str, compute: Callable[[], object]) -> None:
        try:
            self._values[name] = compute()
        except MarkovError as error:
            if name == "bias" and isinstance(error, InvalidModelError):
                raise
            self._values[name], self._failures[name] = None, error

    def _bias(self) -> Scalar | None:
        if self._start is not None:
            return self._average.bias(self._start)
        self._start = self._request.source.usual_start
        try:
            return self._average.bias(self._start)
        except InvalidModelError:  # The process has no state 0.
            self._start = None
            return None

    def as_json(self) -> str:
        request, diagnostics = self._request, self._average.diagnostics
        document = {
            **describe(request, self._start),
            **self._values,
            "conditions": [str(condition) for condition in self._average.conditions],
            "notes": (*_caveats(request), *self._notes),
            "unavailable": {name: in_command_words(error) for name, error in self._failures.items()},
            "diagnostics": output.encode({name: getattr(diagnostics, name) for name in _DIAGNOSTICS}),
        }
        return output.to_json(document, request.digits)

    def as_text(self) -> str:
        sections = [
            Section([(self._label(name), self._show(name)) for name in self._shown(labels)])
            for labels in (_QUANTITIES, _CUSTOMERS, _PLAN)
        ]
        remarks = list(self._remarks())
        conditions = [str(condition) for condition in self._average.conditions]
        if conditions and not all(any(text in note for note in self._notes) for text in conditions):
            remarks.insert(-1, f"Valid where {' and '.join(conditions)}.")
        return as_text(ReportLayout(self._request.heading, sections, remarks), page=True)

    def as_latex(self) -> str:
        names = [name for name in self._shown(_LABELS) if name not in self._failures]
        rows = [(self._label(name), Markup(self._right_side(name))) for name in names]
        layout = ReportLayout(self._request.heading, [Section(rows)], list(self._remarks()))
        return as_latex(layout._replace(conditions=self._average.conditions), page=True)

    @cached_property
    def _is_rounded(self) -> bool:
        return not self._request.source.wants_fractions and any(map(_is_long_fraction, self._values.values()))

    @property
    def _start_text(self) -> str:
        return self._request.source.spell_state(self._start)

    def _label(self, name: str) -> str:
        is_short = len(self._start_text) <= LONGEST_STATE
        return _LABELS[name].format(start=f"state {self._start_text}" if is_short else "the start")

    def _shown(self, labels: dict[str, str]) -> list[str]:
        known = (name for name in labels if self._values.get(name) is not None or name in self._failures)
        return [name for name in known if not self._says_nothing(name)]

    def _says_nothing(self, name: str) -> bool:
        if name in ("warmup", "bias_ratio"):
            return self._request.start is None
        if name in ("replications", "total_length"):
            return self._values["replications"] == 1
        if name in _MOMENTARY:
            return not analysis_of(self._average).recipe.has_momentary_value
        return name == "events" and dynamics_of(self._average).discrete  # Each step is one.

    def _show(self, name: str) -> str:
        value, digits = self._values[name], self._request.digits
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
        unit = " steps" if name in _LENGTHS and dynamics_of(self._average).discrete else ""
        return (format_scalar(value, digits) if digits else rounded(value)) + unit

    def _right_side(self, name: str) -> str:
        value = self._values[name]
        if isinstance(value, str | bool):
            return rf"\colon {paper_text(self._show(name))}"
        if name == "confidence":
            return "= " + self._show(name).replace("%", r"\%")
        about = "" if (decimal := _decimal(value)) is None else rf"\approx {paper_scalar(decimal)}"
        if about and self._is_rounded:
            return about
        return f"= {paper_scalar(value, self._request.digits or 6)} {about}".rstrip()

    def _remarks(self) -> Iterator[str]:
        if self._start is not None and len(self._start_text) > LONGEST_STATE:
            yield f"The start is state {self._start_text}."
        yield from file_notes(self._request)
        reasons: dict[str, list[str]] = {}
        for name in (name for name in self._shown(_LABELS) if name in self._failures):
            reasons.setdefault(in_command_words(self._failures[name]), []).append(self._label(name))
        for reason, labels in reasons.items():
            yield f"{', '.join(labels)}: {reason}"
        yield from self._notes
        if self._is_rounded:
            yield "The exact values are long fractions, rounded here. --arithmetic exact shows them in full."
        diagnostics = self._average.diagnostics
        arithmetic = {"float": "floats", "exact": "exact arithmetic"}.get(
            diagnostics.arithmetic, f"{diagnostics.digits}-digit arithmetic"
        )
        estimate = diagnostics.error_estimate
        accuracy = f"; estimated relative error {format_scalar(estimate, 1)}" if estimate else ""
        yield f"Method: {diagnostics.method}, in {arithmetic}{accuracy}."


def describe(request: ModelRequest, start: State) -> dict[str, object]:
    """The keys with which every JSON report on a model begins."""
    return {
        "model": request.source.name,
        "file": request.source.file(),
        "parameters": request.source.parameters,
        "reward": request.reward,
        "event_names": request.events,
        "start": start,
        **({"wait": True} if request.wait else {}),
        **({"notes": _caveats(request)} if _caveats(request) else {}),
    }


def _caveats(request: ModelRequest) -> tuple[str, ...]:
    return dynamics_of(request.source.process).annotations.caveats


def file_notes(request: ModelRequest) -> list[str]:
    return [f"Note: {in_command_words(note)}" for note in (*request.source.notes, *_caveats(request))]


def _decimal(value: Scalar) -> Scalar | None:
    """The decimal to show beside an exact number, unless that is a short whole one."""
    if not is_sympy(value) or value.free_symbols or not value.is_finite:
        return None
    return None if value.is_Integer and abs(value) < 1e15 else value._to_mpmath(80)


def _is_long_fraction(value: Scalar) -> bool:
    return is_sympy(value) and bool(value.is_Rational) and len(format_scalar(value)) > _LONGEST_FRACTION
