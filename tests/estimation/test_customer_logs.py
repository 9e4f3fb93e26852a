"""Customer logs, and Little's law from data."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from markov_asymptotics import models
from markov_asymptotics.errors import InvalidModelError
from markov_asymptotics.estimation.customers.log import CustomerLog
from markov_asymptotics.simulation.queue import simulate_queue

quick = settings(max_examples=40, derandomize=True, deadline=None)
# Whole numbers make ties, stays of 0 and overtaking common.
customers = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 15)), min_size=1, max_size=12).map(
    lambda rows: [(arrival, arrival + stay) for arrival, stay in rows]
)


def log_of(rows, end=None, **options):
    return CustomerLog(*zip(*rows, strict=True), end, **options)


def area(rows, begin, end):
    return sum(a <= t < d for t in range(begin, end) for a, d in rows)


def mm1(rho, horizon, seed, order="fifo"):
    return simulate_queue(
        lambda rng, size: rng.exponential(1 / rho, size),
        lambda rng, size: rng.exponential(1, size),
        horizon,
        order=order,
        rng=seed,
    )


@pytest.fixture(scope="module")
def long_log():
    return mm1(0.5, 2e6, seed=1)


@pytest.mark.parametrize("missing", [None, math.nan, math.inf, 11, pd.NA])
def test_customers_still_present(missing):
    log = CustomerLog([6, 1, 2], [missing, 5, 3], end=10)
    law = log.little()
    assert log.time_average().mean == pytest.approx(0.9)
    assert (law.mean_queue.mean, law.mean_wait.mean) == pytest.approx((0.9, 3))
    assert (law.natural_wait.mean, law.direct_queue.mean) == pytest.approx((2.5, 0.75))
    assert (log.unfinished, list(log.unfinished_stays), list(log.stays)) == (1, [4], [4, 1])
    np.testing.assert_array_equal(log.departures, [5, 3, math.nan])


def test_kinds_of_column_and_the_callers_data():
    arrivals, departures = np.array([2.0, 1.0]), np.array([math.nan, 3.0])
    for columns in [
        (arrivals, departures),
        (pd.Series([2, 1], index=[7, 3]), pd.Series([None, 3], dtype="Int64")),
        (iter([Fraction(2), 1]), np.ma.array([0, 3], mask=[True, False])),
    ]:
        assert CustomerLog(*columns, end=4).little().mean_queue.mean == pytest.approx(1)
    np.testing.assert_array_equal([arrivals, departures], [[2, 1], [math.nan, 3]])
    assert arrivals.flags.writeable


@quick
@given(customers, st.integers(0, 5), st.integers(0, 4), st.integers(22, 30))
def test_totals_agree_with_counting(rows, start, warmup, end):
    rows = [*rows, (21, 22)]
    log, begin = log_of(rows, end, start=start), start + warmup
    law, length = log.little(warmup=warmup), end - begin
    came = [(a, d) for a, d in rows if a > begin or (a == begin and not warmup)]
    for estimate in (law.mean_queue, log.time_average(warmup=warmup)):
        assert estimate.mean == pytest.approx(area(rows, begin, end) / length)
    for estimate in (law.arrival_rate, log.event_rate("arrival", warmup=warmup)):
        assert estimate.mean == pytest.approx(len(came) / length)
    assert law.natural_wait.mean == pytest.approx(np.mean([d - a for a, d in came if d <= end]))
    assert law.mean_wait.mean * law.arrival_rate.mean == pytest.approx(law.mean_queue.mean)

    def run_up(t):
        return sum(1 + (min(d, t) - a) ** 2 for a, d in rows if a < t or (a == t and (warmup or t == end)))

    costs = log.little(cost=lambda stay: 1 + stay**2, warmup=warmup)
    assert costs.mean_queue.mean == pytest.approx((run_up(end) - run_up(begin)) / length)


def test_simultaneous_events_each_count():
    log = CustomerLog([1, 1, 1, 4, 4], [4, 4, 6, 4, 5], end=10)
    assert log.event_rate("arrival").mean == log.event_rate("departure").mean == pytest.approx(0.5)
    assert log.customer_average().mean == pytest.approx((0 + 1 + 2 + 1 + 1) / 5)
    assert log.time_average(lambda n: n == 3).mean == pytest.approx(0.3)


def test_waiting_room_with_an_abandonment():
    log = CustomerLog([0, 1, 2, 3], [4, 3, None, None], end=8, service_starts=[0, None, 4, None])
    room = log.waiting_room
    assert (list(room.stays), list(room.unfinished_stays)) == ([0, 2, 2], [5])
    assert room.time_average().mean == pytest.approx(9 / 8)


def test_theorem_1_under_overtaking():
    bounds = CustomerLog([0, 1], [100, 2]).remainder_at_time(2)
    assert (bounds.lower, bounds.total, bounds.upper, bounds.remainder) == (1, 3, 101, 98)


@quick
@given(customers, st.integers(0, 40), st.data())
def test_theorem_1(rows, t, data):
    log, k = log_of(rows, 40), data.draw(st.integers(1, len(rows)))
    by_time, by_customer = log.remainder_at_time(t), log.remainder_at_customer(k)
    assert by_time.lower <= by_time.total == area(rows, 0, t) == by_time.upper - by_time.remainder
    assert by_customer.lower + by_customer.remainder == by_customer.total <= by_customer.upper
    first = sorted(rows, key=lambda row: row[0])[:k]
    assert by_customer.total == sum(d - a for a, d in first)
    assert by_customer.lower == area(rows, 0, first[-1][0])
    assert by_customer.upper == area(rows, 0, max(d for _, d in first))

    at_arrival = log.remainder_at_time(first[-1][0]).remainder
    assert 0 <= by_customer.remainder <= at_arrival
    if len({a for a, _ in rows}) == len(rows):
        assert by_customer.remainder == at_arrival
    if came := sum(a <= t for a, _ in rows):
        assert 0 <= by_time.remainder <= log.remainder_at_customer(came).remainder


def test_remainders_that_the_log_cannot_tell():
    log = CustomerLog([1, 2], [3, None], end=5)
    by_time, by_customer = log.remainder_at_time(), log.remainder_at_customer()
    assert (by_time.lower, by_time.total, by_time.upper) == (2, 5, math.inf)
    assert np.isnan([by_time.remainder, by_customer.total, by_customer.remainder]).all()
    assert "upper" in repr(by_time)


def test_variances_of_mm1(long_log):
    law, exact = long_log.little(0.5), models.mm1(arrival=0.5).little("customers", "arrival")
    per_time = {"natural": 24, "direct": 24, "indirect": 18, "controlled": 16}
    per_customer = {"natural": 36, "direct": 36, "indirect": 48, "controlled": 32}
    for quantity, mean, variances in [("queue", 1, per_time), ("wait", 2, per_customer)]:
        for kind, variance in variances.items():
            estimate = getattr(law, f"{kind}_{quantity}")
            assert estimate.asymptotic_variance == pytest.approx(variance, rel=0.12)
            assert abs(estimate.mean - mean) < 4 * estimate.standard_error
    unknown = long_log.little()
    for name in ("natural_variance", "indirect_variance", "controlled_variance", "wait_variance"):
        assert getattr(unknown, name) == pytest.approx(getattr(exact, name), rel=0.12)
    for name in ("time_covariance", "customer_covariance"):
        np.testing.assert_allclose(getattr(unknown, name), getattr(exact, name), rtol=0.15)
    assert long_log.waiting_room.little().wait_variance == pytest.approx(29, rel=0.12)


def test_the_default_is_fox_and_glynns(long_log):
    known, unknown = long_log.little(0.5), long_log.little()
    assert (known.mean_queue, known.mean_wait) == (known.controlled_queue, known.controlled_wait)
    assert (unknown.mean_queue, unknown.mean_wait) == (unknown.natural_queue, unknown.direct_wait)
    assert not known.warnings
    with pytest.raises(InvalidModelError, match="pass arrival_rate="):
        _ = unknown.indirect_queue


def test_a_wrong_arrival_rate_is_doubted(long_log):
    law = long_log.little(0.51)
    for result in (law, law.mean_queue, law.mean_wait, law.indirect_queue, law.indirect_wait):
        assert any("given as 0.51" in warning for warning in result.warnings)


@pytest.mark.parametrize("gap", [2, 1.7])
def test_regular_arrivals_leave_nothing_to_control(gap):
    law = simulate_queue(gap, lambda rng, size: rng.exponential(1, size), 20_000, rng=2).little(1 / gap)
    assert abs(law.mean_queue.mean - law.natural_queue.mean) < 0.1 * law.natural_queue.standard_error
    assert law.mean_queue.standard_error == pytest.approx(law.natural_queue.standard_error, rel=0.2)
    assert not any("given as" in warning for warning in law.warnings)


@pytest.mark.parametrize(
    ("cost", "exact"),  # A stay is exponential, with mean 2.
    [
        (lambda stay: stay**2, 8),
        (lambda stay: max(stay - 2, 0), 2 / math.e),
        (lambda stay: (stay > 2) + (stay > 4), math.exp(-1) + math.exp(-2)),
        (lambda stay: 3, 3),
    ],
)
def test_costs(cost, exact):
    law = mm1(0.5, 1e5, seed=3).little(0.5, cost=cost)
    for estimate in (law.mean_wait, law.direct_wait, law.natural_wait):
        assert abs(estimate.mean - exact) <= 4 * estimate.standard_error + 1e-3 < 0.3 * exact
    assert "cost per customer" in repr(law)


def test_intervals_cover_under_overtaking():
    laws = [mm1(0.5, 1e4, seed, "lifo").little(0.5) for seed in range(40)]
    for name in ("controlled_wait", "direct_wait", "natural_wait"):
        intervals = [getattr(law, name).interval for law in laws]
        assert sum(low < 2 < high for low, high in intervals) >= 33


@pytest.mark.parametrize(
    "kind",
    [
        pd.Series,
        lambda dates: pd.Series(dates).dt.tz_localize("UTC"),
        lambda dates: [None if date is pd.NaT else date.to_pydatetime() for date in dates],
        lambda dates: np.array(dates, "M8[s]"),
    ],
)
def test_dates(kind):
    def dates(*seconds):
        return kind(pd.Timestamp("2020-01-01") + pd.to_timedelta(seconds, unit="s"))

    arrivals, departures, (start, end) = dates(6, 1, 2), dates(math.nan, 5, 3), dates(0, 10)
    assert CustomerLog(arrivals, departures, end, start=start).little().mean_queue.mean == pytest.approx(0.9)
    assert CustomerLog(arrivals, departures, end).time_average().mean == pytest.approx(1)


def test_nanoseconds_since_1970_keep_their_digits():
    log = CustomerLog([2**60 + 5, 2**60 + 1], [None, 2**60 + 4], end=2**60 + 11)
    assert (list(log.stays), list(log.unfinished_stays), log.end) == ([3], [6], 10)


def test_clock_readings():
    arrivals = 1.7e9 + np.arange(100)
    assert "pass start=" in CustomerLog(arrivals, arrivals + 0.5).little().warnings[0]
    log = CustomerLog(arrivals, arrivals + 0.5, 1.7e9 + 100, start=1.7e9)
    assert not log.warnings
    assert log.little().mean_wait.mean == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: CustomerLog([5, 3], [6, 2]), "departure in row 1 is 2, before the arrival at 3"),
        (lambda: CustomerLog([1, math.nan], [2, 3]), "arrival time in row 1 is nan"),
        (lambda: CustomerLog([1, 2], [3]), "2 arrivals but 1 departures, so row 1"),
        (lambda: CustomerLog([1, "2"], [3, 4]), "arrival time in row 1 is '2'"),
        (lambda: CustomerLog([], []), "no customers"),
        (lambda: CustomerLog([[1, 2]], [[3, 4]]), "in row 0 .* not a number"),
        (lambda: CustomerLog(np.array(["2020-01-01"], "M8[ns]"), [1]), "departures are numbers"),
        (lambda: CustomerLog([1], [2], service_starts=[0]), "service start in row 0 is 0, before"),
        (lambda: CustomerLog([1], [2], service_starts=[3]), "departure in row 0 is 2, before the service"),
        (lambda: CustomerLog([1], [2], end=0), "later end"),
        (lambda: CustomerLog([1], [2], end=math.inf), "end must be a finite number"),
        (lambda: CustomerLog([1], [2], end=0.5), "No customer is present"),
        (lambda: CustomerLog([1], [2]).waiting_room, "service_starts="),
        (lambda: CustomerLog([1], [2]).little(warmup=2), "warm-up is 2"),
        (lambda: CustomerLog([1], [2]).little(warmup=1.5), "Nobody arrives"),
        (lambda: CustomerLog([1], [None], end=2).little().natural_wait, "both arrives and leaves"),
        (lambda: CustomerLog([1], [2]).little(-1), "arrival_rate must be"),
        (lambda: CustomerLog([1], [2]).little(cost=2), "cost must be a function"),
        (lambda: CustomerLog([1], [2]).little(cost=lambda stay: 1 / (stay - 1)), "fails on a stay of 1.0"),
        (lambda: CustomerLog([1], [2]).remainder_at_time(3), "must lie in the log"),
        (lambda: CustomerLog([1], [2]).remainder_at_customer(2), "from 1 to 1"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(InvalidModelError, match=words):
        call()
