# %% [markdown]
# # 8. Heavy traffic
#
# A factory's most expensive machine is busy 99% of the time. The finance director would like 99.5%:
# it is only half a point more. The production manager turns pale. **What happens to a queue in the
# last per cent before it is overloaded, and can a simulation still tell us?**
#
# A queue whose load is close to 1 is in **heavy traffic**. Many studies stop at a load of 0.9 or
# 0.95, because beyond it their runs take too long. That is a pity, since this is where queues
# become *simple*. Nearly every detail of the model stops mattering, and one short formula remains.
#
# **You will learn**
#
# - why the wait doubles each time that the spare capacity halves;
# - Kingman's formula, which needs only two means and two variances;
# - that several servers then act as one fast server, and that the formula does not hold for
#   shortest job first;
# - how long a run must be before its mean is nearly normally distributed.

# %% tags=["parameters"]
import numpy as np
import pandas as pd
import scipy.stats
import seaborn as sns

import qlib
from qlib import Deterministic, HyperExponential, Queue, Uniform, plots, stats
from qlib.notebook import (
    beside_theory,
    check,
    check_answer,
    check_between,
    check_close,
    expect_failure,
    figure,
    say,
    show,
)

plots.use_style("service times")
SEED = 8  # any whole number from 0 up
HEAVY_PRECISION = 0.1  # the relative precision of each estimate: half of it costs nearly four times
HEAVY_RUNS = 300  # runs at each load in the study of normality: 100 or more

# %% [markdown]
# ## Seven queues in heavy traffic
#
# We take M/M/$c$ with one, two and four servers, and four variations on M/M/1. Three we have met:
# shortest job first (SJF) from [chapter 3](03_sjf.ipynb), and the deterministic and
# hyperexponential service of [chapter 4](04_service_variability.ipynb). The fourth, G/M/1, has gaps
# that are uniform instead of exponential, so that $c_a^2 = 1/3$. All but SJF serve in order of
# arrival (FIFO). All seven have a mean service time of 1, and all have exact answers.

# %%
models = {
    "M/M/1": {},
    "M/M/2": {"servers": 2},
    "M/M/4": {"servers": 4},
    "G/M/1": {"arrivals": Uniform(0, 2)},
    "M/D/1": {"service": Deterministic(1)},
    "M/H2/1": {"service": HyperExponential((0.75, 0.25), (1, 5)).with_mean(1)},
    "M/M/1 SJF": {"discipline": "sjf"},
}

# %% [markdown]
# `qlib.estimate`, from [chapter 7](07_run_length.ipynb), decides how long to run each of them. This
# is the slow cell of the chapter, and the last column of the table shows why.

# %%
queues, found = {}, {}
for name, model in models.items():
    for load in 0.95, 0.99, 0.995:
        queues[name, load] = Queue.at_load(load, **model)
        found[name, load] = qlib.estimate(
            queues[name, load], HEAVY_PRECISION, seed=SEED + len(found)
        )
exact = {key: qlib.exact(queue).mean_wait for key, queue in queues.items()}

# %% tags=["hide-input"]
rows = [
    (*key, exact[key], e.mean, f"{e.low:.1f} to {e.high:.1f}", e.customers / 1e6)
    for key, e in found.items()
]
headings = ["queue", "load", "exact $W_q$", "simulated", "95% interval", "million customers"]
decimals = {"exact $W_q$": ".1f", "simulated": ".1f", "million customers": ".1f"}
show(pd.DataFrame(rows, columns=headings), "heavy_waits", decimals)
ruled_out = min(4 * HEAVY_PRECISION, 0.35)  # `estimate` is never coarser than 10%
check_close(found, exact, within=ruled_out)

# %% [markdown]
# About one 95% interval in twenty misses the exact value, so a miss in this table is no cause for
# alarm. But notice how little hundreds of millions of customers have shown. The check rules out
# only a large error, and to rule out 5% would take dozens of times as long. At load 0.95 we can
# afford a more precise check.

# %%
at_95 = [queues[name, 0.95] for name in models]
sharper = [qlib.estimate(queue, 0.02, seed=SEED) for queue in at_95]
beside_theory(dict(zip(models, sharper, strict=True)), at_95)
check_close(sharper, at_95, within=0.08)

# %% [markdown]
# Now for the director's half point. What does it do to the exact waits?

# %%
fifo = [name for name in models if "SJF" not in name]
growth = np.array([exact[name, 0.995] / exact[name, 0.99] for name in fifo])
check(abs(growth - 2) < 0.05, "From load 0.99 to 0.995, all six FIFO waits double, to within 2.5%.")

# %% [markdown]
# So the production manager is right. The number that matters is not the load but the **spare
# capacity** $1 - \rho$, and the director has proposed to halve it.
#
# ## Kingman's limit
#
# Why do the waits of such different queues all double? [Chapter 5](05_gg1.ipynb) has done most of
# the work. For one server, with any gaps $A$ and services $S$ of finite variance, it found that
#
# $$W_q = \frac{\lambda \, (\sigma_A^2 + \sigma_S^2 - \sigma_I^2)}{2(1 - \rho)}.$$
#
# This is exact, and only $\sigma_I^2$, the variance of the idle time before a job, is unknown. But
# a server in heavy traffic is hardly ever idle, so that term vanishes as $\rho \to 1$. Meanwhile
# the mean gap $1/\lambda$ approaches $E[S]$, so the rest of the numerator approaches
# $(c_a^2 + c_s^2)\,E[S]$.
#
# And $c$ servers who are hardly ever idle clear work just as one server of $c$ times the speed
# does, which turns $E[S]$ into $E[S]/c$. That step is an argument and not a proof, but we shall
# test it. Together they give the limit of [Kingman (1961)](references.md#kingman1961): as
# $\rho \to 1$,
#
# $$\frac{c\,(1 - \rho)\,W_q}{E[S]} \;\longrightarrow\; \frac{c_a^2 + c_s^2}{2}.$$
#
# The Allen–Cunneen approximation has the same limit, which is why its relative errors were small at
# heavy load in chapters 4 to 6.
#
# To use the limit at a load below 1, solve it for $W_q$. It is usual to put in a factor $\rho$ as
# well. That changes nothing in the limit, and for M/G/1 it gives the exact Pollaczek–Khinchine
# formula. The result is **Kingman's formula**, a product of load, variability and time:
#
# $$W_q \approx \frac{\rho}{1 - \rho} \cdot \frac{c_a^2 + c_s^2}{2} \cdot \frac{E[S]}{c}.$$


# %%
def kingman(queue: Queue) -> float:
    congestion = queue.load / (1 - queue.load)
    variability = (queue.arrivals.scv + queue.service.scv) / 2
    return congestion * variability * queue.service.mean / queue.servers


show({"Kingman": kingman(queues["G/M/1", 0.99]), "exact": exact["G/M/1", 0.99]})

# %% [markdown]
# If the limit is right, dividing each wait by Kingman's formula should bring every curve to 1. In
# the figure the spare capacity shrinks from left to right, so the traffic gets heavier as you read.
# The lines are exact, and the points are the estimates from our first table.

# %% tags=["hide-input"]
rows = []
for name, model in models.items():
    for spare in np.geomspace(0.5, 0.002, 25):
        queue = Queue.at_load(1 - spare, **model)
        rows.append((name, spare, qlib.exact(queue).mean_wait / kingman(queue)))
curves = pd.DataFrame(rows, columns=["queue", "spare capacity", "ratio"])

look = {"col": "queue", "col_wrap": 4, "kind": "line", "label": "exact"}
grid = sns.relplot(curves, x="spare capacity", y="ratio", legend=False, **look)
grid.refline(y=1, color=plots.INK, linewidth=0.8, zorder=1, label="Kingman's formula")
look = {"fmt": "o", "markersize": 3.5, "color": plots.COLORS[1], "label": "simulated"}
for (name, load), e in found.items():
    low, middle, high = np.array([e.low, e.mean, e.high]) / kingman(queues[name, load])
    grid.axes_dict[name].errorbar(1 - load, middle, [[middle - low], [high - middle]], **look)
grid.set(xscale="log", xlim=(0.6, 0.0016), ylim=(0, 1.25), yticks=[0, 0.5, 1])
grid.set_axis_labels("", "").tick_params(labelbottom=True)
grid.figure.supxlabel(r"spare capacity $1 - \rho$", size="medium")
grid.figure.supylabel("mean wait / Kingman's formula", size="medium")
figure(
    "As spare capacity shrinks, six FIFO waits reach Kingman's formula. SJF falls away from it.",
    "heavy_kingman",
    height=3.6,
    legend="above",
)

# %%
gaps = np.array([exact[name, 0.995] / kingman(queues[name, 0.995]) - 1 for name in fifo])
check(abs(gaps) < 0.01, "At load 0.995 the formula is within 1% of all six FIFO waits.")

# %% [markdown]
# The three M/G/1 lines are flat, as they must be. With several servers, or with uniform gaps, the
# formula is too high at moderate load, and becomes right only as the spare capacity goes to 0.
# Under shortest job first the ratio keeps falling. Here is the factor by which it beats FIFO:

# %%
gain = {load: exact["M/M/1", load] / exact["M/M/1 SJF", load] for load in (0.95, 0.99, 0.995)}
show({"load": list(gain), "FIFO wait / SJF wait": list(gain.values())})
check(gain[0.95] < gain[0.99] < gain[0.995], "The advantage of SJF grows with the load.")

# %% [markdown]
# Why does the limit not hold for SJF? The amount of unfinished *work* is the same in any order of
# service. But under SJF that work consists of a few very long jobs, and under FIFO of many ordinary
# ones. By Little's law the mean wait depends on the *number* of jobs in line, so it is lower. The
# heavier the load, the longer are the jobs that make up the line.
#
# ## The wait becomes exponential
#
# The limit also gives the distribution of the wait. By Lindley's equation, a wait in heavy traffic
# is the sum of a great many steps $S - A$, each small beside the total. By the central limit
# theorem, such a sum depends only on their mean and variance. The limit of a random walk with ever
# smaller steps is called **Brownian motion**. Ours drifts slowly downwards and cannot go below
# zero, which makes it a **reflected Brownian motion**.
#
# In the steady state the height of that motion is *exponentially* distributed, just as the number
# present in M/M/1 is geometric. So the share who wait more than $x$ times the mean should approach
# $e^{-x}$, for any service time *of finite variance*. (With an infinite variance, even the mean
# wait is infinite.)
#
# We try it on our least and our most variable service, at a moderate load and at a heavy one.

# %%
rows = []
for load, customers in (0.5, 50_000), (0.95, 1_000_000):
    for name in "M/D/1", "M/H2/1":
        queue = Queue.at_load(load, **models[name])
        for seed in range(SEED, SEED + 30):
            waits = qlib.simulate(queue, customers, warmup=10_000, seed=seed, arrays=True).waits
            for x in np.arange(0, 3.5, 0.5):
                rows.append((load, name, x, np.mean(waits > x * kingman(queue))))
tails = pd.DataFrame(rows, columns=["load", "queue", "x", "share"])

# %%
look = {"hue": "queue", "style": "queue", "kind": "line", **plots.POINTS}
grid = sns.relplot(tails, x="x", y="share", col="load", **look)
for ax in grid.axes.flat:
    ax.plot([0, 3], np.exp([0, -3]), color=plots.INK, linewidth=1, label="$e^{-x}$")
grid.set(yscale="log", xlabel="multiple $x$ of the mean wait").set_ylabels("share who wait longer")
figure("At load 0.5 the two tails differ. At 0.95 both are close to exponential.", height=3)

# %% [markdown]
# The test of the shape is how far the points with $x > 0$ lie from the line. The table has the
# largest difference for each queue. To see that the checks can tell the two loads apart, we also
# put load 0.5 through them. `expect_failure` shows a check's complaint, and stops the chapter if
# there is none.


# %% tags=["hide-input"]
beyond = tails[tails["x"] > 0]
beyond = beyond.assign(distance=beyond["share"] - np.exp(-beyond["x"]))
distances = beyond.groupby(["load", "queue", "x"])["distance"].agg(stats.interval)
farthest = distances.groupby(["load", "queue"]).agg(lambda s: max(s, key=lambda d: abs(d.mean)))
show(farthest.rename("farthest from $e^{-x}$, for $x$ from 0.5 to 3"))


def check_shape(load: float) -> None:
    claim = f"At load {load}, all twelve points are within 0.05 of the line."
    points = beyond[beyond["load"] == load]
    check_between(points, -0.05, 0.05, claim, measure="distance", by=["queue", "x"])


def check_long_waits(load: float) -> None:
    claim = f"At load {load}, between 3.5% and 8% wait more than three times the mean."
    points = tails[(tails["load"] == load) & (tails["x"] == 3)]
    check_between(points, 0.035, 0.08, claim, measure="share", by="queue")


for check_at in check_shape, check_long_waits:
    check_at(0.95)
    with expect_failure():
        check_at(0.5)

# %% [markdown]
# This gives a planner a useful rule. In heavy traffic a share of about $e^{-3}$, or one customer in
# twenty, waits more than three times the mean.
#
# The points at $x = 0$ say nothing about the shape. Poisson arrivals see time averages (PASTA), so
# in M/G/1 a share $\rho$ of them find the server busy, and those points lie $1 - \rho$ below the
# line. The same check fails for G/M/1, whose arrivals are not Poisson.

# %%
at_zero = tails[tails["x"] == 0]
check_close(at_zero, [0.5, 0.5, 0.95, 0.95], within=0.02, measure="share", by=["load", "queue"])
uniform_gaps = qlib.replicate(Queue.at_load(0.5, **models["G/M/1"]), 30, 50_000, seed=SEED)
with expect_failure():
    check_close(uniform_gaps["prob_wait"], 0.5, within=0.02)

# %% [markdown]
# ## When is a run mean normal?
#
# In heavy traffic, waits are of the size $1/(1 - \rho)$. In $n$ steps a random walk typically moves
# a distance of $\sqrt n$, so to move by one typical wait takes about $1/(1 - \rho)^2$ customers.
# That is the scale that set the warm-up in chapter 7. Measured in this unit, a run of $N$ customers
# has the **scaled length**
#
# $$k = N\,(1 - \rho)^2.$$
#
# Runs with the same $k$ should behave alike at any heavy load. For the reflected Brownian motion
# that approximates M/M/1, the mean of a long run has
#
# $$\text{relative standard deviation} = \frac{2}{\sqrt k}, \qquad
# \text{skewness} = \frac{15}{\sqrt k}.$$
#
# The **skewness** is the third central moment divided by the cube of the standard deviation. It is
# 0 for a normal distribution, and positive if the right tail is the longer. We shall call a run
# mean *nearly normal* if its skewness is at most 0.5. By the formula that takes $k = 900$, which is
# 360,000 customers at load 0.95, 9 million at 0.99, and **36 million** at 0.995.
#
# ### Where the 2 and the 15 come from
#
# (This uses a tool from stochastic calculus. You may take it on trust, and skip to the
# simulations.) Let $X$ be the wait divided by its mean, as a function of the scaled time. It is a
# reflected Brownian motion with drift $-1$ and variance 2 per unit of time, and in the steady state
# it is exponential, with $E[X^n] = n!$. The relative error of a run's mean is $Y/k$, where
# $Y = \int_0^k (X - 1)\, dt$.
#
# For a long run that starts at $x$, the moment generating function $E[e^{sY}]$ is close to
# $f(x)\, e^{k \psi(s)}$. The Feynman–Kac formula says that $f'' - f' + s\,(x - 1) f = \psi f$, with
# $f'(0) = 0$ at the reflecting boundary. With $u = f'/f$ this becomes
#
# $$u' - u + u^2 + s\,(x - 1) = \psi, \qquad u(0) = 0.$$
#
# Put $u = s u_1 + s^2 u_2 + \dots$ and $\psi = s^2 \psi_2 + s^3 \psi_3 + \dots$, and compare powers
# of $s$. Integration by parts gives $E[u_n'(X) - u_n(X)] = 0$, so the mean of each equation gives
# its $\psi_n$.
#
# | Power | Equation | Result |
# | :-- | :-- | :-- |
# | $s$ | $u_1' - u_1 + x - 1 = 0$ | $u_1 = x$ |
# | $s^2$ | $u_2' - u_2 + u_1^2 = \psi_2$ | $\psi_2 = E[X^2] = 2$, and $u_2 = x^2 + 2x$ |
# | $s^3$ | $u_3' - u_3 + 2 u_1 u_2 = \psi_3$ | $\psi_3 = E[2X^3 + 4X^2] = 20$ |
#
# The variance and the third central moment of $Y$ are the second and third derivatives of
# $k \psi(s)$ at $s = 0$, namely $4k$ and $120k$. So $Y/k$ has the standard deviation $2/\sqrt k$,
# and the skewness $120k/(4k)^{3/2} = 15/\sqrt k$.
#
# ### Short runs
#
# We test these formulas first on runs of up to 100,000 customers. Each run's mean is divided by the
# true wait, so that the loads can be compared.


# %%
def run_means(load: float, k: int, seed: int) -> pd.Series:
    unit = round(1 / (1 - load) ** 2)  # the customers that add 1 to k
    runs = qlib.replicate(Queue.at_load(load), HEAVY_RUNS, k * unit, warmup=5 * unit, seed=seed)
    return runs["mean_wait"] / (load / (1 - load))


# %%
lengths = {0.9: (3, 10, 30, 100, 300, 1000), 0.95: (3, 10, 30, 100), 0.99: (3, 10)}
means = {}
for load in lengths:
    for k in lengths[load]:
        means[load, k] = run_means(load, k, SEED + len(means))

# %%
two = pd.DataFrame({"$k$ = 10": means[0.9, 10], "$k$ = 1,000": means[0.9, 1000]})
ax = sns.histplot(two, stat="density", common_norm=False, element="step", binwidth=0.05)
ax.axvline(1, color=plots.INK, linestyle="--", linewidth=1)
ax.set(xlabel="run mean / true mean wait, at load 0.9")
figure("Means of short runs are widely spread and skewed, unlike those of long runs.", height=2.6)

# %% [markdown]
# The wide histogram is skewed. Most short runs come out below the true wait, and a few, which met a
# very long line, come out far above it. We check both statements. The **D'Agostino–Pearson test**
# rejects normality if a sample's skewness and kurtosis (the weight of its tails) are too far from a
# normal distribution's. We apply it to each of the six samples with $k \le 10$. To count the runs
# that are too low we need more of them, so we make 4,000 at load 0.9 and $k = 10$.


# %%
def check_not_normal(samples: list) -> None:
    rejected = [stats.normality_test(sample).pvalue < 0.001 for sample in samples]
    check(rejected, "Normality is rejected in every sample, at the 0.1% level.")


short = [means[load, k] for load, k in means if k <= 10]
many = qlib.replicate(Queue.at_load(0.9), 4000, 1000, warmup=500, seed=SEED + 20)["mean_wait"]
check_not_normal(short)
check_between(many < 9, 0.58, 0.74, "Between 58% and 74% of these runs are too low.")

# %% [markdown]
# Normal samples of the same sizes must fail both checks.

# %%
rng = np.random.default_rng(SEED)
with expect_failure():
    check_not_normal([rng.normal(1, sample.std(), sample.size) for sample in short])
with expect_failure():
    check_between(rng.normal(9, many.std(), 4000) < 9, 0.58, 0.74, "58% to 74% are too low.")

# %% [markdown]
# It is $k$ that makes a run short, not $N$. A run of 30,000 customers has $k = 300$ at load 0.9,
# but $k = 3$ at load 0.99. Here is the average size of its relative error.

# %%
light, heavy = abs(means[0.9, 300] - 1), abs(means[0.99, 3] - 1)
show({"at load 0.9": stats.interval(light), "at load 0.99": stats.interval(heavy)})
check_between(heavy - 2 * light, 0, None, "At load 0.99 the error is more than twice as large.")

# %% [markdown]
# ### Twenty thousand runs of 36 million customers
#
# To measure a skewness of 0.5 takes thousands of runs. At 36 million customers each, that would
# take hours. But for M/M/1 there is a short cut, and it makes no approximation. The total wait
# depends only on *how long* the line spent at each length, not on when. So we can simulate a run
# level by level instead of customer by customer, where a *level* is a number of customers present.
#
# Take a run of a fixed number of regenerative cycles. Each starts with an arrival who brings the
# number present up to 1.
#
# 1. Every step up to a level is undone by one departure from that level. The server works at rate
#    1, so the time spent there is a sum of that many exponential times: a gamma variable.
# 2. The arrivals during that time are a Poisson count. They are the steps up to the next level.
#
# Repeat until a level is never reached. That takes a few thousand steps, however long the run.


# %%
def by_levels(load: float, cycles: int, runs: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean wait and the number of customers in each of many runs of M/M/1."""
    rng = np.random.default_rng(seed)
    steps_up = np.full(runs, cycles)
    customers = waiting = in_line = 0
    while steps_up.any():
        time = rng.gamma(steps_up)
        customers += steps_up
        waiting += in_line * time
        steps_up = rng.poisson(load * time)
        in_line += 1
    return waiting / customers, customers


# %% [markdown]
# A cycle holds $1/(1 - \rho)$ customers on average, which is 200 at load 0.995. So 180,000 cycles
# make a run of about 36 million. A new simulator must first get the mean right.

# %%
waits, customers = by_levels(0.995, cycles=180_000, runs=20_000, seed=SEED)
beside_theory(waits, queues["M/M/1", 0.995])
check_close(waits, queues["M/M/1", 0.995], within=0.01)

# %% [markdown]
# The simulated mean may be just low enough for its interval to miss the exact value. A run's mean
# is a ratio of two random totals, and such a ratio has a small bias, here a fraction of a per cent.
# The check shows that it is below 1%.
#
# The runs differ a little in length. So we divide each one's relative error by the $2/\sqrt k$ that
# the formula gives for its own length. If the formulas hold, these scores have a standard deviation
# of 1 and a skewness of 0.5. If run means were normal, the scores would follow the black curve.


# %%
def scores(load: float, waits: np.ndarray, customers: np.ndarray) -> np.ndarray:
    error = waits / (load / (1 - load)) - 1
    k = customers * (1 - load) ** 2
    return error / (2 / np.sqrt(k))


edge = scores(0.995, waits, customers)

# %%
ax = sns.histplot(
    edge, stat="density", element="step", binwidth=0.2, alpha=0.3, label="20,000 runs"
)
z = np.linspace(-4, 4, 200)
ax.plot(z, scipy.stats.norm.pdf(z), color=plots.INK, label="normal")
ax.set(xlabel="error of a run of 36 million customers, in standard deviations")
figure("At load 0.995 run means are nearly normal, but still skewed.", height=2.8, legend="above")

# %% [markdown]
# The scores are nearly normal, but even now the peak lies to the left and the right tail is the
# longer. To put an interval on the skewness, we split the runs into forty groups and measure it in
# each.

# %%
groups = edge.reshape(40, -1)
edge_skew = scipy.stats.skew(groups, axis=1)
beside_theory({"standard deviation": groups.std(axis=1), "skewness": edge_skew}, [1, 0.5])
check_close(groups.std(axis=1), 1, within=0.05)
check_close(edge_skew, 0.5, within=0.4)

# %% [markdown]
# So the skewness at 36 million customers is shown to lie between 0.3 and 0.7. At load 0.95 a run
# reaches a tenth as many levels, so there we can afford more runs, and test how the skewness falls
# with $k$.

# %%
skews = {}
for k in 300, 900:
    waits, customers = by_levels(0.95, cycles=20 * k, runs=100_000, seed=SEED + k)
    skews[k] = scipy.stats.skew(scores(0.95, waits, customers).reshape(40, -1), axis=1)
beside_theory({f"k = {k}": skews[k] for k in skews}, [15 / np.sqrt(k) for k in skews])
check_close(skews, [15 / np.sqrt(k) for k in skews], within=0.2)

# %% [markdown]
# The last figure shows all our skewnesses. The ordinary runs are too few to split into groups, so
# their intervals come from the **percentile bootstrap**: draw many samples from the runs, with
# replacement, and take the middle 95% of those samples' skewnesses. For very skewed data that is
# only a rough guide, since no such sample holds a larger value than we have seen. If the skewness
# depends only on $k$, all the loads should fall on one curve. (The points are shifted a little
# sideways, so that all show.)

# %% tags=["hide-input"]
rng, rows = np.random.default_rng(SEED), []
for (load, k), values in means.items():
    resampled = scipy.stats.skew(rng.choice(values, (1000, len(values))), axis=1)
    rows.append((load, k, scipy.stats.skew(values), *np.quantile(resampled, [0.025, 0.975])))
for load, k, values in (0.95, 300, skews[300]), (0.95, 900, skews[900]), (0.995, 900, edge_skew):
    rows.append((load, k, values.mean(), *plots.t_interval(values)))
skewness = pd.DataFrame(rows, columns=["load", "k", "mean", "low", "high"])
skewness["k"] *= skewness["load"].map({0.9: 1.14, 0.95: 0.95, 0.99: 0.8, 0.995: 1.07})

ax, k = plots.subplots(), np.array([20, 1600])
ax.plot(k, 15 / np.sqrt(k), color=plots.INK, linewidth=1, label=r"$15/\sqrt{k}$")
plots.intervals(ax, skewness, "k", by="load", label=r"$\rho$ = {}")
ax.set(xscale="log", yscale="log", ylim=(0.05, 20))
ticks = [0.1, 0.2, 0.5, 1, 2, 5, 10]
ax.set_yticks(ticks, map(str, ticks))
ax.set(xlabel=r"run length $k = N(1 - \rho)^2$", ylabel="skewness of the run mean")
ax.legend(loc="lower left")
figure("For long runs the skewness follows one falling line at every load.")

# %% [markdown]
# The formula is for long runs. At small $k$ it overstates the skewness, which is nevertheless far
# from the 0 of a normal distribution.
#
# A run of 10,000 customers sounds long. At load 0.995 it has $k = 0.25$, while the warm-up alone,
# by chapter 7's formula, takes $k = 8.4$.
#
# There is a lesson here for the factory, too. The real machine also needs millions of jobs to show
# its long-run average, and demand will have changed long before then. Close to a load of 1, the
# steady state says only where the queue would go if nothing changed. What a queue does in one day
# is the subject of [chapter 9](09_your_queue.ipynb).
#
# ## Findings

# %% tags=["hide-input"]
say(rf"""
- In heavy traffic under FIFO, halving the spare capacity doubles the wait. At load 0.995
  Kingman's formula is within {abs(gaps).max():.1%} of the exact wait in all six FIFO queues.
- In M/M/1, shortest job first divides FIFO's wait by {gain[0.95]:.1f} at load 0.95, and by
  {gain[0.995]:.1f} at load 0.995.
- In heavy traffic FIFO waits are close to exponentially distributed, provided that the service
  time has a finite variance. We checked this for M/D/1 and M/H2/1 at load 0.95.
- In M/M/1, the mean of a long run has a skewness of about $15/\sqrt k$, where
  $k = N(1 - \rho)^2$. To bring that down to 0.5 takes 36 million customers at load 0.995. Runs of
  that length gave {stats.interval(edge_skew):.2f}.
""")

# %% [markdown]
# ## Exercises
#
# **Exercise 8.1.** With a pencil: the director insists on 0.995. The manager offers to release jobs
# to the machine at perfectly regular intervals, instead of at random. With exponential service,
# will the wait be longer or shorter than it is today at 0.99?

# %% [markdown] tags=["hint"]
# **Hint.**
# What do regular arrivals do to $c_a^2$?

# %% [markdown] tags=["solution"]
# **Solution.**
# About the same. Regular arrivals halve $c_a^2 + c_s^2$, which just makes up for halving the spare
# capacity. Less variability can take the place of spare capacity.

# %% tags=["solution"]
plans = [queues["M/M/1", 0.99], Queue.at_load(0.995, arrivals=Deterministic(1))]
by_formula = [kingman(plan) for plan in plans]
exactly = [qlib.exact(plan).mean_wait for plan in plans]
show({"plan": ["today", "regular"], "Kingman": by_formula, "exact": exactly})
check(abs(exactly[1] / exactly[0] - 1) < 0.005, "The two waits differ by less than 0.5%.")

# %% [markdown]
# **Exercise 8.2.** Dropping $\sigma_I^2$ from the exact formula gives chapter 5's upper bound,
# which holds for any single-server FIFO queue at any load below 1. How many times the true wait is
# it, for Erlang-3 gaps and Erlang-2 service, at loads 0.5 and 0.99?

# %% tags=["exercise"]
# Your code here. Put the two ratios in a list called my_ratios.

# %% tags=["hide-input"]
check_answer("my_ratios", [3.301, 1.013], within=0.005)

# %% [markdown] tags=["hint"]
# **Hint.**
# Build each queue with `Queue.at_load` and `qlib.Erlang`. Its `arrivals` and its `service` each
# have a `variance`.

# %% [markdown] tags=["solution"]
# **Solution.**
# The bound is far too high while the server is often idle, and close once it seldom is.

# %% tags=["solution"]
slack = []
for load in 0.5, 0.99:
    queue = Queue.at_load(load, qlib.Erlang(2, 1), arrivals=qlib.Erlang(3, 1))
    bound = queue.arrival_rate * (queue.arrivals.variance + queue.service.variance) / (2 - 2 * load)
    slack.append(bound / qlib.exact(queue).mean_wait)
show({"load": [0.5, 0.99], "bound / exact": slack})
check_answer("slack", [3.301, 1.013], within=0.005)

# %% [markdown]
# **Exercise 8.3.** A report gives the mean wait of M/M/1 at load 0.995 from cold runs of 10,000
# customers. What does it find? And what would it have found at a load of 1.005, where there is no
# steady state at all?

# %% [markdown] tags=["hint"]
# **Hint.**
# `qlib.replicate` can run an overloaded queue for a fixed number of customers.

# %% [markdown] tags=["solution"]
# **Solution.**
# Both figures are far below the true wait at 0.995, which is 199. The mean of so short a run
# depends mainly on its length, and neither figure reveals whether its queue is stable. Always
# compute the load first.

# %% tags=["solution"]
brief = qlib.sweep([Queue.at_load(0.995), Queue.at_load(1.005)], 400, 10_000, seed=SEED)
show(brief.groupby("load")["mean_wait"].agg(stats.interval))
check_between(brief, 45, 105, "Both lie between 45 and 105.")

# %% [markdown]
# **Exercise 8.4.** Do four servers really act as one that is four times as fast? At load 0.995,
# simulate how much longer customers wait for the one fast server than for the four slow ones. Each
# wait is about 50, and we could barely find it to 10%. Find their difference to within 0.1.

# %% tags=["exercise"]
# Your code here. Call the difference my_difference.

# %%
check_answer("my_difference", 199 / 4 - exact["M/M/4", 0.995], margin=0.1)

# %% [markdown] tags=["hint"]
# **Hint.**
# The fast server has `qlib.Exponential(0.25)` service. Give both queues the same customers, as in
# chapter 3: `qlib.compare` does that. Ten million customers in all are enough.

# %% [markdown] tags=["solution"]
# **Solution.**
# The difference is less than 1% of the wait. With the same customers (common random numbers), the
# two queues have their long lines at the same times, so nearly all of the noise cancels. In heavy
# traffic a difference can take far fewer customers to estimate than either of the two waits.

# %% tags=["solution"]
fast = Queue.at_load(0.995, qlib.Exponential(0.25))
paired = qlib.compare(fast, queues["M/M/4", 0.995], 20, 500_000, warmup=50_000, seed=SEED)
show(paired)
check_answer("paired", 199 / 4 - exact["M/M/4", 0.995], margin=0.1)

# %% [markdown]
# **Exercise 8.5.** Kingman's formula knows the service time only by its mean and variance. How
# heavy must the traffic be before nothing else matters? Choose some very different distributions
# with the same two moments, and compare their waits, and then their tails, as the load rises.

# %% [markdown] tags=["hint"]
# **Hint.**
# Try `qlib.LogNormal` against `qlib.HyperExponential`. With Poisson arrivals and one server the
# means cannot differ, so change the arrivals, or look at the tails.

# %% [markdown] tags=["solution"]
# **Solution.**
# There is no single answer. The Brownian approximation needs each step to be small beside a typical
# wait. So expect the means to come together first, and the far tails last. With a lognormal
# service, the very longest waits are caused by one very long job at any load below 1, and stay more
# common than $e^{-x}$ says. At a heavier load this begins at a larger $x$.

# %% [markdown]
# ## Further reading
#
# - [Kingman (1961)](references.md#kingman1961) is the origin of the limit and of its exponential
#   shape.
# - [Kingman (1962)](references.md#kingman1962) gives the upper bound of Exercise 8.2.
# - [Whitt (1989)](references.md#whitt1989) uses reflected Brownian motion to plan the length of a
#   run.
# - [Halfin and Whitt (1981)](references.md#halfin1981) study another heavy-traffic limit, in which
#   servers are added as the load rises, and the waits need not grow at all.
