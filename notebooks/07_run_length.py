# %% [markdown]
# # 7. How long must a simulation run?
#
# An engineer simulates a loading dock overnight. In the morning the program prints "mean wait 8.3
# minutes, give or take 0.4, with 95% confidence", and she copies it into her report. The true wait
# is 9. Nothing crashed, and every formula in the program came from a textbook. **When may we stop a
# simulation, and believe the interval that it prints?**
#
# A 95% interval makes a claim about its method: *use it many times, and 95 in 100 of its intervals
# will hold the true value*. With a queue whose answer we know, we can do just that, and count. The
# share that hold the true value is the method's **coverage**, and this chapter measures it.
#
# **You will learn**
#
# - how many customers to discard from the start of a run, with a formula for any heavy load;
# - why a million waits can be worth only a few thousand independent observations;
# - to build four tools: batch means, a stopping rule, a control variate and regenerative cycles;
# - why two popular recipes miss about a third of the time at loads of 0.9 and 0.95, and what
#   `qlib.estimate` does instead;
# - how many customers a given precision costs, at light load and at heavy.

# %% tags=["parameters"]
from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import scipy
import seaborn as sns

import qlib
from qlib import Queue, plots, stats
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
SEED = 7  # any whole number from 0 up
COVERAGE_TRIALS = 400  # trials of a method (a quick one gets twice as many); the checks need 400
COST_PRECISION = 0.05  # the relative precision whose cost we work out

# %% [markdown]
# We go back to M/M/$c$, whose answers we know, and to the mean service time as the unit. The
# engineer's dock is M/M/1 at load 0.9, where $W_q = 9$. We shall also visit a busier dock, at load
# 0.95, where $W_q = 19$.
#
# We need thousands of runs, and we need every wait in them. [Chapter 5](05_gg1.ipynb) has a quick
# way. Add up the steps "service minus gap" to make a random walk. By Lindley's equation, each
# customer's wait is the height of the walk above its lowest point so far. A run that starts with an
# empty queue is called **cold**.


# %%
def cold_waits(load: float, runs: int, customers: int, seed: int) -> np.ndarray:
    """Return the waits in M/M/1, starting empty, with a row for each run."""
    rng = np.random.default_rng(seed)
    walk = rng.standard_exponential((runs, customers))  # service times
    walk -= rng.standard_exponential((runs, customers)) / load  # gaps
    walk[:, 0] = 0  # nobody comes before the first customer
    walk.cumsum(axis=1, out=walk)
    walk -= np.minimum.accumulate(walk, axis=1)
    return walk


# %% [markdown]
# ## The cold start
#
# The first customers of a cold run wait less, on average, than those who come later. This early
# part of a run is the **initial transient**. In a single run it is hidden by the noise, but the
# plot of [Welch (1983)](references.md#welch1983) shows it. (This is Peter Welch. The t-test is
# named after another Welch.) Make many runs, and average the wait of the first customer over all of
# them, then of the second, and so on.

# %%
cold = cold_waits(0.95, runs=1000, customers=5000, seed=SEED)
average = cold.mean(axis=0)

# %% [markdown]
# For M/M/1 we can also compute that curve. Suppose an arrival finds $i$ customers present, and
# makes it $i + 1$. The next event is a departure with probability $q = \mu/(\lambda + \mu)$, and
# otherwise the next arrival. So that arrival finds $j \ge 1$ present with probability
# $q^{\,i+1-j}(1 - q)$. Each of those present adds one mean service time to the wait. Repeating the
# step gives the distribution that each customer finds. The folded cell does that, in a function
# called `expected_waits`, and draws both curves.


# %% tags=["hide-input"]
def expected_waits(load: float, customers: int) -> np.ndarray:
    """Return the exact mean wait of each customer of an M/M/1 queue that starts empty."""
    q, waits = 1 / (1 + load), []
    found = np.zeros(1000)  # the chances of finding 0, 1, 2, ... present
    found[0] = 1
    for _ in range(customers):
        waits.append(found @ np.arange(found.size))
        # A running sum from the top state downwards, shrunk by q at each step.
        some = scipy.signal.lfilter([1 - q], [1, -q], found[::-1])[::-1][:-1]
        found = np.append(1 - some.sum(), some)
    return np.array(waits)


expected, reach = expected_waits(0.95, 5000), 1.96 * scipy.stats.sem(cold)
plt.plot(average, linewidth=1, label="average of 1,000 runs")
plt.fill_between(range(5000), average - reach, average + reach, alpha=0.2, label="95% interval")
plt.plot(expected, color=plots.INK, linewidth=1, label="exact")
plt.axhline(19, color=plots.COLORS[1], linestyle="--", label="steady state")
plt.gca().set(xlabel="customer number", ylabel="mean wait (service times)", xlim=(0, 5000))
plt.yticks(range(0, 21, 5))
plt.legend(loc="lower right")
figure("At load 0.95 the mean wait takes thousands of customers to level off.", "length_welch")

# %%
cold_bias = 1 - expected.mean() / 19
show(
    {"mean of a cold run": expected.mean(), "too low by": cold_bias}, formats={"too low by": ".0%"}
)

# %% [markdown]
# That is the exact mean of a run of 5,000, and its error is a **bias**. Unlike noise, it does not
# average away: a million such runs would find the wrong answer with great precision. The remedy is
# to discard the first customers, as a **warm-up**.
#
# ### How long a warm-up?
#
# The steps of the walk have a mean of $-(1 - \rho)/\lambda$, and at heavy load a variance near
# $(c_a^2 + c_s^2)/\lambda^2$. After $n$ steps the walk has drifted down by $n$ times the mean,
# while its noise has grown only as $\sqrt n$. The drift catches up with the noise at
#
# $$n_0 = \frac{c_a^2 + c_s^2}{(1 - \rho)^2}$$
#
# customers, and this sets the length of the transient. [Abate and Whitt
# (1987)](references.md#abate1987) solved the limit of the walk for small steps, which is called
# reflected Brownian motion ([chapter 8](08_heavy_traffic.ipynb) returns to it). In that limit, the
# mean wait of customer $n = t\,n_0$ falls short of $W_q$ by the share
#
# $$2\,(1 + t)\,\bigl(1 - \Phi(\sqrt t)\bigr) - 2 \sqrt t\; \varphi(\sqrt t),$$
#
# where $\Phi$ and $\varphi$ are the normal distribution function and density. That is 1% at
# $t = 4.2$. So for one busy server,
#
# $$\text{warm-up} \approx 4.2\; \frac{c_a^2 + c_s^2}{(1 - \rho)^2} \text{ customers.}$$
#
# We compare this with the exact number of customers that M/M/1 takes to come within 1% of $W_q$.

# %%
loads = np.array([0.5, 0.8, 0.9, 0.95])
by_formula = np.round(4.2 * 2 / (1 - loads) ** 2).astype(int)
settled = [np.argmax(expected_waits(rho, 4000) > 0.99 * rho / (1 - rho)) for rho in loads]
show({"load": loads, "warm-up by the formula": by_formula, "exact": settled})

# %% tags=["hide-input"]
t, normal = 4.2, scipy.stats.norm()
still_short = 2 * (1 + t) * normal.sf(t**0.5) - 2 * t**0.5 * normal.pdf(t**0.5)
check(round(still_short, 4) == 0.01, "At $t = 4.2$ the shortfall is 1%.")
check(by_formula > settled, "The formula's warm-up is long enough at all four loads.")
check(by_formula[2:] / settled[2:] < 1.1, "At loads 0.9 and 0.95 it is under 10% too long.")

# %% [markdown]
# For a model that has no such formula, the **marginal standard error rule** (MSER) of [White
# (1997)](references.md#white1997) picks a warm-up from the data. It tries every cut, and keeps the
# one after which the remaining values have the smallest standard error. Cutting off the rising part
# removes values far from the mean, which lowers the standard error. Cutting more only removes data,
# which raises it. The exact curve tells us how much bias its choice leaves.

# %%
cut = stats.mser(average)
bias_left = 1 - expected[cut:].mean() / 19
show({"customers cut": cut, "bias left": bias_left}, formats={"bias left": ".1%"})

# %% [markdown]
# ## Successive waits are correlated
#
# A second difficulty remains after the warm-up. Whoever follows a long wait tends to wait long too.
# The **autocorrelation** $r_k$ is the correlation between the waits of two customers $k$ places
# apart. To measure it, subtract the mean, multiply each value by the one $k$ places later, and
# compare the sum with the sum of squares. A series that flips at every step should give nearly −1.


# %%
def correlation(values: np.ndarray, lag: int) -> float:
    centred = values - values.mean()
    return (centred[lag:] @ centred[:-lag]) / (centred @ centred)


show(correlation(np.array([0, 1] * 50), lag=1))

# %% [markdown]
# Now we try it on waits, in thirty runs at each of three loads. The busier the queue, the longer
# the runs must be.

# %%
lags = np.array([1, 2, 5, 10, 20, 50, 100, 200, 500, 1000])
rows = []
for load, customers in (0.5, 50_000), (0.7, 150_000), (0.9, 1_000_000):
    for run in range(30):
        waits = cold_waits(load, 1, customers, SEED + run)[0, 3000:]
        rows += [(f"{load}", lag, correlation(waits, lag)) for lag in lags]
memory = pd.DataFrame(rows, columns=["load", "lag", "correlation"])

# %% [markdown]
# [Daley (1968)](references.md#daley1968) found $r_k$ for M/M/1, as an integral that the folded cell
# evaluates and draws as lines. A correlation near 1 means that the later customer tells us almost
# nothing new. Compare how many customers it takes for each curve to reach 0. The horizontal axis is
# logarithmic.


# %% tags=["hide-input"]
def daley(load: float, lags: np.ndarray) -> np.ndarray:
    """Return the exact autocorrelation of the waits in M/M/1 at each lag."""
    top = 4 * load / (1 + load) ** 2
    area, _ = scipy.integrate.quad_vec(
        lambda t: t ** (lags + 1) * np.sqrt(t * (top - t)) / (1 - t) ** 3, 0, top
    )
    return area * (1 - load) ** 3 * (1 + load) / (2 * np.pi * load**3 * (2 - load))


lines = np.array([daley(load, lags) for load in (0.5, 0.7, 0.9)])
plt.plot(lags, lines.T, linewidth=1)
plt.plot([], [], color=plots.INK, linewidth=1, label="exact")
ax = sns.lineplot(memory, x="lag", y="correlation", hue="load", style="load", **plots.POINTS)
ax.set(xscale="log", xlabel="customers apart, $k$", ylabel="correlation of waits, $r_k$")
figure("Correlation lasts some twenty customers at load 0.5, and a thousand at load 0.9.")
check_close(memory, lines.ravel(), margin=0.05, measure="correlation", by=["load", "lag"])

# %% [markdown]
# What does that do to an average? The variance of a sum is the sum of all the covariances. Among
# $N$ waits there are $N$ pairs at distance 0, and nearly $2N$ at each distance $k$, so for a long
# run
#
# $$\operatorname{Var}(\text{mean}) \approx \frac{\sigma^2}{N}, \qquad
# \sigma^2 = \tau\,\operatorname{Var}(\text{wait}), \qquad \tau = 1 + 2\sum_{k \ge 1} r_k.$$
#
# We call $\sigma^2$ the **asymptotic variance**. The factor $\tau$ is the **integrated
# autocorrelation time**: it takes $\tau$ customers to learn what one independent observation would
# tell us. So $N$ waits have an **effective sample size** of $N/\tau$, and an interval that treats
# them as independent is too narrow by a factor of $\sqrt\tau$.

# %%
tau = {load: 1 + 2 * daley(load, np.arange(1, 8000)).sum() for load in (0.5, 0.7, 0.9)}

# %% tags=["hide-input"]
effects = {
    "effective size of a million waits": [round(1e6 / value) for value in tau.values()],
    r"$\sqrt\tau$": [f"{value**0.5:.1f}" for value in tau.values()],
}
show({"load": list(tau), r"$\tau$": list(tau.values())} | effects)

# %% [markdown]
# At the dock one wait has a variance of $\rho\,(2 - \rho)/(1 - \rho)^2 = 99$. So we know the
# half-width that a correct 95% interval should have, $1.96\,\sigma/\sqrt N$.


# %%
def true_half_width(customers: int) -> float:
    return 1.96 * np.sqrt(99 * tau[0.9] / customers)


# %% [markdown]
# ## Batch means
#
# There are two ways to get independent observations from a queue. **Replications** are separate
# runs. They are truly independent, but each needs its own warm-up. The method of **batch means**
# cuts one long run into stretches, called batches, and treats the mean of each as an observation.
# There is only one warm-up, and the code is short: lay the values out in rows, and average each
# row.


# %%
def batch_means(values: np.ndarray, size: int) -> np.ndarray:
    count = len(values) // size  # a last, partial batch is left out
    return values[: count * size].reshape(count, size).mean(axis=1)


show({"batch mean": batch_means(np.array([1, 3, 5, 7, 9, 11, 13]), size=2)})

# %% [markdown]
# How long must a batch be? Here is one long run of the dock, cut up in five ways. Each row is the
# usual Student's t interval of the batch means.

# %%
dock = Queue.at_load(0.9)
long_run = qlib.simulate(dock, 6_000_000, warmup=10_000, seed=SEED, arrays=True)
sizes = [1, 100, 1000, 4000, 20_000]
intervals = [stats.interval(batch_means(long_run.waits, size)) for size in sizes]
show({"batch size": sizes, "mean wait (exactly 9)": intervals})
show({"true half-width": true_half_width(6_000_000)}, formats={"true half-width": ".2f"})

# %% [markdown]
# The customers are the same in every row, and so is the mean. Only the width of the interval
# changes. Short batches are correlated with their neighbours, so their scatter understates the
# error. The interval widens as the batches grow, and levels off near the true half-width once they
# are much longer than $\tau$.
#
# How much longer? A batch of $m$ customers has exactly $2(m - k)$ pairs at distance $k$, and not
# $2m$. So the variance estimated from such batches is only the share
#
# $$\frac{1}{\tau} \left(1 + 2\sum_{k \lt m} \left(1 - \frac{k}{m}\right) r_k\right)$$
#
# of the true variance, and the interval shrinks by the square root of that.


# %%
def share_seen(size: int) -> float:
    k = np.arange(1, size)
    return (1 + 2 * (1 - k / size) @ daley(0.9, k)) / tau[0.9]


check(np.sqrt(share_seen(100)) < 0.5, "Batches of 100 give less than half the true width.")
check(round(np.sqrt(share_seen(3630)), 2) == 0.97, "Batches of 3,630 give 97% of it.")

# %% [markdown]
# That is our rule of thumb: **make a batch at least ten times $\tau$**, and the interval will be
# only a few per cent too narrow.
#
# ### Trap: fifty cold starts
#
# Give three analysts a budget of a quarter of a million customers at load 0.95. The first does what
# many course reports do, and makes fifty cold runs of 5,000. The second makes five long runs, and
# drops a warm-up from each. The third makes one run, drops a warm-up, and cuts the rest into ten
# batches. Each returns a 95% t interval, and the number of customers that it took.


# %%
def fifty_cold_runs(load: float, seed: int) -> tuple:
    waits = cold_waits(load, 50, 5000, seed)
    return stats.interval(waits.mean(axis=1)), waits.size


def five_warm_runs(load: float, seed: int) -> tuple:
    waits = cold_waits(load, 5, 50_000, seed)
    return stats.interval(waits[:, 5000:].mean(axis=1)), waits.size


def ten_batches(load: float, seed: int) -> tuple:
    waits = cold_waits(load, 1, 250_000, seed)
    return stats.interval(batch_means(waits[0, 5000:], 24_500)), waits.size


# %% [markdown]
# One interval cannot tell us whether a method is sound. So we let each analyst repeat her whole
# study many times, and note each time whether her interval held the true wait.


# %%
def try_out(method: Callable, load: float, trials: int = 2 * COVERAGE_TRIALS) -> pd.DataFrame:
    truth, rows = load / (1 - load), []
    for trial in range(trials):
        found, customers = method(load, SEED + trial)
        rows.append((truth in found, found.mean, found.half_width, customers))
    return pd.DataFrame(rows, columns=["held", "mean", "half-width", "customers"])


# %%
fifty = try_out(fifty_cold_runs, 0.95)
five = try_out(five_warm_runs, 0.95)
ten = try_out(ten_batches, 0.95)

# %% [markdown]
# A coverage is itself an estimate. The table gives it the **Clopper–Pearson interval**, the exact
# interval for a binomial share.


# %% tags=["hide-input"]
def with_margin(values: pd.Series, places: int) -> str:
    """Return the mean as text, with its 95% margin unless that rounds to zero."""
    found = stats.interval(values)
    return f"{found if round(found.half_width, places) else found.mean:,.{places}f}"


def show_scores(methods: dict[str, pd.DataFrame], name: str | None = None) -> None:
    """Show each method's coverage, mean half-width and mean cost."""
    rows = []
    for method, trials in methods.items():
        low, high = scipy.stats.binomtest(trials["held"].sum(), len(trials)).proportion_ci()
        rows.append(
            {
                "method": method,
                "coverage": f"{trials['held'].mean():.0%}",
                "95% interval": f"{low:.0%} to {high:.0%}",
                "half-width": with_margin(trials["half-width"], places=2),
                "customers (thousands)": with_margin(trials["customers"] / 1000, places=0),
            }
        )
    show(rows, name)


def check_coverage(trials: pd.DataFrame, low: float, high: float, method: str) -> None:
    """Raise CheckFailed unless the trials show that the coverage lies between two bounds."""
    band = f"at least {low:.0%}" if high == 1 else f"between {low:.0%} and {high:.0%}"
    check_between(trials["held"], low, high, f"{method}: coverage is {band}.")


show_scores({"50 cold runs": fifty, "5 warm runs": five, "1 warm run, 10 batches": ten})
check_coverage(fifty, 0.53, 0.78, "Fifty cold runs")
check_coverage(five, 0.82, 1, "Five warm runs")
check_coverage(ten, 0.82, 1, "Ten batches")
narrower = [ten["half-width"] - fifty["half-width"], five["half-width"] - ten["half-width"]]
check_between(narrower, 0, None, "Cold runs give the narrowest interval, and batches the next.")

# %% [markdown]
# The checks' bounds are wider than the table's intervals, because they must hold for any seed. Are
# they still narrow enough to tell a good method from a bad one? We put the cold runs through the
# check that the warm runs passed, and the warm runs through that of the cold ones.
# `expect_failure` shows the complaint, and stops the chapter if there is none.

# %%
with expect_failure():
    check_coverage(fifty, 0.82, 1, "Fifty cold runs")
with expect_failure():
    check_coverage(five, 0.53, 0.78, "Five warm runs")

# %% [markdown]
# So at load 0.95 the fifty runs give the narrowest interval, and it holds the true wait only about
# two times in three. It is centred on the wrong value: not on 19, but on the mean of a cold run,
# which we computed above.

# %%
beside_theory(fifty["mean"], expected.mean())
check_close(fifty["mean"], expected.mean(), within=0.03)

# %% [markdown]
# More runs would make the coverage *worse*, since the interval would shrink while the bias stayed.
# A few long runs are far safer, and batches get a narrower interval from the same budget. Even
# these two can fall a few points short of 95%. A t interval assumes that the means are normally
# distributed, and at this load and budget they are still skewed.
#
# How much harm a cold start does depends on the load. By our formula, the transient takes two
# thirds of a run of 5,000 at load 0.95, a sixth at load 0.9, and 4% at load 0.8.

# %%
by_load = {load: try_out(fifty_cold_runs, load, COVERAGE_TRIALS) for load in (0.8, 0.9)}
by_load[0.95] = fifty
show_scores({f"50 cold runs at load {load}": trials for load, trials in by_load.items()})
check_coverage(by_load[0.8], 0.82, 1, "Fifty cold runs at load 0.8")

# %% [markdown]
# A recipe that served well at a moderate load can therefore fail at a heavy one, and a fixed budget
# gives no warning.
#
# ## A stopping rule
#
# Why not let the run decide its own length? A **sequential** method checks its precision as it
# goes, and stops when that is good enough. The idea is sound, but it relies on a good estimate of
# the standard error.
#
# ### Trap: small batches and a stopping rule
#
# Here is the engineer's program. It drops 10,000 customers, which is plenty. It forms batches of
# 100. From the thirtieth batch on, it stops as soon as the standard error is below 0.2. To save
# time we simulate 400,000 customers, far more than it usually needs, and then find where it would
# have stopped. `expanding` gives the standard deviation of the first 30 means, the first 31, and so
# on.


# %%
def small_batches(load: float, seed: int) -> tuple:
    means = batch_means(cold_waits(load, 1, 400_000, seed)[0, 10_000:], 100)
    counts = np.arange(1, len(means) + 1)
    errors = pd.Series(means).expanding(30).std() / np.sqrt(counts)
    stop = min(counts[errors < 0.2], default=len(means))
    return stats.interval(means[:stop]), 10_000 + 100 * stop


# %%
engineer = try_out(small_batches, 0.9)
show_scores({"batches of 100": engineer})
check_coverage(engineer, 0.5, 0.77, "Batches of 100, at load 0.9")

# %% [markdown]
# At load 0.9 she is wrong about one morning in three. We know the main reason: her batches are much
# shorter than $\tau$, so her intervals are less than half as wide as they should be. The stopping
# rule adds a second fault. A run that happens to meet no long line has a low mean *and* a low
# variance, so the runs that stop first are those whose means are too low.

# %%
early = engineer[engineer["customers"] < engineer["customers"].median()]
show({"mean wait, in the half that stop first": stats.interval(early["mean"]), "exact": 9})
check_between(early["mean"], None, 8.9, "Those runs are more than 1% too low on average.")

# %% [markdown]
# ### Batches that grow
#
# She did not know $\tau$, and for a new model nor shall we. But we can do without it. Fix the
# *number* of batches, and double the run until the interval is narrow enough. The batches then
# double too, and sooner or later they are much longer than $\tau$. A longer run with the same seed
# begins with the same customers, so each look at the interval extends the one before.


# %%
def doubling(queue: Queue, half_width: float, seed: int) -> list[dict]:
    looks, size = [], 2500
    while not looks or looks[-1]["mean wait"].half_width > half_width:
        waits = qlib.simulate(queue, 30 * size, warmup=10_000, seed=seed, arrays=True).waits
        looks.append(
            {"customers": 30 * size, "mean wait": stats.interval(batch_means(waits, size))}
        )
        size *= 2
    return looks


looks = pd.DataFrame(doubling(dock, half_width=0.4, seed=SEED))
show(looks.assign(**{"true half-width": true_half_width(looks["customers"])}))

# %% tags=["hide-input"]
enough, stopped = (true_half_width(1) / 0.4) ** 2, looks["customers"].iloc[-1]
say(f"""
The engineer's "give or take 0.4" really takes {round(enough, -4):,.0f} customers, and her program
stops after {round(engineer["customers"].mean(), -4):,.0f} on average. This run of `doubling`
stopped after {stopped:,}, which is {"too soon" if stopped < enough else "enough"}: the true
half-width there is {true_half_width(stopped):.2f}.
""")

# %% [markdown]
# Compare the last two columns. A half-width from 30 batches is only an estimate, and it can be well
# below the true one. The rule stops at the first estimate that is small enough, so it sometimes
# stops too soon, and its coverage is a little under 95%. Exercise 7.6 measures it. First we look
# for a way to need fewer customers.
#
# ## A control variate
#
# We know something that we have not used: the true means of the inputs. At the dock, the step
# "service minus gap" has a mean of $1 - 1/0.9$. In any one batch its average will by chance be a
# little more or less. Call the difference the batch's **input error**. A batch with a positive
# input error had long services or short gaps, so we expect its waits to be above average.


# %%
def errors_and_waits(run: qlib.Run) -> tuple[np.ndarray, np.ndarray]:
    """Return the input error and the mean wait of each batch of 10,000 customers at the dock."""
    steps = run.services[1:] - np.diff(run.arrivals)
    return batch_means(steps, 10_000) - (1 - 1 / 0.9), batch_means(run.waits[1:], 10_000)


errors, batch_waits = errors_and_waits(long_run)

# %%
ax = sns.regplot(x=errors, y=batch_waits, ci=None, marker=".", line_kws={"color": plots.INK})
ax.axvline(0, color=plots.COLORS[1], linestyle="--")
ax.set(xlabel="input error of a batch", ylabel="its mean wait (service times)")
figure("Batches that had more work than average tended to wait longer.")

# %% [markdown]
# Each dot is a batch, and the line is fitted by least squares. From each batch's mean wait,
# subtract the slope times its input error. The input error has a true mean of zero, so this leaves
# the expected wait unchanged, but it removes part of the scatter. An input used in this way is a
# **control variate**.


# %%
def controlled(control: np.ndarray, waits: np.ndarray) -> np.ndarray:
    return waits - scipy.stats.linregress(control, waits).slope * control


corrected = controlled(errors, batch_waits)
show({"plain": stats.interval(batch_waits), "corrected": stats.interval(corrected), "exact": 9})
check_close(corrected, dock, within=0.05)

# %% [markdown]
# What share of the variance is left? We measure it in thirty more runs. For comparison we also try
# a useless control: the same input errors in reverse order, so that each belongs to another batch.

# %%
left, useless = [], []
for seed in range(SEED + 1, SEED + 31):
    run = qlib.simulate(dock, 2_000_000, warmup=10_000, seed=seed, arrays=True)
    control, waits = errors_and_waits(run)
    left.append(controlled(control, waits).var() / waits.var())
    useless.append(controlled(control[::-1], waits).var() / waits.var())
show({"share left": stats.interval(left), "with a useless control": stats.interval(useless)})

# %%
check_between(left, 0.43, 0.6, "The control leaves between 43% and 60% of the variance.")
with expect_failure():
    check_between(useless, 0.43, 0.6, "So does the useless control.")

# %% [markdown]
# At load 0.9 about half of the variance goes, which is as good as doubling the run, and takes no
# more customers. (Fitting the slope to the same batches brings a slight bias, which shrinks as the
# number of batches grows.)
#
# ## The library's method
#
# `qlib.estimate` combines the tools that you have just built, and adds two precautions.
#
# 1. **Warm-up.** It makes eight independent long runs, and drops the first sixteenth of each. It
#    drops more if MSER finds that their average is still climbing.
# 2. **Batches that grow.** It keeps forty batches in all, and does not stop while neighbouring
#    batches are correlated.
# 3. **Control variates.** It uses two: the gaps and the service times.
# 4. **A minimum length.** It simulates at least about $1000\,n_0$ customers, and never stops at a
#    precision worse than 10%. The means of shorter runs are too skewed for a reliable interval.
# 5. **A correction for skewness.** It raises the upper end of the interval to allow for the
#    skewness that remains. It also uses the larger of its last two estimates of the variance, so
#    that one low estimate cannot stop it.
#
# It never uses the exact answer. We give it the two queues on which the traps failed, and ask for
# the half-width that each trap claimed.

# %%
claimed = {0.9: engineer["half-width"].mean(), 0.95: fifty["half-width"].mean()}


def library(load: float, seed: int) -> tuple:
    seed = 100 * seed + round(100 * load)  # so that the two loads share no random numbers
    found = qlib.estimate(Queue.at_load(load), abs_precision=claimed[load], seed=seed)
    return found, found.customers


careful = {load: try_out(library, load, COVERAGE_TRIALS) for load in claimed}

# %% tags=["hide-input"]
contest = {
    "load 0.9: batches of 100": engineer,
    "load 0.9: qlib.estimate": careful[0.9],
    "load 0.95: 50 cold runs": fifty,
    "load 0.95: qlib.estimate": careful[0.95],
}
show_scores(contest, "length_coverage")
for load, trials in careful.items():
    check_coverage(trials, 0.85, 1, f"`qlib.estimate` at load {load}")
check_coverage(pd.concat(careful), 0.9, 1, "`qlib.estimate`, averaged over the two loads")
with expect_failure():
    check_coverage(engineer, 0.85, 1, "Batches of 100")
cost_ratios = [
    careful[0.9]["customers"] / engineer["customers"].mean(),
    careful[0.95]["customers"] / fifty["customers"].mean(),
]
check_between(cost_ratios, 2.5, 7.5, "It takes 2.5 to 7.5 times as many customers as the traps.")
check_between(
    careful[0.95]["half-width"],
    None,
    0.8 * claimed[0.95],
    "At load 0.95 its intervals are a fifth narrower than asked, or more.",
)

# %% [markdown]
# The precision that the traps claimed simply takes more customers than they simulated. The
# precautions add to the cost, too. At load 0.95 the fourth rule keeps `qlib.estimate` going until
# its interval is narrower than we asked.
#
# ## Regenerative cycles
#
# Batches are only *nearly* independent. But whenever a customer arrives to find the system empty,
# what happens next does not depend on the past at all. Cut the run at those moments, and the pieces
# are independent and identically distributed. They are **regenerative cycles** ([Crane and
# Iglehart, 1975](references.md#crane1975)). A cold run starts with one, so there is no warm-up to
# choose either.
#
# A customer finds the system empty if everyone before has left. We number the cycles, and let
# `bincount` add up the customers and the waits in each.


# %%
def cycles(run: qlib.Run) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of customers in each regenerative cycle, and their total wait."""
    all_gone = np.maximum.accumulate(run.arrivals + run.sojourns)
    finds_empty = run.arrivals[1:] >= all_gone[:-1]
    cycle = np.append(0, finds_empty.cumsum())
    return np.bincount(cycle), np.bincount(cycle, weights=run.waits)


# %% [markdown]
# Try it on the checkout counter of [chapter 0](00_simulation.ipynb). Only the customer who arrives
# at time 15 finds somebody there, and waits 3. So the third cycle should hold two customers.

# %%
served, waited = cycles(qlib.replay([0, 8, 14, 15, 23, 26], [4, 1, 4, 3, 2, 4]))
show({"customers": served, "total wait": waited})

# %% [markdown]
# Let a cycle have $n$ customers, who wait $Y$ in all. Its **excess** is $Z = Y - n W_q$: how much
# more they waited than so many customers should. The excesses are independent, with mean zero, and
# the error of a run's mean is their sum divided by $N$. A run holds about $N/E[n]$ cycles, so that
# sum has variance $E[Z^2]\,N/E[n]$. Divide by $N^2$, and compare with $\sigma^2/N$:
#
# $$\sigma^2 = \frac{E[Z^2]}{E[n]}.$$
#
# No correlations are left to add up, and a single run can measure both means.


# %%
def cycle_variance(queue: Queue, customers: int, seed: int) -> float:
    run = qlib.simulate(queue, customers, seed=seed, arrays=True)
    served, waited = cycles(run)
    excess = waited - served * run.mean_wait
    return np.mean(excess**2) / served.mean()


pair = Queue.at_load(0.4, servers=2)
measured = [cycle_variance(pair, 1_000_000, SEED + run) for run in range(40)]
show(stats.interval(measured))

# %% [markdown]
# Why does `qlib.estimate` not work this way? Because a busy queue with many servers may hardly ever
# be empty, and then a run has too few cycles. We use them because, for M/M/$c$, they give
# $\sigma^2$ exactly, with no simulation.
#
# ### The same variance, exactly
#
# (You may take this on trust, and skip to the code.) Call the stretch from the moment that there
# are $j$ present until there are first $j - 1$ a *descent from $j$*. Let its excess have mean $m_j$
# and variance $v_j$. We count all the waiting that goes on during it, less $W_q$ for each arrival.
#
# 1. The descent ends with the first departure that happens while exactly $j$ are present. So the
#    time $T$ spent at that level is exponential, with rate $\mu_j = \min(j, c)\,\mu$.
# 2. During $T$, the line has length $(j - c)^+ = \max(j - c, 0)$, which adds that much waiting in
#    each unit of time.
# 3. Also during $T$, a Poisson number of customers arrive, $\lambda T$ on average. Each subtracts
#    $W_q$ from the excess, and starts a whole descent from $j + 1$. So each adds an amount with
#    mean $d = m_{j+1} - W_q$ and variance $v_{j+1}$.
#
# Add these up, with $E[T] = 1/\mu_j$:
#
# $$m_j = \frac{(j - c)^+ + \lambda d}{\mu_j}, \qquad
# v_j = m_j^2 + \frac{\lambda}{\mu_j}\,(v_{j+1} + d^2).$$
#
# The variance has two parts. The first comes from the variation of $T$, whose standard deviation
# equals its mean. The second is the variance of a sum with a Poisson number of terms: the expected
# number, times the mean square of one term.
#
# We start from a level so high that it is practically never reached, and work down. A cycle is one
# arrival and a descent from 1, so $E[Z^2] = v_1$. Poisson arrivals see time averages (PASTA), so a
# share $p_0$ of customers start a cycle, and $E[n] = 1/p_0$. Therefore $\sigma^2 = p_0 v_1$.


# %%
def asymptotic_variance(queue: Queue) -> float:
    """Return the exact sigma squared of M/M/c with a mean service time of 1."""
    solution, rate, c = qlib.exact(queue), queue.arrival_rate, queue.servers
    m = v = 0
    for j in range(c + round(50 / (1 - queue.load)), 0, -1):
        d = m - solution.mean_wait
        m = (max(j - c, 0) + rate * d) / min(j, c)
        v = m**2 + rate * (v + d**2) / min(j, c)
    return solution.state_probabilities(1)[0] * v


# %% [markdown]
# It must match the cycles that we have just simulated. At the dock it must also match two results
# that do not use cycles: Daley's correlations, and the formula quoted in [chapter 2](02_mmc.ipynb).

# %%
beside_theory(measured, asymptotic_variance(pair))
check_close(measured, asymptotic_variance(pair), within=0.05)

# %%
quoted = 0.9 * (2 + 5 * 0.9 - 4 * 0.9**2 + 0.9**3) / (1 - 0.9) ** 4
routes = [asymptotic_variance(dock), 99 * tau[0.9], quoted]
check(np.isclose(routes, 35_901), "All three give 35,901 at the dock.")

# %% [markdown]
# ## What precision costs
#
# Now we can tell the cost in advance ([Whitt, 1989](references.md#whitt1989)). An interval's
# half-width is $1.96\,\sigma/\sqrt N$. To bring it down to $h$ we need
#
# $$N = \left(\frac{1.96\,\sigma}{h}\right)^2$$
#
# customers. We may ask for a **relative** precision, such as 5% of $W_q$, or an **absolute** one,
# such as a hundredth of a service time. We also count how many batches of $10\,\tau$ that makes.
# To get $\tau$ we need the variance of one wait. In M/M/$c$ that is $W_q^2\,(2/C - 1)$, where $C$
# is the probability of waiting.


# %%
def needed(queue: Queue, half_width: float) -> tuple[float, float]:
    """Return the customers that a half-width takes, and how many batches of ten tau they fill."""
    solution, variance = qlib.exact(queue), asymptotic_variance(queue)
    one_wait = solution.mean_wait**2 * (2 / solution.prob_wait - 1)
    customers = variance * (1.96 / half_width) ** 2
    return customers, customers / (10 * variance / one_wait)


check(round(needed(dock, 0.4)[0], -4) == 860_000, "The engineer needed 860,000 customers.")

# %% [markdown]
# We work that out for one, two and four servers at nine loads. Beside it we record what
# `qlib.estimate` really spends to reach the relative precision, in three tries for each queue.

# %%
rows, tries = [], []
for c in 1, 2, 4:
    for load in np.arange(1, 10) / 10:
        queue = Queue.at_load(load, servers=c)
        relative = needed(queue, COST_PRECISION * qlib.exact(queue).mean_wait)
        rows.append((f"M/M/{c}", load, *relative, needed(queue, 0.01)[1]))
        for seed in range(SEED, SEED + 3):
            tries.append(
                (f"M/M/{c}", load, qlib.estimate(queue, COST_PRECISION, seed=seed).customers)
            )

# %% tags=["hide-input"]
cost = pd.DataFrame(rows, columns=["queue", "load", "customers", "relative", "absolute"])
spent = pd.DataFrame(tries, columns=["queue", "load", "spent"]).merge(cost)
axes = plots.subplots(1, 3, width_ratios=[1.4, 1, 1])
axes[2].sharey(axes[1])
look = {"x": "load", "hue": "queue", "style": "queue"}
sns.scatterplot(spent, y="spent", s=16, linewidth=0, ax=axes[0], legend=False, **look)
sns.lineplot(cost, y="customers", ax=axes[0], legend=False, **look)
sns.lineplot(cost, y="relative", markers=True, ax=axes[1], **look)
sns.lineplot(cost, y="absolute", markers=True, ax=axes[2], **look)
relative_title = f"to within {100 * COST_PRECISION:g}%"
axes[0].set(yscale="log", ylabel="customers", title=relative_title)
axes[1].set(yscale="log", ylabel=r"batches of $10\,\tau$", title=relative_title)
axes[2].set(ylabel="", title="to within 0.01")
axes[2].tick_params(labelleft=False)
plt.setp(axes, xticks=[0.1, 0.5, 0.9])
figure(
    "Customers needed are U-shaped in the load. Batches needed fall with load for a relative "
    "precision, and rise for an absolute one.",
    "length_cost",
    legend="above",
)

# %% [markdown]
# The lines are the formula, and the table gives their values to three figures. In the left panel
# each dot is one try of `qlib.estimate`. The other two panels count batches, on one scale.

# %% tags=["hide-input"]
wide = cost.pivot(index="load", columns="queue")
three_figures = wide.map(lambda value: max(1, round(float(f"{value:.3g}"))))
kinds = {"customers": "customers", "relative": "batches, relative", "absolute": "batches, absolute"}
three_figures.columns = [f"{kinds[kind]}: {name}" for kind, name in wide.columns]
show(three_figures)

customers = wide["customers"]
check(customers.loc[[0.1, 0.9]] > 1.3 * customers.min(), "Both ends cost more than the middle.")
check(wide["relative"].diff().dropna() < 0, "For a relative precision, batches fall with load.")
check(wide["absolute"].diff().dropna() > 0, "For an absolute precision, they rise.")
overhead = (spent["spent"] / spent["customers"]).median()
if COST_PRECISION <= 0.05:  # at a coarser one, the shortest run sets the cost
    check(0.5 < overhead < 2, "The median try spends between half and twice what the formula asks.")

# %% [markdown]
# A relative precision is expensive at both ends, for different reasons. At heavy load $\tau$ is
# large, and we need *long* batches. At light load almost every wait is zero, and we need *many*
# batches to see enough waits that are not.
#
# For an absolute precision the number of batches rises with the load instead. At light load the
# waits are small, so a shorter run will do (though a t interval still needs ten batches or so). At
# heavy load the waits vary widely, and we need batches that are both long and many. So when a
# report says how the cost changes with load, ask which precision it means.
#
# At heavy load the cost of a relative precision grows as $1/(1 - \rho)^2$, and our table stops at
# 0.9. [Chapter 8](08_heavy_traffic.ipynb) goes on to 0.995.
#
# ## Findings


# %% tags=["hide-input"]
def coverage(trials: pd.DataFrame) -> str:
    """Return the share of the trials whose interval held the true wait, with its margin."""
    return f"{stats.interval(trials['held'].astype(float)):.0%}"


say(rf"""
- A cold start causes a bias that more runs cannot remove. At load 0.95, runs of 5,000 are
  {cold_bias:.0%} too low, and the 95% interval from fifty of them has a coverage of
  {coverage(fifty)}. At load 0.9 it has {coverage(by_load[0.9])}, and at 0.8
  {coverage(by_load[0.8])}.
- With one busy server, the mean wait is within 1% of $W_q$ after a warm-up of about
  $4.2\,(c_a^2 + c_s^2)/(1 - \rho)^2$ customers.
- Waits are correlated. At load 0.9 it takes {tau[0.9]:.0f} customers to make one independent
  observation, and batches should be ten times that. At that load, a rule that stops on batches of
  100 has a coverage of {coverage(engineer)}.
- At load 0.9 a control variate removes about half of the variance, with no more customers.
- `qlib.estimate` has a coverage of {coverage(careful[0.9])} at load 0.9 and
  {coverage(careful[0.95])} at 0.95. It takes several times as many customers as the traps.
- Regenerative cycles give the variance of a run's mean, and so its cost. A relative precision is
  cheapest at a moderate load. An absolute one needs more batches as the load rises.
""")

# %% [markdown]
# ## Exercises
#
# **Exercise 7.1.** With a pencil: the dock has $\sigma^2 = 35{,}901$ and $W_q = 9$. How many
# customers does a plain average need, to find the wait to within 1%? If a lorry arrives every 67
# seconds, day and night, how long would you have to watch the *real* dock?

# %% [markdown] tags=["hint"]
# **Hint.**
# The half-width is $h = 0.09$.

# %% [markdown] tags=["solution"]
# **Solution.**
# $N = 35{,}901 \times (1.96/0.09)^2$, which is 17 million lorries, or 36 years. A log of a busy
# queue is a short run too, and all of this chapter's warnings apply to it.

# %% [markdown]
# **Exercise 7.2.** At load 0.9, how strongly is the mean of a batch of 100 correlated with the
# next? Use `long_run`. Then try batches of 1,000, 3,630 and 10,000. Which are long
# enough to bring the correlation below 0.1?

# %% tags=["exercise"]
# Your code here. Call the correlation for batches of 100 my_correlation.

# %%
check_answer("my_correlation", share_seen(200) / share_seen(100) - 1, margin=0.06)

# %% [markdown] tags=["hint"]
# **Hint.**
# `long_run.waits`, `batch_means` and `correlation` are all that you need. The library has them too,
# as `stats.batch_means` and `stats.autocorrelation`.

# %% [markdown] tags=["solution"]
# **Solution.**
# A thousand customers, nearly three times $\tau$, are too few. Ten times $\tau$ are enough. One
# correlation has no interval, so we cut the run into ten parts. The exact values come from
# `share_seen`: joining two batches with correlation $r$ multiplies the variance seen by $1 + r$.

# %% tags=["solution"]
parts, simulated, exactly = np.split(long_run.waits, 10), [], {}
for size in 100, 1000, 3630, 10_000:
    simulated.append(stats.interval([correlation(batch_means(part, size), 1) for part in parts]))
    exactly[size] = share_seen(2 * size) / share_seen(size) - 1
show({"batch size": list(exactly), "simulated": simulated, "exact": list(exactly.values())})
check(exactly[1000] > 0.1 > exactly[3630], "Batches of 3,630 are long enough, and 1,000 are not.")

for_a_hundred = correlation(batch_means(long_run.waits, 100), 1)
check_answer("for_a_hundred", exactly[100], margin=0.06)

# %% [markdown]
# **Exercise 7.3.** Could the first analyst have avoided her bias by making the cold runs longer?
# Find the length at which the bias at load 0.95 falls to 1%, without simulating.

# %% tags=["exercise"]
# Your code here. Call the number of customers in each run my_length.

# %% tags=["hide-input"]
check_answer("my_length", 100 / (1 - 0.95) ** 2, within=0.02)

# %% [markdown] tags=["hint"]
# **Hint.**
# The early customers fall short of $W_q$ by a fixed total, however long the run goes on.
# `expected_waits(0.95, customers)` gives the mean wait of each.

# %% [markdown] tags=["solution"]
# **Solution.**
# Add up the shortfall, and divide it by $0.01\,W_q$. The total turns out to be $\rho/(1 - \rho)^3$,
# so each run needs 40,000 customers. Compare that with the table of warm-ups: discarding fewer than
# a tenth as many leaves a smaller bias.

# %% tags=["solution"]
shortfall = (19 - expected_waits(0.95, 20_000)).sum()
length = shortfall / (0.01 * 19)
check_answer("length", 100 / (1 - 0.95) ** 2, within=0.001)

# %% [markdown]
# **Exercise 7.4.** Measure $\sigma^2$ for M/M/4 at load 0.6 a third way, with neither cycles nor
# batches: from the means of a thousand separate runs.

# %% tags=["exercise"]
# Your code here. Call the result my_variance.

# %%
check_answer("my_variance", asymptotic_variance(Queue.at_load(0.6, servers=4)), within=0.25)

# %% [markdown] tags=["hint"]
# **Hint.**
# `qlib.replicate` makes the runs. The variance of their means is $\sigma^2/N$.

# %% [markdown] tags=["solution"]
# **Solution.**
# Multiply the variance of the run means by the length of a run. Each run gives just one
# observation, so a thousand find $\sigma^2$ only to about 9%, however long they are.

# %% tags=["solution"]
four = Queue.at_load(0.6, servers=4)
run_means = qlib.replicate(four, 1000, 10_000, warmup=500, seed=SEED)["mean_wait"]
from_runs = stats.interval(10_000 * (run_means - run_means.mean()) ** 2)
show({"from runs": from_runs, "exact": asymptotic_variance(four)})
check_answer("from_runs", asymptotic_variance(four), within=0.25)

# %% [markdown]
# **Exercise 7.5.** Twenty servers work at load 0.1. Simulate 100,000 customers. Is the mean wait 0?

# %% [markdown] tags=["hint"]
# **Hint.**
# Compare `qlib.simulate` with `qlib.estimate`, and give that an `abs_precision`.

# %% [markdown] tags=["solution"]
# **Solution.**
# Nobody waits, so every batch mean is 0 and a t interval would have no width. But not
# seeing something only shows that it is rare. No run can find such a wait to within 5%, and
# `qlib.estimate` would say so. What a run *can* give is an upper bound.

# %% tags=["solution"]
quiet = Queue.at_load(0.1, servers=20)
seen = qlib.simulate(quiet, 100_000, seed=SEED).mean_wait
bound = qlib.estimate(quiet, abs_precision=1e-4, seed=SEED).high
tiny = qlib.exact(quiet).mean_wait
show({"seen": seen, "exact": tiny, "bound": bound}, formats={"exact": ".1e", "bound": ".1e"})
check(seen == 0 < tiny < bound, "Nobody waited, yet the true wait is above 0, and below the bound.")

# %% [markdown]
# **Exercise 7.6.** Measure the coverage of `doubling` with `try_out`, at load 0.9. Is it 95% when
# you ask for a half-width of 0.4? And of 1.5? Then improve the rule: can you reach the same
# coverage with fewer customers?

# %% [markdown] tags=["hint"]
# **Hint.**
# `try_out` wants a function of a load and a seed, which returns the last look's interval and its
# customers. Note on which side of the truth the misses fall.

# %% [markdown] tags=["solution"]
# **Solution.**
# There is no single answer. Expect it to do far better than batches of 100, but to fall a few
# points short of 95%, with most misses too low: a run that meets no long line still stops early.
# With a coarse target the run is short and its mean skewed, which is why `qlib.estimate` has a
# minimum length. To save customers, add the control variate, and grow the run by less than double
# when the target is near.

# %% [markdown]
# ## Further reading
#
# - [Law (2015)](references.md#law2015) is a textbook account of warm-up, batches and stopping.
# - [Abate and Whitt (1987)](references.md#abate1987) describe how reflected Brownian motion, and so
#   a busy queue, approaches its steady state.
# - [Daley (1968)](references.md#daley1968) derives the autocorrelation of the waits.
# - [Schmeiser (1982)](references.md#schmeiser1982) explains why a few dozen batches are enough.
# - [Lavenberg and Welch (1981)](references.md#lavenberg1981) survey control variates, and what it
#   costs to fit their slopes.
# - [Crane and Iglehart (1975)](references.md#crane1975) build intervals from regenerative cycles.
# - [Whitt (1989)](references.md#whitt1989) plans the length of a run for queues far beyond M/M/$c$.
