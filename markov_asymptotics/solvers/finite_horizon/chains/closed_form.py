"""Finite runs in exact arithmetic: powers of a small matrix, or the exponential of a two-state chain."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from ....arithmetic.inputs import InputNumber, exactly, has_symbols, object_array
from ....errors import NoClosedFormError
from ...chains.adaptive_precision import AdaptivePrecision
from ...protocol import Answer
from ..horizon import AUTOCOVARIANCE, DISTRIBUTION, Horizon
from .flow import Triplets
from .inputs import Inputs
from .numbers import Balls

if TYPE_CHECKING:
    import sympy

    from ....arithmetic.exact import Exact

_SECONDS = 30
# Fractions grow with each step and each state, and beyond these they are too long to be of use.
_MOST_STEPS, _MOST_EXACT_STATES = 200, 20


def needs_closed_form(engine: AdaptivePrecision, horizon: Horizon) -> bool:
    if has_symbols(_given(engine, horizon)):
        return engine.settings.is_exact_for(_given(engine, horizon))
    small = engine.settings.arithmetic == "exact" and engine.structure.size <= _MOST_EXACT_STATES
    return small and _is_stepwise(horizon)


def _is_stepwise(horizon: Horizon) -> bool:
    times = (*horizon.times, horizon.warmup)
    return horizon.discrete and not has_symbols(times) and max(horizon.times) + horizon.warmup <= _MOST_STEPS


def closed_forms(engine: AdaptivePrecision, horizon: Horizon) -> dict[str, Answer]:
    from ....arithmetic.exact import Exact
    from ....runtime.deadline import deadline

    stepwise, is_cdf = _is_stepwise(horizon), horizon.quantities == DISTRIBUTION
    structure = engine.structure
    is_simple = structure.recurrent[structure.moves()[1]].all() if is_cdf else structure.size == 2
    if not stepwise and (horizon.discrete or not is_simple):
        others = "mean and moment" if is_cdf else "bias and second_order"
        raise NoClosedFormError(
            f"With symbols, a {'cdf' if is_cdf else 'finite horizon'} has a closed form for two states in "
            f"continuous time, and for up to {_MOST_STEPS} steps in discrete time. "
            f"Give numbers, or use {others}."
        )
    with deadline(_SECONDS):
        numbers = _Field(Exact.covering(map(exactly, _given(engine, horizon))))
        inputs = Inputs(engine, horizon, numbers)
        if is_cdf:
            return {"cdf": Answer(object_array(_distribution(inputs)), "closed form", "exact")}
        run = _WholeSteps(inputs) if stepwise else _TwoStates(inputs)
        rows = [run.at(time) for time in horizon.times]
    return {
        name: Answer(object_array(row[k] for row in rows), "closed form", "exact")
        for k, name in enumerate(horizon.quantities)
    }


def _distribution(inputs: Inputs) -> Iterator[sympy.Expr]:
    """In continuous time, the first jump ends the run."""
    import sympy

    horizon, show = inputs.horizon, np.frompyfunc(inputs.numbers.arithmetic.to_output, 1, 1)
    zero, after = 0 * inputs.target, _orbit(inputs.plain.step(1), inputs.target)
    for time in horizon.times:
        if horizon.discrete:
            yield from show(inputs.plain.seen_from(inputs.start if horizon.points else None, after(time)))
            continue
        t, chances = show(inputs.numbers.scalar(time)), show(inputs.target)
        leaving, entering = show(zero + inputs.rates.row_sums()), show(zero + inputs.rates @ inputs.target)
        for i in np.flatnonzero(~inputs.recurrent):
            chances[i] = entering[i] / leaving[i] * (1 - sympy.exp(-leaving[i] * t))
        yield from inputs.plain.seen_from(show(inputs.start) if horizon.points else None, chances)


def _given(engine: AdaptivePrecision, horizon: Horizon) -> Iterator[InputNumber]:
    return chain(engine.structure.given(), engine.given(horizon.question))


class _Field(Balls):
    def __init__(self, field: Exact) -> None:
        self.arithmetic, self.epsilon = field, 0


def _factored(expression: sympy.Expr) -> sympy.Expr:
    """With each exponential kept whole."""
    import sympy

    hidden = {power: sympy.Dummy() for power in expression.atoms(sympy.exp)}
    return sympy.factor(expression.xreplace(hidden)).xreplace({v: k for k, v in hidden.items()})


class _ExactRun(ABC):
    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self.expression = inputs, inputs.numbers.arithmetic.to_output
        self._flow = inputs.flow(inputs.excess)

    @abstractmethod
    def autocovariance(self, lag: InputNumber) -> sympy.Expr: ...

    @abstractmethod
    def moments(self, length: InputNumber) -> tuple[sympy.Expr, sympy.Expr]:
        """The first and second, of the centred total."""

    def at(self, time: InputNumber) -> tuple[sympy.Expr, ...]:
        inputs = self._inputs
        if inputs.horizon.quantities == AUTOCOVARIANCE:
            return (self.autocovariance(time),)
        first, second = self.moments(time)
        length = self.expression(inputs.numbers.scalar(time))
        bias, mse = first / length, second / length**2
        return tuple(map(_factored, (self.expression(inputs.mean) + bias, bias, mse - bias**2, mse)))


class _WholeSteps(_ExactRun):
    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        self._laws = _orbit(inputs.plain.step(1).transposed, inputs.start)
        self._rewards = _orbit(inputs.plain.step(1), inputs.source)
        self._moments = _orbit(self._flow.step(1), object_array([0] * (self._flow.size - 1) + [1]))

    def autocovariance(self, lag: InputNumber) -> sympy.Expr:
        inputs, later = self._inputs, self._rewards(max(lag - 1, 0))
        return self.expression(
            inputs.stationary @ (self._flow.coupling @ later if lag else self._flow.second)
        )

    def moments(self, length: InputNumber) -> tuple[sympy.Expr, sympy.Expr]:
        second, first = self._flow.seen_from(self._laws(self._inputs.horizon.warmup), self._moments(length))
        return self.expression(first), self.expression(second)


class _TwoStates(_ExactRun):
    """Every function is its stationary mean plus a part that decays at the sum of the two rates."""

    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        self._rate = inputs.rates.data.sum()

    def autocovariance(self, lag: InputNumber) -> sympy.Expr:
        inputs = self._inputs
        return self.expression(inputs.stationary @ (self._flow.coupling @ inputs.source)) * self._decay(lag)

    def moments(self, length: InputNumber) -> tuple[sympy.Expr, sympy.Expr]:
        inputs, show = self._inputs, self.expression
        t = show(inputs.numbers.scalar(length))
        if not len(inputs.rates.data):  # Each state is a closed class.
            return 0 * t, t * show(inputs.start @ self._flow.second) + t**2 * show(
                inputs.start @ inputs.source**2
            )
        rate = show(self._rate)
        decay, faded = self._decay(length), self._decay(inputs.horizon.warmup)

        def parts(f: np.ndarray) -> tuple[sympy.Expr, sympy.Expr]:
            return show(inputs.stationary @ f), show((inputs.start - inputs.stationary) @ f) * faded

        fading = 2 * (self._flow.coupling @ inputs.potential)
        (steady, early), (steady_loss, early_loss) = parts(fading + self._flow.second), parts(fading)
        second = steady * t + (early - steady_loss) * (1 - decay) / rate - early_loss * t * decay
        return parts(inputs.potential)[1] * (1 - decay), second

    def _decay(self, time: InputNumber) -> sympy.Expr:
        import sympy

        return sympy.exp(-self.expression(self._rate * self._inputs.numbers.scalar(time)))


def _orbit(matrix: Triplets, x: np.ndarray) -> Callable[[InputNumber], np.ndarray]:
    """`x` after any number of steps, each of which is taken once."""
    known = [x]

    def after(count: InputNumber) -> np.ndarray:
        while len(known) <= count:
            known.append(matrix @ known[-1])
        return known[round(float(count))]

    return after
