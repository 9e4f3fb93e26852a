"""The closed classes of a finite chain, and the chance of ending up in each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..arguments import Start
from ..arithmetic.outputs import Array, as_matrix
from ..averages.limit import possible
from ..errors import InvalidModelError
from ..runtime.global_state import cached_property
from ..solvers.killed.chain import on_chain
from ..solvers.killed.classes import Absorption
from .chains.restriction import class_dynamics
from .columns import by_columns
from .dynamics import Dynamics
from .finite import FiniteDynamics


class ClosedClasses:
    """The questions about where a process ends up."""

    _dynamics: Dynamics
    # It makes a `CTMC` or a `DTMC`. Their module sets it, as they derive from this class.
    _chain_of: ClassVar[Callable[[Dynamics], Any]]

    @cached_property
    def closed_classes(self) -> tuple[Any, ...]:
        """Each closed class as a `CTMC` or `DTMC` of its own, in the order of their first states.

        They keep the labels, named rewards, events and arithmetic. It needs finitely many states.
        """
        dynamics = self._finite("closed_classes")
        with dynamics.asking():
            return tuple(map(ClosedClasses._chain_of, class_dynamics(dynamics)))

    def absorption(self, start: Start | None = None) -> Array:
        """The probability of ending up in each of the `closed_classes`. It needs finitely many states.

        Parameters:
            start: A state, or a mapping from states to probabilities.

        Returns:
            A vector in the order of the classes. Without a start, a matrix with a row for each state.

        >>> from markov_asymptotics import CTMC
        >>> CTMC([[0, 0, 0], [1, -4, 3], [0, 0, 0]], reducible=True).absorption(1)
        array([0.25, 0.75])
        """
        dynamics = self._finite("absorption")
        law = None if start is None else possible(dynamics.read_start(start))
        with dynamics.asking():
            ends, name = dynamics.engine.kept(Absorption), "absorption probability"

            def columns(chosen: Sequence[int]) -> np.ndarray:
                return ends.killed.answer(
                    on_chain(name, partial(ends.columns, chosen), None, len(chosen))
                ).value

            if law:
                found = ends.killed.answer(on_chain(name, partial(ends.from_start, law), law)).value
            else:
                found = by_columns(
                    dynamics, ends.killed.chain, columns, "Absorption", "Give a start.", ends.count
                )
        return as_matrix(found, dynamics.settings)

    def _finite(self, name: str) -> FiniteDynamics:
        if not isinstance(self._dynamics, FiniteDynamics):
            raise InvalidModelError(
                f"{name} needs a finite list of states, and this process moves on "
                f"{self._dynamics.space.description}. Bound it by a number. first_passage and "
                "apply_generator need no bound."
            )
        return self._dynamics


def has_several_ends(dynamics: Dynamics, start: Start) -> bool:
    """Whether it can end up in more than one closed class."""
    chain = dynamics.whole_chain
    if chain is None or chain.has_one_class:
        return False
    with dynamics.asking():
        return len(chain.kept(Absorption).reached(possible(dynamics.read_start(start)))) > 1
