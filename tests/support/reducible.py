"""Chains with several closed classes, and their limits in exact rationals by dense algebra."""

from fractions import Fraction

import sympy as sp
from hypothesis import strategies as st
from support.oracle import Oracle, fraction

RATES = st.sampled_from([1, 2, 7, Fraction(1, 2**40), 2**30])


@st.composite
def reducible_rates(draw):
    """A matrix of off-diagonal rates in a shuffled order, and its closed classes by their first states."""
    sizes, transient = draw(st.lists(st.integers(1, 3), min_size=2, max_size=3)), draw(st.integers(0, 3))
    order = draw(st.permutations(range(sum(sizes) + transient)))
    rates, classes, used = [[0] * len(order) for _ in order], [], 0
    for size in sizes:
        members, used = order[used : used + size], used + size
        classes.append(sorted(members))
        for source, target in zip(members, members[1:] + members[:1], strict=True):
            rates[source][target] = draw(RATES) * (source != target)
    for k in range(used, len(order)):
        for target in {draw(st.sampled_from(order[:k])), *draw(st.lists(st.sampled_from(order), max_size=3))}:
            rates[order[k]][target] = draw(RATES) * (order[k] != target)
    return rates, sorted(classes)


def generator(rates):
    return [[x - sum(row) * (i == j) for j, x in enumerate(row)] for i, row in enumerate(rates)]


def absorption(rates, classes):
    """A row for each state: the harmonic functions that are 1 on one class."""
    system, ends = sp.Matrix(generator(rates)), sp.zeros(len(rates), len(classes))
    for k, members in enumerate(classes):
        for i in members:
            system[i, :], ends[i, k] = sp.eye(len(rates))[i, :], 1
    return [[fraction(x) for x in row] for row in system.LUsolve(ends).tolist()]


def class_mean(rates, members, f):
    law = Oracle([[rates[i][j] for j in members] for i in members]).law
    return sum(p * fraction(f[i]) for p, i in zip(law, members, strict=True))
