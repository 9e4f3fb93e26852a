"""A finite chain within each of its closed classes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...arguments import Reward
from ...solvers.chains.reducible import class_numbers, grouped
from ..events import ChannelEvents
from ..finite import FiniteDynamics
from ..reward_structures import RewardStructure, UnclearReward
from ..states import SomeStates
from .dynamics import ChainDynamics, FileAnnotations
from .matrices import DenseMatrix, Entries
from .transitions import Transitions

NamedReward = Reward | RewardStructure | UnclearReward


def class_dynamics(whole: FiniteDynamics) -> Iterator[ChainDynamics]:
    """In the order of their first states."""
    if isinstance(whole, ChainDynamics):
        entries, annotations, is_matrix = whole.entries, whole.annotations, whole.has_diagonal
    else:
        assert isinstance(whole.events, ChannelEvents)
        entries, is_matrix = Transitions(whole.space.states, *whole.events.listed()), False
        annotations = FileAnnotations(**vars(whole.annotations))
    tables: dict[str, np.ndarray] = {}
    for part, members, moves in _parts(entries, class_numbers(whole.engine.structure)):
        described = replace(
            annotations,
            rewards=_Rewards(whole, tables, members, moves),
            initial=annotations.initial if annotations.initial in part.states else None,
        )
        options = whole.settings, False, whole.engine.method, 0.0 if is_matrix else None, described
        yield ChainDynamics(part, whole.discrete, *options, checked=True)


def _parts(entries: Entries, classes: np.ndarray) -> Iterator[tuple[Entries, np.ndarray, np.ndarray]]:
    """The entries of each class, and the positions that its states and transitions had."""
    count = int(classes.max()) + 1
    if isinstance(entries, DenseMatrix):
        for members in grouped(classes, count):
            within = entries.rates[np.ix_(members, members)], entries.diagonal[members]
            yield DenseMatrix(SomeStates(entries.states, members), *within), members, members[:0]
        return
    # A transition at rate 0 may lead out of its class.
    owners = np.where(classes[entries.sources] == classes[entries.targets], classes[entries.sources], -1)
    for members, moves in zip(grouped(classes, count), grouped(owners, count), strict=True):
        sources, targets = (np.searchsorted(members, x[moves]) for x in (entries.sources, entries.targets))
        kept = sources, targets, entries.rates[moves], entries.events[moves], entries.event_names
        yield Transitions(SomeStates(entries.states, members), *kept), members, moves


@dataclass(eq=False)
class _Rewards(Mapping[str, NamedReward]):
    """Each is cut down on demand, as there may be many classes. They share the `tables` of the whole."""

    whole: FiniteDynamics
    tables: dict[str, np.ndarray]
    members: np.ndarray
    moves: np.ndarray

    def __getitem__(self, name: str) -> NamedReward:
        reward = self.whole.annotations.rewards[name]
        if isinstance(reward, RewardStructure):
            rates = None if reward.rates is None else reward.rates[self.members]
            return replace(reward, rates=rates, lumps=reward.lumps[self.moves])
        if isinstance(reward, UnclearReward):
            return reward
        if name not in self.tables:
            self.tables[name] = self.whole.read_reward(name).table(self.whole.space.size)
        return self.tables[name][self.members]

    def __iter__(self) -> Iterator[str]:
        return iter(self.whole.annotations.rewards)

    def __len__(self) -> int:
        return len(self.whole.annotations.rewards)

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)  # A worker needs no copy of the whole chain.
