"""What the queues on a lattice share. Their functions take many states at once, so they do not branch."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from ..arithmetic.inputs import InputNumber
from ..arithmetic.settings import Options
from ..functions.rows import LatticeState
from ..processes.dynamics import Annotations
from ..processes.lattice.chain import LatticeChain
from ..processes.lattice.description import GivenMove, Variables, read_moves
from ..processes.process import process_of


@dataclass(frozen=True)
class Waiting:
    """Those among the customers in one variable who have no server."""

    variable: int
    servers: int

    def __call__(self, state: LatticeState) -> InputNumber:
        customers = state[self.variable]
        return (customers - self.servers) * (customers > self.servers)


@dataclass(frozen=True)
class Busy:
    """`rate` times the number of busy servers. With None, every customer has one."""

    variable: int
    servers: int | None
    rate: InputNumber = 1

    def __call__(self, state: LatticeState) -> InputNumber:
        waiting = 0 if self.servers is None else Waiting(self.variable, self.servers)(state)
        return (state[self.variable] - waiting) * self.rate


def lattice_model(
    variables: Variables,
    moves: Iterable[GivenMove],
    empty: Mapping[tuple[int, ...], InputNumber],
    keywords: Options,
    annotations: Annotations,
) -> LatticeChain:
    """`empty` is the law of the state when nobody has come yet."""
    from ..processes.lattice.dynamics import lattice_dynamics

    checked = read_moves(variables, moves, next(iter(empty)), discrete=False)
    annotations = replace(annotations, default_reward="customers", empty=empty)
    return process_of(LatticeChain, lattice_dynamics(checked, keywords, annotations))
