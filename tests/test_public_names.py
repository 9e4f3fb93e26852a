"""What is public is documented, and what the API reference lists is public."""

import ast
import dataclasses
import inspect
import re
import textwrap
from pathlib import Path

import pytest

import markov_asymptotics as ma
from markov_asymptotics.estimation.customers.stays import Remainder
from markov_asymptotics.experiments.cross_check import Comparison
from markov_asymptotics.processes.workload import Workload

REFERENCE = "\n".join(
    page.read_text(encoding="utf-8") for page in sorted((Path(__file__).parents[1] / "docs/api").glob("*.md"))
)
# Each directive's options, by the name it documents.
ENTRIES = dict(re.findall(r"^\.\. auto\w+:: (?:\w+\.)*(\w+).*\n((?: +:.*\n)*)", REFERENCE, re.MULTILINE))
RETURNED = {"Comparison": Comparison, "Remainder": Remainder, "Workload": Workload}  # But not exported.
PUBLIC = {name: getattr(ma, name) for name in ma.__all__} | RETURNED
MODULES = [name for name, value in PUBLIC.items() if inspect.ismodule(value)]
CLASSES = [name for name, value in PUBLIC.items() if inspect.isclass(value)]


def is_public(name):
    return not name.startswith("_")


def own_bases(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith(ma.__name__)]


def fields(cls):
    return {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()


def members(cls):
    return {name for base in own_bases(cls) for name in vars(base) if is_public(name)} - fields(cls)


def has_docstring(cls, name):
    """An override may rely on the docstring of what it overrides, as it does in the reference."""
    found = [vars(base)[name] for base in own_bases(cls) if name in vars(base)]
    return any(hasattr(member, "__get__") and member.__doc__ for member in found)


def assigned_attributes(cls):
    trees = [ast.parse(textwrap.dedent(inspect.getsource(base))) for base in own_bases(cls)]
    return {
        node.attr
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
        and is_public(node.attr)
    }


def test_the_reference_lists_the_public_names_and_no_others():
    assert sorted(ENTRIES) == sorted(PUBLIC)


def test_public_names_have_docstrings():
    assert [name for name, value in PUBLIC.items() if not value.__doc__] == []


@pytest.mark.parametrize("name", MODULES)
def test_names_in_modules_are_documented(name):
    module = PUBLIC[name]
    assert [member for member in module.__all__ if not getattr(module, member).__doc__] == []
    left_out = re.findall(r"\w+", ENTRIES[name].partition(":exclude-members:")[2])
    assert set(left_out) <= set(ENTRIES)


@pytest.mark.parametrize("name", ["", *MODULES])
def test_modules_offer_nothing_beyond_all(name):
    module = PUBLIC.get(name, ma)
    offered = {key for key, value in vars(module).items() if is_public(key) and not inspect.ismodule(value)}
    assert offered <= set(module.__all__)


@pytest.mark.parametrize("name", CLASSES)
def test_members_have_docstrings(name):
    cls = PUBLIC[name]
    assert sorted(member for member in members(cls) if not has_docstring(cls, member)) == []


@pytest.mark.parametrize("name", CLASSES)
def test_plain_attributes_are_described_by_their_class(name):
    cls = PUBLIC[name]
    plain = (assigned_attributes(cls) | fields(cls)) - members(cls)
    assert sorted(attribute for attribute in plain if f"`{attribute}`" not in cls.__doc__) == []


@pytest.mark.parametrize("name", CLASSES)
def test_inherited_members_are_listed_or_a_link_away(name):
    cls = PUBLIC[name]
    shown = set(vars(cls))
    if ":inherited-members:" in ENTRIES[name]:
        shown |= members(cls)
    if ":show-inheritance:" in ENTRIES[name]:
        shown.update(*(members(base) for base in cls.__bases__ if base in PUBLIC.values()))
    assert members(cls) <= shown
