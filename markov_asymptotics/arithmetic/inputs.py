"""Numbers as the user gave them, checked but not yet rounded to any arithmetic.

An input number is an `int`, a `float`, a `Fraction`, an `mpf` or an irrational SymPy expression.
An array of them has dtype float64 where that loses nothing, and dtype object otherwise.
"""

from __future__ import annotations

import functools
import math
import numbers
import sys
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeGuard

import numpy as np

from ..errors import InvalidModelError, listing
from ..runtime.global_state import LOCK

if TYPE_CHECKING:
    import mpmath
    import sympy
    from typing_extensions import TypeIs


class InputNumber(Protocol):
    """What all of those types offer, and NumPy's scalars too. A comparison need not give a `bool`."""

    def __add__(self, other: Any, /) -> InputNumber: ...
    def __radd__(self, other: Any, /) -> InputNumber: ...
    def __sub__(self, other: Any, /) -> InputNumber: ...
    def __rsub__(self, other: Any, /) -> InputNumber: ...
    def __mul__(self, other: Any, /) -> InputNumber: ...
    def __rmul__(self, other: Any, /) -> InputNumber: ...
    def __truediv__(self, other: Any, /) -> InputNumber: ...
    def __rtruediv__(self, other: Any, /) -> InputNumber: ...
    def __pow__(self, other: int, /) -> InputNumber: ...
    def __neg__(self) -> InputNumber: ...
    def __abs__(self) -> InputNumber: ...
    def __lt__(self, other: Any, /) -> Any: ...
    def __le__(self, other: Any, /) -> Any: ...
    def __gt__(self, other: Any, /) -> Any: ...
    def __ge__(self, other: Any, /) -> Any: ...
    def __float__(self) -> float: ...
    def __hash__(self) -> int: ...


ExactInput: TypeAlias = "int | Fraction | sympy.Expr"

LARGEST_EXACT_INTEGER = 2**53


def is_sympy(value: object) -> TypeGuard[sympy.Basic]:
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, sympy.Basic)


def is_mpf(value: object) -> TypeGuard[mpmath.mpf]:
    return hasattr(value, "_mpf_") and not is_sympy(value)


def has_symbols(values: Iterable[object]) -> bool:
    if isinstance(values, np.ndarray) and values.dtype != object:
        return False
    return "sympy" in sys.modules and any(is_sympy(v) and v.free_symbols for v in values)


def read_number(value: object, what: str) -> InputNumber:
    """A finite real number or expression; `what` names it in the error."""
    number = _read(value)
    if number is None:
        raise _not_a_number(value, what)
    return number


def read_count(value: object, name: str, least: int) -> int:
    number = exactly(read_number(value, name), as_typed=False)
    if isinstance(value, bool) or is_sympy(number) or number % 1 or number < least:
        raise InvalidModelError(f"{name} must be a whole number, {least} or more, not {value}.")
    return int(number)


def read_numbers(values: object, describe: Callable[..., str], copy: bool = True) -> np.ndarray:
    """An array of input numbers; `describe(*index)` names an entry in the error."""
    array = values if isinstance(values, np.ndarray) else _as_array(values)
    if type(array) is not np.ndarray and np.ma.is_masked(array):  # Loading `np.ma` takes time.
        array = np.ma.filled(array.astype(object), math.nan)
    array = np.asarray(array)
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind == "b" or (array.dtype.kind in "fiu" and _suits_float(array)):
        floats = np.array(array, dtype=float, order="C", copy=copy or None)
        if floats.size and not (math.isfinite(floats.min()) and math.isfinite(floats.max())):
            index = np.argwhere(~np.isfinite(floats))[0].tolist()
            raise _not_a_number(float(floats[tuple(index)]), describe(*index))
        return floats
    read = [_read(value) for value in array.ravel().tolist()]
    for position, number in enumerate(read):
        if number is None:
            index = [int(i) for i in np.unravel_index(position, array.shape)]
            raise _not_a_number(array.ravel().tolist()[position], describe(*index))
    plain = all(type(v) is float or (type(v) is int and abs(v) <= LARGEST_EXACT_INTEGER) for v in read)
    return (np.array(read, dtype=float) if plain else object_array(read)).reshape(array.shape)


def object_array(values: Iterable[object]) -> np.ndarray:
    return np.fromiter(values, dtype=object)


def map_entries(function: Callable[[Any], object], array: np.ndarray) -> np.ndarray:
    """An object array of the same shape. The function sees Python's numbers, not NumPy's."""
    return object_array(map(function, array.ravel().tolist())).reshape(array.shape)


def exactly(value: InputNumber, as_typed: bool = True) -> ExactInput:
    """An `int`, `Fraction` or SymPy expression. As typed, 0.1 is 1/10; otherwise it is the binary value."""
    if isinstance(value, float):
        if value.is_integer() and abs(value) <= LARGEST_EXACT_INTEGER:
            return int(value)
        return Fraction(repr(float(value))) if as_typed else Fraction(value)
    if is_mpf(value):
        negative, mantissa, exponent, _ = value._mpf_
        return int(-mantissa if negative else mantissa) * Fraction(2) ** exponent
    return value


def as_sympy(value: ExactInput) -> sympy.Expr:
    import sympy

    return value if is_sympy(value) else sympy.Rational(value.numerator, value.denominator)


def approximately(values: np.ndarray) -> np.ndarray:
    """The nearest floats: infinite or zero beyond their range, nan for an expression in symbols."""
    if values.dtype != object:
        return values
    return np.array([nearest_float(value) for value in values.flat], dtype=float).reshape(values.shape)


def nearest_float(value: InputNumber) -> float:
    try:
        if type(value) is float or not is_sympy(value):
            return float(value)
        with LOCK:
            return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    except TypeError:
        return math.nan


def logarithms(values: np.ndarray) -> np.ndarray:
    """The logarithms of the magnitudes, as floats, also of numbers beyond the range of floats."""
    with np.errstate(divide="ignore"):
        logs = np.log(abs(approximately(values)))
    if values.dtype == object:
        for i in np.flatnonzero(np.isinf(logs)):
            value = exactly(values[i])
            if value != 0 and not is_sympy(value):
                logs[i] = math.log(abs(value.numerator)) - math.log(value.denominator)
    return logs


def sign(value: InputNumber) -> int | None:
    """-1, 0 or 1, or None where that depends on the values of symbols."""
    if not is_sympy(value):
        return int(value > 0) - int(value < 0)
    with LOCK:  # SymPy may evaluate it, which changes mpmath's global precision meanwhile.
        if value.is_positive:
            return 1
        if value.is_negative:
            return -1
        return 0 if value.is_zero or (value.is_Add and value.cancel() == 0) else None


def signs(values: np.ndarray) -> np.ndarray:
    """An array with the signs of `values`, in which an unknown sign counts as positive."""
    if values.dtype != object:
        return values
    symbolic = functools.cache(sign)
    found = (symbolic(value) if is_sympy(value) else sign(value) for value in values.flat)
    return np.array([1 if s is None else s for s in found], np.int8).reshape(values.shape)


def _as_array(values: object) -> np.ndarray:
    # NumPy would round a large integer that stands among floats, and turn numbers among strings to text.
    try:
        array = np.array(values)
    except ValueError:
        return np.array(values, dtype=object)
    if array.dtype.kind in "biu" or (array.dtype.kind == "f" and _fits_float(array)):
        return array
    return np.array(values, dtype=object)


def _fits_float(array: np.ndarray) -> bool:
    return not array.size or max(float(array.max()), -float(array.min())) < LARGEST_EXACT_INTEGER


def _suits_float(array: np.ndarray) -> bool:
    """Integers must keep every digit, and long doubles their size."""
    if array.dtype.kind != "f":
        return _fits_float(array)
    return array.itemsize <= 8 or not _beyond_floats(array).any()


def _beyond_floats(x: np.ndarray | np.longdouble) -> np.ndarray:
    size = np.abs(x)
    return np.isfinite(x) & (x != 0) & ((size < sys.float_info.min) | (size > sys.float_info.max))


def _read(value: object) -> InputNumber | None:
    if type(value) is int or type(value) is Fraction:
        return value
    if isinstance(value, np.longdouble) and value.itemsize > 8 and _beyond_floats(value):
        import mpmath

        return mpmath.mp.make_mpf(mpmath.libmp.from_rational(*value.as_integer_ratio(), 128))
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    if is_sympy(value):
        with LOCK:
            return _read_sympy(value)
    if isinstance(value, numbers.Integral | np.bool_):
        return int(value)
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, Decimal):
        return Fraction(value) if value.is_finite() else None
    if is_mpf(value):
        return value if value.context.isfinite(value) else None
    if isinstance(value, complex) and value.imag == 0:
        return _read(value.real)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return _read(value.item())
    return None


def _read_sympy(value: sympy.Basic) -> InputNumber | None:
    import sympy

    if value in (sympy.true, sympy.false):
        return int(bool(value))
    if not isinstance(value, sympy.Expr) or value.is_Matrix or false_symbol(value):
        return None
    if value.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo, sympy.I) or value.is_real is False:
        return None
    value = value.xreplace({x: sympy.Rational(str(x)) for x in value.atoms(sympy.Float)})
    return Fraction(int(value.p), int(value.q)) if value.is_Rational else value


def false_symbol(value: object) -> str | None:
    """Anything in an expression that passes for a symbol but stands for no one number, and the remedy."""
    if not is_sympy(value) or value.is_Rational or not _is_one_number(value):
        return None
    import sympy

    stats, units = sys.modules.get("sympy.stats.rv"), sys.modules.get("sympy.physics.units")
    if stats and value.has(stats.RandomSymbol):
        return "a random variable. Give a number or a symbol, and average the result over its law afterwards"
    if units and value.has(units.Quantity, units.Dimension, units.prefixes.Prefix):
        return "a unit. Give plain numbers or symbols, all in the same units"
    if value.has(sympy.AccumBounds, sympy.Order):
        return "a range of values or an order term. Give one number, or a symbol"
    if value.is_commutative is False:
        return "a symbol that does not commute. Give an ordinary symbol"
    return None


def _not_a_number(value: object, what: str) -> InvalidModelError:
    remedy = "Give a finite real number, a Fraction or a SymPy expression"
    if isinstance(value, str):
        remedy += "; text is never evaluated"
    if is_sympy(value) and value.is_Relational:
        remedy = "Its outcome depends on a symbol. Put a number in its place"
    kind = " (complex)" if isinstance(value, complex) else ""
    first, _, rest = what.partition(" ")
    is_argument = not rest or "_" in first
    subject = what if is_argument else what[:1].upper() + what[1:]
    if problem := false_symbol(value):
        return InvalidModelError(f"{subject} is {value!r:.80}, which holds {problem}.")
    return InvalidModelError(f"{subject} is {value!r:.80}{kind}. {remedy}.")


def as_pandas(value: Any) -> Any:
    """A table or column of polars, Arrow or the like as a DataFrame or Series, and all else as it is."""
    kind = type(value)
    if kind.__name__ == "LazyFrame" and hasattr(kind, "collect"):
        return as_pandas(value.collect())
    is_arrow = hasattr(kind, "__arrow_c_stream__") or hasattr(kind, "__arrow_c_array__")
    if not is_arrow or hasattr(kind, "iloc") or hasattr(kind, "dims"):  # xarray's are arrays, not tables.
        return value
    if find_spec("pyarrow") is None:
        raise InvalidModelError(f"A {kind.__name__} of this kind needs pyarrow. Install it, or use pandas.")
    from .arrow import from_arrow

    return from_arrow(value)


def by_state(value: Any, what: str) -> Any:
    """A column that has no index, as an array; a table of states and numbers, as a Series by state."""
    table = as_pandas(value)
    if not hasattr(table, "iloc") or type(table.index).__name__ != "RangeIndex":
        return table
    if table.ndim == 1 or table.shape[1] == 1:
        return value if table is value else table.to_numpy().ravel()
    if table.shape[1] != 2:
        return table
    named = [str(name).casefold() == "state" for name in table.columns]
    worded = [not all(map(is_constant, column.dropna().iloc[:1])) for _, column in table.items()]
    is_label = named if any(named) else worded
    if sum(is_label) != 1:
        raise InvalidModelError(
            f"The table for {what} has the columns {listing(table.columns)}. "
            'Name the one that holds the states "state", and give numbers in the other.'
        )
    return table.iloc[:, is_label.index(False)].set_axis(table.iloc[:, is_label.index(True)])


def is_mapping(value: object) -> TypeIs[Mapping[Any, InputNumber]]:
    """A pandas Series is one in all but name."""
    return isinstance(value, Mapping) or (hasattr(value, "items") and getattr(value, "ndim", 0) == 1)


def is_one_state(start: object) -> bool:
    """Whether a valid start is a state rather than a law."""
    return not is_mapping(start) and not hasattr(as_pandas(start), "iloc")


def is_constant(value: object) -> TypeIs[InputNumber]:
    if is_sympy(value):
        return _is_one_number(value)
    if isinstance(value, np.ndarray):
        return value.ndim == 0
    return isinstance(value, numbers.Number | np.bool_) or hasattr(value, "_mpf_")


def _is_one_number(value: sympy.Basic) -> bool:
    """A Lambda has a signature. An entry such as `rates[1]` raises if asked for its shape."""
    return value.is_Indexed or not (hasattr(value, "shape") or hasattr(value, "signature"))


def is_function(value: object) -> TypeIs[Callable[..., object]]:
    """A SymPy symbol can be called, but only a Lambda is meant to be."""
    return callable(value) and not is_constant(value)
