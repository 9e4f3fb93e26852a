"""The spectral gap of a chain with one closed class: in floats where a check allows, or else exactly."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from ...arithmetic.ball import Ball, as_ball
from ...arithmetic.error_free import EPSILON
from ...arithmetic.outputs import Scalar, calculate
from ...errors import AccuracyError, LimitError
from ..elimination.factors import SparseRates
from ..protocol import Answer
from .adaptive_precision import AdaptivePrecision
from .graph import Moved, RateGraph
from .structures import chain_structure, closed_classes

# States: up to the first the gap is held to the goal, and up to the second all eigenvalues are found.
_FEW, _MOST_DENSE, _MOST_RESTARTS = 30, 2500, 100

Attempt = tuple[Scalar, float]  # A value, and its relative error.
Attempts = Iterator[Attempt]
Deviations = Callable[[AdaptivePrecision], Answer]


def spectral_gap(chain: AdaptivePrecision, stays: Moved | None, deviations: Deviations, mean: bool) -> Scalar:
    """The least real part of a non-zero eigenvalue of `-Q`, or given the `stays` of `P` the absolute gap.

    The eigenvalues are those of the communicating classes, and a transient one's slowest is real.
    `deviations` gives a whole deviation matrix. `mean` marks the mean of a chain and its reversal.
    """
    graph, moves = RateGraph(chain.structure, chain.settings), chain.structure.moves()
    classes, (closed,) = closed_classes(SparseRates.from_entries(graph.size, *moves))
    sizes = np.bincount(classes)
    alone = graph.sums(graph.rates, graph.sources)[(sizes[classes] == 1) & (classes != closed)]
    found = [(rate, 0.0) for rate in set(graph.output(alone).tolist())]
    for k in np.flatnonzero(sizes > 1):
        block = chain if len(sizes) == 1 else chain_on(chain, within(classes == k, moves))
        own = within(classes == k, stays) if stays and k == closed else None
        found.append(_block_gap(block, own, deviations, mean))
    if chain.settings.arithmetic == "exact":
        return calculate(lambda sp, *gaps: sp.Min(*gaps), [gap for gap, _ in found], chain.settings)
    gap = min(value for value, _ in found)
    error = max(error for value, error in found if value == gap or value * (1 - error) <= gap)
    if mean and chain.settings.arithmetic == "float" and gap < 1e-135 * math.sqrt(graph.rates.max()):
        error = math.inf  # Rates of the reversal that have underflowed could matter.
    if error <= chain.settings.tolerance:
        return gap
    advice = "Raise the tolerance." if error < 1 else "Use a smaller or less stiff model."
    raise AccuracyError(f"The spectral gap could not be found to the tolerance. {advice}", gap or None, error)


def chain_on(like: AdaptivePrecision, moves: Moved) -> AdaptivePrecision:
    size = int(moves[1].max()) + 1
    rates = SparseRates.from_entries(size, *(x[moves[2] != 0] for x in moves))
    return AdaptivePrecision(chain_structure(rates, range(size), like.method), like.settings, like.method)


def within(inside: np.ndarray, moves: Moved) -> Moved:
    """The moves from some states, which are numbered afresh. All others become one last state."""
    position, kept = np.where(inside, np.cumsum(inside) - 1, inside.sum()), inside[moves[0]]
    return position[moves[0][kept]], position[moves[1][kept]], moves[2][kept]


def _block_gap(chain: AdaptivePrecision, stays: Moved | None, deviations: Deviations, mean: bool) -> Attempt:
    """With its relative error, for one class and any state that absorbs it."""
    settings, size, best, least = chain.settings, chain.structure.size, 0.0, math.inf
    graph = RateGraph(chain.structure, settings)
    imbalance = 0 if mean else graph.imbalance(transient_too=True)

    def attempts() -> Attempts:
        if imbalance < math.inf:
            for gap, error in _real_spectrum(chain, graph, imbalance):
                if stays is None or gap * (1 + error) <= 2 * graph.sums(stays[2], stays[0]).min():
                    yield gap, error  # No eigenvalue of P is as near to -1.
                elif 0 < error < 0.5:
                    break
            if stays:  # With the parity of time in the state, the eigenvalues of P come with both signs.
                i, j, rates = map(np.append, (graph.sources, graph.targets, graph.rates), stays)
                doubled = np.append(i, i + size), np.append(j + size, j), np.tile(rates, 2)
                yield _block_gap(chain_on(chain, doubled), None, deviations, mean)
        if imbalance == math.inf or size <= _MOST_DENSE:
            yield from _complex_spectrum(chain, graph, stays is not None, deviations)

    if settings.arithmetic == "float":
        with np.errstate(all="ignore"):
            for value, error in attempts():
                if value > 0 and 0 <= error < least:
                    best, least = value, error
                if least <= (10**-settings.goal_digits if size <= _FEW else settings.tolerance):
                    return best, least
    from .exact_gap import exact_gap

    with contextlib.suppress(*([LimitError] if settings.arithmetic == "float" else [])):
        return exact_gap(chain, imbalance == 0, stays), 0.0
    return best, least


def _real_spectrum(chain: AdaptivePrecision, graph: RateGraph, imbalance: float) -> Attempts:
    """`-Q` has the eigenvalues of a symmetric matrix, in which the stationary law does not appear."""
    from scipy.linalg import eigvalsh_tridiagonal
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee
    from scipy.sparse.linalg import eigsh

    size, exits = graph.size, graph.sums(graph.rates, graph.sources)
    roots = csr_array((np.sqrt(graph.rates), (graph.sources, graph.targets)), shape=(size, size))
    symmetric, noise = diags_array(exits) - roots * roots.T, (16 * EPSILON + imbalance) * exits.max()
    start = np.random.default_rng(0).normal(size=size)
    if (roots + roots.T).nnz == 2 * (size - 1):
        line = roots[order := reverse_cuthill_mckee(roots)][:, order]  # A line of states is now in order.
        # These are singular values of a bidiagonal matrix, and bisection keeps their relative accuracy.
        steps = np.column_stack([line.diagonal(1), line.diagonal(-1)]).ravel() / roots.max()
        if np.count_nonzero(steps > 1e-150) == roots.nnz:
            (root,) = eigvalsh_tridiagonal(np.zeros(2 * size - 1), steps, "i", (size, size), tol=1e-300)
            if root > 1e-280:
                square = calculate(lambda _, x, y: (x * y) ** 2, [root, roots.max()], chain.settings)
                yield square, 4 * size * EPSILON
    if size <= _MOST_DENSE:
        gap = float(np.linalg.eigvalsh(symmetric.toarray())[1])
        yield gap, noise * math.sqrt(size) / np.float64(gap)
    if chain.structure.recurrent.all():
        yield from ((gap, error + 4 * imbalance) for gap, error in _by_lanczos(chain, start))
    if size > _MOST_DENSE:  # Where the stationary law is beyond the range of floats.
        with contextlib.suppress(RuntimeError):
            gap = eigsh(symmetric, 2, sigma=-4e-9 * exits.max(), v0=start, maxiter=_MOST_RESTARTS)[0].max()
            yield float(gap), noise / gap


def _by_lanczos(chain: AdaptivePrecision, start: np.ndarray) -> Attempts:
    """One over the largest eigenvalue of the deviation matrix, which keeps its digits on a stiff chain."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    for solver in chain.structure.float_solvers():
        weights = as_ball(solver.weights)
        root, kind = np.sqrt(weights.value), type(weights)
        if not (root > 1e-150).all():
            return

        def product(x: np.ndarray) -> Ball:
            return as_ball(solver.potential(kind(x.ravel() / root)).values) * root  # noqa: B023

        operator = LinearOperator((len(root),) * 2, lambda x: product(x).value, dtype=float)
        try:
            (top,), vector = eigsh(
                operator, 1, which="LA", v0=start, maxiter=_MOST_RESTARTS, tol=chain.settings.tolerance / 1e3
            )
        except ArpackError:
            continue
        residual = product(vector) - top * vector.ravel()
        yield float(1 / top), float(np.linalg.norm((abs(residual.value) + residual.error) / top))


def _complex_spectrum(chain: AdaptivePrecision, graph: RateGraph, absolute: bool, z: Deviations) -> Attempts:
    """Each matrix is solved again with more than its own error added, to see how far that moves the gap."""
    if graph.size > _MOST_DENSE:
        raise LimitError(
            f"A class that is not in detailed balance can have {_MOST_DENSE:,} states for this gap. "
            "Use a smaller model" + ', or the kind "poincare"' * bool(chain.structure.recurrent.all()) + "."
        )
    exits, random = graph.sums(graph.rates, graph.sources), np.random.default_rng(0)
    fastest, matrix = exits.max(), np.diag(exits)
    matrix[graph.sources, graph.targets] = -graph.rates
    # Scaled by the root of the stationary law, a matrix has eigenvalues that rounding moves less.
    weights = as_ball(next(chain.structure.float_solvers()).weights).value
    root = np.sqrt(np.nan_to_num(weights).clip(1e-200, 1e9))

    def least(decays: np.ndarray) -> float:
        # For those lost in rounding: all lie in a disc that touches 0, and in a sector that avoids the axis.
        real = np.fmax(decays.real, abs(decays) ** 2 / 2 if absolute else abs(decays) / graph.size)
        if absolute:
            real = (2 * real - fastest * abs(decays) ** 2) / (1 + abs(1 - fastest * decays))
        return float(fastest * np.nanmin(real))

    def checked(matrix: np.ndarray, error: np.ndarray, decays: Callable, span: float = 0) -> Attempt:
        moved = (matrix + scale * error * random.normal(size=matrix.shape) for scale in (0, 1, 1, 1e6, 1e6))
        gap, *others = (least(decays(np.linalg.eigvals(root[:, None] * x / root))) for x in moved)
        near, far = abs(np.array(others) / gap - 1).reshape(2, 2).max(axis=1)
        floor = 16 * EPSILON * max(span / np.float64(gap), 1)
        # Unless the shift grows in step with the error, all these values lie on the edge of a pseudospectrum.
        return gap, float(max(4 * near, floor)) if near <= far / 1e4 + min(16 * floor, 1e-9) else math.inf

    matrix /= fastest
    yield checked(matrix, 16 * EPSILON * matrix, lambda x: np.delete(x, abs(x).argmin()), fastest)
    with contextlib.suppress(AccuracyError, LimitError, np.linalg.LinAlgError):
        d = (answer := z(chain)).value.astype(float) * fastest
        yield checked(d, max(answer.error_estimate, 4 * EPSILON) * (abs(d) + d.diagonal()), lambda x: 1 / x)
