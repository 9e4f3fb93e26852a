"""Independent runs, on every kind of executor."""

import multiprocessing
import subprocess
import sys
import threading
import warnings
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from markov_asymptotics import CTMC, DTMC, BirthDeath, Diffusion, models, replicate
from markov_asymptotics.errors import InvalidModelError, LimitError
from markov_asymptotics.experiments import replications, start_up
from markov_asymptotics.solvers.chains.adaptive_precision import AdaptivePrecision


def averages():
    """With lambdas wherever a user may have one."""
    balking = BirthDeath(lambda n: 40 / (n + 1), 1)
    chain = DTMC([[0.5, 0.5], [0.2, 0.8]], states=["dry", "wet"])
    return [
        balking.time_average(lambda n: n * n) / balking.event_rate(lambda a, b: b > a, lambda a, b: b),
        chain.customer_average({"wet"}, lambda a, b: a == b),
        models.mg1_workload(0.5, stats.expon()).time_average(lambda x: x * x),
        Diffusion(lambda x: x - x**3, 1).time_average(lambda x: x > 0),
    ]


def summary_of(estimate):
    return estimate.mean, estimate.interval, estimate.values.tolist(), estimate.warnings


@pytest.fixture(scope="module")
def serial():
    return [(average, summary_of(replicate(average, 40, 6, rng=1, warmup=5))) for average in averages()]


def check_executor(executor, serial):
    for average, expected in serial:
        assert summary_of(replicate(average, 40, 6, rng=1, warmup=5, executor=executor)) == expected

    def reward(n):
        if n > 3:
            raise ConnectionError("no price list")
        return n

    with pytest.raises(ConnectionError, match="no price list"):
        replicate(models.mm1(0.9).time_average(reward), 1000, 2, rng=1, executor=executor)
    with pytest.raises(InvalidModelError, match="fails in state 2"):
        replicate(models.mm1(0.9).time_average(lambda n: 1 / (n - 2)), 1000, 2, rng=1, executor=executor)


def test_threads(serial):
    with ThreadPoolExecutor(3) as executor:
        check_executor(executor, serial)


def test_processes(serial):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        check_executor(executor, serial)


def test_dask_cluster(serial, monkeypatch, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # Dask's own.
        distributed = pytest.importorskip("dask.distributed")
        with (
            distributed.LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                local_directory=str(tmp_path),
            ) as cluster,
            distributed.Client(cluster) as client,
        ):
            check_executor(client, serial[:2])
            monkeypatch.setattr(replications, "_BYTES_WORTH_SCATTERING", 0)
            check_executor(client, serial[:1])


def test_dask_is_never_imported():
    program = (
        "import sys, concurrent.futures as f, markov_asymptotics as ma\n"
        "ma.replicate(ma.models.mm1(0.5).time_average(), 10, 2, executor=f.ThreadPoolExecutor())\n"
        "assert not {'dask', 'distributed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, timeout=100)


class WithoutSolvers(Executor):
    """Runs each task at once, and notes the size of what was sent."""

    def submit(self, function, payload, *arguments):
        self.size, future = len(payload), Future()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(AdaptivePrecision, "answer", None)
            future.set_result(function(payload, *arguments))
        return future


def test_workers_neither_solve_nor_receive_the_factors():
    size = 300
    rng, executor = np.random.default_rng(1), WithoutSolvers()
    rows = [(k, int(j), 1.0) for k in range(size) for j in [(k + 1) % size, *rng.integers(size, size=4)]]
    average = CTMC.from_transitions(rows).time_average()
    estimate = replicate(average, 50, 20, rng=1, executor=executor)
    assert abs(estimate.mean - average.mean) < 4 * estimate.standard_error
    replicate(average, 50, 2, rng=1, executor=executor)
    assert executor.size < 8 * size**2 / 2
    replicate(models.mm1(0.9).time_average(), 50, 2, rng=1, executor=executor)


def test_what_cannot_be_sent_gets_a_remedy_and_still_runs_on_threads():
    lock = threading.Lock()
    average = models.mm1(0.5).time_average(lambda n: n + lock.locked())
    with pytest.raises(InvalidModelError, match="leave out `executor`"):
        replicate(average, 10, 2, executor=WithoutSolvers())
    with ThreadPoolExecutor(2) as executor:
        assert (
            replicate(average, 99, 4, rng=1, executor=executor).mean == replicate(average, 99, 4, rng=1).mean
        )


def test_the_interval_is_students():
    runs = replicate(models.mm1(0.5).time_average(), 300, 7, rng=2, warmup=100, confidence=0.9)
    assert runs.interval == pytest.approx(stats.ttest_1samp(runs.values, 0).confidence_interval(0.9))
    assert runs.length == 1400
    runs.values[:] = 0
    assert runs.values.all()


def test_streams_are_independent_and_seeds_reproduce():
    average = CTMC([[-1, 1], [3, -3]]).time_average()
    runs = replicate(average, 20, 1000, rng=1)
    assert abs(np.corrcoef(runs.values[1:], runs.values[:-1])[0, 1]) < 0.1
    assert runs.values.var() == pytest.approx(average.finite_horizon(20).variance, rel=0.15)
    rng = np.random.default_rng(5)
    first, second = (replicate(average, 20, 5, rng=rng).values for _ in range(2))
    assert len({*first, *second}) == 10
    assert replicate(average, 20, 5, rng=5).values.tolist() == first.tolist()


def test_ratios_are_pooled():
    loss = models.erlang_loss(1, 1)
    runs = replicate(loss.event_rate("blocked") / loss.event_rate("arrival"), 2, 2000, rng=1)
    assert abs(runs.mean - 1 / 2) < 3 * runs.standard_error
    assert np.isnan(runs.values).any()
    assert abs(np.nanmean(runs.values) - 1 / 2) > 5 * runs.standard_error


@pytest.mark.parametrize("solved", [True, False])
def test_start_up_bias_is_reported_only_where_it_matters(solved, monkeypatch):
    monkeypatch.setattr(start_up, "_MOST_SOLVED_STATES", 2000 * solved)
    average = models.mm1(0.8, capacity=40).time_average()

    def notes(horizon, count, **options):
        return " ".join(replicate(average, horizon, count, rng=1, **options).warnings)

    assert "pulls the mean down" in notes(100, 100, start=0)
    assert "pulls the mean up" in notes(300, 30, start=40, warmup=10)
    assert notes(100, 100) == ""
    assert notes(800, 50, start=0, warmup=500) == ""
    assert notes(50_000, 5, start=0) == ""


def test_start_up_bias_without_exact_finite_horizons():
    seen = models.mm1(0.8).customer_average(None, "arrival")
    assert "pulls the mean down" in replicate(seen, 100, 20, rng=1, start=0, warmup=5).warnings[0]
    assert replicate(seen, 1500, 50, rng=1, start=0, warmup=1000).warnings == ()


def test_a_rare_event_is_not_given_a_confident_zero():
    runs = replicate(models.mm1(0.1).time_average({12}), 100, 10, rng=1)
    assert runs.mean == 0
    assert "10 of the 10 runs" in runs.warnings[0]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"replications": 1}, InvalidModelError, "2 or more"),
        ({"replications": 2.5}, InvalidModelError, "whole number"),
        ({"replications": 10**9}, LimitError, "fewer, longer"),
        ({"executor": 4}, InvalidModelError, "Dask client"),
        ({"executor": ThreadPoolExecutor}, InvalidModelError, "one that is running"),
        ({"warmup": 10}, InvalidModelError, "leaves nothing"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        replicate(models.mm1(0.5).time_average(), **{"horizon": 10, "replications": 3, **options})
