"""The picture of a passage time, against laws in closed form."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import markov_asymptotics as ma
from markov_asymptotics import plot


def lines(passage, start):
    ax = plot.first_passage(passage, start, ax=Figure().subplots())
    assert ax.get_title() and ax.get_xlabel() and ax.get_ylabel() and ax.get_legend()
    return [line.get_xydata().T for line in ax.lines]


@pytest.mark.parametrize(("rate", "arithmetic"), [(2, "float"), (1e-20, "float"), (2, "exact")])
def test_the_law_is_drawn_until_it_is_nearly_over(rate, arithmetic):
    chain = ma.CTMC([[-rate, rate], [1, -1]], arithmetic=arithmetic)
    (times, law), (mark, _) = lines(chain.first_passage(1), 0)
    assert_allclose(law, -np.expm1(-rate * times), atol=1e-9)
    assert law[0] == 0 and 0.95 < law[-1] < 0.9999
    assert mark[0] == pytest.approx(1 / rate)


@pytest.mark.parametrize("rate", [1e-3, 1e6])
def test_a_target_that_may_be_missed_shows_its_probability(rate):
    chain = ma.CTMC([[-4 * rate, rate, 3 * rate], [0, 0, 0], [0, 0, 0]], reducible=True)
    (times, law), (_, level) = lines(chain.first_passage(1), 0)
    assert_allclose(law, -np.expm1(-4 * rate * times) / 4, atol=1e-9)
    assert 0.22 < law[-1] < 0.2499 and level[0] == pytest.approx(0.25)


def test_steps_are_whole():
    (times, law), _ = lines(ma.DTMC([[0.5, 0.5], [1, 0]]).first_passage(1), {0: 0.5, 1: 0.5})
    assert times.tolist() == list(range(len(times)))
    assert_allclose(law, 1 - 0.5 ** (times + 1))


def test_steps_may_outnumber_any_integer_type():
    rare = Fraction(1, 10**20)
    chain = ma.DTMC([[1 - 2 * rare, rare, rare], [0, 1, 0], [0, 0, 1]], reducible=True)
    (times, law), _ = lines(chain.first_passage(1), 0)
    assert_allclose(law, -np.expm1(-2e-20 * times) / 2, atol=1e-9)
    assert law[-1] > 0.44


def test_a_passage_that_is_over_or_never_ends_is_flat():
    chain = ma.CTMC([[-1, 1], [0, 0]])
    assert set(lines(chain.first_passage(0), 0)[0][1]) == {1}
    assert set(lines(chain.first_passage(0), 1)[0][1]) == {0}


def test_it_needs_a_passage_a_start_and_numbers():
    a = sp.Symbol("a", positive=True)
    chain = ma.CTMC([[-a, a], [1, -1]])
    passage = chain.first_passage(1)
    for subject, start, message in [
        (chain, 0, "a passage"),
        (passage, None, "a start"),
        (passage, 0, "numbers"),
    ]:
        with pytest.raises(ma.InvalidModelError, match=message):
            plot.first_passage(subject, start)
