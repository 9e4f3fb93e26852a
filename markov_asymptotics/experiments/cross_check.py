"""Theory beside simulation."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..arguments import Seed, Start
from ..arithmetic.inputs import InputNumber, has_symbols, is_mapping, nearest_float, read_number
from ..arithmetic.outputs import Scalar
from ..averages.analysis import analysis_of
from ..averages.average import Average
from ..errors import InvalidModelError, MarkovError, Message, Option
from ..processes.dynamics import Dynamics
from ..processes.process import dynamics_of
from ..simulation.protocol import read_floats, read_rng
from .check_result import Comparison, CrossCheck
from .scales import Scales, most_biased_start
from .summary import Runner
from .trial import RAISE_THE_BUDGET, Trial

# A jump of a chain costs less than an arrival of a workload or a step of a diffusion.
_COUNTABLE_BUDGET, _CONTINUOUS_BUDGET = 1.6e8, 4e7
_LEAST_BUDGET, _MOST_BUDGET = 10_000, 1e13
# A quantity is resolved if its tolerance is within the first share of it, or the second of its yardstick.
_RESOLUTION = {
    "mean": (0.2, 0.1),
    "asymptotic_variance": (0.2, 0.1),
    "bias": (0.5, 0.25),
    "second_order": (0.5, 0.25),
}
_STEPS_IN_A_CELL = 12


def cross_check(
    average: Average, rng: Seed = None, *, start: Start | None = None, budget: InputNumber | None = None
) -> CrossCheck:
    """Simulate the process, and set what the runs show beside the exact quantities of an average.

    Parameters:
        average: An exact average, such as `process.time_average(f)`.
        rng: A seed or a NumPy `Generator`. A seed gives the same result every time.
        start: The state, or the mapping from states to probabilities, whose bias is checked. The default
            is a state with a large bias.
        budget: The most events, or steps, to simulate. The default takes a few seconds, or up to a minute
            on a lattice.

    Returns:
        The comparisons of the mean, asymptotic variance, bias and second-order term. Right values fail
        less than once in 1,000 checks.

    >>> from markov_asymptotics import models
    >>> check = cross_check(models.mm1(arrival=0.5).time_average(), rng=1, budget=5e6)
    >>> check.passed, check.asymptotic_variance.status, round(check.asymptotic_variance.exact)
    (True, 'agrees', 24)
    """
    runner, rng = Runner(average), read_rng(rng)
    dynamics = dynamics_of(average)
    events = _read_budget(budget, dynamics)
    dynamics.draw_starts(start, 1, rng)  # Refuses a bad start before any long work.
    if start is None:
        start = most_biased_start(average)
    elif is_mapping(start):
        start = dict(start)
    exact = {name: _exact(average, name, start) for name in _RESOLUTION}
    scales = Scales(average)
    if dynamics.steps is None:
        trial = Trial(average, runner, scales, events, rng)
        # The exact mean has no noise, but may serve the bias only once it has itself been confirmed.
        mean = exact["mean"]
        if isinstance(mean, MarkovError) or _compare("mean", mean, trial).status == "differs":
            trial.measure_bias(start, None)
        else:
            trial.measure_bias(start, nearest_float(mean))
    else:
        trial = _stepped_trial(average, runner, scales, events, start, rng)
    comparisons = {name: _compare(name, value, trial) for name, value in exact.items()}
    analysis = analysis_of(average)
    return CrossCheck(analysis.title, start, comparisons, trial.events, analysis.caveats)


def _stepped_trial(
    average: Average, runner: Runner, scales: Scales, budget: float, start: Start, rng: np.random.Generator
) -> Trial:
    """A second trial, with four times the step, shows what the step of a diffusion costs.

    An error in proportion to the step is a third of the gap between the two; twice that is allowed.
    """
    step = scales.relaxation / _STEPS_IN_A_CELL
    if not step or dynamics_of(average).steps == "approximate":
        step = min(step or math.inf, 1 / runner.rows_per_time)
    fine, coarse = (
        Trial(average, Runner(average, factor * step), scales, 0.8 * budget / factor, rng, grain=4 * step)
        for factor in (1, 4)
    )
    for trial in (fine, coarse):
        trial.measure_bias(start, None)
    for name, reading in fine.readings.items():
        other = coarse.readings[name]
        allowance = reading.allowance + 2 / 3 * abs(other.value - reading.value)
        fine.readings[name] = replace(reading, allowance=allowance, problem=reading.problem or other.problem)
    fine.events += coarse.events
    return fine


def _exact(average: Average, name: str, start: Start) -> Scalar | MarkovError:
    """The value, or the error with which the theory refuses it."""
    try:
        value = average.bias(start) if name == "bias" else getattr(average, name)
    except MarkovError as error:
        return error
    if has_symbols([value]):
        read_floats([value], "this average")
    return value


def _compare(name: str, exact: Scalar | MarkovError, trial: Trial) -> Comparison:
    reading = trial.readings[name]
    simulated, error = (
        float(x) if math.isfinite(x) else None for x in (reading.value, reading.standard_error)
    )
    if isinstance(exact, MarkovError):
        return Comparison(None, simulated, error, None, "not resolved", Message(exact))
    value, tolerance = nearest_float(exact), float(reading.tolerance)
    if not math.isfinite(tolerance + reading.value):
        reason = reading.problem or "The simulated totals are beyond the range of floats."
        return Comparison(exact, simulated, error, None, "not resolved", reason)
    if not abs(reading.value - value) <= tolerance:
        return Comparison(exact, simulated, error, tolerance, "differs")
    own_share, yardstick_share = _RESOLUTION[name]
    if (trial.constant and exact == 0) or tolerance <= max(
        own_share * abs(value), yardstick_share * trial.yardsticks[name]
    ):
        return Comparison(exact, simulated, error, tolerance, "agrees")
    reason = trial.mean_problem or "The tolerance is too wide to confirm the value" + RAISE_THE_BUDGET
    return Comparison(exact, simulated, error, tolerance, "not resolved", reason)


def _read_budget(budget: InputNumber | None, dynamics: Dynamics) -> float:
    if budget is None:
        return _CONTINUOUS_BUDGET if dynamics.space.continuous else _COUNTABLE_BUDGET
    events = nearest_float(read_number(budget, Message(Option.bare("budget"))))
    if not _LEAST_BUDGET <= events <= _MOST_BUDGET:
        limits = f"must be from {_LEAST_BUDGET:,} to {_MOST_BUDGET:g}, not {budget!s:.80}."
        raise InvalidModelError(Message(Option("budget"), " counts events to simulate, and ", limits))
    return events
