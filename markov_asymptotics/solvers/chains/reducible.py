"""A finite chain with several closed classes. It has no stationary law, and so no solver."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from ...arithmetic.system import Arithmetic
from ...errors import ReducibleChainError
from ..elimination.factors import Rates, SparseRates
from ..elimination.heuristics import likely_state
from .finite import MethodName, Structure
from .general import ChainStructure

# In a smaller class the stationary probabilities seldom differ by more than floats can hold.
_WORTH_A_SEARCH = 100


class ReducibleStructure(ChainStructure):
    """`classes` numbers the closed classes in the order of their first states, with -1 for the rest."""

    def __init__(self, rates: Rates, classes: np.ndarray, method: MethodName) -> None:
        super().__init__(rates, classes >= 0, method)
        self.classes = classes

    def float_solvers(self) -> NoReturn:
        raise ReducibleChainError(
            f"The chain has {self.classes.max() + 1:,} closed classes, so its long run depends on where it "
            "ends up. Ask one of its closed_classes, or an average for its limit(start). "
            "A simulation or a finite horizon needs a start."
        )

    def solver(self, arithmetic: Arithmetic) -> NoReturn:
        self.float_solvers()

    def references(self) -> np.ndarray:
        """A state of each class, which in a large one is likely."""
        rates, count, chosen = SparseRates.of(self._floats), self.classes.max() + 1, []
        sources = rates.sources
        groups = zip(grouped(self.classes, count), grouped(self.classes[sources], count), strict=True)
        for members, moves in groups:
            best, size = 0, len(members)
            if size >= _WORTH_A_SEARCH:
                starts, ends = (np.searchsorted(members, end[moves]) for end in (sources, rates.indices))
                within = SparseRates.from_entries(size, starts, ends, rates.data[moves])
                best = likely_state(within, np.ones(size, dtype=bool))
            chosen.append(members[best])
        return np.array(chosen)


def class_numbers(structure: Structure) -> np.ndarray:
    """As `ReducibleStructure.classes`, for any chain."""
    return structure.classes if isinstance(structure, ReducibleStructure) else structure.recurrent - 1


def grouped(keys: np.ndarray, count: int) -> list[np.ndarray]:
    """The positions of the key 0, those of the key 1, and so on. The key -1 is left out."""
    ends = np.cumsum(np.bincount(keys + 1, minlength=count + 1))
    return np.split(np.argsort(keys, kind="stable"), ends[:-1])[1:]
