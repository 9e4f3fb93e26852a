"""Named models. Each only describes its process; the general solvers derive every answer."""

from .queues import erlang_loss, machine_repair, mm1, mm_infinity, mmc

__all__ = ["erlang_loss", "machine_repair", "mm1", "mm_infinity", "mmc"]
