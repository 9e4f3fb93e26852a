"""The bias that a start leaves, and how fast it fades."""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType

from ..arguments import Start
from ..arithmetic.outputs import Scalar
from ..errors import MarkovError
from ..runtime.global_state import cached_property
from ..solvers.protocol import Function, Number, Solver
from ..solvers.totals import Total
from .analysis import AverageAnalysis


class StartUp:
    """None for `start` stands for the stationary law, and `law` is then None too."""

    def __init__(self, average: AverageAnalysis, start: Start | None) -> None:
        self._average, self.start = average, start
        self.law = None if start is None else average.process.read_start(start)

    @cached_property
    def bias(self) -> Scalar:
        average = self._average
        if self.law is not None:
            return average.bias(self.start)
        if average.recipe.linear:
            return 0
        return average.ask("_bias", lambda s: average.recipe.expand(s).ratio_bias)

    @cached_property
    def fading(self) -> tuple[Scalar, bool]:
        """The square of the time in which the bias fades by a factor e, and whether it is only rough."""
        law, average = self.law, self._average
        if law is None or (average.asymptotic_variance == 0 and self.bias == 0):
            return 0, False

        def ask(formula: Callable[[Solver, Total], Number]) -> Scalar:
            return average.ask("_warm-up", lambda s: formula(s, average.recipe.total(s)), start=law)

        def size(solver: Solver, f: Function) -> Number:
            at_start = law.expect(solver, f)
            return at_start * at_start + solver.expect(f, f)

        try:
            first = ask(lambda s, x: size(s, x.potential.values))
            if first == 0:  # The mean rate of growth is the same in every state.
                return 0, False
            second = ask(lambda s, x: size(s, x.second_potential.values))
            return average.calculate(lambda _, a, b: b / a, first, second), False
        except MarkovError:
            # One step down: the potential b against its source h, with <h, b>²/<h, h> for <b, b>.
            source = ask(lambda s, x: size(s, x.potential.source))
            spread = ask(lambda s, x: s.expect(x.potential.source, x.potential.source))
            overlap = (
                ask(lambda s, x: s.expect(x.potential.source, x.potential.values))
                if average.recipe.has_lumps
                else average.asymptotic_variance / 2
            )
            return average.calculate(_rough_fading, self.bias, source, spread, overlap), True


def _rough_fading(_: ModuleType, bias: Scalar, source: Scalar, spread: Scalar, overlap: Scalar) -> Scalar:
    return source if source == 0 else (bias**2 + (overlap**2 / spread if spread != 0 else 0)) / source
