"""Iterative solves, with certified error bounds, for chains whose elimination would fill too much."""

from __future__ import annotations

import functools
from bisect import bisect_right
from collections.abc import Callable

import numpy as np
from scipy import sparse

from markov_asymptotics.arithmetic.kernels import Kernel, subroutine
from markov_asymptotics.solvers.elimination.factors import SparseRates

_EPSILON = float(np.finfo(float).eps)
_TINY = 1e-140  # Weights are kept above this, so that their squares stay in range.
_TOLERANCE = 1e-11
_MOST_ITERATIONS = 3_000
_PATIENCE = 300  # Iterations without a better residual, before a restart.
_MOST_ROUNDS = 8
_DEPTH = 1e-7  # How far below the resolved probabilities one more round reaches.
_LOOSEST = 100.0  # A stored certificate is reused while it seems to overstate by less than this.

_Triangle = tuple[np.ndarray, np.ndarray, np.ndarray]


class KrylovFactors:
    """Approximate `Factors`, with guaranteed bounds that turn a residual into an error."""

    method = "preconditioned BiCGSTAB"

    def __init__(self, rates: SparseRates, reference: int) -> None:
        size, sources = rates.size, rates.sources
        self._reference = reference
        self._outflow = np.bincount(sources, rates.data, size).astype(float)
        self._outflow[reference] = 1.0
        leaving, entering = sources == reference, rates.indices == reference
        self._entry = np.bincount(rates.indices[leaving], rates.data[leaving], size).astype(float)
        inner = ~(leaving | entering)
        self._rates = sparse.csr_array(
            (rates.data[inner], (sources[inner], rates.indices[inner])), shape=(size, size), dtype=float
        )
        terms = np.diff(rates.indptr) + np.bincount(rates.indices, minlength=size)
        self._rounding = (terms + 4) * _EPSILON

    @functools.cached_property
    def _right(self) -> _System:
        return _System(self._rates, self._outflow, self._rounding)

    @functools.cached_property
    def _left(self) -> _System:
        return _System(self._rates.T, self._outflow, self._rounding)

    @functools.cached_property
    def _law(self) -> tuple[np.ndarray, float]:
        """The stationary law over its value at the reference, and the floor of its resolved entries."""
        return self._left.solve_positive(self._entry)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """`x` with `A x` near `rhs`."""
        return self._by_column(self._right.solve, rhs)

    def solve_left(self, rhs: np.ndarray) -> np.ndarray:
        """`x` with `A.T x` near `rhs`."""

        def solve(column: np.ndarray) -> np.ndarray:
            top = self._entry.max()
            if top > 0 and np.array_equal(column, self._entry / top):
                return self._law[0] / top
            return self._left.solve(column)

        return self._by_column(solve, rhs)

    def bound(self, slack: np.ndarray) -> np.ndarray:
        """An upper bound on every entry of `inv(A) @ slack`, for `slack >= 0`; inf where none is found."""
        return self._bounds(self._right, slack, self._outflow, self._law[0])

    def bound_left(self, slack: np.ndarray) -> np.ndarray:
        """The same for `inv(A.T) @ slack`."""
        return self._bounds(self._left, slack, self._outflow * np.add(*self._law), np.ones(len(slack)))

    def _bounds(self, system: _System, slack: np.ndarray, shape: np.ndarray, mass: np.ndarray) -> np.ndarray:
        bounds = self._by_column(lambda column: system.bound(column, shape, mass), slack)
        return np.where(np.isnan(bounds), np.inf, bounds)

    def _by_column(self, solve: Callable[[np.ndarray], np.ndarray], rhs: np.ndarray) -> np.ndarray:
        """Apply `solve` to each column, scaled to a largest entry of 1."""
        result = np.array(rhs, dtype=float, order="F")
        result[self._reference] = 0.0
        with np.errstate(all="ignore"):
            for column in result.T if result.ndim == 2 else [result]:
                largest = np.abs(column).max()
                if not np.isfinite(largest):
                    column[:] = np.nan
                elif largest > 0:
                    column[:] = solve(column / largest) * largest
        result[self._reference] = 0.0
        return result


class _System:
    """`A = diag(outflow) - rates`, preconditioned by symmetric Gauss-Seidel.

    The preconditioner is made of the triangles of `A` itself, so a preconditioned product costs no
    more than a plain one (Eisenstat's trick).
    """

    def __init__(self, rates: sparse.sparray, outflow: np.ndarray, rounding: np.ndarray) -> None:
        self._rates, self._outflow, self._rounding = rates, outflow, rounding
        scaled = rates.tocsr(copy=True)
        scaled.data /= np.repeat(outflow, np.diff(scaled.indptr))
        self._lower = _arrays(sparse.tril(scaled, format="csr"))
        self._upper = _arrays(sparse.triu(scaled, format="csr"))
        self._steps = 2 * len(outflow) + rates.nnz
        self._exhausted = False  # Whether the last solve ran out of iterations.
        self._certificates: list[tuple[np.ndarray, np.ndarray]] = []

    def solve(
        self, rhs: np.ndarray, scale: np.ndarray | None = None, tolerance: float = _TOLERANCE
    ) -> np.ndarray:
        """Cut the residual by `tolerance`, with the error in each entry judged against its `scale`."""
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
            trial = x + norm * self._backward(step)
            left_over = self._forward(rhs - self._outflow * trial + self._rates @ trial)
            reached = _norm(left_over, weights)
            if reached < norm:
                x, residual, norm = trial, left_over, reached
            if not norm > max(goal, 8 * _EPSILON * _norm(x, weights)) or budget <= 0:
                break
        self._exhausted = budget <= 0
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
            residual = rhs - self._outflow * x + self._rates @ x
            if np.all(np.abs(residual) <= _DEPTH * self._outflow * (x + _TINY * x.max())):
                return x, 0.0
            if self._exhausted:
                break
            x += self.solve(residual, x + floor, _DEPTH)
        return np.abs(x), floor

    def bound(self, slack: np.ndarray, shape: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """`A` is an M-matrix, so `A w >= u > 0` and `w >= 0` give `inv(A) slack <= max(slack / u) w`.

        `inv(A) slack` is near a multiple of `inv(A) shape`, in proportion to `mass @ slack`.
        """
        total = (mass * slack).sum()
        for u, w in self._certificates:
            ratio = (slack / u).max()
            if ratio * (mass * u).sum() <= _LOOSEST * total:
                return ratio * (1 + 8 * _EPSILON) * w
        level = total / (mass * shape).sum()
        target = slack + level * shape if level > 0 else slack
        if not self._certify(np.maximum(target, _TINY * self._outflow / self._outflow.max())):
            tried = [(slack / u).max() * (1 + 8 * _EPSILON) * w for u, w in self._certificates]
            return functools.reduce(np.fmin, tried, np.full(len(slack), np.inf))
        u, w = self._certificates[0]
        return (slack / u).max() * (1 + 8 * _EPSILON) * w

    def _certify(self, target: np.ndarray) -> bool:
        """Store `(u, w)` with `A w >= u >= target / 2`, whatever the rounding in checking it."""
        w = self._backward(self._forward(target))
        for attempt in range(_MOST_ROUNDS):
            out, back = self._outflow * w, self._rates @ w
            noise = self._rounding * (out + back)
            u = out - back - noise
            if np.all(u >= target / 2) and np.all(u > 0):
                self._certificates = [(u, w), *self._certificates[:2]]
                return True
            if attempt and self._exhausted:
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
        work = np.zeros((7, len(residual)))
        work[1] = work[2] = residual
        best, least, since, used = work[0].copy(), 1.0, 0, 0
        rho = (shadow * residual).sum()
        while used < budget and since < _PATIENCE + used // 2 and least > goal:
            rho, norm = _bicgstab_step(
                self._lower, self._upper, shadow, weights, work, rho, steps=40 * self._steps
            )
            used, since = used + 1, since + 1
            if norm < least / 2 or norm <= goal:
                best[:], least, since = work[0], norm, 0
            if not (np.isfinite(norm) and abs(rho) > 0):
                break
        return best, used

    def _forward(self, rhs: np.ndarray) -> np.ndarray:
        x = rhs / self._outflow
        _substitute(self._lower, x, 0, len(x), 1, steps=self._steps)
        return x

    def _backward(self, rhs: np.ndarray) -> np.ndarray:
        x = rhs.copy()
        _substitute(self._upper, x, len(x) - 1, -1, -1, steps=self._steps)
        return x


def _arrays(matrix: sparse.csr_array) -> _Triangle:
    # Unsigned indices spare compiled loops the test for a negative one.
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data


def _norm(x: np.ndarray, weights: np.ndarray) -> np.float64:
    x = np.abs(x) * np.sqrt(weights)
    largest = x.max()
    return largest * np.sqrt(np.square(x / largest).sum()) if largest > 0 else largest


@subroutine
def _add_row(total: float, triangle: _Triangle, i: int, x: np.ndarray) -> float:
    indptr, indices, data = triangle
    for k in range(indptr[i], indptr[i + 1]):
        total += data[k] * x[indices[k]]
    return total


@Kernel
def _substitute(triangle: _Triangle, x: np.ndarray, first: int, stop: int, step: int) -> None:
    for i in range(first, stop, step):
        x[i] = _add_row(x[i], triangle, i, x)


@subroutine
def _product(lower: _Triangle, upper: _Triangle, v: np.ndarray, out: np.ndarray, work: np.ndarray) -> None:
    t, s = work[5], work[6]
    for i in range(len(v) - 1, -1, -1):
        t[i] = _add_row(v[i], upper, i, t)
    for i in range(len(v)):
        s[i] = _add_row(v[i] - t[i], lower, i, s)
        out[i] = t[i] + s[i]


@Kernel
def _bicgstab_step(
    lower: _Triangle,
    upper: _Triangle,
    shadow: np.ndarray,
    weights: np.ndarray,
    work: np.ndarray,
    rho: float,
) -> tuple[float, float]:
    """One iteration in place; returns the next `rho` and the residual's norm."""
    x, r, p, v, t = work[0], work[1], work[2], work[3], work[4]
    _product(lower, upper, p, v, work)
    sigma = 0.0
    for i in range(len(x)):
        sigma += shadow[i] * v[i]
    alpha = rho / sigma
    for i in range(len(x)):
        r[i] -= alpha * v[i]
    _product(lower, upper, r, t, work)
    tt = tr = rr = 0.0
    for i in range(len(x)):
        tt += weights[i] * t[i] * t[i]
        tr += weights[i] * t[i] * r[i]
        rr += weights[i] * r[i] * r[i]
    omega = tr / tt if tt > 0 else 0.0
    # Cyclic flows make omega small, which would ruin the next coefficients.
    if tt > 0 and abs(tr) < 0.7 * np.sqrt(tt) * np.sqrt(rr):
        omega = np.copysign(0.7 * np.sqrt(rr / tt), tr)
    next_rho = square = 0.0
    for i in range(len(x)):
        x[i] += alpha * p[i] + omega * r[i]
        r[i] -= omega * t[i]
        next_rho += shadow[i] * r[i]
        square += weights[i] * r[i] * r[i]
    beta = next_rho / rho * alpha / omega
    for i in range(len(x)):
        p[i] = r[i] + beta * (p[i] - omega * v[i])
    return next_rho, np.sqrt(square)


def likely_state(rates: SparseRates, recurrent: np.ndarray) -> int:
    """A guess at the most probable of the `recurrent` states, which must form a closed class.

    A short seeded walk follows the drift, however far, and a few steps of the lazy jump chain then
    smooth its visits. Among several deep modes it finds one, not always the heaviest.
    """
    if np.count_nonzero(recurrent) == 1:
        return int(np.argmax(recurrent))
    size, sources = rates.size, rates.sources
    with np.errstate(all="ignore"):
        outflow = np.bincount(sources, rates.data, size)
        jumps = np.nan_to_num(rates.data / outflow[sources])
        cumulative = np.concatenate([[0.0], np.cumsum(jumps)]).data
        starts, targets = np.ascontiguousarray(rates.indptr).data, np.ascontiguousarray(rates.indices).data
        # Detailed balance between neighbours in the given order is exact for a birth-death chain.
        shifts = rates.indices.astype(np.intp) - sources
        up, down = (np.bincount(sources[shifts == k], rates.data[shifts == k], size) for k in (1, -1))
        climb = np.nan_to_num(np.log(up[:-1]) - np.log(down[1:]), posinf=0.0, neginf=0.0)
        state = int(np.argmax(np.where(recurrent, np.append(0.0, np.cumsum(climb)), -np.inf)))
        path = []
        for draw in np.random.default_rng(0).random(min(size // 2 + 100, 50_000)).tolist():
            first = starts[state]
            state = targets[
                bisect_right(cumulative, cumulative[first] + draw, first + 1, starts[state + 1]) - 1
            ]
            path.append(state)
        visits = np.bincount(path[len(path) // 2 :], minlength=size).astype(float)
        step = sparse.csc_array((jumps, rates.indices, rates.indptr), shape=(size, size))
        for _ in range(12):
            visits += 3 * (step @ visits)
        return int(np.argmax(np.where(recurrent, visits / outflow, -1.0)))
