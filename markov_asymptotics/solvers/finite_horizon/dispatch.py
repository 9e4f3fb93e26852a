"""Puts a horizon to the methods that suit an engine."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..chains.adaptive_precision import AdaptivePrecision, ChainEngine, no_horizons
from ..diffusion.engine import DiffusionEngine
from ..protocol import Answer, Engine
from .chains.closed_form import closed_forms, needs_closed_form
from .chains.methods import ChainMethods
from .diffusions.methods import DiffusionMethods
from .horizon import Horizon
from .search import search, search_in_the_limit


@np.errstate(all="ignore")
def answer_horizon(engine: Engine, horizon: Horizon) -> Mapping[str, Answer]:
    """For each quantity a vector by time, as accurate as asked or else a `Shortfall`."""
    if not isinstance(engine, ChainEngine | DiffusionEngine):
        raise no_horizons()
    if not horizon.times:
        return dict.fromkeys(horizon.quantities, Answer(np.empty(0), "none", engine.settings.arithmetic))
    if isinstance(engine, DiffusionEngine):
        return search(
            DiffusionMethods(engine.in_floats(horizon.question), horizon, engine.settings)
        ).answers()
    chains = engine.finite_chains(horizon.question)
    if not isinstance(chains, AdaptivePrecision):
        return search_in_the_limit((chain.structure.size, ChainMethods(chain, horizon)) for chain in chains)
    with chains.within_memory():
        if needs_closed_form(chains, horizon):
            return closed_forms(chains, horizon)
        return search(ChainMethods(chains, horizon)).answers(partly=True)
