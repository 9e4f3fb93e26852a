"""What remains of a series whose terms are the integrals over shells, each twice as far as the last.

Powers of the distance, times powers of its logarithm, give terms that obey a linear recurrence. One power
alone gives a geometric series.
"""

from __future__ import annotations

import math

import numpy as np

from .ends import BORDERLINE

# A recurrence of higher order is lost in rounding, and one whose two fits differ by more is no law.
_HIGHEST_ORDER, _FITS = 6, 1e-6


class Divergence(Exception):
    """An integral is infinite at this end of the domain, or at this pole."""

    def __init__(self, end: float) -> None:
        super().__init__(end)
        self.end = end


def remainder(terms: np.ndarray) -> float:
    """The sum of the terms that would follow, which is inf if it diverges, and 0 if they follow no law.

    Meshes that stop at different shells then disagree, unless what remains is negligible.
    """
    earlier, ratio = terms[-2] / terms[-3], terms[-1] / terms[-2]
    if ratio > 1e3 and earlier > 1e3:
        return math.inf
    gap = earlier - ratio
    if abs(gap) < (1e-10 if abs(1 - ratio) < 1e-9 else 1e-9 * abs(1 - ratio)):
        return _geometric(terms[-1], ratio, gap)
    if not ratio > 0 or not earlier > 0 or (ratio < 0.9 and abs(terms[-1]) < 1e-17 * abs(terms).sum()):
        return 0.0
    if (fitted := _by_recurrence(terms)) is not None:
        return fitted
    if not abs(gap) < 0.03 * ratio:
        return 0.0
    # A logarithmic factor leaves a gap that shrinks, and the ratio less than this to fall.
    k = len(terms) // 2
    is_settling = gap <= 0 or gap < 0.9 * (terms[k] / terms[k - 1] - terms[k + 1] / terms[k])
    if is_settling and ratio - 3 * len(terms) * abs(gap) > 1:
        return math.inf
    return _geometric(terms[-1], ratio, 0.0) if ratio < 1 - BORDERLINE else 0.0


def _geometric(last: float, ratio: float, gap: float) -> float:
    """Smooth coefficients leave the ratio a gap from its limit that halves with each shell."""
    limit = ratio - gap
    if limit >= 1 - max(BORDERLINE, 2 * abs(gap)):
        return math.inf
    return last * (ratio / (1 - limit) - gap / (2 - limit))


def _by_recurrence(terms: np.ndarray) -> float | None:
    """Prony's method, on sums of equal numbers of terms. Two windows, one sum apart, judge each fit."""
    best, least, is_foretold = None, _FITS, False
    for order in range(1, _HIGHEST_ORDER + 1):
        count = 2 * order + 1
        strides = {max(int(share * len(terms) / count), 1) for share in (0.1, 0.25, 0.45, 0.7)}
        for stride in sorted(strides, reverse=True):
            if stride * count > len(terms):
                continue
            sums = terms[-stride * count :].reshape(count, stride).sum(1)
            try:
                (before, _), (rest, growth) = _continued(sums[:-1]), _continued(sums[1:])
            except np.linalg.LinAlgError:
                continue
            converges = growth < 1 - 1e-9
            # Only the first fit to foretell a term can show divergence: a higher order has spurious roots.
            if not is_foretold and best is None:
                is_foretold = abs(_recurrence(sums[:-1]) @ sums[-1 - order : -1] / sums[-1] - 1) < 1e-11
                if is_foretold and not converges and order <= 3 and sums[-1] / sums[-2] >= 1 - 1e-9:
                    return math.inf
            error = abs(before - sums[-1] - rest) / (abs(rest) + abs(sums[-1]))
            if converges and error < least:
                best, least = rest, error
        if least < 1e-13:
            break
    return best


def _recurrence(sums: np.ndarray) -> np.ndarray:
    order = len(sums) // 2
    return np.linalg.solve(np.lib.stride_tricks.sliding_window_view(sums[:-1], order), sums[order:])


def _continued(sums: np.ndarray) -> tuple[float, float]:
    """The sum of what follows, and the factor by which the terms grow in the end."""
    weights = _recurrence(sums)
    tails = sums[len(weights) :][::-1].cumsum()[::-1]
    roots = np.roots([1, *-weights[::-1]])
    top = roots[abs(roots).argmax()]
    # Rounding splits a multiple root, but leaves the mean of its parts in place.
    growth = abs(roots[abs(roots - top) < 1e-3 * abs(top)].mean())
    return float(weights @ tails / (1 - weights.sum())), float(growth)
