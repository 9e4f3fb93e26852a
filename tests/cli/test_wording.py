"""Messages name keywords in Python, and flags on the command line."""

import ast
import pickle
import re
from pathlib import Path

import click
import pytest
from support.commands import run

import markov_asymptotics
from markov_asymptotics.cli import main
from markov_asymptotics.cli.wording import in_command_words
from markov_asymptotics.errors import InvalidModelError, Message, Option, Phrase

PACKAGE = Path(markov_asymptotics.__file__).parent
FLAGS = {flag for command in main.commands.values() for option in command.params for flag in option.opts}
NAMES = "|".join(sorted(flag[2:].replace("-", "_") for flag in FLAGS if flag.startswith("--")))
KEYWORD = re.compile(rf"(?<![\w.-])({NAMES})=(?!=)")
CALL = re.compile(r"[\w}]\((?:[^()]|\([^()]*\))*\)")  # Advice on a call is for Python alone.

FILES = {
    "rates.csv": "-1,1\n2,-2\n",
    "chances.csv": "0.5,0.5\n0.2,0.8\n",
    "unclear.csv": "source,target,value\n0,1,1\n1,0,1\n",
    "columns.csv": "a,b,c\n1,2,3\n2,3,4\n",
    "open.csv": "arrival,departure\n1,\n2,\n",
    "marks.csv": "time;value\n1,000;2\n2,000;3\n",
    "runs.csv": "replication,time,value\n1,0,1\n1,1,2\n2,0,1\n2,3,1\n",
    "series.csv": "1\n4\n2\n8\n5\n7\n" * 5,
}


@pytest.mark.parametrize(
    ("parts", "spelled"),
    [
        (
            ["Give ", Option("value", "queue length"), " or ", Option("time"), "."],
            "Give --value 'queue length' or --time.",
        ),
        (
            ["The log's end: pass ", Option("day_first", False), ", or ", Option("end", 5), "."],
            "The log's end: pass --month-first, or --end 5.",
        ),
        ([Option("day_first", True), " or ", Option("node", ...)], "--day-first or --node ..."),
        ([Option("warmup", text="warmup"), " is long."], "--warmup is long."),
        ([Phrase("The pilot", "The log"), " is short."], "The log is short."),
        (["logs/time=3.csv has no column 'value=2'"], None),
        (["Call event_rate(events, reward=5)."], None),
        (["Give ", Option("service_starts"), ", which is no option."], None),
        (["Give ", Option("digits", 30), ", which another command has."], None),
    ],
)
def test_keywords_become_options(parts, spelled):
    error = pickle.loads(pickle.dumps(InvalidModelError(Message(*parts))))  # As from a worker.
    with click.Context(main.commands["estimate"]):
        assert in_command_words(error) == (spelled or str(error))


def is_marked(node):
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("Option", "Phrase", "advice")


def plain_strings(node, marked_names=()):
    """The strings under a node, but for docstrings and those that become an `Option` or a `Phrase`."""
    if is_marked(node) or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        return
    if isinstance(node, ast.Assign) and getattr(node.targets[0], "id", None) in marked_names:
        return
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    else:
        for child in ast.iter_child_nodes(node):
            yield from plain_strings(child, marked_names)


def plain_keywords(source):
    tree = ast.parse(source)
    inside = (node for call in filter(is_marked, ast.walk(tree)) for node in ast.walk(call))
    names = {node.id for node in inside if isinstance(node, ast.Name)}
    return [text for text in plain_strings(tree, names) if KEYWORD.search(CALL.sub("", text))]


def test_the_scan_finds_a_plain_keyword():
    assert plain_keywords('raise Error(f"Pass digits={n}.")') == ["Pass digits={}."]
    assert plain_keywords('Message("Call plan(start=0) with ", Option("kind", text="kind=1"))') == []


def test_no_message_names_a_flag_in_plain_text():
    """To mend a failure, build the message with `Message` and `Option`."""
    found = {
        str(path.relative_to(PACKAGE)): texts
        for path in PACKAGE.rglob("*.py")
        if path.parent.name != "cli" and (texts := plain_keywords(path.read_text(encoding="utf-8")))
    }
    assert found == {}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("analyze rates.csv --kind dtmc", "pass --kind ctmc."),
        ("analyze chances.csv --kind ctmc", "pass --kind dtmc."),
        ("analyze unclear.csv", "Pass --kind ctmc for rates"),
        ("analyze unclear.csv --layout matrix", "pass --normalize to"),
        ("analyze rates.csv --method iterative --digits 20", "Leave out --method, or"),
        ("analyze rates.csv --sheet a", "leave out --sheet."),
        ("plan mm1 arrival=0.5 --run-length -1", "--run-length"),
        ("check mm1 arrival=0.5 --budget 5", "--budget counts"),
        ("check mm1 arrival=0.99 --budget 1e4 --seed 1", "raise --budget."),
        ("estimate columns.csv", "with --value."),
        ("estimate columns.csv --time q", "for --time."),
        ("estimate columns.csv --resource r", "Leave out --resource."),
        ("estimate columns.csv --encoding zz", "Try --encoding cp1252."),
        ("estimate columns.csv --separator ab", "Try --separator ';' or --separator tab."),
        ("estimate marks.csv", "with --decimal , or"),
        ("estimate runs.csv", "with --replication."),
        ("estimate rates.csv", "give --time."),
        ("estimate open.csv", "Use a longer run."),
        ("estimate open.csv --start x", "--start must be"),
        ("estimate series.csv --start 1", "Leave out --start and --end, or give --time."),
        ("estimate series.csv --json", "The log gives the variance only roughly"),
    ],
)
def test_commands_advise_in_their_own_words(line, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")
    printed = " ".join(run(line).output.split())
    assert words in printed
    assert not KEYWORD.search(printed.replace("mm1 arrival=", ""))
    assert "Lengths count" not in printed
