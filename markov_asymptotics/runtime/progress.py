"""A progress bar for work that turns out to be long."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

_SWITCH = "MARKOV_ASYMPTOTICS_PROGRESS"
_SECONDS_UNSEEN = 2.0  # Shorter work would only make the bar flicker.
_SECONDS_BETWEEN_DRAWINGS = 0.2
_USUAL_WIDTH = 79
_WITH_TOTAL = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_WITHOUT_TOTAL = "{desc}: {elapsed}"

_lock = threading.RLock()
_open: list[_Task] = []


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Yields `advance(amount=1)`, which any thread may call to report `amount` more of the `total`.

    Of the tasks that are open only the oldest is drawn, and the others keep its clock running.

    >>> with progress("Counting", 3) as advance:
    ...     advance(3)
    """
    if not _is_watched():
        yield _ignore
        return
    task = _Task(description, total)
    try:
        with _lock:
            _open.append(task)
        yield task.advance
    finally:
        with _lock:
            with suppress(ValueError):
                _open.remove(task)
            task.clear()


@contextmanager
def waiting(description: str, seconds: float) -> Iterator[None]:
    """For work that cannot report: the bar follows the clock, against the `seconds` that are predicted."""
    if seconds < _SECONDS_UNSEEN / 4 or not _is_watched():
        yield
        return
    finished = threading.Event()

    def follow(advance: Callable[..., None]) -> None:
        started, shown = monotonic(), 0.0
        while not finished.wait(_SECONDS_BETWEEN_DRAWINGS):
            elapsed = monotonic() - started
            share = elapsed / max(seconds, elapsed + seconds / 10)  # Late work never seems done.
            advance(share - shown)
            shown = share

    with progress(description, 1) as advance:
        clock = threading.Thread(target=follow, args=(advance,), daemon=True)
        try:
            with suppress(RuntimeError):  # Where no thread can start, only work that reports is drawn.
                clock.start()
            yield
        finally:
            finished.set()
            if clock.is_alive():
                clock.join()


class _Task:
    def __init__(self, description: str, total: float | None) -> None:
        self._description, self._done = description, 0.0
        self._total = float(total) if total and total < sys.float_info.max else None
        self._started = monotonic()
        self._due = self._started + _SECONDS_UNSEEN
        self._bar: tqdm | None = None
        self._drawing = False

    def advance(self, amount: float = 1) -> None:
        with _lock:
            self._done += amount
            if _open and (now := monotonic()) >= _open[0]._due:
                _open[0]._draw(now)

    def clear(self) -> None:
        if self._bar is not None:
            with suppress(OSError, ValueError):  # A terminal that has gone must not cost the answer.
                self._bar.close()
                if self._drawing:  # Ctrl-C came before tqdm had noted what it must wipe.
                    print(
                        "\r" + " " * (self._bar.ncols or _USUAL_WIDTH), end="\r", file=sys.stderr, flush=True
                    )

    def _draw(self, now: float) -> None:
        self._due = now + _SECONDS_BETWEEN_DRAWINGS
        with suppress(OSError, ValueError):
            if self._bar is None:
                self._bar = _new_bar(self._description, self._total)
                if self._bar.disable:
                    self._due = float("inf")
                    return
                self._bar.start_t -= now - self._started
            self._drawing = True
            self._bar.update(min(self._done, self._total or 0) - self._bar.n)
            self._drawing = False


def _new_bar(description: str, total: float | None) -> tqdm:
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # No thread of its own.

    Bar.set_lock(threading.RLock())  # The default would fix the start method of multiprocessing.
    return Bar(
        desc=description,
        total=total,
        file=sys.stderr,
        leave=False,
        bar_format=_WITH_TOTAL if total else _WITHOUT_TOTAL,
        delay=1e-9,  # Nothing is drawn before the first update.
        mininterval=0,
        miniters=0,
        smoothing=0,
    )


def _ignore(amount: float = 1) -> None:
    pass


def _is_watched() -> bool:
    try:
        seen = sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    except (AttributeError, OSError, ValueError):
        return False
    if not seen or os.environ.get(_SWITCH, "").lower() in ("0", "off", "no", "false"):
        return False
    processes = sys.modules.get("multiprocessing.process")
    return processes is None or processes.parent_process() is None  # Workers share their parent's terminal.
