"""The parser of numbers and formulas."""

import contextlib
import math
from fractions import Fraction

import mpmath
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from markov_asymptotics.errors import InvalidModelError, LimitError
from markov_asymptotics.io.expressions.values import is_exact, names_in, parse_value

seeded = settings(max_examples=200, deadline=None, derandomize=True)
x = sp.Symbol("x", positive=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" 007 ", 7),
        ("2+3*4", 14),
        ("2^3^2", 512),
        ("-2**2", -4),
        ("10-3−2", 5),
        ("sqrt(9)", 3),
        ("1/3", Fraction(1, 3)),
        ("8/4/2", Fraction(1)),
        ("2^-2", Fraction(1, 4)),
        ("0.9", 0.9),
        ("1e3", 1000.0),
        ("-.5E-1", -0.05),
        ("1-0.9", 0.1),
        ("1.0/3", 1 / 3),
        ("sqrt(2.0)", math.sqrt(2)),
        ("log(0.5)", -math.log(2)),
        ("0.0^0.5", 0.0),
        ("[1, 2, 6]", [1, 2, 6]),
        ("[]", []),
        ("max(1, 7/2) - abs(-1) + min(2, 3)", Fraction(9, 2)),
        ("(-1 * (x+(-1)))/(1)", 1 - x),
        ("(x^2+(-2)*x+1)/(2 * (x))", (x**2 - 2 * x + 1) / (2 * x)),
        ("sqrt(2)", sp.sqrt(2)),
        ("exp(-x)/ln(2)", sp.exp(-x) / sp.log(2)),
        ("1/3 - x^1000/x", sp.Rational(1, 3) - x**999),
        ("0.12345678901234567890123*x", sp.Rational(12345678901234567890123, 10**23) * x),
    ],
)
def test_values_and_their_types(text, expected):
    value = parse_value(text)
    assert value == expected
    assert type(value) is type(expected)


@pytest.mark.parametrize("name", ["lambda", "λ", "beta", "gamma", "N", "S", "E", "I", "mu_1", "__import__"])
def test_every_name_is_a_positive_symbol(name):
    assert parse_value(name) == sp.Symbol(name, positive=True)


@pytest.mark.parametrize(
    ("value", "expected"),
    [(3, -2), (0.9, 0.1), (Fraction(2), Fraction(-1)), (mpmath.mpf(0.25), 0.75), (x / 2, 1 - x / 2)],
)
def test_a_name_with_a_value_reads_as_if_the_value_were_typed(value, expected):
    found = parse_value("1 - p", values={"p": value, "unused": None})
    assert found == expected
    assert type(found) is type(expected)


def test_values_are_numbers_within_the_limits():
    with pytest.raises(InvalidModelError, match="never evaluated"):
        parse_value("p", values={"p": "1 + 1"})
    with pytest.raises(LimitError):
        parse_value("p^p^p", values={"p": 9})


def test_names_in_a_formula():
    assert names_in("max(b, 1e5) * exp(-a) / b + min") == ("b", "a", "min")


def test_decimals_as_typed_lose_no_digit():
    assert parse_value("1.000000000000000000000000000001", as_typed=True) == 1 + Fraction(1, 10**30)
    assert parse_value("[0.1, x]") == [Fraction(1, 10), x]


def test_a_high_power_of_a_decimal():
    assert parse_value("0.999999^1000000") == pytest.approx(math.exp(1e6 * math.log1p(-1e-6)), rel=1e-14)


@pytest.mark.parametrize("text", ["1e-400", "-2.5e999", "1.2345678901234e-320"])
def test_decimals_beyond_the_range_of_floats(text):
    assert abs(parse_value(text) / mpmath.mpf(text) - 1) < 1e-15


def test_which_values_are_exact():
    texts = ["1", "0.5", "1e-400", "[1, 2]", "1/2", "x", "[1, x]"]
    assert [is_exact(parse_value(text)) for text in texts] == [False] * 4 + [True] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("1+", "ends too soon"),
        ("(1", "closing"),
        ("[1,2", "closing"),
        ("1)", "out of place"),
        ("[[1]]", "expected a number"),
        ("2x", "operator is missing"),
        ("1.2.3", "out of place"),
        ("0,5", "comma"),
        ("x²", "expected a number"),
        ("1/0", "zero"),
        ("1/(x-x)", "zero"),
        ("0^-1", "zero"),
        ("sqrt(-1.0)", "real"),
        ("sqrt(-x)", "real"),
        ("log(0)", "logarithm"),
        ("sqrt 2", "parentheses"),
        ("NaN", "finite"),
        ("open('file')", "not a function"),
        ("1|2", "belong in rewards"),
        ("'1'", "belong in rewards"),
        ("min(x, 2)", "depends on symbols"),
        ("sqrt(2,5)", "one value"),
        ("x.real", "out of place"),
        ("1\x1b[2J", r"\\x1b"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(InvalidModelError, match=message):
        parse_value(text)


@pytest.mark.parametrize("as_typed", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "9^9^9^9",
        "9.5^9.5^9.5^9.5",
        "1e999999999",
        "1e-999999999",
        "1e3000*1e3000",
        "(x^999)^999",
        "2^(x+10^9)",
        "(a+b+c+d+e)^500",
        "exp(exp(exp(9)))",
        "exp(999*log(9^999))",
        "12^(1/997)*12^(1/991)",
        pytest.param("(" * 500 + "1" + ")" * 500, id="parentheses"),
        pytest.param("-" * 3000 + "1", id="signs"),
        pytest.param("1+" * 3000 + "1", id="length"),
    ],
)
def test_limits(text, as_typed):
    with pytest.raises(LimitError):
        parse_value(text, as_typed=as_typed)


@seeded
@given(st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False))
def test_floats_survive_a_round_trip(number):
    assert parse_value(repr(number)) == number


def combine(parts):
    def join(left, sign, right):
        a, b = left[1], right[1]
        value = {"+": a + b, "-": a - b, "*": a * b, "/": a / (b * b + 1)}[sign]
        return f"({left[0]}){sign}({right[0]})" if sign != "/" else f"({left[0]})/(({right[0]})^2+1)", value

    return st.builds(join, parts, st.sampled_from("+-*/"), parts)


@seeded
@given(st.recursive(st.integers(-99, 99).map(lambda n: (str(n), Fraction(n))), combine, max_leaves=8))
def test_agrees_with_fractions(case):
    assert parse_value(case[0]) == case[1]


LEAVES = st.sampled_from(["0", "1", "-1", "9", "999", "0.37", "1e-300", "1e400", "x", "y", "1/3"])
FORMS = st.sampled_from(
    [
        "({}+{})",
        "({}-{})",
        "{}*{}",
        "{}/{}",
        "({})^({})",
        "exp({})",
        "log({})",
        "sqrt({})",
        "abs({})",
        "min({},{})",
    ]
)


@seeded
@given(
    st.text(max_size=12)
    | st.text("0129.e+-*/^()[], x<=&!'", max_size=12)
    | st.recursive(LEAVES, lambda parts: st.builds(str.format, FORMS, parts, parts), max_leaves=8),
    st.booleans(),
)
def test_any_text_gives_a_finite_value_or_a_clear_error(text, as_typed):
    with contextlib.suppress(InvalidModelError, LimitError):
        value = parse_value(text, as_typed=as_typed)
        for item in value if isinstance(value, list) else [value]:
            assert not (sp.S.One * item).has(sp.nan, sp.oo, -sp.oo, sp.zoo, sp.I)
