"""Finite Markov chains in continuous and in discrete time."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self, cast

import numpy as np

from ..arithmetic.inputs import is_constant, signs
from ..arithmetic.outputs import Scalar
from ..arithmetic.settings import ArithmeticName, Settings
from ..averages.recipes import Combination, LumpSums, Recipe
from ..errors import InvalidModelError, listing
from ..functions.state_function import StateFunction
from ..simulation.chain import ContinuousChain, DiscreteChain, Naming
from ..simulation.jump_table import Moves, jump_table
from ..simulation.protocol import Simulator, read_floats
from ..solvers.chains.adaptive_precision import AdaptivePrecision
from ..solvers.chains.structures import MethodName, chain_structure, check_method
from ..solvers.elimination.factors import SparseRates
from .countable import CountableProcess
from .events import ChainEvents, Events
from .matrices import DenseMatrix, read_matrix, rounding_of
from .reward_structures import RewardStructure, UnclearReward
from .transitions import Transitions, explore, read_rows
from .validation import Entries, check_signs, check_sums, normalized

_MOST_LISTED = 40


class FiniteChain(CountableProcess):
    _finite = True
    # A file may set these two, as `Description` explains.
    _is_indexed = False
    _unclear_events: Mapping[str, str] = {}

    @classmethod
    def from_transitions(
        cls,
        rows: Iterable[Any],
        states: Iterable[Any] | None = None,
        *,
        normalize: bool = False,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
        method: MethodName = "auto",
    ) -> Self:
        """From rows `(source, target, rate)` or `(source, target, rate, event)`.

        An event is a name or a tuple of names. Parallel rows keep their own events, and a row from a state
        to itself is an event that changes nothing. States come in the order of their first mention, unless
        `states` lists them. For a `DTMC` the rates are probabilities, which add up to 1 from each state.

        >>> machine = CTMC.from_transitions([("up", "down", 1, "failure"), ("down", "up", 3, "repair")])
        >>> machine.stationary()
        array([0.75, 0.25])
        """
        check_method(method)
        entries = read_rows(rows, states)
        chain = cls.__new__(cls)
        settings = Settings.choose([entries.rates], arithmetic, digits, tolerance)
        chain._build(entries, settings, normalize, method)
        return chain

    @classmethod
    def from_rule(
        cls,
        start: Any,
        rule: Callable[[Any], Iterable[Any]],
        *,
        max_states: int = 2_000_000,
        normalize: bool = False,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
        method: MethodName = "auto",
    ) -> Self:
        """From the states that can be reached from `start`, which comes first.

        `rule(state)` yields `(target, rate)` or `(target, rate, event)`, or returns a mapping from targets to
        rates. Past `max_states` states the search ends with a `LimitError`.

        >>> ring = CTMC.from_rule(0, lambda n: [((n + 1) % 3, n + 1)], arithmetic="exact")
        >>> ring.time_average().asymptotic_variance
        468/1331
        """
        if not callable(rule):
            raise InvalidModelError(f"The rule must be a function of the state, not {rule!r:.80}.")
        if not isinstance(max_states, numbers.Real) or not 1 <= float(max_states) < 2**40:
            raise InvalidModelError(f"max_states must be a positive whole number, not {max_states!r}.")

        def explored(settings: Settings) -> Transitions:
            check_method(method, settings.arithmetic)
            with settings.calling_user():
                return explore(start, rule, int(float(max_states)), settings.arithmetic != "float")

        asked = Settings.choose([], arithmetic, digits, tolerance)
        entries = explored(asked)
        settings = Settings.choose([entries.rates], arithmetic, digits, tolerance)
        if settings.arithmetic != asked.arithmetic:  # The rates themselves ask for more than floats.
            entries = explored(settings)
        chain = cls.__new__(cls)
        chain._build(entries, settings, normalize, method)
        return chain

    def _time_recipe(self, f: Any) -> Recipe:
        structure = self._rewards.get(f) if isinstance(f, str) else None
        if not isinstance(structure, RewardStructure):
            return super()._time_recipe(f)
        lumps = LumpSums(self._discrete, *cast(ChainEvents, self._events).paying(structure, f))
        if structure.rates is None:
            return lumps
        return Combination([(1, self._reward_rate(structure.rates)), (1, lumps)])

    def _read_function(self, f: Any, what: str) -> StateFunction:
        if isinstance(f, UnclearReward):
            raise InvalidModelError(f.reason)
        if f is None and (cause := self._why_no_default_reward()):
            names = f"a name ({listing(self._rewards, _MOST_LISTED)}), " if self._rewards else ""
            raise InvalidModelError(
                f"{cause}, so there is no default reward. "
                f"Pass one: {names}a function of the state, a sequence or a mapping."
            )
        return super()._read_function(f, what)

    def _why_no_default_reward(self) -> str | None:
        """None if the state itself can be averaged."""
        if self._is_indexed:
            return "The file numbers its states in an arbitrary order"
        labels = self._states.labels
        for label in () if isinstance(labels, range) else labels:
            if not is_constant(label):
                return f"The state {label!r:.80} is not a number"
        return None

    def _list_events(self) -> Events:
        stays = self._discrete or not self._has_diagonal
        return ChainEvents(self._entries, stays, self._engine.settings, self._unclear_events)

    def _build_simulator(self) -> Simulator:
        events, positions = cast(ChainEvents, self._events), range(len(self._states))
        edges, labels = events._edges, self._states.labels
        moves = Moves(edges.sources, edges.targets, read_floats(edges.rates, "a rate"), events._codes)
        names = tuple(events._named) + ((),) * (() not in events._named)
        naming = Naming(
            None if labels == positions else labels, names, self._float_rewards, self._unclear_events
        )
        if self._discrete:
            return DiscreteChain(len(positions), moves, naming)
        table = jump_table(positions, moves)
        return ContinuousChain(table, naming, partial(self._float_mean, table.rates))

    def _float_mean(self, values: np.ndarray) -> float:
        return float(self._float_law @ values)

    def _transition_rate(self) -> Scalar:
        if (
            isinstance(self._entries, DenseMatrix)
            and self._engine.settings.arithmetic == "float"
            and not self._discrete
        ):
            return self.time_average(self._entries.rates.sum(axis=1)).mean  # Without listing every entry.
        return super()._transition_rate()

    def _build_from_matrix(
        self, matrix: Any, states: Iterable[Any] | None, normalize: bool, method: MethodName, *options: Any
    ) -> None:
        check_method(method)
        entries = read_matrix(matrix, states)
        settings = Settings.choose([entries.rates], *options)
        self._build(entries, settings, normalize, method, rounding_of(matrix))

    def _build(
        self,
        entries: Entries,
        settings: Settings,
        normalize: bool,
        method: MethodName,
        rounding: float | None = None,
    ) -> None:
        """`rounding` is None unless the entries are those of a matrix."""
        if not isinstance(normalize, int | np.bool_):
            raise InvalidModelError(f"normalize must be True or False, not {normalize!r:.80}.")
        check_method(method, settings.arithmetic)
        is_matrix = rounding is not None
        check_signs(entries, self._discrete, diagonal_too=not is_matrix)
        if not normalize and (is_matrix or self._discrete):
            check_sums(entries, self._discrete, rounding or 0.0, is_matrix)
        if self._discrete:
            check_signs(entries, self._discrete, diagonal_too=True)
            if normalize:
                entries = normalized(entries, exact=settings.arithmetic != "float")
        rates: np.ndarray | SparseRates
        if isinstance(entries, DenseMatrix):
            rates = entries.rates
        else:
            entries = replace(entries, rates=settings.rates(entries.rates))
            moves = (entries.sources != entries.targets) & (signs(entries.rates) != 0)
            moved = entries.sources[moves], entries.targets[moves], entries.rates[moves]
            rates = SparseRates.from_entries(len(entries.states), *moved)
        self._states, self._entries, self._has_diagonal = entries.states, entries, is_matrix
        self._engine = AdaptivePrecision(chain_structure(rates, entries.states, method), settings, method)


class CTMC(FiniteChain):
    """A continuous-time chain with generator `Q`, whose rows are the source states and sum to 0.

    `Q` may be nested lists, a NumPy or SciPy sparse array, a SymPy or mpmath matrix, or a DataFrame.
    The diagonal is checked and then ignored; with `normalize=True` it is not even checked.

    The arithmetic follows the entries unless `arithmetic` (`"float"`, `"mp"` or `"exact"`) or `digits`
    sets it. `tolerance` is the relative error accepted on a chain too large for more precision.
    The solver follows the structure unless `method` (`"elimination"` or `"iterative"`) sets it.

    >>> CTMC([[-1, 1], [3, -3]], states=["up", "down"]).time_average({"down": 1}).asymptotic_variance
    0.09375
    """

    def __init__(
        self,
        Q: Any,
        states: Iterable[Any] | None = None,
        *,
        normalize: bool = False,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
        method: MethodName = "auto",
    ) -> None:
        self._build_from_matrix(Q, states, normalize, method, arithmetic, digits, tolerance)


class DTMC(FiniteChain):
    """A discrete-time chain with transition matrix `P`, whose rows are the source states and sum to 1.

    The arguments are those of `CTMC`, except that `normalize=True` divides each row by its sum. Only the
    off-diagonal entries count, so a chance of leaving that is lost in `1 - p` is still honoured.

    >>> DTMC([[1 - 1e-17, 1e-17], [3e-17, 1 - 3e-17]]).stationary()
    array([0.75, 0.25])
    """

    _discrete = True

    def __init__(
        self,
        P: Any,
        states: Iterable[Any] | None = None,
        *,
        normalize: bool = False,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
        method: MethodName = "auto",
    ) -> None:
        self._build_from_matrix(P, states, normalize, method, arithmetic, digits, tolerance)
