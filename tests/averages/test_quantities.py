"""The quantities of a process against the textbook inverse, in each arithmetic."""

from fractions import Fraction as F

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from support.oracle import Oracle, entries, fraction, generator

from markov_asymptotics import CTMC, DTMC

ARITHMETICS = pytest.mark.parametrize("arithmetic", ["float", "mp", "exact"])
TOLERANCES = {"float": 1e-12, "mp": 1e-29, "exact": 0}
TRANSIENT = [[-2, 2, 0, 0], [1, -2, 1, 0], [0, 0, -1, 1], [0, 0, 3, -3]]


def assert_entries(found, expected, arithmetic):
    expected = entries(np.array(expected, dtype=object))
    errors = [abs(fraction(x) - y) for x, y in zip(entries(found), expected, strict=True)]
    assert max(errors) <= TOLERANCES[arithmetic] * max(map(abs, expected))


@ARITHMETICS
@given(st.lists(st.integers(0, 7), min_size=16, max_size=16), st.booleans())
def test_against_the_oracle(arithmetic, counts, discrete):
    rates = generator(np.reshape(counts, (4, 4)) + np.roll(np.eye(4, dtype=int), 1, axis=1)) / 32
    chain = DTMC(rates + np.eye(4), arithmetic=arithmetic) if discrete else CTMC(rates, arithmetic=arithmetic)
    oracle, states = Oracle(rates, discrete), range(4)
    z = np.array(oracle.z)
    assert_entries(chain.stationary(), oracle.law, arithmetic)
    assert_entries(chain.deviation_matrix(), z, arithmetic)
    assert_entries(chain.fundamental_matrix(), z + discrete * np.array(oracle.law), arithmetic)
    times = [[oracle.passage_time(i, j) for j in states] for i in states]
    assert_entries(chain.mean_first_passage(), times, arithmetic)
    assert_entries(chain.mean_first_passage(source=1), times[1], arithmetic)
    assert_entries(chain.solve_poisson([1, 0, -1, 0], side="left"), z[2] - z[0], arithmetic)
    assert_entries(chain.solve_poisson(rates[:, 0]), [(i == 0) - oracle.law[0] for i in states], arithmetic)
    logs = [float(x) for x in entries(chain.log_stationary())]
    assert logs == pytest.approx(np.log(np.array(oracle.law, dtype=float)), rel=1e-12)


@ARITHMETICS
def test_transient_states(arithmetic):
    chain = CTMC(TRANSIENT, arithmetic=arithmetic)
    assert_entries(chain.stationary(), [0, 0, F(3, 4), F(1, 4)], arithmetic)
    assert_entries(chain.time_average().potential, Oracle(TRANSIENT).apply(range(4)), arithmetic)
    assert [float(x) for x in entries(chain.mean_first_passage(target=1))] == [0.5, 0, np.inf, np.inf]
    assert float(chain.mean_first_passage(1, 0)) == np.inf
    assert float(chain.log_stationary()[0]) == -np.inf


@ARITHMETICS
def test_no_variance(arithmetic):
    periodic = DTMC([[0, 1], [1, 0]], arithmetic=arithmetic).time_average()
    assert (periodic.asymptotic_variance, float(periodic.bias(0))) == (0, -0.25)
    assert "no run is needed" in periodic.plan(relative_error=0.1).notes[0]
    assert CTMC([[0]], arithmetic=arithmetic).time_average([3]).asymptotic_variance == 0
    assert CTMC(TRANSIENT, arithmetic=arithmetic).time_average(0.1).asymptotic_variance == 0


def test_symbolic_rates():
    a, b = sp.symbols("a b", positive=True)
    chain = CTMC([[-a, a], [b, -b]])
    assert chain.time_average().asymptotic_variance == 2 * a * b / (a + b) ** 3
    assert chain.mean_first_passage() == sp.Matrix([[0, 1 / a], [1 / b, 0]])
    assert chain.deviation_matrix() == sp.Matrix([[a, -a], [-b, b]]) / (a + b) ** 2
