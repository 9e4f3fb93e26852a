"""Iterative solves, with certified error bounds, for chains whose elimination would fill too much."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np

from ...runtime.global_state import cached_property
from ...runtime.progress import progress
from .bicgstab import Sweeps
from .factors import Factors, SparseRates
from .heuristics import as_matrix, local_order

_EPSILON = float(np.finfo(float).eps)
_TINY = 1e-140  # Weights are kept above this, so that their squares stay in range.
_TOLERANCE = 1e-13
_CORRECTION_TOLERANCE = 1e-7
_MOST_ITERATIONS = 3_000
_PATIENCE = 300  # Iterations without a better residual, before a restart.
_MOST_ROUNDS = 8
_DEPTH = 1e-7  # How far below the resolved probabilities one more round reaches.
_LOOSEST = 100.0  # A stored certificate is reused while it seems to overstate by less than this.
_WORTH_A_THREAD = 300_000  # Transitions.


class KrylovFactors(Factors):
    """Approximate `Factors`, with guaranteed bounds that turn a residual into an error."""

    method = "preconditioned BiCGSTAB"

    def __init__(self, rates: SparseRates, reference: int) -> None:
        order = local_order(rates, reference)
        self._order = slice(None) if order is None else order
        if order is not None:
            rows, rank = as_matrix(rates)[order], np.argsort(order).astype(rates.indices.dtype)
            rates, reference = SparseRates(rows.indptr, rank[rows.indices], rows.data), int(rank[reference])
        self._rates, self._reference = rates, reference
        self._outflow = as_matrix(rates) @ np.ones(rates.size)
        self._outflow[reference] = 1.0
        self._entry = rates.row(reference)
        terms = np.diff(rates.indptr) + np.bincount(rates.indices, minlength=rates.size)
        self._rounding = (terms + 4) * _EPSILON

    @cached_property
    def _right(self) -> _System:
        return _System(self._rates, self._outflow, self._rounding, self._reference, transposed=False)

    @cached_property
    def _left(self) -> _System:
        return _System(self._rates, self._outflow, self._rounding, self._reference, transposed=True)

    @cached_property
    def _law(self) -> tuple[np.ndarray, float]:
        """The stationary law over its value at the reference, and the floor of its resolved entries."""
        left, right = self._left, self._right
        if len(self._rates.data) < _WORTH_A_THREAD:
            return left.solve_positive(self._entry)
        # Meanwhile a second core finds the certificate that most solves on the right will need.
        try:
            with ThreadPoolExecutor(1) as pool:
                try:
                    certified = None
                    with contextlib.suppress(RuntimeError):  # No thread can start, so it is found on need.
                        certified = pool.submit(right.certify, self._outflow / self._outflow.max())
                    law = left.solve_positive(self._entry)
                    if certified is not None:
                        certified.result()
                finally:
                    right.abandoned = True
        finally:
            right.abandoned = False
        return law

    def solve(self, rhs: np.ndarray, left: bool = False) -> np.ndarray:
        return self._by_column(self._solve_left if left else self._right.solve, rhs)

    def _solve_left(self, column: np.ndarray) -> np.ndarray:
        top = self._entry.max()
        if top > 0 and np.array_equal(column, self._entry / top):
            return self._law[0] / top
        return self._left.solve(column)

    def correction(self, residual: np.ndarray, left: bool) -> np.ndarray:
        return self._by_column(lambda column: self._correct(column, left), residual)

    def _correct(self, residual: np.ndarray, left: bool) -> np.ndarray:
        if left:
            return self._left.solve(residual, np.add(*self._law) + _TINY, _CORRECTION_TOLERANCE)
        return self._right.solve(residual, tolerance=_CORRECTION_TOLERANCE)

    def bound(self, slack: np.ndarray, left: bool = False) -> np.ndarray:
        """An iteration's solves may be far off, so this takes a certificate. It is inf without one."""
        if left:
            system, shape, mass = self._left, self._outflow * np.add(*self._law), np.ones(len(slack))
        else:
            system, shape, mass = self._right, self._outflow, self._law[0]
        bounds = self._by_column(lambda column: system.bound(column, shape, mass), slack)
        return np.where(np.isnan(bounds), np.inf, bounds)

    def _by_column(self, solve: Callable[[np.ndarray], np.ndarray], rhs: np.ndarray) -> np.ndarray:
        """Apply `solve` to each column, scaled to a largest entry of 1."""
        result = np.array(rhs[self._order], dtype=float, order="F")
        result[self._reference] = 0.0
        with np.errstate(all="ignore"):
            for column in result.T if result.ndim == 2 else [result]:
                largest = np.abs(column).max()
                if not np.isfinite(largest):
                    column[:] = np.nan
                elif largest > 0:
                    column[:] = solve(column / largest) * largest
        result[self._reference] = 0.0
        restored = np.empty_like(result)
        restored[self._order] = result
        return restored


class _System:
    """`A = diag(outflow) - rates`, or its transpose, with the reference cut off from the other states."""

    def __init__(
        self, rates: SparseRates, outflow: np.ndarray, rounding: np.ndarray, reference: int, transposed: bool
    ) -> None:
        self._rates = as_matrix(rates).T if transposed else as_matrix(rates)
        self._outflow, self._rounding, self._reference = outflow, rounding, reference
        self._sweeps = Sweeps(rates, outflow, reference, transposed)
        self.abandoned = False  # Set by another thread, to end the work at the next iteration.
        self._exhausted = False  # Whether the last solve ran out of iterations, or stalled.
        self._too_stiff = False  # Whether that ended the search for a first certificate.
        self._certificates: list[tuple[np.ndarray, np.ndarray]] = []

    def solve(
        self, rhs: np.ndarray, scale: np.ndarray | None = None, tolerance: float = _TOLERANCE
    ) -> np.ndarray:
        """Cut the residual by `tolerance`, with the error in each entry relative to its `scale`."""
        weights = np.ones(len(rhs)) if scale is None else np.maximum(scale / scale.max(), _TINY) ** -2
        random = np.random.default_rng(0)
        x = np.zeros(len(rhs))
        residual = self._forward(rhs)
        norm = _norm(residual, weights)
        goal, budget = tolerance * norm, _MOST_ITERATIONS
        for _ in range(_MOST_ROUNDS):
            # A random shadow residual cannot be orthogonal to the others by the chain's structure.
            shadow = random.random(len(rhs)) * np.sqrt(weights)
            step, used = self._iterate(residual / norm, shadow, weights, goal / norm / 2, budget)
            budget -= used
            trial = x + norm * self._sweeps.backward(step)
            left_over = self._forward(rhs - self._outflow * trial + self._inflow(trial))
            reached = _norm(left_over, weights)
            if used >= _PATIENCE and not reached < norm / 2:
                budget = 0
            if reached < norm:
                x, residual, norm = trial, left_over, reached
            if not norm > max(goal, 8 * _EPSILON * _norm(x, weights)) or budget <= 0 or self.abandoned:
                break
        self._exhausted = budget <= 0 or self.abandoned
        return x

    def solve_positive(self, rhs: np.ndarray) -> tuple[np.ndarray, float]:
        """For `rhs >= 0`, the solution and the floor under which its entries are not resolved.

        Each round is weighted by the entries that the last one resolved, and so reaches smaller ones.
        """
        if not rhs.any():
            return np.zeros(len(rhs)), 0.0
        x = self.solve(rhs)
        floor = x.max()
        for _ in range(_MOST_ROUNDS):
            x, floor = np.abs(x), floor * _DEPTH
            residual = rhs - self._outflow * x + self._inflow(x)
            if np.all(np.abs(residual) <= _DEPTH * self._outflow * (x + _TINY * x.max())):
                return x, 0.0
            if self._exhausted:
                break
            x += self.solve(residual, x + floor, _DEPTH)
        return np.abs(x), floor

    def bound(self, slack: np.ndarray, shape: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """`A` is an M-matrix, so `A w >= u > 0` and `w >= 0` give `inv(A) slack <= max(slack / u) w`.

        `inv(A) slack` is near a multiple of `inv(A) shape`, in proportion to `mass @ slack`. With an
        absorbing reference there is no stationary law to give these, and each slack takes a certificate.
        """
        total, whole = (mass * slack).sum(), (mass * shape).sum()
        for u, w in self._certificates if whole > 0 else ():
            ratio = (slack / u).max()
            if ratio * (mass * u).sum() <= _LOOSEST * total:
                return ratio * (1 + 8 * _EPSILON) * w
        level = total / whole if whole > 0 else 0.0
        target = slack + level * shape if level > 0 else slack
        if not self.certify(np.maximum(target, _TINY * self._outflow / self._outflow.max())):
            tried = [(slack / u).max() * (1 + 8 * _EPSILON) * w for u, w in self._certificates]
            return functools.reduce(np.fmin, tried, np.full(len(slack), np.inf))
        u, w = self._certificates[0]
        return (slack / u).max() * (1 + 8 * _EPSILON) * w

    @np.errstate(all="ignore")
    def certify(self, target: np.ndarray) -> bool:
        """Store `(u, w)` with `A w >= u >= target / 2`, whatever the rounding in checking it."""
        if self._too_stiff:
            return False
        w = self._sweeps.backward(self._forward(target))
        for attempt in range(_MOST_ROUNDS):
            out, back = self._outflow * w, self._inflow(w)
            noise = self._rounding * (out + back)
            u = out - back - noise
            if np.all(u >= target / 2) and np.all(u > 0):
                self._certificates = [(u, w), *self._certificates[:2]]
                return True
            if attempt and self._exhausted:
                self._too_stiff = not (self._certificates or self.abandoned)
                break
            # No iteration can meet a target that is small beside the flow through the state.
            target = np.maximum(target, 1e-11 * out)
            scale = target / self._outflow
            residual = target - out + back
            size = _norm(self._forward(residual / scale.max()), np.maximum(scale / scale.max(), _TINY) ** -2)
            w = np.abs(w + self.solve(residual, scale, min(0.1, max(0.3 / size, _TOLERANCE))))
            if not np.isfinite(w).all():
                break
        return False

    def _iterate(
        self, residual: np.ndarray, shadow: np.ndarray, weights: np.ndarray, goal: float, budget: int
    ) -> tuple[np.ndarray, int]:
        """The best iterate of one run of BiCGSTAB from a residual of norm 1, and the iterations used."""
        best, least, since, used = np.zeros(len(residual)), 1.0, 0, 0
        with progress("Iterating", -np.log(goal)) as advance:
            for x, norm in islice(self._sweeps.iterates(residual, shadow, weights), budget):
                used, since = used + 1, since + 1
                gained = 0.0
                if norm < least / 2 or norm <= goal:
                    gained = np.log(least / max(norm, goal))
                    best[:], least, since = x, norm, 0
                advance(gained)
                if least <= goal or since >= _PATIENCE + used // 2 or self.abandoned:
                    break
        return best, used

    def _forward(self, rhs: np.ndarray) -> np.ndarray:
        return self._sweeps.forward(rhs / self._outflow)

    def _inflow(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        x[self._reference] = 0.0
        inflow = self._rates @ x
        inflow[self._reference] = 0.0
        return inflow


def _norm(x: np.ndarray, weights: np.ndarray) -> np.float64:
    x = np.abs(x) * np.sqrt(weights)
    largest = x.max()
    return largest * np.sqrt(np.square(x / largest).sum()) if largest > 0 else largest
