"""Copies of a simulation for workers. Even threads need their own, as a simulator's tables grow."""

from __future__ import annotations

import contextlib
import copy
import io
import pickle

from ..errors import InvalidModelError
from ..processes.dynamics import Dynamics
from .summary import Runner

_NOT_COPIED = (pickle.PickleError, AttributeError, RuntimeError, TypeError, ValueError)


def pack(runner: Runner, dynamics: Dynamics, in_memory: bool) -> bytes | Runner:
    """`in_memory` says that the workers are threads, which can share what cannot be pickled."""
    try:
        return _pickled(runner, dynamics)
    except _NOT_COPIED as error:
        if in_memory:
            with contextlib.suppress(*_NOT_COPIED):
                return copy.deepcopy(runner)  # Which leaves functions as they are.
        raise InvalidModelError(
            f"The model or the reward cannot be copied to a worker: {error}. Let its functions use only "
            "plain data, with no open file, lock or connection, or leave out `executor`."
        ) from error


def unpack(payload: bytes | Runner) -> Runner:
    return pickle.loads(payload) if isinstance(payload, bytes) else copy.deepcopy(payload)


def _pickled(runner: Runner, dynamics: Dynamics) -> bytes:
    """Unlike pickle, cloudpickle takes lambdas and functions defined in a notebook."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: object) -> object:
            if item is dynamics.engine and dynamics.simulates_without_engine:
                return object, ()
            return super().reducer_override(item)

    file = io.BytesIO()
    Pickler(file).dump(runner)
    return file.getvalue()
