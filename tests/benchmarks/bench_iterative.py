"""Five queues in series, a million states, beside SciPy's BiCGSTAB with symmetric Gauss-Seidel."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from harness import Row, check_agreement, faster, relative_error, seconds
from networks import series
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

import markov_asymptotics as ma

QUEUES, CAPACITY = 5, 15
WORK = "Five queues in series, 1,048,576 states"


def ours(generator, reward):
    average = ma.CTMC(generator).time_average(reward)
    return average.asymptotic_variance, average.diagnostics.error_estimate


def scipy_bicgstab(generator, reward):
    """The empty state is the reference. The tolerance is loose, as seven digits are enough."""
    matrix = -generator[1:, 1:]
    diagonal = matrix.diagonal()
    # SuperLU holds a triangle as it is, and then solves faster than `spsolve_triangular`.
    options = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0, "relax": 1, "panel_size": 1}
    lower, upper = (splu(part(matrix, format="csc"), **options) for part in (sparse.tril, sparse.triu))

    def solve(operator, rhs, precondition):
        preconditioner = LinearOperator(matrix.shape, precondition, dtype=float)
        # From zero the first residual is nearly all zeros, and the method breaks down.
        start = np.random.default_rng(0).random(len(rhs)) / len(rhs) ** 0.5
        solution, failure = bicgstab(operator, rhs, start, rtol=1e-7, M=preconditioner)
        assert not failure
        return solution

    entry = generator[[0]].toarray()[0, 1:]
    law = np.append(1, solve(matrix.T, entry, lambda x: lower.solve(diagonal * upper.solve(x, "T"), "T")))
    law /= law.sum()
    centred = reward - law @ reward
    potential = solve(matrix, centred[1:], lambda x: upper.solve(diagonal * lower.solve(x)))
    return 2 * (law * centred)[1:] @ potential


def peak_resident_bytes():
    """Of a whole new program. Its own record is read, as `getrusage` would count its parent's too."""
    finished = subprocess.run([sys.executable, __file__], check=True, capture_output=True, text=True)
    return 1024 * int(finished.stdout.split("VmHWM:")[1].split()[0])


def run():
    ours(*series(QUEUES, 9))
    generator, reward = series(QUEUES, CAPACITY)
    our_time, (variance, bound) = seconds(lambda: ours(generator, reward), repeats=1)
    peer_time, peer_variance = seconds(lambda: scipy_bicgstab(generator, reward), repeats=1)
    check_agreement(variance, peer_variance, 1e-4)
    peer = "bicgstab with symmetric Gauss-Seidel"
    yield faster(WORK, our_time, peer_time, peer, 1, relative_error(peer_variance, variance), bound)
    yield Row(f"{WORK}: digits", f"{-np.log10(bound):.1f} guaranteed", "at least 7", bound <= 1e-7)
    if sys.platform == "linux":
        peak = peak_resident_bytes()
        yield Row(f"{WORK}: memory", f"{peak / 1e9:.2f} GB resident", "at most 2 GB", peak <= 2e9)


if __name__ == "__main__":
    ours(*series(QUEUES, CAPACITY))
    print(Path("/proc/self/status").read_text())
