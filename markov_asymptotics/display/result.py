"""What all results share: they cannot be changed, and they show as a short table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..errors import MarkovError
from .text import format_scalar, latex_scalar, latex_text, printable

_LABELS = {"conditions": "assuming", "notes": "note", "_coefficients": "coefficient"}


class Result:
    """Shows the attributes named in `_shown`. One that cannot be computed shows its error's name."""

    _shown: tuple[str, ...] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A result cannot be changed, so {name!r} cannot be set.")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A result cannot be changed, so {name!r} cannot be deleted.")

    def __repr__(self) -> str:
        rows = [
            (printable(label), printable(v) if isinstance(v, str) else format_scalar(v, self._digits()))
            for label, v in self._rows()
        ]
        width = max((len(label) for label, _ in rows), default=0)
        return "\n".join([printable(self._title()), *(f"  {label:<{width}}  {text}" for label, text in rows)])

    def _repr_latex_(self) -> str:
        def cell(value: Any) -> str:
            return latex_text(value) if isinstance(value, str) else latex_scalar(value, self._digits())

        lines = [f"{cell(label)} & {cell(value)}" for label, value in self._rows()]
        body = r" \\ ".join([latex_text(self._title()) + " &", *lines])
        return rf"$$\begin{{array}}{{ll}} {body} \end{{array}}$$"

    def _latex(self, printer: Any) -> str:
        """What `sympy.latex` calls."""
        return self._repr_latex_().removeprefix("$$").removesuffix("$$")

    def _title(self) -> str:
        return type(self).__name__

    def _digits(self) -> int:
        return 6

    def _rows(self) -> Iterable[tuple[str, Any]]:
        for name in self._shown:
            try:
                value = getattr(self, name)
            except MarkovError as error:
                value = f"({type(error).__name__})"
            for item in value if isinstance(value, tuple) else [value]:
                if item is not None:
                    yield _LABELS.get(name, name.replace("_", " ")), item
