"""What the rates of a finite chain show without a solve: its generator, its period and detailed balance."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...arithmetic.inputs import InputNumber, map_entries
from ...arithmetic.outputs import mpmath_context, to_context, to_output
from ...arithmetic.settings import GUARD_DIGITS, Settings
from ...errors import Message, NoClosedFormError, Option
from ...runtime.deadline import deadline
from ..elimination.factors import SparseRates
from .finite import Structure
from .structures import closed_classes

# The sources, the targets and the input rates of some transitions.
Moved = tuple[np.ndarray, np.ndarray, np.ndarray]
_UNDECIDED = Message("Detailed balance is undecided. Give numbers, and pass ", Option("digits"), ".")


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
        if math.isnan(imbalance := self.imbalance()):
            raise NoClosedFormError(_UNDECIDED)
        return imbalance < math.inf

    def imbalance(self, transient_too: bool = False) -> float:
        """The worst misfit in Kolmogorov's criterion. It is infinite beyond rounding, and NaN if unknown."""
        _, parents, inside = self._forest(transient_too)
        sources, targets = self.sources[inside], self.targets[inside]
        opposite = np.searchsorted(self._keys, keys := targets * self.size + sources)
        if np.any(self._keys.take(opposite, mode="clip") != keys):
            return math.inf
        forth, back, in_tree = self.rates[inside], self.rates[opposite], parents[targets] == sources
        others = ~in_tree & (parents[sources] != targets)
        if not others.any():
            return 0

        def around(steps: np.ndarray, join: np.ufunc) -> tuple[np.ndarray, np.ndarray]:
            """The two ways from a root to the target of each other edge."""
            by_state = np.full(self.size, join.identity, dtype=steps.dtype)
            by_state[targets[in_tree]] = steps[in_tree]
            totals = _from_roots(parents, by_state, join)
            return join(totals[sources[others]], steps[others]), totals[targets[others]]

        if self.field is None:  # Each rate is allowed what the constructors allow the sum of a row.
            errors = abs(np.subtract(*around(np.log(forth) - np.log(back), np.add)))
            count = np.add(*around(np.full(len(forth), 2), np.add)).clip(max=100)
            each = 1e-9 if np.any(np.frexp(forth)[0] % 2.0**-24) else 1e-7  # The second is for float32.
            return float(errors.max()) if np.all(errors <= each * count) else math.inf
        field, ratios = self.field, forth / back
        if field.symbolic:  # It takes tanh(1) and tanh(2) for unrelated numbers, but not exp(1) and exp(2).
            from sympy import cosh, exp, sinh, tanh

            ratios = map_entries(lambda x: field.to_output(x).rewrite([sinh, cosh, tanh], exp), ratios)
            ratios = (field := field.covering(ratios)).array(ratios)
        misfits = map(field.to_output, filter(None, np.divide(*around(ratios, np.multiply)) - 1))
        if self.is_exact:
            return _exact_imbalance(misfits)
        most = self.size * Fraction(10) ** (1 - (digits := self.settings.digits))
        return 0 if all(abs(x.evalf(maxn=4 * digits + 999)) <= most for x in misfits) else math.inf

    def _forest(self, transient_too: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each state's class, its parent in a tree of its closed class or itself, and the edges in those."""
        from scipy.sparse.csgraph import dijkstra

        rates = SparseRates.from_entries(self.size, self.sources, self.targets, self.rates)
        classes, closed = closed_classes(rates)
        closed = np.unique(classes) if transient_too else closed  # There may be one transient class.
        roots = np.unique(classes, return_index=True)[1][closed]
        _, parents, _ = dijkstra(
            rates.pattern(), indices=roots, return_predecessors=True, unweighted=True, min_only=True
        )
        parents = np.where(parents < 0, np.arange(self.size), parents)
        inside = np.isin(classes, closed)[self.sources] & (classes[self.sources] == classes[self.targets])
        return classes, parents, inside


def _exact_imbalance(misfits: Iterable[Any]) -> float:
    """A value at one point shows that a misfit is not 0. Only algebra shows that it is."""
    import sympy as sp

    with deadline(20, NoClosedFormError(_UNDECIDED)):
        for misfit in misfits:
            names = enumerate(sp.ordered(misfit.atoms(sp.Symbol, sp.core.function.AppliedUndef)), 99)
            point = {x: sp.Rational(sp.prime(k), 1 if x.is_integer else 10007) for k, x in names}
            value = misfit.xreplace({x: -y if x.is_nonpositive else y for x, y in point.items()})
            rough, fine = (abs(value.evalf(digits, maxn=10 * digits)) for digits in (30, 60))
            if fine.is_Float and (abs(rough - fine) - fine / 10**9).is_negative:
                return math.inf
            if sp.simplify(misfit) != 0:
                return math.nan
    return 0


def _from_roots(parents: np.ndarray, steps: np.ndarray, join: np.ufunc) -> np.ndarray:
    """The steps joined along each state's path, by doubling. A root's own step must change nothing."""
    while np.any(parents[parents] != parents):
        steps, parents = join(steps, steps[parents]), parents[parents]
    return steps
