"""The domain of a diffusion, cut into the closed intervals of its boundary and the gaps between them."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cmp_to_key, partial
from typing import Any, NamedTuple, TypeAlias

from ...arithmetic.inputs import InputNumber, exactly, nearest_float, sign
from ...errors import InvalidModelError, NoClosedFormError
from ..protocol import InitialLaw
from .protocol import KilledSolver, StateSet, overlap

Span = tuple[InputNumber, InputNumber]
Value: TypeAlias = Any  # A number or a function, in floats or in SymPy.


@dataclass(frozen=True, eq=False)
class Intervals(StateSet):
    """The union of some closed `spans`, which are disjoint and may be single points."""

    spans: Sequence[Span]


class Piece(NamedTuple):
    """An interval of the set number `part`, or else a gap. A gap's `walls` are its ends that stop paths."""

    lower: InputNumber
    upper: InputNumber
    part: int | None = None
    walls: tuple[InputNumber, ...] = ()

    @property
    def floats(self) -> tuple[float, float]:
        return nearest_float(self.lower), nearest_float(self.upper)


class Partition:
    def __init__(self, sets: Sequence[Intervals], domain: Span) -> None:
        self.domain = domain
        given = [Piece(*span, part) for part, states in enumerate(sets) for span in states.spans]
        self.pieces: list[Piece] = []
        self.parts: dict[InputNumber, int | None] = {}  # The set that each end of an interval is in.
        reached = domain[0]
        rank = cmp_to_key(self._known_order)
        for piece in sorted(given, key=lambda piece: rank(piece.lower), reverse=True):
            if self._known_order(reached, piece.lower) == 1:
                self.pieces.append(Piece(reached, piece.lower))
            elif self.pieces:
                raise InvalidModelError(f"{overlap(sets[0], sets[-1], piece.lower)} Nor may they touch.")
            self.pieces.append(piece)
            self.parts[piece.lower] = self.parts[reached := piece.upper] = piece.part
        if self.order(reached, domain[1]):
            self.pieces.append(Piece(reached, domain[1]))

    def wall_off(self, reaches: Callable[[InputNumber], bool]) -> None:
        """`reaches` tells whether an end of the domain can be reached."""
        for k, piece in enumerate(self.pieces):
            if piece.part is None:
                ends = (x for x in piece[:2] if x in self.parts)
                self.pieces[k] = piece._replace(
                    walls=tuple(x for x in ends if x not in self.domain or reaches(x))
                )

    def order(self, first: InputNumber, second: InputNumber) -> int | None:
        """The sign of `second - first`. A point in symbols is taken to lie inside the domain."""
        if math.inf in (abs(first), abs(second)):
            return 0 if first == second else 1 if first == -math.inf or second == math.inf else -1
        if (found := sign(exactly(second) - exactly(first))) is not None:
            return found
        lower, upper = self.domain
        return 1 if first == lower or second == upper else -1 if first == upper or second == lower else None

    def _known_order(self, first: InputNumber, second: InputNumber) -> int:
        if (found := self.order(first, second)) is None:
            raise NoClosedFormError(
                f"The order of {first} and {second} is not known. Write the larger as the smaller plus a "
                "positive symbol."
            )
        return found

    def holding(self, x: Any) -> list[Piece]:
        """The pieces, in order, that a point may be in. There is only one unless symbols leave it open."""
        near = [p for p in self.pieces if -1 not in (self.order(p.lower, x), self.order(x, p.upper))]
        on = [p for p in near if p.part is not None and 0 in (self.order(p.lower, x), self.order(x, p.upper))]
        # All answers are continuous at a single point, which needs no case of its own.
        return on or [p for p in near if p.lower != p.upper]

    def gaps(self, points: Sequence[Any]) -> list[Piece]:
        """Those with a wall that these points may be in."""
        return list(dict.fromkeys(p for x in points for p in self.holding(x) if p.walls))

    def crossings(self) -> list[Piece]:
        """The gaps that lead from one set to another."""
        return [p for p in self.pieces if len({self.parts[x] for x in p.walls}) == 2]


class IntervalSolver(KilledSolver[Value, Value, Any]):
    """The formulas in the scale function `S` and the speed density `m`.

    Functions are found only on the `gaps` that a question needs. A chance is a callable of piece and point.
    """

    def __init__(self, partition: Partition, gaps: Sequence[Piece]) -> None:
        self.partition, self.gaps = partition, gaps

    @abstractmethod
    def distance(self, gap: Piece, x: InputNumber, wall: InputNumber) -> Value:
        """`abs(S(x) - S(wall))`."""

    @abstractmethod
    def speed(self, x: InputNumber | None) -> Value:
        """`m(x)`, or without a point the integral of `m` over the domain."""

    @abstractmethod
    def value(self, f: Value, gap: Piece, x: InputNumber) -> Value: ...

    def either(self, x: InputNumber, bound: InputNumber, below: Value, above: Value) -> Value:
        """The value that holds on the side of the bound that `x` is on, where symbols leave that open."""
        raise NotImplementedError

    @abstractmethod
    def vector(self, values: list[Value]) -> Value: ...

    @abstractmethod
    def reaches(self, end: InputNumber) -> Value:
        """Positive if this end of the domain can be reached. If not, 0 or an `UnstableModelError`."""

    def chance(self, part: int) -> Value:
        return partial(self._chance, part)

    def exit_at(self, point: InputNumber) -> Value:
        """From each state, the probability of stopping at this point."""
        return partial(self._exit_at, point)

    def values_at(self, f: Value, points: Sequence[Any]) -> Value:
        def value(piece: Piece, x: InputNumber) -> Value:
            if callable(f):
                return f(piece, x)
            return self.value(f, piece, x) if piece.walls else self.arithmetic.scalar(0)

        return self.vector([self._by_piece(value, x) for x in points])

    def occupation(self, start: InitialLaw, point: InputNumber) -> Value:
        row: Value = partial(self._density, point)
        return start.expect(self, row)

    def capacity(self) -> Value:
        flows = (
            1 / (self.distance(gap, *gap.walls) * self.speed(None)) for gap in self.partition.crossings()
        )
        return sum(flows, self.arithmetic.scalar(0))

    def _by_piece(self, value: Callable[[Piece, InputNumber], Value], x: InputNumber) -> Value:
        *lower, last = self.partition.holding(x)
        found = value(last, x)
        for piece in reversed(lower):
            found = self.either(x, piece.upper, value(piece, x), found)
        return found

    def _chance(self, part: int, piece: Piece, x: InputNumber) -> Value:
        exits = [wall for wall in piece.walls if self.partition.parts[wall] == part]
        if len(exits) == 1:
            return self._exit_at(exits[0], piece, x)
        return self.arithmetic.scalar(int(bool(exits) or piece.part == part))

    def _exit_at(self, point: InputNumber, piece: Piece, x: InputNumber) -> Value:
        if point in piece.walls and len(piece.walls) == 2:
            other = piece.upper if point == piece.lower else piece.lower
            return self.distance(piece, x, other) / self.distance(piece, *piece.walls)
        return self.arithmetic.scalar(int(point in piece.walls or (piece.part is not None and x == point)))

    def _density(self, y: InputNumber, piece: Piece, x: InputNumber) -> Value:
        zero = self.arithmetic.scalar(0)
        return self._by_piece(lambda at, _: self._kernel(at, x, y) if at == piece and at.walls else zero, y)

    def _kernel(self, gap: Piece, x: InputNumber, y: InputNumber) -> Value:
        def ordered(low: InputNumber, high: InputNumber) -> Value:
            first, *rest = (self.distance(gap, low if at == gap.lower else high, at) for at in gap.walls)
            return first * rest[0] / self.distance(gap, *gap.walls) if rest else first

        if (order := self.partition.order(x, y)) is None:
            return self.either(x, y, ordered(x, y), ordered(y, x)) * self.speed(y)
        return (ordered(x, y) if order == 1 else ordered(y, x)) * self.speed(y)
