"""An analysis as text: the answer, then the cautions, then the evidence."""

import math

import pandas as pd

from qlib.text import cells, number, table
from qlib_tools.logs import roster_summary
from qlib_tools.logs.export import public_fields
from qlib_tools.logs.findings import Findings
from qlib_tools.logs.wording import given_time, listed, long_time, outcome, wrapped
from qlib_tools.reading.messages import counted, printable, quoted, timed

_WHAT_TO_ADD = (
    "To replay it with the servers you had, add --servers N. To find how many it needs, add a "
    "target: --target-wait T, or --service-level 80% --within T{}. For each hour's need, add "
    "--roster 1h as well. In Python these are servers=, target_wait= and so on."
)


def as_text(found: Findings) -> str:
    sections = [
        _answer(found),
        _by_class(found),
        _bullets("Cautions", (found.roster.cautions if found.roster else ()) + found.cautions),
        roster_summary.details(found.roster) if found.roster else "",
        _log(found),
        _by_servers(found),
        _by_period(found),
        _model(found),
    ]
    return "\n\n".join(filter(None, sections))


def _bullets(title: str, items: tuple[str, ...] | list[str]) -> str:
    return "\n".join([title, *(wrapped(item, "  - ") for item in items)]) if items else ""


def _answer(found: Findings) -> str:
    log, facts, replay, advice = found.log, found.description, found.replay, found.recommendation
    span = long_time(facts.duration, log.unit)
    paragraphs = [f"{log.source}: {counted(log.customers, 'customer')} over {span}"]
    if found.roster:
        paragraphs.append(roster_summary.headline(found.roster))
    elif advice:
        sureness = advice.reliability.text if advice.reliability else ""
        paragraphs += map(wrapped, filter(None, [advice.text.removesuffix(sureness), sureness]))
    if replay and (advice is None or replay.servers != advice.servers):
        result = outcome(replay, log.unit, found.patience is not None)
        source = "the replay says" if replay.runs else "Erlang C says"
        staff = f"{replay.staff} (load {replay.load:.2f})"
        paragraphs.append(wrapped(f"With {staff}, {source} that {result}."))
    if replay is None:
        paragraphs.append(
            wrapped(_WHAT_TO_ADD.format(", or --max-abandon 5%" * bool(found.patience)))
        )
    if found.agreement.agrees:
        paragraphs.append(wrapped(found.agreement.text))
    return "\n\n".join(paragraphs)


def _measured(time: float, unit: str | None) -> str:
    """A mean of the log itself, with the digits to check it against another tool's."""
    return given_time(round(time, 3), unit) if 1 <= time < 1000 else timed(time, unit)


def _log(found: Findings) -> str:
    log, facts, unit = found.log, found.description, found.log.unit
    who = "served" if log.counts is None else "customers"
    served = f"{facts.customers - facts.abandoned:,} {who}, with a mean service of "
    served += _measured(facts.mean_service, unit)
    wait = facts.recorded_served_wait if facts.abandoned else facts.recorded_mean_wait
    if not math.isnan(wait):
        served += f" and a recorded mean wait of {_measured(wait, unit)}"
    lines = [f"{served}."]
    if facts.abandoned:
        lost = f"{facts.abandoned:,} gave up ({facts.abandoned / facts.customers:.1%})."
        if found.patience and not found.patience.untimed:
            mean = _measured(facts.recorded_mean_wait, unit)
            lost += f" With them, the recorded mean wait is {mean}."
        if found.patience and found.patience.median <= found.patience.longest:
            lost += f" Half would give up by {timed(found.patience.median, unit)}."
        lines.append(lost)
    lines.append(
        f"An arrival every {timed(facts.mean_gap, unit)} while open: work for "
        f"{number(facts.offered_load)} servers (the offered load)."
    )
    columns = ", ".join(f"{role} {quoted(name)}" for role, name in log.columns.items())
    notes = [note for note in found.notes if note not in found.cautions]
    return _bullets("The log", [*lines, f"Columns: {columns}.", *notes])


def _titled(title: str, found: Findings, columns: dict[str, list[str]], left: int) -> str:
    title += " (waits in seconds)" if found.log.unit else ""
    return f"{wrapped(title)}\n{table(columns, left=left, indent='  ')}"


def _by_servers(found: Findings) -> str:
    rows = found.comparison
    order = rows["discipline"].iloc[0]
    rows, others = rows[rows["discipline"] == order], rows[rows["discipline"] != order]
    runs = rows["runs"].iloc[0]
    columns = {
        "servers": cells(rows["servers"], "{:,}"),
        "load": cells(rows["load"], "{:.2f}"),
        "mean wait": cells(rows["mean_wait"]),
    }
    if runs > 1:
        columns["+- (95%)"] = cells(rows["high"] - rows["mean_wait"], lambda x: number(x, 2))
    if found.patience:
        columns["give up"] = cells(rows["prob_abandon"], "{:.1%}")
    if found.within is not None:
        columns[f"within {found.within:g}"] = cells(rows["service_level"], "{:.1%}")
    columns["waiting"] = cells(rows["prob_wait"], "{:.1%}")
    if not runs:
        return _titled("Erlang C over all intervals; n/a if any is overloaded", found, columns, 0)
    columns["95th pct"] = cells(rows["wait_p95"])
    columns["Erlang C"] = cells(rows["erlang_c"])
    columns["Allen-Cunneen"] = cells(rows["allen_cunneen"])
    draws = f", {runs:,} draws" if runs > 1 else ""
    title = f"Replays ({order}{draws}), beside the formulas' mean wait where they have one"
    text = _titled(title, found, columns, 0)
    if others.empty:
        return text
    waits = [
        f"{row.discipline} {number(row.mean_wait)}"
        + (f" ({row.prob_abandon:.1%} give up)" if found.patience else "")
        for row in others.itertuples()
    ]
    staff = counted(others["servers"].iloc[0], "server")
    return f"{text}\n" + wrapped(f"Mean wait in other orders with {staff}: {listed(waits)}.", "  ")


def _checked_staff(found: Findings) -> str:
    """The replay that was held against the record, which need not be the one recommended."""
    return found.agreement.staff or (found.replay.staff if found.replay else "")


def _by_class(found: Findings) -> str:
    if (rows := found.by_class) is None:
        return ""
    columns = {"class": [printable(label) for label in rows["class"]]}
    columns["customers"] = cells(rows["customers"], "{:,}")
    waits = {"mean_wait": "mean wait", "recorded_wait": "recorded"}
    if "served_wait" in rows:
        waits |= {"served_wait": "if served", "recorded_served_wait": "recorded "}
    shares = {
        "prob_abandon": "give up",
        "recorded_abandon": "recorded  ",
        "service_level": "in time",
    }
    columns |= {waits[name]: cells(rows[name], missing="-") for name in waits if name in rows}
    columns |= {shares[name]: cells(rows[name], "{:.1%}", "-") for name in shares if name in rows}
    title = "For each class, the most urgent first (--urgent sets the order)"
    staff = _checked_staff(found)
    return _titled(f"{title}, with {staff}" if staff else title, found, columns, 1)


def _by_period(found: Findings) -> str:
    hourly, agreement = found.hourly, found.agreement
    servers = agreement.servers or (found.replay.servers if found.replay else None)
    replayed, staff = hourly, _checked_staff(found)
    if agreement.staff:
        names = {"replayed_wait": "mean_wait", "replayed_abandon": "prob_abandon"}
        replayed = agreement.hourly.rename(columns=names)
    columns = {"from": list(hourly["period"]), "arrivals": cells(hourly["arrivals"], "{:,}")}
    load = hourly["offered_load"] / (servers or 1)
    if staff and not servers:
        columns["servers"], load = cells(hourly["servers"], "{:.1f}"), hourly["load"]
    columns["load" if staff else "offered load"] = cells(load, "{:.2f}")
    marks = pd.DataFrame({"overloaded": (load >= 1) & bool(staff)})
    if staff:
        columns["mean wait"] = cells(replayed["mean_wait"], missing="-")
    if "recorded_wait" in hourly:
        columns["recorded"] = cells(hourly["recorded_wait"], missing="-")
    if "prob_abandon" in replayed:
        columns["give up"] = cells(replayed["prob_abandon"], "{:.1%}", "-")
    if "recorded_abandon" in hourly:
        columns["recorded "] = cells(hourly["recorded_abandon"], "{:.1%}", "-")
    if agreement.staff:
        marks["differs"] = agreement.hourly["differs"]
    columns[""] = [", ".join(marks.columns[row]) for row in marks.to_numpy()]
    shown = ~hourly["closed"] & (hourly["arrivals"] > 0)
    columns = {name: list(pd.Series(column)[shown]) for name, column in columns.items()}
    title = f"For each {found.period}" + (f", with {staff}" if staff else "")
    title += "" if shown.all() else "; closed and empty ones are not shown"
    return _titled(title, found, columns, 1)


def _model(found: Findings) -> str:
    facts, fit = found.description, found.fits.iloc[0]
    if found.log.counts is not None:
        return ""
    law = fit["distribution"]
    arguments = ", ".join(f"{name}={value:.5g}" for name, value in public_fields(law).items())
    variability = (
        f"Gaps have an scv (variance / mean^2) of {facts.gap_scv:.2f} and services of "
        f"{facts.service_scv:.2f}, where exponential times have 1. The best fit to service is "
        f"{type(law).__name__}({arguments}), at a KS distance of {fit['ks_distance']:.3f}."
    )
    return _bullets("For a model", [found.verdict.text, variability])
