"""The dynamics of a finite chain, from its checked entries."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...arguments import Reward
from ...arithmetic.inputs import InputNumber, signs
from ...arithmetic.outputs import Scalar
from ...arithmetic.settings import Settings
from ...averages.analysis import AverageAnalysis
from ...averages.recipes import Combination, LumpSums, Recipe
from ...simulation.protocol import Simulator, read_floats
from ...solvers.chains.adaptive_precision import AdaptivePrecision
from ...solvers.chains.structures import MethodName, chain_structure, check_flag, check_method
from ...solvers.elimination.factors import SparseRates
from ..dynamics import Annotations
from ..finite import FiniteDynamics, float_rewards
from ..reward_structures import RewardStructure
from ..spaces import FiniteSpace
from .events import ChainEvents
from .matrices import DenseMatrix, Entries
from .validation import check_signs, check_sums, normalized


@dataclass(frozen=True)
class FileAnnotations(Annotations):
    """`is_indexed`, `unclear_events` and `constants` are as in the `Description` of a model file."""

    variables: tuple[str, ...] = ()
    is_indexed: bool = False
    unclear_events: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, InputNumber] = field(default_factory=dict)


class ChainDynamics(FiniteDynamics):
    """`rounding` is None unless the entries are those of a matrix. `checked` ones are known to be valid."""

    annotations: FileAnnotations
    events: ChainEvents
    simulates_without_engine = True

    def __init__(
        self,
        entries: Entries,
        discrete: bool,
        settings: Settings,
        normalize: bool = False,
        method: MethodName = "auto",
        rounding: float | None = None,
        annotations: FileAnnotations | None = None,
        reducible: bool | None = None,
        checked: bool = False,
    ) -> None:
        check_flag(normalize, "normalize")
        check_flag(reducible or False, "reducible")
        check_method(method, settings.arithmetic)
        is_matrix = rounding is not None
        if not checked:
            check_signs(entries, discrete, diagonal_too=not is_matrix)
            if not normalize and (is_matrix or discrete):
                check_sums(entries, discrete, rounding or 0.0, is_matrix)
            if discrete:
                check_signs(entries, discrete, diagonal_too=True)
        if discrete and normalize:
            entries = normalized(entries, exact=settings.arithmetic != "float")
        rates: np.ndarray | SparseRates
        if isinstance(entries, DenseMatrix):
            rates = entries.rates
        else:
            entries = replace(entries, rates=settings.rates(entries.rates))
            moves = (entries.sources != entries.targets) & (signs(entries.rates) != 0)
            moved = entries.sources[moves], entries.targets[moves], entries.rates[moves]
            rates = SparseRates.from_entries(len(entries.states), *moved)
        self.discrete, self.settings, self.annotations = discrete, settings, annotations or FileAnnotations()
        self.entries, self.has_diagonal = entries, is_matrix
        no_default = (
            "The file numbers its states in an arbitrary order" if self.annotations.is_indexed else ""
        )
        self.space = FiniteSpace(entries.states, self.annotations.variables, no_default)
        structure = chain_structure(rates, entries.states, method, reducible)
        self.engine = AdaptivePrecision(structure, settings, method)

    def numbers(self) -> Iterable[InputNumber]:
        rates = self.entries.rates
        return rates.flat if rates.dtype == object else ()

    def make_events(self) -> ChainEvents:
        stays = self.discrete or not self.has_diagonal
        return ChainEvents(self.space, self.entries, stays, self.settings, self.annotations.unclear_events)

    def make_simulator(self, step: float | None) -> Simulator:
        from ...simulation.chain import ContinuousChain, DiscreteChain, Naming
        from ...simulation.jump_table import Moves, jump_table

        events, positions, labels = self.events, range(self.space.size), self.space.states.labels
        edges = events.edges
        moves = Moves(edges.sources, edges.targets, read_floats(edges.rates, "a rate"), events.codes)
        names = events.named if () in events.named else (*events.named, ())
        rewards = partial(float_rewards, self)
        naming = Naming(None if labels == positions else labels, names, rewards, events.unclear)
        if self.discrete:
            return DiscreteChain(len(positions), moves, naming)
        table = jump_table(positions, moves)
        return ContinuousChain(table, naming, partial(self._float_mean, table.rates))

    def _float_mean(self, values: np.ndarray) -> float:
        if not self.engine.has_one_class:  # Then a bound, whichever class a run ends up in.
            return float(values[self.engine.structure.recurrent].max())
        return float(self.rough_law().masses @ values)

    def time_recipe(self, f: Reward) -> Recipe:
        structure = self.annotations.rewards.get(f) if isinstance(f, str) else None
        if not isinstance(structure, RewardStructure):
            return super().time_recipe(f)
        lumps = LumpSums(self.discrete, *self.events.paying(structure, str(f)))
        if structure.rates is None:
            return lumps
        return Combination([(1, self.reward_rate(structure.rates)), (1, lumps)])

    def transition_rate(self) -> Scalar | None:
        entries = self.entries
        if isinstance(entries, DenseMatrix) and self.settings.arithmetic == "float" and not self.discrete:
            # Without listing every entry.
            return AverageAnalysis(self, self.reward_rate(entries.rates.sum(axis=1))).mean
        return super().transition_rate()
