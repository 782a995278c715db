"""Turn Kendall's notation, such as M/M/2/10, and the options of `qlib run` into a `Queue`."""

import math
import re
import warnings
from argparse import ArgumentTypeError, Namespace
from typing import Any

from qlib import Classes, Distribution, QlibError, Queue
from qlib.model import checks
from qlib.model.disciplines import DISCIPLINES
from qlib_tools.cli.values import InputNote, note, parse_distribution, parse_number

_SYMBOL = r"M|D|GI?|[EH](?:[0-9]+|K)"  # of a distribution
_NO_LIMIT = r"INF(?:INITY)?|∞"
_NOTATION = re.compile(
    rf"(?P<arrivals>{_SYMBOL})/(?P<service>{_SYMBOL})/(?:(?P<servers>[0-9]+|{_NO_LIMIT})|[CSMNK])"
    rf"(?:/(?:(?P<capacity>[0-9]+|{_NO_LIMIT})|(?P<any_capacity>[KNC]))"
    rf"(?:/(?:{_NO_LIMIT}|(?P<population>[0-9]+|[KN])))?)?(?:\+(?P<patience>{_SYMBOL}))?"
)
_FORMS = "like M/M/2, M/D/4, E3/H2/1, G/G/2 or M/M/2/10 (arrivals/service/servers/capacity)"
# Textbooks' names of disciplines. GD, "general discipline", is any with the same means as FIFO.
_SYNONYMS = {"fcfs": "fifo", "gd": "fifo", "lcfs": "lifo", "siro": "random", "spt": "sjf"}


def parse_class(text: str) -> tuple[str, float, str]:
    """Return the name, share and service (perhaps empty) in "urgent: 0.2, exp(1)". For argparse."""
    name, _, rest = map(str.strip, text.rpartition(":"))
    share, _, service = map(str.strip, rest.partition(","))
    if not (name and share):
        raise ArgumentTypeError(f'cannot read {text!r}; write a class as "urgent: 0.2, exp(1)"')
    return name, parse_number(share), service


def discipline_name(text: str) -> str:
    """Return qlib's name for a discipline, such as "fifo" for "FCFS"."""
    return _SYNONYMS.get(text.lower(), text.lower())


def read_queue(args: Namespace) -> tuple[Queue, list[str]]:
    """Return the queue, and notes on anything that was assumed or rescaled."""
    # The distributions that the user wrote out. Without a notation, the others are exponential.
    class_services = any(service for *_, service in args.classes)
    written = {"arrivals": args.arrivals, "service": args.service or class_services}
    notation = args.notation or "{}/{}/c".format(*("G" if w else "M" for w in written.values()))
    parts = _parse_notation(notation)
    if args.load is None and args.arrivals is None and args.arrival_rate is None:
        raise QlibError("give --load, such as 0.9, or --arrival-rate, or --arrivals with its mean")

    def from_either(name: str, parse: Any) -> Any:
        """Return a value from the notation or from its option, which must agree if both have it."""
        option = getattr(args, name)
        value = parse(parts[name]) if parts[name] else option
        if option not in (None, value):
            raise QlibError(f"{notation} contradicts --{name} {option}; change one of them")
        return value

    def distribution(name: str) -> Distribution:
        return _read_distribution(notation, name, parts[name] or "G", getattr(args, name))

    servers, capacity = from_either("servers", parse_number), from_either("capacity", parse_number)
    if servers is None and args.notation:
        raise QlibError(f"{notation} needs --servers, or a number in place of c")
    if capacity is None and parts["any_capacity"]:
        raise QlibError(f"{notation} needs --capacity, or a number in place of K")
    if parts["patience"] and args.patience is None:
        raise QlibError(f'{notation} needs --patience, such as "Exponential(mean=2)"')

    with warnings.catch_warnings(record=True, action="always", category=InputNote) as notes:
        times = {"arrivals": distribution("arrivals")}
        if args.classes:
            times["service"] = _read_classes(notation, parts["service"], args)
        else:
            times["service"] = distribution("service")
        never_leaves = args.patience is None or re.fullmatch(_NO_LIMIT, args.patience.upper())
        patience = None if never_leaves else distribution("patience")
        servers = 1 if servers is None else servers
        _apply_rates_and_load(times, written, servers, args)
    discipline = from_either("discipline", discipline_name) or "fifo"
    if DISCIPLINES[discipline].by_class and not args.classes:
        raise QlibError(
            f"the discipline {discipline} serves by class; give two or more, most urgent first, "
            'such as --class "urgent: 0.2" --class "routine: 0.8"'
        )
    arrivals, service = times.values()
    queue = Queue(arrivals, service, servers, discipline, capacity=capacity, patience=patience)
    return queue, [str(caught.message) for caught in notes]


def _apply_rates_and_load(times: dict, written: dict, servers: int, args: Namespace) -> None:
    """Rescale the arrivals and the service in `times`, with a note for any that was `written`."""

    def rescale(name: str, mean: float, option: str) -> None:
        if written[name] and not math.isclose(old := times[name].mean, mean):
            what = "gap" if name == "arrivals" else "service time"
            note(f"{option} rescaled the mean {what} from {old:g} to {mean:.4g}")
        times[name] = times[name].with_mean(mean)

    for name, option, rate in [
        ("arrivals", "--arrival-rate", args.arrival_rate),
        ("service", "--service-rate", args.service_rate),
    ]:
        if rate is not None:
            rescale(name, 1 / checks.positive(option, rate), option)
    gap, service_time = times["arrivals"].mean, times["service"].mean
    if servers == math.inf:
        busy = "the arrival rate times that" if args.load else f"{service_time / gap:.4g}"
        raise QlibError(
            f"with unlimited servers nobody waits: a stay lasts {service_time:.4g} and {busy} "
            "are in service, on average; give a number of servers to see a line"
        )
    if args.load is not None:  # it sets the arrivals or, if their rate is given, the service
        offered = checks.positive("--load", args.load) * checks.whole("servers", servers)
        if args.arrival_rate is None:
            rescale("arrivals", service_time / offered, "--load")
        elif args.service_rate is None:
            rescale("service", gap * offered, "--load")
        elif not math.isclose(load := service_time / (gap * servers), args.load):
            raise QlibError(
                f"the two rates give a load of {load:g}, not {args.load:g}; "
                "leave out --load or a rate"
            )


def _parse_notation(notation: str) -> dict[str, Any]:
    """Return the text of each part of the notation by name, or None for a part that it lacks.

    Textbooks put the discipline fourth or last, and Taha writes (M/M/1):(FCFS/inf/inf).
    """
    words = re.split(r"[\s/|:]+|-(?=[A-Za-z]{2})", re.sub(r"[()_]", "", notation).strip())
    discipline = next((word for word in words[3:] if discipline_name(word) in DISCIPLINES), None)
    found = _NOTATION.fullmatch("/".join(word for word in words if word != discipline).upper())
    if not found:
        raise checks.refuse("the queue", _FORMS, notation)
    if found["population"]:
        raise QlibError(
            f"{notation} has a finite population, and qlib models only arrivals from an unlimited "
            "one; write inf in the fifth place if it is large beside the number inside"
        )
    return found.groupdict() | {"discipline": discipline}


def _read_distribution(notation: str, name: str, symbol: str, text: str | None) -> Distribution:
    """Return the distribution in the option `text`, or else the one that `symbol` stands for."""
    if text is None:
        if symbol[0] == "G":
            raise QlibError(f'the {symbol} in {notation} needs --{name}, such as "Weibull(0.6)"')
        if symbol == "EK":
            raise QlibError(f"{notation} needs a number of stages in place of k, as in E3")
        if symbol[0] == "H" and symbol != "H2":
            raise QlibError(
                f'the {symbol} in {notation} needs --{name} "HyperExponential(probs, means)", '
                "with a list of numbers for each"
            )
        return parse_distribution(notation, symbol)
    if re.fullmatch(r"[0-9]*\.?[0-9]+", text):
        wanted = f'a distribution: "Exponential({text})" or "Deterministic({text})"'
        raise checks.refuse(f"--{name}", wanted, text)
    distribution = parse_distribution(f"--{name}", text)
    if not _matches(symbol, distribution):
        raise QlibError(f"{notation} contradicts --{name} {text}; write G in place of {symbol}")
    return distribution


def _read_classes(notation: str, symbol: str, args: Namespace) -> Classes:
    """Return the classes. One without service times has those of --service, or of `symbol`."""
    if args.service and all(service for *_, service in args.classes):
        raise QlibError("every --class has its own service times; leave out --service")
    rows = {}
    for name, share, text in args.classes:
        if name in rows:
            raise QlibError(f"--class {name} is given twice; give each class its own name")
        if text:
            rows[name] = share, parse_distribution(f"--class {name}", text)
        else:
            rows[name] = share, _read_distribution(notation, "service", symbol, args.service)
    classes = Classes(rows)
    if not (_matches(symbol, classes) or all(_matches(symbol, s) for s in classes.services)):
        raise QlibError(f"{notation} contradicts a --class; write G in place of {symbol}")
    return classes


def _matches(symbol: str, distribution: Distribution) -> bool:
    """Return whether a symbol such as M, E3, Ek or G describes the distribution."""
    pattern = "M" if symbol == "E1" else symbol.replace("K", "[0-9]+")
    return symbol[0] == "G" or bool(re.fullmatch(pattern, distribution._symbol))
