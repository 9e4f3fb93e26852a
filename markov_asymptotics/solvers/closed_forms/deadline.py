"""A limit on the time that a search for a closed form may take."""

from __future__ import annotations

import contextlib
import ctypes
import threading
from collections.abc import Iterator

from ...errors import NoClosedFormError

_REMINDER_SECONDS = 0.5


class _TimeIsUp(BaseException):
    """Not an `Exception`, which SymPy would catch in places."""


@contextlib.contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Interrupts Python code, in any thread and on any platform, as a signal could not."""
    worker = ctypes.c_ulong(threading.get_ident())
    finished, turn = threading.Event(), threading.Lock()

    class Expired(_TimeIsUp):
        """One class for each deadline, so that an inner one lets an outer one through."""

    def watch() -> None:
        wait = seconds
        while not finished.wait(wait):
            with turn:
                if not finished.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(Expired))
            wait = _REMINDER_SECONDS

    watcher = threading.Thread(target=watch, daemon=True)
    try:
        try:
            watcher.start()
            yield
        finally:
            with turn:
                finished.set()
    except Expired:
        finished.set()
        raise NoClosedFormError(
            f"No closed form was found in {seconds:g} seconds. Give the parameters as floats for numbers."
        ) from None
