"""Pictures of runs, and of the errors that they are expected to have."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from ..arguments import Reward
from ..arithmetic.inputs import InputNumber, read_count, read_number
from ..averages.average import Average
from ..averages.customer import CustomerAverage
from ..errors import InvalidModelError, Message, Option
from ..estimation.columns import Duration
from ..estimation.customers.log import CustomerLog, timeline_of
from ..estimation.intervals.figures import read_confidence
from ..estimation.paths.customer import CustomerEstimate
from ..estimation.paths.path import Path, trace_of
from ..experiments.observer import Observer
from ._canvas import GUIDE, axes, finish, percent, prepare
from ._floats import floats, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 1000


def running_average(
    path: Path | CustomerLog,
    average: Average | None = None,
    *,
    f: Reward = None,
    confidence: float = 0.95,
    warmup: Duration = 0,
    ax: Axes | None = None,
) -> Axes:
    """The average so far, inside the band where it should lie at each time with this confidence.

    Parameters:
        path: A path, or a customer log, which stands for its number present.
        average: An exact average. It predicts the band, and the path is read for the same quantity.
            Without one, the band comes from the path's own estimate.
        f: The reward to read from the path. The default is that of `average`, or else the state itself.
        confidence: The level of the band at each single time.
        warmup: The length of the opening that is left out.
        ax: As in `stationary`.

    Returns:
        The axes.
    """
    prepare(ax, path, (Path, CustomerLog), "a Path or a CustomerLog, such as process.simulate(1000)")
    run = path.path if isinstance(path, CustomerLog) else path
    trace = trace_of(run)
    level, since = read_confidence(confidence), trace.after_warmup(warmup)
    edges = np.linspace(since, run.end, _POINTS + 1)
    edges = np.unique(edges.round() if trace.discrete else edges)
    times, lengths = edges[1:], edges[1:] - since
    title = "Running average"
    if average is None:
        estimate = run.time_average(f, confidence=level, warmup=warmup)
        mean, widths = estimate.mean, estimate.half_width * np.sqrt(estimate.length / lengths)
        words = "estimate", "estimated"
        if estimate.warnings:
            title += "\n(the band is in doubt: see the estimate's warnings)"
    elif isinstance(average, Average):
        mean, variance = floats([average.mean, average.asymptotic_variance], "the average")
        widths = -NormalDist().inv_cdf((1 - level) / 2) * np.sqrt(variance / lengths)
        words = "exact mean", "predicted"
    else:
        raise InvalidModelError(
            f"average must be exact, such as process.time_average(), not the type {type(average).__name__}. "
            "Leave it out for the path's own estimate, and give a reward with f=."
        )
    if average is None or f is not None:
        values = np.cumsum(trace.areas(f, edges)) / lengths
    else:
        observer = Observer(average, by_label=True)
        values = observer.value(observer.totals(run, edges).cumsum(axis=0))

    ax = axes(ax)
    (line,) = ax.plot(times, values, label="average so far", zorder=3)
    band = f"{words[1]} {percent(level)} band"
    ax.fill_between(times, mean - widths, mean + widths, color=line.get_color(), alpha=0.18, lw=0, label=band)
    digits = 4 + int(math.log10(max(1, abs(mean) / widths[-1] / 100))) if widths[-1] else 6
    ax.axhline(mean, color="0.2", linewidth=1, linestyle="--", label=f"{words[0]}: {mean:.{digits}g}")
    settled = len(times) // 25  # The band is infinitely wide at the start.
    later = values[settled:][np.isfinite(values[settled:])]
    reach = 1.15 * max(widths[settled], abs(later - mean).max(initial=0))
    if reach > 1e-12 * abs(mean):
        ax.set_ylim(mean - reach, mean + reach)
    ax.set_xlim(since, run.end)
    counts = isinstance(path, CustomerLog) and f is None and average is None
    return finish(ax, title, _clock(path), "average number present" if counts else "average")


def confidence_ellipse(
    customer_average: CustomerAverage | CustomerEstimate,
    run_length: InputNumber | None = None,
    *,
    confidence: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The joint region of the time average `V` and the customer average `W`, with the line `W = V`.

    Parameters:
        customer_average: That of a process, for the region that holds the two averages of a run. Or that
            of a path, for the region that holds their limits.
        run_length: The length of the run. The default is an estimate's own, or else one that gives `W` to 5%.
        confidence: The level of the region. The default is an estimate's own, or else 0.95.
        ax: As in `stationary`.

    Returns:
        The axes.

    References:
        Glynn, Melamed and Whitt (1993), Proposition 1.
    """
    seen = customer_average
    prepare(ax, seen, (CustomerAverage, CustomerEstimate), "a customer_average of a process or a path")
    timed = seen.time_average
    centre = floats([timed.mean, seen.mean], "the average")
    moments = [timed.asymptotic_variance, seen.covariance, seen.asymptotic_variance]
    of_v, both, of_w = floats(moments, "the variance")
    level = read_confidence(getattr(seen, "confidence", 0.95) if confidence is None else confidence)
    square = -2 * math.log1p(-level)  # The quantile of chi-square with two degrees of freedom.
    if isinstance(seen, CustomerEstimate):
        length, name = seen.length, "estimates"
        freedom = min(seen.degrees_of_freedom, seen.time_average.degrees_of_freedom)
        if freedom < math.inf:  # Twice the quantile of F, as the variances are estimated too.
            square = freedom * math.expm1(square / freedom)
    else:
        size = abs(centre[1]) or abs(centre[0]) or 1
        length, name = float(f"{(1.96 / 0.05 / size) ** 2 * (of_w or of_v):.2g}") or 1, "long-run limits"
    if run_length is not None:
        keyword = Message(Option.bare("run_length"))
        length = number(read_number(run_length, keyword), "run_length")
        if not length > 0:
            raise InvalidModelError(keyword + f" must be greater than 0, not {run_length}.")
    spreads, directions = np.linalg.eigh([[of_v, both], [both, of_w]])
    angles = np.linspace(0, 2 * math.pi, 241)
    rim = (directions * np.sqrt(spreads.clip(0) * square / length)) @ [np.cos(angles), np.sin(angles)]
    x, y = rim + centre[:, None]

    ax = axes(ax)
    (line,) = ax.plot(x, y, label=f"{percent(level)} region")
    ax.fill(x, y, color=line.get_color(), alpha=0.18, linewidth=0)
    ax.plot(*centre, "o", color=line.get_color(), label=f"{name}: V = {centre[0]:.4g}, W = {centre[1]:.4g}")
    # The line is brought into view unless that would shrink the ellipse to a dot.
    if abs(centre[1] - centre[0]) <= 12 * abs(rim).max():
        ax.axline((centre.mean(), centre.mean()), slope=1, linestyle="--", label="W = V", **GUIDE)
    ax.margins(0.15)
    shown = f"{length:,.0f}" if 100 <= length < 1e12 else f"{length:.3g}"
    return finish(ax, f"Both averages in a run of length {shown}", "time average V", "customer average W")


def little(log: CustomerLog, customers: int = 25, *, ax: Axes | None = None) -> Axes:
    """Customers' stays as bars, above the number present. Both have the same area, which is `L = λW`.

    Parameters:
        log: The arrivals and departures.
        customers: How many to draw, from the first on. Their stays are cut at the edges of the picture.
        ax: As in `stationary`.

    Returns:
        The axes.

    References:
        Glynn and Whitt (1986), eq. 2.1 and Figure 1.
    """
    prepare(ax, log, CustomerLog, "a CustomerLog, such as CustomerLog(arrivals, departures)")
    from matplotlib.collections import PolyCollection
    from matplotlib.ticker import MaxNLocator

    came = np.maximum(log.arrivals, log.start)
    if not len(came):
        raise InvalidModelError("The log has no customers to draw.")
    last = came[min(read_count(customers, "customers", least=1), len(came)) - 1]
    count = int(np.searchsorted(came, last, "right"))  # A batch is shown whole.
    end = came[count] if count < len(came) else log.end
    start = came[0] if came[0] - log.start > end - came[0] > 0 else log.start
    came, left = came[:count], np.fmin(log.departures[:count], end)
    moments = np.unique(np.concatenate([[start, end], came, left]))
    arrived, departed = (np.searchsorted(np.sort(times), moments[:-1], "right") for times in (came, left))
    present = arrived - departed
    most = max(int(present.max()), 1)
    floor = most + max(1, count // 12)

    ax = axes(ax)
    rows = floor + np.arange(1, count + 1)
    corners = [(came, rows - 0.42), (left, rows - 0.42), (left, rows + 0.42), (came, rows + 0.42)]
    area = float((left - came).sum())
    bars = np.transpose(corners, (2, 0, 1))
    ax.add_collection(PolyCollection(bars, color="C0", lw=0.4, label=f"stays: {area:.4g} in all"))
    under = f"number present: area {present @ np.diff(moments):.4g}"
    ax.stairs(present, moments, fill=True, color="C1", label=under)
    ax.axhline(floor, **GUIDE)
    ax.set(xlim=(start, end), ylim=(0, rows[-1] + 1))
    numbers = [int(k) for k in MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(0, count)]
    numbers = [k for k in numbers if 1 <= k <= count]
    counts = [0, most] if 25 * most > count else [most]
    ax.set_yticks([*counts, *(floor + k for k in numbers)], map(str, [*counts, *(f"#{k}" for k in numbers)]))
    title = f"L = λW: {area / (end - start):.4g} = {count / (end - start):.4g} × {area / count:.4g}"
    if count < log.customers:
        title += f"\nfor the first {count:,} of {log.customers:,} customers"
    finish(ax, title, _clock(log), "number present, and each customer")
    ax.legend(loc="upper left", fontsize="small")
    return ax


def _clock(run: Path | CustomerLog) -> str:
    timeline = timeline_of(run)
    return timeline.unit if timeline.origin is None else "seconds from the start"
