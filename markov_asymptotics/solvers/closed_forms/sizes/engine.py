"""The engine for symbolic sizes, which finds the order of the break points anew for each question."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NoReturn

import sympy as sp

from ....arithmetic.closed_form import factored
from ....arithmetic.exact import Exact
from ....arithmetic.inputs import exactly, object_array, sign
from ....arithmetic.powers import grouped
from ....arithmetic.settings import Settings
from ....errors import NoClosedFormError
from ....functions.state_function import StateFunction
from ....runtime.deadline import deadline
from ...chains.adaptive_precision import no_horizons
from ...events import ZERO as NOTHING
from ...protocol import Answer, Question
from ...truncation.tails import check_rates
from ..assumptions import Assumptions, symbolic
from ..tracing import MOST_HEAD_STATES, STATE, polynomial_of
from .order import OpenOrderError, Order, inequalities, slopes
from .pieces import Line
from .reading import Formulas, no_formula, read_formulas
from .solvers import GeometricSolver, PieceSolver, PopulationSolver, RatesFrom, polya_law

_SECONDS = 30
_ZERO = sp.S.Zero


class SizeForms:
    """A birth-death process up to a symbolic capacity, or without one if that is None."""

    def __init__(
        self, birth: StateFunction, death: StateFunction, capacity: sp.Expr | None, settings: Settings
    ) -> None:
        self.settings, self._capacity = settings, capacity
        self._stop = None if capacity is None else capacity + 1
        self._least = [] if capacity is None else [capacity - 1]
        order = Order(capacity)
        if capacity is not None:
            order.assume(capacity)
        with deadline(_SECONDS):
            try:
                births = read_formulas(birth, _ZERO, capacity, order)
                deaths = read_formulas(death, sp.S.One, self._stop, order)
                self._rates = list(self._stretches(births, deaths, order))
            except OpenOrderError:
                raise _other_rates() from None
        long, *others = (rates for rates in self._rates if not rates.single)
        self._long, self._facts = long, order.assumed
        self._constant = not (long.birth.has(STATE) or long.death.has(STATE))
        if others or not (self._constant or self._is_population()):
            raise _other_rates()
        self._check_positive(birth.what, death.what)
        self._ratio = factored(long.birth / long.death) if self._constant else sp.S.One

    def answer(self, question: Question) -> Answer:
        assumed = list(self._facts)
        with deadline(_SECONDS):
            cases = self._cases(question, [], assumed)
            conditions = (*self._on_rates(), *inequalities(assumed))
            if _is_bare(question):
                needed = [fact for fact in self._facts if not Order(facts=self._least).knows(fact)]
                cases = [(x, [*needed, *gaps]) for x, gaps in cases]
            value = sp.Piecewise(*((x, sp.And(*inequalities(gaps))) for x, gaps in cases))
            if not self._constant and value.has(sp.RisingFactorial):  # Pólya's law divides by this.
                conditions += _nonzero(self._long.birth.coeff(STATE, 2))
        method = (GeometricSolver if self._constant else PopulationSolver).method
        return Answer(value, method, "exact", conditions=conditions)

    def cuts(self, question: Question) -> NoReturn:
        raise no_horizons("with a symbolic capacity", "Give a number, or use")

    def _cases(
        self, question: Question, chosen: list[sp.Expr], assumed: list[sp.Expr]
    ) -> list[tuple[sp.Expr, list[sp.Expr]]]:
        """Values, of which the first whose facts hold is right. What they assume is added to `assumed`."""
        order = Order(self._capacity, [*self._facts, *chosen])
        try:
            value = self._value(question, order)
        except OpenOrderError as error:
            gap = error.gap
            first, second = (self._cases(question, [*chosen, fact], assumed) for fact in (gap, -gap - 1))
            return first if first == second else [*((x, [gap, *gaps]) for x, gaps in first), *second]
        assumed += order.assumed
        return [(value, [])]

    def _value(self, question: Question, order: Order) -> sp.Expr:
        formulas = {f: read_formulas(f, _ZERO, self._stop, order) for f in (*question.functions, NOTHING)}
        points = list(map(symbolic, question.coordinates))
        self._place(points, order, _is_bare(question))
        sizes = sorted(order.sizes.union(*map(slopes, points)), key=str)
        # What is not rational in the symbols has a name of its own meanwhile.
        powers = {size: sp.Dummy(positive=True) for size in sizes}
        masses = {
            n: sp.Dummy(positive=True) for n in ([] if self._constant else _exceptions(formulas, points))
        }
        parts = [x for rates in self._rates for x in (rates.birth, rates.death)]
        parts += [x for pieces in formulas.values() for _, x in pieces]
        numbers = [c for part in parts for c in polynomial_of(part, STATE).coefficients]
        numbers += map(exactly, question.numbers)
        field = Exact.covering([*numbers, *sizes, *powers.values(), *masses.values()])
        line = Line(field, order, self._stop, self._ratio, powers)
        solver: PieceSolver = (
            GeometricSolver(line, formulas, self._rates)
            if self._constant
            else PopulationSolver(line, formulas, self._long, self._capacity, masses)
        )
        conditions = (*self._on_rates(), *inequalities(order.facts))
        value = field.to_output(question.value_on(solver), conditions)
        if not self._constant:
            return value.xreplace({p: polya_law(self._long, self._capacity, n) for n, p in masses.items()})
        return grouped(value.xreplace({z: self._ratio**size for size, z in powers.items()}), conditions)

    def _place(self, points: Sequence[sp.Expr], order: Order, bare: bool) -> None:
        own = set().union(*map(slopes, points)) - order.sizes
        order.free = own | order.sizes if bare else own
        for point in points:
            (order.grant if bare or point in own else order.assume)(point)
            if self._capacity is not None:
                (order.grant if bare else order.assume)(self._capacity - point)

    def _on_rates(self) -> tuple[sp.Rel, ...]:
        """Stability, or else the removable singularity at equal rates."""
        birth, death = self._long.birth, self._long.death
        if not self._constant or sign(death - birth) is not None:
            return ()
        return (sp.Lt(birth, death),) if self._capacity is None else _nonzero(self._ratio - 1)

    def _stretches(self, births: Formulas, deaths: Formulas, order: Order) -> Iterator[RatesFrom]:
        """Both rates together, with a stretch of known length as single states."""
        births, deaths, start = list(births), list(deaths), _ZERO
        while True:
            changing = [rate for rate in (births, deaths) if len(rate) > 1]
            if len(changing) == 2 and not order.precedes(births[1][0], deaths[1][0]):
                changing.reverse()
            stop = changing[0][1][0] if changing else self._stop
            birth, death = births[0][1], deaths[0][1]
            if stop is None or not (stop - start).is_Integer:
                yield RatesFrom(start, birth, death, single=False)
            elif stop - start > MOST_HEAD_STATES:
                raise _other_rates()
            else:
                for n in (start + k for k in range(stop - start)):
                    # Any rate will do for a move that would leave the states.
                    up = 1 if n == self._capacity else birth.xreplace({STATE: n})
                    down = 1 if n == 0 else death.xreplace({STATE: n})
                    yield RatesFrom(n, sp.expand(up), sp.expand(down), single=True)
            if not changing:
                return
            start = stop
            del changing[0][0]

    def _is_population(self) -> bool:
        _, birth, death, _ = self._long
        if self._capacity is None or len(self._rates) > 1:
            return False
        ends = birth.xreplace({STATE: self._capacity}), death.xreplace({STATE: 0})
        degrees = (polynomial_of(rate, STATE).degree for rate in (birth, sp.expand(birth - death) * STATE))
        return all(sp.cancel(end) == 0 for end in ends) and max(degrees) <= 2

    def _check_positive(self, *names: str) -> None:
        """A population's rates are tried at both ends, which is enough for them, and where it is large."""
        last = self._capacity or _ZERO
        large = {size: size + MOST_HEAD_STATES for size in last.free_symbols}
        for start, birth, death, _ in self._rates:
            for rate, what, first in zip((birth, death), names, (0, 1), strict=True):
                for state in [start or first] if self._constant else [first, last - 1 + first]:
                    value = sp.factor(rate.xreplace({STATE: state}))
                    check_rates(object_array([value]), what, state)
                    if sign(sp.factor(value.xreplace(large))) in (0, -1):
                        raise no_formula(f"{what} is not positive in every state")


def _is_bare(question: Question) -> bool:
    """Such a value, as a passage time, has no `conditions` beside it, and so must hold its own."""
    return bool(question.points) and not question.numbers


def _nonzero(value: sp.Expr) -> tuple[sp.Rel, ...]:
    known = Assumptions()
    known.add([sp.Ne(sp.numer(factored(value)), 0, evaluate=False)])
    return known.conditions


def _exceptions(formulas: dict[StateFunction, Formulas], points: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The states in which a function may differ from its polynomial."""
    states = [_ZERO, *points]
    for pieces in formulas.values():
        for (start, _), (stop, _) in pairwise(pieces):
            states += [stop, *(start + k for k in range(stop - start if (stop - start).is_Integer else 0))]
    return list(dict.fromkeys(states))


def _other_rates() -> NoClosedFormError:
    return no_formula(
        "a symbolic size needs rates that are constant but for a few states at the ends, or a population N "
        "with births (N - n)*(a + c*n) and deaths n*(b + c*(N - n))"
    )
