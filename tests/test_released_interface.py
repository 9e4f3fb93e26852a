"""What the last release offered is still offered: names, signatures, base classes, flags and JSON keys."""

import ast

import pytest
from support import interface


def parameters(text):
    """The positional parameters of a signature such as `(f, *, rng=None)`, in order, and the others."""
    found = ast.parse(f"def function{text}: ...").body[0].args
    names = [f"{argument.arg}/" for argument in found.posonlyargs] + [argument.arg for argument in found.args]
    defaults = [None] * (len(names) - len(found.defaults)) + found.defaults
    positional = [(name, value and ast.unparse(value)) for name, value in zip(names, defaults, strict=True)]
    others = {
        (argument.arg, value and ast.unparse(value))
        for argument, value in zip(found.kwonlyargs, found.kw_defaults, strict=True)
    }
    if found.vararg:
        positional.append(("*", "()"))
    if found.kwarg:
        others.add(("**", "{}"))
    return positional, others


def extends(now, released):
    """Whether a signature differs from the released one only by new parameters that no old call reaches."""
    (positional, others), (old_positional, old_others) = parameters(now), parameters(released)
    added = [*positional[len(old_positional) :], *(others - old_others)]
    return (
        positional[: len(old_positional)] == old_positional
        and others >= old_others
        and all(default is not None for _, default in added)
    )


def broken(released, current):
    """The released lines that no longer hold."""
    signatures = {line[: line.index("(")]: line[line.index("(") :] for line in current if "(" in line}

    def holds(line):
        name = line.partition("(")[0]
        if name != line and name in signatures:
            return extends(signatures[name], line.removeprefix(name))
        return line in current or line in signatures

    return [line for line in released if not holds(line)]


def test_the_released_interface_still_holds():
    _heading, *released = interface.RECORD.read_text(encoding="utf-8").splitlines()
    assert broken(released, set(interface.lines())) == []


@pytest.mark.parametrize(
    ("now", "allowed"),
    [
        ("f(a, b=1, *, c=2)", True),
        ("f(a, b=1, d=0, *, e=None, c=2, **more)", True),
        ("f(a, d=0, b=1, *, c=2)", False),
        ("f(a, b=1, *, c=2, d)", False),
        ("f(a, b=2, *, c=2)", False),
        ("f(a, *, b=1, c=2)", False),
        ("f(a, /, b=1, *, c=2)", False),
        ("f(x, b=1, *, c=2)", False),
        ("f(a, b=1)", False),
        ("g(a, b=1, *, c=2)", False),
        ("f", False),
    ],
)
def test_only_additions_to_a_signature_are_allowed(now, allowed):
    assert (broken(["f(a, b=1, *, c=2)"], {now}) == []) == allowed
