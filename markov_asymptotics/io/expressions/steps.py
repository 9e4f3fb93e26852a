"""The tree of a formula as nested closures, for each kind of number in which a state may come.

These are not the solvers' number systems: a reward stays in its state's own type, needs `min`, `exp` and
comparisons, and must refuse text that would take too long to compute.
"""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial, reduce
from types import ModuleType
from typing import TYPE_CHECKING, Any, NoReturn, Protocol, TypeAlias

import numpy as np

from ...arithmetic.inputs import ExactInput, InputNumber, exactly, is_mpf, is_sympy
from ...errors import InvalidModelError, MarkovError
from ...functions.tracer import Tracer
from ...functions.whole_arrays import ManyStates
from .grammar import CONDITIONS, Node
from .values import MOST_BITS, OPERATIONS, Calculator

if TYPE_CHECKING:
    import mpmath

# An array of states, and a tracer, act as a number does.
Step: TypeAlias = Callable[[Sequence[InputNumber]], InputNumber]
Operation: TypeAlias = Callable[..., InputNumber]
Comparison: TypeAlias = Callable[[InputNumber, InputNumber], bool]

_COMPARE: dict[str, Comparison] = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_OPERATIONS: dict[str, Operation] = {
    **OPERATIONS,
    "power": operator.pow,
    "negative": operator.neg,
    "abs": abs,
    "min": min,
    "max": max,
}
_REFLECTED = {"+": "__radd__", "-": "__rsub__", "*": "__rmul__", "/": "__rtruediv__", "power": "__rpow__"}
_NEAR_TIE = 1e-6


def kind_of(value: object) -> str:
    if isinstance(value, float):
        if not math.isfinite(value):
            raise InvalidModelError(f"{value} is not a finite number")
        return "float"
    if isinstance(value, int | Fraction):
        return "exact"
    if isinstance(value, ManyStates) or (isinstance(value, np.ndarray) and value.dtype.kind in "fiub"):
        return "array"
    if is_sympy(value):
        return "symbolic"
    if is_mpf(value):
        return "mp"
    if isinstance(value, Tracer):
        return "traced"
    advice = ". Compare it with a quoted label, or use the label alone" if isinstance(value, str) else ""
    raise InvalidModelError(f"{value!r:.60} is not a number{advice}")


class Evaluator(Protocol):
    """What the leaves and the operators of a tree mean for one kind of number."""

    def constant(self, value: ExactInput) -> InputNumber: ...
    def comparison(self, sign: str) -> Comparison: ...
    def operation(self, name: str) -> Operation: ...


class InFloats:
    """Python's own arithmetic, in which integers stay exact."""

    library: ModuleType | mpmath.MPContext = math

    def constant(self, value: InputNumber) -> InputNumber:
        return value if type(value) is int else float(value)

    def comparison(self, sign: str) -> Comparison:
        return _COMPARE[sign]

    def operation(self, name: str) -> Operation:
        if name in ("*", "power"):
            return self._product if name == "*" else self._power
        return _OPERATIONS.get(name) or getattr(self.library, name)

    @staticmethod
    def _product(left: InputNumber, right: InputNumber) -> InputNumber:
        value = left * right
        if type(value) is int and value.bit_length() > MOST_BITS:
            raise OverflowError
        return value

    @staticmethod
    def _power(base: InputNumber, exponent: Any) -> InputNumber:
        if isinstance(base, int | Fraction) and isinstance(exponent, int | Fraction):
            size = math.log2(max(abs(base.numerator), base.denominator))
            if type(base) is int and exponent < 0:
                return float(base) ** exponent
            if size and size * max(exponent, -exponent) > MOST_BITS:
                raise OverflowError
        value = base**exponent
        if isinstance(value, complex):
            raise ValueError
        return value


class InWaryFloats(InFloats):
    """Leaves near ties to exact arithmetic."""

    def comparison(self, sign: str) -> Comparison:
        compare = _COMPARE[sign]

        def unless_close(left: InputNumber, right: InputNumber) -> bool:
            gap = left - right
            if type(gap) is float and not abs(gap) > _NEAR_TIE * (1 + abs(left) + abs(right)):
                raise FloatingPointError
            return compare(left, right)

        return unless_close


class OnArrays(InFloats):
    library = np

    def operation(self, name: str) -> Operation:
        return {"min": np.minimum, "max": np.maximum}.get(name) or super().operation(name)


class InMpmath(InFloats):
    def __init__(self, context: mpmath.MPContext) -> None:
        self.library = context

    def constant(self, value: InputNumber) -> InputNumber:
        if isinstance(value, Fraction):
            return self.library.mpf(value.numerator) / value.denominator
        return self.library.mpf(value.evalf(self.library.dps + 10) if is_sympy(value) else value)

    def operation(self, name: str) -> Operation:
        operate = super().operation(name)

        def checked(*operands: InputNumber) -> InputNumber:
            if name in ("exp", "power") and abs(operands[-1]) > sys.float_info.max:
                raise OverflowError
            value = operate(*map(self.constant, operands))
            if not (is_mpf(value) and self.library.isfinite(value)):
                raise ValueError
            return value

        return checked


class InFractions(Calculator):
    def __init__(self) -> None:
        super().__init__("")

    def fail(self, reason: str, error: type[MarkovError] = InvalidModelError) -> NoReturn:
        raise error(reason) from None

    def constant(self, value: InputNumber) -> InputNumber:
        return value

    def comparison(self, sign: str) -> Comparison:
        return partial(self._compare, _COMPARE[sign])

    def operation(self, name: str) -> Operation:
        return partial(self._operate, name)

    def _compare(self, compare: Comparison, left: Any, right: Any) -> bool:
        if is_sympy(left) or is_sympy(right):
            return compare(self.order(left, right), 0)
        return compare(left, right)

    def _operate(self, name: str, *operands: Any) -> InputNumber:
        self._root = 1  # The roots of one state never meet those of the next.
        return self.apply(name, *[Fraction(x) if isinstance(x, int) else x for x in operands])


class OnTracers(InFractions):
    """A tracer must see each operation itself: SymPy would turn it into an expression, or refuse it."""

    def _compare(self, compare: Comparison, left: Any, right: Any) -> bool:
        if _is_tracer(left) or _is_tracer(right):
            return compare(self._operate("-", left, right), 0)
        return super()._compare(compare, left, right)

    def _operate(self, name: str, *operands: Any) -> InputNumber:
        first, last = operands[0], operands[-1]
        if not (_is_tracer(first) or _is_tracer(last)):
            return super()._operate(name, *map(exactly, operands))
        if name in ("min", "max"):
            beats = operator.lt if name == "min" else operator.gt
            return last if self._compare(beats, last, first) else first
        if name not in _OPERATIONS:
            return getattr(first, name)()
        return _OPERATIONS[name](*operands) if _is_tracer(first) else getattr(last, _REFLECTED[name])(first)


def _is_tracer(value: object) -> bool:
    return kind_of(value) == "traced"


def compile_tree(node: Node, numbers: Evaluator) -> Step:
    """Nested closures, each of which takes all the inputs."""
    if node.kind == "input":
        return operator.itemgetter(node.position)
    if node.kind == "constant":
        value = numbers.constant(node.value)
        return lambda inputs: value
    parts = [compile_tree(part, numbers) for part in node.parts]
    if node.kind in CONDITIONS:
        return _condition(node, parts, numbers)
    first, last = parts[0], parts[-1]
    names = node.signs if node.kind == "chain" else [node.kind] * max(len(parts) - 1, 1)
    operations = [numbers.operation(name) for name in names]
    operate = operations[0]
    if len(parts) == 1:
        return lambda inputs: operate(first(inputs))
    if len(parts) == 2:
        return lambda inputs: operate(first(inputs), last(inputs))
    links = list(zip(operations, parts[1:], strict=True))

    def chain(inputs: Sequence[InputNumber]) -> InputNumber:
        value = first(inputs)
        for operate, part in links:
            value = operate(value, part(inputs))
        return value

    return chain


def _condition(node: Node, parts: list[Step], numbers: Evaluator) -> Step:
    """1 or 0. On one state it stops once the answer is known, so that `n > 0 & 1/n < 0.3` is safe."""
    if node.kind == "compare":
        compares = [numbers.comparison(sign) for sign in node.signs]
        return _test(compares[0], *parts) if len(parts) == 2 else partial(_in_order, compares, parts)
    if node.kind == "not":
        return _test(numbers.comparison("="), parts[0], lambda inputs: 0)
    tests = [
        step if part.kind in CONDITIONS else _test(numbers.comparison("!="), step, lambda inputs: 0)
        for part, step in zip(node.parts, parts, strict=True)
    ]
    decisive = int(node.kind == "or")
    if isinstance(numbers, OnArrays):
        join: Operation = np.maximum if decisive else np.minimum
        return lambda inputs: reduce(join, [test(inputs) for test in tests])

    def joined(inputs: Sequence[InputNumber]) -> int:
        for test in tests:
            if test(inputs) == decisive:
                return decisive
        return 1 - decisive

    return joined


def _test(compare: Comparison, left: Step, right: Step) -> Step:
    return lambda inputs: 1 * compare(left(inputs), right(inputs))


def _in_order(compares: list[Comparison], parts: list[Step], inputs: Sequence[InputNumber]) -> InputNumber:
    sides = [part(inputs) for part in parts]
    return math.prod(compare(*sides[k : k + 2]) for k, compare in enumerate(compares))
