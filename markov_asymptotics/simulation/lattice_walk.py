"""The loop that moves a chain on a lattice: Gillespie's direct method, with the rates in a tree of sums.

It gives the same bits whether it is compiled or not. Its indices are unsigned, which spares Numba a test.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..estimation.traces.lattice import RESTART, STAY, StepTable
from ..functions.moves import SLACK
from ..runtime.kernels import Kernel, subroutine

RESULT, LESS, EQUAL, MULTIPLY, ADD, SUBTRACT, DIVIDE, POWER, QUOTIENT, REMAINDER = range(10)
OPERATION, LEFT, RIGHT, NEXT = range(4)
UNKNOWN = np.uint32(0)
# Floats hold every whole number below this.
EXACT = 2.0**53


class Trees(NamedTuple):
    """Functions of the state, as decision trees. Node `i` keeps its value in `registers[i]`.

    A node is an operation, the registers of two operands, and two links: the second is followed after a
    comparison that holds. Node 0 is a branch not yet known, nodes 1 to n are the variables, and the first
    link of node `n + 1 + k` leads to function `k`. `readers[v]` lists the first `counts[v]` rates that read
    node `v`. All are listed as readers of node 0. If rate `k` reads only the node `sole[k]`, `memo[x, k]`
    keeps its value at `x`, or is NaN.
    """

    nodes: np.ndarray
    registers: np.ndarray
    readers: np.ndarray
    counts: np.ndarray
    sole: np.ndarray
    memo: np.ndarray


@subroutine
def evaluate(nodes: np.ndarray, registers: np.ndarray, root: int | np.uint64) -> float:
    """NaN where the tree does not know, or where floats may not do what Python's numbers do."""
    i = nodes[root, NEXT]
    while nodes[i, OPERATION] != RESULT:  # With a second exit, Numba would count references in each call.
        operation, a, b = nodes[i, OPERATION], registers[nodes[i, LEFT]], registers[nodes[i, RIGHT]]
        if operation <= EQUAL:
            holds = (a < b) & (operation == LESS) | (a == b) & (operation == EQUAL)
            i = nodes[i, np.uint32(NEXT + holds)] if min(abs(a), abs(b)) < EXACT else UNKNOWN
            continue
        if operation == MULTIPLY:
            value = a * b
        elif operation == ADD:
            value = a + b
        elif operation == SUBTRACT:
            value = a - b
        elif operation == DIVIDE:
            value = a / b
        elif operation == POWER:
            value = a**b
        elif max(abs(a), abs(b)) < EXACT:
            value = a // b if operation == QUOTIENT else a % b
        else:
            value = math.nan
        registers[i], i = value, nodes[i, NEXT] if abs(value) < math.inf else UNKNOWN
    value = registers[nodes[i, LEFT]]
    return value if value >= 0 else math.nan


@subroutine
def _add_up(sums: np.ndarray, i: np.uint64, levels: np.uint64) -> None:
    """Renew the sums above leaf `i`, one for each binary digit of `levels` but the first."""
    one, total = np.uint64(1), sums[i]
    while levels > one:
        total += sums[i ^ one]
        i, levels = i >> one, levels >> one
        sums[i] = total


@Kernel
def walk_on_lattice(
    trees: Trees,
    steps: StepTable,
    fixed_steps: np.ndarray,
    discrete: bool,
    sums: np.ndarray,
    uniforms: np.ndarray,
    waits: np.ndarray,
    horizon: float,
    starts: np.ndarray,
    run: int,
    clock: float,
    given_step: int,
    times: np.ndarray,
    taken: np.ndarray,
    kinds: np.ndarray,
) -> tuple[int, int, float, float, float, int]:
    """Stops when the numbers or the runs are used up, at a rate that is NaN, or for want of a step.

    The second half of `sums` has the rates. Move `k` of `m` takes `fixed_steps[k]`, or if that is -1 the step
    that function `m + k` gives, or for the first row `given_step`. A stay is of the kind `m`.

    Returns the number of rows written, the run, the time within it, the greatest ratio of the time so far
    to the mean stay, the highest value of a variable, and the move whose step is wanted, or -1.
    """
    nodes, registers, readers, counts, sole, memo = trees
    firsts, variables, sizes = steps
    zero, one, leaves, moves = np.uint64(0), np.uint64(1), np.uint64(len(sums) // 2), len(fixed_steps)
    roots, haste, highest = np.uint64(starts.shape[1] + 1), 0.0, 0.0
    for parent in range(len(sums) // 2 - 1, 0, -1):
        sums[parent] = sums[2 * parent] + sums[2 * parent + 1]
    for row in range(len(uniforms)):
        total = sums[1]
        if not (total <= 1 + SLACK if discrete else total < math.inf) or highest >= EXACT:
            return row, run, clock, haste, highest, -1
        later, share = clock + 1, uniforms[row]
        if not discrete:
            haste = max(haste, total * (run * horizon + clock))
            later, share = clock + waits[row] / total, share * total
        if not later <= horizon:
            run += 1
            if run == len(starts):
                return row, run, 0.0, haste, highest, -1
            registers[1 : starts.shape[1] + 1] = starts[run]
            kind, step, later = -1, RESTART, 0.0
        elif discrete and share >= total:
            kind, step = moves, STAY
        else:
            i = one
            while i < leaves:  # Rounding must not lead to a rate of 0.
                left = sums[i + i]
                goes_right = (share >= left) & (sums[i + i + one] > 0)
                share, i = share - left * goes_right, i + i + np.uint64(goes_right)
            kind = np.int64(i - leaves)  # type: ignore[assignment]
            step = fixed_steps[kind]
            if step < 0:
                found = evaluate(nodes, registers, starts.shape[1] + 1 + moves + kind)
                step = int(found) if found >= 0 else given_step if row == 0 else -1
                if step < 0:
                    return row, run, clock, haste, highest, kind
        clock = later
        times[row], taken[row], kinds[row] = min(run * horizon + clock, (run + 1) * horizon), step, kind
        first, last = firsts[step], firsts[step + 1]
        for j in range(first, last):
            registers[variables[j]] += sizes[j]
            highest = max(highest, registers[variables[j]]) if sizes[j] else highest
        pending = zero  # The last leaf that changed. The sums above it wait for any that share them.
        for j in range(first, last):
            v = variables[j]
            for place in range(counts[v]):
                k = np.uint64(readers[v, place])
                leaf, x = leaves + k, registers[sole[k]]
                rate = memo[np.uint32(x), k] if x < len(memo) else math.nan
                if not rate >= 0:
                    rate = evaluate(nodes, registers, roots + k)
                    if x < len(memo):
                        memo[np.uint32(x), k] = rate
                if rate != sums[leaf]:
                    sums[leaf] = rate
                    _add_up(sums, pending, pending ^ leaf if pending else zero)
                    pending = leaf
        _add_up(sums, pending, pending)
    return len(uniforms), run, clock, haste, highest, -1
