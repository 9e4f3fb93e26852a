"""Tables of moves, against chains that are written out by hand."""

import math
import pickle
from fractions import Fraction

import numpy as np
import openpyxl
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import markov_asymptotics as ma
from markov_asymptotics.functions.whole_arrays import on_arrays
from markov_asymptotics.io.models.tabular.reactions import read_reaction
from markov_asymptotics.processes.process import dynamics_of

LINE = [
    ["move", "rate", "event"],
    ["-> first", "0.5", "arrival"],
    ["first -> second", "1", ""],
    ["second ->", "min(second, 2)", "departure"],
    ["capacity first", "3", ""],
    ["capacity second", "4", ""],
]


@pytest.fixture
def read(tmp_path):
    def read(text, *kind, header="move,rate\n", **options):
        (tmp_path / "moves.csv").write_text(header + text, encoding="utf-8")
        return ma.read_model(tmp_path / "moves.csv", *kind, **options)

    return read


def line_rule(state):
    first, second = state
    moves = {(first + 1, second): 0.5, (first - 1, second + 1): 1, (first, second - 1): min(second, 2)}
    return {(i, j): rate for (i, j), rate in moves.items() if 0 <= i <= 3 and 0 <= j <= 4}


def assert_is_the_line(chain):
    expected = ma.CTMC.from_rule((0, 0), line_rule).time_average(sum)
    assert isinstance(chain, ma.LatticeChain) and chain.variables == ("first", "second")
    assert_allclose(chain.time_average(sum).asymptotic_variance, expected.asymptotic_variance)
    assert set(chain.event_names) == {"arrival", "departure"}


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(",".join, LINE)),  # The comma in min is not quoted.
        "\n".join(",".join(filter(None, row)) for row in LINE).replace("capacity s", "\ncapacity s"),
        "\r\n".join(map(";".join, LINE)).replace("0.5", "0,5").replace(", 2", "+0,2"),
        "Two queues\n\n" + "\n".join(map("\t".join, LINE)).replace("->", "→") + "\n\nSource: own data",
        "\n".join(",".join(f'"{x}"' for x in (k or "", *row[::-1])) for k, row in enumerate(LINE)),
        "\n".join(map(";".join, LINE)).replace("move;rate;event", "Reaction;Propensity;Name\n;1/h;"),
    ],
)
def test_ways_to_save_a_table(read, text):
    assert_is_the_line(read(text, header=""))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in LINE:
        book.active.append([float(x) if x[:1].isdigit() else x or None for x in row])
    book.save(tmp_path / "line.xlsx")
    assert_is_the_line(ma.read_model(tmp_path / "line.xlsx"))


SIDES = st.dictionaries(st.sampled_from(["a", "e1", "mRNA", "β_2"]), st.integers(1, 12))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    SIDES, SIDES, st.sampled_from(["->", " → ", " --> ", "=>"]), st.sampled_from(["", " ", "*"]), st.data()
)
def test_spellings_of_a_reaction(takes, gives, arrow, times, data):
    def spelled(side):
        terms = (name if count == 1 else f"{count}{times}{name}" for name, count in side.items())
        return " + ".join(terms) or data.draw(st.sampled_from(["", "0", "∅", "Ø"]))

    assert read_reaction(spelled(takes) + arrow + spelled(gives)) == (takes, gives)


@pytest.mark.parametrize("rate", ["1", "1/m", "m"])
def test_a_catalyst_must_be_present(read, rate):
    chain = read(f"-> m,1\nm ->,1\nm -> m + p,{rate},\np ->,1\ncapacity m,1\ncapacity p,1\n")
    rates = {(0, 0): [(1, 0)], (1, 0): [(0, 0), (1, 1)], (0, 1): [(1, 1), (0, 0)], (1, 1): [(0, 1), (1, 0)]}
    expected = ma.CTMC.from_rule((0, 0), lambda state: dict.fromkeys(rates[state], 1))
    assert_allclose(chain.time_average("p").mean, expected.time_average(lambda state: state[1]).mean)


def test_a_pair_needs_two(read):
    chain = read("-> a,1\n2a -> a,1\ncapacity a,2\n")
    assert_allclose(chain.stationary(), [0, 0.5, 0.5], atol=1e-15)
    assert "whole rate" in chain.reading and "a (at most 2)" in chain.reading


def test_arithmetic_follows_the_values(read):
    queue = "-> n,lambda\nn ->,0.3\ncapacity n,K\n"
    assert type(read(queue, K=1, lambda_=0.1).time_average("n").mean) is float
    assert read(queue, K=1, lambda_="1/10").time_average("n").mean == Fraction(1, 4)
    assert read(queue, K=1, lambda_=0.1, arithmetic="exact").time_average("n").mean == Fraction(1, 4)
    assert abs(4 * read(queue, K=1, lambda_=0.1, digits=40).time_average("n").mean - 1) < 1e-39
    chain, rate = read(queue, K=1), sp.Symbol("lambda", positive=True)
    assert sp.cancel(chain.time_average("n").mean - 10 * rate / (10 * rate + 3)) == 0
    assert "K, lambda (a symbol)" in chain.reading
    large = read(queue.replace("lambda", "1/10"), K=200)
    assert large.time_average("n").mean == pytest.approx(0.5) and "rounded" in large.notes[0]


@pytest.mark.parametrize(("header", "kind"), [("move,probability\n", None), ("move,rate\n", "dtmc")])
def test_discrete_time(read, header, kind):
    walk = read("-> n,1/4\nn ->,50%\ncapacity n,1\n", kind, header=header)
    expected = ma.DTMC([[0.75, 0.25], [0.5, 0.5]]).time_average().asymptotic_variance
    assert float(walk.time_average("n").asymptotic_variance) == pytest.approx(expected)


def test_a_closed_network_starts_where_the_file_says(read):
    rows = "up -> down,up\ndown -> up,3*down\nstart up,N\ncapacity up,N\ncapacity down,N\n"
    chain = read(rows, N=4)
    assert chain.initial == (4, 0)
    assert_allclose(chain.stationary(), [math.comb(4, k) * 3**k / 256 for k in range(5)])


def test_rates_pickle_and_take_arrays(read):
    chain = read('-> a,0.5\na -> a + b,"0.1*min(a, 3) + (b < 2)"\na ->,a\n2b -> b,b/(1 + a)\n')
    moves = dynamics_of(pickle.loads(pickle.dumps(chain))).moves
    points = np.indices((30, 30)).reshape(2, -1).T
    (a, b), columns = points.T, moves.states(points).columns
    found = [on_arrays(moves.moves[k].rate, columns, exact=True, fewest=0) for k in (1, 3)]
    assert_allclose(found, [(a > 0) * (0.1 * np.minimum(a, 3) + (b < 2)), (b > 1) * b / (1 + a)])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("first ->,2*frist", "line 3.*no variable 'frist'. Did you mean 'first'"),
        ("first ->,First", "line 3.*Did you mean 'first'"),
        ("first -> q1,q2", "line 3.*Did you mean 'q1'"),
        ("frist ->,1", "line 3.*can never happen.*did you mean 'first'"),
        ("on -> off,1\noff -> on,1", "line 3.*can never happen.*'start on'"),
        ("first <-> b,1", "line 3.*goes both ways"),
        ("1.5 first ->,1", "line 3.*whole number"),
        ("first ->,1\nfirst -> b", "line 4.*is missing"),
        ("first ->,1\nfirst <= 5", "line 4.*'capacity a'"),
        (",1", "line 3.*move is missing"),
        ("first ->,-2", "line 3.*negative"),
        ("first ->,3 - first", r"line 3\) is negative in state State\(first=4\)"),
        ("first ->,1/(first - 2)^2", "rate .* divides by zero"),
        ("first ->,__import__('os')", "line 3.*not a function"),
        ('first ->,"min(first,0,5)"', "line 3.*decimal mark"),
        ("first -> a -> b,1", "line 3.*one arrow"),
        ("first -> waiting room,1", "line 3.*underscores"),
        ("first -> lambda,1", "cannot be called 'lambda'"),
        ("capacity frist,1", "line 3.*Did you mean 'first'"),
        ("capacity first,K", "line 3.*Give each parameter"),
        ("start first,0.5", "line 3.*whole number"),
        ("start first,1\nStart first,2", "line 4.*twice"),
    ],
)
def test_mistakes_are_named(read, rows, words):
    with pytest.raises(ma.MarkovError, match=words):
        read(f"-> first,1\n{rows}\n")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"a": 3}, "line 2.*'a' is a variable"),
        ({"nu": 3}, "no parameter 'nu'"),
        ({"kind": "counts"}, "rates or probabilities"),
        ({"normalize": True}, "normalize= has no meaning"),
        ({"header": "reaction,rate constant\n"}, "mass-action"),
        ({"header": "move,rate,guard\n-> a,1,a < 3\n"}, "no use for the column 'guard'"),
        ({"header": "move,rate,event\n-> a,0,5\n"}, "line 2.*0,5 may be a decimal mark"),
        ({"header": "move,rate,event\na ->,a*2,5\n"}, "2,5 may be a decimal mark"),
        ({"header": "move,rate (mass action)\n"}, "mass-action"),
        ({"header": "move,rate per capita\n"}, "mass-action"),
        ({"header": "move,rate^-1\n"}, "mean times"),
        ({"header": "capacity a,1\nmove,rate\n"}, "above the header"),
        ({"header": "move,rate\n-> a,2\nmove,rate\n"}, "second header"),
        ({"header": "-> a,2\n-> a,3\n"}, "head its columns move,rate"),
    ],
)
def test_options_and_headings_that_do_not_fit(read, options, words):
    with pytest.raises(ma.InputFileError, match=words):
        read("-> a,1\na ->,mu*a\n", **options)


def test_states_may_be_named_like_the_headings(read):
    assert read("-1,1\n2,-2\n").states == ["move", "rate"]


def test_usual_parameters_are_no_near_misses(read):
    chain = read("-> n,k1*(n < 2)*N\nn -> mRNA,n*frist\nmRNA ->,dmRNA*mRNA\n")
    assert "N (a symbol), dmRNA (a symbol)" in chain.reading


@pytest.mark.parametrize("header", ["move,from,to,rate\n", "move,here,there,rate\n"])
def test_a_list_of_transitions_may_have_a_column_of_moves(read, header):
    chain = read("a -> b,a,b,2\nb -> a,b,a,3\n", header=header)
    assert isinstance(chain, ma.CTMC) and chain.states == ["a", "b"]
