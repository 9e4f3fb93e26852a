"""Open networks of Markovian queues."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..arithmetic.inputs import InputNumber, is_constant, read_count, read_numbers, signs
from ..arithmetic.settings import ArithmeticName, Settings
from ..errors import InvalidModelError, UnstableModelError
from ..laws.phases import Phases, check_not_negative, exact_entries, never_left, read_matrix, row_sum, shown
from ..processes.dynamics import Annotations
from ..processes.lattice.chain import LatticeChain
from ..processes.lattice.description import GivenMove
from .parameters import is_overloaded
from .stations import Busy, lattice_model

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def jackson(
    arrival: ArrayLike,
    service: ArrayLike,
    routing: ArrayLike,
    servers: int | Sequence[int | None] | None = 1,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> LatticeChain:
    """An open network of stations, with Poisson arrivals, exponential service and random routing.

    Parameters:
        arrival: For each station, the rate of arrival from outside.
        service: For each station, the rate of service by one server. One number serves for all.
        routing: A matrix with the probability of going from each station to each. What a row lacks of 1 is
            the probability of leaving.
        servers: For each station, their number. None or `math.inf` is a server for every customer. One value
            serves for all.
        arithmetic, digits, tolerance: As for `CTMC`.

    Returns:
        A chain with the variables and rewards `station_0`, `station_1` and so on, whose sum is the reward
        `"customers"`. The events `"arrival"` and `"departure"` enter and leave the network. `"arrival_0"` is
        every arrival at station 0, from anywhere, and `"departure_0"` every end of a service there. The start
        0 is the empty network.

    References:
        Jackson (1957), Networks of waiting lines.

    >>> jackson(arrival=[0.5, 0], service=1, routing=[[0, 1], [0, 0]]).reward_names
    ('customers', 'station_0', 'station_1')
    """
    routes = read_matrix(routing, "routing")
    size = len(routes)
    if size > 1 and is_constant(arrival):
        raise InvalidModelError(
            f"One arrival rate may be meant for the first station or for each of the {size}. Give a list "
            "with an entry for each station, and 0 where nobody comes from outside."
        )
    arrivals, services = _read_rates(arrival, "arrival", size), _read_rates(service, "service", size)
    counts = [
        None if count is None or count == math.inf else read_count(count, f"servers[{k}]", least=1)
        for k, count in enumerate(_by_station(servers, "servers", size))
    ]
    settings = Settings.choose([arrivals, services, routes], arithmetic, digits, tolerance)
    leaving = _chances_of_leaving(routes)
    exact = map(exact_entries, (arrivals, services, routes))
    arrivals, services, routes, leaving = map(settings.rates, (*exact, leaving))
    _check_traffic(arrivals, services, routes, leaving, counts)
    names = [f"station_{k}" for k in range(size)]
    moves = _moves(names, arrivals.tolist(), services.tolist(), np.column_stack([routes, leaving]), counts)
    return lattice_model(names, moves, {(0,) * size: 1}, settings.keywords(), Annotations({"customers": sum}))


def _by_station(given: object, name: str, size: int) -> list[object]:
    entries = np.array(given, dtype=object)
    if entries.ndim and (entries.size != size or entries.size not in entries.shape):
        raise InvalidModelError(
            f"routing has {size} rows, but {name} has the shape {entries.shape}. "
            "Give one entry for each station."
        )
    return np.broadcast_to(entries.ravel(), size).tolist()


def _read_rates(given: object, name: str, size: int) -> np.ndarray:
    rates = read_numbers(_by_station(given, name, size), lambda k, *_: f"{name}[{k}]")
    check_not_negative(rates, name, "A rate must be zero or more.")
    return rates


def _chances_of_leaving(routes: np.ndarray) -> np.ndarray:
    check_not_negative(routes, "routing", "A probability must be zero or more.")
    leaving = np.array([-row_sum(np.append(row, -1), may_be_negative=True) for row in routes], dtype=object)
    if (wrong := np.flatnonzero(signs(leaving) < 0)).size:
        raise InvalidModelError(
            f"Row {wrong[0]} of routing sums to {shown(1 - leaving[wrong[0]])}. A row must sum to 1 at most: "
            "it holds the probabilities of going from that station to each one."
        )
    if (closed := never_left(routes, leaving)).size:
        raise UnstableModelError(
            f"Customers at station {closed[0]} can never leave: its row of routing sums to 1, as do those of "
            "all the stations that it leads to. What a row lacks of 1 is the probability of leaving. For a "
            "closed network, use LatticeChain."
        )
    return leaving


def _check_traffic(
    arrivals: np.ndarray,
    services: np.ndarray,
    routes: np.ndarray,
    leaving: np.ndarray,
    counts: list[int | None],
) -> None:
    """The traffic equations, from the mean number of visits to each station. A visit is a unit of time."""
    walk = Phases(arrivals, routes - np.diag(routes.diagonal()), leaving, arrivals)
    flows = arrivals @ walk.totals(np.eye(len(routes), dtype=int))
    for station, (flow, rate, count) in enumerate(
        zip(flows.tolist(), services.tolist(), counts, strict=True)
    ):
        if flow != 0 and (rate == 0 if count is None else is_overloaded(flow, count * rate)):
            raise UnstableModelError(
                f"The network is unstable: customers come to station {station} at rate {shown(flow)}, and "
                f"can be served there at rate {shown((count or 0) * rate)} at most. Lower the arrival rates, "
                "or give that station more or faster servers."
            )


def _moves(
    names: list[str],
    arrivals: list[InputNumber],
    services: list[InputNumber],
    routes: np.ndarray,
    counts: list[int | None],
) -> Iterator[GivenMove]:
    """The last column of `routes` leads out of the network."""
    for i, name in enumerate(names):
        yield {name: 1}, arrivals[i], ("arrival", f"arrival_{i}")
        for j in np.flatnonzero(routes[i] != 0).tolist():
            rate, leaves = services[i] * routes.item(i, j), j == len(names)
            change = {name: -1} if leaves else {} if i == j else {name: -1, names[j]: 1}
            # A move that changes nothing must itself ask for a customer.
            speed = rate if counts[i] == 1 and change else Busy(i, counts[i], rate)
            yield change, speed, ("departure" if leaves else f"arrival_{j}", f"departure_{i}")
