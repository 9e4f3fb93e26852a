"""The answers for a model, as a short table, as JSON or as LaTeX."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from ..arguments import State
from ..arithmetic.outputs import Scalar
from ..averages.analysis import analysis_of
from ..display.layout import Markup, ReportLayout, Section, as_latex, as_text
from ..errors import InvalidModelError
from ..processes.process import dynamics_of
from . import output
from .figures import Figures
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
LONGEST_STATE = 20  # A longer label goes below the table.


class Report(Figures[str]):
    """Computes the named quantities, and the plan if the request has one."""

    def __init__(self, request: ModelRequest, quantities: tuple[str, ...] = tuple(_QUANTITIES)) -> None:
        super().__init__(request.source, request.digits)
        self._request, self._start = request, request.start
        self._average = average = request.average
        if request.wait or (request.events and not request.reward):
            quantities = tuple(name for name in quantities if name not in _MOMENTARY)
        elif request.events and "bias" in quantities:
            quantities += tuple(_CUSTOMERS)
        for name in quantities:
            is_bias = name == "bias"
            self._record(name, self._bias if is_bias else partial(getattr, average, name), is_bias)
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
                in_command_words(note) for note in plan.notes if note not in request.source.caveats
            )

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
        request, average = self._request, self._average
        document = {
            **describe(request, self._start),
            **self._values,
            **self._closing_keys(average.conditions, self._notes, self._failures, average.diagnostics),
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

    def _remarks(self) -> Iterator[str]:
        if self._start is not None and len(self._start_text) > LONGEST_STATE:
            yield f"The start is state {self._start_text}."
        yield from self._request.source.remarks()
        yield from self._reasons({name: self._label(name) for name in self._shown(_LABELS)})
        yield from self._notes
        yield from self._ending(self._average.diagnostics)


def describe(request: ModelRequest, start: State) -> dict[str, object]:
    """The keys with which every JSON report on a model begins."""
    return {
        **request.source.json_keys(),
        "reward": request.reward,
        "event_names": request.events,
        "start": start,
        **({"wait": True} if request.wait else {}),
        **({"notes": request.source.caveats} if request.source.caveats else {}),
    }
