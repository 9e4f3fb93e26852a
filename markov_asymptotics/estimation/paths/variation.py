"""Quadratic variations of the martingales that potentials make. Glynn, Melamed and Whitt (1993), eq. 36."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arguments import Events, Reward
from ...errors import InvalidModelError
from ..intervals.estimate import Estimate, estimate_of
from ..traces.sums import marked_totals
from ..traces.trace import Trace
from .stretches import Stretches


def quadratic_variation(stretches: Stretches, potential: Reward, f: Reward) -> Estimate:
    trace, edges = stretches.trace, stretches.edges
    if trace.discrete != (f is not None):
        raise InvalidModelError(
            "In discrete time each step of the martingale includes the centred reward: pass it as f=."
            if trace.discrete
            else "In continuous time the potential alone gives the quadratic variation: leave out f."
        )
    steps = _changes(trace, potential)
    if trace.discrete:
        reward = trace.reward(f)
        steps += reward.before_events()
        steps -= reward.areas(edges).sum() / stretches.length
    totals = marked_totals(trace.every_move(), trace.bounds(edges), table=np.square(steps, out=steps))
    return estimate_of(stretches.figures(totals, "Quadratic variation"))


def component_covariance(
    trace: Trace, since: float, potentials: Sequence[Reward], f: Reward, events: Events | None
) -> np.ndarray:
    if trace.discrete:
        raise InvalidModelError(
            "The five martingales are those of continuous time. In discrete time, use quadratic_variation."
        )
    if not isinstance(potentials, list | tuple) or len(potentials) != 3:
        raise InvalidModelError(
            "Give a list of three potentials: of the reward, of the events' intensity, and of their product."
        )
    first, beyond = trace.bounds(np.array([since, trace.end]))
    counted, reward = trace.marks(events).amounts()[1:], trace.reward(f)
    jumps = [_changes(trace, potential) for potential in potentials]
    jumps += [counted * (reward.before_events() + reward.centre), counted]
    own = trace.every_move().amounts()[first:beyond]
    jumps = [np.multiply(own, column[first - 1 : beyond - 1]) for column in jumps]
    return np.array([[a @ b for b in jumps] for a in jumps]) / (trace.end - since)


def _changes(trace: Trace, potential: Reward) -> np.ndarray:
    if potential is None:
        raise InvalidModelError("Give a potential, such as process.time_average(f).potential.")
    return trace.reward(potential, "the potential").changes()
