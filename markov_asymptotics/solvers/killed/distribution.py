"""The law of a passage time on a finite chain: the chance that the stopped chain is in the target at `t`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...arithmetic.inputs import InputNumber
from ...errors import AccuracyError
from ..chains.adaptive_precision import AdaptivePrecision
from ..chains.general import ChainStructure
from ..cost_model import Cost
from ..elimination.factors import SparseRates
from ..finite_horizon.dispatch import answer_horizon
from ..finite_horizon.horizon import DISTRIBUTION, Horizon
from ..protocol import Answer, InitialLaw

_BYTES_OF_ENTRY = 200


class _Stopped(Protocol):
    whole: AdaptivePrecision
    boundary: np.ndarray

    def reaching(self, states: np.ndarray) -> np.ndarray: ...
    def reached_from(self, states: np.ndarray) -> np.ndarray: ...


def chain_cdf(
    structure: _Stopped, times: Sequence[InputNumber], start: InitialLaw | None, discrete: bool
) -> Answer:
    """`P(τ <= t)` by time, and without a start in a row for each state."""
    chain, places = _absorbing(structure, start)
    width = 1 if start else chain.structure.size
    Cost(0, _BYTES_OF_ENTRY * len(times) * (1 if start else len(places))).check(
        f"The cdf at {len(times):,} times", "Give a start, or ask for fewer times at once."
    )
    target = int(places[structure.boundary.argmax()])
    horizon = Horizon(DISTRIBUTION, id, (), (), discrete, tuple(times), target=target, width=width)
    if start:
        points = tuple(places[np.array(start.points)].tolist())
        horizon = replace(horizon, points=points, probabilities=start.probabilities)

    def laid_out(values: np.ndarray) -> np.ndarray:
        return values if start else values.reshape(len(times), width).T[places]

    try:
        found = answer_horizon(chain, horizon)["cdf"]
    except AccuracyError as error:
        error.value = laid_out(np.asarray(error.value))
        raise
    return replace(found, value=laid_out(found.value))


def _absorbing(structure: _Stopped, start: InitialLaw | None) -> tuple[AdaptivePrecision, np.ndarray]:
    """The chain with one state for the target and one for all that play no part, and each state's place."""
    whole, boundary = structure.whole, structure.boundary
    states, live = np.arange(len(boundary)), structure.reaching(boundary) & ~boundary
    if start:
        live &= structure.reached_from(np.isin(states, np.array(start.points)))
    # The order is kept, so that a chain in a line stays in one.
    merged = np.where(live, states, np.where(boundary, boundary.argmax(), (live | boundary).argmin()))
    kept, places = np.unique(merged, return_inverse=True)
    sources, targets, rates = whole.structure.moves()
    moving = live[sources]
    moves = SparseRates.from_entries(
        len(kept), places[sources[moving]], places[targets[moving]], rates[moving]
    )
    return AdaptivePrecision(ChainStructure(moves, ~live[kept]), whole.settings), places
