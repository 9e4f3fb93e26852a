"""What a process says of its own generator."""

from __future__ import annotations

from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from ..arguments import FunctionOfState, Reward
from ..arithmetic.inputs import exactly, map_entries, read_numbers
from ..arithmetic.outputs import Array, Scalar, as_matrix, calculate
from ..averages import finite_theory
from ..errors import InvalidModelError, Message, Option, ReducibleChainError, listing, nearest_hint
from ..functions.state_function import StateFunction
from ..solvers.chains.adaptive_precision import AdaptivePrecision
from ..solvers.chains.birth_death import BirthDeathStructure
from ..solvers.chains.graph import RateGraph
from ..solvers.chains.structures import chain_structure
from ..solvers.elimination.factors import SparseRates
from .arrays import Arrays, by_columns
from .chains.dynamics import ChainDynamics, FileAnnotations
from .chains.transitions import Transitions
from .dynamics import Dynamics
from .finite import FiniteDynamics
from .pointwise import Pointwise
from .reward_structures import RewardStructure

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_DENSE = 2000
_GAPS = ("real", "poincare", "absolute")


class SelfDescribing:
    """The methods of `Process` that describe its generator."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._theory = Arrays(dynamics) if isinstance(dynamics, FiniteDynamics) else Pointwise(dynamics)

    def generator(self) -> Array | csr_array:
        """The generator `Q` of a finite chain, which is `P - I` in discrete time.

        Returns:
            A new matrix in the order of `states`. In floats it is sparse beyond 2,000 states.
        """
        graph = self._graph("generator")
        return _matrix(graph, -graph.sums(graph.rates, graph.sources))

    def transition_matrix(self) -> Array | csr_array:
        """The matrix `P` of a finite chain in discrete time.

        Returns:
            A new matrix, of the same kind as `generator` gives.
        """
        if not self._finite("transition_matrix").discrete:
            raise InvalidModelError("A chain in continuous time has no one transition matrix. Use generator.")
        graph = self._graph("transition_matrix")
        return _matrix(graph, graph.read(self._stays()))

    @property
    def period(self) -> int:
        """The period of a finite chain: the least common multiple over its closed classes, or 1 in continuous time."""
        discrete = self._finite("period").discrete
        return self._graph("period").period(self._stays() != 0) if discrete else 1

    @property
    def is_reversible(self) -> bool:
        """Whether a finite chain is in detailed balance in its closed classes, up to the rounding of its rates."""
        return self._graph("is_reversible").is_reversible()

    def reversed(self) -> Self:
        """The time reversal of a finite irreducible chain, whose rate from `j` to `i` is `π(i) Q(i, j) / π(j)`.

        Returns:
            A chain with the same states and named rewards on states, and no named events.
        """
        dynamics = self._one_class("reversed")
        states, chain = dynamics.space.states, dynamics.engine
        if len(transient := np.flatnonzero(~chain.structure.recurrent)):
            raise InvalidModelError(
                f"A reversal needs an irreducible chain, but this one has transient states: "
                f"{listing(dynamics.space.labels(transient[:9]))}. Reverse closed_classes[0]."
            )
        parts = [chain.structure.moves() if self.is_reversible else _reversed_moves(dynamics)]
        if dynamics.discrete:
            parts.append((dynamics.space.points(), dynamics.space.points(), self._stays()))
        sources, targets, rates = map(np.concatenate, zip(*parts, strict=True))
        entries = Transitions(states, sources, targets, rates, np.zeros(len(rates), np.int8))
        rewards = {
            name: f for name, f in dynamics.annotations.rewards.items() if type(f) is not RewardStructure
        }
        notes = FileAnnotations(**vars(dynamics.annotations) | {"rewards": rewards, "unclear_events": {}})
        rounded = dynamics.discrete and chain.settings.arithmetic != "exact"
        twin = object.__new__(type(self))
        SelfDescribing.__init__(
            twin,
            ChainDynamics(entries, dynamics.discrete, chain.settings, rounded, chain.method, None, notes),
        )
        return twin

    def kemeny_constant(self) -> Scalar:
        """The mean time to a state drawn from the stationary law of a finite chain, which is 0 if it is the start.

        Returns:
            That time, which is the same from every recurrent state.

        >>> from markov_asymptotics import CTMC
        >>> CTMC([[-1, 1, 0], [0, -2, 2], [3, 0, -3]], arithmetic="exact").kemeny_constant()
        6/11
        """
        dynamics = self._one_class("kemeny_constant")
        chain, states = dynamics.engine, np.flatnonzero(dynamics.engine.structure.recurrent)
        if isinstance(chain.structure, BirthDeathStructure):
            return dynamics.ask(finite_theory.birth_death_kemeny())

        def trace(some: Any) -> np.ndarray:
            return np.array([[dynamics.ask(finite_theory.deviation_trace(states[some]))]])

        advice = "Estimate it from deviation_matrix(state, state) in some of the states."
        parts = by_columns(dynamics, chain, trace, "Kemeny's constant", advice, len(states), row=0).tolist()
        return parts[0] if len(parts) == 1 else calculate(lambda _, *x: sum(x), parts, chain.settings)

    def spectral_gap(self, kind: Literal["real", "poincare", "absolute"] = "real") -> Scalar:
        """The rate at which a finite chain forgets its start.

        Parameters:
            kind: `"real"` is the least real part of the non-zero eigenvalues of `-Q`, or of `I - P`.
                `"poincare"` is the same for the mean of the chain and its reversal, on the closed class.
                They agree on a reversible, irreducible chain. In discrete time, `"absolute"` is 1 minus the
                largest modulus of the eigenvalues of `P` other than 1.

        Returns:
            The gap.
        """
        from ..solvers.chains.gap import spectral_gap

        dynamics = self._one_class("spectral_gap")
        chain, recurrent = dynamics.engine, dynamics.engine.structure.recurrent
        if not isinstance(kind, str) or kind not in _GAPS:
            raise InvalidModelError(f"There is no gap of kind {kind!r:.80}. {nearest_hint(kind, _GAPS)}")
        if kind == "absolute" and not dynamics.discrete:
            raise InvalidModelError("The absolute gap is for discrete time. Leave out the kind.")
        if (recurrent.sum() if kind == "poincare" else len(recurrent)) == 1:
            raise InvalidModelError(
                "A chain that stays in one state has no non-zero eigenvalue, and so no gap."
            )
        if kind == "absolute" and self.period > 1:
            return calculate(lambda _, zero: zero, [0], chain.settings)
        reversible = bool(recurrent.all()) and self.is_reversible
        if kind == "poincare" and not reversible:
            chain, reversible = _symmetrised(dynamics), True
        whole = partial(chain.answer, finite_theory.deviation_columns(range(len(recurrent)), False))
        with dynamics.asking():
            return spectral_gap(chain, reversible, self._stays() if kind == "absolute" else None, whole)

    def apply_generator(self, f: Reward = None) -> Any:
        """The function `Qf`: the rate at which `f` is expected to change, or in discrete time its mean step.

        Parameters:
            f: As in `time_average`. On a diffusion it must be a formula with a continuous slope, and on the
                workload a polynomial.

        Returns:
            Its value in each state. As a function it takes symbols too. Its stationary mean is 0, unless `f`
            grows too fast or has a slope at a reflecting end of a diffusion.

        >>> from markov_asymptotics import models
        >>> from sympy import Symbol
        >>> models.mm1(1, service=3).apply_generator(lambda n: n**2)(Symbol("n"))
        Piecewise((2*n + 1, Eq(n, 0)), (4 - 4*n, True))
        """
        dynamics = self._dynamics
        function = dynamics.read_reward(f, "the function")
        with dynamics.asking([function]):
            if not isinstance(dynamics, FiniteDynamics):
                return self._applied(function)
            table = function.table(dynamics.space.size)
            more = table.tolist() if table.dtype == object else ()
            graph = RateGraph(dynamics.engine.structure, dynamics.settings, more)
            values = graph.read(table)
            flows = graph.rates * (values[graph.targets] - values[graph.sources])
            return as_matrix(graph.output(graph.sums(flows, graph.sources)), dynamics.settings)

    def _applied(self, function: StateFunction) -> FunctionOfState:
        from .applied import applied

        return applied(self._dynamics, function)

    def _finite(self, name: str) -> FiniteDynamics:
        if not isinstance(self._dynamics, FiniteDynamics):
            raise InvalidModelError(
                f"{name} needs a chain whose states can be listed, and this process is on "
                f"{self._dynamics.space.description}. Bound it by a number, or use apply_generator."
            )
        return self._dynamics

    def _one_class(self, name: str) -> FiniteDynamics:
        if not (dynamics := self._finite(name)).engine.has_one_class:
            raise ReducibleChainError(f"{name} needs one closed class. Ask each of closed_classes.")
        return dynamics

    def _graph(self, name: str) -> RateGraph:
        dynamics = self._finite(name)
        return RateGraph(dynamics.engine.structure, dynamics.settings)

    def _stays(self) -> np.ndarray:
        """The diagonal of `P` as it was given, since one minus the rest of a row is rounded."""
        assert isinstance(dynamics := self._dynamics, ChainDynamics)
        edges = dynamics.events.edges
        stays, loops = np.zeros(dynamics.space.size, edges.rates.dtype), edges.sources == edges.targets
        np.add.at(stays, edges.sources[loops], edges.rates[loops])
        return stays


def _matrix(graph: RateGraph, diagonal: np.ndarray) -> Array | csr_array:
    every, shape = np.arange(graph.size), (graph.size, graph.size)
    places = np.append(graph.sources, every), np.append(graph.targets, every)
    entries = graph.output(np.append(graph.rates, diagonal))
    if graph.field is None:
        from scipy.sparse import csr_array

        sparse = csr_array((entries, places), shape=shape)
        return sparse if graph.size > _MOST_DENSE else sparse.toarray()
    import mpmath
    import sympy

    matrix = (sympy if graph.is_exact else mpmath).zeros(*shape)  # Both store only the other entries.
    for i, j, entry in zip(places[0].tolist(), places[1].tolist(), entries, strict=True):
        matrix[i, j] = entry
    return matrix


def _reversed_moves(dynamics: FiniteDynamics) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Within the closed class."""
    structure = dynamics.engine.structure
    moves = structure.moves()
    sources, targets, rates = (x[structure.recurrent[moves[0]]] for x in moves)
    if len(rates):
        rates = dynamics.answer(finite_theory.reversed_rates(sources, targets, rates)).value
    if rates.dtype != object and rates.min(initial=1) < np.finfo(float).tiny:
        raise InvalidModelError(
            Message("A rate of the reversal is below the range of floats. Pass ", Option("digits"), ".")
        )
    return targets, sources, read_numbers(rates, str)


def _symmetrised(dynamics: FiniteDynamics) -> AdaptivePrecision:
    """The mean of a chain and its reversal, on the closed class."""
    chain, (back, forth, rates) = dynamics.engine, _reversed_moves(dynamics)
    recurrent, (sources, _, given) = chain.structure.recurrent, chain.structure.moves()
    both, position = np.append(given[recurrent[sources]], rates), np.cumsum(recurrent) - 1
    if chain.settings.arithmetic != "float":
        both = map_entries(lambda x: exactly(x) * Fraction(1), both)
    size = int(recurrent.sum())
    mean = SparseRates.from_entries(
        size, position[np.append(forth, back)], position[np.append(back, forth)], both / 2
    )
    return AdaptivePrecision(chain_structure(mean, range(size), chain.method), chain.settings, chain.method)
