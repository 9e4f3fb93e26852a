"""The public interface as lines of text, which `released_interface.txt` records for the last release.

At a release, rewrite the record from the top of the clone: `PYTHONPATH=tests python -m support.interface`.
"""

import ast
import contextlib
import dataclasses
import inspect
import textwrap
from pathlib import Path

import click
from support.commands import answer

import markov_asymptotics as ma
from markov_asymptotics.cli import main

RECORD = Path(__file__).with_name("released_interface.txt")
EXAMPLES = Path(__file__).parents[2] / "docs/examples"
HEADING = "# The interface of release {}, written by interface.py. Do not edit it by hand."

# Between them these print every key of the JSON.
COMMAND_LINES = [
    "analyze machine.csv --reward down",
    "analyze mm1 arrival=0.5 capacity=3 --reward customers --events admission --run-length 100",
    "plan machine.csv --reward down --relative-error 5%",
    "check machine.csv --reward down --budget 1e5 --seed 1",
    "estimate queue.csv",
    "estimate customers.csv",
]
# Special methods that are part of how an object is used.
OPERATORS = {
    f"__{name}__"
    for name in ("add", "radd", "sub", "rsub", "mul", "rmul", "truediv", "rtruediv", "neg", "float", "call")
} | {"__array__", "__contains__", "__getitem__", "__iter__", "__len__"}


def is_public(name):
    return not name.startswith("_")


def returned_classes():
    """The classes that users meet but do not import. Examples find them, since their files may move."""
    chain = ma.DTMC([[0.5, 0.5], [0.5, 0.5]])
    check = ma.cross_check(chain.time_average(), rng=1, budget=1e5)
    return {
        "Comparison": type(check.mean),
        "Naturals": type(ma.models.mm1(0.5).states),
        "Remainder": type(ma.CustomerLog([0, 1], [2, 3]).remainder_at_time(1)),
        "States": type(chain.states),
        "Workload": type(ma.models.mg1_workload(0.5, [1, 2, 6, 24, 120])),
    }


def exported():
    """Everything in an `__all__`, by its name after `ma.`."""
    found = {}
    for name in ma.__all__:
        found[name] = value = getattr(ma, name)
        if inspect.ismodule(value):
            found |= {f"{name}.{inner}": getattr(value, inner) for inner in value.__all__}
    return found


def own_bases(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith(ma.__name__)]


def plain_attributes(cls):
    """The public attributes that instances hold as data: dataclass fields, and what is assigned to `self`."""
    trees = [ast.parse(textwrap.dedent(inspect.getsource(base))) for base in own_bases(cls)]
    names = {
        node.attr
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
    }
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return set(filter(is_public, names))


def is_method(cls, name):
    member = inspect.getattr_static(cls, name, None)
    return isinstance(member, classmethod | staticmethod) or (callable(member) and hasattr(member, "__get__"))


def signature(function):
    """The parameters as a caller sees them, without annotations."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and is_public(parameter.name)
    ]
    return str(inspect.Signature(parameters))


def class_lines(name, cls, classes):
    for base_name, base in classes.items():
        if base is not cls and issubclass(cls, base):
            yield f"{name} is a {base_name}"
    for base in cls.__mro__:
        if base.__module__ in ("builtins", "collections.abc") and base is not object:
            yield f"{name} is a {base.__name__}"
    if issubclass(cls, BaseException):
        own = {member for base in own_bases(cls) for member in vars(base)}
    else:
        own = set(dir(cls))
    for member in sorted(own | plain_attributes(cls)):
        if member in OPERATORS:
            yield f"{name}.{member}"
        elif is_public(member) and is_method(cls, member):
            yield f"{name}.{member}{signature(getattr(cls, member))}"
        elif is_public(member):
            yield f"{name}.{member}"


def has_constructor(name):
    """Results come from methods. The reference marks their classes with an empty signature."""
    pages = (EXAMPLES.parent / "api").glob("*.md")
    return any(f".. autoclass:: {name}\n" in page.read_text(encoding="utf-8") for page in pages)


def python_lines():
    names = exported() | returned_classes()
    classes = {name: value for name, value in names.items() if inspect.isclass(value) and "." not in name}
    for name, value in names.items():
        if inspect.isclass(value):
            yield name + signature(value) if has_constructor(name) else name
        else:
            yield name + signature(value) if callable(value) else name
        if name in classes:
            yield from class_lines(name, value, classes)


def option_lines():
    for command in [main, *main.commands.values()]:
        context = click.Context(command, help_option_names=main.context_settings["help_option_names"])
        yield f"$ {command.name}"
        for option in command.get_params(context):
            if isinstance(option, click.Option):
                for flag in [*option.opts, *option.secondary_opts]:
                    if option.is_flag:
                        yield f"$ {command.name} {flag}"
                    else:
                        for value in getattr(option.type, "choices", ["VALUE"]):
                            yield f"$ {command.name} {flag} {value}"


def keys(document):
    for key, value in document.items():
        yield key
        if isinstance(value, dict) and key not in ("parameters", "unavailable"):  # Their keys are data.
            yield from (f"{key}.{inner}" for inner in keys(value))


def json_lines():
    with contextlib.chdir(EXAMPLES):
        found = {f"JSON of {line.split()[0]}: {key}" for line in COMMAND_LINES for key in keys(answer(line))}
    return sorted(found)


def lines():
    return [*python_lines(), *option_lines(), *json_lines()]


if __name__ == "__main__":
    RECORD.write_text("\n".join([HEADING.format(ma.__version__), *lines(), ""]), encoding="utf-8")
