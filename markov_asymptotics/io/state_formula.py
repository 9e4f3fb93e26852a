"""A formula as a function of the state, in whichever kind of number the state comes."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from ..arithmetic.given import exactly, has_symbols, is_mpf, is_sympy, nearest_float
from ..arithmetic.tabulate import ManyStates
from ..errors import InvalidModelError, LimitError, MarkovError
from .expressions import MOST_BITS, OPERATIONS, TOO_LARGE, Calculator
from .grammar import CONDITIONS, Node, shortened

Step = Callable[[Sequence[Any]], Any]

_COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_OPERATIONS = {
    **OPERATIONS,
    "power": operator.pow,
    "negative": operator.neg,
    "abs": abs,
    "min": min,
    "max": max,
}
_REFLECTED = {"+": "__radd__", "-": "__rsub__", "*": "__rmul__", "/": "__rtruediv__", "power": "__rpow__"}
_INTEGERS = frozenset({int, bool})
_KEEPING_INTEGERS = (*CONDITIONS, "input", "negative", "abs", "min", "max")


class _TooLargeError(LimitError, OverflowError):
    """A diffusion's solver tells an overflow far out from a fault by this second base."""


class StateFormula:
    """Calls a tree whose leaves are constants and inputs: the state's parts, then some functions of it.

    Integers and fractions give exact values. If `rounded`, they may give floats, which is faster, but
    conditions are still decided exactly: `0.1*n <= 0.3` holds at 3.
    """

    def __init__(
        self, text: str, tree: Node, width: int, functions: Sequence[Callable[[Any], Any]], rounded: bool
    ) -> None:
        self._text, self._tree, self._width, self._functions = text, tree, width, tuple(functions)
        nodes = list(tree.walk())
        self._used = sorted({node.detail for node in nodes if node.kind == "input"})
        constants = [node.detail for node in nodes if node.kind == "constant"]
        self._needs_exact = has_symbols(constants) or not all(map(_suits_floats, constants))
        self._rounded = rounded
        self._delicate = any(
            _may_round(part) for node in nodes if node.kind in CONDITIONS for part in node.parts
        )
        self._steps: dict[Any, Step] = {}
        quick = rounded and not (self._delicate or self._needs_exact)
        self._on_integers = self._step("float" if quick or _keeps_integers(tree) else "exact")

    def __reduce__(self) -> tuple[Any, ...]:
        return StateFormula, (self._text, self._tree, self._width, self._functions, self._rounded)

    def __repr__(self) -> str:
        return f"<formula {self._text!r}>"

    def __call__(self, state: Any) -> Any:
        inputs = state if isinstance(state, tuple) and self._width else (state,)[: self._width]
        if len(inputs) != self._width:
            self._fail(state, f"it takes a state of {self._width} part{'s' * (self._width != 1)}")
        if self._functions:
            inputs = (*inputs, *[function(state) for function in self._functions])
        try:
            if not _INTEGERS.issuperset(map(type, inputs)):
                return self._on_any(list(inputs))
            try:
                value = self._on_integers(inputs)
                if type(value) is int or (type(value) is float and math.isfinite(value)):
                    return value
            except OverflowError:
                value = math.inf
            return self._published(self._step("exact")(inputs) if type(value) is float else value)
        except (OverflowError, LimitError) as error:
            self._fail(state, str(error) if isinstance(error, LimitError) else TOO_LARGE, _TooLargeError)
        except ZeroDivisionError:
            self._fail(state, "it divides by zero")
        except MarkovError as error:
            self._fail(state, str(error))
        except (ValueError, FloatingPointError):
            self._fail(state, "it is not a real number")

    def _fail(self, state: Any, reason: str, error: type[MarkovError] = InvalidModelError) -> NoReturn:
        raise error(f"The reward {shortened(self._text)!r} fails in state {state!r:.80}: {reason}.") from None

    def _on_any(self, inputs: list[Any]) -> Any:
        kinds = {}
        for k in self._used:
            if isinstance(inputs[k], np.generic):
                inputs[k] = inputs[k].item()
            kinds[_kind(inputs[k])] = inputs[k]
        if "traced" in kinds:
            return self._step("traced")(inputs)
        if "array" in kinds:
            if self._delicate or self._needs_exact:
                raise TypeError("This formula takes one state at a time.")
            with np.errstate(divide="raise", invalid="raise"):
                return self._step("array")([1.0 * x if isinstance(x, np.ndarray) else x for x in inputs])
        if not (self._needs_exact or "symbolic" in kinds):
            if "mp" in kinds:
                context = kinds["mp"].context
                for k in self._used:
                    inputs[k] = _Multiprecision(context).constant(inputs[k])
                return self._step((context, context.prec))(inputs)
            if "float" in kinds:
                value = self._step("float")(inputs)
                if isinstance(value, float) and not math.isfinite(value):
                    raise OverflowError
                return value
        for k in self._used:
            inputs[k] = exactly(inputs[k])
        return self._published(self._step("exact")(inputs))

    def _published(self, value: Any) -> Any:
        if isinstance(value, int | Fraction) and value.denominator == 1:
            return int(value)
        return float(value) if self._rounded and _suits_floats(value) else value

    def _step(self, key: Any) -> Step:
        if key not in self._steps:
            numbers = _Multiprecision(key[0]) if isinstance(key, tuple) else _SYSTEMS[key]()
            self._steps[key] = _compile(self._tree, numbers)
        return self._steps[key]


def _kind(value: Any) -> str:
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
    if hasattr(value, "__pow__") and type(value).__hash__ is None:  # What the closed forms read it with.
        return "traced"
    advice = ". Compare it with a quoted label, or use the label alone" * isinstance(value, str)
    raise InvalidModelError(f"{value!r:.60} is not a number{advice}")


def _suits_floats(value: Any) -> bool:
    return sys.float_info.min <= abs(nearest_float(value)) < math.inf or (not is_sympy(value) and value == 0)


def _keeps_integers(tree: Node) -> bool:
    def keeps(node: Node) -> bool:
        if node.kind == "power":
            return node.parts[1].kind == "constant" and keeps(node.parts[1]) and node.parts[1].detail >= 0
        if node.kind == "chain":
            return "/" not in node.detail
        return type(node.detail) is int if node.kind == "constant" else node.kind in _KEEPING_INTEGERS

    return all(map(keeps, tree.walk()))


def _may_round(side: Node) -> bool:
    """Whether floats could put this side of a condition on the wrong side of a tie."""
    if side.kind == "constant":
        return is_sympy(side.detail) or exactly(nearest_float(side.detail)) != side.detail
    return side.kind not in CONDITIONS and not _keeps_integers(side)


class _Floats:
    """Python's own arithmetic, in which integers stay exact."""

    library: Any = math

    def constant(self, value: Any) -> Any:
        return value if type(value) is int else float(value)

    def comparison(self, sign: str) -> Callable[[Any, Any], Any]:
        return _COMPARE[sign]

    def operation(self, name: str) -> Callable[..., Any]:
        if name in ("*", "power"):
            return self._product if name == "*" else self._power
        return _OPERATIONS.get(name) or getattr(self.library, name)  # type: ignore[return-value]

    @staticmethod
    def _product(left: Any, right: Any) -> Any:
        value = left * right
        if type(value) is int and value.bit_length() > MOST_BITS:
            raise OverflowError
        return value

    @staticmethod
    def _power(base: Any, exponent: Any) -> Any:
        if isinstance(base, int | Fraction) and isinstance(exponent, int | Fraction):
            size = math.log2(max(abs(base.numerator), base.denominator))
            if type(base) is int and exponent < 0:
                return float(base) ** exponent
            if size and size * abs(exponent) > MOST_BITS:
                raise OverflowError
        value = base**exponent
        if isinstance(value, complex):
            raise ValueError
        return value


class _Arrays(_Floats):
    library = np

    def operation(self, name: str) -> Callable[..., Any]:
        return {"min": np.minimum, "max": np.maximum}.get(name) or super().operation(name)


class _Multiprecision(_Floats):
    def __init__(self, context: Any) -> None:
        self.library = context

    def constant(self, value: Any) -> Any:
        if isinstance(value, Fraction):
            return self.library.mpf(value.numerator) / value.denominator
        return self.library.mpf(value.evalf(self.library.dps + 10) if is_sympy(value) else value)

    def operation(self, name: str) -> Callable[..., Any]:
        operate = super().operation(name)

        def checked(*operands: Any) -> Any:
            if name in ("exp", "power") and abs(operands[-1]) > sys.float_info.max:
                raise OverflowError
            value = operate(*map(self.constant, operands))
            if not (is_mpf(value) and self.library.isfinite(value)):
                raise ValueError
            return value

        return checked


class _Exact(Calculator):
    def __init__(self) -> None:
        super().__init__("")

    def fail(self, reason: str, error: type[MarkovError] = InvalidModelError) -> NoReturn:
        raise error(reason) from None

    def constant(self, value: Any) -> Any:
        return value

    def comparison(self, sign: str) -> Callable[[Any, Any], Any]:
        return partial(self._compare, _COMPARE[sign])

    def operation(self, name: str) -> Callable[..., Any]:
        return partial(self._operate, name)

    def _compare(self, compare: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
        return (
            compare(self.order(left, right), 0) if is_sympy(left) or is_sympy(right) else compare(left, right)
        )

    def _operate(self, name: str, *operands: Any) -> Any:
        self._root = 1  # The roots of one state never meet those of the next.
        return self.apply(name, *[Fraction(x) if isinstance(x, int) else x for x in operands])


class _Traced(_Exact):
    """A tracer must see each operation itself: SymPy would turn it into an expression, or refuse it."""

    def _compare(self, compare: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
        if _is_tracer(left) or _is_tracer(right):
            return compare(self._operate("-", left, right), 0)
        return super()._compare(compare, left, right)

    def _operate(self, name: str, *operands: Any) -> Any:
        first, last = operands[0], operands[-1]
        if not (_is_tracer(first) or _is_tracer(last)):
            return super()._operate(name, *map(exactly, operands))
        if name in ("min", "max"):
            return (
                last if self._compare(operator.lt if name == "min" else operator.gt, last, first) else first
            )
        if name not in _OPERATIONS:
            return getattr(first, name)()
        return _OPERATIONS[name](*operands) if _is_tracer(first) else getattr(last, _REFLECTED[name])(first)  # type: ignore[operator]


def _is_tracer(value: Any) -> bool:
    return _kind(value) == "traced"


_SYSTEMS: dict[str, Any] = {"float": _Floats, "array": _Arrays, "exact": _Exact, "traced": _Traced}


def _compile(node: Node, numbers: Any) -> Step:
    """Nested closures, each of which takes all the inputs."""
    if node.kind == "input":
        return operator.itemgetter(node.detail)
    if node.kind == "constant":
        value = numbers.constant(node.detail)
        return lambda inputs: value
    parts = [_compile(part, numbers) for part in node.parts]
    if node.kind in CONDITIONS:
        return _condition(node, parts, numbers)
    first, last = parts[0], parts[-1]
    names = node.detail if node.kind == "chain" else [node.kind] * max(len(parts) - 1, 1)
    operations = [numbers.operation(name) for name in names]
    operate = operations[0]
    if len(parts) == 1:
        return lambda inputs: operate(first(inputs))
    if len(parts) == 2:
        return lambda inputs: operate(first(inputs), last(inputs))
    links = list(zip(operations, parts[1:], strict=True))

    def chain(inputs: Sequence[Any]) -> Any:
        value = first(inputs)
        for operate, part in links:
            value = operate(value, part(inputs))
        return value

    return chain


def _condition(node: Node, parts: list[Step], numbers: Any) -> Step:
    """1 or 0. On one state it stops once the answer is known, so that `n > 0 & 1/n < 0.3` is safe."""
    if node.kind == "compare":
        compares = [numbers.comparison(sign) for sign in node.detail]
        return _test(compares[0], *parts) if len(parts) == 2 else partial(_in_order, compares, parts)
    if node.kind == "not":
        return _test(numbers.comparison("="), parts[0], lambda inputs: 0)
    tests = [
        step if part.kind in CONDITIONS else _test(numbers.comparison("!="), step, lambda inputs: 0)
        for part, step in zip(node.parts, parts, strict=True)
    ]
    decisive = int(node.kind == "or")
    if isinstance(numbers, _Arrays):
        join = np.maximum if decisive else np.minimum
        return lambda inputs: reduce(join, [test(inputs) for test in tests])

    def joined(inputs: Sequence[Any]) -> int:
        for test in tests:
            if test(inputs) == decisive:
                return decisive
        return 1 - decisive

    return joined


def _test(compare: Callable[[Any, Any], Any], left: Step, right: Step) -> Step:
    return lambda inputs: 1 * compare(left(inputs), right(inputs))


def _in_order(compares: list[Callable[[Any, Any], Any]], parts: list[Step], inputs: Sequence[Any]) -> Any:
    sides = [part(inputs) for part in parts]
    return math.prod(compare(*sides[k : k + 2]) for k, compare in enumerate(compares))
