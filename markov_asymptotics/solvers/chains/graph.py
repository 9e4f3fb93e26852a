"""What the rates of a finite chain show without a solve: its generator, its period and detailed balance."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...arithmetic.error_free import EPSILON
from ...arithmetic.inputs import InputNumber, map_entries, sign
from ...arithmetic.outputs import mpmath_context, to_context, to_output
from ...arithmetic.settings import GUARD_DIGITS, Settings
from ..elimination.factors import SparseRates
from .finite import Structure
from .structures import closed_classes

# The sources, the targets and the input rates of some transitions.
Moved = tuple[np.ndarray, np.ndarray, np.ndarray]


class RateGraph:
    """One edge for each pair of states with a rate, in order. Only plain floats are not held exactly.

    `more` has any further numbers that are to be combined with the rates.
    """

    def __init__(self, structure: Structure, settings: Settings, more: Sequence[InputNumber] = ()) -> None:
        sources, targets, given = structure.moves()
        self.size, self.settings, self.field = structure.size, settings, None
        self.is_exact = settings.is_exact_for(more)
        if settings.arithmetic != "float" or len(more):
            from ...arithmetic.exact import Exact

            self.field = Exact.covering([*structure.given(), *more])
        self._keys, edge = np.unique(sources.astype(np.int64) * self.size + targets, return_inverse=True)
        self.sources, self.targets = np.divmod(self._keys, self.size)
        self.rates = self.sums(self.read(given), edge, len(self._keys))

    def read(self, given: np.ndarray) -> np.ndarray:
        return self.field.array(given) if self.field else given

    def output(self, entries: np.ndarray) -> np.ndarray:
        if self.field is None:
            return entries + 0.0  # Which turns -0.0 into 0.0.
        exact = map_entries(self.field.to_output, entries)
        if self.is_exact:
            return exact
        context = mpmath_context(self.settings.digits + GUARD_DIGITS)
        return to_output(map_entries(lambda x: to_context(context, x, self.settings), exact), self.settings)

    def sums(self, terms: np.ndarray, index: np.ndarray, count: int | None = None) -> np.ndarray:
        """The sum of the terms with each index, which is a state unless there is a `count`."""
        totals = self.read(np.zeros(1)).repeat(self.size if count is None else count)
        np.add.at(totals, index, terms)
        return totals

    def period(self, staying: np.ndarray) -> int:
        """Over all closed classes, if the states `staying` can also step to themselves."""
        classes, parents, inside = self._forest()
        depth = _from_roots(parents, (parents != np.arange(self.size)).astype(int), np.add)
        sources, periods = self.sources[inside], np.zeros(self.size, dtype=int)
        np.gcd.at(periods, classes[sources], depth[sources] + 1 - depth[self.targets[inside]])
        periods[classes[staying]] = 1
        return math.lcm(*np.unique(periods[periods > 0]).tolist())

    def is_reversible(self) -> bool:
        """Kolmogorov's criterion in each closed class: balance along a tree must balance all other edges."""
        _, parents, inside = self._forest()
        sources, targets = self.sources[inside], self.targets[inside]
        opposite = np.searchsorted(self._keys, keys := targets * self.size + sources)
        if np.any(self._keys.take(opposite, mode="clip") != keys):
            return False
        forth, back, in_tree = self.rates[inside], self.rates[opposite], parents[targets] == sources
        others = ~in_tree & (parents[sources] != targets)
        if not others.any():
            return True

        def around(steps: np.ndarray, join: np.ufunc) -> tuple[np.ndarray, np.ndarray]:
            """The two ways from a root to the target of each other edge."""
            by_state = np.full(self.size, join.identity, dtype=steps.dtype)
            by_state[targets[in_tree]] = steps[in_tree]
            totals = _from_roots(parents, by_state, join)
            return join(totals[sources[others]], steps[others]), totals[targets[others]]

        if self.field is None:  # A rate such as exp(-50) has lost as many places as its logarithm is large.
            forth, back = np.log(forth), np.log(back)
            slack = 8 * EPSILON * np.add(*around(8 + abs(forth) + abs(back), np.add))
            return bool(np.all(abs(np.subtract(*around(forth - back, np.add))) <= slack))
        errors = map(self.field.to_output, filter(None, np.divide(*around(forth / back, np.multiply)) - 1))
        if self.is_exact:
            return all(sign(error) == 0 for error in errors)
        return all(abs(error) * 10 ** (self.settings.digits - 1) <= self.size for error in errors)

    def _forest(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each state's class, its parent in a tree of its closed class or itself, and the edges in those."""
        from scipy.sparse.csgraph import dijkstra

        rates = SparseRates.from_entries(self.size, self.sources, self.targets, self.rates)
        classes, closed = closed_classes(rates)
        roots = np.unique(classes, return_index=True)[1][closed]
        _, parents, _ = dijkstra(
            rates.pattern(), indices=roots, return_predecessors=True, unweighted=True, min_only=True
        )
        parents = np.where(parents < 0, np.arange(self.size), parents)
        return classes, parents, np.isin(classes, closed)[self.sources]


def _from_roots(parents: np.ndarray, steps: np.ndarray, join: np.ufunc) -> np.ndarray:
    """The steps joined along each state's path, by doubling. A root's own step must change nothing."""
    while np.any(parents[parents] != parents):
        steps, parents = join(steps, steps[parents]), parents[parents]
    return steps
