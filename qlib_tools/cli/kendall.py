"""Turn Kendall's notation and the options of `qlib run` into a `Queue`."""

from __future__ import annotations

import argparse
import math
import re
import warnings
from typing import Any, NamedTuple

from qlib.model import checks
from qlib.model.classes import Classes
from qlib.model.disciplines import DISCIPLINES
from qlib.model.distribution import Distribution
from qlib.model.errors import QlibError
from qlib.model.queue import Queue
from qlib_tools.cli.laws import Note
from qlib_tools.cli.values import parse_distribution, parse_number

_LAW = r"M|D|GI?|[EH](?:[0-9]+|K)"
_NO_LIMIT = r"INF(?:INITY)?|∞"
_NOTATION = re.compile(
    rf"(?P<arrivals>{_LAW})/(?P<service>{_LAW})/(?:(?P<servers>[0-9]+|{_NO_LIMIT})|[CSMNK])"
    rf"(?:/(?:(?P<capacity>[0-9]+|{_NO_LIMIT})|(?P<any_capacity>[KNC]))"
    rf"(?:/(?:{_NO_LIMIT}|(?P<population>[0-9]+|[KN])))?)?(?:\+(?P<patience>{_LAW}))?"
)
_RATES = {"arrivals": "arrival_rate", "service": "service_rate"}
_FORMS = "like M/M/2, M/D/4, E3/H2/1, G/G/2 or M/M/2/10 (arrivals/service/servers/capacity)"
# GD, a "general discipline", stands in textbooks for any order with the means of FIFO.
_TEXTBOOK = {"fcfs": "fifo", "gd": "fifo", "lcfs": "lifo", "siro": "random", "spt": "sjf"}


class ClassOption(NamedTuple):
    name: str
    share: float
    service: str


def parse_class(text: str) -> ClassOption:
    """For argparse: "urgent: 0.2", or "urgent: 0.2, Exponential(1)"."""
    name, _, rest = text.rpartition(":")
    share, _, service = rest.partition(",")
    if not (name.strip() and share.strip()):
        raise argparse.ArgumentTypeError(
            f'cannot read {text!r}; write a name, a share and a law, as "urgent: 0.2, exp(1)"'
        )
    return ClassOption(name.strip(), parse_number(share), service.strip())


def discipline_name(text: str) -> str:
    return _TEXTBOOK.get(text.lower(), text.lower())


def read_queue(args: argparse.Namespace) -> tuple[Queue, list[str]]:
    """The queue, and notes on anything that was assumed or rescaled."""
    symbols = ("G" if given else "M" for given in (args.arrivals, args.service or _own_laws(args)))
    notation = args.notation or "{}/{}/c".format(*symbols)
    found = _read_notation(notation)
    if args.load is None and args.arrivals is None and args.arrival_rate is None:
        raise QlibError("give --load, such as 0.9, or --arrival-rate, or --arrivals with its mean")

    def agreed(name: str, kind: Any) -> Any:
        written, option = found[name] and kind(found[name]), getattr(args, name)
        if None not in (written, option) and written != option:
            raise QlibError(f"{notation} contradicts --{name} {option}; change one of them")
        return option if written is None else written

    servers, capacity = agreed("servers", parse_number), agreed("capacity", parse_number)
    if servers is None and args.notation:
        raise QlibError(f"{notation} needs --servers, or a number in place of c")
    if capacity is None and found["any_capacity"]:
        raise QlibError(f"{notation} needs --capacity, or a number in place of K")
    if found["patience"] and args.patience is None:
        raise QlibError(f'{notation} needs --patience, such as "Exponential(mean=2)"')

    with warnings.catch_warnings(record=True, action="always", category=Note) as notes:
        arrivals, service = (_at_rate(notation, name, found[name], args) for name in _RATES)
        patience = None
        if args.patience is not None and not re.fullmatch(_NO_LIMIT, args.patience.upper()):
            patience = _law(notation, "patience", found["patience"] or "G", args)
        if servers == math.inf:
            raise _unlimited_servers(arrivals, service, args)
        servers = checks.whole("servers", 1 if servers is None else servers)
        if args.load is not None:
            arrivals, service = _at_load(arrivals, service, servers, args)
    discipline = agreed("discipline", str) or "fifo"
    if DISCIPLINES[discipline].by_class and not args.classes:
        raise QlibError(
            f"the discipline {discipline} serves by class; give two or more, most urgent first, "
            'such as --class "urgent: 0.2" --class "routine: 0.8"'
        )
    queue = Queue(arrivals, service, servers, discipline, capacity=capacity, patience=patience)
    return queue, [str(note.message) for note in notes]


def _read_notation(notation: str) -> dict[str, Any]:
    """Textbooks put the discipline fourth or last, and Taha writes (M/M/1):(FCFS/inf/inf)."""
    parts = re.split(r"[\s/|:]+|-(?=[A-Za-z]{2})", re.sub(r"[()_]", "", notation).strip())
    named = [part for part in parts[3:] if discipline_name(part) in DISCIPLINES][:1]
    found = _NOTATION.fullmatch("/".join(part for part in parts if part not in named).upper())
    if not found:
        raise checks.refuse("the queue", _FORMS, notation)
    if found["population"]:
        raise QlibError(
            f"{notation} has a finite population, and qlib models only arrivals from an unlimited "
            "one; write inf in the fifth place if it is large beside the number inside"
        )
    return found.groupdict() | {"discipline": discipline_name(named[0]) if named else None}


def _at_rate(notation: str, name: str, symbol: str, args: argparse.Namespace) -> Distribution:
    """The law of the arrivals or the service, rescaled to its rate if one is given."""
    if name == "service" and args.classes:
        law: Distribution = _classes(notation, symbol, args)
    else:
        law = _law(notation, name, symbol, args)
    if (rate := getattr(args, _RATES[name])) is None:
        return law
    option = "--" + _RATES[name].replace("_", "-")
    return _rescale(law, name, 1 / checks.positive(option, rate), option, args)


def _at_load(
    arrivals: Distribution, service: Distribution, servers: int, args: argparse.Namespace
) -> tuple[Distribution, Distribution]:
    """--load rescales the arrivals or, if their rate is given, the service."""
    offered = checks.positive("--load", args.load) * servers
    if args.arrival_rate is None:
        return _rescale(arrivals, "arrivals", service.mean / offered, "--load", args), service
    if args.service_rate is None:
        return arrivals, _rescale(service, "service", arrivals.mean * offered, "--load", args)
    if not math.isclose(load := service.mean / (arrivals.mean * servers), args.load):
        raise QlibError(
            f"the two rates give a load of {load:g}, not {args.load:g}; leave out --load or a rate"
        )
    return arrivals, service


def _rescale(
    law: Distribution, name: str, mean: float, option: str, args: argparse.Namespace
) -> Distribution:
    written = getattr(args, name) or (name == "service" and _own_laws(args))
    if written and not math.isclose(law.mean, mean):
        what = "gap" if name == "arrivals" else "service time"
        note = f"{option} rescaled the mean {what} from {law.mean:g} to {mean:.4g}"
        warnings.warn(note, Note, stacklevel=1)
    return law.with_mean(mean)


def _unlimited_servers(
    arrivals: Distribution, service: Distribution, args: argparse.Namespace
) -> QlibError:
    busy = "the arrival rate times that"
    if args.load is None:
        busy = f"{service.mean / arrivals.mean:.4g}"
    return QlibError(
        f"with unlimited servers nobody waits: a stay lasts {service.mean:.4g} and {busy} are in "
        "service, on average; give a number of servers to see a line"
    )


def _law(notation: str, name: str, symbol: str, args: argparse.Namespace) -> Distribution:
    """The option if there is one, which must fit the symbol; otherwise the symbol's own law."""
    text = getattr(args, name)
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
    law = parse_distribution(f"--{name}", text)
    if not _fits(symbol, law):
        raise QlibError(f"{notation} contradicts --{name} {text}; write G in place of {symbol}")
    return law


def _fits(symbol: str, law: Distribution) -> bool:
    pattern = "M" if symbol == "E1" else symbol.replace("K", "[0-9]+")
    return symbol[0] == "G" or bool(re.fullmatch(pattern, law._symbol))


def _own_laws(args: argparse.Namespace) -> bool:
    return any(row.service for row in args.classes)


def _classes(notation: str, symbol: str, args: argparse.Namespace) -> Classes:
    """A class with no law of its own has that of --service, or else the symbol's."""
    if args.service and all(row.service for row in args.classes):
        raise QlibError("every --class has its own service times; leave out --service")
    rows = {}
    for name, share, text in args.classes:
        if name in rows:
            raise QlibError(f"--class {name} is given twice; give each class its own name")
        if text:
            rows[name] = share, parse_distribution(f"--class {name}", text)
        else:
            rows[name] = share, _law(notation, "service", symbol, args)
    classes = Classes(rows)
    if not (_fits(symbol, classes) or all(_fits(symbol, law) for law in classes.services)):
        raise QlibError(f"{notation} contradicts a --class; write G in place of {symbol}")
    return classes
