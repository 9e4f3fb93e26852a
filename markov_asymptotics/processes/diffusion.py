"""Diffusions on an interval of the line."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

from ..arguments import Rate, Seed, Start
from ..arithmetic.extended_range import ExtendedFloat
from ..arithmetic.inputs import ExactInput, InputNumber, exactly, has_symbols, is_sympy, read_number, sign
from ..arithmetic.outputs import Scalar
from ..arithmetic.settings import ArithmeticName, Options
from ..errors import InvalidModelError, LimitError, NoClosedFormError
from ..functions.tabulate import USER_ERRORS, tabulate
from ..solvers.diffusion.solver import DiffusionSolver
from ..solvers.protocol import Question, Solver
from .birth_death import BirthDeath, birth_death_dynamics
from .diffusion_dynamics import DiffusionDynamics, Domain, read_domain
from .process import Process, process_of
from .states import Interval, order

if TYPE_CHECKING:
    import sympy

    from ..estimation.paths.path import Path

_MOST_GRID_POINTS = 2_000_000


class Diffusion(Process):
    """The process `dX = drift(X) dt + sqrt(variance(X)) dW`.

    Parameters:
        drift, variance: Each is a constant or a function of the state, which may jump.
        domain: The lower and the upper end. A finite end reflects, unless it cannot be reached.
        arithmetic, digits, tolerance: As for `CTMC`.

    References:
        Whitt (1992), section 3.

    >>> double_well = Diffusion(drift=lambda x: x - x**3, variance=1)
    >>> round(double_well.time_average().asymptotic_variance, 10)
    4.1042955062
    """

    _dynamics: DiffusionDynamics

    def __init__(
        self,
        drift: Rate,
        variance: Rate,
        domain: Domain = (-math.inf, math.inf),
        *,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
    ) -> None:
        options = Options(arithmetic=arithmetic, digits=digits, tolerance=tolerance)
        super().__init__(DiffusionDynamics(drift, variance, domain, options))

    @property
    def domain(self) -> tuple[InputNumber, InputNumber]:
        """The lower and the upper end."""
        return self._dynamics.space.states.ends

    def log_stationary(self) -> Callable[[InputNumber], Scalar]:
        dynamics, settings = self._dynamics, self._dynamics.settings

        def log_density(state: InputNumber) -> Scalar:
            x = dynamics.space.locate(state)
            if settings.is_exact_for([x]) or settings.arithmetic == "mp" or x in self.domain:
                return self._theory.logarithm(self.stationary()(x))
            return dynamics.ask(
                Question(
                    "logarithm of the stationary law",
                    partial(_log_density, x),
                    lambda s: ExtendedFloat(1.0),
                    points=(x,),
                )
            )

        return log_density

    def scale_density(self, reference: InputNumber | None = None) -> Callable[[InputNumber], Scalar]:
        """`s(x) = exp(-∫ 2 drift / variance)`.

        Parameters:
            reference: Where the integral starts. The default is the lower end, as in the paper, if that is
                finite and the variance is positive there. Otherwise it is the first that lies inside the
                domain of 0, the middle, and 1 away from the finite end.

        Returns:
            A function of the state.

        References:
            Whitt (1992), eq. 41.

        >>> round(Diffusion(-1, 2, (0, math.inf)).scale_density()(1), 10)
        2.7182818285
        """
        return partial(self._weight, self._reference(reference), False)

    def speed_density(self, reference: InputNumber | None = None) -> Callable[[InputNumber], Scalar]:
        """`m(x) = 2 / (variance(x) s(x))`.

        Parameters:
            reference: As in `scale_density`, which gives `s`.

        Returns:
            A function of the state.

        References:
            Whitt (1992), eq. 40.
        """
        return partial(self._weight, self._reference(reference), True)

    def birth_death_approximation(self, spacing: InputNumber, domain: Domain | None = None) -> BirthDeath:
        """A birth-death process whose states are the points of a grid.

        Parameters:
            spacing: The distance between the points.
            domain: The grid starts at its lower end. The default is the diffusion's own, with an infinite
                end moved to where the density has become negligible.

        Returns:
            The process. Where the paper would give a negative rate, that is 0 and the other keeps the drift.

        References:
            Whitt (1992), eq. 51.

        >>> chain = Diffusion(0, 1, (0, 1)).birth_death_approximation(0.25)
        >>> chain.states
        [0.0, 0.25, 0.5, 0.75, 1.0]
        """
        settings, step = self._dynamics.settings, exactly(read_number(spacing, "spacing"))
        if has_symbols([step]) or not step > 0:
            raise InvalidModelError(f"spacing must be a positive number, not {spacing}.")
        lower, upper = self._grid_ends(self.states if domain is None else read_domain(domain), step)
        count = int(Fraction(upper - lower) / step) + 1
        if count > _MOST_GRID_POINTS:
            raise LimitError(f"The grid would have {count:.3g} points. Give a wider spacing, or a domain.")
        if count < 2:
            raise InvalidModelError(f"A spacing of {spacing} is wider than the domain. Give a smaller one.")
        grid = [lower + k * step for k in range(count)]
        if settings.arithmetic == "float":
            grid, step = [float(x) for x in grid], float(step)
        tables = (tabulate(f.function, grid, f.what, settings) for f in self._dynamics.coefficients)
        birth, death = [], []
        for drift, variance in zip(*(table.tolist() for table in tables), strict=True):
            if settings.arithmetic != "float":
                drift, variance, step = exactly(drift), exactly(variance), Fraction(step)
            flow, spread = drift / step, variance / step**2
            spread = abs(flow) if sign(spread - abs(flow)) == -1 else spread
            birth.append((spread + flow) / 2)
            death.append((spread - flow) / 2)
        dynamics = birth_death_dynamics(birth, death, None, settings.keywords(), labels=grid)
        return process_of(BirthDeath, dynamics)

    def simulate(
        self,
        horizon: InputNumber,
        start: Start | None = None,
        rng: Seed = None,
        *,
        step: InputNumber | None = None,
    ) -> Path:
        """A sample path from time 0, seen at equal steps.

        Parameters:
            horizon: Its length.
            start: A state, or a mapping from states to probabilities. The default is the stationary law.
            rng: A seed or a NumPy `Generator`. The same seed gives the same path.
            step: The longest step. The default is a small part of the time that the process needs to cross
                its usual range. Where steps are not exact, estimates' `warnings` say what they cost.

        Returns:
            The path, which takes the same questions as the process and gives estimates.

        >>> path = Diffusion(-1, 1, (0, math.inf)).simulate(10, start=2, rng=1, step=0.01)
        >>> len(path.values), float(path.values[0])
        (1001, 2.0)
        """
        return self._simulate(horizon, start, rng, step)

    def _reference(self, given: InputNumber | None) -> InputNumber:
        if given is not None:
            return self._dynamics.space.locate(given)
        lower, upper = self.states.lower, self.states.upper
        with contextlib.suppress(*USER_ERRORS):
            if lower is not None and sign(self._dynamics.variance.function(lower)) in (1, None):
                read_number(self._dynamics.drift.function(lower), "the drift")
                return lower
        if order(lower, 0) == 1 == order(0, upper):
            return 0
        if lower is None or upper is None:
            return self.domain[0] + 1 if upper is None else upper - 1
        return (exactly(lower) + exactly(upper)) * Fraction(1, 2)

    def _weight(self, origin: InputNumber, speed: bool, state: InputNumber) -> Scalar:
        x = self._dynamics.space.locate(state)

        def evaluate(solver: Solver[Any, Any, Any]) -> ExtendedFloat | sympy.Expr:
            if isinstance(solver, DiffusionSolver):
                return solver.speed(x, origin) if speed else solver.scale(x, origin)
            import sympy

            # The stationary density is the speed density, up to a constant.
            def density(point: InputNumber) -> sympy.Expr:
                return _as_expression(solver, solver.density(point))

            def variance(point: InputNumber) -> sympy.Expr:
                return sympy.S.One * exactly(
                    read_number(self._dynamics.variance.function(exactly(point)), "the variance")
                )

            m = 2 * density(x) / (density(origin) * variance(origin))
            return m if speed else 2 / (variance(x) * m)

        return self._dynamics.ask(
            Question(f"{'speed' if speed else 'scale'} density", evaluate, points=(x, origin))
        )

    def _grid_ends(self, interval: Interval, step: ExactInput) -> list[ExactInput]:
        ends = []
        for side, (end, own) in enumerate(zip(interval.ends, self.domain, strict=True)):
            end = own if end in (-math.inf, math.inf) else self._dynamics.space.locate(end)
            if end in (-math.inf, math.inf) and not self._dynamics.has_symbols:
                end = round(Fraction(self._dynamics.refinement.extent()[side]) / step) * step
            if end in (-math.inf, math.inf) or has_symbols([end]):
                raise NoClosedFormError("A grid needs ends that are numbers. Give them with domain=.")
            ends.append(exactly(end))
        return ends


def _as_expression(solver: Any, value: object) -> sympy.Expr:
    return value if is_sympy(value) else solver.arithmetic.to_output(value)


def _log_density(x: InputNumber, solver: Solver[Any, Any, Any]) -> ExtendedFloat:
    assert isinstance(solver, DiffusionSolver)
    return solver.log_density(x)
