"""Axes, and users' text on them."""

from __future__ import annotations

import contextlib
import importlib.util
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..display.text import printable
from ..errors import InvalidModelError, MarkovError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

T = TypeVar("T")

AN_AVERAGE = "an average, such as process.time_average()"
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8}
_LONGEST_LABEL = 24
_MOST_TICKS, _SAMPLED_TICKS = 30, 10
_CHARACTERS_ACROSS = 60


class MissingMatplotlibError(MarkovError, ImportError):
    """The extra `plot` is not installed."""


def prepare(ax: Axes | None, subject: object, kind: Any, expected: str) -> None:
    """Fail before the work. The figure is made only after it, so that an error leaves none open."""
    if importlib.util.find_spec("matplotlib") is None:
        raise MissingMatplotlibError(
            "Pictures need Matplotlib, which is not installed. In a clone of markov-asymptotics, run: "
            'pip install ".[plot]"'
        )
    from matplotlib.axes import Axes

    if not isinstance(subject, kind):
        raise InvalidModelError(f"This picture needs {expected}, not the type {type(subject).__name__}.")
    if ax is not None and not isinstance(ax, Axes):
        raise InvalidModelError(
            f"ax must be one Matplotlib Axes, such as plt.subplots()[1], not the type {type(ax).__name__}."
        )


def listed(items: Iterable[T], rule: str) -> list[T]:
    """`rule` says in the error what the argument must list."""
    found = list(items) if isinstance(items, Iterable) and not isinstance(items, str) else []
    if not found:
        raise InvalidModelError(f"{rule}, not {items!r:.80}.")
    return found


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    for write, words in ((ax.set_title, title), (ax.set_xlabel, x), (ax.set_ylabel, y)):
        write(words, parse_math=False)
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend(fontsize="small")
    return ax


def text(label: object) -> str:
    """A label on one short line. A character that the fonts lack is spelled out, as a box tells nothing."""
    whole = str(label)
    ends = whole if len(whole) <= 4 * _LONGEST_LABEL else whole[:_LONGEST_LABEL] + whole[-_LONGEST_LABEL:]
    shown = printable(ends)
    if not shown.isascii():
        shown = "".join(c if c.isascii() or _has_glyph(c) else ascii(c)[1:-1] for c in shown)
    half = _LONGEST_LABEL // 2
    return shown if len(shown) <= _LONGEST_LABEL else f"{shown[: half - 1]}...{shown[2 - half :]}"


def name_ticks(axis: Axis, labels: Sequence[object]) -> None:
    """Label the places 0, 1, 2, ..., or a few of them if they are many."""
    count = len(labels)
    places = range(0, count, 1 if count <= _MOST_TICKS else -(-count // _SAMPLED_TICKS))
    names = [text(labels[k]) for k in places]
    crowded = (max(map(len, names)) + 1) * len(names) > _CHARACTERS_ACROSS
    style: dict[str, Any] = {"fontsize": "x-small"} if len(names) > 16 else {}
    if crowded and axis is axis.axes.xaxis:
        style |= (
            {"rotation": 90}
            if len(names) > 16
            else {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        )
    axis.set_ticks(places, names, parse_math=False, usetex=False, **style)


def whole_ticks(axis: Axis) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def cell_edges(places: np.ndarray) -> np.ndarray:
    if len(places) == 1:
        return places + np.array([-0.5, 0.5])
    inner = (places[1:] + places[:-1]) / 2
    return np.concatenate([[2 * places[0] - inner[0]], inner, [2 * places[-1] - inner[-1]]])


def signed_colours(ax: Axes, edges: list[np.ndarray], entries: np.ndarray, meaning: str) -> None:
    """Red above 0 and blue below, each with its own scale."""
    from matplotlib.colors import TwoSlopeNorm

    least = abs(entries).max() / 20 or 1.0
    low, high = min(entries.min(), -least), max(entries.max(), least)
    mesh = ax.pcolormesh(*edges, entries, cmap="RdBu_r", norm=TwoSlopeNorm(0, low, high), rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=meaning, ticks=[low, low / 2, 0, high / 2, high], format="%.3g")


def outline(values: np.ndarray, bins: int = 2000) -> np.ndarray:
    """The places of the least and greatest value in each bin: a line through them looks like the whole."""
    count = len(values)
    if count <= 2 * bins:
        return np.arange(count)
    width = -(-count // bins)
    rows = np.pad(values, (0, -count % width), mode="edge").reshape(-1, width)
    starts = width * np.arange(len(rows))
    return np.unique(np.concatenate([[0, count - 1], starts + rows.argmin(1), starts + rows.argmax(1)]))


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def _has_glyph(character: str) -> bool:
    from matplotlib import font_manager, rcParams

    for family in rcParams["font.family"]:
        with contextlib.suppress(ValueError):
            file = font_manager.findfont(
                font_manager.FontProperties(family=[family]), fallback_to_default=False
            )
            if font_manager.get_font(file).get_char_index(ord(character)):
                return True
    return False
