"""Markovian queues. The state is the number of customers present, waiting or in service.

Rewards: `"customers"`, `"waiting"`, `"busy"` (servers), `"empty"` and `"full"`.
Events: `"arrival"` (blocked ones too), `"admission"`, `"blocked"`, `"departure"` and `"abandonment"`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from ..arithmetic.inputs import is_constant, read_count, sign
from ..arithmetic.settings import ArithmeticName
from ..errors import InvalidModelError, UnstableModelError
from ..processes.birth_death import BirthDeath, read_capacity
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
    if capacity is not None and (capacity := read_capacity(capacity)) < servers:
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
    return _Queue(arrival, servers, service, capacity, abandonment).process(keywords)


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
    if service == 0 and arrival != 0:
        raise UnstableModelError("The queue is unstable: nobody ever leaves. Give a positive service rate.")
    return _Queue(arrival, None, service, None).process(keywords)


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
    return _Queue(partial(_failures, machines, failure), repairers, repair, machines).process(keywords)


def _failures(machines: int, failure: Any, down: Any) -> Any:
    return (machines - down) * failure


@dataclass(frozen=True)
class _Queue:
    """Its methods use products with comparisons, not `max` and `if`, and so take many states at once."""

    arrival: Any
    servers: int | None
    service: Any
    capacity: int | None
    abandonment: Any = 0

    def waiting(self, n: Any) -> Any:
        return 0 if self.servers is None else (n - self.servers) * (n > self.servers)

    def busy(self, n: Any) -> Any:
        return n if self.servers in (None, self.capacity) else n - self.waiting(n)

    def served(self, n: Any) -> Any:
        return self.busy(n) * self.service

    def abandoning(self, n: Any) -> Any:
        return self.waiting(n) * self.abandonment

    def leaving(self, n: Any) -> Any:
        return self.served(n) + self.abandoning(n)

    def blocked(self, n: Any) -> Any:
        return 1 * (n == self.capacity) * (self.arrival if is_constant(self.arrival) else self.arrival(n))

    def process(self, keywords: dict[str, Any]) -> BirthDeath:
        patient, capacity = self.abandonment == 0, self.capacity
        departure = self.service if self.servers == 1 else self.served
        queue = BirthDeath(self.arrival, departure if patient else self.leaving, capacity, **keywords)
        queue._rewards = {
            "customers": None,
            "waiting": 0 if self.servers is None else self.waiting,
            "busy": self.busy,
            "empty": {0: 1},
            "full": 0 if capacity is None else {capacity: 1},
        }
        queue._kinds = (
            (1, self.arrival, ("arrival", "admission")),
            (0, 0 if capacity is None else self.blocked, ("arrival", "blocked")),
            (-1, departure, ("departure",)),
            (-1, 0 if patient else self.abandoning, ("abandonment",)),
        )
        return queue
