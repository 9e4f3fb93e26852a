"""An estimate from a log, as a short table or as JSON."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..display.layout import ReportLayout, Section, as_text
from ..display.text import format_count, format_scalar
from ..errors import MarkovError
from ..estimation.customers.log import CustomerLog, timeline_of
from ..estimation.intervals.estimate import Estimate, figures_of
from ..estimation.intervals.pilot import PilotPlan
from ..io.logs.times import spelled
from . import output
from .log_request import LogRequest
from .wording import in_command_words

_ESTIMATE = ("mean", "standard_error", "half_width", "interval", "asymptotic_variance")
_LITTLE = {
    "arrival_rate": "Arrival rate",
    "mean_queue": "Mean number present, L",
    "mean_wait": "Mean stay, W = L / rate",
    "natural_wait": "Mean of finished stays",
}


class EstimateReport:
    def __init__(self, request: LogRequest) -> None:
        self._request, self._log = request, request.log
        self._timeline = timeline_of(request.log)
        self._estimate = estimate = request.path.time_average(
            request.f, request.method, request.confidence, request.warmup
        )
        self._unavailable: dict[str, str] = {}
        self._plan: PilotPlan | None = None
        if estimate.standard_error == 0:
            self._unavailable["plan"] = "The log shows no variance, so it cannot tell how long to run."
        elif estimate.mean == 0 and "relative_error" in request.target:
            self._unavailable["plan"] = "A relative error of 0 has no meaning. Give --absolute-error."
        else:
            self._plan = estimate.plan(**request.target)
        self._little: dict[str, Estimate] = {}
        if isinstance(self._log, CustomerLog):
            method = "auto" if request.method == "regenerative" else request.method
            try:
                law = self._log.little(method=method, confidence=request.confidence, warmup=request.warmup)
                for name in _LITTLE:
                    is_asked = name == "mean_queue" and request.f is None  # One figure, one interval.
                    self._little[name] = estimate if is_asked else getattr(law, name)
            except MarkovError as error:
                self._unavailable["natural_wait" if self._little else "little"] = in_command_words(error)

    def as_json(self) -> str:
        request, estimate, plan, log = self._request, self._estimate, self._plan, self._log
        document: dict[str, object] = {
            "log": request.name,
            "kind": request.kind,
            "reading": self._reading(),
            "reward": request.reward,
            "origin": self._timeline.origin,
            "start": log.start,
            "end": log.end,
            "warmup": request.warmup,
            "length": estimate.length,
            **_figures(estimate),
            "confidence": estimate.confidence,
            "method": estimate.method,
            "notes": self._notes(),
            "warnings": self._warnings(),
            "plan": None,
            "little": None,
            "unavailable": self._unavailable,
        }
        if plan is not None:
            lengths = {name: getattr(plan, name) for name in ("half_width", "run_length", "remaining")}
            document["plan"] = lengths | {"notes": self._plan_notes()}
        if isinstance(log, CustomerLog):
            document["little"] = {
                **{name: _figures(self._little[name]) if name in self._little else None for name in _LITTLE},
                "customers": log.customers,
                "unfinished": log.unfinished,
                "unfinished_stays": log.unfinished_stays.tolist(),
            }
        return output.to_json(document)

    def as_text(self) -> str:
        request, estimate = self._request, self._estimate
        level = output.format_share(estimate.confidence)
        word = "of" if isinstance(request.f, set) else "in"
        rows = [
            ("Estimate", _rounded(estimate, estimate.mean)),
            (f"{level} interval", _interval(estimate)),
            ("Half-width", self._width(estimate.half_width)),
            ("Standard error", format_scalar(estimate.standard_error, 3)),
            ("Asymptotic variance", format_scalar(estimate.asymptotic_variance, 3)),
        ]
        caption = f"Little's law, with {level} intervals" if self._little else ""
        sections = [Section(rows), Section([*self._plan_rows()]), Section([*self._little_rows()], caption)]
        remarks = [
            *(f"Warning: {text}" for text in self._warnings()),
            *(f"Note: {text}" for text in self._notes()),
            *(f"Note: {text}" for text in self._plan_notes() if self._plan and self._plan.remaining),
            *(f"Note: {text}" for text in self._unavailable.values()),
            f"Method: {estimate.method.replace('_', ' ')}.",
        ]
        heading = [f"{request.subject} {word} {request.name}", self._summary(), self._reading()]
        return as_text(ReportLayout(heading, sections, remarks), page=True)

    def _reading(self) -> str:
        return in_command_words(self._log.reading)

    def _summary(self) -> str:
        log, request = self._log, self._request
        dropped = f"; the first {request.warmup:.10g} discarded as a warm-up" if request.warmup else ""
        if request.kind == "series":
            return f"{log.end:,.0f} observations{dropped}"
        count, noun = (log.customers, "customer") if isinstance(log, CustomerLog) else (len(log), "row")
        span = f"from time {log.start:.10g} to {log.end:.10g}"
        if isinstance(self._timeline.origin, np.datetime64):
            since = spelled(self._timeline.origin)
            span = f"over {log.end - log.start:,.10g} seconds from {since}; times are in seconds"
        return f"{format_count(count, noun)} {span}{dropped}"

    def _width(self, half_width: float) -> str:
        mean = abs(self._estimate.mean)
        share = f"  ({float(format_scalar(100 * half_width / mean, 3)):g}% of the estimate)" if mean else ""
        return format_scalar(half_width, 3) + share

    def _plan_rows(self) -> Iterator[tuple[str, str]]:
        if (plan := self._plan) is None:
            return
        yield "Half-width wanted", self._width(plan.half_width)
        yield "Run length needed", self._length(plan.run_length)
        if plan.remaining:
            rough = format_scalar(plan.remaining / self._estimate.length, 2)
            times = output.format_length(float(rough)) if math.isfinite(float(rough)) else rough
            yield "Still to run", f"{self._length(plan.remaining)}  ({times} times the run so far)"
        elif self._warnings():
            yield "Still to run", "nothing by these figures, but see the warning"
        elif self._estimate.half_width > plan.half_width:  # The plan takes the variance as known.
            yield "Still to run", "a little: the run is close to long enough"
        else:
            yield "Still to run", "nothing: the run is long enough"

    def _length(self, length: float) -> str:
        if self._request.kind == "series" and math.isfinite(length):
            return f"{output.format_length(float(math.ceil(length)))} observations"
        return output.format_length(length) + (" seconds" if self._timeline.is_dated else "")

    def _little_rows(self) -> Iterator[tuple[str, str]]:
        if not isinstance(self._log, CustomerLog):
            return
        for name, estimate in self._little.items():
            yield _LITTLE[name], f"{_rounded(estimate, estimate.mean)}  ({_interval(estimate)})"
        stays = self._log.unfinished_stays
        if len(stays) > 1:
            so_far = f"which have lasted {stays.mean():.6g} on average and {stays.max():.6g} at most"
            yield "Unfinished stays", f"{len(stays):,}, {so_far}"
        else:
            yield "Unfinished stays", f"1, which has lasted {stays[0]:.6g}" if len(stays) else "none"

    def _notes(self) -> list[str]:
        """What was assumed or left out in reading the log."""
        return [in_command_words(text) for text in self._log.warnings]

    def _warnings(self) -> list[str]:
        """Of each kind, the first warning about any of the intervals."""
        kinds: dict[str, str] = {}
        for label, estimate in [("", self._estimate), *((_LITTLE[n], e) for n, e in self._little.items())]:
            for text in (text for text in estimate.warnings if text not in self._log.warnings):
                about = f" (This concerns the {label[0].lower()}{label[1:]}.)" if label else ""
                kinds.setdefault(text.partition(":")[0], in_command_words(text) + about)
        return list(kinds.values())

    def _plan_notes(self) -> list[str]:
        notes = () if self._plan is None else self._plan.notes
        spelled = (in_command_words(text) for text in notes if text not in self._estimate.warnings)
        return list(filter(None, spelled))  # A note may be for Python alone.


def _figures(estimate: Estimate) -> dict[str, object]:
    return {name: getattr(estimate, name) for name in _ESTIMATE}


def _rounded(estimate: Estimate, value: float) -> str:
    return format_scalar(value, figures_of(estimate).digits)


def _interval(estimate: Estimate) -> str:
    return " to ".join(_rounded(estimate, end) for end in estimate.interval)
