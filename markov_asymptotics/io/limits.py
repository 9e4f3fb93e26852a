"""Limits on what a file may ask for, set well above real use."""

from __future__ import annotations

from ..errors import LimitError

MOST_FILE_BYTES = 2_000_000_000  # Also after unpacking.
MOST_STATES = 100_000_000
MOST_CELLS = 200_000_000
MOST_WORKBOOK_CELLS = 20_000_000
MOST_WORKBOOK_EXPANSION = 200  # Real workbooks unpack to about ten times their size.


def check_declared(count: int, what: str, where: str) -> None:
    """Refuse a header's claim to `count` of `what`, such as "states", before memory is set aside."""
    if count > MOST_STATES:
        claim = f"{count:,}" if count < 10**30 else "over 10^30"
        raise LimitError(f"{where}: it declares {claim} {what}, and the limit is {MOST_STATES:,}.")
