"""Independent jobs on several cores, which stop together."""

from __future__ import annotations

import os
import threading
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
    """
    stopped = threading.Event()

    def checkpoint() -> None:
        if stopped.is_set():
            raise CancelledError

    workers = min(len(jobs), cores()) if threaded else 1
    if workers <= 1:
        for job in jobs:
            work(job, checkpoint)
        return
    with ThreadPoolExecutor(workers) as pool:
        try:
            pending = {pool.submit(work, job, checkpoint) for job in jobs}
            while pending:
                # On Windows an endless wait is deaf to Ctrl-C.
                done, pending = wait(pending, 0.2, FIRST_EXCEPTION)
                for future in done:
                    future.result()
        finally:
            stopped.set()
