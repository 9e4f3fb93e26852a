"""A table of moves and their rates, as a chain on a lattice."""

from __future__ import annotations

import contextlib
import difflib
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from ....arithmetic.inputs import InputNumber, is_function, object_array, sign
from ....arithmetic.settings import Options, Settings
from ....errors import InputFileError, InvalidModelError, LimitError, MarkovError, Message, nearest_hint
from ....functions.rows import LatticeState
from ....processes.dynamics import Annotations, Dynamics
from ....processes.lattice.description import read_moves
from ....processes.lattice.dynamics import lattice_dynamics
from ...expressions.grammar import names_in, parse
from ...expressions.rewards import rate_formula
from ...expressions.state_formula import StateFormula
from ...expressions.values import parse_value
from ...tables.table import Table
from ...tables.words import are_units
from ...wording import advice
from ..description import chain_of
from ..headings import word
from ..rounding import TABLE_ROUNDED, rounds_table
from .cells import is_empty
from .reactions import SETTING, MoveColumns, heading_kind, read_reaction

_QUOTIENT = re.compile(r"(?<![\w.])\d+ */ *\d+(?![\w.])")
_COMMA_IN_NUMBER = re.compile(r"\b(\d+),(?=\d)")
_ENDS_IN_WHOLE_NUMBER = re.compile(r"(?<![\w.])\d+$")
_PER_REACTANT = re.compile(r"const|konst|coeff|mass.?action|per.?(capita|molecule|head|individual)", re.I)
_NEAR_MISS = 0.75


class _MoveRow(NamedTuple):
    row: int
    takes: Counter[str]
    gives: Counter[str]


@dataclass(frozen=True)
class _WithReactants:
    """A rate that is 0 unless the variable in each of these positions has reached its number."""

    rate: InputNumber | StateFormula
    needs: Mapping[int, int]

    def __call__(self, state: LatticeState) -> InputNumber:
        if any(state[k] < count for k, count in self.needs.items()):
            return 0
        return self.rate(state) if is_function(self.rate) else self.rate


class MoveTable:
    """`parameters` are the names in its formulas that are not variables."""

    def __init__(self, table: Table, columns: MoveColumns, given: Mapping[str, InputNumber]) -> None:
        self._table, self._columns, self._given = table, columns, given
        self._moves: list[_MoveRow] = []
        self._settings: dict[tuple[str, str], int] = {}  # The row of each capacity and start.
        self._formulas: dict[int, str] = {}  # By row.
        self._variables: dict[str, int] = {}  # The row that first names each.
        self._skip_others()
        for i in range(1, table.shape[0]):
            # Under the header may stand Markdown's rule, or a row of units.
            if i > 1 or table.cell(i, columns.move).strip("-:") or not _is_subheading(table.row(i)):
                self._read_row(i)
        if not self._moves:
            raise InputFileError(f"{table.name} has no moves. Give each a row, such as '-> a' and its rate.")
        texts = {table.cell(move.row, columns.move) for move in self._moves}
        if len(texts) < len(self._moves) and any("repeat of the header" in note for note in table.notes):
            raise InputFileError(f"{table.name} repeats its moves under a second header. Keep one model.")
        used = {name: i for i, text in reversed(self._formulas.items()) for name in names_in(text)}
        self.parameters = sorted(used.keys() - self._variables)
        self._check_names(used)
        self._values = {
            name: given[name] if name in given else self._symbol(name, used) for name in self.parameters
        }

    def dynamics(self, kind: str | None, options: Options, reducible: bool) -> Dynamics:
        """As in other tables, fractions keep only a small chain exact."""
        discrete = self._is_discrete(kind)
        fractions = [Fraction(1)] if any(map(_QUOTIENT.search, self._formulas.values())) else []
        numbers = [*self._values.values(), *fractions]
        settings = Settings.choose([object_array(numbers)], **options)
        if settings.inferred and settings.arithmetic == "exact" and rounds_table(numbers, 2**62):
            rounded = self._dynamics(discrete, Settings.choose([], **options), reducible, TABLE_ROUNDED)
            if rounds_table(numbers, rounded.space.size or 2**62):
                return rounded
        return self._dynamics(discrete, settings, reducible)

    @contextlib.contextmanager
    def _at(self, i: int, j: int) -> Iterator[None]:
        try:
            yield
        except MarkovError as error:
            placed = self._table.error_at(i, j, Message(error))
            raise LimitError(Message(placed)) if isinstance(error, LimitError) else placed from None

    def _skip_others(self) -> None:
        table, columns = self._table, self._columns
        for j in columns.asides + columns.unknown:
            heading = table.cell(0, j)
            if j in columns.asides or (j == 0 and table.has_index_column()):
                table.notes.append(f"The column {heading or j + 1!r:.40} was skipped.")
            elif any(table.part(slice(1, None)).texts(j)[1]):
                cause = f"A table of moves has no use for the column {heading!r:.40}. "
                raise table.error_at(0, j, cause + "Delete it, or head it 'event' or 'remarks'.")

    def _read_row(self, i: int) -> None:
        table, columns = self._table, self._columns
        text, value = table.cell(i, columns.move), table.cell(i, columns.rate)
        with self._at(i, columns.move):
            if not text:
                raise InputFileError("The move is missing. Write one, such as 'a -> b', or delete the row.")
            if setting := SETTING.fullmatch(text):
                if self._settings.setdefault((setting[1].lower(), setting[2]), i) != i:
                    raise InputFileError(f"{text!r:.80} is given twice. Keep one.")
            else:
                self._moves.append(move := _MoveRow(i, *read_reaction(text)))
                for name in (*move.takes, *move.gives):
                    self._variables.setdefault(name, i)
        # The comma in max(a - 1,0) is no decimal mark.
        formula = value if _COMMA_IN_NUMBER.search(value) and _parses(value) else table.plain(value)
        with self._at(i, columns.rate):
            if is_empty(value):
                raise InputFileError(f"The value for {text!r:.80} is missing. Write a number or a formula.")
            if _COMMA_IN_NUMBER.search(formula) and _parses(_COMMA_IN_NUMBER.sub(r"\1.", formula)):
                raise InputFileError(
                    f"A comma in {value!r:.80} may be a decimal mark. Write decimals there with a point, "
                    "and put a space after the other commas."
                )
            event = "" if columns.event is None else table.cell(i, columns.event)
            if _ENDS_IN_WHOLE_NUMBER.search(value) and event[:1].isdigit():
                raise InputFileError(
                    f"The comma in {value:.80},{event:.40} may be a decimal mark. Write it with a point, "
                    "or begin the event's name with a letter."
                )
            parse(formula)
        self._formulas[i] = formula

    def _check_names(self, used: Mapping[str, int]) -> None:
        table, variables = self._table, self._variables
        for line in table.title.splitlines():
            if (setting := SETTING.match(line)) and setting[2] in variables:
                raise table.error_at(0, None, f"{line!r:.80} stands above the header. Move it below.")
        for (_, name), i in self._settings.items():
            if name not in variables:
                cause = f"No move has a variable {name!r:.80}. {nearest_hint(name, variables)}"
                raise table.error_at(i, self._columns.move, cause)
        for name in self._given:
            if name in variables:
                raise table.error_at(
                    variables[name],
                    self._columns.move,
                    f"{name!r} is a variable, so it cannot be given as a parameter. To set its first value "
                    f"or its limit, add a row 'start {name}' or 'capacity {name}' with the number.",
                )

    def _symbol(self, name: str, used: Mapping[str, int]) -> InputNumber:
        with self._at(used[name], self._columns.rate):
            for variable in self._variables:
                if _is_near_miss(name, variable, variable in used):
                    raise InputFileError(
                        f"There is no variable {name!r}. Did you mean {variable!r}? If it is a parameter, "
                        "give it a value, or its own name to keep it a symbol."
                    )
            return parse_value(name)

    def _is_discrete(self, kind: str | None) -> bool:
        heading = self._table.cell(0, self._columns.rate)
        with self._at(0, self._columns.rate):
            if kind in ("percentages", "counts", "mean_times"):
                raise InputFileError("Moves have rates or probabilities. " + advice("Leave out kind=."))
            if not kind and (word(heading) == "k" or _PER_REACTANT.search(heading)):
                raise InputFileError(
                    f"{heading!r:.40} may hold mass-action constants. Write each whole rate, such as k*a*b, "
                    "under the heading 'rate'."
                )
            if not kind and re.search(r"rates? *(\^|\*\*) *\(?-1|rates?⁻¹", heading, re.I):
                raise InputFileError(f"{heading!r:.40} may hold mean times. Give rates, headed 'rate'.")
        return (chain_of(kind) or heading_kind(heading)) == "dtmc"

    def _setting(self, role: str, name: str) -> int | None:
        if (i := self._settings.get((role, name))) is None:
            return None
        with self._at(i, self._columns.rate):
            value = parse_value(self._formulas[i], as_typed=True, values=self._values)
            if not isinstance(value, int | Fraction) or value < 0 or value % 1:
                hint = " Give each parameter in it a value." if getattr(value, "free_symbols", ()) else ""
                raise InputFileError(
                    f"The {role} of {name!r} must be a whole number from 0, not {value}.{hint}"
                )
        return int(value)

    def _check_start(self, start: Mapping[str, int]) -> None:
        """A closed network that starts empty stays so, and every answer about it would be 0."""
        present = set(start)
        while new := {x for move in self._moves if present >= {*move.takes} for x in move.gives} - present:
            present |= new
        for move in self._moves:
            if absent := [name for name in move.takes if name not in present]:
                others = [name for name in self._variables if _is_near_miss(absent[0], name, True)]
                hint = f" Or did you mean {others[0]!r}?" if others else ""
                raise self._table.error_at(
                    move.row,
                    self._columns.move,
                    f"This move can never happen, as {absent[0]!r} starts at 0 and stays there. "
                    f"Add a row such as 'start {absent[0]}', with the number in the next cell.{hint}",
                )

    def _rate(self, move: _MoveRow, rounded: bool) -> InputNumber | StateFormula | _WithReactants:
        text, variables = self._formulas[move.row], [*self._variables]
        with self._at(move.row, self._columns.rate):
            formula = rate_formula(text, variables, self._values, rounded)
            rate = formula if self._variables.keys() & names_in(text) else formula(())
            if not is_function(rate) and sign(rate) == -1:
                raise InputFileError(f"{text!r:.80} is negative. It must be zero or more.")
        # The range of a variable sees only to the reactants that are not given back.
        needs = {
            variables.index(name): count
            for name, count in move.takes.items()
            if move.gives[name] and not (count == 1 and _has_factor(text, name))
        }
        return _WithReactants(rate, needs) if needs else rate

    def _dynamics(self, discrete: bool, settings: Settings, reducible: bool, *notes: str) -> Dynamics:
        table, columns = self._table, self._columns
        capacities = {name: self._setting("capacity", name) for name in self._variables}
        start = {name: x for name in self._variables if (x := self._setting("start", name)) is not None}
        self._check_start(start)
        given = []
        for move in self._moves:
            steps = {name: move.gives[name] - move.takes[name] for name in (*move.takes, *move.gives)}
            event = "" if columns.event is None else table.cell(move.row, columns.event)
            rate = self._rate(move, settings.arithmetic == "float")
            given.append((steps, rate, None if is_empty(event) else event))
        reading = self._reading(discrete, capacities, start)
        try:
            moves = read_moves(capacities, given, tuple(start.get(x, 0) for x in capacities), discrete)
        except InvalidModelError as error:
            raise table.error_at(None, None, Message(error)) from None
        placed = tuple(
            replace(move, what=f"the move {table.cell(i, columns.move)!r:.80} ({table.place(i, None)})")
            for move, (i, _, _) in zip(moves.moves, self._moves, strict=True)
        )
        annotations = Annotations(notes=(*table.notes, *notes), reading=reading)
        return lattice_dynamics(replace(moves, moves=placed), settings.keywords(), annotations, reducible)

    def _reading(self, discrete: bool, capacities: Mapping[str, int | None], start: Mapping[str, int]) -> str:
        def described(name: str) -> str:
            facts = [] if capacities[name] is None else [f"at most {capacities[name]}"]
            facts += [f"starting at {start[name]}"] if start.get(name) else []
            return f"{name} ({', '.join(facts)})" if facts else name

        parts = [f"Read as a table of moves in {', '.join(map(described, self._variables))}."]
        if self.parameters:
            names = (name if name in self._given else f"{name} (a symbol)" for name in self.parameters)
            parts.append(f"Parameters: {', '.join(names)}.")
        noun = "probability in one step" if discrete else "rate"
        parts.append(
            f"Each formula is the move's whole {noun}, not a mass-action constant. A move happens only "
            "where all on the left of its arrow is present, and the result is in range."
        )
        return " ".join(parts)


def _is_subheading(row: list[str]) -> bool:
    return are_units(row) or not "".join(row).strip("-:")


def _parses(text: str) -> bool:
    try:
        parse(text)
    except MarkovError:
        return False
    return True


def _has_factor(text: str, name: str) -> bool:
    tree = parse(text)
    is_product = tree.kind == "chain" and tree.signs[0] in "*/"
    factors = zip(("*", *tree.signs), tree.parts, strict=True) if is_product else [("*", tree)]
    return any((between, part.kind, part.text) == ("*", "name", name) for between, part in factors)


def _is_near_miss(name: str, variable: str, is_in_a_rate: bool) -> bool:
    """`frist` is one of `first`, and `q3` of `q2`. `N` beside `n`, and `kmRNA` beside `mRNA`, are usual."""
    one, other = name.casefold(), variable.casefold()
    if one == other:
        return name != variable and (len(name) > 1 or not is_in_a_rate)
    if (
        name[-1].isdigit()
        and variable[-1].isdigit()
        and name.rstrip("0123456789") == variable.rstrip("0123456789")
    ):
        return True
    is_like = len(other) > 2 and abs(len(one) - len(other)) < 2 and one[1:] != other
    return is_like and difflib.SequenceMatcher(None, one, other).ratio() >= _NEAR_MISS
