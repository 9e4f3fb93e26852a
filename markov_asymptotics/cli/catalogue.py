"""The named models as the command line offers them, read from their signatures and docstrings."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from .. import models
from ..errors import InvalidModelError, nearest_hint
from ..io.expressions.values import parse_value
from ..processes.process import Process
from ..processes.sizes import with_whole_symbols
from .values import Value, is_law, read_nested, read_parameters, split_assignments, whole
from .wording import find_option, naming, not_a_parameter

SETTINGS = ("arithmetic", "digits", "tolerance")
_NO_LIMIT = ("none", "inf", "infinity")
_LAWS = ("Timing", "ServiceLaw")  # The types of the parameters that take one.


@dataclass(frozen=True)
class Model:
    name: str
    function: Callable[..., Process]

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        return {
            name: parameter
            for name, parameter in inspect.signature(self.function).parameters.items()
            if name not in SETTINGS and parameter.kind is not parameter.VAR_KEYWORD
        }

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.function) or "").partition("\n")[0].replace("`", "")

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
        for name in texts:
            if name not in parameters and find_option(name):
                raise not_a_parameter(name)
            if name not in parameters:
                hint = nearest_hint(name, parameters)
                raise InvalidModelError(f"{self.name} has no parameter {name[:60]!r}. {hint}")
        if missing := [name for name, p in parameters.items() if p.default is p.empty and name not in texts]:
            raise InvalidModelError(f"Give a value for {' and '.join(missing)}. Usage: {self.usage}")
        return {name: texts[name] for name in parameters if name in texts}

    def read(self, texts: Mapping[str, str], as_typed: bool) -> dict[str, Value]:
        """Every parameter's value, given or default."""
        defaults = {name: parameter.default for name, parameter in self.parameters.items()}
        return defaults | read_parameters(texts, as_typed, self._read)

    def build(self, **values: object) -> Process:
        """From the parameters as they were read, and any settings."""
        for name, parameter in self.parameters.items():
            if parameter.annotation in _LAWS and isinstance(value := values[name], str | list):
                from .laws import read_law

                with naming(name):
                    values[name] = read_law(value, fit=parameter.annotation == "Timing")
        return self.function(**values)

    def _read(self, name: str, text: str, as_typed: bool) -> Value:
        kind = str(self.parameters[name].annotation)
        if kind in _LAWS and is_law(text):
            return text

        def read(item: str) -> Value:
            if "None" in kind and item.lower() in _NO_LIMIT:
                return None
            value = parse_value(item, as_typed=as_typed)
            if kind.startswith("int | Expr"):
                value = with_whole_symbols(value)
            return whole(item, value) if kind.startswith("int") else value

        return read_nested(text, read) if "ArrayLike" in kind or "Sequence" in kind else read(text)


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
