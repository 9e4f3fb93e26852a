"""The one interface of all number systems.

A solver is written once, on `Number` and `Vector`, and is handed an `Arithmetic` that makes them.

| System | Module | Element | Vector | Its use |
| --- | --- | --- | --- | --- |
| `FLOAT`, `DOUBLED` | floating | `Ball` | `Ball` | 15 or 31 digits, with error bounds |
| `Multiprecision` | multiprecision | `arb` | object array | any digits, with error bounds |
| `Exact` | exact | `fmpq`, `RationalFunction` | object array | fractions and symbols |
| `ExtendedRange` | extended_range | `ExtendedFloat` | `ExtendedFloat` | floats of any size |
| `Modular` | modular | `nmod` | object array | the test for zero |

Numbers come in through `inputs.py`, unrounded, and go out through `outputs.py`. A new system subclasses
`Arithmetic`, or `Rounding` if it rounds, and defines `name` and the abstract methods.
"""

from __future__ import annotations

from abc import abstractmethod
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Protocol, overload

import numpy as np

from .inputs import InputNumber, map_entries

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Number(Protocol):
    """An element of a number system. Only rounded ones have `abs` and `sqrt`, which serve for scales."""

    def __add__(self, other: Number | int, /) -> Number: ...
    def __radd__(self, other: int, /) -> Number: ...
    def __sub__(self, other: Number | int, /) -> Number: ...
    def __rsub__(self, other: int, /) -> Number: ...
    def __mul__(self, other: Number | int, /) -> Number: ...
    def __rmul__(self, other: int, /) -> Number: ...
    def __truediv__(self, other: Number | int, /) -> Number: ...
    def __rtruediv__(self, other: int, /) -> Number: ...
    def __neg__(self) -> Number: ...
    def __abs__(self) -> Number: ...
    def sqrt(self) -> Number: ...


class Vector(Protocol):
    """An array of elements, which broadcasts as NumPy's do. A second axis holds several vectors."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def ndim(self) -> int: ...
    def __len__(self) -> int: ...
    @overload
    def __getitem__(self, index: slice | np.ndarray, /) -> Vector: ...
    @overload
    def __getitem__(self, index: int | tuple[int | slice | np.ndarray | None, ...], /) -> Any: ...
    def __setitem__(self, index: Any, value: Any, /) -> None: ...
    def __add__(self, other: Vector | Number | int, /) -> Vector: ...
    def __sub__(self, other: Vector | Number | int, /) -> Vector: ...
    def __mul__(self, other: Vector | Number | int, /) -> Vector: ...
    def __rmul__(self, other: Number | int, /) -> Vector: ...
    def __truediv__(self, other: Vector | Number | int, /) -> Vector: ...
    def __neg__(self) -> Vector: ...
    def __abs__(self) -> Vector: ...
    def copy(self) -> Vector: ...


class Arithmetic(Protocol):
    """A field, and the way into it from input numbers."""

    @property
    def name(self) -> str:
        """What diagnostics call it."""

    @abstractmethod
    def scalar(self, given: InputNumber, /) -> Number:
        """The element for a number. If that is rounded, it carries the error."""

    def array(self, given: np.ndarray, /) -> Vector:
        """Likewise for each entry."""
        return map_entries(self.scalar, given)


class Rounding(Arithmetic):
    """A field whose elements are balls: rounded numbers that carry a bound on their error."""

    digits: int

    @abstractmethod
    def active(self) -> AbstractContextManager[object]:
        """The context in which to compute."""

    @abstractmethod
    def around(self, value: ArrayLike, error: ArrayLike) -> Vector:
        """The balls with these midpoints and radii."""

    @abstractmethod
    def correct_digits(self, x: Any, scale: Any = 0) -> float:
        """Minus log10 of the largest error in `x`, relative to its entry or to `scale` if that is larger.

        A logarithm, since errors pass below the range of floats.
        """

    @abstractmethod
    def logarithms(self, x: Any) -> tuple[np.ndarray, np.ndarray]:
        """Of the sizes of a vector's entries and of their errors, to base 10."""

    @abstractmethod
    def midpoints(self, x: Any) -> Any:
        """`x` without its error, as floats or `mpf`: a scalar or an `ndarray`."""
