"""A copy of a user's function in which `math`, SymPy, `int` and `float` hand a tracer on."""

from __future__ import annotations

import builtins
import copy
from collections.abc import Collection
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ..arithmetic.inputs import is_function
from .frozen import Frozen
from .inspection import LIBRARIES, handlers, package_of
from .snapshot import CACHE, Copier
from .tracer import Operation, call

_LARGEST_COPIED = 1000


def with_stand_ins(function: Operation, catching: bool = True) -> Operation:
    """The function itself if it cannot be copied. Unless `catching`, its `except` clauses are left out."""
    try:
        return _StandInCopier(catching).whole(function.called if isinstance(function, Frozen) else function)
    except Exception:  # Users' objects can fail in any way when they are copied.
        return function


class _StandIn:
    """For a function or a module."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __call__(self, *inputs: object, **keywords: object) -> object:
        return call(self._original, *inputs, **keywords)

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # With `__bases__`, `isinstance` would take it for a class of its own.
            raise AttributeError(name)
        vars(self)[name] = value = _stand_in(getattr(self._original, name))
        return value


def _stand_in(value: object) -> object:
    """The value itself if it needs none."""
    if value is int or value is float:
        return _StandIn(value)
    is_replaced = package_of(value) in ("math", "sympy") and (
        isinstance(value, ModuleType) or is_function(value)
    )
    return _StandIn(value) if is_replaced else value


_BUILTINS = {
    **vars(builtins),
    "int": _StandIn(int),
    "float": _StandIn(float),
    "print": lambda *_, **__: None,  # Or the state would escape as text.
    "__import__": lambda *arguments: _stand_in(builtins.__import__(*arguments)),
}


class _StandInCopier(Copier):
    """Copies code and what leads to it. Data may stay shared, and what the copy writes may be lost."""

    def __init__(self, catching: bool) -> None:
        super().__init__()
        self._builtins = _BUILTINS
        self._catching = catching

    def _is_copied(self, definition: object) -> bool:
        return isinstance(definition, FunctionType | type) and package_of(definition) not in LIBRARIES

    def _code(self, code: CodeType) -> CodeType:
        # A `finally` or a `with` must still clean up.
        if self._catching or not handlers(code) or None in handlers(code):
            return code
        constants = tuple(self._code(x) if isinstance(x, CodeType) else x for x in code.co_consts)
        return code.replace(co_exceptiontable=b"", co_consts=constants)

    def _log(self, calls: Collection[object]) -> object:
        return copy.copy(calls)

    def _new(self, value: object) -> object:
        if isinstance(value, Frozen):
            return self._copy(value.called)
        if isinstance(value, np.vectorize):
            return self._copy(value.pyfunc)
        if isinstance(value, CACHE):
            return self._copy(value.__wrapped__)
        is_large = isinstance(value, list | tuple | dict | set | frozenset) and len(value) > _LARGEST_COPIED
        if is_large or isinstance(value, np.ndarray) or package_of(type(value)) == "pandas":
            return value
        stand_in = _stand_in(value)
        return super()._new(value) if stand_in is value else stand_in
