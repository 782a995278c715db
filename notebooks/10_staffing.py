# %% [markdown]
# # 10. Staffing a day
#
# At noon a campus grill sees 147 customers in half an hour. At half past four it sees seven. One
# team for the whole day must either be overloaded at lunch or stand idle for most of the afternoon,
# so every manager draws up a **roster**: a number of servers for each period. The usual way is to
# put each period into Erlang C, as if it lasted for ever. But the people who came at noon are still
# there at half past, and tomorrow will not be quite like today. **How many servers does each half
# hour need, and will the promise hold tomorrow?**
#
# **You will learn**
#
# - how to model arrivals whose rate changes, and to solve a queue that has no steady state;
# - why the work lags behind the arrivals, and when that matters;
# - where the square-root staffing rule comes from;
# - how to turn a need for servers into shifts;
# - why a roster looks better on the days it was made from than on any other.

# %% tags=["parameters"]
from dataclasses import replace

import numpy as np
import pandas as pd
import seaborn as sns
from scipy.integrate import solve_ivp
from scipy.optimize import LinearConstraint, brentq, milp
from scipy.stats import norm, poisson

import qlib
from qlib import Day, Exponential, plots, stats
from qlib.notebook import (
    beside_theory,
    check,
    check_answer,
    check_between,
    check_close,
    expect_failure,
    explore,
    figure,
    say,
    show,
)

plots.use_style("min")

SEED = 10  # any whole number from 0 up
DAY_RUNS = 5000  # simulated days in each check of a roster; fewer may be too few for the checks
DAY_TRIALS = 2000  # managers who each log some days and make a roster; the checks need 2000

# %% [markdown]
# ## A day at the grill
#
# These numbers are real. They count the 1,434 customers of one day at a campus grill, in each half
# hour from 07:30 to 21:00. A sample of its service times has a mean of 59.7 seconds, and
# $c_s^2 = 0.288$. The data are `tylersGrill` from the R package simEd, by Lawson, Leemis and Kudlay
# (MIT licence, copyright 2023 simEd authors). Times in this chapter are in minutes.

# %%
until_two = [28, 22, 54, 89, 44, 85, 22, 112, 102, 147, 97, 131, 73]
from_two = [43, 62, 33, 47, 25, 7, 28, 25, 39, 38, 25, 15, 19, 22]
COUNTS, SERVICE = np.array(until_two + from_two), 59.7 / 60
EDGES = 7.5 + np.arange(28) / 2  # the hours at which periods start and end

# %% [markdown]
# Customers who decide independently make a Poisson process, as in [chapter 1](01_theory.ipynb), but
# now its rate $\lambda(t)$ changes with the time. This is a **nonhomogeneous Poisson process**. The
# number who come between two moments is still Poisson, with the area under $\lambda(t)$ as its
# mean, and separate stretches are independent. We take the rate to be constant within each half
# hour. To make a day, draw a Poisson count for each period, and scatter that many arrivals
# uniformly over it.

# %%
rng = np.random.default_rng(SEED)
periods = np.repeat(np.arange(27), rng.poisson(COUNTS))
arrivals = np.sort(30 * (periods + rng.random(periods.size)))

# %%
ax = sns.histplot(x=7.5 + arrivals / 60, bins=EDGES, alpha=0.4, ec="white", label="a simulated day")
ax.stairs(COUNTS, EDGES, color=plots.INK, linewidth=1.5, label="the real day")
ax.set(xlabel="hour of the day", ylabel="arrivals in half an hour")
figure("Arrivals peak at noon. A simulated day scatters about the real one.", legend="above")

# %% [markdown]
# Notice how far chance alone moves the bars. The real counts have such random error too, and by
# treating them as the true means we ignore it. The last section measures what that costs.
#
# The library's name for such a model is a `Day`. It starts empty, and after the last period its
# servers stay until everyone is done. For now we pretend that service is exponential, because then
# the day can be solved exactly.

# %%
grill = Day(period=30, arrivals=COUNTS, service=Exponential(mean=SERVICE))

# %% [markdown]
# ## The forward equations
#
# A day has no steady state, so the balance equations are no use. But chapter 1 got those from
# something more general. With $p_n(t)$ the probability that $n$ customers are present at time $t$,
# the net flow of probability from state $n$ up to $n + 1$ is
#
# $$u_n = \lambda(t)\, p_n - \min\bigl(n + 1, c(t)\bigr)\, \mu\, p_{n+1},$$
#
# and each state gains what comes from below and loses what goes on up:
#
# $$\frac{dp_n}{dt} = u_{n-1} - u_n, \qquad u_{-1} = 0.$$
#
# These are the **Kolmogorov forward equations**. Nothing in them needs $\lambda$ or $c$ to be
# constant, or the load to be below 1. We solve them one period at a time, and start each where the
# last one ended.
#
# Take a small case: a surgery that is open for three hours, with visits of 30 minutes on average.
# It expects 4, 12 and 6 patients, and has 3, 5 and 5 doctors.

# %%
n = np.arange(80)  # far more than are ever present


def change(t: float, p: np.ndarray, rate: float, c: int) -> np.ndarray:
    upward = rate * p[:-1] - np.minimum(n[1:], c) / 30 * p[1:]
    return np.append(0, upward) - np.append(upward, 0)


# %% [markdown]
# Poisson arrivals are independent of the state, so someone who comes at time $t$ finds state $n$
# with probability $p_n(t)$, and waits if $n \ge c$. Within an hour all moments of arrival are
# equally likely, so we look in the middle of each minute, and average.

# %%
p, minutes, waiting = 1.0 * (n == 0), np.arange(0.5, 60), []
for count, c in (4, 3), (12, 5), (6, 5):
    hour = solve_ivp(change, (0, 60), p, args=(count / 60, c), dense_output=True, rtol=1e-8).sol
    waiting.append(hour(minutes)[c:].sum(axis=0))
    p = hour(60)

# %% tags=["hide-input"]
ax = plots.subplots(height=2.8)
for k, (count, c) in enumerate([(4, 3), (12, 5), (6, 5)]):
    load = count / 2 / c
    steady = 1 if load >= 1 else qlib.exact(qlib.Queue.at_load(load, servers=c)).prob_wait
    ax.plot(60 * k + minutes, waiting[k], color=plots.COLORS[0], label="forward equations")
    ax.hlines(steady, 60 * k, 60 * k + 60, plots.INK, "--", label="if the hour lasted for ever")
ax.set(xlabel="minutes since opening", ylabel="chance of waiting", xticks=range(0, 181, 30), ylim=0)
figure("The chance of waiting never reaches any hour's steady state.", legend="above")

# %% [markdown]
# In each hour the queue moves towards that hour's steady state, and the hour ends before it gets
# there. The second hour has a load of 1.2, yet most of its patients are seen at once. The third has
# a load of only 0.6, and is the worst of the day, because it starts with the second hour's line.
# `qlib.exact` solves the same equations by another numerical method, called uniformisation. It
# numbers the periods from 0.

# %%
surgery = Day(60, [4, 12, 6], Exponential(mean=30), servers=[3, 5, 5])
ours, theirs = np.mean(waiting, axis=1), qlib.exact(surgery).periods.prob_wait
show({"share who wait, by hand": ours, "by the library": theirs})
check(abs(ours - theirs) < 1e-4, "The two differ by less than 0.0001.")

# %% [markdown]
# Our version has a flaw. If the number of doctors *falls*, it stops their patients' visits halfway.
# Real doctors finish first, and nobody else is called until fewer than the new number are busy. So
# the library's state has two parts, the number in service and the number in line. Let three doctors
# go home after the second hour, and check the library against simulation. Each patient counts in
# the hour of their arrival. The shares that we found with five doctors in the last hour must fail
# that check.

# %%
surgery = replace(surgery, servers=[3, 5, 2])
days, truth = qlib.replicate(surgery, 80_000, seed=SEED), qlib.exact(surgery).periods
beside_theory(days, truth.prob_wait, measure="prob_wait")
check_close(days, truth.prob_wait, within=0.05, measure="prob_wait")
with expect_failure():
    check_close(days, ours, within=0.05, measure="prob_wait")

# %% [markdown]
# ## Offered load, and why it lags
#
# The equations can evaluate a roster, but they do not suggest one. For that, ask how many servers
# would be busy if their number were unlimited. Nobody would wait, so a customer who came
# $s$ minutes ago is still there if their service is longer than $s$. Adding up over the past gives
# the mean number in service, which is the **offered load**:
#
# $$m(t) = \int_0^\infty \lambda(t - s)\, P(S > s)\, ds.$$
#
# The area under $P(S > s)$ is $E[S]$, so at a constant rate this is the familiar
# $a = \lambda E[S]$. In general it is $E[S]$ times a weighted average of *past* rates. So the work
# is smoother than the arrivals, and it comes later. The mean delay is the mean remaining service of
# [chapter 4](04_service_variability.ipynb), $E[S]\,(1 + c_s^2)/2$.
#
# With exponential service, customers enter at the rate $\lambda$ and leave at the rate $\mu m$, so
# $m' = \lambda - \mu m = \mu\,(a - m)$. In a period of length $T$, the gap between $m$ and $a$
# therefore shrinks by the factor $e^{-\mu T}$. And averaging the same equation over the period
# shows that the mean of $m$ is $a$, less the rise in $m$ divided by $\mu T$.


# %%
def offered_load(day: Day) -> np.ndarray:
    """Return the mean of the offered load m(t) in each period."""
    mu_t, m, means = day.period / day.service.mean, 0.0, []
    for a in np.array(day.arrivals) / mu_t:
        end = a + (m - a) * np.exp(-mu_t)
        means.append(a - (end - m) / mu_t)
        m = end
    return np.array(means)


# %% [markdown]
# At the grill the lag is under a minute, which is small beside half an hour. So we invent a walk-in
# clinic with the same pattern of arrivals, a tenth as many of them, and visits that last an hour on
# average. With 100 servers practically nobody waits, so simulation can check our formula, to within
# half a server. In the figure each panel is divided by its own largest $\lambda(t)\,E[S]$, so that
# both have the same scale and the same grey area.

# %%
clinic = Day(period=30, arrivals=COUNTS / 10, service=Exponential(mean=60))
days = qlib.replicate(replace(clinic, servers=100), DAY_RUNS, seed=SEED + 1)
check_close(days, offered_load(clinic), margin=0.5, measure="mean_in_system")

# %% tags=["hide-input"]
panels = plots.subplots(1, 2, height=3, sharey=True)
titles = "The grill: one minute each", "The clinic: one hour each"
for ax, day, title in zip(panels, (grill, clinic), titles, strict=True):
    a = np.array(day.arrivals) * day.service.mean / 30
    ax.stairs(a / a.max(), EDGES, fill=True, color="#CCCCCC", label=r"$\lambda(t)\,E[S]$")
    ax.stairs(offered_load(day) / a.max(), EDGES, linewidth=1.5, label="offered load $m$")
    ax.set(title=title, xlabel="hour of the day", xticks=range(8, 21, 2))
look = plots.POINTS | {"markersize": 3, "color": plots.INK, "label": "simulated"}
sns.lineplot(x=7.75 + days.start / 60, y=days.mean_in_system / a.max(), ax=panels[1], **look)
panels[0].set(ylabel=r"share of the peak $\lambda(t)\,E[S]$")
figure("The grill's work follows its arrivals. The clinic's is later and lower.", legend="above")
peaks = EDGES[[COUNTS.argmax(), offered_load(clinic).argmax()]]
check(peaks == [12, 13], "The clinic's arrivals peak at noon, and its offered load an hour later.")

# %% [markdown]
# While the clinic's arrivals rise there is less work than they suggest, and after they fall there
# is more.
#
# ## The square-root rule
#
# A roster of $m$ servers would be enough only on average. How many more should it have? Each past
# arrival is still present or not, independently of the rest, so with unlimited servers the number
# present is Poisson. Its mean is $m$ and its standard deviation $\sqrt m$. To have enough servers
# most of the time, keep some number $\beta$ of standard deviations in reserve:
#
# $$c = m + \beta \sqrt m.$$
#
# This is the **square-root staffing rule**. Our target for the rest of the chapter is that **80% of
# each period's customers are served at once**. A normal curve has 80% of its area below
# $\beta = 0.84$, but that is too few: when all servers are busy, people stay longer, and so all are
# busy more often. [Halfin and Whitt (1981)](references.md#halfin1981) allowed for this. They showed
# that in a steady queue with many servers the share who wait tends to
#
# $$\frac{1}{1 + \beta\, \Phi(\beta) / \varphi(\beta)},$$
#
# where $\Phi$ and $\varphi$ are the normal distribution function and density. We solve for the
# $\beta$ at which that is 0.2. Compare it with the third column of the last table in [chapter
# 9](09_your_queue.ipynb).

# %%
beta = brentq(lambda b: 1 / (1 + b * norm.cdf(b) / norm.pdf(b)) - 0.2, 0, 3)
show({r"$\beta$": beta})


def by_square_root(day: Day) -> np.ndarray:
    m = offered_load(day)
    return np.ceil(m + beta * np.sqrt(m)).astype(int)


# %% [markdown]
# ## A roster
#
# The usual method is Erlang C, period by period, which is known as the **stationary independent
# period-by-period** (SIPP) approach. Chapter 1 got $C$ from Erlang B, and $B$ is a ratio of Poisson
# probabilities, so SciPy can give it for many loads at once. The smallest team that meets the
# target is 1 more than the number of team sizes that miss it.


# %%
def erlang_c(a: np.ndarray, c: np.ndarray) -> np.ndarray:
    b = poisson.pmf(c, a) / poisson.cdf(c, a)
    return b / np.maximum(1 - a / c * (1 - b), b)  # 1 at a load of 1 or more


def by_erlang_c(a: np.ndarray) -> np.ndarray:
    teams = np.arange(1, int(2 * a.max()) + 4).reshape(-1, 1)  # a row for each size
    return 1 + np.sum(erlang_c(a, teams) > 0.2, axis=0)


check(by_erlang_c(np.array([10, 100])) == [14, 111], "Loads of 10 and 100 need 14 and 111 servers.")

# %% [markdown]
# The third way is to search. `qlib.staff` tries rosters against the forward equations, until every
# period meets the target and none could lose a server. We evaluate all three by those equations.


# %%
def three_rosters(day: Day) -> pd.DataFrame:
    rosters = {
        "search": qlib.staff(day, service_level=0.8, within=0).servers,
        "Erlang C": by_erlang_c(np.array(day.arrivals) * day.service.mean / day.period),
        "square root": by_square_root(day),
    }
    tables = []
    for name, servers in rosters.items():
        periods = qlib.exact(replace(day, servers=servers)).periods
        tables.append(periods.assign(roster=name, hour=EDGES[:-1], at_once=1 - periods.prob_wait))
    return pd.concat(tables, ignore_index=True)


# %% [markdown]
# A roster is scored by what it costs, and by how well it meets the target.


# %%
def score(rows: pd.DataFrame) -> dict:
    return {
        "roster": rows.roster.iloc[0],
        "server-hours": rows.servers.sum() / 2,
        "periods met, of 27": (rows.at_once >= 0.8).sum(),
        "% at once, worst period": round(100 * rows.at_once.min()),
        "% at once, whole day": round(100 * np.average(rows.at_once, weights=rows.arrivals)),
    }


at_grill = three_rosters(grill)
show([score(rows) for name, rows in at_grill.groupby("roster", sort=False)])

# %% tags=["hide-input"]
need = at_grill.query("roster == 'search'").servers.to_numpy()
say(f"""
The searched roster takes {need.sum() / 2:g} server-hours. Its largest team, of {need.max()}, would
take {need.max() * 27 / 2:g} if it stayed all day.
""")

# %% [markdown]
# Erlang C is nearly as good as the search: a half hour is thirty services long, so the queue has
# time to come close to its steady state. The square-root rule misses the target in many periods,
# because it is a limit for large teams and ours are small.
#
# But the grill's service is not exponential. Our equations cannot handle that, and simulation can.
# We give the searched roster a gamma distribution with the measured mean and variability, and look
# at the share served at once in its three worst periods.

# %%
real = replace(grill, service=qlib.Gamma(shape=1 / 0.288, mean=SERVICE), servers=need)
days = qlib.replicate(real, DAY_RUNS, within=0, seed=SEED + 2)
levels = qlib.summarize(days, "service_level")
show(levels.nsmallest(3, "mean")[["period", "servers", "mean", "low", "high"]])

# %% [markdown]
# The worst period is too close to 80% for these runs to show that it meets the target exactly. We
# can show that no period misses it by more than one point, and that the gamma distribution changes
# no period's share by two points. The Erlang C roster, whose worst period is only a few points
# lower, must fail both checks.


# %%
def check_floor(days: pd.DataFrame) -> None:
    claim = "Every period serves at least 79% at once."
    check_between(days, 0.79, None, claim, measure="service_level")


def check_change(days: pd.DataFrame) -> None:
    exponential = at_grill.query("roster == 'search'").at_once
    check_close(days, exponential, margin=0.02, measure="service_level")


# %%
usual = at_grill.query("roster == 'Erlang C'").servers
usual_days = qlib.replicate(replace(real, servers=usual), DAY_RUNS, within=0, seed=SEED + 2)
for check_days in check_floor, check_change:
    check_days(days)
    with expect_failure():
        check_days(usual_days)

# %% [markdown]
# The variability of service matters a good deal to how long people wait, as chapter 4 showed. Here
# it matters little to how many wait at all.
#
# ## Trap: Erlang C when service is long
#
# Erlang C did so well at the grill that it is tempting to use it everywhere. Here it is at the
# clinic.

# %%
at_clinic = three_rosters(clinic)
show([score(rows) for name, rows in at_clinic.groupby("roster", sort=False)])

# %% tags=["hide-input"]
top, bottom = plots.subplots(2, 1, height=4.2, sharex=True)
top.stairs(offered_load(clinic), EDGES, fill=True, color="#DDDDDD", label="offered load")
for name, color, dashes in ("Erlang C", plots.COLORS[1], "--"), ("search", plots.COLORS[0], "-"):
    rows = at_clinic.query("roster == @name")
    look = {"color": color, "linestyle": dashes, "linewidth": 1.5, "baseline": None}
    top.stairs(rows.servers, EDGES, label=name, **look)
    bottom.stairs(100 * rows.at_once, EDGES, **look)
bottom.axhline(80, color=plots.INK, linestyle=":", linewidth=1, label="target")
top.set(ylabel="servers")
bottom.set(xlabel="hour of the day", ylabel="served at once (%)", ylim=(0, 104))
figure("Erlang C overstaffs each rise and understaffs each fall.", "day_lag", legend="above")

# %% tags=["hide-input"]
searched, sipp = at_clinic.query("roster == 'search'"), at_clinic.query("roster == 'Erlang C'")
short = sipp.hour[sipp.servers < offered_load(clinic)]
starts = ", ".join(f"{hour // 1:02.0f}:{60 * (hour % 1):02.0f}" for hour in short)
say(f"""
Erlang C meets the target in only {score(sipp)["periods met, of 27"]} of the 27 periods, and in the
worst it serves {sipp.at_once.min():.0%} at once. In {len(short)} periods it has fewer servers than
the offered load: those that start at {starts}. Yet its figure for the whole day is
{score(sipp)["% at once, whole day"]}%, which shows none of this.
""")
check(sipp.servers.sum() > searched.servers.sum(), "It also takes more hours than the search.")

# %% [markdown]
# Erlang C adds servers at each peak of arrivals, before the work has built up, and removes them at
# each lull, when the rooms are still full. The square-root rule uses only $m$, and its worst period
# is far better.
#
# The remedy is to staff for the offered load and not for the arrivals. Simulation confirms the
# forward equations for the searched roster, period by period. What Erlang C predicts for that
# roster fails the same check.

# %%
days = qlib.replicate(replace(clinic, servers=searched.servers), DAY_RUNS, within=0, seed=SEED + 3)
check_close(days, searched.at_once, within=0.05, measure="service_level")
predicted = 1 - erlang_c(COUNTS / 10 * 60 / 30, searched.servers.to_numpy())
with expect_failure():
    check_close(days, predicted, within=0.05, measure="service_level")

# %% [markdown]
# How long must service be before this matters? Keep the clinic's amount of work, but divide it
# among more and shorter visits. Move the slider for the length of a visit, and watch what
# happens after the sudden lull at half past ten.

# %%
visits = at_clinic.assign(visit=60)
for visit in 15, 5:
    shorter = Day(30, COUNTS * 6 / visit, Exponential(mean=visit))
    visits = pd.concat([visits, three_rosters(shorter).assign(visit=visit)])

# %% tags=["hide-input"]
names = {"at_once": "share served at once", "visit": "mean visit (min)", "hour": "hour of the day"}
explore(
    visits.rename(columns=names),
    "Erlang C misses the target by more as visits get longer. The other rosters miss it by less.",
    x="hour of the day",
    y=["share served at once", "servers"],
    hue="roster",
    sliders="mean visit (min)",
    formats={"share served at once": ".0%"},
    start={"hour of the day": 10.5},
    steps=True,
    target=0.8,
)
worst = visits.groupby(["roster", "visit"]).at_once.min()
check(np.diff(worst["Erlang C"]) < 0, "The longer the visits, the worse Erlang C's worst period.")
check(worst["square root"] > worst["Erlang C"], "The square-root rule's worst is always better.")
lull = visits.query("roster == 'Erlang C' and hour == 10.5").at_once
check(lull < 0.5, "At half past ten it serves under half at once, with every length of visit.")

# %% [markdown]
# So when demand falls this steeply, Erlang C fails even with visits of five minutes.
#
# ## Shifts
#
# Nobody will come to work for half an hour. Suppose that the grill hires people for shifts of four
# hours, which may start with any period as long as they end by closing time. Let $x_j$ people start
# in period $j$, and let $D_{kj}$ be 1 if that shift is on duty in period $k$. We want whole numbers
# $x_j \ge 0$ that
#
# $$\text{minimise } \sum_j x_j \quad \text{subject to} \quad \sum_j D_{kj}\, x_j \ge c_k
# \text{ for every } k.$$
#
# That is an **integer linear programme**, and SciPy's `milp` solves it.


# %%
def cover(need: np.ndarray, length: int) -> np.ndarray:
    """Return the people on duty in each period, using the fewest shifts of this many periods."""
    on_duty = np.zeros((27, 28 - length))
    for start in range(28 - length):
        on_duty[start : start + length, start] = 1
    enough = LinearConstraint(on_duty, lb=need)
    people = milp(np.ones(28 - length), integrality=1, constraints=enough).x
    return (on_duty @ people).round().astype(int)


# %%
lengths = {"half an hour": 1, "two hours": 4, "four hours": 8, "the whole day": 27}
show({"shift": list(lengths), "hours paid": [cover(need, k).sum() / 2 for k in lengths.values()]})

# %% tags=["hide-input"]
ax = plots.subplots(height=2.6)
ax.stairs(need, EDGES, fill=True, color="#CCCCCC", label="servers needed")
ax.stairs(cover(need, 8), EDGES, linewidth=1.5, label="on duty, with four-hour shifts")
ax.set(xlabel="hour of the day", ylabel="servers")
figure("Four-hour shifts cover the need, and cannot follow its brief dips.", legend="above")

# %% [markdown]
# The longer the shifts, the more hours are paid beyond the need. The spare hours shorten the waits,
# but they use up part of the roster's saving. Many plans tie for the lowest cost, and the figure
# shows one of them. People also take breaks and fall ill. If a share $s$ of paid time is lost in
# that way, which planners call **shrinkage**, divide the need by $1 - s$ before covering it.
#
# ## Trap: a roster judged on the days it was fitted to
#
# Our roster met the target in all 27 periods. Of course it did: we made it from one day's counts,
# and then tested it on the same counts. Wherever that day was quiet by chance, we took a server
# away, and a test on the same day cannot reveal that. This is **overfitting**.
#
# To measure its effect we need to know the true demand, so from here on the days are synthetic. Let
# the counts be the true means of a usual day, and let quiet, usual and busy days be equally
# likely, with 75%, 100% and 125% of them. A manager logs some days, averages the counts, adds a
# margin if she likes, and makes a roster. We shall need thousands of rosters, so we make and
# evaluate them by Erlang C, which served well at the grill.

# %%
KINDS = np.array([0.75, 1, 1.25])


def rosters_from(days: int, margin: float) -> np.ndarray:
    """Return a row for each manager: the roster that she makes from her own log."""
    logged = rng.poisson(rng.choice(KINDS, (DAY_TRIALS, days, 1)) * COUNTS)
    loads = (1 + margin) * logged.mean(axis=1) * SERVICE / 30
    return by_erlang_c(loads.ravel()).reshape(-1, 27)


def periods_met(rosters: np.ndarray) -> np.ndarray:
    """Return the number of periods in which each roster meets the target in the long run."""
    waiting = [erlang_c(kind * COUNTS * SERVICE / 30, rosters) for kind in KINDS]
    return np.sum(np.average(waiting, axis=0, weights=KINDS) <= 0.2, axis=1)


# %% [markdown]
# `periods_met` averages over all the days to come, and weighs each kind by its customers. By
# construction, each of these rosters scores 27 out of 27 on the averages that it was made from.

# %%
hours, met = {}, {}
for days_logged in 1, 10:
    for margin in 0, 10, 20:
        rosters = rosters_from(days_logged, margin / 100)
        hours[days_logged, margin] = rosters.sum(axis=1) / 2
        met[days_logged, margin] = periods_met(rosters)

# %% tags=["hide-input"]
rows = [(*case, stats.interval(hours[case]), stats.interval(met[case])) for case in met]
show(pd.DataFrame(rows, columns=["days logged", "margin (%)", "server-hours", "periods met"]))
check_between(met[1, 0], 15, 18, "From one day, 15 to 18 periods are met on average.")
check_between(met[10, 0], 18.5, 21, "From ten days, 18.5 to 21 are.")
check_between(met[10, 20], 26, None, "From ten days with a margin of 20%, over 26 are.")
with expect_failure():
    check_between(met[10, 0], 26, None, "Without a margin, over 26 are.")
extra = hours[10, 20] - hours[10, 0]
check_between(extra, 5.5, 7.5, "That margin costs 5.5 to 7.5 server-hours a day.")

# %% [markdown]
# Logging ten days averages away most of the random error in the counts, but it is not enough. Days
# really differ, and a busy day does more harm than a quiet one does good: it has more customers,
# and waiting rises ever more steeply with the load. To meet the target in nearly every period takes
# more days *and* a margin.
#
# A real manager has no `periods_met`, so how is she to choose the margin? She can **hold out** some
# days: make the roster without them, and replay it on them, as if they were days to come. Repeating
# this with different days held out is **cross-validation**. Given a log of several days, the
# library does this, staffs with the margin that it shows to be needed, and says what that costs.
# Here is one manager's log of ten days, with a row for each customer.

# %%
logged = []
for date, kind in enumerate(rng.choice(KINDS, 10)):
    run = qlib.simulate(replace(real, arrivals=kind * COUNTS), seed=SEED + 4 + date)
    logged.append(pd.DataFrame({"arrival": 1440 * date + run.arrivals, "service": run.services}))
advice = qlib.analyze(pd.concat(logged), unit="min", roster="30min", service_level=0.8, within=0)

# %% tags=["hide-input"]
plans = advice.roster.plans.set_index("plan").loc[["no margin", "roster"]]
held_out = advice.roster.held_out
show(
    {
        "this manager's roster": ["without a margin", "with one"],
        "server-hours": plans.server_hours.tolist(),
        "periods met on its own days": plans.periods_met.tolist(),
        "on held-out days": [held_out.met_without_margin, held_out.met],
    },
    formats={"on held-out days": ".1f"},
)
fitted = plans.periods_met["no margin"]
check(held_out.met_without_margin < fitted - 1, "Without a margin, held-out days score lower.")

# %% [markdown]
# Judged on its own days, a roster needs no margin, since it was made to meet the target on them.
# Only the last column, an average over several choices of the held-out days, can show what a margin
# is worth. For a log of your own, with shifts too:
#
# ```sh
# qlib analyze my_log.csv --roster 30min --service-level 80% --within 20s --shifts 8h,4h
# ```
#
# ## Findings

# %% tags=["hide-input"]
grill_sipp = score(at_grill.query("roster == 'Erlang C'"))
say(f"""
- The forward equations solve a day that has no steady state. At the surgery and the clinic, an
  error of 5% between them and simulation is ruled out in every period.
- With exponential service, the offered load lags the arrivals by about one service time, and is
  smoother. The square-root rule turns it into a first roster, which misses the target in some
  periods.
- A roster cuts the grill's server-hours from {cover(need, 27).sum() / 2:g} to {need.sum() / 2:g}.
  In shifts of four hours it takes {cover(need, 8).sum() / 2:g}.
- With the grill's one-minute services, Erlang C period by period meets the target in
  {grill_sipp["periods met, of 27"]} periods of 27. With visits of an hour it meets it in
  {score(sipp)["periods met, of 27"]}, and costs more than the searched roster.
- A roster fitted to one day meets the target in {stats.interval(met[1, 0]):.1f} periods of 27 on
  later days. With ten days and a margin of 20%, that rises to {stats.interval(met[10, 20]):.2f}.
""")

# %% [markdown]
# ## Exercises
#
# **Exercise 10.1.** With a pencil: a ward is empty until a flu outbreak starts to send it ten
# patients a day. Stays are exponential with a mean of four days. How many beds does the square-root
# rule ask for after four days, with $\beta = 1$? And in the long run?

# %% [markdown] tags=["hint"]
# **Hint.**
# The gap between $m$ and $a$ shrinks by a factor of $e$ in each mean stay.

# %% [markdown] tags=["solution"]
# **Solution.**
# Here $a = 40$, and after four days $m = 40\,(1 - 1/e) = 25.3$. Adding $\sqrt m = 5.0$ and rounding
# up gives 31 beds. In the long run it is $40 + 6.3$, or 47. Because of the lag, the beds are needed
# some days after the outbreak starts, and for some days after it ends.

# %% [markdown]
# **Exercise 10.2.** With a fixed team of $c$, someone who finds $n \ge c$ present must wait for
# $n - c + 1$ departures, which come at the rate $c\mu$. So the mean wait of an arrival at time $t$
# is
#
# $$\sum_{n \ge c} p_n(t)\, \frac{n - c + 1}{c\mu}.$$
#
# This gives the exact waits of chapter 9's café. Use it, with `change`, to find the mean wait of
# all the surgery's patients if four doctors work throughout.

# %% tags=["exercise"]
# Your code here. Call the mean wait, in minutes, my_wait.

# %%
check_answer("my_wait", qlib.exact(replace(surgery, servers=4)).mean_wait, within=0.01)

# %% [markdown] tags=["hint"]
# **Hint.**
# Adapt the loop over the three hours. They do not have equal shares of the patients.

# %% [markdown] tags=["solution"]
# **Solution.**
# Average over the minutes of each hour, and then over the hours, weighted by their arrivals.

# %% tags=["solution"]
p, total = 1.0 * (n == 0), 0
for count in 4, 12, 6:
    hour = solve_ivp(change, (0, 60), p, args=(count / 60, 4), dense_output=True, rtol=1e-8).sol
    total += count * np.mean(np.maximum(n - 3, 0) * 30 / 4 @ hour(minutes))
    p = hour(60)
fixed_team = total / 22
check_answer("fixed_team", qlib.exact(replace(surgery, servers=4)).mean_wait, within=0.01)

# %% [markdown]
# **Exercise 10.3.** A cheap repair of Erlang C is to feed it the offered load $m$ in place of
# $\lambda E[S]$. Make that roster for the clinic. How many server-hours does it take, and does it
# meet the target?

# %% tags=["exercise"]
# Your code here. Call the server-hours my_hours.

# %% tags=["hide-input"]
check_answer("my_hours", 195)

# %% [markdown] tags=["hint"]
# **Hint.**
# You need only `offered_load`, `by_erlang_c` and `qlib.exact`.

# %% [markdown] tags=["solution"]
# **Solution.**
# It meets the target in all 27 periods, with about as many hours as the search. This is the
# **modified offered load** method. Erlang C failed at the clinic only because it was given the
# wrong load.

# %% tags=["solution"]
repaired = qlib.exact(replace(clinic, servers=by_erlang_c(offered_load(clinic)))).periods
repaired_hours = repaired.servers.sum() / 2
show({"modified offered load": repaired_hours, "search": searched.servers.sum() / 2})
check_answer("repaired_hours", 195)
check(repaired.prob_wait <= 0.2, "Every period meets the target.")

# %% [markdown]
# **Exercise 10.4.** Suppose that every visit to the clinic took exactly an hour. Find $m(t)$. Would
# the work lag more than with exponential visits, or less?

# %% [markdown] tags=["hint"]
# **Hint.**
# What is $P(S > s)$ now?

# %% [markdown] tags=["solution"]
# **Solution.**
# It is 1 for an hour and then 0, so $m(t)$ is the expected number of arrivals in the past hour.
# Their mean age is half an hour, as $E[S]\,(1 + c_s^2)/2$ says, so the lag is halved. In a steady
# state the offered load depends only on the mean service time. In a day, the shape matters too.

# %% [markdown]
# **Exercise 10.5.** The grill's owner finds "80% in every half hour" extravagant, and proposes 80%
# over the day as a whole. How many hours can you save her? Who pays, and would you advise it?

# %% [markdown] tags=["hint"]
# **Hint.**
# Start from `need`, and keep removing the server whose loss makes the fewest customers wait.
# `erlang_c` is quick enough to try them all.

# %% [markdown] tags=["solution"]
# **Solution.** Some hours can be saved, since whole servers overshoot the target in most periods.
# But look at where your search finds them. A quiet period has few customers, so its share served at
# once can fall a long way with little effect on the day's figure. The clinic showed how much such a
# figure can hide. A compromise is a target for the day, and a lower one that every period must
# meet.

# %% [markdown]
# ## Further reading
#
# - [Green et al. (2007)](references.md#green2007), a survey of staffing when demand changes.
# - [Halfin and Whitt (1981)](references.md#halfin1981), for the limit behind the square-root rule.
# - [Garnett et al. (2002)](references.md#garnett2002), for that rule when customers give up.
# - [Brown et al. (2005)](references.md#brown2005), who test such models against a real call centre.
