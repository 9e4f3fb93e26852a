"""Ten times the states, against the factorisation's own counts of operations and entries."""

import numpy as np
import scipy.sparse as sparse
from bench_grid import ours, tandem
from harness import Row, peak_bytes, seconds

from markov_asymptotics.solvers.elimination.factors import SparseRates
from markov_asymptotics.solvers.elimination.gth import Elimination


def band(size):
    """A queue whose customers come and go in batches of up to five."""
    jumps = [jump for jump in range(-5, 6) if jump]
    rates = sparse.diags_array([1 / abs(jump) for jump in jumps], offsets=jumps, shape=(size, size))
    return sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1))), np.arange(size) / size


def measure(generator, reward):
    rates = sparse.csr_array(sparse.triu(generator, 1) + sparse.tril(generator, -1))
    plan = Elimination(SparseRates(rates.indptr, rates.indices, rates.data))
    time, _ = seconds(lambda: ours(generator, reward), 2)
    return np.array([time, plan.operations, peak_bytes(lambda: ours(generator, reward)), plan.entries])


def compare(name, small, large):
    ours(*small)
    time, operations, memory, entries = (measure(*large) / measure(*small)).round(1)
    work = f"Ten times the states, {name}"
    yield Row(work, f"{time} times the time", f"at most {operations}, as the operations", time <= operations)
    yield Row(work, f"{memory} times the memory", f"at most {entries}, as the entries", memory <= entries)


def run():
    yield from compare("a grid of 10⁶", tandem(316), tandem(1000))
    yield from compare("a band of 10⁶", band(100_000), band(1_000_000))
