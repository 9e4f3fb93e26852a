"""A limit on the time that a search for a closed form may take."""

from __future__ import annotations

import contextlib
import ctypes
import inspect
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from time import monotonic
from types import FrameType

from ..errors import MarkovError, NoClosedFormError
from .global_state import LOCK
from .resources import available_bytes

_SECONDS_BETWEEN_TRIES, _REMINDER_SECONDS = 0.01, 0.5
# The work stops with this share of the memory still free, as it may go on growing between two looks.
_SECONDS_BETWEEN_LOOKS, _SHARE_LEFT = 0.05, 0.25


class _TimeIsUp(BaseException):
    """Not an `Exception`, which SymPy would catch in places."""


@contextlib.contextmanager
def deadline(seconds: float, late: MarkovError | None = None) -> Iterator[None]:
    """Interrupts Python code, in any thread and on any platform, as a signal could not.

    It raises `late` when the time is up. GMP and FLINT abort the program if they get no memory, so it
    also raises `MemoryError` when the work has taken most of what was free.

    The interruption can skip a `finally` that would have put back a global setting. So the work holds
    `LOCK`, as SymPy's use of mpmath needs anyway, and the settings are put back here.
    """
    import mpmath

    worker = threading.get_ident()
    finished, short_of_memory, turn = threading.Event(), threading.Event(), threading.Lock()

    class Expired(_TimeIsUp):
        """One class for each deadline, so that an inner one lets an outer one through."""

    def watch() -> None:
        most_free, free, wait, interrupt = 0, 0, 0.0, ctypes.pythonapi.PyThreadState_SetAsyncExc
        while (left := end - monotonic()) > 0 and not finished.wait(min(left, _SECONDS_BETWEEN_LOOKS)):
            with contextlib.suppress(MarkovError):  # A bad setting is for the work to report.
                most_free = max(most_free, free := available_bytes())
            if free < _SHARE_LEFT * most_free:
                short_of_memory.set()
                break
        while not finished.wait(wait):
            with turn:
                frame, wait = sys._current_frames().get(worker), _SECONDS_BETWEEN_TRIES
                if frame is not None and _may_interrupt(frame) and not finished.is_set():
                    interrupt(ctypes.c_ulong(worker), ctypes.py_object(Expired))
                    wait = _REMINDER_SECONDS

    with LOCK:
        end = monotonic() + seconds
        precision, filters, profiler = mpmath.mp.prec, warnings.filters, sys.getprofile()
        try:
            try:
                try:
                    threading.Thread(target=watch, daemon=True).start()
                except RuntimeError:  # No thread can start, so the work itself must watch the clock.
                    if profiler is None or callable(profiler):  # cProfile's could not be put back.
                        sys.setprofile(_on_each_call(end, Expired, profiler))
                yield
            finally:
                with turn:
                    finished.set()
        except Expired as interruption:
            finished.set()
            # This ends the context managers that it left half open, one of which may hold `LOCK`.
            traceback.clear_frames(interruption.__traceback__)
            mpmath.mp.prec, warnings.filters = precision, filters
            if short_of_memory.is_set():
                raise MemoryError from None
            raise late or NoClosedFormError(
                f"No closed form was found in {seconds:g} seconds. Give the parameters as floats for numbers."
            ) from None
        finally:
            if sys.getprofile() is not profiler:
                sys.setprofile(profiler)


def _on_each_call(
    end: float, expired: type[_TimeIsUp], outer: Callable[..., object] | None
) -> Callable[..., None]:
    def look(frame: FrameType, event: str, argument: object) -> None:
        if outer is not None:
            outer(frame, event, argument)
        # Not just before a lock's release, nor in a generator: one that is closing would swallow it.
        safe = event in ("call", "c_return") and not frame.f_code.co_flags & inspect.CO_GENERATOR
        if safe and monotonic() > end and _may_interrupt(frame):
            raise expired

    return look


def _may_interrupt(frame: FrameType) -> bool:
    """Not on the way into or out of a `with`, which may be that of the deadline itself."""
    return frame.f_globals.get("__name__") not in ("contextlib", __name__)
