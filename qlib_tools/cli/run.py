"""`qlib run`: exact, approximate and simulated measures of one queue, side by side."""

from __future__ import annotations

import argparse
import json
import math
import textwrap
from collections.abc import Hashable
from typing import Any

import qlib
from qlib import text
from qlib.model import checks
from qlib.model.classes import class_names
from qlib.model.disciplines import DISCIPLINES
from qlib.model.distribution import in_full
from qlib.model.errors import QlibError, UnstableQueue
from qlib.model.measures import CORE_MEASURES
from qlib.model.queue import Queue, fewest_stable_servers, has_steady_state
from qlib_tools.cli.kendall import discipline_name, parse_class, read_queue
from qlib_tools.cli.values import parse_number

HELP = "print the exact, Allen-Cunneen and simulated measures of a queue"

_EXAMPLES = """\
examples:
  qlib run M/M/2 --load 0.9
  qlib run M/M/2 --arrival-rate 2 --service-rate 3
  qlib run M/E5/1 --load 0.7 --discipline sjf --json
  qlib run M/M/2/10 --load 1.2 --patience "Exponential(mean=2)"
  qlib run G/G/1 --arrivals "exp(rate=1/4)" --service "triangular(1, 2, 5)"
  qlib run M/M/3 --load 0.9 --discipline priority --class "urgent: 1/4" --class "other: 3/4"
  qlib run --load 0.9 --discipline preemptive --class "a: 0.2, exp(1)" --class "b: 0.8, exp(2)"

M is exponential, D constant, E5 Erlang with 5 stages and H2 hyperexponential (a quarter
of the times five times as long as the rest); each has mean 1 unless a rate is given.
G takes its distribution from --arrivals or --service: Exponential(mean), exp(rate=R),
Deterministic(mean), Erlang(k, mean), Gamma(shape, mean), Weibull(shape, mean),
LogNormal(mean, scv), Uniform(low, high), triangular(low, mode, high), normal(mean, sd),
HyperExponential(probs, means), Empirical(samples), poisson, or scipy.stats.NAME(...)."""
_LABELS = {
    "mean_wait": "mean wait, Wq",
    "mean_sojourn": "mean sojourn, W",
    "mean_queue_length": "mean queue length, Lq",
    "mean_in_system": "mean in system, L",
    "prob_wait": "probability of waiting",
    "utilization": "utilization",
    "prob_block": "share blocked",
    "prob_abandon": "share abandoning",
}
_SOURCES = {"exact": "exact", "allen_cunneen": "Allen-Cunneen", "simulated": "simulated"}
_NEGLIGIBLE = 1e-3  # relative precision on less than this would take billions of customers


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EXAMPLES, argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add("notation", nargs="?", metavar="QUEUE", help="arrivals/service/servers[/capacity]")
    add("--load", type=parse_number, metavar="RHO", help="work per server; rescales the arrivals")
    add(
        "--arrival-rate",
        "--lambda",
        type=parse_number,
        metavar="RATE",
        help="arrivals per unit of time",
    )
    add(
        "--service-rate",
        "--mu",
        type=parse_number,
        metavar="RATE",
        help="1 / the mean service time",
    )
    add("--arrivals", metavar="LAW", help="the distribution of the gaps between arrivals")
    add("--service", metavar="LAW", help="the distribution of service times")
    add(
        "--class",
        dest="classes",
        action="append",
        default=[],
        type=parse_class,
        metavar="CLASS",
        help='"name: share" or "name: share, law"; once for each class, most urgent first',
    )
    add("--servers", type=parse_number, metavar="N", help="for the c of M/M/c")
    add("--capacity", type=parse_number, metavar="N", help="the most inside, served or waiting")
    add("--patience", metavar="LAW", help="the distribution of the wait after which they leave")
    add(
        "--discipline",
        type=discipline_name,
        choices=DISCIPLINES,
        help="who is next (default: fifo)",
    )
    add(
        "--precision",
        type=parse_number,
        default=0.02,
        metavar="SHARE",
        help="simulate until each 95%% interval is within this share of its mean (default: 0.02)",
    )
    add(
        "--max-customers",
        type=parse_number,
        metavar="N",
        help="stop each simulation here at the latest",
    )
    add("--seed", type=int, default=1, metavar="N", help="fixes the random numbers (default: 1)")
    add("--json", action="store_true", help="print JSON in place of a table")


def run(args: argparse.Namespace) -> None:
    queue, notes = read_queue(args)
    if not has_steady_state(queue):
        raise UnstableQueue(
            f"load must be below 1 for a steady state, got {queue.load:g} for {queue.kendall}; "
            + _ways_to_settle(queue, args)
        )
    checks.fraction("--precision", args.precision)
    checks.whole("--seed", args.seed, least=0)
    if args.max_customers == math.inf:
        args.max_customers = None
    if args.max_customers is not None:
        checks.whole("--max-customers", args.max_customers, least=100)
    losses = {"prob_block": queue.capacity, "prob_abandon": queue.patience}
    measures = [*CORE_MEASURES, *(name for name, cause in losses.items() if cause is not None)]
    result: dict[str, Any] = {"queue": _describe(queue), "seed": args.seed, "level": 0.95}
    result |= dict.fromkeys(_SOURCES)
    by_class = {name: dict.fromkeys(_SOURCES) for name in class_names(queue.service)}
    groups: dict[Hashable, dict[str, Any]] = {None: result, **by_class}
    absent = {}
    routes = {
        "exact": lambda: _theory(qlib.exact(queue), measures),
        "allen_cunneen": lambda: _theory(qlib.allen_cunneen(queue), measures),
        "simulated": lambda: {
            group: {name: _estimate(queue, name, group, args) for name in measures}
            for group in groups
        },
    }
    for source, route in routes.items():
        try:
            for group, values in route().items():
                groups[group][source] = values
        except QlibError as error:
            absent[source] = str(error)
    if result["exact"]:
        withheld = [name for name in measures if result["exact"][name] is None]
        notes += [
            f"No exact {_LABELS[name]}: it cannot be found accurately enough" for name in withheld
        ]
    if by_class and not DISCIPLINES[queue.discipline].by_class:
        notes.append("No class goes first; for that, give --discipline priority or preemptive")
    if len(absent) == len(routes):
        raise QlibError(absent["simulated"])
    result |= {"absent": absent, "notes": notes} | ({"by_class": by_class} if by_class else {})
    if args.json:
        print(json.dumps(result, indent=2, allow_nan=False))
    else:
        tables = [_table(result, measures, "everyone" if by_class else "")]
        tables += [_table(values, measures, f"class {name}") for name, values in by_class.items()]
        print(_heading(queue), *tables, _footnotes(result), sep="\n\n")


def _ways_to_settle(queue: Queue, args: argparse.Namespace) -> str:
    """More servers do not help with --load, which is the work for each of them."""
    fixed = args.load is not None
    first = "lower --load" if fixed else f"use {fewest_stable_servers(queue)} or more servers"
    return f"{first}, or give --capacity or --patience"


def _describe(queue: Queue) -> dict[str, Any]:
    plain = ("kendall", "load", "servers", "discipline", "capacity")
    laws = {name: getattr(queue, name) for name in ("arrivals", "service", "patience")}
    return {name: getattr(queue, name) for name in plain} | {
        name: law and in_full(law) for name, law in laws.items()
    }


def _theory(solution: Any, measures: list[str]) -> dict[Hashable, dict[str, Any]]:
    """The values for everyone, under None, and for each class."""

    def known(value: float) -> float | None:
        return value if math.isfinite(value) else None

    numbers = {name: known(getattr(solution, name)) for name in (*measures, "error")}
    rows = solution._by_class() if solution._by_class else {}
    return {None: {"method": solution.method} | numbers} | {
        group: {name: known(row[name]) for name in measures} for group, row in rows.items()
    }


def _cause(error: object) -> str:
    """A message without its remedy, which speaks to Python or points to the next column."""
    return str(error).rsplit("; ", 1)[0]


def _estimate(
    queue: Queue, measure: str, of_class: Hashable, args: argparse.Namespace
) -> dict[str, Any]:
    unit = queue.service.mean if measure in ("mean_wait", "mean_sojourn") else 1
    if measure == "mean_queue_length":  # by Little's law, as negligible as the wait
        unit = max(1, queue.load * queue.servers)
    found = qlib.estimate(
        queue,
        args.precision,
        abs_precision=args.precision * _NEGLIGIBLE * unit,
        seed=args.seed,
        measure=measure,
        of_class=of_class,
        max_customers=args.max_customers,
    )
    return {key: getattr(found, key) for key in ("mean", "low", "high", "customers", "converged")}


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= value < 1e9 else f"{value:#.5g}" if value else "0"


def _heading(queue: Queue) -> str:
    laws = {name: getattr(queue, name) for name in ("arrivals", "service", "patience")}
    given = {name: repr(law) for name, law in laws.items() if law is not None}
    load = text.parameter(queue.load).removesuffix(".0")
    return "\n".join(
        [f"{queue.kendall} at load {load}", *(f"  {k:8}  {v}" for k, v in given.items())]
    )


def _interval(found: dict[str, Any] | None) -> str:
    if found is None:
        return "-"
    ends = f"{_number(found['low'])} to {_number(found['high'])}"
    return ends if found["converged"] else f"unfinished: {ends}"


def _table(result: dict[str, Any], measures: list[str], title: str) -> str:
    values = {k: [result[k] and result[k][name] for name in measures] for k in _SOURCES}
    intervals = [_interval(found) for found in values["simulated"]]
    values["simulated"] = [found and found["mean"] for found in values["simulated"]]
    columns = {_SOURCES[k]: text.cells(column, _number, "-") for k, column in values.items()}
    return text.table(
        {title: [_LABELS[name] for name in measures], **columns, "95% interval": intervals}
    )


def _footnotes(result: dict[str, Any]) -> str:
    notes = [*result["notes"]]
    if result["exact"]:
        notes.append(f"Exact method: {result['exact']['method']}")
    notes += [
        f"No {_SOURCES[source]} value: {_cause(why)}" for source, why in result["absent"].items()
    ]
    if result["simulated"]:
        groups = [result, *result.get("by_class", {}).values()]
        most = max(found["customers"] for group in groups for found in group["simulated"].values())
        notes.append(f"Simulated with seed {result['seed']}, up to {most:,} customers a measure")
    return "\n".join(textwrap.fill(f"{note}.", 80) for note in notes)
