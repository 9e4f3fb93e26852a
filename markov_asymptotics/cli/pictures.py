"""`--plot`: the picture that fits each command, saved to a file without a window."""

from __future__ import annotations

import importlib.util
import io
import math
import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import click

from .. import plot
from ..arithmetic.inputs import has_symbols
from ..display.text import printable
from ..errors import InvalidModelError, MarkovError, Message
from ..estimation.customers.log import CustomerLog
from ..processes.process import dynamics_of

if TYPE_CHECKING:
    from .log_request import LogRequest
    from .model_request import ModelRequest
    from .passage_request import PassageRequest

_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")
_PANEL_INCHES, _DOTS_PER_INCH = (6.4, 4.8), 150
_MOST_EVENTS_DRAWN = 200_000


class Canvas:
    """Refuses at once what would otherwise fail after the work."""

    def __init__(self, path: str) -> None:
        self._path, self._format = path, os.path.splitext(path)[1][1:].lower()
        folder = os.path.dirname(path) or "."
        if os.path.isdir(path):
            raise InvalidModelError(f"--plot: {path!r} is a folder. Name a file, such as picture.png.")
        if self._format not in _FORMATS:
            raise InvalidModelError(
                f"--plot: The suffix chooses the format, so {path!r} must end in one of "
                f".{', .'.join(_FORMATS)}."
            )
        if not os.path.isdir(folder):
            raise InvalidModelError(f"--plot: There is no folder {folder!r}. Make it first.")
        if not os.access(path if os.path.exists(path) else folder, os.W_OK):
            raise InvalidModelError(
                f"--plot: There is no permission to write {path!r}. Choose another place."
            )
        if importlib.util.find_spec("matplotlib") is None:
            raise InvalidModelError(
                "--plot needs Matplotlib, which is not installed. Run: pip install matplotlib"
            )

    def require_numbers(self, request: ModelRequest | PassageRequest) -> None:
        source = request.source
        if has_symbols([*source.given_values(), request.start]):
            raise InvalidModelError("--plot needs numbers. Give each parameter one, as NAME=VALUE.")

    def draw_analysis(self, request: ModelRequest) -> None:
        process = request.source.process
        law = [partial(plot.stationary, process)] if dynamics_of(process).has_known_law else []
        self._save(*law, partial(plot.potential, request.average))

    def draw_plan(self, request: ModelRequest) -> None:
        if not dynamics_of(request.source.process).has_finite_horizons:
            self.draw_analysis(request)
            return
        horizon = partial(plot.finite_horizon, request.average, request.start)
        self._save(horizon, *([] if request.start is None else [partial(horizon, quantity="bias")]))

    def draw_check(self, request: ModelRequest, seed: int, events: int) -> None:
        process = request.source.process
        length = min(events, _MOST_EVENTS_DRAWN) / (dynamics_of(process).simulator().rows_per_time() or 1)
        path = process.simulate(math.ceil(length) if dynamics_of(process).discrete else length, rng=seed)
        self._save(partial(plot.running_average, path, request.average))

    def draw_passage(self, request: PassageRequest) -> None:
        self._save(partial(plot.first_passage, request.passage, request.start))

    def draw_log(self, request: LogRequest) -> None:
        running = partial(
            plot.running_average,
            request.log,
            f=request.f,
            confidence=request.confidence,
            warmup=request.warmup,
        )
        bars = [partial(plot.little, request.log)] if isinstance(request.log, CustomerLog) else []
        self._save(running, *bars)

    def _save(self, *panels: Callable[..., object]) -> None:
        from matplotlib.figure import Figure  # Unlike pyplot, it never looks for a display.

        width, height = _PANEL_INCHES
        figure, picture = Figure((width * len(panels), height), layout="constrained"), io.BytesIO()
        try:
            for place, draw in enumerate(panels, 1):
                draw(ax=figure.add_subplot(1, len(panels), place))
        except MarkovError as error:
            raise InvalidModelError(Message("No picture was saved. ", error)) from None
        figure.savefig(picture, format=self._format, dpi=_DOTS_PER_INCH)
        try:
            with open(self._path, "wb") as file:
                file.write(picture.getvalue())
        except OSError as error:
            raise InvalidModelError(f"--plot: {self._path!r} cannot be written: {error.strerror}.") from None
        click.echo(printable(f"Saved the picture as {self._path}."), err=True)
