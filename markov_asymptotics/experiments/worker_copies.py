"""Copies of a simulation for workers. Even threads need their own, as a simulator's tables grow."""

from __future__ import annotations

import contextlib
import copy
import io
import pickle
from types import SimpleNamespace
from typing import Any

from ..errors import InvalidModelError
from ..processes.chains import FiniteChain
from .summary import Runner

_NOT_COPIED = (pickle.PickleError, AttributeError, RuntimeError, TypeError, ValueError)


def pack(runner: Runner, process: Any, in_memory: bool) -> bytes | Runner:
    """`in_memory` says that the workers are threads, which can share what cannot be pickled."""
    try:
        return _pickled(runner, process)
    except _NOT_COPIED as error:
        if in_memory:
            with contextlib.suppress(*_NOT_COPIED):
                return copy.deepcopy(runner)  # Which leaves functions as they are.
        raise InvalidModelError(
            f"The model or the reward cannot be copied to a worker: {error}. Let its functions use only "
            "plain data, with no open file, lock or connection, or leave out `executor`."
        ) from error


def unpack(parcel: bytes | Runner) -> Runner:
    return pickle.loads(parcel) if isinstance(parcel, bytes) else copy.deepcopy(parcel)


def _pickled(runner: Runner, process: Any) -> bytes:
    """Unlike pickle, cloudpickle takes lambdas and functions defined in a notebook."""
    import cloudpickle

    # Only a finite chain keeps a factorisation, and it keeps no function of the user's that could ask for it.
    engine: Any = process._engine if isinstance(process, FiniteChain) else object()

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if item is engine:
                return SimpleNamespace, (), {"settings": item.settings}
            return super().reducer_override(item)

    file = io.BytesIO()
    Pickler(file).dump(runner)
    return file.getvalue()
