"""A column of texts in Arrow, which parses, matches and numbers them as `PlainTexts` does.

Arrays pass to and from NumPy as buffers, since pyarrow's own conversions import pandas.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...runtime.threads import run_together
from .texts import DECIMAL, DIGITS_ALIKE, INTEGER

# A cast that fails is slow, for Arrow words an error for every text. So a few are tried first.
_AT_FIRST, _AT_ONCE = 64, 2**15


class ArrowTexts:
    """The texts at the positions `chosen` in `source`, or all of them. They are copied out on first need."""

    def __init__(self, source: pa.Array, chosen: np.ndarray | None = None) -> None:
        self._source, self._chosen = source, chosen
        self._may_hold_comma = True

    @property
    def array(self) -> pa.Array:
        if self._chosen is not None:
            self._source, self._chosen = self._source.take(_to_arrow(self._chosen)), None
        return self._source

    def __len__(self) -> int:
        return len(self._source if self._chosen is None else self._chosen)

    @classmethod
    def of_spans(cls, buffer: bytes, bounds: np.ndarray, chosen: np.ndarray) -> ArrowTexts:
        """To Arrow, rising `bounds` are the offsets of the cells and of the gaps between them."""
        kind = pa.string() if bounds.dtype == np.int32 else pa.large_string()
        spans = pa.Array.from_buffers(
            kind, bounds.size - 1, [None, pa.py_buffer(bounds), pa.py_buffer(buffer)]
        )
        return cls(spans, 2 * chosen)

    def where(self, mask: np.ndarray) -> ArrowTexts:
        return self if mask.all() else ArrowTexts(self.array.take(_to_arrow(np.flatnonzero(mask))))

    def strings(self) -> list[str]:
        return np.insert(self._bytes(), self._offsets()[1:], 0).tobytes().decode().split("\0")[:-1]

    def holding(self, mark: str) -> np.ndarray:
        if (mark == "," and not self._may_hold_comma) or not (self._bytes() == ord(mark)).any():
            return np.zeros(len(self), bool)
        return _to_mask(pc.match_substring(self.array, mark))

    def matching(self, pattern: str) -> np.ndarray:
        return _to_mask(pc.match_substring_regex(self.array, rf"\A(?:{pattern})\z"))

    def floats(self, comma: bool = False) -> np.ndarray:
        found = self._try_floats()
        if found is not None and np.isfinite(found).all():  # Arrow also reads the words inf and nan.
            self._may_hold_comma = False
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
        try:
            return self._cast(np.int64)
        except pa.ArrowInvalid:
            return None

    def _are_integers(self) -> bool:
        short = _to_mask(pc.ascii_is_decimal(self.array)) & (self._widths() <= 18)
        return bool(short.all() or self.where(~short).matching(INTEGER).all())

    def codes(self, by_shape: bool = False) -> np.ndarray:
        keys = self._translated(DIGITS_ALIKE) if by_shape else self
        return _to_numpy(keys.array.dictionary_encode().indices, np.int32)

    def _cast(self, dtype: type[np.number]) -> np.ndarray:
        """In pieces that stay in the cache, on all cores."""
        values, kind, chosen = np.empty(len(self), dtype), pa.from_numpy_dtype(dtype), self._chosen

        def cast(part: slice, checkpoint: Callable[[], None] | None = None) -> None:
            places = np.arange(*part.indices(len(values))) if chosen is None else chosen[part]
            texts = self._source.take(_to_arrow(places))
            if dtype is np.int64 and not ArrowTexts(texts)._are_integers():  # Arrow also reads 0x10.
                raise pa.ArrowInvalid
            values[part] = _to_numpy(texts.cast(kind), dtype)

        cast(slice(_AT_FIRST))
        run_together(cast, [slice(k, k + _AT_ONCE) for k in range(_AT_FIRST, len(values), _AT_ONCE)])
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
