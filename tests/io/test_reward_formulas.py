"""Rewards written as formulas in the state."""

import math
import pickle
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

import markov_asymptotics as ma
from markov_asymptotics.display.text import latex_scalar, printable
from markov_asymptotics.errors import InvalidModelError, LimitError, MarkovError, NoClosedFormError
from markov_asymptotics.estimation.paths.path import trace_of
from markov_asymptotics.io.expressions.rewards import Vocabulary, read_reward, reward_formula, vocabulary_of

rho, c = sp.symbols("rho c", positive=True)
RATES = [[-1, 1, 0], [0, -2, 2], [4, 0, -4]]  # The stationary law is (4, 2, 1) / 7.


def mean(text, process, values=None):
    if isinstance(process, ma.Path):
        labels = trace_of(process).labels
        vocabulary = Vocabulary(states=() if labels is None else labels)
    else:
        vocabulary = vocabulary_of(process)
    return process.time_average(read_reward(text, vocabulary, values)).mean


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("x^2 - -y", lambda x, y: x**2 + y),
        ("max(x - 2, 0) + min(x, y, 1)", lambda x, y: max(x - 2, 0) + min(x, y, 1)),
        ("x = 0 & y >= 1", lambda x, y: x == 0 and y >= 1),
        ("x == 0 or y != 1 and not x < 3", lambda x, y: x == 0 or (y != 1 and x >= 3)),
        ("!x = 1 || y ≤ 0", lambda x, y: x != 1 or y <= 0),
        ("1 < x <= y", lambda x, y: 1 < x <= y),
        ("(x > 1) + (x > 2) - (y & x)", lambda x, y: (x > 1) + (x > 2) - bool(x and y)),
        ("abs(x - y)/3 + 0.1", lambda x, y: Fraction(abs(x - y), 3) + Fraction(1, 10)),
        ("0.1*x <= 0.3", lambda x, y: x <= 3),
        ("x > 0 & 1/x < 0.3", lambda x, y: x > 3),
        ("2^-x * k", lambda x, y: Fraction(5, 2**x)),
        ("(x > 1) = true", lambda x, y: x > 1),
    ],
)
def test_formulas_agree_exactly_with_python(text, function):
    formula = pickle.loads(pickle.dumps(reward_formula(text, ["x", "y"], {"k": 5})))
    for state in np.ndindex(5, 5):
        assert formula(state) == function(*state)
        assert type(formula(state)) in (int, Fraction)


def test_the_value_has_the_precision_of_the_state():
    formula = reward_formula("sqrt(x)/3 + exp(-0.1*x) * (x > 0.5)", ["x"])
    exact = sp.sqrt(2) / 3 + sp.exp(-sp.Rational(1, 5))
    assert formula(2) == exact
    assert formula(2.0) == pytest.approx(float(exact), rel=1e-15)
    assert formula(np.array([0, 2])) == pytest.approx([0, float(exact)], rel=1e-15)
    with mpmath.workdps(50):
        assert abs(formula(mpmath.mpf(2)) - mpmath.mpf(exact.evalf(60))) < 1e-48


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n^2", rho * (1 + rho) / (1 - rho) ** 2),
        ("n > 3", rho**4),
        ("max(n - 2, 0)", rho**3 / (1 - rho)),
        ("3*waiting + busy - empty", 3 * rho**2 / (1 - rho) + 2 * rho - 1),
        ("rho*0.5*(n = 1 | n = 2)", rho**2 * (1 - rho**2) / 2),
    ],
)
def test_closed_forms_of_a_queue(text, expected):
    assert sp.cancel(mean(text, ma.models.mm1(rho, 1), {"arrival": rho}) - expected) == 0
    numeric = mean(text, ma.models.mm1(0.75, 1.0), {"rho": 0.75})
    assert numeric == pytest.approx(float(expected.subs(rho, 0.75)), rel=1e-12)


def test_what_has_no_closed_form_still_has_digits():
    with pytest.raises(NoClosedFormError):
        mean("1/(n + 1)", ma.models.mm1(rho, 1))
    found = mean("1/(n + 1)", ma.models.mm1(0.5, 1, digits=30))
    with mpmath.workdps(40):
        assert abs(found - mpmath.log(2)) < 1e-29


def test_diffusions_and_the_workload():
    assert mean("x^2", ma.models.rbm(-c, 2)) == 2 / c**2
    assert mean("c*exp(-x)", ma.models.rbm(-c, 2), {"c": c}).equals(c**2 / (c + 1))
    numeric = ma.models.rbm(-1.0, 2.0)
    assert mean("max(x - 0.3, 0) + (x > 2)", numeric) == pytest.approx(
        math.exp(-0.3) + math.exp(-2), rel=1e-9
    )
    workload = ma.models.mg1_workload(Fraction(1, 2), [1, 2, 6, 24, 120])
    assert mean("x^2/3 + busy + (x = 0)", workload) == Fraction(7, 3)


def test_ties_are_decided_exactly_on_long_chains_and_paths():
    queue = ma.models.mm1(1.0, 1.0, capacity=4999)
    assert mean("0.1*n <= 70.3", queue) == pytest.approx(704 / 5000, rel=1e-12)
    path = ma.Path.from_series(np.random.default_rng(1).permutation(5000))
    assert mean("0.1*n <= 70.3", path) == pytest.approx(704 / 5000, rel=1e-12)
    assert mean("0.1*n <= 0.3", ma.Path.from_series([3.0, 3.5])) == 0.5
    assert mean("max(x, 1) * (x < 3 | x = 9)", path) == pytest.approx(13 / 5000, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "sevenths"),
    [("up", 4), ("in repair", 2), ("x", 1), ("3*'in repair' + up", 10), ("state != up", 3), ('n = "x"', 1)],
)
def test_labels_are_indicators(text, sevenths):
    chain = ma.CTMC(RATES, states=["up", "in repair", "x"], arithmetic="exact")
    assert mean(text, chain) == Fraction(sevenths, 7)
    path = ma.Path([0, 4, 6], ["up", "in repair", "x"], end=7)
    assert mean(text, path) == pytest.approx(sevenths / 7)


def test_a_name_is_passed_on_and_a_formula_pickles():
    queue = ma.models.mmc(arrival=1.0, service=1.0, servers=2, capacity=5)
    assert read_reward("waiting", vocabulary_of(queue)) == "waiting"
    formula = pickle.loads(pickle.dumps(read_reward("customers - busy + 10*full", vocabulary_of(queue))))
    assert list(map(formula, range(6))) == [0, 0, 0, 1, 2, 13]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2*wating", "Did you mean 'waiting'"),
        ("1/n", "state 0: it divides by zero"),
        ("sqrt(n - 1)", "not a real number"),
        ("(n - 1)^0.5", "not a real number"),
        ("[n]", "not a list"),
        ("'up'", "no state or reward named 'up'"),
        ("max(n)", "two values"),
        ("n > c", "depends on symbols"),
        ("n = c", "depends on symbols"),
        ("x + 1", "both a parameter and the state"),
        ("__import__('os')", "not a function"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(InvalidModelError, match=message):
        mean(text, ma.models.mm1(0.5, 1.0, capacity=3), {"c": c, "x": 1})


def test_text_and_tuples_are_never_multiplied():
    with pytest.raises(InvalidModelError, match="'up' is not a number"):
        reward_formula("state * 9^9", ["state"])("up")
    with pytest.raises(InvalidModelError, match="state of one number"):
        reward_formula("2*n", ["n"])((1, 2))


@pytest.mark.parametrize("state", [9, 9.5, Fraction(19, 2), mpmath.mpf(9)])
@pytest.mark.parametrize("text", ["n^n^n^n", "9^9^9^9", "(n^999)^999", "exp(exp(exp(exp(n))))"])
def test_limits(text, state):
    with pytest.raises(LimitError):
        reward_formula(text, ["n"])(state)


def random_formula(rng, depth):
    if not depth or rng.random() < 0.15:
        return rng.choice(["n", "n", "n", "0", "1", "-2", "99", "0.37", "1e-300", "1e400", "1/3", "'a'"])
    form = rng.choice(
        ["({}+{})", "({}-{})", "{}*{}", "{}/{}", "({})^({})", "exp({})", "log({})", "sqrt({})", "abs({})"] * 2
        + FORMS
    )
    return form.format(*(random_formula(rng, depth - 1) for _ in range(3)))


FORMS = ["min({},{})", "max({},{})", "({}<{})", "({}={})", "({}<={}<{})", "({}&{})", "({}|{})", "(!{})"]


def test_any_text_gives_a_finite_value_or_a_clear_error():
    rng, answered = random.Random(7), 0
    for _ in range(400):
        text = random_formula(rng, 3)
        if rng.random() < 0.3:
            cut = rng.randrange(len(text))
            text = text[:cut] + rng.choice("()[],'\"=!^.e9 \0λ") + text[cut + rng.randrange(2) :]
        for state in (0, 7, -2.5, Fraction(1, 3), mpmath.mpf(3)):
            try:
                value = reward_formula(text, ["n"])(state)
            except MarkovError:
                continue
            answered += 1
            assert sp.sympify(value).is_finite is not False and value == value, (text, state)
            assert not isinstance(value, complex | mpmath.mpc), (text, state)
    assert answered > 500


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("mu_1", r"\mu_{1}"),
        ("λ2", r"\lambda_{2}"),
        ("alarm", r"\text{alarm}"),
        ("p_dot", r"p_{\text{dot}}"),
        ("a__b", r"\text{a\_\_b}"),
        (r"$\input{x}", r"\text{\$\textbackslash{}input\{x\}}"),
    ],
)
def test_names_stay_text_in_latex(name, latex):
    assert latex_scalar(sp.Symbol(name)) == latex


def test_labels_stay_on_one_line_in_any_terminal():
    assert printable("a\x1b[2J\u2028\udc80é") == r"a\x1b[2J\u2028\udc80é"
