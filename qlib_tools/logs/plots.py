"""Figures of what `qlib.analyze` returns.

`qlib_tools.logs` is a layer above this one, so an analysis is typed as `Any` here.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from qlib.model.checks import Floats
from qlib.model.distribution import Distribution
from qlib.model.errors import QlibError
from qlib.plots.labels import as_typed
from qlib.plots.style import COLORS, INK, PAGE_WIDTH, subplots, use_style

__all__ = ["days", "fits", "load", "overview", "patience", "roster", "staffing", "waits"]

_QUANTILES, _FITS = 200, 3
_SHADE = "#EEEEEE"
_MOST_BARS = 62  # days; more are shown as a histogram


def _with_unit(label: str, analysis: Any) -> str:
    return f"{label} ({analysis.log.unit or 'units of the log'})"


def _servers(count: int) -> str:
    return f"{count:,} server{'s' if count > 1 else ''}"


def _is_report(analysis: Any) -> bool:
    return analysis.log.counts is not None


def _label_groups(ax: Axes, labels: pd.Series, offset: float) -> None:
    """Name as many of the groups along the axis as there is room for."""
    room = 13 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    step = math.ceil(labels.size * (labels.str.len().max() + 2) / room)
    ax.set_xticks(np.arange(labels.size)[::step] + offset, [as_typed(t) for t in labels[::step]])
    ax.set_xlim(0, labels.size)
    ax.xaxis.grid(False)


def _period_axis(analysis: Any, ax: Axes) -> None:
    """A place for each period, shaded where the place was closed."""
    hourly = analysis.hourly
    for order, place in enumerate(np.flatnonzero(hourly["closed"]).tolist()):
        label = None if order else "closed"
        ax.axvspan(place, place + 1, color=_SHADE, linewidth=0, zorder=0, label=label)
    _label_groups(ax, hourly["period"], 0)
    ax.set_xlabel("time of arrival")


def _legend_on_top(ax: Axes, highest: float, columns: int = 4) -> None:
    ax.set_ylim(0, 1.25 * highest or 1)
    ax.legend(ncols=columns, loc="upper right", columnspacing=1.2, borderaxespad=0.1)


def load(analysis: Any, ax: Axes | None = None) -> Axes:
    """The load of each period, against the average and the most that the servers can do.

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
    ax = ax or subplots()
    hourly, replay = analysis.hourly, analysis.replay
    column = "load" if replay else "offered_load"
    heights, x = hourly[column].to_numpy(), np.arange(len(hourly))
    over = (hourly["load"] >= 1).to_numpy()
    bars: dict[str, Any] = {"width": 1, "align": "edge", "edgecolor": "white"}
    bars["linewidth"] = min(1, 24 / x.size)
    ax.bar(x[~over], heights[~over], color=COLORS[0], **bars)
    if over.any():
        ax.bar(x[over], heights[over], color=COLORS[1], label="overloaded", **bars)
    if replay:
        ax.axhline(1, color=INK, linewidth=1, label="always busy")
    average = getattr(analysis.description, column)
    ax.axhline(average, color=INK, linewidth=1, linestyle="--", label="average")
    _period_axis(analysis, ax)
    title = f"Load on {as_typed(replay.staff)}" if replay else "Offered load"
    ax.set_title(f"{title}, for each {analysis.period}")
    ax.set_ylabel("load" if replay else "servers' worth of work")
    _legend_on_top(ax, max(bool(replay), average, heights.max()))
    return ax


def _beside_record(analysis: Any, ax: Axes, measure: str, ending: str) -> None:
    """A measure in each period, from the replay that was checked and from the record."""
    hourly, agreement = analysis.hourly, analysis.agreement
    staff = agreement.staff or (analysis.replay and analysis.replay.staff)
    replayed = agreement.hourly[f"replayed_{ending}"] if agreement.staff else hourly[measure]
    source = "Erlang C" if _is_report(analysis) else "replay"
    label = f"{source}, {staff}" if staff and staff[0].isdigit() else source
    curves = [(replayed, label, COLORS[0], "o-")] if staff else []
    if f"recorded_{ending}" in hourly:
        curves.append((hourly[f"recorded_{ending}"], "recorded", INK, "s--"))
    x, highest = np.arange(len(hourly)) + 0.5, 0.0
    for values, label, color, style in curves:
        values = values.where(~hourly["closed"])
        ax.plot(x, values, style, color=color, label=label, markersize=3.5, clip_on=False)
        highest = max(highest, values.fillna(0).max())
    _period_axis(analysis, ax)
    _legend_on_top(ax, highest)


def _has_waits(analysis: Any) -> bool:
    return analysis.replay is not None or "recorded_wait" in analysis.hourly


def waits(analysis: Any, ax: Axes | None = None) -> Axes:
    """The replay's mean wait in each period, beside the one that the log records.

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
    ax = ax or subplots()
    _beside_record(analysis, ax, "mean_wait", "wait")
    found = {True: ": they agree", False: ": they differ", None: ""}[analysis.agreement.agrees]
    title = "Replayed and recorded waits" if analysis.agreement.staff else "Mean wait"
    ax.set(title=title + found, ylabel=_with_unit("mean wait", analysis))
    return ax


def _losses(analysis: Any, ax: Axes) -> None:
    _beside_record(analysis, ax, "prob_abandon", "abandon")
    ax.set(title="Customers who give up", ylabel="share of arrivals")
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= min(1, ax.get_ylim()[1])])
    ax.yaxis.set_major_formatter(PercentFormatter(1))


def patience(analysis: Any, ax: Axes | None = None) -> Axes:
    """The share who would still be in line after each wait, and the tail that is assumed.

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
    if (found := analysis.patience) is None:
        raise QlibError("there is no patience to draw; it takes a log with hang-ups and waits")
    ax, longest = ax or subplots(), found.longest or analysis.mean_service
    seen, beyond = np.linspace(0, longest, 500), np.linspace(longest, 1.4 * longest, 50)
    ax.step(seen, found.survival(seen), where="post", color=COLORS[0], label="Kaplan-Meier")
    ax.plot(beyond, found.survival(beyond), ":", color=COLORS[0], label="assumed")
    ax.set(xlim=(0, beyond[-1]), ylim=(0, 1.02), title="Patience", ylabel="still in line")
    ax.set_xlabel(_with_unit("wait", analysis))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend()
    return ax


def _quantiles(law: Distribution, shares: Floats) -> Floats:
    # Markov's inequality bounds every quantile from above.
    low, high = np.zeros(shares.size), law.mean / (1 - shares)
    for _ in range(50):
        middle = (low + high) / 2
        below = law.cdf(middle) < shares
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high


def fits(analysis: Any, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Q-Q plots of the distributions that fit the service times best.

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
    if _is_report(analysis) and analysis.log.paired:
        raise QlibError("an interval report has only means of service; give it service_file=")
    if axes is None:
        axes = subplots(1, _FITS, height=2.7, sharey=True)
    services = analysis.log.known_services
    count = min(_QUANTILES, services.size)
    shares = (np.arange(count) + 0.5) / count
    observed = np.quantile(services, shares, method="hazen")
    reach = 1.15 * observed.max() or 1
    for rank, (ax, fit) in enumerate(zip(axes, analysis.fits.itertuples(), strict=False), start=1):
        fitted = _quantiles(fit.distribution, shares)
        ax.axline((0, 0), slope=1, color=INK, linewidth=0.8)
        ax.plot(fitted, observed, "o", color=COLORS[0], markersize=2.5)
        ax.set(xlim=(0, max(reach, 1.05 * fitted.max())), ylim=(0, reach))
        ax.set(xlabel="fitted quantile", title=f"Fit {rank}: {fit.family}")
        ax.xaxis.set_major_locator(MaxNLocator(4))
    for ax in axes[len(analysis.fits) :]:
        ax.set_visible(False)
    axes[0].set_ylabel(_with_unit("service", analysis))
    return axes


def _by_servers(analysis: Any, ax: Axes, title: str) -> pd.DataFrame:
    rows = analysis.comparison
    rows = rows[rows["discipline"] == rows["discipline"].iloc[0]]
    ax.set(xlabel="servers", title=title)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if (advice := analysis.recommendation) is not None:
        ax.axvspan(advice.servers - 0.3, advice.servers + 0.3, color=_SHADE, zorder=0)
        ax.set_title(f"{title}: use {advice.servers:,}")
    return rows


def staffing(analysis: Any, ax: Axes | None = None) -> Axes:
    """The replay's mean wait against the number of servers, beside the formulas and the target.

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
    rows = _by_servers(analysis, ax, "Mean wait by number of servers")
    x, wait = rows["servers"], rows["mean_wait"]
    if not _is_report(analysis):
        bars = [wait - rows["low"], rows["high"] - wait] if rows["runs"].max() > 1 else None
        ax.errorbar(x, wait, bars, fmt="o-", color=COLORS[0], capsize=2.5, label="replay", zorder=3)
    formulas = [("erlang_c", "Erlang C", "s--"), ("allen_cunneen", "Allen-Cunneen", "^:")]
    for color, (column, label, style) in zip(COLORS[1:], formulas, strict=False):
        if rows[column].notna().any():
            ax.plot(x, rows[column], style, color=color, label=label)
    target = analysis.recommendation.target.wait if analysis.recommendation else None
    if target is not None:
        ax.axhline(target, color=INK, linewidth=1, label="target")
    # Waits span orders of magnitude and reach 0, so the axis is logarithmic above a threshold.
    highest = rows[["high", "erlang_c", "allen_cunneen"]].fillna(0).to_numpy().max()
    top = max(highest, target or 0) or 1
    smallest = min([top / 10, *wait[wait > 0], target or top])
    ax.set_yscale("symlog", linthresh=10.0 ** math.floor(math.log10(max(smallest, top / 1e4))))
    ax.set_ylim(0, 2 * top)
    for line in ax.lines:
        line.set_clip_on(False)
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.set_ylabel(_with_unit("mean wait", analysis))
    if ax.lines:
        ax.legend(frameon=True, edgecolor="none", framealpha=0.9)
    return ax


def _shares(analysis: Any, ax: Axes) -> None:
    """The service level and the share lost, each with its target as a thin line."""
    rows = _by_servers(analysis, ax, "Shares of customers")
    target = analysis.recommendation.target.bounds if analysis.recommendation else {}
    labels = {"prob_abandon": "give up"} if analysis.patience else {}
    if analysis.within is not None:
        labels["service_level"] = f"served within {analysis.within:g} {analysis.log.unit or ''}"
    for measure, label in labels.items():
        color, style = (COLORS[0], "o-") if measure == "service_level" else (COLORS[1], "s-")
        ax.plot(rows["servers"], rows[measure], style, color=color, label=label, clip_on=False)
        if measure in target:
            ax.axhline(target[measure], color=color, linewidth=0.8)
    ax.set(ylim=(0, 1 if "service_level" in labels else None), ylabel="share")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend()


def days(analysis: Any, ax: Axes | None = None) -> Axes:
    """How the recommended servers fare on each of the log's days, or on resampled ones.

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
    if advice is None or advice.reliability is None:
        raise QlibError("there are no days to draw; give qlib.analyze a target and customers")
    ax, rows, method = ax or subplots(), advice.reliability.days, advice.reliability.method
    measure = next(iter(advice.target.bounds))
    label = {
        "mean_wait": _with_unit("mean wait", analysis),
        "service_level": "served in time",
        "prob_abandon": "share who give up",
    }[measure]
    values, met, bound = rows[measure], rows["met"], advice.target.bounds[measure]
    kinds = [(met, "target met", COLORS[0]), (~met, "missed", COLORS[1])]
    if method == "resampling" or len(rows) > _MOST_BARS:
        edges = np.histogram_bin_edges([*values, bound], 40).tolist()
        parts, names, colors = zip(*((values[k], n, c) for k, n, c in kinds), strict=True)
        heights = ax.hist(parts, edges, stacked=True, label=names, color=colors)[0]
        ax.axvline(bound, ymax=0.8, color=INK, linewidth=1, label="target")
        ax.set(xlabel=label, ylabel="resampled days" if method == "resampling" else method)
        axis, highest = ax.xaxis, float(np.max(heights))
    else:
        for chosen, name, color in kinds:
            if chosen.any():
                ax.bar(np.flatnonzero(chosen) + 0.5, values[chosen], color=color, label=name)
        ax.axhline(bound, color=INK, linewidth=1, label="target")
        _label_groups(ax, rows["day"], 0.5)
        ax.set_ylabel(label)
        axis, highest = ax.yaxis, max(values.max(), bound)
    _legend_on_top(ax, highest)
    if measure != "mean_wait":
        axis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%" if share < 1.001 else "")
    ax.set_title(f"From day to day with {_servers(advice.servers)}")
    return ax


def roster(analysis: Any, ax: Axes | None = None, kind: int = 0) -> Axes:
    """The roster's servers in each period, beside Erlang C's, a constant number and the load.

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
    if analysis.roster is None:
        raise QlibError('there is no roster to draw; give qlib.analyze roster="1h" and a target')
    ax, day = ax or subplots(), analysis.roster.kinds[kind]
    rows, plans = day.periods, day.plans.set_index("plan")
    hours = {plan: f"{round(value, 1):,g}" for plan, value in plans["server_hours"].items()}
    edges, fewest = np.arange(len(rows) + 1), rows["servers"] - rows["margin"]
    ax.stairs(fewest, edges, fill=True, color=COLORS[0], alpha=0.55, label="servers")
    if rows["margin"].any():
        margin: dict[str, Any] = {"color": COLORS[5], "alpha": 0.35, "label": "their margin"}
        ax.stairs(rows["servers"], edges, baseline=fewest, fill=True, **margin)
    constant = (rows["servers"] > 0) * plans["peak"]["constant"]
    lines = [
        ("erlang_c", rows["erlang_c"], "Erlang C", COLORS[1], "-"),
        ("constant", constant, "constant", INK, "--"),
        ("shifts", rows.get("on_duty"), "shifts", COLORS[2], "-."),
    ]
    for plan, values, label, color, style in lines:
        if plan in hours:
            look: dict[str, Any] = {"color": color, "linestyle": style, "linewidth": 1.4}
            ax.stairs(values, edges, baseline=None, label=f"{label}, {hours[plan]} h", **look)
    ax.plot(edges[:-1] + 0.5, rows["offered_load"], ".", color=INK, label="offered load")
    _label_groups(ax, rows["start"], 0)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    name = f" for {day.name}" if len(analysis.roster.kinds) > 1 else ""
    ax.set(title=f"Roster{name}: {hours['roster']} server-hours a day", ylabel="servers")
    _legend_on_top(ax, 1.15 * plans["peak"].max(), columns=3)
    return ax


def overview(analysis: Any) -> Figure:
    """One page with each figure that applies: the decision first, then the evidence.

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
    advice, has_fits = analysis.recommendation, not (_is_report(analysis) and analysis.log.paired)
    shares = analysis.within is not None or analysis.patience is not None
    # Each row's figures, with their widths.
    rows: list[dict[Any, int]] = [{staffing: 3, _shares: 2} if shares else {staffing: 1}]
    if analysis.roster:  # it takes the place of the figures about one number all day
        rows = [{partial(roster, kind=kind): 1} for kind in range(len(analysis.roster.kinds))]
        advice = None
    rows += [{days: 1}] if advice and advice.reliability else []
    rows += [{load: 1}]
    rows += [{waits: 1}] if _has_waits(analysis) else []
    rows += [{_losses: 2, patience: 1}] if analysis.patience else []
    count = len(rows) + has_fits
    figure = plt.figure(figsize=(PAGE_WIDTH, 2.4 * count))
    panels: Any = figure.subfigures(count, 1)
    for panel, row in zip(panels, rows, strict=False):
        axes = panel.subplots(1, len(row), width_ratios=list(row.values()), squeeze=False)[0]
        for draw, ax in zip(row, axes, strict=True):
            draw(analysis, ax)
    if has_fits:
        fits(analysis, panels[-1].subplots(1, _FITS, sharey=True))
    return figure
