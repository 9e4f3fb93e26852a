"""The complete cycles of a path. Fox and Glynn (1987)."""

from __future__ import annotations

import numpy as np

from ...arguments import Reward
from ...display.result import Result
from ...runtime.global_state import cached_property
from ..columns import Duration, read_duration
from ..intervals.estimate import Estimate, estimate_of
from ..intervals.long_run import cell_starts, long_run_covariance
from .stretches import Stretches


class PathCycles(Result):
    """The cycles that a path completes, as `Path.cycles` returns them. They need not be independent.

    `rate`, `mean_length`, `variance` and `beta` estimate the attributes of the exact `Cycles`.

    References:
        Fox and Glynn (1987), whose equations are cited below.
    """

    _shown = ("count", "rate", "mean_length", "variance", "beta")

    def __init__(self, stretches: Stretches, f: Reward) -> None:
        self._stretches = stretches
        # With no reward given, states that are not numbers still have cycle lengths.
        self._given = None if f is None else stretches.trace.reward(f)

    @property
    def count(self) -> int:
        """The number of complete cycles."""
        return len(self._stretches.widths)

    @property
    def starts(self) -> np.ndarray:
        """The time at which each cycle begins."""
        return self._stretches.edges[:-1].copy()

    @property
    def lengths(self) -> np.ndarray:
        """The length of each cycle."""
        return self._stretches.widths.copy()

    @property
    def totals(self) -> np.ndarray:
        """The integral of the reward over each cycle. Eq. 1.19."""
        centre, areas = self._areas
        return areas + centre * self._stretches.widths

    @property
    def mean_length(self) -> float:
        """The average of `lengths`."""
        return self._stretches.length / self.count

    @property
    def rate(self) -> float:
        """The number of cycles in a unit of time."""
        return 1 / self.mean_length

    @cached_property
    def variance(self) -> float:
        """The variance per cycle of the centred reward, covariances between cycles included. Eq. 1.32."""
        return self._stretches.figures(self._areas[1], "Time average").variance * self.mean_length

    @cached_property
    def beta(self) -> float:
        """The covariance per cycle of the centred reward and the length. Eq. 2.12."""
        areas, lengths = self._areas[1], self._stretches.widths
        residuals = areas - areas.sum() / self._stretches.length * lengths, lengths - self.mean_length
        if self._stretches.method == "regenerative":
            return float(residuals[0] @ residuals[1]) / (self.count - 1)
        groups = cell_starts(self.count)
        cells = np.column_stack([np.add.reduceat(column, groups) for column in residuals])
        covariance = long_run_covariance(cells, self._stretches.method).matrix[0, 1]
        return float(covariance) * len(groups) / self.count

    def length_biased(self, length: Duration) -> Estimate:
        """The share of the time during which the cycle in progress is at least this long.

        Parameters:
            length: The least length that counts.

        Returns:
            The estimate of that share.

        References:
            Fox and Glynn (1987), eq. 1.26.
        """
        lengths = self._stretches.widths
        long = lengths >= read_duration(length, "length")
        return estimate_of(self._stretches.figures(lengths * long, "Share of time in long cycles"))

    @cached_property
    def _areas(self) -> tuple[float, np.ndarray]:
        reward = self._given or self._stretches.trace.reward(None)
        return reward.centre, reward.areas(self._stretches.edges)

    def _title(self) -> str:
        return "Cycles of a path"
