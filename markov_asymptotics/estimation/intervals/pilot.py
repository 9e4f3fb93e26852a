"""How much longer to run, from a pilot run."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from ...arithmetic.inputs import InputNumber
from ...arithmetic.outputs import calculate
from ...arithmetic.settings import Settings
from ...display.result import Result
from ...display.text import format_rough
from ...errors import InvalidModelError, Message, Option, Phrase
from .figures import EstimateFigures, read_real

# A length that may be out by more than this factor deserves a note.
_ROUGH = 1.5
# In correlation times, a run long enough to estimate its own variance well.
_COMFORTABLE = 100
_RELATIVE, _ABSOLUTE, _LENGTH = (Option.bare(x) for x in ("relative_error", "absolute_error", "run_length"))
_PILOT = Message(Phrase("The pilot", "The log"))


class PilotPlan(Result):
    """A run length and the half-width that it buys, as `Estimate.plan` returns them.

    Lengths are in the unit of the estimate's `length`.

    References:
        Whitt (1992), section 1.
    """

    _shown = ("run_length", "remaining", "half_width", "confidence", "notes")

    def __init__(
        self, pilot: EstimateFigures, targets: Mapping[str, InputNumber | None], confidence: float
    ) -> None:
        from scipy.special import ndtri

        given = {name: read_real(value, name) for name, value in targets.items() if value is not None}
        if len(given) != 1:
            raise InvalidModelError(
                Message("Give exactly one of ", _RELATIVE, ", ", _ABSOLUTE, " and ", _LENGTH, ".")
            )
        ((name, target),) = given.items()
        if not 0 < target < math.inf:
            raise InvalidModelError(Message(Option.bare(name), f" must be positive, not {targets[name]}."))
        if name == "relative_error" and target > 1:
            raise InvalidModelError(
                Message(_RELATIVE, f" is a share of at most 1, such as 0.05 for 5%, not {target:g}.")
            )
        if name == "relative_error" and pilot.mean == 0:
            cause = "The estimate is 0, so a relative error has no meaning."
            raise InvalidModelError(Message(cause, " Give ", _ABSOLUTE, ", or run longer."))
        self._pilot, self._confidence, self._name = pilot, confidence, name
        reached = -float(ndtri((1 - confidence) / 2)) * pilot.standard_error
        if name == "run_length":
            self._run_length = target
            self._half_width = _in_range(lambda m, w, t, n: w * m.sqrt(t / n), reached, pilot.length, target)
        else:
            unit = abs(pilot.mean) if name == "relative_error" else 1.0
            self._half_width = _in_range(lambda _, error, unit: error * unit, target, unit)
            self._run_length = _in_range(
                lambda _, w, t, goal: t * (w / goal) * (w / goal), reached, pilot.length, self._half_width
            )

    @property
    def run_length(self) -> float:
        """The length in all, the pilot included: `z² σ²/ε²`. Beyond the range of floats it is an `mpf`."""
        return self._run_length

    @property
    def remaining(self) -> float:
        """The length still needed after the pilot, or 0."""
        return max(0.0, self._run_length - self._pilot.length)

    @property
    def half_width(self) -> float:
        """The half-width of the confidence interval from a run of `run_length`."""
        return self._half_width

    @property
    def confidence(self) -> float:
        """The level of the confidence interval."""
        return self._confidence

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the plan may be off: the pilot's own warnings, and what it leaves unsure."""
        from scipy.special import chdtri

        pilot, notes = self._pilot, list(self._pilot.warnings)
        if pilot.standard_error == 0:
            notes.append(_PILOT + " shows no variance, so it cannot tell how long a run must be.")
        elif pilot.degrees_of_freedom < math.inf:
            factor = pilot.degrees_of_freedom / chdtri(pilot.degrees_of_freedom, 0.95)
            if factor > _ROUGH:
                notes.append(
                    _PILOT + " gives the variance only roughly: the length needed may be "
                    f"{format_rough(factor)} times as great. Plan again from the longer run."
                )
        if self._name == "relative_error" and pilot.half_width > abs(pilot.mean) / 2:
            notes.append(_PILOT + " gives the mean only roughly, and a relative error depends on it.")
        if self._run_length < _COMFORTABLE * pilot.correlation_time:
            notes.append(
                "A run so short cannot estimate its own variance well, so its interval will be wider than "
                f"planned. For that, run for {format_rough(_COMFORTABLE * pilot.correlation_time)} or more."
            )
        if pilot.unit != "time":
            notes.append(Message(Phrase(f"Lengths count {pilot.unit.removesuffix('s')}s, not time.")))
        return tuple(notes)

    def _title(self) -> str:
        return "Plan from a pilot run"


def _in_range(formula: Callable[..., float], *values: float) -> float:
    """`formula(library, *values)` as a float, or as an `mpf` beyond their range. Seldom loads mpmath."""
    if all(value == 0 or 1e-50 < value < 1e50 for value in values):
        return formula(math, *values)
    return calculate(formula, values, Settings.choose([], "float", None, None))
