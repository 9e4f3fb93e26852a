"""What a model file says, whatever its format, and the chain that follows from it."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from ...arguments import State
from ...arithmetic.inputs import InputNumber, approximately, read_numbers
from ...arithmetic.settings import ArithmeticName, Settings
from ...errors import InputFileError, InvalidModelError, Message, listing
from ...processes.chains.constructors import CTMC, DTMC
from ...processes.chains.dynamics import ChainDynamics, FileAnnotations
from ...processes.chains.margins import NEARLY_ONE
from ...processes.chains.transitions import Transitions
from ...processes.chains.validation import Sums, rationals
from ...processes.process import process_of
from ...processes.states import States
from ...solvers.chains.structures import MethodName
from ..wording import advice
from .checkers.rewards import FileReward

# `kind` names the chain, or what the entries of a table are.
_CHAIN_OF = {
    "ctmc": "ctmc",
    "dtmc": "dtmc",
    "rates": "ctmc",
    "probabilities": "dtmc",
    "percentages": "dtmc",
    "counts": "dtmc",
    "mean_times": "ctmc",
}
KINDS = tuple(_CHAIN_OF)
_SINGULARS = {"probability": "probabilities", "percent": "percentages"}


@dataclass
class Description:
    """Transition `k` goes from position `sources[k]` to `targets[k]`, with the events of its code.

    `kind` is what the file itself says, and `parameters` are the names that it uses. If `is_matrix`, the
    entries from a state to itself are a matrix's diagonal; otherwise they are transitions.
    If `prefers_floats`, fractions among the rates do not by themselves ask for exact arithmetic.
    If `is_indexed`, a program has numbered the states, and the numbers measure nothing.
    `unclear_events` has the actions whose jumps the file leaves open, each with the reason to refuse it.
    `reading` says what the file was taken to hold, and which option changes that.
    `constants` are the values of a program's constants.
    If `is_settled`, the entries of a table or an array have been turned into those of a chain, except that
    they are still to be divided by each of the `divisors`, and their rows rescaled if `are_weights`.
    """

    name: str
    states: Sequence[State]
    sources: np.ndarray
    targets: np.ndarray
    rates: np.ndarray
    event_codes: np.ndarray | None = None
    event_names: Sequence[tuple[str, ...]] = ()
    kind: str | None = None
    rewards: dict[str, FileReward] = field(default_factory=dict)
    variables: tuple[str, ...] = ()
    initial: State = None
    notes: Sequence[str] = ()
    parameters: Sequence[str] = ()
    is_matrix: bool = False
    prefers_floats: bool = False
    is_indexed: bool = False
    unclear_events: dict[str, str] = field(default_factory=dict)
    reading: str = ""
    constants: dict[str, InputNumber] = field(default_factory=dict)
    is_settled: bool = False
    divisors: tuple[np.ndarray, ...] = ()
    are_weights: bool = False


def read_kind(kind: str | type[CTMC | DTMC] | None) -> str | None:
    """One of the `KINDS` or None, from its name in any case and spacing, or from the class."""
    if kind is None:
        return None
    name = re.sub(r"[-_ ]", "", str(kind.__name__ if isinstance(kind, type) else kind).lower())
    for known in KINDS:
        if known.replace("_", "") in (_SINGULARS.get(name, name), name + "s"):
            return known
    raise InvalidModelError(
        f"There is no kind {kind!r:.80}. "
        + advice('Pass kind="ctmc" or kind="dtmc", or say what a table holds: ')
        + f"{listing(KINDS[2:])}."
    )


def chain_of(kind: str | None) -> str | None:
    return None if kind is None else _CHAIN_OF[kind]


def once_each(function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    """An elementwise function. A reader makes one object for equal texts, and each is handled once."""
    if values.dtype != object:
        return function(values)
    _, firsts, codes = np.unique(np.fromiter(map(id, values), np.int64, len(values)), True, True)
    return function(values[firsts])[codes]


def build(
    description: Description,
    kind: str | None,
    *,
    normalize: bool = False,
    reducible: bool = False,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
    method: MethodName = "auto",
) -> CTMC | DTMC:
    """The chain. Its kind is the caller's, or the file's, or else the only one that fits the rows."""
    notes = tuple(description.notes)
    if kind in ("percentages", "counts", "mean_times") and not description.is_settled:
        raise InputFileError(
            f"{description.name} holds rates or probabilities. " + advice(f'kind="{kind}" is for tables.')
        )
    kind = description.kind if description.is_settled else chain_of(kind)
    if kind and description.kind and kind != description.kind:
        raise InputFileError(
            f"{description.name} says that it holds a {description.kind.upper()}, not a {kind.upper()}. "
            + advice("Leave out kind=.")
        )
    entries = _transitions(description)
    kind = kind or description.kind or _kind_of_rows(description, entries)
    annotations = FileAnnotations(
        dict(description.rewards),
        notes,
        description.initial,
        description.reading,
        variables=tuple(description.variables),
        is_indexed=description.is_indexed,
        unclear_events=description.unclear_events,
        constants=description.constants,
    )
    settings = Settings.choose(
        [] if description.prefers_floats else [entries.rates, *description.divisors],
        arithmetic,
        digits,
        tolerance,
    )
    if description.divisors:
        entries = replace(entries, rates=_divided(entries.rates, description.divisors, settings))
    normalize = normalize or description.are_weights
    try:
        if kind == "ctmc" and not description.is_matrix:  # No row sums are left to check exactly.
            entries = replace(entries, rates=once_each(settings.rates, entries.rates))
        rounding = 0.0 if description.is_matrix else None
        dynamics = ChainDynamics(
            entries, kind == "dtmc", settings, normalize, method, rounding, annotations, reducible
        )
    except InvalidModelError as error:
        raise InvalidModelError(Message(f"{description.name}: ", error)) from None
    return process_of(DTMC, dynamics) if kind == "dtmc" else process_of(CTMC, dynamics)


def _divided(values: np.ndarray, divisors: Sequence[np.ndarray], settings: Settings) -> np.ndarray:
    """Exactly, unless the chain works in floats and they hold the quotients."""
    if settings.arithmetic == "float" and all(array.dtype != object for array in (values, *divisors)):
        with np.errstate(all="ignore"):
            quotients = values / np.prod(divisors, axis=0)
        if np.all(np.isfinite(quotients) & ((quotients != 0) | (values == 0))):
            return quotients
    return reduce(operator.truediv, map(rationals, (values, *divisors)))


def _transitions(description: Description) -> Transitions:
    states = description.states if isinstance(description.states, States) else States(description.states)
    if not len(states):
        raise InputFileError(f"{description.name} has no states.")
    sources, targets = np.asarray(description.sources, int), np.asarray(description.targets, int)

    def describe(k: int) -> str:
        return f"the rate from {states[sources[k]]!r} to {states[targets[k]]!r} in {description.name}"

    try:
        rates = once_each(lambda some: read_numbers(some, str, copy=False), np.asarray(description.rates))
    except InvalidModelError:  # Again in full, to name the transition.
        rates = read_numbers(description.rates, describe)
    if description.event_codes is None:
        return Transitions(states, sources, targets, rates, np.zeros(len(rates), np.int8))
    names = tuple(description.event_names) or ((),)
    return Transitions(states, sources, targets, rates, description.event_codes, names)


def _kind_of_rows(description: Description, entries: Transitions) -> str:
    """For a PRISM file without a type. Rows that look like probabilities may be rates as well."""
    ones = Sums(entries, 1, NEARLY_ONE).equal(1)
    # A slip in a few rows of probabilities must not turn them into rates.
    mostly = 2 * ones.sum() >= len(ones) and not np.any(approximately(entries.rates) > 1)
    if not (ones.all() or mostly):
        return "ctmc"
    raise InputFileError(
        f"{description.name} does not say whether it holds rates or probabilities, and "
        f"{'every row adds' if ones.all() else 'many rows add'} up to about 1. "
        + advice('Pass kind="dtmc" for probabilities or kind="ctmc" for rates.')
    )
