"""Named rewards that pay at transitions, as those of a model checker may."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..errors import InvalidModelError, Message, Phrase
from ..solvers.events import EdgeMarks, Edges
from ..solvers.protocol import Function, Potential


@dataclass(frozen=True, eq=False)
class RewardStructure:
    """A rate for each state, or None, and a lump sum for each transition in the order given.

    If `averaged`, a lump sum is only the mean over all the jumps from its state.
    """

    rates: np.ndarray | None
    lumps: np.ndarray
    averaged: bool = False


@dataclass(frozen=True)
class UnclearReward:
    """A reward that a file names but does not determine. The file's other rewards still serve."""

    reason: str


class AveragedMarks(EdgeMarks):
    """Marks of which only the flow from each state is known. That fixes expectations, and nothing else."""

    def __init__(self, edges: Edges, chosen: np.ndarray, amounts: np.ndarray, name: str) -> None:
        super().__init__(edges, chosen, [amounts])
        self._name = name

    def flow(self, solver: Any, potential: Potential | None = None, *amounts: Any) -> Function:
        return super().flow(solver, None, *amounts) if potential is None else self.refuse()

    def refuse(self, *_: Any) -> NoReturn:
        raise InvalidModelError(
            Message(
                f"The file gives the action reward {self._name!r:.80} only as an average over each state's "
                "jumps. That fixes the mean and the bias, but not the variance or a simulated run. ",
                Phrase("Say what each jump pays with event_rate(events, reward=...), or export", "Export"),
                " the model from PRISM with its .trew file.",
            )
        )

    __mul__ = __rmul__ = refuse
