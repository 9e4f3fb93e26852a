"""The general queue, from its laws to the mean stay.

Ciw's defaults are its fastest settings: floats, no tracker and no progress bar. Both errors are sampling
errors, measured from a run of ours that is 50 times as long.
"""

import ciw
import numpy as np
from harness import Row, check_agreement, faster, peak_bytes, relative_error, seconds, within
from scipy import stats

from markov_asymptotics.estimation.customers.log import record_of
from markov_asymptotics.simulation.queue import simulate_queue

DISCIPLINES = {"fifo": ciw.disciplines.FIFO, "lifo": ciw.disciplines.LIFO, "random": ciw.disciplines.SIRO}


def ours(horizon, servers, order):
    interarrival, service = stats.expon(), stats.gamma(2, scale=0.35 * servers)
    return simulate_queue(interarrival, service, horizon, servers=servers, order=order, rng=1)


def theirs(horizon, servers, order):
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1)],
        service_distributions=[ciw.dists.Gamma(2, 0.35 * servers)],
        number_of_servers=[servers],
        service_disciplines=[DISCIPLINES[order]],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(horizon)
    return np.mean([record.exit_date - record.arrival_date for record in simulation.get_all_records()])


def compare(servers, order, horizon=100_000):
    our_time, stay = seconds(lambda: ours(horizon, servers, order).stays.mean(), 5)
    their_time, their_stay = seconds(lambda: theirs(horizon, servers, order), 1)
    check_agreement(stay, their_stay, 0.08)
    truth = ours(50 * horizon, servers, order).stays.mean()
    errors = (relative_error(mean, truth) for mean in (their_stay, stay))
    yield faster(f"M/G/{servers}, {order}, {horizon:,} customers", our_time, their_time, "Ciw", 100, *errors)


def long_run(horizon=5_000_000):
    work = f"M/G/3, {2 * horizon:,} events"
    simulating, log = seconds(lambda: ours(horizon, 3, "fifo"), 2)
    yield within(f"{work}, `little`", seconds(log.little, 2)[0], simulating, "simulating", 2)
    fresh = [ours(horizon, 3, "fifo") for _ in range(2)]
    averaging, _ = seconds(lambda: fresh.pop().time_average(), 2)
    yield within(f"{work}, `time_average`", averaging, simulating, "simulating", 2)
    stored = sum(x.nbytes for x in vars(record_of(log)).values() if isinstance(x, np.ndarray)) / (
        2 * log.customers
    )
    peak = peak_bytes(lambda: ours(horizon, 3, "random")) / (2 * log.customers)
    yield Row(work, f"{stored:.0f} bytes stored an event, {peak:.0f} at the peak", "at most 24", stored <= 24)


def run():
    ours(400_000, 3, "random")
    for servers, order in [(1, "fifo"), (3, "lifo"), (10, "random")]:
        yield from compare(servers, order)
    yield from long_run()
