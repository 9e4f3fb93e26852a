"""Several averages of one process together."""

from __future__ import annotations

from collections.abc import Sequence

from ..arithmetic.inputs import is_sympy
from ..arithmetic.outputs import Array, Scalar
from ..errors import InvalidModelError
from ..runtime.global_state import cached_property
from ..solvers.totals import size_of_variance
from .analysis import Analysis, AverageAnalysis, analysis_of
from .average import Average, common_process
from .recipes import Controlled, Recipe


def covariance(*averages: Average | Sequence[Average]) -> Array:
    """The limit of `t` times the covariance matrix of these averages over the same run.

    Parameters:
        averages: Averages of one process, one by one or in a list.

    Returns:
        The matrix, in the order of the averages.

    >>> from markov_asymptotics import CTMC
    >>> cycle = CTMC([[-1, 1, 0], [0, -2, 2], [3, 0, -3]], arithmetic="exact")
    >>> covariance(cycle.time_average({0}), cycle.time_average({1}))[0, 1]
    -150/1331
    """
    listed = _listed(averages)
    if not listed:
        raise InvalidModelError("Give at least one average.")
    process, recipes = common_process(listed), _recipes(listed)
    joint = Analysis(process, recipes)
    return joint.array(joint.covariances("covariance", [recipe.total for recipe in recipes]))


def control_variates(target: Average, *controls: Average | Sequence[Average]) -> ControlledAverage:
    """The best use of controls whose means are known.

    Parameters:
        target: The average to estimate.
        controls: Other averages of the same process, one by one or in a list.

    Returns:
        The target less the multiples of the controls' errors that leave the least variance.

    References:
        Glynn, Melamed and Whitt (1993), Remark 1.

    >>> from markov_asymptotics import models
    >>> queue = models.mm1(arrival=0.5, arithmetic="exact")
    >>> best = control_variates(queue.time_average(), queue.event_rate("arrival"))
    >>> best.coefficients[0], best.asymptotic_variance
    (4, 16)
    """
    averages = _listed([target, *controls])
    if len(averages) < 2:
        raise InvalidModelError("Give at least one control after the target.")
    common_process(averages)
    return ControlledAverage(averages[0], tuple(averages[1:]))


def _recipes(averages: Sequence[Average]) -> list[Recipe]:
    return [analysis_of(average).recipe for average in averages]


def _listed(arguments: Sequence[Average | Sequence[Average]]) -> list[Average]:
    return [
        one
        for given in arguments
        for one in (given if isinstance(given, Sequence) and not isinstance(given, str) else [given])
    ]


class ControlledAverage(Average):
    """`target - Σ coefficient * (control - control.mean)`, with the coefficients of least variance."""

    def __init__(self, target: Average, controls: tuple[Average, ...]) -> None:
        self._target, self._controls = target, controls
        self._used: list[int] = []
        for position, control in enumerate(controls):
            if not _is_redundant(control, [controls[k] for k in self._used]):
                self._used.append(position)
        self._controlled = Controlled(analysis_of(target).recipe, _recipes([controls[k] for k in self._used]))
        super().__init__(analysis_of(target).process, self._controlled, "Controlled average")
        self._shown = ("mean", "asymptotic_variance", "variance_ratio", "_coefficients", "conditions")

    @property
    def coefficients(self) -> Array:
        """One for each control. It is 0 for a control that adds nothing to those before it."""
        return self._analysis.array(self._coefficients)

    @cached_property
    def variance_ratio(self) -> Scalar:
        """The share of the target's asymptotic variance, and so of its run length, that is left."""
        before = self._target.asymptotic_variance
        return (
            1 + before
            if before == 0
            else self._analysis.calculate(lambda _, a, b: a / b, self.asymptotic_variance, before)
        )

    @cached_property
    def _coefficients(self) -> tuple[Scalar, ...]:
        return tuple(self._coefficient(position) for position in range(len(self._controls)))

    def _coefficient(self, position: int) -> Scalar:
        if position not in self._used:
            return 0 * abs(self.asymptotic_variance)
        return best_coefficient(
            self._analysis, self._controlled, self._used.index(position), f"coefficients[{position}]"
        )


def best_coefficient(analysis: Analysis, recipe: Controlled, position: int, name: str) -> Scalar:
    target, control = recipe.target, recipe.controls[position]
    return analysis.ask(
        name,
        lambda s: recipe.coefficients(s)[position],
        lambda s: (size_of_variance(target.total(s)) / size_of_variance(control.total(s))).sqrt(),
    )


def _is_redundant(control: Average, others: list[Average]) -> bool:
    """Also if it differs from a combination of the others only by the rounding of its own values."""
    if control.asymptotic_variance == 0 or not others:
        return bool(control.asymptotic_variance == 0)
    own = analysis_of(control)
    left = AverageAnalysis(own.process, Controlled(own.recipe, _recipes(others))).asymptotic_variance
    if is_sympy(left):
        return bool(left == 0)
    return bool(left * 100 ** (own.settings.digits - 3) <= control.asymptotic_variance)
