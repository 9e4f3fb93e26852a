"""SymPy's functions that NumPy and SciPy lack, taught to evaluate under a plain `lambdify`.

Each class has the name of its parent, by which SymPy finds how to print it and how to evaluate it.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import mpmath
import numpy as np
import sympy as sp
from sympy.printing.pycode import MpmathPrinter, PythonCodePrinter

from ...errors import AccuracyError
from ...runtime.global_state import LOCK, mpmath_digits

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_DIGITS = 25
_UNKNOWN_TO_PRINTER = {"erfi": "mpmath.erfi", "expint": "mpmath.expint", "Ei": "mpmath.ei"}


class ThroughMpmath:
    """`lambdify` turns an expression of this class into a call of `at_each_point`."""

    free_symbols: set[sp.Symbol]

    def _numpycode(self, printer: PythonCodePrinter) -> str:
        inner = MpmathPrinter({"user_functions": _UNKNOWN_TO_PRINTER, "allow_unknown_functions": True})
        names = "".join(f", {inner.doprint(symbol)}" for symbol in sorted(self.free_symbols, key=str))
        call = printer._module_format(f"{__name__}.at_each_point")
        return f"{call}((lambda mpmath{names}: {inner.doprint(self)}){names})"

    _pythoncode = _numpycode


def at_each_point(function: Callable[..., mpmath.mpf], *arguments: ArrayLike) -> float | np.ndarray:
    """`function(mpmath, ...)` on floats or arrays. As in NumPy, it is nan where it has no real value."""

    def at(*point: float) -> float:
        try:
            value = function(mpmath, *map(mpmath.mpf, point))
        except (ZeroDivisionError, ValueError):  # A pole.
            return math.nan
        except mpmath.libmp.NoConvergence:
            raise AccuracyError(
                "A series in the formula converges too slowly at these values. Give the model floats."
            ) from None
        return math.nan if value is None or mpmath.im(value) else float(mpmath.re(value))

    if not arguments:
        with mpmath_digits(_DIGITS):
            return at()
    with mpmath_digits(_DIGITS), np.errstate(all="ignore"):
        return np.vectorize(at, otypes=[float])(*(np.asarray(x, dtype=float) for x in arguments))[()]


class hyper(ThroughMpmath, sp.hyper):
    @classmethod
    def eval(cls, ap: sp.Tuple, bq: sp.Tuple, z: sp.Expr) -> sp.Expr | None:
        """Floats give a float, as they do in SymPy's other functions."""
        arguments = sp.Tuple(*ap, *bq, z)
        if not ap and not bq:
            return sp.exp(z)
        if (floats := arguments.atoms(sp.Float)) and not arguments.free_symbols:
            with LOCK, contextlib.suppress(ZeroDivisionError):  # A pole.
                return sp.hyper(ap, bq, z)._eval_evalf(max(x._prec for x in floats))
        return super().eval(ap, bq, z)

    def fdiff(self, argindex: int = 3) -> sp.Expr:
        return evaluable(super().fdiff(argindex))


class uppergamma(ThroughMpmath, sp.uppergamma):
    """SciPy's takes no first argument below 0."""


class expint(ThroughMpmath, sp.expint):
    pass


class Piecewise(ThroughMpmath, sp.Piecewise):
    """NumPy would evaluate every case, also one that divides by zero where it does not apply."""


class RootSum(ThroughMpmath, sp.RootSum):
    """Over the roots of a real polynomial, so the sum is real."""

    def _mpmathcode(self, printer: PythonCodePrinter) -> str:
        real, roots = (printer._module_format(f"mpmath.{name}") for name in ("re", "polyroots"))
        coefficients = ", ".join(map(printer._print, self.poly.all_coeffs()))
        term, root = printer._print(self.fun.expr), printer._print(self.fun.variables[0])
        return f"{real}(sum({term} for {root} in {roots}([{coefficients}], maxsteps=1000, extraprec=200)))"


_TAUGHT = {sp.hyper: hyper, sp.uppergamma: uppergamma, sp.expint: expint}


def evaluable(expression: sp.Expr) -> sp.Expr:
    """The same expression, in the classes above."""
    changes = {f: _TAUGHT[type(f)](*f.args) for f in expression.atoms(*_TAUGHT) if type(f) in _TAUGHT}
    changes |= {s: RootSum._new(s.poly, s.fun, s.auto) for s in expression.atoms(sp.RootSum)}
    return expression.xreplace(changes) if changes else expression
