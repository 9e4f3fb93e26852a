"""Users' sets of states on an interval, each read as a union of closed intervals."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..arguments import SetOfStates
from ..arithmetic.inputs import (
    InputNumber,
    exactly,
    has_symbols,
    is_constant,
    is_function,
    is_mapping,
    nearest_float,
)
from ..arithmetic.settings import Settings
from ..errors import InvalidModelError, listing
from ..functions.state_function import FinitelySupported
from ..solvers.killed.intervals import Intervals
from ..solvers.killed.protocol import empty
from .spaces import IntervalSpace


def read_intervals(space: IntervalSpace, settings: Settings, given: SetOfStates, what: str) -> Intervals:
    if given is None or isinstance(given, str) or is_mapping(given):
        raise InvalidModelError(f"Give {what} as a point, a set of points or a test, as lambda x: x >= 1.")
    if isinstance(given, tuple) and len(given) == 2:
        raise InvalidModelError(
            f"{given!r:.80} could be two points or an interval. Pass {{{given[0]}, {given[1]}}} for the "
            f"first, or lambda x: {given[0]} <= x <= {given[1]} for the second."
        )
    if is_function(given):
        from ..solvers.closed_forms.spans import read_spans

        test, rounded = space.read_function(given, what, settings), settings.arithmetic == "float"

        def end(x: InputNumber) -> InputNumber:
            return nearest_float(x) if rounded and not has_symbols([x]) else x

        found = Intervals(what, test, [(end(a), end(b)) for a, b in read_spans(test, *space.states.ends)])
    else:
        members: list[Any] = (
            list(given) if isinstance(given, Iterable) and not is_constant(given) else [given]
        )
        points = {exactly(x): x for x in map(space.locate, members)}.values()
        name = f"{what} {{{listing(members, 4):.200}}}" if members else what
        found = Intervals(name, FinitelySupported(dict.fromkeys(points, 1), what), [(x, x) for x in points])
    if not found.spans:
        raise empty(found)
    return found
