"""What all commands share: the layout of their help, and how they end on a mistake or an interruption."""

from __future__ import annotations

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import Any

import click

from ..display.text import printable
from ..errors import MarkovError, ReducibleChainError
from .catalogue import named_models
from .wording import in_command_words

PROGRAM = "markov-asymptotics"

# As a shell reports SIGINT and SIGPIPE. Click's 1 would pass for a failed check.
_INTERRUPTED, _PIPE_CLOSED = 130, 141

_FILES = (
    "In place of a model's name, give a file: a matrix, a list of transitions (source, target, rate) or a "
    "table of moves (move, rate) in CSV, TSV or Excel; Matrix Market; .npy or .npz; a PRISM or JANI model "
    "(.sm, .pm, .prism, .jani); PRISM's .tra or .pexp; or Storm's .drn. NAME=VALUE sets a parameter of the "
    "file, and one left unset gives closed forms."
)
_VALUES = (
    "A decimal (0.9, 1e-6) gives numbers, a fraction (9/10) exact answers, and a formula "
    "(rho, '2*mu') closed forms. Parameters in brackets are optional. A law of times is "
    "'lognormal(mean=1,scv=2)', gamma(...), weibull(...), 'erlang(3,1)', 'moments(1,3,15)' or a file "
    "of samples."
)


class Command(click.Command):
    """A command whose help ends with its examples, after the models if it takes one."""

    def __init__(
        self, *arguments: Any, examples: tuple[str, ...], takes_model: bool = True, **keywords: Any
    ) -> None:
        super().__init__(*arguments, **keywords)
        self.examples, self.takes_model = examples, takes_model

    def invoke(self, ctx: click.Context) -> object:
        with _explaining():
            return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                heading = getattr(
                    parameter, "section", "Output" if sections.keys() - {"Options"} else "Options"
                )
                sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)
        if isinstance(self, click.Group):
            self.format_commands(ctx, formatter)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if self.takes_model:
            with formatter.section("Models"):
                for model in named_models().values():
                    formatter.write(f"  {model.usage}\n")
                    with formatter.indentation(), formatter.indentation():
                        formatter.write_text(model.summary)
            for heading, text in (("Files", _FILES), ("Values", _VALUES)):
                with formatter.section(heading):
                    formatter.write_text(text)
        with formatter.section("Examples"):
            for example in self.examples:
                formatter.write(f"  {PROGRAM} {example}\n")


class Program(Command, click.Group):
    """The group of commands, which turns every mistake into one printable message."""

    command_class = Command

    def make_context(self, *arguments: Any, **keywords: Any) -> click.Context:
        with _explaining():
            return super().make_context(*arguments, **keywords)


def show(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A Greek symbol must not break an ASCII terminal.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        click.echo(text)
    except BrokenPipeError:
        raise
    except OSError as error:
        _discard_output()
        raise _Mistake(f"The report cannot be written: {error.strerror}.") from None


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
        command = error.ctx.command_path if error.ctx else PROGRAM
        raise _Mistake(f"{_usage_message(error)} See '{command} --help'.") from None
    except MarkovError as error:
        message = in_command_words(error)
        is_of_chain = isinstance(error, ReducibleChainError) and message.startswith("The chain")
        if is_of_chain and "command passage" not in message:
            message += " To find where it ends up, use the command passage."
        raise _Mistake(message) from None
    except MemoryError:
        raise _Mistake("The work does not fit in memory. Use fewer states, or a shorter log.") from None
    except EOFError as error:  # Click would take it for Ctrl-D, and say only "Aborted!".
        raise _Mistake(f"A file ended too soon ({error}). Replace it with a whole copy.") from None
    except BrokenPipeError:
        _discard_output()
        sys.exit(_PIPE_CLOSED)
    except (KeyboardInterrupt, SystemError) as error:
        if not _is_interruption(error):
            raise
        click.echo("\nInterrupted.", err=True)
        sys.exit(_INTERRUPTED)


def _is_interruption(error: BaseException | None) -> bool:
    """Compiled code wraps Ctrl-C in a SystemError."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _is_interruption(error.__cause__))


def _usage_message(error: click.UsageError) -> str:
    if not isinstance(error, click.NoSuchOption) or not error.ctx or not error.ctx.parent:
        return error.format_message()
    name = error.option_name.lstrip("-").replace("-", "_")
    if not getattr(error.ctx.command, "takes_model", False):
        return error.format_message()
    if any(name in model.parameters for model in named_models().values()):
        return f"{name} is a parameter, not an option: write {name}=VALUE."
    return f"{error.format_message()} A parameter is written NAME=VALUE."


def _discard_output() -> None:
    """Python would fail again on flushing at exit."""
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
