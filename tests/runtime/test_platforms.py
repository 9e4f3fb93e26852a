"""Machines without threads, Numba or /proc, a damaged cache of kernels, and threads that meet."""

import errno
import importlib.util
import os
import subprocess
import sys
import threading
import time
import tomllib
import types
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mpmath
import numpy as np
import psutil
import pytest
import scipy.sparse as sparse
from click.testing import CliRunner
from packaging.requirements import Requirement

import markov_asymptotics as ma
from markov_asymptotics import cli
from markov_asymptotics.runtime import global_state, kernels, resources, threads
from markov_asymptotics.runtime.deadline import deadline
from markov_asymptotics.solvers.elimination import blas

needs_numba = pytest.mark.skipif(not kernels.can_compile(), reason="needs Numba")


def allow_threads(monkeypatch, count):
    start, allowed = threading.Thread.start, iter(range(count))

    def start_if_allowed(thread):
        if next(allowed, None) is None:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_if_allowed)


def in_another_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


BARE_MACHINE = """
import sys, threading
def refuse(thread):
    raise RuntimeError("can't start new thread")
threading.Thread.start = refuse
sys.modules["numba"] = sys.modules["psutil"] = sys.modules["pymetis"] = None

import math, numpy as np, scipy.sparse as sparse, markov_asymptotics as ma
from markov_asymptotics import cli
from markov_asymptotics.runtime import progress
from markov_asymptotics.runtime import threads
from markov_asymptotics.solvers.elimination import krylov
threads.cores, krylov._WORTH_A_THREAD = lambda: 4, 0
progress._is_watched = lambda: True
with progress.waiting("Waiting", 100):
    pass

def variance(rates, reward, **options):
    return ma.CTMC(rates, normalize=True, **options).time_average(reward).asymptotic_variance

# Two independent queues, each as good as unbounded, and a chain that forgets its state at rate 1.
line, same = sparse.diags([1.0, 4.0], [1, -1], shape=(35, 35)), sparse.identity(35)
levels = np.add.outer(np.arange(35.0), np.arange(35.0)).ravel()
for method in "elimination", "iterative":
    found = variance(sparse.kron(line, same) + sparse.kron(same, line), levels, method=method)
    assert math.isclose(found, 80 / 81, rel_tol=1e-8), found
law = np.tile([1, 3], 625) / 2500
assert math.isclose(variance(np.tile(law, (1250, 1)), np.arange(1250) % 2), 3 / 8, rel_tol=1e-12)
cli.main(["analyze", "mm1", "arrival=rho"])
"""


def test_a_machine_without_threads_or_numba_gets_its_answers():
    done = subprocess.run([sys.executable, "-c", BARE_MACHINE], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "2*rho*(rho + 1)/(1 - rho)**4" in done.stdout


@pytest.mark.parametrize("count", [0, 1, 2, 4])
def test_each_job_runs_once_however_few_threads_start(count, monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 4)
    allow_threads(monkeypatch, count)
    done = []
    threads.run_together(lambda job, _: (time.sleep(0.001), done.append(job)), range(9))
    assert sorted(done) == list(range(9))
    with pytest.raises(ZeroDivisionError):
        threads.run_together(lambda job, _: 1 / job, range(-4, 4))


@pytest.mark.parametrize("limits", [(0.02, 60), (60, 0.02)])
def test_a_deadline_needs_no_thread(limits, monkeypatch):
    allow_threads(monkeypatch, 0)
    profiler = sys.getprofile()
    with (
        pytest.raises(ma.NoClosedFormError, match=r"0\.02 seconds"),
        deadline(limits[0]),
        deadline(limits[1]),
    ):
        for _ in range(10_000):
            time.sleep(0.001)
    assert sys.getprofile() is profiler


@pytest.mark.parametrize("threaded", [True, False])
def test_a_deadline_leaves_no_setting_borrowed(threaded, monkeypatch):
    def borrow_for_ever():
        for _ in range(10**7):
            with global_state.mpmath_digits(77), global_state.warning_filter("ignore"):
                pass

    def is_free():
        return global_state.LOCK.acquire(timeout=5) and global_state.LOCK.release() is None

    before, kept = (mpmath.mp.prec, list(warnings.filters)), []
    for _ in range(15):
        with monkeypatch.context() as patch:
            allow_threads(patch, int(threaded))
            with pytest.raises(ma.NoClosedFormError) as caught, deadline(0.002):
                borrow_for_ever()
        kept.append(caught)  # As a notebook keeps the last error, and all that it refers to.
        assert (mpmath.mp.prec, warnings.filters) == before
        assert in_another_thread(is_free)


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Makes the same kernel afresh, as a new program would, with its cache in the temporary folder."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (tmp_path / "loop.py").write_text("def twice(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("loop", tmp_path / "loop.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "loop", module)
    spec.loader.exec_module(module)
    return lambda signature=None: kernels.Kernel(module.twice, signature)


@needs_numba
@pytest.mark.parametrize(("suffix", "share"), [("nbi", 0), ("nbi", 0.5), ("nbc", 0), ("nbc", 0.5)])
def test_a_damaged_cache_is_mended(suffix, share, new_kernel, tmp_path):
    signature = "float64(float64)" if share else None
    assert new_kernel(signature)(1.0, steps=1e9) == 2
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    for hits in 0, 1:
        kernel = new_kernel(signature)
        assert kernel(3.0, steps=1e9) == 6
        assert len(kernel._loaded.stats.cache_hits) == hits


def test_a_file_that_ends_too_soon_is_not_taken_for_the_users_abort(monkeypatch):
    def fail(*arguments, **keywords):
        raise EOFError("Ran out of input")

    monkeypatch.setattr(kernels.Kernel, "__call__", fail)
    result = CliRunner().invoke(cli.main, ["analyze", "mm1", "arrival=0.5", "capacity=5"])
    assert result.exit_code == 2
    assert "ended too soon" in result.output


@needs_numba
def test_a_full_disk_costs_no_answer(new_kernel, tmp_path, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", fail)
    assert new_kernel()(3.0, steps=1e9) == 6
    assert not list(tmp_path.rglob("*.nbi"))


@needs_numba
def test_threads_that_reach_two_kernels_at_once_find_their_subroutine():
    def slowly_built():
        time.sleep(0.2)
        return lambda x: x + 1

    step = kernels.subroutine(lambda x: x + 1, compiled=slowly_built)
    both = [kernels.Kernel(lambda x: step(x)), kernels.Kernel(lambda x: -step(x))]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda kernel: kernel(1, steps=1e9), both * 2)) == [2, -2, 2, -2]


def test_blas_gets_its_threads_back_from_solves_that_overlap():
    def counts():
        return {library["num_threads"] for library in blas._controller().select(user_api="blas").info()}

    def solve(seconds):
        with blas.single_threaded():
            time.sleep(seconds)
            return counts()

    before = counts()
    if before <= {1}:
        pytest.skip("BLAS has one thread anyway")
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(solve, [0.01, 0.02, 0.03])) == [{1}] * 3
    assert counts() == before


@pytest.mark.parametrize("method", ["elimination", "iterative"])
def test_threads_share_the_factors_of_one_chain(method):
    line, same = sparse.diags([1.0, 4.0], [1, -1], shape=(36, 36)), sparse.identity(36)
    chain = ma.CTMC(sparse.kron(line, same) + sparse.kron(same, line), normalize=True, method=method)
    first, second = np.divmod(np.arange(36.0**2), 36)
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda k: chain.time_average(first + k * second).asymptotic_variance, range(4))
    assert list(found) == pytest.approx([40 / 81 * (1 + k**2) for k in range(4)], rel=1e-8)


def test_without_proc_the_free_memory_is_the_real_figure(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(available=123_456_789_000))
    assert resources.available_bytes(tmp_path) == 123_456_789_000


def test_the_free_memory_can_be_set_within_the_hard_limits(tmp_path, monkeypatch):
    monkeypatch.setenv("MARKOV_ASYMPTOTICS_GIGABYTES", "0.1")
    with pytest.raises(ma.LimitError, match=r"0\.1 GB are free"):
        ma.BirthDeath(1, 1, 5000).deviation_matrix()
    monkeypatch.setenv("MARKOV_ASYMPTOTICS_GIGABYTES", "5000")
    assert resources.available_bytes(tmp_path) == 5 * 10**12
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/limits").write_text("Max address space  5000  unlimited")
    assert resources.available_bytes(tmp_path) == 5000


@pytest.mark.parametrize("text", ["8GB", "0", "-1", "nan"])
def test_a_bad_setting_is_named(text, monkeypatch):
    monkeypatch.setenv("MARKOV_ASYMPTOTICS_GIGABYTES", text)
    with pytest.raises(ma.InvalidModelError, match=f"GIGABYTES must be a positive number.*'{text}'"):
        ma.BirthDeath(1, 1, 5000).deviation_matrix()


@pytest.mark.parametrize(
    ("platform", "machine", "python", "versions"),
    [
        ("linux", "x86_64", "3.14", ["0.62.1", "0.63.0"]),
        ("darwin", "arm64", "3.14", ["0.62.1", "0.63.0"]),
        ("darwin", "x86_64", "3.13", ["0.62.1"]),
        ("darwin", "x86_64", "3.14", []),
        ("emscripten", "wasm32", "3.14", []),
    ],
)
def test_numba_is_required_only_where_it_has_wheels(platform, machine, python, versions):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
    where = {"sys_platform": platform, "platform_machine": machine, "python_version": python}
    listed = map(Requirement, project["project"]["dependencies"])
    needed = [need for need in listed if need.name == "numba" and need.marker.evaluate(where)]
    assert [version for need in needed for version in need.specifier.filter(["0.62.1", "0.63.0"])] == versions
