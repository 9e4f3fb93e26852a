"""The range in which break points are sought."""

from ...functions.break_points import FARTHEST, NEAREST

__all__ = ["FARTHEST", "NEAREST"]
