# %% [markdown]
# # 4. Deterministic, Erlang and hyperexponential service
#
# A station manager has two ways to sell tickets. A machine takes exactly one minute over every
# passenger. A clerk also takes one minute *on average*: most passengers are done in half that, but
# one in four has a complicated journey and needs much longer. The same passengers come to either,
# so machine and clerk are equally busy. Are their queues equally long? If not, can the manager say
# by how much they differ before spending any money?
#
# **You will learn**
#
# - to measure the variability of service with one number, $c_s^2$;
# - to derive the Pollaczek–Khinchine formula, which turns that number into a mean wait;
# - how queues with several servers are solved exactly, and how far the Allen–Cunneen shortcut
#   strays from those solutions;
# - two ways in which a forgotten mean can ruin a comparison.

# %% tags=["parameters"]
from itertools import pairwise, product

import numpy as np
import pandas as pd
import seaborn as sns
from scipy.stats import poisson

import qlib
from qlib import Deterministic, Erlang, Exponential, HyperExponential, Queue, plots, stats
from qlib.notebook import (
    beside_theory,
    check,
    check_answer,
    check_between,
    check_close,
    exact_table,
    explore,
    figure,
    say,
    show,
)

SEED = 4  # every random number in the chapter follows from this
MGC_RUNS = 100  # independent runs of each queue in the main experiment
MGC_CUSTOMERS = 30_000  # customers measured in each of those runs
MGC_SWEEP_RUNS = 40  # independent runs at each point of the sweep over load
MGC_SWEEP_CUSTOMERS = 10_000  # customers measured in each of those runs
MGC_WARMUP = 2_000  # customers served, and ignored, before measuring starts
plots.use_style("minutes")

# %% [markdown]
# ## Four kinds of service
#
# So far service has nearly always been exponential. That was a choice of convenience, and few real
# services are like it: under the exponential, the likeliest time for a job to take is no time at
# all. In this chapter the arrivals stay Poisson and we change only the service time $S$. Its mean
# is one minute, so a wait in minutes is also a wait in mean service times, and can be set beside
# those of the earlier chapters.
#
# To compare distributions we need a measure of spread that does not depend on whether we count in
# minutes or in seconds. The usual choice is the **squared coefficient of variation**, which the
# library calls `scv`:
#
# $$c_s^2 = \frac{\operatorname{Var}(S)}{E[S]^2}.$$
#
# Four distributions cover the ground. Their letters are those of Kendall's notation.
#
# - **Deterministic (D).** Every service takes the same time, so $c_s^2 = 0$. This is the machine.
# - **Erlang-5 (E5).** A service is five exponential stages, one *after* another. Long and short
#   stages partly cancel: $k$ stages of mean $1/k$ have variance $k \cdot 1/k^2$, so $c_s^2 = 1/k$.
# - **Exponential (M).** The standard deviation equals the mean, so $c_s^2 = 1$.
# - **Hyperexponential (H2).** A service is one exponential *or* another, chosen by chance. Mixing
#   short jobs with long ones adds spread, so $c_s^2 > 1$. This is the clerk.
#
# An exponential time of mean $m$ has the mean square $2m^2$, and a mixture's moments are the
# weighted averages of those of its branches. So if branch $i$ has probability $p_i$ and mean $m_i$,
# then
#
# $$E[S] = \sum_i p_i m_i, \qquad E[S^2] = \sum_i 2 p_i m_i^2.$$
#
# The manager has timed the clerk with a stopwatch that counts in half-minutes. Three passengers in
# four want a plain ticket, which takes 1 on average, and the fourth takes 5. So the mixture *as
# given* to us is 75% of mean 1 and 25% of mean 5, and its mean is 2, not 1. To compare it fairly
# with the others we halve every time, which `with_mean(1)` does. We shall see later what happens to
# those who skip this step.

# %%
h2_as_given = HyperExponential(probs=(0.75, 0.25), means=(1, 5))
services = {
    "D": Deterministic(mean=1),
    "E5": Erlang(k=5, mean=1),
    "M": Exponential(mean=1),
    "H2": h2_as_given.with_mean(1),
}

# %%
rows = []
for name, law in (services | {"H2 as given": h2_as_given}).items():
    rows.append([name, law.mean, law.variance, law.scv, law.sf(5 * law.mean)])
columns = ["service", "mean", "variance", "$c_s^2$", "over 5 means"]
show(pd.DataFrame(rows, columns=columns), formats={"over 5 means": ".2%"})

# %% [markdown]
# The last column turns $c_s^2$ into something that you could see at the window: the share of
# passengers who take more than five times the mean. The two versions of H2 agree there, as they do
# in $c_s^2$. Both columns describe a shape, and do not depend on the unit of time.
#
# The densities, on the left, make H2 look like the quick one: it has more very short services than
# any other. The tails, on the right, show that it also has the most very long ones. On a
# logarithmic scale the exponential's tail is a straight line, the Erlang's falls below it, and the
# mixture's stays far above. Those rare long jobs are the subject of this chapter.

# %% tags=["hide-input"]
t = np.linspace(0, 8, 801)
left, right = plots.subplots(1, 2, height=2.8)
left.axvline(1, label="D (always 1)")
right.semilogy([0, 1, 1], [1, 1, 1e-4])
for name, look in {"E5": "C1--", "M": "C2-.", "H2": "C3:"}.items():
    left.plot(t, services[name].pdf(t), look, label=name)
    right.plot(t, services[name].sf(t), look)
left.set(xlabel="service time $t$ (minutes)", ylabel="density", xlim=(0, 3), ylim=0)
right.set(xlabel="service time $t$ (minutes)", ylabel="$P(S > t)$", xlim=(0, 8), ylim=(1e-3, 1.3))
figure("Of four services, H2 has both the most short jobs and the longest tail.", legend="above")

# %% [markdown]
# ## One server: the Pollaczek–Khinchine formula
#
# The balance equations of [chapter 1](01_theory.ipynb) relied on service being memoryless. Without
# that, the number of customers no longer tells us all about the future: it matters how long the
# present service has been going. But the *mean* wait in M/G/1, where G stands for any distribution,
# can be had by simple accounting.
#
# **Step 1: what an arrival waits for.** A passenger must wait for the rest of the service in
# progress, $R$, and then for a whole service for each person in the line. Poisson arrivals see time
# averages (PASTA), so the line they find holds $L_q$ people on average. None of them has started,
# so each needs $E[S]$ on average, however many there are:
#
# $$W_q = E[R] + L_q \, E[S].$$
#
# **Step 2: remove $L_q$.** Little's law says $L_q = \lambda W_q$, and $\lambda E[S] = \rho$. So
# $W_q = E[R] + \rho W_q$, or
#
# $$W_q = \frac{E[R]}{1 - \rho}.$$
#
# The division by $1 - \rho$ counts the knock-on delays. Whoever is held up by the job in progress
# holds up later arrivals in turn, and they hold up others, which makes
# $E[R]\,(1 + \rho + \rho^2 + \dots)$ in all.
#
# **Step 3: the remaining service.** [Chapter 3](03_sjf.ipynb) found $E[R]$ by an integral, under
# the name $W_0$. Here is the same result as a picture. Plot what is left of the service in progress
# against time. It jumps up when a job starts, runs down to zero, and stays there while the server
# is idle. Below, two servers each do ten minutes of work in twelve minutes, and each does it in ten
# jobs.

# %% tags=["hide-input"]
even = qlib.replay([0, 1, 2, 3, 5, 6, 7, 9, 10, 11], [1] * 10)
uneven = qlib.replay([0] * 4 + [3] * 6, [0.25] * 4 + [7.75] + [0.25] * 5)
top, bottom = plots.subplots(2, height=3.6, sharex=True, height_ratios=[1, 3])
plots.diagrams.remaining_service(top, even).set(xlabel="", ylabel="", ylim=(0, 2.7))
plots.diagrams.remaining_service(bottom, uneven).set(ylabel="service left (minutes)")
top.set_title("Ten jobs of a minute")
bottom.set_title("Nine jobs of a quarter of a minute, and one long job")
figure("Each job is a triangle. One long job has far more area than many short ones.")

# %% [markdown]
# A job of length $S$ draws a triangle of height $S$, base $S$ and area $S^2/2$. There are $\lambda$
# triangles per unit of time, so the average height, which is what a Poisson arrival finds, is
#
# $$E[R] = \frac{\lambda E[S^2]}{2}.$$
#
# Variability enters through the square. A long job counts twice over: it holds up more arrivals,
# and it holds each of them up for longer. You are more likely to walk in on a long job than on a
# short one, just because it lasts longer. So the job that you find in progress is no typical job,
# and what is left of it can well exceed a whole average service. This is the **inspection
# paradox**. The two servers in the picture are equally busy and have the same mean service time,
# yet, as the dashed lines show, an arrival at the second finds several times as much left to do.
#
# **Step 4: tidy up.** Since $E[S^2] = (1 + c_s^2) E[S]^2$,
#
# $$W_q = \frac{1 + c_s^2}{2} \cdot \frac{\rho}{1 - \rho} \cdot E[S].$$
#
# This is the **Pollaczek–Khinchine formula**, found by
# [Pollaczek (1930)](references.md#pollaczek1930) and, by another route,
# [Khinchine (1932)](references.md#khinchine1932). Read it as three factors: variability, load and
# the scale of time. The last two make up the wait in M/M/1, and the first says what to multiply it
# by. Nothing about the distribution matters but its mean and its variance.
#
# Try it on a case that we know. Exponential service has $c_s^2 = 1$, so the first factor is 1, and
# we are back at chapter 1. Notice also that the factors *multiply*. Variability that adds a few
# seconds to the wait at a quiet window adds many minutes at a busy one.


# %%
def pollaczek_khinchine(load: float, service: qlib.Distribution) -> float:
    return (1 + service.scv) / 2 * load / (1 - load) * service.mean


at_one_window = {name: pollaczek_khinchine(0.9, law) for name, law in services.items()}
show({"mean wait at load": 0.9} | at_one_window)
check(np.isclose(at_one_window["H2"], 3.5 * at_one_window["D"]), "H2 waits 3.5 times as long as D.")

# %% tags=["hide-input"]
say(
    f"That answers the manager. At load 0.9 the machine's passengers wait {at_one_window['D']:g} "
    f"minutes and the clerk's {at_one_window['H2']:g}. Variability alone makes the difference."
)

# %% [markdown]
# Notice that the machine, with no variability at all, still has half the wait of M/M/1. That half
# is caused by the randomness of the arrivals, which [chapter 5](05_gg1.ipynb) will take up.
#
# You can trade one factor against the other. The explorer starts at the machine, with $c_s^2 = 0$,
# at load 0.9. Raise $c_s^2$ to the clerk's, and then lower the load until the wait is back where
# it began. The load that you gave up is the price of variability. Any distribution would give the
# same lines, so we use the gamma, which is the Erlang with $k$ free to be any positive number.

# %%
rows = []
laws = [Deterministic(1)] + [qlib.Gamma(shape=4 / n, mean=1) for n in range(1, 17)]
for law, load in product(laws, np.arange(0.5, 0.925, 0.01)):
    rows.append([law.scv, load, pollaczek_khinchine(load, law)])
trade = pd.DataFrame(rows, columns=["scv", "load", "mean_wait"])

# %%
alt = "The mean wait against the load. More variable service lifts the whole curve."
explore(trade, alt, x="load", y="mean_wait", sliders="scv", start={"scv": 0, "load": 0.9})

# %% [markdown]
# ## Several servers
#
# With $c$ servers, step 1 fails. A passenger no longer waits for all the work ahead, since some of
# it will still be going on at the next window when their turn comes. No formula like
# Pollaczek–Khinchine is known for M/G/$c$. Our four distributions, however, each have enough
# structure for an exact numerical answer. You will not need to carry out either method by hand, but
# it is worth knowing what lies behind the word "exact" in our tables.
#
# ### Deterministic service: Crommelin's series
#
# The idea of [Crommelin (1932)](references.md#crommelin1932) is to look at the queue once every
# service time. Whoever was in service at one look has left by the next, and nobody else has. So
# between looks the line gains a Poisson number of arrivals, of mean $c\rho$, and loses $c$
# customers, except that it cannot fall below zero. This is a **random walk reflected at zero**. By
# **Spitzer's identity**, its long-run mean is a sum over $n$, in which each term is the mean
# positive part of the *unreflected* walk after $n$ steps, divided by $n$:
#
# $$L_q = \sum_{n=1}^{\infty} \frac{E[(Y_n - nc)^+]}{n},$$
#
# where $Y_n$ is the number of arrivals in $n$ service times, which is Poisson with mean $nc\rho$
# (chapter 1), and $x^+$ means $\max(x, 0)$. We take this identity on trust here, and chapter 5 says
# more about it. Each term asks by how much the arrivals of $n$ service times outrun the $nc$
# customers that the servers could clear meanwhile. Over a long stretch that hardly ever happens, so
# the terms shrink geometrically and we can add them up ourselves. Little's law then turns $L_q$
# into $W_q$.
#
# One step makes the sum quick. If $Y$ is Poisson with mean $m$, then
# $y\,P(Y = y) = m\,P(Y = y - 1)$. Summing over $y > k$ gives
# $E[(Y - k)^+] = m\,P(Y > k - 1) - k\,P(Y > k)$, which is `excess` below.


# %%
def crommelin(load: float, servers: int) -> float:
    n = np.arange(1, 5000)
    come, go = n * servers * load, n * servers
    excess = come * poisson.sf(go - 1, come) - go * poisson.sf(go, come)
    return np.sum(excess / n) / (servers * load)


# %%
ours = [crommelin(0.9, c) for c in (1, 2, 4)]
theirs = exact_table(Queue.at_load(0.9, services["D"], c) for c in (1, 2, 4))
check(np.allclose(ours, theirs.mean_wait), "Our sum gives the library's waits, to five figures.")

# %% [markdown]
# ### Erlang and hyperexponential service: the matrix-geometric method
#
# Both are built from exponential *phases*, and each phase is memoryless. So the queue is a Markov
# chain, as in chapter 1, once the state records how many servers are in each phase, beside the
# number of customers. The states with the same number of customers make up a **level**, and the
# chain moves only between neighbouring levels. This is called a **quasi-birth–death process**.

# %%
plots.diagrams.phases()
figure("E5 is five phases in a row, H2 a choice of two, and M/H2/2 has three states to a level.")

# %% [markdown]
# The right panel shows three levels of M/H2/2. A level on which both servers are busy has three
# states: both are on short jobs (SS), both are on long ones (LL), or there is one of each (SL). An
# arrival moves the queue up a level. A departure moves it down, and may change the state too,
# since the next passenger may be of the other kind.
#
# The rates between these levels are the same however long the line, so three $3 \times 3$ matrices
# hold them all: $A_\text{up}$ for arrivals, $A_\text{down}$ for departures, and $A_\text{stay}$,
# whose diagonal is minus the total rate out of each state. In each, the row is the old state and
# the column the new one. Here they are at load 0.9.

# %%
(p_short, p_long), (short, long) = services["H2"].probs, 1 / np.array(services["H2"].means)
down = np.array(
    [
        [2 * short * p_short, 2 * short * p_long, 0],
        [long * p_short, short * p_short + long * p_long, short * p_long],
        [0, 2 * long * p_short, 2 * long * p_long],
    ]
)
up = 2 * 0.9 * np.eye(3)
stay = -np.diag((up + down).sum(axis=1))

# %% [markdown]
# Let the row vector $\pi_n$ hold the three probabilities of level $n$. The balance equations are
# $\pi_{n-1} A_\text{up} + \pi_n A_\text{stay} + \pi_{n+1} A_\text{down} =
# 0$. In M/M/1 we had $p_{n+1} = \rho\, p_n$, so try $\pi_{n+1} = \pi_n
# R$ for a fixed **rate matrix** $R$. That works if
#
# $$A_\text{up} + R\, A_\text{stay} + R^2 A_\text{down} = 0.$$
#
# To solve this, start from $R = 0$ and solve again and again for the $R$ in the middle term.

# %%
R = np.zeros((3, 3))
for _ in range(2000):
    R = -(up + R @ R @ down) @ np.linalg.inv(stay)
show(pd.DataFrame(R, pd.Index(["SS", "SL", "LL"], name="$R$"), ["SS", "SL", "LL"]))

# %% [markdown]
# Far up, each level's probability is that of the level below times the largest eigenvalue of $R$.
# We can check that against the library.

# %%
p_n = qlib.exact(Queue.at_load(0.9, services["H2"], 2)).state_probabilities(101)
decay = np.linalg.eigvals(R).real.max()
check(np.isclose(p_n[101] / p_n[100], decay), "The largest eigenvalue is $p_{101} / p_{100}$.")


# %% [markdown]
# The mean wait then comes from a geometric series in $R$. `qlib.exact` does the same, with a
# faster iteration. More servers and more phases make the matrices larger, and that is what limits
# the method.
#
# ### A shortcut: Allen–Cunneen
#
# With one server, variability multiplied the M/M/1 wait by $(1 + c_s^2)/2$. It is natural to guess
# that it does the same to M/M/$c$:
#
# $$W_q \approx \frac{1 + c_s^2}{2} \; W_q^{M/M/c}.$$
#
# This is the **Allen–Cunneen approximation** of [Allen (1990)](references.md#allen1990), for
# Poisson arrivals. (Chapter 5 extends it to others.) It fits in a spreadsheet and is widely used.
# With exact answers in hand we can find out how good a guess it is.
#
# ## The experiment
#
# We simulate every combination of four services, three numbers of servers and two loads. Each
# queue gets random numbers of its own (`paired=False`), as the tests that follow require. To the
# table of runs we add two columns for the figures: the kind of service, which is the middle part
# of the queue's name, and the exact mean wait.


# %%
def stations(loads: list[float]) -> list[Queue]:
    cases = product(loads, (1, 2, 4), services.values())
    return [Queue.at_load(load, service, servers) for load, servers, service in cases]


def experiment(queues: list[Queue], runs: int, customers: int, seed: int) -> pd.DataFrame:
    table = qlib.sweep(queues, runs, customers, warmup=MGC_WARMUP, seed=seed, paired=False)
    table["service"] = table.queue.str.split("/").str[1]
    table["exact"] = np.repeat(exact_table(queues).mean_wait.to_numpy(), runs)
    return table


# %%
queues = stations([0.7, 0.9])
runs = experiment(queues, MGC_RUNS, MGC_CUSTOMERS, SEED)
beside_theory(runs, queues, allen_cunneen=True)

# %% [markdown]
# The table sets the three routes side by side. Simulated values come with 95% intervals, so about
# one in twenty should miss its exact value. The last column is the relative error of Allen–Cunneen:
# negative where it is too low, positive where too high.
#
# The table is long, so read it in three ways. Within a block of four rows only the service changes,
# and the wait grows with $c_s^2$. From one block to the next the servers double, and the wait falls
# by more than half, whatever the service: pooling does not depend on exponential times. From the
# upper half to the lower the load rises, and every wait is several times as long. One comparison is
# worth finding. At equal load, the passengers of two clerks (M/H2/2) wait longer than those of one
# machine (M/D/1), so here variability costs more than pooling saves.

# %%
exact = runs.pivot_table("exact", index="load", columns="queue")
check(exact["M/H2/2"] > exact["M/D/1"], "At both loads, two clerks lose to one machine.")

# %% [markdown]
# Some of these intervals are too wide to vouch for the exact values. So we call `qlib.estimate`,
# which simulates each queue for as long as it takes to reach a precision that we choose, here
# 1.25%. [Chapter 7](07_run_length.ipynb) explains how it knows when to stop.

# %%
precise = [qlib.estimate(queue, 0.0125, seed=SEED + 1) for queue in queues]
check_close(precise, queues, within=0.05)

# %% [markdown]
# ### The runs behind the averages
#
# Each entry of that table is the average of many runs, and notched box plots, read as in chapter
# 3, show the runs themselves. The six panels have very different waits, so to compare them we
# divide each run's mean by the exact wait of M/M/$c$ with the same load and servers. All panels
# then share one logarithmic axis, which shows the factor by which the service distribution
# multiplies the wait.
#
# Do not expect each exact value to sit in its notch. The notch belongs to the median, and since a
# few runs meet a long spell of congestion, the mean tends to lie a little above it.
#
# Seaborn makes a panel for each `row` and `col`, and `map_dataframe` draws a second layer on every
# panel. Options that we shall use twice go in a dict, which `**` unpacks into the call.

# %%
exponential = runs.exact.where(runs.service == "M").groupby([runs.load, runs.servers])
runs["factor"] = runs.mean_wait / exponential.transform("mean")
runs["exact factor"] = runs.exact / exponential.transform("mean")

# %%
panels = {"row": "load", "col": "servers", "hue": "service"}
grid = sns.catplot(runs, x="service", y="factor", kind="box", notch=True, fliersize=2, **panels)
grid.map_dataframe(sns.stripplot, x="service", y="exact factor", label="exact", **plots.DIAMONDS)
grid.set(yscale="log").set_axis_labels("", "wait / wait in M/M/$c$")
figure("In every panel the wait rises from D to H2.", "mgc_boxes", height=4.8, legend="above")

# %%
factors = runs.pivot_table("exact factor", index=["load", "servers"], columns="service")
alike = factors.max() < 1.1 * factors.min()
check(alike, "Each service's exact factor differs by less than 10% between the six panels.")

# %% [markdown]
# Histograms of the same ratios, again on one logarithmic axis, show how far a single run can be
# trusted. At load 0.7 the four services are mostly separate. At 0.9 the runs spread much more
# widely, and a single run of D can come out worse than a single run of E5. Someone who simulated
# each design once could then buy the wrong one, with tens of thousands of customers as evidence.

# %%
grid = sns.displot(runs, x="factor", log_scale=True, element="step", binwidth=0.02, **panels)
grid.set_xlabels("wait / wait in M/M/$c$")
figure("The histograms of the run means are narrow at load 0.7, and wide at 0.9.", height=4.8)

# %%
spread = (runs.mean_wait / runs.exact).groupby([runs.load, runs.queue]).std()
check(spread[0.9] > spread[0.7], "In all twelve queues the relative spread is larger at load 0.9.")

# %% [markdown]
# ### Are the differences real?
#
# Theory says that they are, but suppose we had only the runs. Their variances are plainly unequal,
# so the right tool is Welch's test, from [chapter 2](02_mmc.ipynb). Its statistic $t$ is the
# difference between two means, counted in standard errors. We use it one-sided, and first on the
# claim that two servers give a shorter wait than one at the same load.


# %%
def welch_t(first: str, second: str, load: float, table: pd.DataFrame = runs) -> float:
    waits = table[table.load == load].set_index("queue").mean_wait
    return stats.welch_test(waits[first], waits[second], "less").statistic


def welch_table(pairs: list[tuple[str, str]]) -> None:
    light = np.array([welch_t(first, second, 0.7) for first, second in pairs])
    heavy = np.array([welch_t(first, second, 0.9) for first, second in pairs])
    names = [f"{first} against {second}" for first, second in pairs]
    show({"test": names, "$t$ at load 0.7": light, "$t$ at load 0.9": heavy})
    check((light < heavy) & (heavy < -4), "Every $t$ is below −4, and lower at load 0.7.")


# %%
welch_table([(f"M/{name}/2", f"M/{name}/1") for name in services])

# %% [markdown]
# Between equal means, chance gives a $t$ below −4 less than one time in 10,000. The second claim is
# that each service gives a shorter wait than the next more variable one.

# %%
welch_table([(f"M/{a}/{c}", f"M/{b}/{c}") for a, b in pairwise(services) for c in (1, 2, 4)])

# %% [markdown]
# All the differences are real. In both tables $t$ is nearer to zero at the heavier load, although
# the differences in minutes are larger there. As in chapter 2, the noise has grown faster than the
# signal. On the whole the hardest pair to tell apart is D and E5, whose values of $c_s^2$ are the
# closest.
#
# ## From light load to heavy
#
# Next we sweep the load from 0.1 to 0.9, with shorter runs. The lines are exact, the points are
# simulated, and the three panels share one axis. Most of the 95% intervals are smaller than their
# markers.

# %%
loads = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
swept = experiment(stations(loads), MGC_SWEEP_RUNS, MGC_SWEEP_CUSTOMERS, SEED + 2)

# %%
by_service = {"hue": "service", "style": "service"} | plots.POINTS
by_servers = {"kind": "line", "col": "servers"}
grid = sns.relplot(swept, x="load", y="mean_wait", **by_servers, **by_service)
grid.map_dataframe(sns.lineplot, x="load", y="exact", hue="service", errorbar=None, legend=False)
grid.set(yscale="log").set_axis_labels("load", "mean_wait")
figure("The mean wait rises steeply with the load, and with the variability.", height=3.4)

# %% [markdown]
# With one server the four curves are exactly parallel, because a constant factor is a constant
# distance on a logarithmic scale. With four servers they draw together at light load, so the
# factor $(1 + c_s^2)/2$ cannot be exact for several servers.
#
# We have checked the curves at loads 0.7 and 0.9, and now do so at 0.3 and 0.5. Lighter loads are
# surprisingly costly: with four servers at 0.1, about one passenger in a thousand waits at all.
# There we claim no more than the bars show.

# %%
quiet = stations([0.3, 0.5])
check_close([qlib.estimate(queue, 0.0125, seed=SEED + 3) for queue in quiet], quiet, within=0.05)

# %% [markdown]
# These runs also let us follow Welch's $t$ across all nine loads, here for one server.

# %%
rows = []
for (a, b), load in product(pairwise(services), loads):
    rows.append((f"{a} against {b}", load, welch_t(f"M/{a}/1", f"M/{b}/1", load, swept)))
by_load = pd.DataFrame(rows, columns=["test", "load", "Welch's $t$"])
sns.lineplot(by_load, x="load", y="Welch's $t$", style="test", color=plots.INK).set(ylim=(None, 0))
figure("Welch's t is far below zero at middling loads, and nearer to it at 0.9.", legend="above")


# %% [markdown]
# ### Variable service makes a simulation noisier
#
# How far does one run stray from the truth? Square each run's error, and the average of the
# squares is the **variance of the run mean**. Like any average, it comes with an interval. But
# squared errors are very skewed, and their t interval $\bar x \pm h$ can reach below zero, which a
# variance cannot. So we make the interval for the logarithm of the mean, where it is
# $\ln \bar x \pm h/\bar x$ (the **delta method**). With so few runs, it is only a rough guide.


# %%
def log_interval(squares: pd.Series) -> tuple[float, float]:
    found = stats.interval(squares)
    factor = np.exp(found.half_width / found.mean)
    return found.mean / factor, found.mean * factor


# %%
swept["variance"] = (swept.mean_wait - swept.exact) ** 2
colours = dict(zip(services, plots.COLORS, strict=False))
markers = dict(zip(services, "oXsP", strict=True))
joined = by_service | {"linestyle": "-", "errorbar": log_interval}
joined |= {"palette": colours, "markers": markers}
grid = sns.relplot(swept, x="load", y="variance", **by_servers, **joined)
grid.set(yscale="log").set_ylabels("variance (minutes²)")
figure("The variance of the run mean climbs by orders of magnitude with the load.", height=3.4)

# %%
variance = swept.pivot_table("variance", index="queue", columns="load")
check(variance[0.9] > 1000 * variance[0.1], "Every curve climbs more than a thousandfold.")

# %% [markdown]
# The variance climbs by orders of magnitude with the load, and it too grows with $c_s^2$. So
# variable service has two costs: the wait is longer, and it is harder to measure. Can longer runs
# make up for that? We try the machine and the clerk at load 0.7, with runs of four lengths.

# %%
both = [Queue.at_load(0.7, services["D"]), Queue.at_load(0.7, services["H2"])]
lengths = pd.concat(experiment(both, 400, n, SEED + n) for n in (30, 300, 3000, 30_000))
lengths["variance"] = (lengths.mean_wait - lengths.exact) ** 2

# %%
ax = sns.lineplot(lengths, x="customers", y="variance", **joined)
ax.set(xscale="log", yscale="log", xlabel="customers in the run", ylabel="variance (minutes²)")
figure("The variance falls as the runs get longer, and H2 stays far above D.")

# %% [markdown]
# Once a run is long enough to hold many busy periods, ten times the customers give about a tenth
# of the variance. But the clerk's line lies far higher. The clerk's runs must be longer by that
# same factor to give an interval of the same width in minutes.

# %%
machine = lengths.query("service == 'D' and customers == 30_000").variance.to_numpy()
clerk = lengths.query("service == 'H2' and customers == 30_000").variance.to_numpy()
check_between(clerk - 20 * machine, 0, None, "The clerk's variance is over 20 times as large.")

# %% [markdown]
# ## How wrong is Allen–Cunneen?
#
# With one server it *is* Pollaczek–Khinchine, and with exponential service it is Erlang's formula,
# so in those cases it is exact. The figure shows the rest. Each time the approximation overstates
# the effect of the distribution: it is too low for regular service, and too high for irregular
# service. The error grows with the number of servers and fades as the load rises.

# %%
errors = exact_table(stations(loads), qlib.allen_cunneen)
errors["error"] = 100 * (errors.mean_wait / exact_table(stations(loads)).mean_wait - 1)
errors["service"] = errors.queue.str.split("/").str[1]

# %%
several = errors.query("servers > 1")
grid = sns.relplot(
    several, x="load", y="error", col="servers", kind="line", **joined | {"errorbar": None}
)
grid.set_ylabels("error of Allen–Cunneen (%)")
figure("The error is negative for D and E5, positive for H2, and fades with the load.", height=3.2)

# %%
worst = errors.error.abs().groupby(errors.load).max()
check(several.query("service in ('D', 'E5')").error < 0, "It is too low for D and E5.")
check(several.query("service == 'H2'").error > 0, "It is too high for H2.")
check(np.diff(worst) < 0, "Its worst error shrinks with every step up in load.")
show({"worst error at load 0.1 (%)": worst[0.1], "at load 0.9 (%)": worst[0.9]})

# %% [markdown]
# No simulation enters this figure. Both the approximation and the truth are computed, so the points
# need no intervals. Bear in mind, too, that the errors are *relative*. At the left of each panel
# they are a large share of a wait that is next to nothing, and no passenger would notice. They
# matter there only if the target is itself a very short wait, as it is for an ambulance.
#
# Why this pattern? At light load, the rare passenger who waits finds all $c$ servers busy and
# nobody else in line, and waits only for the *first* of them to finish. One very long job then does
# little harm, because another window will soon be free. For the same reason regularity does less
# good. The remaining times of $c$ deterministic services are uniform between 0 and 1, and the least
# of them has mean $1/(c + 1)$. For exponential services it is $1/c$. The chance of finding every
# server busy is, at such a load, the same for both. So the true factor is $c/(c + 1)$, where
# Allen–Cunneen says $1/2$.
#
# At heavy load nearly all the wait is spent behind a long line, while all the servers are busy and
# act like one fast server. That is where the one-server factor is right. We can check both ends.

# %%
for load, factor in (0.001, 4 / 5), (0.995, 1 / 2):
    machines = qlib.exact(Queue.at_load(load, services["D"], 4)).mean_wait
    ratio = machines / qlib.exact(Queue.at_load(load, services["M"], 4)).mean_wait
    check(round(ratio, 2) == factor, f"At load {load}, M/D/4 waits {factor:.2f} times M/M/4.")

# %% [markdown]
# ## Trap: a load of "0.9" that is really 1.8
#
# A program written for exponential service of mean 1 sets its arrival rate to $\lambda = 0.9c$.
# Someone then swaps in the mixture as it was given, 75% of mean 1 and 25% of mean 5, and leaves the
# arrivals alone. The program runs without complaint, and its output looks like a dramatic discovery
# about variability, complete with narrow confidence intervals. Before you read on, ask yourself
# what in the next output should give it away.

# %%
overloaded = [Queue(Exponential(mean=1 / (0.9 * c)), h2_as_given, c) for c in (1, 2, 4)]
sizes = 2_500, 5_000, 10_000, 20_000, 40_000
piled = pd.concat(qlib.sweep(overloaded, 50, n, seed=SEED + n, paired=False) for n in sizes)
show(piled.query("customers == 10_000").groupby("queue").mean_wait.apply(stats.interval))

# %% [markdown]
# Those are the waits, in minutes, in runs of 10,000 passengers. Pollaczek–Khinchine should make us
# suspicious: no modest $c_s^2$ can turn minutes into days. The mean service time is 2, so the true
# load is $0.9 \times 2 = 1.8$. Work comes in almost twice as fast as it can be done, and there is
# no steady state to measure.
#
# We can predict these meaningless numbers. Each customer adds $2/c$ minutes to the time needed to
# clear the backlog, and the gap before the next takes away only $1/(0.9c)$. So customer $i$ waits
# about $i$ times the difference, and the average over $N$ customers is
#
# $$\frac{N}{2c} \left(2 - \frac{1}{0.9}\right).$$
#
# The variance of service does not appear at all. The "result" measures the length of the run, and
# doubles when the run does. The intervals were narrow because every run piles up its backlog at
# much the same rate. An interval says how well a number has been measured, and nothing about
# whether it is the number that you wanted. In the figure, a stable queue would give a level line.
# These climb without end. First we check the formula, on the runs of 10,000 or more.

# %%
piled["backlog"] = piled.customers / (2 * piled.servers) * (2 - 1 / 0.9)
piled["ratio"] = piled.mean_wait / piled.backlog
long_runs = piled.query("customers >= 10_000")
check_close(long_runs, 1, within=0.05, measure="ratio", by=["queue", "customers"])

# %%
sns.lineplot(piled, x="customers", y="backlog", hue="queue", errorbar=None, legend=False)
ax = sns.lineplot(piled, x="customers", y="mean_wait", hue="queue", style="queue", **plots.POINTS)
ax.set(ylabel="mean_wait", title="Lines: the backlog formula", xlim=0, ylim=0)
figure("At a true load of 1.8, a run's mean wait grows in proportion to its length.", height=2.8)

# %% [markdown]
# **The remedy** is never to type a load and an arrival rate separately. Compute one from the other,
# using the distribution's true mean, and double the length of a run to see that its answer stays
# put. `qlib` lets us simulate an overloaded queue, since a rush hour is one, but it refuses to give
# a steady state for it.

# %%
try:
    qlib.exact(overloaded[0])
except qlib.UnstableQueue as refusal:
    print(refusal)

# %% [markdown]
# Here is the mixture as given at a *true* load of 0.9. It is the M/H2/$c$ of our main table in
# another unit of time, so each wait is exactly twice as long. Only the rescaled version may be
# compared with D, E5 and M.

# %%
as_given = [Queue.at_load(0.9, h2_as_given, c) for c in (1, 2, 4)]
twice_rescaled = 2 * runs.query("service == 'H2' and load == 0.9").exact.unique()
given_waits = [qlib.estimate(queue, 0.0125, seed=SEED + 4) for queue in as_given]
beside_theory(given_waits, as_given)
check_close(given_waits, twice_rescaled, within=0.05)

# %% [markdown]
# ## Trap: a mixture that seems to beat the exponential
#
# The same slip in the other direction is more dangerous, because its result is believable. Take 75%
# of mean 1 and 25% of mean 0.2, and again leave the arrival rate at 0.9. This mixture is more
# variable than an exponential, yet its queue is much shorter than M/M/1. Is variability sometimes
# good for us?

# %%
quick = HyperExponential(probs=(0.75, 0.25), means=(1, 0.2))
rivals = {
    "exponential": Queue.at_load(0.9, Exponential(mean=1)),
    "mixture, same arrivals": Queue(Exponential(mean=1 / 0.9), quick),
    "mixture, same load": Queue.at_load(0.9, quick),
    "mixture, same load and mean": Queue.at_load(0.9, quick.with_mean(1)),
}

# %%
rival_waits = [qlib.estimate(queue, 0.0125, seed=SEED + 5) for queue in rivals.values()]
contest = exact_table(rivals).assign(simulated=rival_waits).rename(columns={"mean_wait": "exact"})
contest["mean service"] = [queue.service.mean for queue in rivals.values()]
show(contest[["queue", "mean service", "load", "simulated", "exact"]])
check_close(rival_waits, rivals, within=0.05)
check(contest.exact[1] < contest.exact[0] < contest.exact[3], "Made fair, the mixture loses.")

# %% [markdown]
# No. The mean is 0.8, so we have also made the clerk faster. That helps through two of the three
# factors in Pollaczek–Khinchine, the load and the scale of time. The table removes these
# advantages one after the other. Read it downwards. The second row is the tempting result. The
# third sends more passengers, to bring the load back to 0.9, and most of the gain vanishes. The
# fourth also stretches the services to a mean of one minute. Only then does the mixture differ
# from the exponential in shape alone, and its wait is then longer, as it must be with $c_s^2 > 1$.
#
# **The remedy** is to change one thing at a time. To study the shape of a distribution, hold its
# mean fixed with `with_mean` and the load fixed with `Queue.at_load`, and print both beside the
# result.
#
# Throughout this chapter the passengers have arrived at random. In [chapter 5](05_gg1.ipynb) we
# give up that assumption too, and ask what is left of the formula.
#
# ## Findings

# %% tags=["hide-input"]
say(f"""
- With Poisson arrivals and one server, the mean wait is that of M/M/1 times $(1 + c_s^2)/2$. At
  load 0.9 it runs from {at_one_window["D"]:g} minutes for the machine to {at_one_window["H2"]:g}
  for the clerk, who has the same mean.
- For 1, 2 and 4 servers at loads 0.3, 0.5, 0.7 and 0.9, simulation agrees with the exact waits:
  an error of 5% is ruled out. At 0.7 and 0.9, Welch's tests confirm that the wait rises from D
  through E5 and M to H2, and is shorter with two servers than with one.
- Variable service also makes a simulation noisier. At load 0.7 a run's mean wait has over twenty
  times as much variance for the clerk as for the machine.
- With two or four servers Allen–Cunneen is too low for D and E5 and too high for H2. Its worst
  error among these is {worst[0.9]:.0f}% at load 0.9, but {worst[0.1]:.0f}% at load 0.1.
- Distributions must be compared at equal mean and equal load. An overlooked mean of 2 gives a
  load of 1.8 and a wait that only grows with the run. An overlooked mean of 0.8 makes a worse
  distribution look better.
""")

# %% [markdown]
# ## Exercises
#
# **Exercise 4.1.** A new machine takes 30 seconds over nine passengers in ten. For the tenth it
# jams, and takes five and a half minutes. With a pencil, find its mean, its $c_s^2$, and the mean
# wait at load 0.9. Is it better than the clerk?

# %% [markdown] tags=["hint"]
# **Hint.**
# These times are constants, not exponentials, so there is no factor of 2 in $E[S^2]$.

# %% [markdown] tags=["solution"]
# **Solution.**
# $E[S] = 0.9 \cdot 0.5 + 0.1 \cdot 5.5 = 1$ and $E[S^2] = 0.9 \cdot 0.25 + 0.1 \cdot 30.25 = 3.25$,
# so $c_s^2 = 2.25$. The wait is $9 \cdot 3.25/2 = 14.625$ minutes, hardly better than the clerk's
# 15.75. Rare failures undo nearly all the good of regularity.

# %% tags=["solution"]
by_pencil = 14.625
check_answer("by_pencil", pollaczek_khinchine(0.9, qlib.Empirical([0.5] * 9 + [5.5])))

# %% [markdown]
# **Exercise 4.2.** Passengers arrive at 0.9 a minute. The manager keeps the clerk (H2) and pays for
# training that shortens every service by the same proportion. What must the mean service time
# become for the mean wait to match the machine's?

# %% tags=["exercise"]
# Your code here. Call the mean service time my_mean.

# %%
check_answer("my_mean", (4.05**2 + 28.35) ** 0.5 / 3.15 - 9 / 7, within=0.005)

# %% [markdown] tags=["hint"]
# **Hint.**
# A mean service time $m$ changes two factors of Pollaczek–Khinchine, since the load
# becomes $0.9m$. It leaves $c_s^2$ alone.

# %% [markdown] tags=["solution"]
# **Solution.**
# We try many values of $m$, and keep the one whose wait is nearest to 4.5. Services need be only a
# little shorter. Near full load the factor $\rho/(1 - \rho)$ is so steep that a little speed makes
# up for a lot of variability.

# %% tags=["solution"]
tries = np.linspace(0.5, 1, 1001)
trained = np.array([pollaczek_khinchine(0.9 * m, h2_as_given.with_mean(m)) for m in tries])
needed = tries[np.abs(trained - 4.5).argmin()]
show({"mean service": needed, "load": 0.9 * needed})
check_answer("needed", (4.05**2 + 28.35) ** 0.5 / 3.15 - 9 / 7, within=0.005)

# %% [markdown]
# **Exercise 4.3.** Passengers remember their worst days, not their average one. Simulate four
# million passengers of the clerk (H2) at load 0.7, and find the wait that one in a hundred exceeds.
# Then try the other three services. Does variability hurt this figure more or less than it hurts
# the mean?

# %% tags=["exercise"]
# Your code here. Call the clerk's 99th percentile my_percentile.

# %%
check_answer("my_percentile", qlib.exact(both[1]).wait_quantile(0.99), within=0.06)

# %% [markdown] tags=["hint"]
# **Hint.**
# The result of `qlib.simulate` has an array `waits`, and NumPy has `np.quantile`.

# %% [markdown] tags=["solution"]
# **Solution.**
# More. The long waits are those spent behind the rare long jobs, so the 99th percentile grows even
# as a multiple of the mean. The table gives the exact values.

# %% tags=["solution"]
simulated = np.quantile(qlib.simulate(both[1], 4_000_000, seed=SEED + 6).waits, 0.99)
check_answer("simulated", qlib.exact(both[1]).wait_quantile(0.99), within=0.06)
solved = [qlib.exact(Queue.at_load(0.7, law)) for law in services.values()]
tails = np.array([solution.wait_quantile(0.99) for solution in solved])
multiples = tails / [solution.mean_wait for solution in solved]
show({"service": list(services), "99th percentile": tails, "multiple of the mean": multiples})
check(np.diff(multiples) > 0, "The multiple grows with the variability.")

# %% [markdown]
# **Exercise 4.4.** Could a cleverer formula in $E[S]$ and $c_s^2$ be exact for M/G/2? Build a
# second hyperexponential with the same mean and variance as H2, and compare the two with one server
# and with two, at load 0.5.

# %% [markdown] tags=["hint"]
# **Hint.**
# A mixture of two exponentials has three free numbers, so after matching two moments one
# is left over. With mean 1, the branch means must themselves have variance $(c_s^2 - 1)/2$. Try a
# long branch of probability 0.01.

# %% [markdown] tags=["solution"]
# **Solution.**
# It could not. The two mixtures give the same wait with one server, as they must, but
# not with two. Any formula that sees only two moments gives them the same answer, and so is wrong
# for at least one. A very rare, very long job blocks one server while the other keeps the line
# moving.

# %% tags=["solution"]
p, spread = 0.01, np.sqrt((services["H2"].scv - 1) / 2)
odds = np.sqrt(p / (1 - p))
twin = HyperExponential(probs=(1 - p, p), means=(1 - spread * odds, 1 + spread / odds))
check(np.allclose([twin.mean, twin.scv], [1, 2.5]), "The twin has the mean and variance of H2.")
h2_waits = exact_table(Queue.at_load(0.5, services["H2"], c) for c in (1, 2)).mean_wait
twin_waits = exact_table(Queue.at_load(0.5, twin, c) for c in (1, 2)).mean_wait
show({"servers": [1, 2], "wait with H2": h2_waits, "wait with its twin": twin_waits})
check(twin_waits[1] < 0.9 * h2_waits[1], "With two servers the twin's wait is over 10% shorter.")

# %% [markdown]
# **Exercise 4.5.** The station has two clerks (H2) and one line. Someone proposes to keep one
# window for plain tickets and the other for complicated journeys, each with its own line. Who gains
# and who loses? Does it depend on the load? Write the manager a recommendation.

# %% [markdown] tags=["hint"]
# **Hint.**
# Each window becomes an M/M/1 queue. Work out their loads before anything else.

# %% [markdown] tags=["solution"]
# **Solution.**
# Complicated journeys are a quarter of the passengers but five eighths of the work. So at an
# overall load $\rho$ their window has the load $1.25\rho$, and is overwhelmed from $\rho = 0.8$,
# while the other has only $0.75\rho$. The table is for $\rho = 0.7$: plain tickets gain, but the
# rest lose far more. Splitting removes the variability within each line, and throws away pooling.
# A good recommendation looks for a way to keep both, such as letting an idle clerk help the other
# line, and tests it by simulation.

# %% tags=["solution"]
plain = pollaczek_khinchine(0.75 * 0.7, Exponential(mean=0.5))
complicated = pollaczek_khinchine(1.25 * 0.7, Exponential(mean=2.5))
shared = qlib.exact(Queue.at_load(0.7, services["H2"], 2)).mean_wait
show({"shared line": shared, "plain tickets": plain, "complicated journeys": complicated})
check(2.8 < (0.75 * plain + 0.25 * complicated) / shared < 3, "The mean wait nearly triples.")

# %% [markdown]
# ## Further reading
#
# - [Harchol-Balter (2013)](references.md#harcholbalter2013) shows how much variability matters in
#   computer systems, where $c_s^2$ can be far above our clerk's.
# - [Adan and Resing (2002)](references.md#adan2002) go on from the mean wait of M/G/1 to its whole
#   distribution.
# - [Whitt (1993)](references.md#whitt1993) improves on Allen–Cunneen for several servers, still
#   with two moments.
# - [Pollaczek (1930)](references.md#pollaczek1930), in German, and
#   [Khinchine (1932)](references.md#khinchine1932) are the sources of the formula.
