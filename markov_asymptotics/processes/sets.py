"""Users' sets of states."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Set
from typing import Protocol

import numpy as np

from ..arguments import Reward, SetOfStates
from ..arithmetic.inputs import by_state, is_constant, is_function, is_mapping
from ..errors import InvalidModelError, listing, nearest_hint
from ..functions.state_function import FinitelySupported, StateFunction
from ..solvers.killed.protocol import StateSet, empty
from .spaces import StateSpace
from .states import lists_numbers

_MOST_LISTED = 10**6


class _Names(Protocol):
    @property
    def rewards(self) -> Collection[str]: ...


class _Process(Protocol):
    """The part of `Dynamics` that reads a set."""

    space: StateSpace

    @property
    def annotations(self) -> _Names: ...

    def read_reward(self, f: Reward, what: str) -> StateFunction: ...


def names_one_state(given: object, dynamics: _Process) -> bool:
    """Whether this is a state, where a set of them could stand."""
    if isinstance(given, Set | list | range | np.ndarray) or is_function(given) or is_mapping(given):
        return (
            isinstance(given, frozenset | range)
            and bool(dynamics.space.size)
            and given in dynamics.space.states
        )
    if isinstance(given, str):
        return given in dynamics.space.states or given not in dynamics.annotations.rewards
    return not isinstance(given, tuple) or bool(dynamics.space.variables) or given in dynamics.space.states


def read_set(dynamics: _Process, given: SetOfStates, what: str) -> StateSet:
    """On separate states. `what` is the set's role, such as "the target"."""
    given, states, names = by_state(given, what), dynamics.space.states, dynamics.annotations.rewards
    if given is None:
        raise InvalidModelError(f"Give {what} as a state, a set of states, a test of a state or a name.")
    if isinstance(given, str):
        if given in names and given in states:
            raise InvalidModelError(
                f"{given!r:.80} names both a state and a reward. For the state, pass {{{given!r:.80}}}. "
                "For the states on which the reward is 1, pass the set of them."
            )
        if given in names:
            # A reader gives a label this ending if a reward has its name.
            label = f"{given}_label" if f"{given}_label" in names else given
            return StateSet(f"{what} {given!r:.80}", dynamics.read_reward(label, what))
        if given not in states:
            known = [
                *names,
                *(x for x in dynamics.space.labels(dynamics.space.points()) if isinstance(x, str)),
            ]
            hint = nearest_hint(given, known) or "This process has no names: give a state, a set or a test."
            raise InvalidModelError(f"There is no state or label {given!r:.80}. {hint}")
    if lists_numbers(given, states):
        raise InvalidModelError(
            f"{given!r:.80} could be the values of one state, or the numbers of several. "
            f"Pass {{{given!r:.80}}} for the first, or {set(given)!r:.80} for the second."
        )
    if isinstance(given, range) and len(given) > (dynamics.space.size or _MOST_LISTED):
        raise InvalidModelError(
            f"{given} has too many members for {what}. Give a test, such as lambda n: n >= {given.start}."
        )
    if is_constant(given) and given not in states and len(variables := dynamics.space.variables) > 1:
        raise InvalidModelError(
            f"There is no state {given!r:.80}, as a state has the parts {listing(variables)}. "
            f"Give a tuple, or a test such as lambda s: s[0] == {given!r:.80}."
        )
    if names_one_state(given, dynamics):
        given = [given]
    elif is_function(given) or is_mapping(given) or _is_mask(given, dynamics, what):
        return StateSet(what, dynamics.read_reward(given, what))
    assert isinstance(given, Iterable)
    members = list(map(tuple, given.tolist()) if isinstance(given, np.ndarray) and given.ndim == 2 else given)
    points = dict.fromkeys(map(dynamics.space.locate, members), 1)
    found = StateSet(f"{what} {{{listing(members, 4):.200}}}", FinitelySupported(points, what))
    if not points:
        raise empty(found)
    return found


def _is_mask(given: object, dynamics: _Process, what: str) -> bool:
    """Whether it holds a truth value for each state."""
    if isinstance(given, Set | range) or not isinstance(given, Iterable):
        return False
    if not hasattr(given, "__len__") and dynamics.space.size is None:
        raise InvalidModelError(f"With infinitely many states, give {what} as a set, a list or a test.")
    values = list(given) if hasattr(given, "__len__") else []
    if values and all(isinstance(x, bool | np.bool_) for x in values):
        return not (
            len(values) != dynamics.space.size and all(x in dynamics.space.states for x in values[:2])
        )
    if len(values) != dynamics.space.size or not all(is_constant(x) and x in (0, 1) for x in values):
        return False
    if all(x in dynamics.space.states for x in set(values)):
        raise InvalidModelError(
            f"The list for {what} could hold states, or a 0 or 1 for each state. "
            "Pass a set for the first, or True and False for the second."
        )
    return True
