"""Laws of service times and of arrivals, written as text that is parsed and never run."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..arithmetic.inputs import InputNumber, is_constant, nearest_float
from ..errors import InvalidModelError
from ..io.expressions.values import parse_value
from ..laws.arrival_process import MAP
from ..laws.phase_type import PhaseType
from .values import CALL, Value, read_nested, split_list


def read_law(given: str | list[Value], fit: bool) -> object:
    """As `ggc` takes it if it is to `fit`, and otherwise as `mg1_workload` does. A list holds moments."""
    law = _parse(given) if isinstance(given, str) else given
    if fit and isinstance(law, list):
        return PhaseType.fit(moments=law)
    if not fit and isinstance(law, np.ndarray):
        times, counts = np.unique(law, return_counts=True)
        return scipy.stats.rv_discrete(values=(times, counts / len(law)))
    return law


def _parse(text: str) -> object:
    """An array holds a sample."""
    if not (call := CALL.fullmatch(text)):
        return _sample(text)
    law = _LAWS.get(call[1].lower())
    if law is None:
        raise InvalidModelError(
            f"There is no law {call[1][:60]!r}. Give {', '.join(law.usage for law in _LAWS.values())} or a "
            "file of samples. In ggc, a bare number is the rate of an exponential law."
        )
    parts = [part.rpartition("=") for part in split_list(call[2])]
    values = [(name.strip(), read_nested(value, parse_value)) for name, _, value in parts]
    plain, named = [x for name, x in values if not name], {name: x for name, x in values if name}
    try:
        bound = inspect.signature(law.make).bind(*plain, **named)
    except TypeError:
        bound = None
    if bound is None or len(plain) + len(named) < len(values):
        remark = ", where scv is the variance over the squared mean" if "scv" in law.usage else ""
        raise InvalidModelError(f"Write {law.usage}{remark}, not {text[:60]!r}.")
    return law.make(*plain, **named)


def _sample(path: str) -> np.ndarray:
    from ..io.tables.table import read_table

    table = read_table(path)
    column = int(table.has_index_column())
    if table.shape[1] != column + 1:
        raise table.error_at(
            None, None, f"it has {table.shape[1]} columns. Give one, with a time in each row."
        )
    has_header = table.shape[0] > 1 and table.cell(0, column).strip()[:1].isalpha()
    return table.part(slice(int(has_header), None)).numbers(column)


def _positive(**values: InputNumber) -> list[float]:
    for name, value in values.items():
        if not (is_constant(value) and 0 < nearest_float(value) < math.inf):
            raise InvalidModelError(f"{name} must be a positive number, not {str(value)[:60]}.")
    return list(map(nearest_float, values.values()))


def _gamma(*, mean: float, scv: float) -> object:
    mean, scv = _positive(mean=mean, scv=scv)
    return scipy.stats.gamma(1 / scv, scale=mean * scv)


def _lognormal(*, mean: float, scv: float) -> object:
    mean, scv = _positive(mean=mean, scv=scv)
    return scipy.stats.lognorm(math.sqrt(math.log1p(scv)), scale=mean / math.sqrt(1 + scv))


def _weibull(*, mean: float, scv: float) -> object:
    mean, scv = _positive(mean=mean, scv=scv)
    if not 1e-6 <= scv <= 1e6:
        raise InvalidModelError(f"The scv of a Weibull law must be from 1e-6 to 1e6, not {scv:g}.")
    power = scipy.optimize.brentq(
        lambda x: math.lgamma(1 + 2 * x) - 2 * math.lgamma(1 + x) - math.log1p(scv), 0, 20, xtol=1e-16
    )
    return scipy.stats.weibull_min(1 / power, scale=mean / math.gamma(1 + power))


class _Law(NamedTuple):
    """Only conventions that nobody could misread may go without their names."""

    usage: str
    make: Callable[..., object]


_LAWS = {
    "gamma": _Law("gamma(mean=...,scv=...)", _gamma),
    "lognormal": _Law("lognormal(mean=...,scv=...)", _lognormal),
    "weibull": _Law("weibull(mean=...,scv=...)", _weibull),
    "fixed": _Law("fixed(time)", lambda time: np.array(_positive(time=time))),
    "moments": _Law("moments(m1,m2,...)", lambda *moments: list(moments)),
    "erlang": _Law("erlang(stages,mean)", PhaseType.erlang),
    "hyperexponential": _Law("hyperexponential(probabilities,means)", PhaseType.hyperexponential),
    "phase_type": _Law("phase_type(initial,generator)", PhaseType),
    "map": _Law("map(d0,d1)", MAP),
}
