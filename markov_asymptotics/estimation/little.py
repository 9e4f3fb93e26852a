"""Little's law from data. Glynn and Whitt (1986), section 5; Fox and Glynn (1987), section 4."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from functools import partial

import numpy as np

from ..arguments import Events, Reward
from ..arithmetic.inputs import InputNumber
from ..display.result import Result
from ..errors import InvalidModelError, Message, Phrase
from ..runtime.global_state import cached_property
from ..runtime.kernels import Kernel
from .columns import read_finite
from .intervals.estimate import Estimate, estimate_of, from_cells
from .intervals.figures import EstimateFigures, read_confidence
from .intervals.long_run import long_run_covariance, read_method
from .intervals.warning_signs import one_of_each
from .paths.stretches import Stretches
from .traces.jumps import JumpTrace

# A known arrival rate gets a warning when the observed one lies this many half-widths of 95% from it.
_MOST_HALF_WIDTHS = 2.0


class LittleEstimate(Result):
    """`L = λW`, estimated from one run, as `Path.little` and `CustomerLog.little` return it.

    `mean_queue` and `mean_wait` are the estimates that Fox and Glynn recommend. They rest on the area under
    the queue length, which overtaking does not scramble and the end of the run does not censor, and they use
    a known arrival rate as a control. The other estimators are there to compare. Variances of estimates of
    `L` are per unit of time, and those of `W` per customer.

    References:
        Glynn and Whitt (1986), section 5, and Fox and Glynn (1987), section 4.
    """

    def __init__(
        self,
        areas: np.ndarray,
        arrivals: np.ndarray,
        length: float,
        *,
        arrival_rate: InputNumber | None = None,
        method: str = "auto",
        confidence: float = 0.95,
        warnings: Iterable[str] = (),
        unit: str = "time",
        finished: tuple[np.ndarray, np.ndarray] | None = None,
        costs: bool = False,
    ) -> None:
        """From totals over equal cells that last `length` in all.

        `finished` has the waits and the number of the customers whose whole stay was seen, by cell.
        """
        self._areas, self._arrivals = np.asarray(areas, dtype=float), np.asarray(arrivals, dtype=float)
        self._length, self._customers = float(length), float(self._arrivals.sum())
        self._known = _read_rate(arrival_rate)
        self._method, self._confidence = read_method(method), read_confidence(confidence)
        self._ratio = partial(from_cells, method=method, confidence=confidence, warnings=tuple(warnings))
        self._unit, self._finished = unit, finished
        self._queue_name = "Cost per unit of time" if costs else "Mean queue length"
        self._wait_name = "Cost per customer" if costs else "Mean wait"
        if not self._customers:
            raise InvalidModelError(
                "Nobody arrives in the stretch observed, so there is no wait to estimate. "
                "Use a longer run or a shorter warm-up."
            )
        _ = self.mean_queue, self.mean_wait

    @cached_property
    def arrival_rate(self) -> Estimate:
        """The observed rate, whether or not the true one is known."""
        return self._per_time(self._arrivals, "Arrival rate")

    @property
    def mean_queue(self) -> Estimate:
        """`controlled_queue` if the arrival rate is known, and otherwise `natural_queue`."""
        return self.natural_queue if self._known is None else self.controlled_queue

    @property
    def mean_wait(self) -> Estimate:
        """`controlled_wait` if the arrival rate is known, and otherwise `direct_wait`."""
        return self.direct_wait if self._known is None else self.controlled_wait

    @cached_property
    def natural_queue(self) -> Estimate:
        """The time average of the queue length."""
        return self._per_time(self._areas, self._queue_name)

    @cached_property
    def direct_queue(self) -> Estimate:
        """The observed arrival rate times `natural_wait`. It varies as `natural_queue` does (Theorem 5)."""
        mean = self.arrival_rate.mean * self.natural_wait.mean
        return self._as_queue(self.natural_queue, mean, self.natural_variance)

    @cached_property
    def indirect_queue(self) -> Estimate:
        """The known arrival rate times `natural_wait`. Theorem 6."""
        rate, wait = self._known_rate("indirect_queue"), self.natural_wait
        variance = (rate * wait.standard_error) ** 2 * self._length
        return self._as_queue(wait, rate * wait.mean, variance, self._rate_warnings)

    @cached_property
    def controlled_queue(self) -> Estimate:
        """The time average, with the known arrival rate as a control. Fox and Glynn, eq. 4.7."""
        return self._controlled(self._known_rate("controlled_queue"))

    @cached_property
    def natural_wait(self) -> Estimate:
        """The average of the waits seen whole. A path has no single waits, and gives `direct_wait`."""
        if self._finished is None:
            return self.direct_wait
        if not self._finished[1].any():
            remedy = Phrase("Use mean_wait, or a longer run.", "Use a longer run.")
            raise InvalidModelError(
                Message("No customer both arrives and leaves in the stretch observed. ", remedy)
            )
        return self._per_customer(*self._finished)

    @cached_property
    def direct_wait(self) -> Estimate:
        """The time average over the observed arrival rate."""
        return self._per_customer(self._areas, self._arrivals)

    @cached_property
    def indirect_wait(self) -> Estimate:
        """The time average over the known arrival rate. Remark 5.6."""
        return self._over_rate(self.natural_queue, self._known_rate("indirect_wait"))

    @cached_property
    def controlled_wait(self) -> Estimate:
        """`controlled_queue` over the known arrival rate. Fox and Glynn, eq. 4.9."""
        rate = self._known_rate("controlled_wait")
        return self._over_rate(self.controlled_queue, rate)

    @property
    def natural_variance(self) -> float:
        """The asymptotic variance of `natural_queue`."""
        return self.natural_queue.asymptotic_variance

    @property
    def indirect_variance(self) -> float:
        """What the variance of `indirect_queue` would be, whether or not the arrival rate is known."""
        return self.wait_variance * self.arrival_rate.mean

    @cached_property
    def controlled_variance(self) -> float:
        """What the variance of `controlled_queue` would be, whether or not the arrival rate is known."""
        return self._controlled(self.arrival_rate.mean).asymptotic_variance

    @property
    def wait_variance(self) -> float:
        """The asymptotic variance of the average wait, per customer."""
        return self.direct_wait.asymptotic_variance

    @property
    def time_covariance(self) -> np.ndarray:
        """The covariance matrix of the number of arrivals and the area, per unit of time. Eq. 3.6."""
        return self._cell_covariance * (len(self._areas) / self._length)

    @property
    def customer_covariance(self) -> np.ndarray:
        """The covariance matrix of the arrival time and the sum of the waits, per customer. Eq. 3.6."""
        rate = self.arrival_rate.mean
        change = np.array([[-1 / rate, 0], [-self.direct_wait.mean, 1]])
        return change @ self.time_covariance @ change.T / rate

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons to distrust `mean_queue` or `mean_wait`, if the run shows any."""
        return one_of_each(self.mean_queue.warnings + self.mean_wait.warnings)

    @cached_property
    def _cell_covariance(self) -> np.ndarray:
        return long_run_covariance(np.column_stack([self._arrivals, self._areas]), self._method).matrix

    @cached_property
    def _rate_warnings(self) -> tuple[str, ...]:
        """A wrong rate shifts every estimate that uses it, and no interval would show that."""
        from scipy.special import stdtrit

        seen = self.arrival_rate
        half_width = stdtrit(seen.degrees_of_freedom, 0.975) * seen.standard_error
        # Even a regular stream is off by the arrivals of one cell.
        slack = _MOST_HALF_WIDTHS * half_width + self._arrivals.max() / self._length
        if self._known is None or not abs(seen.mean - self._known) > slack:
            return ()
        return (
            f"The arrival rate was given as {self._known:g}, but the run shows {seen.mean:g}, which chance "
            "hardly explains. Check it, or leave it out.",
        )

    def _controlled(self, rate: float) -> Estimate:
        (variance, covariance), _ = self._cell_covariance
        slope = covariance / variance if variance > 0 else 0.0
        surplus = self._arrivals - rate * self._length / len(self._arrivals)
        found = self._per_time(self._areas - slope * surplus, self._queue_name)
        # The control hides part of what shows a run to be too short.
        warnings = self._rate_warnings + self.natural_queue.warnings
        return self._as_queue(found, found.mean, found.asymptotic_variance, warnings)

    def _per_time(self, totals: np.ndarray, title: str) -> Estimate:
        return self._ratio(totals, None, self._length, title=title, unit=self._unit)

    def _per_customer(self, waits: np.ndarray, counts: np.ndarray) -> Estimate:
        return self._ratio(waits, counts, float(counts.sum()), title=self._wait_name, unit="customers")

    def _as_queue(self, like: Estimate, mean: float, variance: float, more: tuple[str, ...] = ()) -> Estimate:
        return _restated(like, mean, variance, self._length, self._queue_name, self._unit, more)

    def _over_rate(self, queue: Estimate, rate: float) -> Estimate:
        mean, variance = queue.mean / rate, (queue.standard_error / rate) ** 2 * self._customers
        return _restated(
            queue, mean, variance, self._customers, self._wait_name, "customers", self._rate_warnings
        )

    def _known_rate(self, asked: str) -> float:
        if self._known is None:
            raise InvalidModelError(f"{asked} needs the true arrival rate: pass arrival_rate= to little().")
        return self._known

    def _title(self) -> str:
        return f"Little's law, estimated with {100 * self._confidence:g}% confidence"

    def _rows(self) -> Iterable[tuple[str, object]]:
        for estimate, label in (
            (self.arrival_rate, "arrival rate"),
            (self.mean_queue, self._queue_name.lower()),
            (self.mean_wait, self._wait_name.lower()),
        ):
            yield label, f"{estimate.mean:.6g} +/- {estimate.half_width:.3g}"
        yield from (("warning", warning) for warning in self.warnings)


def _restated(
    like: Estimate, mean: float, variance: float, length: float, title: str, unit: str, more: tuple[str, ...]
) -> Estimate:
    """An estimate that has its method, degrees of freedom and warnings from another, and `more` warnings."""
    freedom, warnings = like.degrees_of_freedom, one_of_each(more + like.warnings)
    return estimate_of(
        EstimateFigures(mean, variance, length, freedom, like.method, warnings, like.confidence, title, unit)
    )


def _read_rate(given: InputNumber | None) -> float | None:
    if given is None:
        return None
    with contextlib.suppress(InvalidModelError):
        if not isinstance(given, bool) and (rate := read_finite(given, "arrival_rate")) > 0:
            return rate
    raise InvalidModelError(f"arrival_rate must be a positive number, or None if unknown, not {given!r}.")


def little_of_path(
    stretches: Stretches, queue_length: Reward, arrivals: Events | None, arrival_rate: InputNumber | None
) -> LittleEstimate:
    trace, edges = stretches.trace, stretches.edges
    if not isinstance(trace, JumpTrace):
        raise InvalidModelError(
            "little needs a whole number of customers in each state, and this path moves on a continuum. "
            "Use time_average."
        )
    queue, marks = trace.reward(queue_length, "the queue length"), trace.marks(arrivals)
    lengths = queue.table + queue.centre
    first, beyond = trace.bounds(edges[[0, -1]])
    odd = ~((lengths >= 0) & (lengths % 1 == 0))
    if odd.any() and (rows := odd[trace.codes[first - 1 : beyond]]).any():
        row = first - 1 + int(rows.argmax())
        raise InvalidModelError(
            f"The queue length in row {row} is {lengths[trace.codes[row]]:g}. "
            "It must be a number of customers: a whole number, 0 or more."
        )
    columns = (trace.codes, trace.targets, trace.transitions(), marks.kinds, marks.weights, lengths)
    if row := _first_unexplained(*columns, first, beyond, steps=trace.rows):
        raise InvalidModelError(
            f"The arrivals do not account for the queue length: in row {row} it rises from "
            f"{lengths[trace.codes[row - 1]]:g} to {lengths[trace.targets[row]]:g} with "
            f"{'one' if marks.weights[marks.kinds[row]] else 'no'} arrival. "
            "Name every event that adds a customer, and give each customer a row."
        )
    return LittleEstimate(
        stretches.evened(queue.areas(edges) + queue.centre * stretches.widths),
        stretches.evened(trace.totals(marks, edges)),
        stretches.length,
        arrival_rate=arrival_rate,
        method=stretches.method,
        confidence=stretches.confidence,
        warnings=trace.warnings,
        unit=trace.unit,
    )


@Kernel
def _first_unexplained(
    sources: np.ndarray,
    targets: np.ndarray,
    transitions: np.ndarray,
    kinds: np.ndarray,
    weights: np.ndarray,
    lengths: np.ndarray,
    first: int,
    beyond: int,
) -> int:
    for k in range(first, beyond):
        if lengths[targets[k]] - lengths[sources[k - 1]] > weights[kinds[k]] and transitions[k] >= 0:
            return k
    return 0
