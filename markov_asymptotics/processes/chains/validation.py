"""Whether entries make a generator or a transition matrix, and if not, what they do make."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from ...arithmetic.inputs import (
    ExactInput,
    InputNumber,
    approximately,
    exactly,
    is_sympy,
    object_array,
    signs,
)
from ...display.text import format_scalar
from ...errors import InvalidModelError, Message, Option
from ..dynamics import SUM_TOLERANCE
from .matrices import DenseMatrix, Entries
from .transitions import Transitions, negative_rate

if TYPE_CHECKING:
    import sympy

_NORMALIZE = Option("normalize", True)
_CTMC, _DTMC = Option("kind", "ctmc", text="CTMC"), Option("kind", "dtmc", text="DTMC")


def check_signs(entries: Entries, discrete: bool, diagonal_too: bool) -> None:
    """The diagonal of a transition matrix, as `1 - sum` in floats, may be a rounding below zero."""
    noun = "probability" if discrete else "rate"
    if isinstance(entries, DenseMatrix):
        if entries.rates.min() < 0:
            source, target = np.argwhere(entries.rates < 0)[0]
            raise negative_rate(
                entries.states[source], entries.states[target], entries.rates[source, target], noun
            )
        if diagonal_too and (negative := np.flatnonzero(entries.diagonal < -SUM_TOLERANCE)).size:
            state = negative[0]
            raise negative_rate(entries.states[state], entries.states[state], entries.diagonal[state], noun)
        return
    for k in np.flatnonzero(
        (signs(entries.rates) < 0) & (diagonal_too | (entries.sources != entries.targets))
    ):
        source, target, rate = entries.sources[k], entries.targets[k], entries.rates[k]
        if source != target or not (discrete and not is_sympy(rate) and rate > -SUM_TOLERANCE):
            raise negative_rate(entries.states[source], entries.states[target], rate, noun)


def check_sums(entries: Entries, discrete: bool, rounding: float, is_matrix: bool) -> None:
    tolerance = max(SUM_TOLERANCE, 8 * rounding)
    wanted = int(discrete)
    rows = Sums(entries, 1, tolerance)
    wrong = np.flatnonzero(~rows.equal(wanted))
    if not len(wrong):
        return
    total = format_scalar(rows.totals[wrong[0]], 12)
    wrong_sum = f"Row {entries.states[wrong[0]]!r} sums to {total:.200}, not {wanted}"
    if not is_matrix:
        raise InvalidModelError(
            Message(
                f"{wrong_sum}: the probabilities from each state must add up to 1. Add the chance of staying "
                "as a transition to the same state, pass ",
                _NORMALIZE,
                " to rescale them, or use ",
                _CTMC,
                " for rates.",
            )
        )
    if Sums(entries, 0, tolerance).equal(wanted).all():
        raise InvalidModelError(
            f"{wrong_sum}, but the columns sum to {wanted}. "
            "Rows must be the source states: transpose the matrix."
        )
    if rows.equal(1 - wanted).all():
        found, kind = ("a generator", _CTMC) if discrete else ("a transition matrix", _DTMC)
        raise InvalidModelError(
            Message(f"{wrong_sum}. Every row sums to {1 - wanted}, so this is {found}: use ", kind, ".")
        )
    remedy = "rescale each row" if discrete else "set each diagonal entry from the rest of its row"
    raise InvalidModelError(Message(f"{wrong_sum}. Correct it, or pass ", _NORMALIZE, f" to {remedy}."))


def normalized(entries: Entries, exact: bool) -> Entries:
    """Each row divided by its sum."""
    if not exact and entries.rates.dtype != object:
        exact = not np.isfinite(Sums(entries, 1, 0.0).totals).all()
    if exact and isinstance(entries, DenseMatrix):
        entries = entries.transitions(with_diagonal=True)
    if isinstance(entries, Transitions) and (exact or entries.rates.dtype == object):
        entries = replace(entries, rates=object_array(_rational(rate) for rate in entries.rates.tolist()))
    totals = Sums(entries, 1, 0.0).totals
    if (empty := np.flatnonzero(totals == 0)).size:
        raise InvalidModelError(
            f"Row {entries.states[empty[0]]!r} is all zeros, so it cannot be rescaled to sum to 1."
        )
    if isinstance(entries, DenseMatrix):
        return replace(entries, rates=entries.rates / totals[:, None], diagonal=entries.diagonal / totals)
    return replace(entries, rates=entries.rates / totals[entries.sources])


def _rational(value: InputNumber) -> InputNumber:
    return Fraction(value) if isinstance(value := exactly(value), int) else value


class Sums:
    """The totals along an axis, and the sizes to which a deviation from them is relative."""

    def __init__(self, entries: Entries, axis: int, tolerance: float) -> None:
        self._tolerance = tolerance
        size = len(entries.states)
        with np.errstate(all="ignore"):
            if isinstance(entries, DenseMatrix):
                others = entries.rates.sum(axis=axis)
                self.totals, self._sizes = others + entries.diagonal, others + abs(entries.diagonal)
                return
            index = entries.sources if axis else entries.targets
            if entries.rates.dtype != object:
                self.totals = np.bincount(index, entries.rates, size)
                self._sizes = np.bincount(index, abs(entries.rates), size)
                return
        self.totals, self._sizes = np.zeros((2, size), dtype=object)
        for position, rate in zip(index.tolist(), map(exactly, entries.rates), strict=True):
            self.totals[position] += rate
            self._sizes[position] += 0 if is_sympy(rate) else abs(rate)
        self.totals = object_array(map(_simplest, self.totals))

    def equal(self, wanted: int) -> np.ndarray:
        if self.totals.dtype != object:
            sizes = np.minimum(self._sizes, np.finfo(float).max)  # Or any total would pass.
            return abs(self.totals - wanted) <= self._tolerance * sizes
        shares = [
            abs(t - wanted) / s if s else int(t != wanted)
            for t, s in zip(self.totals, self._sizes, strict=True)
        ]
        return approximately(object_array(shares)) <= self._tolerance


def _simplest(total: sympy.Expr) -> ExactInput:
    if is_sympy(total) and not total.is_Rational:
        total = total.cancel()
        total = total if total.is_Rational else total.simplify()
    return total
