"""What the `Simulator` protocol promises, of the simulators that exist and to one with tuple states."""

import numpy as np
import pytest
from scipy import stats

import markov_asymptotics as ma
from markov_asymptotics.estimation.paths.path import path_of, trace_of
from markov_asymptotics.estimation.traces.jumps import JumpTrace
from markov_asymptotics.processes.process import dynamics_of


def test_a_path_needs_only_the_tuple_states_that_its_runs_met():
    # Two runs of length 4. The second starts in row 3, at a state that the first had met.
    met = [(0, 0), (1, 0), (0, 1), (0, 2)]
    times, codes = np.array([0.0, 1, 3, 4, 5]), np.array([0, 1, 2, 1, 3])
    events, names = np.array([-1, 0, 1, -1, 0]), [("arrival",), ("transfer",)]
    path = path_of(JumpTrace(times, codes, 8, met, events, names))
    trace, edges = trace_of(path), [0, 4, 8]
    assert path.values.tolist() == [met[code] for code in codes]
    assert trace.areas(sum, edges).tolist() == [3, 7]
    assert trace.event_totals(None, edges).tolist() == [2, 1]
    assert trace.event_totals(((1, 0), (0, 1)), edges).tolist() == [1, 0]
    assert trace.event_totals([((0, 1), (1, 0))], edges).tolist() == [0, 0]
    assert trace.seen_totals(lambda state: state[0], "arrival", edges).tolist() == [0, 1]
    assert path.time_average({(0, 2)}).mean == pytest.approx(3 / 8)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ma.DTMC([[0.5, 0.5], [0.2, 0.8]]),
        lambda: ma.CTMC([[-1, 1], [2, -2]]),
        lambda: ma.models.mm1(0.5),
        lambda: ma.models.mg1_workload(0.5, stats.expon()),
        lambda: ma.models.rbm(-1, 1),
    ],
)
def test_runs_lie_end_to_end_and_depend_only_on_their_arguments(make):
    dynamics = dynamics_of(make())
    simulator, starts = dynamics.simulator(), dynamics.draw_starts(None, 3, np.random.default_rng(0))
    starts.flags.writeable = False
    first, again = (simulator.run(40, starts, np.random.default_rng(1)) for _ in range(2))
    assert (first.start, first.end) == pytest.approx((0, 120))
    assert np.array_equal(first.values, again.values)
    assert (
        first.values[np.searchsorted(first.times, np.array([0, 40, 80]) - 1e-9)].tolist() == starts.tolist()
    )
    assert simulator.final_state(first).shape == starts[:1].shape
    assert simulator.rows_per_time() > 0
