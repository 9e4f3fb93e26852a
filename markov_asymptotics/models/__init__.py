"""Named models. Each only describes its process; the general solvers derive every answer."""

from .diffusions import cir, heavy_traffic_queue, ornstein_uhlenbeck, rbm
from .networks import jackson
from .phase_type_queue import ggc
from .queues import erlang_loss, machine_repair, mm1, mm_infinity, mmc
from .workload import mg1_workload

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
