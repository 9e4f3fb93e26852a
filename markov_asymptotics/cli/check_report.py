"""A cross-check, as a short table or as JSON."""

from __future__ import annotations

import copy
import secrets
from dataclasses import fields
from typing import Any

from ..experiments.cross_check import cross_check
from . import output
from .options import read_option
from .question import Question
from .report import LONGEST_STATE, describe, file_notes
from .wording import in_command_words


class CheckReport:
    """Runs the check. Without a seed it draws one, so that any run can be repeated."""

    def __init__(self, question: Question, seed: int | None, budget: str | None) -> None:
        self._question, self.seed = question, secrets.randbelow(10**9) if seed is None else seed
        events = None if budget is None else read_option("budget", budget)
        self._check = cross_check(question.average, self.seed, start=question.start, budget=events)
        self.passed, self.events = self._check.passed, self._check.events

    def as_json(self) -> str:
        check = self._check
        document: dict[str, Any] = describe(self._question, check.start)
        document |= {"seed": self.seed, "events": check.events, "passed": check.passed}
        for name, comparison in check._comparisons.items():
            document[name] = {f.name: getattr(comparison, f.name) for f in fields(comparison)}
            document[name]["reason"] = comparison.reason and in_command_words(comparison.reason)
        return output.to_json(document)

    def as_text(self) -> str:
        check, notes = copy.copy(self._check), file_notes(self._question)
        check._start = self._question.source.spell_state(check.start)
        if len(check.start) > LONGEST_STATE:
            notes.insert(0, f"State S is {check.start}.")
            check._start = "S"
        remarks = output.wrapped([*notes, *map(in_command_words, check._remarks())])
        verdict = f"Check {check._verdict()}. Seed {self.seed}; about {check.events:.2g} events simulated."
        return output.page(self._question.heading, check._table(), remarks, [verdict])
