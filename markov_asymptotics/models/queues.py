"""Markovian queues. The state is the number of customers present, waiting or in service.

Rewards: `"customers"`, `"waiting"`, `"busy"` (servers), `"empty"` and `"full"`.
Events: `"arrival"` (blocked ones too), `"admission"`, `"blocked"`, `"departure"` and `"abandonment"`.
"""

from __future__ import annotations

from typing import Any

from ..arithmetic.given import sign
from ..arithmetic.settings import ArithmeticName
from ..errors import InvalidModelError, UnstableModelError
from ..processes.birth_death import BirthDeath, Channel, read_count
from ..processes.process import is_constant
from .parameters import check_not_negative, read_parameters


def mm1(
    arrival: Any,
    service: Any = 1,
    capacity: int | None = None,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> BirthDeath:
    """One server. `capacity` counts the customer in service too.

    >>> mm1(arrival=1, service=2, capacity=3, arithmetic="exact").time_average().asymptotic_variance
    5684/3375
    """
    return mmc(arrival, 1, service, capacity, arithmetic=arithmetic, digits=digits, tolerance=tolerance)


def mmc(
    arrival: Any,
    servers: int,
    service: Any = 1,
    capacity: int | None = None,
    abandonment: Any = 0,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> BirthDeath:
    """Several servers and one queue, which each waiting customer leaves at the rate `abandonment`."""
    servers = read_count(servers, "servers", least=1)
    if capacity is not None and (capacity := read_count(capacity, "capacity", least=0)) < servers:
        raise InvalidModelError(
            f"A capacity of {capacity} is less than the {servers} server{'s' * (servers > 1)}. "
            "It counts the customers in service too."
        )
    rates = {"arrival": arrival, "service": service, "abandonment": abandonment}
    (arrival, service, abandonment), keywords = read_parameters(rates, arithmetic, digits, tolerance)
    check_not_negative(arrival=arrival, service=service, abandonment=abandonment)
    if capacity is None and abandonment == 0 and sign(arrival - servers * service) in (0, 1):
        raise UnstableModelError(
            f"The queue is unstable: customers arrive at rate {arrival}, and can be served at rate "
            f"{servers * service} at most. Lower the arrival rate, or give a capacity."
        )
    return _queue(arrival, servers, service, capacity, abandonment, keywords)


def erlang_loss(
    arrival: Any,
    servers: int,
    service: Any = 1,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> BirthDeath:
    """Several servers and no waiting room. The mean of `"full"` is the blocking probability."""
    return mmc(arrival, servers, service, servers, arithmetic=arithmetic, digits=digits, tolerance=tolerance)


def mm_infinity(
    arrival: Any,
    service: Any = 1,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> BirthDeath:
    """A server for every customer."""
    rates = {"arrival": arrival, "service": service}
    (arrival, service), keywords = read_parameters(rates, arithmetic, digits, tolerance)
    check_not_negative(arrival=arrival, service=service)
    return _queue(arrival, None, service, None, 0, keywords)


def machine_repair(
    machines: int,
    failure: Any,
    repair: Any,
    repairers: int = 1,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> BirthDeath:
    """Machines that each fail at the rate `failure`. The customers are the machines that are down."""
    machines, repairers = (
        read_count(machines, "machines", least=1),
        read_count(repairers, "repairers", least=1),
    )
    rates = {"failure": failure, "repair": repair}
    (failure, repair), keywords = read_parameters(rates, arithmetic, digits, tolerance)
    check_not_negative(failure=failure, repair=repair)
    return _queue(lambda n: (machines - n) * failure, repairers, repair, machines, 0, keywords)


def _queue(
    arrival: Any,
    servers: int | None,
    service: Any,
    capacity: int | None,
    abandonment: Any,
    keywords: dict[str, Any],
) -> BirthDeath:
    # Products with comparisons, in place of `max` and `if`, can be called on many states at once.
    def waiting(n: Any) -> Any:
        return 0 if servers is None else (n - servers) * (n > servers)

    def busy(n: Any) -> Any:
        return n if servers is None or servers == capacity else n - waiting(n)

    def full(n: Any) -> Any:
        return n == capacity

    def served(n: Any) -> Any:
        return busy(n) * service

    def abandoning(n: Any) -> Any:
        return waiting(n) * abandonment

    def blocked(n: Any) -> Any:
        return full(n) * (arrival if is_constant(arrival) else arrival(n))

    def leaving(n: Any) -> Any:
        return served(n) + abandoning(n)

    departure = service if servers == 1 else served
    queue = BirthDeath(arrival, departure if abandonment == 0 else leaving, capacity, **keywords)
    queue._rewards = {
        "customers": None,
        "waiting": 0 if servers is None else waiting,
        "busy": busy,
        "empty": {0: 1},
        "full": 0 if capacity is None else {capacity: 1},
    }
    queue._channels = (
        Channel(1, arrival, ("arrival", "admission")),
        Channel(0, 0 if capacity is None else blocked, ("arrival", "blocked")),
        Channel(-1, departure, ("departure",)),
        Channel(-1, 0 if abandonment == 0 else abandoning, ("abandonment",)),
    )
    return queue
