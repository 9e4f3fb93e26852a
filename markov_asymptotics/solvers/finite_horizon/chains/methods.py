"""Tries methods and forms, from the cheapest on, until every quantity is right at every time."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....arithmetic.inputs import object_array
from ....arithmetic.outputs import mpmath_context, to_output
from ....arithmetic.settings import GUARD_DIGITS, Settings
from ....errors import AccuracyError
from ...chains.adaptive_precision import AdaptivePrecision, accuracy_error
from ...elimination.blas import single_threaded
from ...protocol import Answer, Question
from ..horizon import AUTOCOVARIANCE, Horizon, Shortfall
from ..numbers import Balls, Floats
from .flow import Method
from .forms import Forms, Found
from .inputs import Inputs
from .resolvent import Resolvent
from .squaring import Squaring
from .stepping import Stepping

# Predicted seconds for one run of one method: while better ones are left, and at most.
_QUICK, _PATIENT = 0.15, 20.0
_SECONDS_PER_OPERATION = 3e-10
# Products with the rates that a chain is given to settle, which cost about as much as iterating.
_PRODUCTS_TO_SETTLE = 4000
_MOST_UNTHREADED = 500
# From this many states on, a longer chain must bring so many more digits, or they will never be enough.
_LONG_CHAIN, _LEAST_GAIN = 10_000, 0.5
_FIRST_DIGITS, _MOST_EXTRA_DIGITS = 40, 3000
# Decades below its scale from which a quantity is judged against that: if that is cheap, and at least.
_NEGLIGIBLE = {
    "mean": (12, 3),
    "bias": (12, 2),
    "autocovariance": (12, 3),
    "variance": (270, 270),
    "mse": (270, 270),
}


class Findings:
    """The best value of each quantity at each time, with the logarithms of its size, error and scale."""

    def __init__(self, horizon: Horizon, settings: Settings) -> None:
        self.names, self.settings = horizon.quantities, settings
        shape = len(self.names), len(horizon.times)
        self.values = np.full(shape, math.nan, dtype=object)
        self.sizes, self.errors, self.scales = (np.full(shape, x) for x in (-math.inf, math.inf, -math.inf))
        self.methods: dict[str, None] = {}
        self.numbers = Floats()
        self.obstacle = ""

    def record(self, found: Found, chosen: np.ndarray, numbers: Floats, method: str) -> None:
        logarithms = [numbers.logarithms(found.balls[name]) for name in self.names]
        if not np.any(logarithms[-1][1] < math.inf):  # The method gave up.
            return
        for row, (name, (sizes, errors)) in enumerate(zip(self.names, logarithms, strict=True)):
            better = (errors < self.errors[row, chosen]) & (sizes < math.inf)
            if better.any():
                self.methods[method], self.numbers, cells = None, numbers, (row, chosen[better])
                self.values[cells] = numbers.arithmetic.midpoints(found.balls[name])[better]
                self.sizes[cells], self.errors[cells] = sizes[better], errors[better]
                if name in found.scales:
                    self.scales[cells] = numbers.logarithms(numbers.ball([found.scales[name]], [0]))[0][0]

    def digits(self, lenient: bool) -> np.ndarray:
        scales = self.scales.copy()
        for row, name in enumerate(self.names):
            if name in ("mean", "bias"):  # Neither is negligible unless it is so beside the random error too.
                scales[row] = np.minimum(scales[row], np.maximum(self.sizes[-1], self.errors[-1]) / 2)
            scales[row] -= _NEGLIGIBLE[name][lenient]
        known = np.maximum(self.sizes, scales) - self.errors
        return np.where(self.errors == -math.inf, math.inf, np.nan_to_num(known, nan=-math.inf))

    def pending(self, lenient: bool, margin: float = 0.0) -> np.ndarray:
        """The positions of the times at which anything is short of its digits."""
        return np.flatnonzero((self.digits(lenient) < self.settings.tolerable_digits + margin).any(axis=0))

    def allow_for(self, earlier: Findings) -> None:
        """Count the change from a shorter chain as an error."""
        context = mpmath_context(2 * self.settings.digits + GUARD_DIGITS)
        changes = np.frompyfunc(lambda a, b: float(context.log10(abs(context.mpf(a) - b))), 2, 1)
        self.errors = np.maximum(self.errors, changes(self.values, earlier.values).astype(float))

    def answers(self, reason: str, partly: bool = False) -> dict[str, Answer]:
        """If `partly`, the others are given beside a quantity that is short of its digits."""
        if self.obstacle and not self.methods:
            reason = self.obstacle
        answers, lowest = {}, self.digits(lenient=True).min(axis=1, initial=math.inf)
        for row, name in enumerate(self.names):
            # A value that cannot be told from zero is no better than zero.
            values = np.where(self.sizes[row] < self.errors[row], 0.0, self.values[row])
            value = to_output(values, self.settings)
            if value.dtype != object and np.any((abs(value) < 1e-300) & (values != 0)):
                value = object_array(to_output(x, self.settings) for x in values)
            correct = lowest[row] if lowest[row] == math.inf else min(lowest[row], self.settings.digits + 0.6)
            arithmetic = self.numbers.arithmetic
            answers[name] = Answer(
                value, " and ".join(self.methods), arithmetic.name, arithmetic.digits, correct
            )
            if lowest[row] < self.settings.tolerable_digits:
                message = self._excuse(name, answers[name], reason)
                answers[name] = Shortfall(**vars(answers[name]), message=message)
        short = [answer for answer in answers.values() if isinstance(answer, Shortfall)]
        if short and (not partly or len(short) == len(answers)):
            worst = min(short, key=lambda answer: answer.correct_digits)
            raise worst.error(worst.value)
        return answers

    def _excuse(self, name: str, best: Answer, reason: str) -> str:
        what = name if self.names == AUTOCOVARIANCE else f"{name} of the finite run"
        if best.correct_digits <= 0:
            return f"The {what} could not be found: {reason}."
        return str(accuracy_error(Question(what, abs), best, f"{reason}, or accept that with tolerance="))


def answer_on_chain(ladder: AdaptivePrecision, horizon: Horizon) -> Mapping[str, Answer]:
    from .closed_form import closed_forms, needs_closed_form

    if needs_closed_form(ladder, horizon):
        return closed_forms(ladder, horizon)
    with np.errstate(all="ignore"):
        return _search(ladder, horizon, 0).answers(_too_long(ladder), partly=True)


def answer_in_the_limit(ladders: Iterable[AdaptivePrecision], horizon: Horizon) -> Mapping[str, Answer]:
    """On longer and longer chains, until all the answers stop changing: one alone may hide a short cut."""
    earlier, known = None, -math.inf
    with np.errstate(all="ignore"):
        for ladder in ladders:
            findings = _search(ladder, horizon, 0.5)
            if len(findings.pending(lenient=True)):
                return findings.answers(_too_long(ladder))
            if earlier is None:
                earlier = findings
                continue
            findings.allow_for(earlier)
            before, known = known, findings.digits(lenient=True).min()
            stalled = ladder.structure.size > _LONG_CHAIN and known < before + _LEAST_GAIN
            if stalled or not len(findings.pending(lenient=True)):
                break
            earlier = findings
        size = ladder.structure.size
        return findings.answers(f"it is still changing at {size:,} states. Give a capacity")


def _in_numbers(settings: Settings) -> Settings:
    """Exponentials of exact rates are no fractions, so they are given as `mpf`."""
    return replace(settings, arithmetic="mp", inferred=False) if settings.arithmetic == "exact" else settings


def _too_long(ladder: AdaptivePrecision) -> str:
    remedy = "Ask for a shorter run" if ladder.settings.arithmetic == "float" else "Give the rates as floats"
    size = ladder.structure.size
    return f"following {size:,} states any further would take too long. {remedy}, or use a smaller model"


def _no_inputs(ladder: AdaptivePrecision) -> str:
    return (
        f"the stationary law or the potential of these {ladder.structure.size:,} states is short of its "
        "digits in floats. Use a smaller model"
    )


def _search(ladder: AdaptivePrecision, horizon: Horizon, margin: float) -> Findings:
    """First whatever is quick, in floats and then in ever more digits; then the same with patience."""
    settings = _in_numbers(ladder.settings)
    findings = Findings(horizon, settings)
    in_floats = settings.arithmetic == "float"
    in_range = all(time == 0 or 1e-150 < time < 1e150 for time in (*horizon.times, horizon.warmup))
    first = _FIRST_DIGITS if in_floats else settings.digits + GUARD_DIGITS
    inputs = Inputs(ladder, horizon, Floats())
    for patient in (False, True):
        if in_floats and in_range:
            # Balls need no more of the inputs than the run does, so they may succeed where floats raise.
            try:
                with _threads_for(ladder.structure.size):
                    _try(Forms(inputs, _float_ways(inputs, patient)), findings, 0 if patient else margin)
            except AccuracyError:
                findings.obstacle = _no_inputs(ladder)
        digits = first
        while digits <= first + max(first, _MOST_EXTRA_DIGITS):
            lenient = patient or digits > first
            if not len(findings.pending(lenient)):
                break
            if not _try_balls(ladder, horizon, findings, digits, _PATIENT if patient else _QUICK, lenient):
                break
            digits *= 2
        if not len(findings.pending(True)):
            break
    return findings


def _threads_for(size: int) -> contextlib.AbstractContextManager[None]:
    """On small matrices BLAS threads gain little, and on a busy machine they lose much."""
    return single_threaded() if size <= _MOST_UNTHREADED else contextlib.nullcontext()


def _float_ways(inputs: Inputs, patient: bool) -> list[Sequence[Method]]:
    numbers, twice = inputs.numbers, (0, 1)
    factoring = inputs.cost * _SECONDS_PER_OPERATION
    if patient:
        stepping = min(max(factoring, _PATIENT / 4), _PATIENT)
        return [
            [Stepping(numbers, stepping, inputs, variant) for variant in twice],
            [Squaring(numbers, _PATIENT, variant) for variant in twice],
        ]
    ways: list[Sequence[Method]] = [[Squaring(numbers, _QUICK, variant) for variant in twice]]
    if factoring > _QUICK:
        # A chain that is costly to factor is well connected, so it may well settle or be iterated sooner.
        iterating = min(factoring, 2 * _PATIENT)
        settling = _PRODUCTS_TO_SETTLE * len(inputs.rates.data) * numbers.cost_of_entry
        stepping = min(iterating, max(settling, _PATIENT / 4))
        ways.append([Stepping(numbers, stepping, inputs, variant) for variant in twice])
        ways.append([Resolvent(variant, iterating) for variant in twice])
    else:
        ways.append([Stepping(numbers, _QUICK, None, variant) for variant in twice])
    return [*ways, [Resolvent(variant) for variant in twice]]


def _try_balls(
    ladder: AdaptivePrecision, horizon: Horizon, findings: Findings, digits: int, budget: float, lenient: bool
) -> bool:
    """Whether any method could afford these digits."""
    from ....arithmetic.multiprecision import Multiprecision

    arithmetic = Multiprecision(digits, as_typed=ladder.settings.arithmetic != "float")
    with arithmetic.active():
        numbers = Balls(arithmetic)
        if ladder.structure.cost * numbers.cost_of_entry > budget:
            return False
        inputs = Inputs(ladder, horizon, numbers)
        ways: list[Sequence[Method]] = [[Squaring(numbers, _QUICK)], [Stepping(numbers, _QUICK)]]
        if budget > _QUICK:
            ways += [[Squaring(numbers, budget / 10)], [Stepping(numbers, budget / 2, inputs)]]
            ways += [[Squaring(numbers, budget)]]
        return _try(Forms(inputs, ways), findings, 0, lenient, once=True)


def _try(forms: Forms, findings: Findings, margin: float, lenient: bool = True, once: bool = False) -> bool:
    """Whether anything was found. With `once`, a time that one way has reached is not put to the next."""
    horizon, numbers = forms.inputs.horizon, forms.inputs.numbers
    reached = np.zeros(len(horizon.times), dtype=bool)
    for way in forms.ways:
        wanted = ~reached if once else np.ones_like(reached)
        for form, suited in _order(forms):
            pending = findings.pending(lenient, margin)
            chosen = pending[(suited & wanted)[pending]]
            if len(chosen):
                found = form(way, [horizon.times[k] for k in chosen])
                findings.record(found, chosen, numbers, way[0].name)
                reached[chosen] |= numbers.logarithms(found.balls[findings.names[-1]])[1] < math.inf
    return bool(reached.any())


def _order(forms: Forms) -> Iterator[tuple[Any, np.ndarray]]:
    """The forms, each with the times that it is to be tried on."""
    horizon = forms.inputs.horizon
    every = np.ones(len(horizon.times), dtype=bool)
    if horizon.quantities == AUTOCOVARIANCE:
        yield forms.autocovariance, every
        return
    long = np.array([time > forms.relaxation / 10 for time in horizon.times])
    yield from [(forms.with_the_potential, long), (forms.about_the_start, every)]
    if not forms.inputs.exact:
        yield from [(forms.about_the_mean, every), (forms.with_the_potential, ~long)]
    if horizon.points:
        yield forms.about_zero, every
