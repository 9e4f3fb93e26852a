"""Large exact chains, from the constructor to the asymptotic variance."""

import itertools
import random
from fractions import Fraction

import sympy as sp
from flint import fmpq, fmpq_mat
from harness import Row, beside, check_agreement, seconds

import markov_asymptotics as ma

SYMBOL = sp.Symbol("x", positive=True)
POINT = Fraction(9, 10)
MINUTE = 60


def grid(side, arrival):
    """Two queues in series."""
    states = set(itertools.product(range(side), repeat=2))
    moves = {(1, 0): arrival, (-1, 1): Fraction(1), (0, -1): Fraction(11, 10)}
    return [
        (i * side + j, (i + di) * side + j + dj, rate)
        for i, j in sorted(states)
        for (di, dj), rate in moves.items()
        if (i + di, j + dj) in states
    ]


def irregular(size, speed, jumps=2):
    """A ring with random jumps, which fill the factors in any order."""
    rng = random.Random(0)
    return [
        (
            i,
            rng.randrange(size) if k else (i + 1) % size,
            Fraction(rng.randint(1, 9), rng.randint(1, 9)) * scale,
        )
        for i in range(size)
        for k, scale in enumerate([speed] + [1] * jumps)
    ]


def ours(rows):
    return ma.CTMC.from_transitions(rows).time_average().asymptotic_variance


def by_dense_flint(rows):
    size = max(source for source, _, _ in rows) + 1
    reduced, first = fmpq_mat(size - 1, size - 1), fmpq_mat(size - 1, 1)
    for source, target, given in rows:
        rate = fmpq(given.numerator, given.denominator)
        if source:
            reduced[source - 1, source - 1] += rate
        if source and target:
            reduced[source - 1, target - 1] -= rate
        elif target:
            first[target - 1, 0] += rate
    weights = reduced.transpose().solve(first).entries()
    total = 1 + sum(weights)
    mean = sum(state * weight for state, weight in enumerate(weights, 1)) / total
    # Two short right-hand sides are solved much faster than the one centred reward.
    sums = reduced.solve(fmpq_mat([[state, 1] for state in range(1, size)])).tolist()
    terms = enumerate(zip(weights, sums, strict=True), 1)
    variance = 2 * sum(w * (state - mean) * (a - mean * b) for state, (w, (a, b)) in terms) / total
    return sp.Rational(int(variance.p), int(variance.q))


def run():
    ours(grid(2, SYMBOL))
    for name, rows in {
        "grid, 1,024 states": grid(32, POINT),
        "irregular, 1,000 states": irregular(1000, POINT),
    }.items():
        (time, value), (peer, expected) = (
            seconds(lambda f=f, rows=rows: f(rows), 1) for f in (ours, by_dense_flint)
        )
        check_agreement(value, expected, 0)
        measured = f"{peer / time:.1f} times the speed of FLINT's dense solver {beside(time, peer, 0, 0)}"
        yield Row(f"Rational rates, {name}", measured, "within a minute", time <= MINUTE)
    for name, build in {
        "grid": lambda x: grid(10, x),
        "irregular": lambda x: irregular(100, x),
        "20 jumps from each": lambda x: irregular(100, x, jumps=20),
    }.items():
        rows = build(SYMBOL)
        time, value = seconds(lambda rows=rows: ours(rows), 1)
        check_agreement(value.xreplace({SYMBOL: sp.Rational(POINT)}), by_dense_flint(build(POINT)), 0)
        yield Row(f"One symbol, 100 states, {name}", f"{time:.2g} s", "within a minute", time <= MINUTE)
