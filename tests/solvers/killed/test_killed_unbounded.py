"""Passages through infinitely many states, against closed forms and bounded twins."""

import math
from fractions import Fraction

import pytest
import sympy as sp
from scipy import integrate, special
from support.lattices import series

import markov_asymptotics as ma
from markov_asymptotics import models

LAM, MU = sp.symbols("lambda mu", positive=True)
X, K = sp.symbols("x K", integer=True, positive=True)


def same(found, expected):
    return sp.simplify(found - expected) == 0


def test_the_busy_period_in_closed_form():
    queue = models.mm1(arrival=LAM, service=MU)
    busy, gap = queue.first_passage(0), MU - LAM
    assert same(busy.mean(X), X / gap)
    assert same(busy.variance(X), X * (LAM + MU) / gap**3)
    assert same(busy.moment(3, 1), 6 * MU * (LAM + MU) / gap**5)
    assert same(busy.total(queue.event_rate("departure"), 1), MU / gap)
    assert same(busy.green(1, 3), LAM**2 / MU**3)
    assert busy.conditions == (LAM < MU,)
    lower = queue.first_passage(lambda n: n <= 2)
    assert (lower.mean(1), lower.green(1, 4), lower.green(4, 1)) == (0, 0, 0)
    assert lower.exit_law({1: Fraction(1, 4), 5: Fraction(3, 4)}) == {1: sp.S.One / 4, 2: 3 * sp.S.One / 4}


def test_the_busy_period_in_numbers():
    busy = models.mm1(arrival=0.5).first_passage(0)
    assert [busy.mean(1), busy.variance(1), busy.moment(3, 1)] == pytest.approx([2, 12, 288], rel=1e-12)
    assert busy.mean()(4) == pytest.approx(8, rel=1e-12)
    assert busy.total(lambda n: n >= 200, 1) == pytest.approx(2.0**-198, rel=1e-12, abs=0)
    law = integrate.quad(lambda t: math.exp(-1.5 * t) * special.iv(1, 2**0.5 * t) / (t * 0.5**0.5), 0, 3)[0]
    assert busy.cdf([0, 3], 1) == pytest.approx([0, law], rel=1e-8)


@pytest.mark.parametrize("capacity", [None, K])
def test_a_symbolic_level_agrees_with_each_number(capacity):
    queue, at = models.mm1(arrival=LAM, service=MU, capacity=capacity), {LAM: 1, MU: 3, K: 5}
    twin = models.mm1(arrival=1, service=3, capacity=None if capacity is None else 5, arithmetic="exact")
    level = K if capacity else (lambda n: n >= K)
    assert queue.first_passage(level).variance(0).subs(at) == twin.first_passage(5).variance(0)
    assert queue.between(0, level).rate.subs(at) == twin.between(0, 5).rate
    committor = queue.between(0, level).committor(X).subs(at)
    assert [committor.subs(X, n) for n in (1, 4, 5)] == [sp.Rational(3**n - 1, 242) for n in (1, 4, 5)]


@pytest.mark.parametrize("level", [2, lambda n: n >= 2])
def test_births_that_stop_leave_a_finite_chain(level):
    stopping = ma.BirthDeath(lambda n: 3 - n, 1, arithmetic="exact")
    twin = ma.BirthDeath([3, 2, 1, 0], 1, arithmetic="exact")
    assert stopping.between(0, level).rate == twin.between(0, 2).rate == sp.Rational(1, 8)
    assert stopping.between(0, 10).rate == 0 == stopping.first_passage(10).probability(0)


def test_a_rare_overflow():
    queue = models.mm1(arrival=0.5)
    assert queue.first_passage(lambda n: n >= 100).mean(0) == pytest.approx(2.0**102 - 204, rel=1e-12)
    rate = 0.25 / (2.0**100 - 1)
    assert queue.between(0, lambda n: n >= 100).rate == pytest.approx(rate, rel=1e-12, abs=0)


def test_a_population_goes_on_breeding_above_the_state_where_births_stop():
    dying = ma.BirthDeath(lambda n: n / 2, lambda n: n)
    assert dying.first_passage(0).mean(1) == pytest.approx(2 * math.log(2), rel=1e-12)
    assert dying.mean_first_passage(1, 0) == pytest.approx(2 * math.log(2), rel=1e-12)
    assert dying.time_average().bias(5) == pytest.approx(10, rel=1e-12)
    assert dying.time_average().finite_horizon(2, start=5).mean == pytest.approx(5 * (1 - 1 / math.e))
    assert dying.first_passage(50).probability(1) == pytest.approx(1 / (2**50 - 1), rel=1e-12, abs=0)
    with pytest.raises(ma.NoClosedFormError, match="births stop"):
        ma.BirthDeath(lambda n: LAM * n, lambda n: MU * n).time_average().bias(5)


def test_a_population_that_may_never_die_out():
    moves = [({"n": 1}, lambda s: 2 * s.n), ({"n": -1}, lambda s: s.n)]
    extinction = ma.LatticeChain({"n": None}, moves).first_passage(0)
    assert extinction.probability(3) == pytest.approx(1 / 8, rel=1e-9)
    with pytest.raises(ma.UnstableModelError, match="may never be reached"):
        extinction.mean(3)


def test_births_of_two():
    moves = [({"n": 2}, lambda s: s.n), ({"n": -1}, lambda s: s.n)]
    extinction = ma.LatticeChain({"n": None}, moves).first_passage(0)
    assert extinction.probability(1) == pytest.approx((5**0.5 - 1) / 2, rel=1e-9)


def test_a_short_run_needs_few_states():
    critical = ma.LatticeChain({"n": None}, [({"n": 1}, lambda s: s.n), ({"n": -1}, lambda s: s.n)])
    assert critical.first_passage(0).cdf(3, 1) == pytest.approx(3 / 4, rel=1e-8)
    busy, twin = (models.mm1(0.5, capacity=top, digits=20).first_passage(0) for top in (None, 60))
    assert abs(busy.cdf(1, 1) - twin.cdf(1, 1)) < 1e-20


@pytest.mark.parametrize("capacity", [None, 60])
def test_a_reward_need_not_exist_in_the_target(capacity):
    busy = models.mm1(0.5, capacity=capacity).first_passage(0)
    assert busy.total(lambda n: 1 / n, 1) == pytest.approx(2 * math.log(2), rel=1e-12)
    with pytest.raises(ma.InvalidModelError, match="fails in state 2"):
        busy.total(lambda n: 1 / (n - 2), 1)
    with pytest.raises(ma.InvalidModelError, match="event_rate"):
        busy.total("departure", 1)


def test_a_far_well_is_part_of_the_mean():
    def birth(n):
        return 4.0 if 300 <= n < 500 else 0.5

    weight, mean = Fraction(1), Fraction(0)
    for n in range(1, 900):
        mean, weight = mean + weight, weight * Fraction(birth(n))
    moves = [({"n": 1}, lambda s: birth(s.n)), ({"n": -1}, 1)]
    for process in (ma.BirthDeath(birth, 1), ma.LatticeChain({"n": None}, moves)):
        assert process.first_passage(0).mean(1) == pytest.approx(float(mean), rel=1e-9)


@pytest.mark.parametrize(
    ("target", "start"),
    [((0, 0), (1, 0)), (lambda s: s.second >= 12, (0, 0)), ((3, 2), {(0, 0): 0.5, (9, 1): 0.5})],
)
def test_a_lattice_agrees_with_its_bounded_twin(target, start):
    def answers(chain):
        passage = chain.first_passage(target)
        times = passage.mean(start), passage.variance(start), passage.green(start, (2, 2))
        return [*times, max(passage.exit_law(start).values()), passage.cdf(30, start)]

    assert answers(series(0.25, 1, 1)) == pytest.approx(answers(series(0.25, 1, 1, capacity=36)), rel=1e-8)


def test_an_overloaded_line_needs_no_stationary_law():
    overflow = series(1.5, 1, 3).first_passage(lambda s: s.first == 20)
    assert overflow.mean((0, 0)) == pytest.approx(40 - 4 * (1 - 1.5**-20), rel=1e-9)


def test_an_epidemic_that_dies_out_among_infinitely_many_states():
    moves = [({"s": 1}, 2), ({"s": -1}, lambda x: x.s / 2), ({"i": -1}, lambda x: x.i)]
    moves.append(({"s": -1, "i": 1}, lambda x: x.s * x.i / 4))

    def answers(top):
        outbreak = ma.LatticeChain({"s": top, "i": top}, moves, (4, 1)).first_passage(lambda x: x.i >= 12)
        with pytest.raises(ma.UnstableModelError, match="may never be reached"):
            outbreak.mean((4, 1))
        return outbreak.probability((4, 1)), outbreak.probability((4, 0)), outbreak.green((4, 1), (4, 0))

    assert answers(None) == pytest.approx(answers(40), rel=1e-9, abs=0)


def test_a_busy_period_with_two_stages_of_service():
    moves = [
        ({"n": 1}, LAM),
        ({"stage": 1}, lambda s: 2 * MU * int(s.n > 0)),
        ({"n": -1, "stage": -1}, 2 * MU),
    ]
    busy = ma.LatticeChain({"n": None, "stage": 1}, moves).first_passage(lambda s: s.n == 0)
    assert same(busy.variance((1, 0)), (1 / (2 * MU**2) + LAM / MU**3) / (1 - LAM / MU) ** 3)
