"""The engine of diffusions in numbers: it asks on better and better meshes until two agree."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...arithmetic.error_free import EPSILON
from ...arithmetic.extended_range import ExtendedFloat
from ...arithmetic.inputs import has_symbols, nearest_float
from ...arithmetic.outputs import to_output
from ...arithmetic.settings import FLOAT_DIGITS, Settings
from ...errors import InvalidModelError, MarkovError, Message, NoClosedFormError, Option, UnstableModelError
from ...functions.state_function import StateFunction
from ...runtime.global_state import LOCK
from ..closed_forms.engine import NumericOrClosedForm, asked_numbers
from ..protocol import Answer, Engine, Question, accuracy_error
from .beyond import far_bends, far_changes, far_cuts, outgrows_the_tail
from .ends import EFFORTS, Coefficients, no_stationary_law
from .mesh import Demands, Mesh
from .sampling import Sampled, inner_points
from .series import Divergence
from .solver import DiffusionSolver

# The meshes that rewards share are known to serve them only at so many levels of effort.
SHARED_LEVELS = 2
_MOST_KEPT = 24  # Of solvers, and of rewards.
# This far below the top of the log density, the plainest mesh still has enough tail beyond a point.
_SERVED_FALL = 12
# An error this small beside the terms of a sum is rounding, which no finer mesh removes.
_ROUNDING = 128 * EPSILON


@dataclass(frozen=True)
class PassageQuestion(Question):
    """All of its points become edges. `mild` is as in `Demands`."""

    mild: tuple[tuple[float, float], ...] = ()


class DiffusionEngine(NumericOrClosedForm):
    """`refinement` is None for a process with symbols."""

    def __init__(
        self,
        refinement: Callable[[], Refinement] | None,
        closed_form: Callable[[], Engine],
        settings: Settings,
    ) -> None:
        super().__init__(refinement if settings.arithmetic == "float" else None, closed_form, settings)
        self._refinement = refinement

    def in_floats(self, question: Question) -> Refinement:
        """For a finite horizon, which is solved in floats whatever the arithmetic."""
        if self._refinement is None or has_symbols(asked_numbers(question)):
            raise NoClosedFormError(
                "A finite horizon of a diffusion has no closed form. Give numbers in place of the symbols, "
                "or use bias and second_order for long runs."
            )
        return self._refinement()


class Refinement:
    def __init__(
        self, drift: StateFunction, variance: StateFunction, lower: float, upper: float, settings: Settings
    ) -> None:
        self.settings = settings
        self._coefficients = c = Coefficients(drift, variance, lower, upper)
        # Two meshes only estimate the error, so a digit is kept in hand unless 1e-9 or less is asked for.
        self._tolerance = min(settings.tolerance, max(settings.tolerance / 10, 1e-9))
        self._solvers: dict[tuple[Demands, int], DiffusionSolver] = {}
        self._needs: dict[StateFunction, Demands] = {}
        self._rewards: dict[StateFunction, Sampled] = {}
        with np.errstate(all="ignore"):
            c.check()
            self._plain = Demands(frozenset(c.drift.steps.cuts | c.variance.steps.cuts), self._singular())
            try:
                solver = self.solver(self._plain, 0)
            except Divergence as pole:
                raise InvalidModelError(
                    f"The drift has a pole at x = {pole.end:g} that has no integral. End the domain there."
                ) from None
            if cuts := far_cuts(solver):
                self._plain = replace(self._plain, cuts=self._plain.cuts | cuts)
                self.solver(self._plain, 0)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_solvers": {}, "_needs": {}, "_rewards": {}}  # Rewards need not pickle.

    def solver(self, demands: Demands, level: int) -> DiffusionSolver:
        key = demands, level
        if key not in self._solvers:
            c = self._coefficients
            mesh = Mesh(c, demands, EFFORTS[level])
            for function in (c.drift, c.variance, *demands.rewards):
                function.steps.check(self.settings.tolerance)
            try:
                self._solvers[key] = DiffusionSolver(mesh, nudged=level % 2 == 0)
            except Divergence as divergence:
                raise no_stationary_law(divergence.end) from None
        solver = self._solvers[key] = self._solvers.pop(key)
        if len(self._solvers) > _MOST_KEPT:
            del self._solvers[next(iter(self._solvers))]
        return solver

    def extent(self) -> tuple[float, float]:
        """A range outside of which the stationary law is negligible."""
        with LOCK, np.errstate(all="ignore"):
            solver = self.solver(self._plain, 0)
        masses = (solver.stationary * solver.widths).aligned()[0].sum(1)
        held = np.flatnonzero(masses > EPSILON * masses.sum())
        return float(solver.mesh.edges[held[0]]), float(solver.mesh.edges[held[-1] + 1])

    def masses(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of the first mesh, and numbers in proportion to the stationary mass near each."""
        with np.errstate(all="ignore"):
            solver = self.solver(self._plain, 0)
            masses = (solver.stationary * solver.widths).aligned()[0]
        return solver.mesh.panels.x.ravel(), masses.ravel().clip(0)

    def answer(self, question: Question) -> Answer:
        with np.errstate(all="ignore"):
            try:
                return self._converge(question, self.demands(question))
            except Divergence as pole:
                raise _infinite(question, f"toward {pole.end:g}") from None

    def _converge(self, question: Question, demands: Demands) -> Answer:
        solvers: list[DiffusionSolver] = []
        values: list[ExtendedFloat] = []
        error, divergence, overflows = math.inf, None, False
        for level in range(len(EFFORTS)):
            if level == SHARED_LEVELS:
                demands = self.unshared(demands, question)
                if solvers and self._is_even(demands.rewards, solvers[-1].mesh):
                    demands = replace(demands, cuts=demands.cuts | {0.0}, is_even=True)
            try:
                solver = self.solver(demands, level)
                values.append(question.value_on(solver))
            except Divergence as found:  # The power law may yet end further out.
                solvers, values, divergence = [], [], found
                continue
            except InvalidModelError:
                if level < SHARED_LEVELS and not divergence:
                    raise
                overflows = True
                break
            solvers.append(solver)
            if len(values) < 2:
                continue
            error = _spread(values[-2:], values[-1])
            if error <= 10**-self.settings.goal_digits:
                return self._output(values[-1], error)
            if error > self._tolerance and (small := self._against_scale(question, solvers, values, 2)):
                return small
            # Short of the goal, noise may be all that is left, and two noisy values can agree by chance.
            if len(values) > 2 and (error := _spread(values[-3:], values[-1])) <= self._tolerance:
                return self._output(values[-1], error)
        if small := self._against_scale(question, solvers, values, 3):
            return small
        if divergence and not values:
            raise _infinite(question, f"toward {divergence.end:g}")
        rewards = map(self._sampled, question.functions)
        if _keeps_growing(values) and any(outgrows_the_tail(solvers[-1].mesh, f) for f in rewards):
            raise _infinite(question, "as more of the tails is included")
        reason: str = Message(
            "finer meshes do not improve it. Accept that with ",
            Option("tolerance"),
            ", or give a smaller domain",
        )
        if overflows or divergence or _keeps_growing(values):
            reason = (
                "it may be infinite: too much of it lies where floats do not reach. Give a smaller domain"
            )
        raise accuracy_error(question, self._output(values[-1], error), reason)

    def _against_scale(
        self, question: Question, solvers: list[DiffusionSolver], values: list[ExtendedFloat], count: int
    ) -> Answer | None:
        """A value that nearly cancels, if it is right beside the terms that cancel in it.

        To call it 0, two values must agree to the goal, or three to the tolerance. Any other value must be
        nearly as good as floats allow, and its error estimate is relative to itself.
        """
        if question.scale is None or len(values) < count:
            return None
        try:
            scales = [abs(question.scale_on(solver)) for solver in solvers[-2:]]
        except (Divergence, MarkovError):
            return None
        error = _spread(values[-count:], scales[-1])
        allowed = self._tolerance if count > 2 else 10**-self.settings.goal_digits
        if not (error <= allowed and _spread(scales, scales[-1]) < 0.1):
            return None
        if abs(float(values[-1] / scales[-1])) <= 4 * error:
            return self._output(ExtendedFloat(0.0), error)
        if error > (10**-self.settings.goal_digits if count > 2 else _ROUNDING):
            return None
        return self._output(values[-1], error * abs(float(scales[-1] / values[-1])))

    def _is_even(self, rewards: tuple[Sampled, ...], mesh: Mesh) -> bool:
        """Between wells with equal means of the reward, a barrier magnifies rounding by `exp(depth)`.

        That spoils the bias from a depth of about 15, and the variance from 50. Only symmetry avoids it.
        """
        c, x = self._coefficients, mesh.panels.x
        if not rewards or c.lower != -c.upper:
            return False
        return c.drift.is_symmetric(x, -1) and all(f.is_symmetric(x, 1) for f in (c.variance, *rewards))

    def _output(self, value: ExtendedFloat, error: float) -> Answer:
        digits = -math.log10(error) if error < math.inf else -math.inf
        number = to_output(value.number(), self.settings)
        return Answer(number, DiffusionSolver.method, "float", FLOAT_DIGITS, digits)

    def _singular(self, *rewards: Sampled) -> tuple[bool, bool]:
        return self._coefficients.is_singular(-1, rewards), self._coefficients.is_singular(1, rewards)

    def demands(self, question: Question) -> Demands:
        demands = self._plain
        for function in question.functions:
            more = self._needs_of(function)
            singular = demands.singular[0] or more.singular[0], demands.singular[1] or more.singular[1]
            demands = Demands(demands.cuts | more.cuts, singular, demands.rewards + more.rewards)
        c = self._coefficients
        points = {nearest_float(point) for point in question.coordinates}
        points -= {
            end for end, singular in zip((c.lower, c.upper), demands.singular, strict=True) if singular
        }
        # Only an integral between two points needs them to be edges.
        if isinstance(question, PassageQuestion):
            demands = replace(demands, mild=question.mild)
        elif (question.functions or len(question.points) == 1) and self._serves(demands, points):
            return demands
        if points <= {c.lower, c.upper}:
            points.add(inner_points(c.lower, c.upper)[0])
        return replace(demands, cuts=demands.cuts | points)

    def unshared(self, demands: Demands, question: Question) -> Demands:
        """For a mesh that is fitted to each of the question's rewards."""
        return replace(demands, rewards=tuple(map(self._sampled, question.functions)))

    def _serves(self, demands: Demands, points: set[float]) -> bool:
        if not points:
            return True
        solver = self.solver(demands, 0)
        edges = solver.mesh.edges
        inner = [
            reach.edges[-20:][0] if reach.has_shells else reach.edges[-1] for reach in solver.mesh.reaches
        ]
        return all(
            max(edges[0], inner[0]) <= x <= inner[1] and abs(float(solver.phi_at(x))) < _SERVED_FALL
            for x in points
        )

    def _sampled(self, function: StateFunction) -> Sampled:
        """The same one each time, since it remembers the steps that have been found."""
        if function not in self._rewards:
            if len(self._rewards) > _MOST_KEPT:
                self._needs.pop(oldest := next(iter(self._rewards)), None)
                del self._rewards[oldest]
            self._rewards[function] = Sampled(function, self._coefficients.lower, self._coefficients.upper)
        return self._rewards[function]

    def _needs_of(self, function: StateFunction) -> Demands:
        if function not in self._needs:
            reward = self._sampled(function)
            needs = self._plain
            if not reward.is_simple:
                cuts = reward.steps.cuts | far_changes(self.solver(self._plain, 1).mesh, reward)
                singular = self._singular(reward)
                cuts |= far_bends(self.solver(Demands(needs.cuts, singular), 0), reward)
                needs = Demands(needs.cuts | cuts, singular)
                is_shared = needs == self._plain and reward.steps.is_plain
                if not (
                    is_shared
                    and all(self.solver(needs, k).mesh.resolves(reward) for k in range(SHARED_LEVELS))
                ):
                    needs = replace(needs, rewards=(reward,))
            self._needs[function] = needs
        return self._needs[function]


def _spread(values: list[ExtendedFloat], scale: ExtendedFloat) -> float:
    """The error of the last value, relative to `scale`. A large exponent has rounding of its own."""
    changes = [values[-1] - value for value in values[:-1]]
    errors = [abs(float(change / scale)) for change in changes if change.mantissa != 0]
    rounding = EPSILON * (8 + (abs(float(scale.exponent)) if scale.mantissa else 0))
    error = 2 * sum(errors) + rounding
    return math.inf if math.isnan(error) else error


def _keeps_growing(values: list[ExtendedFloat]) -> bool:
    """Each mesh past the second reaches twice as far, and adds at least as much as the one before."""
    changes = [later - earlier for earlier, later in pairwise(values[1:])]
    steady = all(float(later / earlier) >= 0.97 for earlier, later in pairwise(changes))
    return len(changes) >= 3 and steady and float(changes[-1] / values[-1]) > 0.01


def _infinite(question: Question, where: str) -> UnstableModelError:
    remedy = "The stationary law has too much mass there. Bound the reward, or give a smaller domain."
    if question.points:
        remedy = "An end may be out of reach, or the law too heavy there. Try a point or a domain further in."
    return UnstableModelError(f"The {question.name} is infinite: it grows without bound {where}. {remedy}")
