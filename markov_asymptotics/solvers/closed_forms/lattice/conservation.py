"""Conservation laws whose totals can be shared out in too many ways to list."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
import sympy as sp

from ....functions.moves import LatticeMoves
from .terms import Terms, line, plus

_MOST_SHARES = 64


def pooled_variables(moves: LatticeMoves) -> tuple[list[int], dict[int, Terms]]:
    """The variables that such laws bound, and for each law one of them in terms of the others."""
    size, free = len(moves.variables), [k for k, top in enumerate(moves.capacities) if top is None]
    if sum(moves.start) < 2 or not free or not all(isinstance(move.change, tuple) for move in moves.moves):
        return [], {}
    steps = np.array([move.change for move in moves.moves])
    pooled = [free[k] for k in _conserved(steps[:, free])]
    laws = sp.Matrix(steps[:, pooled]).nullspace() if pooled else []
    dimension = len(pooled) - len(laws)
    if math.comb(sum(moves.start[k] for k in pooled) + dimension, dimension) <= _MOST_SHARES:
        return [], {}
    solved = {}
    for law in laws:  # Its last weight is 1, on a variable that is in no other law.
        *others, (last, _) = ((k, Fraction(w.p, w.q)) for k, w in zip(pooled, law, strict=True) if w)
        solved[last] = line(size, moves.start[last])
        for k, weight in others:
            solved[last] = plus(solved[last], line(size, -moves.start[k], k), -weight)
    return pooled, solved


def _conserved(steps: np.ndarray) -> list[int]:
    """The columns in a sum with positive weights that no step changes."""
    from scipy.optimize import linprog

    # Each weight is a part up to 1, which is made as large as it can be, and a rest.
    count = steps.shape[1]
    costs, bounds = [-1] * count + [0] * count, [(0, 1)] * count + [(0, None)] * count
    best = linprog(costs, A_eq=np.hstack([steps, steps]), b_eq=np.zeros(len(steps)), bounds=bounds)
    return np.flatnonzero(best.x[:count] > 0.5).tolist() if best.success else []
