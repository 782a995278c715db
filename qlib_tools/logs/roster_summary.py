"""A roster as text: what it costs, the servers of each period, and what it promises."""

import math

import pandas as pd

from qlib.text import cells, table
from qlib_tools.logs.margins import CHANCE, LATER_DAYS
from qlib_tools.logs.rosters import DayRoster, LogRoster
from qlib_tools.logs.wording import aim, listed, wrapped
from qlib_tools.reading.messages import counted


def headline(roster: LogRoster) -> str:
    several = len(roster.kinds) > 1
    each = [
        f"{_hours(kind.server_hours)} on {kind.name}" if several else _hours(kind.server_hours)
        for kind in roster.kinds
    ]
    lead = f"For {aim(roster.target, 's')} in every period, staff {listed(each)}"
    lead += "." if several else " a day."
    if any(kind.plans["periods_met"][0] < _open_periods(kind) for kind in roster.kinds):
        lead += " That leaves out rare surges: see the cautions."
    return wrapped(lead)


def details(roster: LogRoster) -> str:
    several, parts = len(roster.kinds) > 1, []
    for kind in roster.kinds:
        title = f"{kind.name[0].upper()}{kind.name[1:]}, from" if several else "From"
        parts += [
            wrapped(f"{title} {counted(len(kind.days), 'day')} of the log: {_beside_others(kind)}"),
            _periods(kind),
            wrapped(_promise(kind)),
            *_shifts(kind, roster.shrinkage),
            _plans(kind),
        ]
    return "\n\n".join(parts)


def _open_periods(kind: DayRoster) -> int:
    return int((kind.periods["servers"] > 0).sum())


def _hours(hours: float) -> str:
    return f"{round(hours, 1):,g} server-hour{'' if hours == 1 else 's'}"


def _beside_others(kind: DayRoster) -> str:
    plans = kind.plans.set_index("plan")
    hours = plans["server_hours"].round(1)
    text = (
        f"{_hours(kind.server_hours)}, against {hours['constant']:,g} for "
        f"{counted(plans['peak']['constant'], 'server')} all day"
    )
    return text + (f" and {hours['erlang_c']:,g} by Erlang C." if "erlang_c" in hours else ".")


def _measures(rows: pd.DataFrame) -> dict[str, list[str]]:
    columns = {"mean wait (s)": cells(rows["mean_wait"], missing="-")}
    for name, heading in ("service_level", "in time"), ("prob_abandon", "give up"):
        if name in rows:
            columns[heading] = cells(rows[name], "{:.1%}", "-")
    return columns


def _periods(kind: DayRoster) -> str:
    rows = kind.periods
    counts = {"servers": "servers"} | ({"margin": "of them margin"} if kind.held_out else {})
    counts |= {"scheduled": "on shifts", "erlang_c": "Erlang C"}
    columns = {"from": list(rows["start"])}
    columns |= {counts[name]: cells(rows[name], "{:,.0f}") for name in counts if name in rows}
    columns["arrivals"] = cells(rows["arrivals"], "{:,.0f}")
    return table(columns | _measures(rows), indent="  ")


def _promise(kind: DayRoster) -> str:
    if (test := kind.held_out) is None:
        return (
            "How it fares on other days is unknown: one day cannot show how days differ, so the "
            "roster has no margin for that. Expect other days to miss the target in some periods."
        )
    hours = kind.plans.set_index("plan")["server_hours"]
    cost = hours["roster"] - hours["no margin"]
    text = (
        f"On unseen days: a roster made from {counted(test.fitted_days, 'day')} and replayed on "
        f"the other {test.judged_days:,} met the target in {test.met_without_margin:.1f} of "
        f"{_open_periods(kind)} periods without a margin"
    )
    text += "" if math.isnan(test.met) else f", and in {test.met:.1f} with one"
    text += (
        f" (the mean of {test.splits} splits). The margin costs {_hours(cost)} a day "
        f"({cost / hours['no margin']:.0%}). It aims to give each period a chance of {CHANCE:.0%} "
        f"or more over {LATER_DAYS} later days, if those are like these."
    )
    return text + (" So few days give only a rough margin." if len(kind.days) < 5 else "")


def _shifts(kind: DayRoster, shrinkage: float) -> list[str]:
    if (rows := kind.shifts) is None:
        return []
    lost = f", of which {100 * shrinkage:g}% are lost to shrinkage" if shrinkage else ""
    title = (
        f"Cover it with {counted(rows['people'].sum(), 'shift')}: "
        f"{round(rows['hours'] @ rows['people'], 1):,g} paid hours a day{lost}."
    )
    columns = {"from": list(rows["start"]), "to": list(rows["end"])}
    columns |= {"hours": cells(rows["hours"], "{:g}"), "people": cells(rows["people"], "{:,}")}
    return [f"{wrapped(title)}\n{table(columns, left=2, indent='  ')}"]


def _plans(kind: DayRoster) -> str:
    rows = kind.plans if kind.held_out else kind.plans[kind.plans["plan"] != "no margin"]
    columns = {
        "replayed on the log": list(rows["plan"].replace({"erlang_c": "Erlang C"})),
        "server-hours": cells(rows["server_hours"].round(1), "{:,g}"),
        "periods met": cells(rows["periods_met"], f"{{}} of {_open_periods(kind)}"),
    }
    return table(columns | _measures(rows), indent="  ")
