"""Phase-type laws."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from ..arithmetic.inputs import InputNumber, as_sympy, nearest_float, read_count, read_number, sign, signs
from ..arithmetic.outputs import Scalar
from ..display.text import format_count
from ..errors import InvalidModelError, LimitError
from .phases import (
    MOST_STAGES,
    Phases,
    exact_entries,
    exact_probabilities,
    never_left,
    read_matrix,
    read_moves,
    read_vector,
    row_sum,
    shown,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class PhaseType:
    """The law of the time until a finite chain is absorbed.

    Entries may be floats, Fractions or SymPy expressions, and exact ones stay exact. Phases count from 0.

    Parameters:
        initial: The probability of starting in each phase. These add up to 1.
        generator: The rates between the phases. A diagonal entry is minus the whole rate of leaving its
            phase, so that a row adds up to minus the rate at which the time ends there.

    References:
        Neuts (1981), Matrix-Geometric Solutions in Stochastic Models, chapter 2.

    >>> PhaseType([1, 0], [[-2, 1], [0, -1]]).moment(2)
    2.0
    """

    _matched: tuple[int, ...] = ()
    _note = ""

    def __init__(self, initial: ArrayLike, generator: ArrayLike) -> None:
        chances, matrix = read_vector(initial, "initial"), read_matrix(generator, "generator")
        if len(chances) != len(matrix):
            raise InvalidModelError(
                f"initial has {len(chances)} entries, but generator has {len(matrix)} rows. "
                "Give one of each for every phase, and none for the absorbing state."
            )
        moves = read_moves(matrix, "generator")
        exits = np.array([-row_sum(row, may_be_negative=True) for row in matrix], dtype=object)
        if (wrong := np.flatnonzero(signs(exits) < 0)).size:
            raise InvalidModelError(
                f"Row {wrong[0]} of generator sums to {shown(-exits[wrong[0]])}. A row must sum to zero or "
                "less: it holds the rates out of one phase, with minus their total on the diagonal."
            )
        if (endless := never_left(moves, exits)).size:
            raise InvalidModelError(
                f"From phase {endless[0]} the time never ends: it leads to no row of generator with a "
                "negative sum. Leave out the absorbing state, and keep the rates into it in the diagonal."
            )
        given = np.append(chances, matrix[matrix != 0])
        self._phases = Phases(exact_probabilities(chances, "initial"), moves, exits, given)

    @classmethod
    def erlang(cls, stages: int, mean: InputNumber) -> PhaseType:
        """The sum of equal exponential stages.

        Parameters:
            stages: How many there are.
            mean: The mean of the whole time.

        Returns:
            The law, whose squared coefficient of variation is `1 / stages`.
        """
        count, given = read_count(stages, "stages", 1), read_vector([read_number(mean, "mean")], "mean")
        if count > MOST_STAGES:
            raise LimitError(f"stages can be {MOST_STAGES:,} at most. Give fewer.")
        generator = np.zeros((count, count), dtype=object)
        rate = count * _rates(given, "mean")[0]
        np.fill_diagonal(generator, -rate)
        np.fill_diagonal(generator[:, 1:], rate)
        return cls(np.arange(count) == 0, generator)._made_from(given)

    @classmethod
    def hyperexponential(cls, probabilities: ArrayLike, means: ArrayLike) -> PhaseType:
        """A mixture of exponential laws.

        Parameters:
            probabilities: The chance of each. These add up to 1.
            means: The mean of each.

        Returns:
            The law, whose squared coefficient of variation is 1 or more.
        """
        chances, times = read_vector(probabilities, "probabilities"), read_vector(means, "means")
        if len(chances) != len(times):
            raise InvalidModelError(
                f"There are {len(chances)} probabilities and {len(times)} means. Give as many of each."
            )
        law = cls(exact_probabilities(chances, "probabilities"), np.diag(-_rates(times, "means")))
        return law._made_from(np.append(chances, times))

    @classmethod
    def fit(cls, law: object = None, *, moments: Sequence[InputNumber] | None = None) -> PhaseType:
        """A law with few phases and the same first moments as another.

        It matches four moments if six phases can, since the asymptotic variance of a queue depends on four.
        It takes more phases only for a time that varies little, or if a moment would be over 10% off.

        Parameters:
            law: A SciPy distribution, an array of observed times, or a fixed time.
            moments: In place of `law`, the raw moments `E[S]`, `E[S**2]`, and so on.

        Returns:
            A Coxian law, in floats. Its `matched` and `note` say how close it is.

        >>> PhaseType.fit(moments=[1, 3, 18]).matched
        (1, 2, 3)
        """
        return fitted(law, moments)

    @property
    def initial(self) -> np.ndarray:
        """The probability of starting in each phase."""
        return self._phases.public(self._phases.initial)

    @property
    def generator(self) -> np.ndarray:
        """The rates between the phases, with minus the rate of leaving each on the diagonal."""
        return self._phases.public(self._phases.generator)

    @property
    def exit_rates(self) -> np.ndarray:
        """The rate at which the time ends, in each phase."""
        return self._phases.public(self._phases.exits)

    @property
    def phases(self) -> int:
        """The number of phases."""
        return len(self._phases.exits)

    @property
    def matched(self) -> tuple[int, ...]:
        """The orders of the moments that `fit` matched. It is empty unless the law is an approximation."""
        return self._matched

    @property
    def note(self) -> str:
        """What was fitted and how closely, for a report. It is empty unless the law is an approximation."""
        return self._note

    def mean(self) -> Scalar:
        """The mean time.

        Returns:
            A float, or a SymPy expression if any entry was a Fraction or one.
        """
        return self.moment(1)

    def moment(self, order: int) -> Scalar:
        """A raw moment, `E[S**order]`.

        Parameters:
            order: A whole number, 0 or more.

        Returns:
            A float, or a SymPy expression if any entry was a Fraction or one.
        """
        count = read_count(order, "order", 0)
        if not self._phases.in_floats:
            return as_sympy(self._phases.moment(count))
        with np.errstate(all="ignore"):
            rounded = float(self._phases.rounded().moment(count))
        return rounded if math.isfinite(rounded) else nearest_float(self._phases.moment(count))

    def __repr__(self) -> str:
        count = format_count(self.phases, "phase")
        return f"<Phase-type law with {count} and mean {shown(self.mean())}>" + f"\n{self.note}".rstrip()

    def _made_from(self, given: np.ndarray) -> PhaseType:
        self._phases = replace(self._phases, given=given)
        return self


def fitted(law: object, moments: object = None, most_phases: int | None = None) -> PhaseType:
    """`PhaseType.fit`, for a model that may have room for fewer phases."""
    from .fitting import fit

    if isinstance(law, PhaseType) and moments is None:
        return law
    found = fit(law, moments, most_phases)
    made = PhaseType(np.arange(len(found.generator)) == 0, found.generator)._made_from(np.ones(1))
    made._matched, made._note = found.matched, found.note
    return made


def phases_of(law: PhaseType) -> Phases:
    return law._phases


def _rates(means: np.ndarray, name: str) -> np.ndarray:
    for mean in means.tolist():
        if sign(mean) in (-1, 0):
            raise InvalidModelError(f"{name} must be positive, not {shown(mean)}.")
    return Fraction(1) / exact_entries(means)
