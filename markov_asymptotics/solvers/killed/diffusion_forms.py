"""A diffusion that stops at a boundary, in closed form."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from ...arithmetic.closed_form import factored
from ...arithmetic.inputs import InputNumber, object_array
from ...errors import UnstableModelError
from ...functions.state_function import StateFunction
from ..closed_forms import integrals
from ..closed_forms.assumptions import symbolic
from ..closed_forms.boundaries import End
from ..closed_forms.curves import Curve, no_closed_form, on_line
from ..closed_forms.diffusion import CurveSolver
from .intervals import IntervalSolver, Partition, Piece


class KilledCurves(IntervalSolver):
    method, arithmetic = CurveSolver.method, CurveSolver.arithmetic

    def __init__(self, solver: CurveSolver, partition: Partition, gaps: Sequence[Piece]) -> None:
        super().__init__(partition, gaps)
        self._solver, self._known = solver, solver.known
        for wall in (wall for gap in gaps for wall in gap.walls if wall in partition.domain):
            self.reaches(wall)  # With symbols, this becomes a condition.

    def embed(self, function: StateFunction) -> Curve:
        return self._solver.embed(function)

    def green(self, f: Curve) -> Curve:
        knots, pieces = [f.knots[0]], list[sp.Expr]()
        zero = Curve([f.knots[0], f.knots[-1]], [sp.S.Zero])
        for piece in self.partition.pieces:
            if piece.lower != piece.upper:
                part = self._green(f, piece) if piece in self.gaps else self._on(piece, zero)
                knots += part.knots[1:]
                pieces += part.pieces
        return Curve(knots, pieces)

    def _green(self, f: Curve, gap: Piece) -> Curve:
        """The slope is `s` times an integral of `f m`, from the end that has no wall, if any."""
        known, load = self._known, self._on(gap, f * self._solver.speed())
        for wall in gap.walls:
            try:
                self._on(gap, f).at(symbolic(wall))
            except UnstableModelError:  # An integral that is left unevaluated might diverge.
                raise no_closed_form(f"the reward has a pole at {wall}") from None
        end = self._solver.ends[0]
        series = gap.lower == self.partition.domain[0] and end.finite and not end.reflects
        try:
            if gap.upper not in gap.walls:
                return integrals.running(self._scale(gap) * integrals.from_above(load, known), known)
            slope = self._scale(gap) * integrals.from_below(load, known, series)
        except UnstableModelError:
            raise UnstableModelError(
                "This quantity is infinite, as the diffusion returns too slowly from far out. Ask for a "
                "lower moment or a reward that grows more slowly, or give a smaller domain."
            ) from None
        if gap.lower not in gap.walls:
            return integrals.running(slope, known, backward=True)
        u, scale = integrals.running(slope, known), integrals.running(self._scale(gap), known)
        return scale * (u.at(u.knots[-1]) / scale.at(u.knots[-1])) - u

    def distance(self, gap: Piece, x: InputNumber, wall: InputNumber) -> sp.Expr:
        start, stop = map(symbolic, (wall, x) if wall == gap.lower else (x, wall))
        return integrals.convergent(self._scale(gap), start, stop, self._known)

    def speed(self, x: InputNumber | None) -> sp.Expr:
        return self._solver.speed_mass() if x is None else self._solver.speed().at(symbolic(x))

    def value(self, f: Curve, gap: Piece, x: InputNumber) -> sp.Expr:
        return self._solver.values_at(self._on(gap, f), [x])[0]

    def either(self, x: InputNumber, bound: InputNumber, below: sp.Expr, above: sp.Expr) -> sp.Expr:
        return sp.Piecewise((below, symbolic(x) < symbolic(bound)), (above, True))

    def vector(self, values: list[sp.Expr]) -> np.ndarray:
        return object_array(values)

    def reaches(self, end: InputNumber) -> sp.Expr:
        self._solver.at_end(end, End.require_reachable)
        return sp.S.One

    def _on(self, gap: Piece, curve: Curve) -> Curve:
        return curve.within(on_line(gap.lower), on_line(gap.upper))

    def _scale(self, gap: Piece) -> Curve:
        return self._on(gap, self._solver.weight().map(lambda weight: 1 / weight))


def by_case(value: sp.Expr) -> sp.Expr:
    """With any distinction of cases on the outside."""
    value = sp.piecewise_fold(value)
    cases = value.args if isinstance(value, sp.Piecewise) else [(value, True)]
    return sp.Piecewise(*((factored(formula), holds) for formula, holds in cases))
