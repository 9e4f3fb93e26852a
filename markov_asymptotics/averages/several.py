"""Several averages of one process together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..arithmetic.inputs import is_sympy
from ..arithmetic.outputs import Array, Scalar
from ..errors import InvalidModelError
from ..runtime.global_state import cached_property
from .average import Average, common_process
from .derived import Derived
from .recipes import Controlled
from .totals import size_of_variance


def covariance(*averages: Average | Sequence[Average]) -> Array:
    """The limit of `t` times the covariance matrix of these averages over the same run.

    >>> from markov_asymptotics import CTMC
    >>> cycle = CTMC([[-1, 1, 0], [0, -2, 2], [3, 0, -3]], arithmetic="exact")
    >>> covariance(cycle.time_average({0}), cycle.time_average({1}))[0, 1]
    -150/1331
    """
    listed = _listed(averages)
    if not listed:
        raise InvalidModelError("Give at least one average.")
    joint = Derived(common_process(listed), [average._recipe for average in listed])
    return joint._package(joint._covariances("covariance", [average._recipe.total for average in listed]))


def control_variates(target: Average, *controls: Average | Sequence[Average]) -> ControlledAverage:
    """The best use of controls whose means are known. Glynn, Melamed and Whitt (1993), Remark 1.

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


def _listed(arguments: Sequence[Any]) -> list[Average]:
    return [one for given in arguments for one in (given if isinstance(given, list | tuple) else [given])]


class ControlledAverage(Average):
    """`target - Σ coefficient * (control - control.mean)`, with the coefficients of least variance."""

    def __init__(self, target: Average, controls: tuple[Average, ...]) -> None:
        self._target, self._controls = target, controls
        self._used: list[int] = []
        for position, control in enumerate(controls):
            if not _is_redundant(control, [controls[k] for k in self._used]):
                self._used.append(position)
        self._controlled = Controlled(target._recipe, [controls[k]._recipe for k in self._used])
        super().__init__(target._process, self._controlled, "Controlled average")
        self._shown = ("mean", "asymptotic_variance", "variance_ratio", "_coefficients", "conditions")

    @property
    def coefficients(self) -> Array:
        """One for each control. It is 0 for a control that adds nothing to those before it."""
        return self._package(self._coefficients)

    @cached_property
    def variance_ratio(self) -> Scalar:
        """The share of the target's asymptotic variance, and so of its run length, that is left."""
        before = self._target.asymptotic_variance
        return (
            1 + before
            if before == 0
            else self._calculate(lambda _, a, b: a / b, self.asymptotic_variance, before)
        )

    @cached_property
    def _coefficients(self) -> tuple[Scalar, ...]:
        return tuple(self._coefficient(position) for position in range(len(self._controls)))

    def _coefficient(self, position: int) -> Scalar:
        if position not in self._used:
            return 0 * abs(self.asymptotic_variance)
        return best_coefficient(
            self, self._controlled, self._used.index(position), f"coefficients[{position}]"
        )


def best_coefficient(asker: Derived, recipe: Controlled, position: int, name: str) -> Scalar:
    target, control = recipe.target, recipe.controls[position]
    return asker._ask(
        name,
        lambda s: recipe.coefficients(s)[position],
        lambda s: (size_of_variance(target.total(s)) / size_of_variance(control.total(s))).sqrt(),
    )


def _is_redundant(control: Average, others: list[Average]) -> bool:
    """Also if it differs from a combination of the others only by the rounding of its own values."""
    if control.asymptotic_variance == 0 or not others:
        return bool(control.asymptotic_variance == 0)
    left = Average(
        control._process, Controlled(control._recipe, [other._recipe for other in others])
    ).asymptotic_variance
    if is_sympy(left):
        return bool(left == 0)
    return bool(left * 100 ** (control._settings.digits - 3) <= control.asymptotic_variance)
