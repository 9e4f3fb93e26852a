"""The exact number system: the rationals, or the rational functions of some indeterminates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Rational
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import fmpq, fmpz

from ..runtime.global_state import LOCK, cached_property
from .inputs import exactly, is_sympy, map_entries
from .rational_function import Indeterminate, RationalFunction
from .system import Arithmetic

if TYPE_CHECKING:
    import sympy as sp

    from .indeterminates import Reader

_RATIONAL = (int, Fraction, fmpq, fmpz, Rational)


@dataclass(frozen=True)
class Exact(Arithmetic):
    """A field. Its elements are `fmpq` without indeterminates, and `RationalFunction` with them.

    >>> import sympy as sp
    >>> rho = sp.Symbol("rho", positive=True)
    >>> field = Exact.covering([rho, 1])
    >>> x = field.scalar(rho)
    >>> field.to_output(1 / (x - 1) + 1)
    -rho/(1 - rho)
    """

    indeterminates: tuple[Indeterminate, ...] = ()
    name = "exact"

    @classmethod
    def covering(cls, values: Iterable[object]) -> Exact:
        """The smallest field that holds these integers, fractions and SymPy expressions."""
        expressions = [value for value in values if is_sympy(value)]
        if not expressions:
            return cls()
        from .indeterminates import find_indeterminates

        with LOCK:
            return cls(find_indeterminates(expressions))

    @property
    def symbolic(self) -> bool:
        return bool(self.indeterminates)

    def scalar(self, given: Any) -> Any:
        """The element for a number that the field covers. An element is returned as it is."""
        given = exactly(given)
        if isinstance(given, _RATIONAL):
            value = given if isinstance(given, fmpq) else fmpq(int(given.numerator), int(given.denominator))
            return self._reader.ring.constant(value) if self.indeterminates else value
        if isinstance(given, RationalFunction):
            return self._reader.ring.constant(0) + given
        with LOCK:
            element = self._reader.read(given)
        return element if self.indeterminates else element.polynomial.leading_coefficient()

    def array(self, given: np.ndarray) -> np.ndarray:
        return map_entries(self.scalar, given)

    def to_output(self, element: fmpq | RationalFunction, conditions: Sequence[sp.Basic] = ()) -> sp.Expr:
        """The element as a factored expression, each factor positive somewhere that `conditions` hold."""
        from .closed_form import closed_form

        with LOCK:
            return closed_form(element, conditions)

    @cached_property
    def _reader(self) -> Reader:
        from .indeterminates import reader_for

        return reader_for(self.indeterminates)

    def __reduce__(self) -> tuple[type[Exact], tuple[tuple[Indeterminate, ...]]]:
        # The cached reader holds FLINT objects, which cannot be pickled.
        return Exact, (self.indeterminates,)
