"""Open networks, against the product form and known constants."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_asymptotics as ma
from markov_asymptotics.models import jackson, mm1, mm_infinity, mmc

SERIES = [[0, 1], [0, 0]]


def test_two_queues_in_series():
    average = jackson([0.5, 0], 1, SERIES).time_average()
    found = average.mean, average.asymptotic_variance, average.bias(0)
    assert found == pytest.approx((2, 67.3260410368569, -11.0670148420717))


@settings(max_examples=3, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from([0, 0.1, 0.25]), min_size=4, max_size=4),
    st.lists(st.sampled_from([1, 2, None]), min_size=2, max_size=2),
)
def test_each_station_has_the_mean_of_a_queue_with_its_flow(chances, servers):
    arrival, service, routing = [0.2, 0.1], [2, 4], np.reshape(chances, (2, 2))
    network = pickle.loads(pickle.dumps(jackson(arrival, service, routing, servers)))
    flows = np.linalg.solve(np.eye(2) - routing.T, arrival)
    for k, (flow, count, rate) in enumerate(zip(flows, servers, service, strict=True)):
        alone = mmc(flow, count, rate) if count else mm_infinity(flow, rate)
        assert network.time_average(f"station_{k}").mean == pytest.approx(alone.time_average().mean)
        rates = [network.event_rate(f"{name}_{k}").mean for name in ("arrival", "departure")]
        assert rates == pytest.approx([flow, flow])
    assert network.event_rate("departure").mean == pytest.approx(0.3)


def test_feedback_only_slows_the_server():
    network, alone = jackson(0.25, 1, [[0.5]]), mm1(0.25, 0.5)
    assert network.time_average().asymptotic_variance == pytest.approx(
        alone.time_average().asymptotic_variance
    )
    stays = (
        network.little("customers", "arrival").mean_wait,
        network.little("station_0", "arrival_0").mean_wait,
    )
    assert stays == pytest.approx((4, 2))


def test_a_row_that_rounds_to_1_lets_nobody_leave():
    routing = [[0.1, 0.2, 0.7], [0, 0, 0], [0, 0, 0]]
    assert jackson([1, 0, 0], 2, routing, math.inf).variables == ("station_0", "station_1", "station_2")
    with pytest.raises(ma.UnstableModelError, match="station 0 can never leave"):
        jackson([1, 0, 0], 9, np.full((3, 3), 1 / 3))


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (([1, 0], [2, 1], SERIES), ma.UnstableModelError, "come to station 1 at rate 1, .* rate 1 at most"),
        ((Fraction(1, 3), 1, [[Fraction(2, 3)]]), ma.UnstableModelError, "station 0 at rate 1,"),
        ((0.1, 1, [[0.9]]), ma.UnstableModelError, "station 0 at rate 1,"),
        (([1, 0], [2, 0], SERIES, None), ma.UnstableModelError, "station 1 .* rate 0 at most"),
        (([1, 0], 2, [[0, 0.5], [0, 1]]), ma.UnstableModelError, "station 1 can never leave"),
        (([1, 0], 2, [[0, 0], [0.7, 0.5]]), ma.InvalidModelError, "Row 1 of routing sums to 1.2"),
        (([1, 0], 2, [[0, -0.5], [0, 0]]), ma.InvalidModelError, r"routing\[0, 1\] is -0.5"),
        (([1, 0], 2, [[0, 1]]), ma.InvalidModelError, "routing must be a square matrix"),
        (([1, 0, 0], 2, SERIES), ma.InvalidModelError, r"2 rows, but arrival has the shape \(3,\)"),
        (([1, 0], [2, -2], SERIES), ma.InvalidModelError, r"service\[1\] is -2"),
        (([1, 0], 2, SERIES, [1, 0]), ma.InvalidModelError, r"servers\[1\] must be a whole number"),
        ((1, 3, SERIES), ma.InvalidModelError, "the first station or for each"),
    ],
)
def test_bad_input_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        jackson(*arguments)
