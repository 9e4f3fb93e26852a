"""The data in each picture, against values known from theory."""

import io
import math
import operator
import subprocess
import sys
from fractions import Fraction

import matplotlib
import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from threadpoolctl import threadpool_limits

import markov_asymptotics as ma
from markov_asymptotics import models, plot

Z95 = 1.959963984540054
ARITHMETICS = pytest.mark.parametrize("arithmetic", ["float", "mp", "exact"])


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with threadpool_limits(1):  # Small products are slow in threads on a busy machine.
        yield


def draw(picture, *arguments, **options):
    ax, before = Figure().subplots(), dict(dict.items(matplotlib.rcParams))
    assert picture(*arguments, ax=ax, **options) is ax
    assert ax.get_title() and ax.get_xlabel() and ax.get_ylabel()
    assert dict(dict.items(matplotlib.rcParams)) == before
    return ax


def curve(ax, k=0):
    return ax.lines[k].get_xydata().T


def bars(ax):
    return np.array([(bar.get_center()[0], bar.get_height()) for bar in ax.patches]).T


def cells(ax):
    edges = np.asarray(ax.collections[0].get_coordinates()[0, :, 0])
    return (edges[1:] + edges[:-1]) / 2, np.asarray(ax.collections[0].get_array())


def legend(ax):
    return [entry.get_text() for entry in ax.get_legend().get_texts()]


def switch(**settings):
    """On for a third of the time, with the autocovariance (2/9) exp(-3t)."""
    return ma.CTMC([[-1, 1], [2, -2]], **settings)


@ARITHMETICS
def test_two_states(arithmetic):
    chain = switch(arithmetic=arithmetic)
    assert_allclose(bars(draw(plot.stationary, chain))[1], [2 / 3, 1 / 3])
    assert_allclose(bars(draw(plot.potential, chain.time_average()))[1], [-1 / 9, 2 / 9])
    assert_allclose(cells(draw(plot.fundamental_matrix, chain))[1], np.array([[1, -1], [-2, 2]]) / 9)
    t, values = curve(draw(plot.autocovariance, chain.time_average()))
    assert_allclose(values, 2 / 9 * np.exp(-3 * t), rtol=1e-5)
    assert t[0] == 0 and 1e-4 < values[-1] / values[0] < 0.03


@pytest.mark.parametrize("arrival", [0.5, Fraction(1, 2)])
def test_unbounded_queue(arrival):
    n, law = bars(draw(plot.stationary, models.mm1(arrival)))
    assert_allclose(law, 0.5 ** (n + 1))
    assert law.sum() > 0.998
    n, values = bars(draw(plot.potential, models.mm1(arrival).time_average()))
    assert_allclose(values, n * (n + 1) - 4)


@pytest.mark.parametrize("capacity", [None, 70])
def test_matrix_of_a_queue_against_an_inverse(capacity):
    q = np.diag(np.full(70, 0.5), 1) + np.diag(np.ones(70), -1)
    q -= np.diag(q.sum(1))
    limit = np.tile(0.5 ** np.arange(1, 72), (71, 1))
    z, queue = np.linalg.inv(limit - q) - limit, models.mm1(0.5, capacity=capacity)
    n, entries = cells(draw(plot.fundamental_matrix, queue))
    assert_allclose(entries, z[: len(n), : len(n)], atol=1e-7)
    for chosen in ([5, 0, 9, 2], [0, 1, 40]):
        entries = cells(draw(plot.fundamental_matrix, queue, states=chosen))[1]
        assert_allclose(entries, z[np.ix_(chosen, chosen)], atol=1e-7)


def test_many_states_make_a_short_line_that_keeps_a_spike():
    size = 20_001
    death = np.ones(size)
    birth = np.ones(size)
    birth[7776] = 50
    birth[7777] = 1 / 50
    ax = draw(plot.stationary, ma.BirthDeath(birth, death))
    n, law = curve(ax)
    assert not ax.patches and len(n) < 4100 and n[law.argmax()] == 7777
    assert_allclose([law.min(), law.max()], np.array([1, 50]) / (size + 49))
    assert "of 1,001 states" in draw(plot.stationary, models.mm1(0.5, capacity=1000)).get_title()


def test_diffusions():
    process = models.ornstein_uhlenbeck(2.0, 4.0, mean=100.0)
    x, density = curve(draw(plot.stationary, process))
    assert_allclose(density, stats.norm.pdf(x, 100))
    assert 95 < x[0] < 97 and 103 < x[-1] < 105
    x, values = curve(draw(plot.potential, process.time_average(), states=[99, 104]))
    assert_allclose(values, (x - 100) / 2)
    x, entries = cells(draw(plot.fundamental_matrix, ma.Diffusion(0, 2, (0, 1)), states=[0.1, 0.5, 0.9]))
    assert_allclose(entries, 1 / 3 - np.maximum.outer(x, x) + np.add.outer(x**2, x**2) / 2)
    x, density = curve(draw(plot.stationary, models.rbm(Fraction(-1), 2)))
    assert_allclose(density, np.exp(-x), rtol=1e-6)


def test_workload():
    ax = draw(plot.stationary, models.mg1_workload(0.75, stats.expon()), states=[0, 1, 5])
    assert_allclose(curve(ax)[1], 3 / 16 * np.exp(-np.array([1, 5]) / 4))
    assert "atom at 0: probability 0.25" in legend(ax)
    x, density = curve(draw(plot.stationary, models.mg1_workload(0.5, [1, 1, 1])))
    assert_allclose(density[x < 1], np.exp(x[x < 1] / 2) / 4, rtol=1e-3)  # Erlang's formula for M/D/1.
    queue = models.mg1_workload(0.5, stats.uniform(0, 2))
    x, density = curve(draw(plot.stationary, queue))
    assert_allclose(np.array([density.sum(), x @ density]) * (x[1] - x[0]), [1 / 2, 2 / 3], rtol=5e-3)
    with pytest.raises(ma.NoClosedFormError, match="SciPy distribution"):
        draw(plot.stationary, models.mg1_workload(0.5, [1, 2, 6]))
    with pytest.raises(ma.NoClosedFormError, match="running_average"):
        draw(plot.finite_horizon, queue.time_average(), quantity="bias")


def infinite_servers(means, capacity=None):
    """Independent Poisson variables. The potential of their sum is its excess over the mean."""
    names = "abc"[: len(means)]
    moves = [({name: 1}, mean) for name, mean in zip(names, means, strict=True)]
    moves += [({name: -1}, operator.itemgetter(k)) for k, name in enumerate(names)]
    return ma.LatticeChain(dict.fromkeys(names, capacity), moves)


def map_of(ax):
    corners = np.asarray(ax.collections[0].get_coordinates())
    across, up = np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], 2, 0) / 2
    return across, up, ax.collections[0].get_array()


LATTICES = pytest.mark.parametrize("capacity", [16, None])


@LATTICES
def test_a_lattice_of_one_variable_is_a_line(capacity):
    chain = infinite_servers([1.5], capacity)
    n, law = bars(ax := draw(plot.stationary, chain))
    assert_allclose(law, stats.poisson.pmf(n, 1.5), atol=1e-7)
    assert ax.get_xlabel() == "a" and law.sum() > 0.999
    assert_allclose(bars(draw(plot.potential, chain.time_average("a"), states=[1, 4])), [[1, 4], [-0.5, 2.5]])


@LATTICES
def test_two_variables_make_a_map(capacity):
    chain = infinite_servers([0.5, 1.0], capacity)
    a, b, law = map_of(draw(plot.stationary, chain))
    assert_allclose(law.filled(0), stats.poisson.pmf(a, 0.5) * stats.poisson.pmf(b, 1), atol=1e-6)
    a, b, values = map_of(draw(plot.potential, chain.time_average(sum)))
    assert np.ma.allclose(values, a + b - 1.5, atol=1e-4) and values.count() > 30


def test_the_horizon_of_a_lattice_begins_at_its_start():
    average = infinite_servers([0.5, 1.0], 12).time_average(sum)
    ax = draw(plot.finite_horizon, average, t=[1, 2], quantity="bias")
    assert_allclose(curve(ax)[1], 1.5 * np.expm1([-1, -2]) / [1, 2], rtol=1e-6)
    assert ax.get_title().endswith("state (0, 0)")


def test_three_variables_make_a_curve_each():
    chain = infinite_servers([0.1, 0.2, 0.3], 7)
    laws, potentials = draw(plot.stationary, chain), draw(plot.potential, chain.time_average("b"))
    assert legend(laws) == legend(potentials) == ["a", "b", "c"]
    for k, mean in enumerate([0.1, 0.2, 0.3]):
        n, law = curve(laws, k)
        assert_allclose(law, stats.poisson.pmf(n, mean), rtol=1e-6)
    assert_allclose(curve(potentials, 0)[1], -0.2, atol=1e-6)
    assert_allclose(curve(potentials, 1)[1][:3], [-0.2, 0.8, 1.8], atol=1e-5)


def test_a_queue_with_phases_shows_its_customers():
    ax = draw(plot.stationary, models.ggc(0.5, ma.PhaseType.erlang(2, 1.0)))
    n, law = curve(ax)
    assert ax.get_xlabel() == "customers"
    assert_allclose([law[0], n @ law], [1 / 2, 7 / 8], rtol=0.01)  # Pollaczek and Khinchine.


def test_a_conserved_sum_is_no_map():
    moves = [({"a": -1, "b": 1}, lambda s: s.a), ({"a": 1, "b": -1}, lambda s: 3 * s.b)]
    n, law = curve(draw(plot.stationary, ma.LatticeChain({"a": 9, "b": 9}, moves, (9, 0))))
    assert_allclose(law, stats.binom.pmf(n, 9, 0.75))


@LATTICES
def test_the_matrix_of_a_lattice_shows_its_likeliest_states(capacity):
    chain, listed = infinite_servers([0.5, 1.0], capacity), infinite_servers([0.5, 1.0], 17)
    ax = draw(plot.fundamental_matrix, chain)
    count = len(cells(ax)[0])
    assert ax.get_title() == f"Fundamental matrix (the {count} likeliest states)"
    assert ax.get_xticklabels()[0].get_text() == "(0, 0)" and ax.get_xlabel() == "target (a, b)"
    assert cells(ax)[1][0, 0] == pytest.approx(listed.fundamental_matrix((0, 0), (0, 0)))


def test_labels_stay_text():
    labels = [r"$\frac{$", "_a", "b\x1b\n", "x" * 500 + "end", (1, "$"), "\U0010fff0"]
    chain = ma.CTMC.from_transitions(
        [(a, b, 1.0) for a, b in zip(labels, [*labels[1:], labels[0]], strict=True)]
    )
    ax = draw(plot.stationary, chain)
    shown = [tick.get_text() for tick in ax.get_xticklabels()]
    assert shown == [r"$\frac{$", "_a", r"b\x1b\n", "x" * 11 + "...xxxxxxxend", "(1, '$')", r"\U0010fff0"]
    bias = draw(plot.finite_horizon, chain.time_average({"_a"}), t=[1, 2], quantity="bias")
    assert labels[0] in bias.get_title()
    for drawn in (ax, bias):  # As mathematics, the first label would be a syntax error here.
        drawn.figure.savefig(io.BytesIO(), format="png", dpi=20)


def test_finite_horizons():
    ax = draw(plot.finite_horizon, switch().time_average())
    t, exact = curve(ax)
    assert_allclose(exact, 4 / 27 / t - 4 / 81 * (1 - np.exp(-3 * t)) / t**2, rtol=1e-7)
    assert_allclose(curve(ax, 1)[1], 4 / 27 / t)
    assert_allclose(curve(ax, 2)[1][t > 1], (4 / 27 / t - 4 / 81 / t**2)[t > 1])
    assert len(draw(plot.finite_horizon, switch().time_average(), 1).lines) == 2
    ax = draw(plot.finite_horizon, switch().time_average(), quantity="bias")
    t, exact = curve(ax)
    assert_allclose(exact, -(1 - np.exp(-3 * t)) / 9 / t, rtol=1e-7)
    assert_allclose(curve(ax, -1)[1], -1 / 9 / t)


def test_periodic_chain_and_events():
    flip = ma.DTMC([[0, 1], [1, 0]]).time_average()
    assert_allclose(curve(draw(plot.autocovariance, flip)), [range(11), (-1.0) ** np.arange(11) / 4])
    t, variance = curve(draw(plot.finite_horizon, flip))
    assert_allclose(variance, t % 2 / 4 / t**2, atol=1e-10)
    t, values = curve(draw(plot.autocovariance, switch().event_rate([(0, 1)])))
    assert_allclose(values, -4 / 9 * np.exp(-3 * t), rtol=1e-5)


def test_run_length():
    ax = draw(plot.run_length, lambda rho: models.mm1(rho).time_average(), [0.9, 0.2, Fraction(1, 2)])
    rho, lengths = curve(ax)
    assert ax.get_xlabel() == "rho" and rho.tolist() == [0.2, 0.5, 0.9]
    assert_allclose(lengths, (Z95 / 0.05) ** 2 * 2 * (1 + rho) / rho / (1 - rho) ** 2)
    ax = draw(plot.run_length, lambda k: k * switch().time_average(), [1, 3], absolute_error=Z95)
    assert_allclose(curve(ax)[1], [4 / 27, 4 / 3])
    with pytest.raises(ma.UnstableModelError, match=r"At the value 1\.5"):
        draw(plot.run_length, lambda rho: models.mm1(rho).time_average(), [0.5, 1.5])


def test_running_average_reads_the_reward_of_the_average():
    chain = ma.CTMC([[-1, 1], [2, -2]], states=["off", "on"])
    ax = draw(plot.running_average, ma.Path([0, 4], ["on", "off"], end=10), chain.time_average([0, 3]))
    t, values = curve(ax)
    assert_allclose(values, 3 * np.minimum(t, 4) / t)
    t, edge = ax.collections[0].get_paths()[0].vertices.T
    assert_allclose(abs(edge - 1), Z95 * np.sqrt(4 / 3 / t))


def test_running_average_of_a_sum_and_a_ratio_reads_a_path_by_its_labels():
    chain = ma.CTMC([[-1, 1], [2, -2]], states=["off", "on"])
    on, off, path = (
        chain.time_average([0, 1]),
        chain.time_average([1, 0]),
        ma.Path([0, 4], ["on", "off"], end=10),
    )
    t, values = curve(draw(plot.running_average, path, 3 * on - off + 1))
    assert_allclose(values, 4 * np.minimum(t, 4) / t)
    t, values = curve(draw(plot.running_average, path, on / off))
    assert np.isnan(values[t <= 4]).all()
    assert_allclose(values[t > 4], 4 / (t[t > 4] - 4))


def test_running_average_ends_at_the_estimate():
    queue = models.mm1(0.5, capacity=3)
    path = queue.simulate(500, rng=1)
    for name, arguments in {"event_rate": ["blocked"], "customer_average": ["busy", "admission"]}.items():
        ax = draw(plot.running_average, path, getattr(queue, name)(*arguments))
        assert curve(ax)[1, -1] == pytest.approx(getattr(path, name)(*arguments).mean)
    ax = draw(plot.running_average, path, f="busy", warmup=50, confidence=0.9)
    t, edge = ax.collections[0].get_paths()[0].vertices.T
    assert_allclose(np.unique(edge[t == 500]), path.time_average("busy", confidence=0.9, warmup=50).interval)
    ax = draw(plot.running_average, ma.Path.from_series([3, 1, 2, 6]))
    assert_allclose(curve(ax), [[1, 2, 3, 4], [3, 2, 2, 3]])
    assert "doubt" in ax.get_title()


@pytest.mark.parametrize("estimated", [False, True])
def test_ellipse(estimated):
    queue = models.mm1(0.5, capacity=3, arithmetic="exact")
    seen = (queue.simulate(2000, rng=1) if estimated else queue).customer_average("customers", "admission")
    ax = draw(plot.confidence_ellipse, seen, None if estimated else 2000, confidence=0.9)
    timed = seen.time_average
    matrix = [[timed.asymptotic_variance, seen.covariance], [seen.covariance, seen.asymptotic_variance]]
    rim = curve(ax) - ([[timed.mean], [seen.mean]] if estimated else [[11 / 15], [4 / 7]])
    square = stats.chi2.ppf(0.9, 2)
    if estimated:
        square = 2 * stats.f.ppf(0.9, 2, min(seen.degrees_of_freedom, timed.degrees_of_freedom))
    assert_allclose(2000 * (rim * np.linalg.solve(np.array(matrix, dtype=float), rim)).sum(0), square)


def test_little():
    log = ma.CustomerLog([1, 2, 6], [5, 3, None], end=10)
    ax = draw(plot.little, log)
    assert [tuple(p.get_extents().intervalx) for p in ax.collections[0].get_paths()] == [
        (1, 5),
        (2, 3),
        (6, 10),
    ]
    present, moments, _ = ax.patches[0].get_data()
    assert (present.tolist(), moments.tolist()) == ([0, 1, 2, 1, 0, 1], [0, 1, 2, 3, 5, 6, 10])
    assert ax.get_title() == "L = λW: 0.9 = 0.3 × 3"
    assert draw(plot.little, log, 1).get_title().startswith("L = λW: 0.5 = 0.5 × 1\nfor the first 1 of 3")
    assert curve(draw(plot.running_average, log))[1, -1] == pytest.approx(0.9)


def test_symbols_are_refused():
    r = sp.Symbol("r", positive=True)
    queues = [models.mm1(r), models.mm1(r, capacity=2), models.mg1_workload(r, [1, 2, 6])]
    for process in [*queues, ma.CTMC([[-r, r], [1, -1]]), models.rbm(-1, r)]:
        with pytest.raises(ma.InvalidModelError, match=r"needs numbers.*'r'"):
            draw(plot.stationary, process)
    for process in (
        switch(),
        switch(arithmetic="exact"),
        models.mm1(Fraction(1, 2)),
        models.rbm(Fraction(-1), 1),
    ):
        with pytest.raises(ma.InvalidModelError, match=r"needs numbers.*'r'"):
            draw(plot.potential, process.time_average(lambda n: r * n))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: plot.stationary(switch().time_average()), "needs a process"),
        (lambda: plot.potential(switch()), "needs an average"),
        (lambda: plot.stationary(switch(), ax=Figure()), "one Matplotlib Axes"),
        (lambda: plot.stationary(switch(), states=[7]), "no state 7"),
        (lambda: plot.stationary(switch(), states=[]), "at least one"),
        (lambda: plot.autocovariance(switch().time_average(), 5), "must list"),
        (lambda: plot.finite_horizon(switch().time_average(), quantity="mse"), "'variance' or 'bias'"),
        (lambda: plot.run_length(lambda x: x, [1]), "must return an average"),
        (lambda: plot.run_length(lambda x: x, [1], error=1), "but not error"),
        (lambda: plot.running_average(ma.Path([0, 1], [1, 2]), "busy"), "f="),
        (lambda: plot.confidence_ellipse(models.mm1(0.5).customer_average(None, "arrival"), -1), "than 0"),
        (lambda: plot.little(ma.CustomerLog([1], [2]), math.pi), "customers"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ma.InvalidModelError, match=words):
        call()


def test_a_new_figure_is_made_only_for_a_picture():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before = pyplot.get_fignums()
    with pytest.raises(ma.MarkovError):
        plot.stationary(switch(), states=[7])
    ax = plot.stationary(switch())
    assert pyplot.get_fignums() == [*before, ax.figure.number]
    pyplot.close(ax.figure)


def test_without_matplotlib(monkeypatch):
    code = "import sys, markov_asymptotics.plot; print({'matplotlib', 'sympy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"') as caught:
        plot.stationary(switch())
    assert isinstance(caught.value, ma.MarkovError)


def test_states_may_be_numbered_beyond_the_range_of_machine_integers():
    chain = ma.CTMC([[-1, 1], [3, -3]], states=range(10**20, 3 * 10**20, 10**20))
    ax = plot.stationary(chain, ax=Figure().add_subplot())
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([0.75, 0.25])
