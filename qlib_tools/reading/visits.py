"""Work out each customer's arrival, wait and service, and the unit of bare numbers.

A log may give a wait or a service twice: as a column, and as the time between two instants. The two
are checked against each other, and either is used where the other is missing.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib_tools.reading import outcomes, timeline
from qlib_tools.reading.headings import SECONDS
from qlib_tools.reading.messages import counted, option, timed
from qlib_tools.reading.quantities import read_amounts
from qlib_tools.reading.questions import Question
from qlib_tools.reading.table import Mask, Roles
from qlib_tools.reading.times import (
    CLOCK_SLACK,
    COMMON_UNITS,
    DAY,
    ENOUGH,
    NEARLY_ALL,
    SAMPLE,
    Times,
    between,
    exact_unit,
    finite,
    matching_scale,
    median,
    most,
    nearest_unit,
    resolution,
    rounded,
    thinned,
)
from qlib_tools.reading.timestamps import SPREADSHEET_1970

_SPAN_NAMES = {"wait": "from arrival to start", "service": "from start to departure"}
_KIND_NAMES = {"number": "bare numbers", "elapsed": "elapsed times", "clock": "clock times"}
_AS_IS = option("as_is", True)
_SPREADSHEET_2100 = 73051


class Visits:
    """Each row's `arrivals`, `waits`, `services` and `abandoned`. Bad rows are marked in the table.

    `sample` holds service times from another file, which are only converted to the log's unit.
    `assumed` is the role, "arrival" or "service", and the unit that was assumed for it, if any.
    """

    def __init__(self, roles: Roles, sample: Times | None) -> None:
        self.roles, self.table = roles, timeline.first_instant(roles).table
        self.options = self.table.options
        self.instants = timeline.read_timeline(roles)
        self.given = {"service": sample} if sample else {}  # the columns of durations
        for role, unit in ("service", self.options.service_unit), ("wait", None), ("gaps", None):
            if role in roles:
                self.given[role] = read_amounts(roles[role], unit)
        self.amounts = [
            t.column for t in (self.instants | self.given).values() if not t.on_calendar
        ]
        self.assumed: tuple[str, str] | None = None
        if self.instants["arrival"].bare:
            self._find_unit_of_instants()
        self.arrivals = self.instants.pop("arrival")
        self.start, self.departure = self.instants.get("start"), self.instants.get("departure")
        self.unit = None if self.arrivals.bare else "s"
        self.shared_unit = self.given.get("service", self.arrivals).unit or self.arrivals.unit
        self.stay: Any = None  # from arrival to departure
        if not roles.keys() & {"arrival", "gaps"}:
            self._count_arrivals_back()
        # By this much, two systems that round differently may disagree about one moment.
        self.slack = max(CLOCK_SLACK, resolution(self.arrivals.values)) if self.unit else 0
        self.spans: dict[str, Floats] = {}  # from the arrival to the start, and to the departure
        self.never = {role: self._never_happened(role) for role in self.instants}
        self.until_start, self.stay = map(self._since_arrival, ("start", "departure"))

        self.services, self.waits = self._services(), self.until_start
        if "wait" in self.given:
            waits = self._reconciled("wait", self.until_start)
            self.waits = np.where((waits < 0) & (self.given["wait"].values < 0), np.nan, waits)
        self.abandoned = np.zeros_like(self.table.good)
        if "count" in roles:
            return
        if not (sample or (self.start and self.departure)):
            self._separate_wait_from_service()
        self._find_abandoned()
        self._complete_waits()
        if not sample:
            self._require_services()

    def _find_unit_of_instants(self) -> None:
        """Convert bare instants to seconds, if they are Unix times or another column has a unit."""
        instants, service = self.instants, self.given.get("service")
        arrivals = instants["arrival"]
        stated = next((t for t in (service, *instants.values()) if t and not t.bare), None)
        if unit := arrivals.unix_unit:
            if unit != "s" and not stated:  # the results are then in that unit, as in any bare log
                self.assumed = ("service", unit) if service else None
                return
            self.table.note(f"Took the arrivals for Unix time in {unit}; hours are those of UTC.")
            for role, times in instants.items():
                instants[role] = replace(times.with_unit(unit), kind="date", unit=None)
            return
        self._ask_about_spreadsheet_dates(arrivals, service)
        if not stated:
            return
        start, departure = instants.get("start"), instants.get("departure")
        spans: dict[str, Any] = {
            "service": departure and between(start or arrivals, departure),
            "wait": start and between(arrivals, start),
            "gaps": np.diff(arrivals.values, prepend=np.nan),
        }
        for role, times in self.given.items():
            if not (unit or times.bare or spans[role] is None):
                scale = matching_scale(spans[role], times.values)
                unit = exact_unit(1 / scale) if scale else None
        if not unit:
            self.assumed = "arrival", (unit := stated.unit or "s")
        instants.update({role: times.with_unit(unit) for role, times in instants.items()})

    def _ask_about_spreadsheet_dates(self, arrivals: Times, service: Times | None) -> None:
        """Ask if arrivals such as 46112.34 may be days, as a spreadsheet stores dates."""
        values = arrivals.values[self.table.good][:SAMPLE]
        modern = ((values > SPREADSHEET_1970) & (values < _SPREADSHEET_2100)).all()
        several_a_day = values.size > 1 and (values % 1).any() and np.ptp(values) < values.size
        if not ("arrival" in self.roles and modern and several_a_day):
            return
        doubt = (
            f"{arrivals.column} looks like a spreadsheet's numbers for dates; "
            f"give {option('unit', 'd')} if it is, and {option('service_unit')} if that differs"
        )
        if self.options.fully_named or self.options.as_is:
            return self.table.assume(f"The {doubt}.")
        answer = {"unit": "d"}
        if service and service.bare and (typical := median(service.values)) > 0:
            load = typical / (mean_gap(np.sort(values)) * DAY)
            answer["service_unit"] = likeliest_unit("service", "s", load, typical)
        raise Question(doubt, **answer)

    def _count_arrivals_back(self) -> None:
        """Set the arrivals to the start less the wait, or the departure less wait and service."""
        values, parts = self.arrivals.values, ["wait"] if self.start else ["service", "wait"]
        for role in parts:
            length, kind = self._in_log_unit(role), "elapsed" if self.unit else "number"
            self.given[role] = replace(self.given[role], kind=kind, values=length, unit=None)
            values = values - np.fmax(length, 0)
        self.table.note(f"Counted each arrival back by the {' and the '.join(parts)}.")
        self.arrivals = replace(self.arrivals, values=values)

    def _never_happened(self, role: str) -> Mask:
        """Return the rows with no start or departure: blank, or a zero that cannot be a time."""
        arrivals, times = self.arrivals, self.instants[role]
        kinds = [_KIND_NAMES.get(t.kind, "dates") for t in (arrivals, times)]
        if arrivals.kind == times.kind == "date" and (
            (arrivals.offsets is None) != (times.offsets is None)
        ):
            raise QlibError(
                f"only one of {arrivals.column} and {times.column} has UTC offsets; "
                f"name the zone of the other with {option('timezone')}"
            )
        if (span := between(arrivals, times)) is None:
            raise QlibError(
                f"{arrivals.column} holds {kinds[0]} but {times.column} holds {kinds[1]}; "
                f"write both alike, or give a duration to {option('service')}"
            )
        self.spans[role] = span
        if not (zero := _zeros(times)).any():
            return times.blank
        longest = np.fmax.reduce(span[~zero], initial=0)
        far = (span > max(2 * longest, 3600)) & (zero.sum() > 1 or longest > 0)
        never = zero & ((span < 0) | (far & (times.kind == "clock")))
        all_zero = np.all([_zeros(each) for each in self.instants.values()], axis=0)
        return times.blank | never | (all_zero & (never.sum() > 1) & (span > 0))

    def _since_arrival(self, role: str) -> Any:
        return np.where(self.never[role], np.nan, self.spans[role]) if role in self.never else None

    def _services(self) -> Floats:
        span = None
        if self.start and self.departure:
            if self.start.kind == "clock" and self.arrivals.kind == self.departure.kind == "date":
                span = rounded(self.stay - self.until_start, 1e3 * DAY)
            else:
                never = self.never["start"] | self.never["departure"]
                span = np.where(never, np.nan, between(self.start, self.departure))
        if "service" in self.given:
            return self._reconciled("service", span)
        return self.stay if span is None else span

    def _reconciled(self, role: str, span: Floats | None) -> Floats:
        """Return a column of durations in the log's unit, checked against the span it measures."""
        given = self.given[role]
        if span is None or not (both := self.table.good & (span >= 0) & (given.values >= 0)).any():
            return self._in_log_unit(role)
        if not (scale := matching_scale(span[both], given.values[both])):
            return self._despite_mismatch(role, span[both], both)
        unit = exact_unit(scale * SECONDS[given.unit or "s"])
        overruled = given.unit and scale != 1
        finding = f"{given.column} equals the time {_SPAN_NAMES[role]} in {unit or 'another unit'}"
        if overruled and role == "service" and self.options.service_unit:
            raise Question(f"{finding}, not {given.unit}", service_unit=unit)
        if given.unit or given.bare:
            self.shared_unit = unit
        if self.unit and unit and (given.bare or overruled):
            self.table.note(f"The {finding}, so that was taken as its unit.")
        values = given.values if scale == 1 else rounded(given.values * scale, 1e3 * scale)
        span_is_finer = resolution(span[both]) < resolution(values[both])
        return np.where(span >= 0 if span_is_finer else np.isnan(values), span, values)

    def _despite_mismatch(self, role: str, span: Floats, rows: Mask) -> Floats:
        """Return a column that does not equal its `span` in these `rows`, if it is near; or ask."""
        given, spanned = self.given[role], span.mean()
        if given.bare and self.unit and spanned and (written := given.values[rows].mean()):
            values = given.with_unit(nearest_unit(spanned / written)).values
        else:
            values = self._in_log_unit(role)
        if (np.abs(values[rows] - span) <= self.slack).all():  # too few rows to show an identity
            return values
        written = values[rows].mean()
        finding = (
            f"{given.column} averages {timed(written, self.unit)}, but the time "
            f"{_SPAN_NAMES[role]} averages {timed(spanned, self.unit)}"
        )
        # Ringing or wrap-up can make one measure up to twice the other.
        near = bool(max(spanned, written) <= 2 * min(spanned, written) + self.slack)
        if _unrelated(span, values[rows]):
            near, finding = False, f"{finding}, and the two are unrelated"
        elif self.stay is not None and matching_scale(self.stay[rows], values[rows]):
            near, finding = False, f"{finding}, as the column holds the whole stay"
        if near or self.options.as_is:
            if not near or abs(spanned - written) > self.slack:
                self.table.assume(f"The {finding}. The column was taken as the {role}.")
            return values
        trust = f"to trust the column, give {_AS_IS}"
        if role == "wait":
            raise Question(f"{finding}; check the columns and their units, or, {trust}", as_is=True)
        raise self._without_service(f"{finding}; take the service from those two, or, {trust}")

    def _without_service(self, message: str) -> Question:
        """Return a question whose answer takes the service from the instants, not the column."""
        instants = {role: times.column.reference for role, times in self.instants.items()}
        return Question(message, service=None, service_unit=None, **instants)

    def _in_log_unit(self, role: str) -> Floats:
        """Return a column that equals no span. Bare numbers must fit the stay, or share a unit."""
        given = self.given[role]
        if given.question:
            raise given.question
        if self.unit is None:
            return given.values / SECONDS[given.unit or "s"]
        if not given.bare:
            return given.values
        unit, service = self.shared_unit or "s", self.given.get("service")
        follows_service = role == "wait" and service and self.shared_unit
        if self.stay is not None and not self.start and not follows_service:
            unit = _largest_fitting_unit(given.values, self.stay)
            self.table.assume(
                f"Took {given.column} to be in {unit}, the largest unit that fits in the stay."
            )
        elif role == "service":
            self.assumed = role, unit
        else:
            # `--unit` would also apply to instants that are numbers, so it cannot be advised then.
            instant = self.arrivals.column.cell(self.table.good.argmax())
            alone = not (self.shared_unit or instant.replace(".", "").isdigit())
            if alone and service and not service.bare and (given.values > 0).any():
                served, waited = (median(t.values[t.values > 0]) for t in (service, given))
                unit = "s" if nearest_unit(served / waited or 1) in ("ms", "s") else "min"
                raise Question(
                    f"{given.column} holds bare numbers, and nothing gives their unit; give "
                    f"{option('unit', unit)}, or another of ms, s, min, h and d",
                    unit=unit,
                )
            self.table.assume(
                f"The waits have no unit, so they were ASSUMED to be in {unit}; "
                f"confirm or correct that with {option('unit')}."
            )
        self.shared_unit = unit
        return given.with_unit(unit).values

    def _separate_wait_from_service(self) -> None:
        """Handle a log without both start and departure, whose "service" may be the whole stay."""
        is_stay = "service" not in self.roles
        if not (is_stay or self.options.as_is):
            if self.stay is not None:
                is_stay = matching_scale(self.stay, self.services) == 1
            else:
                is_stay = self.waits is not None and _includes(self.services, self.waits)
        if not is_stay:
            if self.stay is not None:
                self._waits_from_stay()
        elif self.waits is None:
            self.table.assume(
                "The whole stay is taken as service, which overstates it if anyone waited. "
                f"Name the start of service with {option('start')} if the log has it."
            )
        else:
            left = rounded(self.services - np.nan_to_num(self.waits), 1e6)
            if most(finite(left) <= 0) and "wait" in self.roles:
                raise QlibError(
                    f"{self.roles['wait']} takes up the whole stay, so the log does not say how "
                    f"long service took; give a sample of services to {option('service_file')}"
                )
            self.services = np.where((left < 0) & (left >= -self.slack), 0, left)
            record = self.table.assume if self.stay is None else self.table.note
            record("Took the service to be the whole stay less the wait.")

    def _waits_from_stay(self) -> None:
        left = rounded(self.stay - self.services, 1e6)
        slack = self.slack + (resolution(self.services) if self.unit else 0)
        fits = finite(left[self.table.good]) >= -slack
        if fits.sum() < NEARLY_ALL * fits.size and not self.options.as_is:
            raise self._without_service(
                f"{self.roles['service']} is often longer than the whole stay, so it or its unit "
                f"is wrong; take the stay as the service, or trust the column with {_AS_IS}"
            )
        if self.waits is None:
            self.waits = np.where(left >= -slack, np.maximum(left, 0), np.nan)
            self.table.note("Took the recorded wait to be the whole stay less the service.")

    def _find_abandoned(self) -> None:
        """Set `abandoned` from the times that show no service, and from the outcome column."""
        good, nobody, options = self.table.good, self.abandoned, self.options
        no_service = gave_up = self.never.get("start", nobody)
        unexplained = nobody
        if not options.sampled:
            blank, zero = nobody, self.services == 0
            if "service" in self.roles:
                blank = self.given["service"].blank & np.isnan(self.services)
            elif not self.start:
                blank = self.never["departure"]
            gave_up = gave_up & ~(self.services > 0)
            no_service = blank | zero | gave_up
            if zero.any():  # zeros are rounding unless they far outnumber the next two values
                brief = (self.services > 0) & (self.services <= 2 * resolution(self.services))
                zero &= bool(self.unit) and zero[good].sum() > 3 * brief[good].sum()
            if self.start:
                gave_up |= zero & (self.until_start > 0)
            elif "wait" in self.roles:
                gave_up = (blank | zero) & np.isfinite(self.given["wait"].values)
            if "service" in self.roles and not self.start:
                unexplained = (blank & (not options.skip_bad_rows)) | (zero & (not options.as_is))
        self.abandoned = outcomes.who_gave_up(self.roles, no_service, gave_up, unexplained)

    def _complete_waits(self) -> None:
        """Give those who gave up the wait until they left, and deal with negative waits."""
        table, waits, abandoned = self.table, self.waits, self.abandoned
        if self.stay is not None and abandoned.any():
            waits = np.full_like(self.stay, np.nan) if waits is None else waits
            # Some columns hold only the time to an answer, and so 0 for all who got none.
            recorded = "wait" in self.roles and (waits[abandoned] > 0).any()
            unknown = abandoned & (np.isnan(waits) | (not recorded))
            waits = np.where(unknown & (self.stay >= 0), self.stay, waits)
        if waits is None:
            return
        if "wait" in self.roles and (unread := table.good & np.isnan(waits) & ~abandoned).any():
            rows, first = counted(unread.sum(), "row"), self.roles["wait"].cite(unread)
            table.note(f"The wait is unknown in {rows}; first, {first}.")
        slight = table.good & (waits < 0) & (waits >= -self.slack)
        early = table.good & (waits < -self.slack)
        self.waits = np.where(slight, 0, np.where(early, np.nan, waits))
        if slight.any():
            rows = counted(slight.sum(), "row")
            table.note(f"Took a start just before the arrival, in {rows}, for rounding: no wait.")
        if self.start and "service" not in self.given:
            _reject_early(self.start, self.arrivals, early & ~abandoned, "arrival")
        elif early.any():
            rows = counted(early.sum(), "row")
            table.note(f"The wait is unknown in {rows} that start before arriving.")

    def _require_services(self) -> None:
        """Mark as bad the served customers whose service is missing, negative or absurdly long."""
        served, services = ~self.abandoned, self.services
        missing, negative = served & np.isnan(services), served & (services < 0)
        if "service" in self.roles:
            self.given["service"].require(missing)
            self.given["service"].reject(negative, "is negative")
        else:
            for role, times in self.instants.items():
                times.require(missing)
                times.reject(missing & self.never[role], "stands for no time")
            role = "start" if self.start else "arrival"
            _reject_early(self.instants["departure"], self.start or self.arrivals, negative, role)
        self.table.reject(missing, "gives no time of service")
        typical = np.sort(thinned(services[services > 0]))
        if self.unit and not self.options.as_is and typical.size >= ENOUGH:
            # A mistyped year makes a service this far beyond the 97th percentile; no tail does.
            absurd = served & (services > 1000 * typical[int(0.97 * typical.size) - 1])
            self.table.reject(
                absurd, f"has a service out of all proportion (keep it with {_AS_IS})"
            )
        self.services = np.where(served, services, np.nan)


def _zeros(times: Times) -> Mask:
    """Return the cells with 0, -1, 0:00:00 or 1970-01-01, which some systems write for "never"."""
    if not times.on_calendar:
        return times.values <= 0
    return (times.values % DAY == 0) | ((np.abs(times.values) < DAY) & (times.kind == "date"))


def _reject_early(later: Times, earlier: Times, rows: Mask, role: str) -> None:
    """Mark as bad the rows in which a time comes before the `role` that it should follow."""
    reason = f"is before the {role}"
    if "clock" in (earlier.kind, later.kind):
        reason += ", or over 12 hours after it, which needs a date"
    elif rows.any() and timeline.clock_change(earlier, rows):
        reason += f" (if the clocks went back, give {option('timezone')} or UTC offsets)"
    later.reject(rows, reason)


def _unrelated(first: Floats, second: Floats) -> bool:
    """Return whether there are enough rows to show that two columns are barely correlated."""
    pairs = np.array([thinned(first), thinned(second)])
    pairs = pairs[:, (pairs > 0).all(axis=0)]
    if pairs.shape[1] < ENOUGH or not np.ptp(pairs[0]):
        return False
    return not np.ptp(pairs[1]) or np.corrcoef(np.log(pairs))[0, 1] <= 0.4


def _includes(whole: Floats, part: Floats) -> bool:
    """Return whether `whole` is almost never less than `part`, though by chance it often would be.

    If 8 such rows are expected, none turns up once in 3,000 logs. 2% are allowed as mistakes.
    """
    known = (whole > 0) & np.isfinite(part)
    whole, part = thinned(whole[known]), thinned(part[known])
    expected = np.searchsorted(np.sort(whole), part).sum() / max(whole.size, 1)
    return bool(expected >= 8 and (whole < part).sum() <= 0.02 * expected)


def _largest_fitting_unit(part: Floats, whole: Floats) -> str:
    """Return the largest unit in which most of the bare numbers `part` fit in `whole` seconds."""
    known = np.isfinite(whole) & (part > 0)
    room, least = whole[known] + resolution(whole), part[known] - min(resolution(part), 1) / 2
    fitting = (unit for unit in ("h", "min", "s") if most(least * SECONDS[unit] <= room))
    return next(fitting, "ms" if known.any() else "s")


def mean_gap(arrivals: Floats) -> float:
    """Return the mean gap between sorted arrivals, without closings of over 50 typical gaps."""
    gaps = np.diff(arrivals)
    return float(gaps[gaps <= 50 * median(gaps[gaps > 0])].mean()) or np.inf


def likeliest_unit(role: str, assumed: str, load: float, service: float) -> str:
    """Return the unit for a role that brings the load nearest 2 erlangs and service nearest 300 s.

    `load` and `service` are the offered load and the mean service time in the `assumed` unit.
    """

    def distance(unit: str) -> float:
        scale = SECONDS[unit] / SECONDS[assumed]
        if role == "arrival":
            return abs(np.log(load / scale / 2))
        return abs(np.log(load * scale / 2)) + abs(np.log(service * scale / 300)) / 2

    return min(COMMON_UNITS, key=distance)
