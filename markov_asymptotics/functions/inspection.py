"""What a user's function holds and may run, found without calling it."""

from __future__ import annotations

import dis
import functools
import gc
import sys
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, takewhile
from types import CodeType, FunctionType, ModuleType, SimpleNamespace

import numpy as np

from ..arithmetic.inputs import InputNumber, is_sympy

PACKAGE = __name__.partition(".")[0]
ATOMS = frozenset({int, float, bool, complex, str, bytes, range, type(None)})
LIBRARIES = (sys.stdlib_module_names - {"__main__"}) | {
    "numpy",
    "scipy",
    "pandas",
    "sympy",
    "mpmath",
    PACKAGE,
}
_HOLDERS = (list, tuple, deque, Mapping, set, frozenset, property, classmethod, SimpleNamespace)
_CONSTRUCTORS = ("__new__", "__init__")
# Methods that run without being named.
_IMPLICIT = {"__call__", "__getitem__", "__getattr__", "__missing__", "__contains__", "__enter__", "__exit__"}
_IMPLICIT |= {f"__{name}__" for name in ("add", "radd", "sub", "rsub", "mul", "rmul", "lt", "le", "gt", "ge")}
_MOST_NUMBERS = 5000


def package_of(definition: object) -> str:
    """Of a module, a class or a function."""
    if isinstance(definition, FunctionType):  # A decorator overwrites `__module__`.
        name = definition.__globals__.get("__name__")
    else:
        name = getattr(definition, "__name__" if isinstance(definition, ModuleType) else "__module__", None)
    return str(name).partition(".")[0]


@functools.lru_cache(maxsize=1024)
def instructions(code: CodeType) -> tuple[dis.Instruction, ...]:
    """With those of the functions defined in it."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            steps += instructions(constant)
    return tuple(steps)


@functools.lru_cache(maxsize=1024)
def names_in(code: CodeType) -> frozenset[str]:
    """Of the globals, attributes and modules that it reads."""
    return frozenset(step.argval for step in instructions(code) if step.opcode in dis.hasname)


@functools.lru_cache(maxsize=1024)
def handlers(code: CodeType) -> list[set[str] | None]:
    """The names of the errors that each `except` catches, and None for each `finally` or `with`."""
    steps, found = instructions(code), list[set[str] | None]()
    for k, step in enumerate(steps):
        if step.opname == "PUSH_EXC_INFO" and steps[k + 1].opname == "POP_TOP":
            found.append({"BaseException"})
        elif step.opname == "PUSH_EXC_INFO" and not _loaded_before(steps, k + 1, "CHECK_EXC_MATCH"):
            found.append(None)
        elif step.opname in ("CHECK_EXC_MATCH", "CHECK_EG_MATCH"):
            loads = takewhile(_is_load, reversed(steps[:k]))
            found.append({load.argval for load in loads if load.opname != "BUILD_TUPLE"} or {"BaseException"})
    return found


def _loaded_before(steps: tuple[dis.Instruction, ...], start: int, opname: str) -> bool:
    return next(step for step in steps[start:] if not _is_load(step)).opname == opname


def _is_load(step: dis.Instruction) -> bool:
    return step.opname.startswith("LOAD") or step.opname == "BUILD_TUPLE"


def reachable(function: object) -> Iterator[object]:
    """The code and the values that it leads to, without the code of libraries.

    An attribute of a user's object, class or module counts once some code that was reached names it.
    """
    waiting, seen = [function], dict[int, object]()
    names, unnamed = set(_IMPLICIT), defaultdict[str, list[object]](list)
    while waiting:
        if id(value := waiting.pop()) in seen:
            continue
        seen[id(value)] = value
        if type(value) in ATOMS:
            yield value
            continue
        try:
            parts, attributes = _contents(value)
            waiting += parts
            for name, attribute in attributes:
                unnamed[name].append(attribute)
        except Exception:  # A proxy may make up whatever it is asked for, or be dead.
            continue
        yield value
        if isinstance(value, CodeType):
            names |= names_in(value)
        if "getattr" in names:
            names.update(name for name in unnamed if not name.startswith("__"))
        for name in names & unnamed.keys():
            waiting += unnamed.pop(name)


def _contents(value: object) -> tuple[Iterable[object], Iterable[tuple[str, object]]]:
    """What it certainly leads to, and its attributes."""
    if isinstance(value, CodeType):
        imported = (step.argval for step in instructions(value) if step.opname == "IMPORT_NAME")
        return [*value.co_consts, *map(sys.modules.get, imported)], ()
    if isinstance(value, FunctionType):
        return _used_by(value), ()
    if isinstance(value, type | ModuleType):
        if package_of(value) in LIBRARIES:
            return (), ()
        return getattr(value, "__bases__", ()), list(vars(value).items())
    if isinstance(value, functools.partial):  # Not the rest of a frozen function, which it never reads.
        return (value.func, value.args, value.keywords), ()
    if isinstance(value, np.ndarray):
        return value.flat if value.dtype == object else (), ()
    kind = type(value)
    if _is_own_class(kind) and hasattr(value, "__dict__") and not isinstance(value, _HOLDERS):
        return [kind], vars(value).items()
    is_callable = callable(value) and package_of(kind) not in ("sympy", "mpmath")
    if is_callable or _is_own_class(kind) or isinstance(value, _HOLDERS):
        parts = gc.get_referents(value)
        atoms = (x for x in parts if type(x) in ATOMS)
        return [*islice(atoms, _MOST_NUMBERS), *(x for x in parts if type(x) not in ATOMS)], ()
    return (), ()


def _used_by(function: FunctionType) -> list[object]:
    enclosed = gc.get_referents(*function.__closure__ or ())
    if package_of(function) in LIBRARIES:  # A decorator may hold a user's function.
        return [value for value in enclosed if callable(value)]
    used = [*enclosed, *map(function.__globals__.get, names_in(function.__code__))]
    if "globals" in names_in(function.__code__):
        used += filter(callable, function.__globals__.values())
    constructors = [vars(kind).get(name) for kind in filter(_is_own_class, used) for name in _CONSTRUCTORS]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, *used, *constructors]


def _is_own_class(value: object) -> bool:
    return isinstance(value, type) and package_of(value) not in LIBRARIES


def sizes_in(function: object) -> Iterator[InputNumber]:
    """The SymPy symbols that it leads to and that are whole numbers."""
    values = reachable(function) if "sympy" in sys.modules else ()
    return (x for value in values if is_sympy(value) for x in value.free_symbols if x.is_integer)


def numbers_in(function: object) -> list[float]:
    """Those that it holds or names, such as the edges of bins and the knots of an interpolant."""
    found: set[float] = set()
    for value in reachable(function):
        for x in value.flat[:_MOST_NUMBERS].tolist() if isinstance(value, np.ndarray) else [value]:
            if isinstance(x, int | float | np.integer | np.floating) and -1e50 < x < 1e50:
                found.add(float(x))
    return sorted(found)
