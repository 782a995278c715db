"""What a column's heading says: which role the column plays, and in which unit."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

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
_FILLER = re.findall(
    r"\w+",
    "time times timestamp stamp datetime ts t at of on the de clock customer call job patient avg "
    "average mean utc local epoch unix hh mm ss hhmm hhmmss zeit uhrzeit heure hora temps tiempo",
)
INSTANTS = ("arrival", "start", "departure")  # in the order in which they happen
DURATIONS = ("wait", "service")
# For each role its plain names and its loose ones. "-" is filler alone, such as "Timestamp".
_NAMES = {
    "arrival": (
        "arrival arrivals arrived arrive arr arrivaltime arrivaldatetime in checkin checkedin "
        "entered entry joined queued enqueued ankunft ankunftszeit arrivee llegada",
        "- received created submit submitted arrivaldate datearrival",
    ),
    "gaps": ("interarrival interarrivals interarrivaltime iat betweenarrivals", "gap gaps"),
    "start": (
        "servicestart startservice servicestarted servicebegin servicebegins beginservice",
        "start started starttime begin began answer answered seen called beginn debut inicio",
    ),
    "departure": (
        "departure departures departed depart dep departuretime serviceend endservice serviceends "
        "serviceended abgang abfahrt salida",
        "end ends ended endtime finish finished completed completion done exit left leave out "
        "checkout checkedout disconnect discharge resolved ende fin",
    ),
    "service": (
        "service services servicetime svc handle handling aht processing bedienzeit bediendauer "
        "servicezeit servicio",
        "duration talk ser elapsed run runtime dauer duree duracion",
    ),
    "wait": ("wait waited waiting waittime toanswer speedanswer asa", ""),
    "beginning": ("start started starttime begin began", ""),  # of a call as well as of its service
    "date": ("arrivaldate datearrival arrivalday", "date day startdate datum tag fecha jour"),
    "departure_date": ("departuredate datedeparture enddate", ""),
    "outcome": ("outcome", "disposition status state result abandoned answered served"),
    "count": (
        "offered callsoffered offeredcalls incoming incomingcalls arrivals volume",
        "calls totalcalls numbercalls ncalls numcalls callsreceived count contacts customers "
        "patients received",
    ),
    "agent": ("agent agentid agentname server operator answeredby servedby handledby", ""),
    "label": ("id name code number minute hour day month year", ""),
    "servers": ("servers agents staff staffed tellers", ""),
    "wrap_up": ("wrap wrapup acw afterwork", ""),
    "queue": ("queue skill direction partition department station", ""),
}
_MENTIONS = {"wait": "queue q delay"}  # which on their own may be a place in line
_PLAIN, _LOOSE, _MENTION = 3, 2, 1
# These mark what was planned or is kept for the books, and not what happened to a customer.
_ASIDE = re.findall(
    r"\w+",
    "scheduled appointment appt booked booking reserved reservation "
    "planned expected estimated predicted requested due "
    "deadline target max maximum longest limit timelimit updated modified exported eligible birth",
)
_BRACKETS = r"[(\[{][^)\]}]*[)\]}]"


def folded(heading: object) -> str:
    """A heading without regard to letter case, padding or the width of its characters."""
    return " ".join(unicodedata.normalize("NFKC", str(heading)).casefold().split())


def words(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", heading)
    letters = unicodedata.normalize("NFKD", spaced).casefold()
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def without_brackets(heading: str) -> str:
    return re.sub(_BRACKETS, " ", unicodedata.normalize("NFKC", heading))


def colon_unit(heading: str) -> str | None:
    """The unit of the first field of 12:34, if the heading gives a pattern such as mm:ss."""
    if re.search(r"(?<![a-z])hh?[:_]?mm", folded(heading)):
        return "h"
    return "min" if re.search(r"(?<![a-z])(mm?|min)[:_]?(ss|sec)", folded(heading)) else None


def unit_of(heading: str) -> str | None:
    """The unit in a heading such as "service (min)", "arrival_s" or "Minutes in service"."""
    if colon_unit(heading) or re.search(r"[(\[][^)\]]*\d", heading):  # or "(1/100 min)"
        return None
    found = words(re.sub(r"(?i)['’]s\b|(?<=time)\(s\)(?=\s*\S)|of[ _]day|[ap]\.m\b", " ", heading))
    if len(heading.strip()) == 1:  # a name, such as s for service or d for departure
        return None
    units = {UNITS[word] for word in found if word in UNITS and word != "day"}
    return units.pop() if len(units) == 1 else None


@lru_cache(maxsize=4096)
def _core(heading: str) -> str:
    found = words(without_brackets(heading))
    if len(found) > 2 and found[-2] == "in" and found[-1] in UNITS:
        del found[-2]
    kept = [w for w in found if w not in _FILLER and (w not in UNITS or w == "day")]
    vague = ("duration",) if "queue" in kept else ("duration", "length")
    core = "".join([w for w in kept if w not in vague] or kept)
    return core or ("-" if set(found) & {"time", "timestamp", "datetime", "t", "uhrzeit"} else "")


def is_aside(heading: str) -> bool:
    return not set(words(heading)).isdisjoint(_ASIDE)


def speaks_of_time(heading: str) -> bool:
    return bool(unit_of(heading) or {"time", "duration"} & set(words(heading)))


@lru_cache(maxsize=4096)
def _closeness(heading: str, role: str) -> int:
    """Whether a heading is a role's plain name, a loose one, or has one among its words; or 0."""
    plain, loose = (listed.split() for listed in _NAMES[role])
    if _core(heading) in plain + loose:
        return _PLAIN if _core(heading) in plain else _LOOSE
    telling = {*plain, *loose, *_MENTIONS.get(role, "").split()} - {"in"}
    return 0 if is_aside(heading) or telling.isdisjoint(words(heading)) else _MENTION


def names(heading: str, role: str, plainly: bool = False) -> bool:
    """Whether the whole heading is a name for a role, as "Service time (min)" is."""
    return _closeness(heading, role) >= (_PLAIN if plainly else _LOOSE)


def suggests(heading: str, role: str) -> bool:
    """Whether a heading names a role, or mentions it and does not name another time."""
    if _closeness(heading, role) == _MENTION:
        return not any(names(heading, other) for other in (*INSTANTS, *DURATIONS))
    return names(heading, role)


def closest(headings: Mapping[int, str], role: str) -> list[int]:
    """The columns with a role's plain name, or else with a loose one, or else with a mention."""
    found = {i: _closeness(text, role) for i, text in headings.items() if suggests(text, role)}
    return [index for index in found if found[index] == max(found.values())]


def matches(headings: list[str], name: str) -> list[int]:
    """The columns that a user may mean by `name`, in the strictest sense that finds any."""
    for form in (str.strip, folded, words, lambda text: words(without_brackets(text))):
        if found := [i for i, h in enumerate(headings) if form(h) and form(h) == form(name)]:
            return found
    return []
