"""Figures of what `qlib.analyze` returns. Users reach them as `qlib.plots.logs`."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize.elementwise import find_root

from qlib.model.errors import QlibError
from qlib.plots.labels import as_typed
from qlib.plots.style import COLORS, INK, PAGE_WIDTH, subplots, use_style
from qlib_tools.logs.analysis import Analysis

_QUANTILES, _FITS = 200, 3
_MOST_BARS = 62  # days; more are shown as a histogram
_BLUE, _RED, _GREEN = COLORS[:3]
_SHADE: dict[str, Any] = {"color": "#EEEEEE", "linewidth": 0, "zorder": 0}
_REFERENCE: dict[str, Any] = {"color": INK, "linewidth": 1}  # targets, averages and the like


def _with_unit(label: str, analysis: Analysis) -> str:
    return f"{label} ({analysis.log.unit or 'units of the log'})"


def _percent(share: float, _: float) -> str:
    """Return a tick's label. The room above 100% that a legend takes has none."""
    return f"{100 * share:.4g}%" if share < 1.001 else ""


def _curve(ax: Axes, values: pd.Series | None, label: str, style: str, color: str) -> None:
    """Draw values against their index, if there are any."""
    if values is not None and values.notna().any():
        ax.plot(values, style, color=color, label=label, markersize=4, clip_on=False)


def _bars(ax: Axes, values: pd.Series, bad: pd.Series, *labels: str) -> None:
    """Draw a bar for each value, red where it is `bad`. The good ones have the first label."""
    for chosen, label, color in zip((~bad, bad), labels, (_BLUE, _RED), strict=True):
        if chosen.any():
            ax.bar(values.index[chosen] + 0.5, values[chosen], 0.9, color=color, label=label)


def _label_groups(ax: Axes, labels: pd.Series, offset: float = 0) -> None:
    """Give each label one unit of the x axis, and show as many as there is room for."""
    room = 13 * ax.bbox.width / ax.figure.dpi
    shown = labels[:: math.ceil(labels.size * (labels.str.len().max() + 2) / room)]
    ax.set_xticks(shown.index + offset, shown.map(as_typed))
    ax.set_xlim(0, labels.size)
    ax.xaxis.grid(False)


def _finish(ax: Axes, headroom: float = 1.25, columns: int = 4, **texts: Any) -> Axes:
    """Set the title and labels, and put the legend above the data."""
    ax.set(ylim=(0, headroom * max(ax.dataLim.y1, 0) or 1), **texts)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            ncols=columns,
            loc="upper right",
            columnspacing=1.2,
            borderaxespad=0.1,
            frameon=True,
            edgecolor="none",
        )
    return ax


def _finish_periods(analysis: Analysis, ax: Axes, **texts: Any) -> Axes:
    """Finish a figure with a place for each period, and shade the closed ones."""
    for order, place in enumerate(analysis.hourly.query("closed").index):
        ax.axvspan(place, place + 1, label="" if order else "closed", **_SHADE)
    _label_groups(ax, analysis.hourly["period"])
    return _finish(ax, xlabel="time of arrival", **texts)


def load(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """Draw the load of each period, with lines at the average load and at a load of 1.

    Without servers or a target, it shows the offered load.

    Parameters
    ----------
    analysis : Analysis
        What `qlib.analyze` returns.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import qlib
    >>> from qlib.plots import logs
    >>> log = {"arrival": [0, 8, 14, 15, 16], "service": [4, 1, 4, 3, 2]}
    >>> logs.load(qlib.analyze(log, 1)).get_ylabel()
    'load'
    """
    ax, hourly = ax or subplots(), analysis.hourly
    column, title, ylabel = "offered_load", "Offered load", "servers' worth of work"
    if analysis.replay:
        column, title, ylabel = "load", f"Load on {as_typed(analysis.replay.staff)}", "load"
        ax.axhline(1, label="always busy", **_REFERENCE)
    ax.axhline(getattr(analysis.description, column), linestyle="--", label="average", **_REFERENCE)
    _bars(ax, hourly[column], hourly["load"] >= 1, "", "overloaded")
    title += f", for each {analysis.period}"
    return _finish_periods(analysis, ax, title=title, ylabel=ylabel)


def _beside_record(analysis: Analysis, ax: Axes, measure: str, recorded: str, **texts: Any) -> Axes:
    """Draw a measure in each period, from the replay that was checked and from the record."""
    hourly, staff = analysis._checked_hourly, analysis._checked_staff
    rows = hourly[~hourly["closed"]].reindex(hourly.index).set_axis(hourly.index + 0.5)
    label = "replay" if analysis.log.counts is None else "Erlang C"
    _curve(
        ax, rows.get(measure), f"{label}, {staff}" if staff[:1].isdigit() else label, "o-", _BLUE
    )
    _curve(ax, rows.get(recorded), "recorded", "s--", INK)
    return _finish_periods(analysis, ax, **texts)


def _has_waits(analysis: Analysis) -> bool:
    return bool(analysis.replay) or "recorded_wait" in analysis.hourly


def waits(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """Draw the replay's mean wait in each period, beside the one that the log records.

    Parameters
    ----------
    analysis : Analysis
        What `qlib.analyze` returns.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import qlib
    >>> from qlib.plots import logs
    >>> log = {"arrival": [0, 8, 14, 15, 16], "service": [4, 1, 4, 3, 2]}
    >>> logs.waits(qlib.analyze(log, 1)).get_ylabel()
    'mean wait (units of the log)'
    """
    if not _has_waits(analysis):
        raise QlibError("there are no waits to draw; give qlib.analyze servers or a target")
    title = "Replayed and recorded waits" if analysis.agreement.staff else "Mean wait"
    title += {True: ": they agree", False: ": they differ", None: ""}[analysis.agreement.agrees]
    ax, ylabel = ax or subplots(), _with_unit("mean wait", analysis)
    return _beside_record(analysis, ax, "mean_wait", "recorded_wait", title=title, ylabel=ylabel)


def _hang_ups(analysis: Analysis, ax: Axes) -> None:
    """Draw the share who give up in each period, replayed and recorded."""
    _beside_record(
        analysis,
        ax,
        "prob_abandon",
        "recorded_abandon",
        title="Customers who give up",
        ylabel="share of arrivals",
    )
    ax.yaxis.set_major_formatter(_percent)


def patience(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """Draw the Kaplan-Meier curve of patience, and the exponential tail that is assumed.

    Parameters
    ----------
    analysis : Analysis
        What `qlib.analyze` returns.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import qlib
    >>> from qlib.plots import logs
    >>> log = {"arrival": [0, 1, 2, 9], "wait": [0, 2, 3, 0], "service": [5, 0, 2, 1]}
    >>> log["outcome"] = ["served", "hung up", "served", "served"]
    >>> logs.patience(qlib.analyze(log, 1)).get_title("left")
    'Patience'
    """
    if not (found := analysis.patience):
        raise QlibError("there is no patience to draw; it takes a log with hang-ups and waits")
    ax, longest = ax or subplots(), found.longest or analysis.mean_service
    seen, beyond = np.linspace(0, longest, 500), np.linspace(longest, 1.4 * longest)
    ax.step(seen, found.survival(seen), where="post", color=_BLUE, label="Kaplan-Meier")
    ax.plot(beyond, found.survival(beyond), ":", color=_BLUE, label="assumed")
    ax.set(
        xlim=(0, beyond[-1]),
        ylim=(0, 1.02),
        title="Patience",
        ylabel="still in line",
        xlabel=_with_unit("wait", analysis),
    )
    ax.yaxis.set_major_formatter(_percent)
    ax.legend()
    return ax


def fits(analysis: Analysis, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Draw Q-Q plots of the distributions that fit the service times best.

    Parameters
    ----------
    analysis : Analysis
        What `qlib.analyze` returns.
    axes : sequence of Axes, optional
        One for each fit. By default, three in a new figure.

    Returns
    -------
    sequence of Axes

    Examples
    --------
    >>> import qlib
    >>> from qlib.plots import logs
    >>> log = {"arrival": [0, 8, 14, 15, 16], "service": [4, 1, 4, 3, 2]}
    >>> len(logs.fits(qlib.analyze(log, 1)))
    3
    """
    if analysis._only_mean_services:
        raise QlibError("an interval report has only means of service; give it service_file=")
    if axes is None:
        axes = subplots(1, _FITS, height=2.7, sharey=True)
    services = analysis.log.known_services
    count = min(_QUANTILES, services.size)
    shares = (np.arange(count) + 0.5) / count
    observed = np.quantile(services, shares, method="hazen")
    top = 1.15 * observed.max() or 1
    for ax, fit in zip(axes, analysis.fits.itertuples(), strict=False):
        law = fit.distribution
        bracket = 0, law.mean / (1 - shares)  # by Markov's inequality
        fitted = find_root(lambda x, share, law=law: law.cdf(x) - share, bracket, args=(shares,)).x
        ax.axline((0, 0), slope=1, **_REFERENCE)
        ax.plot(fitted, observed, "o", color=_BLUE, markersize=2.5)
        ax.set(
            xlim=(0, max(top, 1.05 * fitted.max())),
            ylim=(0, top),
            xlabel="fitted quantile",
            title=f"Fit {fit.Index + 1}: {fit.family}",
        )
        ax.locator_params("x", nbins=4)
    for ax in axes[len(analysis.fits) :]:
        ax.set_visible(False)
    axes[0].set_ylabel(_with_unit("service", analysis))
    return axes


def _servers_axis(
    analysis: Analysis, ax: Axes, title: str
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Mark the recommended number on an axis of servers. Return the replays and the bounds."""
    advice = analysis.recommendation
    if advice:
        ax.axvspan(advice.servers - 0.3, advice.servers + 0.3, **_SHADE)
        title += f": use {advice.servers:,}"
    ax.set(xlabel="servers", title=title)
    ax.locator_params("x", integer=True, min_n_ticks=1)
    return analysis._by_servers.set_index("servers"), advice.target.bounds if advice else {}


def staffing(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """Draw the mean wait against the number of servers, beside the formulas and the target.

    Parameters
    ----------
    analysis : Analysis
        What `qlib.analyze` returns.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import qlib
    >>> from qlib.plots import logs
    >>> log = {"arrival": [0, 8, 14, 15, 16], "service": [4, 1, 4, 3, 2]}
    >>> logs.staffing(qlib.analyze(log, target_wait=1)).get_title("left")
    'Mean wait by number of servers: use 2'
    """
    ax = ax or subplots()
    rows, bounds = _servers_axis(analysis, ax, "Mean wait by number of servers")
    _curve(ax, rows["erlang_c"], "Erlang C", "s--", _RED)
    _curve(ax, rows["allen_cunneen"], "Allen-Cunneen", "^:", _GREEN)
    if analysis.log.counts is None:
        _curve(ax, rows["mean_wait"], "replay", "o-", _BLUE)
        ax.vlines(rows.index, rows["low"], rows["high"], _BLUE)
    if "mean_wait" in bounds:
        ax.axhline(bounds["mean_wait"], label="target", **_REFERENCE)
    # Waits span orders of magnitude and reach 0, so the axis is logarithmic above a threshold.
    top = max(ax.dataLim.y1, 0) or 1
    smallest = min(
        top / 10, bounds.get("mean_wait") or top, *rows.query("mean_wait > 0")["mean_wait"]
    )
    ax.set_yscale("symlog", linthresh=10.0 ** math.floor(math.log10(max(smallest, top / 1e4))))
    ax.yaxis.set_major_formatter("{x:,.10g}")
    return _finish(ax, headroom=2, columns=1, ylabel=_with_unit("mean wait", analysis))


def _shares(analysis: Analysis, ax: Axes) -> None:
    """Draw the service level and the share who give up, each with its target as a thin line."""
    rows, bounds = _servers_axis(analysis, ax, "Shares of customers")
    curves = [("prob_abandon", "give up", "s-", _RED)] if analysis.patience else []
    if analysis.within is not None:
        label = f"served within {analysis.within:g} {analysis.log.unit or ''}"
        curves.append(("service_level", label, "o-", _BLUE))
    for measure, label, style, color in curves:
        _curve(ax, rows[measure], label, style, color)
        if measure in bounds:
            ax.axhline(bounds[measure], color=color, linewidth=0.8)
    ax.set(ylim=(0, 1 if "service_level" in rows else None), ylabel="share")
    ax.yaxis.set_major_formatter(_percent)
    ax.legend()


def days(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """Draw how the recommended servers perform on each day of the log, or on bootstrap copies.

    Parameters
    ----------
    analysis : Analysis
        What `qlib.analyze` returns.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import qlib
    >>> from qlib.plots import logs
    >>> log = {"arrival": [0, 8, 14, 15, 16], "service": [4, 1, 4, 3, 2]}
    >>> logs.days(qlib.analyze(log, target_wait=1)).get_ylabel()
    'resampled days'
    """
    advice = analysis.recommendation
    if not (advice and advice.reliability):
        raise QlibError("there are no days to draw; give qlib.analyze a target and customers")
    ax, rows, method = ax or subplots(), advice.reliability.days, advice.reliability.method
    measure, bound = next(iter(advice.target.bounds.items()))
    values, met, labels = rows[measure], rows["met"], ["target met", "missed"]
    if method == "resampling" or len(rows) > _MOST_BARS:
        edges: Any = np.histogram_bin_edges([*values, bound], 40)
        ax.hist([values[met], values[~met]], edges, stacked=True, label=labels, color=COLORS[:2])
        ax.axvline(bound, ymax=0.8, label="target", **_REFERENCE)
        ax.set_ylabel("resampled days" if method == "resampling" else method)
        axis: Any = ax.xaxis
    else:
        _bars(ax, values, ~met, *labels)
        ax.axhline(bound, label="target", **_REFERENCE)
        _label_groups(ax, rows["day"], 0.5)
        axis = ax.yaxis
    if measure == "mean_wait":
        axis.set_label_text(_with_unit("mean wait", analysis))
    else:
        axis.set_label_text("served in time" if measure == "service_level" else "share who give up")
        axis.set_major_formatter(_percent)
    return _finish(ax, title=f"From day to day with {advice.replay.staff}")


def roster(analysis: Analysis, ax: Axes | None = None, kind: int = 0) -> Axes:
    """Draw the roster's servers beside Erlang C's, a constant number and the offered load.

    Parameters
    ----------
    analysis : Analysis
        What `qlib.analyze` returns when it is given `roster=`.
    ax : Axes, optional
        Where to draw. By default, in a new figure.
    kind : int
        Which of `analysis.roster.kinds` of day.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import qlib
    >>> from qlib.plots import logs
    >>> log = {"arrival": ["09:00", "09:01", "10:30"], "service (min)": [5, 5, 5]}
    >>> logs.roster(qlib.analyze(log, roster="1h", target_wait=0)).get_title("left")
    'Roster: 3 server-hours a day'
    """
    if not analysis.roster:
        raise QlibError('there is no roster to draw; give qlib.analyze roster="1h" and a target')
    ax, day = ax or subplots(), analysis.roster.kinds[kind]
    rows, plans = day.periods, day.plans.set_index("plan")
    hours, fewest = plans["server_hours"].round(1), rows["servers"] - rows["margin"]
    ax.stairs(fewest, fill=True, color=_BLUE, alpha=0.55, label="servers")
    if rows["margin"].any():
        ax.stairs(
            rows["servers"],
            baseline=fewest,
            fill=True,
            color=COLORS[5],
            alpha=0.35,
            label="their margin",
        )
    for plan, values, label, color, style in (
        ("erlang_c", rows["erlang_c"], "Erlang C", _RED, "-"),
        ("constant", (rows["servers"] > 0) * plans["peak"]["constant"], "constant", INK, "--"),
        ("shifts", rows.get("on_duty"), "shifts", _GREEN, "-."),
    ):
        if plan in hours:
            ax.stairs(
                values,
                baseline=None,
                label=f"{label}, {hours[plan]:,g} h",
                color=color,
                linestyle=style,
                linewidth=1.4,
            )
    ax.plot(rows.index + 0.5, rows["offered_load"], ".", color=INK, label="offered load")
    _label_groups(ax, rows["start"])
    ax.locator_params("y", integer=True)
    name = f" for {day.name}" if len(analysis.roster.kinds) > 1 else ""
    title = f"Roster{name}: {hours['roster']:,g} server-hours a day"
    return _finish(ax, headroom=1.45, columns=3, title=title, ylabel="servers")


def overview(analysis: Analysis) -> Figure:
    """Draw one page with each figure that applies: the decision first, then the evidence.

    Parameters
    ----------
    analysis : Analysis
        What `qlib.analyze` returns.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import qlib
    >>> from qlib.plots import logs
    >>> log = {"arrival": [0, 8, 14, 15, 16], "service": [4, 1, 4, 3, 2]}
    >>> len(logs.overview(qlib.analyze(log, 1)).subfigs)
    4
    """
    use_style()
    # Each row's figures, with their relative widths.
    rows: list[dict[Any, int]] = [{staffing: 3}]
    if analysis.within is not None or analysis.patience:
        rows[0][_shares] = 2
    if analysis.roster:  # it replaces the figures about a constant number of servers
        rows = [{partial(roster, kind=kind): 1} for kind in range(len(analysis.roster.kinds))]
    elif analysis.recommendation and analysis.recommendation.reliability:
        rows.append({days: 1})
    rows.append({load: 1})
    if _has_waits(analysis):
        rows.append({waits: 1})
    if analysis.patience:
        rows.append({_hang_ups: 2, patience: 1})
    count = len(rows) + (not analysis._only_mean_services)
    figure = plt.figure(figsize=(PAGE_WIDTH, 2.4 * count))
    panels: Any = figure.subfigures(count)
    for panel, row in zip(panels, rows, strict=False):
        axes = panel.subplots(1, len(row), width_ratios=list(row.values()), squeeze=False)
        for draw, ax in zip(row, axes.flat, strict=True):
            draw(analysis, ax)
    if count > len(rows):
        fits(analysis, panels[-1].subplots(1, _FITS, sharey=True))
    return figure
