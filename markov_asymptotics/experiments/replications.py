"""Independent runs, here or on any executor, pooled into one estimate."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..arguments import Seed, Start
from ..arithmetic.inputs import InputNumber, read_count
from ..averages.analysis import analysis_of
from ..averages.average import Average
from ..errors import InvalidModelError, LimitError
from ..estimation.intervals.estimate import Estimate
from ..estimation.intervals.figures import read_confidence
from ..estimation.intervals.ratio import safe_square
from ..processes.classes import has_several_ends
from ..processes.dynamics import Dynamics
from ..processes.process import dynamics_of
from ..runtime.progress import progress
from ..simulation.protocol import read_rng
from .start_up import CUTS, error_of_mean, start_up_warnings
from .summary import Runner
from .worker_copies import pack, unpack

_MOST_REPLICATIONS = 10**6
_FEWEST_TASKS = 32  # Enough to keep a machine's cores evenly busy.
_ROWS_IN_A_TASK = 2**24  # About a second, beside which sending a task costs little.
_BYTES_WORTH_SCATTERING = 2**20
_FEWEST_DIFFERENT = 10
_SECONDS_BETWEEN_LOOKS = 0.25
_POOLED_CLASSES = (
    "The runs can end up in several closed classes, so the ratio of their pooled totals does not estimate "
    "limit(start). The mean of `values` does."
)

# The totals of some runs, by run, cell and column, and their paths' warnings.
Outcome = tuple[np.ndarray, tuple[str, ...]]


@runtime_checkable
class DaskClient(Protocol):
    """What is used of a `dask.distributed.Client`, so that Dask is never imported."""

    def get_executor(self, *, pure: bool) -> Executor: ...

    def scatter(self, data: bytes, *, hash: bool) -> bytes:
        """A handle, in whose place a task receives the data."""


class Replications(Estimate):
    """An estimate from independent runs. `length` is their total length after the warm-ups.

    Parameters:
        values: The average in each run.
        arguments, keywords: Those of `Estimate`.
    """

    def __init__(self, values: np.ndarray, *arguments: float, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._values = values

    @property
    def values(self) -> np.ndarray:
        """The average in each run; nan where a run saw nothing to divide by.

        For a ratio, `mean` is the ratio of the pooled totals, which is less biased than the mean of these.
        """
        return self._values.copy()


def replicate(
    average: Average,
    horizon: InputNumber,
    replications: int,
    *,
    start: Start | None = None,
    rng: Seed = None,
    warmup: InputNumber = 0,
    confidence: float = 0.95,
    executor: Executor | DaskClient | None = None,
    step: InputNumber | None = None,
) -> Replications:
    """Estimate an average from independent runs, none of which is stored.

    Parameters:
        average: An exact average, such as `process.time_average(f)`.
        horizon: The time at which each run ends.
        replications: The number of runs, 2 or more.
        start, rng, warmup, confidence, step: As in `summarize`. Each run has its own start and warm-up.
        executor: A `concurrent.futures` executor or a Dask client to run on. It does not change the result.

    Returns:
        The pooled estimate with Student's interval, and the average in each run.

    >>> from markov_asymptotics import models
    >>> runs = replicate(models.mm1(arrival=0.5).time_average(), 10_000, 20, rng=1)
    >>> round(runs.mean, 1), len(runs.values)
    (1.0, 20)
    """
    confidence, count = read_confidence(confidence), read_count(replications, "replications", least=2)
    if count > _MOST_REPLICATIONS:
        raise LimitError(f"There can be {_MOST_REPLICATIONS:,} replications at most. Use fewer, longer runs.")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InvalidModelError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r:.80}. "
            "Pass one that is running, such as ProcessPoolExecutor()."
        )
    runner, dynamics = Runner(average, step), dynamics_of(average)
    since, end = runner.read_span(horizon, warmup, count)
    edges = since + (end - since) * np.array(CUTS)
    edges[-1] = end
    edges = np.unique(edges.round() if dynamics.discrete else edges)

    # Entropy drawn from `rng` serves any generator, and leaves it ready to give different runs next time.
    first, *seeds = np.random.SeedSequence(read_rng(rng).integers(2**63, size=4).tolist()).spawn(count + 1)
    starts = dynamics.draw_starts(start, count, np.random.default_rng(first))
    if executor is None:
        outcomes = [_run(runner, edges, starts, seeds)]
    else:
        outcomes = _run_on(executor, runner, dynamics, edges, starts, seeds)

    cells = np.concatenate([cells for cells, _ in outcomes])
    totals, length = cells[:, 1:].sum(axis=1), end - since
    mean, weights = runner.observer.pooled(totals)
    error = error_of_mean(totals @ weights) / length
    biased = () if start is None else start_up_warnings(average, start, edges, cells @ weights, mean, error)
    if not analysis_of(average).recipe.linear and has_several_ends(dynamics, start):
        biased += (_POOLED_CLASSES,)
    values = runner.observer.value(totals)
    return Replications(
        values,
        mean,
        safe_square(error * math.sqrt(count * length)),
        count * length,
        degrees_of_freedom=count - 1,
        method="replications",
        confidence=confidence,
        warnings=(
            *dict.fromkeys(warning for _, warnings in outcomes for warning in warnings),
            *_spread_warnings(values),
            *biased,
        ),
        title=analysis_of(average).title,
        unit=runner.unit,
    )


def _run(
    runner: Runner,
    edges: np.ndarray,
    starts: np.ndarray,
    seeds: Sequence[np.random.SeedSequence],
    stop: threading.Event | None = None,
) -> Outcome:
    """Each run has its own stream, so it does not matter how runs are shared out. Cell 0 is the warm-up."""
    cut = np.union1d(0.0, edges)
    cells = np.zeros((len(seeds), len(edges), runner.observer.size))
    with progress("Replicating", len(seeds)) as advance:
        for run, seed in enumerate(seeds):
            cells[run, 1 - len(cut) :] = runner.cells(
                cut, starts[run : run + 1], np.random.default_rng(seed), stop
            )
            advance()
    return cells, tuple(runner.warnings)


def _run_on(
    executor: Executor | DaskClient,
    runner: Runner,
    dynamics: Dynamics,
    edges: np.ndarray,
    starts: np.ndarray,
    seeds: Sequence[np.random.SeedSequence],
) -> list[Outcome]:
    count = len(seeds)
    tasks = min(count, max(_FEWEST_TASKS, int(count * edges[-1] * runner.rows_per_time / _ROWS_IN_A_TASK)))
    # A thread never hears Ctrl-C, so it is told.
    stop = threading.Event() if isinstance(executor, ThreadPoolExecutor) else None
    payload = pack(runner, dynamics, in_memory=stop is not None)
    if isinstance(executor, DaskClient):
        if isinstance(payload, bytes) and len(payload) > _BYTES_WORTH_SCATTERING:
            payload = executor.scatter(payload, hash=False)
        executor = executor.get_executor(pure=False)
    futures = []
    try:
        with progress("Replicating", tasks) as advance:
            for task in range(tasks):
                some = slice(task * count // tasks, (task + 1) * count // tasks)
                futures.append(executor.submit(_run_copy, payload, edges, starts[some], seeds[some], stop))
            outcomes = []
            for future in futures:
                while isinstance(future, Future) and not wait([future], _SECONDS_BETWEEN_LOOKS).done:
                    if future.cancelled():
                        break
                    advance(0)
                outcomes.append(future.result())
                advance()
        return outcomes
    except BaseException:
        if stop is not None:
            stop.set()
        for future in futures:
            future.cancel()
        raise


def _run_copy(
    payload: bytes | Runner,
    edges: np.ndarray,
    starts: np.ndarray,
    seeds: Sequence[np.random.SeedSequence],
    stop: threading.Event | None,
) -> Outcome:
    return _run(unpack(payload), edges, starts, seeds, stop)


def _spread_warnings(values: np.ndarray) -> tuple[str, ...]:
    """Student's interval fails when nearly all runs agree, as when what is measured is rare."""
    seen = values[~np.isnan(values)]
    different = len(seen) - np.unique(seen, return_counts=True)[1].max(initial=0)
    if different >= min(_FEWEST_DIFFERENT, len(values) // 2):
        return ()
    return (
        f"{len(values) - different} of the {len(values)} runs gave the same value or none, so the interval "
        "is unreliable unless the average is constant. Use longer runs.",
    )
