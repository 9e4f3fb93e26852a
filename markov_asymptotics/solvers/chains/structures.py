"""From valid rates to the structure that solves them fastest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, get_args

import numpy as np

from ...arithmetic.inputs import signs
from ...errors import InvalidModelError, Message, Option, Phrase, ReducibleChainError, listing, nearest_hint
from ..elimination.factors import Rates, SparseRates
from .birth_death import BirthDeathStructure
from .finite import MethodName, Structure

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A large matrix with a smaller share of non-zero entries is faster and smaller as a sparse one.
_SPARSE_SHARE = 0.03


def check_method(method: object, arithmetic: str = "float") -> None:
    names = get_args(MethodName)
    if not isinstance(method, str) or method not in names:
        raise InvalidModelError(f"There is no method {method!r:.80}. {nearest_hint(method, names)}")
    if method == "iterative" and arithmetic != "float":
        raise InvalidModelError(
            Message(
                Option("method", "iterative"),
                f" works in floats, but this needs {arithmetic!r} arithmetic. Leave out ",
                Option("method"),
                ", or give numbers and pass ",
                Option("arithmetic", "float"),
                ".",
            )
        )


def check_flag(value: object, name: str) -> None:
    if not isinstance(value, int | np.bool_):
        raise InvalidModelError(f"{name} must be True or False, not {value!r:.80}.")


def chain_structure(
    rates: Rates, states: Sequence[object], method: MethodName = "auto", reducible: bool | None = None
) -> Structure:
    """For dense floats with a zero diagonal, or sparse input numbers. `states` serves the error message.

    `reducible` is the user's option, or None where there is no such option for the message to name.
    """
    if isinstance(rates, np.ndarray):
        size, entries = len(rates), np.count_nonzero(rates > 0)
        if method == "iterative" or entries <= max(2 * size, _SPARSE_SHARE * size**2):
            rates = SparseRates.of(rates)
    if method == "auto" and isinstance(rates, SparseRates) and (neighbours := _neighbour_rates(rates)):
        return BirthDeathStructure(*neighbours)
    from ..elimination.skip_free import skip_free_direction
    from .general import ChainStructure, SkipFreeStructure
    from .reducible import ReducibleStructure

    classes = _numbered_classes(rates)
    if classes.max() > 0:
        if not reducible:
            raise _several_classes(classes, states, has_option=reducible is not None)
        return ReducibleStructure(rates, classes, method)
    recurrent = classes == 0
    if method != "auto":
        return ChainStructure(rates, recurrent, method)
    direction = skip_free_direction(rates)
    return SkipFreeStructure(rates, recurrent, direction) if direction else ChainStructure(rates, recurrent)


def birth_death_structure(birth: np.ndarray, death: np.ndarray, reducible: bool | None = None) -> Structure:
    """For rates by state that are not negative. The last birth and the first death are ignored."""
    up, down = signs(birth[:-1]), signs(death[1:])
    if up.min(initial=1) > 0 and down.min(initial=1) > 0:
        return BirthDeathStructure(birth, death)
    rising, falling = np.flatnonzero(up), np.flatnonzero(down) + 1
    sources, targets = np.concatenate([rising, falling]), np.concatenate([rising + 1, falling - 1])
    data = np.concatenate([birth[rising], death[falling]])
    rates = SparseRates.from_entries(len(birth), sources, targets, data)
    return chain_structure(rates, range(len(birth)), reducible=reducible)


def reaching(structure: Structure, targets: np.ndarray, avoiding: int) -> np.ndarray:
    """Which states have a path to one of the marked targets that does not pass through `avoiding`."""
    sources, ends, _ = structure.moves()
    kept = sources != avoiding
    return reached_from(targets, ends[kept], sources[kept])


def reached_from(marked: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Which states a path along these edges leads to from a marked one."""
    from scipy.sparse.csgraph import breadth_first_order

    size, roots = len(marked), np.flatnonzero(marked)
    graph = _graph(size + 1, np.append(sources, np.full(len(roots), size)), np.append(targets, roots))
    reached = np.zeros(size + 1, dtype=bool)
    reached[breadth_first_order(graph, size, return_predecessors=False)] = True
    return reached[:size]


def _neighbour_rates(rates: SparseRates) -> tuple[np.ndarray, np.ndarray] | None:
    """Birth and death rates, if each state has one rate to each neighbour and no other."""
    size, sources = rates.size, rates.sources
    if len(rates.data) != 2 * (size - 1):
        return None
    birth, death = np.zeros((2, size), dtype=rates.data.dtype)
    for by_state, step in ((birth, 1), (death, -1)):
        moves = rates.indices == sources + step
        by_state[sources[moves]] = rates.data[moves]
    return (birth, death) if np.all(birth[:-1] != 0) and np.all(death[1:] != 0) else None


def closed_classes(rates: SparseRates) -> tuple[np.ndarray, np.ndarray]:
    """The number of each state's communicating class, and the numbers of those that are closed."""
    from scipy.sparse.csgraph import connected_components

    graph = _graph(rates.size, rates.sources, rates.indices)
    count, component = connected_components(graph, connection="strong")
    if count == 1:
        return component, np.arange(1)
    leaving, entering = component[rates.sources], component[rates.indices]
    return component, np.setdiff1d(np.arange(count), leaving[leaving != entering])


def _numbered_classes(rates: Rates) -> np.ndarray:
    """Each state's closed class, in the order of their first states, or -1 if it is transient."""
    if isinstance(rates, np.ndarray):
        edges = rates > 0
        if _reaches_all(edges) and _reaches_all(edges.T):
            return np.zeros(len(rates), dtype=int)
        rates = SparseRates.of(edges)
    component, closed = closed_classes(rates)
    if len(closed) == 1:
        return np.where(component == closed[0], 0, -1)
    firsts = np.unique(component, return_index=True)[1]
    numbers = np.full(len(firsts), -1)
    numbers[closed[np.argsort(firsts[closed])]] = np.arange(len(closed))
    return numbers[component]


def _several_classes(classes: np.ndarray, states: Sequence[object], has_option: bool) -> ReducibleChainError:
    count = classes.max() + 1
    members = (np.flatnonzero(classes == k)[:9].tolist() for k in range(min(count, 4)))
    named = ["{" + listing(states[i] for i in positions) + "}" for positions in members]
    among = "among them " if count > 4 else ""
    message = Message(
        f"The chain has {count} closed classes, {among}"
        f"{' and '.join(named)}, so its long-run average depends on where it ends up. "
        "Add transitions between them, or analyse one class alone."
    )
    if has_option:
        how = Phrase("pass ", "use the command passage, or in Python pass ")
        message += Message(" To find where it ends up, ", how, Option("reducible", True), ".")
    return ReducibleChainError(message)


def _reaches_all(edges: np.ndarray) -> bool:
    """Breadth-first from state 0, which on a full matrix ends after one row."""
    seen = frontier = np.arange(len(edges)) == 0
    while frontier.any() and not seen.all():
        frontier = edges[frontier].any(axis=0) & ~seen
        seen = seen | frontier
    return bool(seen.all())


def _graph(size: int, sources: np.ndarray, targets: np.ndarray) -> csr_array:
    from scipy.sparse import csr_array

    return csr_array(
        (np.ones(len(targets)), (sources.astype(np.int32), targets.astype(np.int32))), shape=(size, size)
    )
