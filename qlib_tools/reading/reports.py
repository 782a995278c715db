"""Reports with a row for each interval, in place of a row for each customer."""

from typing import Any

import numpy as np

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib_tools.reading import headings, identities
from qlib_tools.reading.columns import Columns
from qlib_tools.reading.messages import counted, option
from qlib_tools.reading.sample import Roles, Sample
from qlib_tools.reading.visits import Visits

Rows = dict[str, Any]

SHORTEST_INTERVAL = 300  # seconds; a finer grid is a rounded clock


def regular_step(times: Floats) -> float | None:
    """The step between distinct times, if most are one step apart and the rest whole steps."""
    steps = np.round(np.diff(np.unique(times[np.isfinite(times)])), 3)
    if not steps.size or not (step := float(steps.min())):
        return None
    whole_steps = (steps % step == 0).mean() >= identities.NEARLY_ALL
    return step if whole_steps and (steps == step).mean() > 1 / 2 else None


def count_columns(sample: Sample) -> list[int]:
    """The columns that could count customers: by heading, and then the largest first."""

    def could_count(index: int) -> bool:
        values, heading = sample.amounts[index].values, sample.layout.heading(index)
        if sample.names(index, "service", "wait", "servers") or headings.unit_of(heading):
            return False
        whole = sample.names(index, "count") or not (values % 1 > 0).any()  # but for a forecast
        return bool(whole and (values > 1).any() and not (values < 0).any())

    found = list(filter(could_count, sample.amounts))
    found.sort(key=lambda index: -np.nansum(sample.amounts[index].values))
    return list(dict.fromkeys(sample.closest("count", found) + found))


def find_columns(sample: Sample) -> Roles:
    """The time and the count of a report, if evenly spaced times have a count beside them."""
    named = sample.named
    insisting = sample.options.as_is and "arrival" in named
    if "count" in named:
        counts, fewest = [named["count"]], 2
    elif insisting or {"gaps", "start", "departure", "outcome"} & set(named):
        return {}
    else:
        free = (i for i in count_columns(sample) if i not in named.values())
        counts, fewest = [i for i in free if sample.names(i, "count")], 3
    for index in [named["arrival"]] if "arrival" in named else sample.instants:
        times = sample.instants[index]
        spaced = not times.bare and (regular_step(times.values) or 0) >= SHORTEST_INTERVAL
        if counts and spaced and np.unique(times.values).size >= fewest:
            return {"arrival": index, "count": counts[0]}
    return {}


def read_counts(columns: Columns, index: int, visits: Visits) -> Floats:
    """The customers in each row. A row that has any needs their mean service."""
    table = columns.table
    counts = columns.numbers(index)
    columns.require(index, counts)
    table.reject(counts.values < 0, index, "is negative")
    if not (counts.values[table.good] > 0).any():
        raise QlibError(f"{table.name(index)} counts no customers; check {option('count')}")
    if (service := visits.roles.get("service")) is not None:
        busy = counts.values > 0
        columns.require(service, visits.given["service"], busy)
        table.reject(busy & (visits.services < 0), service, "is negative")
        visits.services = np.where(busy, visits.services, np.nan)
        if _are_totals(visits.services[busy & table.good], counts.values[busy & table.good]):
            visits.services = visits.services / np.where(busy, counts.values, 1)
            table.notes.append(
                f"Took {table.name(service)} for each interval's total, as it grows with the count."
            )
    return counts.values


def _are_totals(services: Floats, counts: Floats) -> bool:
    if counts.size < 4 or not services.any():
        return False
    each = services / counts
    return each.std() / each.mean() < services.std() / services.mean() / 2


def merge_intervals(rows: Rows, notes: list[str]) -> tuple[Rows, float]:
    """One row for each start, and the length of an interval."""
    starts, first, index = np.unique(rows["arrivals"], return_index=True, return_inverse=True)
    if (step := regular_step(starts)) is None:
        raise QlibError(
            f"a report needs two or more intervals of one length; check {option('arrival')}, "
            f"or drop {option('count')} if each row is a customer"
        )
    notes.append(f"Read the rows as a report on {counted(starts.size, 'interval')}.")
    if starts.size == index.size:
        return rows, step
    notes.append(f"Added up the rows that share an interval; pick some with {option('where')}.")
    merged = {name: values[first] for name, values in rows.items()}
    merged["counts"] = np.bincount(index, rows["counts"])
    if "servers" in rows:
        merged["servers"] = np.bincount(index, rows["servers"])
    for name in {"services", "recorded_waits"} & set(rows):
        weights = np.bincount(index, rows["counts"] * np.isfinite(rows[name]))
        totals = np.bincount(index, np.nan_to_num(rows[name]) * rows["counts"])
        merged[name] = totals / np.where(weights > 0, weights, np.nan)
    return merged, step
