"""The cuts of a lattice chain: each holds the one before, and is shaped by that one's stationary law."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...arithmetic.settings import Settings
from ...errors import LimitError, Message, Option, ReducibleChainError
from ...functions.moves import LatticeMoves
from ...functions.state_function import StateFunction
from ...runtime.progress import progress
from ...runtime.resources import available_bytes
from ..chains.adaptive_precision import Cut
from ..protocol import Question
from ..truncation.engine import Truncation
from .cut import LatticeCut
from .faces import Faces
from .far_drift import far_wells
from .listing import PointList, reachable
from .rewards import reward_depths
from .stage import Stage
from .thresholds import thresholds

_MOST_STATES = {"float": 3_000_000, "mp": 200_000, "exact": 2**14}
_MOST_JUMPS, _MOST_VALUES, _BYTES_OF_STATE = 40_000_000, 10_000_000, 1000
# A variable with a capacity below this is a phase, and is not cut.
_FEW_VALUES = 64
_MANY_AXES = 10  # With so many, a first cut of thousands of states leaves no hope.
# A variance loses the mass beyond the cut, times its squared reward, times the time to come back from there.
_DEPTH_FOR_VARIANCE = 9.0
# The gain in depth from one cut to the next. Below so many states, a larger gain costs little.
_GAIN, _CHEAP_GAIN, _CHEAP = 2.5, 10.0, 8000
_LEAST_GAIN = 1.2
_FASTER, _MOST_CUTS = 1.6, 12  # The gain grows while an answer does not settle.
# By this many states, a class that is still closed, or a law that is still flat, is taken to stay so.
_TELLING = 30_000


def cut_axes(moves: LatticeMoves) -> np.ndarray:
    return np.flatnonzero(moves.tops >= _FEW_VALUES)


class LatticeTruncation(Truncation):
    vanished_digits = 12, 0
    is_thrifty = False  # Whether to give up where a cut would take more than some seconds.

    def __init__(self, moves: LatticeMoves, settings: Settings, starts: np.ndarray | None = None) -> None:
        self._starts = np.array([moves.start]) if starts is None else starts
        self._moves, self.settings, self.wanted_digits = moves, settings, settings.tolerable_digits
        self._depth = settings.tolerable_digits * math.log(10) + _DEPTH_FOR_VARIANCE
        self._stages: list[Stage] = []
        self._wells: np.ndarray | None = None
        self._reward_depths: dict[tuple[StateFunction, int], np.ndarray] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_stages": [], "_wells": None, "_reward_depths": {}}

    def cuts(self, question: Question) -> Iterator[LatticeCut]:
        stage = self._settled()
        if not stage.cut.is_whole:
            points = np.array(question.points, dtype=np.int64).reshape(-1, len(self._moves.variables))
            rewards = (self._for(f, question.order, stage) for f in question.functions)
            depths = [self._depth + stage.depths(points), *rewards]
            stage = self._leading_to(self._reaching(np.max(depths, axis=0), points), points)
        for count in range(_MOST_CUTS):
            yield stage.cut
            gain = max(_GAIN * _FASTER**count, _CHEAP_GAIN if stage.cut.size < _CHEAP else 0)
            if stage.cut.is_whole or (later := self._after(stage, gain)) is None:
                return
            stage = later

    def keeps_its_form_beyond(self, cut: Cut) -> bool:
        """Nearer in, a quantity may only be climbing over a barrier."""
        return any(stage.cut is cut and stage.level < -4 * self._depth for stage in self._stages)

    def bulk(self) -> LatticeCut:
        """A cut that holds all but a negligible part of the stationary law."""
        return self._settled().cut

    def _for(self, function: StateFunction, order: int, stage: Stage) -> np.ndarray:
        if (function, order) not in self._reward_depths:
            self._reward_depths[function, order] = reward_depths(function, stage, self._depth, order)
        return self._reward_depths[function, order]

    def _settled(self) -> Stage:
        """The first cut that is deep enough, beyond every well and threshold, and the likely paths there."""
        if not self._stages:
            self._stages.append(self._stage(Faces.around(self._starts, cut_axes(self._moves)), None))
        nowhere = self._stages[0].cut.listing.points[:0]
        stage = self._reaching(self._depth, nowhere)
        if self._wells is None:
            stage, passed = self._past_thresholds(stage)
            wells = nowhere if stage.cut.is_whole else far_wells(stage, is_flat=False)
            # The cut already shows what happens in its bulk, where averaged drifts are a poor guide.
            wells = wells[stage.rarity(wells) > self._depth / 2] if len(wells) else wells
            self._wells = np.vstack([wells, *passed])
        if len(self._wells):
            stage = self._reaching(self._depth, self._wells)
            stage = self._reaching(self._depth + stage.rarity(self._wells).max(), self._wells)
        del self._stages[: self._stages.index(stage)]  # No question will need their factors.
        return stage

    def _leading_to(self, stage: Stage, points: np.ndarray) -> Stage:
        """The way to a point may lead out of the cut and back."""
        if (
            stage.cut.is_whole
            or stage.cut.points.holds(points)
            or not PointList(stage.surroundings).holds(points)
        ):
            return stage
        while not (stage := self._stages[-1]).cut.points.holds(points):
            self._grow(stage.widened(2))
        return stage

    def _past_thresholds(self, stage: Stage) -> tuple[Stage, list[tuple[int, ...]]]:
        held: set[tuple[int, ...]] = set()
        while not (found := thresholds(stage)) <= held:
            held |= found
            stage = self._reaching(self._depth, np.array(sorted(held)))
        return stage, sorted(held)

    def _reaching(self, depths: np.ndarray | float, points: np.ndarray) -> Stage:
        """The first cut that is so deep, with the points well inside."""
        for stage in self._stages:
            if not stage.stranded().size and stage.suffices(depths, points):
                return stage
        with progress("Choosing where to cut") as advance:
            while not (stage := self._joined()).suffices(depths, points):
                if stage.foreseen_size(depths, points) > 2 * self._most_states(stage):
                    raise self._too_large(stage)
                if stage.piles_up and self._wells is None:
                    far_wells(stage, is_flat=stage.cut.size > _TELLING)  # Refuses an unstable chain.
                self._grow(stage.next_faces(depths, points, _GAIN))
                advance()
        return stage

    def _after(self, stage: Stage, gain: float) -> Stage | None:
        """The next cut that loses several times less, unless it would be too large."""
        position = self._stages.index(stage)
        while True:
            position += 1
            if position == len(self._stages):
                last = self._stages[-1]
                try:
                    self._grow(last.next_faces(gain - last.level, last.cut.listing.points[:0], gain))
                except LimitError:
                    return None
            later = self._stages[position]
            if later.cut.is_whole or (later.level <= stage.level - _LEAST_GAIN and not later.piles_up):
                return later

    def _joined(self) -> Stage:
        """The last cut, widened until no states near the start are kept apart from the main class."""
        while (stranded := (stage := self._stages[-1]).stranded()).size:
            if stage.cut.size > _TELLING:
                apart = [int(stage.cut.chain.structure.recurrent.argmax()), stranded[0]]
                first, second = self._moves.states(stage.cut.listing.points[apart])
                raise ReducibleChainError(
                    f"The chain has several closed classes: among {stage.cut.size:,} states, no path joins "
                    f"{first!r} and {second!r}. Its long-run average depends on where it ends up. "
                    "Add moves between the classes, or give a start within one."
                )
            self._grow(stage.widened(4))
        return stage

    def _grow(self, faces: Faces) -> None:
        self._stages.append(self._stage(faces, self._stages[-1]))

    def _stage(self, faces: Faces, before: Stage | None) -> Stage:
        seeds = before.cut.listing.points if before else self._starts
        most = self._most_states(before) if before or len(faces.axes) < _MANY_AXES else _TELLING // 3
        listing = reachable(self._moves, most, faces.tops(self._moves.tops), faces.holds, seeds)
        if len(listing.points) > most:
            raise self._too_large(before)
        spans = [np.ptp(column) for column in listing.points.T]
        if max(spans) > _MOST_VALUES:
            raise LimitError(
                f"The variable {self._moves.variables[np.argmax(spans)]!r} ranges too widely to solve, over "
                f"{max(spans):.0e} values. Count it in larger units, give it a capacity, or simulate it."
            )
        known = before and not before.stranded().size and not before.piles_up
        likely = before.cut.listing.points[before.cut.law.argmax()] if before and known else None
        return Stage(LatticeCut(self._moves, listing, self.settings, likely), faces)

    def _most_states(self, stage: Stage | None) -> int:
        jumps = len(stage.cut.listing.kinds) / stage.cut.size if stage else len(self._moves.variables)
        most = min(_MOST_STATES[self.settings.arithmetic], available_bytes() // _BYTES_OF_STATE)
        return min(most // (10 if self.is_thrifty else 1), int(_MOST_JUMPS / max(jumps, 1)))

    def _too_large(self, stage: Stage | None) -> LimitError:
        widest = f", furthest in {stage.widest!r}" if stage else ""
        return LimitError(
            Message(
                f"The states that matter here are too many to solve{widest}. "
                "Give small capacities, pass a larger ",
                Option("tolerance"),
                ", or simulate the chain from a start.",
            )
        )
