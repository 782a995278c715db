# %% [markdown]
# # 3. Shortest job first
#
# You are at the office printer with a single page, and the person ahead of you has a thesis. If you
# may go first, you save ten minutes and the thesis loses five seconds. Suppose that we made it the
# rule: whenever the printer comes free, the shortest job in line goes next. Nobody works any faster
# and nothing has been bought. **How much waiting does that save, and who pays for it?**
#
# **You will learn**
#
# - how to simulate priorities with SimPy's `PriorityResource`;
# - how to compare two systems on the same customers, and what you miss if you do not;
# - how to derive the exact wait under shortest job first;
# - which customers gain and which lose;
# - why other orders of service change the fairness of a queue but not its mean wait.

# %% tags=["parameters"]
import numpy as np
import pandas as pd
import seaborn as sns
import simpy
from scipy.integrate import quad
from scipy.optimize import brentq
from simpy.events import ProcessGenerator

import qlib
from qlib import Queue, plots, stats
from qlib.notebook import (
    beside_theory,
    check,
    check_answer,
    check_between,
    check_close,
    exact_table,
    expect_failure,
    explore,
    figure,
    say,
    show,
)

plots.use_style("service times")

SEED = 3  # any whole number from 0 up
SJF_RUNS = 50  # runs of each queue
SJF_CUSTOMERS = 10_000  # customers in each run
SJF_LONG_CUSTOMERS = 100_000  # customers in each run where we study the tail

# %% [markdown]
# ## A line with priorities
#
# Under **shortest job first** (SJF), each job's service time, or *size*, is known when it arrives.
# A server who comes free takes the smallest job in line. The rule is **non-preemptive**: a job that
# has started is never interrupted, however small the newcomer.
#
# In SimPy this is a small change to the model of [chapter 0](00_simulation.ipynb). A
# `PriorityResource` keeps its line sorted by the `priority` of each request, lowest first, and in
# order of arrival among equals. So SJF is "priority = size", and first in, first out (FIFO) is "all
# priorities equal". SimPy's type hints call the priority an `int`, but it only ever compares them,
# so floats work as they are. Do not round them, or jobs of different sizes will tie (exercise 3.3).
#
# One detail needs care. Chapter 0's rule for ties was that, at one instant, departures come before
# arrivals. Under FIFO that changed nobody's wait, but now it decides who is in line when the
# printer chooses. So a `door` process lets the jobs in one at a time, and holds each back until
# everything else that is due at that instant has happened. `env.peek()` is the time of the next
# event.


# %%
def by_priority(arrivals: list, sizes: list, priorities: list, servers: int = 1) -> np.ndarray:
    """Each job's wait, when a free server takes the job with the lowest priority number."""
    env = simpy.Environment()
    printer = simpy.PriorityResource(env, capacity=servers)
    waits = np.zeros(len(arrivals))

    def job(i: int) -> ProcessGenerator:
        with printer.request(priority=priorities[i]) as turn:
            yield turn
            waits[i] = env.now - arrivals[i]
            yield env.timeout(sizes[i])

    def door() -> ProcessGenerator:
        for i, arrival in enumerate(arrivals):
            yield env.timeout(max(0, arrival - env.now))
            while env.peek() == env.now:  # departures go first
                yield env.timeout(0)
            env.process(job(i))

    env.process(door())
    env.run()
    return waits


# %% [markdown]
# Try it on five jobs. The first finds the printer free, and the others pile up behind it. Work out
# their waits with a pencil before you look.

# %%
arrivals, sizes = [0, 1, 2, 3, 4], [5, 8, 1, 3, 2]
in_turn, by_size = by_priority(arrivals, sizes, [0] * 5), by_priority(arrivals, sizes, sizes)
show({"arrival": arrivals, "size": sizes, "wait under FIFO": in_turn, "wait under SJF": by_size})

# %% tags=["hide-input"]
left, right = plots.subplots(1, 2, height=2.6, sharey=True)
for ax, order in (left, "fifo"), (right, "sjf"):
    run = qlib.replay(arrivals, sizes, discipline=order)
    plots.diagrams.timeline(ax, run).locator_params(axis="x", steps=[1, 5, 10])
    ax.set(xlabel="time $t$", ylabel="", title=f"{order.upper()}: total wait {run.waits.sum():g}")
left.set(ylabel="job")
figure("Under SJF three short jobs pass a long one, and wait less.", "sjf_timeline", legend="above")

# %% [markdown]
# The printer does the same work and finishes at the same moment. Yet there is much less hatching on
# the right. When a job of size $y$ moves just ahead of a larger one of size $x$, it gains $x$ and
# the other loses only $y$, and nobody else notices. Every such swap saves $x - y$, and SJF makes
# them all.
#
# Now for a tie. Jobs of sizes 5, 8 and 1 arrive at times 0, 1 and 5, so the third walks in just as
# the first ends. By our rule it is too late, for the printer has already taken the long job. Delete
# the `while` loop from `door`, and see who wins then.

# %%
tie = by_priority([0, 1, 5], sizes=[5, 8, 1], priorities=[5, 8, 1])
check(tie == [0, 4, 8], "The three jobs wait 0, 4 and 8.")

# %% [markdown]
# The library has the same rule as `discipline="sjf"`. Before we rely on its compiled engine, we
# give the same random customers to that, to the library's SimPy engine and to our own model, and
# compare every wait. From here on arrivals are Poisson and sizes exponential with mean 1, as in
# [chapter 2](02_mmc.ipynb).

# %%
misfits = []
for order, c in ("fifo", 1), ("fifo", 3), ("sjf", 1), ("sjf", 3):
    run = qlib.simulate(Queue.at_load(0.9, servers=c, discipline=order), SJF_CUSTOMERS, seed=SEED)
    theirs = qlib.replay(run.arrivals, run.services, c, order, engine="simpy").waits
    priorities = run.services if order == "sjf" else [0] * SJF_CUSTOMERS
    ours = by_priority(run.arrivals, run.services, priorities, c)
    misfits += [abs(theirs - run.waits).max(), abs(ours - run.waits).max()]
check(max(misfits) < 1e-6, "All three give every customer the same wait, to a millionth.")

# %% [markdown]
# ## SJF against FIFO, on the same customers
#
# To compare two rules we should give them the same customers. If two sweeps have the same seed,
# each FIFO run forms a **pair** with the SJF run in the same row of the other table, which has the
# very same arrivals and sizes. This is the method of **common random numbers**. We make all the
# runs for the next few sections at once: five loads, with one, two and four servers.


# %%
LOADS = (0.3, 0.5, 0.7, 0.8, 0.9)


def runs_under(order: str) -> pd.DataFrame:
    queues = [Queue.at_load(load, servers=c, discipline=order) for load in LOADS for c in (1, 2, 4)]
    runs = qlib.sweep(queues, SJF_RUNS, SJF_CUSTOMERS, warmup=2000, seed=SEED + 1)
    return runs.assign(discipline=order.upper())


fifo, sjf = runs_under("fifo"), runs_under("sjf")
runs = pd.concat([fifo, sjf], ignore_index=True)

# %% [markdown]
# Start with one server, at a moderate load and a heavy one. In a **notched box plot** the box
# holds the middle half of the run means, and the line across it is their median. The notch is a
# rough 95% interval for that median, so two boxes whose notches do not overlap very likely differ.
# The diamonds are the exact means. We shall derive the one for SJF shortly. The two panels share a
# logarithmic axis, on which equal distances are equal ratios.

# %%
for ax, load in zip(plots.subplots(1, 2, sharey=True), (0.5, 0.9), strict=True):
    both = runs.query("servers == 1 and load == @load")
    exact = exact_table([Queue.at_load(load), Queue.at_load(load, discipline="sjf")])
    sns.boxplot(both, x="queue", y="mean_wait", hue="queue", notch=True, width=0.5, ax=ax)
    sns.stripplot(exact, x="queue", y="mean_wait", label="exact", ax=ax, **plots.DIAMONDS)
    ax.set(title=f"load {load}")
ax.set(yscale="log")
figure("SJF is lower at both loads, and by a larger ratio at 0.9.", "sjf_boxes", legend="above")

# %% [markdown]
# The two runs of a pair are not independent, so Welch's test does not apply. We take the
# difference within each pair, $d_k = \text{FIFO}_k - \text{SJF}_k$. Different pairs *are*
# independent, and the **paired t-test** is chapter 2's one-sample test of whether their mean is
# zero:
#
# $$t = \frac{\bar d}{s_d / \sqrt n}.$$
#
# Anything above about 3 would be convincing. As before, the size of the saving matters more than
# $t$ does, so we give that too, with its interval and its exact value.

# %%
pairs = fifo.assign(FIFO=fifo.mean_wait, SJF=sjf.mean_wait, saving=fifo.mean_wait - sjf.mean_wait)
one = pairs.query("servers == 1").groupby("load")
savings = one[["FIFO", "SJF", "saving"]].agg(stats.interval)
exact_sjf = exact_table(Queue.at_load(load, discipline="sjf") for load in LOADS)
savings["exact saving"] = (exact_sjf.load / (1 - exact_sjf.load) - exact_sjf.mean_wait).to_numpy()
savings["paired $t$"] = [stats.t_test(saving, 0).statistic for load, saving in one.saving]
show(savings)
check_between(pairs, 0, None, "SJF saves time in all fifteen queues.", measure="saving")

# %% [markdown]
# ## Trap: a noisy, unpaired comparison hides the gain
#
# It is easy to lose this result. Write one program for FIFO and another for SJF, let each draw its
# own customers, make a few short runs, and you may well report "no significant difference".
# Sampling error moves a short run's mean by more than the discipline does.
#
# We stage such a study: ten runs of 100 customers at load 0.5. In fact we stage it 400 times, with
# a row of ten run means for each. We compare the FIFO runs with two sets of SJF runs: *paired*
# ones, from the same seed, and *independent* ones, from another.


# %%
def small_studies(order: str, seed: int) -> np.ndarray:
    short = qlib.replicate(Queue.at_load(0.5, discipline=order), 400 * 10, 100, seed=seed)
    return short.mean_wait.to_numpy().reshape(400, 10)


under_fifo = small_studies("fifo", SEED + 2)
paired_runs, other_runs = small_studies("sjf", SEED + 2), small_studies("sjf", SEED + 3)

# %% [markdown]
# The figure shows a hundred of the FIFO runs, each against an SJF run. On the left the two had
# different customers, and SJF often seems to lose. On the right they had the same ones. A run with
# unlucky customers is then unlucky for both, and the points fall into line.

# %% tags=["hide-input"]
left, right = plots.subplots(1, 2, sharex=True, sharey=True)
for ax, under_sjf, title in (left, other_runs, "Different"), (right, paired_runs, "The same"):
    sns.scatterplot(x=under_fifo[:10].ravel(), y=under_sjf[:10].ravel(), s=20, alpha=0.8, ax=ax)
    ax.axline((0, 0), slope=1, color=plots.INK, linestyle="--", linewidth=1, label="equal waits")
    ax.set(title=f"{title} customers", xlabel="FIFO run mean (service times)")
left.set(ylabel="SJF run mean (service times)", xlim=0, ylim=0)
right.legend(loc="lower right")
figure("Independent runs straddle the line of equal waits. Pairs lie below it.", "sjf_pairing")

# %% [markdown]
# Independent runs call for Welch's test and pairs for the paired t-test, and the two designs cost
# the same. How often does each find the gain, at the 5% level? That share is the design's
# **power**.

# %%
unpaired = np.array([stats.welch_test(under_fifo[k], other_runs[k]).pvalue for k in range(400)])
paired = np.array([stats.paired_test(under_fifo[k], paired_runs[k]).pvalue for k in range(400)])
found = pd.DataFrame({"unpaired": unpaired, "paired": paired}) < 0.05
show((100.0 * found).apply(stats.interval).add_prefix("% found, "))
check_between(found.unpaired, None, 0.5, "The unpaired study misses the gain more often than not.")
check_between(found.paired, 0.9, None, "The paired study finds it more than nine times in ten.")
with expect_failure():
    check_between(found.unpaired, 0.9, None, "The unpaired study finds it as often.")

# %% [markdown]
# The reason is one line of algebra:
#
# $$
# \begin{aligned}
# \operatorname{Var}(X - Y) ={} & \operatorname{Var} X + \operatorname{Var} Y \\
# & - 2 \operatorname{Cov}(X, Y).
# \end{aligned}
# $$
#
# Independent runs have no covariance. Paired runs have a large one, which cancels most of the
# noise. To get it, the customers must really be the same: draw each size when the job *arrives*,
# and keep the sizes and the gaps on separate random streams. `qlib.compare` does a paired
# comparison in one call.
#
# ## The exact wait
#
# The flow diagrams of [chapter 1](01_theory.ipynb) are no use here, since the state would have to
# list the size of every job in line. Instead we follow one job, of size $x$, and add up what it
# must wait for. [Cobham (1954)](references.md#cobham1954) did this for classes of priority, and
# [Phipps and Van Voorhis (1956)](references.md#phipps1956) carried it over to sizes. The argument
# works for M/G/1: Poisson arrivals, one server, and sizes with any density $f$. Write $W_q(x)$ for
# our job's mean wait, and
#
# $$\rho(x) = \lambda \int_0^x y f(y)\, dy$$
#
# for the part of the load that comes from jobs smaller than $x$. Our job waits for three things.
#
# **1. The job in service.** The server spends a share $\lambda y f(y)\,dy$ of its time on jobs of
# size about $y$. By PASTA that is also the chance of arriving during one, and on average half of it
# is left. So the mean remaining work is
#
# $$W_0 = \int_0^\infty \frac{y}{2}\, \lambda y f(y)\, dy = \frac{\lambda E[S^2]}{2}.$$
#
# **2. Smaller jobs already in line.** By Little's law, the line holds on average
# $\lambda f(y)\,dy \cdot W_q(y)$ jobs of size about $y$, and each takes $y$. Since
# $\lambda y f(y)$ is the derivative $\rho'(y)$, parts 1 and 2 add up to this much work found ahead:
#
# $$V(x) = W_0 + \int_0^x W_q(y)\, \rho'(y)\, dy.$$
#
# **3. Smaller jobs that arrive while it waits.** They bring work at the rate $\rho(x)$, for a time
# $W_q(x)$, and all of it goes first. Hence $W_q(x) = V(x) + \rho(x)\, W_q(x)$, or
#
# $$W_q(x) = \frac{V(x)}{1 - \rho(x)}.$$
#
# It remains to find $V$. Differentiate its definition, and substitute the last line:
#
# $$V'(x) = W_q(x)\, \rho'(x) = \frac{V(x)\, \rho'(x)}{1 - \rho(x)}.$$
#
# This says that the derivative of $V(x)(1 - \rho(x))$ is zero. The product therefore keeps the
# value that it has at $x = 0$, which is $W_0$. So $V(x) = W_0/(1 - \rho(x))$, and
#
# $$W_q(x) = \frac{W_0}{(1 - \rho(x))^2}.$$
#
# For exponential sizes of mean 1 we have $\lambda = \rho$ and $E[S^2] = 2$, so $W_0 = \rho$.
# Integration by parts gives $\rho(x) = \rho\,(1 - (1 + x) e^{-x})$. Try it at load 0.9, where
# everybody waits 9 on average under FIFO.


# %%
def wait_of_size(x: float, load: float) -> float:
    smaller = load * (1 - (1 + x) * np.exp(-x))
    return load / (1 - smaller) ** 2


show({f"wait at size {x}": wait_of_size(x, load=0.9) for x in (0, 1, 3, 10)})

# %% [markdown]
# Averaging over the sizes gives the mean wait of all jobs,
#
# $$W_q = \int_0^\infty W_q(x)\, f(x)\, dx.$$
#
# This last integral we leave to SciPy's `quad`. Then we put our formula to the equivalence test of
# chapter 2. The runs above are too noisy for a tight margin, so we let `qlib.estimate` simulate for
# as long as it needs.


# %%
def sjf_wait(load: float) -> float:
    return quad(lambda x: wait_of_size(x, load) * np.exp(-x), 0, np.inf)[0]


formula = [sjf_wait(load) for load in LOADS]
singles = [Queue.at_load(load, discipline="sjf") for load in LOADS]
check(np.isclose(formula, exact_table(singles).mean_wait), "`qlib.exact` gives the same values.")

# %%
estimates = [qlib.estimate(queue, rel_precision=0.005, seed=SEED + 4) for queue in singles]
beside_theory(estimates, singles)
check_close(estimates, formula, within=0.02)

# %% [markdown]
# Now we can lay the theory, as lines, over the runs that we made above. The left panel shows that
# the two disciplines diverge as the load grows. SJF can help only when there is a choice of jobs,
# and at light load the line seldom holds two. The right panel shows a second benefit. The run
# means vary less under SJF, because a long job no longer holds up a crowd of short ones.

# %% tags=["hide-input"]
single = runs.query("servers == 1").copy()
truth = single.load.map(sjf_wait).where(single.discipline == "SJF", single.load / (1 - single.load))
single["square"] = (single.mean_wait - truth) ** 2
left, right = plots.subplots(1, 2)
for ax, y in (left, "mean_wait"), (right, "square"):
    sns.lineplot(single, x="load", y=y, hue="discipline", style="discipline", ax=ax, **plots.POINTS)
smooth = np.linspace(0.3, 0.9)
left.plot(smooth, smooth / (1 - smooth), color=plots.COLORS[0], linewidth=1)
left.plot(smooth, [sjf_wait(load) for load in smooth], color=plots.COLORS[1], linewidth=1)
right.set(yscale="log", ylabel="variance of the run mean")
figure("The wait and its noise both climb more slowly with the load under SJF.", "sjf_by_load")
variance = single.pivot_table("mean_wait", "load", "discipline", "var")
check(variance.SJF < variance.FIFO, "At every load, the run means vary less under SJF.")

# %% [markdown]
# ## Several servers
#
# With more than one server no such formula is known. This is what we verified the simulator for:
# from here, it is our only source for SJF. The FIFO curves are still exact.

# %%
look = {"hue": "discipline", "style": "discipline", **plots.POINTS}
grid = sns.relplot(runs, kind="line", x="load", y="mean_wait", col="servers", **look)
for c, ax in grid.axes_dict.items():
    curve = exact_table([Queue.at_load(load, servers=c) for load in np.linspace(0.3, 0.9)])
    ax.plot(curve.load, curve.mean_wait, color=plots.COLORS[0], linewidth=1, label="FIFO, exact")
figure("SJF lies below FIFO for one, two and four servers.", "sjf_by_servers", height=3)

# %% [markdown]
# The waits shrink as servers are added, and so does the gap. A fairer measure is the *share* of
# each FIFO run's wait that SJF saves on the same customers.

# %%
pairs["percent"] = 100 * pairs.saving / pairs.FIFO
show(pairs.pivot_table("percent", "load", "queue", stats.interval).add_prefix("% saved, "))
check_between(pairs.query("load == 0.5"), 15, 35, "At load 0.5: 15 to 35%.", measure="percent")
check_between(pairs.query("load == 0.9"), 50, 70, "At load 0.9: 50 to 70%.", measure="percent")

# %% [markdown]
# Read down a column, and then along a row. The share that SJF saves depends mostly on the load, and
# much less on the number of servers. So pooling and a good order of service are separate gains, and
# you can have both.
#
# ### SJF, or one more server?
#
# An office has one printer at load 0.7, and people complain. Can a cleverer rule stand in for a
# second printer? Be careful about what is being compared. If we add a printer and the *arrivals*
# stay the same, the load falls to 0.35. M/M/2 at the same *load* of 0.7 is another matter: it has
# twice the arrivals, as when two offices share their printers.

# %%
options = {
    "as it is": Queue.at_load(0.7),
    "shortest job first": Queue.at_load(0.7, discipline="sjf"),
    "share with the next office": Queue.at_load(0.7, servers=2),
    "buy a second printer": Queue.at_load(0.35, servers=2),
}
trial = {name: qlib.estimate(queue, 0.005, seed=SEED + 5) for name, queue in options.items()}
beside_theory(trial, options)
check_close(trial, options, within=0.02)

# %% tags=["hide-input"]
exact_waits = exact_table(options).mean_wait
removed = (1 - exact_waits / exact_waits[0]).tolist()
say(
    f"At load 0.7, SJF removes {removed[1]:.0%} of the wait and costs nothing. Sharing removes "
    f"{removed[2]:.0%}, and a second printer {removed[3]:.0%}. A better order of service is well "
    "worth having, but here more capacity does much more."
)

# %% [markdown]
# ## Who pays?
#
# A mean can fall while some people are much worse off. Our formula says who they are. Under FIFO,
# size makes no difference, and everyone waits $W_0/(1 - \rho)$ on average, which is chapter 1's
# formula with $W_0 = \rho$. Under SJF the smallest jobs wait only $W_0$, for the job in service.
# The largest wait $W_0/(1 - \rho)^2$, which is the FIFO wait multiplied by another $1/(1 - \rho)$.
# At load 0.9 that is 90 in place of 9. Somewhere between lies a size that breaks even, and SciPy's
# root finder `brentq` will look for it. A share $1 - e^{-x}$ of the jobs are smaller than $x$.

# %%
break_even = brentq(lambda x: wait_of_size(x, 0.9) - 9, 0, 20)
winners = 1 - np.exp(-break_even)
show({"break-even size": break_even, "share of jobs that gain": winners})

# %% tags=["hide-input"]
say(f"So at load 0.9, {winners:.0%} of the jobs gain, and the largest {1 - winners:.0%} lose.")

# %% [markdown]
# Those shares depend on the load. Slide the size to where the two lines cross, then raise the
# load, and watch the crossing move to the right: fewer jobs pay, and each pays more. The flat line
# also holds for the other orders that [ignore size](#Orders-that-ignore-size).

# %%
rows = []
for load in np.arange(0.5, 0.96, 0.05):
    for size in np.arange(0, 7.1, 0.2):
        rows.append([load, size, "FIFO, LIFO or random", load / (1 - load)])
        rows.append([load, size, "SJF", wait_of_size(size, load)])
bargain = pd.DataFrame(rows, columns=["load", "job size", "order", "mean_wait"])

# %%
alt = "Under SJF the mean wait rises with a job's size, and crosses the flat line of FIFO."
explore(bargain, alt, x="job size", y="mean_wait", hue="order", sliders="load", log="y")

# %% [markdown]
# Back at load 0.9, does the simulator treat winners and losers as the formula says? Divide each
# job's wait by the mean wait for its size. If the formula is right, these ratios average 1, among
# the small jobs and among the large.

# %%
small, large = [], []
for k in range(40):
    run = qlib.simulate(singles[-1], 400_000, seed=SEED + k, arrays=True)
    ratio = run.waits / wait_of_size(run.services, 0.9)
    small.append(ratio[run.services < break_even].mean())
    large.append(ratio[run.services > break_even].mean())
check_close([small, large], 1, within=0.05)

# %% [markdown]
# To see the whole picture we sort the jobs into classes by size, each half a unit wide. We also
# count the waits that exceed various limits, since people remember their worst wait better than
# their mean one. Large jobs and long waits are rare, so these runs are longer than the earlier
# ones.

# %%
classes, tails = [], []
for order in "FIFO", "SJF":
    queue = Queue.at_load(0.9, discipline=order.lower())
    for k in range(SJF_RUNS):
        run = qlib.simulate(queue, SJF_LONG_CUSTOMERS, warmup=2000, seed=SEED + k, arrays=True)
        class_means = pd.Series(run.waits).groupby(np.floor(2 * run.services) / 2).mean()
        classes += [(order, low + 0.25, wait) for low, wait in class_means.items()]
        tails += [(order, t, np.mean(run.waits > t)) for t in range(0, 101, 10)]
classes = pd.DataFrame(classes, columns=["discipline", "size", "wait"]).query("size < 7")
tails = pd.DataFrame(tails, columns=["discipline", "limit", "share"])

# %% tags=["hide-input"]
left, right = plots.subplots(1, 2, height=3.3)
seen = tails.query("discipline == 'SJF' or limit <= 50")  # longer FIFO waits are too rare
for ax, rows, x, y in (left, classes, "size", "wait"), (right, seen, "limit", "share"):
    sns.lineplot(rows, x=x, y=y, ax=ax, **look)
size, limit = np.linspace(0, 7), np.linspace(0, 100)
left.plot([0, 7], [9, 9], color=plots.COLORS[0], linewidth=1, label="FIFO, exact")
left.plot(size, wait_of_size(size, 0.9), color=plots.COLORS[1], linewidth=1, label="SJF, exact")
right.plot(limit, qlib.exact(Queue.at_load(0.9)).wait_tail(limit), color=plots.COLORS[0], lw=1)
left.set(yscale="log", xlabel="job size (service times)", ylabel="mean wait (service times)")
right.set(yscale="log", xlabel="time $t$ (service times)", ylabel="share who wait longer than $t$")
figure("Under SJF large jobs wait far longer, and the tail grows.", "sjf_who_pays", legend="above")

# %% [markdown]
# On the right the two tails cross. SJF makes waits of more than 10 much rarer, and waits of more
# than 100 far more common. For FIFO the shares are exact, from chapter 1.

# %%
over_10 = tails.query("discipline == 'SJF' and limit == 10").share
over_100 = tails.query("discipline == 'SJF' and limit == 100").share
exact_fifo = qlib.exact(Queue.at_load(0.9)).wait_tail([10, 100])
simulated = [stats.interval(100 * over_10), stats.interval(100 * over_100)]
show({"wait over": [10, 100], "FIFO, exact (%)": 100 * exact_fifo, "SJF (%)": simulated})

# %%
check_between(over_10, None, exact_fifo[0] / 5, "SJF has under a fifth as many waits over 10.")
check_between(over_100, 50 * exact_fifo[1], None, "It has over 50 times as many over 100.")
fifo_over_10 = tails.query("discipline == 'FIFO' and limit == 10").share
with expect_failure():
    check_between(fifo_over_10, None, exact_fifo[0] / 5, "The FIFO runs have as few over 10.")

# %% [markdown]
# Most people gain, and a few lose heavily. A large job is never shut out for ever, since the line
# empties sooner or later, but it may have to wait until then. Whether that is acceptable depends
# on what was promised. SJF is excellent for a target on the mean, and can be ruinous for a target
# on the longest wait.
#
# ## Orders that ignore size
#
# Does *any* reshuffling change the mean? Try last in, first out (LIFO), which is how a pile of
# papers gets dealt with, and random order, which is how a crowded bar does.
#
# Neither rule looks at the sizes. So whichever job is picked, its service time is a fresh draw
# from the same distribution, and someone who only counts the customers could not tell these queues
# from FIFO. They have the same $L_q$ and, by Little's law, the same $W_q$. This argument does not
# apply to SJF, because SJF does use the sizes. At load 0.7, then, all three should wait $0.7/0.3$
# on average.

# %%
rows = []
for order in "fifo", "random", "lifo":
    queue = Queue.at_load(0.7, discipline=order)
    for k in range(40):
        run = qlib.simulate(queue, 600_000, seed=SEED + k, arrays=True)
        rows.append((order, run.mean_wait, run.waits.var()))
orders = pd.DataFrame(rows, columns=["discipline", "mean_wait", "variance"])
beside_theory(orders, 0.7 / 0.3)
check_close(orders, 0.7 / 0.3, within=0.02)

# %% [markdown]
# What does change is how the waiting is shared out. Since these rules ignore the sizes, we may as
# well draw each service time when its turn *starts*, whoever takes that turn. The turns then start
# at the same moments under all three rules, and a rule only decides who gets which turn. (That is
# the difference from the swaps at the start of this chapter, where a job of known size took its
# size with it, and so moved the next start.)
#
# Now let two waiting customers exchange turns, so that the later arrival goes first. The sum of
# their waits is the same. But one now waits longer than either did before, and the other shorter,
# so the variance rises. FIFO makes no such exchanges and has the smallest variance. LIFO makes
# them all and has the largest. For M/M/1 the mean *square* of the wait under FIFO is
# $2\rho/(1 - \rho)^2$, from the exponential tail in chapter 1. Two classical results, which we
# check here without deriving them, divide it by $1 - \rho/2$ for random order and by $1 - \rho$
# for LIFO. Take away the square of the mean, and you have the variance of a wait.

# %%
mean_squares = 2 * 0.7 / 0.3**2 / np.array([1, 1 - 0.7 / 2, 1 - 0.7])
variances = mean_squares - (0.7 / 0.3) ** 2
beside_theory(orders, variances, measure="variance")
check_close(orders, variances, within=0.05, measure="variance")

# %% [markdown]
# That is the case for the ordinary line. If you know nothing about the jobs and may not interrupt
# them, no order will shorten the mean wait, and FIFO shares it out most evenly. If you do know the
# sizes, you can do far better. Notice, finally, that every wait in our derivation carries the
# factor $E[S^2]$. How the variability of the sizes drives the wait is the subject of
# [chapter 4](04_service_variability.ipynb).
#
# ## Findings

# %% tags=["hide-input"]
say(f"""
- With one server, SJF cuts the mean wait from 1 to {sjf_wait(0.5):.2f} at load 0.5, and from 9 to
  {sjf_wait(0.9):.2f} at 0.9. An error of 2% between the simulation and the formula is ruled out,
  and the run means vary less than under FIFO.
- The gain carries over to two and four servers. At load 0.9, SJF saves over half of the wait.
- At load 0.7 SJF removes {removed[1]:.0%} of the wait, and a second server {removed[3]:.0%}.
- At load 0.9 the largest {1 - winners:.0%} of jobs wait longer on average than under FIFO, and very
  long waits become more common.
- LIFO and random order leave the mean wait alone, and raise its variance.
- At load 0.5, ten unpaired runs of 100 customers miss the gain more often than not. Paired runs,
  at no extra cost, find it more than nine times in ten.
""")

# %% [markdown]
# ## Exercises
#
# **Exercise 3.1.** With a pencil: go back to the five jobs that arrive at times 0, 1, 2, 3 and 4
# with sizes 5, 8, 1, 3 and 2. What is their total wait if the *longest* job in line goes first?

# %% [markdown] tags=["hint"]
# **Hint.**
# The first job is alone when it starts. By the time it ends, all the others are in line.

# %% [markdown] tags=["solution"]
# **Solution.**
# The sizes go in the order 5, 8, 3, 2, 1 and start at times 0, 5, 13, 16 and 18. The total wait is
# the sum of the starts less the sum of the arrivals, $52 - 10 = 42$. FIFO's 39 was nearly as bad,
# because the longest job happened to be at the front.

# %% tags=["solution"]
check(by_priority(arrivals, sizes, -np.array(sizes)).sum() == 42, "The total wait is 42.")

# %% [markdown]
# **Exercise 3.2.** Make `by_priority` serve last in, first out, without changing it. Find the wait
# of each of these 200 jobs, with one server.

# %%
pile = qlib.simulate(Queue.at_load(0.9, discipline="lifo"), 200, seed=SEED)

# %% tags=["exercise"]
# Your code here. Use pile.arrivals and pile.services, and call the result my_waits.

# %%
check_answer("my_waits", pile.waits)

# %% [markdown] tags=["hint"]
# **Hint.**
# The lowest number goes first. What number is lowest for the latest arrival?

# %% [markdown] tags=["solution"]
# **Solution.**
# Minus the arrival time. Any rule that can rank a job on arrival is a choice of priorities.

# %% tags=["solution"]
latest_first = by_priority(pile.arrivals, pile.services, -pile.arrivals)
check_answer("latest_first", pile.waits)

# %% [markdown]
# **Exercise 3.3.** A programmer trusts the type hint, and writes `priority=int(size)`. A
# supermarket goes further, and knows only two classes: "size below 1", who go first, and the rest.
# With one server at load 0.8, what share of SJF's saving does each keep? Average over 20 runs of
# 2,000 jobs.

# %% tags=["exercise"]
# Your code here. Call the supermarket's share, a number from 0 to 1, my_share.

# %%
check_answer("my_share", (4 - 2.507) / (4 - sjf_wait(0.8)), margin=0.04)

# %% [markdown] tags=["hint"]
# **Hint.**
# Give `by_priority` the same customers with different priorities. A ratio of two paired
# savings is much steadier than either of them.

# %% [markdown] tags=["solution"]
# **Solution.**
# Jobs within a class are served in order of arrival, so only the swaps between
# classes remain. But those are the swaps with the largest $x - y$. Rounding does lose something,
# and yet even a crude guess at the sizes is worth having. Cobham's formula for classes gives the
# supermarket an exact wait of 2.507, against 4 under FIFO, and so 70% of the saving.

# %% tags=["solution"]
whole, express = [], []
for k in range(20):
    run = qlib.simulate(Queue.at_load(0.8), 2000, seed=SEED + k)
    best = run.mean_wait - qlib.replay(run.arrivals, run.services, discipline="sjf").mean_wait
    for kept, ranks in (whole, run.services.astype(int)), (express, run.services >= 1):
        kept.append((run.mean_wait - by_priority(run.arrivals, run.services, ranks).mean()) / best)
share = stats.interval(express)
show({"kept by int(size)": stats.interval(whole), "kept by two classes": share})
check_between(whole, 0.9, 1, "Rounding loses something, but less than a tenth.")
check_answer("share", (4 - 2.507) / (4 - sjf_wait(0.8)), margin=0.04)

# %% [markdown]
# **Exercise 3.4.** At load 0.7, pooling two FIFO queues into M/M/2 did more good than SJF. Is that
# so at every load?

# %% [markdown] tags=["hint"]
# **Hint.**
# By chapter 1, pooling two queues never saves much more than half the wait at heavy load.
# Compare `sjf_wait` with $\rho^2/(1 - \rho^2)$, and let `brentq` find where they cross.

# %% [markdown] tags=["solution"]
# **Solution.**
# No. The share that pooling saves falls towards one half as the load rises, while the
# share that SJF saves keeps growing. SJF wins above this load:

# %% tags=["solution"]
show(brentq(lambda load: sjf_wait(load) - load**2 / (1 - load**2), 0.5, 0.99))

# %% [markdown]
# **Exercise 3.5.** In the scatter plot of paired runs, no point lies above the line. Show that
# this is no accident: with one server, starting empty, SJF never has a larger total wait than FIFO
# on the same customers.

# %% [markdown] tags=["hint"]
# **Hint.**
# The server is busy during the same periods under both rules. Within one such period,
# compare the total size of the first $k$ jobs that each rule serves.

# %% [markdown] tags=["solution"]
# **Solution.**
# FIFO's first $k$ jobs are the first $k$ to arrive. Suppose that SJF's first $k$
# include some that arrived later than these. Then just as many of the early ones have been left
# out. Those were in line whenever a latecomer was chosen, so they are at least as large. Hence
# SJF's first $k$ jobs take no longer in total, and its next service starts no later than FIFO's.
# The total wait is the sum of the starting times minus the sum of the arrival times, so it cannot
# be larger. We check this on all the short runs from the trap.

# %% tags=["solution"]
check(paired_runs <= under_fifo + 1e-9, "SJF does at least as well as FIFO in all 4,000 pairs.")

# %% [markdown]
# **Exercise 3.6.** The owner of the thesis has complained. Design a rule that keeps most of SJF's
# saving at load 0.9 but shortens the very longest waits, and try it with `by_priority`. How would
# you show a manager what is being traded for what?

# %% [markdown] tags=["hint"]
# **Hint.**
# Let a job's claim grow with the time that it has waited. Since all jobs age at the same rate, the
# ranking can still be fixed on arrival.

# %% [markdown] tags=["solution"]
# **Solution.**
# One answer is the priority `arrival + weight * size`. A weight of 0 is FIFO, and a huge one is
# SJF. In between, a job of size $x$ cannot be passed by anyone who comes more than `weight` times
# $x$ after it, which limits its wait. Try several weights on the same customers, and plot the mean
# wait against the 99.9th percentile. No point on that curve is the right one: choosing it is the
# manager's job.

# %% [markdown]
# ## Further reading
#
# - [Cobham (1954)](references.md#cobham1954), for the argument that we followed, made for classes.
# - [Phipps and Van Voorhis (1956)](references.md#phipps1956), for the step from classes to sizes.
# - [Schrage and Miller (1966)](references.md#schrage1966), for the further gain when a job may be
#   interrupted.
# - [Harchol-Balter (2013)](references.md#harcholbalter2013), a textbook that compares all these
#   orders of service, and asks which are fair.
