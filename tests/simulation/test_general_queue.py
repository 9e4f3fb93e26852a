"""The GI/G/c simulator, against queueing formulas and a plain event loop."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from markov_asymptotics.errors import InvalidModelError, LimitError
from markov_asymptotics.simulation import queue
from markov_asymptotics.simulation.queue import simulate_queue

ORDERS = ["fifo", "lifo", "random"]


def exponential(mean):
    return lambda rng, size: rng.exponential(mean, size)


def replay(values, then):
    """A law that gives these values, and ever after `then`."""
    rest = iter(values)
    return lambda rng, size: np.array([next(rest, then) for _ in range(size)], dtype=float)


def covers(estimate, exact):
    assert abs(estimate.mean - exact) < 4 * estimate.standard_error < 0.2 * exact


def event_loop(arrivals, services, servers, order, end):
    """Service starts and departures, one event at a time. Departures go first in a tie."""
    starts, departures = np.full((2, len(arrivals)), np.nan)
    coming, waiting, serving, services = list(enumerate(arrivals)), [], [], iter(services)
    while coming or serving:
        leaves = bool(serving) and (not coming or min(serving)[0] <= coming[0][1])
        now = min(serving)[0] if leaves else coming[0][1]
        if now > end:
            break
        if leaves:
            serving.sort()
            departures[serving.pop(0)[1]] = now
        else:
            waiting.append(coming.pop(0)[0])
        if waiting and len(serving) < servers:
            customer = waiting.pop(0 if order == "fifo" else -1)
            starts[customer] = now
            serving.append((now + next(services), customer))
    return starts, departures


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 12)), min_size=1, max_size=25),
    st.integers(1, 6),
    st.sampled_from(["fifo", "lifo"]),
    st.integers(3, 60),
)
def test_agrees_with_an_event_loop(rows, servers, order, end):
    gaps, services = zip(*rows, strict=True)
    log = simulate_queue(replay(gaps, 100), replay(services, 1), end, servers=servers, order=order)
    arrivals = [time for time in np.cumsum(gaps) if time <= end]
    starts, departures = event_loop(arrivals, services, servers, order, end)
    np.testing.assert_array_equal(log.arrivals, arrivals)
    np.testing.assert_array_equal(log.service_starts, starts)
    np.testing.assert_array_equal(log.departures, departures)


@pytest.mark.parametrize("order", ORDERS)
def test_erlang_c(order):
    load, servers = 4, 5
    tail = load**servers / math.factorial(servers) / (1 - load / servers)
    delayed = tail / (tail + sum(load**n / math.factorial(n) for n in range(servers)))
    log = simulate_queue(stats.expon(scale=1 / load), stats.expon(), 1e5, servers=servers, order=order, rng=1)
    covers(log.waiting_room.little().natural_wait, delayed / (servers - load))
    covers(log.waiting_room.little(cost=lambda wait: np.sign(wait)).mean_wait, delayed)
    assert not log.warnings


@pytest.mark.parametrize(
    ("service", "second_moment"), [(1, 1), (stats.uniform(0, 2), 4 / 3), (stats.gamma(0.5, scale=2), 3)]
)
def test_pollaczek_khinchine(service, second_moment):
    log = simulate_queue(exponential(1 / 0.6), service, 4e5, rng=2)
    wait = 0.6 * second_moment / (2 * 0.4)
    covers(log.waiting_room.little(0.6).mean_wait, wait)
    covers(log.time_average(), 0.6 * (wait + 1))


def test_regular_arrivals_do_not_see_time_averages():
    root = 0.5
    for _ in range(200):  # The D/M/1 queue, at a load of 1/2.
        root = math.exp(-2 * (1 - root))
    log = simulate_queue(2, exponential(1), 2e5, rng=3)
    covers(log.customer_average(), root / (1 - root))
    covers(log.time_average(), 0.5 / (1 - root))


def test_infinitely_many_servers():
    log = simulate_queue(exponential(0.1), stats.lognorm(1), 1e4, servers=math.inf, rng=4)
    covers(log.little().mean_queue, 10 * math.exp(0.5))
    assert not log.waiting_room.stays.any()


def test_order_changes_the_spread_of_waits_but_not_the_path():
    fifo, lifo, random = (
        simulate_queue(exponential(1), exponential(0.7), 5e5, order=order, rng=5) for order in ORDERS
    )
    for log in (lifo, random):
        np.testing.assert_array_equal(log.path.times, fifo.path.times)
        np.testing.assert_array_equal(log.path.values, fifo.path.values)
    first, last, drawn = (np.mean(log.waiting_room.stays**2) for log in (fifo, lifo, random))
    # Takács's second moments of the wait in M/G/1.
    assert last / first == pytest.approx(1 / (1 - 0.7), rel=0.06)
    assert drawn / first == pytest.approx(1 / (1 - 0.7 / 2), rel=0.03)


@pytest.mark.parametrize("order", ORDERS)
def test_a_seed_gives_one_run_compiled_or_not(order, monkeypatch):
    runs = []
    for steps in (-math.inf, math.inf):
        for kernel in (queue._serve, queue._call_up):
            monkeypatch.setattr(kernel, "_steps", steps)
        runs.append(simulate_queue(exponential(1), exponential(2.7), 500, servers=3, order=order, rng=6))
    np.testing.assert_array_equal(runs[0].departures, pickle.loads(pickle.dumps(runs[1])).departures)
    other = simulate_queue(exponential(1), exponential(2.7), 500, servers=3, order=order, rng=7)
    assert other.arrivals[0] != runs[0].arrivals[0]


@pytest.mark.parametrize(
    ("interarrival", "service", "servers", "words"),
    [
        (stats.expon(), 1, 1, "is overloaded"),
        (1, 2.5, 2, "is overloaded"),
        (10, stats.pareto(0.9), 1, "is overloaded"),
        (exponential(1), exponential(1.5), 1, "is overloaded"),
        (exponential(1), exponential(1), 1, "may be overloaded"),
    ],
)
def test_overload_is_reported_by_every_estimate(interarrival, service, servers, words):
    log = simulate_queue(interarrival, service, 2000, servers=servers, rng=8)
    assert words in log.warnings[0]
    for result in (log.time_average(), log.little(), log.waiting_room.little().natural_wait):
        assert log.warnings[0] in result.warnings


def test_a_full_load_is_borne_if_nothing_is_random():
    log = simulate_queue(0.1, 0.1, 500)
    assert not log.warnings
    assert not log.waiting_room.stays.any()


@pytest.mark.parametrize("horizon", [1e13, 1e308])
def test_a_run_too_long_to_store(horizon):
    with pytest.raises(LimitError, match="too long to store"):
        simulate_queue(exponential(1), 0.5, horizon)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"order": "FIFO"}, "Did you mean 'fifo'"),
        *(({"servers": wrong}, "servers must be") for wrong in (0, 1.5, "2", None, math.nan)),
        ({"horizon": -1}, "horizon"),
        ({"horizon": 0.5}, "Nobody arrives"),
        ({"service": stats.norm()}, "service time"),
        ({"interarrival": replay([], 0)}, "time never passes"),
        ({"rng": "seed"}, "rng"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(InvalidModelError, match=words):
        simulate_queue(**{"interarrival": 1, "service": 0.5, "horizon": 10, **change})
