import math

import numpy as np
import pytest

import markov_asymptotics as ma
from markov_asymptotics.estimation.paths.path import path_of, trace_of
from markov_asymptotics.estimation.traces.jumps import JumpTrace
from markov_asymptotics.estimation.traces.samples import SampledTrace
from markov_asymptotics.estimation.traces.workload import WorkloadTrace


def workload(rows, scale=1.0):
    rng = np.random.default_rng(0)
    times = np.append(0, np.cumsum(rng.exponential(1.3 * scale, rows - 1)))
    after = [0.0]
    for gap in np.diff(times):
        after.append(max(after[-1] - gap, 0) + rng.exponential(scale))
    return path_of(WorkloadTrace(times, np.array(after), times[-1] + scale, arrivals=times > 0))


@pytest.mark.parametrize(
    ("f", "antiderivative"),
    [
        (lambda x: x, lambda x: x**2 / 2),
        (lambda x: x**11, lambda x: x**12 / 12),
        (lambda x: x == 0, lambda x: 0),
        (lambda x: x > 1.3, lambda x: max(x - 1.3, 0)),
        (lambda x: x >= 2, lambda x: max(x - 2, 0)),
        (lambda x: 1 < x < 1.01, lambda x: min(max(x, 1), 1.01)),
        (lambda x: max(x - math.e, 0), lambda x: max(x - math.e, 0) ** 2 / 2),
        (math.sqrt, lambda x: x**1.5 / 1.5),
        (lambda x: 1 - math.exp(-x), lambda x: x + math.exp(-x)),
        (math.floor, lambda x: math.floor(x) * (x - (math.floor(x) + 1) / 2)),
    ],
)
def test_workload_is_integrated_exactly(f, antiderivative):
    path = workload(300)
    pieces = [
        antiderivative(level) - antiderivative(max(level - gap, 0)) + f(0.0) * max(gap - level, 0)
        for level, gap in zip(path.values.tolist(), np.diff([*path.times, path.end]).tolist(), strict=True)
    ]
    assert path.time_average(f).mean == pytest.approx(math.fsum(pieces) / path.end, rel=1e-11)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_workload_in_any_unit(scale):
    expected = workload(100).time_average(lambda x: x > 1.3).mean
    assert workload(100, scale).time_average(lambda x: x > 1.3 * scale).mean == pytest.approx(
        expected, rel=1e-11
    )


def test_workload_is_cut_inside_a_slope():
    path = path_of(WorkloadTrace(np.array([0.0, 1]), np.array([0.0, 4]), 4, arrivals=np.array([False, True])))
    assert path.time_average(warmup=2).mean == pytest.approx(2, rel=1e-14)


def test_arrivals_see_a_reward_that_takes_no_arrays():
    path = workload(12_000)
    found = np.maximum(path.values[:-1] - np.diff(path.times), 0)
    seen = path.customer_average(lambda x: 5 if x == 0 else min(x, 2), "arrival")
    assert seen.mean == pytest.approx(np.where(found == 0, 5, np.minimum(found, 2)).mean(), rel=1e-12)
    assert path.cycles().count == np.count_nonzero(found == 0) - 1


def test_a_narrow_band_is_found_below_a_huge_level():
    usual = workload(300)
    times, after = np.append(usual.times, usual.end), np.append(usual.values, 1e6)
    path = path_of(WorkloadTrace(times, after, usual.end + 1, arrivals=times > 0))
    steps = [path.time_average(lambda x, level=level: x > level).mean for level in (1, 1.1)]
    assert path.time_average(lambda x: 1 < x <= 1.1).mean == pytest.approx(steps[0] - steps[1], rel=1e-10)


def test_a_noisy_reward_is_refused():
    with pytest.raises(ma.AccuracyError, match="noisy"):
        workload(10).time_average(lambda x: np.sin(1e9 * x))


def test_samples_follow_the_trapezoid_rule():
    path = path_of(SampledTrace(0.5, np.array([[0.0, 1, 2], [5, 5, 7]])))
    assert trace_of(path).areas(lambda x: x * x, [0, 1, 2]).tolist() == [1.5, 31]
    with pytest.raises(ma.InvalidModelError, match="no events"):
        path.event_rate(None)


def test_a_diffusion_regenerates_at_a_level():
    path = ma.models.ornstein_uhlenbeck(1, 2).simulate(10_000, rng=1)
    assert path.time_average(method="regenerative").asymptotic_variance == pytest.approx(2, rel=0.15)


def test_runs_laid_end_to_end_keep_their_last_steps():
    restarts = (np.array([2]), np.array([3]))
    path = path_of(JumpTrace(None, np.array([0, 1, 0, 1, 2], np.int8), 4, restarts=restarts))
    assert trace_of(path).areas(None, [0, 2, 4]).tolist() == [1, 1]
    assert trace_of(path).event_totals(None, [0, 2, 4], lambda i, j: j).tolist() == [4, 3]
    assert trace_of(path).seen_totals(lambda n: n + 10, [(1, 3)], [0, 2, 4]).tolist() == [11, 0]
