"""A sample path."""

from __future__ import annotations

from typing import Any

import numpy as np

from .traces.jumps import Jumps
from .traces.samples import Samples
from .traces.workload import Workload


class Path:
    _trace: Any

    @classmethod
    def _of(cls, trace: Any) -> Path:
        path = cls.__new__(cls)
        path._trace = trace
        return path

    @classmethod
    def _of_jumps(cls, times, codes, end, *, labels=None, event_codes=None, event_names=(), rewards=None, warnings=(), restarts=None):
        return cls._of(Jumps(times, codes, end, labels, event_codes, event_names, rewards, warnings, restarts))

    @classmethod
    def _of_workload(cls, times, before, after, end, *, arrivals, rewards=None):
        return cls._of(Workload(times, before, after, end, arrivals, rewards))

    @classmethod
    def _of_samples(cls, step, values, *, rewards=None, warnings=()):
        return cls._of(Samples(step, np.atleast_2d(values), rewards, warnings))

    times = property(lambda self: self._trace.times())
    values = property(lambda self: self._trace.values())
    start = property(lambda self: self._trace.start)
    end = property(lambda self: self._trace.end)

    def _areas(self, f, edges):
        reward, edges = self._trace.reward(f), np.asarray(edges, dtype=float)
        return reward.areas(edges) + reward.centre * np.diff(edges)

    def _event_totals(self, events, edges, reward=None):
        return self._trace.totals(self._trace.marks(events, reward), np.asarray(edges, dtype=float))

    def _seen_totals(self, f, events, edges):
        trace, edges = self._trace, np.asarray(edges, dtype=float)
        reward, marks = trace.reward(f), trace.marks(events)
        return reward.seen(marks, trace.bounds(edges)) + reward.centre * trace.totals(marks, edges)
