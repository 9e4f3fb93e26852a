"""A formula as a function of the state, in whichever kind of number the state comes."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from ...arguments import FunctionOfState, State
from ...arithmetic.inputs import InputNumber, exactly, has_symbols, is_sympy, nearest_float
from ...errors import InvalidModelError, LimitError, MarkovError
from .grammar import CONDITIONS, Node, shortened
from .steps import (
    Evaluator,
    InFloats,
    InFractions,
    InMpmath,
    InWaryFloats,
    OnArrays,
    OnTracers,
    Step,
    compile_tree,
    kind_of,
)
from .values import TOO_LARGE

_INTEGERS = frozenset({int, bool})
_KEEPING_INTEGERS = (*CONDITIONS, "input", "negative", "abs", "min", "max")


class _FloatOverflowError(LimitError, OverflowError):
    """A diffusion's solver tells an overflow far out from an error by this second base."""


class StateFormula:
    """Calls a tree whose leaves are constants and inputs: the state's parts, then some functions of it.

    Integers and fractions give exact values. If `rounded`, they may give floats, which is faster, but
    near ties are still decided exactly: `0.1*n <= 0.3` holds at 3.
    """

    def __init__(
        self,
        text: str,
        tree: Node,
        width: int,
        functions: Sequence[FunctionOfState],
        rounded: bool,
        noun: str = "reward",
    ) -> None:
        self._text, self._tree, self._width, self._functions = text, tree, width, tuple(functions)
        nodes = list(tree.walk())
        self._used = sorted({node.position for node in nodes if node.kind == "input"})
        constants = [node.value for node in nodes if node.kind == "constant"]
        self._needs_exact = has_symbols(constants) or not all(map(_suits_floats, constants))
        self._rounded, self._noun = rounded, noun
        self._delicate = any(
            _may_round(part) for node in nodes if node.kind in CONDITIONS for part in node.parts
        )
        self._steps: dict[object, Step] = {}
        quick = (rounded and not self._needs_exact) or _keeps_integers(tree)
        self._quickly = self._step(InWaryFloats if self._delicate else InFloats) if quick else None

    def __reduce__(self) -> tuple[type[StateFormula], tuple[object, ...]]:
        return StateFormula, (self._text, self._tree, self._width, self._functions, self._rounded, self._noun)

    def __repr__(self) -> str:
        return f"<formula {self._text!r}>"

    def __call__(self, state: Any) -> InputNumber:
        inputs = state if isinstance(state, tuple) and self._width else (state,)[: self._width]
        if len(inputs) != self._width:
            wanted = "one number" if self._width == 1 else f"{self._width} parts"
            self._fail(state, f"it takes a state of {wanted}. Use a named reward or a quoted label")
        if self._functions:
            inputs = (*inputs, *[function(state) for function in self._functions])
        try:
            if not _INTEGERS.issuperset(map(type, inputs)):
                return self._on_any(list(inputs))
            if self._quickly is not None:
                try:
                    value = self._quickly(inputs)
                    if type(value) is int or math.isfinite(value):
                        return value
                except (ArithmeticError, ValueError):
                    pass  # Rounding may be to blame, so the exact value decides.
            return self._output(self._step(InFractions)(inputs))
        except (OverflowError, LimitError) as error:
            if isinstance(error, OverflowError) and isinstance(state, float):
                self._fail(state, "it is beyond the range of floats", _FloatOverflowError)
            self._fail(state, str(error) if isinstance(error, LimitError) else TOO_LARGE, LimitError)
        except ZeroDivisionError:
            self._fail(state, "it divides by zero")
        except MarkovError as error:
            self._fail(state, str(error))
        except (ValueError, FloatingPointError):
            self._fail(state, "it is not a real number")

    def _fail(self, state: State, reason: str, error: type[MarkovError] = InvalidModelError) -> NoReturn:
        raise error(
            f"The {self._noun} {shortened(self._text)!r} fails in state {state!r:.80}: {reason}."
        ) from None

    def _on_any(self, inputs: list[Any]) -> InputNumber:
        kinds = {}
        for k in self._used:
            if isinstance(inputs[k], np.generic):
                inputs[k] = inputs[k].item()
            if self._delicate and type(inputs[k]) is float and inputs[k].is_integer():
                inputs[k] = exactly(inputs[k])  # A log's counts often come as floats.
            kinds[kind_of(inputs[k])] = inputs[k]
        if "traced" in kinds:
            return self._step(OnTracers)(inputs)
        if "array" in kinds:
            if self._delicate or self._needs_exact:
                raise TypeError("This formula takes one state at a time.")
            inputs = [1.0 * x if isinstance(x, np.ndarray) else x for x in inputs]
            with np.errstate(divide="raise", invalid="raise"):
                return self._step(OnArrays)(inputs)
        if not (self._needs_exact or "symbolic" in kinds):
            if "mp" in kinds:
                return self._in_mpmath(InMpmath(kinds["mp"].context), inputs)
            if "float" in kinds and not (self._delicate and "exact" in kinds):
                value = self._step(InFloats)(inputs)
                if isinstance(value, float) and not math.isfinite(value):
                    raise OverflowError
                return value
        for k in self._used:
            inputs[k] = exactly(inputs[k])
        return self._output(self._step(InFractions)(inputs))

    def _output(self, value: InputNumber) -> InputNumber:
        if isinstance(value, int | Fraction) and value.denominator == 1:
            return int(value)
        return float(value) if self._rounded and _suits_floats(value) else value

    def _in_mpmath(self, evaluator: InMpmath, inputs: list[InputNumber]) -> InputNumber:
        for k in self._used:
            inputs[k] = evaluator.constant(inputs[k])
        key = evaluator.library, evaluator.library.prec  # The constants are rounded to this precision.
        if key not in self._steps:
            self._steps[key] = compile_tree(self._tree, evaluator)
        return self._steps[key](inputs)

    def _step(self, evaluator: type[Evaluator]) -> Step:
        if evaluator not in self._steps:
            self._steps[evaluator] = compile_tree(self._tree, evaluator())
        return self._steps[evaluator]


def _suits_floats(value: InputNumber) -> bool:
    return sys.float_info.min <= abs(nearest_float(value)) < math.inf or (not is_sympy(value) and value == 0)


def _keeps_integers(tree: Node) -> bool:
    def keeps(node: Node) -> bool:
        if node.kind == "power":
            return node.parts[1].kind == "constant" and keeps(node.parts[1]) and node.parts[1].value >= 0
        if node.kind == "chain":
            return "/" not in node.signs
        return type(node.value) is int if node.kind == "constant" else node.kind in _KEEPING_INTEGERS

    return all(map(keeps, tree.walk()))


def _may_round(side: Node) -> bool:
    """Whether floats could put this side of a condition on the wrong side of a tie."""
    if side.kind == "constant":
        value = side.value
        return is_sympy(value) or not _suits_floats(value) or exactly(float(value)) != value
    return side.kind not in CONDITIONS and not _keeps_integers(side)
