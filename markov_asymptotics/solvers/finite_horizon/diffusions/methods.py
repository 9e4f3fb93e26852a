"""Finer and finer elements and contours. The error of each attempt is its distance from the one before."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....arithmetic.error_free import EPSILON
from ....arithmetic.floating import FLOAT
from ....arithmetic.inputs import nearest_float
from ....arithmetic.settings import Settings
from ....errors import AccuracyError, InvalidModelError, Message, Option
from ....runtime.global_state import cached_property
from ...diffusion.engine import SHARED_LEVELS, Refinement
from ...diffusion.series import Divergence
from ...diffusion.solver import DiffusionSolver
from ...protocol import Number, Question, Solver
from ..horizon import AUTOCOVARIANCE, MOMENTS, Horizon
from ..search import Estimates, Methods, Negligible, Pending
from .elements import Elements
from .inversion import Inversion

_METHOD = "spectral elements and Laplace inversion"
# The transforms hold the square of a time, beside the square of the reward.
_SHORTEST, _LONGEST = 1e-100, 1e100
# Inversion leaves an error in proportion to the scale, however small the value. A variance's scale is that
# from a stationary start. Only an autocovariance has its decay taken out, and so may keep its own digits.
_NEGLIGIBLE = {
    "autocovariance": Negligible(290, 3),
    "cdf": Negligible(290, 290),
    "mean": Negligible(12, 3),
    "bias": Negligible(12, 2),
    "variance": Negligible(12, 10),
    "mse": Negligible(12, 10),
}


class Attempt(NamedTuple):
    mesh_level: int
    degree: int
    angle: float


_ATTEMPTS = (
    Attempt(0, 18, 0.7),
    Attempt(1, 21, 0.6),
    Attempt(2, 24, 0.4),
    Attempt(3, 27, 0.22),
    Attempt(2, 30, 0.12),
    Attempt(3, 28, 0.07),
    Attempt(2, 26, 0.04),
)
# An autocovariance at a long lag gains digits from a mesh that reaches further.
_STRICT_ATTEMPTS, _STRICT_ATTEMPTS_FOR_LAGS = 2, 3


class DiffusionMethods(Methods):
    """Arrays have a row for each quantity and a column for each time."""

    negligible, most_digits = _NEGLIGIBLE, -math.log10(EPSILON)

    def __init__(self, refinement: Refinement, horizon: Horizon, settings: Settings) -> None:
        self._refinement, self.horizon, self.settings = refinement, horizon, settings
        if not all(
            t == 0 or _SHORTEST <= nearest_float(t) <= _LONGEST for t in (*horizon.times, horizon.warmup)
        ):
            raise AccuracyError(
                f"On a diffusion, a time must lie between {_SHORTEST:g} and {_LONGEST:g}. Rescale the time."
            )
        self._times = np.array([nearest_float(t) for t in horizon.times])
        self._warmup = nearest_float(horizon.warmup)
        self._starts: dict[float, float] = {}
        weights = list(map(nearest_float, horizon.probabilities))
        for x, weight in zip(map(nearest_float, horizon.question.coordinates), weights, strict=True):
            if weight:
                self._starts[x] = self._starts.get(x, 0) + weight / math.fsum(weights)
        self._question = replace(horizon.question, points=tuple(self._starts))
        self._is_lagged = horizon.quantities == AUTOCOVARIANCE

    def estimates(self, pending: Pending, margin: float) -> Generator[Estimates]:
        # Floats aim at the tolerance, also where more digits were asked for.
        margin += -math.log10(self.settings.tolerance) - self.settings.tolerable_digits
        try:
            yield from self._refined(pending, margin)
            return
        except Divergence as divergence:
            end = divergence.end
        # One mesh cannot show that the variance is infinite. If it is, this says so.
        self._refinement.answer(
            Question("variance of the reward", self._variance, None, self.horizon.functions)
        )
        raise AccuracyError(
            f"Too much of the reward lies far out toward {end:g} for a finite horizon. Give a smaller domain."
        )

    def obstacle(self, found_nothing: bool) -> str:
        if self.settings.arithmetic == "mp":
            return Message("finite horizons of diffusions are solved in floats. Leave out ", Option("digits"))
        return "finer meshes do not improve it. Give a smaller domain"

    def _refined(self, pending: Pending, margin: float) -> Iterator[Estimates]:
        names, chosen = self.horizon.quantities, np.arange(len(self._times))
        previous = np.full((len(names), len(chosen)), math.nan)
        strict = _STRICT_ATTEMPTS_FOR_LAGS if self._is_lagged else _STRICT_ATTEMPTS
        never_negative = [name not in ("mean", "bias") for name in names]
        for count, (attempt, solver) in enumerate(self._solvers(), 1):
            values, scales = self._evaluate(solver, attempt, self._times[chosen])
            errors = 2 * abs(values - previous[:, chosen]) + 8 * EPSILON * abs(values)
            if names == MOMENTS:
                errors[0] += self._mean[1]
            errors[never_negative] = np.maximum(errors, -values)[never_negative]
            yield Estimates(_METHOD, FLOAT, chosen, values, *np.log10(np.abs([values, errors, scales])))
            previous[:, chosen] = values
            if not len(chosen := pending(count > strict, margin)):
                return

    @cached_property
    def _mean(self) -> tuple[float, float]:
        """The long-run mean and its error."""
        long_run = self.horizon.long_run
        question = Question(
            "long-run mean",
            lambda solver: long_run(solver).mean,
            lambda solver: solver.expect(abs(long_run(solver).total.rate)),
            self.horizon.functions,
        )
        try:
            answer = self._refinement.answer(question)
        except AccuracyError as error:  # It may still be good enough here, and is counted with the rest.
            if error.value is None:
                raise
            return float(error.value), abs(float(error.value)) * error.error_estimate
        return float(answer.value), abs(float(answer.value)) * answer.error_estimate

    def _variance(self, solver: Solver) -> Number:
        source = self.horizon.long_run(solver).total.potential.source
        return solver.expect(source, source)

    def _solvers(self) -> Iterator[tuple[Attempt, DiffusionSolver]]:
        refinement, question = self._refinement, self._question
        demands = refinement.demands(question)
        for attempt in _ATTEMPTS:
            is_shared = attempt.mesh_level < SHARED_LEVELS
            if not is_shared:
                demands = refinement.unshared(demands, question)
            try:
                solver = refinement.solver(demands, attempt.mesh_level)
            except InvalidModelError:
                if is_shared:
                    raise
                # A function overflows further out.
                solver = refinement.solver(demands, attempt.mesh_level % SHARED_LEVELS)
            yield attempt, solver

    def _evaluate(self, solver: DiffusionSolver, attempt: Attempt, t: np.ndarray) -> tuple[np.ndarray, ...]:
        """The quantities, and their scales."""
        source = self.horizon.long_run(solver).total.potential.source
        values = np.zeros((len(self.horizon.quantities), len(t)))
        if not source.any():
            values[0] = 0 if self._is_lagged else self._mean[0]
            return values, values
        spread, square = float(solver.expect(abs(source))), float(solver.expect(source, source))
        if not 1e-250 < square < 1e250:
            raise AccuracyError(
                "The variance of the reward lies beyond the range of floats. Rescale the reward."
            )
        shortest = min([*t[t > 0], self._warmup or math.inf])
        elements = Elements(solver, source, list(self._starts), shortest, attempt.degree)
        inversion = Inversion(elements, attempt.angle, self._starts, self._warmup)
        if self._is_lagged:
            values[:] = square
            if t.any():
                values[0, t > 0] = inversion.autocovariance(t[t > 0])
            return values, np.full_like(values, square)
        bias, variance = inversion.moments(t)
        steady = inversion.steady_variance(t)
        mean, drift = self._mean[0], spread * steady / square
        values = np.array([mean + bias, bias, variance, variance + bias**2])
        return values, np.array([np.maximum(drift, abs(mean)), drift, steady, steady])
