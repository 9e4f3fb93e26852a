"""What results are made of, how they show, and what they cost."""

import pickle
import subprocess
import sys
from fractions import Fraction as F

import mpmath
import numpy as np
import pytest
import sympy as sp
from support.oracle import assert_close

from markov_asymptotics import CTMC, BirthDeath, models
from markov_asymptotics.solvers.chains import general as chain_solvers
from markov_asymptotics.solvers.elimination import fraction_free

Q = [[-1, 1, 0], [0, -2, 2], [3, 0, -3]]


@pytest.mark.parametrize(
    ("number", "scalar", "array"),
    [(int, float, np.ndarray), (mpmath.mpf, mpmath.mpf, mpmath.matrix), (F, sp.Expr, sp.Matrix)],
)
def test_types_follow_the_input(number, scalar, array):
    chain = CTMC([[number(x) for x in row] for row in Q])
    average = chain.time_average()
    for x in average.mean, average.correlation_time, average.bias(0), chain.mean_first_passage(0, 0):
        assert isinstance(x, scalar)
    for x in chain.stationary(), chain.log_stationary(), chain.fundamental_matrix(), average.potential:
        assert isinstance(x, array)


def test_the_precision_of_mpmath_is_left_alone():
    with mpmath.workdps(7):
        average = BirthDeath(lambda n: mpmath.mpf(1) / 3, 1, 1, digits=50).time_average()
        assert_close(average.mean, F(1, 4), 1e-50)
        assert mpmath.mp.dps == 7


def test_results_cannot_be_changed():
    chain = CTMC(Q)
    average = chain.time_average()
    for result, name in (average, "mean"), (average.diagnostics, "method"), (chain.states, "labels"):
        with pytest.raises(AttributeError):
            setattr(result, name, 0)
    average.potential[0] = chain.stationary()[0] = 9
    assert_close(average.potential[0], F(-31, 121))
    assert_close(chain.stationary()[0], F(6, 11))


def test_display():
    average = models.erlang_loss(400, 2000).time_average("full")
    assert "7.61271e-706" in repr(average)
    assert r"\text{mean} & 7.61271 \times 10^{-706}" in average._repr_latex_()
    odd = CTMC(Q).time_average([sp.Symbol("a$\x1b"), 0, 0])
    assert "\x1b" not in repr(odd) + odd._repr_latex_()
    assert r"a\$" in odd._repr_latex_()


@pytest.mark.parametrize("arithmetic", ["float", "mp", "exact"])
@pytest.mark.parametrize(
    "build",
    [
        lambda **options: CTMC(Q, **options),
        lambda **options: BirthDeath(lambda n: n + 1, 2, 3, **options),
        lambda **options: models.machine_repair(3, 0.5, 2, 2, **options),
    ],
)
def test_pickling(build, arithmetic):
    for reward in None, 2, {1: 1}, lambda n: n * n:
        average = build(arithmetic=arithmetic).time_average(reward)
        variance = average.asymptotic_variance
        copy = pickle.loads(pickle.dumps(average))
        assert (copy.asymptotic_variance, copy.bias(0)) == (variance, average.bias(0))


@pytest.mark.parametrize(
    ("arithmetic", "owner", "name"),
    [("float", chain_solvers.Elimination, "factor"), ("exact", fraction_free, "factor_exactly")],
)
def test_one_factorisation_serves_every_question(monkeypatch, arithmetic, owner, name):
    made, factor = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **more: made.append(1) or factor(*given, **more))
    chain = CTMC([[-2, 1, 1], [1, -3, 2], [3, 1, -4]], arithmetic=arithmetic)
    for reward in [1, 0, 0], [0, 5, 1]:
        assert chain.time_average(reward).second_order != 0
    chain.mean_first_passage()
    assert len(made) == 1


def test_small_float_work_loads_nothing_heavy():
    script = f"""
import sys, markov_asymptotics as ma
for process in ma.models.mm1(0.9), ma.models.erlang_loss(3, 5), ma.CTMC({Q}):
    repr(process.time_average()), repr(process.time_average().plan(relative_error=0.05))
print([name for name in ("sympy", "numba", "matplotlib", "scipy.stats") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
