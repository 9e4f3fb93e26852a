"""What a simulator offers, and the checks that all of them share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..arithmetic.inputs import has_symbols, nearest_float, read_number
from ..errors import InvalidModelError, LimitError
from ..runtime.resources import available_bytes

if TYPE_CHECKING:
    from ..estimation.paths.path import Path

# Asking the system costs more than a run this small.
_ALWAYS_FITS = 2**22
# The rest is left for the estimates, and for other programs.
_SHARE_OF_MEMORY = 0.5


class Simulator(Protocol):
    """Makes paths of one process. States are given as its solvers have them: positions, or levels."""

    discrete: bool

    def run(self, horizon: float, starts: np.ndarray, rng: np.random.Generator) -> Path:
        """An independent run of length `horizon` from each start, laid end to end from time 0."""

    def final_state(self, path: Path) -> np.ndarray:
        """The `starts`, of length 1, from which a path goes on."""

    def rows_per_time(self) -> float:
        """Roughly how many rows a unit of time adds to a path. It is more than 0."""


def read_horizon(horizon: Any, discrete: bool = False, name: str = "horizon") -> float:
    """A positive length of time, which in discrete time is a whole number of steps."""
    try:
        length = math.nan if isinstance(horizon, bool) else nearest_float(read_number(horizon, name))
    except InvalidModelError:
        length = math.nan
    if not 0 < length < math.inf:
        raise InvalidModelError(f"{name} must be a positive, finite number, not {horizon!r:.80}.")
    if discrete and length % 1:
        raise InvalidModelError(
            f"{name} counts steps in discrete time, so it must be a whole number, not {horizon!r:.80}."
        )
    return length


def read_rng(rng: Any) -> np.random.Generator:
    """A Generator is used as it is, and so moves on. Anything else seeds a new one."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InvalidModelError(
            "rng must be None, a whole number that is 0 or more, or a NumPy SeedSequence or Generator, "
            f"not {rng!r:.80}."
        ) from None


def read_floats(values: Any, what: str) -> np.ndarray:
    """Given numbers as floats, which is all that a simulation can use."""
    values = np.asarray(values)
    if has_symbols(values.ravel()):
        symbols = {str(s) for value in values.flat for s in getattr(value, "free_symbols", ())}
        raise InvalidModelError(
            f"A simulation needs numbers, but {what} depends on {', '.join(sorted(symbols)):.80}. "
            "Give a number in place of each symbol."
        )
    if values.dtype == object:
        values = np.array([nearest_float(value) for value in values.flat]).reshape(values.shape)
    if not np.isfinite(values).all():
        raise InvalidModelError(
            f"A simulation runs in floats, and {what} is too large for them. Choose other units."
        )
    return values.astype(float, copy=False)


def most_rows(bytes_per_row: float) -> int:
    """How many rows a new path may have."""
    return int(max(_SHARE_OF_MEMORY * available_bytes(), _ALWAYS_FITS) / bytes_per_row)


def check_memory(rows: float, bytes_per_row: float) -> None:
    """Refuse a path of so many rows unless there is room for it."""
    if not rows * bytes_per_row <= _ALWAYS_FITS and not rows <= (most := most_rows(bytes_per_row)):
        raise too_long(rows, most, bytes_per_row)


def too_long(rows: float, most: int, bytes_per_row: float) -> LimitError:
    size = rows * bytes_per_row / 1e9
    need = (
        f"about {rows:.3g} rows would take {size:.3g} GB" if size < math.inf else "its rows are past counting"
    )
    return LimitError(
        f"The run is too long to store: {need}, and {most * bytes_per_row / 1e9:.3g} GB can be spared. "
        "Shorten the horizon, or use summarize(average, horizon), which does not store the path."
    )
