"""Puts a horizon to the methods that suit an engine."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..chains.adaptive_precision import ChainEngine, Cut, no_horizons
from ..cost_model import FLOATS_INSTEAD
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
    cuts = engine.cuts(horizon.question)
    if not (first := next(cuts)).is_whole:
        cuts = itertools.chain([first], cuts)
        return search_in_the_limit((cut.size, ChainMethods(cut.chain, _placed(horizon, cut))) for cut in cuts)
    chain, horizon = first.chain, _placed(horizon, first)
    if chain.settings.arithmetic != "float":
        chain.check_digits(0, FLOATS_INSTEAD)
    with chain.within_memory():
        if needs_closed_form(chain, horizon):
            return closed_forms(chain, horizon)
        return search(ChainMethods(chain, horizon)).answers(partly=True)


def _placed(horizon: Horizon, cut: Cut) -> Horizon:
    question = cut.placed(horizon.question)
    return replace(horizon, expand=question.evaluate, functions=question.functions, points=question.points)
