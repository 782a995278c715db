"""A report with a row for each interval. It has no customers to replay, so Erlang C answers."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from qlib.model.checks import Floats
from qlib.model.errors import QlibError
from qlib.planning.search import fewest_servers
from qlib.planning.targets import Target
from qlib_tools.logs import tables
from qlib_tools.logs.agreement import Agreement
from qlib_tools.logs.cautions import about_duty, remarks
from qlib_tools.logs.closing import DAY, spans_days
from qlib_tools.logs.description import Description
from qlib_tools.logs.duty import Duty, Staff, mean_servers, staff_name
from qlib_tools.logs.findings import Findings
from qlib_tools.logs.fits import assume_exponential, fit_services
from qlib_tools.logs.periods import Groups, find_days, period_name, ratio
from qlib_tools.logs.replays import Replay
from qlib_tools.logs.staffing import Recommendation
from qlib_tools.logs.steadiness import Verdict
from qlib_tools.logs.wording import aim, outcome
from qlib_tools.reading import Log
from qlib_tools.reading.messages import clock_face, counted, option, timed

_STEADY = (
    "The report has counts, not customers, so nothing is replayed. Each interval is taken as a "
    "steady Erlang C queue: Poisson arrivals, exponential service, nobody giving up, and no line "
    "left over from the interval before."
)


@dataclass(frozen=True)
class Report:
    """The `counts` and mean `services` of intervals of one `length`."""

    log: Log
    counts: Floats
    services: Floats
    length: float

    @classmethod
    def of(cls, log: Log, counts: Floats, length: float) -> "Report":
        services = log.services if log.paired else np.full(counts.size, log.mean_service)
        return cls(log, counts, np.nan_to_num(services), length)

    @property
    def offered(self) -> Floats:
        return self.counts * self.services / self.length

    def describe(self) -> Description:
        """Intervals in which nobody came count as closed."""
        log, waits = self.log, self.log.recorded_waits
        open_time = self.length * np.count_nonzero(self.counts)
        gap, recorded = open_time / float(self.counts.sum()), math.nan
        if waits is not None and (known := ~np.isnan(waits) & (self.counts > 0)).any():
            recorded = float(np.average(waits[known], weights=self.counts[known]))
        return Description(
            customers=log.customers,
            duration=float(log.arrivals[-1] + self.length),
            open_time=float(open_time),
            mean_gap=gap,
            mean_service=log.mean_service,
            offered_load=log.mean_service / gap,
            recorded_mean_wait=recorded,
        )

    def erlang_c(self, staff: Staff, within: float | None) -> dict[str, Floats]:
        """Each interval's measures, all at once. In one that is overloaded, everyone waits."""
        given = staff.at_arrivals if isinstance(staff, Duty) else staff
        servers = np.maximum(given, 1)
        spare = servers - self.offered
        stable = (spare > 1e-12 * servers) & ((given > 0) | (self.counts == 0))
        offered, spare = np.where(stable, self.offered, 0), np.where(stable, spare, servers)
        blocked = stats.poisson.pmf(servers, offered) / stats.poisson.cdf(servers, offered)
        waiting = servers * blocked / (spare + offered * blocked)
        delay = np.where(offered > 0, self.services / spare, 1)  # the mean wait of one who waits
        measures = {
            "mean_wait": np.where(stable, waiting * delay, np.inf),
            "prob_wait": np.where(stable, waiting, 1),
        }
        if within is not None:
            measures["service_level"] = np.where(stable, 1 - waiting * np.exp(-within / delay), 0)
        return measures

    def overall(self, servers: Staff, within: float | None) -> Replay:
        """Erlang C's measures over all the report's customers."""
        means = {
            name: float(np.average(values, weights=self.counts))
            for name, values in self.erlang_c(servers, within).items()
        }
        wait = means["mean_wait"] if math.isfinite(means["mean_wait"]) else math.nan
        level = means.get("service_level", math.nan)
        return Replay(
            servers=None if isinstance(servers, Duty) else servers,
            discipline="fifo",
            load=self.describe().offered_load / mean_servers(servers),
            mean_wait=wait,
            low=wait,
            high=wait,
            prob_wait=means["prob_wait"],
            wait_p95=math.nan,
            service_level=level,
            service_level_low=level,
            service_level_high=level,
            erlang_c=wait,
            allen_cunneen=math.nan,
            runs=0,
            staff=staff_name(servers),
        )

    def recommend(self, target: Target) -> Recommendation:
        def enough(servers: int) -> bool:
            measures = self.erlang_c(servers, target.within)
            worst = {"mean_wait": measures["mean_wait"].max()}
            worst["service_level"] = measures.get("service_level", np.ones(1)).min()
            return target.met_by(worst)

        servers, unit = fewest_servers(enough, math.ceil(self.offered.max())), self.log.unit
        best = self.overall(servers, target.within)
        text = (
            f"For {aim(target, unit)} in every interval, steady-state Erlang C needs "
            f"{counted(servers, 'server')}: over the whole report, {outcome(best, unit, False)}."
        )
        if self.offered.min() < 0.8 * self.offered.max():
            text += " The busiest interval sets that number, and quieter ones need fewer."
        text += " It holds for these counts: a busier day would need more."
        return Recommendation(servers, True, text, target, best)

    def periods(self) -> Groups:
        """The intervals, folded by the time of day if the report spans days."""
        log, name = self.log, period_name(self.length, self.log.unit)
        starts, in_a_day = log.written_arrivals, log.on_clock and self.length < DAY
        if in_a_day and spans_days(log):
            starts, name = starts % DAY, f"{name} of the day"
        starts, index = np.unique(starts.round(6), return_inverse=True)
        labels = [clock_face(t) if in_a_day else f"{t - starts[0]:.12g}" for t in starts]
        return Groups(name, labels, index)

    def measures(
        self, groups: Groups, servers: Staff | None, within: float | None
    ) -> dict[str, Floats]:
        """Each group's means over its customers."""
        values = {"mean_wait": np.full(self.counts.size, math.nan)}
        if servers is not None:
            values = self.erlang_c(servers, within)
            del values["prob_wait"]
        if self.log.recorded_waits is not None:
            values["recorded_wait"] = self.log.recorded_waits
        columns = {}
        for name, each in values.items():
            weights = np.where(np.isnan(each), 0, self.counts)
            totals = groups.sums(weights * np.where(weights > 0, each, 0))
            means = ratio(totals, groups.sums(weights))
            columns[name] = np.where(np.isinf(means), math.nan, means)
        return columns


def require_erlang_c(discipline: str, target: Target) -> None:
    reason = "a report with a row for each interval is answered by Erlang C, where"
    if discipline != "fifo":
        raise QlibError(f"{reason} the first to come is served first; drop {option('discipline')}")
    if target.max_abandon is not None:
        raise QlibError(f"{reason} nobody gives up; drop {option('max_abandon')}")
    if target.wait == 0 or target.service_level == 1:
        raise QlibError(f"{reason} some always wait; ask for a wait above 0 or a share below 100%")


def analyze_report(
    report: Report, servers: Staff | None, target: Target, compare: set[int] | None
) -> Findings:
    log, within, facts = report.log, target.within, report.describe()
    advice = report.recommend(target) if target.bounds else None
    needed = advice.servers if advice else None
    duty, number = (servers, None) if isinstance(servers, Duty) else (None, servers)
    if compare is None:
        compare = tables.counts_to_compare(number, needed, facts.offered_load, report.offered.max())
    servers = servers or needed
    periods, days = report.periods(), find_days(log)
    arrivals = periods.sums(report.counts)
    busy = np.nan_to_num(ratio(periods.sums(report.offered), periods.sums(report.counts > 0)))
    on_duty = tables.on_duty(periods, servers)
    hourly = {
        "period": periods.labels,
        "arrivals": arrivals.round().astype(int),
        "mean_service": ratio(periods.sums(report.counts * report.services), arrivals),
        "offered_load": busy,
        "load": ratio(busy, on_duty),
        "servers": on_duty,
        **report.measures(periods, servers, within),
        "closed": arrivals == 0,
    }
    daily = {"day": days.labels, "arrivals": days.sums(report.counts).round().astype(int)}
    unchecked = "Erlang C is unchecked: the report records no waits to hold it against."
    if not math.isnan(facts.recorded_mean_wait):
        unchecked = (
            f"The report records a mean wait of {timed(facts.recorded_mean_wait, log.unit)}. "
            "Erlang C is unchecked against it, since "
        ) + (
            "it has no customers to replay."
            if duty
            else "the staff of each interval are not known."
        )
    cautions = [_STEADY, unchecked, *about_duty(log, duty)]
    if report.length < 5 * facts.mean_service:
        cautions.append("An interval lasts under five services, too short to become steady.")
    counts = sorted(compare | ({servers} if isinstance(servers, int) else set()))
    return Findings(
        log=log,
        description=facts._staffed(mean_servers(servers) if servers else None),
        period=periods.name,
        hourly=pd.DataFrame(hourly),
        days=pd.DataFrame(daily | report.measures(days, servers, within)),
        verdict=Verdict(
            None,
            "Counts cannot show whether steady-state formulas apply.",
            pd.DataFrame(columns=["assumption", "p_value", "holds"]),
        ),
        fits=assume_exponential(log.mean_service) if log.paired else fit_services(log.services),
        patience=None,
        replay=report.overall(servers, within) if servers else None,
        comparison=tables.by_servers((report.overall(n, within) for n in counts), within),
        agreement=Agreement(None, unchecked, recorded_wait=facts.recorded_mean_wait),
        within=within,
        recommendation=advice,
        cautions=tuple(cautions),
        notes=(*log.notes, *remarks(log, facts, None), *cautions),
    )
