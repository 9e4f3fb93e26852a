"""Loops that run in Python while they are cheap, and through Numba once that pays."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Loading Numba and a kernel costs about as much as this many interpreted steps.
_STEPS_WORTH_COMPILING = 300_000

_unregistered: list[tuple[Callable[..., Any], Callable[[], Any] | None]] = []


class Kernel:
    """A function of arrays and numbers, called with `steps=`, the rough count of its inner iterations.

    It is compiled when its interpreted steps so far would have paid for that. Object arrays, and
    platforms without Numba, are always interpreted.
    """

    def __init__(self, function: Callable[..., Any], signature: str | None = None) -> None:
        functools.update_wrapper(self, function)
        self._signature = signature
        self._interpreted = function
        self._steps = 0.0

    def __call__(self, *arguments: Any, steps: float) -> Any:
        if not any(isinstance(a, np.ndarray) and a.dtype == object for a in arguments):
            self._steps += steps
            if self._steps > _STEPS_WORTH_COMPILING and self._compiled is not None:
                return self._compiled(*arguments)
        with np.errstate(all="ignore"):
            return self._interpreted(*arguments)

    @functools.cached_property
    def _compiled(self) -> Callable[..., Any] | None:
        try:
            import numba
        except ImportError:
            return None
        _register_subroutines()
        compiler = functools.partial(numba.njit, self._signature, error_model="numpy", nogil=True)
        try:
            return compiler(cache=True)(self._interpreted)
        except RuntimeError:  # No folder is writable.
            return compiler()(self._interpreted)


def subroutine(function: _Function, compiled: Callable[[], Any] | None = None) -> _Function:
    """Let kernels call a plain function. `compiled` builds a variant for Numba to use in its place."""
    _unregistered.append((function, compiled))
    return function


def _register_subroutines() -> None:
    from numba.extending import overload, register_jitable

    while _unregistered:
        function, compiled = _unregistered.pop()
        if compiled is None:
            register_jitable(error_model="numpy")(function)
        else:
            overload(function, strict=False)(_always(compiled()))


def _always(variant: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *types: variant
