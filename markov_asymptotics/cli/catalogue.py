"""The named models as the command line offers them, read from their signatures and docstrings."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from .. import models
from ..errors import InvalidModelError, MarkovError, nearest_hint
from ..io.expressions.values import is_exact, parse_value
from .wording import is_option, not_a_parameter

_SETTINGS = ("arithmetic", "digits", "tolerance")
_NO_LIMIT = ("none", "inf", "infinity")


@dataclass(frozen=True)
class Model:
    name: str
    build: Callable[..., Any]

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        return {
            name: parameter
            for name, parameter in inspect.signature(self.build).parameters.items()
            if name not in _SETTINGS and parameter.kind is not parameter.VAR_KEYWORD
        }

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.build) or "").partition("\n")[0].replace("`", "")

    @property
    def usage(self) -> str:
        words = (
            f"{name}=..." if p.default is p.empty else f"[{name}={'...' if p.default is None else p.default}]"
            for name, p in self.parameters.items()
        )
        return " ".join([self.name, *words])

    def match(self, assignments: Iterable[str]) -> dict[str, str]:
        """The text that each `name=value` gives its parameter, in the order of the signature."""
        parameters = self.parameters
        texts = split_assignments(assignments, f"Usage: {self.usage}")
        for name in (name for name in texts if name not in parameters):
            if is_option(name):
                raise InvalidModelError(not_a_parameter(name))
            hint = nearest_hint(name, parameters)
            raise InvalidModelError(f"{self.name} has no parameter {name[:60]!r}. {hint}")
        if missing := [name for name, p in parameters.items() if p.default is p.empty and name not in texts]:
            raise InvalidModelError(f"Give a value for {' and '.join(missing)}. Usage: {self.usage}")
        return {name: texts[name] for name in parameters if name in texts}

    def read(self, texts: dict[str, str], as_typed: bool) -> dict[str, Any]:
        """Every parameter's value. One exact value has all the decimals read as typed."""
        values = {
            name: self._read(parameter, texts[name], as_typed) if name in texts else parameter.default
            for name, parameter in self.parameters.items()
        }
        return self.read(texts, True) if not as_typed and any(map(is_exact, values.values())) else values

    @staticmethod
    def _read(parameter: inspect.Parameter, text: str, as_typed: bool) -> Any:
        if parameter.default is None and text.lower() in _NO_LIMIT:
            return None
        try:
            value = parse_value(text, as_typed=as_typed)
            is_count = str(parameter.annotation) in ("int", "int | None")
            return whole(text, value) if is_count else value
        except MarkovError as error:
            raise type(error)(f"{parameter.name}: {error}") from None


def split_assignments(assignments: Iterable[str], advice: str) -> dict[str, str]:
    texts: dict[str, str] = {}
    for assignment in assignments:
        spelled, equals, text = assignment.partition("=")
        name = spelled.strip().replace("-", "_")
        if not (name and equals):
            raise InvalidModelError(f"Expected name=value with no spaces, not {assignment[:60]!r}. {advice}")
        if name in texts:
            raise InvalidModelError(f"{name[:60]} is given twice. Give it once.")
        texts[name] = text.strip()
    return texts


def whole(text: str, value: Any) -> Any:
    """The `int` that a count or a state such as `1e3` spells; any other value is left as it is."""
    typed = parse_value(text, as_typed=True) if isinstance(value, float) else value
    return int(typed) if getattr(typed, "denominator", None) == 1 else value


def named_models() -> dict[str, Model]:
    found = {name.replace("_", "-"): getattr(models, name) for name in models.__all__}
    return {name: Model(name, build) for name, build in found.items() if inspect.isfunction(build)}


def find_model(name: str) -> Model | None:
    """The named model, or None for a file. A file that has a model's name is given as `./name`."""
    known = named_models()
    model = known.get(name.replace("_", "-"))
    if model is not None or os.path.exists(name):
        return model
    if "=" in name and not os.path.dirname(name.partition("=")[0]):
        raise InvalidModelError(
            f"Name a model or a file before its parameters. The models are {', '.join(known)}."
        )
    if os.path.dirname(name) or os.path.splitext(name)[1]:
        return None
    raise InvalidModelError(f"There is no model or file {name[:60]!r}. {nearest_hint(name, known)}")
