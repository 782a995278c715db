"""`qlib run`: exact, approximate and simulated measures of one queue, side by side."""

import argparse
import json
import math
import textwrap
from collections.abc import Iterator
from functools import partial
from typing import Any

import qlib
from qlib import QlibError, Queue, text
from qlib.model import checks
from qlib.model.classes import class_names
from qlib.model.disciplines import DISCIPLINES
from qlib.model.distribution import exact_repr
from qlib.model.measures import CORE_MEASURES
from qlib.model.queue import fewest_stable_servers, has_steady_state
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
_DISTRIBUTIONS = ("arrivals", "service", "patience")
_NEGLIGIBLE = 1e-3  # relative precision on less than this would take billions of customers


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qlib run`."""
    parser.epilog, parser.formatter_class = _EXAMPLES, argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    number = partial(add, type=parse_number, metavar="N")
    add("notation", nargs="?", metavar="QUEUE", help="arrivals/service/servers[/capacity]")
    number("--load", metavar="RHO", help="work per server; rescales the arrivals")
    number("--arrival-rate", "--lambda", metavar="RATE", help="arrivals per unit of time")
    number("--service-rate", "--mu", metavar="RATE", help="1 / the mean service time")
    add("--arrivals", metavar="DIST", help="the distribution of the gaps between arrivals")
    add("--service", metavar="DIST", help="the distribution of service times")
    add(
        "--class",
        dest="classes",
        action="append",
        default=[],
        type=parse_class,
        metavar="CLASS",
        help='"name: share" or "name: share, DIST"; once for each class, most urgent first',
    )
    number("--servers", help="for the c of M/M/c")
    number("--capacity", help="the most customers inside, in service or waiting")
    add("--patience", metavar="DIST", help="the distribution of the wait after which they leave")
    add("--discipline", type=discipline_name, choices=DISCIPLINES, help="default: fifo")
    number(
        "--precision",
        default=0.02,
        metavar="SHARE",
        help="simulate until each 95%% interval is within this share of its mean (default: 0.02)",
    )
    number("--max-customers", help="stop each simulation here at the latest")
    number("--seed", type=int, default=1, help="fixes the random numbers (default: 1)")
    add("--json", action="store_true", help="print JSON in place of a table")


def run(args: argparse.Namespace) -> None:
    """Print the measures of the queue, as tables or as JSON."""
    queue, notes = read_queue(args)
    if not has_steady_state(queue):
        # --load is the work for each server, so with it more servers would not help.
        remedy = (
            "lower --load" if args.load else f"use {fewest_stable_servers(queue)} or more servers"
        )
        raise qlib.UnstableQueue(
            f"load must be below 1 for a steady state, got {queue.load:g} for {queue.kendall}; "
            f"{remedy}, or give --capacity or --patience"
        )
    checks.fraction("--precision", args.precision)
    checks.whole("--seed", args.seed, least=0)
    if args.max_customers in (None, math.inf):
        args.max_customers = None
    else:
        checks.whole("--max-customers", args.max_customers, least=100)
    losses = {"prob_block": queue.capacity, "prob_abandon": queue.patience}
    measures = [*CORE_MEASURES, *(name for name, cause in losses.items() if cause)]

    # The answers by source, for all customers (under None) and for each class.
    answers: dict = {
        group: dict.fromkeys(_SOURCES) for group in (None, *class_names(queue.service))
    }
    absent = {}
    for source in _SOURCES:
        try:
            if source == "simulated":
                found = {g: {m: _estimate(queue, m, g, args) for m in measures} for g in answers}
            else:
                found = _from_theory(getattr(qlib, source)(queue), measures)
            for group, values in found.items():
                answers[group][source] = values
        except QlibError as error:
            absent[source] = str(error)
    if len(absent) == len(_SOURCES):
        raise QlibError(absent["simulated"])
    overall = answers.pop(None)
    for name in measures:
        if overall["exact"] and overall["exact"][name] is None:
            notes.append(f"No exact {_LABELS[name]}: it cannot be found accurately enough")
    if answers and not DISCIPLINES[queue.discipline].by_class:
        notes.append("No class goes first; for that, give --discipline priority or preemptive")

    if args.json:
        result = {"queue": _describe(queue), "seed": args.seed, "level": 0.95, **overall}
        result |= {"absent": absent, "notes": notes} | ({"by_class": answers} if answers else {})
        print(json.dumps(result, indent=2, allow_nan=False))
        return
    tables = {"everyone" if answers else "": overall}
    tables |= {f"class {name}": answer for name, answer in answers.items()}
    print(_heading(queue))
    for title, answer in tables.items():
        print(f"\n{_table(title, answer, measures)}")
    notes += _notes_on_methods(list(tables.values()), absent, args.seed)
    print("", *(textwrap.fill(f"{note}.", 80) for note in notes), sep="\n")


def _describe(queue: Queue) -> dict:
    """Return the queue for JSON, with no number rounded."""
    plain = ("kendall", "load", "servers", "discipline", "capacity")
    return {name: getattr(queue, name) for name in plain} | {
        name: (given := getattr(queue, name)) and exact_repr(given) for name in _DISTRIBUTIONS
    }


def _heading(queue: Queue) -> str:
    """Return the queue's notation and load, and a line for each of its distributions."""
    heading = f"{queue.kendall} at load {text.parameter(queue.load).removesuffix('.0')}"
    for name in _DISTRIBUTIONS:
        if given := getattr(queue, name):
            heading += f"\n  {name:8}  {given!r}"
    return heading


def _notes_on_methods(answers: list[dict], absent: dict[str, str], seed: int) -> Iterator[str]:
    """Yield how each column was found, or why it is empty. The first answer is for everyone."""
    if "exact" not in absent:
        yield f"Exact method: {answers[0]['exact']['method']}"
    for source, message in absent.items():
        cause = message.rsplit("; ", 1)[0]  # the remedy that follows is meant for Python
        yield f"No {_SOURCES[source]} value: {cause}"
    if "simulated" not in absent:
        most = max(run["customers"] for answer in answers for run in answer["simulated"].values())
        yield f"Simulated with seed {seed}, up to {most:,} customers a measure"


def _from_theory(solution: Any, measures: list[str]) -> dict:
    """Return the measures for all customers (under None) and for each class. NaN becomes None."""

    def finite(value: float) -> float | None:
        return value if math.isfinite(value) else None

    overall = {name: finite(getattr(solution, name)) for name in (*measures, "error")}
    rows = solution._by_class() if solution._by_class else {}
    by_class = {group: {m: finite(row[m]) for m in measures} for group, row in rows.items()}
    return {None: {"method": solution.method} | overall} | by_class


def _estimate(queue: Queue, measure: str, of_class: Any, args: argparse.Namespace) -> dict:
    """Return the simulated value of one measure, with its interval and the length of the run."""
    unit = queue.service.mean if measure in ("mean_wait", "mean_sojourn") else 1
    if measure == "mean_queue_length":  # by Little's law, it is negligible when the wait is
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


def _table(title: str, answer: dict, measures: list[str]) -> str:
    """Return a table with a row for each measure and a column for each source."""
    columns = {title: [_LABELS[name] for name in measures]}
    for source, heading in _SOURCES.items():
        values = [answer[source] and answer[source][name] for name in measures]
        if source == "simulated":
            intervals = [_interval(found) if found else "-" for found in values]
            values = [found and found["mean"] for found in values]
        columns[heading] = text.cells(values, _number, "-")
    return text.table(columns | {"95% interval": intervals})


def _interval(found: dict) -> str:
    """Return the ends of an interval, marked if the run stopped before it was precise enough."""
    ends = f"{_number(found['low'])} to {_number(found['high'])}"
    return ends if found["converged"] else f"unfinished: {ends}"


def _number(value: float) -> str:
    """Return a number to five significant digits, or all its whole digits up to a billion."""
    return f"{value:.0f}" if 1e4 <= value < 1e9 else f"{value:#.5g}" if value else "0"
