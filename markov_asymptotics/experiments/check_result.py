"""What a cross-check found, and how that is shown."""

from __future__ import annotations

from dataclasses import dataclass

from ..arguments import Start
from ..arithmetic.inputs import is_mpf, is_one_state, nearest_float
from ..arithmetic.outputs import Scalar
from ..display.layout import Cell, ReportLayout, Rounded, Row, Section
from ..display.result import Result
from ..display.text import format_scalar

_LABELS = {
    "mean": "mean",
    "asymptotic_variance": "asymptotic variance",
    "bias": "bias from {start}",
    "second_order": "second-order term",
}
_HEADINGS = ("", "exact", "simulated", "standard error", "tolerance", "")


@dataclass(frozen=True)
class Comparison:
    """One quantity. `status` is `"agrees"`, `"differs"` or `"not resolved"`, and `reason` explains the last.

    It differs if `exact` and `simulated` are more than `tolerance` apart. `standard_error` is that of
    `simulated`. A figure that is missing is None.
    """

    exact: Scalar | None
    simulated: float | None
    standard_error: float | None
    tolerance: float | None
    status: str
    reason: str | None = None


class CrossCheck(Result):
    """The exact mean, asymptotic variance, bias and second-order term of an average beside simulated ones."""

    def __init__(
        self,
        title: str,
        start: Start,
        comparisons: dict[str, Comparison],
        events: float,
        caveats: tuple[str, ...] = (),
    ) -> None:
        self._notes = caveats
        self._heading, self._start, self._comparisons, self._events = title, start, comparisons, events

    @property
    def passed(self) -> bool:
        """True if some quantity agrees and none differs."""
        statuses = {comparison.status for comparison in self._comparisons.values()}
        return "agrees" in statuses and "differs" not in statuses

    @property
    def mean(self) -> Comparison:
        """The exact mean beside the simulated one."""
        return self._comparisons["mean"]

    @property
    def asymptotic_variance(self) -> Comparison:
        """The exact asymptotic variance beside the simulated one."""
        return self._comparisons["asymptotic_variance"]

    @property
    def bias(self) -> Comparison:
        """The exact bias from `start` beside the simulated one."""
        return self._comparisons["bias"]

    @property
    def second_order(self) -> Comparison:
        """The exact second-order term beside the simulated one."""
        return self._comparisons["second_order"]

    @property
    def start(self) -> Start:
        """Where the runs that measure the bias began."""
        return self._start

    @property
    def events(self) -> int:
        """Roughly how many events, or steps, were simulated."""
        return round(self._events)

    def __bool__(self) -> bool:
        return self.passed

    def _layout(self) -> ReportLayout:
        start = f"state {self._start}" if is_one_state(self._start) else "the given law"
        layout = check_layout(self, [f"Cross-check of the {self._heading.lower()}: {verdict(self)}"], start)
        return layout._replace(notes=[*layout.notes, *("Note: " + note for note in self._notes)])


def comparisons_of(check: CrossCheck) -> dict[str, Comparison]:
    return {name: getattr(check, name) for name in _LABELS}


def verdict(check: CrossCheck) -> str:
    statuses = [comparison.status for comparison in comparisons_of(check).values()]
    if "differs" in statuses:
        return "failed"
    if not check.passed:
        return "not passed, as nothing was resolved"
    left = statuses.count("not resolved")
    return f"passed, with {left} of {len(statuses)} not resolved" if left else "passed"


def check_layout(check: CrossCheck, title: list[str], start: str) -> ReportLayout:
    """`start` says in words where the runs for the bias began."""
    rows: list[Row] = [_HEADINGS]
    reasons: dict[str, list[str]] = {}
    for name, c in comparisons_of(check).items():
        label = _LABELS[name].format(start=start if len(start) <= 50 else start[:47] + "...")
        exact = c.exact if c.exact is None or is_mpf(c.exact) else nearest_float(c.exact)
        figures = (_cell(exact, 6), _cell(c.simulated, 6), _cell(c.standard_error, 2), _cell(c.tolerance, 2))
        rows.append((label, *figures, c.status))
        if c.reason:
            reasons.setdefault(c.reason, []).append(label)
    notes = [f"Not resolved ({', '.join(labels)}): " + reason for reason, labels in reasons.items()]
    return ReportLayout(title, [Section(rows)], notes, columns="lrrrrl")


def _cell(value: Scalar | None, digits: int) -> Cell:
    """The text has no exponent where six digits would need none."""
    if value is None:
        return "-"
    return Rounded(
        value, 4, format_scalar(float(f"{value:.{digits}g}") if isinstance(value, float) else value)
    )
