"""A finite chain with several closed classes. It has no stationary law, and so no solver."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from ...arithmetic.system import Arithmetic
from ...errors import ReducibleChainError
from ..elimination.factors import Rates
from .finite import MethodName
from .general import ChainStructure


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
