"""Which column of a log is which, and which rows belong to the node, resource and replication asked for."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable

import numpy as np

from ...errors import InputFileError, Message, Option, listing, nearest_hint
from ..tables.table import Table, normal_name
from ..wording import advice

_MOMENT = ("", "time", "date", "datetime", "timestamp", "at", "ts")


def _names(words: str, endings: Iterable[str] = ("",)) -> frozenset[str]:
    return frozenset(normal_name(f"{word}_{end}".strip("_")) for word in words.split() for end in endings)


_NAMES = {
    "time": _names(
        "time times t timestamp ts datetime date now env_now clock sim_time simulation_time event_time "
        "elapsed elapsed_time",
        ("", "s", "sec", "seconds", "ms", "min", "minutes", "h", "hours", "days", "utc"),
    ),
    "value": _names("value values state"),
    "event": _names("event events event_type event_name"),
    "arrival": _names("arrival arrivals arrive arrived entry enter entered time_in check_in", _MOMENT),
    "departure": _names(
        "departure departures depart departed exit exited leave left time_out check_out", _MOMENT
    ),
    "service": _names("service_start service_starts start_service service_begin start_of_service", _MOMENT),
    "start": _names("start started begin", _MOMENT),
    "end": _names("end ended finish completion completed service_end", _MOMENT),
    "identity": _names("id id_number customer customer_id job job_id name"),
    "node": _names("node station"),
    "resource": _names("resource"),
    "replication": _names("replication replicate rep run trial seed", ("", "id", "number")),
}
_KNOWN = frozenset().union(*_NAMES.values())
_UNIT = re.compile(r"\s*[(\[][^()\[\]]{0,40}[)\]]$")
_FAILED_CELL = re.compile(r"na|nan|n/a|null|[-+]?inf(inity)?|#[a-z/0]+[!?]|#n/a", re.IGNORECASE)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NUMBER_OR_DATE = re.compile(
    rf"^[-+−]?[.,]?\d[^a-df-z]*$|\d:\d\d|^\d+\W+{_MONTH}\W+\d+$|^{_MONTH}\W+\d+\W+\d+$", re.IGNORECASE
)


class Columns:
    """A log's rows below the header. Each column is taken for one purpose at most."""

    def __init__(self, table: Table, headed: bool | None = None) -> None:
        first = table.row(0)
        self.headed = _has_header(table, first) if headed is None else headed
        self.names = first if self.headed else [str(j + 1) for j in range(len(first))]
        self.rows = table.part(slice(1, None)) if self.headed else table
        self.notes = list(table.notes)
        self._folded = [normal_name(_UNIT.sub("", name)) for name in self.names]
        self.free = list(range(len(first)))
        if not self.rows.shape[0]:
            raise self.error("There are no rows below the header.")
        if self.headed and headed is None and len(first) == 1 and _FAILED_CELL.fullmatch(first[0]):
            raise table.error_at(0, 0, f"The value is {first[0]!r}. Fill it in, or remove the row.")
        if self.headed and len(first) > 1 and self._folded[0] not in _KNOWN and _is_index(table, first[0]):
            self.free.remove(0)
            self.notes.append("The first column was taken for row numbers and left out.")

    def error(self, message: str) -> InputFileError:
        return self.rows.error_at(None, None, message)

    def listed(self, columns: Iterable[int]) -> str:
        return listing(self.names[j][:60] for j in columns)

    def called(self, name: str) -> int | None:
        name = normal_name(name)
        return self._folded.index(name) if name in self._folded else None

    def has(self, *names: str) -> bool:
        return all(self.called(name) is not None for name in names)

    def like(self, purpose: str) -> list[int]:
        """The free columns that have one of the usual names for a purpose."""
        return [j for j in self.free if self._folded[j] in _NAMES[purpose]]

    def take(self, j: int) -> int:
        self.free = [other for other in self.free if other != j]
        return j

    def chosen(self, option: str, given: str | int | None) -> int | None:
        """The column that an option names, or numbers from 1."""
        if given is None:
            return None
        text = str(given).strip()
        found = [j for j, name in enumerate(self.names) if name == text]
        found = found or [j for j, name in enumerate(self.names) if normal_name(name) == normal_name(text)]
        found = found or [j for j, name in enumerate(self._folded) if name == normal_name(text)]
        found = found or [j for j in range(len(self.names)) if str(j + 1) == text]
        if len(found) > 1:
            raise self.error(
                f"Several columns are called {text!r}. "
                + advice(f"Give {option}= a number, counting from 1.")
            )
        if not found:
            raise self.error(
                Message(
                    f"There is no column {text!r:.80} for ",
                    Option(option),
                    ". ",
                    nearest_hint(text, self.names),
                )
            )
        return self.take(found[0])

    def usual(self, option: str, *purposes: str) -> int | None:
        """The one column that is named for the first of these purposes that any is named for."""
        for found in filter(None, map(self.like, purposes)):
            if len(found) > 1:
                raise self.unclear(option, found)
            return self.take(found[0])
        return None

    def unclear(self, option: str, candidates: list[int]) -> InputFileError:
        among = self.listed(candidates or range(len(self.names)))
        return self.error(
            f"It is not clear which column holds the {option}. Choose from {among} with "
            + advice(f"{option}=.")
        )

    def group(self, option: str) -> int | None:
        found = self.like(option)
        varying = [j for j in found if len(self.rows.texts(j)[1]) > 1] if len(found) > 1 else found
        if len(varying) > 1 and not _go_together(self.rows, varying):
            raise self.error(f"The columns {self.listed(varying)} each name a {option}. Keep one of them.")
        for j in found:
            self.take(j)
        return next(iter(varying or found), None)

    def keep(self, option: str, j: int | None, wanted: str | float | None) -> None:
        """Narrow the rows to one node, resource or replication. Several are never mixed."""
        if j is None:
            if wanted is not None:
                raise self.error(f"There is no column called {option!r}. " + advice(f"Leave out {option}=."))
            return
        codes, texts = self.rows.texts(j)
        labels = [_label(self.rows, text) for text in texts]
        distinct = list(dict.fromkeys(labels))
        if "" in labels and len(distinct) > 1:
            raise self.rows.error_at(
                int(np.argmax(codes == labels.index(""))), j, f"The {option} is missing."
            )
        if wanted is None:
            if len(distinct) > 1:
                raise self.error(
                    f"The log mixes {len(distinct):,} {option}s: {listing(distinct)}. "
                    + advice(f"Choose one with {option}=.")
                )
            return
        label = _label(
            self.rows, f"{wanted:.17g}" if isinstance(wanted, numbers.Real) else str(wanted).strip()
        )
        alike = [other for other in distinct if str(other).casefold() == str(label).casefold()]
        if label not in distinct and len(alike) != 1:
            raise self.error(f"There is no {option} {wanted!r:.80}. Choose from {listing(distinct)}.")
        label = label if label in distinct else alike[0]
        if len(distinct) > 1:
            self.rows = self.rows.where(np.array([other == label for other in labels])[codes])


def is_one_of(rows: Table, j: int, *words: str) -> np.ndarray:
    codes, texts = rows.texts(j)
    return np.array([text.casefold() in words for text in texts])[codes]


def _label(table: Table, text: str) -> str | float:
    """1, 01 and 1.0 are the same node."""
    plain = table.plain(text)
    if re.fullmatch(r"-?\d{1,40}(\.0*)?", plain):
        return int(plain.partition(".")[0])
    return float(plain) if re.fullmatch(r"-?\d*\.\d+", plain) else text


def _go_together(table: Table, columns: list[int]) -> bool:
    """Such as a replication's number and its seed."""
    first = table.texts(columns[0])[0]
    return all(np.array_equal(first, table.texts(j)[0]) for j in columns[1:])


def _is_index(table: Table, name: str) -> bool:
    # Joined DataFrames are saved with row numbers that repeat.
    return table.has_index_column() or (name in ("", "Unnamed: 0") and _has_clock(table.row(0)))


def _has_clock(header: list[str]) -> bool:
    clocks = _NAMES["time"] | _NAMES["arrival"] | _NAMES["start"]
    return any(normal_name(_UNIT.sub("", name)) in clocks for name in header)


def _has_header(table: Table, first: list[str]) -> bool:
    if len(first) > 1 and (not first[0] or _has_clock(first)):
        return True
    if any(_NUMBER_OR_DATE.search(cell[:80]) for cell in first):
        return False
    if len(first) > 1 or table.shape[0] == 1 or normal_name(first[0]) in _KNOWN:
        return True
    below = table.part(slice(1, None))
    return below.try_numbers(0) is not None or first[0] not in below.texts(0)[1]
