"""Batch means and a spectral window. Each takes centred columns and their correlation time in cells."""

from __future__ import annotations

import math

import numpy as np

_FEWEST_BATCHES = 5


def batch_means(series: np.ndarray, correlation_time: float) -> tuple[np.ndarray, float]:
    """The covariance per cell and its degrees of freedom, from batches that do not overlap.

    A batch is the geometric mean of the run and the memory. That is longer than is best for the mean
    squared error, because an interval suffers from bias while Student's law allows for noise.
    """
    count = len(series)
    batches = min(count, max(_FEWEST_BATCHES, round(math.sqrt(count / _memory(correlation_time)))))
    edges = np.arange(batches + 1) * count // batches
    scaled = np.add.reduceat(series, edges[:-1], axis=0) / np.sqrt(np.diff(edges))[:, None]
    return scaled.T @ scaled / (batches - 1), batches - 1.0


def spectral(series: np.ndarray, correlation_time: float) -> tuple[np.ndarray, float]:
    """The covariance per cell and its degrees of freedom, from Parzen's lag window.

    The window's transform is nowhere negative, so neither is a variance. Its width grows as the fifth
    root of the run, which balances its bias against its noise.
    """
    count = len(series)
    reach = max(1.0, min(count / 2, 5 * (count * _memory(correlation_time) ** 4) ** 0.2))
    size = 2 * count
    lag = np.minimum(np.minimum(np.arange(size), size - np.arange(size)) / reach, 1)
    window = np.where(lag < 0.5, 1 - 6 * lag**2 * (1 - lag), 2 * (1 - lag) ** 3)
    weights = np.maximum(np.fft.fft(window).real, 0) / size
    waves = np.fft.fft(series, size, axis=0) * np.sqrt(weights)[:, None]
    kept = count - window.sum()  # Centring at the sample mean takes the rest.
    return (waves.conj().T @ waves).real / kept, float(kept / (window @ window))


def _memory(correlation_time: float) -> float:
    """The time in which an exponential correlation falls by the factor e."""
    return correlation_time / 2
