"""How often 95% intervals hold the exact mean, at the length planned for a relative error of 5%.

Widths are means, over the width that the exact asymptotic variance gives. The peers see the same run as
4,000 averages over equal stretches, or a DTMC's steps. ArviZ's half-width is 1.96 times its `mcse`.
"""

import math
import warnings

import numpy as np
from harness import Row
from scipy import stats

import markov_asymptotics as ma
from markov_asymptotics.estimation.paths.path import trace_of

Z = stats.norm.ppf(0.975)
STUDENT_9 = stats.t.ppf(0.975, 9)


def cases():
    """A name, a process, a reward, and a number of runs that keeps the study near two minutes."""
    models = ma.models
    bistable = ma.BirthDeath([1, 0.01, 1, 0], [0, 1, 0.01, 1], 3)
    oz = ma.DTMC(np.array([[2, 1, 1], [2, 0, 2], [1, 1, 2]]) / 4)
    yield "M/M/1, ρ = 0.5", models.mm1(0.5), None, 600
    yield "M/M/1, ρ = 0.8", models.mm1(0.8), None, 600
    yield "M/M/1, ρ = 0.9", models.mm1(0.9), None, 400
    yield "M/M/1, ρ = 0.95", models.mm1(0.95), None, 300
    yield "Erlang loss probability, 10 servers, load 7", models.erlang_loss(7, 10), "full", 600
    yield "Erlang loss, 10 servers, load 7, customers", models.erlang_loss(7, 10), None, 600
    yield "Two states", ma.CTMC([[-1, 1], [2, -2]]), None, 600
    yield "Bistable chain", bistable, None, 600
    yield "Land of Oz DTMC", oz, [1, 0, 0], 600
    yield "M/M/1 workload, ρ = 0.7", models.mg1_workload(0.7, stats.expon()), None, 600
    yield "RBM", models.rbm(-1, 1), None, 400
    yield "Ornstein-Uhlenbeck", models.ornstein_uhlenbeck(1, 2, mean=1), None, 600
    yield "CIR", models.cir(1, 1, 1), None, 600


def study(process, reward, runs, rng, arviz):
    """The coverage and relative width of auto, ten batch means and ArviZ, and the share of warned runs."""
    average = process.time_average(reward)
    length = math.ceil(average.plan(relative_error=0.05).run_length)
    cells = 4000
    if isinstance(process, ma.DTMC):  # A stretch holds whole steps.
        cells = length = 10 * math.ceil(length / 10)
    edges = np.linspace(0, length, cells + 1)
    errors, widths, warned = [], [], 0
    for _ in range(runs):
        path = process.simulate(length, rng=rng)
        estimate = path.time_average(reward)
        series = trace_of(path).areas(reward, edges) * cells / length
        batches = series.reshape(10, -1).mean(axis=1)
        ten = STUDENT_9 * batches.std(ddof=1) / math.sqrt(10)
        errors.append(abs(estimate.mean - average.mean))
        widths.append([estimate.half_width, ten, Z * float(np.squeeze(arviz.mcse(series[None, :])))])
        warned += bool(estimate.warnings)
    exact = Z * math.sqrt(average.asymptotic_variance / length)
    return (np.array(errors)[:, None] <= widths).mean(axis=0), np.mean(widths, axis=0) / exact, warned / runs


def run():
    with warnings.catch_warnings(action="ignore"):
        import arviz

    for seed, (name, process, reward, runs) in enumerate(cases()):
        covered, width, warned = study(process, reward, runs, np.random.default_rng(seed), arviz)
        auto, ten, peer = (f"{c:.1%} at width {w:.2f}" for c, w in zip(covered, width, strict=True))
        yield Row(
            f"Coverage: {name} ({runs} runs)",
            f"{auto}, {warned:.1%} warned; ten batch means {ten}; ArviZ {peer}",
            "92% to 97.5%, width at most 1.15, at most 5% warned",
            0.92 <= covered[0] <= 0.975 and width[0] <= 1.15 and warned <= 0.05,
        )
    queue, rng = ma.models.mm1(0.98), np.random.default_rng(0)
    warned = np.mean(
        [bool(queue.simulate(2000, start=0, rng=rng).time_average().warnings) for _ in range(600)]
    )
    yield Row("M/M/1, ρ = 0.98, for 2,000 from empty", f"{warned:.1%} warned", "at least 90%", warned >= 0.9)
