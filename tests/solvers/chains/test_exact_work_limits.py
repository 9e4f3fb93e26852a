"""Exact work whose numbers grow too long is refused, and work whose numbers stay short is not."""

import itertools
import os
import subprocess
import sys
import time
from fractions import Fraction

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_asymptotics as ma
from markov_asymptotics.arithmetic import rational_function
from markov_asymptotics.arithmetic.exact import Exact
from markov_asymptotics.display.text import format_scalar, latex_scalar
from markov_asymptotics.runtime import deadline
from markov_asymptotics.solvers import cost_model, meter
from markov_asymptotics.solvers.chains import birth_death

RHO, A, B, C = sympy.symbols("rho a b c", positive=True)
LONG = Fraction(3**200, 2**320)


def walk(size, up, steps):
    """Up by the first of the steps at the rate `up`, and down by the others at rate 1."""
    rates = zip(steps, [up, 1, 1], strict=False)
    moves = [(n, min(max(n + step, 0), size - 1), rate) for step, rate in rates for n in range(size)]
    return ma.CTMC.from_transitions([move for move in moves if move[0] != move[1]], states=range(size))


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(cost_model, "_ALWAYS_FITS", 0)
    monkeypatch.setenv("MARKOV_ASYMPTOTICS_GIGABYTES", "0.005")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
@pytest.mark.parametrize("arrival", ["9/10", "rho"])
def test_a_long_queue_is_refused_under_a_cap(arrival):
    capped = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))"
    code = f"{capped}; from markov_asymptotics import cli; cli.main()"
    command = [sys.executable, "-c", code, "analyze", "mm1", f"arrival={arrival}", "capacity=100000"]
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, env=environment)
    assert done.returncode == 2
    assert "--arithmetic float" in done.stderr


@pytest.mark.parametrize("steps", [(1, -1), (3, -1), (3, -1, -2)], ids=["birth-death", "skip-free", "sparse"])
@pytest.mark.parametrize("rate", [LONG, RHO])
def test_every_structure_prices_its_numbers(steps, rate, little_memory):
    chain = walk(1000, rate, steps)
    for ask in chain.stationary, lambda: chain.time_average().mean, lambda: chain.mean_first_passage(9, 0):
        with pytest.raises(ma.LimitError, match=r"at least.*GB are free.*arithmetic='float'"):
            ask()


def test_as_many_short_numbers_are_answered(little_memory):
    cycle = ma.CTMC.from_transitions([(n, (n + 1) % 1000, LONG) for n in range(1000)])
    assert cycle.time_average().mean == sympy.Rational(999, 2)
    assert ma.BirthDeath(RHO, RHO, 999).mean_first_passage(0, 999) == 499_500 / RHO


def test_a_reward_can_make_the_numbers_long(little_memory):
    with pytest.raises(ma.LimitError, match="GB are free"):
        _ = ma.BirthDeath(Fraction(1), 1, 999).time_average(lambda n: Fraction(1, n + 1) ** 20).mean


def test_a_dense_solve_is_priced_before_it_starts():
    rates = [[Fraction(1, 10**15 + 100 * i + j) for j in range(100)] for i in range(100)]
    with pytest.raises(ma.LimitError, match="MARKOV_ASYMPTOTICS_SECONDS"):
        ma.CTMC(rates, normalize=True).stationary()


def test_a_matrix_of_long_numbers_is_refused_for_a_column(little_memory):
    chain = ma.BirthDeath(LONG, 1, 60)
    with pytest.raises(ma.LimitError, match="one column"):
        chain.deviation_matrix()
    assert chain.deviation_matrix(target=0).dot(chain.stationary()) == 0


def test_slow_work_is_refused_until_it_is_given_time(monkeypatch):
    for clock in "monotonic", "process_time":  # Each step takes seconds.
        monkeypatch.setattr(meter, clock, itertools.count(0, 2).__next__)
    average = ma.BirthDeath(Fraction(1), 1, 100).time_average()
    with pytest.raises(ma.LimitError, match=r"about \d+ minutes.*longer than 60 seconds"):
        _ = average.mean
    monkeypatch.setenv("MARKOV_ASYMPTOTICS_SECONDS", "inf")
    assert average.mean == 50


def test_work_that_no_price_foresaw_is_stopped(monkeypatch):
    def dawdle(*arguments):
        for _ in range(10_000):
            time.sleep(0.001)

    average = ma.BirthDeath(Fraction(1), 1, 4).time_average()
    with monkeypatch.context() as patch:
        patch.setattr(birth_death, "recur", dawdle)
        patch.setenv("MARKOV_ASYMPTOTICS_SECONDS", "0.02")
        with pytest.raises(ma.LimitError, match="takes too long"):
            _ = average.mean
        patch.delenv("MARKOV_ASYMPTOTICS_SECONDS")
        patch.setattr(deadline, "available_bytes", iter([10**9, 10**8]).__next__)
        with pytest.raises(ma.LimitError, match=r"does not fit in memory.*arithmetic='float'"):
            _ = average.mean
    assert average.mean == 2


def test_floats_that_run_out_of_memory_are_a_limit(monkeypatch):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr(birth_death.BirthDeathSolver, "pairing", fail)
    with pytest.raises(ma.LimitError, match=r"does not fit in memory.*smaller model"):
        _ = ma.BirthDeath(1, 2, 10).time_average().second_order


def test_a_product_that_cannot_fit_is_not_tried(monkeypatch):
    monkeypatch.setattr(rational_function, "available_bytes", lambda: 2**26)
    with pytest.raises(ma.LimitError, match="does not fit in memory"):
        ma.BirthDeath(sum(sympy.symbols("x:30", positive=True)) ** 12, 1, 1).stationary()


def test_a_long_formula_is_right_without_all_its_factors():
    formula = ma.models.mm1(RHO, capacity=60).time_average().asymptotic_variance
    number = ma.models.mm1(Fraction(2, 3), capacity=60).time_average().asymptotic_variance
    assert formula.xreplace({RHO: sympy.Rational(2, 3)}) == number


monomials = st.tuples(st.integers(-3, 3), *[st.integers(0, 2)] * 3)
polynomials = st.lists(monomials, min_size=1, max_size=3).map(
    lambda terms: sum(n * A**i * B**j * C**k for n, i, j, k in terms)
)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(polynomials, min_size=1, max_size=3))
def test_short_formulas_have_the_factors_that_sympy_finds(factors):
    product = sympy.expand(sympy.Mul(*factors, factors[0]) / 6)
    field = Exact.covering([A, B, C])
    element = field.scalar(product)
    assert sympy.expand(field.to_output(element)) == product
    expected = sorted(count for _, count in sympy.factor_list(product)[1])
    assert sorted(element.factored().powers.values()) == expected


def test_the_constructor_prices_exact_rates():
    with pytest.raises(ma.LimitError, match="arithmetic='float'"):
        ma.models.mm1(Fraction(9, 10), capacity=10**7)


def test_a_long_fraction_is_typeset():
    average = ma.models.mm1(Fraction(1, 10**50), capacity=100).time_average()
    assert "0" * 50 in average._repr_latex_()
    assert latex_scalar(sympy.Rational(-1, 10**5000)) == r"- \frac{1}{1" + "0" * 5000 + "}"


def test_a_long_polynomial_is_printed_as_sympy_prints_it():
    x, y = sympy.symbols("x y")
    polynomial = sympy.expand((1 - x + 2 * y) ** 11)
    assert format_scalar(polynomial) == str(polynomial)
