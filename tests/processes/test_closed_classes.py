"""Chains with `reducible=True`: their classes, what they refuse, their files and their simulation."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from support.oracle import assert_close

import markov_asymptotics as ma

ROWS = [("s", "a", 1), ("s", "x", 3), ("a", "b", 1, "up"), ("b", "a", 2), ("b", "x", 0), ("x", "x", 5, "up")]
PROGRAM = """ctmc
module m
  x : [0..3];
  [] x=0 -> 1:(x'=1) + 3:(x'=3);
  [go] x=1 -> 1:(x'=2);
  [] x=2 -> 2:(x'=1);
endmodule
label "high" = x>=2;
rewards "pay" x=2 : 3; [go] true : 6; endrewards
"""
DRN = """@type: DTMC
@parameters

@reward_models

@nr_states
3
@nr_choices
3
@model
state 0 init
//[x=5]
\taction 0
\t\t1 : 0.25
\t\t2 : 0.75
state 1
//[x=6]
\taction 0
\t\t1 : 1
state 2 won
//[x=7]
\taction 0
\t\t2 : 1
"""


@pytest.fixture
def chain():
    return ma.CTMC.from_transitions(ROWS, reducible=True)


def test_the_refusal_names_the_option():
    with pytest.raises(ma.ReducibleChainError, match=r"2 closed classes, \{'a', 'b'\} and.*reducible=True"):
        ma.CTMC.from_transitions(ROWS)
    with pytest.raises(ma.InvalidModelError, match="reducible must be True or False"):
        ma.DTMC(np.eye(2), reducible="no")


def test_a_class_is_a_chain_of_its_own(chain):
    alone = ma.CTMC.from_transitions(ROWS[2:4])
    first, second = pickle.loads(pickle.dumps(chain.closed_classes))
    assert (type(first), first.states, second.states) == (ma.CTMC, ["a", "b"], ["x"])
    assert_close(first.event_rate("up").asymptotic_variance, alone.event_rate("up").asymptotic_variance)
    assert second.event_rate("up").asymptotic_variance == 5
    with pytest.raises(ma.InvalidModelError, match="no state 's'"):
        first.time_average({"s"})


def test_a_periodic_class_of_rounded_probabilities():
    P = np.array([[0.1, 0.3, 0, 0.6], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]], dtype=np.float32)
    cycle, _ = ma.DTMC(P, reducible=True).closed_classes
    assert type(cycle) is ma.DTMC
    assert (cycle.time_average().mean, cycle.time_average().asymptotic_variance) == (1.5, 0)


def test_a_queue_has_one_class_with_its_rewards_and_events():
    queue = ma.models.mm1(arrival=2, capacity=3, arithmetic="exact")
    [only] = queue.closed_classes
    assert (only.event_names, only.reward_names) == (queue.event_names, queue.reward_names)
    averages = [p.event_rate("blocked") - p.time_average("waiting") for p in (only, queue)]
    assert averages[0].asymptotic_variance == averages[1].asymptotic_variance
    assert list(queue.absorption(2)) == [1]


def test_infinitely_many_states_are_refused():
    for ask in (lambda p: p.closed_classes, lambda p: p.absorption(0)):
        with pytest.raises(ma.InvalidModelError, match="needs a finite list of states"):
            ask(ma.models.mm1(0.5))


@pytest.mark.parametrize(
    "ask",
    [
        lambda c: c.stationary(),
        lambda c: c.time_average({"a"}).mean,
        lambda c: c.event_rate("up").asymptotic_variance,
        lambda c: c.time_average({"a"}).plan(relative_error=0.1, start="s"),
        lambda c: c.simulate(10),
        lambda c: ma.replicate(c.time_average({"a"}), 10, 2),
    ],
)
def test_the_whole_chain_has_no_long_run(chain, ask):
    with pytest.raises(ma.ReducibleChainError, match=r"closed_classes.*limit\(start\).*needs a start"):
        ask(chain)


def test_an_average_still_shows(chain):
    assert "ReducibleChainError" in repr(chain.customer_average({"a"}, "up"))


@pytest.mark.parametrize("arithmetic", ["float", "exact"])
def test_the_chain_of_haddad_and_monmege(arithmetic):
    """Haddad and Monmege (2014) built it to make iteration stop early. The mean is 3 * 2**99 - 2."""
    middle, p = 100, Fraction(7, 10)

    def rule(x):
        if x in (0, 2 * middle):
            return {x: 1}
        if x == middle:
            return {x - 1: p, x + 1: 1 - p}
        return {x + (1 if x > middle else -1): Fraction(1, 2), middle: Fraction(1, 2)}

    chain = ma.DTMC.from_rule(middle, rule, reducible=True, arithmetic=arithmetic)
    tolerance = 1e-12 if arithmetic == "float" else 0
    assert_close(chain.absorption(middle)[0], p, tolerance)
    assert_close(chain.time_average({0}).limit(middle), p, tolerance)
    assert_close(chain.first_passage({0, 2 * middle}).mean(middle), 3 * 2**99 - 2, tolerance)


def test_many_classes():
    star = ma.CTMC.from_transitions([(0, k, k) for k in range(1, 1001)], reducible=True)
    assert len(star.closed_classes) == 1000
    assert star.absorption(0) == pytest.approx(np.arange(1, 1001) / 500_500, rel=1e-12)
    assert_close(star.time_average().limit(0), 667)


def test_replications_estimate_the_limit_and_one_run_warns(chain):
    average = chain.time_average({"a": 3, "x": 1})
    runs = ma.replicate(average, 40, 150, start="s", warmup=5, rng=1)
    assert abs(runs.mean - 1.25) < 4 * runs.standard_error < 0.2

    def says(estimate, words):
        return any(words in warning for warning in estimate.warnings)

    assert says(ma.summarize(average, 100, start="s", rng=1), "only one of them")
    assert not says(ma.summarize(average, 100, start="a", rng=1), "only one of them")
    assert not says(runs, "pooled totals")
    assert says(ma.replicate(average / chain.event_rate("up"), 20, 4, start="s", rng=1), "pooled totals")


def test_a_run_may_sit_in_an_absorbing_state():
    stiff = ma.CTMC([[0, 0, 0], [1e15, -2e15, 1e15], [0, 0, 0]], reducible=True)
    assert stiff.simulate(10, start=2).time_average().mean == 2
    assert ma.summarize(stiff.time_average({0, 2}), 1e6, start=1, rng=1).mean == pytest.approx(1)


@pytest.mark.parametrize(
    "text",
    [
        "from,to,probability\ns,a,0.5\ns,b,0.5\na,a,1\n",  # A row is missing.
        ",a,s,b\na,1,0.3,0\ns,0,0,0\nb,0,0.7,1\n",  # Transposed.
    ],
)
def test_the_option_excuses_no_other_fault(tmp_path, text):
    (path := tmp_path / "chain.csv").write_text(text)
    messages = set()
    for reducible in (False, True):
        with pytest.raises((ma.InvalidModelError, ma.InputFileError)) as caught:
            ma.read_model(path, "dtmc", reducible=reducible)
        messages.add(str(caught.value))
    assert len(messages) == 1


def test_a_class_keeps_a_programs_variables_and_lump_sums(tmp_path):
    pytest.importorskip("stormpy")
    (path := tmp_path / "m.prism").write_text(PROGRAM)
    chain = ma.read_model(path, reducible=True)
    loop, end = chain.closed_classes
    assert (loop.variables, loop.states, loop.initial) == (("x",), [(1,), (2,)], None)
    assert_close(loop.time_average("pay").mean, 5)
    assert end.time_average("high").mean == 1
    assert_close(chain.time_average("pay").limit(chain.initial), 1.25)


def test_a_class_keeps_both_names_of_numbered_states(tmp_path):
    (path := tmp_path / "m.drn").write_text(DRN)
    _, won = ma.read_model(path, reducible=True).closed_classes
    assert won.states.index(2) == won.states.index((7,)) == 0
    assert (won.time_average(lambda s: s[0]).mean, won.time_average("won").mean) == (7, 1)
    with pytest.raises(ma.InvalidModelError, match="another on their variables"):
        won.time_average(lambda s: s in {(7,)})


def test_a_table_of_moves(tmp_path):
    (path := tmp_path / "moves.csv").write_text(
        "move,rate\na -> b,1\na ->,3\nstart a,1\ncapacity a,1\ncapacity b,1\n"
    )
    with pytest.raises(ma.ReducibleChainError, match="reducible=True"):
        ma.read_model(path)
    chain = ma.read_model(path, reducible=True)
    assert [part.time_average(lambda state: state.b).mean for part in chain.closed_classes] == [0, 1]
    assert chain.time_average("b").limit(chain.initial) == 0.25


def test_a_birth_death_process_with_a_gap():
    chain = ma.BirthDeath([1, 0, 3, 1, 0], [0, 2, 1, 0, 1], reducible=True, arithmetic="exact")
    assert [part.states for part in chain.closed_classes] == [[0, 1], [3, 4]]
    assert [3 * part.event_rate("birth").mean for part in chain.closed_classes] == [2, Fraction(3, 2)]
    assert chain.event_rate("birth").limit(2) == Fraction(2, 3) / 4 + Fraction(3, 8)
