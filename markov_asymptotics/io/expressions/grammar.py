"""The grammar of values and rewards: from text to a tree, in which nothing is computed yet."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, NoReturn

from ...arithmetic.inputs import ExactInput
from ...errors import InvalidModelError, LimitError, MarkovError

_LONGEST = 4_000
_DEEPEST = 40

COMPARISONS = ("<", "<=", "=", "!=", ">=", ">")
CONDITIONS = ("compare", "and", "or", "not")
NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE]([-+]?[0-9]+))?")

_RESERVED = ("sqrt", "exp", "log", "ln")
_FUNCTIONS = (*_RESERVED, "abs", "min", "max")
_SPELLINGS = {
    **{"**": "^", "−": "-", "×": "*", "·": "*", "==": "=", "≠": "!=", "≤": "<=", "≥": ">="},
    **{"and": "&", "&&": "&", "or": "|", "||": "|", "not": "!"},
}
_TOKEN = re.compile(rf"""{NUMBER.pattern}|\w+|\*\*|[<>=!]=|&&|\|\||"[^"]*"|'[^']*'|\S""")


class Node(NamedTuple):
    """Chains are flat, so that a long sum makes no deep tree."""

    kind: str
    parts: tuple[Node, ...] = ()
    signs: tuple[str, ...] = ()  # Between the parts of a chain.
    text: str = ""  # Of a number, a name or a quotation.
    # Once names are looked up, each leaf is a constant with a value, or an input with a position.
    value: ExactInput = 0
    position: int = 0

    def walk(self) -> Iterator[Node]:
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting.extend(reversed(node.parts))


def parse(text: str) -> Node:
    return _Parser(text).parse()


def names_in(text: str) -> tuple[str, ...]:
    """The names in a formula, without its functions, in order of first appearance.

    >>> names_in("mu*exp(-1e3*t) + max(mu, c)")
    ('mu', 't', 'c')
    """
    tokens = _tokens(text)
    names = (
        token
        for k, token in enumerate(tokens)
        if token.isidentifier()
        and token not in _RESERVED
        and not (token in _FUNCTIONS and tokens[k + 1] == "(")
    )
    return tuple(dict.fromkeys(names))


def fail(text: str, reason: str, error: type[MarkovError] = InvalidModelError) -> NoReturn:
    stop = "" if reason.endswith((".", "?")) else "."
    raise error(f"Cannot read {shortened(text)!r}: {reason}{stop}") from None


def shortened(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."


def _tokens(text: str) -> list[str]:
    return [_SPELLINGS.get(match[0], match[0]) for match in _TOKEN.finditer(text)] + [""]


class _Parser:
    """Recursive descent, from the loosest operator to the tightest."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InvalidModelError(f"A formula must be text, not {text!r:.60}.")
        if len(text) > _LONGEST:
            fail(text, f"it has over {_LONGEST:,} characters", LimitError)
        self._text, self._tokens = text, _tokens(text)
        self._position = self._depth = 0

    def parse(self) -> Node:
        if self._take("["):
            tree = Node("list", () if self._next == "]" else self._several())
            self._expect("]")
        else:
            tree = self._either()
        self._expect("")
        return tree

    @property
    def _next(self) -> str:
        return self._tokens[self._position]

    def _take(self, *tokens: str) -> str:
        token = self._tokens[self._position]
        if token not in tokens:
            return ""
        self._position += 1
        return token

    def _expect(self, wanted: str) -> None:
        found = self._next
        if found == wanted:
            self._position += 1
            return
        if not found:
            reason = f"a closing {wanted!r} is missing"
        elif found == ",":
            reason = "a comma only separates the items of a [list], min or max. Write numbers as 0.5 or 1000"
        elif found == "(" or (found[0].isalnum() and found[0].isascii()) or found.isidentifier():
            reason = f"an operator is missing before {found[:20]!r}. Write products with *, as in 2*mu"
        else:
            reason = f"{found[:20]!r} is out of place. Use numbers, names, + - * / ^ and parentheses"
        fail(self._text, reason)

    def _several(self) -> tuple[Node, ...]:
        items = [self._either()]
        while self._take(","):
            items.append(self._either())
        return tuple(items)

    def _chain(self, kind: str, operand: Callable[[], Node], *signs: str) -> Node:
        parts, between = [operand()], []
        while sign := self._take(*signs):
            between.append(sign)
            parts.append(operand())
        return Node(kind, tuple(parts), tuple(between)) if between else parts[0]

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > _DEEPEST:
            fail(self._text, f"it is nested over {_DEEPEST} deep", LimitError)

    def _either(self) -> Node:
        return self._chain("or", self._both, "|")

    def _both(self) -> Node:
        return self._chain("and", self._negated, "&")

    def _negated(self) -> Node:
        if not self._take("!"):
            return self._chain("compare", self._sum, *COMPARISONS)
        self._descend()
        node = Node("not", (self._negated(),))
        self._depth -= 1
        return node

    def _sum(self) -> Node:
        return self._chain("chain", self._product, "+", "-")

    def _product(self) -> Node:
        return self._chain("chain", self._signed, "*", "/")

    def _signed(self) -> Node:
        self._descend()
        if sign := self._take("+", "-"):
            node = Node("negative", (self._signed(),)) if sign == "-" else self._signed()
        else:
            node = self._atom()
            if self._take("^"):
                node = Node("power", (node, self._signed()))
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        if self._take("("):
            node = self._either()
            self._expect(")")
            return node
        token = self._next
        if not token:
            fail(self._text, "it ends too soon" if self._position else "it is empty")
        self._position += 1
        if NUMBER.fullmatch(token):
            return Node("number", text=token)
        if token[0] in "\"'":
            if len(token) == 1:
                fail(self._text, "a closing quotation mark is missing")
            return Node("quoted", text=token[1:-1])
        if not token.isidentifier():
            fail(self._text, f"expected a number or a name, not {token[:20]!r}")
        if self._take("("):
            return self._call(token)
        if token in _RESERVED:
            fail(self._text, f"{token} needs parentheses, as in {token}(2)")
        return Node("name", text=token)

    def _call(self, name: str) -> Node:
        if name not in _FUNCTIONS:
            known = "sqrt, exp, log, abs, min or max"
            fail(self._text, f"{name[:20]!r} is not a function. Use {known}, or write a product with *")
        arguments = self._several()
        self._expect(")")
        if name in ("min", "max"):
            if len(arguments) < 2:
                fail(self._text, f"{name} needs two values or more, as in {name}(n, 2)")
        elif len(arguments) > 1:
            fail(self._text, f"{name} takes one value. Write numbers without a comma, as 0.5 or 1000")
        return Node("log" if name == "ln" else name, arguments)
