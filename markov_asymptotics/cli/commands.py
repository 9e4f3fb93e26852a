"""The commands. What only some of them need is imported on use, to keep the first answer quick."""

from __future__ import annotations

import sys
from collections.abc import Callable
from operator import methodcaller
from typing import TYPE_CHECKING, Any

import click

from .. import __version__
from ..errors import InvalidModelError
from . import options
from .model_request import TARGETS, ModelRequest, needs_one_target
from .program import PROGRAM, Program, show
from .report import Report

if TYPE_CHECKING:
    from .pictures import Canvas


@click.group(
    PROGRAM,
    cls=Program,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    examples=(
        "plan mm1 arrival=0.9 --relative-error 5%",
        "analyze mm1 arrival=rho capacity=3",
        "analyze machine.csv --reward down",
        "passage machine.csv --target down",
        "estimate queue.csv",
    ),
)
@click.version_option(__version__, prog_name=PROGRAM, message="%(prog)s %(version)s")
def main() -> None:
    """How the long-run average of a Markov process behaves, and how long to simulate it."""


@main.command(
    short_help="Find the mean, asymptotic variance and bias of an average.",
    examples=(
        "analyze mm1 arrival=0.9 --start 20",
        "analyze mm1 arrival=rho --reward 'n^2' --latex",
        "analyze mm1 arrival=0.5 capacity=3 --reward customers --events admission",
        "analyze erlang-loss arrival=84.06 servers=100 --reward full --digits 30 --json",
        "analyze machine.csv --reward down --start up --plot machine.svg",
        "analyze repair.csv mu=1 --events failure",
    ),
)
@options.average_options
@options.plan_options
@options.model_options
@options.digits_option
@options.json_option
@options.latex_option
@options.plot_option("the stationary law and the bias from each state")
def analyze(as_json: bool, as_latex: bool, picture: str | None, **words: Any) -> None:
    """Find the mean, asymptotic variance and bias of a long-run average.

    Over a long time t, the average's expectation is near mean + bias/t. The bias is from state 0, or from a
    file's initial or first state, unless --start names another. From a stationary start, the average's
    variance is near (asymptotic variance)/t - (second-order term)/t^2. Give an error or a run length to add
    a plan.
    """
    write, canvas = _writer(as_json, as_latex), _canvas(picture)
    request = ModelRequest.read(**words)
    if canvas:
        canvas.require_numbers(request)
    show(write(Report(request)))
    if canvas:
        canvas.draw_analysis(request)


@main.command(
    short_help="Find how long a simulation must run for a given precision.",
    examples=(
        "plan mm1 arrival=0.9 --relative-error 5%",
        "plan mmc arrival=9 servers=10 --reward waiting --absolute-error 0.1 --start 0",
        "plan erlang-loss arrival=8 servers=10 --events blocked --relative-error 1% --replications 10",
        "plan ggc arrival=1 service='lognormal(mean=1,scv=2)' servers=2 --wait --relative-error 5%",
        "plan mm1 arrival=0.9 --run-length 1e6 --confidence 99%",
        "plan repair.csv lambda=0.1 mu=1 --events failure --relative-error 2%",
    ),
)
@options.average_options
@options.plan_options
@options.model_options
@options.digits_option
@options.json_option
@options.latex_option
@options.plot_option("the variance of a run against its length")
def plan(as_json: bool, as_latex: bool, picture: str | None, **words: Any) -> None:
    """Find how long a simulation must run for a confidence interval of a given half-width.

    Give one of --relative-error, --absolute-error and --run-length. Time is in the unit of the rates, or in
    steps for a discrete-time chain.
    """
    write, canvas = _writer(as_json, as_latex), _canvas(picture)
    if all(words[name] is None for name in TARGETS):
        raise needs_one_target(words["assignments"])
    request = ModelRequest.read(**words)
    if canvas:
        canvas.require_numbers(request)
    show(write(Report(request, ("mean", "asymptotic_variance"))))
    if canvas:
        canvas.draw_plan(request)


@main.command(
    short_help="Set the exact answers beside a simulation.",
    examples=(
        "check mm1 arrival=0.5 --seed 1",
        "check erlang-loss arrival=8 servers=10 --events blocked --start 0 --budget 1e6 --seed 1 --json",
        "check machine.csv --reward down --budget 1e6 --seed 1",
    ),
)
@options.average_options
@options.check_options
@options.model_options
@options.json_option
@options.plot_option("a running average in its predicted band")
def check(as_json: bool, picture: str | None, seed: int | None, budget: str | None, **words: Any) -> None:
    """Simulate the model, and compare its mean, asymptotic variance, bias and second-order term with theory.

    The bias is from a state with a large one, unless --start names another. The exit status is 1 if a
    quantity differs or none could be resolved.
    """
    from .check_report import CheckReport

    canvas = _canvas(picture)
    request = ModelRequest.read(**words)
    report = CheckReport(request, seed, budget)
    show(report.as_json() if as_json else report.as_text())
    if canvas:
        canvas.draw_check(request, report.seed, report.events)
    if not report.passed:
        sys.exit(1)


@main.command(
    short_help="Find the chance of reaching a set of states, and the time it takes.",
    examples=(
        "passage machine.csv --target down",
        "passage mm1 arrival=0.9 capacity=20 --target 'n >= 10' --start 0 --reward waiting --json",
        "passage repair.csv --target 2 --start 0 --latex",
        "passage machine.csv --target down --start up --within 10,50 --plot failure.svg",
    ),
)
@options.passage_options
@options.model_options
@options.digits_option
@options.json_option
@options.latex_option
@options.plot_option("the law of the time")
def passage(as_json: bool, as_latex: bool, picture: str | None, **words: Any) -> None:
    """Find the probability of reaching a set of states, the time that it takes, and where it is entered.

    The chain may have absorbing states, or several closed classes. Time is in the unit of the rates, or in
    steps for a discrete-time chain.
    """
    from .passage_report import PassageReport
    from .passage_request import PassageRequest

    write, canvas = _writer(as_json, as_latex), _canvas(picture)
    request = PassageRequest(**words)
    if canvas:
        canvas.require_numbers(request)
        if request.start is None:
            raise InvalidModelError("--plot draws the time from one state. Name it with --start.")
    show(write(PassageReport(request)))
    if canvas:
        canvas.draw_passage(request)


@main.command(
    short_help="Estimate an average from a log, and how much longer to run.",
    takes_model=False,
    examples=(
        "estimate queue.csv",
        "estimate queue.csv --time time --value value --warmup 100 --relative-error 2%",
        "estimate queue.csv --reward 'n > 2' --absolute-error 0.01 --json",
        "estimate customers.csv --warmup 50 --plot customers.png",
    ),
)
@options.log_options
@options.json_option
@options.plot_option("the running average")
def estimate(as_json: bool, picture: str | None, **words: Any) -> None:
    """Estimate a long-run average from the log of one run, with its interval and how much longer to run.

    LOG is a CSV, TSV or Excel file with a level over time, a series of observations, a row for each
    customer, or customers' events; or the output of Ciw, simmer, OMNeT++ or GROMACS. The report says how it
    was read. For customers it adds Little's law.
    """
    from .estimate_report import EstimateReport
    from .log_request import LogRequest

    canvas = _canvas(picture)
    request = LogRequest.read(**words)
    report = EstimateReport(request)
    show(report.as_json() if as_json else report.as_text())
    if canvas:
        canvas.draw_log(request)


def _writer(as_json: bool, as_latex: bool) -> Callable[[object], str]:
    if as_json and as_latex:
        raise InvalidModelError("Give --json or --latex, not both.")
    return methodcaller("as_json" if as_json else "as_latex" if as_latex else "as_text")


def _canvas(picture: str | None) -> Canvas | None:
    if picture is None:
        return None
    from .pictures import Canvas

    return Canvas(picture)
