import datetime
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_asymptotics as ma
from markov_asymptotics import Path

METHODS = ["auto", "batch_means", "spectral", "autoregressive", "regenerative"]
ROWS = st.lists(
    st.tuples(st.integers(0, 3), st.integers(-2, 2), st.sampled_from("ab")), min_size=2, max_size=30
)


def busy_path(rows=2000, seed=0):
    rng = np.random.default_rng(seed)
    return np.cumsum(rng.integers(1, 9, rows)) / 8, rng.integers(0, 4, rows)


def test_the_value_at_the_cut_is_carried_in():
    assert Path([0, 1, 9], [0, 3, 0], end=10).time_average(warmup=5).mean == pytest.approx(2.4, rel=1e-15)
    assert Path([0, 1, 9], [0, 3, 0], end=4).time_average().mean == pytest.approx(9 / 4, rel=1e-15)


def test_the_last_value_at_a_time_stands():
    assert Path([0, 0, 1, 1, 1], [7, 1, 1e9, -5, 3], end=2).time_average().mean == 2


def test_a_replaced_value_starts_no_cycle():
    path = Path([0, 1, 2, 2, 3, 4, 5, 6], [1, 0, 1, 0, 1, 0, 1, 0])
    assert path.cycles(0).starts.tolist() == [1, 4]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [100, 5001, 10_000])
def test_alternating_series_has_no_negative_variance(method, size):
    estimate = Path.from_series(np.arange(size) % 2).time_average(method=method)
    assert estimate.mean == pytest.approx(0.5, abs=1e-3)
    assert 0 <= estimate.asymptotic_variance < 0.1


@settings(max_examples=30, derandomize=True, deadline=None)
@given(ROWS, st.integers(0, 4))
def test_totals_match_plain_sums(rows, cut):
    gaps, values, events = zip(*rows, strict=True)
    times, events = np.cumsum(gaps).tolist(), ("a", *events[1:])
    end = times[-1] + 5
    path, since = Path(times, values, end, events=events), times[0] + cut
    held = np.diff(np.clip([*times, end], since, end))
    assert path.time_average(lambda n: n**3, warmup=cut).mean == pytest.approx(
        held @ np.array(values) ** 3 / (end - since), abs=1e-13
    )
    moves = [(values[k - 1], values[k]) for k in range(1, len(rows)) if times[k] > since and events[k] == "a"]
    paid = path.event_rate("a", lambda i, j: 10 * i + j, warmup=cut).mean
    assert paid == pytest.approx(sum(10 * i + j for i, j in moves) / (end - since), abs=1e-13)
    if moves:
        seen = path.customer_average(None, "a", warmup=cut)
        assert seen.mean == pytest.approx(np.mean([i for i, _ in moves]), abs=1e-13)
        assert 0 <= seen.p_value <= 1


def test_strings_and_tuples_as_states():
    path = Path([0, 1, 3, 6], ["up", "down", "up", "down"], end=10)
    for f in ({"up"}, {"up": 1}, lambda s: s == "up", pd.Series({"up": 1})):
        assert path.time_average(f).mean == pytest.approx(0.4)
    assert path.event_rate(("up", "down")).mean == pytest.approx(0.2)
    for values in ([(0, 1), (2, 2), (0, 1)], np.array([[0, 1], [2, 2], [0, 1]])):
        pairs = Path([0, 1, 2], values, end=4)
        assert pairs.time_average(sum).mean == pytest.approx(7 / 4)
        assert pairs.values[1] == (2, 2)
        assert pairs.event_rate(((0, 1), (2, 2))).mean == pairs.event_rate([((2, 2), (0, 1))]).mean == 0.25


@pytest.mark.parametrize(
    "convert",
    [list, tuple, iter, np.array, np.float32, np.uint8, lambda x: pd.Series(x, index=[7, 5, 3])],
)
def test_kinds_of_column(convert):
    assert Path(convert([0, 1, 3]), convert([200, 0, 100]), 4).time_average(lambda n: 2 * n).mean == 150


def test_fractions():
    assert Path([0, Fraction(1, 4)], [Fraction(1, 2), 1], 1).time_average().mean == 7 / 8


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x,
        pd.Series,
        list,
        lambda x: x.to_numpy(),
        lambda x: list(x.to_pydatetime()),
        lambda x: pd.Series(x.tz_localize("Europe/Paris")),
    ],
)
def test_dates(convert):
    times = convert(pd.to_datetime(["2020-01-01 00:00", "2020-01-01 00:01", "2020-01-01 00:09"]))
    dates = list(times)
    path = Path(times, [0, 3, 0], end=dates[-1] + pd.Timedelta(minutes=1))
    assert path.times.tolist() == [0, 60, 540]
    assert path.time_average(warmup=datetime.timedelta(minutes=5)).mean == pytest.approx(2.4)
    assert path.running_average(dates[2]) == pytest.approx(24 / 9)


@pytest.mark.parametrize("method", METHODS)
def test_huge_offsets_and_late_times_cost_nothing(method):
    times, values = busy_path()
    plain = Path(times, values).time_average(method=method)
    shifted = Path(times + 2.0**33, values + 1e15).time_average(method=method)
    assert shifted.mean == pytest.approx(plain.mean + 1e15, abs=0.125)
    assert shifted.asymptotic_variance == pytest.approx(plain.asymptotic_variance, rel=1e-4)
    nanoseconds = Path((8 * times).astype(np.int64) + 1_700_000_000 * 10**9, values)
    assert nanoseconds.time_average(method=method).mean == pytest.approx(plain.mean, rel=1e-13)


def test_a_constant_has_no_variance():
    estimate = Path(*busy_path()).time_average(lambda n: 0.1)
    assert (estimate.mean, estimate.asymptotic_variance) == (0.1, 0)
    assert "never changed" in estimate.warnings[0]


def test_the_reward_is_called_once_for_each_state():
    calls = []
    times, values = busy_path()
    Path(times, 3 * values).time_average(lambda n: calls.append(n) or n)
    assert sorted(calls) == [0, 3, 6, 9]


@pytest.mark.parametrize(
    "f", [lambda x: (x > 0) + (x > 1), lambda x: max(x, 0), np.cos, lambda x: np.where(x > 1, x, 0)]
)
def test_rewards_on_many_distinct_values(f):
    series = np.random.default_rng(1).normal(size=5000)
    expected = np.mean([float(f(x)) for x in series.tolist()])
    assert Path.from_series(series).time_average(f).mean == pytest.approx(expected, rel=1e-13)


def test_many_distinct_pairs():
    values = np.random.default_rng(2).integers(0, 60, 4000)
    rate = Path(np.arange(4000), values).event_rate(lambda i, j: j > i, lambda i, j: j - i)
    assert rate.mean == pytest.approx(np.maximum(np.diff(values), 0).sum() / 3999)


def test_events_and_lump_sums():
    events = [None, ("sale", "order"), np.nan, "order"]
    path = Path([0, 1, 2, 3], [5, 4, 4, 9], end=4, events=events)
    assert path.events.tolist() == [None, ("sale", "order"), None, "order"]
    assert path.event_rate(["sale", "order"]).mean == 2 / 4
    assert path.event_rate(None).mean == 3 / 4
    assert path.event_rate("order", [1, 10, 100, 1000]).mean == 1010 / 4
    assert path.time_average(lump_sums={"sale": 8, "order": lambda i, j: j - i}).mean == (22 + 8 + 4) / 4
    assert path.time_average(0, lump_sums=[0, 1, 2, 3]).mean == 6 / 4
    series = Path.from_series([5, 4, 4, 9], events=events)
    assert series.event_rate("order", [1, 10, 100, 1000]).mean == 1010 / 4
    assert series.event_rate(lambda i, j: i == j).mean == 1 / 4


def test_running_average():
    path = Path([0, 1, 9], [0, 3, 0], end=10)
    np.testing.assert_allclose(path.running_average([10, 0, 2, 2, 1]), [2.4, np.nan, 1.5, 1.5, 0])
    assert path.running_average(10, lambda n: n * n, warmup=5) == pytest.approx(7.2)
    np.testing.assert_allclose(Path.from_series([4, 0, 2]).running_average([1, 1.5, 3]), [4, 8 / 3, 2])


def test_paths_are_immutable_brief_and_pickle():
    times, values = np.array([0.0, 1, 9]), np.array([0.5, 3, 0])
    path = Path(times, values, end=10)
    times[1] = values[1] = 5
    simulated = ma.models.mm1(0.5).simulate(100, rng=1)
    assert (
        pickle.loads(pickle.dumps(simulated)).time_average("busy").mean == simulated.time_average("busy").mean
    )
    path = pickle.loads(pickle.dumps(path))
    assert path.time_average().mean == pytest.approx(2.45)
    assert repr(path) == "<Path of 3 rows from time 0 to 10>"
    with pytest.raises(AttributeError):
        path.end = 3
    with pytest.raises(ValueError, match="read-only"):
        path.times[0] = 1


SHORT = Path([0, 1, 2], [0, 1, 0], end=3, events=[None, "arrival", "departure"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Path([0, 2, 1], [0, 1, 2]), "backwards in row 2"),
        (lambda: Path([0, np.nan, 1], [0, 1, 2]), "time in row 1 is nan"),
        (lambda: Path(pd.to_datetime(["2020-01-01", None]), [0, 1]), "time in row 1"),
        (lambda: Path([0, "1"], [0, 1]), "time in row 1"),
        (lambda: Path([0, 1, 2], [0, 1, np.inf]), "value in row 2 is inf"),
        (lambda: Path([0, 1, 2], ["a", None, "b"]), "value in row 1"),
        (lambda: Path([0, 1], pd.Series([1, None], dtype="Int64")), "value in row 1"),
        (lambda: Path([0, 1], np.ma.array([1, 2], mask=[0, 1])), "value in row 1"),
        (lambda: Path.from_series([1, np.nan]), "value in row 1"),
        (lambda: Path([0, 1], [{}, {}]), "number, a string or a tuple"),
        (lambda: Path([0, 1], [0]), "1 values for 2 rows"),
        (lambda: Path([], []), "no rows"),
        (lambda: Path.from_series([]), "empty"),
        (lambda: Path(3, 4), "list or an array"),
        (lambda: Path([1], [1]), "later end"),
        (lambda: Path([0, 1], [1, 2], end=np.nan), "end must be"),
        (lambda: Path([0, 1], [1, 2], events=[1, 2]), "event in row 0"),
        (lambda: Path([0, 1], ["a", "b"]).time_average(), "not a number"),
        (lambda: SHORT.time_average(warmup=3), "past the end"),
        (lambda: SHORT.time_average(warmup=-1), "0 or more"),
        (lambda: SHORT.time_average(warmup=np.nan), "finite"),
        (lambda: Path.from_series([1, 2, 3]).time_average(warmup=0.5), "whole number"),
        (lambda: SHORT.time_average(method="regenerativ"), "Did you mean 'regenerative'"),
        (lambda: SHORT.time_average(confidence=95), "between 0 and 1"),
        (lambda: SHORT.time_average(method="regenerative"), "Too few cycles"),
        (lambda: SHORT.time_average(entering=1), "Too few cycles"),
        (lambda: SHORT.time_average(entering=1, at_events=True), "only one"),
        (lambda: SHORT.time_average(lambda n: 1 / n), "fails in state 0"),
        (lambda: SHORT.time_average(lambda n: np.nan), "state 0"),
        (lambda: SHORT.time_average([1, 2]), "mapping by state"),
        (lambda: SHORT.event_rate("arival"), "Did you mean 'arrival'"),
        (lambda: SHORT.event_rate(lambda n: n), "source, target"),
        (lambda: SHORT.event_rate("arrival", [1, 2]), "2 lump sums for 3 rows"),
        (lambda: SHORT.event_rate("arrival", np.nan), "finite"),
        (lambda: SHORT.event_rate("arrival", 1j), "finite"),
        (lambda: SHORT.customer_average(None, (1, 1)), "None of these events"),
        (lambda: SHORT.little(None, "departure"), "in row 1 it rises"),
        (lambda: SHORT.little(lambda n: n / 2, "arrival"), "row 1 is 0.5"),
        (lambda: SHORT.running_average([4]), "outside the path"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ma.InvalidModelError, match=message):
        call()
