"""Users' sets of states on an interval, each read as a union of closed intervals."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..arguments import SetOfStates
from ..arithmetic.inputs import InputNumber, exactly, has_symbols, is_function, is_mapping, nearest_float
from ..errors import InvalidModelError, listing
from ..functions.state_function import FinitelySupported
from ..solvers.killed.intervals import Intervals
from ..solvers.killed.protocol import empty

if TYPE_CHECKING:
    from .dynamics import Dynamics


def read_intervals(dynamics: Dynamics, given: SetOfStates, what: str) -> Intervals:
    if given is None or isinstance(given, str) or is_mapping(given):
        raise InvalidModelError(f"Give {what} as a point, a set of points or a test, as lambda x: x >= 1.")
    if isinstance(given, tuple) and len(given) == 2:
        raise InvalidModelError(
            f"{given!r:.80} could be two points or an interval. Pass {{{given[0]}, {given[1]}}} for the "
            f"first, or lambda x: {given[0]} <= x <= {given[1]} for the second."
        )
    if is_function(given):
        from ..solvers.closed_forms.spans import read_spans

        test, rounded = dynamics.read_reward(given, what), dynamics.settings.arithmetic == "float"

        def end(x: InputNumber) -> InputNumber:
            return nearest_float(x) if rounded and not has_symbols([x]) else x

        found = Intervals(
            what, test, [(end(a), end(b)) for a, b in read_spans(test, *dynamics.space.states.ends)]
        )
    else:
        members = list(given) if isinstance(given, Iterable) and getattr(given, "ndim", 1) else [given]
        points = {exactly(x): x for x in map(dynamics.space.locate, members)}.values()
        name = f"{what} {{{listing(members, 4):.200}}}" if members else what
        found = Intervals(name, FinitelySupported(dict.fromkeys(points, 1), what), [(x, x) for x in points])
    if not found.spans:
        raise empty(found)
    return found
