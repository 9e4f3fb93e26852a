"""The exact number system: the rationals, or the rational functions of some indeterminates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Rational
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from flint import fmpq, fmpz

from ..runtime.global_state import LOCK, cached_property
from .inputs import exactly, is_sympy
from .rational_function import RationalFunction

if TYPE_CHECKING:
    import sympy as sp

    from .indeterminates import Indeterminate, Reader

_RATIONAL = (int, Fraction, fmpq, fmpz, Rational)


@dataclass(frozen=True)
class Exact:
    """A field. Its elements are `fmpq` without indeterminates, and `RationalFunction` with them.

    >>> import sympy as sp
    >>> rho = sp.Symbol("rho", positive=True)
    >>> field = Exact.covering([rho, 1])
    >>> x = field.scalar(rho)
    >>> field.to_output(1 / (x - 1) + 1)
    -rho/(1 - rho)
    """

    indeterminates: tuple[Indeterminate, ...] = ()
    name: ClassVar[str] = "exact"
    digits: ClassVar[None] = None

    @classmethod
    def covering(cls, values: Iterable[Any]) -> Exact:
        """The smallest field that holds these integers, fractions and SymPy expressions."""
        return cls().extended(values)

    def extended(self, values: Iterable[Any]) -> Exact:
        """The smallest field that holds this one and the values. Elements do not carry over to it."""
        expressions = [value for value in values if is_sympy(value)]
        if not expressions:
            return self
        from .indeterminates import find_indeterminates

        with LOCK:
            indeterminates = find_indeterminates(expressions, self.indeterminates)
        return self if indeterminates == self.indeterminates else Exact(indeterminates)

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
        """An object array of elements, of the same shape."""
        elements = map(self.scalar, given.ravel().tolist())
        return np.fromiter(elements, dtype=object, count=given.size).reshape(given.shape)

    def to_output(self, element: Any, conditions: Sequence[sp.Basic] = ()) -> sp.Expr:
        """The element as a factored expression, each factor positive somewhere that `conditions` hold."""
        from .closed_form import closed_form

        with LOCK:
            return closed_form(element, conditions)

    @cached_property
    def _reader(self) -> Reader:
        from .indeterminates import reader_for

        return reader_for(self.indeterminates)

    def __reduce__(self) -> tuple[type[Exact], tuple[Any, ...]]:
        # The cached reader holds FLINT objects, which cannot be pickled.
        return Exact, (self.indeterminates,)
