import numpy as np
import pytest
from numpy.testing import assert_allclose

from markov_asymptotics.arithmetic.chebyshev import rule


@pytest.mark.parametrize("size", [17, 22, 27])
def test_the_rule_does_calculus_on_an_exponential(size):
    chebyshev = rule(size)
    values = np.exp(chebyshev.nodes)
    assert_allclose(values @ chebyshev.integral, values - 1 / np.e, atol=1e-14)
    assert_allclose(values @ chebyshev.derivative, values, rtol=1e-11)
    assert_allclose(values @ chebyshev.weights, 2 * np.sinh(1), rtol=1e-14)
    assert_allclose(values @ chebyshev.interpolation(0.3), np.exp(0.3), rtol=1e-14)
    assert (chebyshev.nodes[0], chebyshev.nodes[-1]) == (-1, 1)
