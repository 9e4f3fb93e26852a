"""A user's function as polynomials between break points that may be symbols."""

from __future__ import annotations

import sympy as sp

from ....arithmetic.closed_form import factored
from ....arithmetic.inputs import sign
from ....arithmetic.settings import Settings
from ....errors import InvalidModelError, MarkovError, NoClosedFormError
from ....functions.formula_tracer import UnreadableError, trace_formula
from ....functions.inspection import sizes_in
from ....functions.state_function import StateFunction
from ....functions.tabulate import failure, tabulate
from ....runtime.deadline import deadline
from ..assumptions import symbolic
from ..tracing import MOST_HEAD_STATES, STATE, known_formula, polynomial_of
from .order import OpenOrderError, Order, slopes

_MOST_PIECES = 500
_SECONDS_TO_LOOK = 2
_EXACT = Settings.choose([], "exact")

# Each formula in `STATE` holds from its first state up to the next one's.
Formulas = list[tuple[sp.Expr, sp.Expr]]


def no_formula(reason: str) -> NoClosedFormError:
    return NoClosedFormError(f"No closed form was found, as {reason}. Give each size as a number.")


def read_formulas(function: StateFunction, start: sp.Expr, stop: sp.Expr | None, order: Order) -> Formulas:
    """On the states from `start` to before `stop`, which is None if they never end."""
    if (known := known_formula(function, STATE)) is not None:
        return [(start, known)]
    found: Formulas = []
    ahead = [stop]
    while ahead:
        stretch = _Stretch(function, start, ahead[-1], order)
        formulas = stretch.read()
        if stretch.cut is not None:
            ahead.append(stretch.cut)
        else:
            found, start = found + formulas, ahead.pop()
        if len(found) + len(ahead) > _MOST_PIECES:
            raise no_formula(f"{function.what} changes its form at too many states")
    return _joined(found, stop)


def has_threshold(function: StateFunction) -> bool:
    """Whether it compares the state with a symbol, or may do so unseen, as `n in {k}` does."""
    order = Order()
    try:
        with deadline(_SECONDS_TO_LOOK):
            read_formulas(function, sp.S.Zero, None, order)
    except (MarkovError, OpenOrderError) as error:
        if isinstance(error.__cause__, UnreadableError) and any(sizes_in(function.function)):
            return True
    return bool(order.sizes)


class _Stretch:
    """Some states. `cut` is one at which a comparison changes, so that they have no one formula."""

    def __init__(self, function: StateFunction, start: sp.Expr, stop: sp.Expr | None, order: Order) -> None:
        self._function, self._start, self._stop, self._order = function, start, stop, order
        self.cut: sp.Expr | None = None
        self._error: Exception | None = None  # The tracer would hide it.

    def read(self) -> Formulas:
        function, start, stop = self._function, self._start, self._stop
        try:
            formula = trace_formula(function.function, STATE, sign_of=self._sign).expression
            polynomial_of(formula, STATE)
            return [(start, sp.expand(formula))]
        except Exception as error:  # The user's function may fail in any way on a tracer.
            if self._error is not None:
                raise self._error from None
            if self.cut is not None:
                return []
            if isinstance(error, UnreadableError):
                raise no_formula(f"{function.what} {error}, which hides where it changes") from error
            if not (start.is_Integer and stop is not None and stop.is_Integer and stop < MOST_HEAD_STATES):
                raise no_formula(
                    f"{function.what} could not be read as a polynomial in the state between its "
                    f"thresholds: it fails with {failure(error)}"
                ) from error
        values = tabulate(function.function, range(start, stop), function.what, _EXACT).tolist()
        return [(start + k, symbolic(value)) for k, value in enumerate(values)]

    def _sign(self, difference: sp.Expr) -> int:
        try:
            found = 1
            for factor in sp.Mul.make_args(factored(sp.expand(difference))):
                base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
                found *= self._sign_of_factor(sp.Poly(base, STATE, domain="EX")) ** abs(int(power))
            return found
        except (MarkovError, OpenOrderError) as error:
            self._error = error
            raise

    def _sign_of_factor(self, factor: sp.Poly) -> int:
        linear = factor.degree() == 1
        roots = [sp.expand(-factor.TC() / factor.LC())] if linear else []
        if factor.degree() > 1:
            roots = sp.Poly(factor.as_expr(), STATE).real_roots()
        sides = [self._side(root) for root in roots]
        if (leading := sign(factor.LC())) is None:
            raise TypeError("The comparison depends on symbols.")
        return 0 if 0 in sides else leading * (-1) ** sides.count(-1)

    def _side(self, root: sp.Expr) -> int:
        """The sign of the state less the root."""
        constant, size = (
            root.as_independent(*root.free_symbols, as_Add=True) if root.free_symbols else (root, 0)
        )
        if size != 0:
            self._order.sizes |= slopes(size).keys()
            self._check_whole(size)
        whole = size + sp.floor(constant)
        if constant.is_Integer and not self._reaches(whole):
            return -1
        return 1 if self._reaches(whole + 1) else 0 if constant.is_Integer else -1

    def _check_whole(self, size: sp.Expr) -> None:
        what = self._function.what
        for symbol in sorted(size.free_symbols, key=str):
            if not symbol.is_integer:
                raise InvalidModelError(
                    f"{what.capitalize()} compares the state with {size}, and the outcome depends on a "
                    f"symbol that need not be whole. Use Symbol({str(symbol)!r}, integer=True), or a number."
                )
        if not size.is_integer:
            raise no_formula(f"{what} changes at {size}, which need not be a whole number")

    def _reaches(self, state: sp.Expr) -> bool:
        """Whether all these states are at least this one. If only some are, the tracing ends."""
        if self._order.precedes(state, self._start):
            return True
        if self._stop is not None and self._order.precedes(self._stop, state):
            return False
        self.cut = state
        raise ValueError("The comparison changes among these states.")


def _joined(formulas: Formulas, stop: sp.Expr | None) -> Formulas:
    """Without needless break points, each of which would add to the conditions."""
    pieces = [
        (*piece, end) for piece, end in zip(formulas, [*(x for x, _ in formulas[1:]), stop], strict=True)
    ]
    for downward in (True, False):
        kept = [pieces.pop()]
        for start, formula, end in reversed(pieces):
            low, wider, high = kept[-1]
            at = {STATE: start} if end is not None and end - start == 1 else {}
            if sp.expand((formula - wider).xreplace(at)) != 0:
                kept.append((start, formula, end))
            else:
                kept[-1] = (start, wider, high) if downward else (low, wider, end)
        pieces = kept
    return [(start, formula) for start, formula, _ in pieces]
