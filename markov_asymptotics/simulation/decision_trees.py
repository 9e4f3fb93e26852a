"""Turns users' functions into decision trees for the kernel, a branch at a time, as a run meets them.

A function is called with tracers that hold the numbers of one state. Each operation becomes a node, and
each comparison a fork, so the branch is right for every state that takes the same forks. Where the function
needs a plain number, as for an index or `math.exp`, comparisons close in on that number. The tree is then
a table of its values.
"""

from __future__ import annotations

import contextlib
import math
import operator
from collections import Counter
from collections.abc import Sequence
from types import CodeType
from typing import Any

import numpy as np

from ..arithmetic.inputs import is_constant
from ..functions.inspection import handlers, names_in, reachable
from ..functions.stand_ins import with_stand_ins
from ..functions.tracer import Keywords, Operation, Tracer, map_parts, plain
from . import lattice_walk as walk
from .lattice_walk import EQUAL, LESS, NEXT, RESULT, Trees

_ROUND = {"floordiv": walk.QUOTIENT, "mod": walk.REMAINDER}
_OPERATIONS = {"add": walk.ADD, "sub": walk.SUBTRACT, "mul": walk.MULTIPLY, "truediv": walk.DIVIDE}
_OPERATIONS |= {"pow": walk.POWER, **_ROUND}
# With these a function can tell a tracer from a number.
_TELLING = {"isinstance", "type", "hasattr", "isscalar", "__class__", "singledispatch", "suppress"}
_NODES_IN_A_TREE, _NODES_IN_ALL = 2**17, 2**21
_MEMO = 2**14
# With more variables than this, too few states come again for a table by state.
_MOST_TABULATED = 5


def for_tracers(function: Operation) -> Operation | None:
    """A copy that does with tracers what the function does with numbers, or None."""
    twin = with_stand_ins(function, catching=False)
    for value in reachable(twin):
        if value is type or value is isinstance or value is contextlib.suppress:
            return None
        if isinstance(value, CodeType) and (
            names_in(value) & _TELLING or (value.co_exceptiontable and any(handlers(value)))
        ):
            return None
    return twin


def with_room(array: np.ndarray, size: int) -> np.ndarray:
    return (
        array
        if size <= len(array)
        else np.concatenate([array, np.zeros_like(array, shape=(size, *array.shape[1:]))])
    )


class Forest:
    """Trees for `2 * rates` functions. The kernel keeps the first half up to date."""

    def __init__(self, tops: Sequence[int], rates: int) -> None:
        self.tops, self._rates, self._roots = tops, rates, len(tops) + 1
        self._count, self._sizes = self._roots + 2 * rates, Counter[int]()
        readers, counts = np.zeros((self._roots, rates), np.uint32), np.zeros(self._roots, np.uint32)
        nodes, registers = np.zeros((self._count, 5), np.uint32), np.zeros(self._count)
        memo = np.full((max(_MEMO // rates, 32), rates), math.nan)
        self.trees = Trees(nodes, registers, readers, counts, np.zeros(rates, np.uint32), memo)
        registers[0], readers[0], counts[0] = math.nan, np.arange(rates), rates
        self._constants: dict[float, int] = {}
        self._read: list[set[int]] = [set() for _ in range(rates)]

    @property
    def point(self) -> np.ndarray:
        """The registers of the variables."""
        return self.trees.registers[1 : self._roots]

    def value(self, k: int) -> float:
        with np.errstate(all="ignore"):
            return walk.evaluate(self.trees.nodes, self.trees.registers, self._roots + k)

    def learn(self, k: int, function: Operation | None, value: float) -> float:
        """Add the branch of function `k` at the present point, where a real call gave `value`.

        `function` takes a list of tracers. Returns what the kernel is to use, which the tree may not hold.
        """
        has_room = self._sizes[k] < min(_NODES_IN_A_TREE, _NODES_IN_ALL // self._rates)
        if has_room and (function is not None or len(self.tops) <= _MOST_TABULATED):
            before, branch = self._count, _Branch(self, k, self._roots + k)
            with contextlib.suppress(_StrayError):
                branch.add(RESULT, branch.follow(function, value), 0)
            self._sizes[k] += self._count - before + 1
            if (known := self.value(k)) >= 0:
                return known
        for variable in range(1, self._roots):
            self.note_reading(k, variable)
        return value

    def note_reading(self, k: int, register: int) -> None:
        if 0 < register < self._roots and k < self._rates and register not in self._read[k]:
            self.trees.sole[k] = 0 if self._read[k] else register
            self._read[k].add(register)
            self.trees.readers[register, self.trees.counts[register]] = k
            self.trees.counts[register] += 1

    def constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = register = self.new_node(RESULT, 0, 0)
            self.trees.registers[register] = value
        return self._constants[value]

    def new_node(self, operation: int, left: int, right: int) -> int:
        nodes, registers, *rest = self.trees
        self._count += 1
        if self._count > len(nodes):
            self.trees = Trees(with_room(nodes, self._count), with_room(registers, self._count), *rest)
        self.trees.nodes[self._count - 1, :NEXT] = operation, left, right
        return self._count - 1


class _StrayError(Exception):
    """No branch can be added. The function may not do what it did before, as when it remembers values."""


class _Branch:
    """One call's way down a tree. It adds the nodes that are missing."""

    def __init__(self, forest: Forest, k: int, root: int) -> None:
        self._forest, self._k, self._link = forest, k, (root, NEXT)
        values = enumerate(zip(forest.point.tolist(), forest.tops, strict=True), 1)
        self._state = [_Number(self, node, int(x), ends=(0, top)) for node, (x, top) in values]

    def follow(self, function: Operation | None, value: float) -> _Number | float:
        """If tracers do not give `value`, the branch holds for this one state."""
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            if function is not None:
                result = function(self._state)
                result = result.item() if isinstance(result, np.ndarray) else result
                if math.isclose(_value(result), value, rel_tol=1e-9):
                    return result if _is_open(result) else value
        if len(self._state) > _MOST_TABULATED:
            raise _StrayError
        for x in self._state:
            x.plain()
        return value

    def add(self, operation: int, left: object, right: object, holds: bool = False) -> int:
        forest, wanted = self._forest, [operation, self._register(left), self._register(right)]
        node = forest.trees.nodes.item(self._link)
        if not node:
            node = forest.new_node(*wanted)
            forest.trees.nodes[self._link] = node
            forest.note_reading(self._k, wanted[1])
            forest.note_reading(self._k, wanted[2])
        elif forest.trees.nodes[node, :NEXT].tolist() != wanted:
            raise _StrayError
        self._link = node, NEXT + holds
        return node

    def _register(self, x: Any) -> int:
        if isinstance(x, _Number) and x.branch is not self:
            raise _StrayError
        return x.node if _is_open(x) else self._forest.constant(float(_value(x)))


class _Number(Tracer):
    """`value` is what a real call has. The kernel has it too if it is `exact`, and otherwise nearly.

    It is a whole number in every state, between its `ends`, unless it has `sources`, from which it was made.
    """

    _op_priority = 20.0  # Above SymPy's, so that one of its numbers leaves a product to this class.

    def __init__(
        self,
        branch: _Branch,
        node: int,
        value: Any,
        sources: Sequence[_Number] = (),
        exact: bool = True,
        ends: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        self.branch, self.node, self.value = branch, node, value
        self.sources, self.exact, self.ends, self.is_known = sources, exact, ends, False

    def plain(self) -> Any:
        if not self.is_known:
            for source in self.sources:
                source.plain()
            if not self.sources:
                _close_in(self)
        self.is_known = True
        return self.value

    def compare(self, name: str, function: Operation, left: Any, right: Any) -> Any:
        if not (_are_followed((left, right)) and _is_exact(left) and _is_exact(right)):
            return self.pass_on(function, (left, right), {})
        a, b = (right, left) if name in ("gt", "le") else (left, right)
        if name in ("eq", "ne"):
            self.branch.add(EQUAL, a, b, bool(_value(a) == _value(b)))
        elif _ends(a)[0] < _ends(b)[1] and _ends(a)[1] >= _ends(b)[0]:
            self.branch.add(LESS, a, b, bool(_value(a) < _value(b)))
        return function(_value(left), _value(right))

    def apply(self, name: str, function: Operation, operands: Sequence[Any]) -> Any:
        if name == "float" or (name in ("trunc", "floor", "ceil") and not self.sources):
            same = _Number(self.branch, self.node, function(self.value), self.sources, self.exact)
            return same.value if self.is_known else same
        follows = name in _OPERATIONS and len(operands) == 2 and _are_followed(operands)
        exact = follows and all(map(_is_exact, operands))
        if not (exact if name in _ROUND else follows):
            return self.pass_on(function, operands, {})
        left, right = operands
        node, value = self.branch.add(_OPERATIONS[name], left, right), function(_value(left), _value(right))
        keeps_whole = _ends(right)[0] >= 0 if name == "pow" else name != "truediv"
        if exact and keeps_whole and _is_whole(left) and _is_whole(right):
            return _Number(self.branch, node, value)
        sources = [x for x in operands if _is_open(x)]
        return _Number(self.branch, node, value, sources, exact and isinstance(value, float))

    def pass_on(self, function: Operation, inputs: Sequence[Any], keywords: Keywords) -> Any:
        return function(*map_parts(plain, inputs), **{k: map_parts(plain, x) for k, x in keywords.items()})

    def __hash__(self) -> int:
        return hash(self.plain())


def _close_in(x: Any) -> None:
    """Compare a whole number with powers of 4, and then bisect, until the branch has no other."""
    if abs(x.value) >= walk.EXACT:
        raise OverflowError("Floats cannot tell it from its neighbours.")
    low, high = (-1, 0) if x < 0 else (0, 1)
    while x < low:
        low, high = 4 * low, low
    while x >= high:
        low, high = high, 4 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if x < middle else (middle, high)


def _define_bitwise(name: str) -> None:
    function = getattr(operator, f"__{name}__")
    setattr(_Number, f"__{name}__", lambda self, other: function(self.plain(), plain(other)))
    setattr(_Number, f"__r{name}__", lambda self, other: function(other, self.plain()))


for _name in ("and", "or", "xor", "lshift", "rshift"):
    _define_bitwise(_name)


def _value(x: Any) -> Any:
    return x.value if isinstance(x, _Number) else x


def _is_open(x: object) -> bool:
    """Whether it may differ among the states on this branch."""
    return isinstance(x, _Number) and not x.is_known


def _are_followed(operands: Sequence[Any]) -> bool:
    return all(isinstance(x, _Number) or is_constant(x) for x in operands) and any(map(_is_open, operands))


def _is_exact(x: Any) -> bool:
    return x.exact if _is_open(x) else float(_value(x)) == _value(x)


def _is_whole(x: Any) -> bool:
    return not x.sources if _is_open(x) else _value(x) % 1 == 0


def _ends(x: Any) -> tuple[float, float]:
    return x.ends if _is_open(x) else (_value(x), _value(x))
