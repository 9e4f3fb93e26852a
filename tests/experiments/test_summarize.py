"""Observers, and runs that are totalled piece by piece."""

import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from markov_asymptotics import CTMC, DTMC, Diffusion, control_variates, models
from markov_asymptotics.errors import InvalidModelError, LimitError
from markov_asymptotics.experiments import summary
from markov_asymptotics.experiments.observer import Observer
from markov_asymptotics.experiments.summary import Runner, summarize
from markov_asymptotics.processes.process import dynamics_of

SHOP = [
    ("idle", "busy", 1, "order"),
    ("busy", "idle", 2, "sale"),
    ("busy", "busy", 1, ("order", "lost")),
    ("busy", "down", 0.5),
    ("down", "idle", 1),
]
COST = {"busy": 1, "down": 4}
P = [[0.5, 0.5, 0], [0.2, 0.3, 0.5], [0.6, 0, 0.4]]
RING = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]


def shop(**options):
    return CTMC.from_transitions(SHOP, **options)


def queue():
    return models.mm1(0.5)


def workload():
    return models.mg1_workload(0.25, stats.expon())


KINDS = {
    "mapping": (shop, lambda p: p.time_average(COST)),
    "exact": (lambda: shop(arithmetic="exact"), lambda p: p.time_average(COST) * Fraction(1, 3) + 2),
    "names": (shop, lambda p: p.event_rate(["order", "lost"], reward=3)),
    "pairs": (shop, lambda p: p.event_rate(iter([("busy", "busy"), ("down", "idle")]))),
    "functions": (shop, lambda p: p.event_rate(lambda a, b: a == "busy", lambda a, b: COST.get(b, -1))),
    "ratio": (shop, lambda p: p.event_rate("lost") / p.event_rate("order")),
    "reciprocal": (shop, lambda p: 1 / (1 - p.time_average(COST) * 4)),
    "customer": (shop, lambda p: p.customer_average(COST, lambda a, b: b == "idle")),
    "steps": (lambda: DTMC(P), lambda p: p.time_average() - p.event_rate((1, 1), 2)),
    "seen in steps": (lambda: DTMC(P), lambda p: p.customer_average(None, lambda a, b: b == 0)),
    "unbounded": (queue, lambda p: p.time_average(lambda n: min(n, 3)) - p.time_average("empty")),
    "lump sums": (queue, lambda p: p.event_rate("departure", lambda a, b: b) + p.event_rate("blocked")),
    "gap": (queue, lambda p: p.customer_average("waiting", "departure") - p.time_average("waiting")),
    "controlled": (queue, lambda p: 2 * control_variates(p.time_average(), p.event_rate("arrival"))),
    "controlled customer": (
        queue,
        lambda p: control_variates(
            p.customer_average(None, "arrival"), p.time_average("busy") / p.event_rate("arrival")
        ),
    ),
    "workload": (workload, lambda p: p.time_average() + p.time_average("empty") + p.event_rate("arrival", 2)),
    "waits": (workload, lambda p: p.customer_average(None, "arrival")),
    "diffusion": (lambda: models.ornstein_uhlenbeck(1, 2), lambda p: p.time_average(lambda x: x * x)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_average_agrees_with_theory(kind, monkeypatch):
    monkeypatch.setattr(summary, "_ROWS_AT_ONCE", 30_000)
    build, choose = KINDS[kind]
    average = choose(build())
    estimate = summarize(average, 20_000 if kind == "diffusion" else 150_000, rng=1, method="spectral")
    assert abs(estimate.mean - float(average.mean)) < 4 * estimate.standard_error
    assert estimate.asymptotic_variance == pytest.approx(float(average.asymptotic_variance), rel=0.3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 100), st.integers(1, 40), st.integers(1, 50), st.integers(0, 2))
def test_pieces_lose_no_step_and_count_none_twice(horizon, cells, rows, start):
    ring = DTMC(RING)
    average = ring.time_average() + ring.event_rate((2, 0))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(summary, "_ROWS_AT_ONCE", rows)
        runner, rng = Runner(average), np.random.default_rng(0)
        found = runner.cells(runner.edges(0, horizon, cells), np.array([start]), rng)
        runs, _ = runner.short_runs(horizon, 1, np.full(3, start), rng)
    states = (start + np.arange(horizon)) % 3
    parts = np.split(states, np.cumsum(found[:-1, 0]).astype(int))
    assert found.tolist() == [[len(part), part.sum(), np.sum(part == 2)] for part in parts]
    assert np.ptp(found[:, 0]) <= 1
    assert runs.tolist() == [[horizon, states.sum(), np.sum(states == 2)]] * 3


def test_a_run_goes_on_where_the_last_piece_ended(monkeypatch):
    monkeypatch.setattr(summary, "_ROWS_AT_ONCE", 200)
    draining = models.mm1(0.5).time_average()
    assert summarize(draining, 4000, start=5000, rng=1).mean == pytest.approx(4000, rel=0.05)
    assert summarize(draining, 4000, start=5000, rng=1, warmup=3000).mean == pytest.approx(3250, rel=0.07)


def test_one_piece_is_the_stored_path():
    process = shop()
    stored = process.simulate(5000, rng=7)
    for warmup in 0, 1234.5:
        estimate = summarize(process.time_average(COST), 5000, rng=7, warmup=warmup)
        assert estimate.mean == pytest.approx(stored.time_average(COST, warmup=warmup).mean, rel=1e-12)
        assert estimate.length == 5000 - warmup


def test_short_runs_have_the_exact_finite_horizon_moments():
    average = shop().time_average(COST)
    rng = np.random.default_rng(1)
    starts = dynamics_of(average).draw_starts("down", 40_000, rng)
    values = Observer(average).value(Runner(average).short_runs(1.7, 1, starts, rng)[0])
    exact = average.finite_horizon(1.7, "down")
    assert abs(values.mean() - exact.mean) < 4 * values.std() / 200
    assert values.var() == pytest.approx(exact.variance, rel=0.04)


def test_the_gradient_is_that_of_the_value():
    process = shop()
    ratio = (process.event_rate("lost") + 1) / process.time_average(COST)
    observer = Observer(3 * ratio - process.customer_average(COST, "order") + 2)
    totals = np.array([10.0, 3, 7, 4, 5])
    assert observer.value(totals) == pytest.approx(3 * 13 / 7 - 4 / 5 + 2)
    slopes = (observer.value(totals + 1e-6 * np.eye(5)) - observer.value(totals - 1e-6 * np.eye(5))) / 2e-6
    assert observer.gradient(totals) == pytest.approx(slopes, rel=1e-6)
    assert np.isnan(observer.value(np.array([10.0, 3, 0, 4, 5])))


@pytest.mark.parametrize("kind", ["functions", "seen in steps", "controlled", "waits", "diffusion"])
def test_memory_does_not_grow_with_the_run(kind, monkeypatch):
    monkeypatch.setattr(summary, "_ROWS_AT_ONCE", 20_000)
    build, choose = KINDS[kind]
    average = choose(build())
    piece = int(20_000 / Runner(average).rows_per_time)

    def peak(horizon):
        tracemalloc.start()
        try:
            summarize(average, horizon, rng=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    summarize(average, 100 * piece, rng=1)  # Loads whatever is loaded once.
    assert peak(40 * piece) < 1.25 * peak(4 * piece)


def test_a_diffusions_step_is_carried_into_the_estimate():
    well = Diffusion(lambda x: x - x**3, 1)
    of_path = well.simulate(2000, rng=1, step=0.2).time_average().warnings
    about_step = [warning for warning in of_path if "step" in warning]
    assert about_step
    assert set(about_step) <= set(summarize(well.time_average(), 2000, rng=1, step=0.2).warnings)


def test_events_on_a_finite_chain_keep_only_values():
    price = {"idle": 5}
    average = shop().event_rate(lambda a, b: b in price, lambda a, b: price[b])
    before = summarize(average, 1000, rng=1).mean
    price.clear()
    assert summarize(pickle.loads(pickle.dumps(average)), 1000, rng=1).mean == before > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be"),
        ({"horizon": np.inf}, "horizon must be"),
        ({"horizon": 100.5}, "whole number"),
        ({"warmup": 100}, "leaves nothing"),
        ({"warmup": -1}, "warmup must be"),
        ({"warmup": 0.5}, "whole number"),
        ({"start": 9}, "no state 9"),
        ({"rng": "seed"}, "rng must be"),
        ({"method": "regenerative"}, "stored path"),
        ({"method": "spectrl"}, "spectral"),
        ({"confidence": 95}, "confidence"),
        ({"step": 0.1}, "Only a diffusion"),
        ({"average": DTMC(P)}, "Give an average"),
        ({"average": DTMC(P).time_average() * sp.Symbol("c")}, "depends on c"),
        ({"average": DTMC(P).time_average([sp.Symbol("c"), 0, 1])}, "depends on c"),
        ({"average": models.mm1(0.1).customer_average(None, (30, 31))}, "never happened"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InvalidModelError, match=message):
        summarize(**{"average": DTMC(P).time_average(), "horizon": 100, "rng": 1, **options})


def test_a_run_that_would_never_end_is_refused():
    with pytest.raises(LimitError, match="Shorten the horizon"):
        summarize(queue().time_average(), 1e30)
