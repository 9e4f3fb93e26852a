"""Loops that run in Python while they are cheap, and through Numba once that pays."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar, TypeVarTuple

import numpy as np

if TYPE_CHECKING:
    import numba

# Not a ParamSpec, beside which no keyword such as `steps` may stand.
_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")
_Function = TypeVar("_Function", bound=Callable[..., object])

# Loading Numba and a kernel costs about as much as this many interpreted steps.
_STEPS_WORTH_COMPILING = 300_000

_unregistered: list[tuple[Callable[..., object], Callable[[], object] | None]] = []
_compiling = threading.RLock()


class Kernel(Generic[*_Arguments, _Result]):
    """A function of arrays and numbers, called with `steps=`, the rough count of its inner iterations.

    It is compiled when its interpreted steps so far would have paid for that. Object arrays, and
    platforms without Numba, are always interpreted.
    """

    def __init__(self, function: Callable[[*_Arguments], _Result], signature: str | None = None) -> None:
        functools.update_wrapper(self, function)
        self._signature = signature
        self._interpreted = function
        self._steps = 0.0
        self._loaded: Callable[[*_Arguments], _Result] | None = None

    def __call__(self, *arguments: *_Arguments, steps: float) -> _Result:
        if not any(isinstance(a, np.ndarray) and a.dtype == object for a in arguments):
            self._steps += steps
            if self._steps > _STEPS_WORTH_COMPILING and can_compile():
                return (self._loaded or self._load())(*arguments)
        with np.errstate(all="ignore"):
            return self._interpreted(*arguments)

    def _load(self) -> Callable[[*_Arguments], _Result]:
        import numba

        with _compiling:
            if self._loaded is None:
                _register_subroutines()
                compiled = numba.njit(error_model="numpy", nogil=True)(self._interpreted)
                with contextlib.suppress(RuntimeError, OSError):  # No folder is writable.
                    compiled.enable_caching()
                    compiled._cache = _DispensableCache(compiled._cache)
                if self._signature:
                    compiled.compile(self._signature)
                    compiled.disable_compile()
                self._loaded = compiled
            return self._loaded


@functools.cache
def can_compile() -> bool:
    try:
        import numba
    except (ImportError, OSError):  # The second if LLVM's library will not load.
        return False
    return not numba.config.DISABLE_JIT


class _DispensableCache:
    """Numba's cache on disk, whose failures cost a compilation and never the answer."""

    def __init__(self, cache: numba.core.caching.Cache) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> object:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: object) -> object:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                self._cache.flush()  # An empty index lets the next save mend the cache.
            return None

    def save_overload(self, *arguments: object) -> None:
        with contextlib.suppress(Exception):  # A full disk, or an index that could not be mended.
            self._cache.save_overload(*arguments)


def subroutine(function: _Function, compiled: Callable[[], object] | None = None) -> _Function:
    """Let kernels call a plain function. `compiled` builds a variant for Numba to use in its place."""
    _unregistered.append((function, compiled))
    return function


def _register_subroutines() -> None:
    from numba.extending import overload, register_jitable

    while _unregistered:
        function, compiled = _unregistered[0]
        if compiled is None:
            register_jitable(error_model="numpy")(function)
        else:
            overload(function, strict=False)(_always(compiled()))
        del _unregistered[0]  # Only now, so that an interruption loses none.


def _always(variant: object) -> Callable[..., object]:
    return lambda *types: variant
