"""The answers to a question, as a short table or as JSON."""

from __future__ import annotations

import json
import math
import re
import sys
import textwrap
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from ..arithmetic.given import is_mpf, is_sympy
from ..arithmetic.text import format_scalar, printable
from ..errors import InvalidModelError, MarkovError
from .question import Question, flag

WIDTH = 100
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
    "events": "Expected events",
    "warmup": "Warm-up from {start}",
    "bias_ratio": "Bias over half-width",
}
_DIAGNOSTICS = ("method", "arithmetic", "digits", "error_estimate")
_KEYWORD = re.compile(
    r"(?<!')`?\b(?:(relative_error|absolute_error|run_length)\b=?|(digits|confidence|start|replications|budget)=)`?"
)


class Report:
    """Computes the named quantities, and the plan if the question has one."""

    def __init__(self, question: Question, quantities: tuple[str, ...] = tuple(_QUANTITIES)) -> None:
        self._question = question
        self._start = question.start
        self._values: dict[str, Any] = {}
        self._failures: dict[str, MarkovError] = {}
        self._average = average = question.average()
        if question.events and not question.reward:
            quantities = tuple(name for name in quantities if name not in _MOMENTARY)
        elif question.events and "bias" in quantities:
            quantities += tuple(_CUSTOMERS)
        for name in quantities:
            self._record(name, self._bias if name == "bias" else lambda name=name: getattr(average, name))
        if all(value is None for value in self._values.values()):
            raise next(iter(self._failures.values()))
        self._notes: tuple[str, ...] = ()
        if question.planning:
            plan = average.plan(**question.planning, start=question.start)
            for name in _PLAN:
                self._record(name, lambda name=name: getattr(plan, name))
            self._values["confidence"] = float(plan.confidence)
            self._notes = tuple(map(in_command_words, plan.notes))

    def _record(self, name: str, compute: Callable[..., Any]) -> None:
        try:
            self._values[name] = compute()
        except MarkovError as error:
            if name == "bias" and isinstance(error, InvalidModelError):
                raise
            self._values[name], self._failures[name] = None, error

    def _bias(self) -> Any:
        if self._start is not None:
            return self._average.bias(self._start)
        self._start = 0
        try:
            return self._average.bias(0)
        except InvalidModelError:  # The process has no state 0.
            self._start = None
            return None

    def as_json(self) -> str:
        question, diagnostics = self._question, self._average.diagnostics
        document = {
            **describe(question, self._start),
            **{name: encode(value, question.digits) for name, value in self._values.items()},
            "conditions": [str(condition) for condition in self._average.conditions],
            "notes": list(self._notes),
            "unavailable": {name: in_command_words(str(error)) for name, error in self._failures.items()},
            "diagnostics": {name: _plain(getattr(diagnostics, name)) for name in _DIAGNOSTICS},
        }
        return json.dumps(document, indent=2, allow_nan=False)

    def as_text(self) -> str:
        tables = [self._rows(labels) for labels in (_QUANTITIES, _CUSTOMERS, _PLAN)]
        width = max(len(label) for rows in tables for label, _ in rows)
        blocks = [[self._question.title]]
        blocks += [[f"  {label:{width}}  {text}" for label, text in rows] for rows in tables]
        blocks.append([line for remark in self._remarks() for line in textwrap.wrap(remark, WIDTH)])
        return "\n\n".join("\n".join(map(printable, lines)) for lines in blocks if lines)

    def _label(self, name: str) -> str:
        return (_QUANTITIES | _CUSTOMERS | _PLAN)[name].format(start=f"state {self._start}")

    def _rows(self, labels: dict[str, str]) -> list[tuple[str, str]]:
        shown = (name for name in labels if self._values.get(name) is not None or name in self._failures)
        idle = ("warmup", "bias_ratio") * (self._question.start is None)
        idle += ("replications", "total_length") * (self._values.get("replications") == 1)
        return [(self._label(name), self._show(name)) for name in shown if name not in idle]

    def _show(self, name: str) -> str:
        value, digits = self._values[name], self._question.digits
        if value is None:
            return "not available (see below)"
        if isinstance(value, str | bool):
            return value if isinstance(value, str) else "yes" if value else "no"
        if is_sympy(value) and value.free_symbols:
            return format_scalar(value)
        if name == "confidence":
            return f"{100 * value:.14g}%"
        if is_sympy(value) and not (value.is_Integer and abs(value) < 1e15) and value.is_finite:
            return f"{format_scalar(value)}  (about {_rounded(name, value._to_mpmath(80))})"
        return format_scalar(value, digits) if digits else _rounded(name, value)

    def _remarks(self) -> list[str]:
        remarks = [f"{self._label(name)}: {in_command_words(str(e))}" for name, e in self._failures.items()]
        if (conditions := self._average.conditions) and not self._notes:
            remarks.append(f"Valid where {' and '.join(map(str, conditions))}.")
        diagnostics = self._average.diagnostics
        arithmetic = {"float": "floats", "exact": "exact arithmetic"}.get(
            diagnostics.arithmetic, f"{diagnostics.digits}-digit arithmetic"
        )
        error = diagnostics.error_estimate
        accuracy = f"; estimated relative error {format_scalar(error, 1)}" if error else ""
        return [*remarks, *self._notes, f"Method: {diagnostics.method}, in {arithmetic}{accuracy}."]


def describe(question: Question, start: Any) -> dict[str, Any]:
    """The keys with which every JSON report begins."""
    return {
        "model": question.model,
        "parameters": {name: encode(value, question.digits) for name, value in question.parameters.items()},
        "reward": question.reward,
        "event_names": list(question.events),
        "start": encode(start, question.digits),
    }


def encode(value: Any, digits: int | None = None) -> Any:
    """A value for JSON: a number if a float holds it, and otherwise a string."""
    if isinstance(value, list | tuple):
        return [encode(item, digits) for item in value]
    if (
        is_mpf(value)
        and not digits
        and (value == 0 or sys.float_info.min <= abs(value) <= sys.float_info.max)
    ):
        return float(value)
    if is_mpf(value) or is_sympy(value) or isinstance(value, Fraction):
        return format_scalar(value, digits or 15)
    return _plain(value)


def in_command_words(message: str) -> str:
    """A message of the library, with its keyword arguments spelled as options."""
    message = message.replace("raise the budget", "raise --budget")
    return _KEYWORD.sub(lambda match: flag(match[1] or match[2]), message)


def _rounded(name: str, value: Any) -> str:
    if name in ("run_length", "total_length", "events", "warmup") and 1_000 <= value < 1e12:
        return f"{round(float(value)):,}"
    return format_scalar(value)


def _plain(value: Any) -> Any:
    """Strict JSON has no infinity."""
    if is_mpf(value):
        return format_scalar(value)
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
