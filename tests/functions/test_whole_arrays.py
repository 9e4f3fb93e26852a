"""One call on many states gives what calls on single states give, or nothing."""

from collections import namedtuple

import numpy as np
import pytest

from markov_asymptotics.functions.whole_arrays import on_arrays

Line = namedtuple("Line", "first second")
FIRST, SECOND = np.divmod(np.arange(40_000), 200)
STATES = [Line(*state) for state in zip(FIRST.tolist(), SECOND.tolist(), strict=True)]


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        (lambda s: s.first * s.second / 4, True),
        (lambda s: (s.first > 3) + (s[1] > 5), True),
        (sum, True),
        (lambda s: 2, True),
        (lambda s: min(s.first, 2), True),
        (lambda s: 3 if s.first < s.second else s.first / 2 if s.second else 0, True),
        (lambda s: [0.5, 2, 7][s.second % 3] * s.first, True),
        (lambda s: np.where((s.first > 3) & (s.second > 5), s.first, 0), False),
    ],
)
def test_named_tuples(rate, exact):
    assert on_arrays(rate, Line(FIRST, SECOND), exact=exact).tolist() == [rate(s) for s in STATES]


def test_sources_and_targets():
    found = on_arrays(lambda s, t: t.first**2 - s.first**2, Line(FIRST, SECOND), Line(FIRST + 1, SECOND))
    assert (found == 2 * FIRST + 1).all()


@pytest.mark.parametrize(
    "rate",
    [
        lambda s: s.first**9 % 7,
        lambda s: s.first if isinstance(s.first, int) else 0,
    ],
)
def test_what_arrays_would_get_wrong(rate):
    assert on_arrays(rate, Line(FIRST, SECOND), exact=True) is None


def test_a_function_of_the_whole_array_is_found_out():
    assert on_arrays(lambda x: x - np.mean(x), np.linspace(0, 1, 5000)) is None


def test_truth_values_count_and_the_states_stay():
    def steps(x):
        x *= 2
        count = x > 0.5
        count += x > 1
        return count - (x > 1.5)

    states = np.linspace(0, 1, 5000)
    assert on_arrays(steps, states).tolist() == [steps(x) for x in np.linspace(0, 1, 5000).tolist()]
    assert states[-1] == 1
