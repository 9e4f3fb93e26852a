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


def faster(work, ours, peer, peer_name, at_least, peer_error=None, our_error=None):
    times = beside(ours, peer, peer_error, our_error)
    measured = f"{peer / ours:.1f} times faster than {peer_name} {times}"
    return Row(work, measured, f"at least {at_least}", peer / ours >= at_least)


def within(work, ours, peer, peer_name, at_most, peer_error=None, our_error=None):
    measured = f"{ours / peer:.2f} times {peer_name} {beside(ours, peer, peer_error, our_error)}"
    return Row(work, measured, f"at most {at_most}", ours / peer <= at_most)


def beside(ours, peer, peer_error=None, our_error=None):
    """Our time and the peer's, each with its relative error if that is known."""

    def timed(time, error):
        return f"{time:.3g} s" + ("" if error is None else f" with error {float(error):.1g}")

    return f"({timed(ours, our_error)}, {timed(peer, peer_error)})"


def relative_error(value, truth):
    return float(abs(value - truth) / abs(truth))


def check_agreement(ours, theirs, tolerance):
    """A ratio means nothing unless both computed the same thing."""
    if not abs(ours - theirs) <= tolerance * abs(theirs):
        raise AssertionError(f"We found {ours}, and the peer {theirs}.")
