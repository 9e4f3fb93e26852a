"""A cross-check, as a short table or as JSON."""

from __future__ import annotations

import json
import secrets
import textwrap
from dataclasses import fields
from typing import Any

from ..arithmetic.text import printable
from ..experiments.cross_check import cross_check
from .question import Question, read_option
from .report import WIDTH, describe, encode, in_command_words


class CheckReport:
    """Runs the check. Without a seed it draws one, so that any run can be repeated."""

    def __init__(self, question: Question, seed: int | None, budget: str | None) -> None:
        self._question, self._seed = question, secrets.randbelow(10**9) if seed is None else seed
        events = None if budget is None else read_option("budget", budget, as_typed=False)
        self._check = cross_check(question.average(), self._seed, start=question.start, budget=events)
        self.passed = self._check.passed

    def as_json(self) -> str:
        check = self._check
        document: dict[str, Any] = describe(self._question, check.start)
        document |= {"seed": self._seed, "events": check.events, "passed": check.passed}
        for name, comparison in check._comparisons.items():
            document[name] = {f.name: encode(getattr(comparison, f.name)) for f in fields(comparison)}
            document[name]["reason"] = comparison.reason and in_command_words(comparison.reason)
        return json.dumps(document, indent=2, allow_nan=False)

    def as_text(self) -> str:
        check = self._check
        remarks = [line for text in check._remarks() for line in textwrap.wrap(in_command_words(text), WIDTH)]
        verdict = f"Check {check._verdict()}. Seed {self._seed}; about {check.events:.2g} events simulated."
        blocks = [[self._question.title], check._table(), remarks, [verdict]]
        return "\n\n".join("\n".join(map(printable, lines)) for lines in blocks if lines)
