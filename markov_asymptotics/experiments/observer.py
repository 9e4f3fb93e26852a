"""What an average would measure on a sample path."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arithmetic.inputs import InputNumber, is_constant, object_array
from ..averages.analysis import AverageAnalysis, analysis_of
from ..averages.average import Average
from ..averages.context import Context
from ..averages.recipes import AtEvents, Combination, Controlled, LumpSums, Ratio, Recipe, RewardRate
from ..averages.several import best_coefficient
from ..errors import InvalidModelError
from ..estimation.intervals.warning_signs import rare
from ..estimation.paths.path import Path, trace_of
from ..functions.state_function import Constant, FinitelySupported, Identity, StateFunction, Tabulated
from ..simulation.protocol import read_floats

# A weighted sum of totals, by column.
Form = dict[int, float]
# An average is the sum of some quotients of such sums.
Quotients = list[tuple[Form, Form]]

_TIME: Form = {0: 1.0}


class Observer:
    """Any average is a function of a few totals that add up over time. The first is the elapsed time.

    An observer holds neither the process nor its solvers, so it is cheap to send to a worker.
    """

    def __init__(self, average: Average) -> None:
        if not isinstance(average, Average):
            raise InvalidModelError(
                f"Give an average, such as process.time_average(f), not the type {type(average).__name__}."
            )
        reader = _Reader(analysis_of(average).process)
        quotients = reader.read(analysis_of(average).recipe)
        self._columns = tuple(reader.columns.values())
        self._tops, self._bottoms = (
            np.array([[form.get(k, 0.0) for k in range(self.size)] for form in forms])
            for forms in zip(*quotients, strict=True)
        )

    @property
    def size(self) -> int:
        """The number of totals."""
        return len(self._columns) + 1

    def totals(self, path: Path, edges: np.ndarray) -> np.ndarray:
        """A row of totals for each cell between the edges."""
        return np.column_stack([np.diff(edges), *(c.totals(path, edges) for c in self._columns)]).astype(
            float
        )

    def value(self, totals: np.ndarray) -> np.ndarray:
        """The average that each row of totals gives; nan where it would divide by 0."""
        bottoms = totals @ self._bottoms.T
        return (totals @ self._tops.T / np.where(bottoms == 0, np.nan, bottoms)).sum(axis=-1)

    def gradient(self, totals: np.ndarray) -> np.ndarray:
        """Of `value`, for the delta method."""
        bottoms = self._bottoms @ totals
        inverses = 1 / np.where(bottoms == 0, np.nan, bottoms)
        return inverses @ self._tops - (self._tops @ totals * inverses * inverses) @ self._bottoms

    def pooled(self, totals: np.ndarray) -> tuple[float, np.ndarray]:
        """The average over all rows together, and the weights that give a row's share of its error.

        `totals @ weights` adds up to 0, and has the units of the average times time.
        """
        whole = totals.sum(axis=0)
        mean = float(self.value(whole))
        if not np.isfinite(whole).all():
            raise InvalidModelError("A total along the run is too large for floats. Scale the reward down.")
        if math.isnan(mean):
            raise InvalidModelError(
                "The denominator of this average stayed at 0: what it counts never happened. Run for longer."
            )
        return mean, self.gradient(whole / whole[0])

    def quotient(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two series whose sums have the average as their ratio, and whose residuals give its error."""
        mean, weights = self.pooled(cells)
        if len(self._tops) == 1:  # This keeps the exact zeros by which a rare event is recognised.
            return cells @ self._tops[0], cells @ self._bottoms[0]
        return mean * cells[:, 0] + cells @ weights, cells[:, 0]

    def rare_denominators(self, cells: np.ndarray) -> list[str]:
        """Warnings that the residuals of a sum of several quotients would hide."""
        several = self._bottoms[self._bottoms[:, 1:].any(axis=1)] if len(self._bottoms) > 1 else ()
        return [warning for bottom in several for warning in rare(cells @ bottom)]


@dataclass(frozen=True)
class _Area:
    reward: Any

    def totals(self, path: Path, edges: np.ndarray) -> np.ndarray:
        return trace_of(path).areas(self.reward, edges)


@dataclass(frozen=True)
class _Lumps:
    events: Any
    amount: Any

    def totals(self, path: Path, edges: np.ndarray) -> np.ndarray:
        return trace_of(path).event_totals(self.events, edges, self.amount)


@dataclass(frozen=True)
class _Seen:
    reward: Any
    events: Any

    def totals(self, path: Path, edges: np.ndarray) -> np.ndarray:
        return trace_of(path).seen_totals(self.reward, self.events, edges)


class _Reader:
    """Turns a recipe into quotients, and gathers the columns that they need."""

    def __init__(self, process: Context) -> None:
        self._process = process
        self.columns: dict[Recipe, _Area | _Lumps | _Seen] = {}

    def read(self, recipe: Recipe) -> Quotients:
        match recipe:
            case RewardRate(reward=Constant(value=value)):
                return [({0: _as_float(value)}, _TIME)]
            case RewardRate():
                return [(self._column(recipe, _Area(_for_path(recipe.reward))), _TIME)]
            case LumpSums():
                return [(self._lumps(recipe), _TIME)]
            case AtEvents():
                seen = _Seen(_for_path(recipe.reward.reward), recipe.count.events)
                return [(self._column(recipe, seen), self._lumps(recipe.count))]
            case Ratio():
                [(top, _)], [(bottom, _)] = self.read(recipe.numerator), self.read(recipe.denominator)
                return [(top, bottom)]
            case Combination():
                terms = [(_as_float(factor), part) for factor, part in recipe.terms]
                return self._sum(terms, _as_float(recipe.offset))
            case Controlled():
                return self._controlled(recipe)
        raise NotImplementedError(type(recipe).__name__)

    def _column(self, recipe: Recipe, column: _Area | _Lumps | _Seen) -> Form:
        self.columns.setdefault(recipe, column)
        return {list(self.columns).index(recipe) + 1: 1.0}

    def _lumps(self, recipe: LumpSums) -> Form:
        amount = recipe.amount
        if is_constant(amount):
            amount = _as_float(amount)
        return self._column(recipe, _Lumps(recipe.events, amount))

    def _controlled(self, recipe: Controlled) -> Quotients:
        """The coefficients and the controls' means are the exact ones."""
        asker = AverageAnalysis(self._process, recipe)
        terms, offset = [(1.0, recipe.target)], 0.0
        for position, control in enumerate(recipe.controls):
            coefficient = _as_float(best_coefficient(asker, recipe, position, "coefficient"))
            terms.append((-coefficient, control))
            offset += coefficient * _as_float(AverageAnalysis(self._process, control).mean)
        return self._sum(terms, offset)

    def _sum(self, terms: list[tuple[float, Recipe]], offset: float) -> Quotients:
        """All that is divided by the time goes into the first quotient."""
        linear, others = {0: offset}, []
        for factor, part in terms:
            for top, bottom in self.read(part):
                scaled = {column: factor * weight for column, weight in top.items()}
                if bottom is _TIME:
                    linear |= {column: linear.get(column, 0.0) + weight for column, weight in scaled.items()}
                else:
                    others.append((scaled, bottom))
        return [(linear, _TIME), *others] if any(linear.values()) or not others else others


def _for_path(reward: StateFunction) -> Any:
    """The reward in a form that `time_average` takes."""
    if isinstance(reward, Identity):
        return None
    if isinstance(reward, Constant):
        return _as_float(reward.value)
    if isinstance(reward, FinitelySupported):
        return {state: _as_float(value) for state, value in reward.values.items()}
    if isinstance(reward, Tabulated):
        return read_floats(reward.table(len(reward.states)), reward.what)
    reward.check()
    return reward.function


def _as_float(value: InputNumber) -> float:
    return float(read_floats(object_array([value]), "the average")[0])
