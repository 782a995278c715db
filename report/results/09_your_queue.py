"""The paper's numbers for a log, a rush and hang-ups."""

from pathlib import Path

from qlib import stats
from qlib.notebook import escape, quote, say

with Path(LOG_PATH).expanduser().open("rb") as file:
    source = "synthetic log" if file.read(16) == b"# Synthetic data" else "log"

say(escape(analysis.verdict.text), "own_verdict")
sureness = advice.reliability.text if advice.reliability else ""
say(escape(advice.text.removesuffix(sureness).strip()), "own_advice")
quote(
    own_source=f"{source} {escape(log.source)}",
    own_customers=facts.customers,
    own_rush_customers=sum(count for count in RATES["rush"] if count == max(RATES["rush"])),
    own_day_customers=sum(RATES["rush"]),
    own_rush_formula=f"{formula[3]:.2f}",
    own_rush_wait=exact["rush", 3].mean_wait,
    own_rush_factor=f"{exact['rush', 3].mean_wait / formula[3]:.0f}",
    own_sample_wait=sample_wait,
    own_usual_wait=stats.interval(five),
    own_other_days=f"{stats.interval(other.astype(float)):.0%}",
    own_level_true=f"{true_level:.1%}",
    own_level_kept=f"{stats.interval(forecasts['hang-ups kept']):.1%}",
    own_level_dropped=f"{stats.interval(forecasts.dropped):.1%}",
)
