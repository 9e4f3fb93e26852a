"""Finite Markov chains in continuous and in discrete time."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING, Self, TypeAlias

from ...arguments import State
from ...arithmetic.inputs import InputNumber, as_pandas
from ...arithmetic.settings import ArithmeticName, Options, Settings
from ...errors import InvalidModelError
from ...solvers.chains.structures import MethodName, check_method
from ..classes import ClosedClasses
from ..process import Process, process_of
from .dynamics import ChainDynamics
from .frames import check_axes, transition_rows, with_row_labels
from .matrices import Entries, read_matrix, rounding_of
from .transitions import Rule, Transitions, explore, read_rows
from .validation import fit_to_normalize

if TYPE_CHECKING:
    import pandas as pd
    import sympy
    from scipy.sparse import sparray

Matrix: TypeAlias = "Iterable[Iterable[InputNumber]] | sparray | sympy.Matrix | pd.DataFrame"


class FiniteChain(Process):
    _discrete = False

    @classmethod
    def from_transitions(
        cls,
        rows: Iterable[Iterable[object]],
        states: Iterable[State] | None = None,
        *,
        normalize: bool = False,
        reducible: bool = False,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
        method: MethodName = "auto",
    ) -> Self:
        """A chain from a list of its transitions.

        Parameters:
            rows: Each is `(source, target, rate)` or `(source, target, rate, event)`, where an event is a
                name or a tuple of names. Parallel rows keep their own events, and a row from a state to
                itself is an event that changes nothing. For a `DTMC` the rates are probabilities.
            states: The states in order. By default they come in the order of their first mention.
            normalize, reducible, arithmetic, digits, tolerance, method: As for the class.

        Returns:
            The chain.

        >>> machine = CTMC.from_transitions([("up", "down", 1, "failure"), ("down", "up", 3, "repair")])
        >>> machine.stationary()
        array([0.75, 0.25])
        """
        check_method(method)
        entries = read_rows(transition_rows(rows), as_pandas(states))
        settings = Settings.choose([entries.rates], arithmetic, digits, tolerance)
        return cls._from_entries(entries, settings, normalize, reducible, method)

    @classmethod
    def from_rule(
        cls,
        start: State,
        rule: Rule,
        *,
        max_states: int = 2_000_000,
        normalize: bool = False,
        reducible: bool = False,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
        method: MethodName = "auto",
    ) -> Self:
        """A chain on the states that a rule can reach.

        Parameters:
            start: The first state.
            rule: A function of a state. It yields `(target, rate)` or `(target, rate, event)`, or returns
                a mapping from targets to rates.
            max_states: Past this many states, the search ends with a `LimitError`.
            normalize, reducible, arithmetic, digits, tolerance, method: As for the class.

        Returns:
            The chain.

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
        return cls._from_entries(entries, settings, normalize, reducible, method)

    @classmethod
    def _from_entries(
        cls, entries: Entries, settings: Settings, normalize: bool, reducible: bool, method: MethodName
    ) -> Self:
        dynamics = ChainDynamics(entries, cls._discrete, settings, normalize, method, reducible=reducible)
        return process_of(cls, dynamics)

    def _from_matrix(
        self,
        matrix: Matrix,
        states: Iterable[State] | None,
        normalize: bool,
        reducible: bool,
        method: MethodName,
        options: Options,
    ) -> ChainDynamics:
        check_method(method)
        matrix = with_row_labels(matrix)
        entries = read_matrix(matrix, as_pandas(states))
        if normalize:
            entries = fit_to_normalize(entries, self._discrete)
            check_axes(matrix, entries, self._discrete)
        settings = Settings.choose([entries.rates], **options)
        rounding = rounding_of(matrix)
        return ChainDynamics(entries, self._discrete, settings, normalize, method, rounding, None, reducible)


class CTMC(FiniteChain):
    """A continuous-time chain on finitely many states.

    Parameters:
        Q: The generator, whose rows are the source states and sum to 0: nested lists, a NumPy or SciPy
            sparse array, a SymPy or mpmath matrix, or a table of pandas, polars or Arrow. The diagonal is
            checked and then ignored.
        states: The labels of the rows. The default is 0, 1, 2 and so on.
        normalize: If true, the diagonal may hold anything. A transposed generator is still refused.
        reducible: If true, there may be several closed classes. See `closed_classes` and `absorption`.
        arithmetic: `"float"`, `"mp"` or `"exact"`. By default it follows the entries.
        digits: The number of correct digits, in `"mp"` arithmetic.
        tolerance: The relative error that is accepted on a chain too large for more precision.
        method: `"elimination"` or `"iterative"`. By default the solver follows the structure.

    >>> CTMC([[-1, 1], [3, -3]], states=["up", "down"]).time_average({"down": 1}).asymptotic_variance
    0.09375
    """

    def __init__(
        self,
        Q: Matrix,
        states: Iterable[State] | None = None,
        *,
        normalize: bool = False,
        reducible: bool = False,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
        method: MethodName = "auto",
    ) -> None:
        options = Options(arithmetic=arithmetic, digits=digits, tolerance=tolerance)
        super().__init__(self._from_matrix(Q, states, normalize, reducible, method, options))


class DTMC(FiniteChain):
    """A discrete-time chain on finitely many states.

    Parameters:
        P: The transition matrix, whose rows are the source states and sum to 1. Only the off-diagonal
            entries count, so a chance of leaving that is lost in `1 - p` is still honoured.
        normalize: If true, each row is divided by its sum, and a row and column of totals are left out. A
            transposed matrix is still refused.
        states, reducible, arithmetic, digits, tolerance, method: As for `CTMC`.

    >>> DTMC([[1 - 1e-17, 1e-17], [3e-17, 1 - 3e-17]]).stationary()
    array([0.75, 0.25])
    """

    _discrete = True

    def __init__(
        self,
        P: Matrix,
        states: Iterable[State] | None = None,
        *,
        normalize: bool = False,
        reducible: bool = False,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
        method: MethodName = "auto",
    ) -> None:
        options = Options(arithmetic=arithmetic, digits=digits, tolerance=tolerance)
        super().__init__(self._from_matrix(P, states, normalize, reducible, method, options))


ClosedClasses._chain_of = lambda dynamics: process_of(DTMC if dynamics.discrete else CTMC, dynamics)
