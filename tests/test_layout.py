"""The package's classes have names of their own, its imports form no circle, and tests stand alone."""

import ast
import graphlib
from collections import defaultdict
from importlib.util import resolve_name
from pathlib import Path

import pytest

import markov_asymptotics as ma

PACKAGE, TESTS = Path(ma.__file__).parent, Path(__file__).parent


def nodes(file):
    """All of them, so also those inside functions and under TYPE_CHECKING."""
    return list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))


def dotted(path, top):
    return ".".join(path.relative_to(top).with_suffix("").parts).removesuffix(".__init__")


def imported_names(tree, package):
    """The full name of each thing imported, which may be a module or a name in one."""
    for node in tree:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def sources():
    return {file: nodes(file) for file in sorted(PACKAGE.rglob("*.py"))}


def test_no_two_classes_share_a_public_name(sources):
    homes = defaultdict(list)
    for file, tree in sources.items():
        for node in tree:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(dotted(file, PACKAGE))
    assert "Average" in homes
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_imports_form_no_circle(sources):
    modules = {dotted(file, PACKAGE.parent): file for file in sources}
    graph = {}
    for module, file in modules.items():
        names = imported_names(sources[file], dotted(file.parent, PACKAGE.parent))
        graph[module] = {name if name in modules else name.rpartition(".")[0] for name in names}
    assert "markov_asymptotics.errors" in graph["markov_asymptotics"]
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail("Each of these imports the next: " + ", ".join(reversed(error.args[1])))


def test_no_test_file_imports_another():
    test_modules = {file.stem for file in TESTS.rglob("test_*.py")}
    offenders = [
        (file.name, name)
        for file in TESTS.rglob("*.py")
        for name in imported_names(nodes(file), dotted(file.parent, TESTS.parent))
        if test_modules.intersection(name.split("."))
    ]
    assert offenders == []
