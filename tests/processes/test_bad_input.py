"""Bad input is refused at once, with its cause and a remedy."""

import itertools
from math import inf, nan

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import sparse

import markov_asymptotics as ma
from markov_asymptotics import CTMC, DTMC, BirthDeath, models

Q = [[-1, 1], [3, -3]]
CHAIN = CTMC(Q, states=["up", "down"])
AVERAGE = CHAIN.time_average({"up"})

INVALID = [
    (lambda: DTMC([[0.3333] * 3] * 3), r"Row 0 sums to 0\.9999.*normalize=True"),
    (lambda: DTMC([[0.9, 0.5], [0.1, 0.5]]), "columns sum to 1.*transpose"),
    (lambda: CTMC([[1, -1], [2, -2]]), "from state 0 to state 1 is negative"),
    (lambda: CTMC(sparse.csr_array([[1, -1], [2, -2]])), "from state 0 to state 1 is negative"),
    (lambda: DTMC(Q), "use CTMC"),
    (lambda: CTMC([[0, 1], [1, 0]]), "use DTMC"),
    (lambda: CTMC([[-1, 1e308, 1e308], [1, -1, 0], [1, 0, -1]]), "Row 0 sums to inf"),
    *((lambda x=x: CTMC([[-1, x], [1, -1]]), "row 0 and column 1") for x in (nan, inf, 1j, None, "1", sp.oo)),
    *((lambda m=m: CTMC(m), "square") for m in ([], [[1, 2]], [[1, 2], [1]], 3, [np.array(1)], np.zeros(2))),
    (lambda: CTMC(Q, states=["a", "a"]), "repeated"),
    (lambda: CTMC(Q, states=["a"]), "1 labels for 2 states"),
    (lambda: CTMC(Q, states=[[0], [1]]), "not hashable"),
    (lambda: CTMC(pd.DataFrame(Q, index=["a", "b"], columns=["a", "b"]), states=["b", "c"]), "another row"),
    (lambda: CTMC(Q, arithmetic="exakt"), "Did you mean 'exact'"),
    (lambda: CTMC(Q, digits=0), "positive whole number"),
    (lambda: CTMC(Q, tolerance=2), "tolerance must be"),
    (lambda: CTMC(Q, normalize="no"), "True or False"),
    (lambda: BirthDeath(sp.Symbol("a"), 1, 2, digits=20), "Symbols cannot"),
    (lambda: CTMC.from_transitions([(0, 1)]), r"Give \(source, target, rate\)"),
    (lambda: CTMC.from_transitions([{0, 1, 2}]), r"Give \(source, target, rate\)"),
    (lambda: CTMC.from_transitions([(0, 1, 1, {"a": 1})]), "An event must be"),
    (lambda: DTMC.from_transitions([(0, 1, 0.5), (1, 0, 1)]), "chance of staying"),
    (lambda: CTMC.from_rule(0, lambda n: [(1, 1 / n)]), "fails in state 0 with ZeroDivisionError"),
    (lambda: CTMC.from_rule(0, lambda n: (1, 1)), r"must yield \(target, rate\)"),
    (lambda: BirthDeath([1, 1], 1, 2), "length 2, but the process has 3 states"),
    (lambda: BirthDeath(pd.Series([1, 1], index=[1, 2]), 1), "states as its labels"),
    (lambda: BirthDeath(1, lambda n: 2 - n, 3), "negative in state 3"),
    (lambda: BirthDeath(1, 2, inf), "capacity=None"),
    (lambda: models.mmc(1, 2.5), "servers must be a whole number"),
    (lambda: models.mmc(1, 3, capacity=2), "in service too"),
    (lambda: models.mm1(-1), "arrival is negative"),
    (lambda: models.mm1(0.5).time_average("custmers"), "Did you mean 'customers'"),
    (lambda: CHAIN.time_average(), "no default reward"),
    (lambda: CHAIN.time_average("up"), r"the set \{'up'\}"),
    (lambda: CHAIN.time_average(["up"]), "pass a set"),
    (lambda: CHAIN.time_average([1, 2, 3]), "length 3, but the process has 2 states"),
    (lambda: CHAIN.time_average(itertools.count()), "length over 4"),
    (lambda: CHAIN.time_average({"dwn": 1}), "Did you mean 'down'"),
    (lambda: CHAIN.time_average(pd.Series([1, 2], index=["up", "up"])), "given twice"),
    (lambda: CHAIN.time_average(lambda state: None), "in state 'up' is None"),
    (lambda: CHAIN.solve_poisson([1, 1]), "mean of y is 1"),
    (lambda: CHAIN.solve_poisson([1, 1], side="left"), "sum of y is 2"),
    (lambda: AVERAGE.bias(0), "no state 0"),
    (lambda: AVERAGE.bias([0.5, 0.5]), r"dict\(zip"),
    (lambda: AVERAGE.bias({"up": 1e308, "down": 1e308}), "must add up to 1"),
    (lambda: AVERAGE.bias({"up": 2, "down": -1}), "negative probability"),
    (lambda: CTMC(Q, states=range(5, 7)).mean_first_passage(np.float64(inf), 5), "states are 5 to 6"),
    (lambda: CHAIN.time_average(0).plan(relative_error=0.1), "absolute_error"),
]


@pytest.mark.parametrize(("call", "message"), INVALID)
def test_invalid(call, message):
    with pytest.raises(ma.InvalidModelError, match=message):
        call()


def test_reducible():
    with pytest.raises(ma.ReducibleChainError, match=r"\{0\} and \{2\}"):
        DTMC([[1, 0, 0], [0.25, 0.25, 0.5], [0, 0, 1]])


@pytest.mark.parametrize(
    "call", [lambda: models.mm1(1), lambda: models.mmc(3, 2), lambda: models.mm_infinity(1, 0)]
)
def test_unstable(call):
    with pytest.raises(ma.UnstableModelError, match="unstable"):
        call()


@pytest.mark.parametrize("rule", [lambda n: [(n + 1, 1)], lambda n: itertools.repeat((0, 1))])
def test_endless_rule(rule):
    with pytest.raises(ma.LimitError, match="max_states"):
        CTMC.from_rule(0, rule, max_states=100)
