import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sympy import stats as symbolic

import markov_asymptotics as ma
from markov_asymptotics import models
from markov_asymptotics.estimation.paths.path import trace_of
from markov_asymptotics.processes.process import dynamics_of
from markov_asymptotics.runtime import kernels
from markov_asymptotics.simulation.laws import sampler

HALF_LINE = (0, math.inf)


def runs(process, horizon, start, count, step=None):
    """The values of independent runs of a diffusion, a row each, without their last ones."""
    rng = np.random.default_rng(1)
    path = (
        dynamics_of(process)
        .simulator(step)
        .run(horizon, dynamics_of(process).draw_starts(start, count, rng), rng)
    )
    return path.values[:-1].reshape(count, -1)


def after(process, time, start, step=None, count=10_000):
    values = runs(process, 2 * time, start, count, step)
    assert values.shape[1] % 2 == 0
    return values[:, values.shape[1] // 2]


def follows(sample, cdf):
    return stats.kstest(sample, cdf).pvalue > 1e-3


def near(sample, mean):
    return abs(np.mean(sample) - mean) < 4 * stats.sem(sample)


def reflected_cdf(start, time, drift, variance):
    spread = math.sqrt(variance * time)
    return lambda y: (
        stats.norm.cdf((y - start - drift * time) / spread)
        - np.exp(2 * drift * y / variance) * stats.norm.cdf((-y - start - drift * time) / spread)
    )


def square_root_cdf(start, time, rate, mean, variance):
    unit = variance * -math.expm1(-rate * time) / (4 * rate)
    return stats.ncx2(4 * rate * mean / variance, start * math.exp(-rate * time) / unit, scale=unit).cdf


@pytest.mark.parametrize("step", [0.5, 0.125])
@pytest.mark.parametrize("start", [0, 0.7])
@pytest.mark.parametrize("drift", [-1.5, lambda x: -1.5], ids=["exact", "grid"])
def test_reflected_brownian_motion_has_its_transition_law(drift, start, step):
    sample = after(ma.Diffusion(drift, 2, HALF_LINE), 0.5, start, step)
    assert follows(sample, reflected_cdf(start, 0.5, -1.5, 2))


def test_an_upper_barrier_is_a_mirror_image():
    process = ma.Diffusion(1, 2, (-math.inf, 3))
    assert follows(3 - after(process, 1, 2, 1), reflected_cdf(1, 1, -1, 2))
    assert follows(3 - after(process, 1, None, 1), stats.expon.cdf)


@pytest.mark.parametrize("start", [0.3, 40])
@pytest.mark.parametrize("named", [True, False])
def test_ornstein_uhlenbeck_has_its_transition_law(named, start):
    process = models.ornstein_uhlenbeck(2, 3, 1) if named else ma.Diffusion(lambda x: 2 * (1 - x), 3)
    law = stats.norm(1 + (start - 1) * math.exp(-4), math.sqrt(0.75 * -math.expm1(-8)))
    assert follows(after(process, 2, start, 0.25), law.cdf)


@pytest.mark.parametrize("mean", [0.05, 0.25, 2])
@pytest.mark.parametrize("named", [True, False])
def test_square_root_process_has_its_transition_law(named, mean):
    process = models.cir(1, mean, 1) if named else ma.Diffusion(lambda x: mean - x, lambda x: x, HALF_LINE)
    assert follows(after(process, 0.5, 0.4, 0.25), square_root_cdf(0.4, 0.5, 1, mean, 1))
    assert follows(after(process, 0.5, None, 0.25), stats.gamma(2 * mean, scale=0.5).cdf)


@pytest.mark.parametrize(
    ("process", "law"),
    [
        (lambda: ma.Diffusion(0, 1, (2, 5)), stats.uniform(2, 3)),
        (lambda: ma.Diffusion(lambda x: -1 if x > 0.3 else 1, 2), stats.laplace(0.3)),
        (lambda: ma.Diffusion(lambda x: -2 * x / (3 + x * x), 1), stats.t(3)),
        (lambda: ma.Diffusion(lambda x: 1e6 - x, 2e-4), stats.norm(1e6, 0.01)),
        (lambda: ma.Diffusion(lambda x: 1 - x, lambda x: x * x, HALF_LINE), stats.invgamma(3, scale=2)),
        (lambda: ma.Diffusion(lambda x: 0.1 - 0.3 * x, lambda x: x * (1 - x), (0, 1)), stats.beta(0.2, 0.4)),
    ],
)
def test_the_stationary_law_is_drawn_and_kept(process, law):
    values = runs(process(), 2, None, 10_000, 0.5)
    assert follows(values[:, 0], law.cdf)
    assert follows(values[:, -1], law.cdf)
    assert law.support()[0] <= values.min() <= values.max() <= law.support()[1]


def test_a_jump_in_the_variance_skews_the_motion():
    # From the jump, the side with standard deviation 1 is taken three times as often as that with 3.
    process = ma.Diffusion(0, lambda x: 1 if x < 0.37 else 9, (-10, 30))
    assert near(after(process, 1, 0.37, 0.5) < 0.37, 0.75)


@pytest.mark.parametrize(
    "process",
    [
        lambda: models.heavy_traffic_queue(0.8, 1, 0.5),
        lambda: ma.Diffusion(lambda x: math.cos(x) - x, lambda x: 1 + (x > 0.5), (-1, math.inf)),
    ],
)
def test_default_steps_give_the_variance_and_the_bias(process):
    process = process()
    average, start = process.time_average(), process.domain[0]
    horizon, count = 2 * average.correlation_time, 6_000
    rng, edges = np.random.default_rng(2), horizon * np.arange(count + 1)
    path = (
        dynamics_of(process)
        .simulator()
        .run(horizon, dynamics_of(process).draw_starts(start, count, rng), rng)
    )
    means, exact = trace_of(path).areas(None, edges) / horizon, average.finite_horizon(horizon, start)
    assert near(means, exact.mean)
    assert near((means - exact.mean) ** 2, exact.variance)
    assert not near(means, average.mean)


def test_the_stated_cost_of_a_long_step_is_that_of_the_trapezoid_rule():
    (warning,) = ma.Diffusion(lambda x: -x, 1).simulate(100, rng=1, step=1).time_average().warnings[:1]
    stated = float(warning.split("about ")[1].split("%")[0])
    assert stated == pytest.approx(100 * (0.5 / math.tanh(0.5) - 1), abs=0.1)
    assert "reflecting end" in warning


def test_exact_steps_warn_only_when_long():
    assert not models.rbm(-1, 1).simulate(3000, rng=1).time_average().warnings
    assert "trapezoid" in models.rbm(-1, 1).simulate(10, rng=1, step=1).time_average().warnings[0]


def test_a_start_far_out_is_followed_or_refused():
    process = ma.Diffusion(lambda x: -x, 1)
    path = process.simulate(2, start=1e4, rng=1)
    assert path.values[-1] == pytest.approx(1e4 * math.exp(-2), rel=0.15)
    assert "noisier" in path.time_average().warnings[0]
    assert "noisier" not in process.simulate(2, start=1, rng=1).time_average().warnings[0]
    with pytest.raises(ma.AccuracyError, match="nearer start"):
        process.simulate(2, start=1e30)


def test_a_start_at_an_end_that_cannot_be_reached():
    entering = ma.Diffusion(lambda x: 1 - x, lambda x: x * x / 2, HALF_LINE)
    assert near(after(entering, 1, 0, 0.5, count=5_000), 1 - math.exp(-1))
    with pytest.raises(ma.AccuracyError, match="nearer start"):  # The process would never leave.
        ma.Diffusion(lambda x: x * (1 - x), lambda x: x * x, HALF_LINE).simulate(1, start=0)


def test_a_long_run_goes_on_across_blocks():
    values = ma.Diffusion(lambda x: -x, 1).simulate(100, start=4, rng=1, step=1e-3).values
    assert abs(np.diff(values)).max() < 0.2
    assert (np.diff(values) ** 2).sum() == pytest.approx(100, rel=0.04)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-3, 3), st.floats(0.1, 10), st.floats(0, 1), st.floats(1e-3, 5))
def test_a_path_starts_where_told_and_stays_in_its_domain(drift, variance, start, horizon):
    path = ma.Diffusion(drift, variance, (0, 1)).simulate(horizon, start, rng=1)
    assert path.values[0] == start
    assert 0 <= path.values.min() <= path.values.max() <= 1
    assert path.end == pytest.approx(horizon, rel=1e-15)


@pytest.mark.parametrize(
    "process",
    [
        lambda: models.rbm(Fraction(-1, 2), 1),
        lambda: models.ornstein_uhlenbeck(1, 2),
        lambda: models.cir(1, 0.1, 1),
        lambda: ma.Diffusion(1, 1, (0, 1)),
        lambda: models.mg1_workload(0.5, stats.expon()),
    ],
)
def test_a_seed_gives_one_path_compiled_or_not_and_after_pickling(process, monkeypatch):
    process = process()
    monkeypatch.setattr(kernels, "_STEPS_WORTH_COMPILING", math.inf)
    values = process.simulate(20, rng=5).values
    monkeypatch.setattr(kernels, "_STEPS_WORTH_COMPILING", 0)
    assert np.array_equal(values, pickle.loads(pickle.dumps(process)).simulate(20, rng=5).values)
    assert not np.array_equal(values, process.simulate(20, rng=6).values)
    with pytest.raises(ma.LimitError, match="summarize"):
        process.simulate(1e18)


def test_bad_requests_are_refused():
    a = sp.Symbol("a", positive=True)
    for process in [
        models.rbm(-a, 1),
        models.cir(1, a, 1),
        ma.Diffusion(lambda x: -a * x, 1),
        models.mg1_workload(a, stats.expon()),
        models.mg1_workload(1, symbolic.Exponential("S", a)),
    ]:
        with pytest.raises(ma.InvalidModelError, match="needs numbers"):
            process.simulate(1)
    with pytest.raises(ma.InvalidModelError, match="step must be"):
        models.rbm(-1, 1).simulate(1, step=0)
    with pytest.raises(ma.InvalidModelError, match="no state"):
        models.rbm(-1, 1).simulate(1, start=-1)
    with pytest.raises(ma.InvalidModelError, match="list of moments"):
        models.mg1_workload(0.5, [1, 2, 6]).simulate(1)


SERVICES = [
    ([1.5, 2.25], 1.5, 2.25),
    (stats.gamma(0.5, scale=2), 1, 3),
    (stats.pareto(5), 5 / 4, 5 / 3),
    (stats.Uniform(a=1, b=2), 1.5, 7 / 3),
    (stats.poisson(1), 1, 2),
    (symbolic.Exponential("S", 1), 1, 2),
    (symbolic.Rayleigh("R", 1), math.sqrt(math.pi / 2), 2),
    (symbolic.FiniteRV("F", {sp.S.Half: sp.S.Half, 2: sp.S.Half}), 1.25, 2.125),
]


@pytest.mark.parametrize(("service", "first", "second"), SERVICES)
def test_the_workload_starts_and_stays_stationary(service, first, second):
    queue, rng, count = models.mg1_workload(0.5, service), np.random.default_rng(3), 30_000
    mean, idle = 0.5 * second / (2 - first), 1 - 0.5 * first
    starts = dynamics_of(queue).draw_starts(None, count, rng)
    assert near(starts, mean)
    assert near(starts == 0, idle)
    path, edges = dynamics_of(queue).simulator().run(4, starts, rng), 4 * np.arange(count + 1)
    assert near(trace_of(path).areas(None, edges) / 4, mean)
    assert near(trace_of(path).areas("empty", edges) / 4, idle)
    assert near(trace_of(path).event_totals("arrival", edges), 2)


def test_the_workload_has_its_asymptotic_variance():
    estimate = models.mg1_workload(0.5, stats.expon()).simulate(2_000_000, rng=1).time_average()
    assert estimate.asymptotic_variance == pytest.approx(40, rel=0.15)


def test_work_drains_without_arrivals():
    queue = models.mg1_workload(0, stats.expon())
    path = queue.simulate(2, start=3)
    assert trace_of(path).areas(None, [0, 2]) == pytest.approx([4])
    assert dynamics_of(queue).simulator().final_state(path) == [1]


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.norm(), "negative"),
        (stats.gamma, "lacks its parameters"),
        (stats.expon(scale=[1, 2]), "one distribution"),
        (0, "positive"),
        ("1", "must be a SciPy"),
        (lambda rng, size: rng.normal(size=size), "0 or more"),
        (lambda rng, size: 1.0, "that many"),
        (lambda: 1.0, "must take"),
    ],
)
def test_bad_laws_are_refused(law, message):
    with pytest.raises(ma.InvalidModelError, match=message):
        sampler(law, "the time")(np.random.default_rng(1), 50)
