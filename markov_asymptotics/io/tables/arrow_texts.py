"""A column of texts in Arrow, which parses, matches and numbers them as `PlainTexts` does.

Arrays pass to and from NumPy as buffers, since pyarrow's own conversions import pandas.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...runtime.threads import run_together
from .texts import DECIMAL, DIGITS_ALIKE, INTEGER

_AT_ONCE = 2**15  # Also bounds the cost of a cast that fails, for Arrow words an error for every text.


@dataclass(frozen=True)
class ArrowTexts:
    array: pa.Array

    @classmethod
    def of_spans(cls, buffer: bytes, bounds: np.ndarray, chosen: np.ndarray) -> ArrowTexts:
        """To Arrow, rising `bounds` are the offsets of the cells and of the gaps between them."""
        kind = pa.string() if bounds.dtype == np.int32 else pa.large_string()
        spans = pa.Array.from_buffers(
            kind, bounds.size - 1, [None, pa.py_buffer(bounds), pa.py_buffer(buffer)]
        )
        return cls(spans.take(_to_arrow(2 * chosen)))

    def where(self, mask: np.ndarray) -> ArrowTexts:
        return self if mask.all() else ArrowTexts(self.array.take(_to_arrow(np.flatnonzero(mask))))

    def strings(self) -> list[str]:
        return np.insert(self._bytes(), self._offsets()[1:], 0).tobytes().decode().split("\0")[:-1]

    def holding(self, mark: str) -> np.ndarray:
        if not (self._bytes() == ord(mark)).any():
            return np.zeros(len(self.array), bool)
        return _to_mask(pc.match_substring(self.array, mark))

    def matching(self, pattern: str) -> np.ndarray:
        return _to_mask(pc.match_substring_regex(self.array, rf"\A(?:{pattern})\z"))

    def floats(self, comma: bool = False) -> np.ndarray:
        found = self._try_floats()
        if found is not None and np.isfinite(found).all():  # Arrow also reads the words inf and nan.
            return found
        texts = self._translated(bytes.maketrans(b",", b".")) if comma and self.holding(",").any() else self
        # A look at the characters rules out most other texts, at a fifth of the cost of a pattern.
        plain = (ArrowTexts(pc.ascii_ltrim(texts.array, "0123456789.+-eE"))._widths() == 0) & (
            texts._widths() > 0
        )
        found = texts.where(plain)._try_floats()
        if found is None:
            plain[plain] = texts.where(plain).matching(DECIMAL)
            found = texts.where(plain)._cast(np.float64)
        values = np.full(len(plain), np.nan)
        values[plain] = found
        return values

    def integers(self) -> np.ndarray | None:
        short = _to_mask(pc.ascii_is_decimal(self.array)) & (self._widths() <= 18)
        if not self.where(~short).matching(INTEGER).all():
            return None
        return self._cast(np.int64)

    def codes(self, by_shape: bool = False) -> np.ndarray:
        keys = self._translated(DIGITS_ALIKE) if by_shape else self
        return _to_numpy(keys.array.dictionary_encode().indices, np.int32)

    def _cast(self, dtype: type[np.number]) -> np.ndarray:
        values, kind = np.empty(len(self.array), dtype), pa.from_numpy_dtype(dtype)

        def cast(start: int, checkpoint: Callable[[], None]) -> None:
            values[start : start + _AT_ONCE] = _to_numpy(self.array.slice(start, _AT_ONCE).cast(kind), dtype)

        run_together(cast, range(0, len(values), _AT_ONCE))
        return values

    def _try_floats(self) -> np.ndarray | None:
        try:
            return self._cast(np.float64)
        except pa.ArrowInvalid:
            return None

    def _offsets(self) -> np.ndarray:
        kind = np.int32 if self.array.type == pa.string() else np.int64
        return np.frombuffer(self.array.buffers()[1], kind, len(self.array) + 1)

    def _widths(self) -> np.ndarray:
        return np.diff(self._offsets())

    def _bytes(self) -> np.ndarray:
        return np.frombuffer(self.array.buffers()[2], np.uint8, self._offsets()[-1])

    def _translated(self, table: bytes) -> ArrowTexts:
        data = pa.py_buffer(self._bytes().tobytes().translate(table))
        return ArrowTexts(
            pa.Array.from_buffers(self.array.type, len(self.array), [*self.array.buffers()[:2], data])
        )


def _to_arrow(numbers: np.ndarray) -> pa.Array:
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(numbers.dtype), len(numbers), [None, pa.py_buffer(numbers)]
    )


def _to_numpy(array: pa.Array, dtype: type[np.generic]) -> np.ndarray:
    return np.frombuffer(array.buffers()[1], dtype, len(array)) if len(array) else np.empty(0, dtype)


def _to_mask(array: pa.Array) -> np.ndarray:
    return _to_numpy(array.cast(pa.uint8()), np.bool_)
