"""Classes of customer: which is most urgent, and each one's replayed and recorded waits."""

import re
from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any

import numpy as np

from qlib.model.errors import QlibError
from qlib_tools.logs.periods import Groups
from qlib_tools.reading import Log
from qlib_tools.reading.messages import listed, option, quoted, timed

_MOST_CLASSES = 100
_BY_URGENCY = ["emergency", "critical", "urgent", "vip", "high", "yes", "true", "medium", "normal"]
_BY_URGENCY += ["standard", "regular", "routine", "low", "no", "false"]
_LUCK, _FEWEST = 3, 10  # standard errors, and waits in a class, that a contradiction takes


def find_classes(log: Log, urgent: Any) -> Groups | None:
    """The classes, the most urgent first. `urgent` is "low", "high", or their names in order."""
    if log.priorities is None:
        if urgent is not None:
            raise QlibError(
                f"{option('urgent')} needs a column of classes; add {option('priority')}"
            )
        return None
    if log.counts is not None:
        raise QlibError(f"a report has no customers to put in order; drop {option('priority')}")
    given = log.priorities.remove_unused_categories()
    labels = sorted(given.categories, key=_usual_place)
    if len(labels) > _MOST_CLASSES:
        raise QlibError(
            f"column {quoted(log.columns['priority'])} has {len(labels):,} different values; give "
            f"{option('priority')} one with at most {_MOST_CLASSES} classes"
        )
    if urgent is not None:
        labels = _in_order(labels, urgent)
    return Groups("class", labels, given.reorder_categories(labels).codes.astype(np.intp))


def _usual_place(label: str) -> tuple[float, list[Any]]:
    """Numbers from the lowest, words by their meaning, and other text as P1, P2, P10 go."""
    text = label.casefold()
    if re.fullmatch(r"[-+]?\d+(\.\d+)?", text):
        return -1, [float(text)]
    parts = [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]
    return _BY_URGENCY.index(text) if text in _BY_URGENCY else len(_BY_URGENCY), parts


def _in_order(labels: list[str], urgent: Any) -> list[str]:
    if isinstance(urgent, str) or not isinstance(urgent, Iterable):
        urgent = str(urgent).split(",")
    names, known = [str(name).strip() for name in urgent], {n.casefold(): n for n in labels}
    if names in (["low"], ["high"]) and names[0] not in known:
        return labels if names == ["low"] else labels[::-1]
    first = [name if name in labels else known.get(name.casefold(), name) for name in names]
    if not set(first) <= set(labels) or len(set(first)) < len(first):
        raise QlibError(
            f'{option("urgent")} must be "low", "high", or classes from the most urgent, each '
            f"once; got {listed(names)}, and the classes are {listed(labels)}"
        )
    usual = labels[::-1] if first == labels[-1:] else labels  # naming one end is enough
    return first + [label for label in usual if label not in first]


def contradictions(log: Log, classes: Groups) -> Iterator[str]:
    """Say so if a class is recorded as waiting longer than one that is taken as less urgent."""
    if log.recorded_waits is None:
        return
    waits = np.where(log.abandoned, np.nan, log.recorded_waits)
    if not (pair := _out_of_order(classes, waits)):
        return
    (first, second), means = pair, classes.means(waits)
    text = (
        f"The recorded waits contradict the order assumed ({listed(classes.labels)}, from the "
        f"most urgent): those served in class {quoted(classes.labels[first])} waited "
        f"{timed(means[first], log.unit)}, and in class {quoted(classes.labels[second])} only "
        f"{timed(means[second], log.unit)}. "
    )
    delays = np.where(waits > 0, waits, np.nan)
    means = classes.means(delays)
    if means[first] < means[second] and not _out_of_order(classes, delays):
        yield (
            f"{text}Among those who waited at all, the order holds ({timed(means[first], log.unit)}"
            f" and {timed(means[second], log.unit)}), so the class may depend on having to wait."
        )
    else:
        yield f"{text}If the order is wrong, set it with {option('urgent')}: low, high, or a list."


def _out_of_order(classes: Groups, waits: np.ndarray) -> tuple[int, int] | None:
    """The two classes whose mean waits are furthest the wrong way round, beyond luck."""
    counts, means = classes.sums(~np.isnan(waits)), classes.means(waits)
    variances = np.maximum(classes.means(waits**2) - means**2, 0) / np.maximum(counts, 1)
    excess = {
        (a, b): means[a] - means[b] - _LUCK * np.sqrt(variances[a] + variances[b])
        for a, b in combinations(np.flatnonzero(counts >= _FEWEST).tolist(), 2)
    }
    return max((pair for pair in excess if excess[pair] > 0), key=excess.__getitem__, default=None)
