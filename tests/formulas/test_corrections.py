"""Backs docs/corrections.md and docs/papers.md. Each printed form fails, and each corrected one holds."""

import inspect
import itertools
import math
import pathlib
import re
import statistics
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from support.oracle import Oracle, entries, fraction, generator

import markov_asymptotics as ma
from markov_asymptotics import bounds, formulas, models

DOCS = pathlib.Path(__file__).parents[2] / "docs"
HALF = Fraction(1, 2)
CYCLE = [[0, 1, 0], [0, 0, 2], [3, 0, 0]]
TANGLE = [[0, 1, 2, 0], [3, 0, 1, 2], [0, 4, 0, 1], [2, 0, 5, 0]]  # Not reversible.
LINE = [[0, 3, 0, 0], [1, 0, 2, 0], [0, 4, 0, 1], [0, 0, 5, 0]]  # Birth-death, with its mode at 1.
t = sp.Symbol("t", positive=True)


def exact(array):
    return np.array([fraction(x) for x in entries(array)]).reshape(array.shape)


def same(a, b):
    return np.array_equal(a, b)


class Example:
    """A chain in the package, beside the oracle's view of it in the letters of Whitt (1992)."""

    def __init__(self, rates):
        oracle, self.states = Oracle(rates), range(len(rates))
        self.Q, self.pi, self.Z = generator(rates), np.array(oracle.law), np.array(oracle.z)
        self.T = np.array([[oracle.passage_time(i, j) for j in self.states] for i in self.states])
        self.f = np.array(self.states, dtype=object)
        self.h = self.f - self.pi @ self.f
        self.y = self.h * self.pi
        self.chain = ma.CTMC(self.Q.tolist(), arithmetic="exact")
        self.variance = fraction(self.chain.time_average().asymptotic_variance)

    def times_before(self, taboo):
        """From the absorbing chain, and so without Proposition 11."""
        others = np.ix_(*2 * [[i for i in self.states if i != taboo]])
        times = np.zeros(self.Q.shape, dtype=object)
        times[others] = exact(sp.Matrix(-self.Q[others]).inv())
        return times


@pytest.fixture(scope="module")
def tangle():
    return Example(TANGLE)


@pytest.fixture(scope="module")
def line():
    return Example(LINE)


@pytest.fixture(scope="module")
def two_states():
    """A chain, its matrix Π, and P(t) - Π."""
    Q = sp.Matrix([[-1, 1], [2, -2]])
    limit = sp.Matrix([[2, 1], [2, 1]]) / 3
    decay = (sp.eye(2) - limit) * sp.exp(-3 * t)
    assert decay.diff(t) == (Q * (limit + decay)).expand()  # Kolmogorov's equation.
    return ma.CTMC(Q), limit, decay


def printed_erlang_brackets(load, servers):
    """π_c, and the brackets of the two lower bounds and of eq. 22, all without the term -π_c."""
    weights = np.array([Fraction(load) ** n / math.factorial(n) for n in range(servers + 1)])
    pi = weights / weights.sum()
    idle, P = servers - load * (1 - pi[-1]), np.cumsum(pi)
    crude = 1 - 2 * pi[-1] * idle
    return pi[-1], crude, crude + pi[-1] ** 2 * idle, crude + pi[-1] ** 2 * (P**2 / pi)[:-1].sum()


def test_whitt_15_factor(tangle):
    printed = tangle.y @ tangle.Z @ tangle.h
    assert printed != tangle.variance == 2 * printed


def test_whitt_17_upper_sum(line):
    def variance(skip):
        mode = line.pi.argmax()
        inner = [line.y[: j + 1].sum() if j <= mode else line.y[j + skip :].sum() for j in range(3)]
        return 2 * sum(s**2 / (LINE[j][j + 1] * line.pi[j]) for j, s in enumerate(inner))

    assert variance(0) != line.variance == variance(1)
    assert fraction(formulas.stable_burman_variance(line.chain)) == line.variance


def test_whitt_log_convex_is_not_unimodal():
    convex = ma.BirthDeath([1, 1, 0], [0, 10, Fraction(1, 10)])
    left, middle, right = exact(convex.stationary()).ravel()
    assert middle**2 < left * right
    assert left > middle < right
    assert fraction(convex.time_average().asymptotic_variance) == Fraction(220, 21) > 2 * 2**2 * 1 * 1
    with pytest.raises(ma.InvalidModelError, match="unimodal"):
        bounds.unimodal_upper(convex)

    concave = ma.BirthDeath([1, 1, 0], [0, Fraction(1, 10), 10])
    left, middle, right = exact(concave.stationary()).ravel()
    assert middle**2 > left * right
    assert concave.time_average().asymptotic_variance <= bounds.unimodal_upper(concave) == 8


def test_whitt_18_reward_of_both_signs():
    chain = ma.BirthDeath([1, 0], [0, 3], arithmetic="exact")

    def largest_deviation(f):
        size = max(abs(x - chain.time_average(f).mean) for x in f)
        assert bounds.unimodal_upper(chain, f) == 2 * size**2
        assert size <= max(f) - min(f)
        return fraction(size)

    assert largest_deviation([-1, 1]) == Fraction(3, 2) > 1
    assert largest_deviation([0, 1]) <= 1
    assert largest_deviation([-1, 0]) <= 1


@pytest.mark.parametrize(("load", "servers"), [(1, 1), (2, 3)])
def test_whitt_22_missing_term(load, servers):
    blocking, *_, bracket = printed_erlang_brackets(load, servers)
    variance = models.erlang_loss(load, servers, arithmetic="exact").time_average().asymptotic_variance
    assert 2 * load * bracket != fraction(variance) == 2 * load * (bracket - blocking)
    assert formulas.erlang_loss_variance(load, servers, arithmetic="exact") == variance


def test_whitt_proposition_5_missing_term():
    blocking, crude, lower, _ = printed_erlang_brackets(1, 1)
    variance = Oracle([[0, 1], [1, 0]]).average([0, 1])["asymptotic_variance"]
    assert (2 * lower, 2 * crude, variance) == (Fraction(5, 4), 1, Fraction(1, 4))
    for bracket, bound in [(lower, bounds.erlang_loss_lower), (crude, bounds.erlang_loss_crude_lower)]:
        assert fraction(bound(1, 1, arithmetic="exact")) == 2 * (bracket - blocking) <= variance


@pytest.mark.parametrize(
    ("load", "places", "printed", "right", "variance"),
    [
        ("84.064", 3, [0.664, 0.666], [0.654, 0.656], 0.706),
        ("104.11", 2, [-0.26, -0.20], [-0.36, -0.30], 0.103),
    ],
)
def test_whitt_example_3_figures(load, places, printed, right, variance):
    blocking, *brackets, whole = printed_erlang_brackets(Fraction(load), 100)
    assert round(float(blocking), 5) in (0.01, 0.1)
    assert [round(float(x), places) for x in brackets] == printed
    assert [round(float(x - blocking), places) for x in brackets] == right
    assert round(float(whole), 3) != variance == round(float(whole - blocking), 3)
    load = float(load)
    found = bounds.erlang_loss_crude_lower(load, 100), bounds.erlang_loss_lower(load, 100)
    assert [round(x / (2 * load), places) for x in found] == right
    assert round(models.erlang_loss(load, 100).time_average().asymptotic_variance / (2 * load), 3) == variance


def test_whitt_example_1_passage_times():
    rho, i, j = HALF, 2, 5
    queue = models.mm1(rho)
    time, Z = fraction(queue.mean_first_passage(i, j)), queue.fundamental_matrix()
    printed_left = fraction((Z(i, j) - Z(j, j)) / queue.stationary()(j))
    assert printed_left != time == -printed_left
    lead = (rho**-j - rho**-i) / (1 - rho) ** 2
    assert lead - (j - 1) / (1 - rho) != time == lead - (j - i) / (1 - rho)


def test_whitt_37_sign(tangle):
    y, pi, T = tangle.y, tangle.pi, tangle.T
    triples = itertools.product(tangle.states, repeat=3)
    first_line = 2 * sum(y[i] * pi[k] * T[i, k] * (pi @ T[:, j] - T[k, j]) * y[j] for i, j, k in triples)
    product, triple_sum = 2 * (y @ T @ pi) * (pi @ T @ y), 2 * (y @ T * pi) @ (T @ y)
    gamma = fraction(tangle.chain.time_average().second_order)
    assert product == 0
    assert first_line == product - triple_sum != gamma
    assert triple_sum == gamma == fraction(formulas.passage_second_order(tangle.chain))


@pytest.mark.parametrize("k", [0, 1, 2])
def test_whitt_38_power(two_states, k):
    chain, _, decay = two_states
    moment = decay.subs(t, 0) * sp.gamma(k + 1) / 3 ** (k + 1)  # The integral of t**k * exp(-3 t).
    Z = sp.Matrix(chain.fundamental_matrix())
    assert math.factorial(k) * Z**k != moment == math.factorial(k) * Z ** (k + 1)
    assert formulas.moment_matrix(chain, k) == moment


def test_whitt_43_limits():
    x, y = sp.Rational(3, 4), sp.Rational(1, 4)
    primitive = sp.Poly(2 - 2 * t).integrate()  # With no drift and variance 1 on [0, 1], s = 1 and M(u) = 2u.
    time = ma.Diffusion(0, 1, (0, 1), arithmetic="exact").mean_first_passage(x, y)
    assert primitive(y) - primitive(x) < 0
    assert primitive(x) - primitive(y) == time


def test_whitt_54_division_by_time(two_states):
    chain, limit, decay = two_states
    change = limit + decay - sp.eye(2)
    printed, right = change.subs(t, 0), change.diff(t).subs(t, 0)  # The limits without and with 1/t.
    assert printed == sp.zeros(2)
    assert (limit - right).inv() - limit == chain.fundamental_matrix()


def bordered_inverse(example):
    bordered = example.Q.copy()
    bordered[:, 0] = 1
    return exact(sp.Matrix(bordered).inv())


def test_whitt_corollary_2_rows(tangle):
    rows, Z = bordered_inverse(tangle), exact(formulas.single_inversion(tangle.chain)[1])
    assert same(Z, tangle.Z)
    assert same(rows[0], tangle.pi)
    assert not any(same(rows[j], -Z[j]) for j in (1, 2, 3))
    assert same(rows[1:], Z[0] - Z[1:])


def test_whitt_corollary_2_first_row(tangle):
    rows, first = bordered_inverse(tangle), exact(tangle.chain.fundamental_matrix())[0]
    assert not same(rows[2:].sum(axis=0), first)  # The last n - 1 rows, as printed.
    assert not same(rows[1:].sum(axis=0), first)
    assert same(tangle.pi[1:] @ rows[1:], first)


def test_whitt_63_sign(line):
    steps = [line.y[: i + 1].sum() / (LINE[i][i + 1] * line.pi[i]) for i in range(3)]
    printed = 2 * sum(line.y[j] * sum(steps[:j]) for j in line.states)
    assert printed != line.variance == -printed


def test_whitt_proposition_11_time_not_count(tangle):
    times, T, leaving = tangle.times_before(0), tangle.T, -tangle.Q.diagonal()
    i, j = 1, 2
    wanted = (T[i, 0] + T[0, j] - T[i, j]) * tangle.pi[j]
    direct_jumps, visits = times[i, i] * TANGLE[i][j], times[i, j] * leaving[j]
    assert wanted not in (direct_jumps, visits)
    assert wanted == times[i, j]
    assert same(exact(formulas.taboo_times(tangle.chain, 0)), times)
    assert 2 * tangle.y @ (times * leaving) @ tangle.h != tangle.variance == 2 * tangle.y @ times @ tangle.h


def test_whitt_proposition_12_factor(tangle):
    stays = np.array([tangle.times_before(i).diagonal() for i in tangle.states])
    total = tangle.y @ stays @ tangle.h
    assert -2 * total != tangle.variance == -total == fraction(formulas.round_trip_variance(tangle.chain))


def test_whitt_proposition_12_proof(tangle):
    N, pi, Z = tangle.times_before(0), tangle.pi, exact(tangle.chain.fundamental_matrix())
    rest = N - pi @ N - np.outer(N.sum(axis=1), pi) + pi * (pi @ N).sum()
    assert not same(pi + rest, Z)
    assert same(rest, Z)


def test_customer_batch_means_scale():
    """A customer in each unit of time sees a fair coin. Means are over all runs of 2 batches of 3."""
    n, length = 2, 3
    literal, unscaled = [], []
    for run in itertools.product([Fraction(0), Fraction(1)], repeat=n * length):
        W = [0, *(statistics.mean(run[: k * length]) for k in range(1, n + 1))]
        literal.append(sum((n * (W[k + 1] - W[k]) - W[n]) ** 2 for k in range(n)) / (n - 1))
        batches = [statistics.mean(run[k * length : (k + 1) * length]) for k in range(n)]
        unscaled.append(statistics.variance(batches))
    variance = fraction(ma.DTMC([[HALF, HALF], [HALF, HALF]]).time_average().asymptotic_variance)
    assert variance not in (statistics.mean(literal), statistics.mean(unscaled))
    assert variance == length * statistics.mean(unscaled)


def test_customer_29_index():
    seen = models.mm1(HALF, capacity=3).customer_average("customers", "admission")
    sigma = seen.component_covariance
    assert sigma[2, 2] != seen.rate == sigma[4, 4]


def test_customer_32_covariance():
    rho = HALF
    seen = models.mg1_workload(rho, [1, 2, 6, 24, 120]).customer_average(None, "arrival")
    v, w = 2 * rho * (3 - rho) / (1 - rho) ** 4, (2 + 5 * rho - 4 * rho**2 + rho**3) / (1 - rho) ** 4
    by_eq_11 = (v + w - (2 - rho) / (1 - rho) ** 2) / 2
    printed = rho * (32 - 26 * rho + 5 * rho**2) / (2 * (1 - rho) ** 4)
    assert (v, w, printed) == (40, 58, 81)
    assert printed**2 > v * w
    assert rho * (8 - 5 * rho + rho**2) / (1 - rho) ** 4 == by_eq_11 == fraction(seen.covariance) == 46


def test_customer_33_scaling():
    """With the indicator of every state, the martingale is a Poisson count less its mean."""
    s, rate = sp.Symbol("s"), sp.Rational(1, 2)
    variance = sp.exp(rate * t * (sp.exp(s) - 1 - s)).diff(s, 2).subs(s, 0)
    seen = models.mm1(rate, capacity=2).customer_average([1, 1, 1], "arrival")
    assert t * variance == rate * t**2  # Which has no limit.
    assert variance / t == seen.component_covariance[3, 3] == seen.rate * seen.mean


def test_customer_proposition_8_cross_term(line):
    def terms(example):
        first, second = (example.chain.time_average(lambda n, k=k: int(n == k)) for k in (0, 1))
        one_way, other_way = example.pi[0] * example.Z[0, 1], example.pi[1] * example.Z[1, 0]
        assert fraction(ma.covariance(first, second)[0, 1]) == one_way + other_way
        return 2 * one_way, 2 * other_way, one_way + other_way

    assert [1331 * x for x in terms(Example(CYCLE))] == [-84, -216, -150]
    assert len(set(terms(line))) == 1


def test_customer_proposition_9_sign_and_weights(tangle):
    events = [(0, 2), (1, 3), (2, 1)]
    sigma = exact(tangle.chain.customer_average(None, events).component_covariance)
    A, pi, b = np.array(TANGLE), tangle.pi, tangle.Z @ tangle.f
    counted = np.array([[(i, j) in events for j in tangle.states] for i in tangle.states])
    flows, rise = pi[:, None] * A * counted, b - b[:, None]
    printed = flows.sum(axis=1)[:, None] * A / A.sum(axis=1)[:, None]  # λ π*_l A_lm / A_l
    for column, factor in [(3, tangle.f[:, None]), (4, 1)]:
        assert sigma[0, column] == (flows * rise * factor).sum() != (flows * -rise * factor).sum()
        for weights in (printed, printed * counted):  # Summed over all jumps, or over the events.
            assert abs((weights * rise * factor).sum()) != abs(sigma[0, column])


def test_little_theorem_1_overtaking():
    stays, now = [(0, 10), (1, 3)], 4
    area = sum(min(left, now) - came for came, left in stays)
    gone = [left - came for came, left in stays if left <= now]
    printed = sum(left - came for came, left in stays[: len(gone)])
    found = ma.CustomerLog(*zip(*stays, strict=True)).remainder_at_time(now)
    assert (found.lower, found.total) == (sum(gone), area) == (2, 6)
    assert printed == 10 > area


@pytest.mark.parametrize(("arrival", "wrong", "right"), [(HALF, 24, -4), (Fraction(2), 3, -HALF)])
def test_little_3_7_covariance(arrival, wrong, right):
    law = models.mm1(arrival, service=2 * arrival).little("customers", "arrival")
    (s11, s12), (_, s22) = exact(law.customer_covariance)
    q, joint, shared = fraction(law.mean_queue), exact(law.joint_covariance), min(arrival, 1)
    assert shared * (q**2 * s11 - 2 * q * s12 + s22) == wrong
    assert wrong**2 > joint[0, 0] * joint[3, 3]
    assert shared * (s12 - q * s11) == joint[0, 3] == right


def test_cycles_report_inspection_paradox():
    lengths, x = [1, 3] * 4, 2
    starts = np.cumsum([0, 1, *lengths])
    path = ma.Path(starts, [0] * len(starts), end=starts[-1] + 1, events=[None] + ["new"] * (len(starts) - 1))
    share = path.cycles(at_events="new").length_biased(x).mean
    report = sum(max(length - x, 0) for length in lengths) / sum(lengths)
    article = sum(length for length in lengths if length >= x) / sum(lengths)
    assert report != share == article


def code_on(page):
    return set(re.findall(r"`([^`]+)`", (DOCS / page).read_text(encoding="utf-8")))


def test_page_of_corrections_names_exactly_these_tests():
    here = {name for name in globals() if name.startswith("test_") and not name.startswith("test_page_")}
    assert {name for name in code_on("corrections.md") if name.startswith("test_")} == here


def test_page_of_papers_names_only_what_is_public():
    for code in code_on("papers.md") - {ma.__name__}:
        name, _, arguments = code.partition("(")
        found = ma
        for part in name.split("."):
            assert part in getattr(found, "__all__", dir(found)), code
            assert not part.startswith("_"), code
            found = getattr(found, part)
        for keyword in re.findall(r"(\w+)=", arguments):
            assert keyword in inspect.signature(found).parameters, code


def test_page_of_papers_names_every_formula_and_bound():
    public = {f"formulas.{name}" for name in formulas.__all__} | {f"bounds.{name}" for name in bounds.__all__}
    assert public - code_on("papers.md") <= {"formulas.AccuracyWarning"}
