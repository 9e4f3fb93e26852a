"""A queue with any laws of arrival and service, several servers, and a choice of order."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arguments import Seed
from ..arithmetic.inputs import InputNumber
from ..errors import InvalidModelError, LimitError, nearest_hint
from ..estimation.customers.log import CustomerLog, log_of
from ..estimation.customers.record import CustomerRecord
from ..laws.arrival_process import MAP
from ..runtime.global_state import warning_filter
from ..runtime.kernels import Kernel
from ..runtime.progress import progress
from .laws import RandomTime, Sampler, gap_sampler, sampler
from .protocol import most_rows, read_horizon, read_rng

_ORDERS = ("fifo", "lifo", "random")
_FIRST_DRAW = 256
_ENOUGH_TO_PROJECT = 2**16
_BYTES_PER_CUSTOMER = 64  # At the peak. The log keeps 24.


def simulate_queue(
    interarrival: RandomTime | MAP,
    service: RandomTime,
    horizon: InputNumber,
    *,
    servers: float = 1,
    order: str = "fifo",
    rng: Seed = None,
) -> CustomerLog:
    """A run of a G/G/c queue, from empty at time 0.

    Parameters:
        interarrival, service: The laws of the two times. Each is a SciPy or `sympy.stats` distribution, a
            `PhaseType`, a fixed time, or a function of `(rng, size)` that returns that many times.
            `interarrival` may also be a `MAP`, whose phase starts in its stationary law.
        horizon: The time at which the run ends.
        servers: How many there are. It may be `inf`.
        order: Whom a free server takes of those waiting: the first (`"fifo"`), the last (`"lifo"`) or a
            `"random"` one. No service is interrupted. With one seed, all three give the same path of the
            number present.
        rng: A seed, or a NumPy generator.

    Returns:
        The log of the customers. Its `warnings` say if the queue is overloaded.

    >>> simulate_queue(interarrival=2, service=3, horizon=9, servers=2).departures
    array([ 5.,  7.,  9., nan])
    """
    gap_law = gap_sampler(interarrival, "the interarrival time")
    service_law = sampler(service, "the service time")
    end, servers, rng = read_horizon(horizon), _read_servers(servers), read_rng(rng)
    if not isinstance(order, str) or order not in _ORDERS:
        raise InvalidModelError(f"There is no order {order!r:.80}. {nearest_hint(order, _ORDERS)}")

    arrivals = _draw_arrivals(gap_law, end, rng)
    count = len(arrivals)
    services, starts = service_law(rng, count), np.empty(count)
    free = np.zeros(int(min(servers, count)))
    _serve(arrivals, services, free, starts, steps=count * len(free).bit_length())
    warnings = _overload(
        _mean(interarrival, gap_law, lambda: np.diff(arrivals, prepend=0)),
        _mean(service, service_law, lambda: services),
        servers,
        regular=bool(gap_law.fixed and service_law.fixed),
    )
    departures = np.add(starts, services, out=services)

    # Who is served after the horizon would depend on arrivals that were never drawn.
    begun = int(np.searchsorted(starts, end, "right"))
    starts[begun:] = departures[begun:] = math.inf
    if order != "fifo":
        uniforms, served = rng.random(begun if order == "random" else 0), np.empty(begun, np.int64)
        _call_up(arrivals, starts[:begun], uniforms, served, steps=2 * count)
        starts, departures = _by_customer(starts, served), _by_customer(departures, served)
    return log_of(CustomerRecord(arrivals, departures, starts, 0.0, end, warnings))


def _read_servers(servers: float) -> float:
    whole = isinstance(servers, numbers.Real) and (servers == math.inf or float(servers).is_integer())
    if isinstance(servers, bool) or not whole or servers < 1:
        raise InvalidModelError(f"servers must be a whole number from 1 up, or inf, not {servers!r:.80}.")
    return float(servers)


def _draw_arrivals(law: Sampler, end: float, rng: np.random.Generator) -> np.ndarray:
    pieces, count, now, size = [], 0, 0.0, _FIRST_DRAW
    with progress("Drawing arrivals", end) as advance:
        while True:
            times = law(rng, size)
            times[0] += now
            before = now
            with np.errstate(over="ignore"):
                now, count = float(np.cumsum(times, out=times)[-1]), count + size
            pieces.append(times[: np.searchsorted(times, end, "right")])
            if now > end:
                break
            advance(now - before)
            expected = count * (end / now) if now else math.inf
            if count >= _ENOUGH_TO_PROJECT:
                _check_room(expected, now)
            size = int(min(3 * count, 1.01 * (expected - count) + _FIRST_DRAW))
    arrivals = np.concatenate(pieces)
    if not len(arrivals):
        raise InvalidModelError(f"Nobody arrives by time {end:g}. Use a longer horizon.")
    return arrivals


def _check_room(customers: float, now: float) -> None:
    if not now:
        raise InvalidModelError("The interarrival time is always 0, so time never passes. Give another law.")
    if customers > (most := most_rows(_BYTES_PER_CUSTOMER)):
        raise LimitError(
            f"The run is too long to store: about {customers:.3g} customers would arrive, and there is "
            f"memory for {most:.3g}. Shorten the horizon, and make several runs if you need more."
        )


def _by_customer(times: np.ndarray, served: np.ndarray) -> np.ndarray:
    column = np.full(len(times), math.inf)
    column[served] = times[: len(served)]
    return column


def _overload(
    interarrival: tuple[float, float], service: tuple[float, float], servers: float, regular: bool
) -> tuple[str, ...]:
    (gap, gap_error), (work, work_error) = interarrival, service
    load = work / gap / servers if gap else math.inf
    margin = 2 * math.hypot(gap_error, work_error)
    # A load of exactly 1 is borne only if nothing is random.
    if servers == math.inf or load * (1 + margin) < (1 + 1e-12 if regular else 1 - 1e-12):
        return ()
    verb = "is" if not margin or load * (1 - margin) > 1 else "may be"
    figure = f"about {load:.3g}" if margin else f"{load:.3g}"
    return (
        f"The queue {verb} overloaded: the load on each server is {figure}. "
        "From 1 up, the queue grows without bound and has no long-run average.",
    )


def _mean(given: RandomTime | MAP, law: Sampler, drawn: Callable[[], np.ndarray]) -> tuple[float, float]:
    """With its relative standard error, which is 0 if the law knows its mean."""
    if isinstance(given, MAP):
        return 1 / float(given.rate), 0.0
    if not math.isnan(known := _mean_by_formula(given) or law.known_mean()):
        return known, 0.0
    times = drawn()
    mean = float(times.mean())
    return mean, float((times / mean).std()) / math.sqrt(len(times)) if mean else 0.0


def _mean_by_formula(law: Any) -> float | None:
    """A fast path, for a warning only: the quadrature in laws/ takes longer than a short run.

    SciPy's formula may be negative where the mean is infinite.
    """
    kind = type(getattr(law, "dist", law))
    if not (kind.__module__.startswith("scipy.") and "_stats" in vars(kind)):
        return None
    with warning_filter("ignore"):
        mean = float(law.mean())
    return mean if mean > 0 else None


@Kernel
def _serve(arrivals: np.ndarray, services: np.ndarray, free: np.ndarray, starts: np.ndarray) -> None:
    """When the k-th service starts, in any order. `free` is a heap of the times that servers fall idle.

    It is sifted here because Numba's `heapq` is slower.
    """
    servers = len(free)
    for k in range(len(arrivals)):
        starts[k] = max(arrivals[k], free[0])
        until, parent = starts[k] + services[k], 0
        while 2 * parent + 1 < servers:
            child = 2 * parent + 1
            if child + 1 < servers and free[child + 1] < free[child]:
                child += 1
            if until <= free[child]:
                break
            free[parent] = free[child]
            parent = child
        free[parent] = until


@Kernel
def _call_up(arrivals: np.ndarray, starts: np.ndarray, uniforms: np.ndarray, served: np.ndarray) -> None:
    """Who gets the k-th service: the latest arrival, or a random one if there are `uniforms`."""
    room = np.empty(len(arrivals), np.int64)
    waiting = entered = 0
    for k in range(len(starts)):
        # Those already waiting come before anyone who arrives at this very moment.
        while entered < len(arrivals) and (waiting == 0 or arrivals[entered] < starts[k]):
            room[waiting] = entered
            waiting += 1
            entered += 1
        place = int(uniforms[k] * waiting) if len(uniforms) else waiting - 1
        waiting -= 1
        served[k] = room[place]
        room[place] = room[waiting]
