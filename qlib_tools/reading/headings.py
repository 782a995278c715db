"""Find a table's header row, and tell which role and which unit each heading names.

A role is what a column means to the reader: "arrival", "service", "wait" and so on.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

INSTANTS = ("arrival", "start", "departure")  # points in time, in the order in which they happen
DURATIONS = ("wait", "service")
SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "ns": "ns nanos nanoseconds",
    "us": "us μs usec micros microseconds",
    "ms": "ms msec msecs millis millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunden secondes segundos",
    "min": "m min mins minute minutes minuten minutos",
    "h": "h hr hrs hour hours std stunden heures horas",
    "d": "d day days tage jours dias",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}

# A heading is matched without these words, its unit and anything in brackets.
_FILLER = re.compile(
    "time|times|timestamp|stamp|datetime|ts|t|at|of|on|the|de|clock|customer|call|job|patient|avg|"
    "average|mean|utc|local|epoch|unix|hh|mm|ss|hhmm|hhmmss|zeit|uhrzeit|heure|hora|temps|tiempo"
)
# The words that mark a time as planned or administrative, and not as what happened to a customer.
_PLANNED = re.compile(
    "scheduled|appointment|appt|booked|booking|reserved|reservation|planned|expected|estimated|"
    "predicted|requested|due|deadline|target|max|maximum|longest|limit|timelimit|updated|modified|"
    "exported|eligible|birth"
)
# For each role: its exact names, its vaguer names, and words that only hint at it.
# "-" stands for a heading of filler alone, such as "Timestamp".
_NAMES = {
    "arrival": (
        "arrival arrivals arrived arrive arr arrivaltime arrivaldatetime in checkin checkedin "
        "entered entry joined queued enqueued ankunft ankunftszeit arrivee llegada",
        "- received created submit submitted arrivaldate datearrival",
        "",
    ),
    "gaps": (
        "interarrival interarrivals interarrivaltime iat betweenarrivals",
        "gap gaps",
        "inter",
    ),
    "start": (
        "servicestart startservice servicestarted servicebegin servicebegins beginservice",
        "start started starttime begin began answer answered seen called beginn debut inicio",
        "",
    ),
    "departure": (
        "departure departures departed depart dep departuretime serviceend endservice serviceends "
        "serviceended abgang abfahrt salida",
        "end ends ended endtime finish finished completed completion done exit left leave out "
        "checkout checkedout disconnect discharge resolved ende fin",
        "",
    ),
    "service": (
        "service services servicetime svc handle handling aht processing bedienzeit bediendauer "
        "servicezeit servicio",
        "duration talk ser elapsed run runtime dauer duree duracion",
        "",
    ),
    "wait": ("wait waited waiting waittime toanswer speedanswer asa", "", "queue q delay"),
    "date": ("arrivaldate datearrival arrivalday", "date day startdate datum tag fecha jour", ""),
    "outcome": ("outcome", "disposition status state result abandoned answered served", ""),
    "count": (
        "offered callsoffered offeredcalls incoming incomingcalls arrivals volume",
        "calls totalcalls numbercalls ncalls numcalls callsreceived count contacts customers "
        "patients received",
        "",
    ),
}
# Other kinds of column, which have exact names only.
_OTHER_NAMES = {
    "beginning": "start started starttime begin began",  # of a whole call, or of its service
    "entering": "enter enters arrives join joins login",  # these two are values that name events
    "leaving": "exits leaves departs logout",
    "departure_date": "departuredate datedeparture enddate",
    "agent": "agent agentid agentname server operator answeredby servedby handledby",
    "label": "id name code number minute hour day month year",
    "servers": "servers agents staff staffed tellers",
    "wrap_up": "wrap wrapup acw afterwork",
    "queue": "queue skill direction partition department station",
}
EXACT, VAGUE, HINT = 3, 2, 1

HEADER_ROWS = 200  # the header is looked for in this many rows
_DATA = re.compile(r"\s*([-+]?[.,]?\d|PT?\d|[A-Za-z]{3,9}[.,]? ([A-Za-z]{3,9} +)?\d.*\d{4})")
# The Standard Workload Format of clusters has no header, 18 fields, and -1 for "unknown".
_SWF_NAMES = ["job", "submit (s)", "wait (s)", "run (s)"]

# The roles to look for, each with the heading that the user gave for it, if any.
Wanted = Mapping[str, str | None]
Rows = list[list[str]]


def folded(text: object) -> str:
    """Return text in lower case, with single spaces and characters of normal width."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).casefold().split())


def words(heading: str) -> list[str]:
    """Return a heading's words in lower case and without accents. "ServiceTime" is two words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", heading)
    letters = unicodedata.normalize("NFKD", spaced).casefold()
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def _words_outside_brackets(heading: str) -> list[str]:
    return words(re.sub(r"[(\[{（][^)\]}）]*[)\]}）]", " ", heading))


def colon_unit(heading: str) -> str | None:
    """Return the unit of the first field of 12:34, if the heading has a pattern such as mm:ss."""
    if re.search(r"(?<![a-z])hh?[:_]?mm", folded(heading)):
        return "h"
    return "min" if re.search(r"(?<![a-z])(mm?|min)[:_]?(ss|sec)", folded(heading)) else None


def unit_of(heading: str) -> str | None:
    """Return the unit in a heading such as "service (min)", "arrival_s" or "Minutes in service".

    A single letter, such as s for service, is a name. "(1/100 min)" is not a unit that is known.
    """
    if colon_unit(heading) or re.search(r"^.$|[(\[][^)\]]*\d", heading):
        return None
    found = words(re.sub(r"(?i)['’]s\b|(?<=time)\(s\)(?=\s*\S)|of[ _]day|[ap]\.m\b", " ", heading))
    units = {UNITS[word] for word in found if word in UNITS and word != "day"}
    return units.pop() if len(units) == 1 else None


def is_planned(heading: str) -> bool:
    """Return whether a heading marks a planned or administrative time, such as a deadline."""
    return any(map(_PLANNED.fullmatch, words(heading)))


@lru_cache(maxsize=4096)
def _stem(heading: str) -> str:
    """Return a heading's words joined, without filler and unit: "Wait time (s)" gives "wait"."""
    found = _words_outside_brackets(heading)
    if re.match(r"(?i)\s*in (unix|seconds|minutes|hours)\b", heading):  # not a time "in"
        return ""
    if len(found) > 2 and found[-2] == "in" and found[-1] in UNITS:
        del found[-2]
    kept = [w for w in found if not _FILLER.fullmatch(w) and (w not in UNITS or w == "day")]
    general = ("duration",) if "queue" in kept else ("duration", "length")
    stem = "".join([w for w in kept if w not in general] or kept)
    return stem or ("-" if set(found) & {"time", "timestamp", "datetime", "t", "uhrzeit"} else "")


@lru_cache(maxsize=65536)
def match(heading: str, role: str) -> int:
    """Return how well a heading matches a role: EXACT, VAGUE, HINT or 0.

    EXACT and VAGUE mean that the whole heading is a name for the role. HINT means that one of its
    words is, and that the heading is not the name of another time.
    """
    exact, vague, hints = map(str.split, _NAMES.get(role) or (_OTHER_NAMES[role], "", ""))
    if (stem := _stem(heading)) in exact + vague:
        return EXACT if stem in exact else VAGUE
    if is_planned(heading) or set(exact + vague + hints).isdisjoint(set(words(heading)) - {"in"}):
        return 0
    others = (" ".join(_NAMES[other][:2]).split() for other in INSTANTS + DURATIONS)
    return 0 if any(stem in names for names in others) else HINT


def find(headings: list[str], name: str) -> list[int]:
    """Return the positions of the headings that equal `name`, in the strictest way that any do."""
    for form in (str.strip, folded, words, _words_outside_brackets):
        if found := [i for i, h in enumerate(headings) if form(h) and form(h) == form(name)]:
            return found
    return []


@dataclass
class Layout:
    """A table's headings, where its data start, and its first rows."""

    names: list[str]  # numbers from "1" if the table has no header
    body: Rows
    units: list[str] | None = None  # the second line of the header, if it has one
    start: int = 0  # the number of rows above the data
    titles: int = 0  # the number of rows with text above the header
    recognised: int = 0  # the number of headings that name a wanted role
    has_header: bool = True
    row_noun: str = "line"  # what messages call a row
    delimiter: str | None = None


def is_data(cell: str) -> bool:
    """Return whether a cell starts like a number, a date or a time."""
    return bool(_DATA.match(cell))


def width(row: list[str]) -> int:
    """Return the length of a row without the empty cells at its end."""
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def find_layout(rows: Rows, wanted: Wanted) -> Layout:
    """Return the layout whose header names most wanted columns, or is the widest row of text."""
    best, header = (0, 0), None
    data_rows: list[int] = []
    after_data = False  # a row of text among rows of data is a bad row, not a header
    kinds = [list(map(is_data, row)) for row in rows[: HEADER_ROWS + 1]]
    for index, row in enumerate(rows[:HEADER_ROWS]):
        cells = [cell for cell in row if cell.strip()]
        data = sum(kinds[index])
        # A row of data has a timestamp, or data in the same columns as a neighbouring row.
        stamped = any(is_data(cell) and re.search(r"\d{10}|\d:\d\d:\d\d", cell) for cell in cells)
        like_neighbour = data and kinds[max(index - 1, 0) : index + 2].count(kinds[index]) > 1
        if len(cells) > data and not (stamped or like_neighbour or row[0].startswith(";")):
            score = count_recognised(row, wanted), len(cells) - 2 * data
            nearer = score == best and max(data_rows, default=-1) < (header or 0)
            better = score > best or (nearer and not _is_second_line(row))
            if better and (score[0] or not (data or after_data)):
                best, header, data = score, index, 0
        data_rows += [index] if data else []
        after_data = bool(data_rows) and is_data(cells[0]) if cells else after_data
        if len(data_rows) >= 30:
            break
    if header is None or (best[0] < 2 and _is_comment(rows[header])):
        start = next((i for i, row in enumerate(rows) if width(row) and not _is_comment(row)), 0)
        body = list(filter(width, rows[start:]))
        names = [str(i + 1) for i in range(max(map(width, body[:20]), default=0))]
        if len(names) == 18 and "-1" in body[0]:
            names[:4] = _SWF_NAMES
        return Layout(names, body, start=start, has_header=False)
    names, start, units = rows[header][: width(rows[header])], header + 1, None
    if start < len(rows) and _is_second_line(rows[start]):
        start, units = start + 1, rows[start] + [""] * len(names)
    titles = sum(width(row) > 0 for row in rows[:header])
    return Layout(names, list(filter(width, rows[start:])), units, start, titles, best[0])


def count_recognised(row: list[str], wanted: Wanted) -> int:
    """Return how many cells of a row are headings of wanted columns."""
    found: set[int] = set()
    for role, name in wanted.items():
        if name is None:
            found.update(i for i, cell in enumerate(row) if match(cell, role) >= VAGUE)
        elif not name.isdigit():
            found.update(find(row, name))
    return len(found)


def _is_second_line(row: list[str]) -> bool:
    """Return whether a row continues the header, with cells such as "in minutes" or "hh:mm"."""

    def is_unit(cell: str) -> bool:
        pattern = re.fullmatch(r"[-ymdhst:/. ()\[\]]+|.*\bunix\b.*|time", folded(cell))
        return bool(pattern or unit_of(cell))

    return any(map(is_unit, row)) and not any(is_data(cell.strip(" ([")) for cell in row)


def _is_comment(row: list[str]) -> bool:
    return row == ["#"] or bool(row and re.match(r";|# \S", row[0]))
