"""The choice of method, refusals of what cannot fit, progress bars and Ctrl-C."""

import os
import select
import signal
import subprocess
import sys
import time
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sparse
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_asymptotics as ma
from markov_asymptotics.processes.process import dynamics_of
from markov_asymptotics.runtime import progress
from markov_asymptotics.solvers import cost_model
from markov_asymptotics.solvers.chains import adaptive_precision
from markov_asymptotics.solvers.finite_horizon.chains import arnoldi
from markov_asymptotics.solvers.finite_horizon.chains.flow import Flow, Triplets

CYCLE = [[-1, 1, 0], [0, -2, 2], [3, 0, -3]]
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal and signals")


def grid(side):
    line, same = sparse.diags([1.0, 2.0], [1, -1], shape=(side, side)), sparse.identity(side)
    levels = np.add.outer(np.arange(side), np.arange(side)).ravel()
    return (sparse.kron(line, same) + sparse.kron(same, line)).tocsr(), levels.astype(float)


def grid_variance(side):
    return 2 * float(ma.BirthDeath(Fraction(1), 2, side - 1).time_average().asymptotic_variance)


def twin_grids(side, switch, tilt=0.0, **options):
    """The reward in the second copy is higher by `tilt`, which adds `tilt**2 / (4 * switch)` to σ²."""
    rates, levels = grid(side)
    link = switch * sparse.identity(side**2)
    chain = ma.CTMC(sparse.block_array([[rates, link], [link, rates]]), normalize=True, **options)
    return chain.time_average(np.append(levels, levels + tilt))


@pytest.mark.parametrize(("method", "name"), [("elimination", "GTH"), ("iterative", "BiCGSTAB")])
def test_every_constructor_takes_a_method(method, name):
    rows = [(0, 1, 1), (1, 2, 2), (2, 0, 3)]
    for chain in (
        ma.CTMC(CYCLE, method=method),
        ma.CTMC.from_transitions(rows, method=method),
        ma.CTMC.from_rule(0, lambda n: [((n + 1) % 3, n + 1)], method=method),
    ):
        average = chain.time_average()
        assert average.asymptotic_variance == pytest.approx(468 / 1331, rel=1e-8)
        assert name in average.diagnostics.method
    average = ma.DTMC([[0.75, 0.25], [0.5, 0.5]], method=method).time_average()
    assert average.asymptotic_variance == pytest.approx(10 / 27, rel=1e-8)
    assert name in average.diagnostics.method


@pytest.mark.parametrize("method", ["auto", "elimination", "iterative"])
def test_methods_agree_with_a_product_form(method):
    rates, levels = grid(12)
    average = ma.CTMC(rates, normalize=True, method=method).time_average(levels)
    assert average.asymptotic_variance == pytest.approx(grid_variance(12), rel=1e-8)


@pytest.mark.parametrize("method", ["auto", "elimination", "iterative"])
def test_any_method_takes_one_state_and_transient_states(method):
    assert ma.CTMC([[0]], method=method).time_average().asymptotic_variance == 0
    chain = ma.CTMC([[-1, 1, 0], [0, -1, 1], [0, 3, -3]], method=method)
    assert chain.stationary() == pytest.approx([0, 0.75, 0.25])


def test_elimination_serves_exact_arithmetic():
    average = ma.CTMC(CYCLE, arithmetic="exact", method="elimination").time_average()
    assert average.asymptotic_variance == sympy.Rational(468, 1331)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: ma.CTMC(CYCLE, method="iterativ"), "Did you mean 'iterative'"),
        (lambda: ma.DTMC([[1]], method=None), "no method None"),
        (lambda: ma.CTMC(CYCLE, method="iterative", digits=30), "works in floats"),
        (lambda: ma.CTMC.from_transitions([(0, 1, Fraction(1)), (1, 0, 1)], method="iterative"), "'exact'"),
        (lambda: ma.CTMC.from_rule(0, lambda n: [(n + 1, 1)], method="iterative", digits=30), "'mp'"),
        (lambda: ma.CTMC(CYCLE, method="iterative").time_average([sympy.Symbol("x"), 0, 0]).mean, "floats"),
    ],
)
def test_a_method_that_does_not_fit_is_refused(build, words):
    with pytest.raises(ma.InvalidModelError, match=words):
        build()


def test_forced_iteration_does_not_turn_to_elimination():
    with pytest.raises(ma.AccuracyError, match="leave out method="):
        _ = twin_grids(4, 1e-40, method="iterative").asymptotic_variance


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.booleans(), st.booleans(), st.sampled_from(["float", "mp", "exact"]))
def test_rows_columns_and_entries_are_those_of_the_inverse(seed, discrete, in_line, arithmetic):
    rng = np.random.default_rng(seed)
    rates = rng.integers(1, 8, (4, 4)) / 32
    rates = np.triu(np.tril(rates, 1), -1) if in_line else rates
    Q = rates - np.diag(rates.sum(axis=1))
    law = np.linalg.solve((Q + 1).T, np.ones(4))
    deviations = np.linalg.inv(law - Q) - law
    kind, matrix = (ma.DTMC, Q + np.eye(4)) if discrete else (ma.CTMC, Q)
    chain = kind(matrix, states=["a", "b", "c", "d"], arithmetic=arithmetic)
    for part, whole in (
        (chain.deviation_matrix, deviations),
        (chain.fundamental_matrix, deviations + discrete * law),
    ):
        assert list(map(float, part(source="b"))) == pytest.approx(whole[1], abs=1e-11)
        assert list(map(float, part(target="c"))) == pytest.approx(whole[:, 2], abs=1e-11)
        assert float(part("d", "a")) == pytest.approx(whole[3, 0], abs=1e-11)


def test_parts_of_an_infinite_matrix_are_functions():
    queue = ma.models.mm1(arrival=0.5)
    assert queue.fundamental_matrix(0, 0) == pytest.approx(1.0)  # ρ / (1 - ρ).
    entry = queue.fundamental_matrix()(2, 1)
    assert queue.fundamental_matrix(source=2)(1) == queue.deviation_matrix(target=1)(2) == entry


def test_what_is_advised_in_place_of_a_matrix_works():
    chain = ma.BirthDeath(1, 2, 30_000)
    with pytest.raises(ma.LimitError, match=r"fundamental_matrix\(target=state\)"):
        chain.fundamental_matrix()
    for source in (None, 0):
        with pytest.raises(ma.LimitError, match=r"mean_first_passage\(target=state\)"):
            chain.mean_first_passage(source)
    assert chain.fundamental_matrix(target=0)[0] == pytest.approx(0.5)
    assert chain.fundamental_matrix(source=0)[0] == pytest.approx(0.5)


def test_a_matrix_must_fit_the_memory_that_is_free(monkeypatch):
    monkeypatch.setattr(cost_model, "available_bytes", lambda: 2**27)
    with pytest.raises(ma.LimitError, match=r"GB are free.*one column"):
        ma.BirthDeath(1, 1, 5000).deviation_matrix()


@pytest.mark.parametrize("options", [{"digits": 500_000}, {"arithmetic": "exact"}])
def test_objects_on_a_huge_chain_are_refused(options, monkeypatch):
    monkeypatch.setattr(cost_model, "available_bytes", lambda: 2**31)
    with pytest.raises(ma.LimitError, match="arithmetic='float'"):
        _ = ma.BirthDeath(1, 2, 100_000, **options).time_average().mean


def test_hours_of_work_are_refused():
    with pytest.raises(ma.LimitError, match="hours"):
        ma.CTMC(np.ones((200, 200)), normalize=True, digits=500_000).stationary()


def test_two_steps_through_a_hub_are_not_multiplied_out():
    leaves, hub = np.arange(1, 100_000), np.zeros(99_999, dtype=int)
    star = Triplets(100_000, np.append(hub, leaves), np.append(leaves, hub), np.ones(199_998))
    star.data[:99_999] /= 99_999
    law = np.full(100_000, 1e-5)
    assert arnoldi.Arnoldi().advance(Flow(star, True), law, Fraction(10**6)) is None


@pytest.mark.parametrize("switch", [1e-25, 1e-38])
@pytest.mark.parametrize("tilt", [0.0, 2.0**-40, 1e-20])
def test_a_slow_mode_gives_the_right_variance_or_an_error(switch, tilt, monkeypatch):
    felt = tilt if 10 + tilt > 10 else tilt * (32 / 63) ** 2  # Else floats keep it only where the level is 0.
    expected = grid_variance(6) + felt**2 / (4 * switch)
    assert twin_grids(6, switch, tilt).asymptotic_variance == pytest.approx(expected, rel=1e-12)
    monkeypatch.setattr(adaptive_precision, "_BUDGET_FOR_GOAL", 0)
    for seconds in (
        0,
        cost_model.in_digits(dynamics_of(twin_grids(6, switch)).engine.structure, 41, 0).seconds,
    ):
        monkeypatch.setattr(adaptive_precision, "_BUDGET_FOR_TOLERANCE", seconds)
        try:
            found = twin_grids(6, switch, tilt).asymptotic_variance
        except ma.AccuracyError as error:
            assert error.error_estimate > 1e-8
        else:
            assert found == pytest.approx(expected, rel=1e-8)


def test_only_the_oldest_task_is_drawn_and_a_notebook_sees_it(monkeypatch):
    written = []
    methods = {"write": lambda self, text: written.append(text), "flush": lambda self: None}
    stream = type(
        "OutStream", (), {**methods, "isatty": lambda self: False, "__module__": "ipykernel.iostream"}
    )
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "_SECONDS_UNSEEN", 0)
    monkeypatch.setenv("MARKOV_ASYMPTOTICS_PROGRESS", "0")
    with progress.progress("Hidden", 2) as advance:
        advance()
    assert not written
    monkeypatch.delenv("MARKOV_ASYMPTOTICS_PROGRESS")
    with progress.progress("Outer", 4) as advance, progress.progress("Inner", 2) as inner:
        advance()
        inner()
    assert "Outer:  25%" in "".join(written) and "Inner" not in "".join(written)


PROLOGUE = """
import sys, numpy as np, markov_asymptotics as ma
from concurrent.futures import ThreadPoolExecutor
from markov_asymptotics.runtime import progress
progress._SECONDS_UNSEEN = 0.05
queue = ma.models.mm1(arrival=0.5).time_average()
"""
LONG_WORK = {
    "Simulating": "ma.summarize(queue, 1e13)",
    "Replicating": "with ThreadPoolExecutor(1) as pool: ma.replicate(queue, 1e12, 4, executor=pool)",
    "Solving in": "ma.CTMC(np.random.rand(500, 500), normalize=True, digits=200).stationary()",
}


def start(code, stderr):
    environment = {k: v for k, v in os.environ.items() if k != "MARKOV_ASYMPTOTICS_PROGRESS"}
    heed = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    return subprocess.Popen([sys.executable, "-c", heed + PROLOGUE + code], stderr=stderr, env=environment)


def read_until(terminal, words):
    seen, end = b"", time.monotonic() + 60
    while words not in seen and time.monotonic() < end:
        if select.select([terminal], [], [], 1)[0]:
            seen += os.read(terminal, 65536)
    return seen


@on_posix
@pytest.mark.parametrize("title", LONG_WORK)
def test_a_terminal_shows_a_bar_and_ctrl_c_clears_it(title):
    import termios

    terminal, other_end = os.openpty()
    termios.tcsetwinsize(other_end, (24, 80))
    child = start(LONG_WORK[title], other_end)
    try:
        assert title.encode() in read_until(terminal, b"%|")
        child.send_signal(signal.SIGINT)
        assert b" \rTraceback" in read_until(terminal, b"KeyboardInterrupt")
        assert child.wait(60) == -signal.SIGINT
    finally:
        child.kill()
        child.wait()
        os.close(terminal)
        os.close(other_end)


def test_a_pipe_stays_silent():
    code = "progress._SECONDS_UNSEEN = 0; ma.summarize(queue, 1e4); sys.exit('tqdm' in sys.modules)"
    with start(code, subprocess.PIPE) as child:
        assert child.communicate(timeout=60)[1] == b""
    assert child.returncode == 0
