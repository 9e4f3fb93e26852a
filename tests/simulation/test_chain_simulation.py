import _thread
import ast
import pathlib
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_asymptotics as ma
from markov_asymptotics.estimation.paths.path import trace_of
from markov_asymptotics.processes.process import dynamics_of
from markov_asymptotics.runtime import kernels, resources
from markov_asymptotics.simulation import protocol
from markov_asymptotics.simulation.jump_table import Moves, jump_table, with_stays

RATES = np.array([[0, 1, 2.0], [0.5, 0, 0], [3, 4, 0]])
CHANCES = np.array([[0.2, 0.3, 0.5], [1, 0, 0], [0.1, 0.6, 0.3]])


def ctmc(rates=RATES):
    return ma.CTMC(rates, normalize=True)


def generator(seed=1):
    return np.random.default_rng(seed)


def assert_counts(counts, expected):
    """Within five standard deviations of Poisson counts, and none where none can be."""
    assert np.all(abs(counts - expected) <= 5 * np.sqrt(expected) + 3 * (expected > 0))


def assert_near(observed, average, horizon):
    assert abs(observed - average.mean) <= 4.5 * np.sqrt(average.asymptotic_variance / horizon) + 1e-12


def transition_counts(values, size):
    return np.bincount(values[:-1] * size + values[1:], minlength=size**2).reshape(size, size)


@st.composite
def random_rates(draw):
    size = draw(st.integers(2, 6))
    entries = st.lists(st.sampled_from([0, 0, 0.1, 1, 2.5]), min_size=size**2, max_size=size**2)
    return np.reshape(draw(entries), (size, size)) + np.roll(np.eye(size), 1, axis=1)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(random_rates(), st.integers(0, 2**32))
def test_jumps_of_a_random_ctmc_come_at_its_rates(rates, seed):
    np.fill_diagonal(rates, 0)
    path = ctmc(rates).simulate(10_000, rng=seed)
    spent = np.bincount(path.values, np.diff(path.times, append=path.end), len(rates))
    assert_counts(transition_counts(path.values, len(rates)), spent[:, None] * rates)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(random_rates(), st.integers(0, 2**32))
def test_steps_of_a_random_dtmc_have_its_probabilities(rates, seed):
    chances = rates / rates.sum(axis=1, keepdims=True)
    chain = ma.DTMC(chances)
    path = chain.simulate(30_000, rng=seed)
    counts = transition_counts(path.values, len(rates))
    assert_counts(counts, counts.sum(axis=1, keepdims=True) * chances)
    assert_near(path.time_average().mean, chain.time_average(), 30_000)


def test_holding_times_are_exponential_and_independent_of_the_target():
    path = ctmc().simulate(30_000, rng=2)
    for source, target in zip(*np.nonzero(RATES), strict=True):
        stays = np.diff(path.times)[(path.values[:-1] == source) & (path.values[1:] == target)]
        tenths = (10 * np.exp(-RATES[source].sum() * stays)).astype(int)
        assert_counts(np.bincount(tenths), np.full(10, len(stays) / 10))


@pytest.mark.parametrize(
    "queue",
    [
        ma.models.mm1(0.7),
        ma.models.mmc(3, 2, capacity=5, abandonment=0.5),
        ma.models.mmc(30, 2, abandonment=0.1),
        ma.models.erlang_loss(4, 3),
        ma.models.mm_infinity(5),
        ma.models.machine_repair(6, 0.4, 1, 2),
    ],
)
def test_queues_have_their_means_and_event_rates(queue):
    path = queue.simulate(20_000, rng=3)
    for reward in ("customers", "waiting", "busy"):
        assert_near(path.time_average(reward).mean, queue.time_average(reward), 20_000)
    for name in queue.event_names:
        assert_near(path.event_rate(name).mean, queue.event_rate(name), 20_000)


@pytest.mark.parametrize("kind", [ma.CTMC, ma.DTMC])
def test_parallel_transitions_and_stays_keep_their_events(kind):
    chain = kind.from_transitions(
        [
            ("b", "a", 1, "back"),
            ("a", "b", 0.1, "slow"),
            ("a", "a", 0.15, "idle"),
            ("a", "b", 0.4, ("fast", "paid")),
            ("a", "a", 0.35, "paid"),
        ]
    )
    path = chain.simulate(40_000, rng=4)
    assert_near(path.time_average({"a"}).mean, chain.time_average({"a"}), 40_000)
    for events in (*chain.event_names, [("a", "a")]):
        assert_near(path.event_rate(events).mean, chain.event_rate(events), 40_000)


def test_hundreds_of_event_names():
    chain = ma.CTMC.from_transitions([(0, 0, k + 1, f"e{k}") for k in range(300)])
    assert_near(chain.simulate(2, rng=1).event_rate("e299").mean, chain.event_rate("e299"), 2)


@pytest.mark.parametrize(
    ("process", "law"),
    [
        (ma.CTMC([[-1, 1], [Fraction(3), -3]]), [0.75, 0.25]),
        (ma.DTMC([[0, 1], [0.5, 0.5]], digits=30), [1 / 3, 2 / 3]),
        (ma.models.mm1(0.5), 0.5 ** np.arange(1, 9)),
        (ma.models.mm1(Fraction(1, 2)), 0.5 ** np.arange(1, 9)),
        (ma.models.mm1(0.5, digits=30), 0.5 ** np.arange(1, 9)),
        (ma.BirthDeath(lambda n: 2 - n, 1), [0.2, 0.4, 0.4, 0]),
    ],
)
def test_the_default_start_is_stationary(process, law):
    starts = dynamics_of(process).draw_starts(None, 20_000, generator())
    assert_counts(np.bincount(starts, minlength=len(law))[: len(law)], 20_000 * np.array(law))


def test_stationary_starts_reach_far_into_a_heavy_tail():
    process = ma.BirthDeath(lambda n: n + 1, lambda n: n + 2)  # The chance of n or more is 1 / (n + 1).
    starts = dynamics_of(process).draw_starts(None, 20_000, generator(3))
    levels = np.array([1, 10, 100, 1000])
    assert_counts((starts[:, None] >= levels).sum(axis=0), 20_000 / (levels + 1))
    assert starts.max() > 4096


def test_a_start_may_be_a_state_or_a_law():
    chain = ma.CTMC(RATES, states="abc", normalize=True)
    assert chain.simulate(1, start="c").values[0] == "c"
    starts = dynamics_of(chain).draw_starts({"c": Fraction(1, 4), "a": 0.75}, 4000, generator())
    assert_counts(np.bincount(starts), np.array([3000, 0, 1000]))


def test_absorbing_single_and_periodic_chains():
    path = ma.CTMC([[-1, 1], [0, 0]]).simulate(1e300, start=0, rng=1)
    assert path.values.tolist() == [0, 1]
    assert ma.CTMC([[0]]).simulate(5).values.tolist() == [0]
    assert ma.BirthDeath(1, 1, capacity=0).simulate(5).values.tolist() == [0]
    assert set(ma.DTMC([[1]]).simulate(5).values) == {0}
    assert ma.DTMC(np.roll(np.eye(3), 1, axis=1)).simulate(5, start=1).values[:5].tolist() == [1, 2, 0, 1, 2]


def test_the_chance_of_staying_is_one_less_the_rest():
    moves = Moves(np.array([0, 0, 1]), np.array([1, 0, 0]), np.array([0.25, 0.7, 0.5]), np.array([1, 2, 3]))
    stays = with_stays(2, moves, unnamed=0)
    assert (stays.rates.tolist(), stays.events.tolist()) == ([0.25, 0.75, 0.5, 0.5], [1, 2, 3, 0])
    assert set(ma.DTMC([[1, 1e-17], [3e-17, 1]]).simulate(1000, start=1, rng=1).values) == {1}


def test_a_slow_state_is_not_drowned_by_a_fast_one():
    rates = np.array([1e200, 1e200, 1e-200, 3e-200])
    table = jump_table(range(2), Moves(np.array([0, 0, 1, 1]), np.zeros(4, int), rates, np.zeros(4, int)))
    assert table.thresholds == pytest.approx([0.5, 1, 0.25, 1])


def test_stays_too_short_for_the_clock_carry_a_warning():
    stiff = ma.CTMC([[-1, 1], [1e17, -1e17]]).simulate(2000, rng=1)
    assert any("rounding" in warning for warning in stiff.time_average().warnings)
    assert not ctmc().simulate(20_000, rng=1).time_average().warnings


def test_dense_and_sparse_large_chains():
    weights = np.arange(1.0, 601)
    values = ma.DTMC(np.tile(weights / weights.sum(), (600, 1))).simulate(200_000, rng=1).values
    assert_counts(np.bincount(values, minlength=600), len(values) * weights / weights.sum())
    size = 100_000
    ring = scipy.sparse.diags_array([1.0, 1.0], offsets=[1, 1 - size], shape=(size, size))
    values = ctmc(ring).simulate(1000, start=size - 5, rng=1).values
    assert np.array_equal(values, (size - 5 + np.arange(len(values))) % size)


def test_rates_are_read_as_far_as_the_path_goes():
    path = ma.models.mm_infinity(1).simulate(30, start=20_000, rng=1)
    assert set(np.diff(path.values)) == {-1, 1}
    assert abs(path.values[path.times.searchsorted(1)] - 20_000 / np.e) < 5 * 70
    assert path.values[-1] < 10
    assert ma.models.mm1(0.5).simulate(10, start=50_000_000, rng=1).values.min() > 49_999_900
    assert ma.BirthDeath(lambda n: 40 - n, 0.01).simulate(100, start=0, rng=1).values.max() == 40
    with pytest.raises(ma.InvalidModelError, match="negative in state 45"):
        ma.BirthDeath(lambda n: 40 - n, 0.01).simulate(100, start=45)


@pytest.mark.parametrize("process", [ctmc(), ma.DTMC(CHANCES), ma.models.mmc(3, 2, capacity=4)])
def test_many_short_runs_have_the_exact_transient_mean(process):
    runs, average = 20_000, process.time_average()
    path = (
        dynamics_of(process)
        .simulator()
        .run(3, dynamics_of(process).draw_starts(2, runs, generator()), generator())
    )
    edges = 3.0 * np.arange(runs + 1)
    means, exact = trace_of(path).areas(None, edges) / 3, average.finite_horizon(3, start=2)
    assert abs(means.mean() - exact.mean) < 4.5 * np.sqrt(exact.variance / runs)
    assert means.var() == pytest.approx(exact.variance, rel=0.05)
    # A restart is no event, and does not hide the step before it.
    rate = process.event_rate([(0, 1), (0, 2)])
    counted, exact = trace_of(path).event_totals([(0, 1), (0, 2)], edges) / 3, rate.finite_horizon(3, start=2)
    assert abs(counted.mean() - exact.mean) < 4.5 * counted.std() / np.sqrt(runs)


@pytest.mark.parametrize("process", [ctmc(), ma.DTMC(CHANCES), ma.models.mmc(300, 2, abandonment=1)])
def test_a_seed_gives_the_same_bits_compiled_interpreted_and_pickled(process, monkeypatch):
    paths = []
    for threshold in (np.inf, -1):
        monkeypatch.setattr(kernels, "_STEPS_WORTH_COMPILING", threshold)
        paths.append(process.simulate(40, rng=7))
    paths += [process.simulate(40, rng=rng) for rng in (generator(7), np.random.SeedSequence(7))]
    paths.append(pickle.loads(pickle.dumps(process)).simulate(40, rng=7))
    for path in paths[1:]:
        assert np.array_equal(path.times, paths[0].times)
        assert np.array_equal(path.values, paths[0].values)
    assert np.array_equal(process.simulate(90, rng=7).values[: len(path.values)], path.values)
    assert not np.array_equal(process.simulate(40, rng=8).values, path.values)
    following = process.simulate(90, rng=7).values[40] if dynamics_of(process).discrete else path.values[-1]
    assert dynamics_of(process).simulator().final_state(path).tolist() == [following]


def test_a_small_run_does_not_load_numba():
    code = (
        "import sys, markov_asymptotics as m; m.models.mm1(0.9).simulate(1e3); print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60).strip() == "False"


@pytest.mark.parametrize("process", [ctmc(), ma.DTMC(CHANCES)])
def test_a_long_run_can_be_interrupted(process):
    class Interrupting(np.random.Generator):
        drawn = 0

        def random(self, size):
            self.drawn += size
            if self.drawn > 100_000:
                _thread.interrupt_main()
            return super().random(size)

    rng = Interrupting(np.random.PCG64(1))
    with pytest.raises(KeyboardInterrupt):
        process.simulate(5e6, start=0, rng=rng)
    assert rng.drawn < 200_000


@pytest.mark.parametrize("process", [ctmc(), ma.DTMC(CHANCES), ma.models.mm1(0.5)])
@pytest.mark.parametrize("horizon", [1e15, 1e308])
def test_a_run_too_long_to_store_is_refused(process, horizon):
    with pytest.raises(ma.LimitError, match="summarize"):
        process.simulate(horizon)


def test_memory_is_guarded_while_running(monkeypatch):
    monkeypatch.setattr(protocol, "available_bytes", lambda: 2**24)

    def settling(rate):
        return ma.CTMC.from_transitions([(0, 0, 1), (0, 1, rate), (1, 1, 0)])

    assert settling(1e-5).simulate(1e12, start=0, rng=1).values[-1] == 1
    with pytest.raises(ma.LimitError, match="summarize"):
        settling(1e-11).simulate(1e12, start=0, rng=1)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 1_024_000),
        ({"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "max\n"}, 1_024_000),
        (
            {
                "proc/self/cgroup": "0::/a/b\n",
                "sys/fs/cgroup/a/memory.max": "900\n",
                "sys/fs/cgroup/a/memory.current": "500\n",
                "sys/fs/cgroup/a/memory.stat": "anon 5\ninactive_file 70\n",
            },
            470,
        ),
        ({"proc/self/cgroup": "4:memory:/a\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "800\n"}, 800),
        (
            {"proc/self/limits": "Max address space  5000  unlimited", "proc/self/status": "VmSize:\t1 kB"},
            3976,
        ),
    ],
)
def test_available_memory_is_the_least_of_all_limits(files, expected, tmp_path):
    for name, text in {"proc/meminfo": "MemTotal: 9000 kB\nMemAvailable:  1000 kB\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert resources.available_bytes(tmp_path) == expected


@pytest.mark.parametrize(
    "horizon", [0, -1, np.nan, np.inf, "10", None, True, [5], 2j, sympy.Symbol("t"), 2.5]
)
def test_bad_horizons_are_refused_by_name(horizon):
    with pytest.raises(ma.InvalidModelError, match=r"^horizon"):
        ma.DTMC(CHANCES).simulate(horizon)


def test_other_bad_input_is_refused():
    x, queue = sympy.Symbol("x", positive=True), ma.models.mm1(0.5)
    for call, message in [
        (lambda: queue.simulate(1, rng=-1), "rng"),
        (lambda: queue.simulate(1, rng=0.5), "rng"),
        (lambda: queue.simulate(1, start=-1), "no state"),
        (lambda: queue.simulate(1, start=10**12), "lower start"),
        (lambda: queue.simulate(1, start=x), "needs numbers"),
        (lambda: queue.simulate(1, start={0: x, 1: 1 - x}), "needs numbers"),
        (lambda: ma.models.mm1(x).simulate(1), "needs numbers.* x"),
        (lambda: ma.CTMC([[-x, x], [1, -1]]).simulate(1, start=0), "needs numbers.* x"),
        (lambda: ma.BirthDeath(Fraction(10**400), 1, 1).simulate(1), "too large"),
        (lambda: ma.BirthDeath(1e308, 1e308, 2).simulate(1), "add up to more"),
    ]:
        with pytest.raises(ma.MarkovError, match=message):
            call()


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("estimation", {"arguments", "arithmetic", "display", "errors", "functions", "runtime"}),
        (
            "simulation",
            {"arguments", "arithmetic", "display", "errors", "estimation", "functions", "laws", "runtime"},
        ),
    ],
)
def test_the_independent_check_shares_no_code_with_the_solvers(folder, allowed):
    package, imported = pathlib.Path(ma.__file__).parent, set()
    for file in (package / folder).rglob("*.py"):
        parents = file.relative_to(package.parent).parts[:-1]
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = parents[: len(parents) + 1 - node.level] if node.level else ()
                imported |= {".".join(filter(None, [*base, node.module, a.name])) for a in node.names}
    ours = {f"{name}.".split(".")[1] for name in imported if name.startswith(package.name)}
    assert "errors" in ours
    assert ours <= {folder, *allowed}
