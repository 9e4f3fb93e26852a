"""Settings that belong to the whole interpreter, which only one thread at a time may borrow."""

from __future__ import annotations

import contextlib
import functools
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeVar

_Value = TypeVar("_Value")

# One lock for all: users' functions may call the package, so two locks could be taken in either order.
LOCK = threading.RLock()


@contextlib.contextmanager
def mpmath_digits(digits: int) -> Iterator[None]:
    """For code that only knows mpmath's global context. Our own uses `mpmath_context`."""
    import mpmath

    with LOCK, mpmath.workdps(digits):
        yield


@contextlib.contextmanager
def warning_filter(action: Literal["ignore", "error"]) -> Iterator[None]:
    with LOCK, warnings.catch_warnings(action=action):
        yield


class cached_property(functools.cached_property[_Value]):
    """Without the lock that Python 3.11 holds meanwhile, which a thread with `LOCK` might wait for."""

    def __init__(self, function: Callable[[Any], _Value]) -> None:
        super().__init__(function)
        self.lock = contextlib.nullcontext()
