"""The options of the commands."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import click

_Function = Callable[..., None]
_Decorator = Callable[[_Function], _Function]

_SEPARATORS = {"tab": "\t", r"\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class ListedOption(click.Option):
    """An option that the help lists under a heading."""

    def __init__(self, *arguments: Any, section: str, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.section = section


def _together(*decorators: _Decorator) -> _Decorator:
    def decorate(function: _Function) -> _Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _choice(*words: str) -> click.Choice[str]:
    return click.Choice(words, case_sensitive=False)


_average, _passage, _precision, _simulation, _file, _log, _numbers, _output = (
    partial(click.option, cls=ListedOption, section=section)
    for section in (
        "The average",
        "The passage",
        "The precision wanted",
        "The simulation",
        "Reading a file (as a rule, the file settles these)",
        "Reading the log (as a rule, its header settles these)",
        "The computation",
        "Output",
    )
)


def _table_options(option: Callable[..., _Decorator]) -> _Decorator:
    return _together(
        option("--sheet", metavar="NAME", help="The sheet of a workbook."),
        option("--encoding", metavar="NAME", help="The text's encoding, such as utf-8 or cp1252."),
        option(
            "--separator",
            metavar="MARK",
            callback=lambda _, __, text: text and _SEPARATORS.get(text.lower(), text),
            help="What separates the cells, such as ';' or tab.",
        ),
        option("--decimal", metavar="MARK", help="The decimal mark: . or ,"),
    )


_model = _together(
    click.argument("model", metavar="MODEL|FILE"),
    click.argument("assignments", nargs=-1, metavar="[NAME=VALUE]..."),
)
passage_options = _together(
    _model,
    _passage(
        "--target",
        metavar="SET",
        required=True,
        help="The states to reach: one state, several such as '{0,3}', a condition such as 'n >= 10', or a "
        "name such as full.",
    ),
    _passage("--start", metavar="STATE", help="Where to begin.  [default: the initial state, or else each]"),
    _passage("--reward", metavar="NAME|FORMULA", help="Add the mean total of this reward on the way."),
    _passage("--within", metavar="TIMES", help="Add the probability of arriving by each time: 10 or 1,5,20."),
)
average_options = _together(
    _model,
    _average(
        "--reward",
        metavar="NAME|FORMULA",
        help="What to average: a name (for a queue, customers, waiting, busy, empty or full), or a formula "
        "such as 'n^2' or 'n > 5' in the state n or a file's variables.  [default: the state]",
    ),
    _average(
        "--events",
        metavar="NAMES",
        help="Count these events, such as departure or blocked,abandonment. With --reward, average the "
        "reward just before each of them.",
    ),
    _average(
        "--wait",
        is_flag=True,
        help="Average the customers' waits for service, by Little's law. With --reward customers, average "
        "their whole stays.",
    ),
    _average(
        "--start",
        metavar="STATE",
        help="The state that a run starts in, for its bias and warm-up: 20, or a label such as up or 1,0.",
    ),
)
_confidence = _precision(
    "--confidence", metavar="SHARE", help="Level of the interval: 99% or 0.99.  [default: 95%]"
)
_absolute_error = _precision(
    "--absolute-error", metavar="VALUE", help="Half-width wanted, in the reward's own units."
)
_RELATIVE_ERROR = "Half-width wanted, over the mean: 5% or 0.05."
plan_options = _together(
    _precision("--relative-error", metavar="SHARE", help=_RELATIVE_ERROR),
    _absolute_error,
    _precision("--run-length", metavar="TIME", help="Find the half-width that a run this long gives."),
    _confidence,
    _precision("--replications", metavar="N", help="Share the run among N independent ones.  [default: 1]"),
)
check_options = _together(
    _simulation(
        "--seed", type=click.IntRange(min=0), metavar="N", help="Repeat a run.  [default: a new seed]"
    ),
    _simulation(
        "--budget",
        metavar="EVENTS",
        help="Simulate at most about this many events.  [default: a few seconds' worth]",
    ),
)
model_options = _together(
    _file(
        "--kind",
        type=_choice("ctmc", "dtmc", "rates", "probabilities", "percentages", "counts", "mean_times"),
        metavar="NAME",
        help="What it holds: ctmc or rates, dtmc or probabilities, percentages, counts or mean_times.",
    ),
    _file("--layout", type=_choice("matrix", "list"), help="A matrix, or a list of transitions."),
    _file("--normalize", is_flag=True, help="Rescale rows of probabilities; ignore the diagonal of rates."),
    _table_options(_file),
    _numbers(
        "--arithmetic",
        type=_choice("float", "mp", "exact"),
        metavar="NAME",
        help="float, mp (more digits) or exact.  [default: follows the values]",
    ),
    _numbers(
        "--method",
        type=_choice("auto", "elimination", "iterative"),
        metavar="NAME",
        help="How to solve a file's chain: auto, elimination or iterative.  [default: auto]",
    ),
    _numbers(
        "--tolerance",
        metavar="SHARE",
        help="Relative error to accept where full accuracy is out of reach.  [default: 1e-8]",
    ),
)
digits_option = _numbers(
    "--digits", type=click.IntRange(min=1), metavar="N", help="Compute and print N significant digits."
)
log_options = _together(
    click.argument("log"),
    _average(
        "--reward",
        metavar="NAME|FORMULA",
        help="What to average: a formula in the logged value n, such as 'n > 5', or one of the log's labels "
        "for its share of the time.  [default: the value, or the number of customers present]",
    ),
    _average("--warmup", metavar="TIME", help="Discard this much first; seconds if the times are dates."),
    _average(
        "--method",
        type=_choice("auto", "batch_means", "spectral", "autoregressive", "regenerative"),
        metavar="NAME",
        help="How to estimate the variance: auto, batch_means, spectral, autoregressive or regenerative.  "
        "[default: auto]",
    ),
    _precision("--relative-error", metavar="SHARE", help=f"{_RELATIVE_ERROR}  [default: 5%]"),
    _absolute_error,
    _confidence,
    _log("--time", metavar="COLUMN", help="The column of times."),
    _log("--value", metavar="COLUMN", help="The column of values."),
    _log("--arrival", metavar="COLUMN", help="The column of customers' arrival times."),
    _log("--departure", metavar="COLUMN", help="The column of their departure times."),
    _log(
        "--duration", metavar="COLUMN", help="The column of their stays, or of how long each --value holds."
    ),
    _log("--date", metavar="COLUMN", help="The column with the dates of times of day."),
    _log(
        "--series/--no-series", default=None, help="Count each row once, or hold each value until the next."
    ),
    _log("--node", metavar="NAME", help="Which node of a Ciw network."),
    _log("--resource", metavar="NAME", help="Which resource, vector or series, if there are several."),
    _log("--replication", metavar="NAME", help="Which of several runs."),
    _log("--start", metavar="TIME", help="When observation began: a number or a date."),
    _log("--end", metavar="TIME", help="When it ended.  [default: the last time in the log]"),
    _log("--day-first/--month-first", default=None, help="Whether 03/04/2025 is 3 April or March 4."),
    _log("--clock-times/--no-clock-times", default=None, help="Whether 950 is the time 9:50, or a number."),
    _log("--unit", metavar="NAME", help="The unit of lengths of time that name none: s, min, h or days."),
    _table_options(_log),
)
json_option = _output("--json", "as_json", is_flag=True, help="Print JSON in place of the report.")
latex_option = _output("--latex", "as_latex", is_flag=True, help="Print LaTeX in place of the report.")


def plot_option(subject: str) -> _Decorator:
    return _output(
        "--plot", "picture", metavar="FILE", help=f"Save a picture (.png, .pdf or .svg) of {subject}."
    )
