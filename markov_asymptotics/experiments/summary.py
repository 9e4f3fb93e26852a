"""Runs of any length in constant memory: each piece is simulated, totalled and dropped."""

from __future__ import annotations

import math
import threading
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from ..arithmetic.inputs import read_number
from ..averages.analysis import analysis_of
from ..averages.average import Average
from ..errors import InvalidModelError, LimitError
from ..estimation.intervals.estimate import Estimate, from_cells
from ..estimation.intervals.figures import read_confidence
from ..estimation.intervals.long_run import CELLS, read_method
from ..processes.process import dynamics_of
from ..runtime.progress import progress
from ..simulation.protocol import read_horizon, read_rng
from .observer import Observer

_ROWS_AT_ONCE = 2**17  # So few that a simulator need not ask the system how much memory is free.
_MOST_ROWS = 1e15  # Months of work.


def summarize(
    average: Average,
    horizon: Any,
    *,
    start: Any = None,
    rng: Any = None,
    warmup: Any = 0,
    method: str = "auto",
    confidence: float = 0.95,
    step: Any = None,
) -> Estimate:
    """Simulate one run without storing it, and estimate `average` over the time from `warmup` to `horizon`.

    `start`, `rng` and a diffusion's `step` are as for `simulate`. `method` is `"batch_means"`, `"spectral"`,
    `"autoregressive"` or `"auto"`.

    >>> from markov_asymptotics import models
    >>> estimate = summarize(models.mm1(arrival=0.5).time_average(), 200_000, rng=1)
    >>> round(estimate.mean, 1), round(estimate.standard_error, 2)
    (1.0, 0.01)
    """
    method, confidence = read_method(method), read_confidence(confidence)
    runner = Runner(average, step)
    horizon, warmup = runner.read_span(horizon, warmup)
    rng, length = read_rng(rng), horizon - warmup
    cells = runner.cells(
        runner.edges(warmup, horizon, CELLS), dynamics_of(average).draw_starts(start, 1, rng), rng
    )
    return from_cells(
        *runner.observer.quotient(cells),
        length,
        method,
        confidence,
        title=analysis_of(average).title,
        warnings=(*runner.warnings, *runner.observer.rare_denominators(cells)),
        unit=runner.unit,
    )


def long_run_cells(
    average: Average, horizon: float, cells: int, start: Any, rng: np.random.Generator
) -> np.ndarray:
    """The totals of `Observer(average)` over equal stretches of one run, or nearly equal in discrete time."""
    runner = Runner(average)
    edges = runner.edges(0, runner.read_span(horizon, 0)[0], cells)
    return runner.cells(edges, dynamics_of(average).draw_starts(start, 1, rng), rng)


def run_totals(
    average: Average, horizon: float, runs: int, start: Any, rng: np.random.Generator
) -> np.ndarray:
    """The totals of `Observer(average)` over each of many independent runs."""
    runner = Runner(average)
    return runner.runs(
        runner.read_span(horizon, 0)[0], dynamics_of(average).draw_starts(start, runs, rng), rng
    )


class Runner:
    """A simulator with an observer. `warnings` gathers those of every piece, in order."""

    def __init__(self, average: Average, step: Any = None) -> None:
        self.observer = Observer(average)
        self._simulator = dynamics_of(average).simulator(
            None if step is None else read_horizon(step, name="step")
        )
        self.rows_per_time = self._simulator.rows_per_time()
        self.warnings: dict[str, None] = {}

    @property
    def unit(self) -> str:
        return "steps" if self._simulator.discrete else "time"

    def read_span(self, horizon: Any, warmup: Any, runs: int = 1) -> tuple[float, float]:
        horizon, discrete = read_horizon(horizon, self._simulator.discrete), self._simulator.discrete
        warmup = 0.0 if read_number(warmup, "warmup") == 0 else read_horizon(warmup, discrete, "warmup")
        if warmup >= horizon:
            raise InvalidModelError(
                f"The warm-up of {warmup:g} leaves nothing of a run that ends at {horizon:g}. "
                "The horizon includes the warm-up: lengthen it."
            )
        if (rows := runs * horizon * self.rows_per_time) > _MOST_ROWS:
            raise LimitError(f"This would take about {rows:.0e} steps of simulation. Shorten the horizon.")
        return horizon, warmup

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

    def runs(self, horizon: float, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The totals of a run from each start. Short runs share a path."""
        together = max(1, int(_ROWS_AT_ONCE / (horizon * self.rows_per_time + 1)))
        totals = np.empty((len(starts), self.observer.size))
        with progress("Simulating", len(starts)) as advance:
            for first in range(0, len(starts), together):
                some = starts[first : first + together]
                if together == 1:
                    totals[first] = self.cells(np.array([0.0, horizon]), some, rng)[0]
                else:
                    path = self._run(horizon, some, rng)
                    edges = np.minimum(np.arange(len(some) + 1.0) * horizon, path.end)
                    totals[first : first + together] = self.observer.totals(path, edges)
                advance(len(some))
        return totals

    def _run(self, horizon: float, starts: np.ndarray, rng: np.random.Generator) -> Any:
        path = self._simulator.run(horizon, starts, rng)
        self.warnings.update(dict.fromkeys(path.warnings))
        return path
