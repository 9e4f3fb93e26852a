"""The spectral gap of a chain with one closed class: in floats where a check allows, or else exactly."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ...arithmetic.ball import Ball, as_ball
from ...arithmetic.error_free import EPSILON
from ...arithmetic.outputs import Scalar, calculate
from ...errors import AccuracyError, LimitError
from ..protocol import Answer
from .adaptive_precision import AdaptivePrecision
from .graph import Moved, RateGraph

# States: up to the first the gap is held to the goal, and up to the second all eigenvalues are found.
_FEW, _MOST_DENSE = 30, 2500
_MOST_RESTARTS = 100

# A value, and its relative error.
Attempts = Iterator[tuple[Scalar, float]]


def spectral_gap(
    chain: AdaptivePrecision, reversible: bool, stays: Moved | None, deviations: Callable[[], Answer]
) -> Scalar:
    """The least real part of a non-zero eigenvalue of `-Q`, or given the `stays` of `P` the absolute gap.

    `reversible` says that every state is recurrent too. `deviations` gives the whole deviation matrix.
    """
    settings, size, best, least = chain.settings, chain.structure.size, None, math.inf
    if settings.arithmetic == "float":
        graph = RateGraph(chain.structure, settings)
        if (in_line := bool(np.all(abs(graph.sources - graph.targets) == 1))) or reversible:
            attempts = _real_spectrum(chain, graph, stays is not None, in_line)
        else:
            attempts = _complex_spectrum(chain, graph, stays is not None, deviations)
        with np.errstate(all="ignore"):
            for value, error in attempts:
                if value > 0 and error < least:
                    best, least = value, error
                if least <= (10**-settings.goal_digits if size <= _FEW else settings.tolerance):
                    return best
    from .exact_gap import exact_gap

    try:
        return exact_gap(chain, reversible, stays)
    except LimitError:
        if settings.arithmetic != "float":
            raise
    raise AccuracyError(
        f"The spectral gap could not be found to the tolerance in floats, and {size:,} states are too many "
        "for more precision. Raise the tolerance, or use a smaller model.",
        best,
        least,
    )


def _real_spectrum(chain: AdaptivePrecision, graph: RateGraph, absolute: bool, in_line: bool) -> Attempts:
    """`-Q` has the eigenvalues of a symmetric matrix, in which the stationary law does not appear."""
    from scipy.linalg import eigvalsh_tridiagonal
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.linalg import ArpackError, eigsh

    size, exits = graph.size, graph.sums(graph.rates, graph.sources)
    roots = csr_array((np.sqrt(graph.rates), (graph.sources, graph.targets)), shape=(size, size))
    symmetric, noise = diags_array(exits) - roots * roots.T, 16 * EPSILON * exits.max()
    start = np.random.default_rng(0).normal(size=size)

    def lowest() -> Attempts:
        if in_line:
            # These are singular values of a bidiagonal matrix, and bisection keeps their relative accuracy.
            steps = np.column_stack([roots.diagonal(1), roots.diagonal(-1)]).ravel() / roots.max()
            (root,) = eigvalsh_tridiagonal(np.zeros(2 * size - 1), steps, "i", (size, size), tol=1e-300)
            if root > 1e-280 and steps[steps > 0].min() > 1e-150:
                square = calculate(lambda _, x, y: (x * y) ** 2, [root, roots.max()], chain.settings)
                yield square, 4 * size * EPSILON
        if size <= _MOST_DENSE:
            gap = float(np.linalg.eigvalsh(symmetric.toarray())[1])
            yield gap, noise * math.sqrt(size) / np.float64(gap)
        if chain.structure.recurrent.all():
            yield from _by_lanczos(chain, start)
        if size > _MOST_DENSE:  # Where the stationary law is beyond the range of floats.
            with contextlib.suppress(RuntimeError):
                gap = eigsh(symmetric.tocsc(), 2, sigma=-1e6 * noise, v0=start, maxiter=_MOST_RESTARTS)[
                    0
                ].max()
                yield float(gap), noise / gap

    @functools.cache
    def highest() -> tuple[float, float]:
        """With its absolute error."""
        if in_line:
            return eigvalsh_tridiagonal(exits, symmetric.diagonal(1), "i", (size - 1, size - 1))[0], noise
        try:
            _, vector = eigsh(symmetric, 1, which="LA", v0=start, maxiter=20 * _MOST_RESTARTS)
        except ArpackError:
            return 1.0, math.inf
        top = np.vdot(vector, symmetric @ vector) / np.vdot(vector, vector)  # ARPACK's own value drifts.
        return top, noise + float(np.linalg.norm(symmetric @ vector - top * vector))

    for gap, error in lowest():
        if absolute and gap > 2 - 2 * exits.max() - noise:  # Else no eigenvalue of P is so near to -1.
            top, blur = highest()
            if gap > 2 - top - blur:
                gap, error = min(gap, float(2 - top)), max(error, blur / abs(2 - top))
        yield gap, error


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


def _complex_spectrum(
    chain: AdaptivePrecision, graph: RateGraph, absolute: bool, deviations: Callable[[], Answer]
) -> Attempts:
    """Each matrix is solved again with more than its own error added, to see how far that moves the gap."""
    if graph.size > _MOST_DENSE:
        raise LimitError(
            f"A chain that is not reversible, or has transient states, can have {_MOST_DENSE:,} states for "
            'this gap. Use spectral_gap("poincare"), which is a lower bound on the closed class.'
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

    def checked(
        matrix: np.ndarray, error: np.ndarray, decays: Callable[..., np.ndarray]
    ) -> tuple[float, float]:
        moved = (matrix + scale * error * random.normal(size=matrix.shape) for scale in (0, 1, 1))
        gap, *others = (least(decays(np.linalg.eigvals(root[:, None] * x / root))) for x in moved)
        return gap, float(4 * np.max(abs(np.array(others) / gap - 1)))

    matrix /= fastest
    gap, error = checked(matrix, 16 * EPSILON * matrix, lambda x: np.delete(x, abs(x).argmin()))
    yield gap, max(error, 16 * EPSILON * fastest / np.float64(gap))
    with contextlib.suppress(AccuracyError, LimitError, np.linalg.LinAlgError):
        z = (answer := deviations()).value.astype(float) * fastest
        yield checked(z, max(answer.error_estimate, 4 * EPSILON) * (abs(z) + z.diagonal()), lambda x: 1 / x)
