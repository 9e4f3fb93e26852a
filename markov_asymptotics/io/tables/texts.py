"""A list of texts, read one by one. `ArrowTexts` gives the same answers in bulk."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

# Patterns here and in calls of `matching` must mean the same to Python and to Arrow's RE2.
DECIMAL = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
INTEGER = r"-?0*[0-9]{1,18}"
DIGITS_ALIKE = bytes.maketrans(b"123456789", b"000000000")


@dataclass(frozen=True)
class PlainTexts:
    """For small files, which are read sooner than pyarrow is imported, and for platforms without it."""

    items: list[bytes]

    def where(self, mask: np.ndarray) -> PlainTexts:
        return PlainTexts([self.items[k] for k in np.flatnonzero(mask).tolist()])

    def strings(self) -> list[str]:
        return [item.decode() for item in self.items]

    def holding(self, mark: str) -> np.ndarray:
        return np.array([mark in text for text in self.strings()], bool)

    def matching(self, pattern: str) -> np.ndarray:
        return np.array(list(map(re.compile(pattern).fullmatch, self.strings())), bool)

    def floats(self, comma: bool = False) -> np.ndarray:
        """Correctly rounded, and nan where a text is no plain decimal. With `comma`, 0,5 is one too."""
        texts, is_decimal = self.strings(), re.compile(DECIMAL).fullmatch
        if comma:
            texts = [text.replace(",", ".") for text in texts]
        return np.array([float(text) if is_decimal(text) else np.nan for text in texts], float)

    def integers(self) -> np.ndarray | None:
        """None unless every text matches `INTEGER`."""
        if not self.matching(INTEGER).all():
            return None
        # Python refuses thousands of digits, even if they are leading zeros.
        return np.array([int(re.sub(rb"\A(-?)0+\B", rb"\1", item)) for item in self.items], np.int64)

    def codes(self, by_shape: bool = False) -> np.ndarray:
        """Number equal texts in order of first appearance. By shape, all digits are alike."""
        keys = [item.translate(DIGITS_ALIKE) for item in self.items] if by_shape else self.items
        seen: dict[bytes, int] = {}
        return np.array([seen.setdefault(key, len(seen)) for key in keys], np.int32)
