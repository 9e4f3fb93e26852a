"""What a simulator offers, and the checks that all of them share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..arguments import Seed
from ..arithmetic.inputs import InputNumber, has_symbols, nearest_float, read_number
from ..errors import InvalidModelError, LimitError, Message, Option
from ..runtime.resources import available_bytes

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ..estimation.paths.path import Path

# Asking the system costs more than a run this small.
_ALWAYS_FITS = 2**22
# The rest is left for the estimates, and for other programs.
_SHARE_OF_MEMORY = 0.5


class Simulator(Protocol):
    """Makes paths of one process, in floats. `simulate` and all the experiments use only these members.

    An array of states has one entry for each run where a state is one number (a position in a list of
    states, or a level), and one row for each run where it is several. The process draws such arrays, and
    those who pass them on only slice the first axis.

    A simulator is used again and again, also from several threads at once. It may cache tables, but must
    keep nothing of a run: the path depends only on the arguments of `run`.
    """

    @property
    def discrete(self) -> bool:
        """Whether time counts steps. Every horizon is then a whole number."""

    def run(self, horizon: float, starts: np.ndarray, rng: np.random.Generator) -> Path:
        """An independent run from each start. Run `k` covers the time from `k` to `k + 1` horizons.

        Call `check_memory` before storing rows, and report to `runtime.progress`. Return `path_of(trace)`,
        with a `JumpTrace`, a `WorkloadTrace` or a `SampledTrace`. Its `rewards` lets the path read a
        reward as the process does, and its `warnings` say where the simulation is not exact.

        A `JumpTrace` needs no list of all states: number them as the runs meet them, and pass those met
        as its `labels`. The jump from the end of one run to the next start must not count as an event.
        In continuous time, give that row the event code -1. In discrete time, list it in `restarts`.

        Parameters:
            horizon: The length of each run. It is positive and finite.
            starts: An array of at least one state, which must not be changed.
            rng: The only source of randomness. A seed must give the same path with and without Numba.
        """

    def final_state(self, path: Path) -> np.ndarray:
        """The state at the end of a path from `run`, as the `starts` of one run that continues it."""

    def rows_per_time(self) -> float:
        """Roughly how many rows a unit of time adds to a path. It is more than 0, and only sizes runs."""


def read_horizon(horizon: InputNumber, discrete: bool = False, name: str = "horizon") -> float:
    """A positive length of time, which in discrete time is a whole number of steps."""
    try:
        length = math.nan if isinstance(horizon, bool) else nearest_float(read_number(horizon, name))
    except InvalidModelError:
        length = math.nan
    keyword = Message(Option.bare(name))
    if not 0 < length < math.inf:
        raise InvalidModelError(keyword + f" must be a positive, finite number, not {horizon!r:.80}.")
    if discrete and length % 1:
        raise InvalidModelError(
            keyword + f" counts steps in discrete time, so it must be a whole number, not {horizon!r:.80}."
        )
    return length


def read_rng(rng: Seed) -> np.random.Generator:
    """A Generator is used as it is, and so moves on. Anything else seeds a new one."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InvalidModelError(
            "rng must be None, a whole number that is 0 or more, or a NumPy SeedSequence or Generator, "
            f"not {rng!r:.80}."
        ) from None


def read_floats(values: ArrayLike | InputNumber | Sequence[InputNumber], what: str) -> np.ndarray:
    """Input numbers as floats, which is all that a simulation can use."""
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
