"""What a model checker's file leaves open is refused: the jumps of an action, and the default reward."""

import json
import pickle
from itertools import groupby

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_asymptotics as ma
from markov_asymptotics import bounds, formulas
from markov_asymptotics.cli import main

# A queue with two places, whose middle state also has a command without an action.
QUEUE = [(0, 1, 1, "in"), (1, 2, 1, "in"), (1, 0, 2, ""), (2, 1, 2, "out")]
TRA = "3 4\n0 1 1\n1 2 1\n1 0 2\n2 1 2\n"


def drn(rows, kind="CTMC"):
    """As Storm writes it: one choice in a state, named by its commands' actions run together."""
    size = 1 + max(row[0] for row in rows)
    lines = [f"@type: {kind}", "@nr_states", str(size), "@model"]
    for state, group in groupby(sorted(rows), key=lambda row: row[0]):
        commands = list(group)
        name = "".join(sorted({row[3] for row in commands})) or "__NOLABEL__"
        lines += [f"state {state} {'idle' if state else 'init'}", f"action {name}"]
        for target in sorted({row[1] for row in commands}):
            lines.append(f"{target} : {sum(row[2] for row in commands if row[1] == target)}")
    return "\n".join(lines) + "\n"


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    def files(texts):
        folder = tmp_path_factory.mktemp("model")
        for ending, text in texts.items():
            (folder / f"m{ending}").write_text(text)
        return str(folder / f"m{next(iter(texts))}")

    return files


def command(*words):
    return CliRunner().invoke(main, ["analyze", *words, "--json"], catch_exceptions=False)


def test_an_action_that_shares_its_state_is_refused_everywhere(write):
    file = write({".drn": drn(QUEUE)})
    chain = pickle.loads(pickle.dumps(ma.read_model(file)))
    path = chain.simulate(500, rng=1)
    for ask in (
        lambda x: x.event_rate("in"),
        lambda x: x.event_rate(["out", "in"]),
        lambda x: x.customer_average("idle", "in"),
        lambda x: x.little(lambda n: n, "in"),
    ):
        for asked in (chain, path):
            with pytest.raises(ma.InvalidModelError, match=r"which jumps belong to .*'in': state 1 .*pairs"):
                ask(asked)
    assert chain.event_names == path.event_names == ("out",)
    assert set(path.events) == {None, "out"}
    assert chain.event_rate([(0, 1), (1, 2)]).mean == pytest.approx(6 / 7)
    assert "which jumps belong" in command(file, "--events", "in").output
    assert json.loads(command(file, "--events", "out").output)["mean"] == pytest.approx(2 / 7)


def kanban(cells, tokens=2):
    """Each cell counts its parts at the machine, in rework and finished."""

    def after(*changes):
        moved = [list(cell) for cell in cells]
        for cell, place, step in changes:
            moved[cell][place] += step
        return tuple(map(tuple, moved))

    moves = [
        (after((0, 0, 1)), 1.0, "in"),
        (after((0, 2, -1), (1, 0, 1), (2, 0, 1)), 0.4, "s1"),
        (after((1, 2, -1), (2, 2, -1), (3, 0, 1)), 0.5, "s2"),
        (after((3, 2, -1)), 0.9, ""),
    ]
    for k, speed in enumerate([1.2, 1.4, 1.3, 1.1]):
        for source, target, rate in (0, 1, 0.3 * speed), (0, 2, 0.7 * speed), (1, 0, 0.3):
            moves.append((after((k, source, -1), (k, target, 1)), rate, ""))
    return [move for move in moves if all(min(cell) >= 0 and sum(cell) <= tokens for cell in move[0])]


def test_the_arrivals_of_kanban(write):
    states, rows = [((0, 0, 0),) * 4], []
    numbers = {states[0]: 0}
    for source, state in enumerate(states):
        for target, rate, action in kanban(state):
            if target not in numbers:
                numbers[target] = len(states)
                states.append(target)
            rows.append((source, numbers[target], rate, action))
    plain = ma.CTMC.from_transitions([row if row[3] else row[:3] for row in rows])
    assert plain.event_rate("in").mean == pytest.approx(0.173871706177848, rel=1e-9)
    refusal = command(write({".drn": drn(rows)}), "--events", "in")
    assert refusal.exit_code != 0
    assert "which jumps belong to the action 'in'" in refusal.output


def test_a_dtmc_mixes_its_commands_too(write):
    rows = [(0, 1, 0.5, "a"), (0, 2, 0.5, ""), (1, 0, 1, "b"), (2, 0, 1, "b")]
    chain = ma.read_model(write({".drn": drn(rows, "DTMC")}))
    assert chain.event_rate("b").mean == pytest.approx(0.5)
    with pytest.raises(ma.InvalidModelError, match="which jumps"):
        chain.event_rate("a")


@pytest.mark.parametrize(
    ("other", "is_clear"), [("loadpack", False), ("dropload", False), ("unload", True), ("load2", True)]
)
def test_a_name_inside_another(write, other, is_clear):
    chain = ma.read_model(write({".drn": drn([(0, 1, 1, "load"), (1, 0, 1, other)])}))
    assert ("load" in chain.event_names) == is_clear


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(["a", "b", "go", "up"]), min_size=4, max_size=4), st.data())
def test_events_of_merged_commands_are_right_or_refused(write, ring, data):
    rows = [(k, (k + 1) % 4, k + 1, name) for k, name in enumerate(ring)]
    more = st.tuples(st.integers(0, 3), st.integers(1, 3), st.sampled_from(["", "a", "up", "z"]))
    for source, step, name in data.draw(st.lists(more, max_size=2)):
        if name or step > 1:  # The one merger that leaves no trace.
            rows.append((source, (source + step) % 4, 2, name))
    chain = ma.read_model(write({".drn": drn(rows)}))
    plain = ma.CTMC.from_transitions([row if row[3] else row[:3] for row in rows])
    crowded = {row[0] for row in rows[4:]}
    for name in plain.event_names:
        if name in chain.event_names or crowded.isdisjoint(row[0] for row in rows if row[3] == name):
            found, right = chain.event_rate(name), plain.event_rate(name)
            assert found.mean == pytest.approx(right.mean)
            assert found.asymptotic_variance == pytest.approx(right.asymptotic_variance)


def test_prism_leaves_out_the_parallel_transition_that_pays_nothing(write):
    files = {".tra": "2 3\n0 1 1 a\n0 1 2 b\n1 0 3\n", "2.srew": "2 1\n0 4\n"}
    title = '# Reward structure "cost"\n# Transition rewards\n'
    chain = ma.read_model(write(files | {"1.trew": title + "2 1\n0 1 10\n"}))
    with pytest.raises(ma.InvalidModelError, match=r"line 4.*which of them pay"):
        chain.time_average("cost")
    assert (chain.time_average("reward2").mean, chain.event_rate("b").mean) == pytest.approx((2, 1))
    for rewards, mean in (("2 1\n0 1 10 b\n", 10), ("2 2\n0 1 4\n0 1 10\n", 12)):
        chain = ma.read_model(write(files | {"1.trew": title + rewards}))
        assert chain.time_average("cost").mean == pytest.approx(mean)


@pytest.mark.parametrize(
    "files",
    [
        {".drn": drn(QUEUE)},
        {".drn": drn(QUEUE).replace(" idle", "")},
        {".tra": TRA, ".lab": '0="init" 1="idle"\n0: 0\n1: 1\n'},
        {".tra": "# Transitions (CTMC)\n" + TRA},
    ],
)
def test_an_index_is_not_averaged(write, files):
    chain = ma.read_model(file := write(files))
    path = chain.simulate(500, rng=1)
    for ask in (
        chain.time_average,
        lambda: chain.cycles(0),
        lambda: chain.customer_average(None, [(0, 1)]),
        lambda: chain.little(None, [(0, 1), (1, 2)]),
        lambda: formulas.inverse_variance(chain),
        lambda: bounds.passage_upper(chain),
        path.time_average,
        lambda: path.running_average([1, 2]),
        lambda: path.customer_average(None, [(0, 1)]),
        lambda: path.cycles(entering=0).variance,
    ):
        with pytest.raises(ma.InvalidModelError, match="no default reward") as refusal:
            ask()
        assert all(repr(name) in str(refusal.value) for name in chain.reward_names)
    assert chain.time_average(lambda s: s).mean == pytest.approx(4 / 7)
    assert json.loads(command(file, "--reward", "n").output)["mean"] == pytest.approx(4 / 7)
    if "idle" in chain.reward_names:
        assert json.loads(command(file).output)["reward"] == "idle"
    else:
        assert "Say what to average" in command(file).output


@pytest.mark.parametrize("files", [{".tra": TRA}, {".csv": "-1,1,0\n2,-3,1\n0,2,-2\n"}])
def test_a_plain_matrix_keeps_its_default(write, files):
    assert ma.read_model(file := write(files)).time_average().mean == pytest.approx(4 / 7)
    assert json.loads(command(file).output)["mean"] == pytest.approx(4 / 7)
