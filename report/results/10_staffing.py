"""The paper's numbers for rosters."""

from qlib import stats
from qlib.notebook import quote

usual, best = score(sipp), score(searched)
quote(
    day_grill_hours=need.sum() / 2,
    day_grill_fixed=cover(need, 27).sum() / 2,
    day_grill_shifts=cover(need, 8).sum() / 2,
    day_grill_erlang_met=score(at_grill.query("roster == 'Erlang C'"))["periods met, of 27"],
    day_erlang_met=usual["periods met, of 27"],
    day_erlang_hours=usual["server-hours"],
    day_search_hours=f"{best['server-hours']:g}",
    day_one_day=stats.interval(met[1, 0]),
    day_with_margin=stats.interval(met[10, 20]),
    day_margin_hours=stats.interval(extra),
)
