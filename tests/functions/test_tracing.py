"""Formulas in several variables, and functions that can tell a tracer from a state."""

import contextlib
import dataclasses
import functools
import math
import numbers
import pickle
import sys
from collections import Counter, namedtuple
from decimal import Decimal
from fractions import Fraction as F

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import markov_asymptotics as ma
from markov_asymptotics.functions.formula_tracer import trace_formula

Line = namedtuple("Line", "first second")
m, n = sp.symbols("m n", integer=True, nonnegative=True)
mu, y = sp.symbols("mu y", positive=True)


def second_is_far_larger(difference):
    return int(sp.sign(difference.subs({m: 100, n: 10**6})))


@pytest.mark.parametrize(
    ("rate", "formula"),
    [
        (lambda s: mu * min(s.second, 2), 2 * mu),
        (lambda s: 0.1 * s.first * s.second, m * n / 10),
        (lambda s: s.first * (s.first - 1) // 2 * s[1], m * (m - 1) * n / 2),
        (lambda s: (s.first + s.second) * (s.first + s.second + 1) // 2, (m + n) * (m + n + 1) / 2),
        (lambda s: np.where(s.first < s.second, s.first, 0) + abs(s.first - s.second), n),
        (lambda s: sp.Max(*s) ** 2 + float(s.first), n**2 + m),
        (lambda s: np.dot([2, 3], s) + (s == (0, 0)), 2 * m + 3 * n),
        (sum, m + n),
        (math.prod, m * n),
    ],
)
def test_a_polynomial_in_two_variables(rate, formula):
    found = trace_formula(rate, Line(m, n), sign_of=second_is_far_larger)
    assert found.followed and sp.Poly(found.expression, m, n) == sp.Poly(formula, m, n)


def test_the_region_is_asked_each_comparison():
    asked = []
    found = trace_formula(
        lambda s: s.first if s.first >= 3 and s.second > 2 * s.first else 0,
        Line(m, n),
        sign_of=lambda difference: asked.append(difference) or 1,
    )
    assert (found.expression, asked) == (m, [m - 3, n - 2 * m])


def test_a_function_of_a_jump():
    def squares(source, target):
        return target.second**2 - source.second**2

    found = trace_formula(squares, Line(m, n), Line(m - 1, n + 1), sign_of=second_is_far_larger)
    assert found.expression.expand() == 2 * n + 1


def test_a_remainder_that_changes_with_two_variables_only():
    with pytest.raises(TypeError, match="remainder"):
        trace_formula(lambda s: s.first * s.second % 2, Line(m, n), sign_of=second_is_far_larger)


# Each of these is 0 but in one state, which lies beyond any that a formula is checked on.
FAR = 7777


def compiled_refusal(n):
    try:
        return Decimal(n) == FAR
    except:  # noqa: E722
        return 0


def suppressed(n):
    with contextlib.suppress(TypeError):
        return n in {FAR}
    return 0


class Forgiving:
    def __enter__(self):
        return self

    def __exit__(self, *error):
        return True


def own_context(n):
    with Forgiving():
        return n in {FAR}
    return 0


def matched(n):
    match n:
        case int():
            return n == FAR
    return 0


@functools.singledispatch
def dispatched(n):
    return 0


dispatched.register(int, lambda n: n == FAR)


@dataclasses.dataclass(slots=True)
class Holder:
    n: object

    @property
    def is_far(self):
        return type(self.n) is int and self.n == FAR


def counts_its_calls(n):
    global CALLS
    CALLS = 1
    return type(n) is int and n == FAR


@pytest.mark.parametrize(
    "reward",
    [
        compiled_refusal,
        suppressed,
        own_context,
        matched,
        lambda n: dispatched(n),
        counts_its_calls,
        lambda n: globals()["counts_its_calls"](n),
        lambda n, parts=np.array([counts_its_calls]): parts[0](n),  # noqa: B008
        lambda n: Holder(n).is_far,
        lambda n: isinstance(n + 1, numbers.Integral) and n == FAR,
        lambda n: np.isscalar(n) and n == FAR,
        lambda n: hasattr(n, "bit_length") and n == FAR,
        lambda n: getattr(n, "numerator", 0) == FAR,
        lambda n: n.__class__ is int and n == FAR,
        lambda n, kind=type: kind(n) is int and n == FAR,
        lambda n, table=pd.Series({FAR: 1}): table.get(n, 0),  # noqa: B008
        lambda n: 2 * sp.Max(n, 2) == 2 * FAR,
        lambda n: (y + 1).subs(y, n) == FAR,
        lambda n: (y + 1).subs(y, n) in {FAR},
        lambda n, counts=Counter([FAR]): counts[(y + 1).subs(y, n)],
        lambda n: f"{n}" == str(FAR),
    ],
)
def test_what_answers_for_the_tracer_itself_is_refused(reward):
    with pytest.raises(ma.NoClosedFormError):
        _ = ma.models.mm1(F(1, 2)).time_average(reward).mean


@dataclasses.dataclass(frozen=True)
class Costs:
    each: int
    log: object = None

    def __post_init__(self):
        assert type(self.each) is int

    def __call__(self, n):
        return self.each * n


@pytest.mark.parametrize(
    "reward",
    [
        Costs(2, pd.DataFrame({"a": [1]})),
        lambda n, each=2: each * n if isinstance(each, int) else 0,
        lambda n, costs={"each": 2}: costs.get("each") * sp.Max(n, 0) if n != -1 else 0,
        lambda n: 0 if sp.Integer(0) == n else F(2) * n,
    ],
)
def test_tests_of_other_things_do_no_harm(reward):
    assert ma.models.mm1(F(1, 2)).time_average(reward).mean == 2


def test_a_divisor_that_cancels_still_has_its_zero():
    def reward(n):
        try:
            return (n - 40) / (n - 40)
        except ZeroDivisionError:
            return 0

    assert ma.models.mm1(F(1, 2)).time_average(reward).mean == 1 - F(1, 2**41)


def test_a_debugger_keeps_control():
    seen, debugger = [], sys.gettrace()
    average = ma.models.mm1(mu).time_average(lambda n, look=seen.append: look(sys.gettrace()) or n)
    assert average.mean == mu / (1 - mu)
    assert seen and all(found is debugger for found in seen)


def printing(n):
    print("state", n)
    return 5 if n == 1 else n


def test_harmless_printing_and_settings_leave_the_closed_form():
    rho, settings = sp.Symbol("rho", positive=True), {"factor": 2}
    queue = pickle.loads(pickle.dumps(ma.models.mm1(rho)))
    assert sp.cancel(queue.time_average(printing).mean - rho / (1 - rho) - 4 * rho * (1 - rho)) == 0
    mean = queue.time_average(lambda n: settings.get("factor") * (y + 1).subs(y, n)).mean
    assert sp.cancel(mean - 2 / (1 - rho)) == 0
    assert queue.time_average({0}).mean == 1 - rho


def test_a_comparison_of_the_state_itself_may_stand_beside_subs_on_a_diffusion():
    rate = sp.Symbol("rate", positive=True)
    process = ma.models.ornstein_uhlenbeck(rate, 1)
    assert process.time_average(lambda x: 0 if x == 0 else (y**2).subs(y, x)).mean == 1 / (2 * rate)
    with pytest.raises(ma.NoClosedFormError):
        _ = process.time_average(lambda x: x == 0 or sp.Min(y, 1000).subs(y, x) == 1000).mean


def test_a_reward_may_hold_an_object_that_makes_up_its_attributes():
    class Proxy:
        __slots__ = ()

        def __getattr__(self, name):
            return 2

    proxy = Proxy()
    assert ma.models.mm1(0.5).time_average(lambda n: proxy.cost * n).mean == pytest.approx(2)
