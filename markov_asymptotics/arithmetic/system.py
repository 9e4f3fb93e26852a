"""What every number system offers to the solvers."""

from __future__ import annotations

import contextlib
from typing import Any, Protocol

import numpy as np

from .inputs import InputNumber


class Arithmetic(Protocol):
    """A field. Its scalars and arrays support `+ - * /`, indexing and `.sum(axis=0)`."""

    @property
    def name(self) -> str: ...

    def scalar(self, given: InputNumber) -> Any: ...

    def array(self, given: np.ndarray) -> Any: ...


class Rounding(Arithmetic, Protocol):
    """A field whose numbers are rounded, and know by how much. They support `abs` too."""

    @property
    def digits(self) -> int: ...

    def active(self) -> contextlib.AbstractContextManager[Any]:
        """The context in which to compute."""

    def correct_digits(self, x: Any, scale: Any = 0) -> float:
        """Minus log10 of the largest error in `x`, relative to its entry or to `scale` if that is larger.

        A logarithm, since errors pass below the range of floats.
        """

    def midpoints(self, x: Any) -> Any:
        """`x` without its error, as floats or `mpf`: a scalar or an `ndarray`."""
