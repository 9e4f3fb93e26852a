"""What all results share: they cannot be changed, and they show as a short table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..errors import MarkovError
from .layout import ReportLayout, Rounded, Section, as_latex, as_text

_LABELS = {"conditions": "assuming", "notes": "note", "_coefficients": "coefficient"}


class Result:
    """Shows the attributes named in `_shown`. One that cannot be computed shows its error's name."""

    _shown: tuple[str, ...] = ()

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A result cannot be changed, so {name!r} cannot be set.")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A result cannot be changed, so {name!r} cannot be deleted.")

    def __repr__(self) -> str:
        return as_text(self._layout())

    def _repr_latex_(self) -> str:
        return as_latex(self._layout())

    def _latex(self, printer: object) -> str:
        """What `sympy.latex` calls."""
        return self._repr_latex_().removeprefix("$$").removesuffix("$$")

    def _layout(self) -> ReportLayout:
        rows = [(label, x if isinstance(x, str) else Rounded(x, self._digits())) for label, x in self._rows()]
        return ReportLayout([self._title()], [Section([*rows, *(("note", x) for x in self._caveats())])])

    def _caveats(self) -> tuple[str, ...]:
        """How the process only approximates the one that was asked for."""
        return ()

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
