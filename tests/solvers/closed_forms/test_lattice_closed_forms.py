"""Chains on an unbounded lattice in closed form."""

import pickle
from fractions import Fraction as F

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_asymptotics as ma
from markov_asymptotics.arithmetic.closed_form import factored
from markov_asymptotics.processes.lattice.description import read_moves

rho, lam, mu, theta, k, g, b, d, p, q = sp.symbols("rho lambda mu theta k g b d p q", positive=True)
i, j = sp.symbols("i j", integer=True, nonnegative=True)


def same(first, second):
    return factored(sp.S(first - second)) == 0


def gene_expression(k, g, b, d):
    made = [({"mrna": 1}, k), ({"protein": 1}, lambda s: b * s.mrna)]
    lost = [({"mrna": -1}, lambda s: g * s.mrna), ({"protein": -1}, lambda s: d * s.protein)]
    return ma.LatticeChain(["mrna", "protein"], made + lost)


def retrial_moves(lam, mu, theta):
    return [
        ({"busy": 1}, lam, "arrival"),
        ({"orbit": 1}, lambda s: lam * s.busy, "arrival"),
        ({"orbit": -1, "busy": 1}, lambda s: theta * s.orbit, "retrial"),
        ({"busy": -1}, mu),
    ]


def catastrophes(immigration, birth, reset):
    return ma.LatticeChain(["n"], [({"n": 1}, lambda s: immigration + birth * s.n), (lambda s: (0,), reset)])


def cut(moves, top):
    """The same chain without the moves that lead above `top`."""

    def rule(state):
        for move in moves.moves:
            if (rate := moves.rate(move, state)) and max(target := moves.target(move, state)) <= top:
                yield target, float(rate), *move.names

    return ma.CTMC.from_rule(moves.state(moves.start), rule)


def assert_matches_cut(variables, moves, ask, top, start=None):
    """The exact answers of `ask(process)`, which is an average, against those of a long cut."""
    checked = read_moves(variables, moves, start, discrete=False)
    exact, rounded = ask(ma.LatticeChain(variables, moves, start, arithmetic="exact")), ask(cut(checked, top))
    found, expected = (
        [float(x) for x in (a.mean, a.asymptotic_variance, a.bias(checked.start), a.second_order)]
        for a in (exact, rounded)
    )
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-9)
    assert exact.diagnostics.method == "polynomial potential"


def test_gene_expression():
    protein = gene_expression(k, g, b, d).time_average("protein")
    assert protein.mean == k * b / (g * d)
    assert protein.asymptotic_variance == 2 * k * b * (g + b) / (g * d) ** 2
    assert same(protein.stationary_variance, protein.mean * (1 + b / (g + d)))
    assert same(protein.bias((i, j)), (j - protein.mean) / d + b * (i - k / g) / (g * d))
    assert protein.conditions == ()
    assert pickle.loads(pickle.dumps(protein)).second_order == protein.second_order


def test_a_walk_in_discrete_time():
    walk = ma.LatticeChain(["n"], [({"n": 1}, p, "up"), ({"n": -1}, q)], discrete=True)
    height, r = walk.time_average("n"), p / q
    assert same(height.asymptotic_variance, 2 * r * (1 + r) / (q * (1 - r) ** 4) - r / (1 - r) ** 2)
    assert height.conditions == (p < q,)
    assert same(walk.event_rate("up").asymptotic_variance, p * (1 - p))


def test_one_queue_agrees_with_the_birth_death_process():
    # Without declared signs, a rate must still be told from zero.
    arrival, service = sp.symbols("arrival service")
    queue = ma.LatticeChain(["n"], [({"n": 1}, arrival, "arrival"), ({"n": -1}, service)])
    known = ma.BirthDeath(lam, mu)
    pairs = [
        (queue.time_average("n").bias((i,)), known.time_average().bias(i)),
        (queue.time_average({(2,): 1}).second_order, known.time_average({2: 1}).second_order),
        (queue.stationary()((3,)), known.stationary()(3)),
        (queue.deviation_matrix((1,), (2,)), known.deviation_matrix(1, 2)),
        (queue.mean_first_passage((0,), (3,)), known.mean_first_passage(0, 3)),
        (queue.little("n", "arrival").wait_variance, (1 + lam / mu) ** 2 * mu**2 / (mu - lam) ** 4),
    ]
    assert all(same(found.subs({arrival: lam, service: mu}), expected) for found, expected in pairs)
    assert queue.time_average("n").conditions == (arrival < service,)


def mg1_variance(load, m2, m3, m4):
    """Of the number present, with a mean service of 1."""
    rest = 1 - load
    return (
        load * m2 / rest
        + load**2 * (2 - load) * (2 * m3 / (3 * rest**2) + load * m2**2 / rest**3)
        + load**3 * m4 / (4 * rest**2)
        + 5 * load**4 * m2 * m3 / (6 * rest**3)
        + load**5 * m2**3 / (2 * rest**4)
    )


def test_phase_type_service():
    queue = ma.models.ggc(rho, ma.PhaseType.erlang(3, 1)).time_average("customers")
    assert same(queue.asymptotic_variance, mg1_variance(rho, F(4, 3), F(20, 9), F(40, 9)))
    assert queue.conditions == (rho < 1,)
    means = [1 / (2 * p), 1 / (2 * (1 - p))]
    moments = [sp.factorial(n) * (p * means[0] ** n + (1 - p) * means[1] ** n) for n in (2, 3, 4)]
    queue = ma.models.ggc(rho, ma.PhaseType.hyperexponential([p, 1 - p], means)).time_average("customers")
    assert same(queue.asymptotic_variance, mg1_variance(rho, *moments))
    assert queue.conditions == (rho < 1,)


@pytest.mark.parametrize(
    ("variables", "moves", "customers"),
    [
        (
            ["n", "stage"],
            [
                ({"n": 1}, F(1, 2)),
                ({"stage": 1}, lambda s: 2 * (s.n > 0 and s.stage == 0)),
                (lambda s: (s.n - 1, 0), lambda s: [0, 2][s.stage]),
            ],
            "n",
        ),
        (
            {"waiting": None, "stage": 2},
            [
                (lambda s: (s.waiting + 1, s.stage) if s.stage else (0, 1), F(1, 2)),
                ({"stage": 1}, lambda s: 2 * (s.stage == 1)),
                (lambda s: (s.waiting - 1, 1) if s.waiting else (0, 0), lambda s: 2 * (s.stage == 2)),
            ],
            lambda s: s.waiting + (s.stage > 0),
        ),
    ],
)
def test_any_encoding_of_erlang_service(variables, moves, customers):
    queue = ma.LatticeChain(variables, moves).time_average(customers)
    assert (queue.mean, queue.asymptotic_variance, queue.bias((0, 0))) == (F(7, 8), F(369, 32), F(-75, 32))
    with pytest.raises(ma.InvalidModelError, match="cannot be reached"):
        queue.bias((0, 1) if customers == "n" else (1, 0))


def test_retrials():
    variables = {"orbit": None, "busy": 1}
    orbit = ma.LatticeChain(variables, retrial_moves(rho, 1, theta)).time_average("orbit")
    assert same(orbit.mean, rho**2 * (1 + 1 / theta) / (1 - rho))
    assert orbit.conditions == (rho < 1,)
    moves = retrial_moves(F(1, 2), 1, 2)
    assert_matches_cut(variables, moves, lambda chain: chain.event_rate("retrial"), 80)
    assert_matches_cut(variables, moves, lambda chain: chain.customer_average(sum, "arrival"), 80)


def test_preemptive_priority():
    moves = [({"high": 1}, p), ({"low": 1}, q), ({"high": -1}, 1), ({"low": -1}, lambda s: s.high == 0)]
    low = ma.LatticeChain(["high", "low"], moves).time_average("low")
    assert same(low.mean, q / ((1 - p) * (1 - p - q)))
    assert low.conditions == (p < 1, p + q < 1)


def test_a_gene_that_a_conservation_law_or_a_rate_bounds():
    mrna = [({"mrna": 1}, lambda s: k * s.on), ({"mrna": -1}, lambda s: d * s.mrna)]
    pair = [({"off": -1, "on": 1}, lambda s: p * s.off), ({"off": 1, "on": -1}, lambda s: q * s.on)]
    flag = [({"on": 1}, lambda s: p * (1 - s.on)), ({"on": -1}, lambda s: q * s.on)]
    for chain in (
        ma.LatticeChain(["off", "on", "mrna"], pair + mrna, start={"off": 1}),
        ma.LatticeChain(["on", "mrna"], flag + mrna),
    ):
        average = chain.time_average("mrna")
        fano = 1 + k * q / ((p + q) * (p + q + d))
        assert same(average.stationary_variance, fano * k * p / (d * (p + q)))
        assert average.conditions == ()


def test_many_copies_of_a_gene_are_independent():
    moves = [({"off": -1, "on": 1}, lambda s: p * s.off), ({"off": 1, "on": -1}, lambda s: q * s.on)]
    moves += [({"mrna": 1}, lambda s: k * s.on), ({"mrna": -1}, lambda s: d * s.mrna)]
    one, many = (
        ma.LatticeChain(["off", "on", "mrna"], moves, start={"off": copies}).time_average("mrna")
        for copies in (1, 10**6)
    )
    assert same(many.asymptotic_variance, 10**6 * one.asymptotic_variance)
    assert same(many.bias((10**6 - i, i, 0)), (10**6 - i) * one.bias((1, 0, 0)) + i * one.bias((0, 1, 0)))
    with pytest.raises(ma.InvalidModelError, match="cannot be reached"):
        many.bias((3, 0, 0))


@pytest.mark.parametrize(
    "moves",
    [
        [  # Service at a rate that a phase sets.
            (lambda s: (s.x, 1 - s.y), lambda s: 1 + s.y),
            ({"x": 1}, 1),
            ({"x": -1}, lambda s: [1, 3][s.y] * s.x),
        ],
        [({"x": 1}, F(1, 4)), (lambda s: (0, s.x + s.y), 2), ({"y": -1}, lambda s: 4 * s.y)],
        [({"x": 2}, F(1, 8)), ({"x": -2}, 2)],
    ],
    ids=["modulated", "transfers", "parity"],
)
def test_against_a_cut(moves):
    assert_matches_cut(["x", "y"], moves, lambda chain: chain.time_average(sum), 24)


def test_a_heavy_tail_needs_a_condition_for_each_moment():
    chain = catastrophes(lam, b, g)
    size = chain.time_average("n")
    assert same(size.mean, lam / (g - b))
    assert size.conditions == (b < g,)
    square = (lam + (2 * lam + b) * size.mean) / (g - 2 * b)
    assert same(size.stationary_variance, square - size.mean**2)
    assert size.conditions == (b < g, 2 * b < g)
    squares = chain.time_average(lambda s: s.n**2)
    assert (2 * squares).mean == 2 * squares.mean
    assert (2 * b < g) in (3 * squares).conditions
    for birth in (F(1, 2), F(2, 3)):
        size = catastrophes(1, birth, 1).time_average("n")
        assert size.mean == 1 / (1 - birth)
        with pytest.raises(ma.UnstableModelError, match="order 2 of 'n', which is infinite"):
            _ = size.asymptotic_variance


@pytest.mark.parametrize(
    "moves",
    [
        [({"y": 2}, F(1)), ({"y": -1}, 1)],
        [({"y": 1}, F(1)), ({"y": -1}, 1)],
        [({"y": 1}, lambda s: F(3, 2) * s.y + s.x), ({"y": -1}, lambda s: s.y)],
        [({"y": 1}, lambda s: k * s.x)],
    ],
    ids=["overloaded", "critical", "supercritical", "never falling"],
)
def test_the_variable_that_grows_is_named(moves):
    chain = ma.LatticeChain(["y", "x"], [({"x": 1}, F(1)), ({"x": -1}, lambda s: s.x), *moves])
    with pytest.raises(ma.UnstableModelError, match=": 'y' grows"):
        _ = chain.time_average("x").mean


def test_several_closed_classes():
    sides = [({"side": step}, lambda s: s.side == 0) for step in (1, 2)]
    moves = [*sides, ({"n": 1}, lambda s: lam * s.side), ({"n": -1}, lambda s: s.n)]
    with pytest.raises(ma.ReducibleChainError, match="no path joins"):
        _ = ma.LatticeChain({"side": 2, "n": None}, moves).time_average("n").mean


def test_a_rate_that_turns_negative_far_out():
    moves = [({"n": 1}, lambda s: F(1001, 2) - s.n), ({"n": -1}, lambda s: s.n)]
    with pytest.raises(ma.InvalidModelError, match=r"negative in state State\(n=501\)"):
        _ = ma.LatticeChain(["n"], moves).time_average("n").mean


@pytest.mark.parametrize(
    ("onward", "leaving", "reason"),
    [
        (mu, theta, "no polynomial in the variables solves"),
        (lambda s: F(1) * s.x / (1 + s.y), lambda s: s.y, "is not a polynomial"),
        (lambda s: max(s.x, s.y), lambda s: s.y, "is not a polynomial"),
    ],
)
def test_no_closed_form(onward, leaving, reason):
    line = ma.LatticeChain(["x", "y"], [({"x": 1}, lam), ({"x": -1, "y": 1}, onward), ({"y": -1}, leaving)])
    with pytest.raises(ma.NoClosedFormError, match=f"{reason}.*arithmetic='float'"):
        _ = line.time_average(sum).mean


def test_a_comparison_with_a_symbol_is_refused():
    queue = ma.LatticeChain(["n"], [({"n": 1}, lam), ({"n": -1}, mu)])
    with pytest.raises(ma.MarkovError, match=r"comparisons|symbol"):
        _ = queue.time_average(lambda s: s.n == k).mean


def test_a_symbolic_start_needs_one_formula():
    servers = ma.LatticeChain(["n"], [({"n": 1}, lam), ({"n": -1}, lambda s: min(s.n, 3))])
    with pytest.raises(ma.NoClosedFormError, match="whole numbers"):
        servers.time_average("n").bias((i,))


@settings(max_examples=6)
@given(st.lists(st.integers(0, 3), min_size=3, max_size=3).filter(any), st.integers(1, 3))
def test_batch_queues(weights, servers):
    load = sum(size * weight for size, weight in enumerate(weights, 1))
    arrivals = [({"n": size}, F(w * servers, 2 * load), "arrival") for size, w in enumerate(weights, 1)]
    moves = [*arrivals, ({"n": -1}, lambda s: min(s.n, servers), "departure")]
    assert_matches_cut(["n"], moves, lambda chain: chain.time_average(lambda s: max(s.n - servers, 0)), 200)


@settings(max_examples=8)
@given(
    st.lists(st.integers(0, 2), min_size=9, max_size=9), st.lists(st.integers(1, 3), min_size=3, max_size=3)
)
def test_linear_networks(entries, losses):
    """Species `a` makes species `c` at the rate `made[c, a]`. The matrices of the linear noise are exact."""
    made, names = np.reshape(entries, (3, 3)), ["x", "y", "z"]
    moves = [
        ({name: 1}, lambda s, c=c: 1 + sum(int(made[c, a]) * s[a] for a in range(3)))
        for c, name in enumerate(names)
    ]
    moves += [({name: -1}, lambda s, c=c: 2 * losses[c] * s[c]) for c, name in enumerate(names)]
    drift = made - 2 * np.diag(losses)
    average = ma.LatticeChain(names, moves, arithmetic="exact").time_average("z")
    if np.linalg.eigvals(drift).real.max() > -1e-6:
        with pytest.raises(ma.UnstableModelError):
            _ = average.mean
        return
    green = np.linalg.inv(-drift)
    means = green.sum(axis=1)
    found = [float(x) for x in (average.mean, average.asymptotic_variance, average.bias((0, 0, 0)))]
    assert found == pytest.approx([means[2], green[2] ** 2 @ (4 * means * losses), -green[2] @ means])
