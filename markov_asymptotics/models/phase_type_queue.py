"""Queues whose times between arrivals and service times are of phase type, or are fitted by such laws."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arguments import Reward
from ..arithmetic.inputs import InputNumber, has_symbols, is_constant, read_count, read_number
from ..arithmetic.settings import ArithmeticName, Options, Settings
from ..errors import InvalidModelError, Message, UnstableModelError
from ..functions.rows import LatticeState
from ..functions.whole_arrays import look_up
from ..laws.arrival_process import MAP, first_arrival
from ..laws.phase_type import fitted, phases_of
from ..laws.phases import Phases, exact_entries, read_vector, shown
from ..processes.dynamics import Annotations
from ..processes.lattice.chain import LatticeChain
from ..processes.lattice.description import GivenMove
from .parameters import check_not_negative, check_room, is_overloaded
from .stations import Busy, Waiting, lattice_model

# A rate, a `PhaseType`, a `MAP`, a SciPy distribution or a sample.
Timing: TypeAlias = object

# A fit takes fewer phases than it would like if the servers could be spread over them in more ways than this.
_MOST_SPREADS = 500
_MOST_PHASES = 50
_FEWEST_TO_RISE = 5  # A shorter sample may well be in order by chance.


def ggc(
    arrival: Timing,
    service: Timing,
    servers: int = 1,
    capacity: int | None = None,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> LatticeChain:
    """Several servers and one queue, with general times between arrivals and general service times.

    A SciPy distribution or a sample is replaced by a phase-type law with the same first moments. The answers
    are then approximate, and `notes` and every printed result say which moments were matched.

    Parameters:
        arrival: The rate of Poisson arrivals, a `MAP`, or the law of the time between arrivals: a
            `PhaseType`, a SciPy distribution or an array of observed times.
        service: The rate of exponential service by one server, or the law of a service time, as above.
        servers: Their number.
        capacity: The most customers, with those in service. None is no limit.
        arithmetic, digits, tolerance: As for `CTMC`.

    Returns:
        A chain with the rewards and events of `mmc`. Its variables are `customers` and, where there are
        several phases, `arrival_phase` and `service_phase`. With several servers, `phase_0`, `phase_1` and
        so on count those in each phase of service. The start 0 is the empty queue.

    References:
        Neuts (1981), Matrix-Geometric Solutions in Stochastic Models, chapters 3 and 4.

    >>> from markov_asymptotics import PhaseType
    >>> queue = ggc(1, PhaseType.erlang(2, mean=1), capacity=2, arithmetic="exact")
    >>> queue.time_average("full").mean
    4/13
    """
    if servers is None or servers == math.inf:
        raise InvalidModelError("ggc needs a finite number of servers. Give one that is seldom reached.")
    servers = read_count(servers, "servers", least=1)
    capacity = None if capacity is None or capacity == math.inf else read_count(capacity, "capacity", least=0)
    check_room(capacity, servers)
    services = _service_clock(service, servers)
    room = 2 * _MOST_SPREADS // math.comb(servers + services.size - 1, servers)
    arrivals = _read_clock(arrival, "arrival", min(max(3, room), _MOST_PHASES))
    notes = tuple(clock.note for clock in (arrivals, services) if clock.note)
    given = [arrivals.phases.given, services.phases.given]
    if notes and not any(map(has_symbols, given)):  # Fractions would only slow down an approximation.
        given = []
    settings = Settings.choose(given, arithmetic, digits, tolerance)
    if capacity is None and is_overloaded(arrivals.rate, servers * services.rate):
        raise UnstableModelError(
            f"The queue is unstable: customers arrive at rate {shown(arrivals.rate)}, and can be served at "
            f"rate {shown(servers * services.rate)} at most. Lower the arrival rate, or give a capacity."
        )
    queue = _PhaseTypeQueue(arrivals.within(settings), services.within(settings), servers, capacity)
    return queue.chain(settings.keywords(), notes)


class _Clock(NamedTuple):
    """Phases that ring at the mean `rate`. `rings[i, j]` is the rate of a ring that leads from i to j."""

    phases: Phases
    rings: np.ndarray
    rate: InputNumber
    note: str = ""
    matched: tuple[int, ...] = ()

    def within(self, settings: Settings) -> _Clock:
        initial, moves, exits = map(
            settings.rates, (self.phases.initial, self.phases.moves, self.phases.exits)
        )
        phases = replace(self.phases, initial=initial, moves=moves, exits=exits)
        return self._replace(phases=phases, rings=settings.rates(self.rings))

    @property
    def size(self) -> int:
        return len(self.rings)

    @property
    def starts(self) -> dict[int, InputNumber]:
        return {phase: chance for phase, chance in enumerate(self.phases.initial.tolist()) if chance != 0}


def _service_clock(timing: Timing, servers: int) -> _Clock:
    if isinstance(timing, MAP):
        raise InvalidModelError("A MAP describes arrivals. For service, give a rate or the law of a time.")

    def within(most: int) -> _Clock:
        phases = 1 + sum(math.comb(servers + k, k) <= most for k in range(1, _MOST_PHASES))
        return _read_clock(timing, "service", max(2, phases))

    # The variance matters enough to wait longer for.
    clock = within(_MOST_SPREADS)
    return (
        closer if clock.matched == (1,) and (closer := within(4 * _MOST_SPREADS)).matched != (1,) else clock
    )


def _read_clock(timing: Timing, name: str, most_phases: int) -> _Clock:
    if isinstance(timing, MAP):
        phases = first_arrival(timing)
        return _Clock(phases, exact_entries(timing.d1), timing.rate)
    if timing is None or type(timing).__module__.startswith("sympy.stats"):
        raise InvalidModelError(f"{name} must be a rate, a PhaseType, a SciPy distribution or a sample.")
    if is_constant(timing):
        rate = read_vector([read_number(timing, name)], name)
        check_not_negative(**{name: rate[0]})
        exits = exact_entries(rate)
        return _Clock(
            Phases(np.ones(1, object), np.zeros((1, 1), object), exits, rate), exits[None], exits[0]
        )
    try:
        law = fitted(timing, most_phases=most_phases)
    except InvalidModelError as error:
        remedy = " Here, moments go through PhaseType.fit(moments=...)." if "moments=" in str(error) else ""
        raise InvalidModelError(f"{name}: " + Message(error) + remedy) from error
    if name == "arrival" and _only_rises(timing):
        raise InvalidModelError(
            "The sample for arrival only rises, so it may hold time stamps. Give the times "
            "between arrivals, as np.diff does. If these are such times, shuffle them."
        )
    phases = phases_of(law)
    times = "Times between arrivals" if name == "arrival" else "Service times"
    note = law.note and f"{times}: {law.note}"
    if law is not timing and law.phases == most_phases < _MOST_PHASES and 0 < len(law.matched) < 4:
        note += " More phases would be slow to solve in this queue. To use them, pass PhaseType.fit(law)."
    return _Clock(phases, np.outer(phases.exits, phases.initial), Fraction(1) / law.mean(), note, law.matched)


def _only_rises(timing: Timing) -> bool:
    times = np.ravel(np.asarray(timing, dtype=object))
    return len(times) >= _FEWEST_TO_RISE and times[0] < times[-1] and bool(np.all(times[:-1] <= times[1:]))


@dataclass(frozen=True)
class _Rate:
    """`scale`, times the variable `count` and the entry of `table` for the variable `phase`, if they are set.

    It is zero unless there are from `fewest` to `most` customers.
    """

    scale: InputNumber
    count: str | None = None
    phase: str | None = None
    table: tuple[InputNumber, ...] = ()
    fewest: int = 0
    most: int | None = None

    def __call__(self, state: LatticeState) -> InputNumber:
        times = getattr(state, self.count) if self.count else 1
        if self.fewest:
            times = times * (state[0] >= self.fewest)
        if self.most is not None:
            times = times * (state[0] <= self.most)
        rate = self.scale * look_up(self.table, getattr(state, self.phase)) if self.phase else self.scale
        return times * rate

    def simplest(self) -> InputNumber | _Rate:
        return self.scale if self == _Rate(self.scale) else self


def _by_offset(rates: np.ndarray, variable: str) -> Iterator[tuple[dict[str, int], _Rate]]:
    """The steps of a phase and their rates: one move for each diagonal of the matrix that is not zero."""
    sources, targets = np.nonzero(rates != 0)
    for step in np.unique(targets - sources).tolist():
        entries = rates.diagonal(step).tolist()
        table = (0,) * max(-step, 0) + tuple(entries) + (0,) * max(step, 0)
        rate = _Rate(entries[0]) if len(set(entries)) == 1 else _Rate(1, phase=variable, table=table)
        yield {variable: step} if step else {}, rate


@dataclass(frozen=True)
class _PhaseTypeQueue:
    """One server has a phase, which rests at 0 while it is idle. Several are counted by their phases."""

    arrivals: _Clock
    services: _Clock
    servers: int
    capacity: int | None

    def chain(self, keywords: Options, notes: tuple[str, ...]) -> LatticeChain:
        variables = {"customers": self.capacity}
        if self.arrivals.size > 1:
            variables["arrival_phase"] = self.arrivals.size - 1
        if self._counts:
            variables |= dict.fromkeys(self._counts, self.servers)
        elif self.services.size > 1:
            variables["service_phase"] = self.services.size - 1
        empty = {
            tuple(phase if name == "arrival_phase" else 0 for name in variables): chance
            for phase, chance in self.arrivals.starts.items()
        }
        rewards: dict[str, Reward] = {
            "customers": None,
            "waiting": Waiting(0, self.servers),
            "busy": Busy(0, self.servers),
            "empty": _Rate(1, most=0),
            "full": 0 if self.capacity is None else _Rate(1, fewest=self.capacity),
        }
        moves = [*self._arrival_moves(), *self._service_moves()]
        return lattice_model(variables, moves, empty, keywords, Annotations(rewards, notes, caveats=notes))

    @property
    def _counts(self) -> list[str]:
        several = self.servers > 1 and self.services.size > 1
        return [f"phase_{phase}" for phase in range(self.services.size)] if several else []

    def _arrival_moves(self) -> Iterator[GivenMove]:
        for change, rate in _by_offset(self.arrivals.phases.moves, "arrival_phase"):
            yield change, rate.simplest()
        admitted, blocked = ("arrival", "admission"), ("arrival", "blocked")
        if self.capacity is None:
            yield {}, 0, blocked  # So that the event exists, as in the other queues.
        for change, rate in _by_offset(self.arrivals.rings, "arrival_phase"):
            if self.capacity is not None:
                yield change, replace(rate, fewest=self.capacity), blocked
            change = {"customers": 1, **change}
            if not self._counts and list(self.services.starts) == [0]:
                yield change, rate.simplest(), admitted
                continue
            yield change, replace(rate, fewest=self.servers), admitted
            for phase, chance in self.services.starts.items():
                begin = {self._counts[phase]: 1} if self._counts else {"service_phase": phase}
                yield (
                    change | begin,
                    replace(rate, scale=rate.scale * chance, most=self.servers - 1),
                    admitted,
                )

    def _service_moves(self) -> Iterator[GivenMove]:
        phases, leave = self.services.phases, {"customers": -1}
        if self._counts:
            yield from self._counted_moves(self._counts)
        elif self.servers > 1:
            yield leave, Busy(0, self.servers, phases.exits.item()), "departure"
        else:
            for change, rate in _by_offset(phases.moves, "service_phase"):
                yield change, replace(rate, fewest=1)
            rests_elsewhere = list(self.services.starts) != [0]
            for change, rate in _by_offset(self.services.rings, "service_phase"):
                yield leave | change, replace(rate, fewest=2 * rests_elsewhere).simplest(), "departure"
            if rests_elsewhere:
                to_rest = np.outer(phases.exits, np.eye(self.services.size, dtype=int)[0])
                for change, rate in _by_offset(to_rest, "service_phase"):
                    yield leave | change, replace(rate, most=1), "departure"

    def _counted_moves(self, counts: list[str]) -> Iterator[GivenMove]:
        phases, leave = self.services.phases, {"customers": -1}
        for i, j in np.argwhere(phases.moves != 0):
            yield {counts[i]: -1, counts[j]: 1}, _Rate(phases.moves.item(i, j), counts[i])
        for i in np.flatnonzero(phases.exits != 0):
            rate = _Rate(phases.exits.item(i), counts[i], most=self.servers)
            yield leave | {counts[i]: -1}, rate, "departure"
        for i, j in np.argwhere(self.services.rings != 0):
            rate = _Rate(self.services.rings.item(i, j), counts[i], fewest=self.servers + 1)
            yield leave | ({} if i == j else {counts[i]: -1, counts[j]: 1}), rate, "departure"
