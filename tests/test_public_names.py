"""What is public is documented, and what the API reference lists is public."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest
from support.interface import (
    exported,
    has_constructor,
    is_method,
    is_public,
    own_bases,
    plain_attributes,
    returned_classes,
)

import markov_asymptotics as ma

REFERENCE = "\n".join(
    page.read_text(encoding="utf-8") for page in sorted((Path(__file__).parents[1] / "docs/api").glob("*.md"))
)
# Each directive's options, by the name it documents.
ENTRIES = dict(re.findall(r"^\.\. auto\w+:: (?:\w+\.)*(\w+).*\n((?: +:.*\n)*)", REFERENCE, re.MULTILINE))
# The reference leaves out the collections of states, which behave as Python's own do.
RETURNED = {name: cls for name, cls in returned_classes().items() if name not in ("Naturals", "States")}
PUBLIC = {name: getattr(ma, name) for name in ma.__all__} | RETURNED
MODULES = [name for name, value in PUBLIC.items() if inspect.ismodule(value)]
CLASSES = [name for name, value in PUBLIC.items() if inspect.isclass(value)]
SECTIONS = ["Parameters", "Returns", "References"]


def fields(cls):
    return {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()


def members(cls):
    return {name for base in own_bases(cls) for name in vars(base) if is_public(name)} - fields(cls)


def has_docstring(cls, name):
    """An override may rely on the docstring of what it overrides, as it does in the reference."""
    found = [vars(base)[name] for base in own_bases(cls) if name in vars(base)]
    return any(hasattr(member, "__get__") and member.__doc__ for member in found)


def calls():
    """Each public function, constructor and method, by a name under which users reach it."""
    found = {}
    for name, value in (exported() | RETURNED).items():
        if not inspect.isclass(value):
            if callable(value):
                found[value] = name, value
            continue
        if has_constructor(name):
            found[value] = name, value
        for member in sorted(members(value)):
            if is_method(value, member):  # An inherited method is checked once.
                call = f"{name}.{member}", getattr(value, member)
                found.setdefault(inspect.getattr_static(value, member), call)
    return dict(found.values())


def sections(docstring):
    """The indented text under each heading such as `Returns:`, in order."""
    return dict(re.findall(r"\n\n(\w+):\n((?:    .*(?:\n(?=    ))?)+)", docstring))


CALLS = calls()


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
    plain = plain_attributes(cls) - members(cls)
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


@pytest.mark.parametrize("name", CALLS)
def test_calls_describe_their_parameters_and_results(name):
    call = CALLS[name]
    docstring, signature = inspect.getdoc(call), inspect.signature(call)
    summary, _, _ = docstring.partition("\n\n")
    assert "\n" not in summary

    found = sections(docstring)
    headings = [heading for heading in found if heading in SECTIONS]
    assert headings == sorted(headings, key=SECTIONS.index)
    assert not sections(docstring.partition(">>>")[2]), "Examples come last."

    entries = re.findall(r"^    ([*\w][*\w, ]*): \S", found.get("Parameters", ""), re.MULTILINE)
    described = [word for entry in entries for word in re.findall(r"\w+", entry)]
    assert sorted(described) == sorted(filter(is_public, signature.parameters.keys() - {"self"}))

    returns_something = not inspect.isclass(call) and signature.return_annotation not in (None, "None")
    assert ("Returns" in found) == returns_something
