"""What the dynamics of all finite chains share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np

from ..arguments import Reward
from ..arithmetic.inputs import InputNumber, approximately
from ..averages import finite_theory
from ..runtime.global_state import cached_property
from ..simulation.protocol import read_floats
from ..solvers.chains.adaptive_precision import AdaptivePrecision
from ..solvers.killed.chain import KilledChain, killed_chain
from ..solvers.killed.protocol import StateSet
from ..solvers.protocol import Point
from .dynamics import ROUGH, Dynamics, RoughLaw
from .spaces import FiniteSpace


class FiniteDynamics(Dynamics):
    space: FiniteSpace
    engine: AdaptivePrecision

    def numbers(self) -> Iterable[InputNumber]:
        return self.engine.structure.given()

    def float_engine(self) -> AdaptivePrecision:
        floats = self.settings.arithmetic == "float"
        return self.engine if floats else AdaptivePrecision(self.engine.structure, ROUGH)

    def is_recurrent_passage(self, source: Point, target: Point) -> bool:
        return self.engine.has_one_class and bool(self.engine.structure.recurrent[cast(int, target)])

    def killed(self, sets: Sequence[StateSet]) -> KilledChain:
        return killed_chain(self.engine, sets, self.space.states.labels.__getitem__, self.discrete)

    def rough_law(self) -> RoughLaw:
        return self._rough_law

    @cached_property
    def _rough_law(self) -> RoughLaw:
        with self.asking():
            return RoughLaw(self.space.points(), float_law(self.float_engine()))


def float_law(chain: AdaptivePrecision) -> np.ndarray:
    law = approximately(chain.answer(finite_theory.stationary(ROUGH)).value).clip(0)
    return law / law.sum()


def float_rewards(dynamics: Dynamics, f: Reward, count: int) -> np.ndarray:
    """For a simulated path, on the first `count` positions."""
    return read_floats(dynamics.read_reward(f).table(count), "the reward")
