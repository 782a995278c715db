"""What happened to each customer: the wait, the service, and whether they gave up.

A log may give a wait or a service twice, as a column and as the time between two instants. The two
are held against each other, and either can stand in where the other is missing.
"""

from dataclasses import replace

import numpy as np

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib_tools.reading import identities, outcomes, timeline, units
from qlib_tools.reading.columns import Columns
from qlib_tools.reading.headings import SECONDS
from qlib_tools.reading.messages import counted, option, timed
from qlib_tools.reading.questions import Question
from qlib_tools.reading.sample import Roles
from qlib_tools.reading.table import Mask
from qlib_tools.reading.timeline import Stage
from qlib_tools.reading.times import Kind, Times, median, tidy
from qlib_tools.reading.units import Assumption

_STRETCH = {"wait": "from arrival to start", "service": "from start to departure"}
_WIDEST_MISMATCH = 2  # ringing or wrap-up may make one measure of a time this many times another


class Visits:
    """Reads the rows into `arrivals`, `waits`, `services` and `abandoned`, and marks bad ones.

    `drawn` is a sample of services from another file. Such a sample is only given its unit.
    """

    def __init__(self, columns: Columns, roles: Roles, drawn: Times | None) -> None:
        self.columns, self.table, self.options = columns, columns.table, columns.options
        self.roles, self.note = roles, columns.table.notes.append
        instants = timeline.read_instants(columns, roles)
        self.given = self._amounts(drawn)
        written = instants | self.given | {"gaps": instants["arrival"]}
        self.read_as_amounts = {role for role, times in written.items() if not times.on_calendar}
        self.assumed = units.give_instants_a_unit(columns, roles, instants, self.given)
        self.arrivals = instants["arrival"]
        self.unit = None if self.arrivals.bare else "s"
        self.shared_unit = self.given.get("service", self.arrivals).unit or self.arrivals.unit
        self.start: Stage | None = None
        self.stay: Floats | None = None
        if not {"arrival", "gaps"} & set(roles):
            self.arrivals = instants["arrival"] = self._counted_back()
        stages = timeline.stages(columns, roles, instants)
        self.start, self.departure = stages.get("start"), stages.get("departure")
        self.stay = self.departure.since_arrival if self.departure else None
        self.rounding = timeline.rounding(self.arrivals)

        self.services = self._services()
        self.waits = self._waits()
        self.abandoned = np.zeros(self.table.good.size, dtype=bool)
        if "count" in roles:
            return
        if not (drawn or (self.start and self.departure)):
            self._separate_wait_from_service()
        self.abandoned = outcomes.who_gave_up(self.table, roles, self._signs(), self.options)
        self._complete_waits()
        self._settle_early_starts()
        if not drawn:
            self._require_services()

    def _amounts(self, drawn: Times | None) -> dict[str, Times]:
        roles, read = self.roles, self.columns.amounts
        given = {"service": drawn} if drawn else {}
        if "service" in roles:
            given["service"] = read(roles["service"], self.options.service_unit)
        if "wait" in roles:
            given["wait"] = read(roles["wait"])
        if "gaps" in roles and "arrival" in roles:
            given["gaps"] = read(roles["gaps"])
        return given

    def _name(self, role: str) -> str:
        return self.table.name(self.roles[role])

    def _counted_back(self) -> Times:
        """Arrivals from the start less the wait, or from the departure less wait and service."""
        values = self.arrivals.values
        parts = ["wait"] if "start" in self.roles else ["service", "wait"]
        kind: Kind = "elapsed" if self.unit else "number"
        for role in parts:
            length = self._in_log_unit(role)
            self.given[role] = Times(kind, length, faults=self.given[role].faults)
            values = values - np.where(length > 0, length, 0)
        self.note(f"Counted each arrival back by the {' and the '.join(parts)}.")
        return replace(self.arrivals, values=values)

    def _services(self) -> Floats:
        span = None
        if self.start and self.departure:
            span = timeline.time_in_service(self.arrivals, self.start, self.departure)
        if "service" in self.given:
            return self._measured("service", span)
        assert self.stay is not None  # the roles always give a service
        return self.stay if span is None else span

    def _waits(self) -> Floats | None:
        span = self.start.since_arrival if self.start else None
        if "wait" not in self.given:
            return span
        waits = self._measured("wait", span)
        return np.where((waits < 0) & (self.given["wait"].values < 0), np.nan, waits)

    def _measured(self, role: str, span: Floats | None) -> Floats:
        """A column of durations in the log's unit, checked against the `span` it should equal."""
        column = self.given[role]
        if span is None or not (both := self.table.good & (span >= 0) & (column.values >= 0)).any():
            return self._in_log_unit(role)
        if not (scale := identities.matching_scale(span[both], column.values[both])):
            return self._mismatched(role, span[both], both)
        self._note_scale(role, scale)
        values = column.values if scale == 1 else tidy(column.values * scale, 1e3 * scale)
        if identities.resolution(span[both]) < identities.resolution(values[both]):
            return np.where(span >= 0, span, values)  # the finer of the two
        return np.where(np.isnan(values), span, values)

    def _note_scale(self, role: str, scale: float) -> None:
        column = self.given[role]
        unit = identities.unit_of_length(scale * SECONDS[column.unit or "s"])
        overruled = column.unit and scale != 1
        if overruled and role == "service" and self.options.service_unit:
            raise Question(
                f"{self._name(role)} equals the time {_STRETCH[role]} in "
                f"{unit or 'another unit'}, not {column.unit}",
                service_unit=unit,
            )
        if column.unit or column.bare:
            self.shared_unit = unit
        if self.unit and unit and (column.bare or overruled):
            self.note(
                f"Took {self._name(role)} to be in {unit}, in which it equals the time "
                f"{_STRETCH[role]}."
            )

    def _mismatched(self, role: str, span: Floats, rows: Mask) -> Floats:
        """Trust a column that is near its `span` in these `rows`, and otherwise ask."""
        column, spanned = self.given[role], span.mean()
        if column.bare and self.unit and spanned and (written := column.values[rows].mean()):
            values = column.with_unit(identities.nearest_unit(spanned / written)).values
        else:
            values = self._in_log_unit(role)
        written = values[rows].mean()
        finding = (
            f"{self._name(role)} averages {timed(written, self.unit)}, but the time "
            f"{_STRETCH[role]} averages {timed(spanned, self.unit)}"
        )
        near = max(spanned, written) <= _WIDEST_MISMATCH * min(spanned, written) + self.rounding
        if not identities.related(span, values[rows]):
            near, finding = False, f"{finding}, and the two are unrelated"
        elif self.stay is not None and identities.matching_scale(self.stay, values):
            near, finding = False, f"{finding}, as the column holds the whole stay"
        if near or self.options.as_is:
            if not near or abs(spanned - written) > self.rounding:
                self.note(f"The {finding}. The column was taken as the {role}.")
            return values
        trust = f"to trust the column, give {option('as_is', True)}"
        if role == "wait":
            raise Question(f"{finding}; check the columns and their units, or, {trust}", as_is=True)
        instants = {r: self.table.layout.reference(self.roles[r]) for r in ("start", "departure")}
        raise Question(
            f"{finding}; take the service from those two, or, {trust}",
            service=None,
            service_unit=None,
            **instants,
        )

    def _in_log_unit(self, role: str) -> Floats:
        """A column that equals no span. Bare numbers fit in the stay, or share another's unit."""
        column = self.given[role]
        if column.doubt:
            raise column.doubt
        if self.unit is None:
            return column.values / SECONDS[column.unit or "s"]
        if not column.bare:
            return column.values
        follows_service = role == "wait" and "service" in self.given and self.shared_unit
        if self.stay is not None and not self.start and not follows_service:
            unit = identities.largest_fitting_unit(column.values, self.stay)
            self.note(
                f"Took {self._name(role)} to be in {unit}, the largest unit that fits in the stay."
            )
        elif role == "service":
            unit = self.shared_unit or "s"
            self.assumed = Assumption("service", unit)
        else:
            unit = self._unit_of_waits()
        self.shared_unit = unit
        return column.with_unit(unit).values

    def _unit_of_waits(self) -> str:
        """Ask, unless other numbers have a unit to share, or the answer would apply to them too."""
        waits, services = self.given["wait"].values, self.given.get("service")
        instant = self.table.text(timeline.first_instant(self.roles), int(self.table.good.argmax()))
        alone = not (self.shared_unit or instant.replace(".", "").isdigit())
        if alone and services and not services.bare and (waits > 0).any():
            ratio = median(services.values[services.values > 0]) / median(waits[waits > 0])
            unit = "min" if identities.nearest_unit(ratio or 1) not in ("ms", "s") else "s"
            raise Question(
                f"{self._name('wait')} holds bare numbers, and nothing gives their unit; give "
                f"{option('unit', unit)}, or another of ms, s, min, h and d",
                unit=unit,
            )
        unit = self.shared_unit or "s"
        self.note(
            f"The waits have no unit, so they were ASSUMED to be in {unit}; "
            f"confirm or correct that with {option('unit')}."
        )
        return unit

    def _separate_wait_from_service(self) -> None:
        """Without both a start and a departure, what was taken as service may be the whole stay."""
        if "service" in self.roles and not self._column_holds_stay():
            if self.stay is not None:
                self._waits_from_stay(self.stay)
        elif self.waits is None:
            self.note(
                "The whole stay is taken as service, which overstates it if anyone waited. "
                f"Name the start of service with {option('start')} if the log has it."
            )
        else:
            left = tidy(self.services - np.nan_to_num(self.waits), 1e6)
            if identities.most(left[np.isfinite(left)] <= 0) and "wait" in self.roles:
                raise QlibError(
                    f"{self._name('wait')} takes up the whole stay, so the log does not say how "
                    f"long service took; give a sample of services to {option('service_file')}"
                )
            self.services = np.where((left < 0) & (left >= -self.rounding), 0, left)
            self.note("Took the service to be the whole stay less the wait.")

    def _column_holds_stay(self) -> bool:
        if self.options.as_is:
            return False
        if self.stay is not None:
            return identities.matching_scale(self.stay, self.services) == 1
        return self.waits is not None and identities.includes(self.services, self.waits)

    def _waits_from_stay(self, stay: Floats) -> None:
        left = tidy(stay - self.services, 1e6)
        slack = self.rounding + (identities.resolution(self.services) if self.unit else 0)
        fits = left[self.table.good & np.isfinite(left)] >= -slack
        if fits.sum() < identities.NEARLY_ALL * fits.size and not self.options.as_is:
            raise Question(
                f"{self._name('service')} is often longer than the whole stay, so it or its unit "
                f"is wrong; take the stay as the service, or trust the column with "
                f"{option('as_is', True)}",
                service=None,
                service_unit=None,
                departure=self.table.layout.reference(self.roles["departure"]),
            )
        if self.waits is None:
            self.waits = np.where(left >= -slack, np.maximum(left, 0), np.nan)
            self.note("Took the recorded wait to be the whole stay less the service.")

    def _signs(self) -> outcomes.Signs:
        nobody = np.zeros_like(self.abandoned)
        if self.options.sampled:
            never = self.start.never if self.start else nobody
            return outcomes.Signs(never, never, nobody, bool(self.start))
        blank, zero = nobody, self._odd_zeros()
        if "service" in self.roles:
            blank = self.columns.blank(self.roles["service"], self.given["service"])
            blank &= np.isnan(self.services)
        elif self.departure and not self.start:
            blank = self.departure.never
        no_service = blank | (self.services == 0)
        if self.start:
            never = self.start.never & ~(self.services > 0)
            waited = self.start.since_arrival > 0
            return outcomes.Signs(no_service | never, never | (zero & waited), nobody, True)
        waited = np.isfinite(self.given["wait"].values) if "wait" in self.roles else nobody
        unexplained = nobody
        if "service" in self.roles:
            unexplained = (blank & (not self.options.skip_bad_rows)) | (
                zero & (not self.options.as_is)
            )
        return outcomes.Signs(no_service, (blank | zero) & waited, unexplained, False)

    def _odd_zeros(self) -> Mask:
        """The services of 0, if they outnumber the next two values by more than rounding would."""
        good, zero = self.table.good, self.services == 0
        if self.unit is None or not zero.any():
            return np.zeros_like(zero)
        brief = (self.services > 0) & (self.services <= 2 * identities.resolution(self.services))
        return zero & (zero[good].sum() > 3 * brief[good].sum())

    def _complete_waits(self) -> None:
        """Those who gave up waited until they left."""
        if self.stay is not None and self.abandoned.any():
            waits = np.full(self.abandoned.size, np.nan) if self.waits is None else self.waits
            # Some columns hold only the time to an answer, and so 0 for all who had none.
            recorded = "wait" in self.roles and (waits[self.abandoned] > 0).any()
            unknown = self.abandoned & (np.isnan(waits) | (not recorded))
            self.waits = np.where(unknown & (self.stay >= 0), self.stay, waits)
        if "wait" in self.roles and self.waits is not None:
            unread = self.table.good & np.isnan(self.waits) & ~self.abandoned
            if count := int(unread.sum()):
                first = self.table.cite(self.roles["wait"], int(unread.argmax()))
                self.note(f"The wait is unknown in {counted(count, 'row')}; first, {first}.")

    def _settle_early_starts(self) -> None:
        """Nobody waits less than no time."""
        if self.waits is None or not (early := self.table.good & (self.waits < 0)).any():
            return
        slight = early & (self.waits >= -self.rounding)
        self.waits = np.where(slight, 0, np.where(early, np.nan, self.waits))
        if slight.any():
            rows = counted(int(slight.sum()), "row")
            self.note(f"Took a start just before the arrival, in {rows}, for rounding: no wait.")
        if self.start and "service" not in self.given:
            reason = timeline.why_early(self.arrivals, self.start.times, early, "arrival")
            self.table.reject(early & ~slight & ~self.abandoned, self.start.column, reason)
        elif count := int((early & ~slight).sum()):
            self.note(f"The wait is unknown in {counted(count, 'row')} that start before arriving.")

    def _require_services(self) -> None:
        served = ~self.abandoned
        missing, negative = served & np.isnan(self.services), served & (self.services < 0)
        if "service" in self.roles:
            self.columns.require(self.roles["service"], self.given["service"], missing)
            self.table.reject(negative, self.roles["service"], "is negative")
        elif self.departure:
            for stage in filter(None, (self.start, self.departure)):
                self.columns.require(stage.column, stage.times, missing)
                self.table.reject(missing & stage.never, stage.column, "stands for no time")
            role, earlier = (
                ("start", self.start.times) if self.start else ("arrival", self.arrivals)
            )
            reason = timeline.why_early(earlier, self.departure.times, negative, role)
            self.table.reject(negative, self.departure.column, reason)
        self.table.reject(missing, None, "gives no time of service")
        if self.unit and not self.options.as_is:
            reason = f"has a service out of all proportion (keep it with {option('as_is', True)})"
            self.table.reject(identities.wild(self.services) & served, None, reason)
        if self.abandoned.any():
            self.services = np.where(served, self.services, np.nan)
