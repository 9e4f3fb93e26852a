"""Two queues in series with three symbols, from the constructor to the factored asymptotic variance."""

import itertools

import sympy as sp
from harness import Row, check_agreement, faster, seconds
from sympy.core.cache import clear_cache
from sympy.polys.matrices import DomainMatrix

import markov_asymptotics as ma

SYMBOLS = sp.symbols("lambda mu nu", positive=True)


def series(capacity):
    arrival, first, second = SYMBOLS
    states = list(itertools.product(range(capacity + 1), repeat=2))
    generator = sp.zeros(len(states))
    for row, (i, j) in enumerate(states):
        for target, rate in [((i + 1, j), arrival), ((i - 1, j + 1), first), ((i, j - 1), second)]:
            if target in states:
                generator[row, states.index(target)] += rate
                generator[row, row] -= rate
    return generator, [i + j for i, j in states]


def ours(generator, reward):
    clear_cache()
    return ma.CTMC(generator).time_average(reward).asymptotic_variance


def by_domain_matrix(generator, reward):
    ring = sp.ZZ[SYMBOLS]
    matrix = DomainMatrix.from_Matrix(-generator).convert_to(ring)
    reduced = matrix[1:, 1:]
    others, first = reduced.transpose().solve_den(-matrix[:1, 1:].transpose())
    weights = [first, *others.to_list_flat()]
    total, earned = sum(weights), sum(w * f for w, f in zip(weights, reward, strict=True))
    centred = [f * total - earned for f in reward]
    potential, divisor = reduced.solve_den(
        DomainMatrix([[h] for h in centred[1:]], (len(reward) - 1, 1), ring)
    )
    terms = zip(weights[1:], centred[1:], potential.to_list_flat(), strict=True)
    return (2 * sum(w * h * b for w, h, b in terms)).cancel(total**3 * divisor)


def run():
    ours(*series(1))
    model = series(3)
    our_time, variance = seconds(lambda: ours(*model), 1)
    peer_time, (numerator, denominator) = seconds(lambda: by_domain_matrix(*model), 1)
    point = 2, 3, 7
    theirs = sp.Rational(int(numerator(*point)), int(denominator(*point)))
    check_agreement(variance.xreplace(dict(zip(SYMBOLS, point, strict=True))), theirs, 0)
    yield faster(
        "Closed form, 16 states, 3 symbols", our_time, peer_time, "SymPy's `DomainMatrix`", 15, peer_error=0
    )
    model = series(5)
    yield Row(
        "Closed form, 36 states, 3 symbols", f"{seconds(lambda: ours(*model), 1)[0]:.2g} s", "finishes", True
    )
