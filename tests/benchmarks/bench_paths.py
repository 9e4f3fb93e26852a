"""Each question to a path of 1e7 rows, beside the time that simulating the path took."""

import scipy.stats
from harness import check_agreement, seconds, within

import markov_asymptotics as ma

ROWS = 10_000_000


def questions(name, simulate, asked):
    simulating, path = seconds(simulate, repeats=2)
    for label, question, exact in asked:
        taken, estimate = seconds(lambda question=question: question(path), repeats=2)
        check_agreement(estimate.mean, exact, 0.1)
        yield within(f"{name}: {label}", taken, simulating, "simulating", 2)


def run():
    queue = ma.models.mm1(0.9)
    yield from questions(
        "M/M/1",
        lambda: queue.simulate(ROWS / 1.8, rng=1),
        [
            ("regenerative", lambda p: p.time_average(method="regenerative"), 9),
            ("a cycle for each event", lambda p: p.time_average(at_events=True), 9),
            ("rate of tested events", lambda p: p.event_rate(lambda i, j: j > i), 0.9),
            ("customer average", lambda p: p.customer_average(None, "arrival"), 9),
            ("Little's law", lambda p: p.little(None, "arrival").mean_wait, 10),
            ("quadratic variation", lambda p: p.quadratic_variation(lambda n: 5 * n * (n + 1)), 34200),
        ],
    )
    workload = ma.models.mg1_workload(0.9, scipy.stats.expon())
    yield from questions(
        "Workload",
        lambda: workload.simulate(ROWS / 0.9, rng=1),
        [
            ("level", lambda p: p.time_average(), 9),
            ("square", lambda p: p.time_average(lambda x: x * x), 180),
            ("indicator", lambda p: p.time_average(lambda x: x > 3), 0.667),
            ("customer average", lambda p: p.customer_average(None, "arrival"), 9),
        ],
    )
    diffusion = ma.models.ornstein_uhlenbeck(1, 2)
    yield from questions(
        "Ornstein-Uhlenbeck",
        lambda: diffusion.simulate(ROWS / 100, step=0.01, rng=1),
        [("square", lambda p: p.time_average(lambda x: x * x), 1)],
    )
