"""Little's law from a path of the queue length."""

from __future__ import annotations

import numpy as np

from ...arguments import Events, Reward
from ...arithmetic.inputs import InputNumber
from ...errors import InvalidModelError
from ...runtime.kernels import Kernel
from ..little import LittleEstimate
from ..traces.jumps import JumpTrace
from .stretches import Stretches


def little(
    stretches: Stretches, queue_length: Reward, arrivals: Events | None, arrival_rate: InputNumber | None
) -> LittleEstimate:
    trace, edges = stretches.trace, stretches.edges
    if not isinstance(trace, JumpTrace):
        raise InvalidModelError(
            "little needs a whole number of customers in each state, and this path moves on a continuum. "
            "Use time_average."
        )
    queue, marks = trace.reward(queue_length, "the queue length"), trace.marks(arrivals)
    lengths = queue.table + queue.centre
    first, beyond = trace.bounds(edges[[0, -1]])
    odd = ~((lengths >= 0) & (lengths % 1 == 0))
    if odd.any() and (rows := odd[trace.codes[first - 1 : beyond]]).any():
        row = first - 1 + int(rows.argmax())
        raise InvalidModelError(
            f"The queue length in row {row} is {lengths[trace.codes[row]]:g}. "
            "It must be a number of customers: a whole number, 0 or more."
        )
    columns = (trace.codes, trace.targets, trace.transitions(), marks.kinds, marks.weights, lengths)
    if row := _first_unexplained(*columns, first, beyond, steps=trace.rows):
        raise InvalidModelError(
            f"The arrivals do not account for the queue length: in row {row} it rises from "
            f"{lengths[trace.codes[row - 1]]:g} to {lengths[trace.targets[row]]:g} with "
            f"{'one' if marks.weights[marks.kinds[row]] else 'no'} arrival. "
            "Name every event that adds a customer, and give each customer a row."
        )
    return LittleEstimate(
        stretches.evened(queue.areas(edges) + queue.centre * stretches.widths),
        stretches.evened(trace.totals(marks, edges)),
        stretches.length,
        arrival_rate=arrival_rate,
        method=stretches.method,
        confidence=stretches.confidence,
        warnings=trace.warnings,
        unit=trace.unit,
    )


@Kernel
def _first_unexplained(
    sources: np.ndarray,
    targets: np.ndarray,
    transitions: np.ndarray,
    kinds: np.ndarray,
    weights: np.ndarray,
    lengths: np.ndarray,
    first: int,
    beyond: int,
) -> int:
    for k in range(first, beyond):
        if lengths[targets[k]] - lengths[sources[k - 1]] > weights[kinds[k]] and transitions[k] >= 0:
            return k
    return 0
