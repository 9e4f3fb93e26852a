"""Any finite chain, through the inverse of its generator without one reference state."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...arithmetic.ball import Ball, as_ball
from ...arithmetic.floating import DOUBLED, FLOAT
from ...arithmetic.inputs import InputNumber, approximately
from ...arithmetic.system import Arithmetic, Number, Rounding, Vector
from ...arithmetic.vectors import scatter_add
from ...errors import LimitError, Message, Option
from ...runtime.global_state import cached_property
from ...runtime.resources import available_bytes
from ..elimination.factors import Factors, Rates, SparseRates
from ..elimination.gth import Elimination
from ..elimination.heuristics import likely_state, waist
from ..elimination.krylov import KrylovFactors
from ..elimination.skip_free import SkipFreeElimination
from ..elimination.triangles import GTHFactors
from ..meter import dot
from ..protocol import Potential
from .bounded_solves import BoundedInverse, Inverse, RefinedInverse, Underflow, WidenedInverse
from .finite import FiniteSolver, MethodName
from .residual import Residual

# Multiply-adds: up to the first elimination is tried before iteration,
# and up to the second it is still tried after iteration has failed.
_QUICK_ELIMINATION = 1.5e11
_FEASIBLE_ELIMINATION = 1e13
# Fewer bytes are not worth asking the system about.
_SURELY_FITS = 1e7
# With fewer multiply-adds, factoring again pays even for a reference that is only a little more likely.
_CHEAP_TO_REFACTOR = 1e7
# A pivot that underflows shows only part of the way to the mode, so the reference may have to move again.
_REFERENCE_MOVES = 6
# The plain error bound grows with the states, and from here on cannot meet the goal without refinement.
_TOO_LONG_FOR_PLAIN_BOUND = 40_000
# A logarithm with a smaller error is not worth a second method.
_SHARP = 5e-13
# With more entries a state, or with symbols, exact elimination beats the skip-free recursion's fractions.
_NARROW = 16


class ChainSolver(FiniteSolver):
    def __init__(
        self, arithmetic: Arithmetic, inverse: Inverse, chain: ChainStructure, reference: int
    ) -> None:
        self.arithmetic, self.inverse, self.method = arithmetic, inverse, inverse.method
        self.size, self.likely, self._chain = chain.size, reference, chain
        self.weights = inverse.solve(chain.rates_from(reference, arithmetic), left=True).copy()
        self.weights[reference] = arithmetic.scalar(1)
        self.weights[~chain.recurrent] = arithmetic.scalar(0)
        if isinstance(self.weights, Ball):
            self.likely = int(np.argmax(np.nan_to_num(self.weights.value)))

    def solve(self, potential: Potential[Vector]) -> Vector:
        relative = self.inverse.solve(potential.source)
        return relative - self.expect(relative)

    def log_stationary(self, states: np.ndarray) -> Vector:
        logs = super().log_stationary(states)
        return self._chain.sharpened(logs, states) if isinstance(logs, Ball) else logs

    def _balance(self, y: Vector) -> Vector:
        return self.inverse.solve(y, left=True)

    def pairing(self, u: Potential[Vector], v: Potential[Vector]) -> Number:
        # One solve on each side: two in a row would amplify rounding by a slow mode twice.
        left = self.inverse.solve(self.weights * u.source, left=True)
        return dot(self.arithmetic, left, v.values) / self.total_weight


class RefinedSolver(ChainSolver):
    """Uses residuals to keep a slow mode from amplifying errors that the reward cannot even see."""

    inverse: RefinedInverse

    def solve(self, potential: Potential[Vector]) -> Vector:
        # An error in the mean shifts the whole source alike, and the solve removes any such shift.
        source = as_ball(potential.source).copy()
        size = abs(source.value)
        source.error = as_ball(potential.function).error + 4 * source.rounding * (size + size[self.likely])
        relative = self.inverse.solve(source, law=self._law)
        return relative - self.expect(relative)

    def pairing(self, u: Potential[Vector], v: Potential[Vector]) -> Number:
        # Any guess at Z v gives the exact value once its residual is weighed by the left solution.
        values = as_ball(v.values)
        guess = self.inverse.solve(values, law=self._law)
        guess.error = np.zeros(self.size)
        left = self.inverse.solve(as_ball(self.weights * u.source), left=True)
        correction = dot(self.arithmetic, left, self.inverse.residual(guess, values))
        return (dot(self.arithmetic, self.weights, u.source, guess) + correction) / self.total_weight

    @cached_property
    def _law(self) -> Ball:
        return as_ball(self.stationary())


class ChainStructure:
    """Off-diagonal rates, as a dense float array with a zero diagonal or as sparse input numbers.

    `recurrent` marks the one closed class, and `method` can force the way that floats are solved.
    """

    has_factors = True
    _has_room = False
    # What a caller may know: a likely state, that the plain error bound will do on many states too, and
    # that the states spread in three directions or more, so that iteration beats a quick elimination.
    likely: int | None = None
    needs_few_digits = is_solid = False

    def __init__(self, rates: Rates, recurrent: np.ndarray, method: MethodName = "auto") -> None:
        self.rates, self.recurrent, self._method = rates, recurrent, method
        self.size = len(recurrent)

    @property
    def cost(self) -> float:
        operations = self._elimination.operations if self._seems_quick else self._waist_operations
        return operations + 300.0 * self.size

    def given(self) -> Iterable[InputNumber]:
        holds_objects = isinstance(self.rates, SparseRates) and self.rates.data.dtype == object
        return self.sparse.data if holds_objects else ()

    def moves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.sparse.sources, self.sparse.indices, self.sparse.data

    def rates_from(self, state: int, arithmetic: Arithmetic) -> Vector:
        if not isinstance(self.rates, SparseRates):
            return arithmetic.array(self.rates[state])
        row = slice(*self.rates.indptr[state : state + 2])
        return scatter_add(
            arithmetic, self.size, self.rates.indices[row], arithmetic.array(self.rates.data[row])
        )

    def float_solvers(self) -> Iterator[FiniteSolver]:
        if self.is_solid or not (self._seems_quick and self._eliminates(_QUICK_ELIMINATION)):
            yield self._iterated
            errors = as_ball(self._iterated.weights).error
            if np.isfinite(errors).all():  # Else no refinement could be certified.
                yield self._iterated_further
                yield self._iterated_longest
        if self._method != "iterative" and isinstance(self._elimination, Elimination):
            self._elimination.reconsider()  # Refuse nothing on the strength of a poor order.
        if self._eliminates(_FEASIBLE_ELIMINATION):
            if self.size < _TOO_LONG_FOR_PLAIN_BOUND or self.needs_few_digits:
                yield self._eliminated
                yield self._refined
            else:
                yield self._refined
                yield self._eliminated

    def solver(self, arithmetic: Arithmetic) -> FiniteSolver:
        rates, reference = self._rates_in(arithmetic), int(np.argmax(self.recurrent))
        inverse: Inverse
        if arithmetic.name == "exact":
            from ..elimination.fraction_free import factor_exactly

            inverse = factor_exactly(rates, reference)
        elif isinstance(arithmetic, Rounding):
            reference = self._factored[1]
            factors = self._object_elimination.factor(rates, reference, settle=lambda x: x.mid())
            inverse = WidenedInverse(factors, arithmetic, self.size)
        else:
            inverse = self._object_elimination.factor(rates, reference)
        return ChainSolver(arithmetic, inverse, self, reference)

    def _rates_in(self, arithmetic: Arithmetic) -> SparseRates:
        return replace(self.sparse, data=np.asarray(arithmetic.array(self.sparse.data)))

    def sharpened(self, logs: Ball, states: np.ndarray) -> Ball:
        """These logarithms of the stationary law, or better ones if the structure has a way to them."""
        return logs

    def _eliminates(self, most_operations: float) -> bool:
        if self._method == "iterative":
            return False
        if self._method == "auto" and isinstance(self.rates, SparseRates):
            return self._elimination.operations <= most_operations and self._fits()
        if not self._fits():
            needed, free = self._peak_bytes, available_bytes()
            raise LimitError(
                Message(
                    f"Eliminating these {self.size:,} states needs about {needed / 1e9:,.2f} GB of memory, "
                    f"and {free / 1e9:,.2f} GB is free. Pass ",
                    Option("method", "iterative", text='method="iterative"'),
                    ", which stores no factors.",
                )
            )
        return True

    @property
    def _seems_quick(self) -> bool:
        """Where it does not, planning an elimination would take much of the time that iterating does."""
        return self._method == "elimination" or self._waist_operations <= _QUICK_ELIMINATION

    @cached_property
    def _waist_operations(self) -> float:
        """The multiply-adds that the last front of an elimination seems to need."""
        if not isinstance(self.rates, SparseRates) or self.size**3 / 3 <= _QUICK_ELIMINATION:
            return 0.0
        start = int(np.argmax(self.recurrent))
        if np.count_nonzero(self.recurrent) == 1:  # From an absorbing state, a search would see nothing.
            start = int(np.argmax(np.diff(self.rates.indptr) > 1))
        return waist(SparseRates.of(self._floats), start) ** 3 / 3

    def _fits(self) -> bool:
        """A yes stands, as the factors themselves then take the memory."""
        if not self._has_room:
            self._has_room = self._peak_bytes <= _SURELY_FITS or self._peak_bytes <= available_bytes()
        return self._has_room

    @property
    def _peak_bytes(self) -> float:
        """The skip-free recursion holds little more than the rates."""
        return self._elimination.peak_bytes if isinstance(self._elimination, Elimination) else 0.0

    @cached_property
    def sparse(self) -> SparseRates:
        return SparseRates.of(self.rates)

    @cached_property
    def _floats(self) -> Rates:
        """Rates that are not floats are roughly imitated, which serves to find a good reference."""
        if isinstance(self.rates, SparseRates) and self.rates.data.dtype == object:
            return replace(self.rates, data=np.clip(approximately(self.rates.data), 1e-150, 1e150))
        return self.rates

    @cached_property
    def _elimination(self) -> Elimination | SkipFreeElimination:
        return Elimination(self.rates)

    @cached_property
    def _object_elimination(self) -> Elimination | SkipFreeElimination:
        return self._elimination if self.sparse is self.rates else Elimination(self.sparse)

    @cached_property
    def first_reference(self) -> int:
        if self.likely is not None and self.recurrent[self.likely]:
            return self.likely
        if isinstance(self._floats, SparseRates):
            return likely_state(self._floats, self.recurrent)
        balance = np.nan_to_num(self._floats.sum(axis=0) / self._floats.sum(axis=1))
        return int(np.argmax(np.where(self.recurrent, balance, -1)))

    @cached_property
    def _factored(self) -> tuple[Factors, int]:
        """Float factors and their reference. Errors grow with the time to reach it, so it must be likely."""
        rarest = 8.0 if self._elimination.operations < _CHEAP_TO_REFACTOR else 1e6
        reference = self.first_reference
        for moves_left in range(_REFERENCE_MOVES, -1, -1):
            factors = self._elimination.factor(self._floats, reference)
            assert isinstance(factors, GTHFactors)
            if not moves_left or factors.solve_left(_row(self._floats, reference)).max() <= rarest:
                break
            better = factors.likely_state()
            if better == reference or not self.recurrent[better]:
                break
            reference = better
        return factors, reference

    @cached_property
    def _underflow(self) -> Underflow:
        entries = self._floats.data if isinstance(self._floats, SparseRates) else self._floats
        return Underflow(float(entries.max(initial=1.0)), self.recurrent)

    @cached_property
    def _residual(self) -> Residual:
        return Residual(self._floats)

    @cached_property
    def _eliminated(self) -> FiniteSolver:
        factors, reference = self._factored
        return ChainSolver(FLOAT, BoundedInverse(factors, self._underflow), self, reference)

    @cached_property
    def _refined(self) -> FiniteSolver:
        factors, reference = self._factored
        inverse = RefinedInverse(factors, reference, self._residual, self._underflow, corrections=4)
        return RefinedSolver(DOUBLED, inverse, self, reference)

    @cached_property
    def _krylov(self) -> tuple[KrylovFactors, int]:
        return KrylovFactors(SparseRates.of(self._floats), self.first_reference), self.first_reference

    @cached_property
    def _iterated(self) -> FiniteSolver:
        solver = self._iterative_solver(FLOAT, corrections=0)
        if as_ball(solver.weights).value[solver.likely] > 1e3 and self.recurrent[solver.likely]:
            self._krylov = KrylovFactors(SparseRates.of(self._floats), solver.likely), solver.likely
            solver = self._iterative_solver(FLOAT, corrections=0)
        return solver

    @cached_property
    def _iterated_further(self) -> FiniteSolver:
        return self._iterative_solver(DOUBLED, corrections=1)

    @cached_property
    def _iterated_longest(self) -> FiniteSolver:
        return self._iterative_solver(DOUBLED, corrections=6)

    def _iterative_solver(self, arithmetic: Arithmetic, corrections: int) -> FiniteSolver:
        factors, reference = self._krylov
        inverse = RefinedInverse(factors, reference, self._residual, self._underflow, corrections)
        solver = RefinedSolver(arithmetic, inverse, self, reference)
        solver.settles_for_tolerance = True
        return solver


class SkipFreeStructure(ChainStructure):
    """A chain that never skips a state upward (`direction` 1), or never downward (-1)."""

    def __init__(self, rates: Rates, recurrent: np.ndarray, direction: int) -> None:
        super().__init__(rates, recurrent)
        self._direction = direction

    def solver(self, arithmetic: Arithmetic) -> FiniteSolver:
        from ...arithmetic.exact import Exact

        in_fractions = isinstance(arithmetic, Exact) and not arithmetic.symbolic
        if not in_fractions or len(self.sparse.data) > _NARROW * self.size:
            return super().solver(arithmetic)
        # With the reference where all climbs end, the pivots are the rates of climbing and stay short.
        reference = int(np.flatnonzero(self.recurrent)[:: self._direction][-1])
        factors = self._elimination.factor(self._rates_in(arithmetic), reference)
        return ChainSolver(arithmetic, factors, self, reference)

    def sharpened(self, logs: Ball, states: np.ndarray) -> Ball:
        if np.isfinite(logs.value).all() and np.all(logs.error <= _SHARP * np.maximum(abs(logs.value), 1)):
            return logs
        return self._logs[states]

    @property
    def _seems_quick(self) -> bool:
        return True

    @cached_property
    def _elimination(self) -> SkipFreeElimination:
        return SkipFreeElimination(self.rates, self._direction)

    @cached_property
    def _object_elimination(self) -> SkipFreeElimination:
        return self._elimination

    @cached_property
    def _logs(self) -> Ball:
        rates = self._floats if isinstance(self._floats, SparseRates) else self.sparse
        return self._elimination.recursion.log_stationary(rates, self.recurrent)

    @cached_property
    def _factored(self) -> tuple[Factors, int]:
        if self._elimination.is_full:
            return super()._factored
        mode = int(np.argmax(self._logs.value))
        return self._elimination.factor(self._floats, mode), mode


def _row(rates: Rates, state: int) -> np.ndarray:
    return rates.row(state) if isinstance(rates, SparseRates) else rates[state]
