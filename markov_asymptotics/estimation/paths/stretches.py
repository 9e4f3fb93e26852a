"""A path cut into equal cells or into cycles, and estimates from the totals over them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from ...errors import InvalidModelError, nearest_hint
from ..columns import read_duration
from ..intervals import warning_signs
from ..intervals.estimate import Estimate, from_cells, from_cycles, read_confidence
from ..intervals.long_run import CELLS, METHODS
from ..traces.trace import Trace

_FEWEST_CELLS = 16
# Cycles count as dependent when allowing for dependence adds this many standard errors to the variance.
_ERRORS_OF_DOUBT = 3.0
_DEPENDENT = (
    "The cycles do not look independent, so the interval may be too narrow. A path regenerates in a state "
    "only if that state holds all that matters for its future. Use method='auto'."
)


class Stretches:
    """The stretches between consecutive `edges`, with the choices that every estimate from them shares."""

    def __init__(
        self,
        trace: Trace,
        method: Any = "auto",
        confidence: Any = 0.95,
        warmup: Any = 0,
        entering: Any = None,
        at_events: Any = None,
        jackknife: bool = False,
        cycles: bool = False,
    ) -> None:
        known = (*METHODS, "regenerative")
        if not isinstance(method, str) or method not in known:
            raise InvalidModelError(f"There is no method {method!r:.80}. {nearest_hint(method, known)}")
        self.trace, self.method, self.confidence = trace, method, read_confidence(confidence)
        self.unit = "steps" if trace.discrete else "time"
        self._jackknife = bool(jackknife)
        at_events = None if at_events is False else at_events
        chosen = entering is not None or at_events is not None
        self._cycles = cycles or chosen or self._jackknife or method == "regenerative"
        since = after_warmup(trace, warmup)
        self.edges = (
            _cycle_edges(trace, since, entering, at_events) if self._cycles else _cell_edges(trace, since)
        )
        self.widths, self.length = np.diff(self.edges), float(self.edges[-1] - self.edges[0])

    def estimate(
        self, totals: np.ndarray, title: str, weights: np.ndarray | None = None, centre: float = 0.0
    ) -> Estimate:
        """`centre + sum(totals) / sum(weights)`. The weights default to the lengths of the stretches."""
        weights = self.widths if weights is None else weights
        data, warnings = (totals, weights, self.length), list(self.trace.warnings)
        if self._cycles:
            independent = self.method == "regenerative"
            found = from_cycles(*data, independent=independent, method=self.method, jackknife=self._jackknife)
            if independent and _refuted(found, from_cycles(*data, independent=False)):
                warnings.append(_DEPENDENT)
        else:
            found = from_cells(*data, self.method)
        warnings += [
            warning_signs.NEVER_CHANGED if centre and w == warning_signs.NEVER_SEEN else w
            for w in found.warnings
        ]
        estimate = Estimate(
            centre + found.mean,
            found.asymptotic_variance,
            self.length,
            degrees_of_freedom=found.degrees_of_freedom,
            method=found.method,
            confidence=self.confidence,
            warnings=warnings,
            title=title,
            unit=self.unit,
        )
        estimate._correlation_time = found._correlation_time
        return estimate

    def evened(self, totals: np.ndarray) -> np.ndarray:
        """Totals with the same sum and the same fluctuations, as if the stretches were equally long."""
        return totals - totals.sum() / self.length * (self.widths - self.length / len(self.widths))


def after_warmup(trace: Trace, warmup: Any) -> float:
    """The time at which a warm-up ends."""
    warmup, length = read_duration(warmup, "warmup"), trace.end - trace.start
    if warmup < 0:
        raise InvalidModelError(f"warmup is a length of time, so it must be 0 or more, not {warmup:g}.")
    if trace.discrete and warmup % 1:
        raise InvalidModelError(f"warmup counts steps here, so it must be a whole number, not {warmup:g}.")
    if not trace.start + warmup < trace.end:
        raise InvalidModelError(
            f"The warm-up of {warmup:.15g} reaches past the end of the path, whose length is {length:.15g}. "
            "It counts from the path's start: shorten it, or use a longer run."
        )
    return trace.start + warmup


def _cell_edges(trace: Trace, since: float) -> np.ndarray:
    if trace.discrete:
        return np.append(np.arange(since, trace.end, math.ceil((trace.end - since) / CELLS)), trace.end)
    rows = int(np.ptp(trace.bounds(np.array([since, trace.end]))))
    return np.unique(np.linspace(since, trace.end, min(max(rows, _FEWEST_CELLS), CELLS) + 1))


def _cycle_edges(trace: Trace, since: float, entering: Any, at_events: Any) -> np.ndarray:
    if entering is not None and at_events is not None:
        raise InvalidModelError(
            "Cycles start either on entering some states or at some events. Give only one."
        )
    if entering is not None:
        times = trace.entries(_membership(trace, entering))
    elif at_events is not None:
        marks = trace.marks(None if at_events is True else at_events)
        starts = (marks.weights != 0)[marks.kinds]
        starts[0] = at_events is True
        times = trace.times() if starts.all() else trace.times()[starts]
    else:
        times = trace.regenerations(since)
    times = times[np.searchsorted(times, since) : np.searchsorted(times, trace.end, "right")]
    later = times[1:] > times[:-1]
    times = times if later.all() else times[np.append(True, later)]
    if len(times) < 3:
        raise InvalidModelError(
            f"Too few cycles: the path holds {max(len(times) - 1, 0)} complete, and at least 2 are needed. "
            "Run longer, or start cycles at states that are entered more often."
        )
    return times.astype(float, copy=False)


def _membership(trace: Trace, entering: Any) -> Callable[[Any], Any]:
    if callable(entering):
        return entering
    one = isinstance(entering, str) or not isinstance(entering, Iterable) or trace.is_state(entering)
    states = [entering] if one else list(entering)
    if not all(isinstance(state, Hashable) for state in states):
        raise InvalidModelError(
            f"entering must be a state, a set of states or a test of a state, not {entering!r:.80}."
        )
    return frozenset(states).__contains__


def _refuted(independent: Estimate, dependent: Estimate) -> bool:
    noise = math.sqrt(2 / independent.degrees_of_freedom + 2 / dependent.degrees_of_freedom)
    excess = max(0.2, _ERRORS_OF_DOUBT * noise)
    return bool(dependent.asymptotic_variance > (1 + excess) * independent.asymptotic_variance)
