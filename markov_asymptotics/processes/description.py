"""What a process says of its own generator."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..arguments import FunctionOfState, Reward
from ..arithmetic.inputs import exactly, map_entries, read_numbers
from ..arithmetic.outputs import Array, Scalar, as_matrix, calculate
from ..averages import finite_theory
from ..errors import InvalidModelError, Message, Option, ReducibleChainError, listing, nearest_hint
from ..functions.state_function import StateFunction
from ..solvers.chains.adaptive_precision import AdaptivePrecision
from ..solvers.chains.birth_death import BirthDeathStructure
from ..solvers.chains.graph import Moved, RateGraph
from ..solvers.chains.structures import chain_structure
from ..solvers.elimination.factors import SparseRates
from .chains.dynamics import ChainDynamics, FileAnnotations
from .chains.transitions import Transitions
from .classes import ClosedClasses
from .columns import by_columns
from .finite import FiniteDynamics
from .reward_structures import RewardStructure

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_DENSE = 2000
_GAPS = ("real", "poincare", "absolute")


class SelfDescribing(ClosedClasses):
    """The methods of `Process` that describe its generator."""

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
        graph, (states, _, chances) = self._graph("transition_matrix"), self._stays()
        return _matrix(graph, graph.sums(graph.read(chances), states))

    @property
    def period(self) -> int:
        """The least common multiple of the periods of a finite chain's closed classes; 1 for a `CTMC`."""
        discrete = self._finite("period").discrete
        return self._graph("period").period(self._stays()[0]) if discrete else 1

    @property
    def is_reversible(self) -> bool:
        """Whether a finite chain's closed classes are in detailed balance, up to the rounding of rates."""
        return self._graph("is_reversible").is_reversible()

    def reversed(self) -> Any:
        """The time reversal of a finite irreducible chain, with the rates `π(j) Q(j, i) / π(i)`.

        Returns:
            A `CTMC` or `DTMC` with the same states and named rewards on states, and no named events.
        """
        dynamics = self._one_class("reversed")
        chain = dynamics.engine
        if len(transient := np.flatnonzero(~chain.structure.recurrent)):
            raise InvalidModelError(
                "A reversal needs an irreducible chain, but this one has transient states: "
                f"{listing(dynamics.space.labels(transient[:9]))}. Reverse closed_classes[0]."
            )
        moves = chain.structure.moves() if self.is_reversible else _reversed_moves(dynamics)
        sources, targets, rates = _joined(moves, self._stays()) if dynamics.discrete else moves
        entries = Transitions(dynamics.space.states, sources, targets, rates, np.zeros(len(rates), np.int8))
        given = dynamics.annotations
        rewards = {name: f for name, f in given.rewards.items() if not isinstance(f, RewardStructure)}
        described = replace(FileAnnotations(**vars(given)), rewards=rewards, unclear_events={})
        options = dynamics.discrete, chain.settings, False, chain.method, None, described
        return ClosedClasses._chain_of(ChainDynamics(entries, *options, checked=True))

    def kemeny_constant(self) -> Scalar:
        """The mean time in which a finite chain reaches a state drawn from its stationary law.

        Returns:
            That time, which is the same from every recurrent state. It counts 0 from a state to itself.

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
        Piecewise((1, Eq(n, 0)), (4 - 4*n, True))
        """
        dynamics = self._dynamics
        function = dynamics.read_reward(f, "the function")
        with dynamics.asking():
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

    def _one_class(self, name: str) -> FiniteDynamics:
        if not (dynamics := self._finite(name)).engine.has_one_class:
            raise ReducibleChainError(f"{name} needs one closed class. Ask each of closed_classes.")
        return dynamics

    def _graph(self, name: str) -> RateGraph:
        dynamics = self._finite(name)
        return RateGraph(dynamics.engine.structure, dynamics.settings)

    def _stays(self) -> Moved:
        """The diagonal of `P` as it was given, since one minus the rest of a row is rounded."""
        assert isinstance(self._dynamics, ChainDynamics)
        edges = self._dynamics.events.edges
        loops = edges.sources == edges.targets
        return edges.sources[loops], edges.targets[loops], edges.rates[loops]


def _joined(*parts: Moved) -> Moved:
    sources, targets, rates = map(np.concatenate, zip(*parts, strict=True))
    return sources, targets, rates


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


def _closed_moves(chain: AdaptivePrecision) -> Moved:
    sources, targets, rates = chain.structure.moves()
    inside = chain.structure.recurrent[sources]
    return sources[inside], targets[inside], rates[inside]


def _reversed_moves(dynamics: FiniteDynamics) -> Moved:
    sources, targets, rates = _closed_moves(dynamics.engine)
    rates = dynamics.answer(finite_theory.reversed_rates(sources, targets, rates)).value
    if rates.dtype != object and rates.min() < np.finfo(float).tiny:
        remedy = Message("Pass ", Option("digits"), " to work in mpmath.")
        raise InvalidModelError("A rate of the reversal is below the range of floats. " + remedy)
    return targets, sources, read_numbers(rates, str)


def _symmetrised(dynamics: FiniteDynamics) -> AdaptivePrecision:
    """The mean of a chain and its reversal, on the closed class."""
    chain, position = dynamics.engine, np.cumsum(dynamics.engine.structure.recurrent) - 1
    sources, targets, rates = _joined(_closed_moves(chain), _reversed_moves(dynamics))
    if chain.settings.arithmetic != "float":
        rates = map_entries(lambda x: exactly(x) * Fraction(1), rates)
    mean = SparseRates.from_entries(position[-1] + 1, position[sources], position[targets], rates / 2)
    return AdaptivePrecision(
        chain_structure(mean, range(mean.size), chain.method), chain.settings, chain.method
    )
