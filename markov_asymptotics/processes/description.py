"""What a process says of its own generator."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..arguments import FunctionOfState, Reward
from ..arithmetic.inputs import exactly, has_symbols, is_constant, map_entries, read_numbers
from ..arithmetic.outputs import Array, Scalar, as_matrix, calculate
from ..averages import finite_theory
from ..errors import InvalidModelError, Message, Option, ReducibleChainError, listing, nearest_hint
from ..functions.state_function import StateFunction
from ..solvers.chains.birth_death import BirthDeathStructure
from ..solvers.chains.graph import Moved, RateGraph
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
        """Whether a finite chain's closed classes are in detailed balance, in floats to 1e-9 of each rate."""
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
        moves = chain.structure.moves() if self._is_own_reversal() else _reversal(dynamics)
        if moves[2].dtype != object and moves[2].min(initial=1) < np.finfo(float).tiny:
            remedy = Message("Pass ", Option("digits"), " to work in mpmath.")
            raise InvalidModelError("A rate of the reversal is below the range of floats. " + remedy)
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
        """How far the other eigenvalues of a finite chain lie from that of its stationary law.

        Parameters:
            kind: `"real"` is the least real part of the non-zero eigenvalues of `-Q`, or of `I - P`.
                `"poincare"` is the same for the mean of the chain and its reversal, on the closed class.
                They agree on a reversible, irreducible chain. In discrete time, `"absolute"` is 1 minus the
                largest modulus of the eigenvalues of `P` other than 1.

        Returns:
            The gap. `"real"` says how fast the start is forgotten, but in discrete time `"absolute"` does.
        """
        from ..solvers.chains.gap import chain_on, spectral_gap, within

        dynamics = self._one_class("spectral_gap")
        chain, recurrent = dynamics.engine, dynamics.engine.structure.recurrent
        if not isinstance(kind, str) or kind not in _GAPS:
            raise InvalidModelError(f"There is no gap of kind {kind!r:.80}. {nearest_hint(kind, _GAPS)}")
        if kind == "absolute" and not dynamics.discrete:
            raise InvalidModelError("The absolute gap is for discrete time. Leave out the kind.")
        if (recurrent.sum() if kind == "poincare" else len(recurrent)) == 1:
            advice = " of this kind. Leave out the kind" if len(recurrent) > 1 else ""
            raise InvalidModelError(f"A chain that ends in one state has no gap{advice}.")
        if kind == "absolute" and self.period > 1:
            return calculate(lambda _, zero: zero, [0], chain.settings)
        mean = kind == "poincare" and not (recurrent.all() and self._is_own_reversal())
        if mean:
            sources, ends, rates = within(recurrent, _joined(chain.structure.moves(), _reversal(dynamics)))
            if chain.settings.arithmetic != "float":
                rates = map_entries(lambda x: exactly(x) * Fraction(1), rates)
            chain = chain_on(chain, (sources, ends, rates / 2))
        stays, columns = self._stays() if kind == "absolute" else None, finite_theory.deviation_columns
        with dynamics.asking():
            gap = spectral_gap(
                chain, stays, lambda x: x.answer(columns(range(x.structure.size), False)), mean
            )
        return min(gap, 1.0 if stays else 2.0) if dynamics.discrete and isinstance(gap, float) else gap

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
        if is_constant(f) and has_symbols([f]):
            raise InvalidModelError(
                f"{f!s:.80} does not say which symbol is the state. Pass a lambda, or a sympy.Lambda."
            )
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

    def _is_own_reversal(self) -> bool:
        """To the digits of an answer, which is more than `is_reversible` asks."""
        return 4 * self._graph("reversed").imbalance() <= 10**-self._dynamics.settings.goal_digits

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


def _reversal(dynamics: FiniteDynamics) -> Moved:
    """In the closed class. In floats, a rate may have underflowed."""
    moves = dynamics.engine.structure.moves()
    sources, targets, rates = (x[dynamics.engine.structure.recurrent[moves[0]]] for x in moves)
    rates = dynamics.answer(finite_theory.reversed_rates(sources, targets, rates)).value
    return targets, sources, read_numbers(rates, str)
