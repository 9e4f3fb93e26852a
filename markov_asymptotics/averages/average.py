"""A long-run average, and the questions it answers."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import cached_property
from typing import Any

from ..arithmetic.given import is_sympy
from ..arithmetic.published import Array, Scalar, as_matrix, calculate
from ..errors import MarkovError
from ..solvers.protocol import Answer, Number, Potential, Question, Solver
from ..solvers.state_function import StateFunction
from .context import Context
from .diagnostics import Diagnostics
from .display import Result
from .plan import Plan, make_plan


class Average(Result):
    """The average of a reward over the time from 0 to `t`, as `t` grows.

    Its expectation is `mean + bias/t` and, from a stationary start, its variance is
    `asymptotic_variance/t - second_order/t**2`. In discrete time it covers the steps 0 to `t - 1`.
    Get one from a process's `time_average`. Each quantity is computed on first use.

    >>> from markov_asymptotics import models
    >>> models.mm1(arrival=0.5).time_average()
    Time average
      mean                 1
      stationary variance  2
      asymptotic variance  24
      correlation time     12
    """

    _shown = ("mean", "stationary_variance", "asymptotic_variance", "correlation_time", "conditions")

    def __init__(self, process: Context, reward: StateFunction) -> None:
        self._process, self._reward = process, reward
        self._settings = process._engine.settings
        self._potentials: dict[Solver, Potential] = {}
        self._answers: dict[str, Answer] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_potentials": {}}

    @cached_property
    def mean(self) -> Scalar:
        """The limit of the average: the stationary mean of the reward."""
        return self._ask("mean", lambda s, u: u.mean, lambda s, u: s.expect(abs(u.function)))

    @cached_property
    def stationary_variance(self) -> Scalar:
        """The variance of the reward at one moment, under the stationary law."""
        return self._ask("stationary_variance", lambda s, u: s.expect(u.source, u.source))

    @cached_property
    def asymptotic_variance(self) -> Scalar:
        """The limit of `t` times the variance of the average. Whitt (1992), eq. 12."""

        def variance(solver: Solver, u: Potential) -> Number:
            continuous = solver.variation(u, u)
            return continuous - solver.expect(u.source, u.source) if self._process._discrete else continuous

        def scale(solver: Solver, u: Potential) -> Number:
            return 2 * solver.expect(abs(u.source), abs(u.values))

        value = self._ask("asymptotic_variance", variance, scale)
        # Rounded probabilities that add up to just over 1 can leave a periodic chain just under 0.
        return 0 * abs(value) if (not is_sympy(value) or value.is_Rational) and value < 0 else value

    @cached_property
    def second_order(self) -> Scalar:
        """`γ` in `variance = σ²/t - γ/t²`, from a stationary start. Whitt (1992), eq. 36."""

        def term(solver: Solver, u: Potential) -> Number:
            continuous = 2 * solver.pairing(u, u)
            return continuous - solver.variation(u, u) if self._process._discrete else continuous

        def scale(solver: Solver, u: Potential) -> Number:
            return 2 * solver.expect(
                abs(u.values), abs(u.values) + abs(u.source) * int(self._process._discrete)
            )

        return self._ask("second_order", term, scale)

    def bias(self, start: Any) -> Scalar:
        """The limit of `t` times the error in the expected average. Whitt (1992), eq. 33.

        `start` is a state, or a mapping from states to probabilities. On a periodic chain this is a
        Cesàro limit.

        >>> from markov_asymptotics import models
        >>> round(models.mm1(arrival=0.5).time_average().bias(0), 12)
        -4.0
        """
        law = self._process._read_start(start)
        return self._ask(
            "bias",
            lambda s, u: law.expect(s, u.values),
            lambda s, u: law.expect(s, abs(u.values)) + s.expect(abs(u.values)),
            points=law.points,
            numbers=law.probabilities,
        )

    @property
    def potential(self) -> Array:
        """The bias from each state: a vector, or on an infinite state space a function of the state."""
        if not self._process._finite:
            return self.bias
        if "potential" not in self._answers:
            self._ask("potential", lambda s, u: u.values, lambda s, u: s.expect(abs(u.values)), columns=1)
        return as_matrix(self._answers["potential"].value, self._settings)

    @cached_property
    def correlation_time(self) -> Scalar:
        """The asymptotic over the stationary variance: how long a run is worth one independent sample.

        It is 0 for a constant reward.
        """
        if self.stationary_variance == 0:
            return self.stationary_variance
        return self._calculate(lambda _, a, b: a / b, self.asymptotic_variance, self.stationary_variance)

    @property
    def conditions(self) -> tuple[Any, ...]:
        """The SymPy inequalities that the closed forms assume, such as `rho < 1`."""
        self._compute_basics()
        return tuple(dict.fromkeys(c for answer in self._answers.values() for c in answer.conditions))

    @property
    def diagnostics(self) -> Diagnostics:
        """How the mean, the asymptotic variance and any other quantity used so far were found."""
        self._compute_basics()
        return Diagnostics(self._answers)

    def plan(
        self,
        *,
        relative_error: Any = None,
        absolute_error: Any = None,
        run_length: Any = None,
        confidence: Any = 0.95,
        start: Any = None,
    ) -> Plan:
        """How long to simulate for a confidence interval of this half-width, or the reverse.

        Give one of `relative_error`, `absolute_error` and `run_length`. Without `start`, the run is
        taken to start in the stationary law.

        >>> from markov_asymptotics import models
        >>> round(models.mm1(arrival=0.9).time_average().plan(relative_error=0.05).run_length)
        648780
        """
        return make_plan(self, relative_error, absolute_error, run_length, confidence, start)

    def _title(self) -> str:
        return "Time average"

    def _digits(self) -> int:
        return self._settings.digits if self._settings.arithmetic == "mp" else 6

    def _compute_basics(self) -> None:
        _ = self.mean
        with contextlib.suppress(MarkovError):  # The variance may be infinite.
            _ = self.asymptotic_variance

    def _calculate(self, formula: Callable[..., Any], *values: Any) -> Scalar:
        return calculate(formula, values, self._settings, self.conditions)

    def _potential(self, solver: Solver) -> Potential:
        if solver not in self._potentials:
            self._potentials[solver] = solver.potential(solver.embed(self._reward))
        return self._potentials[solver]

    def _ask(self, name: str, formula: Any, scale: Any = None, **details: Any) -> Scalar:
        """`formula` and `scale` take a solver and the reward's potential."""
        question = Question(
            name.replace("_", " ").replace("second order", "second-order term"),
            lambda solver: formula(solver, self._potential(solver)),
            scale and (lambda solver: scale(solver, self._potential(solver))),
            (self._reward,),
            **details,
        )
        self._answers[name] = self._process._engine.answer(question)
        return self._answers[name].value
