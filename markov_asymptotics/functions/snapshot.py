"""A copy of a user's function that later assignments and changes to containers do not reach.

The variables that it reads are copied, and so are the functions, containers, arrays and users' objects that
they lead to. Anything else, such as a file or a library's own state, stays shared.
"""

from __future__ import annotations

import builtins
import copy
import dataclasses
import dis
import functools
import sys
import sysconfig
from collections import defaultdict, deque
from collections.abc import Collection, Mapping
from itertools import takewhile
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    MethodWrapperType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, TypeVar

import numpy as np

from .inspection import ATOMS, PACKAGE, instructions, package_of
from .tracer import Operation

_Value = TypeVar("_Value")
# The chains of attributes that are read from one variable. An empty chain is a use of the value itself.
Uses = set[tuple[str, ...]]

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_MOST_OBJECTS = 100_000
_MOST_ARRAY_ENTRIES = 2**22
CACHE = type(functools.cache(abs))


class NotCopiedError(Exception):
    """A copy would be too large, or would hide what the function itself writes."""


def snapshot(function: Operation) -> Operation:
    return Copier().whole(function)


class Copier:
    def __init__(self) -> None:
        self._builtins: dict[str, object] = vars(builtins)
        # The originals are held too, so that no other object can take their ids.
        self._copies: dict[int, tuple[object, Any]] = {}
        self._unfilled: deque[tuple[FunctionType, FunctionType]] = deque()

    def whole(self, function: Operation) -> Operation:
        if isinstance(function, CACHE):  # Its values are kept in a table anyway.
            function = function.__wrapped__
        elif not isinstance(function, type) and self._is_copied(type(function)):
            function = function.__call__  # type: ignore[operator]
        twin = self._copy(function)
        while self._unfilled:  # Functions are filled last, as they may refer to themselves.
            self._fill(*self._unfilled.popleft())
        return twin

    def _is_copied(self, definition: object) -> bool:
        """Whether the code of a function or a class is copied."""
        return _is_users(definition)

    def _code(self, code: CodeType) -> CodeType:
        """The code that the copy of a function runs."""
        if _reaches_out(code):
            raise NotCopiedError
        return code

    def _log(self, calls: Collection[object]) -> object:
        """What takes the place of a list or a set that the function only adds to."""
        raise NotCopiedError

    def _copy(self, value: _Value) -> _Value:
        if type(value) in ATOMS:
            return value
        if id(value) not in self._copies:
            if len(self._copies) > _MOST_OBJECTS:
                raise NotCopiedError
            self._keep(value, self._new(value))
        return self._copies[id(value)][1]

    def _keep(self, value: object, twin: _Value) -> _Value:
        self._copies[id(value)] = value, twin
        return twin

    def _new(self, value: Any) -> object:
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            return MethodType(self._copy(value.__func__), self._copy(value.__self__))
        if isinstance(value, BuiltinMethodType | MethodWrapperType):
            owner = self._copy(value.__self__)
            return value if owner is value.__self__ else getattr(owner, value.__name__)
        if type(value) is functools.partial:
            return functools.partial(
                self._copy(value.func), *self._copy(value.args), **self._copy(value.keywords)
            )
        if isinstance(value, CACHE) and _is_users(value.__wrapped__):
            return functools.lru_cache(**value.cache_parameters())(self._copy(value.__wrapped__))
        if type(value) in (tuple, set, frozenset):
            return type(value)(map(self._copy, value))
        if isinstance(value, tuple) and hasattr(value, "_make"):
            return value._make(map(self._copy, value))
        if isinstance(value, list | deque | dict):
            return self._container(value)
        if isinstance(value, type | ModuleType):
            return value
        if isinstance(value, np.ndarray) or package_of(type(value)) == "pandas":
            return value.copy() if 0 < getattr(value, "size", 0) <= _MOST_ARRAY_ENTRIES else value
        record = dataclasses.is_dataclass(value) or isinstance(value, SimpleNamespace | np.vectorize)
        return self._instance(value) if record or _is_users(type(value)) else value

    def _container(self, value: Any) -> object:
        twin = self._keep(value, copy.copy(value))
        twin.clear()
        if isinstance(value, dict):
            for key, item in value.items():
                twin[self._copy(key)] = self._copy(item)
        else:
            twin.extend(map(self._copy, value))
        return twin

    def _instance(self, value: object) -> object:
        if hasattr(value, "__del__"):  # The copy would release what the original still holds.
            return value
        twin, own = self._keep(value, copy.copy(value)), getattr(value, "__dict__", {})
        if twin is value or getattr(twin, "__dict__", None) is own:  # A singleton, as in an Enum.
            return value
        classes = [kind for kind in reversed(type(value).__mro__) if _is_users(kind)]
        inherited = {name: item for kind in classes for name, item in vars(kind).items()}
        for name, item in (inherited | own).items():
            is_slot = isinstance(item, MemberDescriptorType)
            is_plain = isinstance(item, FunctionType) or not hasattr(item, "__get__")
            if name in own:
                vars(twin)[name] = self._copy(item)
            elif is_slot and hasattr(value, name):
                object.__setattr__(twin, name, self._copy(getattr(value, name)))
            elif is_plain and not name.startswith("__") and hasattr(twin, "__dict__"):
                vars(twin)[name] = self._copy(getattr(value, name))
        return twin

    def _function(self, function: FunctionType) -> FunctionType:
        users = self._is_copied(function)
        # A library's decorator may hold a user's function.
        if not users and not _is_users(getattr(function, "__wrapped__", None)):
            return function
        names = {"__name__": function.__module__, "__builtins__": self._builtins}
        cells = tuple(CellType() for _ in function.__closure__ or ())
        code = self._code(function.__code__)
        twin = FunctionType(code, names if users else function.__globals__, closure=cells)
        self._unfilled.append((function, twin))
        return twin

    def _fill(self, function: FunctionType, twin: FunctionType) -> None:
        code, uses = function.__code__, _uses(function.__code__)
        if twin.__globals__ is not function.__globals__:
            for name in uses.keys() & function.__globals__.keys():
                twin.__globals__[name] = self._variable(function.__globals__[name], uses[name])
        cells = zip(code.co_freevars, function.__closure__ or (), twin.__closure__ or (), strict=True)
        for name, cell, new in cells:
            new.cell_contents = self._variable(cell.cell_contents, uses.get(name, {()}))
        twin.__defaults__ = self._copy(function.__defaults__)
        twin.__kwdefaults__ = self._copy(function.__kwdefaults__)
        twin.__dict__ = self._copy(function.__dict__)

    def _variable(self, value: object, uses: Uses) -> object:
        """A module or a class that serves only as a namespace is replaced by the names that are read."""
        if uses <= {("append",), ("add",)} and isinstance(value, list | set):
            return self._log(value)
        if () in uses or not isinstance(value, type | ModuleType) or not _is_users(value):
            return self._copy(value)
        names = {chain[0] for chain in uses if hasattr(value, chain[0])}
        rests = {name: {chain[1:] for chain in uses if chain[0] == name} for name in names}
        return SimpleNamespace(**{name: self._variable(getattr(value, name), rests[name]) for name in names})


@functools.lru_cache(maxsize=1024)
def _uses(code: CodeType) -> Mapping[str, Uses]:
    """How the code, and the functions defined in it, read each global and enclosing variable."""
    uses: dict[str, Uses] = defaultdict(set)
    steps = instructions(code)
    for k, step in enumerate(steps):
        if _names_outer_variable(step, code):
            chain = takewhile(lambda later: later.opname in ("LOAD_ATTR", "LOAD_METHOD"), steps[k + 1 :])
            uses[step.argval].add(tuple(later.argval for later in chain))
    return dict(uses)


@functools.lru_cache(maxsize=1024)
def _reaches_out(code: CodeType) -> bool:
    """Whether the code assigns to such a variable, or may read one without naming it."""
    return any(
        not step.opname.startswith("LOAD") or step.argval in ("globals", "eval", "exec")
        for step in instructions(code)
        if _names_outer_variable(step, code)
    )


def _names_outer_variable(step: dis.Instruction, code: CodeType) -> bool:
    enclosing = step.opname.endswith("_DEREF") and step.argval in code.co_freevars
    return enclosing or step.opname.endswith(("_GLOBAL", "LOAD_NAME"))


def _is_users(value: object) -> bool:
    """Whether a function, a class or a module comes from neither this package nor an installed library."""
    if isinstance(value, FunctionType):
        names = value.__globals__
    elif isinstance(value, ModuleType):
        names = vars(value)
    elif isinstance(value, type):
        names = getattr(sys.modules.get(value.__module__), "__dict__", {"__name__": value.__module__})
    else:
        return False
    package = str(names.get("__name__")).partition(".")[0]
    if package == "__main__":
        return True
    installed = str(names.get("__file__")).startswith(_LIBRARY_FOLDERS)
    return not installed and package != PACKAGE and package not in sys.builtin_module_names
