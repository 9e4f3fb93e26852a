"""Puts a horizon to the methods that suit an engine."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..chains.adaptive_precision import AdaptivePrecision
from ..chains.for_horizons import ChainEngine, no_horizons
from ..diffusion.engine import DiffusionEngine
from ..protocol import Answer, Engine
from .chains.methods import answer_in_the_limit, answer_on_chain
from .diffusions.methods import answer_on_diffusion
from .horizon import Horizon


def answer_horizon(engine: Engine, horizon: Horizon) -> Mapping[str, Answer]:
    """For each quantity a vector by time, as accurate as asked or else a `Shortfall`."""
    if not isinstance(engine, ChainEngine):
        raise no_horizons()
    if not horizon.times:
        return dict.fromkeys(horizon.quantities, Answer(np.empty(0), "none", engine.settings.arithmetic))
    if isinstance(engine, DiffusionEngine):
        return answer_on_diffusion(engine.in_floats(horizon.question), horizon, engine.settings)
    chains = engine.finite_chains(horizon.question)
    if isinstance(chains, AdaptivePrecision):
        with chains.within_memory():
            return answer_on_chain(chains, horizon)
    return answer_in_the_limit(chains, horizon)
