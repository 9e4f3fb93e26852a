import contextlib
import gzip
import pickle
import random
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import markov_asymptotics as ma
from markov_asymptotics.experiments.observer import Observer
from markov_asymptotics.io.models.checkers import fields

PRISM = {
    ".tra": "# Transitions (CTMC)\n3 5\n0 1 2 fail\n1 0 4 repair\n1 2 0.5 fail\n2 1 3 repair\n2 2 1\n",
    ".sta": "# States\n(n,busy)\n0:(0,false)\n1:(-1,true)\n2:(2,true)\n",
    ".lab": '# Labels\n0="init" 1="deadlock" 2="down"\n1: 0\n2: 2\n',
    "1.srew": '# Reward structure "cost"\n# State rewards\n3 1\n2 10\n',
    "1.trew": '# Reward structure "cost"\n# Transition rewards\n3 3\n1 0 5\n2 1 7\n2 2 -1\n',
    "2.srew": '# Reward structure "fixes"\n# State rewards\n3 0\n',
    "2.trew": '# Reward structure "fixes"\n# Transition rewards\n3 2\n1 0 1\n2 1 1\n',
}
DRN = """// A comment
@type: CTMC
@value_type: double
@parameters

@reward_models
level fixes
@nr_states
3
@nr_choices
3
@model
state 0 !2 [0, 0] init
//[n=0]
\taction 0 [0, 0]
\t\t1 : 2
state 1 !4.5 [1, 0] "not idle"
\taction 0 [0, 0.5]
\t\t0 : 4
\t\t2 : 0.5
state 2 !3 [2.5, 1] down "not idle"
\taction 0 [0, 1]
\t\t1 : 3
"""
PARAMETRIC = """@type: CTMC
@parameters
a b
@placeholders
$0 : (a)/(3)
@reward_models
r
@nr_states
2
@model
state 0 !$0 [0] init
\taction 0 [0]
\t\t1 : $0
state 1 !(2 * b + 1)/(1) [(a + 1)/(1)] down
\taction 0 [0]
\t\t0 : (2 * b + 1)/(1)
"""
ROWS = [(0, 1, 2, "fail"), (1, 0, 4, "repair"), (1, 2, 0.5, "fail"), (2, 1, 3, "repair"), (2, 2, 1)]


@pytest.fixture
def read(tmp_path):
    def write_and_read(files, **options):
        for ending, text in files.items():
            (tmp_path / f"m{ending}").write_bytes(text if isinstance(text, bytes) else text.encode())
        return ma.read_model(tmp_path / f"m{next(iter(files))}", **options)

    return write_and_read


def constants(average, start):
    return [float(x) for x in (average.mean, average.asymptotic_variance, average.bias(start))]


@pytest.mark.parametrize("files", [PRISM, {".pexp": "\n".join(PRISM.values())}])
def test_prism_with_all_parts(read, files):
    chain, plain = read(files), ma.CTMC.from_transitions(ROWS)
    assert chain.states == [(0, False), (-1, True), (2, True)]
    assert (chain.variables, chain.initial, chain.notes) == (("n", "busy"), (-1, True), ())
    assert chain.reward_names == ("cost", "fixes", "init", "deadlock", "down")
    paid = {(1, 0): 5, (2, 1): 7, (2, 2): -1}
    expected = {
        "cost": plain.time_average({2: 10}) + plain.event_rate(list(paid), lambda *pair: paid[pair]),
        "fixes": plain.event_rate("repair"),
        "down": plain.time_average({2}),
        "deadlock": plain.time_average(0),
    }
    for name, average in expected.items():
        found = pickle.loads(pickle.dumps(chain)).time_average(name)
        assert constants(found, chain.initial) == pytest.approx(constants(average, 1), rel=1e-12)
    assert chain.event_rate("fail").mean == pytest.approx(plain.event_rate("fail").mean)
    with pytest.raises(ma.InvalidModelError, match="lump sums"):
        chain.customer_average("cost", "fail")


def test_alternating_renewals_have_the_renewal_variance(read):
    chain = read({".tra": "2 2\n0 1/2:1\n1 3:0\n", ".trew": "2 1\n1 0 1\n"})
    mean, variance = 2 + Fraction(1, 3), 4 + Fraction(1, 9)
    assert chain.time_average("reward").asymptotic_variance == variance / mean**3


def test_lump_sums_agree_with_simulation(read):
    chain = read(PRISM)
    average = chain.time_average("cost")
    totals = Observer(average).totals(chain.simulate(2000, rng=1), np.array([0, 2000.0]))[0]
    error = (average.asymptotic_variance / 2000) ** 0.5
    assert totals[1:].sum() / 2000 == pytest.approx(average.mean, abs=4 * error)


def test_kind_is_asked_for_only_where_it_is_open(read):
    old = {".tra": "2 3\n0 1 1\n1 0 0.5\n1 1 0.5\n"}
    with pytest.raises(ma.InputFileError, match="kind="):
        read(old)
    assert isinstance(read(old, kind="DTMC"), ma.DTMC)
    assert isinstance(read({".tra": "# Transitions (DTMC)\n" + old[".tra"]}), ma.DTMC)
    with pytest.raises(ma.InputFileError, match="holds a CTMC"):
        read(PRISM, kind="dtmc")


@pytest.mark.parametrize(
    ("rewards", "rate"), [("2 2\n0 1 1\n0 1 10\n", 21), ("2 1\n0 1 10 b\n", 20), ("2 1\n0 1 10\n", 30)]
)
def test_rewards_on_parallel_transitions(read, rewards, rate):
    chain = read({".tra": "2 3\n0 1 1 a\n1 0 3\n0 1 2 b\n", ".trew": rewards})
    assert chain.time_average("reward").mean == pytest.approx(rate / 2)
    assert bool(chain.notes) == (rate == 30)


def test_companions_of_another_model_are_left_alone(read):
    files = {".tra": "2 2\n0 1 2\n1 0 2\n", "1.srew": "2 1\n0 4\n", "2.tra": "", "2.srew": "9 0\n"}
    chain = read(files | {".lab": '0="init" 1="reward1"\n0: 0\n1: 0 1\n'})
    assert chain.reward_names == ("reward1", "init", "reward1_label")
    assert (chain.time_average("reward1").mean, chain.initial, len(chain.notes)) == (2, None, 2)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", " \r\n\r\n").encode("utf-8-sig"),
        lambda text: text.replace(" ", " \t").replace("not \t", "not ").replace("d \ts", "d s").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_files_as_saved(read, saved):
    for files, name in ((PRISM, "cost"), ({".drn": DRN}, "level")):
        clean = read(files).time_average(name).mean
        assert read({k: saved(text) for k, text in files.items()}).time_average(name).mean == clean


@pytest.mark.parametrize(
    ("ending", "old", "new", "message"),
    [
        (".tra", "3 5", "3 3 5", "line 2, column 1: .*MDP"),
        (".tra", "(CTMC)", "(IDTMC)", "type IDTMC"),
        (".tra", "3 5", "1000000000000 5", "limit"),
        (".tra", "3 5", "90000000 5", "do not mention"),
        (".tra", "3 5", "3 6", "should have 6 transitions, but has 5"),
        (".tra", "1 2 0.5", "1 3 0.5", "line 5, column 3: There is no state '3'"),
        (".tra", "0.5", "-0.5", "line 5, column 5: .*negative"),
        (".tra", "0.5", "0,5", "line 5, column 5"),
        (".tra", "0.5", "9^9^9^9", "too large"),
        (".tra", "2 2 1", "2 2", "line 7"),
        (".sta", "(-1,true)", "(2,true)", "line 5.*same values"),
        (".sta", "1:(", "0:(", "second time"),
        (".sta", "(2,true)", "(2,true", "line 5"),
        (".lab", "2: 2", "2: 3", "no label '3'"),
        ("1.srew", "3 1", "4 1", "for 4 states"),
        ("1.trew", "1 0 5", "0 2 5", "line 4.*does not have"),
        ("2.trew", "2 1 1\n", "", "cut short"),
        (".drn", "CTMC", "MDP", "line 2.*'MDP'"),
        (".drn", "states\n3", "states\n1000000000000", "limit"),
        (".drn", "\t\t2 : 0.5\n", "", "line 17.*exit rate"),
        (".drn", "2 : 0.5", "2 : half", "line 20, column 7.*@parameters"),
        (".drn", "2 : 0.5", "2 : $4", "placeholder"),
        (".drn", "2 : 0.5", "action 1", "line 20.*out of place"),
        (".drn", "state 1", "state 2", "out of order"),
        (".drn", "[1, 0]", "[1]", "line 17.*1 rewards"),
        (".drn", "level fixes", "a b c", "3 reward models"),
    ],
)
def test_faults(read, ending, old, new, message):
    files = {".drn": DRN} if ending == ".drn" else PRISM
    with pytest.raises((ma.InputFileError, ma.LimitError), match=f"m{ending}.*{message}"):
        read(files | {ending: files[ending].replace(old, new)})


@pytest.mark.parametrize(("ending", "text"), [(".tra", PRISM[".tra"]), (".drn", DRN), (".drn", PARAMETRIC)])
def test_a_file_cut_anywhere_is_refused(read, ending, text):
    for length in range(len(text) - 1):
        with contextlib.suppress(ma.MarkovError):
            assert "line break" in read({ending: text[:length]}).notes[0]
            assert length > len(text) - 6


def test_drn(read):
    chain, plain = read({".drn": DRN}), ma.CTMC.from_transitions(ROWS)
    assert (chain.initial, chain.event_names) == (0, ())
    for name, reward in {"level": [0, 1, 2.5], "not idle": {1, 2}}.items():
        expected = constants(plain.time_average(reward), 0)
        assert constants(chain.time_average(name), 0) == pytest.approx(expected)
    named = read({".drn": DRN.replace("action 0 [0, 1]", "action mend [0, 1]")})
    assert named.event_rate("mend").mean == pytest.approx(plain.event_rate([(2, 1)]).mean)


def test_an_action_reward_fixes_only_expectations(read):
    chain = read({".drn": DRN})
    average, flow = chain.time_average("fixes"), chain.time_average([0, 0.5 * 4.5, 1 + 3])
    assert [average.mean, *average.potential] == pytest.approx([flow.mean, *flow.potential])
    assert (average / flow).mean == pytest.approx(1)
    for question in (
        lambda: (2 * average + flow).asymptotic_variance,
        lambda: average.second_order,
        lambda: average.autocovariance(1),
        lambda: average.finite_horizon(1),
        lambda: average.plan(relative_error=0.1).run_length,
        lambda: (average / flow).bias(0),
        lambda: ma.covariance(chain.event_rate([(1, 0)]), average),
    ):
        with pytest.raises(ma.InvalidModelError, match="not the variance"):
            question()


def test_parametric_drn(read):
    a, b = sp.symbols("a b", positive=True)
    mean = (a + 1) * a / (a + 6 * b + 3)
    files = {".drn": PARAMETRIC}
    assert sp.cancel(read(files).time_average("r").mean - mean) == 0
    assert sp.cancel(read(files, a=0.1).time_average("r").mean - mean.subs(a, sp.Rational(1, 10))) == 0
    assert read(files, a=1, b=2, arithmetic="exact").time_average("r").mean == Fraction(1, 8)
    assert isinstance(read(files, a=1, b=2).time_average("r").mean, float)


def test_a_rate_below_the_floats_is_not_zero(read):
    assert read({".tra": "2 2\n0 1 1e-400\n1 0 2e-400\n"}).time_average().mean == Fraction(1, 3)


def test_fields_in_bulk_agree_with_python(tmp_path):
    rng = random.Random(0)
    words = [f"{rng.uniform(-1, 1) * 10 ** rng.randint(-30, 30):.{rng.randint(1, 22)}g}" for _ in range(3000)]
    words += ["9007199254740993.0", "9007199254740993.001", "1E+2", ".5", "5.", "0.1", *words[:50]]
    (tmp_path / "words").write_text("\n".join(words) + "\n")
    source = fields.CheckerFile(tmp_path / "words", None)
    found = fields.Fields(source, 0, len(source.data), b"", b"#")
    assert np.array_equal(found.floats(found.firsts), list(map(float, words)))
    codes, texts, _ = found.distinct(found.firsts, found.firsts)
    assert ([texts[code] for code in codes], len(texts)) == (words, len(set(words)))


@pytest.mark.parametrize("text", ["\n".join(PRISM.values()), DRN, PARAMETRIC], ids=["pexp", "drn", "symbols"])
def test_mutated_files_give_a_chain_or_our_error(read, text):
    rng, chains = random.Random(1), 0
    pieces = [*' \n:!,[]()"#@$-/.e019é', "", "", "9" * 30, "1e999", "state", "action", "//"]
    for _ in range(150):
        mutated = text
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(mutated))
            mutated = mutated[:at] + rng.choice(pieces) + mutated[at + rng.choice([0, 1, 1, 8]) :]
        with contextlib.suppress(ma.MarkovError):
            chain = read({".drn" if "@" in text else ".pexp": mutated})
            chains += bool([chain.time_average(name) for name in chain.reward_names])
    assert 0 < chains < 150
