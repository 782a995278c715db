# %% [markdown]
# # 11. Who goes first?
#
# You have sat in the emergency department for two hours with a sprained wrist. A man comes in
# clutching his chest, and is seen at once. You do not object. But the time that he saved came from
# somewhere, and some of it was yours. Every busy system has such a rule, from the triage nurse to
# the scheduler in your phone, and some will even drop a job half done for a better one. **What can
# an order of service buy, and who gets the bill?**
#
# **You will learn**
#
# - how to derive the wait of each priority class;
# - what no order of service can change, and how to find the cheapest order;
# - what is gained by interrupting a job, or by sharing the server among all jobs at once;
# - how to judge a rule by its slowdown and by its 99th percentile;
# - whether favouring the short jobs really starves the long ones.

# %% tags=["parameters"]
from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd
import seaborn as sns
from scipy.optimize import brentq

import qlib
from qlib import Classes, Deterministic, Exponential, Queue, plots, stats
from qlib.notebook import (
    beside_theory,
    check,
    check_answer,
    check_between,
    check_close,
    explore,
    figure,
    say,
    show,
)

plots.use_style("minutes")

SEED = 11  # any whole number from 0 up
PRIORITY_RUNS = 30  # runs under each discipline
PRIORITY_CUSTOMERS = 250_000  # patients in each run that tests a formula
PRIORITY_SHORT_RUN = 200_000  # patients in each run where we look at every wait
PRIORITY_PRECISION = 0.0125  # the relative half-width of the estimates that test a formula

# %% [markdown]
# ## Triage
#
# Our imaginary department has one doctor. Patients arrive as a Poisson stream, and a nurse sorts
# them into three **classes**. One in ten is urgent and takes 25 minutes on average, three are
# standard and take 15, and six are minor and take 5. Within a class the times are exponential. We
# set the load to 0.8. Each patient's class is a matter of independent chance, so by the splitting
# property of [chapter 1](01_theory.ipynb) each class arrives as a Poisson stream of its own.
#
# `Classes` takes each class's share and service time, most urgent first. Under the discipline
# `"priority"`, a doctor who comes free takes the most urgent class that is waiting, and within it
# whoever came first. Nobody is interrupted.

# %%
KINDS = {
    "urgent": (0.1, Exponential(25)),
    "standard": (0.3, Exponential(15)),
    "minor": (0.6, Exponential(5)),
}


def department(discipline: str, load: float = 0.8) -> Queue:
    return Queue.at_load(load, Classes(KINDS), discipline=discipline)


# %% [markdown]
# ### Cobham's formula
#
# Number the classes from 1, the most urgent. Class $k$ has the arrival rate $\lambda_k$, the
# service time $S_k$, the load $\rho_k = \lambda_k E[S_k]$ and the mean wait $W_{q,k}$. Write
# $\sigma_k = \rho_1 + \cdots + \rho_k$ for the load of that class and all above it, and
# $\sigma_0 = 0$.
#
# In [chapter 3](03_sjf.ipynb) we followed a job and found that it waits for three things: the
# service in progress, those ahead of it in line, and those who overtake it. The first is
# $W_0 = \lambda E[S^2]/2$, as it was there. For the second, Little's law puts
# $\lambda_j W_{q,j}$ patients of class $j$ in line, and they hold $\rho_j W_{q,j}$ of work. The
# third comes from the classes strictly above ours, at the rate $\sigma_{k-1}$. So
#
# $$W_{q,k} = W_0 + \sum_{j \le k} \rho_j W_{q,j} + \sigma_{k-1} W_{q,k}.$$
#
# Collect the terms in $W_{q,k}$, including the last one of the sum:
#
# $$(1 - \sigma_k)\, W_{q,k} = W_0 + \sum_{j \lt k} \rho_j W_{q,j}.$$
#
# For the top class the sum is empty, and $W_{q,1} = W_0/(1 - \sigma_1)$. For any other, the
# right-hand side is what the class above *finds* on arrival, and by the first equation that equals
# $(1 - \sigma_{k-2})\, W_{q,k-1}$. Multiply both sides by $1 - \sigma_{k-1}$, and you see that
# $(1 - \sigma_{k-1})(1 - \sigma_k)\, W_{q,k}$ is the same for each class as for the one above. For
# the top class it is $W_0$. This gives the formula of [Cobham (1954)](references.md#cobham1954):
#
# $$W_{q,k} = \frac{W_0}{(1 - \sigma_{k-1})(1 - \sigma_k)}.$$
#
# One factor is for those who were there before you, your own class included. The other is for those
# who come later and still go first. With a class for every size the two become equal, which is
# where chapter 3's square came from.

# %%
shares = pd.Series({name: share for name, (share, _) in KINDS.items()})
means = pd.Series({name: service.mean for name, (_, service) in KINDS.items()})
rates = department("fifo").arrival_rate * shares
loads = rates * means
W0 = (rates * means**2).sum()  # an exponential has E[S^2] = 2 E[S]^2


def cobham(order: list[str]) -> pd.Series:
    sigma = loads[order].cumsum()
    above = sigma - loads[order]
    return W0 / ((1 - above) * (1 - sigma))


# %%
triage = cobham(["urgent", "standard", "minor"])
fifo_wait = qlib.exact(department("fifo")).mean_wait
show(pd.DataFrame({"load": loads, "FIFO": fifo_wait, "triage": triage}).rename_axis("class"))

# %% [markdown]
# Under FIFO every class has the same mean wait. Triage cuts it sharply for the urgent, and
# lengthens it for minor cases such as your wrist. To test the formula we turn to `replicate`,
# whose table has a column for each class.


# %%
def class_waits(queue: Queue, customers: int = PRIORITY_CUSTOMERS) -> dict[str, pd.Series]:
    runs = qlib.replicate(queue, PRIORITY_RUNS, customers, warmup=2000, seed=SEED)
    return {name: runs[f"mean_wait[{name}]"] for name in KINDS}


found = class_waits(department("priority"))
beside_theory(found, triage)
check_close(found, triage, within=0.05)

# %% [markdown]
# ## The conservation law
#
# Could a cleverer nurse shorten everybody's wait? Think of the **work** in the department: the time
# that the doctor would need to finish with everyone present. It jumps at each arrival, and runs
# down by a minute each minute. It does so *whoever* is being treated. So the work is the same under
# every order of service, provided that the doctor never rests while there is something to do.
#
# Without interruptions, the mean work is $W_0$ in the consulting room and $\rho_k W_{q,k}$ for each
# class in the line. Under FIFO the work that you find is your wait, whose mean is $W_0/(1 - \rho)$.
# Equate the two, and
#
# $$\sum_k \rho_k W_{q,k} = \frac{\rho\, W_0}{1 - \rho}.$$
#
# This is the **conservation law**. It holds for any rule that neither interrupts nor looks at the
# sizes within a class. One class's wait can be shortened only by lengthening another's: a minute
# saved in class $j$ costs $\rho_j/\rho_k$ minutes if it is passed to class $k$. Here are all six
# ways to rank ours.

# %%
orders = pd.DataFrame({", ".join(order): cobham(list(order)) for order in permutations(KINDS)}).T
orders = orders[list(KINDS)].rename_axis("order")
show(orders.assign(**{"all patients": orders @ shares, "weighted by load": orders @ loads}))
check(np.isclose(orders @ loads, loads.sum() * fifo_wait), "All six have FIFO's weighted sum.")
check(triage @ shares > fifo_wait, "Triage raises the mean wait of all patients.")

# %% [markdown]
# The last column never moves. The one before it does, because it weights each class by its number
# of patients and not by its work. Notice that triage, in the first row, gives all patients a
# *longer* mean wait than FIFO did. It lets the long cases go first, which is the reverse of
# shortest job first. A manager who is judged on the mean wait would abolish it.
#
# ### The $c\mu$ rule
#
# The mean is the wrong measure, of course, because a minute's wait does more harm to some patients
# than to others. Suppose that a minute's wait costs $c_k$ in class $k$. (Here $c$ is a cost, as
# the rule's name demands, and not a number of servers.) There are $\lambda_k W_{q,k}$ such
# patients in line, and $\lambda_k = \mu_k \rho_k$, where $\mu_k = 1/E[S_k]$. So the cost runs up
# at the rate
#
# $$\sum_k c_k \lambda_k W_{q,k} = \sum_k (c_k \mu_k)\,(\rho_k W_{q,k}).$$
#
# By the conservation law the terms $\rho_k W_{q,k}$ have a fixed total, and each unit of term $k$
# costs $c_k \mu_k$. Swapping two neighbours in the ranking moves some of that total from one to
# the other and, by Cobham's formula, changes no other class. So the swap lowers the cost whenever
# it promotes the class with the higher $c_k \mu_k$. This is the **$c\mu$ rule**: rank the classes
# by cost per minute of waiting, divided by minutes of service. Say that an urgent minute costs 10,
# a standard one 2 and a minor one 1.

# %%
costs = pd.Series({"urgent": 10, "standard": 2, "minor": 1})
show((costs / means).add_prefix(r"$c\mu$, "))

# %%
bills = (orders @ (costs * rates)).sort_values()
show(bills.rename("cost a minute"))
check(bills.idxmin() == "urgent, minor, standard", r"The $c\mu$ order is the cheapest of the six.")

# %% [markdown]
# Your wrist should go ahead of the standard cases! It matters half as much, but it is out of the
# way in a third of the time. This is the case for a fast track. Neither the arrival rates nor the
# variances come into the rule, and with equal costs it says "shortest mean first".
#
# ## Preemption
#
# The man with the chest pain still waits, and a share $1 - \sigma_1$ of his wait is $W_0$: he is
# mostly waiting for the doctor to finish with someone else. Under `"preemptive"` priority the
# doctor drops a less urgent patient at once, and later resumes where she stopped. A patient may
# now wait in several instalments, so we define the wait as the sojourn less the service.
#
# A class can now ignore all those below it. On arrival, a patient of class $k$ finds the work of a
# department that has only classes 1 to $k$. We know that from FIFO: it is $W_{0,k}/(1 - \sigma_k)$,
# where $W_{0,k}$ is the part of $W_0$ that comes from those classes. That work and the patient's
# own must be done. And higher classes now cut in throughout the *sojourn*, which stretches it by
# the factor $1/(1 - \sigma_{k-1})$:
#
# $$W_k = \frac{1}{1 - \sigma_{k-1}} \left( \frac{W_{0,k}}{1 - \sigma_k} + E[S_k] \right).$$

# %%
sigma = loads.cumsum()
work_found = (rates * means**2).cumsum() / (1 - sigma)
preemptive = (work_found + means) / (1 - (sigma - loads)) - means

# %%
interrupted = class_waits(department("preemptive"))
beside_theory(interrupted, preemptive)
check_close(interrupted, preemptive, within=0.05)

# %% tags=["hide-input"]
say(
    f"The urgent wait falls from {triage['urgent']:.1f} minutes to {preemptive['urgent']:.2f}, all "
    "of it spent behind other urgent cases. The minor cases wait "
    f"{preemptive['minor'] - triage['minor']:.1f} minutes longer."
)

# %% [markdown]
# We have assumed that an interruption wastes no time, which is doubtful for a doctor but nearly
# true for a computer. So from here on, think of the patients as *jobs* and of their service times
# as *sizes*, and let us see what else a free interruption can do.
#
# ### Processor sharing
#
# A computer seldom knows which job is urgent, or how long any will take. So it gives each a few
# milliseconds in turn. In the limit of tiny turns this is **processor sharing** (PS): when $n$ jobs
# are present, each is served at $1/n$ of full speed. There is no line at all. Try it with a pencil
# on a job of size 6 that arrives at time 0, and jobs of sizes 2 and 1 that arrive at times 1 and 2.

# %%
arrivals, sizes = [0, 1, 2], [6, 2, 1]
shared = qlib.replay(arrivals, sizes, discipline="ps")
show({"arrival": arrivals, "size": sizes, "exit": shared.arrivals + shared.sojourns})

# %% [markdown]
# From time 2 there are three jobs, so the smallest takes 3 minutes and leaves at 5. The middle one
# has half a minute's work left by then, and does it at half speed. Under FIFO both would have sat
# behind the large job until time 6.
#
# What is the mean sojourn? With exponential sizes, $n$ jobs each finish at the rate $\mu/n$. The
# total is $\mu$, so the flow diagram is that of M/M/1, and $W = E[S]/(1 - \rho)$. The remarkable
# fact, which we shall test but not prove, is that this holds for **any** distribution of sizes.
# More than that, a job of size $x$ has the mean sojourn
#
# $$W(x) = \frac{x}{1 - \rho}.$$
#
# It is as if the others took their share $\rho$ of the server, and left you the rest. Under FIFO,
# variance lengthens the wait because one very long job blocks everyone behind it. Under PS that
# job takes only its equal share. A result that depends on a distribution only through its mean is
# called **insensitive**. Here are three kinds of job, all with a mean of 10 minutes, at load 0.8.

# %%
wild = qlib.HyperExponential(probs=(0.9, 0.1), means=(5, 55))
laws = {"constant": Deterministic(10), "exponential": Exponential(10), "very variable": wild}
sharing = {name: Queue.at_load(0.8, law, discipline="ps") for name, law in laws.items()}
estimates = {
    name: qlib.estimate(queue, PRIORITY_PRECISION, seed=SEED) for name, queue in sharing.items()
}

# %%
in_turn = [qlib.exact(Queue.at_load(0.8, law)).mean_wait for law in laws.values()]
ps_waits = [law.mean / (1 - 0.8) - law.mean for law in laws.values()]
simulated = list(estimates.values())
show({"sizes": list(laws), "FIFO, exact": in_turn, "PS, exact": ps_waits, "PS": simulated})
check_close(estimates, ps_waits, within=0.05)

# %% [markdown]
# The mean wait under PS does not depend on the variance. So PS beats FIFO if the sizes are more
# variable than the exponential, and loses if they are less variable: equal jobs that share a
# server all finish late.
#
# ### Shortest remaining processing time
#
# If we may interrupt *and* we know the sizes, we can do best of all. Under **shortest remaining
# processing time** (SRPT) the server always works on the job that is closest to finishing. With one
# server, no rule ever has fewer jobs present (exercise 11.4), and so by Little's law none has a
# shorter mean wait. Here are the three jobs again.

# %%
by_rule = {rule: qlib.replay(arrivals, sizes, discipline=rule) for rule in ("fifo", "ps", "srpt")}
show({"size": sizes} | {f"wait, {rule.upper()}": run.waits for rule, run in by_rule.items()})

# %% [markdown]
# At time 2 the newcomer's size ties with what is left of the middle job, and a tie is no reason to
# interrupt. Notice too that the large job waits no longer under SRPT than under PS. Keep that in
# mind.
#
# [Schrage and Miller (1966)](references.md#schrage1966) found the mean sojourn of a job of size
# $x$. With chapter 3's $\rho(x)$, the load from jobs smaller than $x$, it is
#
# $$
# \begin{aligned}
# W(x) ={} & \frac{\lambda E[\min(S, x)^2]}{2\,(1 - \rho(x))^2} \\
# & + \int_0^x \frac{dt}{1 - \rho(t)}.
# \end{aligned}
# $$
#
# We have met both parts. The first is the time until the job starts. It is the wait under shortest
# job first (SJF), except that a larger job is in the way only during its last $x$ minutes. The
# second is the job's own service, stretched by interruptions. When $t$ is left, only jobs smaller
# than $t$ can cut in, so the job is interrupted less as it nears the end.
#
# `qlib.exact` does the integrals, and `cache` saves us from waiting for them twice. Our classes
# differ in size, so they make a good test of the formula.


# %%
@cache
def solved(discipline: str, load: float) -> qlib.Solution:
    return qlib.exact(department(discipline, load))


shortest = class_waits(department("srpt"))
schrage_miller = solved("srpt", 0.8).by_class.mean_wait
beside_theory(shortest, schrage_miller)
check_close(shortest, schrage_miller, within=0.05)

# %% [markdown]
# ## Who pays?
#
# Ten minutes' delay is nothing on a day's job, and maddening on a one-minute one. The **slowdown**
# is a job's sojourn divided by its size, so that 1 is perfect. We give the department's patients to
# each discipline in turn, and measure the slowdown of those whose size is within a tenth of 1, 3,
# 10, 30 and 100 minutes. We keep each run's 99th percentile for later.

# %%
NAMES = {"fifo": "FIFO", "priority": "priority", "preemptive": "preemptive"}
NAMES |= {"sjf": "SJF", "ps": "PS", "srpt": "SRPT"}
queues = {name: department(discipline) for discipline, name in NAMES.items()}
exact = {name: solved(discipline, 0.8) for discipline, name in NAMES.items()}

# %%
points, rows = [], []
for name, queue in queues.items():
    for k in range(PRIORITY_RUNS):
        run = qlib.simulate(queue, PRIORITY_SHORT_RUN, warmup=2000, seed=SEED + k, arrays=True)
        for size in 1, 3, 10, 30, 100:
            near = abs(run.services - size) < size / 10
            points.append((name, size, np.mean(1 + run.waits[near] / run.services[near])))
        rows.append((name, np.quantile(run.waits, 0.99)))
slowdowns = pd.DataFrame(points, columns=["discipline", "size", "slowdown"])
tails = pd.DataFrame(rows, columns=["discipline", "percentile"])

# %% tags=["hide-input"]
ax, x = plots.subplots(height=3.3), np.geomspace(0.7, 300, 80)
look = {"hue": "discipline", "style": "discipline"} | plots.POINTS
sns.lineplot(slowdowns, x="size", y="slowdown", ax=ax, **look)
for color, (name, solution) in zip(plots.COLORS, exact.items(), strict=True):
    dashes = "--" if name == "preemptive" else "-"
    ax.plot(x, 1 + solution.wait_given_size(x) / x, dashes, color=color, linewidth=1.2, zorder=1)
ax.set(xscale="log", yscale="log", xlabel="job size (minutes)", ylabel="mean slowdown")
figure(
    "Slowdown falls with size under FIFO and triage, is flat under PS, and rises under SRPT.",
    "priority_slowdown",
    legend="right",
)

# %% [markdown]
# The points are simulated, and the lines are exact, from each solution's `wait_given_size`.
#
# - **FIFO** gives everyone the same mean wait, so the smallest jobs have the largest slowdown.
#   LIFO and random order ignore size too, and have the same curve.
# - **Triage**, with or without preemption, is harder still on the small jobs here, since most of
#   them are minor.
# - **SJF** helps them, but they must still sit out the job in service.
# - **PS** slows everybody by the same factor, $1/(1 - \rho) = 5$. That makes it the usual standard
#   of fairness.
# - **SRPT** hardly delays the small jobs, and slows the large ones most.

# %%
points = slowdowns[["discipline", "size"]].drop_duplicates().itertuples(index=False)
curves = [1 + exact[name].wait_given_size(size) / size for name, size in points]
check_close(slowdowns, curves, within=0.15, measure="slowdown", by=["discipline", "size"])

# %%
ps = slowdowns.query("discipline == 'PS'")
small, large = (ps[ps["size"] == size].slowdown.to_numpy() for size in (1, 10))
check_between(small / large, 0.95, 1.05, "PS slows sizes 1 and 10 alike, to within 5%.")

# %% [markdown]
# And what does each rule do for the mean wait of all patients? These values are exact.

# %%
overall = pd.Series({name: solution.mean_wait for name, solution in exact.items()})
show(overall)
check(overall.idxmin() == "SRPT", "SRPT has the shortest mean wait.")

# %% [markdown]
# But SRPT takes no account of urgency, and our urgent cases are the long ones. The explorer shows
# the same comparison class by class. Find the best rule for the urgent, and then for the minor.
# Then raise the load, and see under which rules the urgent patients' wait hardly changes.

# %% tags=["hide-input"]
contest = []
for discipline, name in NAMES.items():
    for load in 0.7, 0.8, 0.9, 0.95:
        by_class = solved(discipline, load).by_class
        contest += [(name, load, kind, wait) for kind, wait in by_class.mean_wait.items()]
explore(
    pd.DataFrame(contest, columns=["order", "load", "class", "mean wait (minutes)"]),
    "Each class's mean wait against the load. Only triage shields the urgent from a high load.",
    x="load",
    y="mean wait (minutes)",
    hue="order",
    sliders="class",
    log="y",
    start={"load": 0.8, "class": "urgent"},
)

# %% [markdown]
# ## Trap: SRPT seems sure to starve the large jobs
#
# SRPT has by far the shortest mean wait, and yet designers are wary of it. They fear
# **starvation**: a large job gives way to nearly everything, so it will surely never finish. There
# is even evidence: in the slowdown figure, a job of 100 minutes takes much longer under SRPT than
# under FIFO. So the designer chooses processor sharing, which is fair to all.
#
# But that compares SRPT with one rule and then picks another. Look at what the same job suffers
# under PS.

# %%
hundred = slowdowns.query("size == 100 and discipline in ('FIFO', 'PS', 'SRPT')")
promised = {name: 1 + solution.wait_given_size(100) / 100 for name, solution in exact.items()}
beside_theory(hundred, promised, measure="slowdown")

# %%
slow = {name: rows.slowdown.to_numpy() for name, rows in hundred.groupby("discipline")}
check_between(slow["SRPT"] / slow["FIFO"], 2.5, 4, "SRPT takes 2.5 to 4 times as long as FIFO.")
check_between(slow["SRPT"] / slow["PS"], 0.9, 1.1, "It differs from PS by less than a tenth.")

# %% [markdown]
# Almost the same! A very large job under SRPT gets the server whenever nobody else wants it, which
# is a share $1 - \rho$ of the time. And that is just what it got under PS. Being last in line costs
# it little more than sharing did, because the small jobs were going to come and go during its stay
# in any case. SRPT only gets them out sooner. Here is the ratio of the two mean sojourns, for every
# size and at three loads.


# %%
def against_ps(x: np.ndarray, load: float) -> np.ndarray:
    return (x + solved("srpt", load).wait_given_size(x)) / (x / (1 - load))


grid = np.geomspace(1, 500, 80)
ratios = pd.DataFrame({f"load {load}": against_ps(grid, load) for load in (0.5, 0.8, 0.95)}, grid)

# %%
ax = sns.lineplot(ratios)
ax.axhline(1, color=plots.INK, linewidth=0.8)
ax.set(xscale="log", xlabel="job size (minutes)", ylabel="mean sojourn, SRPT / PS", ylim=0)
figure("Only the very largest jobs do worse under SRPT than under PS, and only at high load.")

# %%
break_even = brentq(lambda x: against_ps(x, 0.8) - 1, 10, 150)
losers = Classes(KINDS).sf(break_even)
show({"break-even size": break_even, "share who lose": losers}, formats={"share who lose": ".1%"})
check(ratios["load 0.5"] < 1, "At load 0.5 every size does better under SRPT.")
check(ratios["load 0.8"] < 1.08, "At load 0.8 no size does as much as 8% worse.")

# %% tags=["hide-input"]
worst = ratios.max()
say(
    f"At load 0.8, {1 - losers:.1%} of the jobs are of a size that does better under SRPT, and the "
    f"rest lose {worst['load 0.8'] - 1:.0%} at worst. The fear has some ground near a load of 1: "
    f"at 0.95 the worst-off size takes {worst['load 0.95']:.1f} times as long as under PS."
)


# %% [markdown]
# At load 0.5 no size loses, and [Bansal and Harchol-Balter (2001)](references.md#bansal2001)
# proved that this is so for any distribution of sizes. **The remedy** for the trap is to compare a
# rule with the rule that you would use in its place.
#
# ## The 99th percentile
#
# Promises are seldom made about means. They say "99 patients in 100 wait less than this". Our short
# runs have already measured that percentile in the plain way, by keeping every wait and sorting
# them. `estimate` can do it without keeping them, and runs until it has the precision that we ask
# for. We try it first where the answer is known. Under preemption the urgent patients see nobody
# else, so they have an M/M/1 queue to themselves, with a load of 0.2.


# %%
def percentile(queue: Queue, precision: float) -> qlib.Estimate:
    return qlib.estimate(queue, precision, measure="wait_quantile", p=0.99, seed=SEED + 100)


urgent_alone = Queue.at_load(0.2, Exponential(25))
urgent_99 = percentile(urgent_alone, PRIORITY_PRECISION)
beside_theory(urgent_99, qlib.exact(urgent_alone).wait_quantile(0.99))
check_close(urgent_99, qlib.exact(urgent_alone).wait_quantile(0.99), within=0.05)

# %% tags=["hide-input"]
say(
    f"Their mean wait was {preemptive['urgent']:.0f} minutes, and yet one in a hundred waits more "
    f"than {urgent_99:.0f}. No ranking of the classes can mend that, since these patients wait "
    "only for each other."
)

# %% [markdown]
# Now for the whole department. FIFO has an exact answer. For the other rules we have none, so we
# set the two methods side by side. A percentile rests on the rare long waits, and costs more
# patients than a mean does, so we settle for a precision of 5%.

# %%
fifo_99 = exact["FIFO"].wait_quantile(0.99)
show({"99th percentile under FIFO": fifo_99})

# %%
p99 = {name: percentile(queues[name], 0.05) for name in ("priority", "PS", "SJF", "SRPT")}
by_sorting = {name: tails[tails.discipline == name].percentile for name in p99}
rough = [stats.interval(values) for values in by_sorting.values()]
show({"discipline": list(p99), "by `estimate`": list(p99.values()), "by sorting": rough})

# %%
low, high = fifo_99 * np.array([2, 1, 0.5, 0.5]), fifo_99 * np.array([3, 1.5, 0.85, 0.85])
check_between(p99, low, high, "Triage more than doubles it, PS raises it, SJF and SRPT cut it.")
check_between(by_sorting, low, high, "The sorted waits say the same.")

# %% [markdown]
# The tail ranks the rules differently. PS beat FIFO on the mean, and loses here. SJF and SRPT do
# well on both, though chapter 3 warns us that further out in the tail, where the largest jobs are,
# SJF does worse than FIFO. Triage looks very bad, but a percentile of *all* patients mostly tells
# us about the minor ones. A promise should name its class, and `estimate` takes
# `of_class="urgent"` for that.
#
# ## Findings

# %% tags=["hide-input"]
say(f"""
- Cobham's formula gives each class's wait. At load 0.8, triage turns {fifo_wait:.0f} minutes for
  all into {triage["urgent"]:.1f}, {triage["standard"]:.0f} and {triage["minor"]:.0f}, and
  preemption cuts the urgent wait to {preemptive["urgent"]:.2f}. An error of 5% in these waits is
  ruled out.
- Without interruptions, ranking the classes cannot change the sum of their waits weighted by
  load. So the cheapest ranking is by $c\\mu$, which can put a quick, minor case ahead of a slower
  and more serious one.
- Processor sharing slows every size by the same factor, and its mean wait does not depend on the
  variance of the sizes.
- SRPT has the shortest mean wait. At load 0.8 it does not starve the large jobs: only {losers:.1%}
  of jobs are of a size that does better under PS, and by {worst["load 0.8"] - 1:.0%} at most.
- The mean and the 99th percentile rank the rules differently. At load 0.8, PS beats FIFO on the
  first and loses on the second, and triage more than doubles the 99th percentile of all patients.
""")

# %% [markdown]
# ## Exercises
#
# **Exercise 11.1.** With a pencil: an M/M/1 queue has a mean service time of 1 and a load of 0.9.
# The owner sells a priority pass, without preemption, and a third of the customers buy it. What do
# they wait, and what do the others? What if eight in nine buy it?

# %% [markdown] tags=["hint"]
# **Hint.**
# Here $W_0 = 0.9$. Check your answer with the conservation law.

# %% [markdown] tags=["solution"]
# **Solution.**
# With $\sigma_1 = 0.3$ the buyers wait $0.9/0.7 = 1.29$, and the others ten times that. With
# $\sigma_1 = 0.8$ the waits are 4.5 and 45. The mean is still 9 in both cases, so the buyers gain
# only what the others lose. And the more of them buy, the more it costs not to.

# %% [markdown]
# **Exercise 11.2.** A flu epidemic doubles the arrival rate of minor cases, which takes the load to
# 1.04. The minor line now grows for ever. Under triage without preemption, what is the mean wait of
# an urgent patient?

# %% tags=["exercise"]
# Your code here. Call the wait, in minutes, my_wait.

# %% tags=["hide-input"]
check_answer("my_wait", 15.75, within=0.005)

# %% [markdown] tags=["hint"]
# **Hint.**
# The argument for the top class still holds, but take care over $W_0$. For what share of the time
# is the doctor now with a minor case?

# %% [markdown] tags=["solution"]
# **Solution.**
# The minor cases ask for 0.48 of her time, and get the 0.44 that is left. Each class adds to $W_0$
# its share of her time multiplied by its mean remaining service, which for an exponential is its
# mean. The department is overloaded, and yet the urgent wait hardly changes.

# %% tags=["solution"]
in_epidemic = (0.2 * 25 + 0.36 * 15 + 0.44 * 5) / (1 - 0.2)
check_answer("in_epidemic", 15.75, within=0.005)

# %% [markdown]
# **Exercise 11.3.** Write processor sharing yourself, and find the sojourn of each of these 100
# jobs.

# %%
batch = qlib.simulate(department("ps"), 100, seed=SEED)

# %% tags=["exercise"]
# Your code here. Use batch.arrivals and batch.services, and call the result my_sojourns.

# %%
check_answer("my_sojourns", batch.sojourns)

# %% [markdown] tags=["hint"]
# **Hint.**
# Keep a dict of the work left in each job present. With $n$ jobs, the next exit is $n$ times the
# least of those away, unless an arrival comes first.

# %% [markdown] tags=["solution"]
# **Solution.**
# Step from event to event, and take an equal part of each step off every job.

# %% tags=["solution"]
now, left, exits, coming = 0.0, {}, np.zeros(100), list(range(100))
while coming or left:
    next_arrival = batch.arrivals[coming[0]] if coming else np.inf
    next_exit = now + len(left) * min(left.values()) if left else np.inf
    step = min(next_arrival, next_exit) - now
    now, left = now + step, {job: work - step / len(left) for job, work in left.items()}
    if next_exit <= next_arrival:
        done = min(left, key=left.get)
        exits[done] = now
        del left[done]
    else:
        job = coming.pop(0)
        left[job] = batch.services[job]
stays = exits - batch.arrivals
check_answer("stays", batch.sojourns)

# %% [markdown]
# **Exercise 11.4.** Show that a rule which works on a job while a shorter one is present can always
# be improved, or at least matched. Then test, on the jobs of the last exercise, that SRPT never has
# more of them present than FIFO, SJF or PS.

# %% [markdown] tags=["hint"]
# **Hint.**
# Take all the time that the rule will spend on those two jobs from now on, and share it out
# differently. For the test, compare the sorted exit times.

# %% [markdown] tags=["solution"]
# **Solution.**
# Give the first part of that time to the job with less left, until it is done, and the rest to the
# other. The later of the two exits stays where it was, the earlier can only come sooner, and no
# other job is touched. Such swaps lead to SRPT. So its $k$th exit is never later than any other
# rule's, which is to say that it never has more jobs present.

# %% tags=["solution"]
leave = {}
for rule in "fifo", "sjf", "ps", "srpt":
    replayed = qlib.replay(batch.arrivals, batch.services, discipline=rule)
    leave[rule] = np.sort(replayed.arrivals + replayed.sojourns)
check([leave["srpt"] <= times + 1e-6 for times in leave.values()], "SRPT is never behind.")

# %% [markdown]
# **Exercise 11.5.** A second doctor joins, and the department takes twice as many patients, so the
# load is still 0.8. Guess what happens to each class's wait under triage, and then find out. Why
# does `qlib.exact` refuse?

# %% [markdown] tags=["hint"]
# **Hint.**
# Give `servers=2` to `Queue.at_load`, and the queue to `class_waits`. Which term of the derivation
# needed a single server?

# %% [markdown] tags=["solution"]
# **Solution.**
# Every wait falls by more than half. The derivation breaks at $W_0$: the time until one of two
# doctors comes free depends on whom they are treating, and that depends on the order of service. If
# all classes have the same exponential service it does not, and Cobham's formula holds with
# $W_0 = C\,E[S]/c$, where $C$ is Erlang's probability of waiting.

# %% tags=["solution"]
pooled = Queue.at_load(0.8, Classes(KINDS), servers=2, discipline="priority")
two_doctors = class_waits(pooled, customers=100_000)
show({name: stats.interval(waits) for name, waits in two_doctors.items()})
check_between(two_doctors, None, triage / 2, "Every wait is less than half of what it was.")

# %% [markdown]
# **Exercise 11.6.** Once the rule is known, people play to it. Suppose that some minor patients
# talk their way into the urgent class. Who gains and who loses, as their share grows? And how would
# you cheat a computer that runs SRPT, or PS?

# %% [markdown] tags=["hint"]
# **Hint.**
# Move part of the minor load into $\sigma_1$. For the computer, think of cutting a job into pieces.

# %% [markdown] tags=["solution"]
# **Solution.**
# $W_0$ is unchanged, while $\sigma_1$ and $\sigma_2$ grow. So every honest patient loses, in all
# three classes, and the honest minor ones have ever more reason to join in. Under SRPT, hand in a
# large job as a string of tiny ones. Under PS, hand in the pieces all at once, and collect a share
# for each. FIFO is the hardest to cheat, which may be why it survives wherever nobody can check
# what the customers say.

# %% [markdown]
# ## Further reading
#
# - [Cobham (1954)](references.md#cobham1954), for the waits of priority classes.
# - [Adan and Resing (2002)](references.md#adan2002), free lecture notes that treat priorities with
#   and without preemption, with solved exercises.
# - [Schrage and Miller (1966)](references.md#schrage1966), for the analysis of SRPT.
# - [Bansal and Harchol-Balter (2001)](references.md#bansal2001), on whether SRPT is unfair.
# - [Harchol-Balter (2013)](references.md#harcholbalter2013), a textbook that proves what we only
#   tested about processor sharing.
