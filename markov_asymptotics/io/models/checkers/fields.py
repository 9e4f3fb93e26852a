"""The blank-separated fields of a model checker's file, found and converted in bulk."""

from __future__ import annotations

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ....arithmetic.inputs import LARGEST_EXACT_INTEGER, object_array, signs
from ....errors import InputFileError, LimitError, MarkovError, nearest_hint
from ....runtime.kernels import Kernel
from ...expressions.values import names_in, parse_value
from ...text import as_utf8, name_of, read_bytes
from ..description import once_each

_WORD, _INTEGER, _DECIMAL, _LONG_DECIMAL = range(4)
_BLANK, _SEPARATOR, _LINE_END = 1, 2, 3
_FULL_MANTISSA = 10**17
_WORTH_PANDAS, _WIDEST_KEY = 20_000, 64
_RATIONAL = re.compile(r"(-?[0-9]{1,300})(?:/([1-9][0-9]{0,299}))?")
# The x87 format holds every mantissa and every power of ten up to 10^27 exactly.
_HAS_X87 = np.finfo(np.longdouble).nmant == 63 and np.dtype(np.longdouble).itemsize == 16
_POWERS = np.cumprod([1] + [10] * 27, dtype=np.longdouble)


class Source:
    """A file's text in UTF-8, and faults at places in it."""

    def __init__(self, path: Any, encoding: str | None) -> None:
        self.name = name_of(path)
        data, self.notes = as_utf8(read_bytes(path), self.name, encoding)
        self.is_complete = data.endswith(b"\n")
        self.data = data if self.is_complete else data + b"\n"
        if not self.is_complete:  # No count can show that a file was cut inside its last number.
            self.notes.append(
                f"{self.name} does not end with a line break. Check that its last line is whole."
            )

    def text(self, begin: int, end: int) -> str:
        return self.data[begin:end].decode(errors="replace")

    def line_at(self, begin: int) -> tuple[str, int]:
        """The rest of the line, stripped, and where the next one begins."""
        end = self.data.index(b"\n", begin)
        return self.text(begin, end).strip(), end + 1

    def place(self, offset: int) -> str:
        offset = min(offset, len(self.data) - 1)
        line, begin = self.data.count(b"\n", 0, offset) + 1, self.data.rfind(b"\n", 0, offset) + 1
        return f"{self.name}, line {line}, column {len(self.text(begin, offset)) + 1}"

    def fault(self, offset: int, message: str, error: type[MarkovError] = InputFileError) -> MarkovError:
        return error(f"{self.place(int(offset))}: {message}")


class Values:
    """Reads numbers and formulas exactly, each once. `names` collects the parameters that they use."""

    def __init__(self, parameters: Mapping[str, Any] | None) -> None:
        self._parameters = dict(parameters or {})
        self.known: dict[str, Any] = {}
        self.names: dict[str, None] = {}
        self.declared: tuple[str, ...] | None = None

    def read(self, text: str, source: Source, offset: int) -> Any:
        if text not in self.known:
            try:
                self.known[text] = self._parse(text)
            except MarkovError as error:
                kind = LimitError if isinstance(error, LimitError) else InputFileError
                raise source.fault(offset, str(error), kind) from None
        return self.known[text]

    def _parse(self, text: str) -> Any:
        if match := _RATIONAL.fullmatch(text):
            return Fraction(int(match[1]), int(match[2] or 1))
        if text.startswith("$"):
            raise InputFileError(f"The placeholder {text!r:.40} is not listed under @placeholders.")
        if text.startswith("["):
            raise InputFileError(f"Expected one number, not the interval {text!r:.40}.")
        value = parse_value(text, as_typed=True, values=self._parameters)
        for name in names_in(text):
            if self.declared is not None and name not in self.declared:
                hint = nearest_hint(name, self.declared)
                raise InputFileError(f"{name!r:.40} is not a number, nor listed under @parameters. {hint}")
            self.names[name] = None
        return Fraction(value) if isinstance(value, int) else value


class Fields:
    """The fields of the lines from `begin` to `end`, without empty lines and comments.

    Fields are numbered through all lines: line `i` has `counts[i]` of them, from `firsts[i]` on.
    `marks[k]` is the last of the `separators` between field `k` and the one before it, or 0.
    """

    def __init__(self, source: Source, begin: int, end: int, separators: bytes, comment: bytes) -> None:
        self.source, self._bytes = source, np.frombuffer(source.data, np.uint8)
        part, classes = self._bytes[begin:end], np.zeros(256, np.uint8)
        classes[list(b" \t\r")], classes[list(separators)], classes[10] = _BLANK, _SEPARATOR, _LINE_END
        most = np.count_nonzero(part <= 32) + sum(np.count_nonzero(part == byte) for byte in separators)
        offset = np.int32 if len(source.data) < 2**31 else np.int64
        kinds = (offset, offset, np.uint8, np.uint8, np.int64, np.int32)
        columns, firsts = [np.empty(most, kind) for kind in kinds], np.empty(most + 1, np.int64)
        count, lines = _scan(
            self._bytes, begin, end, classes, comment[0], comment[-1], len(comment) - 1, firsts, *columns,
            steps=end - begin,
        )  # fmt: skip
        self.starts, self.ends, self.marks, self._forms, self._mantissas, self._exponents = (
            column[:count] for column in columns
        )
        self.firsts, self.counts = firsts[:lines], np.diff(firsts[: lines + 1])

    def text(self, k: int) -> str:
        return self.source.text(self.starts[k], self.ends[k])

    def fault(self, k: int, message: str) -> MarkovError:
        return self.source.fault(self.starts[k], message)

    def require(self, good: np.ndarray, fields: np.ndarray, message: str) -> None:
        """A fault at the first of these fields that is not good. Its text replaces `{}` in the message."""
        if not good.all():
            k = fields[np.argmin(good)]
            raise self.fault(k, message.replace("{}", f"{self.text(k)!r:.40}"))

    def are_numbers(self, fields: np.ndarray) -> np.ndarray:
        return self._forms[fields] != _WORD

    def are(self, fields: np.ndarray, word: bytes) -> np.ndarray:
        """Which of these fields spell the word, which is in lower case, in any case."""
        starts = self.starts[fields]
        same = (self.ends[fields] - starts == len(word)) & (self._forms[fields] == _WORD)
        left = np.flatnonzero(same)
        starts = starts[left]
        same[left] = np.all([self._bytes[starts + k] | 32 == byte for k, byte in enumerate(word)], axis=0)
        return same

    def integers(self, fields: np.ndarray, what: str) -> np.ndarray:
        self.require(self._forms[fields] == _INTEGER, fields, f"Expected {what}, not {{}}.")
        return self._mantissas[fields]

    def states(self, fields: np.ndarray, size: int) -> np.ndarray:
        found = self.integers(fields, "the number of a state")
        message = f"There is no state {{}}. The file declares {size:,} states, numbered from 0."
        self.require(found.view(np.uint64) < size, fields, message)
        return found

    def distinct(self, fields: np.ndarray, lasts: np.ndarray) -> tuple[np.ndarray, list[str], list[int]]:
        """A code for the text from each field to its last, each code's text, and where it first stands."""
        starts, ends = self.starts[fields], self.ends[lasts]
        if len(starts) >= _WORTH_PANDAS and (ends - starts).max() <= _WIDEST_KEY:
            codes = self._codes_in_bulk(starts, ends - starts)
        else:
            seen: dict[bytes, int] = {}
            data, spans = self.source.data, zip(starts.tolist(), ends.tolist(), strict=True)
            codes = np.array([seen.setdefault(data[a:b], len(seen)) for a, b in spans], int)
        news = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        offsets = starts[news].tolist()
        return codes, list(map(self.source.text, offsets, ends[news].tolist())), offsets

    def values(
        self, fields: np.ndarray, lasts: np.ndarray, values: Values, exact: bool = False
    ) -> np.ndarray:
        """Floats if all are plain numbers that floats can hold, and otherwise exact values."""
        if not exact and np.array_equal(fields, lasts) and self.are_numbers(fields).all():
            floats = self.floats(fields)
            sizes, whole = abs(floats), self._forms[fields] == _INTEGER
            small = (sizes < np.finfo(float).tiny) & (self._mantissas[fields] != 0)
            if not np.any(small | np.isinf(sizes) | (whole & (sizes > LARGEST_EXACT_INTEGER))):
                return floats
        codes, texts, offsets = self.distinct(fields, lasts)
        return object_array(values.read(t, self.source, o) for t, o in zip(texts, offsets, strict=True))[
            codes
        ]

    def rates(self, fields: np.ndarray, lasts: np.ndarray, values: Values, exact: bool = False) -> np.ndarray:
        found = self.values(fields, lasts, values, exact)
        self.require(
            once_each(signs, found) >= 0,
            fields,
            "A rate or probability must be 0 or more, and {} is negative.",
        )
        return found

    def floats(self, fields: np.ndarray) -> np.ndarray:
        """Of plain numbers, correctly rounded."""
        mantissas, exponents = self._mantissas[fields], self._exponents[fields]
        sizes = abs(exponents)
        # One operation on exact operands rounds once.
        sure = (abs(mantissas) <= LARGEST_EXACT_INTEGER) & (sizes <= 22)
        if sure.all() or not _HAS_X87:
            found = _scaled(mantissas, exponents, _POWERS.astype(float))
        else:
            wide = _scaled(mantissas, exponents, _POWERS)
            # Rounding a second time is harmless unless the first left a tie.
            found, sure = wide.astype(float), (sizes <= 27) & (wide.view(np.uint64)[::2] & 0x7FF != 0x400)
        rest = np.flatnonzero(~sure | (self._forms[fields] == _LONG_DECIMAL))
        spans = zip(self.starts[fields[rest]].tolist(), self.ends[fields[rest]].tolist(), strict=True)
        found[rest] = [float(self.source.data[a:b]) for a, b in spans]
        return found

    def _codes_in_bulk(self, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Texts are compared eight bytes at a time, padded with zeros, which no text holds."""
        import pandas

        words = np.ndarray(len(self._bytes) - 7, "<u8", self._bytes, strides=(1,))
        masks = np.array([256**k - 1 for k in range(9)], np.uint64)
        codes = np.zeros(len(starts), np.int64)
        for skipped in range(0, lengths.max(), 8):
            inside = np.minimum(starts + skipped, len(words) - 1)  # The file's last word is read early.
            word = words[inside] >> (8 * (starts + skipped - inside)).astype(np.uint64)
            part, kinds = pandas.factorize(word & masks[(lengths - skipped).clip(0, 8)])
            codes = pandas.factorize(codes * len(kinds) + part)[0] if skipped else part
        return codes


def _scaled(mantissas: np.ndarray, exponents: np.ndarray, powers: np.ndarray) -> np.ndarray:
    found = mantissas.astype(powers.dtype)
    found /= powers[(-exponents).clip(0, len(powers) - 1)]
    large = np.flatnonzero(exponents > 0)
    found[large] *= powers.take(exponents[large], mode="clip")
    return found


@Kernel
def _scan(
    data: np.ndarray,
    at: int,
    end: int,
    classes: np.ndarray,
    opener: int,
    closer: int,
    reach: int,
    firsts: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    marks: np.ndarray,
    forms: np.ndarray,
    mantissas: np.ndarray,
    exponents: np.ndarray,
) -> tuple[int, int]:
    """A number is `mantissa * 10**exponent`. The last byte is a line end, which stops every inner loop."""
    count = lines = mark = 0
    fresh = True
    while at < end:
        byte = np.int64(data[at])
        group = classes[byte]
        if group:
            if group == _LINE_END:
                fresh, mark = True, 0
            elif group == _SEPARATOR:
                mark = int(byte)
            at += 1
            continue
        if fresh:
            if byte == opener and data[at + reach] == closer:
                while data[at] != 10:
                    at += 1
                continue
            firsts[lines], fresh = count, False
            lines += 1
        starts[count], marks[count], mark = at, mark, 0
        negative = byte == 45
        if negative:
            at += 1
        mantissa, exponent, digits, point, form = np.int64(0), 0, 0, 0, _INTEGER
        while True:
            byte = np.int64(data[at])
            if 48 <= byte <= 57:
                if mantissa < _FULL_MANTISSA:
                    mantissa = 10 * mantissa + byte - 48
                    exponent -= point
                else:
                    form = _LONG_DECIMAL
                digits += 1
            elif byte == 46 and not point:
                point, form = 1, max(form, _DECIMAL)
            else:
                break
            at += 1
        if digits and byte | 32 == 101:
            direction = -1 if data[at + 1] == 45 else 1
            at += 2 if data[at + 1] == 45 or data[at + 1] == 43 else 1
            power, digits, form = 0, 0, max(form, _DECIMAL)
            while 48 <= data[at] <= 57:
                power, digits = min(10 * power + int(np.int64(data[at])) - 48, 10**9 + 10**8), 1
                at += 1
            exponent += direction * power
        while not classes[data[at]]:
            digits = 0
            at += 1
        ends[count], forms[count] = at, form if digits else _WORD
        mantissas[count], exponents[count] = -mantissa if negative else mantissa, exponent
        count += 1
    firsts[lines] = count
    return count, lines
