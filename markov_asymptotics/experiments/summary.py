"""Runs of any length in constant memory: each piece is simulated, totalled and dropped."""

from __future__ import annotations

import math
import threading
from concurrent.futures import CancelledError

import numpy as np

from ..arguments import Seed, Start
from ..arithmetic.inputs import InputNumber, read_number
from ..averages.analysis import analysis_of
from ..averages.average import Average
from ..errors import InvalidModelError, LimitError, Message, Option
from ..estimation.intervals.estimate import Estimate, from_cells
from ..estimation.intervals.figures import read_confidence
from ..estimation.intervals.long_run import CELLS, read_method
from ..estimation.paths.path import Path
from ..processes.classes import has_several_ends
from ..processes.process import dynamics_of
from ..runtime.progress import progress
from ..simulation.protocol import read_horizon, read_rng
from .observer import Observer

_ROWS_AT_ONCE = 2**17  # So few that a simulator need not ask the system how much memory is free.
_MOST_ROWS = 1e15  # Months of work.
_ONE_CLASS = (
    "The chain can end up in several closed classes, and one run estimates the mean of only one of them. "
    "To estimate limit(start), use replicate."
)


def summarize(
    average: Average,
    horizon: InputNumber,
    *,
    start: Start | None = None,
    rng: Seed = None,
    warmup: InputNumber = 0,
    method: str = "auto",
    confidence: float = 0.95,
    step: InputNumber | None = None,
) -> Estimate:
    """Estimate an average from one simulated run, without storing the run.

    Parameters:
        average: An exact average, such as `process.time_average(f)`.
        horizon: The time at which the run ends.
        start, rng: As in the process's `simulate`.
        warmup: The time from which the run is averaged.
        method: How to estimate the variance: "batch_means", "spectral", "autoregressive" or "auto".
        confidence: The level of the interval.
        step: For a diffusion, as in its `simulate`.

    Returns:
        The estimate, with its interval and any warnings.

    >>> from markov_asymptotics import models
    >>> estimate = summarize(models.mm1(arrival=0.5).time_average(), 200_000, rng=1)
    >>> round(estimate.mean, 1), round(estimate.standard_error, 2)
    (1.0, 0.01)
    """
    method, confidence = read_method(method), read_confidence(confidence)
    runner = Runner(average, step)
    since, end = runner.read_span(horizon, warmup)
    rng = read_rng(rng)
    cells = runner.cells(
        runner.edges(since, end, CELLS), dynamics_of(average).draw_starts(start, 1, rng), rng
    )
    one_class = (_ONE_CLASS,) if has_several_ends(dynamics_of(average), start) else ()
    return from_cells(
        *runner.observer.quotient(cells),
        end - since,
        method,
        confidence,
        title=analysis_of(average).title,
        warnings=(*runner.warnings, *runner.observer.rare_denominators(cells), *one_class),
        unit=runner.unit,
    )


class Runner:
    """A simulator with an observer. `warnings` gathers those of every piece, in order."""

    def __init__(self, average: Average, step: InputNumber | None = None) -> None:
        self.observer = Observer(average)
        self._simulator = dynamics_of(average).simulator(
            None if step is None else read_horizon(step, name="step")
        )
        self.rows_per_time = self._simulator.rows_per_time()
        self.warnings: dict[str, None] = {}

    @property
    def unit(self) -> str:
        return "steps" if self._simulator.discrete else "time"

    def read_span(self, horizon: InputNumber, warmup: InputNumber, runs: int = 1) -> tuple[float, float]:
        """The times at which the warm-up and the run end."""
        discrete = self._simulator.discrete
        end, since = read_horizon(horizon, discrete), 0.0
        if read_number(warmup, Message(Option.bare("warmup"))) != 0:
            since = read_horizon(warmup, discrete, "warmup")
        if since >= end:
            raise InvalidModelError(
                f"The warm-up of {since:g} leaves nothing of a run that ends at {end:g}. "
                "The horizon includes the warm-up: lengthen it."
            )
        if (rows := runs * end * self.rows_per_time) > _MOST_ROWS:
            raise LimitError(f"This would take about {rows:.0e} steps of simulation. Shorten the horizon.")
        return since, end

    def edges(self, first: float, last: float, cells: int) -> np.ndarray:
        if not self._simulator.discrete:
            return np.linspace(first, last, cells + 1)
        return np.linspace(first, last, min(cells, int(last - first)) + 1).round()

    def cells(
        self,
        edges: np.ndarray,
        state: np.ndarray,
        rng: np.random.Generator,
        stop: threading.Event | None = None,
    ) -> np.ndarray:
        """The totals between the edges, in a run from `state` at time 0 to the last edge."""
        totals = np.zeros((len(edges) - 1, self.observer.size))
        horizon, begin = float(edges[-1]), 0.0
        pieces = max(1, math.ceil(horizon * self.rows_per_time / _ROWS_AT_ONCE))
        with progress("Simulating", pieces) as advance:
            for piece in range(1, pieces + 1):
                if stop is not None and stop.is_set():
                    raise CancelledError
                end = horizon if piece == pieces else horizon * piece / pieces
                end = float(round(end)) if self._simulator.discrete else end
                path = self._run(end - begin, state, rng)
                if end > edges[0]:
                    first = max(int(np.searchsorted(edges, begin, "right")) - 1, 0)
                    last = int(np.searchsorted(edges, end, "left"))
                    inside = np.clip(edges[first : last + 1] - begin, 0, path.end)
                    totals[first:last] += self.observer.totals(path, inside)
                state, begin = self._simulator.final_state(path), end
                del path  # Before the next is made.
                advance()
        return totals

    def short_runs(
        self, width: float, cells: int, starts: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        """The totals in each cell of a run from each start, run after run, and the rows of their one path."""
        path = self._run(width * cells, starts, rng)
        edges = np.minimum(np.arange(len(starts) * cells + 1.0) * width, path.end)
        return self.observer.totals(path, edges), len(path.times)

    def _run(self, horizon: float, starts: np.ndarray, rng: np.random.Generator) -> Path:
        path = self._simulator.run(horizon, starts, rng)
        self.warnings.update(dict.fromkeys(path.warnings))
        return path
