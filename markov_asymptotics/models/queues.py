"""Markovian queues. The state is the number of customers present, waiting or in service.

Rewards: `"customers"`, `"waiting"`, `"busy"` (servers), `"empty"` and `"full"`.
Events: `"arrival"` (blocked ones too), `"admission"`, `"blocked"`, `"departure"` and `"abandonment"`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from ..arguments import Reward
from ..arithmetic.inputs import InputNumber, is_constant, read_count, sign
from ..arithmetic.settings import ArithmeticName, Options
from ..errors import UnstableModelError
from ..processes.birth_death import BirthDeath, Jump, birth_death_dynamics, read_capacity
from ..processes.dynamics import Annotations
from ..processes.process import process_of
from ..processes.sizes import read_size
from .parameters import check_not_negative, check_room, read_parameters

if TYPE_CHECKING:
    from sympy import Expr


def mm1(
    arrival: InputNumber,
    service: InputNumber = 1,
    capacity: int | Expr | None = None,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> BirthDeath:
    """One server. `capacity` counts the customer in service too.

    Parameters:
        arrival, service: The rates of arrival and of service.
        capacity: The most customers, with the one in service. None is no limit. It may be a symbol.
        arithmetic, digits, tolerance: As for `CTMC`.

    Returns:
        The number of customers present.

    >>> mm1(arrival=1, service=2, capacity=3, arithmetic="exact").time_average().asymptotic_variance
    5684/3375
    """
    return mmc(arrival, 1, service, capacity, arithmetic=arithmetic, digits=digits, tolerance=tolerance)


def mmc(
    arrival: InputNumber,
    servers: int,
    service: InputNumber = 1,
    capacity: int | Expr | None = None,
    abandonment: InputNumber = 0,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> BirthDeath:
    """Several servers and one queue, which each waiting customer leaves at the rate `abandonment`.

    Parameters:
        arrival, service: The rate of arrival, and the rate of service by one server.
        servers: Their number.
        capacity: The most customers, with those in service. None is no limit. It may be a symbol.
        abandonment: The rate at which each waiting customer leaves.
        arithmetic, digits, tolerance: As for `CTMC`.

    Returns:
        The number of customers present.
    """
    servers = read_count(servers, "servers", least=1)
    capacity = None if capacity is None else read_capacity(capacity)
    check_room(capacity, servers)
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
    arrival: InputNumber,
    servers: int,
    service: InputNumber = 1,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> BirthDeath:
    """Several servers and no waiting room. The mean of `"full"` is the blocking probability.

    Parameters:
        arrival, servers, service: As in `mmc`.
        arithmetic, digits, tolerance: As for `CTMC`.

    Returns:
        The number of busy servers. The mean of `"full"` is the blocking probability.
    """
    return mmc(arrival, servers, service, servers, arithmetic=arithmetic, digits=digits, tolerance=tolerance)


def mm_infinity(
    arrival: InputNumber,
    service: InputNumber = 1,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> BirthDeath:
    """A server for every customer.

    Parameters:
        arrival, service: As in `mmc`.
        arithmetic, digits, tolerance: As for `CTMC`.

    Returns:
        The number of customers present.
    """
    rates = {"arrival": arrival, "service": service}
    (arrival, service), keywords = read_parameters(rates, arithmetic, digits, tolerance)
    check_not_negative(arrival=arrival, service=service)
    if service == 0 and arrival != 0:
        raise UnstableModelError("The queue is unstable: nobody ever leaves. Give a positive service rate.")
    return _Queue(arrival, None, service, None).process(keywords)


def machine_repair(
    machines: int | Expr,
    failure: InputNumber,
    repair: InputNumber,
    repairers: int | Expr = 1,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> BirthDeath:
    """Machines that each fail at the rate `failure`. The customers are the machines that are down.

    Parameters:
        machines, repairers: Their numbers. One symbol may stand for both.
        failure, repair: The rate at which a working machine fails, and at which a repairer mends one.
        arithmetic, digits, tolerance: As for `CTMC`.

    Returns:
        The number of machines that are down, which are the customers.
    """
    machines, repairers = (
        read_size(machines, "machines", least=1),
        read_size(repairers, "repairers", least=1),
    )
    rates = {"failure": failure, "repair": repair}
    (failure, repair), keywords = read_parameters(rates, arithmetic, digits, tolerance)
    check_not_negative(failure=failure, repair=repair)
    return _Queue(partial(_failures, machines, failure), repairers, repair, machines).process(keywords)


def _failures(machines: int | Expr, failure: InputNumber, down: InputNumber) -> InputNumber:
    return (machines - down) * failure


@dataclass(frozen=True)
class _Queue:
    """Its methods use products with comparisons, not `max` and `if`, and so take many states at once."""

    arrival: InputNumber | Callable[[InputNumber], InputNumber]
    servers: int | Expr | None
    service: InputNumber
    capacity: int | Expr | None
    abandonment: InputNumber = 0

    def waiting(self, n: InputNumber) -> InputNumber:
        return 0 if self.servers is None else (n - self.servers) * (n > self.servers)

    def busy(self, n: InputNumber) -> InputNumber:
        return n if self.servers in (None, self.capacity) else n - self.waiting(n)

    def served(self, n: InputNumber) -> InputNumber:
        return self.busy(n) * self.service

    def abandoning(self, n: InputNumber) -> InputNumber:
        return self.waiting(n) * self.abandonment

    def leaving(self, n: InputNumber) -> InputNumber:
        return self.served(n) + self.abandoning(n)

    def blocked(self, n: InputNumber) -> InputNumber:
        return 1 * (n == self.capacity) * (self.arrival if is_constant(self.arrival) else self.arrival(n))

    def process(self, keywords: Options) -> BirthDeath:
        patient, capacity = self.abandonment == 0, self.capacity
        departure = self.service if self.servers == 1 else self.served
        rewards: dict[str, Reward] = {
            "customers": None,
            "waiting": 0 if self.servers is None else self.waiting,
            "busy": self.busy,
            "empty": {0: 1},
            "full": 0 if capacity is None else {capacity: 1},
        }
        jumps = (
            Jump(1, self.arrival, ("arrival", "admission")),
            Jump(0, 0 if capacity is None else self.blocked, ("arrival", "blocked")),
            Jump(-1, departure, ("departure",)),
            Jump(-1, 0 if patient else self.abandoning, ("abandonment",)),
        )
        death = departure if patient else self.leaving
        dynamics = birth_death_dynamics(self.arrival, death, capacity, keywords, jumps, Annotations(rewards))
        return process_of(BirthDeath, dynamics)
