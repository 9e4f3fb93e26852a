"""The dynamics of a lattice chain: a finite chain if its states can be listed, and otherwise its moves."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np

from ...arguments import Start
from ...arithmetic.inputs import InputNumber, has_symbols, is_function, object_array
from ...arithmetic.settings import Options, Settings
from ...averages import potential_theory
from ...errors import LimitError, Message, Option, ReducibleChainError, UnstableModelError
from ...functions.frozen import Frozen
from ...functions.moves import SLACK, LatticeMoves
from ...functions.state_function import StateFunction
from ...runtime.global_state import cached_property
from ...simulation.protocol import Simulator, read_floats
from ...solvers.chains.structures import check_flag
from ...solvers.killed.lattice import KilledLattice
from ...solvers.killed.protocol import StateSet
from ...solvers.lattice.engine import LatticeEngine
from ...solvers.lattice.listing import Listing, PointList, reachable
from ...solvers.lattice.truncation import LatticeTruncation
from ...solvers.protocol import Point
from ..chains.dynamics import ChainDynamics, FileAnnotations
from ..chains.transitions import Transitions
from ..chains.validation import Sums
from ..dynamics import ROUGH, Annotations, Dynamics, RoughLaw
from .events import LatticeEvents
from .spaces import Lattice, ListedStates

# So many states near the start are checked at once, and show whether the rates are floats or symbols.
_NEAR = 200
_STARTS_CHECKED = 8
_CHECKED = 5000  # States on which a claim about all of them is checked.
# A bounded chain is listed if its ranges hold at most the first number of states. If they hold more, the
# search gives up at the second number of jumps, since a network that large may only be meant for simulation.
_MOST_LISTED, _JUMPS_TO_TRY = 2**24, 2**21


def lattice_dynamics(
    moves: LatticeMoves,
    options: Options,
    annotations: Annotations | None = None,
    reducible: bool | None = None,
) -> Dynamics:
    """The variables are added to the named rewards, and the start becomes the initial state."""
    Settings.choose([], **options)  # Fail now.
    check_flag(reducible or False, "reducible")
    given = annotations or Annotations()
    rewards = {**given.rewards, **{name: itemgetter(k) for k, name in enumerate(moves.variables)}}
    default = given.default_reward or (moves.variables[0] if len(moves.variables) == 1 else None)
    annotations = replace(given, rewards=rewards, initial=moves.state(moves.start), default_reward=default)
    constants = object_array(move.rate for move in moves.moves if not is_function(move.rate))
    if None not in moves.capacities:
        small = math.prod(top + 1 for top in moves.tops.tolist()) <= _MOST_LISTED
        listing = reachable(moves, _MOST_LISTED if small else _JUMPS_TO_TRY // len(moves.moves))
        if listing.is_closed:
            settings = Settings.choose([constants, listing.rates], **options)
            return _listed(replace(moves, settings=settings), listing, settings, annotations, reducible)
    near = reachable(moves, _NEAR)
    space = Lattice(moves, near.points)
    frozen = tuple(
        replace(
            move,
            change=move.change if isinstance(move.change, tuple) else space.freeze(move.change, move.what),
            rate=space.freeze(move.rate, f"the rate of {move.what}") if is_function(move.rate) else move.rate,
        )
        for move in moves.moves
    )
    watched = object_array(
        x for move in frozen if isinstance(move.rate, Frozen) for x in move.rate.values.values()
    )
    samples = [constants, near.rates, watched]
    settings = Settings.choose(samples, **options)
    return LatticeDynamics(replace(moves, moves=frozen, settings=settings), near.points, samples, annotations)


def _listed(
    moves: LatticeMoves,
    listing: Listing,
    settings: Settings,
    annotations: Annotations,
    reducible: bool | None,
) -> Dynamics:
    if settings.arithmetic != "float":  # Read the rates again, without rounding.
        listing = reachable(moves, len(listing.points), seeds=listing.points)
    states, names = ListedStates(moves, listing.points), (*(move.names for move in moves.moves), ())
    entries = Transitions(states, listing.sources, listing.targets, listing.rates, listing.kinds, names)
    if moves.discrete:
        rest, every = 1 - Sums(entries, 1, SLACK).totals, np.arange(len(states))
        if rest.dtype != object:
            rest[rest < 4 * np.finfo(float).eps] = 0
        entries = Transitions(
            states,
            np.append(entries.sources, every),
            np.append(entries.targets, every),
            np.append(entries.rates, rest),
            np.append(entries.events, np.full(len(states), len(moves.moves), dtype=np.int32)),
            names,
        )
    described = FileAnnotations(**vars(annotations), variables=moves.variables)
    return ChainDynamics(entries, moves.discrete, settings, annotations=described, reducible=reducible)


class LatticeDynamics(Dynamics):
    space: Lattice
    engine: LatticeEngine
    simulates_without_engine = True

    def __init__(
        self, moves: LatticeMoves, near: np.ndarray, samples: list[np.ndarray], annotations: Annotations
    ) -> None:
        assert moves.settings is not None
        self.moves, self.discrete, self.settings = moves, moves.discrete, moves.settings
        self.space, self.annotations = Lattice(moves, near), annotations
        self.coefficients = tuple(StateFunction(m.rate, m.what) for m in moves.moves if is_function(m.rate))
        self._numbers = {x for sample in samples if sample.dtype == object for x in sample}
        self.engine = LatticeEngine(moves, self.settings, has_symbols(self._numbers))
        self._checked_starts: set[Point] = set(map(tuple, near.tolist()))

    def numbers(self) -> Iterable[InputNumber]:
        return self._numbers

    def float_engine(self) -> LatticeEngine:
        return self._float_engine

    def rough_law(self) -> RoughLaw:
        with self.asking():
            cut = self._rough_cuts.bulk()
            return RoughLaw(cut.listing.points, cut.law)

    def draw_starts(self, start: Start | None, count: int, rng: np.random.Generator) -> np.ndarray:
        starts = super().draw_starts(start, count, rng)
        if start is not None and (points := set(self.read_start(start).points) - self._checked_starts):
            self._check_joins(np.array(sorted(points), dtype=np.int64))
            self._checked_starts |= points
        return starts

    def _check_joins(self, points: np.ndarray) -> None:
        """That a run from each leads to the chain's states. A network too large to search is trusted."""
        moves, most = self.moves, _JUMPS_TO_TRY // (8 * len(self.moves.moves))
        tops = np.maximum(points.max(axis=0), moves.start) + 2
        if len(listed := reachable(moves, most, tops).points) > most:
            return
        own = PointList(listed)
        for point in points[own.find(points) < 0][:_STARTS_CHECKED]:
            later = reachable(moves, most, tops, seeds=point[None]).points
            if len(later) <= most and own.find(later).max() < 0:
                question = potential_theory.density(tuple(point.tolist()))  # The cuts search further.
                with self.asking(), contextlib.suppress(LimitError, UnstableModelError, ReducibleChainError):
                    next(self._rough_cuts.cuts(question)).placed(question)

    def draw_stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        try:
            return super().draw_stationary(count, rng)
        except (LimitError, UnstableModelError, ReducibleChainError) as error:
            remedy = " Without a stationary law to draw from, a run needs ", Option("start"), "."
            raise type(error)(Message(error, *remedy)) from None

    def listed_points(self) -> np.ndarray:
        return reachable(self.moves, _CHECKED // (10 if has_symbols(self._numbers) else 1)).points

    def is_recurrent_passage(self, source: Point, target: Point) -> bool:
        question = potential_theory.passage_time(source, target)
        if has_symbols([*self._numbers, *question.coordinates]) or source == target:
            return True
        try:
            cut = next(self.engine.cuts(question))
        except (UnstableModelError, ReducibleChainError):
            return False
        return bool(cut.chain.structure.recurrent[[cut.position(source), cut.position(target)]].all())

    def killed(self, sets: Sequence[StateSet]) -> KilledLattice:
        return KilledLattice(self.engine, self.moves, sets, has_symbols(self._numbers))

    def make_events(self) -> LatticeEvents:
        return LatticeEvents(self.space, self.moves, self.settings)

    def make_simulator(self, step: float | None) -> Simulator:
        from ...simulation.lattice import LatticeSimulator

        read_floats(object_array(self.numbers()), "a rate")  # Refuses symbols.
        return LatticeSimulator(self.moves, self.read_reward)

    @cached_property
    def _rough_cuts(self) -> LatticeTruncation:
        """It leaves out a mass of about 1e-7, which no run or picture could show."""
        read_floats(object_array(self._numbers), "a rate")  # Refuses symbols.
        return LatticeTruncation(replace(self.moves, settings=ROUGH), replace(ROUGH, tolerance=1e-3))

    @cached_property
    def _float_engine(self) -> LatticeEngine:
        return LatticeEngine(self.moves, ROUGH, symbolic=False)
