"""Long-run variances, intervals, warnings and plans, against series whose answers are known."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal, stats

import markov_asymptotics as ma
from markov_asymptotics.errors import AccuracyError, InvalidModelError
from markov_asymptotics.estimation.intervals.estimate import Estimate, estimate_of, from_cells
from markov_asymptotics.estimation.intervals.long_run import CELLS, METHODS, long_run_covariance
from markov_asymptotics.estimation.intervals.ratio import RatioEstimator

DISTINCT = ["auto", "batch_means", "spectral"]


def ar1(rng, phi, count=CELLS):
    """With mean 0 and asymptotic variance 1/(1 - phi)²."""
    start = phi * rng.normal() / math.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], rng.normal(size=count), zi=[start])[0]


def from_cycles(totals, lengths, length, independent, jackknife=False):
    return estimate_of(
        RatioEstimator(totals, lengths, length).figures("regenerative" if independent else "auto", jackknife)
    )


def of_series(series, method="auto", **options):
    return from_cells(np.asarray(series, float), None, len(series), method, **options)


def says(estimate, words):
    return any(words in text for text in estimate.warnings)


@pytest.mark.parametrize("method", DISTINCT)
@pytest.mark.parametrize("phi", [-0.6, 0, 0.9])
def test_variance_of_an_autoregression(method, phi):
    rng = np.random.default_rng(1)
    found = np.mean([of_series(ar1(rng, phi), method).asymptotic_variance for _ in range(25)])
    assert found == pytest.approx(1 / (1 - phi) ** 2, rel=0.15)


@pytest.mark.parametrize("method", DISTINCT)
def test_intervals_cover_and_are_not_wide(method):
    rng = np.random.default_rng(2)
    estimates = [of_series(ar1(rng, 0.5, 400), method) for _ in range(300)]
    assert 0.92 <= np.mean([e.interval[0] < 0 < e.interval[1] for e in estimates]) <= 0.975
    assert np.mean([e.half_width for e in estimates]) < 1.15 * 1.96 * 2 / 20
    assert np.mean([bool(e.warnings) for e in estimates]) < 0.03


def test_a_slow_part_under_fast_noise_is_found():
    rng = np.random.default_rng(3)
    runs = [rng.normal(size=CELLS) + 0.04 * ar1(rng, 0.97) for _ in range(30)]
    found = np.mean([of_series(x).asymptotic_variance for x in runs])
    assert found == pytest.approx(1 + (0.04 / 0.03) ** 2, rel=0.2)


@pytest.mark.parametrize("method", DISTINCT)
def test_covariance_of_a_series_with_its_delayed_copy(method):
    rng = np.random.default_rng(4)
    matrices = []
    for _ in range(15):
        x = ar1(rng, 0.5, CELLS + 2)
        cells = np.column_stack([x[2:], rng.normal(size=CELLS) - x[:-2]])
        matrices.append(long_run_covariance(cells, method).matrix)
    assert np.mean(matrices, axis=0) == pytest.approx(np.array([[4, -4], [-4, 5]]), rel=0.15)


@pytest.mark.parametrize("method", DISTINCT)
def test_dependent_constant_and_nearly_equal_columns(method):
    rng = np.random.default_rng(5)
    x, elapsed = ar1(rng, 0.5), np.diff(np.linspace(0, 1000 / 3, CELLS + 1))
    run = long_run_covariance(np.column_stack([elapsed, x, -3 * x, x + 1e-4 * ar1(rng, 0.8)]), method)
    difference = np.array([0, -1, 0, 1])
    assert run.matrix[0, 0] < 1e-24
    assert run.matrix[1, 2] == pytest.approx(-3 * run.matrix[1, 1])
    assert difference @ run.matrix @ difference == pytest.approx(25e-8, rel=0.45)
    assert run.warnings == ()


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    arrays(float, st.tuples(st.integers(2, 300), st.integers(1, 4)), elements=st.integers(-1000, 1000)),
    st.sampled_from(METHODS),
)
def test_any_cells_give_a_semidefinite_matrix(cells, method):
    before = cells.copy()
    run = long_run_covariance(cells, method)
    assert np.linalg.eigvalsh(run.matrix)[0] >= -1e-12 * run.matrix.trace()
    assert run.matrix.diagonal().min() >= 0
    assert 1 <= run.degrees_of_freedom <= len(cells)
    assert np.array_equal(cells, before)


@pytest.mark.parametrize("method", DISTINCT)
@pytest.mark.parametrize("period", [2, 3])
def test_a_periodic_series_has_almost_no_variance(method, period):
    estimate = of_series(np.arange(4000) % period, method)
    assert 0 <= estimate.asymptotic_variance < 0.01
    assert estimate.warnings == ()


@pytest.mark.parametrize("method", DISTINCT)
@pytest.mark.parametrize(("offset", "scale"), [(1e11, 1), (0, 1e-250), (0, -1e250)])
def test_offsets_and_scales_change_nothing_else(method, offset, scale):
    x = ar1(np.random.default_rng(6), 0.7)
    plain, moved = of_series(x, method), of_series(offset + scale * x, method)
    assert moved.half_width / abs(scale) == pytest.approx(plain.half_width, rel=1e-4)
    assert moved.asymptotic_variance / scale / scale == pytest.approx(plain.asymptotic_variance, rel=1e-4)
    assert moved.warnings == ()


def test_a_matrix_beyond_floats_is_refused():
    with pytest.raises(AccuracyError, match="another unit"):
        long_run_covariance(1e-200 * ar1(np.random.default_rng(7), 0)[:, None])


def test_constant_and_unseen_quantities_are_flagged():
    constant = of_series(np.full(500, 0.1))
    assert (constant.mean, constant.half_width) == (pytest.approx(0.1), 0)
    assert says(constant, "never changed")
    assert "no variance" in constant.plan(relative_error=0.1).notes[-1]
    assert says(of_series(np.zeros(500)), "too rare")
    assert says(from_cycles(np.zeros(500), np.arange(1.0, 501), 1, independent=True), "too rare")
    assert says(long_run_covariance(np.column_stack([np.arange(500) % 7, np.zeros(500)])), "too rare")


def test_a_rare_event_is_counted():
    rng = np.random.default_rng(8)
    seen = np.zeros(CELLS)
    seen[[40, 41, 900, 3000]] = 1
    assert says(of_series(seen), "only 3 times")
    assert says(from_cells(seen, rng.poisson(5, CELLS), 1), "only 3 times")
    assert of_series(rng.random(CELLS) < 0.03).warnings == ()


def test_drift_and_bursts_are_flagged():
    rng = np.random.default_rng(9)
    drifting = ar1(rng, 0.5) + 10 * np.exp(-np.arange(CELLS) / 40)
    assert says(of_series(drifting), "warm-up")
    assert of_series(drifting[400:]).warnings == ()
    assert says(of_series(np.arange(1000)), "too short")
    assert says(of_series(rng.normal(size=1000) + 500 * (np.arange(1000) == 700)), "bursts")


@pytest.mark.parametrize("method", ["auto", "regenerative"])
def test_a_short_run_in_heavy_traffic_is_flagged(method):
    queue, rng = ma.models.mm1(0.98), np.random.default_rng(10)
    warned = 0
    for _ in range(60):
        warned += bool(queue.simulate(2000, start=0, rng=rng).time_average(method=method).warnings)
    assert warned >= 54


def test_regenerative_variance_by_hand():
    # The ratio is 2, and the residuals are -1, 1, -1, 1.
    estimate = from_cycles(np.array([1.0, 5, 3, 7]), np.array([1.0, 2, 2, 3]), 8, independent=True)
    assert estimate.mean == 2
    assert estimate.asymptotic_variance == pytest.approx((4 / 3) / 2)
    assert estimate.half_width == pytest.approx(stats.t.ppf(0.975, 3) * math.sqrt(4 / 3) / (2 * 2))
    assert estimate.method == "regenerative"
    assert says(estimate, "only 4 cycles")


def test_dependent_cycles_count_their_covariances():
    rng = np.random.default_rng(11)
    estimates = []
    for lengths in rng.exponential(2, (10, 50_001)):
        totals = 3 * lengths + ar1(rng, 0.8, len(lengths))
        estimates.append(from_cycles(totals, lengths, lengths.sum(), independent=False))
    assert np.mean([e.asymptotic_variance for e in estimates]) == pytest.approx(25 / 2, rel=0.08)
    assert all(abs(e.mean - 3) < 4 * e.standard_error for e in estimates)


@pytest.mark.parametrize("count", [10, 11])
def test_the_jackknife_removes_the_leading_bias(count):
    # Two states: a cycle waits in 0 at rate a, then in 1 at rate b. Fox and Glynn (1987), eq. 1.35.
    a, b, runs = 3.0, 1.0, 3000
    mean, beta, cycle = a / (a + b), (a - b) / (a * b * (a + b)), 1 / a + 1 / b
    rng = np.random.default_rng(12)
    on = rng.exponential(1 / b, (runs, count))
    lengths = on + rng.exponential(1 / a, (runs, count))
    linear = (on - mean * lengths).mean(axis=1) / cycle  # Its mean is 0, and it holds most of the noise.
    cycles = list(zip(on, lengths, lengths.sum(axis=1), strict=True))
    plain = np.array([from_cycles(*run, independent=True).mean for run in cycles])
    jackknifed = np.array([from_cycles(*run, independent=True, jackknife=True).mean for run in cycles])
    bias = -beta / (cycle**2 * count)
    assert np.mean(plain - linear) - mean == pytest.approx(bias, rel=0.25)
    assert abs(np.mean(jackknifed - linear) - mean) < 0.25 * abs(bias)


def test_the_jackknife_by_hand():
    estimate = from_cycles(
        np.array([1.0, 2, 6, 9]), np.array([1.0, 2, 2, 3]), 8, independent=True, jackknife=True
    )
    assert estimate.mean == pytest.approx(2 * 18 / 8 - (3 / 3 + 15 / 5) / 2)


def test_a_plan_agrees_with_the_exact_one():
    exact = ma.models.mm1(0.9).time_average()
    pilot = Estimate(exact.mean, exact.asymptotic_variance, 1e5, method="known", confidence=0.9)
    for target in [{"relative_error": 0.05}, {"absolute_error": 0.3}, {"run_length": 5e4}]:
        ours, theirs = pilot.plan(**target), exact.plan(**target, confidence=0.9)
        assert (ours.run_length, ours.half_width) == pytest.approx((theirs.run_length, theirs.half_width))
        assert ours.remaining == pytest.approx(max(0, theirs.run_length - 1e5))
        assert ours.notes == ()


def test_a_plan_notes_a_rough_pilot_and_a_very_short_run():
    rng = np.random.default_rng(13)
    notes = " ".join(of_series(ar1(rng, 0.99, 500)).plan(absolute_error=1).notes)
    assert "too short" in notes and "Plan again" in notes
    assert "wider than planned" in of_series(100 + ar1(rng, 0.8)).plan(relative_error=0.05).notes[0]


def test_an_estimate_prints_pickles_and_cannot_change():
    estimate = Estimate(1e6, 4, 1e4, degrees_of_freedom=9, method="batch_means", warnings=["Look out."])
    assert "95% interval         999999.9548 to 1000000.045" in repr(estimate)
    assert "Look out." in repr(estimate) and r"95\% interval" in estimate._repr_latex_()
    assert pickle.loads(pickle.dumps(estimate)).interval == estimate.interval
    with pytest.raises(AttributeError):
        estimate.mean = 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: of_series([1, 2], "batchmeans"), "Did you mean 'batch_means'"),
        (lambda: of_series([1, 2], "regenerative"), "cycles"),
        (lambda: of_series([1, 2], confidence=95), "between 0 and 1"),
        (lambda: of_series([1, 2], confidence=math.nan), "confidence"),
        (lambda: of_series([1]), "at least 2"),
        (lambda: of_series([1, math.nan]), "nan"),
        (lambda: from_cells(np.zeros(5), np.zeros(5), 1), "denominator"),
        (lambda: ma.Path(range(4), [0, 1, 0, 1]).time_average(entering=1), "Too few cycles"),
        (lambda: of_series([1, 2]).plan(), "exactly one"),
        (lambda: of_series([1, 2]).plan(relative_error=5), "at most 1"),
        (lambda: of_series([1, 2]).plan(run_length=-1), "positive"),
        (lambda: of_series([1, -1]).plan(relative_error=0.1), "absolute_error"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(InvalidModelError, match=words):
        call()
