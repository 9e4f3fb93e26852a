"""Every classical route against the solvers, and the places where the paper needs correcting."""

import math
import subprocess
import sys
import warnings
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.linalg import expm
from support.oracle import Oracle, assert_close, entries, fraction, generator, relative_error

import markov_asymptotics as ma
from markov_asymptotics import formulas

EXACT_ROUTES = [
    formulas.passage_variance,
    formulas.inverse_variance,
    formulas.regenerative_variance,
    formulas.round_trip_variance,
    formulas.taboo_variance,
]
BIRTH_DEATH_ROUTES = [formulas.burman_variance, formulas.stable_burman_variance, formulas.grassmann_variance]
ITERATIVE_ROUTES = [formulas.uniformization_variance, formulas.gauss_seidel_variance]
ALL_ROUTES = [*EXACT_ROUTES, *BIRTH_DEATH_ROUTES, *ITERATIVE_ROUTES, formulas.spectral_variance]
CYCLE = [[-1, 1, 0], [0, -2, 2], [3, 0, -3]]
HALF_LINE, LINE = (0, math.inf), (-math.inf, math.inf)

rate = st.builds(Fraction, st.integers(1, 6), st.integers(1, 3))


@st.composite
def chains(draw, kind="any"):
    """Irreducible rational rates, and a reward that is not constant."""
    size = draw(st.integers(2, 5))
    rates = np.full((size, size), Fraction(0))
    if kind != "birth-death":
        rates += np.reshape([draw(rate | st.just(0)) for _ in range(size**2)], (size, size))
    for i in range(size - 1):
        rates[i, i + 1] = draw(rate)
        rates[size - 1 if kind == "any" else i + 1, 0 if kind == "any" else i] = draw(rate)
    if kind == "reversible":
        rates = (rates + rates.T) * np.array([draw(rate) for _ in range(size)])
    reward = draw(
        st.lists(st.integers(-5, 5), min_size=size, max_size=size).filter(lambda f: len(set(f)) > 1)
    )
    return generator(rates), reward


def check_exact_routes(process, f, birth_death=False):
    average, Z, last = process.time_average(f), process.fundamental_matrix(), process.states[-1]
    start = {process.states[0]: Fraction(1, 3), last: Fraction(2, 3)}
    for route in EXACT_ROUTES + BIRTH_DEATH_ROUTES * birth_death:
        assert route(process, f) == average.asymptotic_variance, route.__name__
    assert formulas.regenerative_variance(process, f, state=last) == average.asymptotic_variance
    assert formulas.taboo_variance(process, f, taboo=last) == average.asymptotic_variance
    assert formulas.passage_bias(process, f, start=start) == average.bias(start)
    assert formulas.passage_second_order(process, f) == average.second_order
    assert formulas.inverse_second_order(process, f) == average.second_order
    assert formulas.passage_fundamental_matrix(process) == Z
    assert formulas.inverse_fundamental_matrix(process) == Z
    assert formulas.moment_matrix(process, 0) == Z
    assert formulas.single_inversion(process) == (process.stationary(), Z)
    if birth_death:
        assert formulas.birth_death_fundamental_matrix(process) == Z
        assert formulas.birth_death_bias(process, f, start=start) == average.bias(start)


@given(chains())
def test_routes_for_any_chain_are_exact(chain):
    check_exact_routes(ma.CTMC(chain[0]), chain[1])


@given(chains("birth-death"))
def test_birth_death_routes_are_exact(chain):
    check_exact_routes(ma.CTMC(chain[0]), chain[1], birth_death=True)


def test_symbols_give_the_solvers_factored_forms():
    a, b = sp.symbols("a b", positive=True)
    check_exact_routes(ma.models.erlang_loss(a, 3, service=b), None, birth_death=True)
    ring = ma.CTMC.from_transitions([("x", "y", a), ("y", "z", b), ("z", "x", 1), ("y", "x", 2)])
    check_exact_routes(ring, {"y": a, "z": 1})
    floats = ma.BirthDeath(0.1, 1, 2)
    assert formulas.burman_variance(floats, [0, a, 1]) == floats.time_average([0, a, 1]).asymptotic_variance


@settings(max_examples=15)
@given(chains())
def test_iterative_routes_agree_to_rounding(chain):
    expected = ma.CTMC(chain[0]).time_average(chain[1]).asymptotic_variance
    for route in ITERATIVE_ROUTES:
        assert_close(route(ma.CTMC(chain[0]), chain[1]), expected, 1e-11)


@given(chains("reversible"))
def test_spectral_route_agrees_to_rounding(chain):
    expected = ma.CTMC(chain[0]).time_average(chain[1]).asymptotic_variance
    assert_close(formulas.spectral_variance(ma.CTMC(chain[0]), chain[1]), expected, 1e-11)


@given(chains())
def test_inverse_covers_discrete_time(chain):
    Q, f = chain
    process = ma.DTMC(np.eye(len(Q), dtype=int) + Q / abs(Q).max())
    assert formulas.inverse_variance(process, f) == process.time_average(f).asymptotic_variance
    assert formulas.inverse_fundamental_matrix(process) == process.fundamental_matrix()


@pytest.mark.parametrize("route", ALL_ROUTES)
@pytest.mark.parametrize(("digits", "kind"), [(None, float), (30, mpmath.mpf)])
def test_rounded_arithmetics(route, digits, kind):
    f = [0.1, 2, -1]
    expected = ma.BirthDeath(0.7, 1, 2, arithmetic="exact").time_average(f).asymptotic_variance
    before = mpmath.mp.dps
    value = route(ma.BirthDeath(0.7, 1, 2, digits=digits), f)
    assert type(value) is kind and mpmath.mp.dps == before
    assert_close(value, expected, 10.0 ** -(digits or 12))


@pytest.mark.parametrize("digits", [None, 30])
def test_rounded_matrices(digits):
    process = ma.models.erlang_loss(2, 3, digits=digits)
    law, Z = formulas.single_inversion(process)
    pairs = [(law, process.stationary()), (Z, process.fundamental_matrix())]
    for name in ("birth_death", "passage", "inverse"):
        pairs.append((getattr(formulas, f"{name}_fundamental_matrix")(process), pairs[1][1]))
    for value, expected in pairs:
        assert type(value) is type(expected) and np.shape(value.tolist()) == np.shape(expected.tolist())
        assert max(map(relative_error, entries(value), entries(expected))) < 10.0 ** -(digits or 12)


def test_naive_routes_fail_aloud_on_the_large_erlang_system():
    system = ma.models.erlang_loss(400, 1000)
    with pytest.warns(formulas.AccuracyWarning, match="burman_variance") as caught:
        assert formulas.burman_variance(system) > 1e50
    assert caught[0].filename == __file__
    with pytest.warns(formulas.AccuracyWarning, match="inverse_variance"):
        admitting = formulas.inverse_variance(system, lambda n: n < 1000)
    assert relative_error(admitting, 1.8235505251354596e-142) > 1e50
    assert_close(formulas.stable_burman_variance(system), 800)
    assert_close(formulas.stable_burman_variance(system, "full"), 1.8235505251354596e-142)
    assert_close(formulas.burman_variance(ma.models.erlang_loss(400, 1000, digits=20)), 800, 1e-20)


def test_a_term_that_leaves_no_trace_is_noticed():
    with pytest.warns(formulas.AccuracyWarning, match="off by"):
        formulas.passage_bias(ma.BirthDeath(1e-20, 1, 1), start=0)
    steep = ma.BirthDeath(1e-80, 1, 1, digits=20)
    assert_close(formulas.passage_bias(steep, start=0), steep.time_average().bias(0), 1e-20)
    with pytest.warns(formulas.AccuracyWarning, match="too large to check"):
        formulas.passage_variance(ma.BirthDeath([1e-7] + [1] * 40, [1e-7] * 2 + [1] * 39))


def test_underflow_warns():
    with pytest.warns(formulas.AccuracyWarning, match="underflow"):
        formulas.stable_burman_variance(ma.models.erlang_loss(400, 2000), "full")


@given(chains() | chains("birth-death"), st.integers(0, 10**6), st.sampled_from([3, 10, 30]))
def test_a_float_is_right_or_comes_with_a_warning(chain, seed, decades):
    Q, f = chain
    rates = Q.astype(float) * 10 ** np.random.default_rng(seed).uniform(-decades, decades, Q.shape)
    process, expected = ma.CTMC(generator(rates)), Oracle(rates).average(f)["asymptotic_variance"]
    for route in [*EXACT_ROUTES, *BIRTH_DEATH_ROUTES, formulas.spectral_variance]:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            try:
                value = route(process, f)
            except (formulas.AccuracyWarning, ma.AccuracyError, ma.InvalidModelError):
                continue
        assert relative_error(value, expected) < 1e-7, route.__name__


def test_zeros_and_offsets():
    assert formulas.burman_variance(ma.BirthDeath(0.7, 1, 2, digits=20), 3) == 0
    assert formulas.passage_bias(ma.BirthDeath(1, 1, 2, digits=20), start=1) == 0
    assert formulas.stable_burman_variance(ma.BirthDeath(0.7, 1, 2), 3) == 0
    assert_close(formulas.passage_variance(ma.CTMC(CYCLE), lambda n: 10**20 + int(n)), Fraction(468, 1331))


@pytest.mark.parametrize("route", ITERATIVE_ROUTES)
def test_iteration_is_not_fooled_by_a_hidden_slow_mode(route):
    clusters = ma.BirthDeath([1, 1e-40, 1, 0], [0, 1, 1e-40, 1])
    with pytest.raises(ma.AccuracyError, match="not converged in 300"):
        route(clusters, [1, -1, 1, -1 + 2e-16], max_iterations=300)
    assert_close(route(ma.CTMC(np.array(CYCLE)[::-1, ::-1]), [2, 1, 0]), Fraction(468, 1331))


@pytest.mark.parametrize("route", ALL_ROUTES)
def test_processes_that_do_not_fit_are_refused(route):
    unfit = {
        "unbounded": ma.models.mm1(0.5),
        "transient states: 0": ma.BirthDeath(1, [0, 0, 1]),
        "takes a": CYCLE,
    }
    if route is not formulas.inverse_variance:
        unfit["discrete time"] = ma.DTMC([[0.5, 0.5], [1, 0]])
    if route in BIRTH_DEATH_ROUTES:
        unfit["birth-death.*from 2 to 0"] = ma.CTMC(CYCLE)
    if route is formulas.spectral_variance:
        unfit["reversible"] = ma.CTMC(CYCLE)
    for cause, process in unfit.items():
        with pytest.raises(ma.InvalidModelError, match=f"{route.__name__}.*{cause}"):
            route(process)


def test_symbols_and_sizes_that_do_not_fit_are_refused():
    with pytest.raises(ma.NoClosedFormError, match="Give numbers"):
        formulas.spectral_variance(ma.BirthDeath(sp.Symbol("a", positive=True), 1, 2))
    with pytest.raises(ma.LimitError, match="100,001 states"):
        formulas.inverse_variance(ma.BirthDeath(1, 1, 100_000))


@given(rate, st.integers(1, 8))
def test_erlang_formula(load, servers):
    expected = ma.models.erlang_loss(load, servers).time_average().asymptotic_variance
    assert formulas.erlang_loss_variance(load, servers) == expected


def test_erlang_formula_in_floats_and_symbols():
    assert_close(formulas.erlang_loss_variance(84.06, 100), 118.69335066169149, 1e-11)
    assert_close(formulas.erlang_loss_variance(990, 1000, digits=20), 460.10441162445049, 1e-15)
    a = sp.Symbol("a", positive=True)
    assert formulas.erlang_loss_variance(a, 1) == 2 * a / (a + 1) ** 3


def test_moment_matrix_is_the_integral_in_eq_38():
    process, Q = ma.CTMC(CYCLE), np.array(CYCLE)
    integral, _ = quad_vec(lambda t: t**2 * (expm(Q * t) - process.stationary()), 0, 12, epsabs=1e-10)
    assert np.allclose(formulas.moment_matrix(process, 2), integral, atol=1e-9)
    assert not np.allclose(2 * np.linalg.matrix_power(process.fundamental_matrix(), 2), integral, atol=1e-3)


@given(chains())
def test_taboo_times_are_occupation_times(chain):
    Q = sp.Matrix(chain[0])
    assert formulas.taboo_times(ma.CTMC(Q), 0) == sp.diag(0, (-Q[1:, 1:]).inv())


def test_printed_forms_differ_on_the_cycle():
    process = ma.CTMC(CYCLE, arithmetic="exact")
    average, pi, Z = process.time_average(), process.stationary(), process.fundamental_matrix()
    T, variance = process.mean_first_passage(), average.asymptotic_variance
    h = sp.Matrix([0, 1, 2]) - average.mean * sp.ones(3, 1)
    y = pi.multiply_elementwise(h)
    assert y.dot(Z * h) == variance / 2  # Eq. 15.
    product = 2 * y.dot(T * pi) * pi.dot(T * y)
    assert product - 2 * y.dot(T * sp.diag(*pi) * T * y) == -average.second_order  # Eq. 37.
    stays = sp.Matrix(3, 3, lambda i, j: formulas.taboo_times(process, i)[j, j])
    assert -2 * y.dot(stays * h) == 2 * variance  # Proposition 12.
    rows = sp.Matrix([[1, *row[1:]] for row in CYCLE]).inv()  # Corollary 2.
    assert rows[1, :] == Z[0, :] - Z[1, :] != -Z[1, :]
    assert Z[0, :] == pi[1] * rows[1, :] + pi[2] * rows[2, :]
    assert Z[0, :] not in (rows[2, :], rows[1, :] + rows[2, :])


def test_printed_forms_differ_on_a_birth_death_process():
    process = ma.BirthDeath(1, 2, 3, arithmetic="exact")
    average, pi = process.time_average(), process.stationary()
    y = [(i - average.mean) * pi[i] for i in range(4)]
    printed = 2 * y[0] ** 2 / pi[0] + 2 * sum(sum(y[j:]) ** 2 / pi[j] for j in (1, 2))  # Eq. 17, mode 0.
    assert printed != average.asymptotic_variance == formulas.stable_burman_variance(process)
    printed = 2 * sum(y[j] * sum(y[: i + 1]) / pi[i] for j in range(4) for i in range(j))  # Eq. 63.
    assert printed == -formulas.grassmann_variance(process)
    blocking = idle = Fraction(1, 2)  # Eq. 22, for one server under load 1.
    printed = 2 * (1 - 2 * blocking * idle + blocking**2 * idle)
    assert printed - 2 * blocking == fraction(formulas.erlang_loss_variance(Fraction(1), 1))


@pytest.mark.parametrize(
    ("drift", "variance", "domain", "f", "expected", "bias"),
    [
        (-2, 3, HALF_LINE, None, 27 / 32, -9 / 32),
        (-1, 1, HALF_LINE, lambda x: x**2, 7 / 2, -1 / 2),
        (2, 3, (-math.inf, 0), None, 27 / 32, 9 / 32),
        (lambda x: 2 * (50 - x), 3, LINE, None, 3 / 4, None),
        (lambda x: 2 * (1 - x), 3, LINE, None, 3 / 4, -1 / 2),
        (lambda x: 2 * (3 - x), lambda x: x, HALF_LINE, None, 3 / 4, -3 / 2),
        (lambda x: 1 - x, lambda x: 4 * x, HALF_LINE, None, 4, -1),
        (0, 1, (0, 1), None, 1 / 30, -1 / 12),
        (lambda x: x - x**3, 1, LINE, None, 4.104295506162917, 0),
        (lambda x: x - x**3, 0.02, LINE, None, 319909338722.7056, None),
        (lambda x: -x, 2, LINE, lambda x: x > 0, math.log(2) / 2, 0),
        (lambda x: 0.3 - x, 2, LINE, lambda x: x > 0.3, math.log(2) / 2, None),
    ],
)
def test_diffusions(drift, variance, domain, f, expected, bias):
    assert_close(formulas.diffusion_variance(drift, variance, domain, f), expected, 1e-9)
    if bias is not None:
        assert formulas.diffusion_bias(drift, variance, domain, f, start=0) == pytest.approx(bias, abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ((0, 1, HALF_LINE), ma.AccuracyError, "diverges"),
        ((lambda x: -2 * x / (1 + x * x), 1), ma.AccuracyError, "diverges"),
        ((lambda x: x - x**3, 5e-4), ma.AccuracyError, "valley"),
        ((-1, lambda x: x - 0.2, HALF_LINE), ma.InvalidModelError, "positive"),
        ((-1, 1, (1, 1)), ma.InvalidModelError, "empty"),
        ((sp.Symbol("m"), 1), ma.NoClosedFormError, "symbols"),
    ],
)
def test_diffusions_out_of_reach_are_refused(arguments, error, cause):
    with pytest.raises(error, match=cause):
        formulas.diffusion_variance(*arguments)


def test_diffusion_formulas_agree_with_the_solver():
    coefficients = (lambda x: 1 - x if x < 0.7 else -2.0), (lambda x: 1 + math.sin(x) / 2), (-1, math.inf)
    average = ma.Diffusion(*coefficients).time_average(abs)
    assert_close(formulas.diffusion_variance(*coefficients, abs), average.asymptotic_variance, 1e-8)
    assert_close(formulas.diffusion_bias(*coefficients, abs, start=2), average.bias(2), 1e-8)


def test_a_start_beyond_the_grid_is_refused():
    with pytest.raises(ma.AccuracyError):
        formulas.diffusion_bias(lambda x: -x, 1, start=100)
    with pytest.raises(ma.InvalidModelError, match="outside"):
        formulas.diffusion_bias(-1, 1, HALF_LINE, start=-1)


def test_floats_need_no_sympy():
    code = (
        "import sys, markov_asymptotics.bounds, markov_asymptotics as ma; queue = ma.models.mm1(0.5, 1, 3); "
        "ma.formulas.passage_variance(queue); ma.bounds.unimodal_upper(queue); "
        "sys.exit('sympy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
