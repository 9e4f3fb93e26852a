"""Lattice chains, from the constructor to the asymptotic variance."""

import itertools
import resource
import subprocess
import sys

import numpy as np
import scipy.sparse as sparse
from bench_grid import by_splu
from harness import Row, check_agreement, faster, relative_error, seconds, within

import markov_asymptotics as ma

TWO_QUEUES = 92252.7805395


def series(load, stations):
    names = [f"station_{k}" for k in range(stations)]
    moves = [({a: -1, b: 1}, 1) for a, b in itertools.pairwise(names)]
    chain = ma.LatticeChain(names, [({names[0]: 1}, load), *moves, ({names[-1]: -1}, 1)])
    return chain.time_average(sum).asymptotic_variance


def square_cut(load, side):
    states = np.arange(side * side)
    first, second = np.divmod(states, side)
    arrive, move, leave = (
        states[x] for x in (first < side - 1, (first > 0) & (second < side - 1), second > 0)
    )
    places = np.r_[arrive, move, leave], np.r_[arrive + side, move - side + 1, leave - 1]
    rates = sparse.csr_array((np.repeat([load, 1, 1], [len(arrive), len(move), len(leave)]), places))
    return sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1))), 1.0 * (first + second)


def two_queues():
    model = square_cut(0.9, 300)
    ours, variance = seconds(lambda: series(0.9, 2), 5)
    peer, theirs = seconds(lambda: by_splu(*model), 5)
    check_agreement(variance, theirs, 1e-8)
    errors = relative_error(theirs, TWO_QUEUES), relative_error(variance, TWO_QUEUES)
    return within(
        "Two unbounded queues in series at load 0.9", ours, peer, "`splu` on a cut of 300 x 300", 2, *errors
    )


def three_queues():
    """A process of its own, for its peak memory."""
    taken, output = seconds(
        lambda: subprocess.run([sys.executable, __file__], check=True, capture_output=True), 1
    )
    gigabytes = int(output.stdout) / 1e9
    measured = f"{taken:.1f} s with the start-up, and {gigabytes:.2f} GB at the peak"
    return Row("Three unbounded queues in series at load 0.7", measured, "at most 4 GB", gigabytes <= 4)


def phases(name, build):
    light, heavy = (
        seconds(lambda x=load: build(x).time_average().asymptotic_variance)[0] for load in (0.8, 0.99)
    )
    return within(f"{name}, at load 0.99", heavy, light, "the same at load 0.8", 10)


def modulated(load):
    """Arrivals whose rate follows a ring of 50 phases."""
    rates = load * (1 + 0.5 * np.cos(2 * np.pi * np.arange(50) / 50))
    ring = 20 * (np.roll(np.eye(50), 1, axis=1) - np.eye(50))
    return ma.models.ggc(ma.MAP(ring - np.diag(rates), np.diag(rates)), 1)


def building():
    top = 999

    def rule(state):
        first, second = state
        if first < top:
            yield (first + 1, second), 0.5, "arrival"
        if first and second < top:
            yield (first - 1, second + 1), 1
        if second:
            yield (first, second - 1), min(second, 2), "departure"

    moves = [
        ({"first": 1}, 0.5, "arrival"),
        ({"first": -1, "second": 1}, 1),
        ({"second": -1}, lambda s: min(s.second, 2), "departure"),
    ]
    ours, chain = seconds(lambda: ma.LatticeChain({"first": top, "second": top}, moves))
    peer, explored = seconds(lambda: ma.CTMC.from_rule((0, 0), rule), 2)
    check_agreement(len(chain.states), len(explored.states), 0)
    return faster("Building a bounded lattice of 10⁶ states", ours, peer, "`from_rule`", 5)


def run():
    yield three_queues()  # First, since a child starts from its parent's peak.
    series(0.9, 2)
    yield two_queues()
    yield phases(
        "A queue with 50 stages of service", lambda load: ma.models.ggc(load, ma.PhaseType.erlang(50, 1))
    )
    yield phases("A queue with 50 phases of arrival", modulated)
    yield building()


if __name__ == "__main__":
    series(0.7, 3)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
