"""SciPy's BLAS, in place on blocks of C-ordered float64 arrays.

The wrappers in `scipy.linalg.blas` copy any block that is not contiguous, so these call the routines
that SciPy exports to Cython. BLAS reads by columns, and so sees every block transposed.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...runtime.global_state import LOCK

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

_ONE = ctypes.byref(ctypes.c_double(1.0))
_MINUS_ONE = ctypes.byref(ctypes.c_double(-1.0))


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """For while our own threads fill the cores. The setting is global, so callers take turns."""
    with LOCK, _controller().limit(limits=1, user_api="blas"):
        yield


@functools.cache
def _controller() -> ThreadpoolController:
    from threadpoolctl import ThreadpoolController

    _routine("dgemm")  # Only libraries that are loaded are found.
    return ThreadpoolController()


def subtract_product(target: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """`target -= left @ right`."""
    rows, columns = target.shape
    sizes = _integer(columns), _integer(rows), _integer(len(right))
    _routine("dgemm")(b"N", b"N", *sizes, _MINUS_ONE, *_block(right), *_block(left), _ONE, *_block(target))


def solve_rows(factors: np.ndarray, rows: np.ndarray, *, lower: bool, transpose: bool) -> None:
    """Multiply `rows` on the right by the inverse of a triangle of `factors`, or of its transpose.

    The diagonal belongs to the lower triangle; the upper has ones there.
    """
    triangle, diagonal = (b"U", b"N") if lower else (b"L", b"U")
    flags = triangle, b"T" if transpose else b"N", diagonal
    size, count = _integer(len(factors)), _integer(len(rows))
    if len(rows) == 1:
        _routine("dtrsv")(*flags, size, *_block(factors), _block(rows)[0], count)
    else:
        _routine("dtrsm")(b"L", *flags, size, count, _ONE, *_block(factors), *_block(rows))


def solve_columns(factors: np.ndarray, columns: np.ndarray) -> None:
    """Multiply `columns` on the left by the inverse of the lower triangle of `factors`."""
    sizes = _integer(columns.shape[1]), _integer(len(factors))
    _routine("dtrsm")(b"R", b"U", b"N", b"N", *sizes, _ONE, *_block(factors), *_block(columns))


def _block(array: np.ndarray) -> tuple[object, object]:
    return ctypes.c_void_p(array.ctypes.data), _integer(max(array.strides[0] // 8, array.shape[1]))


@functools.lru_cache(maxsize=4096)
def _integer(value: int) -> object:
    return ctypes.byref(ctypes.c_int(value))


@functools.cache
def _routine(name: str) -> Callable[..., None]:
    from scipy.linalg import cython_blas

    capsule = cython_blas.__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    signature = get_name(capsule)
    if b", int *" not in signature:
        raise ImportError(f"This build of SciPy has an unknown {name}. Install SciPy from a wheel.")
    return ctypes.CFUNCTYPE(None)(get_pointer(capsule, signature))
