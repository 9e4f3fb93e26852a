"""Numbers and formulas as text."""

from __future__ import annotations

import unicodedata
from fractions import Fraction
from typing import Any

from .given import is_mpf, is_sympy

_LATEX_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
}


def format_scalar(value: Any, digits: int = 6) -> str:
    """A number to this many significant digits, or an exact value in full.

    >>> format_scalar(34200.00000000004), format_scalar(1.25e-7)
    ('34200', '1.25e-07')
    """
    if is_sympy(value):
        return printable(_format_exact(value))
    if isinstance(value, Fraction | int):
        return str(value)
    if is_mpf(value):
        import mpmath

        return mpmath.nstr(value, digits).replace(".0e", "e").removesuffix(".0")
    return f"{value:.{digits}g}"


def latex_scalar(value: Any, digits: int = 6) -> str:
    if is_sympy(value):
        import sympy

        odd = {s: latex_text(s.name) for s in value.free_symbols if not s.name.isidentifier()}
        return sympy.latex(value, symbol_names=odd)
    mantissa, _, exponent = format_scalar(value, digits).partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa


def latex_text(text: str) -> str:
    return r"\text{" + "".join(_LATEX_ESCAPES.get(c, c) for c in printable(text)) + "}"


def printable(text: str) -> str:
    """The text with its control characters spelled out."""
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf") else c for c in text)


def _format_exact(value: Any) -> str:
    import flint
    from sympy.printing.str import StrPrinter

    class Printer(StrPrinter):
        # Python refuses to print integers of over 4,300 digits.
        def _print_Rational(self, number: Any) -> str:
            return str(flint.fmpq(number.p, number.q))

        _print_Integer = _print_Rational

    return Printer({"full_prec": False}).doprint(value)
