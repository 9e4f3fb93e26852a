"""The signs that an interval should not be trusted, each put in plain words."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from .autoregression import autoregression

FEWEST_OBSERVATIONS = 30
_FEWEST_SPELLS = 20
_FEWEST_BURSTS = 3
_DRIFT_CHANCE = 2e-4
_LONGEST_CYCLE = 0.125  # As a share of the run.

_RUN_LONGER = "the interval may be far too narrow. Run at least ten times as long."
NEVER_CHANGED = (
    "The quantity never changed by more than rounding, so the interval has no width. Unless it is constant, "
    "what changes it is too rare to have been seen: run longer."
)
NEVER_SEEN = (
    "The quantity was 0 throughout, so the interval says nothing about it. Unless it is always 0, "
    "the event is too rare to have been seen: run longer."
)
# How the warnings that quote figures begin.
_KINDS = ("The run is too short", "The run drifts", "The estimate rests")


def one_of_each(warnings: Iterable[str]) -> tuple[str, ...]:
    """Two series that show the same sign give warnings that differ only in figures. The last one stays."""
    by_kind = {next(filter(text.startswith, _KINDS), text): text for text in warnings}
    return tuple(by_kind.values())


def too_short(worth: float) -> list[str]:
    """`worth` is the length of the run over its correlation time."""
    if worth >= FEWEST_OBSERVATIONS:
        return []
    observations = f"{int(worth)} independent observations" if worth >= 2 else "1 independent observation"
    return [f"The run is too short: it is worth at most about {observations}, so {_RUN_LONGER}"]


def rare(column: np.ndarray, tolerance: float = 0.0) -> list[str]:
    """For a series that mostly rests at one value, whether it left it too seldom."""
    away = np.abs(column - np.partition(column, len(column) // 2)[len(column) // 2]) > tolerance
    spells = int(away[0]) + int(np.count_nonzero(away[1:] & ~away[:-1]))
    if (
        not 0 < spells < _FEWEST_SPELLS
        or 2 * np.count_nonzero(away) > len(column)
        or len(column) < 4 * spells
    ):
        return []
    if spells == 1 and away[0]:  # That is a start, which `drift` reports.
        return []
    return [
        f"The estimate rests on a rare event, seen only {'once' if spells == 1 else f'{spells} times'}, "
        "so the interval may be far too narrow. Run until it has been seen a hundred times or more."
    ]


def contributors(deviations: np.ndarray) -> float:
    """How many equal terms would make a sum of squares as uneven as this one. They must not all be 0."""
    squares = (deviations / np.abs(deviations).max()) ** 2
    return float(squares.sum() ** 2 / (squares @ squares))


def bursts(deviations: np.ndarray) -> list[str]:
    if len(deviations) < FEWEST_OBSERVATIONS or contributors(deviations) >= _FEWEST_BURSTS:
        return []
    return [
        "Most of the variance comes from a few rare bursts, so the interval may be far too narrow. "
        "Run longer, and check that the asymptotic variance is finite."
    ]


def drift(column: np.ndarray) -> list[str]:
    """Whether a first part of the run lies further from the rest than its second half makes credible."""
    from scipy.special import stdtrit

    count = len(column)
    if count < FEWEST_OBSERVATIONS:
        return []
    late = column[count // 2 :] - column[-1]
    late -= late.mean()
    spread = float(late.std())
    error, critical = 0.0, 0.0
    if spread > 0:
        fit = autoregression(late[:, None] / spread)
        error = spread * math.sqrt(fit.matrix[0, 0] / count)
        critical = -stdtrit(fit.degrees_of_freedom, _DRIFT_CHANCE)
    heads = count >> np.arange(1, count.bit_length())
    excess = np.abs(np.cumsum(column - column.mean())[heads - 1])
    shifts = excess / (count - heads)
    scores = shifts * np.sqrt((count - heads) / heads)
    # A difference matters only if dropping that part would move the estimate by a standard error.
    telling = (scores > critical * error) & (shifts > error)
    telling &= excess > 1.25 * np.ptp(np.cumsum(late))  # A periodic series swings without any variance.
    if not telling.any():
        return []
    head = heads[np.argmax(np.where(telling, scores, 0))]
    remedy = "Run much longer" if 8 * head > count else "Discard at least twice that as a warm-up"
    return [
        f"The run drifts: its first {100 * head / count:.2g}% differs from the rest by more than chance. "
        f"{remedy}, and check that the process is stable."
    ]


def few_cycles(lengths: np.ndarray) -> list[str]:
    count, share = len(lengths), float(np.abs(lengths).max() / np.abs(lengths).sum())
    if count >= FEWEST_OBSERVATIONS and share <= _LONGEST_CYCLE:
        return []
    cause = (
        f"it holds only {count} cycles"
        if count < FEWEST_OBSERVATIONS
        else f"one cycle fills {share:.0%} of it"
    )
    return [f"The run is too short: {cause}, so {_RUN_LONGER}"]
