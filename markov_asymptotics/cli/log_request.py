"""From the words of `estimate` to the log, and what to average in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..arguments import FunctionOfState
from ..errors import InvalidModelError, listing
from ..estimation.customers.log import CustomerLog
from ..estimation.paths.path import Path, trace_of
from ..io.logs.files import read_log
from ..runtime.global_state import cached_property
from .values import read_number

_USUAL_RELATIVE_ERROR = 0.05


@dataclass(frozen=True)
class LogRequest:
    name: str
    log: Path | CustomerLog
    column: str | None
    reward: str | None
    method: str
    warmup: float
    confidence: float
    target: dict[str, float]  # One argument of `Estimate.plan`.

    @classmethod
    def read(
        cls,
        log: str,
        reward: str | None,
        method: str | None,
        warmup: str | None,
        confidence: str | None,
        relative_error: str | None,
        absolute_error: str | None,
        **reading: Any,
    ) -> LogRequest:
        if relative_error is not None and absolute_error is not None:
            raise InvalidModelError("Give --relative-error or --absolute-error, not both.")
        target = {"relative_error": _USUAL_RELATIVE_ERROR}
        for name, text in (("relative_error", relative_error), ("absolute_error", absolute_error)):
            if text is not None:
                target = {name: read_number(name, text)}
        level = 0.95 if confidence is None else read_number("confidence", confidence)
        discarded = 0.0 if warmup is None else read_number("warmup", warmup)
        found = read_log(log, **reading)
        return cls(log, found, reading["value"], reward, method or "auto", discarded, level, target)

    @property
    def path(self) -> Path:
        return self.log.path if isinstance(self.log, CustomerLog) else self.log

    @property
    def kind(self) -> str:
        if isinstance(self.log, CustomerLog):
            return "customers"
        return "series" if trace_of(self.log).discrete else "path"

    @cached_property
    def f(self) -> FunctionOfState | set[str] | None:
        """The reward, as a path takes it."""
        if self.kind != "customers" and self.path.values.dtype.kind not in "biuf":
            labels = dict.fromkeys(self.path.values.tolist())
            if self.reward is None:
                raise InvalidModelError(
                    f"Say what to average in {self.name}, with --reward: one of its values "
                    f"({listing(labels, 40)}) for its share of the time."
                )
            if self.reward in labels:
                return {self.reward}
        return None if self.reward is None else self._read_formula(self.reward)

    def _read_formula(self, text: str) -> FunctionOfState:
        from ..io.expressions.rewards import Vocabulary, read_formula
        from ..io.expressions.values import names_in

        own_names = ("customers",) if self.kind == "customers" else (self.column, "value")
        variables = [name for name in own_names if name and name in names_in(text)][:1]
        labels = trace_of(self.path).labels
        return read_formula(text, Vocabulary(variables, () if labels is None else labels))

    @property
    def subject(self) -> str:
        """The average, in words."""
        if isinstance(self.f, set):
            return f"Share of {'observations' if self.kind == 'series' else 'time'} in state {self.reward}"
        logged = "the number present" if self.kind == "customers" else self.column or "the value"
        return f"{'Average' if self.kind == 'series' else 'Time average'} of {self.reward or logged}"
