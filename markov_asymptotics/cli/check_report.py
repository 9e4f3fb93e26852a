"""A cross-check, as a short table or as JSON."""

from __future__ import annotations

import secrets

from ..display.layout import as_text
from ..experiments.check_result import check_layout, comparisons_of, verdict
from ..experiments.cross_check import cross_check
from . import output
from .model_request import ModelRequest
from .report import LONGEST_STATE, describe
from .values import read_option
from .wording import in_command_words


class CheckReport:
    """Runs the check. Without a seed it draws one, so that any run can be repeated."""

    def __init__(self, request: ModelRequest, seed: int | None, budget: str | None) -> None:
        self._request, self.seed = request, secrets.randbelow(10**9) if seed is None else seed
        events = None if budget is None else read_option("budget", budget)
        self._check = cross_check(request.average, self.seed, start=request.start, budget=events)
        self.passed, self.events = self._check.passed, self._check.events

    def as_json(self) -> str:
        check = self._check
        document = describe(self._request, check.start)
        document |= {"seed": self.seed, "events": check.events, "passed": check.passed}
        for name, comparison in comparisons_of(check).items():
            reason = comparison.reason and in_command_words(comparison.reason)
            document[name] = vars(comparison) | {"reason": reason}
        return output.to_json(document)

    def as_text(self) -> str:
        check, notes = self._check, self._request.source.remarks()
        start = self._request.source.spell_state(check.start)
        if len(start) > LONGEST_STATE:
            notes.insert(0, f"State S is {start}.")
            start = "S"
        layout = check_layout(check, self._request.heading, f"state {start}")
        notes += map(in_command_words, layout.notes)
        ending = f"Check {verdict(check)}. Seed {self.seed}; about {check.events:.2g} events simulated."
        return as_text(layout._replace(notes=notes, verdict=ending), page=True)
