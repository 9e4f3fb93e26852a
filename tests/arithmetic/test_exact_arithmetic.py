"""The exact number system and its elimination, against SymPy and the defining equations."""

import pickle
import random
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from markov_asymptotics.arithmetic.closed_form import factored
from markov_asymptotics.arithmetic.exact import Exact
from markov_asymptotics.errors import InvalidModelError
from markov_asymptotics.solvers.elimination.factors import SparseRates
from markov_asymptotics.solvers.elimination.fraction_free import factor_exactly

a, lam, mu, rho, x, y = sp.symbols("a lam mu rho x y", positive=True)
root2 = sp.sqrt(2)
quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)


def published(expression, conditions=()):
    field = Exact.covering([expression])
    return field.to_output(field.scalar(expression), conditions)


@pytest.mark.parametrize(
    ("form", "conditions"),
    [
        (2 * rho * (rho + 1) / (1 - rho) ** 4, []),
        (-rho / (1 - rho) ** 3, []),
        (rho / (rho - 1) ** 3, [rho > 1]),
        (2 * a * mu / (mu - lam) ** 3, [lam < mu]),
        (2 * a * mu / (lam - mu) ** 3, [lam > mu]),
        (a / (mu - 50 * lam), [50 * lam < mu]),
        (1 / ((x - 5) * (9 - x)), [x > 5, x < 9]),
        (x / (1 - x - y), []),
        (x - 1, []),
        (sp.Mul(2, x + 1, evaluate=False), []),
        (sp.sqrt(x) / (1 - x), []),
        (root2 * sp.sqrt(x) / (1 - x) ** 2, []),
        (1 / (x + root2), []),
        (sp.exp(x) / (sp.exp(x) - 1), []),
    ],
)
def test_printed_form(form, conditions):
    assert published(sp.cancel(form), conditions) == form
    assert factored(sp.expand(form), conditions) == form


def test_signs_follow_assumptions():
    drift, n = sp.Symbol("d", negative=True), sp.Symbol("n", integer=True, positive=True)
    assert published(1 / (drift - x) ** 2) == 1 / (x - drift) ** 2
    assert published(1 / (1 - n) ** 2) == 1 / (n - 1) ** 2


@pytest.mark.parametrize(
    ("expression", "simple"),
    [
        ((1 + root2) ** 2 - 3 - 2 * root2, 0),
        ((root2 + sp.sqrt(3)) ** 2 - 2 * sp.sqrt(6), 5),
        (1 / (1 + root2), root2 - 1),
        ((x**2 - 2) / (x - root2), x + root2),
        ((1 + root2) * (root2 - 1) * x, x),
        ((1 - x) / (1 - sp.sqrt(x)), 1 + sp.sqrt(x)),
        ((sp.sqrt(1 + 1 / x) + 1) * (sp.sqrt(1 + 1 / x) - 1), 1 / x),
        ((sp.sqrt(1 + root2) + 1) ** 2 * (sp.sqrt(1 + root2) - 1) ** 2, 2),
        ((sp.cbrt(2) - 1) * (sp.cbrt(4) + sp.cbrt(2) + 1), 1),
        ((sp.exp(2 * x) - 1) / (1 - sp.exp(-x)) - sp.exp(2 * x), sp.exp(x)),
        ((4**x - 1) / (2**x - 1), 2**x + 1),
        (x ** (y + 1) - x * x**y, 0),
        (sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1, 0),
        (sp.Function("f")(x) * (sp.pi + 1) - sp.Function("f")(x), sp.pi * sp.Function("f")(x)),
    ],
)
def test_further_generators(expression, simple):
    assert published(expression) == simple
    assert bool(Exact.covering([expression]).scalar(expression)) == (simple != 0)


@pytest.mark.parametrize(
    "denominator", [sp.sqrt(x**2 + 2 * x + 1) + x + 1, sp.sqrt(x**2 + x) + sp.sqrt(x) * sp.sqrt(x + 1)]
)
def test_conjugates_that_are_zero(denominator):
    assert published(1 / denominator).subs(x, 3) == 1 / denominator.subs(x, 3)


def test_fields():
    names = [
        sp.Symbol("x"),
        x,
        sp.Symbol("λ"),
        sp.Symbol("lambda"),
        sp.Symbol("a b"),
        *sp.symbols("d d", cls=sp.Dummy),
    ]
    field = Exact.covering(names)
    assert {field} == {Exact.covering(names[::-1])}
    assert field.to_output(field.array(np.array(names)).sum()) == sum(names)
    assert pickle.loads(pickle.dumps(field)) == field
    assert Exact.covering([*names, 3, Fraction(1, 2), 1 / (1 + x)]) == field
    assert Exact.covering([*names, sp.sqrt(x)]) != field
    assert not Exact.covering([1, Fraction(1, 3), sp.Rational(2, 7)]).symbolic
    with pytest.raises(TypeError, match="outside this field"):
        field.scalar(sp.sqrt(x))
    with pytest.raises(TypeError, match="different fields"):
        Exact.covering([x]).scalar(x) + Exact.covering([y]).scalar(y)


@pytest.mark.parametrize("bad", [sp.nan, sp.oo * x, 1 / ((1 + root2) ** 2 - 3 - 2 * root2)])
def test_values_that_are_not_finite(bad):
    with pytest.raises(InvalidModelError, match="finite"):
        published(bad)


def test_huge_numbers():
    big = 7**9000
    assert published(Fraction(big, big + 1)) == sp.Rational(big, big + 1)
    form = (x + big) * (x + big + 1) / (big * y + 1)
    assert published(sp.expand(sp.numer(form)) / sp.denom(form)) == form


def test_rationals_do_not_load_sympy():
    code = (
        "import sys, numpy, markov_asymptotics.solvers.elimination.fraction_free;"
        "from markov_asymptotics.arithmetic.exact import Exact;"
        "Exact.covering([1]).array(numpy.arange(3)); sys.exit('sympy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_one_leading_float():
    assert str(factored(3.5 * (2 * x + 3 * y))) == "3.5*(2*x + 3*y)"
    assert str(factored(3.5 * x / (2 * x - 2) ** 2)) == "0.875*x/(1 - x)**2"
    assert factored(1.5 * ((x + 1) ** 2 - x**2 - 2 * x - 1)) == 0


@quick
@given(st.dictionaries(st.tuples(*[st.integers(0, 3)] * 3), st.integers(-3, 3), min_size=1, max_size=12))
def test_terms_are_in_the_order_of_sympy(terms):
    polynomial = sum(c * x**i * y**j * a**k for (i, j, k), c in terms.items())
    result = published(polynomial)
    assert sp.expand(result) == polynomial
    for total in result.atoms(sp.Add):
        assert total == sp.Add(*(sp.Mul(*sp.Mul.make_args(term)) for term in total.args))


@quick
@given(st.randoms(use_true_random=False))
def test_operations_agree_with_substitution(draws):
    leaves = [x, y, x + 1, x - y, sp.Integer(2), *draws.choice([[], [root2], [sp.sqrt(x + 1)], [sp.sqrt(y)]])]
    point = {x: sp.Rational(137, 59), y: sp.Rational(211, 97)}
    field = Exact.covering(leaves)
    pairs = [(field.scalar(leaf), leaf.subs(point).evalf(60)) for leaf in leaves]
    for _ in range(6):
        (p, u), (q, v) = draws.choice(pairs[-2:]), draws.choice(pairs)
        choices = [(p + q, u + v), (p - q, u - v), (p * q, u * v), (1 - p**2, 1 - u**2)]
        pairs.append(draws.choice(choices + ([(p / q, u / v), (3 / q, 3 / v)] if q else [])))
    element, value = pairs[-1]
    assert abs(field.to_output(element).subs(point).evalf(60) - value) < 1e-30 * (1 + abs(value))


def check_solves(size, edges, reference, values, draws):
    """Check both solves against a matrix that is built here, and return the method's name."""
    field = Exact.covering(values)
    edges = sorted(edges, key=lambda edge: edge[0])
    data = field.array(np.array([draws.choice(values) for _ in edges], dtype=object))
    indptr = np.searchsorted([i for i, _ in edges], np.arange(size + 1))
    factors = factor_exactly(SparseRates(indptr, np.array([j for _, j in edges], dtype=int), data), reference)
    matrix = np.zeros((size, size), dtype=object)
    for (i, j), rate in zip(edges, data, strict=True):
        matrix[i, i] += rate
        matrix[i, j] -= rate
    rhs = field.array(np.array([[draws.choice(values), 0] for _ in range(size)], dtype=object))
    rhs[:, 1] = range(size)
    before, kept = rhs.copy(), np.arange(size) != reference
    for solve, operator in [(factors.solve, matrix), (factors.solve_left, matrix.T)]:
        solution = solve(rhs)
        assert (operator @ solution == rhs)[kept].all()
        assert not any(solution[reference])
        assert (solve(np.arange(size)) == solution[:, 1]).all()
    assert (rhs == before).all()
    return factors.method


@quick
@given(st.integers(1, 8), st.randoms(use_true_random=False))
@pytest.mark.parametrize(
    "values", [[1, 5, Fraction(2, 3)], [2, x, y / (1 + x), 1 / x], [1, root2, 1 + root2]]
)
def test_elimination(values, size, draws):
    states = draws.sample(range(size), size)
    # A tree into the reference leaves many states transient; the other edges may repeat.
    edges = [(states[k], draws.choice(states[:k])) for k in range(1, size)]
    edges += [tuple(draws.sample(states, 2)) for _ in range(draws.randint(0, 2 * size - 2))]
    assert check_solves(size, edges, states[0], values, draws) == "fraction-free elimination"


def test_dense_rational_chain():
    edges = [(i, j) for i in range(50) for j in range(50) if i != j]
    assert check_solves(50, edges, 7, [1, 4, Fraction(2, 3)], random.Random(1)) == "p-adic lifting"
