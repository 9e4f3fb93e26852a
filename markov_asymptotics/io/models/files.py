"""`read_model`: from a file of any known format to a chain."""

from __future__ import annotations

import keyword
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

from ...arithmetic.inputs import InputNumber, read_number
from ...arithmetic.settings import ArithmeticName, Options, Settings
from ...errors import InputFileError, InvalidModelError, nearest_hint
from ...processes.chains.constructors import CTMC, DTMC
from ...processes.lattice.chain import LatticeChain
from ...processes.process import process_of
from ...solvers.chains.structures import MethodName, check_flag, check_method
from ..expressions.values import parse_value
from ..tables.table import FileOptions
from ..wording import advice
from .arrays import read_arrays
from .checkers.drn import read_drn
from .checkers.prism import read_prism
from .description import build, chain_of, read_kind
from .entries import settled
from .formats import ARRAYS, DRN, LANGUAGE, PRISM, TABLE, format_of
from .language.program import parse_constant
from .matrix_market import read_matrix_market
from .tabular.cells import CellReader
from .tabular.layout import open_table, read_entries
from .tabular.reactions import move_columns

_OPTIONS = {TABLE: ("sheet", "encoding", "separator", "decimal", "layout"), ARRAYS: ("sheet",)}


def read_model(
    path: str | os.PathLike[str],
    kind: str | None = None,
    *,
    parameters: Mapping[str, InputNumber | str] | None = None,
    normalize: bool = False,
    reducible: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    layout: Literal["matrix", "list"] | None = None,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
    method: MethodName = "auto",
    **values: InputNumber | str,
) -> CTMC | DTMC | LatticeChain:
    """The chain in a table (CSV, TSV, workbook), or in a Matrix Market, NumPy, PRISM, JANI or DRN file.

    A table headed `move,rate` gives a `LatticeChain`. A model in the PRISM language or JANI needs the extra
    `storm`.

    Parameters:
        path: The file.
        kind: `"ctmc"` or `"dtmc"`, where the file leaves it open. A table may also hold `"counts"`,
            `"percentages"` or `"mean_times"`.
        parameters, **values: Values of the file's parameters or constants. Those left unset give closed
            forms. `parameters` also takes those that are named like another argument.
        sheet: A workbook's sheet, or the name of a matrix in an `.npz` file.
        encoding, separator, decimal: The file's encoding, cell separator and decimal mark, where its content
            leaves them open.
        layout: `"matrix"` or `"list"`, where a table could be either.
        normalize, reducible, arithmetic, digits, tolerance, method: As in `CTMC`.

    Returns:
        The chain. Its `notes` say what was skipped or interpreted.

    >>> read_model("docs/examples/machine.csv").states
    ['up', 'degraded', 'down']
    >>> read_model("docs/examples/repair.csv", mu=1).time_average().mean
    2*lambda*(2*lambda + 1)/(2*lambda**2 + 2*lambda + 1)
    """
    if not isinstance(path, str | os.PathLike):
        raise InvalidModelError(
            f"Give the path of a file, not {path!r:.60}. For a matrix in memory, use CTMC or DTMC."
        )
    if layout not in (None, "matrix", "list"):
        raise InvalidModelError(
            f"There is no layout {layout!r:.80}. " + advice('Pass layout="matrix" or layout="list".')
        )
    check_method(method)
    check_flag(reducible, "reducible")
    kind, form = read_kind(kind), format_of(path)
    given = _parameters(parameters, values, value_parser(form))
    asked = Settings.choose([], arithmetic, digits, tolerance)
    options = FileOptions(sheet=sheet, encoding=encoding, separator=separator, decimal=decimal)
    for option, value in {**options, "layout": layout}.items():
        if value is not None and option not in _OPTIONS.get(form, ("encoding",)):
            raise InputFileError(
                advice(f"{option}=") + f" has no meaning for {path}, a {form} file. Leave it out."
            )
    if form == LANGUAGE:
        from .language.reader import read_language

        description = read_language(path, given, chain_of(kind), asked, normalize, encoding)
    elif form in (PRISM, DRN):
        description = (read_prism if form == PRISM else read_drn)(path, given, encoding)
        _check_names(description.name, description.parameters, given)
    else:
        if form == TABLE:
            table, comments = open_table(path, options)
            if layout is None and (columns := move_columns(table)):
                from .tabular.move_table import MoveTable

                if normalize or method != "auto":
                    unused = advice("normalize=" if normalize else "method=")
                    raise InputFileError(
                        unused + f" has no meaning for {path}, a table of moves. Leave it out."
                    )
                moves = MoveTable(table, columns, given)
                _check_names(table.name, moves.parameters, given)
                numbers = Options(arithmetic=arithmetic, digits=digits, tolerance=tolerance)
                return process_of(LatticeChain, moves.dynamics(kind, numbers, reducible))
            entries = read_entries(table, comments, CellReader(given, asked), layout, kind)
        else:
            entries = read_arrays(path, sheet) if form == ARRAYS else read_matrix_market(path, encoding)
        _check_names(entries.description.name, entries.description.parameters, given)
        description = settled(entries, kind, normalize)
    return build(
        description,
        kind,
        normalize=normalize,
        reducible=reducible,
        arithmetic=arithmetic,
        digits=digits,
        tolerance=tolerance,
        method=method,
    )


def value_parser(form: str) -> Callable[..., InputNumber]:
    """What reads a parameter from text, for a format. Only a modelling language has `true` and `false`."""
    return parse_constant if form == LANGUAGE else parse_value


def _parameters(
    parameters: Mapping[str, InputNumber | str] | None,
    values: Mapping[str, InputNumber | str],
    parse: Callable[[str], InputNumber],
) -> dict[str, InputNumber]:
    """`lambda_` stands for `lambda`, which Python does not allow as a keyword argument."""
    if parameters is not None and not isinstance(parameters, Mapping):
        raise InvalidModelError(f"parameters must map names to values, not {parameters!r:.80}.")
    given = {str(name): value for name, value in (parameters or {}).items()}
    for spelled, value in values.items():
        name = spelled[:-1] if spelled.endswith("_") and keyword.iskeyword(spelled[:-1]) else spelled
        if name in given:
            raise InvalidModelError(f"The parameter {name!r} is given twice. Give it once.")
        given[name] = value
    return {
        name: read_number(parse(value) if isinstance(value, str) else value, f"the parameter {name!r}")
        for name, value in given.items()
    }


def _check_names(file: str, known: Sequence[str], given: Mapping[str, InputNumber]) -> None:
    for name in given:
        if name not in known:
            hint = nearest_hint(name, known) or "It has none."
            raise InputFileError(f"{file} has no parameter {name!r}. {hint}")
