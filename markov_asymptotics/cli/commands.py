"""The commands, their options and their help."""

from __future__ import annotations

import contextlib
import io
import sys
from collections.abc import Callable, Iterator
from typing import Any

import click

from .. import __version__
from ..arithmetic.text import printable
from ..errors import MarkovError
from .catalogue import named_models
from .check_report import CheckReport
from .question import Question, flag, needs_one_target
from .report import Report, in_command_words

_PROGRAM = "markov-asymptotics"

_Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class _Command(click.Command):
    """A command whose help ends with the models and with its examples."""

    def __init__(self, *arguments: Any, examples: tuple[str, ...], **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.examples = examples

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = {spelling for parameter in self.params for spelling in parameter.opts}
        parameters = {name for model in named_models().values() for name in model.parameters}
        for name, equals, _ in (word.partition("=") for word in args):
            if equals and flag(name) in options and name not in parameters:
                raise click.UsageError(
                    f"{name} is an option, not a parameter: write {flag(name)} VALUE.", ctx
                )
        return super().parse_args(ctx, args)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Models"):
            for model in named_models().values():
                formatter.write(f"  {model.usage}\n")
                with formatter.indentation(), formatter.indentation():
                    formatter.write_text(model.summary)
        with formatter.section("Values"):
            formatter.write_text(
                "A decimal (0.9, 1e-6) gives numbers, a fraction (9/10) exact answers, and a formula "
                "(rho, '2*mu') closed forms. Parameters in brackets are optional."
            )
        with formatter.section("Examples"):
            for example in self.examples:
                formatter.write(f"  {_PROGRAM} {example}\n")


class _Program(_Command, click.Group):
    """The group of commands, which turns every mistake into one printable message."""

    command_class = _Command

    def make_context(self, *arguments: Any, **keywords: Any) -> click.Context:
        with _explaining():
            return super().make_context(*arguments, **keywords)

    def invoke(self, ctx: click.Context) -> Any:
        with _explaining():
            return super().invoke(ctx)


class _Mistake(click.ClickException):
    exit_code = 2

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


@contextlib.contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except click.exceptions.NoArgsIsHelpError:
        raise
    except click.UsageError as error:
        message = error.format_message()
        name = getattr(error, "option_name", "").lstrip("-").replace("-", "_")
        if isinstance(error, click.NoSuchOption) and any(
            name in model.parameters for model in named_models().values()
        ):
            message = f"{name} is a parameter, not an option: write {name}=VALUE."
        raise _Mistake(
            f"{message} See '{error.ctx.command_path if error.ctx else _PROGRAM} --help'."
        ) from None
    except MarkovError as error:
        raise _Mistake(in_command_words(str(error))) from None
    except MemoryError:
        raise _Mistake("The model does not fit in memory. Give it fewer states.") from None


def _together(*decorators: _Decorator) -> _Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


_average_options = _together(
    click.argument("model"),
    click.argument("assignments", nargs=-1, metavar="[NAME=VALUE]..."),
    click.option(
        "--reward",
        metavar="NAME",
        help="What to average: for a queue, customers, waiting, busy, empty or full.  [default: the state]",
    ),
    click.option(
        "--events",
        metavar="NAMES",
        help="Count these events, such as departure or blocked,abandonment. With --reward, average the "
        "reward just before each of them.",
    ),
    click.option(
        "--start", metavar="STATE", help="The state that a run starts in, for its bias and warm-up."
    ),
)
_plan_options = _together(
    click.option("--relative-error", metavar="SHARE", help="Half-width wanted, over the mean: 5% or 0.05."),
    click.option("--absolute-error", metavar="VALUE", help="Half-width wanted, in the reward's own units."),
    click.option("--run-length", metavar="TIME", help="Find the half-width that a run this long gives."),
    click.option("--confidence", metavar="SHARE", help="Level of the interval: 99% or 0.99.  [default: 95%]"),
    click.option("--replications", metavar="N", help="Share the run among N independent ones.  [default: 1]"),
)
_json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the report.")
_output_options = _together(
    click.option(
        "--digits", type=click.IntRange(min=1), metavar="N", help="Compute and print N significant digits."
    ),
    _json_option,
)


def _print(report: Report | CheckReport, as_json: bool) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A Greek symbol must not break an ASCII terminal.
        sys.stdout.reconfigure(errors="backslashreplace")
    click.echo(report.as_json() if as_json else report.as_text())


@click.group(
    _PROGRAM,
    cls=_Program,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    examples=("plan mm1 arrival=0.9 --relative-error 5%", "analyze mm1 arrival=rho capacity=3"),
)
@click.version_option(__version__, prog_name=_PROGRAM, message="%(prog)s %(version)s")
def main() -> None:
    """How the long-run average of a Markov process behaves, and how long to simulate it."""


@main.command(
    short_help="Find the mean, asymptotic variance and bias of an average.",
    examples=(
        "analyze mm1 arrival=0.9 --start 20",
        "analyze mm1 arrival=rho",
        "analyze mm1 arrival=0.5 capacity=3 --reward customers --events admission",
        "analyze erlang-loss arrival=84.06 servers=100 --reward full --digits 30 --json",
    ),
)
@_average_options
@_plan_options
@_output_options
def analyze(as_json: bool, **words: Any) -> None:
    """Find the mean, asymptotic variance and bias of a long-run average.

    Over a long time t, the average's expectation is near mean + bias/t, from state 0 unless --start names
    another. From a stationary start, its variance is near (asymptotic variance)/t - (second-order term)/t^2.
    Give an error or a run length to add a plan.
    """
    _print(Report(Question.read(**words)), as_json)


@main.command(
    short_help="Find how long a simulation must run for a given precision.",
    examples=(
        "plan mm1 arrival=0.9 --relative-error 5%",
        "plan mmc arrival=9 servers=10 --reward waiting --absolute-error 0.1 --start 0",
        "plan erlang-loss arrival=8 servers=10 --events blocked --relative-error 1% --replications 10",
        "plan mm1 arrival=0.9 --run-length 1e6 --confidence 99%",
    ),
)
@_average_options
@_plan_options
@_output_options
def plan(as_json: bool, **words: Any) -> None:
    """Find how long a simulation must run for a confidence interval of a given half-width.

    Give one of --relative-error, --absolute-error and --run-length. Time is in the unit of the rates.
    """
    question = Question.read(**words)
    if not question.planning:
        raise needs_one_target()
    _print(Report(question, ("mean", "asymptotic_variance")), as_json)


@main.command(
    short_help="Set the exact answers beside a simulation.",
    examples=(
        "check mm1 arrival=0.5 --seed 1",
        "check erlang-loss arrival=8 servers=10 --events blocked --start 0 --budget 1e6 --seed 1 --json",
    ),
)
@_average_options
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Repeat a run.  [default: a new seed]")
@click.option(
    "--budget",
    metavar="EVENTS",
    help="Simulate at most about this many events.  [default: a few seconds' worth]",
)
@_json_option
def check(as_json: bool, seed: int | None, budget: str | None, **words: Any) -> None:
    """Simulate the model, and compare its mean, asymptotic variance, bias and second-order term with theory.

    The bias is from a state with a large one, unless --start names another. The exit status is 1 if a
    quantity differs or none could be resolved.
    """
    report = CheckReport(Question.read(**words, digits=None), seed, budget)
    _print(report, as_json)
    if not report.passed:
        sys.exit(1)
