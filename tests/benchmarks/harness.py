"""Times our whole call beside a peer's, in one process."""

import gc
import time
import tracemalloc
from dataclasses import dataclass


@dataclass
class Row:
    work: str
    measured: str
    target: str
    met: bool


def seconds(function, repeats=3):
    """The best time and the last result. An earlier call has loaded whatever is compiled."""
    best = float("inf")
    for _ in range(repeats):
        gc.collect()
        started = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - started)
    return best, result


def peak_bytes(function):
    gc.collect()
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def faster(work, ours, peer, peer_name, at_least):
    measured = f"{peer / ours:.1f} times faster than {peer_name} ({ours:.3g} s, {peer:.3g} s)"
    return Row(work, measured, f"at least {at_least}", peer / ours >= at_least)


def within(work, ours, peer, peer_name, at_most):
    measured = f"{ours / peer:.2f} times {peer_name} ({ours:.3g} s, {peer:.3g} s)"
    return Row(work, measured, f"at most {at_most}", ours / peer <= at_most)


def check_agreement(ours, theirs, tolerance):
    """A ratio means nothing unless both computed the same thing."""
    if not abs(ours - theirs) <= tolerance * abs(theirs):
        raise AssertionError(f"We found {ours}, and the peer {theirs}.")
