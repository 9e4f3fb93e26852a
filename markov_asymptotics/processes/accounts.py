"""Whether some arrivals account for a queue length, as Little's law needs."""

from __future__ import annotations

import numpy as np

from ..arithmetic.inputs import approximately
from ..errors import InvalidModelError
from ..functions.state_function import StateFunction
from ..solvers.events import Channel, ChannelMarks, Marks
from .dynamics import Dynamics
from .events import ChannelEvents, EventReader
from .sizes import Counts, has_threshold

_UNACCOUNTED = "The arrivals do not account for the queue length"
_FOR_BATCHES = (
    "If customers come in batches, the mean wait is time_average(length) / event_rate(arrivals, size), "
    "where size is the number in a batch."
)


def check_accounts(dynamics: Dynamics, events: EventReader, queue: StateFunction, arrivals: Marks) -> None:
    space = dynamics.space
    if isinstance(space, Counts) and (
        space.capacity is not None or any(map(has_threshold, (queue, *arrivals.functions)))
    ):
        assert isinstance(events, ChannelEvents) and isinstance(arrivals, ChannelMarks)
        points, queue = space.example_points(), space.example(queue)
        events, arrivals = _example_events(space, events, arrivals, dynamics)
    else:
        points = dynamics.listed_points()
    given = space.values(queue, points)
    lengths = approximately(given)
    if (wrong := np.flatnonzero(~((lengths >= 0) & (lengths % 1 == 0)))).size:
        (state,) = space.labels(points[wrong[:1]])
        raise InvalidModelError(
            f"The queue length in state {state!r} is {given[wrong[0]]}. "
            "It must be a number of customers: a whole number, 0 or more."
        )
    sources, targets, marked = events.moves(arrivals, points)
    rises = lengths[targets] - lengths[sources]
    chain = dynamics.whole_chain
    recurrent = chain.structure.recurrent if chain else np.ones(len(points), dtype=bool)
    if (wrong := np.flatnonzero((rises > marked) & recurrent[sources])).size:
        k = wrong[0]
        source, target = space.labels(points[[sources[k], targets[k]]])
        remedy = _FOR_BATCHES if marked[k] else "Name every event that adds a customer."
        raise InvalidModelError(
            f"{_UNACCOUNTED}: from state {source!r} to {target!r} it rises by {rises[k]:g} "
            f"with {'one' if marked[k] else 'no'} arrival. {remedy}"
        )
    # Without the whole chain, a length that rises among the listed states may fall beyond them.
    changes = np.any((rises < 0) & recurrent[sources]) if chain else rises.any()
    least = lengths[recurrent].min() if chain else lengths[-1]
    if least > 0 and not changes:
        raise InvalidModelError(
            f"{_UNACCOUNTED}: it stays at {least:g}, so it counts customers who never leave. "
            "Count only those who come and go."
        )


def _example_events(
    space: Counts, events: ChannelEvents, arrivals: ChannelMarks, dynamics: Dynamics
) -> tuple[ChannelEvents, ChannelMarks]:
    every = events.every()
    assert isinstance(every, ChannelMarks)
    twins = {c: Channel(c.step, tuple(map(space.example, c.rates)), c.event_names) for c in every.weights}
    marks = {twins[c]: tuple(map(space.example, weights)) for c, weights in arrivals.weights.items()}
    return ChannelEvents(space, list(twins.values()), events.names, dynamics.settings), ChannelMarks(marks)
