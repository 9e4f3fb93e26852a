"""A path cut into equal cells or into cycles, and estimates from the totals over them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TypeAlias, cast

import numpy as np

from ...arguments import Events, FunctionOfState, State
from ...errors import InvalidModelError, Message, Option
from ..columns import Duration
from ..intervals.figures import EstimateFigures, read_confidence
from ..intervals.long_run import CELLS, METHODS, read_method
from ..intervals.ratio import RatioEstimator
from ..intervals.warning_signs import NEVER_CHANGED, NEVER_SEEN
from ..traces.trace import Trace

# A state, a set of states, or a test of a state.
Entering: TypeAlias = State | Iterable[State] | FunctionOfState

_FEWEST_CELLS = 16
# Cycles count as dependent when allowing for dependence adds this many standard errors to the variance.
_ERRORS_TO_REFUTE = 3.0
_DEPENDENT = Message(
    "The cycles do not look independent, so the interval may be too narrow. A path regenerates in a state "
    "only if that state holds all that matters for its future. Use ",
    Option("method", "auto"),
    ".",
)


class Stretches:
    """The stretches between consecutive `edges`, with the choices that every estimate from them shares.

    They are cycles if `cycles` or another argument asks for them, and otherwise equal cells.
    """

    def __init__(
        self,
        trace: Trace,
        method: str,
        confidence: float,
        warmup: Duration,
        entering: Entering = None,
        at_events: Events | bool | None = None,
        jackknife: bool = False,
        cycles: bool = False,
    ) -> None:
        self.trace, self.method = trace, read_method(method, (*METHODS, "regenerative"))
        self.confidence = read_confidence(confidence)
        self._jackknife = bool(jackknife)
        at_events = None if at_events is False else at_events
        chosen = entering is not None or at_events is not None
        since = trace.after_warmup(warmup)
        if cycles or chosen or self._jackknife or method == "regenerative":
            self.edges = _cycle_edges(trace, since, entering, at_events)
        else:
            self.edges = _cell_edges(trace, since)
        self.widths, self.length = np.diff(self.edges), float(self.edges[-1] - self.edges[0])

    def figures(
        self, totals: np.ndarray, title: str, weights: np.ndarray | None = None, centre: float = 0.0
    ) -> EstimateFigures:
        """`centre + sum(totals) / sum(weights)`. The weights default to the lengths of the stretches."""
        ratio = RatioEstimator(totals, self.widths if weights is None else weights, self.length)
        found, warnings = ratio.figures(self.method, self._jackknife), list(self.trace.warnings)
        if self.method == "regenerative" and _refuted(found, ratio.figures("auto")):
            warnings.append(_DEPENDENT)
        warnings += [NEVER_CHANGED if centre and text == NEVER_SEEN else text for text in found.warnings]
        return replace(
            found,
            mean=centre + found.mean,
            warnings=tuple(warnings),
            confidence=self.confidence,
            title=title,
            unit=self.trace.unit,
        )

    def evened(self, totals: np.ndarray) -> np.ndarray:
        """Totals with the same sum and the same fluctuations, as if the stretches were equally long."""
        return totals - totals.sum() / self.length * (self.widths - self.length / len(self.widths))


def _cell_edges(trace: Trace, since: float) -> np.ndarray:
    if trace.discrete:
        return np.append(np.arange(since, trace.end, math.ceil((trace.end - since) / CELLS)), trace.end)
    rows = int(np.ptp(trace.bounds(np.array([since, trace.end]))))
    return np.unique(np.linspace(since, trace.end, min(max(rows, _FEWEST_CELLS), CELLS) + 1))


def _cycle_edges(
    trace: Trace, since: float, entering: Entering, at_events: Events | bool | None
) -> np.ndarray:
    if entering is not None and at_events is not None:
        raise InvalidModelError(
            "Cycles start either on entering some states or at some events. Give only one."
        )
    if entering is not None:
        times = trace.entries(_membership(trace, entering))
    elif at_events is not None:
        marks = trace.marks(None if isinstance(at_events, bool) else at_events)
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


def _membership(trace: Trace, entering: Entering) -> FunctionOfState:
    if callable(entering):
        return entering
    states: list[State] = [cast(State, entering)]
    if isinstance(entering, Iterable) and not isinstance(entering, str) and not trace.is_state(entering):
        states = list(entering)
    if not all(isinstance(state, Hashable) for state in states):
        raise InvalidModelError(
            f"entering must be a state, a set of states or a test of a state, not {entering!r:.80}."
        )
    return frozenset(map(trace.as_state, states)).__contains__


def _refuted(independent: EstimateFigures, dependent: EstimateFigures) -> bool:
    noise = math.sqrt(2 / independent.degrees_of_freedom + 2 / dependent.degrees_of_freedom)
    excess = max(0.2, _ERRORS_TO_REFUTE * noise)
    return bool(dependent.variance > (1 + excess) * independent.variance)
