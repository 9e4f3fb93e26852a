"""The order in which a finite chain's methods, forms and precisions are tried, and the time each may take."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ....arithmetic.settings import GUARD_DIGITS
from ....errors import AccuracyError
from ...chains.adaptive_precision import AdaptivePrecision
from ...elimination.blas import single_threaded
from ..horizon import DISTRIBUTION, Horizon
from ..search import Estimates, Methods, Negligible, Pending
from .absorption import Absorbing
from .arnoldi import Arnoldi
from .flow import Way
from .forms import Found, MomentForms
from .inputs import Inputs
from .numbers import Balls, Floats
from .squaring import Squaring
from .stepping import Stepping

# Predicted seconds for one run of one method: while better ones are left, and at most.
_QUICK, _PATIENT = 0.15, 20.0
_SECONDS_PER_OPERATION = 3e-10
# Products with the rates that a chain is given to settle, which cost about as much as iterating.
_PRODUCTS_TO_SETTLE = 4000
# On so few states BLAS threads gain little, and on a busy machine they lose much.
_MOST_UNTHREADED = 500
_FIRST_DIGITS, _MOST_EXTRA_DIGITS = 40, 3000
# A second moment grows as the square of the time, which floats must hold.
_SHORTEST_IN_FLOATS, _LONGEST_IN_FLOATS = 1e-150, 1e150
# The first three pass through 0 or die away, and no precision gives them digits of their own there.
# A variance has its own digits unless it is exactly 0, as on a periodic chain.
_NEGLIGIBLE = {
    "mean": Negligible(12, 3),
    "bias": Negligible(12, 2),
    "autocovariance": Negligible(12, 3),
    "variance": Negligible(270, 270),
    "mse": Negligible(270, 270),
    "cdf": Negligible(math.inf, 230),  # Near underflow, where floats were asked for.
}


class ChainMethods(Methods):
    negligible, beside_noise = _NEGLIGIBLE, True

    def __init__(self, engine: AdaptivePrecision, horizon: Horizon) -> None:
        self._engine, self.horizon, self.settings = engine, horizon, engine.settings
        if self.settings.arithmetic == "exact":  # Exponentials of exact rates are no fractions.
            self.settings = replace(self.settings, arithmetic="mp", inferred=False)
        if horizon.width > 1:  # As in any array of floats, entries near underflow need no digits.
            self.negligible = {"cdf": Negligible(230, 230)}
        self._inputs_failed = False

    def estimates(self, pending: Pending, margin: float) -> Generator[Estimates]:
        """First whatever is quick, in floats and then in ever more digits; then the same with patience."""
        times = (*self.horizon.times, self.horizon.warmup)
        in_range = all(time == 0 or _SHORTEST_IN_FLOATS < time < _LONGEST_IN_FLOATS for time in times)
        inputs = Inputs(self._engine, self.horizon, Floats())
        for patient in (False, True):
            if self.settings.arithmetic == "float" and in_range:
                yield from self._in_floats(inputs, partial(pending, True, 0 if patient else margin), patient)
            yield from self._in_balls(pending, patient)
            if not len(pending(True, 0)):
                return

    def obstacle(self, found_nothing: bool) -> str:
        size = self._engine.structure.size
        if found_nothing and self._inputs_failed:
            return (
                f"the stationary law or the potential of these {size:,} states is short of its digits in "
                "floats. Use a smaller model"
            )
        remedy = (
            "Ask for a shorter run" if self.settings.arithmetic == "float" else "Give the rates as floats"
        )
        if self.horizon.width > 1:
            remedy = "Give a start"
        return f"following {size:,} states any further would take too long. {remedy}, or use a smaller model"

    def _in_floats(
        self, inputs: Inputs, pending: Callable[[], np.ndarray], patient: bool
    ) -> Iterator[Estimates]:
        try:
            with single_threaded() if inputs.size <= _MOST_UNTHREADED else contextlib.nullcontext():
                yield from _by_each_way(inputs, _float_ways(inputs, patient), pending, once=False)
        except AccuracyError:  # Balls need no more of the inputs than the run does, so they may yet succeed.
            self._inputs_failed = True

    def _in_balls(self, pending: Pending, patient: bool) -> Iterator[Estimates]:
        """The digits are doubled for as long as any method can afford them."""
        in_floats, budget = self.settings.arithmetic == "float", _PATIENT if patient else _QUICK
        digits = first = _FIRST_DIGITS if in_floats else self.settings.digits + GUARD_DIGITS
        afforded = True
        while afforded and digits <= first + max(first, _MOST_EXTRA_DIGITS):
            still_short = partial(pending, patient or digits > first, 0)
            if not len(still_short()):
                return
            from ....arithmetic.multiprecision import Multiprecision

            arithmetic = Multiprecision(digits, as_typed=not in_floats)
            with arithmetic.active():
                numbers = Balls(arithmetic)
                if self._engine.structure.cost * numbers.cost_of_entry > budget:
                    return
                inputs = Inputs(self._engine, self.horizon, numbers)
                afforded = yield from _by_each_way(inputs, _ball_ways(inputs, budget), still_short, once=True)
            digits *= 2


def _stepping(inputs: Inputs) -> type[Stepping]:
    return Absorbing if inputs.horizon.quantities == DISTRIBUTION else Stepping


def _float_ways(inputs: Inputs, patient: bool) -> list[Way]:
    numbers, twice, steps = inputs.numbers, (0, 1), _stepping(inputs)
    factoring = inputs.cost * _SECONDS_PER_OPERATION
    if patient:
        stepping = min(max(factoring, _PATIENT / 4), _PATIENT)
        return [
            [steps(numbers, stepping, inputs, variant) for variant in twice],
            [Squaring(numbers, _PATIENT, variant) for variant in twice],
        ]
    ways: list[Way] = [[Squaring(numbers, _QUICK, variant) for variant in twice]]
    if factoring > _QUICK:
        # A chain that is costly to factor is well connected, so it may well settle or be iterated sooner.
        iterating = min(factoring, 2 * _PATIENT)
        settling = _PRODUCTS_TO_SETTLE * len(inputs.rates.data) * numbers.cost_of_entry
        stepping = min(iterating, max(settling, _PATIENT / 4))
        ways.append([steps(numbers, stepping, inputs, variant) for variant in twice])
        ways.append([Arnoldi(variant, iterating) for variant in twice])
    else:
        # Arnoldi's method is slow to give up on the tiny chances of far states.
        stepping = _PATIENT / 4 if inputs.horizon.width > 1 else _QUICK
        ways.append([steps(numbers, stepping, None, variant) for variant in twice])
    return [*ways, [Arnoldi(variant) for variant in twice]]


def _ball_ways(inputs: Inputs, budget: float) -> list[Way]:
    numbers, steps = inputs.numbers, _stepping(inputs)
    ways: list[Way] = [[Squaring(numbers, _QUICK)], [steps(numbers, _QUICK)]]
    if budget > _QUICK:
        ways += [[Squaring(numbers, budget / 10)], [steps(numbers, budget / 2, inputs)]]
        ways += [[Squaring(numbers, budget)]]
    return ways


def _by_each_way(
    inputs: Inputs, ways: list[Way], pending: Callable[[], np.ndarray], once: bool
) -> Generator[Estimates, None, bool]:
    """Returns whether anything was found. With `once`, a time that one way reached is not put to the next."""
    forms, times = MomentForms(inputs, ways), inputs.horizon.times
    reached = np.zeros(len(times), dtype=bool)
    for way in ways:
        wanted = ~reached if once else np.ones_like(reached)
        for form, suited in forms.in_order():
            chosen = pending()
            chosen = chosen[(suited & wanted)[chosen]]
            if not len(chosen):
                continue
            found = form(way, [times[k] for k in chosen])
            estimates = _estimates(found, inputs, way[0].name, chosen)
            finished = (estimates.errors[-1] < math.inf).reshape(len(chosen), -1).any(axis=1)
            if finished.any():  # Or else the method gave up.
                reached[chosen] |= finished
                yield estimates
    return bool(reached.any())


def _estimates(found: Found, inputs: Inputs, method: str, chosen: np.ndarray) -> Estimates:
    arithmetic, names = inputs.numbers.arithmetic, inputs.horizon.quantities
    values = np.array([arithmetic.midpoints(found.balls[name]) for name in names])
    sizes, errors = np.stack([arithmetic.logarithms(found.balls[name]) for name in names], axis=1)
    scales = np.full(sizes.shape, -math.inf)
    for name, scale in found.scales.items():
        scales[names.index(name)] = arithmetic.logarithms(arithmetic.around([scale], [0]))[0]
    columns = (chosen[:, None] * inputs.horizon.width + np.arange(inputs.horizon.width)).ravel()
    return Estimates(method, arithmetic, columns, values, sizes, errors, scales)
