"""What an average would measure on a sample path."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..arguments import Events, Reward, State
from ..arithmetic.inputs import InputNumber, is_constant, object_array
from ..averages.analysis import AverageAnalysis, analysis_of
from ..averages.average import Average
from ..averages.recipes import AtEvents, Combination, Controlled, LumpSums, Ratio, Recipe, RewardRate
from ..averages.several import best_coefficient
from ..errors import InvalidModelError
from ..estimation.intervals.warning_signs import rare
from ..estimation.paths.path import Path, trace_of
from ..estimation.traces.trace import LumpSum, Trace
from ..functions.state_function import Constant, FinitelySupported, Identity, StateFunction, Tabulated
from ..processes.dynamics import Dynamics
from ..processes.process import dynamics_of
from ..processes.spaces import StateSpace
from ..simulation.protocol import read_floats

# A weighted sum of totals, by column.
Form = dict[int, float]
# An average is the sum of some quotients of such sums.
Quotients = list[tuple[Form, Form]]
# What a path adds to one column in each cell between some edges.
ColumnTotals = Callable[[Trace, np.ndarray], np.ndarray]

_TIME: Form = {0: 1.0}


class Observer:
    """Any average is a function of a few totals that add up over time. The first is the elapsed time.

    An observer holds neither the process nor its solvers, so it is cheap to send to a worker.
    `by_label` is for a path that need not come from this process, and so may order its states otherwise.
    """

    def __init__(self, average: Average, by_label: bool = False) -> None:
        if not isinstance(average, Average):
            raise InvalidModelError(
                f"Give an average, such as process.time_average(f), not the type {type(average).__name__}."
            )
        reader = _RecipeReader(dynamics_of(average), by_label)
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
        columns = (column(trace_of(path), edges) for column in self._columns)
        return np.column_stack([np.diff(edges), *columns]).astype(float)

    def value(self, totals: np.ndarray) -> np.ndarray:
        """The average that each row of totals gives; nan where it would divide by 0."""
        bottoms = totals @ self._bottoms.T
        return (totals @ self._tops.T / np.where(bottoms == 0, np.nan, bottoms)).sum(axis=-1)

    def gradient(self, totals: np.ndarray) -> np.ndarray:
        """Of `value`, for the delta method."""
        bottoms = self._bottoms @ totals
        reciprocals = 1 / np.where(bottoms == 0, np.nan, bottoms)
        return reciprocals @ self._tops - (self._tops @ totals * reciprocals * reciprocals) @ self._bottoms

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


class _RecipeReader:
    """Turns a recipe into quotients, and gathers the columns that they need."""

    def __init__(self, process: Dynamics, by_label: bool) -> None:
        self._process, self._by_label = process, by_label
        self.columns: dict[Recipe, ColumnTotals] = {}

    def read(self, recipe: Recipe) -> Quotients:
        match recipe:
            case RewardRate(reward=Constant(value=value)):
                return [({0: _as_float(value)}, _TIME)]
            case RewardRate():
                areas = partial(_areas, self._for_path(recipe.reward))
                return [(self._column(recipe, areas), _TIME)]
            case LumpSums():
                return [(self._lumps(recipe), _TIME)]
            case AtEvents():
                seen = partial(_seen_totals, self._for_path(recipe.reward.reward), recipe.count.events)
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

    def _column(self, recipe: Recipe, column: ColumnTotals) -> Form:
        self.columns.setdefault(recipe, column)
        return {list(self.columns).index(recipe) + 1: 1.0}

    def _lumps(self, recipe: LumpSums) -> Form:
        amount = recipe.amount
        if is_constant(amount):
            amount = _as_float(amount)
        return self._column(recipe, partial(_event_totals, recipe.events, amount))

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

    def _for_path(self, reward: StateFunction) -> Reward:
        """The reward in a form that `time_average` takes."""
        if isinstance(reward, Identity):
            return None
        if isinstance(reward, Constant):
            return _as_float(reward.value)
        if isinstance(reward, FinitelySupported):
            return {state: _as_float(value) for state, value in reward.values.items()}
        if isinstance(reward, Tabulated):
            table = read_floats(reward.table(len(reward.states)), reward.what)
            return partial(_look_up, self._process.space, table) if self._by_label else table
        reward.check()
        return reward.function


def _look_up(space: StateSpace, table: np.ndarray, state: State) -> float:
    return float(table[np.array(space.locate(state))])


def _areas(f: Reward, trace: Trace, edges: np.ndarray) -> np.ndarray:
    return trace.areas(f, edges)


def _event_totals(events: Events | None, amount: LumpSum, trace: Trace, edges: np.ndarray) -> np.ndarray:
    return trace.event_totals(events, edges, amount)


def _seen_totals(f: Reward, events: Events | None, trace: Trace, edges: np.ndarray) -> np.ndarray:
    return trace.seen_totals(f, events, edges)


def _as_float(value: InputNumber) -> float:
    return float(read_floats(object_array([value]), "the average")[0])
