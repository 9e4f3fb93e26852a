"""The passage to a set, from one start or as a table by state."""

from __future__ import annotations

import math
from functools import partial

from ..arguments import State
from ..arithmetic.inputs import has_symbols
from ..arithmetic.outputs import Scalar
from ..averages.analysis import analysis_of
from ..averages.diagnostics import Diagnostics
from ..display.layout import Markup, ReportLayout, Section, as_latex, as_text
from ..errors import UnstableModelError
from ..solvers.protocol import Answer
from . import output
from .figures import Figures
from .passage_request import PassageRequest

_MOST_EXITS = 5
_MISSED = (
    "The target may never be reached, so the mean time is infinite. For a finite time or total, add to "
    "--target the states in which the process can end up."
)
_Name = str | tuple[str, State]  # A key of the JSON, with the time or the state where it holds a list.


class PassageReport(Figures[tuple[State, _Name]]):
    """Each figure is kept under its start and its name."""

    def __init__(self, request: PassageRequest) -> None:
        super().__init__(request.source, request.digits)
        self._request, self._analysis = request, analysis_of(request.passage)
        self._missed: list[State] = []
        self._exits: dict[State, list[State]] = {}  # From each start, the likeliest first.
        answers: dict[str, Answer] = {}  # The passage itself keeps only the latest of each name.
        for k, start in enumerate(request.starts):
            self._compute(start)
            answers |= {f"{name} {k}": answer for name, answer in self._analysis.answers.items()}
        laws = (law for start, law in self._exits.items() if start not in law)
        self._entries = list(dict.fromkeys(state for law in laws for state in law))
        self._diagnostics = Diagnostics(answers)
        self._conditions = tuple(dict.fromkeys(c for answer in answers.values() for c in answer.conditions))

    def _compute(self, start: State) -> None:
        request, passage, values = self._request, self._request.passage, self._values
        values[start, "probability"] = passage.probability(start)
        self._record((start, "mean"), partial(self._analysis.mean_or_infinity, start))
        questions = {"variance": passage.variance, "standard_deviation": self._deviation}
        if request.reward is not None:
            questions["total"] = partial(passage.total, request.f)
        if values[start, "mean"] == math.inf:
            self._missed.append(start)
            values[start, "mean"], self._failures[start, "mean"] = None, UnstableModelError(_MISSED)
        for name, ask in questions.items():
            if start in self._missed or (values[start, "mean"] is None and name != "total"):
                values[start, name], self._failures[start, name] = None, self._failures[start, "mean"]
            else:
                self._record((start, name), partial(ask, start), checks_input=name == "total")
        for text, time in request.times.items():
            self._record((start, ("cdf", text)), partial(passage.cdf, time, start))
        self._record((start, "exit_law"), partial(passage.exit_law, start))
        law = values[start, "exit_law"] or {}
        self._exits[start] = list(law) if has_symbols(law.values()) else sorted(law, key=lambda x: -law[x])
        values.update({(start, ("exit_law", state)): chance for state, chance in law.items()})

    def _deviation(self, start: State) -> Scalar:
        if (variance := self._values[start, "variance"]) is None:
            raise self._failures[start, "variance"]
        return self._analysis.calculate(lambda library, x: library.sqrt(x), variance)

    def as_json(self) -> str:
        request, rows = self._request, list(map(self._json_row, self._request.starts))
        failures = {name if isinstance(name, str) else name[0]: x for (_, name), x in self._failures.items()}
        document = {
            **self._source.json_keys(),
            "target": request.target,
            "reward": request.reward,
            **({"start": None, "by_state": rows} if request.start is None else rows[0]),
            **self._closing_keys(self._conditions, (), failures, self._diagnostics),
        }
        return output.to_json(document, request.digits)

    def _json_row(self, start: State) -> dict[str, object]:
        row = {name: x for (state, name), x in self._values.items() if state == start}
        times = self._request.times
        exits = [{"state": state, "probability": row["exit_law", state]} for state in self._exits[start]]
        return {
            "start": start,
            "may_miss": start in self._missed,
            **{name: value for name, value in row.items() if isinstance(name, str)},
            "cdf": [{"time": time, "probability": row["cdf", text]} for text, time in times.items()],
            "exit_law": None if row["exit_law"] is None else exits,
        }

    def as_text(self) -> str:
        labels, starts = self._labels(), self._request.starts
        if self._request.start is None:
            rows = [["Start", *labels.values()]]
            rows += [[self._source.spell_state(x), *(self._cell(x, name) for name in labels)] for x in starts]
        else:
            rows = [[label, self._cell(starts[0], name)] for name, label in labels.items()]
        layout = self._layout(Section(rows), labels)
        return as_text(layout._replace(columns="l" * len(rows[0])), page=True)

    def as_latex(self) -> str:
        labels, rows = self._labels(), []
        for start in self._request.starts:
            origin = f" from {self._source.spell_state(start)}" if self._request.start is None else ""
            for name, label in labels.items():
                if self._values.get((start, name)) is not None:
                    rows.append((label + origin, Markup(self._right_side((start, name)))))
                elif name == "mean" and start in self._missed:
                    rows.append((label + origin, Markup(r"= \infty")))
        layout = self._layout(Section(rows), labels, conditions=False)
        return as_latex(layout._replace(conditions=self._conditions), page=True)

    def _cell(self, start: State, name: _Name) -> str:
        if start in self._missed and name in ("mean", "variance", "standard_deviation"):
            return "infinite" if name == "mean" else "undefined"
        return self._show((start, name)) if (start, name) in self._values else "0"

    def _labels(self) -> dict[_Name, str]:
        request, entries = self._request, self._entries
        labels: dict[_Name, str] = {
            "probability": "Probability",
            "mean": "Mean steps" if self._analysis.process.discrete else "Mean time",
            "variance": "Variance",
            "standard_deviation": "Standard deviation",
        }
        if request.reward is not None:
            labels["total"] = f"Mean total of {request.reward}"
        labels |= {("cdf", text): f"Probability within {text}" for text in request.times}
        if len(entries) > 1:
            spell = self._source.spell_state
            labels |= {("exit_law", state): f"Enters at {spell(state)}" for state in entries[:_MOST_EXITS]}
        return labels

    def _layout(self, table: Section, labels: dict[_Name, str], conditions: bool = True) -> ReportLayout:
        request, source = self._request, self._source
        origin = "" if request.start is None else f" from state {source.spell_state(request.start)}"
        title = [f"First passage to {request.target}{origin} in {source.title}", *source.summary()]
        notes = source.remarks()
        if self._values.get((request.start, "mean")) == 0:
            notes.append("The start is in the target, so the time is 0. Name another with --start.")
        if (count := len(self._entries)) > _MOST_EXITS:
            notes.append(f"The target can be entered at {count:,} states. --json lists them all.")
        if self._missed:
            notes.append(_MISSED)
        named = (*labels.items(), ("exit_law", "Where the target is entered"))
        reasons = self._reasons({(x, name): label for x in request.starts for name, label in named})
        notes += [reason for reason in reasons if not reason.endswith(_MISSED)]
        if conditions and self._conditions:
            notes.append(f"Valid where {' and '.join(map(str, self._conditions))}.")
        return ReportLayout(title, [table], [*notes, *self._ending(self._diagnostics)])
