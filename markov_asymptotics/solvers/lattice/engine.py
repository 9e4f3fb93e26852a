"""The engine of a lattice chain whose states are not listed."""

from __future__ import annotations

import numpy as np

from ...arithmetic.settings import Settings
from ...functions.moves import LatticeMoves
from ..protocol import Answer, Question


class LatticeEngine:
    def __init__(self, moves: LatticeMoves, settings: Settings) -> None:
        self.moves, self.settings = moves, settings

    def answer(self, question: Question) -> Answer:
        raise NotImplementedError

    def rough_law(self) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError
