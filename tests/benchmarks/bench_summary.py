"""Memory and time of a run that is summarised, beside a shorter one and a stored one."""

from harness import Row, check_agreement, peak_bytes, seconds, within

import markov_asymptotics as ma


def run():
    queue = ma.models.mm1(arrival=0.9)
    average = queue.time_average()
    horizon = 1e7 / 1.8  # About 10^7 events.
    ours, summary = seconds(lambda: ma.summarize(average, horizon, rng=1))
    peer, stored = seconds(lambda: queue.simulate(horizon, rng=1).time_average())
    check_agreement(summary.mean, stored.mean, 0.1)
    yield within("Summarising 10^7 events", ours, peer, "storing them and estimating", 1.25)

    short, long = (
        peak_bytes(lambda h=h: ma.summarize(average, h, rng=1)) for h in (horizon / 10, horizon * 10)
    )
    measured = f"{long / short:.2f} times that for 10^6 ({long / 1e6:.1f} MB, {short / 1e6:.1f} MB)"
    yield Row("Memory to summarise 10^8 events", measured, "at most 1.25", long <= 1.25 * short)
