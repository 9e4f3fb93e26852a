"""Named models. Each only describes its process; the general solvers derive every answer."""

import importlib
import typing

from .diffusions import cir, heavy_traffic_queue, ornstein_uhlenbeck, rbm
from .queues import erlang_loss, machine_repair, mm1, mm_infinity, mmc
from .workload import mg1_workload

if typing.TYPE_CHECKING:
    from .networks import jackson
    from .phase_type_queue import ggc

# Loaded on first use, to keep the package's import quick.
_LAZY = {"ggc": "phase_type_queue", "jackson": "networks"}

__all__ = [
    "cir",
    "erlang_loss",
    "ggc",
    "heavy_traffic_queue",
    "jackson",
    "machine_repair",
    "mg1_workload",
    "mm1",
    "mm_infinity",
    "mmc",
    "ornstein_uhlenbeck",
    "rbm",
]


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
