"""Loops over UTF-8 bytes that split cells, read numbers and find equal texts."""

from __future__ import annotations

import functools
from fractions import Fraction

import numpy as np

from ...runtime.kernels import Kernel, subroutine

# What a cell holds. The mark of 1.234 or 1,234 is in doubt: it may set off thousands.
WHOLE, POINT, COMMA, DOUBTFUL_POINT, DOUBTFUL_COMMA, EMPTY, OTHER = range(7)

_TAB, _NEWLINE, _SPACE, _QUOTE, _HASH, _PERCENT, _PLUS, _COMMA, _MINUS, _POINT, _SLASH = b'\t\n "#%+,-./'
_ZERO, _NINE, _SMALL_E, _CAPITAL_E = b"09eE"
_WIDEST_POWER = 270  # Beyond it, the halves of a product leave the range of floats.


@Kernel
def split_cells(
    data: np.ndarray,
    separator: int,
    starts: np.ndarray,
    ends: np.ndarray,
    firsts: np.ndarray,
    lines: np.ndarray,
) -> tuple[int, int]:
    """Fill in each cell's stripped span, and each row's first cell and line. `data` ends in a newline.

    A space separates in runs. A comment is a row of no cells, and cell 0 is left spare. Returns the
    number of rows, and the line of a quote that is never closed or else 0.
    """
    size, at, cell, row, line = len(data), 0, 1, 0, 1
    while at < size:
        firsts[row], lines[row] = cell, line
        row += 1
        while data[at] == _SPACE:
            at += 1
        more = True
        if data[at] == _HASH or data[at] == _PERCENT or data[at] == _SLASH:
            after = data[at + 1]
            if after == data[at] or (data[at] != _SLASH and after <= _SPACE):
                more = False
                while data[at] != _NEWLINE:
                    at += 1
        while more:
            while data[at] == _SPACE or (data[at] == _TAB and separator != _TAB):
                at += 1
            start, end = at, -1
            if data[at] == _QUOTE:
                close, inner_lines = at + 1, 0
                while close < size and (data[close] != _QUOTE or data[close + 1] == _QUOTE):
                    inner_lines += 1 if data[close] == _NEWLINE else 0
                    close += 2 if data[close] == _QUOTE else 1
                if close >= size:
                    return row, line
                past = close + 1
                while data[past] == _SPACE or (data[past] == _TAB and separator != _TAB):
                    past += 1
                spaced = separator == _SPACE and past > close + 1
                if spaced or data[past] == separator or data[past] == _NEWLINE:
                    start, end, at = at + 1, close, past
                    line += inner_lines
                    while start < end and data[start] <= _SPACE:
                        start += 1
            if end < 0:
                other = _TAB if separator == _SPACE else separator
                while data[at] != separator and data[at] != _NEWLINE and data[at] != other:
                    at += 1
                end = at
            while end > start and data[end - 1] <= _SPACE:
                end -= 1
            starts[cell], ends[cell] = start, end
            cell += 1
            while separator != _TAB and (data[at] == _SPACE or data[at] == _TAB):
                at += 1
            more = data[at] != _NEWLINE
            if more and data[at] == separator:
                at += 1
        at += 1
        line += 1
    firsts[row] = cell
    return row, 0


@functools.cache
def powers_of_ten() -> np.ndarray:
    """Each power of ten as the sum of two floats."""
    exact = [Fraction(10) ** k for k in range(-_WIDEST_POWER, _WIDEST_POWER + 1)]
    return np.array([(float(power), float(power - Fraction(float(power)))) for power in exact])


@subroutine
def _scaled(digits: int, tail: float, power: float, power_rest: float) -> float:
    """(digits + tail) (power + power_rest), correctly rounded, or nan if it is too near a tie to tell."""
    high = float(digits)
    low = float(digits - int(high)) + tail
    product = high * power
    a, b = 134217729.0 * high, 134217729.0 * power  # Dekker's exact product.
    a, b = a - (a - high), b - (b - power)
    rest = ((a * b - product) + a * (power - b) + (high - a) * b) + (high - a) * (power - b)
    rest += high * power_rest + low * power
    doubt = product * 1e-27
    return product + rest if product + (rest - doubt) == product + (rest + doubt) else np.nan


@Kernel
def read_numbers(
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    powers: np.ndarray,
    values: np.ndarray,
    kinds: np.ndarray,
) -> None:
    """Fill in each cell's kind, and its value if it is a plain decimal with either mark."""
    for cell in range(len(starts)):
        at, end = starts[cell], ends[cell]
        values[cell] = np.nan
        kinds[cell] = EMPTY if at == end else OTHER
        if at == end:
            continue
        negative = data[at] == _MINUS
        if negative or data[at] == _PLUS:
            at += 1
        first, mark, digits, exponent, tail, weight = at, -1, 0, 0, 0.0, 0.1
        while at < end:
            digit = int(data[at]) - _ZERO
            if 0 <= digit <= 9:
                if digits < 100_000_000_000_000_000:
                    digits = 10 * digits + digit
                else:
                    tail += weight * digit
                    weight *= 0.1
                    exponent += 1
            elif mark < 0 and (data[at] == _POINT or data[at] == _COMMA):
                mark = at
            else:
                break
            at += 1
        if at - first == (1 if mark >= 0 else 0):
            continue
        kind = WHOLE
        if mark >= 0:
            exponent -= at - mark - 1
            kind = POINT if data[mark] == _POINT else COMMA
            if at == end and end - mark == 4 and 1 <= mark - first <= 3 and data[first] != _ZERO:
                kind = DOUBTFUL_POINT if kind == POINT else DOUBTFUL_COMMA
        if at + 1 < end and (data[at] == _SMALL_E or data[at] == _CAPITAL_E):
            sign, written = -1 if data[at + 1] == _MINUS else 1, 0
            at += 2 if at + 2 < end and (sign < 0 or data[at + 1] == _PLUS) else 1
            while at < end and _ZERO <= data[at] <= _NINE and written < 10_000:
                written = 10 * written + int(data[at]) - _ZERO
                at += 1
            exponent += sign * written
        if at < end or abs(exponent) > _WIDEST_POWER:
            continue
        if exponent == 0 and tail == 0:
            value = float(digits)
        else:
            row = exponent + _WIDEST_POWER
            value = _scaled(digits, tail, powers[row, 0], powers[row, 1])
        if value == value:
            values[cell], kinds[cell] = -value if negative else value, kind


@subroutine
def _scattered(key: int) -> int:
    """A key's bits, mixed without overflow."""
    mixed = (key & 0x3FFF_FFFF) * 2_654_435_761 + (key >> 30 & 0x3FFF_FFFF) * 2_246_822_519
    return mixed >> 24 ^ mixed


@Kernel
def number_texts(
    data: np.ndarray, starts: np.ndarray, ends: np.ndarray, by_shape: bool, codes: np.ndarray
) -> np.ndarray:
    """Number equal texts in order of first appearance, and return where each first appears.

    With `by_shape`, all digits count as equal.
    """
    examples = np.empty(len(starts), np.int64)
    keys = np.empty(len(starts), np.int64)
    for cell in range(len(starts)):
        # Up to seven bytes are their own key. Longer texts get a hash, and a negative key.
        key, short = 0, ends[cell] - starts[cell] <= 7
        for at in range(starts[cell], ends[cell]):
            byte = _ZERO if by_shape and _ZERO <= data[at] <= _NINE else int(data[at])
            key = key << 8 | byte if short else (key * 4_194_301 + byte) & 0xFF_FFFF_FFFF
        keys[cell] = key if short else -1 - key
    slots, count = np.full((1024, 2), -1, np.int64), 0  # A key and its code.
    for cell in range(len(starts)):
        key, start, length = int(keys[cell]), starts[cell], ends[cell] - starts[cell]
        slot = _scattered(key) & (len(slots) - 1)
        while slots[slot, 1] >= 0:
            if slots[slot, 0] == key:
                if key >= 0:
                    break
                other, same = examples[slots[slot, 1]], 0
                while same < length and ends[other] - starts[other] == length:
                    a, b = data[start + same], data[starts[other] + same]
                    if a != b and not (by_shape and _ZERO <= a <= _NINE and _ZERO <= b <= _NINE):
                        break
                    same += 1
                if same == length:
                    break
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot, 1] < 0:
            slots[slot, 0], slots[slot, 1], examples[count] = key, count, cell
            count += 1
        codes[cell] = slots[slot, 1]
        if 2 * count > len(slots):
            slots = np.full((4 * len(slots), 2), -1, np.int64)
            for code in range(count):
                key = int(keys[examples[code]])
                slot = _scattered(key) & (len(slots) - 1)
                while slots[slot, 1] >= 0:
                    slot = (slot + 1) & (len(slots) - 1)
                slots[slot, 0], slots[slot, 1] = key, code
    return examples[:count]


@Kernel
def join_texts(data: np.ndarray, starts: np.ndarray, ends: np.ndarray, joined: np.ndarray) -> None:
    """Copy the spans into an array of zeros, leaving one zero between each and the next."""
    to = 0
    for cell in range(len(starts)):
        for at in range(starts[cell], ends[cell]):
            joined[to] = data[at]
            to += 1
        to += 1
