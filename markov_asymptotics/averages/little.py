"""Little's law as a central limit theorem. Glynn and Whitt (1986)."""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType

import numpy as np

from ..arguments import Times
from ..arithmetic.inputs import has_symbols, read_number
from ..arithmetic.outputs import Array, Scalar
from ..errors import InvalidModelError
from ..runtime.global_state import cached_property
from ..solvers.protocol import Number, Solver
from ..solvers.totals import Total
from .analysis import Analysis, Derived
from .average import Average
from .context import Context
from .customer import counted_events, least_variance
from .recipes import LumpSums, MeanWait, Recipe
from .several import control_variates


class Little(Derived[Analysis]):
    """`L = λW`, with the joint fluctuations of arrivals, queue length and waits.

    `L` has three estimators, whose variances are per unit of time. The *natural* one is the time average.
    The other two need `λ` to be known: the *indirect* one is `λ` times the average wait, and the
    *controlled* one is the natural one with the arrival rate as a control. Those of `W` mirror them, and
    their variances are per customer. With `λ` estimated, nothing beats the natural ones (Theorem 5).

    >>> from markov_asymptotics import models
    >>> law = models.mm1(arrival=0.5, arithmetic="exact").little("customers", "arrival")
    >>> law.mean_wait, law.natural_variance, law.indirect_variance, law.controlled_variance
    (2, 24, 18, 16)
    """

    _shown = (
        "arrival_rate",
        "mean_queue",
        "mean_wait",
        "wait_variance",
        "natural_variance",
        "indirect_variance",
        "controlled_variance",
        "advice",
        "conditions",
    )

    def __init__(self, process: Context, queue: Recipe, arrivals: LumpSums) -> None:
        # `queue` is the area under the queue length, or a total that stays near it: the sum of the waits.
        super().__init__(Analysis(process, [queue, arrivals], self._compute_basics))
        self._arrivals, self._queue = counted_events(process, arrivals), Average(process, queue)
        self._wait = MeanWait(queue, arrivals)
        self._by_time = [arrivals.total, queue.total]

    @property
    def arrival_rate(self) -> Scalar:
        """`λ`, the number of arrivals in a unit of time."""
        return self._arrivals.mean

    @property
    def mean_queue(self) -> Scalar:
        """`L`, the time average of the queue length."""
        return self._queue.mean

    @cached_property
    def mean_wait(self) -> Scalar:
        """The mean time that an arrival is counted in the queue length, which may be none."""
        return self._analysis.ask("mean_wait", lambda s: self._wait.expand(s).mean)

    @cached_property
    def wait(self) -> Average:
        """The area under the queue length over the number of arrivals, which estimates `mean_wait`.

        Its `plan` gives the length of a run in time and in `customers`. Its variance is per unit of time.
        On the workload it is the average over those who have arrived.

        >>> from markov_asymptotics import models
        >>> wait = models.mm1(arrival=0.5).little("waiting", "arrival").wait
        >>> round(wait.plan(relative_error=0.05).customers)
        44561
        """
        return Average(self._analysis.process, self._wait, "Mean wait")

    @property
    def time_covariance(self) -> Array:
        """Of the number of arrivals and the area under the queue length, per unit of time. Eq. 3.6."""
        return self._analysis.array(self._per_time)

    @property
    def customer_covariance(self) -> Array:
        """Of the arrival time and the sum of the waits, per customer. Eq. 3.6."""
        return self._analysis.array(self._per_customer)

    @property
    def joint_covariance(self) -> Array:
        """Of the arrival time and the sum of waits of `n` customers, and the count and area at time `n`.

        Eq. 3.7. The two pairs share only the stretch of the run that both cover.
        """
        joint = np.empty((4, 4), dtype=object)
        joint[:2, :2], joint[2:, 2:] = self._per_customer, self._per_time
        for i, j in np.ndindex(2, 2):
            whole = self._analysis.covariance(
                f"joint_covariance[{i}, {j + 2}]", self._by_customer[i], self._by_time[j]
            )
            joint[i, j + 2] = joint[j + 2, i] = self._analysis.calculate(
                _shared_stretch, whole, self.arrival_rate
            )
        return self._analysis.array(joint)

    @cached_property
    def natural_variance(self) -> Scalar:
        """Of the time average of the queue length."""
        return self._analysis.covariance("natural_variance", self._by_time[1], self._by_time[1])

    @cached_property
    def indirect_variance(self) -> Scalar:
        """Theorem 6."""
        return self._analysis.covariance("indirect_variance", self._waits, self._waits)

    @cached_property
    def controlled_variance(self) -> Scalar:
        """Of that time average, with the arrival rate as a control."""
        return control_variates(self._queue, self._arrivals).asymptotic_variance

    @cached_property
    def wait_variance(self) -> Scalar:
        """Of the average wait, the natural estimator of `W`."""
        return self._by_rate(self.indirect_variance)

    @cached_property
    def indirect_wait_variance(self) -> Scalar:
        """Of the average queue length over the known `λ`. Remark 5.6."""
        return self._by_rate(self.natural_variance)

    @cached_property
    def controlled_wait_variance(self) -> Scalar:
        """Of the average wait, with the mean time between arrivals as a control."""
        return self._by_rate(self.controlled_variance)

    @cached_property
    def better_for_queue(self) -> str | None:
        """`"natural"`, `"indirect"` or `"neither"`; None if that may depend on the symbols."""
        return least_variance(
            self._analysis, {"natural": self.natural_variance, "indirect": self.indirect_variance}
        )

    @property
    def better_for_wait(self) -> str | None:
        """Always the opposite of `better_for_queue`."""
        return {"natural": "indirect", "indirect": "natural", "neither": "neither", None: None}[
            self.better_for_queue
        ]

    @property
    def advice(self) -> str:
        """Which estimator to use, in words."""
        otherwise = {
            "indirect": " Next best is to average the waits, and multiply by the arrival rate for L.",
            "natural": " Next best is to average the queue length, and divide by the arrival rate for W.",
        }
        return "If the arrival rate is known, use it as a control." + otherwise.get(
            self.better_for_queue or "", ""
        )

    def queue_envelope(self, t: Times) -> Scalar | Array:
        """How far the time average strays from `L` at its furthest, by the law of the iterated logarithm.

        Parameters:
            t: A large time, or an array of them.

        Returns:
            The distance around each time.

        References:
            Glynn and Whitt (1986), section 6.
        """
        return self._envelope(self.natural_variance, t, "t")

    def wait_envelope(self, customers: Times) -> Scalar | Array:
        """How far the average wait strays from `W` at its furthest, by the law of the iterated logarithm.

        Parameters:
            customers: A large number of customers, or an array of such numbers.

        Returns:
            The distance around each number.

        References:
            Glynn and Whitt (1986), section 6.
        """
        return self._envelope(self.wait_variance, customers, "customers")

    @property
    def _by_customer(self) -> list[Callable[[Solver], Total]]:
        return [self._arrival_times, self._waits]

    @cached_property
    def _per_time(self) -> np.ndarray:
        return self._analysis.covariances("time_covariance", self._by_time)

    @cached_property
    def _per_customer(self) -> np.ndarray:
        return self._analysis.covariances("customer_covariance", self._by_customer, per=self._rate)

    def _rate(self, solver: Solver) -> Number:
        return self._wait.denominator.expand(solver).mean

    def _arrival_times(self, solver: Solver) -> Total:
        """`t - N(t)/λ`, by which the arrival times run ahead of their mean. Eq. 3.2."""
        return Total.combine([(-1 / self._rate(solver), self._wait.denominator.total(solver))])

    def _waits(self, solver: Solver) -> Total:
        """The area less `W N(t)`, by which the sum of the waits exceeds its mean. Eq. 3.2."""
        return Total.combine([(self._rate(solver), self._wait.total(solver))])

    def _by_rate(self, variance: Scalar) -> Scalar:
        return self._analysis.calculate(lambda _, x, rate: x / rate, variance, self.arrival_rate)

    def _envelope(self, variance: Scalar, length: Times, name: str) -> Scalar | Array:
        if (lengths := np.asarray(length)).ndim:
            return self._analysis.array(
                [self._envelope(variance, one, name) for one in lengths.ravel().tolist()]
            )
        given = read_number(length, name)
        if not has_symbols([given]) and not given > np.e:
            raise InvalidModelError(f"{name} must exceed e for the iterated logarithm, but is {length}.")
        return self._analysis.calculate(lambda m, v, t: m.sqrt(2 * v * m.log(m.log(t)) / t), variance, given)

    def _compute_basics(self) -> None:
        _ = self.mean_wait, self.natural_variance, self.indirect_variance


def _shared_stretch(library: ModuleType, covariance: Scalar, rate: Scalar) -> Scalar:
    return covariance * getattr(library, "Min", min)(rate, 1) / rate
