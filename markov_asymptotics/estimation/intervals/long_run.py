"""The limit covariance of totals, estimated from equal stretches of one run."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

import numpy as np

from ...errors import AccuracyError, InvalidModelError, nearest_hint
from . import warning_signs
from .autoregression import autoregression

CELLS = 4096
METHODS = ("auto", "batch_means", "spectral", "autoregressive")

_FEWEST_CELLS_A_COLUMN = 12  # For "auto" to fit an autoregression.
_FEWEST_BATCHES = 5
_DEPENDENT = 1e-13  # A combination of columns with so small a share of the variance is rounding.


@dataclass(frozen=True)
class LongRun:
    """`matrix` is the limit of the covariance of the sum of m cells, over m. It is positive semidefinite."""

    matrix: np.ndarray
    degrees_of_freedom: float
    method: str
    warnings: tuple[str, ...]
    correlation_time: float = 1.0  # In cells, and at least 1.


def read_method(name: str, known: tuple[str, ...] = METHODS) -> str:
    if isinstance(name, str) and name in known:
        return name
    if isinstance(name, str) and name == "regenerative":
        raise InvalidModelError(
            "The method 'regenerative' is not available here. It needs the cycles of a stored path. "
            f"{nearest_hint('', known)}"
        )
    raise InvalidModelError(f"There is no method {name!r:.80}. {nearest_hint(name, known)}")


def cell_starts(count: int) -> np.ndarray:
    """Where to cut a series into at most `CELLS` groups, of which only the last may be shorter."""
    return np.arange(0, count, math.ceil(count / CELLS))


def long_run_covariance(cells: np.ndarray, method: str = "auto") -> LongRun:
    """From the totals over consecutive equal stretches of a run: a row each, and at most about `CELLS`."""
    method = read_method(method)
    cells = np.asarray(cells, dtype=float)
    cells = cells[:, None] if cells.ndim == 1 else cells
    count, width = cells.shape
    units = binary_units(cells)
    centred = cells / units
    centred -= centred[0].copy()  # Exact under a large offset, which the mean is not.
    centred -= centred.mean(axis=0)
    # The edges of a cell are rounded relative to the whole run, so even a constant has totals that vary.
    rounding = 4 * count * sys.float_info.epsilon
    ranges = np.ptp(centred, axis=0)
    varies = ranges > rounding
    if method == "auto":
        enough = count >= _FEWEST_CELLS_A_COLUMN * np.count_nonzero(varies)
        method = "autoregressive" if enough else "batch_means"

    matrix, freedom, span = np.zeros((width, width)), count - 1.0, 1.0
    warnings = [] if varies.any() else [warning_signs.NEVER_CHANGED]
    for group in (~varies & (ranges > 0), varies):
        if group.any():
            matrix[np.ix_(group, group)], freedom, span = _estimate(centred[:, group], method)
    if varies.any():
        warnings += warning_signs.too_short(count / span)
    for column in centred.T[varies]:
        seldom = warning_signs.rare(column, rounding)
        warnings += seldom or warning_signs.drift(column) or warning_signs.bursts(column)
    if not cells.any(axis=0).all():
        warnings = [warning_signs.NEVER_SEEN, *(warnings if varies.any() else [])]
    return LongRun(_in_units(matrix, units), freedom, method, warning_signs.one_of_each(warnings), span)


def binary_units(totals: np.ndarray) -> np.ndarray:
    """For each column, the power of two at or just below its size. Dividing by it rounds nothing."""
    if len(totals) < 2:
        raise InvalidModelError(f"An interval needs at least 2 observations, not {len(totals)}. Run longer.")
    sizes = np.maximum(totals.max(axis=0), -totals.min(axis=0))
    if not np.isfinite(sizes).all():
        raise InvalidModelError(
            "A total over part of the run is nan or infinite. Check the reward, or use a larger unit for it."
        )
    return np.ldexp(1.0, np.frexp(sizes)[1] - 1)


def _estimate(centred: np.ndarray, method: str) -> tuple[np.ndarray, float, float]:
    """Works on uncorrelated combinations of the columns, so that a small difference of two is resolved."""
    spreads = centred.std(axis=0)
    standard = centred / spreads
    variances, axes = np.linalg.eigh(standard.T @ standard / len(standard))
    kept = variances > _DEPENDENT * variances[-1]
    sizes, axes = np.sqrt(variances[kept]), axes[:, kept]
    series = standard @ (axes / sizes)
    fit = autoregression(series)
    matrix, freedom = fit.matrix, fit.degrees_of_freedom
    if method != "autoregressive":
        # The cells in which an exponential correlation falls by the factor e.
        memory = max(fit.correlation_time, fit.block) / 2
        estimator = _batch_means if method == "batch_means" else _spectral
        matrix, freedom = estimator(series, memory)
    # As a product of a factor with itself, no variance can round to below zero.
    values, vectors = np.linalg.eigh(matrix)
    factor = (spreads[:, None] * axes * sizes) @ (vectors * np.sqrt(np.maximum(values, 0)))
    return factor @ factor.T, freedom, fit.correlation_time


def _batch_means(series: np.ndarray, memory: float) -> tuple[np.ndarray, float]:
    """The covariance per cell and its degrees of freedom, from batches that do not overlap.

    A batch is the geometric mean of the run and the memory. That is longer than is best for the mean
    squared error, because an interval suffers from bias while Student's law allows for noise.
    """
    count = len(series)
    batches = min(count, max(_FEWEST_BATCHES, round(math.sqrt(count / memory))))
    edges = np.arange(batches + 1) * count // batches
    scaled = np.add.reduceat(series, edges[:-1], axis=0) / np.sqrt(np.diff(edges))[:, None]
    return scaled.T @ scaled / (batches - 1), batches - 1.0


def _spectral(series: np.ndarray, memory: float) -> tuple[np.ndarray, float]:
    """The covariance per cell and its degrees of freedom, from Parzen's lag window.

    The window's transform is nowhere negative, so neither is a variance. Its width grows as the fifth
    root of the run, which balances its bias against its noise.
    """
    count = len(series)
    reach = max(1.0, min(count / 2, 5 * (count * memory**4) ** 0.2))
    size = 2 * count
    lag = np.minimum(np.minimum(np.arange(size), size - np.arange(size)) / reach, 1)
    window = np.where(lag < 0.5, 1 - 6 * lag**2 * (1 - lag), 2 * (1 - lag) ** 3)
    weights = np.maximum(np.fft.fft(window).real, 0) / size
    waves = np.fft.fft(series, size, axis=0) * np.sqrt(weights)[:, None]
    kept = count - window.sum()  # Centring at the sample mean takes the rest.
    return (waves.conj().T @ waves).real / kept, float(kept / (window @ window))


def _in_units(matrix: np.ndarray, units: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", under="ignore"):
        scaled = matrix * units[:, None] * units
    lost = (scaled.diagonal() < sys.float_info.min) & (matrix.diagonal() > 0)
    if lost.any() or not np.isfinite(scaled).all():
        raise AccuracyError(
            "A variance lies outside the range of floats. Measure the reward in another unit."
        )
    return scaled
