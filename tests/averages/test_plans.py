"""Run lengths, warm-ups, replications and the notes."""

import pytest
import sympy as sp

import markov_asymptotics as ma

rho = sp.Symbol("rho", positive=True)
BUSY = ma.models.mm1(0.9).time_average()


def test_a_sound_plan_has_no_notes():
    plan = BUSY.plan(relative_error=0.05, start=0)
    assert plan.events == pytest.approx(1.8 * plan.run_length)
    assert plan.bias_ratio == pytest.approx(900 / (plan.run_length * 0.45))
    assert plan.notes == ()


def test_a_stationary_start_needs_no_warmup():
    plan = BUSY.plan(relative_error=0.05)
    assert (plan.warmup, plan.bias_ratio) == (0, 0)


def test_events_include_those_that_change_nothing():
    assert ma.models.erlang_loss(3, 1).time_average().plan(run_length=8).events == pytest.approx(
        8 * (3 + 3 / 4)
    )
    assert ma.DTMC([[0.5, 0.5], [0.25, 0.75]]).time_average().plan(run_length=8).events == 8
    assert ma.CTMC([[-3, 1, 2], [1, -3, 2], [2, 1, -3]]).time_average().plan(
        run_length=8
    ).events == pytest.approx(24)


def test_warmup_of_a_single_exponential():
    plan = ma.models.mm_infinity(10, service=0.5).time_average().plan(relative_error=0.01, start=0)
    assert 2.718281828459045 ** (-0.5 * plan.warmup) == pytest.approx(0.01)


def test_replications_share_the_length_and_multiply_the_bias():
    one, many = (BUSY.plan(relative_error=0.05, start=0, replications=count) for count in (1, 100))
    assert many.run_length == pytest.approx(one.run_length / 100)
    assert (many.total_length, many.events, many.half_width) == pytest.approx(
        (one.run_length, one.events, 0.45)
    )
    assert many.bias_ratio == pytest.approx(100 * one.bias_ratio)
    assert many.one_long_run.run_length == one.run_length
    assert "One long run of 648,780" in " ".join(many.notes) and "Discard a warm-up" in " ".join(many.notes)
    assert BUSY.plan(run_length=many.run_length, replications=100).half_width == pytest.approx(0.45)


def test_a_short_run_is_doubted():
    (note,) = BUSY.plan(run_length=2000).notes
    assert "correlation times" in note and "doubtful" in note


def test_a_hidden_slow_mode_is_doubted():
    rows = [((s, k), (s, 1 - k), 1) for s in (0, 1) for k in (0, 1)] + [
        ((s, k), (1 - s, k), 1e-5) for s in (0, 1) for k in (0, 1)
    ]
    average = ma.CTMC.from_transitions(rows).time_average(lambda state: state[1] + 0.01 * state[0])
    assert average.correlation_time < 20
    assert "correlation times" in average.plan(run_length=1e5).notes[0]


@pytest.mark.parametrize(
    "measure",
    [
        lambda q: q.time_average("full"),
        lambda q: q.event_rate("blocked"),
        lambda q: q.customer_average("full", "arrival"),
    ],
)
def test_few_visits_to_a_rare_state_are_doubted(measure):
    average = measure(ma.models.erlang_loss(2, 10))
    assert any("visits" in note and "rare" in note for note in average.plan(run_length=1e4).notes)
    assert average.plan(relative_error=0.05).notes == ()


def test_formula_shows_the_growth_in_heavy_traffic():
    plan = ma.models.mm1(rho).time_average().plan(relative_error=0.05, start=0)
    assert sp.cancel(plan.run_length * rho * (1 - rho) ** 2 / (1 + rho)).is_number
    numeric = BUSY.plan(relative_error=0.05, start=0)
    for name in ("run_length", "half_width", "events", "warmup", "bias_ratio"):
        assert float(getattr(plan, name).subs(rho, 0.9)) == pytest.approx(getattr(numeric, name))
    assert str(plan.half_width) == "rho/(20*(1 - rho))"
    assert plan.notes == ("This assumes rho < 1.",)


def test_a_symbolic_target():
    error = sp.Symbol("epsilon", positive=True)
    assert float(BUSY.plan(absolute_error=error).run_length.subs(error, 0.45)) == pytest.approx(648779.7)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("relative_error", 0),
        ("relative_error", 5),
        ("absolute_error", -1),
        ("run_length", float("inf")),
        ("confidence", 95),
        ("confidence", 0),
        ("replications", 0),
        ("replications", 2.5),
    ],
)
def test_out_of_range_is_refused_by_name(name, value):
    target = {} if name.endswith(("error", "length")) else {"run_length": 10}
    with pytest.raises(ma.InvalidModelError, match=f"(?i){name}"):
        BUSY.plan(**target, **{name: value})
