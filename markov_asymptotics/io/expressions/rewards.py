"""Rewards written as text: what each name in a formula stands for."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arguments import FunctionOfState, State
from ...arithmetic.inputs import ExactInput, exactly, is_sympy, nearest_float, read_number
from ...errors import LimitError, nearest_hint
from ...functions.rows import Rows
from ...processes.process import Process, dynamics_of
from ...processes.states import NumberedStates, States
from ...runtime.global_state import cached_property
from .grammar import CONDITIONS, Node, fail, parse
from .state_formula import StateFormula
from .values import MOST_DEGREE, TOO_LARGE, Calculator

if TYPE_CHECKING:
    import sympy

_STATE_NAMES = ("n", "x", "state")
_TRUTHS = {"true": 1, "false": 0}


def reward_formula(
    text: str,
    variables: Sequence[str],
    values: Mapping[str, object] | None = None,
    named: Mapping[str, FunctionOfState] | None = None,
) -> StateFormula:
    """The function of the state that `text` spells.

    `variables` names the state, or the parts of a tuple. `values` has the model's parameters, and `named`
    other functions of the state.

    >>> reward_formula("max(a - c, 0) + (b > 1)/2", ["a", "b"], {"c": 2})((5, 3))
    Fraction(7, 2)
    """
    positions = {name: k for k, name in enumerate(variables)}
    named = named or {}
    return _Names(text, positions, values or {}, tuple(named), named.__getitem__, None).formula(rounded=False)


def rate_formula(
    text: str, variables: Sequence[str], values: Mapping[str, object], rounded: bool
) -> StateFormula:
    """The same for a rate. If `rounded`, floats will do."""
    positions = {name: k for k, name in enumerate(variables)}
    return _Names(text, positions, values, (), dict[str, FunctionOfState]().__getitem__, ()).formula(
        rounded, noun="rate"
    )


class Vocabulary(NamedTuple):
    """What the names in a reward may stand for."""

    variables: Sequence[str] = ()  # Without any, the state is called n, x or state.
    states: Sequence[State] | np.ndarray = ()  # Their labels, if they are listed.
    rewards: Mapping[str, Callable[[], FunctionOfState]] = {}  # Each is made only if it is used.
    rounded: bool = True  # Whether floats will do.
    columns: Mapping[str, FunctionOfState] = {}  # The variables of states that are numbers.


def vocabulary_of(process: Process) -> Vocabulary:
    rounded = dynamics_of(process).settings.arithmetic == "float"
    rewards = {name: partial(_state_reward, process, rounded, name) for name in process.reward_names}
    states = process.states.labels if isinstance(process.states, States) else ()
    states = () if isinstance(states, Rows) else states  # They may be millions, and none is a word.
    if isinstance(process.states, NumberedStates):
        columns = {
            name: c.__getitem__ for name, c in zip(process.variables, process.states.columns, strict=True)
        }
        return Vocabulary((), states, rewards, rounded, columns)
    return Vocabulary(process.variables, states, rewards, rounded)


def read_reward(
    text: str, vocabulary: Vocabulary, values: Mapping[str, object] | None = None
) -> str | StateFormula:
    """What `time_average` takes: a reward's name as it is, or else a formula."""
    for name in (text, text.strip()):
        if name in vocabulary.rewards:
            return name
    return read_formula(text, vocabulary, values)


def read_formula(
    text: str, vocabulary: Vocabulary, values: Mapping[str, object] | None = None
) -> StateFormula:
    variables, states, rewards, rounded, columns = vocabulary
    rewards = {name: partial(columns.__getitem__, name) for name in columns} | dict(rewards)
    positions = {name: k for k, name in enumerate(variables)}
    if not positions:
        positions = {name: 0 for name in _STATE_NAMES if name not in rewards and not _has_label(states, name)}
    names = _Names(text, positions, values or {}, tuple(rewards), lambda name: rewards[name](), states)
    return names.formula(
        rounded, Node("quoted", text=text.strip()) if _has_label(states, text.strip()) else None
    )


class _Names:
    """Turns the names in a tree into inputs and constants. `states` is None where they are not known."""

    def __init__(
        self,
        text: str,
        positions: Mapping[str, int],
        values: Mapping[str, object],
        rewards: Sequence[str],
        find_reward: Callable[[str], FunctionOfState],
        states: Sequence[State] | np.ndarray | None,
    ) -> None:
        self._text, self._positions, self._states = text, positions, states
        self._rewards, self._find_reward = rewards, find_reward
        symbols = {s.name: s for value in values.values() for s in _symbols(value)}
        self._values = {**symbols, **{name: value for name, value in values.items() if value is not None}}
        self._width = max(positions.values(), default=-1) + 1
        self._functions: dict[Hashable, FunctionOfState] = {}
        self._calculator = Calculator(text)

    def formula(self, rounded: bool, tree: Node | None = None, noun: str = "reward") -> StateFormula:
        tree = tree or parse(self._text)
        if tree.kind == "list":
            fail(self._text, f"a {noun} is one formula, not a list")
        tree = self._bind(tree)
        if _degree(tree) > MOST_DEGREE:
            fail(self._text, TOO_LARGE, LimitError)
        uses_parts = any(node.kind == "input" and node.position < self._width for node in tree.walk())
        width = self._width if uses_parts else 0  # Without parts, the state may have any shape.
        tree = _shifted(tree, self._width - width)
        return StateFormula(self._text, tree, width, [*self._functions.values()], rounded, noun)

    def _bind(self, node: Node) -> Node:
        if node.kind == "number":
            return _constant(self._calculator.evaluate(node, {}))
        if node.kind == "name":
            return self._name(node.text)
        if node.kind == "quoted":
            return self._reward(node.text) if node.text in self._rewards else self._label(None, node.text)
        if node.kind == "compare" and node.signs in (("=",), ("!=",)):
            for variable, other in (node.parts, node.parts[::-1]):
                if variable.kind == "name" and variable.text in self._positions and self._is_label(other):
                    test = self._label(self._positions[variable.text], other.text)
                    return test if node.signs == ("=",) else Node("not", (test,))
        node = node._replace(parts=tuple(map(self._bind, node.parts)))
        if node.kind in CONDITIONS or any(part.kind != "constant" for part in node.parts):
            return node
        constants = {str(k): part.value for k, part in enumerate(node.parts)}
        leaves = tuple(Node("name", text=name) for name in constants)
        return _constant(self._calculator.evaluate(node._replace(parts=leaves), constants))

    def _name(self, name: str) -> Node:
        meanings = {
            "the state": name in self._positions,
            "a reward": name in self._rewards and name not in self._positions,
            "a state's label": name in self._texts and name not in self._rewards,
        }
        meaning = next((meaning for meaning, holds in meanings.items() if holds), None)
        if name in self._values:
            if meaning:
                plain = (
                    "Call the state n, x or state" if meaning == "the state" else f'Write "{name}" in quotes'
                )
                fail(
                    self._text,
                    f"{name!r} is both a parameter and {meaning}. {plain}, or rename the parameter",
                )
            return _constant(self._calculator.given(read_number(self._values[name], name)))
        if name in self._positions:
            return Node("input", position=self._positions[name])
        if meaning:
            return self._reward(name) if name in self._rewards else self._label(None, name)
        if name in _TRUTHS:
            return _constant(_TRUTHS[name])
        known = [*self._positions, *self._rewards, *self._values, *self._texts]
        hint = nearest_hint(name, known)
        fail(self._text, f"there is no reward, variable or parameter named {name[:40]!r}. {hint}".strip())

    def _is_label(self, node: Node) -> bool:
        if node.kind == "quoted":
            return node.text in self._texts or node.text not in self._rewards
        return node.kind == "name" and node.text in self._texts and node.text not in self._values

    @cached_property
    def _texts(self) -> dict[str, None]:
        states = () if self._states is None or _are_numbers(self._states) else self._states
        return dict.fromkeys(state for state in states if isinstance(state, str))

    def _reward(self, name: str) -> Node:
        if name not in self._functions:
            self._functions[name] = self._find_reward(name)
        return self._input(name)

    def _label(self, position: int | None, text: str) -> Node:
        """The indicator that the state, or one of its parts, has this label."""
        if (position, text) not in self._functions:
            states = self._states
            if states is not None and not any(_is_spelled(position, text, state) for state in states):
                known = [*self._rewards, *dict.fromkeys(str(_part(position, s)) for s in states[:20_000])]
                hint = nearest_hint(text, known)
                fail(self._text, f"there is no state or reward named {text[:40]!r}. {hint}".strip())
            self._functions[position, text] = partial(_is_spelled, position, text)
        return self._input((position, text))

    def _input(self, key: Hashable) -> Node:
        return Node("input", position=self._width + list(self._functions).index(key))


def _constant(value: ExactInput) -> Node:
    return Node("constant", value=int(value) if isinstance(value, Fraction) and value % 1 == 0 else value)


def _shifted(node: Node, by: int) -> Node:
    if node.kind == "input":
        return node._replace(position=node.position - by)
    return node._replace(parts=tuple(_shifted(part, by) for part in node.parts))


def _degree(node: Node) -> float:
    """In the inputs. A power that depends on them is limited in each state instead."""
    degrees = [_degree(part) for part in node.parts]
    if node.kind == "power" and node.parts[1].kind == "constant" and degrees[0]:
        return degrees[0] * max(1, abs(nearest_float(node.parts[1].value)))
    if node.kind == "chain" and node.signs[0] in "*/":
        return sum(degrees)
    return max(degrees, default=1 if node.kind == "input" else 0)


def _symbols(value: object) -> Iterable[sympy.Symbol]:
    if isinstance(value, list | tuple):
        return [symbol for item in value for symbol in _symbols(item)]
    return value.free_symbols if is_sympy(value) else ()


def _part(position: int | None, state: State) -> State:
    if position is not None and isinstance(state, tuple) and position < len(state):
        return state[position]
    return state


def _is_spelled(position: int | None, text: str, state: State) -> int:
    part = _part(position, state)
    if type(part).__hash__ is None:
        raise TypeError("A label is compared with one state at a time.")
    return int(text == str(int(part) if isinstance(part, float) and part.is_integer() else part))


def _are_numbers(states: Sequence[State] | np.ndarray) -> bool:
    return isinstance(states, range) or (isinstance(states, np.ndarray) and states.dtype.kind in "fiub")


def _has_label(states: Sequence[State] | np.ndarray, text: str) -> bool:
    return not _are_numbers(states) and text in states


def _state_reward(process: Process, rounded: bool, name: str) -> FunctionOfState:
    function = dynamics_of(process).read_reward(name)
    if not dynamics_of(process).finite:
        return function.function
    table = function.table(len(process.states)).tolist()
    # Whole floats become integers even where rounding is allowed, so that conditions on them are exact.
    exact = (x if rounded and isinstance(x, float) and not x.is_integer() else exactly(x) for x in table)
    return dict(zip(process.states, exact, strict=True)).__getitem__
