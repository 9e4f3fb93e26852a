"""Diffusions whose law after a step of any length is known.

Each kernel fills `values[run, k + 1]` from `values[run, k]`, using random numbers drawn beforehand, so that
a seed gives the same path whether or not it is compiled.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..runtime.kernels import Kernel
from .diffusion import blocks


class _ExactSteps:
    default_step: float

    def _warnings(self, step: float) -> tuple[str, ...]:
        if step <= 2 * self.default_step:
            return ()
        return (
            f"Each step is exact, but {step:.3g} is long for this process, whose default is "
            f"{self.default_step:.3g}. Time averages use the trapezoid rule, which then overstates the "
            "asymptotic variance and distorts the start-up bias. Give a smaller step.",
        )


@dataclass
class ReflectedBrownian(_ExactSteps):
    """One barrier, on the side toward which the drift points."""

    drift: float
    variance: float
    barrier: float

    def __post_init__(self) -> None:
        self.default_step = self.variance / self.drift / self.drift / 80

    def stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.barrier - self.variance / (2 * self.drift) * rng.standard_exponential(count)

    def fill(self, values: np.ndarray, step: float, rng: np.random.Generator) -> tuple[str, ...]:
        inward = -math.copysign(1, self.drift)
        for block, shape in blocks(values):
            moves = rng.normal(-abs(self.drift) * step, math.sqrt(self.variance * step), shape)
            dips = rng.exponential(2 * self.variance * step, shape)
            _reflect(block, moves, dips, self.barrier, inward, steps=moves.size)
        return self._warnings(step)


@Kernel
def _reflect(values: np.ndarray, moves: np.ndarray, dips: np.ndarray, barrier: float, inward: float) -> None:
    for run in range(moves.shape[0]):
        height = inward * (values[run, 0] - barrier)
        for k in range(moves.shape[1]):
            move = moves[run, k]
            # The rise since the lowest point of the Brownian bridge.
            rise = (move + math.sqrt(move * move + dips[run, k])) / 2
            height = max(height + move, rise)
            values[run, k + 1] = barrier + inward * height


@dataclass
class OrnsteinUhlenbeck(_ExactSteps):
    rate: float
    mean: float
    variance: float

    def __post_init__(self) -> None:
        self.default_step = 1 / (25 * self.rate)

    def stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(self.mean, math.sqrt(self.variance / (2 * self.rate)), count)

    def fill(self, values: np.ndarray, step: float, rng: np.random.Generator) -> tuple[str, ...]:
        spread = math.sqrt(-math.expm1(-2 * self.rate * step) * self.variance / (2 * self.rate))
        for block, shape in blocks(values):
            noise = rng.normal(0, spread, shape)
            _revert(block, noise, self.mean, math.exp(-self.rate * step), steps=noise.size)
        return self._warnings(step)


@Kernel
def _revert(values: np.ndarray, noise: np.ndarray, mean: float, kept: float) -> None:
    for run in range(noise.shape[0]):
        excess = values[run, 0] - mean
        for k in range(noise.shape[1]):
            excess = kept * excess + noise[run, k]
            values[run, k + 1] = mean + excess


@dataclass
class CoxIngersollRoss(_ExactSteps):
    """A step is a multiple of a noncentral chi-square variable."""

    rate: float
    mean: float
    variance: float

    def __post_init__(self) -> None:
        self.default_step = 1 / (40 * self.rate)
        self._shape = 2 * self.rate * self.mean / self.variance

    def stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.gamma(self._shape, self.mean / self._shape, count)

    def fill(self, values: np.ndarray, step: float, rng: np.random.Generator) -> tuple[str, ...]:
        unit = -math.expm1(-self.rate * step) * self.variance / (4 * self.rate)
        kept = math.exp(-self.rate * step)
        for block, shape in blocks(values):
            normal = rng.normal(0, math.sqrt(unit), shape)
            if self._shape >= 0.5:
                central = rng.gamma(self._shape - 0.5, 2 * unit, shape)
                tolls = extra = np.zeros(shape)
            else:
                # Below one degree of freedom, split the Poisson mixture at its first event. If there is
                # one, two degrees are added, and what is left of the noncentrality acts as usual.
                central = rng.gamma(self._shape, 2 * unit, shape)
                tolls, extra = rng.exponential(2 * unit, shape), unit * rng.standard_normal(shape) ** 2
            _square_root(block, central, normal, tolls, extra, kept, steps=normal.size)
        return self._warnings(step)


@Kernel
def _square_root(
    values: np.ndarray,
    central: np.ndarray,
    normal: np.ndarray,
    tolls: np.ndarray,
    extra: np.ndarray,
    kept: float,
) -> None:
    for run in range(normal.shape[0]):
        x = values[run, 0]
        for k in range(normal.shape[1]):
            left = kept * x - tolls[run, k]
            x = central[run, k]
            if left >= 0:
                root = math.sqrt(left) + normal[run, k]
                x += root * root + extra[run, k]
            values[run, k + 1] = x
