"""Finite runs of a diffusion: finer elements and contours are tried until two agree."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....arithmetic.error_free import EPSILON
from ....arithmetic.extended_range import ExtendedFloat
from ....arithmetic.inputs import nearest_float
from ....arithmetic.outputs import to_output
from ....arithmetic.settings import FLOAT_DIGITS, Settings
from ....errors import AccuracyError, InvalidModelError
from ....runtime.global_state import cached_property
from ...chains.adaptive_precision import accuracy_error
from ...diffusion.engine import Refinement
from ...diffusion.series import Divergence
from ...diffusion.solver import DiffusionSolver
from ...protocol import Answer, Question, Solver
from ..horizon import AUTOCOVARIANCE, Horizon
from .elements import Elements
from .inversion import Inversion

_METHOD = "spectral elements and Laplace inversion"
_SHORTEST, _LONGEST = 1e-100, 1e100
# The share of its natural size below which a value is judged against that: at first, and in the end.
_NEGLIGIBLE = {
    "autocovariance": (1e-290, 1e-3),
    "mean": (1e-12, 1e-3),
    "bias": (1e-12, 1e-2),
    "variance": (1e-12, 1e-10),
    "mse": (1e-12, 1e-10),
}


class _Attempt(NamedTuple):
    mesh_level: int
    degree: int
    angle: float


_ATTEMPTS = (
    _Attempt(0, 18, 0.7),
    _Attempt(1, 21, 0.6),
    _Attempt(2, 24, 0.4),
    _Attempt(3, 27, 0.22),
    _Attempt(2, 30, 0.12),
    _Attempt(3, 28, 0.07),
    _Attempt(2, 26, 0.04),
)
# An autocovariance at a long lag gains digits from a mesh that reaches further.
_STRICT_ATTEMPTS, _STRICT_ATTEMPTS_FOR_LAGS = 2, 3


def answer_on_diffusion(refinement: Refinement, horizon: Horizon, settings: Settings) -> Mapping[str, Answer]:
    try:
        with np.errstate(all="ignore"):
            return _Search(refinement, horizon, horizon.question, settings).answers()
    except Divergence as divergence:
        end = divergence.end

    def variance(solver: Solver) -> ExtendedFloat:
        source = horizon.expand(solver).total.potential.source
        return solver.expect(source, source)

    # One mesh cannot show that it is infinite. If it is, this says so.
    refinement.answer(Question("variance of the reward", variance, None, horizon.functions))
    raise AccuracyError(
        f"Too much of the reward lies far out toward {end:g} for a finite horizon. Give a smaller domain."
    )


class _Search:
    """Arrays have a row for each quantity and a column for each time."""

    def __init__(
        self, refinement: Refinement, horizon: Horizon, question: Question, settings: Settings
    ) -> None:
        self._refinement, self._horizon, self._question, self._settings = (
            refinement,
            horizon,
            question,
            settings,
        )
        given = (*horizon.times, horizon.warmup)
        if not all(t == 0 or _SHORTEST <= nearest_float(t) <= _LONGEST for t in given):
            raise AccuracyError(
                f"On a diffusion, a time must lie between {_SHORTEST:g} and {_LONGEST:g}. Rescale the time."
            )
        self._times, self._warmup = (
            np.array(list(map(nearest_float, horizon.times))),
            nearest_float(given[-1]),
        )
        self._starts: dict[float, float] = {}
        weights = list(map(nearest_float, horizon.probabilities))
        for x, weight in zip(map(nearest_float, horizon.points), weights, strict=True):
            if weight:
                self._starts[x] = self._starts.get(x, 0) + weight / math.fsum(weights)
        self._is_lagged = horizon.quantities == AUTOCOVARIANCE
        self._shape = len(horizon.quantities), len(self._times)
        self._values, self._sizes = np.full(self._shape, math.nan), np.zeros(self._shape)
        self._errors = np.full(self._shape, math.inf)

    def answers(self) -> dict[str, Answer]:
        pending, previous = np.arange(len(self._times)), np.full(self._shape, math.nan)
        strict = _STRICT_ATTEMPTS_FOR_LAGS if self._is_lagged else _STRICT_ATTEMPTS
        never_negative = [name not in ("mean", "bias") for name in self._horizon.quantities]
        for count, (attempt, solver) in enumerate(self._solvers(), 1):
            values, sizes = self._evaluate(solver, attempt, self._times[pending])
            errors = 2 * abs(values - previous[:, pending]) + 8 * EPSILON * abs(values)
            if not self._is_lagged:
                errors[0] += self._mean[1]
            errors[never_negative] = np.maximum(errors, -values)[never_negative]
            better = errors < self._errors[:, pending]
            for kept, found in ((self._values, values), (self._errors, errors), (self._sizes, sizes)):
                kept[:, pending] = np.where(better, found, kept[:, pending])
            previous[:, pending] = values
            relative = self._relative_errors(lenient=count > strict)
            pending = np.flatnonzero((relative > self._settings.tolerance).any(0))
            if not len(pending):
                break
        return self._published()

    @cached_property
    def _mean(self) -> tuple[float, float]:
        """The long-run mean and its error."""
        expand = self._horizon.expand
        question = Question(
            "long-run mean",
            lambda solver: expand(solver).mean,
            lambda solver: solver.expect(abs(expand(solver).total.rate)),
            self._horizon.functions,
        )
        try:
            answer = self._refinement.answer(question)
        except AccuracyError as error:  # It may still be good enough here, and is judged with the rest.
            if error.value is None:
                raise
            return float(error.value), abs(float(error.value)) * error.error_estimate
        return float(answer.value), abs(float(answer.value)) * answer.error_estimate

    def _solvers(self) -> Iterator[tuple[_Attempt, DiffusionSolver]]:
        refinement = self._refinement
        demands = refinement._demands(replace(self._question, points=tuple(self._starts)))
        for attempt in _ATTEMPTS:
            if attempt.mesh_level > 1:  # The meshes that rewards share are known to serve them only so far.
                demands = replace(demands, rewards=tuple(map(refinement._sampled, self._horizon.functions)))
            try:
                solver = refinement.solver(demands, attempt.mesh_level)
            except InvalidModelError:
                if attempt.mesh_level <= 1:
                    raise
                solver = refinement.solver(
                    demands, attempt.mesh_level % 2
                )  # A function overflows further out.
            yield attempt, solver

    def _evaluate(self, solver: DiffusionSolver, attempt: _Attempt, t: np.ndarray) -> tuple[np.ndarray, ...]:
        """The quantities, and their natural sizes."""
        source = self._horizon.expand(solver).total.potential.source
        values = np.zeros((self._shape[0], len(t)))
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
        mse = variance + bias**2
        steady = inversion.steady_variance(t)
        drift = spread * steady / square
        return np.array([self._mean[0] + bias, bias, variance, mse]), np.array(
            [np.maximum(drift, abs(self._mean[0])), drift, steady, steady]
        )

    def _relative_errors(self, lenient: bool) -> np.ndarray:
        shares = np.array([[_NEGLIGIBLE[name][lenient]] for name in self._horizon.quantities])
        relative = self._errors / np.maximum(abs(self._values), shares * self._sizes)
        return np.where(self._errors == 0, 0, np.where(np.isnan(relative), math.inf, relative))

    def _published(self) -> dict[str, Answer]:
        settings, answers = self._settings, {}
        worst = np.maximum(self._relative_errors(lenient=True).max(1), EPSILON)
        for name, values, errors, error in zip(
            self._horizon.quantities, self._values, self._errors, worst, strict=True
        ):
            # A value that cannot be told from zero is no better than zero.
            values = np.where(abs(values) <= errors, 0.0, values)
            values = to_output(values if settings.arithmetic == "float" else values.astype(object), settings)
            answers[name] = Answer(values, _METHOD, "float", FLOAT_DIGITS, float(-np.log10(error)))
        for name, answer in answers.items():
            if answer.correct_digits < settings.tolerable_digits:
                reason = "finer meshes do not improve it. Accept that with tolerance="
                if settings.arithmetic == "mp":
                    reason = "finite horizons of diffusions are solved in floats. Leave out digits="
                raise accuracy_error(replace(self._question, name=name), answer, reason)
        return answers
