"""Numbers and formulas as text."""

from __future__ import annotations

import math
import re
import unicodedata
from fractions import Fraction
from typing import TYPE_CHECKING

from ..arithmetic.inputs import is_mpf, is_sympy
from ..arithmetic.outputs import Scalar
from ..runtime.global_state import LOCK

if TYPE_CHECKING:
    import sympy

_LATEX_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# Control and format characters, line and paragraph separators, and the surrogates that no stream can encode.
_UNPRINTABLE = ("Cc", "Cf", "Zl", "Zp", "Cs")
_GREEK = {
    letter: (str.title if letter.isupper() else str.lower)(unicodedata.name(letter).split()[-1])
    for letter in "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"
} | {"λ": "lambda", "Λ": "Lambda"}  # Unicode spells these without the b.
_MANY_TERMS = 50
_SUBSCRIPTED = re.compile(r"([^\W\d_]+)(?:([0-9]+)|_([^\W_]+))?")


def format_count(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def format_scalar(value: Scalar | Fraction, digits: int = 6) -> str:
    """A number to this many significant digits, or an exact value in full.

    >>> format_scalar(34200.00000000004), format_scalar(1.25e-7)
    ('34200', '1.25e-07')
    """
    if is_sympy(value):
        with LOCK:  # SymPy evaluates terms in order to sort them.
            return printable(_format_exact(value))
    if isinstance(value, Fraction | int):
        return str(value)
    if is_mpf(value):
        import mpmath

        return mpmath.nstr(value, digits).replace(".0e", "e").removesuffix(".0")
    return f"{value:.{digits}g}"


def format_rough(value: Scalar) -> str:
    """A positive figure in a sentence: to two digits, or as a whole number once it has more.

    >>> format_rough(1.54), format_rough(99.7), format_rough(2500.2)
    ('1.5', '100', '2,500')
    """
    return f"{float(value):,.0f}" if 10 <= value < 1e15 else format_scalar(value, 2)


def latex_scalar(value: Scalar | Fraction, digits: int = 6) -> str:
    if is_sympy(value):
        import sympy
        from sympy.printing.latex import LatexPrinter

        class LongLatexPrinter(LatexPrinter):
            def _print_Rational(self, number: sympy.Rational) -> str:
                if max(abs(number.p), number.q).bit_length() < 2000:
                    return super()._print_Rational(number)
                above, _, below = _format_exact(abs(number)).partition("/")  # Too long for Python's `str`.
                sign = "- " if number.p < 0 else ""
                return sign + (rf"\frac{{{above}}}{{{below}}}" if below else above)

        names = {symbol: _latex_name(symbol.name) for symbol in value.atoms(sympy.Symbol)}
        with LOCK:
            return LongLatexPrinter({"symbol_names": names}).doprint(value)
    mantissa, _, exponent = format_scalar(value, digits).partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa


def latex_text(text: str) -> str:
    return r"\text{" + "".join(_LATEX_ESCAPES.get(c, c) for c in printable(text)) + "}"


def paper_scalar(value: Scalar | Fraction, digits: int = 6) -> str:
    """As `latex_scalar`, for a document."""
    sign = "-" if isinstance(value, float | Fraction) and value < 0 else ""
    if isinstance(value, float) and math.isinf(value):
        return rf"{sign}\infty"
    if isinstance(value, Fraction) and value.denominator != 1:
        return rf"{sign}\frac{{{abs(value.numerator)}}}{{{value.denominator}}}"
    return _spell_greek(latex_scalar(value, digits), "")


def paper_text(text: str) -> str:
    """As `latex_text`, for a document."""
    return _spell_greek(latex_text(text), r"\ensuremath")


def printable(text: str) -> str:
    """The text with its control characters spelled out."""
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in _UNPRINTABLE else c for c in text)


def _spell_greek(text: str, wrapper: str) -> str:
    """pdfLaTeX reads no Greek letters."""
    names = _GREEK | {"\N{GREEK CAPITAL LETTER UPSILON}": "Upsilon"}
    return "".join(rf"{wrapper}{{\{names[c]}}}" if c in names else c for c in text)


def _latex_name(name: str) -> str:
    """SymPy would read markup into a name: `alarm` as an upright `ala`, and `a__b` as a power."""
    match = _SUBSCRIPTED.fullmatch(name)
    if not match:
        return latex_text(name)
    stem, subscript = match[1], match[2] or match[3]
    return _latex_word(stem) + (f"_{{{_latex_word(subscript)}}}" if subscript else "")


def _latex_word(word: str) -> str:
    if _GREEK.get(word, word) in _GREEK.values():
        return "\\" + _GREEK.get(word, word)
    return word if word.isascii() and (len(word) == 1 or word.isdigit()) else latex_text(word)


def _monomial(term: sympy.Expr) -> tuple[int, dict[sympy.Symbol, int]] | None:
    """The whole coefficient and the power of each symbol, or None for any other kind of term."""
    number, factors = term.as_coeff_mul()
    powers = dict(factor.as_base_exp() for factor in factors)
    plain = all(s.is_Symbol and not s.is_Dummy and n.is_Integer and n.p > 0 for s, n in powers.items())
    return (number.p, {s: n.p for s, n in powers.items()}) if plain and number.is_Integer else None


def _format_exact(value: sympy.Basic) -> str:
    import flint
    from sympy.printing.str import StrPrinter

    class LongTextPrinter(StrPrinter):
        # Python refuses to print integers of over 4,300 digits.
        def _print_Rational(self, number: sympy.Rational) -> str:
            return str(flint.fmpq(number.p, number.q))

        _print_Integer = _print_Rational

        def _print_Add(self, total: sympy.Add, order: str | None = None) -> str:
            """SymPy takes a millisecond for each term, so long polynomials are written directly."""
            terms = list(filter(None, map(_monomial, total.args))) if len(total.args) > _MANY_TERMS else []
            if len(terms) < len(total.args):
                return super()._print_Add(total, order)
            symbols = sorted({symbol for _, powers in terms for symbol in powers}, key=str)
            terms.sort(key=lambda term: [term[1].get(symbol, 0) for symbol in symbols], reverse=True)
            pieces = []
            for number, powers in terms:
                factors = [
                    s.name if powers[s] == 1 else f"{s.name}**{powers[s]}" for s in symbols if s in powers
                ]
                size = [str(flint.fmpz(abs(number)))] if abs(number) != 1 or not factors else []
                pieces += ["-" if number < 0 else "+", "*".join(size + factors)]
            return pieces[0].strip("+") + " ".join(pieces[1:])

        def _print_Unequality(self, relation: sympy.Unequality) -> str:
            return f"{self._print(relation.lhs)} != {self._print(relation.rhs)}"

    return LongTextPrinter({"full_prec": False}).doprint(value)
