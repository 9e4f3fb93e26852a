"""Where to cut a lattice chain that stops on a boundary."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from ...arithmetic.inputs import approximately
from ...arithmetic.settings import Settings
from ...errors import InvalidModelError, LimitError, MarkovError, NoClosedFormError
from ...functions.moves import Jumps, LatticeMove, LatticeMoves
from ...functions.tabulate import tabulate
from ...runtime.global_state import cached_property
from ..chains.adaptive_precision import Cut
from ..lattice.cut import LatticeCut
from ..lattice.faces import Faces
from ..lattice.far_levels import values_to_read
from ..lattice.listing import PointList, reachable
from ..lattice.truncation import LatticeTruncation, cut_axes
from ..protocol import Engine, Point, Question
from .chain import KilledChain, read_marks
from .protocol import Gates, StateSet
from .unbounded import KilledTruncation, UnboundedKilled

# So many states are searched for an end of those that a run can visit. Symbols are slow to read.
_MOST_WHOLE = {"float": 2**16, "mp": 2**14, "exact": 2**12}
_NEAR, _FURTHEST = 2**12, 10**9


def _parts(moves: LatticeMoves, sets: Sequence[StateSet], points: np.ndarray) -> list[np.ndarray]:
    states = moves.states(points)
    tables = [tabulate(s.indicator.function, states, s.indicator.what, s.indicator.settings) for s in sets]
    return read_marks(sets, tables, states.__getitem__)


def _members(moves: LatticeMoves, sets: Sequence[StateSet], bases: np.ndarray) -> list[np.ndarray]:
    """Some points of each set: those it names, or the first on each of some lines out of the bases."""
    units = np.eye(len(moves.variables), dtype=np.int64)
    steps = np.append(0, values_to_read(_FURTHEST))[:, None]
    lines = [base + steps * way for base in (0 * bases[0], *bases[:4]) for way in (*units, units.sum(axis=0))]
    found = [[np.array(s.indicator.notable, dtype=np.int64).reshape(-1, len(units))] for s in sets]
    for line in lines if not all(s.indicator.notable for s in sets) else ():
        line = line[np.all(line <= moves.tops, axis=1)]
        with contextlib.suppress(MarkovError):  # These need not be states of the chain.
            for members, inside in zip(found, _parts(moves, sets, line), strict=True):
                members.append(line[inside][:1])
    return [np.concatenate(members) for members in found]


@dataclass(frozen=True, eq=False)
class _Restarted(LatticeMoves):
    """The last move starts a run anew: from the boundary, from a `trap`, and from absorbing states."""

    sets: Sequence[StateSet] = ()
    starts: np.ndarray = field(default_factory=lambda: np.empty(0))
    pace: float = 1
    trap: PointList | None = None

    def jumps(self, points: np.ndarray) -> Jumps:
        stops = np.any(_parts(self, self.sets, points), axis=0)
        going = np.flatnonzero(~stops if self.trap is None else ~stops & (self.trap.find(points) < 0))
        rows, *own = super().jumps(points[going])
        idle = np.ones(len(points), dtype=bool)
        idle[going[rows[np.any(own[0] != points[going[rows]], axis=1)]]] = False
        count, again = int(idle.sum()), np.repeat(np.flatnonzero(idle), len(self.starts))
        anew = (
            np.tile(self.starts, (count, 1)),
            np.full(len(again), self.pace, dtype=own[1].dtype),
            np.full(len(again), len(self.moves) - 1, dtype=np.int32),
        )
        return Jumps(np.append(going[rows], again), *map(np.concatenate, zip(own, anew, strict=True)))


class KilledLattice(UnboundedKilled):
    def __init__(self, engine: Engine, moves: LatticeMoves, sets: Sequence[StateSet], symbolic: bool) -> None:
        super().__init__(engine, sets, symbolic)
        self._moves = moves
        near = reachable(moves, _NEAR // 8 if symbolic else _NEAR).points
        named = [point for states in sets for point in states.indicator.notable]
        parts = _parts(moves, sets, np.vstack([near, *named]).astype(np.int64))
        if not all(part.any() for part in parts):
            further = _members(moves, sets, np.array([moves.start]))
            for states, part, members in zip(sets, parts, further, strict=True):
                if not part.any() and not len(members):
                    raise InvalidModelError(
                        f"No state was found in {states.name}, near the start or far out along the axes. "
                        "Give a set with at least one state, or name its states."
                    )

    def truncation(self, points: Sequence[Point], settings: Settings) -> KilledTruncation:
        return _Cuts(replace(self._moves, settings=settings), self.sets, settings, np.array(points, np.int64))

    def killed_cut(self, cut: Cut) -> KilledChain:
        assert isinstance(cut, LatticeCut)
        return KilledChain(cut, _parts(self._moves, self.sets, cut.listing.points))

    def gates(self) -> Gates:
        from ..closed_forms.lattice.cells import ReachedCells

        cells = ReachedCells(self._moves)
        found = [cell for s in self.sets for cell, terms in cells.read(s.indicator).parts.items() if terms]
        if not found or any(None in cell for cell in found):
            raise NoClosedFormError(
                "No closed form was found, as a run can visit infinitely many states and the target is not a "
                "few of them. Give the rates as floats."
            )
        return Gates(cast("list[Point]", found), are_all=True)


class _Cuts(KilledTruncation):
    def __init__(
        self, moves: LatticeMoves, sets: Sequence[StateSet], settings: Settings, starts: np.ndarray
    ) -> None:
        super().__init__(sets, settings)
        self.wanted_digits, self.is_even, self._starts = settings.tolerable_digits, moves.are_constant, starts
        # At about the pace of the other moves, the boundary takes no undue share of the law.
        rates = moves.jumps(starts).rates
        pace = 1 if rates.dtype == object or not len(rates) else float(approximately(rates).max())
        anew = LatticeMove((0,) * len(moves.variables), 0, (), "the new start")
        own = {**vars(moves), "moves": (*moves.moves, anew), "start": tuple(starts[0].tolist())}
        self._moves = _Restarted(**own, sets=sets, starts=starts, pace=pace)
        self._restarted = LatticeTruncation(self._moves, settings, starts)
        self._chains: dict[object, KilledChain] = {}

    @property
    def heavy(self) -> bool:
        return self.escapes and len(cut_axes(self._moves)) == 1

    def keeps_its_form_beyond(self, cut: Cut) -> bool:
        assert isinstance(cut, KilledChain)
        return self.escapes or self._restarted.keeps_its_form_beyond(cut.cut)

    def whole(self) -> KilledChain | None:
        return self._whole

    @cached_property
    def _whole(self) -> KilledChain | None:
        listing = reachable(self._moves, _MOST_WHOLE[self.settings.arithmetic], seeds=self._starts)
        if not listing.is_closed:
            return None
        return self._killed(LatticeCut(self._moves, listing, self.settings, reducible=True))

    def _reflected(self, question: Question) -> Iterator[KilledChain]:
        first = next(self._restarted.cuts(question))
        if self._is_trapped(first) and self._moves.trap is None:
            # The law of a class that never stops says nothing of the states before it.
            trap = PointList(first.listing.points[first.chain.structure.recurrent])
            self._moves = replace(self._moves, trap=trap)
            self._restarted = LatticeTruncation(self._moves, self.settings, self._starts)
        for cut in self._restarted.cuts(question):
            if self._is_trapped(cut):
                raise LimitError(
                    f"The process can end up in several infinite classes of states that {self.sets[0].name} "
                    "is never reached from. Add them to it, or give capacities."
                )
            if cut not in self._chains:
                self._chains[cut] = self._killed(cut)
            yield self._chains[cut]

    def _is_trapped(self, cut: LatticeCut) -> bool:
        return not cut.is_whole and not cut.chain.structure.recurrent[cut.points.find(self._starts)].all()

    def absorbing(self, least: int, most: int) -> Iterator[KilledChain]:
        moves, axes = self._moves, cut_axes(self._moves)
        # Cuts short of the boundary would agree that it is never reached.
        nearest = [m[[m.sum(axis=1).argmin()]] for m in _members(moves, self.sets, self._starts) if len(m)]
        faces = Faces.around(np.vstack([self._starts, *nearest]), axes)
        for step in itertools.count():
            if step not in self._chains:
                growth = 2.0**step if len(axes) < 2 else 3 ** (step / len(axes))
                wider = replace(faces, bounds=np.ceil(growth * abs(faces.bounds)))
                listing = reachable(moves, most, wider.tops(moves.tops), wider.holds, self._starts)
                if len(listing.points) > most:
                    return
                if len(listing.points) < least and not listing.is_closed:
                    continue
                cut = LatticeCut(moves, listing, self.settings, reducible=True)
                self._chains[step] = self._killed(cut, np.isin(np.arange(cut.size), cut.leaving))
            chain = self._chains[step]
            if chain.size > most:
                return
            if chain.size >= least or chain.is_whole:
                yield chain
            if chain.is_whole:
                return

    def _killed(self, cut: LatticeCut, lost: np.ndarray | None = None) -> KilledChain:
        listing = cut.listing
        parts = _parts(self._moves, self.sets, listing.points)
        ends = np.isin(np.arange(cut.size), listing.sources[listing.kinds == len(self._moves.moves) - 1])
        return KilledChain(cut, parts, ends, lost)
