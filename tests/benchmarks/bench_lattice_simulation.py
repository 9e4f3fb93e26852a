"""Simulating networks on a lattice, beside Ciw and beside Gillespie's direct method in plain Python.

Each of our times runs from the constructor to the stored path. The plain loops store their paths too, and
have the rates written out, which is the fastest that plain Python allows without an index of dependencies.
"""

import random

import ciw
import numpy as np
from harness import Row, check_agreement, faster, peak_bytes, seconds

import markov_asymptotics as ma

STATIONS, LOAD = 20, 0.7
LINE = np.eye(STATIONS, k=1)
# Transcription, the decay of mRNA, translation and the decay of protein.
MAKE, DECAY, TRANSLATE, LOSE = 2.0, 0.5, 3.0, 0.1


def gillespie(rates_at, changes, state, horizon):
    rng, now, times, states = random.Random(1), 0.0, [0.0], [tuple(state)]
    while True:
        rates = rates_at(state)
        total = sum(rates)
        now += rng.expovariate(total)
        if now > horizon:
            return times, states
        share = rng.random() * total
        for rate, change in zip(rates, changes, strict=False):
            share -= rate
            if share < 0:
                for variable, step in change:
                    state[variable] += step
                break
        times.append(now)
        states.append(tuple(state))


def plain_line(horizon):
    passing = [((k, -1), (k + 1, 1)) for k in range(STATIONS - 1)]
    changes = [((0, 1),), *passing, ((STATIONS - 1, -1),)]
    return gillespie(lambda s: [LOAD] + [1.0 if q else 0.0 for q in s], changes, [0] * STATIONS, horizon)


def plain_gene(horizon):
    changes = [((0, 1),), ((0, -1),), ((1, 1),), ((1, -1),)]
    return gillespie(lambda s: (MAKE, DECAY * s[0], TRANSLATE * s[0], LOSE * s[1]), changes, [0, 0], horizon)


def gene():
    moves = [
        ({"mrna": 1}, MAKE),
        ({"mrna": -1}, lambda s: DECAY * s.mrna),
        ({"protein": 1}, lambda s: TRANSLATE * s.mrna),
        ({"protein": -1}, lambda s: LOSE * s.protein),
    ]
    return ma.LatticeChain(["mrna", "protein"], moves)


def ciw_events(arrivals, routing, servers, horizon):
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate) if rate else None for rate in arrivals],
        service_distributions=[ciw.dists.Exponential(1)] * STATIONS,
        routing=routing.tolist(),
        number_of_servers=[servers] * STATIONS,
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(horizon)
    return simulation.nodes[0].number_of_individuals + len(simulation.get_all_records())


def a_million(work, ours, theirs, peer_name, at_least):
    """Each side is a horizon and a function that simulates for so long and counts the events."""
    paces, times = [], []
    for horizon, simulate in (ours, theirs):
        taken, events = seconds(lambda: simulate(horizon))  # noqa: B023
        paces.append(events / horizon)
        times.append(taken / events * 1e6)
    check_agreement(*paces, 0.1)
    return faster(f"{work}, for each million events", *times, peer_name, at_least)


def against_ciw(work, arrivals, routing, servers, horizon):
    def ours(horizon):
        return len(ma.models.jackson(arrivals, 1, routing, servers).simulate(horizon, start=0, rng=1))

    theirs = 2_000, lambda horizon: ciw_events(arrivals, routing, servers, horizon)
    return a_million(work, (horizon, ours), theirs, "Ciw", 100)


def run():
    first = [LOAD] + [0] * (STATIONS - 1)
    yield against_ciw("20 stations in series", first, LINE, 1, 7e5)
    everywhere = np.full((STATIONS, STATIONS), 0.04)
    yield against_ciw("20 stations of 2 servers, all linked", [0.2] * STATIONS, everywhere, 2, 4e5)

    def line(horizon):
        return ma.models.jackson(first, 1, LINE).simulate(horizon, start=0, rng=1)

    ours, theirs = (7e5, lambda t: len(line(t))), (10_000, lambda t: len(plain_line(t)[0]))
    yield a_million("20 stations in series", ours, theirs, "a Python loop", None)
    ours = 3e5, lambda t: len(gene().simulate(t, start=(0, 0), rng=1))
    theirs = 10_000, lambda t: len(plain_gene(t)[0])
    yield a_million("Gene expression with linear rates", ours, theirs, "a Python loop", None)

    each = peak_bytes(lambda: line(2e5).time_average("customers")) / len(line(2e5))
    yield Row("Storing and averaging a path of 20 stations", f"{each:.0f} bytes an event", "none", True)
