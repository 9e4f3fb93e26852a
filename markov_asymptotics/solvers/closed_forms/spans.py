"""The intervals on which a user's test holds. Its formula shows them, however narrow or far."""

from __future__ import annotations

from fractions import Fraction

import sympy as sp

from ...arithmetic.inputs import InputNumber, sign
from ...errors import InvalidModelError, NoClosedFormError
from ...functions.formula_tracer import trace_formula
from ...functions.state_function import StateFunction
from ...runtime.deadline import deadline
from .curves import X, on_line
from .tracing import read_curve

_SECONDS = 10


def read_spans(
    test: StateFunction, lower: InputNumber, upper: InputNumber
) -> list[tuple[InputNumber, InputNumber]]:
    """Each with its ends. The domain runs from `lower` to `upper`."""
    try:
        with deadline(_SECONDS):
            curve = read_curve(test, on_line(lower), on_line(upper))
            inside = [False, *(piece == 1 for piece in curve.pieces), False]
            # The first and the last knot of each span.
            marks: list[int] = []
            for k, knot in enumerate(curve.knots):
                if inside[k] != inside[k + 1]:
                    marks.append(k)
                elif not inside[k] and not knot.is_infinite and _holds(test, knot):
                    marks += [k, k]
    except (NoClosedFormError, TypeError) as error:
        raise InvalidModelError(
            f"The ends of {test.what} could not be read from its test. Write it with comparisons of the "
            "state, as in lambda x: 1 <= x <= 2. The order of any symbols among the ends must be known."
        ) from error
    if any(piece not in (0, 1) for piece in curve.pieces):
        raise InvalidModelError(f"The test for {test.what} must give True or False, as lambda x: x > 1 does.")
    ends = [lower, *(Fraction(x.p, x.q) if x.is_Rational else x for x in curve.knots[1:-1]), upper]
    return [(ends[first], ends[last]) for first, last in zip(marks[::2], marks[1::2], strict=True)]


def _holds(test: StateFunction, point: sp.Expr) -> bool:
    compared: list[sp.Expr] = []

    def sign_at(difference: sp.Expr) -> int:
        compared.append(value := difference.xreplace({X: point}))
        if (found := sign(value)) is None and value.free_symbols and not value.equals(0):
            raise TypeError("The comparison depends on symbols.")
        return found or 0

    holds = trace_formula(test.function, X, sign_of=sign_at).expression == 1
    return holds and not sp.Tuple(*compared).has(sp.zoo, sp.nan)  # At a pole the test has no value.
