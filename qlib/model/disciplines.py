"""The table of queue disciplines: the rules that decide who is served next.

A row here only makes a name valid. Each solver and engine lists the disciplines that it handles
and refuses the others, so a new discipline is never treated as an existing one by mistake.
"""

from typing import NamedTuple


class Discipline(NamedTuple):
    """A queue discipline's name and properties."""

    name: str
    preemptive: bool  # can it interrupt or slow a service that has begun?
    starves: bool  # can a customer wait for ever if the line never empties?
    by_class: bool = False  # does it need to know each customer's class?


FIFO = Discipline("fifo", preemptive=False, starves=False)  # first in, first out
SJF = Discipline("sjf", preemptive=False, starves=True)  # shortest job first
LIFO = Discipline("lifo", preemptive=False, starves=True)  # last in, first out
RANDOM = Discipline("random", preemptive=False, starves=False)  # anyone in line, equally likely
PRIORITY = Discipline("priority", preemptive=False, starves=True, by_class=True)  # by class
PREEMPTIVE = Discipline("preemptive", preemptive=True, starves=True, by_class=True)  # with resume
SRPT = Discipline("srpt", preemptive=True, starves=True)  # shortest remaining processing time
PS = Discipline("ps", preemptive=True, starves=False)  # processor sharing

DISCIPLINES = {row.name: row for row in (FIFO, SJF, LIFO, RANDOM, PRIORITY, PREEMPTIVE, SRPT, PS)}

# These suit any queue: they need no classes, and allow a capacity, a patience and a schedule.
BASIC_DISCIPLINES = tuple(
    row.name for row in DISCIPLINES.values() if not (row.preemptive or row.by_class)
)

# These neither look at service times nor interrupt, so the number present behaves as under FIFO.
SAME_MEANS_AS_FIFO = (FIFO, LIFO, RANDOM)
