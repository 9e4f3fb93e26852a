"""NumPy's `.npy` and `.npz` files, dense or sparse. Nothing is unpickled, and no header is trusted."""

from __future__ import annotations

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...arguments import State
from ...errors import (
    InputFileError,
    InvalidModelError,
    LimitError,
    MarkovError,
    Message,
    Option,
    listing,
    nearest_hint,
)
from ...processes.chains.matrices import DenseMatrix, read_matrix, rounding_of
from ...runtime.global_state import warning_filter
from ..limits import MOST_FILE_BYTES, check_declared
from ..text import FilePath, name_of, read_bytes
from .description import Description
from .entries import Entries

if TYPE_CHECKING:
    from scipy.sparse import coo_array

# What NumPy's header parser, zipfile and SciPy's constructors raise on a damaged file.
_DAMAGE = (
    *(ValueError, TypeError, LookupError, ArithmeticError, AttributeError, SyntaxError, RuntimeError),
    *(OSError, EOFError, tokenize.TokenError, zipfile.BadZipFile, zlib.error),
)
_LABELS = ("states", "labels")
_FEW_STATES = 100_000


def read_arrays(path: FilePath, chosen: str | int | None) -> Entries:
    """`chosen` names one of several matrices in an archive."""
    name, content = name_of(path), read_bytes(path)
    notes: list[str] = []
    try:
        arrays = _archive(content, name) if content.startswith(b"PK") else {"": _array(content, name)}
        labels = next((arrays.pop(key).tolist() for key in _LABELS if key in arrays), None)
        if {"format", "shape", "data"} <= arrays.keys():
            matrix = _sparse(content, arrays, name)
        else:
            matrix = _choose(arrays, chosen, name, notes)
    except MarkovError:
        raise
    except _DAMAGE as error:
        raise InputFileError(f"{name} is damaged, or is not a NumPy file: {error!s:.200}") from None
    if matrix.dtype.kind not in "biufc":
        raise InputFileError(f"{name} holds values of type {matrix.dtype}. Save a matrix of plain numbers.")
    return matrix_entries(matrix, labels, name, notes)


def matrix_entries(
    matrix: np.ndarray | coo_array, labels: Sequence[State] | None, name: str, notes: list[str]
) -> Entries:
    """The entries of a dense or sparse array."""
    try:
        with np.errstate(invalid="ignore"):
            read = read_matrix(matrix, labels)
    except InvalidModelError as error:
        raise InputFileError(Message(f"{name}: ", error)) from None
    if isinstance(read, DenseMatrix):
        np.fill_diagonal(read.rates, read.diagonal)
        sources, targets = np.nonzero(read.rates)
        rates = read.rates[sources, targets]
    else:
        sources, targets, rates = read.sources, read.targets, read.rates

    def error_at(_: int, message: str) -> InputFileError:
        return InputFileError(f"{name}: " + message)

    description = Description(name, read.states, sources, targets, rates, notes=notes, is_matrix=True)
    return Entries(description, error_at, error_at, rounding=rounding_of(matrix))


def check_size(rows: int, columns: int, entries: int, where: str) -> None:
    """Refuse a sparse matrix whose declared size would take memory that its entries do not."""
    check_declared(max(rows, columns), "states", where)
    if rows != columns or rows < 1:
        raise InputFileError(f"{where}: The matrix must be square, but is {rows:,} by {columns:,}.")
    if rows > max(entries + 1, _FEW_STATES):
        raise InputFileError(
            f"{where}: There are {rows:,} states but only {entries:,} entries, "
            "so many states could never be left. Correct the size."
        )


def _array(content: bytes, name: str) -> np.ndarray:
    stream = io.BytesIO(content)
    formats = np.lib.format
    is_first = formats.read_magic(stream) == (1, 0)
    with warning_filter("ignore"):  # Of headers in an old style, which are read all the same.
        shape, by_column, dtype = (
            formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        )(stream)
    if dtype.hasobject:
        raise InputFileError(
            f"{name} holds Python objects, and loading them could run code. "
            "Save an array of numbers, or use scipy.sparse.save_npz for a sparse matrix."
        )
    if len(shape) == 2 and shape[0] == shape[1]:
        check_declared(shape[0], "states", name)
    count, present = math.prod(shape), len(content) - stream.tell()
    if count < 0 or not dtype.itemsize or count * dtype.itemsize > present or (not count and any(shape[1:])):
        raise InputFileError(
            f"{name} declares an array of shape {shape}, but holds {present:,} bytes of data."
        )
    return np.frombuffer(content, dtype, count, stream.tell()).reshape(shape, order="F" if by_column else "C")


def _archive(content: bytes, name: str) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if (size := sum(member.file_size for member in members)) > MOST_FILE_BYTES:
            raise LimitError(f"{name} unpacks to {size:,} bytes, and the limit is {MOST_FILE_BYTES:,}.")
        arrays = {}
        for member in members:
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputFileError(f"{name} is not packed as NumPy packs its files. Use numpy.savez.")
            with archive.open(member) as file:
                arrays[member.filename.removesuffix(".npy")] = _array(file.read(member.file_size), name)
        return arrays


def _choose(
    arrays: dict[str, np.ndarray], chosen: str | int | None, name: str, notes: list[str]
) -> np.ndarray:
    square = [key for key, array in arrays.items() if array.ndim == 2 and array.shape[0] == array.shape[1]]
    if chosen is not None and str(chosen) not in square:
        raise InputFileError(
            f"{name} has no matrix named {chosen!r}. {nearest_hint(chosen, filter(None, square))}"
        )
    if chosen is None and len(square) > 1:
        example = Option("sheet", square[0], f'sheet="{square[0]}"')
        raise InputFileError(
            Message(f"{name} holds the matrices {listing(square)}. Choose one, as in ", example, ".")
        )
    if not square:
        shapes = listing(array.shape for array in arrays.values())
        raise InputFileError(f"{name} holds no square matrix. The shapes of its arrays are: {shapes}.")
    key = square[0] if chosen is None else str(chosen)
    if others := [other for other in arrays if other != key]:
        notes.append(f"The array {key!r} was read, and not {listing(others)}.")
    return arrays[key]


def _sparse(content: bytes, arrays: dict[str, np.ndarray], name: str) -> coo_array:
    """SciPy's compiled code trusts the indices, so they are checked first."""
    import scipy.sparse

    rows, columns = map(int, arrays["shape"])
    check_size(rows, columns, arrays["data"].size, name)
    if any(arrays[key].dtype.kind not in "iu" for key in arrays.keys() & {"indptr", "indices", "row", "col"}):
        raise ValueError("its indices are not whole numbers.")
    if "indptr" in arrays and np.any(arrays["indptr"][1:] < arrays["indptr"][:-1]):
        raise ValueError("its rows are out of order.")
    with warning_filter("ignore"):
        matrix = scipy.sparse.load_npz(io.BytesIO(content))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return matrix.tocoo()
