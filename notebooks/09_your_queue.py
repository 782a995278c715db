# %% [markdown]
# # 9. Your own queue
#
# The manager of a lunch counter has a file from the till: when each customer came, and how long
# they took to serve. On average her staff are idle for a good part of the day, and the formula says
# that the wait is short. Yet every lunchtime the line goes out of the door. **How many servers does
# she need? And how many do you?**
#
# So far we have invented our queues. This chapter starts from a log and ends with a decision. The
# log that comes with the course is synthetic, and is there to be replaced by yours.
#
# **You will learn**
#
# - how to read a log, and check whether the formulas of this course apply to it;
# - how to replay it, choose the number of servers, and say how sure that number is;
# - why a day's average load hides the rush;
# - what changes when the room is finite, and what to do about those who hung up;
# - how to test a replay against the waits that really happened.

# %% tags=["parameters"]
import heapq
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from scipy.special import softmax

import qlib
from qlib import Day, Exponential, Queue, plots, stats
from qlib.notebook import (
    beside_theory,
    check,
    check_answer,
    check_between,
    check_close,
    escape,
    expect_failure,
    figure,
    say,
    show,
)
from qlib.plots import logs

plots.use_style("s")

SEED = 9  # any whole number from 0 up
LOG_PATH = "data/sample_log.csv"  # synthetic; put your own log here, with a row for each customer
LOG_SERVERS = 2  # the servers that you have now
LOG_TARGET_WAIT = 30.0  # the longest mean wait to accept: seconds, or a unitless log's own unit
LOG_SERVICE_FILE = None  # a separate sample of service times, if the log has none
LOG_UNIT = None  # "s", "min" or "h", for bare numbers whose heading does not say
LOG_OPTIONS = {}  # any other option of qlib.analyze or qlib.read_log, such as {"wait": "q_time"}

# %% [markdown]
# To study your own queue, change `LOG_PATH` and run the chapter again. The first four sections will
# then be about your log. The rest use synthetic queues, since a method can only be tested where we
# know the true answer. To have your results in the report, without editing anything:
#
# ```sh
# qlib report --set LOG_PATH=my_log.csv --set LOG_SERVERS=3
# ```
#
# ## Read the log
#
# A log needs a row for each customer, with the time of arrival. It also needs service times: a
# column of durations, or the times at which service began and ended, or a separate sample that
# someone took with a stopwatch. It may also record how long people waited, and who gave up. It
# needs no dates.
#
# `qlib.analyze` reads the file and does the work of the next three sections. If a file could mean
# two things, it stops and names the option that settles the matter, which you can put in
# `LOG_OPTIONS`. For example:
#
# | If | `LOG_OPTIONS` |
# | :-- | :-- |
# | the headings are unclear | `{"arrival": "came", "wait": "q_time", "service": "talk"}` |
# | a column says who was served | `{"outcome": "result", "served": "answered"}` |
# | some rows are not customers | `{"where": "result!=test"}` |
# | the staff changed during the day | `{"servers": "08:00=2,12:00=5"}` |
#
# We shall go through the results one at a time, and redo the most important by hand. Times are in
# seconds, unless the log holds bare numbers and no unit is given. Then they are in the log's own
# unit.

# %%
servers = None if "agent" in LOG_OPTIONS else LOG_SERVERS  # a column of agents gives their number
options = {"servers": servers, "target_wait": LOG_TARGET_WAIT, "seed": SEED}
options |= {"service_file": LOG_SERVICE_FILE, "unit": LOG_UNIT} | LOG_OPTIONS
analysis = qlib.analyze(LOG_PATH, **options)
log, facts, advice = analysis.log, analysis.description, analysis.recommendation

# %% tags=["hide-input"]
if log.counts is not None:
    raise qlib.QlibError("LOG_PATH needs a row for each customer; give a report to `qlib analyze`")
unit = log.unit or "time units"
summary = {"log": log.source, "customers": facts.customers, "gave up": facts.abandoned}
means = {f"mean gap ({unit})": facts.mean_gap, f"mean service ({unit})": facts.mean_service}
staffed = {"servers": analysis.replay.servers or "varying", "average load": facts.load}
show(summary | means | staffed)
if remarks := [note for note in analysis.notes if note not in analysis.cautions]:
    say("Notes on this log:\n\n" + "\n".join(f"- {escape(note)}" for note in remarks))

# %% [markdown]
# Compare those figures with what you know of the place. A service time that is sixty times too long
# is easy to spot now, and hard to spot once it has been through a formula. Remember, too, what a
# log leaves out: people who saw the line and walked on are not in it.
#
# ## Check the assumptions
#
# Every steady-state formula that we have relied on so far assumes that the load is below 1, that
# the arrival rate and the service times keep the same character throughout, and that each gap and
# each service is independent of the last. A real queue may break any of these assumptions. The
# first thing to do is to cut the log into periods, and draw the load of each. In any period whose
# bar passes 1, work comes in faster than it can be done.

# %%
logs.load(analysis)
figure("The load in each period of the log, beside its average and a load of 1.", "own_hourly")

# %% [markdown]
# Even a perfectly steady queue gives uneven bars, by chance, so we also need statistical tests.
# `analyze` runs those that the log has the data for.
#
# - **Is the arrival rate constant, and the mean service time?** The Kruskal–Wallis test asks
#   whether consecutive stretches of the log differ in the ranks of their values.
# - **Are all hours of the day alike?** Given several days, an analysis of variance asks whether the
#   hours differ by more than chance.
# - **Are the gaps independent, and the services?** Spearman's rank correlation between each value
#   and the next should be near 0.
# - **Do arrivals ever pause?** An outlier test asks whether the longest gaps are far longer than
#   the rest.
#
# A small p-value is evidence against an assumption. In a long log the slightest departure is
# significant, so an assumption fails only if the departure is also large. And as we saw in [chapter
# 2](02_mmc.ipynb), a test that finds nothing does not prove the assumption, least of all in a short
# log.

# %%
tests = analysis.verdict.checks
show({"assumption": tests.assumption, "pvalue": tests.p_value, "passes": tests.holds})
say(escape(analysis.verdict.text))

# %% [markdown]
# ## Fit the service times
#
# [Chapter 4](04_service_variability.ipynb) showed that the wait depends on how much service times
# vary, as well as on their mean. To carry that into a model we need a distribution. Unless all the
# service times are equal, several families are fitted by **maximum likelihood**, which picks the
# parameters under which the data are most probable. They are ranked by the **Bayesian information
# criterion** (BIC), which rewards a high likelihood and charges for each parameter. The table shows
# how far each is behind the best, where a few points mean little. It also has the
# **Kolmogorov–Smirnov distance**: the largest gap between the fit's distribution function and the
# sample's.

# %% tags=["hide-input"]
fits = analysis.fits.drop(columns="distribution")
fits.columns = ["family", "$c_s^2$", "BIC behind the best", "distance"]
show(fits, formats={"$c_s^2$": ".2f", "BIC behind the best": ",.0f", "distance": ".3f"})

# %% [markdown]
# Even the best of these may fit badly, so look at the **quantile–quantile (Q–Q) plots** too. They
# set each quantile of the sample against the same quantile of the fit, and a good fit lies along
# the black line. Look most closely at the top right, because long services add the most to the
# wait. With only a few service times, neither the table nor the plots can tell the families apart.

# %%
panels = [ax for ax in logs.fits(analysis) if ax.get_visible()]
plt.setp(panels, xlim=(0, max(ax.get_xlim()[1] for ax in panels)))  # one scale for all
figure("Quantiles of the recorded service times against those of the best fits.", "own_qq")

# %% [markdown]
# Each fit is scaled to the sample's mean, so it can go straight into a `Queue` without changing the
# load. That is how to ask about a queue of which you have no log, such as the same service in a new
# branch.

# %%
team = analysis.replay.servers or advice.servers  # the recommended number, if yours varies
branch = Queue(Exponential(mean=facts.mean_gap), analysis.best_fit, team)
check(np.isclose(team * branch.load, facts.offered_load), "The model has the log's offered load.")

# %% [markdown]
# ## Replay, and decide
#
# For the queue that you did record, there is something better than a model. Let the same customers
# arrive at the same moments, and serve them again with as many servers as you like. This is a
# **replay**, also called a trace-driven simulation. It assumes nothing about the arrivals, so it
# includes every rush, lull and group that the log recorded.
#
# It takes only the recursion of [chapter 6](06_gg2.ipynb). Keep the times at which the servers next
# fall free in a heap, whose first item is always the earliest, and give each customer that one.


# %%
def waits_by_hand(arrivals: np.ndarray, services: np.ndarray, servers: int) -> list[float]:
    free_at, waits = [0.0] * servers, []
    for arrival, service in zip(arrivals, services, strict=True):
        start = max(arrival, free_at[0])
        heapq.heapreplace(free_at, start + service)
        waits.append(start - arrival)
    return waits


# %% [markdown]
# If everyone was served and has their own service time, nothing in a replay is random, and it needs
# no interval. But the service times may be a separate sample, and those who gave up have none. Then
# `analyze` draws the missing times at random from the known ones, many times over, and gives an
# interval for the mean wait. It also lets customers give up, if the log shows how long they will
# wait.
#
# We check the library against our function, with everyone staying until served. We take up to
# 100,000 customers, and draw their service times once if any are missing.

# %%
arrivals = log.arrivals[:100_000]
if log.paired and not log.abandoned.any():
    services = log.services[: arrivals.size]
else:
    services = np.random.default_rng(SEED).choice(log.known_services, arrivals.size)
ours = waits_by_hand(arrivals, services, team)
theirs = qlib.replay(arrivals, services, team).waits
check(np.allclose(ours, theirs, atol=1e-6 * facts.mean_service), "Every wait is the same in both.")

# %% [markdown]
# Here are the library's replays, each with a constant number of servers. Beside them are the waits
# that Erlang C and Allen–Cunneen give for the log's averages, if nobody gives up. A dash means that
# a formula has no answer, as at a load of 1 or more. A replay always has one, because a log comes
# to an end.

# %% tags=["hide-input"]
replays = analysis.comparison[analysis.comparison.discipline == analysis.replay.discipline]
scale = min(facts.mean_service, LOG_TARGET_WAIT or np.inf)
places = max(0, 2 - int(np.log10(scale) // 1))  # three figures of a time of that size
mean_waits = []
for row in replays.itertuples():
    margin = round((row.high - row.low) / 2, places)
    mean_waits.append(
        f"{row.mean_wait:,.{places}f}" + (f" ± {margin:,.{places}f}" if margin else "")
    )

columns = {"servers": "servers", "load": "average load", "prob_wait": "share who wait"}
columns |= {"prob_abandon": "share who give up"} if analysis.patience else {}
columns |= {"wait_p95": f"95% wait at most ({unit})", "mean_wait": f"mean wait ({unit})"}
columns |= {"erlang_c": f"Erlang C ({unit})", "allen_cunneen": f"Allen–Cunneen ({unit})"}
formats = {name: ".0%" for name in columns.values() if name.startswith("share")}
formats |= {columns[time]: f",.{places}f" for time in ("wait_p95", "erlang_c", "allen_cunneen")}
shown = replays.assign(load=replays.load.round(2), mean_wait=mean_waits)
show(shown[list(columns)].rename(columns=columns), "own_replays", formats)

# %%
logs.staffing(analysis)
figure("The replayed mean wait for each number of servers, beside the target.", "own_staffing")

# %% [markdown]
# The recommendation is the smallest number of servers whose replay meets the target. Before you
# hire anyone, recall that a replay is one run. It tells you what would have happened to *these*
# customers, and we know from [chapter 7](07_run_length.ipynb) how much one run can differ from the
# next.
#
# So a recommendation should say how sure it is. If the log has five days or more, each is one
# observation. A very large log with fewer days is cut into stretches instead. For any other,
# `analyze` makes new days by **resampling**, a form of the bootstrap. It draws each gap and each
# service at random from among its neighbours in the log, which keeps any rush and changes the
# details.

# %%
logs.days(analysis)
figure("The mean wait from day to day with the recommended servers, beside the target.")
say(escape(advice.text))

# %% [markdown]
# Last come the cautions. The most important says whether the replay was compared with waits that
# the log records, and with what result. We shall see later what that comparison can reveal.

# %% tags=["hide-input"]
cautions = dict.fromkeys([analysis.agreement.text, *analysis.cautions])
say("\n".join(f"- {escape(caution)}" for caution in cautions))

# %% [markdown]
# ## One day is one run
#
# We now set your log aside. The course's sample has one advantage over it: we have the program that
# made it, and can generate more days of the same kind. The counter is open from 8 to 18. Customers
# come at 50 an hour, plus a rush that peaks at 150 more at half past twelve, and service takes
# about 80 seconds.
#
# The arrivals are made by **thinning**. Scatter Poisson arrivals at the peak rate of 200 an hour,
# and keep each with the probability (rate at that moment) / 200. The till records whole seconds.


# %%
def rate(hour: np.ndarray) -> np.ndarray:
    return 50 + 150 * np.exp(-0.5 * ((hour - 12.5) / 0.6) ** 2)


def lunch_day(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    hours = np.sort(rng.uniform(8, 18, rng.poisson(200 * 10)))
    kept = hours[rng.random(hours.size) < rate(hours) / 200]
    return np.floor(3600 * kept), np.ceil(rng.gamma(2.5, 32, kept.size))


sample = lunch_day(np.random.default_rng(1))  # the seed that made the course's sample
sample_wait = qlib.replay(*sample, servers=5).mean_wait
show({"wait with four (s)": qlib.replay(*sample, servers=4).mean_wait, "with five": sample_wait})

# %% [markdown]
# For a mean wait of at most 30 s, the sample needs five servers. Was it a typical day? We make
# 2,000 more. A day needs another number if four servers would have done, or if five miss the
# target.

# %%
rng = np.random.default_rng(SEED + 1)
lunches = [lunch_day(rng) for day in range(2000)]
four = np.array([qlib.replay(*day, servers=4).mean_wait for day in lunches])
five = np.array([qlib.replay(*day, servers=5).mean_wait for day in lunches])
other, missed = (four <= 30) | (five > 30), five > 30
show({"wait with five (s)": stats.interval(five), "% other than five": stats.interval(100 * other)})

# %%
ax = sns.histplot({"4 servers": four, "5 servers": five}, log_scale=True, element="step", bins=50)
ax.axvline(30, color=plots.INK, label="target")
ax.axvline(sample_wait, color=plots.INK, linestyle=":", label="the sample, with 5")
ax.set(xlabel="a day's mean wait (s)", ylabel="days")
figure("Daily mean waits vary widely, and the sample's is a low one.", legend="above")

# %% [markdown]
# We check these shares. To see that the checks can fail, we also give them what we would find if
# every day were like the sample: no day needs another number, and none misses the target.

# %%
check_between(five, 2 * sample_wait, 30, "Days average over twice the sample, but under 30 s.")
shares = {"need another number": (other, 19, 34), "miss the target with five": (missed, 2, 10)}
for what, (days, low, high) in shares.items():
    claim = f"Between {low}% and {high}% of days {what}."
    check_between(days, low / 100, high / 100, claim)
    with expect_failure():
        check_between(np.zeros_like(days), low / 100, high / 100, claim)

# %% [markdown]
# So five servers meet the target on average, but the sample's wait was unusually short, and a
# manager should not promise it. Would resampling have warned her? We compare the days that
# `analyze` resamples from the sample with our 2,000 new ones, all with five servers.

# %%
sample_log = {"arrival": sample[0], "service": sample[1]}
from_sample = qlib.analyze(sample_log, unit="s", target_wait=30, seed=SEED)
resampled = from_sample.recommendation.reliability.days["mean_wait"].to_numpy()

# %% tags=["hide-input"]
kinds = {"resampled from the sample": resampled, "new, from the program": five}
spread = {
    "days": list(kinds),
    "mean wait (s)": [stats.interval(days) for days in kinds.values()],
    "% that miss the target": [stats.interval(100 * (days > 30)) for days in kinds.values()],
    "95% of days are below (s)": [round(np.quantile(days, 0.95)) for days in kinds.values()],
}
show(spread)
say(f"""
Resampling does show that another day may be much worse than the sample. But its figures are only
rough. It says that {np.mean(resampled > 30):.1%} of days miss the target, where
{missed.mean():.1%} of the new days do.
""")

# %% [markdown]
# Resampled days are made from one day's customers. If that day was easy by chance, they tend to be
# easy too. Nor can they show days that are busier for a reason, such as the weather. If the
# decision is close, log a week or more.
#
# ### A rush looks like dependence
#
# These days can teach us something else. At lunch a short gap tends to be followed by another short
# gap, and in the afternoon a long one by a long one. So successive gaps are correlated, although
# every customer came independently. To allow for the changing rate, multiply each gap by the rate
# at that time. This is called **time rescaling**. The product is the number of customers who were
# *expected* during the gap, and has the same mean at any hour.

# %%
raw, allowed = [], []
for arrivals, _ in lunches[:500]:
    gaps = np.diff(arrivals)
    raw.append(stats.autocorrelation(gaps, lags=1)[1])
    allowed.append(stats.autocorrelation(gaps * rate(arrivals[:-1] / 3600), lags=1)[1])
show({"correlation of gaps": stats.interval(raw), "allowing for the rate": stats.interval(allowed)})
check_between(raw, 0.13, 0.17, "The gaps have a correlation between 0.13 and 0.17.")
check_between(allowed, -0.02, 0.02, "After rescaling it is within 0.02 of zero.")

# %% [markdown]
# The difference matters, because the remedies differ. A rush needs extra servers at a known time,
# while customers who come in groups need spare servers all day. A real log does not tell us its
# rate, so the test in `analyze` compares gaps only within blocks of ten, over which the rate hardly
# changes.
#
# ## Trap: a day's average load hides the rush
#
# The usual way to size a queue is to divide the day's customers by the day's length, and put that
# rate into the formula of [Erlang (1917)](references.md#erlang1917). To see what can go wrong, we
# invent a café. It opens for ten hours, service is exponential with a mean of two minutes, and 600
# customers come on an average day. On an *even* day they come at 60 an hour. On a *rush* day they
# come at 45 an hour, except for two hours at lunch when they come at 120. The averages are the
# same, so Erlang C gives both days the same wait.
#
# A `Day` takes the length of a period, here 60 minutes, and the expected arrivals in each.
# `qlib.estimate` simulates many such days. A day has no steady state, but `qlib.exact` can solve it
# all the same, in a way that [chapter 10](10_staffing.ipynb) explains. We simulate most precisely
# with three servers, and check against the exact answer there.

# %%
RATES = {"even": [60] * 10, "rush": [45] * 4 + [120] * 2 + [45] * 4}
cafe = Queue(Exponential(mean=1), Exponential(mean=2))
exact, simulated = {}, {}
for kind, c in ("even", 3), ("even", 4), ("even", 5), ("rush", 3), ("rush", 4), ("rush", 5):
    day = Day(60, RATES[kind], cafe.service, servers=c)
    exact[kind, c] = qlib.exact(day)
    simulated[kind, c] = qlib.estimate(day, 0.025 if c == 3 else 0.1, seed=SEED + 2)
check_close({(kind, 3): simulated[kind, 3] for kind in RATES}, exact, within=0.05)

# %% [markdown]
# Here are the mean waits in minutes, and then the two kinds of day hour by hour, with three
# servers. On the right the steps are exact and the points simulated.

# %% tags=["hide-input"]
formula = {c: qlib.exact(replace(cafe, servers=c)).mean_wait for c in (3, 4, 5)}
waits = {"servers": list(formula), "Erlang C": list(formula.values())}
for kind in RATES:
    waits[f"{kind} day, simulated"] = [simulated[kind, c] for c in formula]
    waits[f"{kind} day, exact"] = [exact[kind, c].mean_wait for c in formula]
show(waits, "own_rush_table", dict.fromkeys(list(waits)[1:], ".3f"))

left, right = plots.subplots(1, 2, height=2.9)
for kind, color, dashes, marker in zip(RATES, plots.COLORS, ":-", "os", strict=False):
    look = {"color": color, "linestyle": dashes, "linewidth": 1.5, "baseline": None}
    left.stairs(np.array(RATES[kind]) / 90, **look)
    right.stairs(exact[kind, 3].periods.mean_wait, **look)
    hours = simulated[kind, 3].periods
    points = hours.index + 0.5, hours["mean"], hours.high - hours["mean"]
    right.errorbar(*points, fmt=marker, color=color)
left.axhline(1, color=plots.INK, linewidth=0.8)
left.set(xlabel="hours since opening", ylabel="load on three servers", ylim=(0, 1.5))
right.set(xlabel="hours since opening", ylabel="mean wait of arrivals (min)")
left.legend(left.patches, ["even day", "rush day"], loc="lower right", ncols=2)
right.legend(right.containers, ["even day", "rush day"], loc="upper left")
figure("The rush overloads the café for two hours, and the wait is long for four.", "own_rush")

# %% tags=["hide-input"]
rush, by_hour = exact["rush", 3].mean_wait, exact["rush", 3].periods.mean_wait
say(f"""
With three servers Erlang C gives {formula[3]:.2f} minutes, and the rush day has {rush:.1f}, which
is {rush / formula[3]:.0f} times as long.
""")
four_wait, five_wait = (exact["rush", c].mean_wait for c in (4, 5))
check(five_wait < 1 < four_wait, "To keep the day's mean wait under a minute takes five servers.")
check(by_hour[6] > by_hour[4], "The wait is longer in the hour after the rush than in its first.")

# %% [markdown]
# The formula is not at fault: on even days it is nearly right, and a little high only because each
# morning starts empty. The mistake is to give it the day's average rate, for three reasons.
#
# - **Idle time cannot be saved up.** A quiet morning does nothing for the line at lunch.
# - **A large share of the customers come in the rush.** It takes a fifth of the day, but has 240 of
#   the 600 customers.
# - **The line remains after the rush.** At lunch 120 an hour arrive and three servers clear 90, so
#   about 60 people are left when it ends.
#
# The remedy is the one we used on the log. Draw the load by period before trusting any average, and
# if it is not level, replay.
#
# ## When the room is finite, and people leave
#
# Would sixty people really stand in line for a coffee? Some would find no room, and others would
# give up. Both fit into the birth–death chain of [chapter 1](01_theory.ipynb), where we found that
# $\lambda\, p_{n-1} = \mu_n\, p_n$, and so
#
# $$p_n = p_0\, \frac{\lambda}{\mu_1} \frac{\lambda}{\mu_2} \cdots \frac{\lambda}{\mu_n}.$$
#
# **A finite room: M/M/$c$/$K$.** This is the barber's shop of exercise 1.3, with $c$ barbers. There
# are $K$ places, counting those in service, and an arrival who finds them all taken is **blocked**.
# The death rates are still $\mu_n = \min(n, c)\,\mu$, but the chain stops at $K$. Poisson arrivals
# see time averages (PASTA), so the share of arrivals who are blocked is $p_K$. The others enter at
# the rate $\lambda (1 - p_K)$, and that is the rate to use in Little's law:
#
# $$W_q = \frac{L_q}{\lambda\, (1 - p_K)}.$$
#
# **No line at all: Erlang B.** With $K = c$, as in a car park, nobody waits. With the offered load
# $a = \lambda/\mu$ we have $p_n = p_0\, a^n/n!$, and the share who are turned away is the quantity
# that chapter 1 used as a step towards Erlang C:
#
# $$B(c, a) = \frac{a^c / c!}{\sum_{n=0}^{c} a^n / n!}.$$
#
# **Impatience: Erlang A**, or M/M/$c$+M. Each customer will wait for an exponential time of mean
# $1/\theta$, their **patience**, and then **abandons** the line. Everyone waiting is now one more
# way for the number present to fall, so
#
# $$\mu_n = \min(n, c)\, \mu + \max(n - c, 0)\, \theta.$$
#
# On average $L_q$ people are waiting, so they leave at the rate $\theta L_q$, and the share of
# arrivals who abandon is $\theta L_q / \lambda$.
#
# None of the three needs a load below 1. In the first two the chain has an end, and in the third
# the death rate grows until it overtakes any $\lambda$. One function solves them all, with the mean
# service time as its unit. It adds logarithms, to avoid chapter 1's trap of overflowing factorials,
# and SciPy's `softmax` turns those back into probabilities that sum to 1.


# %%
def by_balance(a: float, c: int, room: int = 20_000, theta: float = 0) -> dict[str, float]:
    n = np.arange(room + 1)
    in_line = np.maximum(n - c, 0)
    deaths = np.minimum(n, c) + theta * in_line
    p = softmax(np.append(0, np.log(a / deaths[1:]).cumsum()))
    return {
        "prob_block": p[-1],
        "prob_abandon": theta * (p @ in_line) / a,
        "prob_wait": p[c:-1].sum() / (1 - p[-1]),
        "mean_wait": (p @ in_line) / (a * (1 - p[-1])),
    }


# %% [markdown]
# Once customers can be lost, "the mean wait" is ambiguous, and we must say over whom it is taken.
#
# | Measure | Taken over |
# | :-- | :-- |
# | `prob_block`, `prob_abandon` | all arrivals |
# | `mean_wait`, `mean_sojourn`, `prob_wait` | those admitted, including any who later give up |
# | `mean_queue_length`, `mean_in_system`, `utilization` | time |
#
# Someone who abandons counts with the time spent until leaving. Someone who is blocked does not
# count as a wait of zero, or at all. Let us check the function against simulation, for one queue of
# each kind at a load of 0.9.

# %%
cases = [
    (Queue.at_load(0.9, servers=2, capacity=10), by_balance(1.8, 2, room=10)),
    (Queue.at_load(0.9, servers=4, capacity=4), by_balance(3.6, 4, room=4)),
    (Queue.at_load(0.9, servers=4, patience=Exponential(2)), by_balance(3.6, 4, theta=1 / 2)),
]
found, derived = {}, {}
for queue, measures in cases:
    for measure, value in measures.items():
        if value > 1e-9:  # leave out what cannot happen
            case = f"{queue.kendall}, {measure}"
            found[case] = qlib.estimate(queue, 0.01, measure=measure, seed=SEED + 3)
            derived[case] = value
beside_theory(found, derived)
check_close(found, derived, within=0.04)

# %% [markdown]
# It matters over whom a share is taken. If we count the blocked customers of the first queue among
# those who did not wait, the same check fails.

# %%
queue, measures = cases[0]
of_all_arrivals = measures["prob_wait"] * (1 - measures["prob_block"])
with expect_failure():
    check_close(found[f"{queue.kendall}, prob_wait"], of_all_arrivals, within=0.04)

# %% [markdown]
# Now we raise the load on four servers through 1. With unlimited room and patience the wait grows
# without bound, as in [chapter 8](08_heavy_traffic.ipynb). With either limit it stays short, but
# customers are lost, as the right panel shows. The servers can do no more than a share $1/\rho$ of
# the work, so at least $1 - 1/\rho$ of the customers must be lost.

# %% tags=["hide-input"]
limits = {"room for 10": {"room": 10}, "mean patience 2": {"theta": 1 / 2}, "no line": {"room": 4}}
loads = np.linspace(0.5, 1.5, 51)
left, right = plots.subplots(1, 2, height=3)
for (label, limit), dashes in zip(limits.items(), ("-", "--", "-."), strict=True):
    curve = pd.DataFrame([by_balance(4 * load, 4, **limit) for load in loads])
    left.plot(loads, curve.mean_wait, dashes, label=label)
    right.plot(loads, 100 * (curve.prob_block + curve.prob_abandon), dashes)
endless = [by_balance(4 * load, 4)["mean_wait"] for load in loads[:24]]
left.plot(loads[:24], endless, ":", color=plots.INK, label="no limit")
left.set(xlabel="load", ylabel="mean wait (service times)", ylim=(-0.08, 2.5))
right.set(xlabel="load", ylabel="customers lost (%)", ylim=0)
figure("A limit keeps the wait short at any load, by losing people.", "own_limits", legend="above")

# %% tags=["hide-input"]
staying, leaving = by_balance(3.6, 4), by_balance(3.6, 4, theta=1 / 2)
say(f"""
At load 0.9, a mean patience of two service times cuts the mean wait from
{staying["mean_wait"]:.2f} to {leaving["mean_wait"]:.2f}, but {leaving["prob_abandon"]:.1%} of the
customers leave unserved.
""")

# %% [markdown]
# So a short wait is not always good news: it may be short because people leave. Never quote a wait
# without the share who were lost.
#
# ## Hang-ups in a log
#
# A call centre's log does record those who gave up. Here is a synthetic day at a centre that is
# short of staff. Calls come every 18 seconds and take 180, which is work for ten agents, and there
# are eight. Patience is exponential with a mean of 120 s. Like a real log, ours shows nobody's
# patience, and no service time for those who hung up. Ignore `wrap_up` for now. The table
# has the first two calls of each kind.


# %%
def call_log(wrap_up: float = 0) -> pd.DataFrame:
    arrivals, talk = rng.exponential(18, 2000).cumsum(), rng.exponential(180, 2000)
    run = qlib.replay(arrivals, talk + wrap_up, 8, patiences=rng.exponential(120, 2000))
    calls = pd.DataFrame({"arrival": arrivals, "wait": run.waits, "service": talk})
    calls.loc[run.abandoned, "service"] = np.nan
    return calls.assign(outcome=np.where(run.abandoned, "hung up", "served"))


calls = call_log()
show(calls.groupby("outcome").head(2).round())

# %% [markdown]
# ### How patient are the callers?
#
# It is tempting to average the waits of those who hung up. But they tend to be the least patient,
# since the more patient were answered first. Someone who was served after a minute tells us
# something too, namely that their patience was *more* than a minute. Such an observation is called
# **censored**.
#
# The **Kaplan–Meier estimator** ([Kaplan and Meier, 1958](references.md#kaplan1958)) uses both
# kinds. Go through the waits from the shortest up. If one ends in a hang-up, and $r$ callers waited
# at least that long, then a share $1 - 1/r$ of them got past that moment. If it ends in service,
# nobody was lost. The estimated chance that patience exceeds $t$ is the product of those shares up
# to $t$.


# %%
def kaplan_meier(calls: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the waits in order, and the share of callers whose patience exceeds each."""
    calls = calls.sort_values("wait")
    at_risk = np.arange(len(calls), 0, -1)
    return calls.wait.to_numpy(), np.cumprod(1 - (calls.outcome == "hung up").to_numpy() / at_risk)


# %% tags=["hide-input"]
times, patient = kaplan_meier(calls)
ax = sns.ecdfplot(calls.query("outcome == 'hung up'").wait, complementary=True, ls="--")
ax.step(times, patient, where="post")
ax.plot(times, np.exp(-times / 120), ":", color=plots.INK)
ax.legend(["the hang-ups alone", "Kaplan–Meier", "the truth"])
ax.set(xlabel="wait (s)", ylabel="share still willing to wait")
figure("Kaplan–Meier follows the true patience. The hang-ups alone fall far too fast.")

# %% [markdown]
# The curve is less precise on the right, where few callers are still waiting, and it says nothing
# of waits longer than any in the log. We check it at one minute, on 200 such logs. The true share
# who would wait that long is $e^{-60/120}$. An estimate from the hang-ups alone fails the same
# check.

# %%
call_logs = [call_log() for day in range(200)]
from_all = [np.interp(60, *kaplan_meier(day)) for day in call_logs]
from_hang_ups = [np.mean(day.wait[day.outcome == "hung up"] > 60) for day in call_logs]
beside_theory({"Kaplan–Meier": from_all, "hang-ups alone": from_hang_ups}, np.exp(-60 / 120))
check_close(from_all, np.exp(-60 / 120), margin=0.01)
with expect_failure():
    check_close(from_hang_ups, np.exp(-60 / 120), margin=0.01)

# %% [markdown]
# ### Would two more agents do?
#
# The centre wants a **service level** of 80% in 20 s: four callers in five answered within that
# time, where a hang-up counts as a failure. To replay with ten agents, we must fill in what the log
# lacks. We draw a service time for every caller from those of the served. We draw a patience by
# **inversion**: take a uniform random number, and find the time at which the Kaplan–Meier curve has
# fallen by that much. The common mistake is to drop the rows that have no service time.


# %%
def two_forecasts(calls: pd.DataFrame) -> dict[str, float]:
    served, (times, patient) = calls.dropna(), kaplan_meier(calls)
    services = rng.choice(served.service, len(calls))
    patiences = np.interp(rng.random(len(calls)), 1 - patient, times)
    kept = qlib.replay(calls.arrival, services, 10, patiences=patiences)
    dropped = qlib.replay(served.arrival, served.service, 10)
    in_time = (kept.waits <= 20) & ~kept.abandoned
    return {"hang-ups kept": in_time.mean(), "dropped": np.mean(dropped.waits <= 20)}


# %% [markdown]
# We try both on the 200 logs. Erlang A gives the exact answer for the steady state. Our days start
# empty, so their true service level is slightly higher.

# %%
forecasts = pd.DataFrame([two_forecasts(day) for day in call_logs])
centre = Queue(Exponential(18), Exponential(180), servers=10, patience=Exponential(120))
true_level = qlib.exact(centre).service_level(20)
beside_theory(dict(forecasts), true_level)

# %%
check_close(forecasts["hang-ups kept"], true_level, within=0.05)
with expect_failure():
    check_close(forecasts.dropped, true_level, within=0.05)
check_between(forecasts.dropped, 0.95, None, "Dropping the hang-ups forecasts over 95%.")

# %% tags=["hide-input"]
agents = qlib.staff(centre, service_level=0.8, within=20).servers
say(f"Ten agents will answer {true_level:.0%} in time, and it takes {agents} to reach the target.")

# %% [markdown]
# Yet without the hang-ups, ten look like plenty. What remains of the log is just the work that
# eight agents managed to do, so ten can do it with ease. **Count those who gave up as customers.**
# `qlib.analyze` keeps them, in much the way that we did, and takes `max_abandon` as a target.
#
# ## Does the replay match the record?
#
# A replay leaves out whatever the log does not record. If the log records waits, we can test
# whether that matters: replay with the servers that were really there, and compare the replayed
# waits with the recorded ones. Such a comparison of a model with the real system is called
# **validation**.
#
# Suppose that our agents spend a minute writing notes after each call. This **wrap-up** time is
# work, but the telephone does not log it.

# %%
calls = call_log(wrap_up=60)
as_logged = qlib.analyze(calls, servers=8, unit="s", compare=[8], resamples=20)
mended = qlib.analyze(calls, servers=8, unit="s", compare=[8], resamples=20, wrap_up=60)

# %% tags=["hide-input"]
left, right = plots.subplots(1, 2, sharey=True)
logs.waits(as_logged, left).set(title="As logged")
logs.waits(mended, right).set(title="With a minute of wrap-up", ylabel="")
figure("The replay falls short of the recorded waits until wrap-up is added.", legend="above")

# %%
check(as_logged.agreement.agrees is False, "As logged, the replay misses the record by over 20%.")
check(mended.agreement.agrees is True, "With wrap-up it is within 20%, overall and in every hour.")

# %% [markdown]
# Without the recorded waits, nothing in the left-hand replay would look wrong, and it would have
# led us to hire too few. The pattern of a mismatch is a clue to its cause. Waits that are too short
# all day point to unlogged work, and a miss in certain hours to breaks or a change of shift. Do not
# expect a real log to match as perfectly as the right-hand panel. But until it comes close,
# distrust what the replay says about any other number of servers.
#
# ## Staffing from a model
#
# A call centre that opens next year has no log, only a forecast. `qlib.staff` takes a `Queue` and a
# target, and finds the fewest servers that meet it, by theory where there is some and otherwise by
# simulation. Give it the rate of the busy hour, and not of the day.
#
# We try offered loads from ten to ten thousand, with three targets. With patient callers, 80% must
# be answered at once. With no line, at most 1% may be blocked. With callers whose mean patience is
# two service times, at most 1% may abandon.

# %%
plans = []
for a in 10, 100, 1000, 10_000:
    queue = Queue(Exponential(mean=1 / a), Exponential(mean=1))
    c = qlib.staff(queue, service_level=0.8, within=0).servers
    no_line = qlib.staff(queue, max_block=0.01, waiting_room=0).servers
    impatient = qlib.staff(replace(queue, patience=Exponential(2)), max_abandon=0.01).servers
    plans.append((a, c, round((c - a) / a**0.5, 2), no_line, impatient))
headings = ["$a$", "$c$ for 80% at once", r"$(c - a)/\sqrt a$", "1% blocked", "1% abandon"]
show(pd.DataFrame(plans, columns=headings))

# %% tags=["hide-input"]
verdicts = []
for a, c, _, b, k in plans:
    for fewer in 0, 1:
        waiting = by_balance(a, c - fewer)["prob_wait"]
        blocked = by_balance(a, b - fewer, room=b - fewer)["prob_block"]
        gone = by_balance(a, k - fewer, theta=1 / 2)["prob_abandon"]
        verdicts += [met != fewer for met in (waiting <= 0.2, blocked <= 0.01, gone <= 0.01)]
check(verdicts, "By our own function, each number is enough and one fewer is not.")

# %% [markdown]
# The reserve $c - a$ is a smaller and smaller share of the offered load, while the third column
# hardly changes. This is the **square-root staffing rule** of exercise 1.4,
# $c \approx a + \beta \sqrt a$, which [chapter 10](10_staffing.ipynb) explains and uses. It is the
# gain from pooling of chapter 1, for many servers. The last two columns add something new: the
# largest centre, if it may lose 1% of its calls, needs fewer servers than its offered load.
#
# ## Findings

# %% tags=["hide-input"]
say(f"For {escape(log.source)}: {escape(analysis.verdict.text)} {escape(advice.text)}")
say(f"""
And from the synthetic queues:

- One day is one run. With five servers the course's sample has a mean wait of {sample_wait:.2f} s,
  and an average day {stats.interval(five):.1f} s. Another number of servers is needed on
  {stats.interval(other.astype(float)):.0%} of days.
- A rush makes independent arrivals look dependent, until we allow for the changing rate.
- A day's average load hides the rush. In the café with three servers, the wait is
  {rush / formula[3]:.0f} times what Erlang C gives.
- A finite room or impatience keeps a queue stable at any load, by losing customers. At load 0.9,
  an error of 4% between the formulas and simulation is ruled out.
- A replay that drops the hang-ups forecasts a service level of {forecasts.dropped.mean():.0%} where
  the true one is {true_level:.0%}. For one that keeps them, a relative error of 5% is ruled out.
- Recorded waits can reveal work that the log leaves out.
- For a fixed chance of waiting, the reserve of servers grows only as the square root of the
  offered load.
""")

# %% [markdown]
# ## Exercises
#
# **Exercise 9.1.** With a pencil: five callers waited 10, 20, 30, 40 and 50 seconds. The second and
# the fourth hung up, and the others were served. What share of callers would put up with 45
# seconds? What would the hang-ups alone suggest?

# %% [markdown] tags=["hint"]
# **Hint.**
# How many were still in line just before each hang-up?

# %% [markdown] tags=["solution"]
# **Solution.**
# Four were in line at 20 s and two at 40 s, so the share is $\frac34 \cdot \frac12 = \frac38$. The
# hang-ups alone suggest that nobody would, although the fifth caller did.

# %% tags=["solution"]
outcomes = ["served", "hung up", "served", "hung up", "served"]
few = pd.DataFrame({"wait": [10, 20, 30, 40, 50], "outcome": outcomes})
check(kaplan_meier(few)[1][3] == 3 / 8, "Three in eight outlast 45 seconds.")

# %% [markdown]
# **Exercise 9.2.** The café need not keep the same staff all day. Treat each hour of the rush day
# as a steady queue, and staff it for a mean wait of at most a minute. How many hours of work does
# that take, against the 50 of a fixed team of five?

# %% tags=["exercise"]
# Your code here. Call the hours of work my_hours.

# %% tags=["hide-input"]
check_answer("my_hours", 36)

# %% [markdown] tags=["hint"]
# **Hint.**
# Call `qlib.staff` with `target_wait` for each of `RATES["rush"]`. The café's times are in minutes.

# %% [markdown] tags=["solution"]
# **Solution.**
# Six servers in the rush and three otherwise. Such a roster is cheaper, and each hour is staffed
# for the target. The fixed team meets it only on average, with longer waits at lunch. Chapter 10
# asks when it is safe to treat each hour as steady.

# %% tags=["solution"]
hours_of_work = 0
for count in RATES["rush"]:
    hours_of_work += qlib.staff(Queue(Exponential(60 / count), cafe.service), target_wait=1).servers
check_answer("hours_of_work", 36)

# %% [markdown]
# **Exercise 9.3.** Show from the formula for $B(c, a)$ that it obeys chapter 1's recursion,
#
# $$B(c, a) = \frac{a\, B(c - 1, a)}{c + a\, B(c - 1, a)},$$
#
# with $B(0, a) = 1$. Use it to size a car park where 50 cars arrive an hour and stay for two hours
# on average, if at most 1% may be turned away. Would it matter if every stay were exactly two
# hours?

# %% tags=["exercise"]
# Your code here. Call the number of spaces my_spaces.

# %%
check_answer("my_spaces", plans[1][3])

# %% [markdown] tags=["hint"]
# **Hint.**
# Work with $1/B$, and split the last term off the sum. For the second question, try
# `qlib.estimate` with `qlib.Deterministic` service.

# %% [markdown] tags=["solution"]
# **Solution.**
# Splitting off the last term gives $1/B(c, a) = 1 + (c/a) / B(c - 1, a)$, which is the reciprocal
# of the recursion. The distribution of the stay does not matter: Erlang B depends on the service
# time only through its mean. This property is called **insensitivity**.

# %% tags=["solution"]
spaces, turned_away = 0, 1.0
while turned_away > 0.01:
    spaces += 1
    turned_away = 100 * turned_away / (spaces + 100 * turned_away)
check_answer("spaces", plans[1][3])

car_park = Queue(Exponential(mean=1 / 50), qlib.Deterministic(2), spaces, capacity=spaces)
fixed_stays = qlib.estimate(car_park, 0.0125, measure="prob_block", seed=SEED + 4)
beside_theory(fixed_stays, turned_away)
check_close(fixed_stays, turned_away, within=0.05)

# %% [markdown]
# **Exercise 9.4.** In Erlang A, suppose that the mean patience equals the mean service time. What
# is the distribution of the number present? How does it depend on the number of servers?

# %% [markdown] tags=["hint"]
# **Hint.**
# Put $\theta = \mu$ in the death rates.

# %% [markdown] tags=["solution"]
# **Solution.**
# Then $\mu_n = n\mu$, whatever $c$ is, so $p_n = e^{-a} a^n / n!$: a Poisson distribution. Everyone
# leaves at the same rate, served or not. So the number present is the same with one server as with
# many, although the share who abandon is very different. At an offered load of 5:

# %% tags=["solution"]
teams = [qlib.exact(Queue.at_load(5 / c, servers=c, patience=Exponential(1))) for c in (1, 8)]
show({"servers": [1, 8], "prob_abandon": [team.prob_abandon for team in teams]})
heads = [team.state_probabilities(20) for team in teams]
check(np.allclose(*heads), "One server and eight have the same distribution of the number present.")

# %% [markdown]
# **Exercise 9.5.** Go and log a queue: a canteen, a help desk, a build server. An hour at the
# busiest time will do. Before you run this chapter on it, write down the mean wait that you expect
# with one more server. Does the replay match your record? If not, what did the servers do that your
# log left out?

# %% [markdown] tags=["hint"]
# **Hint.**
# Note three clock times for each customer: arrival, start of service and departure. Note, too, how
# many are serving, and anyone who leaves the line.

# %% [markdown] tags=["solution"]
# **Solution.**
# The likeliest mismatch is a replay whose waits are too short, because the next service does not
# start the moment that the last one ends. Measure that pause while there is a line, and give it as
# `LOG_OPTIONS = {"wrap_up": "10s"}`. Do not simply tune it until the means match, since it would
# then hide every other fault. And expect a wide range from day to day: an hour is a very short run.

# %% [markdown]
# ## Further reading
#
# - [Brown et al. (2005)](references.md#brown2005), who test this chapter's assumptions on the log
#   of a bank's call centre.
# - [Kaplan and Meier (1958)](references.md#kaplan1958), for estimating a distribution from censored
#   times.
# - [Garnett et al. (2002)](references.md#garnett2002), for Erlang A, and staffing when callers give
#   up.
# - [Law (2015)](references.md#law2015), a textbook that covers fitting distributions, and
#   validating a model against the real system.
