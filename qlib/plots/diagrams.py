"""Diagrams of one run customer by customer, of the simulation's events, and of Markov states."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from qlib.model import checks
from qlib.model.checks import Floats
from qlib.model.disciplines import DISCIPLINES
from qlib.model.errors import QlibError
from qlib.model.run import Run
from qlib.plots.style import COLORS, INK, subplots

__all__ = [
    "event_charts",
    "flow_diagram",
    "headcount",
    "phases",
    "remaining_service",
    "run_panels",
    "timeline",
]

_WAITING: dict[str, Any] = {"fc": COLORS[4] + "55", "ec": COLORS[1], "hatch": "////", "lw": 0.6}
_SERVED: dict[str, Any] = {"fc": COLORS[0], "ec": COLORS[0], "lw": 0.6}
_ARROW: dict[str, Any] = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=-0.35", "lw": 1.3}
_CENTRED: dict[str, Any] = {"ha": "center", "va": "center"}


def _visits(run: Run, until: float | None) -> tuple[Floats, Floats, Floats, float]:
    """Return the times of arrival, of leaving the line and of departure, and the picture's end."""
    if DISCIPLINES[run._discipline].preemptive:
        raise QlibError(
            f"discipline={run._discipline!r} interrupts or slows a service, and this picture shows "
            "each as one stretch after the wait; plot the run's arrivals and sojourns instead"
        )
    # A blocked customer comes and goes in the same instant.
    start, leave = (run.arrivals + np.nan_to_num(delay) for delay in (run.waits, run.sojourns))
    stop = float(leave.max()) if until is None else checks.positive("until", until)
    seen = run.arrivals <= stop
    return run.arrivals[seen], np.minimum(start[seen], stop), np.minimum(leave[seen], stop), stop


def timeline(ax: Axes, run: Run, *, until: float | None = None) -> Axes:
    """Draw a bar for each customer: hatched in line, solid in service.

    Parameters
    ----------
    ax : the axes.
    run : from `simulate` or `replay`.
    until : the time at which the picture stops.

    Examples
    --------
    >>> import qlib
    >>> ax = timeline(qlib.plots.subplots(), qlib.replay([0, 1], [3, 2]))
    """
    arrive, start, leave, _ = _visits(run, until)
    rows = np.arange(1, arrive.size + 1)
    for left, right, label, look in (
        (arrive, start, "waiting", _WAITING),
        (start, leave, "in service", _SERVED),
    ):
        if (shown := right > left).any():
            ax.barh(rows[shown], (right - left)[shown], 0.6, left[shown], label=label, **look)
    ax.use_sticky_edges = False
    ax.set(ylabel="customer", ylim=(arrive.size + 0.7, 0.3))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.grid(False, axis="y")
    if ax.containers:
        ax.legend(loc="upper right")
    return ax


def headcount(ax: Axes, run: Run, *, until: float | None = None) -> Axes:
    """Draw the number present over time, with those waiting stacked on those in service.

    Parameters
    ----------
    ax : the axes.
    run : from `simulate` or `replay`.
    until : the time at which the picture stops.

    Examples
    --------
    >>> import qlib
    >>> ax = headcount(qlib.plots.subplots(), qlib.replay([0, 1], [3, 2]))
    """
    arrive, start, leave, stop = _visits(run, until)
    edges = np.unique(np.concatenate([arrive, start, leave, [stop]]))
    # A departure and the start that follows it can differ by rounding, which would draw a spike.
    edges = edges[np.diff(edges, append=np.inf) > 1e-12 * stop]
    came, began, left = (
        np.searchsorted(np.sort(times), edges[:-1], side="right")
        for times in (arrive, start, leave)
    )
    if edges.size > 1:
        ax.stairs(came - left, edges, baseline=began - left, fill=True, label="waiting", **_WAITING)
        ax.stairs(began - left, edges, fill=True, label="in service", **_SERVED)
    ax.use_sticky_edges = False
    ax.set(ylabel="number present", ylim=(0, (came - left).max(initial=1) + 0.3))
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return ax


def run_panels(run: Run, *, until: float | None = None, height: float = 3.6) -> None:
    """Start a figure with the `timeline` of a run above its `headcount`.

    Parameters
    ----------
    run : from `simulate` or `replay`.
    until : the time at which the picture stops.
    height : in inches.

    Examples
    --------
    >>> import qlib
    >>> run_panels(qlib.replay([0, 1], [3, 2]))
    """
    top, bottom = subplots(2, height=height, sharex=True, height_ratios=[2, 1])
    timeline(top, run, until=until)
    headcount(bottom, run, until=until).set(xlabel="time")


def remaining_service(ax: Axes, run: Run) -> Axes:
    """Draw what is left of the service in progress, and its average, for a run with one server.

    Parameters
    ----------
    ax : the axes.
    run : from `simulate` or `replay`.

    Examples
    --------
    >>> import qlib
    >>> ax = remaining_service(qlib.plots.subplots(), qlib.replay([0, 1], [3, 2]))
    """
    arrive, start, leave, stop = _visits(run, None)
    for begins, ends in zip(start, leave, strict=True):
        ax.fill([begins, begins, ends], [0, ends - begins, 0], fc=COLORS[0] + "55", ec=COLORS[0])
    average = np.sum((leave - start) ** 2 / 2) / (stop - arrive[0])
    ax.axhline(average, color=INK, linestyle="--", label=f"average height, {average:.3g}")
    ax.set(xlabel="time", ylabel="service left", xlim=(arrive[0], stop), ylim=0)
    ax.legend(loc="upper right")
    return ax


def flow_diagram(ax: Axes, births: Sequence[str], deaths: Sequence[str]) -> Axes:
    """Draw the first states of a birth-death chain that goes on for ever.

    Parameters
    ----------
    ax : the axes.
    births, deaths : labels for the arrows from each state n to n + 1, and back.

    Examples
    --------
    >>> from qlib import plots
    >>> ax = flow_diagram(plots.subplots(), ["λ", "λ"], ["μ", "2μ"])
    """
    if len(births) != len(deaths) or not len(births):
        raise QlibError(
            f"births and deaths must have the same length, got {len(births)} and {len(deaths)}; "
            "give one label of each for every state, and at least one state"
        )
    for n, (birth, death) in enumerate(zip(births, deaths, strict=True)):
        ax.add_patch(Circle((n, 0), 0.2, facecolor="#F2F2F2", edgecolor=INK))
        ax.text(n, 0, str(n), ha="center", va="center_baseline", size=12)
        for label, side, color in (birth, 1, COLORS[0]), (death, -1, COLORS[1]):
            tail, head = ((n + 0.5 + way * side * 0.34, side * 0.13) for way in (-1, 1))
            ax.add_patch(FancyArrowPatch(tail, head, color=color, mutation_scale=13, **_ARROW))
            ax.text(n + 0.5, side * 0.37, label, size=12, **_CENTRED)
    ax.text(len(births), 0, r"$\cdots$", size=14, **_CENTRED)
    ax.set(xlim=(-0.3, len(births) + 0.25), ylim=(-0.5, 0.5), aspect="equal")
    ax.set_axis_off()
    return ax


def _box(
    ax: Axes, x: float, y: float, text: str, shape: str = "round,pad=0.4", color: str = "#F2F2F2"
) -> Text:
    return ax.text(x, y, text, bbox={"boxstyle": shape, "fc": color, "ec": INK}, **_CENTRED)


def _join(ax: Axes, tail: Text, head: Text, color: str = INK, bend: float = 0) -> None:
    """Draw an arrow from the edge of one box to the edge of another."""
    arrow = _ARROW | {"connectionstyle": f"arc3,rad={bend}", "color": color}
    arrow |= {"patchA": tail.get_bbox_patch(), "patchB": head.get_bbox_patch()}
    ax.annotate("", head.get_position(), tail.get_position(), arrowprops=arrow, zorder=4)


def _flow_chart(ax: Axes, event: str, step: str, question: str, yes: str, no: str) -> None:
    terminal, action = "round,pad=0.5,rounding_size=1", "square,pad=0.5"
    start = _box(ax, 0, 4, event, terminal, COLORS[0] + "44")
    first = _box(ax, 0, 3.1, step, action)
    choice = _box(ax, 0, 2.2, question, "darrow,pad=0.4", COLORS[4] + "55")
    end = _box(ax, 0, -0.2, "On to the next event", terminal, COLORS[0] + "44")
    _join(ax, start, first)
    _join(ax, first, choice)
    for side, answer, text in (-1, "yes", yes), (1, "no", no):
        branch = _box(ax, side, 0.95, text, action)
        ax.text(0.66 * side, 1.72, answer, style="italic", **_CENTRED)
        _join(ax, choice, branch)
        _join(ax, branch, end)
    ax.set(xlim=(-2, 2), ylim=(-0.5, 4.3))
    ax.set_axis_off()


def event_charts() -> None:
    """Start a figure with the flow charts of an arrival and a departure at a single server.

    Examples
    --------
    >>> event_charts()
    """
    left, right = subplots(1, 2, height=3.5)
    serve, join = "Start a service and\nschedule its departure", "Wait at the back\nof the line"
    _flow_chart(left, "Arrival", "Schedule the next arrival", "Is the server free?", serve, join)
    idle = "The server\nstands idle"
    _flow_chart(right, "Departure", "Free the server", "Is anyone in line?", serve, idle)


def phases() -> None:
    """Start a figure with the phases of E5 and H2 service, and the states of M/H2/2.

    Examples
    --------
    >>> phases()
    """
    series, choice, levels = subplots(1, 3, height=2.9, width_ratios=[2, 3, 4])
    steps = ["start", *["mean 0.2"] * 5, "end"]
    boxes = [_box(series, 0, 3 - n / 2, text) for n, text in enumerate(steps)]
    for tail, head in pairwise(boxes):
        _join(series, tail, head)
    series.set_title("E5: one after another", loc="center")

    start, end = _box(choice, 0, 3, "start"), _box(choice, 0, 0, "end")
    for side, chance, text in (-1, "75%", "short\nmean 0.5"), (1, "25%", "long\nmean 2.5"):
        branch = _box(choice, 0.7 * side, 1.5, text)
        choice.text(0.6 * side, 2.35, chance, **_CENTRED)
        _join(choice, start, branch)
        _join(choice, branch, end)
    choice.set_title("H2: one or the other", loc="center")

    _levels(levels)
    for ax in series, choice, levels:
        ax.set(xlim=(-1.5, 1.5), ylim=(-0.25, 3.25))
        ax.set_axis_off()


def _levels(ax: Axes) -> None:
    """Draw the states with 2, 3 and 4 present. A departure can change the phase of one server."""
    rows = []
    for present, y in (2, 0), (3, 1.5), (4, 3):
        ax.text(-1.25, y, f"$n = {present}$", **_CENTRED)
        places = zip((-0.55, 0.35, 1.25), ("SS", "SL", "LL"), strict=True)
        rows.append([_box(ax, x, y, jobs, "circle,pad=0.4") for x, jobs in places])
    for below, above in pairwise(rows):
        for column, state in enumerate(above):
            _join(ax, below[column], state, COLORS[0], bend=-0.2)
            for reached in below[max(column - 1, 0) : column + 2]:
                _join(ax, state, reached, COLORS[1])
    ax.set_title("M/H2/2: levels and phases", loc="center")
