"""A model checker's labels and reward structures as named rewards."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ....arguments import State
from ....processes.reward_structures import RewardStructure, UnclearReward


@dataclass(frozen=True, eq=False)
class Label:
    """1 on the states at these positions. It is read as a sparse vector is, as labels may be many."""

    positions: np.ndarray
    size: int

    @property
    def shape(self) -> tuple[int]:
        return (self.size,)

    def __iter__(self) -> Iterator[float]:
        return iter(self.toarray().tolist())

    def toarray(self) -> np.ndarray:
        values = np.zeros(self.size)
        values[self.positions] = 1
        return values


FileReward: TypeAlias = np.ndarray | Label | RewardStructure | UnclearReward


def structure(
    size: int, rates: np.ndarray | None, lumps: np.ndarray | None, averaged: bool = False
) -> FileReward:
    """A plain reward on states, unless some transition pays."""
    rates = rates if rates is not None and np.any(rates != 0) else None
    if lumps is not None and np.any(lumps != 0):
        return RewardStructure(rates, lumps, averaged)
    return Label(np.zeros(0, int), size) if rates is None else rates


def named_rewards(
    structures: dict[str, FileReward], labels: dict[str, np.ndarray], size: int, notes: list[str]
) -> dict[str, FileReward]:
    rewards = dict(structures)
    for name, positions in labels.items():
        free = name
        while free in rewards or (free != name and free in labels):
            free += "_label"
        if free != name:
            notes.append(f"A label and a reward structure are both named {name!r}. The label is {free!r}.")
        rewards[free] = Label(positions, size)
    return rewards


def initial_state(labels: dict[str, np.ndarray], states: Sequence[State], notes: list[str]) -> State:
    positions = np.unique(labels.get("init", np.zeros(0, int)))
    if len(positions) > 1:
        notes.append(f"{len(positions):,} states are labelled init, so none is taken as the initial state.")
    return states[int(positions[0])] if len(positions) == 1 else None


def grouped(keys: np.ndarray, items: np.ndarray, count: int) -> list[np.ndarray]:
    """The items with key 0, those with key 1, and so on."""
    ends = np.cumsum(np.bincount(keys, minlength=count))
    return np.split(items[np.argsort(keys, kind="stable")], ends[:-1]) if count else []
