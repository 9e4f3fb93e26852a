"""Arnoldi's method on the resolvent `(I - γB)⁻¹` (van den Eshof and Hochbruck, 2006), in floats.

States are weighed by the time spent in them, a norm in which the flow can hardly grow.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import partial

import numpy as np

from ....runtime.progress import progress
from ...cost_model import Cost
from .flow import Flow, MomentFlow, Triplets
from .killed import Eliminated, Iterated, Solve, StalledError
from .squaring import by_bits

# The sizes of the basis at which the solution is formed, which costs their cube.
_CHECKS = (6, 12, 24, 34, 46, 60, 80, 110, 150, 200, 270, 360)
_MOST_BASIS_ENTRIES = 2e8
_MOST_DOUBLED_ENTRIES, _BYTES_OF_DOUBLED_ENTRY = 5e7, 100
# Times within this ratio of each other share a resolvent.
_SPAN = 20
# The steps on which a discrete chain must stand still, for it to be sure to have no alternating part left.
_IDLE_STEPS = 100
_LEAST_START = 1e-8


class Arnoldi:
    """It eliminates, or with a `budget` of seconds it iterates until the first solve that stalls."""

    name = "shift-and-invert Arnoldi"

    def __init__(self, variant: int = 0, budget: float | None = None) -> None:
        self._steps_in_run, self._budget = 11 - 4 * variant, budget

    def advance(self, flow: Flow, law: np.ndarray, time: Fraction) -> np.ndarray | None:
        if flow.discrete and not _is_smooth(flow, time):
            if not _can_double(flow):
                return None
            law = flow.step(1).transposed @ law if time % 2 else law
            flow, time = _two_steps(flow), Fraction(time // 2)
        killed = self._killed(flow)
        if not killed.affordable or not 1e-100 < time < 1e100 or not _is_smooth(flow, time):
            return None
        shift = float(time) / self._steps_in_run
        with self._until_stalled():
            weights = 1 / _occupation(killed.resolvent(float(time)), law)
            solve = partial(killed.resolvent(shift), left=True)
            return _arnoldi(solve, law, weights, np.transpose, shift, [time], flow.discrete, True)[0]
        return None

    def observe(
        self, flow: Flow, law: np.ndarray, left: np.ndarray | None, x: np.ndarray, times: Sequence[Fraction]
    ) -> list[np.ndarray | None]:
        if _is_smooth(flow, min(times)):
            return self._observe(flow, law, left, x, times)
        if not _can_double(flow):
            return [None] * len(times)
        found: dict[Fraction, np.ndarray | None] = {}
        double = _two_steps(flow)
        for parity, begun in enumerate([x, flow.step(1) @ x]):
            chosen = [time for time in times if time % 2 == parity]
            halves = [Fraction(time // 2) for time in chosen]
            found.update(zip(chosen, self._observe(double, law, left, begun, halves), strict=True))
        return [found[time] for time in times]

    def _observe(
        self, flow: Flow, law: np.ndarray, left: np.ndarray | None, x: np.ndarray, times: Sequence[Fraction]
    ) -> list[np.ndarray | None]:
        killed = self._killed(flow)
        within = [t for t in times if killed.affordable and 1e-100 < t < 1e100 and _is_smooth(flow, t)]
        found: dict[Fraction, np.ndarray | None] = {}
        with self._until_stalled():
            for group in _groups(within):
                shift = math.sqrt(group[0] * group[-1]) / self._steps_in_run
                solve = _stacked(flow, killed.resolvent(shift), shift)
                weigh = _for_all_starts if left is None else partial(_balanced, flow, law, solve)
                weights = weigh(killed.resolvent(float(group[-1])), x)
                values = _arnoldi(
                    solve,
                    x,
                    weights,
                    lambda basis: flow.seen_from(left, basis.T),
                    shift,
                    group,
                    flow.discrete,
                )
                found.update(zip(group, values, strict=True))
        return [found.get(time) for time in times]

    def _killed(self, flow: Flow) -> Eliminated | Iterated:
        return Eliminated(flow.rates) if self._budget is None else Iterated(flow.rates, self._budget)

    @contextmanager
    def _until_stalled(self) -> Iterator[None]:
        try:
            yield
        except StalledError:
            self._budget = 0


def _groups(times: Sequence[Fraction]) -> Iterator[list[Fraction]]:
    rest = sorted(set(times))
    while rest:
        group = [time for time in rest if time <= _SPAN * rest[0]]
        yield group
        rest = rest[len(group) :]


def _is_smooth(flow: Flow, time: Fraction) -> bool:
    """A resolvent takes an eigenvalue of `P` near -1 for one that dies at once, so there must be none."""
    return not flow.discrete or time * Fraction(min(1 - flow.rates.row_sums().max(), 0.5)) >= _IDLE_STEPS


def _can_double(flow: Flow) -> bool:
    """Two steps through a hub join every pair of its neighbours, which may fill a sparse matrix."""
    entering, leaving = (
        np.bincount(ends, minlength=flow.states) + 1.0 for ends in (flow.rates.columns, flow.rates.rows)
    )
    entries = min(float(entering @ leaving), flow.states**2)
    return entries <= _MOST_DOUBLED_ENTRIES and Cost(0, _BYTES_OF_DOUBLED_ENTRY * entries).fits


def _two_steps(flow: Flow) -> Flow:
    step = Flow(flow.rates, True).step(1).scipy
    both = Triplets.from_scipy(step @ step)
    rates = both.only((both.rows != both.columns) & (both.data > 0))
    if not isinstance(flow, MomentFlow):
        return Flow(rates, True)
    coupling, first, second = flow.coupling.scipy, flow.first, flow.second + step @ flow.second
    if first is not None:
        first, second = first + step @ first, second + 2 * (coupling @ first)
    return MomentFlow(rates, True, Triplets.from_scipy(coupling @ step + step @ coupling), first, second)


def _stacked(flow: Flow, solve: Solve, shift: float) -> Solve:
    """The resolvent of the flow, from that of its chain."""
    if not isinstance(flow, MomentFlow):
        return solve
    upper, lower = flow.blocks

    def stacked(x: np.ndarray) -> np.ndarray:
        first = solve(x[lower] + (0 if flow.first is None else shift * x[-1] * flow.first))
        second = solve(x[upper] + shift * (2 * (flow.coupling @ first) + x[-1] * flow.second))
        return np.concatenate([second, first, x[-1:]])

    return stacked


def _occupation(over_run: Solve, law: np.ndarray) -> np.ndarray:
    """The share of a run of about the resolvent's length that is spent in each state."""
    return np.maximum(over_run(np.maximum(law, 0), left=True), 1e-200)


def _for_all_starts(over_run: Solve, x: np.ndarray) -> np.ndarray:
    """Each start counts alike, however little lies ahead of it, and a little even if it is left at once."""
    law = 1 / np.maximum(over_run(x), 1e-150)
    return law * (_occupation(over_run, law) + law / len(law))


def _balanced(flow: Flow, law: np.ndarray, solve: Solve, over_run: Solve, x: np.ndarray) -> np.ndarray:
    """Weights under which each block of the solution has about the same size.

    Dividing by what lies ahead of each state keeps the digits of a rare reward.
    """
    samples = [x]
    for _ in range(4):
        samples.append(solve(samples[-1]))
    # The answer is read at the start, which must count even if it is left at once and for good.
    weights, occupation = np.ones(flow.size), _occupation(over_run, law) + _LEAST_START * abs(law)
    for block in flow.blocks:
        parts = np.array([sample[block] for sample in samples])
        ahead = over_run(abs(parts).max(axis=0))
        shares = occupation / np.maximum(ahead, 1e-200 * ahead.max() or 1.0)
        weights[block] = shares / ((shares * parts * parts).sum(axis=1).max() or 1.0)
    return weights


def _arnoldi(
    solve: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    weights: np.ndarray,
    view: Callable[[np.ndarray], np.ndarray],
    shift: float,
    times: Sequence[Fraction],
    discrete: bool,
    jointly: bool = False,
) -> list[np.ndarray | None]:
    """`view` of the solution at each time, where that stops changing: entry by entry, or `jointly`."""
    most = min(_CHECKS[-1], int(_MOST_BASIS_ENTRIES / len(x)))
    basis, hessenberg = np.empty((most + 1, len(x))), np.zeros((most + 1, most))
    norm = math.sqrt(weights * x @ x)
    basis[0] = x / norm
    found: list[np.ndarray | None] = [None] * len(times)
    before, least = np.nan, np.full(len(times), 1e-9)
    with progress("Following the run") as advance:
        for m in range(1, most + 1):
            v = solve(basis[m - 1])
            for _ in range(2):  # Not by BLAS, whose threads make many short calls slow on a busy machine.
                shares = np.einsum("ij,j", basis[:m], weights * v)
                v -= np.einsum("i,ij", shares, basis[:m])
                hessenberg[:m, m - 1] += shares
            rest = hessenberg[m, m - 1] = math.sqrt((weights * v * v).sum())
            if not math.isfinite(rest):
                break
            # After two tiny rests only modes that die at once are left, and rounding would scramble them.
            exhausted = rest < 1e-17 or m == len(x) or (m > 1 and rest * hessenberg[m - 1, m - 2] < 1e-20)
            if exhausted or m in _CHECKS:
                seen = view(basis[:m])
                coordinates = norm * _small_solution(hessenberg[:m, :m], shift, times, discrete)
                values = seen @ coordinates
                if exhausted:
                    return list(values.T)
                # The error of an entry that has decayed is relative to its terms: floats give no more.
                sizes = abs(values) + 1e-2 * norm * abs(seen).max(axis=1, keepdims=True)
                changes = abs(values - before)
                change = changes.sum(axis=0) if jointly else np.max(changes / (sizes + 1e-300), axis=0)
                stalled = np.all((least < 3e-10) & ~(change < least / 4) | (change < 3e-11))
                for k in np.flatnonzero((change < least) & (m > _CHECKS[1])):
                    found[k], least[k] = values[:, k], change[k]
                if stalled and m > _CHECKS[1]:
                    break
                before = values
            basis[m] = v / rest
            advance()
    return found


def _small_solution(small: np.ndarray, shift: float, times: Sequence[Fraction], discrete: bool) -> np.ndarray:
    """The flow whose resolvent is `small`, from the first unit vector.

    A triangular form keeps fast modes from drowning slow ones, and so does squaring `exp - I`, not `exp`.
    """
    from scipy.linalg import schur, solve_triangular

    # A fast mode between two slow ones would couple them through huge terms that cancel.
    triangle, rotation, _ = schur(small.astype(complex), output="complex", sort=lambda x: abs(x) > 1e-4)
    identity, values = np.eye(len(small)), triangle.diagonal()
    # Rounding must not turn a mode that dies at once into one that explodes.
    fastest = 1 / (1 + 1.5 * shift) if discrete else 0
    np.fill_diagonal(triangle, np.where(abs(values) < 1e-13, max(1e-15, min(fastest, 1e-13)), values))
    generator = solve_triangular(triangle, triangle - identity, check_finite=False) / shift
    columns = np.repeat(rotation[:1].conj().T, len(times), axis=1)
    if discrete:
        unit, change = Fraction(1), generator
        modes = change.diagonal()
        np.fill_diagonal(change, np.where((abs(1 + modes) > 1) & (abs(modes) > 1), -1, modes))
    else:
        size = float(abs(generator).sum(axis=1).max())
        if not size < 1e300:
            return np.full(columns.shape, np.nan)
        unit = Fraction(2) ** -math.frexp(256 * max(size, 1 / shift))[1]
        change = _taylor_change(generator, identity, float(unit))
        columns = columns + _taylor_change(generator, columns, np.array([float(t % unit) for t in times]))
    counts = [time // unit for time in times]
    reached = by_bits(
        change, counts, columns, lambda e: 2 * e + _product(e, e), lambda e, x: x + _product(e, x)
    )
    return _product(rotation, reached).real


def _product(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Column by column if the matrix is small, so that BLAS does not wait for threads."""
    return (matrix @ columns.T[:, :, None])[:, :, 0].T if len(matrix) < 64 else matrix @ columns


def _taylor_change(generator: np.ndarray, x: np.ndarray, lengths: np.ndarray | float) -> np.ndarray:
    change = 0 * x
    for k in range(6, 0, -1):
        change = _product(generator, x + change) * (lengths / k)
    return change
