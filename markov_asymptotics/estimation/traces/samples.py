"""A diffusion, seen at equal steps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arguments import Events, FunctionOfState, Reward
from ...errors import InvalidModelError
from .rewards import as_function, on_states
from .sums import OWN_ROW, RowMarks, step_areas
from .trace import LumpSum, PathReward, RewardReader, Trace, rises, spread_sample, typical


class SampledTrace(Trace):
    """`runs` has a row for each run. Where two runs meet, the path shows the start of the second."""

    stamps = None

    def __init__(
        self, step: float, runs: np.ndarray, rewards: RewardReader | None = None, warnings: Sequence[str] = ()
    ) -> None:
        self.step, self._runs, self._rewards, self.warnings = float(step), runs, rewards, tuple(warnings)
        self.rows = runs.size - len(runs) + 1
        self.end = (self.rows - 1) * self.step

    def values(self) -> np.ndarray:
        return self._runs[0] if len(self._runs) == 1 else np.append(self._runs[:, :-1], self._runs[-1, -1])

    def reward(self, f: Reward, what: str = "the reward") -> PathReward:
        function = as_function(f, what) if f is None or self._rewards is None else self._rewards(f)
        return _SampledReward(
            self.step, on_states(function, self._runs.ravel(), what).reshape(self._runs.shape)
        )

    def marks(self, events: Events | None, amount: LumpSum = None) -> RowMarks:
        raise InvalidModelError(
            "A diffusion moves without jumps, so its path has no events. Use time_average."
        )

    def entries(self, inside: FunctionOfState) -> np.ndarray:
        return self.times_of(rises(on_states(inside, self.values(), "the test of a state") != 0))

    def regenerations(self, since: float) -> np.ndarray:
        """The first passages to the upper quartile after each visit to the lower one."""
        values = self.values()
        low, high = np.quantile(spread_sample(values[int(since / self.step) :]), [0.25, 0.75])
        outside = np.flatnonzero((values <= low) | (values >= high))
        return self.times_of(outside[rises(values[outside] >= high)])


class _SampledReward(PathReward):
    """Integrated by the trapezoid rule."""

    def __init__(self, step: float, values: np.ndarray) -> None:
        self.centre = typical(spread_sample(values.ravel()))
        self._step, self._values = step, values - self.centre

    def areas(self, edges: np.ndarray) -> np.ndarray:
        doubled = (self._values[:, :-1] + self._values[:, 1:]).ravel()
        return step_areas(OWN_ROW, doubled, edges / self._step) * (self._step / 2)

    def before_events(self) -> np.ndarray:
        return self._values[:, :-1].ravel()

    def changes(self) -> np.ndarray:
        return np.diff(self._values).ravel()

    def squared(self) -> PathReward:
        return _SampledReward(self._step, self._values**2)
