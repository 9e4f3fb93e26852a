"""Independent jobs on several cores, which stop together."""

from __future__ import annotations

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from typing import TypeVar

_Job = TypeVar("_Job")


def cores() -> int:
    """The cores that we may use. `OMP_NUM_THREADS` lowers the number, as it does for BLAS."""
    found = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(found, int(asked))) if asked.isdecimal() else found


def run_together(
    work: Callable[[_Job, Callable[[], None]], object], jobs: Sequence[_Job], threaded: bool = True
) -> None:
    """Call `work(job, checkpoint)` for each job. No thread outlives the call.

    The work calls `checkpoint` often, which ends it if another job has failed or Ctrl-C was pressed.
    Where no thread can start, the jobs run in turn.
    """
    begun, stopped, waiting = threading.Event(), threading.Event(), deque(jobs)

    def checkpoint() -> None:
        if stopped.is_set():
            raise CancelledError

    def take_jobs() -> None:
        begun.wait()  # The pool loses a thread whose start Ctrl-C interrupts, so none may be at work by then.
        while not stopped.is_set():
            try:
                job = waiting.popleft()
            except IndexError:
                return
            work(job, checkpoint)

    workers = min(len(jobs), cores()) if threaded else 1
    if workers > 1:
        with ThreadPoolExecutor(workers) as pool:
            try:
                pending = set()
                with contextlib.suppress(RuntimeError):  # A thread could not start.
                    for _ in range(workers):
                        pending.add(pool.submit(take_jobs))
                begun.set()
                while pending:
                    # On Windows an endless wait is deaf to Ctrl-C.
                    done, pending = wait(pending, 0.2, FIRST_EXCEPTION)
                    for future in done:
                        future.result()
            except BaseException:
                stopped.set()
                begun.set()
                raise
    begun.set()
    take_jobs()
