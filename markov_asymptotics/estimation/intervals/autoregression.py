"""The long-run covariance of an autoregression, fitted on the time scale at which a series forgets."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

_MOST_ORDER = 4
_FEWEST_BLOCKS = 64
# Blocks are long enough once this many of them span the correlation time.
_BLOCKS_PER_CORRELATION_TIME = 2.5
# In standard errors, how far longer blocks must raise or lower the variance to overrule shorter ones.
_RISE, _FALL = 2.0, 3.0
_FURTHER_RISE = 0.75  # Once a slow part has shown itself, less evidence is asked for the rest of it.
_PENALTY = 3.0  # For each coefficient. Akaike's 2 lets in orders that only add noise.
_RIDGE = 1e-12


@dataclass(frozen=True)
class Fit:
    """`matrix` is the covariance per cell, and `block` the number of cells in a step of the model."""

    matrix: np.ndarray
    degrees_of_freedom: float
    block: int
    blocks_to_forget: float

    @property
    def correlation_time(self) -> float:
        """In cells, of the slowest combination of the columns. Blocks may be much longer than it."""
        own = self.block * (self.blocks_to_forget - 1 / self.blocks_to_forget)
        return max(1.0, own, float(self.matrix.diagonal().max()))


def autoregression(series: np.ndarray) -> Fit:
    """For centred columns with the identity as their covariance.

    On short blocks an autoregression misses a slow component under fast noise, and on long ones it has
    few data. So take the shortest blocks that are near the correlation time and that no longer ones refute.
    """
    count, width = series.shape
    sums = np.cumsum(series, axis=0)
    fits = [_fit(sums, 1)]
    while count >= 2 * fits[-1].block * max(_FEWEST_BLOCKS, 6 * width):
        fits.append(_fit(sums, 2 * fits[-1].block))
    rise = _RISE
    for level, fit in enumerate(fits[:-1]):
        if fit.blocks_to_forget <= _BLOCKS_PER_CORRELATION_TIME:
            if not any(_refutes(longer, fit, rise) for longer in fits[level + 1 :]):
                return fit
            rise = _FURTHER_RISE
    return fits[-1]


def _refutes(longer: Fit, shorter: Fit, rise: float) -> bool:
    change = np.log(longer.matrix.diagonal() / shorter.matrix.diagonal())
    # The two share their data, so the variance of their difference is the difference of their variances.
    of_longer, of_shorter = 2 / longer.degrees_of_freedom, 2 / shorter.degrees_of_freedom
    noise = math.sqrt(max(of_longer - of_shorter, of_longer / 4))
    return bool(change.max() > rise * noise or change.min() < -_FALL * noise - noise**2)


def _fit(sums: np.ndarray, block: int) -> Fit:
    """Solve the Yule-Walker equations for the totals of `block` cells, at the best penalised order."""
    count, width = sums.shape
    blocks = count / block
    most = min(_MOST_ORDER, int(blocks / (6 * width)))
    # Block row j of the inverse factor is the filter of order j that turns the series into white noise.
    factor = np.linalg.cholesky(_lagged_covariances(sums, block, most))
    gains = np.linalg.inv(factor).reshape(most + 1, width, most + 1, width).sum(axis=2)
    misfit = 2 * blocks * np.log(factor.diagonal()).reshape(most + 1, width).sum(axis=1)
    # A correlation too weak to detect still biases the variance. Summing into blocks adds a moving
    # average, which order 1 overstates by up to a quarter.
    least = min(2 if block > 1 and blocks >= 2 * _FEWEST_BLOCKS else 1, most)
    order = least + int(np.argmin((misfit + _PENALTY * width**2 * np.arange(most + 1))[least:]))
    root = np.linalg.inv(gains[order])
    # How much each lower order falls short gives the delta-method variance of the estimate.
    shortfall = gains[:order].reshape(-1, width) @ root
    freedom = max(1.0, (blocks - 1) / (1 + 2 * _largest_square(shortfall)))
    # Centring at the sample mean costs one degree of freedom.
    return Fit(root @ root.T * (1 + 1 / freedom), freedom, block, _largest_square(gains[0] @ root))


def _lagged_covariances(sums: np.ndarray, block: int, most: int) -> np.ndarray:
    """Of `most + 1` successive blocks. Blocks start at every cell, and zeros pad both ends of the run."""
    count, width = sums.shape
    totals = np.zeros((count + block, width))
    totals[:count] = sums
    totals[block:] -= sums
    ahead = [totals[lag * block :].T @ totals[: len(totals) - lag * block] for lag in range(most + 1)]
    table = np.array([matrix.T for matrix in ahead[:0:-1]] + ahead) / (count * block)
    steps = np.arange(most + 1)
    size = (most + 1) * width
    joint = table[most + steps[:, None] - steps].transpose(0, 2, 1, 3).reshape(size, size)
    return joint + _RIDGE * joint.diagonal().max() * np.eye(size)


def _largest_square(matrix: np.ndarray) -> float:
    """The square of the largest singular value."""
    gram = matrix.T @ matrix
    return float(gram[0, 0] if len(gram) == 1 else np.linalg.eigvalsh(gram)[-1])
