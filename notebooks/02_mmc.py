# %% [markdown]
# # 2. M/M/c verified
#
# Two students simulate the same busy help desk. One reports a mean wait of 7 minutes and the other
# 11, while the formula in their notes says 9. Each suspects a bug in the other's program. **How far
# from theory may a correct simulation land, and what would it take to show that it is right?**
#
# M/M/$c$ is the place to find out, because [chapter 1](01_theory.ipynb) gave us its exact answers.
# If the simulator passes here, we have reason to trust it where no formula exists. On the way we
# shall see how noisy a queue is, and how easily a statistical test is misread.
#
# **You will learn**
#
# - how to test a simulation against theory, and one system against another;
# - why passing a t-test verifies nothing, and how to build the test that does;
# - the difference between the spread of your runs and the uncertainty of their mean;
# - how the noise in a run grows with the load and shrinks with the length;
# - how to check whole distributions as well as means.

# %% tags=["parameters"]
import numpy as np
import pandas as pd
import scipy.stats
import seaborn as sns

import qlib
from qlib import Exponential, Queue, plots, stats
from qlib.notebook import (
    CheckFailed,
    beside_theory,
    check,
    check_answer,
    check_between,
    check_close,
    exact_table,
    expect_failure,
    figure,
    say,
    show,
)

plots.use_style("service times")

SEED = 2  # any whole number from 0 up
MMC_RUNS = 50  # runs of each queue in the first experiment, which uses SimPy
MMC_CUSTOMERS = 5_000  # customers in each of those runs: few enough to be noisy
MMC_LONG_CUSTOMERS = 500_000  # customers in each run of the equivalence test
MMC_MARGIN = 0.05  # the relative error to rule out: halving it takes runs four times as long
MMC_SWEEP_RUNS = 300  # runs for each load and number of servers
MMC_SWEEP_TIME = 20_000  # the length of those runs, in mean service times
MMC_NOISE_RUNS = 500  # runs at each load in the study of run length

# %% [markdown]
# ## A first experiment
#
# We take a load of 0.9 with one, two and four servers. As always, the mean service time is 1.
# `qlib.sweep` runs each queue many times, and returns a table with a row for each run. With
# `engine="simpy"` it uses a SimPy model like the one that you wrote in
# [chapter 0](00_simulation.ipynb). That makes this the slowest cell of the chapter, so read on
# while it works.
#
# A run starts with nobody there, which shortens the first customers' waits, so we leave out the
# first 500 as a **warm-up**. The others give us one number, their mean wait, which we call a **run
# mean**. Why boil thousands of waits down to one number? Because the usual statistics need
# *independent* observations, and the waits within a run are not. If you waited a long time, so did
# the person behind you. Separate runs use separate random numbers, so their means are independent.
# With `paired=False`, each of the three queues gets customers of its own as well.

# %%
busy = {f"M/M/{c}": Queue.at_load(0.9, servers=c) for c in (1, 2, 4)}
theory = {name: qlib.exact(queue).mean_wait for name, queue in busy.items()}
plan = {"runs": MMC_RUNS, "customers": MMC_CUSTOMERS, "warmup": 500, "paired": False}
short = qlib.sweep(busy, **plan, seed=SEED, engine="simpy")
show(short.groupby("queue").mean_wait.agg(["min", "median", "max"]))

# %% [markdown]
# Every run in the first row came from one program, and is an estimate of the same number, 9. So
# neither student need have a bug. A single run, even of thousands of customers, says very little
# about a busy queue. We must look at the runs together.
#
# From $n$ run means $x_1, \dots, x_n$ we compute their mean $\bar x$ and the **sample variance**
#
# $$s^2 = \frac{1}{n - 1} \sum_i (x_i - \bar x)^2.$$
#
# The mean of $n$ independent values has $1/n$ of the variance of one, so the typical error of
# $\bar x$ is the **standard error** $s/\sqrt n$. The **one-sample t-test** measures the distance
# from theory in those units:
#
# $$t = \frac{\bar x - W_q}{s / \sqrt n}.$$
#
# Try it on four runs that gave 8, 8, 8 and 12. Their mean is 9 and their variance 4, so the
# standard error is 1, and they lie two standard errors above a theory that says 7.


# %%
def t_score(means: pd.Series, truth: float) -> float:
    standard_error = np.sqrt(means.var() / len(means))
    return (means.mean() - truth) / standard_error


show(t_score(pd.Series([8, 8, 8, 12]), truth=7))

# %% [markdown]
# If the simulator is right and the run means are roughly normal, $t$ follows Student's distribution
# with $n - 1$ degrees of freedom, and is usually between $-2$ and $2$. The **p-value** is the
# chance that a correct simulator would land at least this far out. By custom, we *reject* the
# theory when it is below a **level** $\alpha$ of 0.05. The values of $W_q$ that would escape
# rejection form the **95% confidence interval**, which is what "±" means throughout this course.
# The library's `stats` has both the test and the interval.

# %%
rows = []
for name, means in short.groupby("queue").mean_wait:
    t, p = stats.t_test(means, theory[name])
    rows.append((name, theory[name], stats.interval(means), means.var(), t, p))
show(pd.DataFrame(rows, columns=["queue", "exact", "simulated", "$s^2$", "$t$", "pvalue"]))

# %% [markdown]
# Most seeds give three p-values above 0.05. If yours did not, that alone shows no fault: each test
# rejects a correct simulator one time in twenty, and more often when the run means are skewed.
#
# From here on we need more customers than SimPy can serve while we wait, so we change to the
# library's compiled engine. A seed gives both engines the same customers, and they ought to give
# the same answers. Then whatever we establish about one holds for the other.

# %%
compiled = qlib.sweep(busy, **plan, seed=SEED)
check(abs(compiled.mean_wait - short.mean_wait) < 1e-6, "Every run mean matches to a millionth.")

# %% [markdown]
# ## Trap: "not rejected" does not mean "equal"
#
# It is tempting to finish such an experiment with "$p > 0.05$, so the simulation agrees with
# theory". But a large p-value says only that we *failed to find* a difference, and a small
# experiment fails to find most differences. The fewer and noisier the runs, the more surely they
# pass.
#
# How large an error can 50 runs of 5,000 customers miss? We repeat that whole experiment 400 times
# for M/M/1 at load 0.9, and test each repetition against a formula that we *know* to be wrong. It
# says 8.55, which is 5% too low. (`qlib.replicate` is `sweep` for a single queue.)

# %%
repeats = qlib.replicate(busy["M/M/1"], 400 * 50, 5000, warmup=500, seed=SEED + 1)
experiments = repeats.mean_wait.to_numpy().reshape(400, 50)
fooled = [stats.t_test(means, 8.55).pvalue > 0.05 for means in experiments]
show({"% of experiments that it passes": stats.interval(100.0 * np.array(fooled))})
check_between(fooled, 2 / 3, None, "The wrong formula passes more than two times in three.")

# %% [markdown]
# This check on a share uses the **Clopper–Pearson interval**, the exact interval for a binomial
# probability. To see that it can fail, we try a formula that is 20% too low, which the t-test does
# catch.

# %%
grossly = [stats.t_test(means, 7.2).pvalue > 0.05 for means in experiments]
with expect_failure():
    check_between(grossly, 2 / 3, None, "A formula 20% too low passes as often.")

# %% [markdown]
# ## A test that can verify
#
# A test that lets a wrong answer through so often cannot vouch for a right one. The remedy is to
# reverse the burden of proof. No experiment can show that two numbers are exactly equal, so first
# choose a **margin** $\delta$, the largest error that you could live with. Then assume that the
# simulator is *wrong* by at least that much, and make the data refute it. There are two ways to be
# wrong, so there are two hypotheses to reject, each with a one-sided t-test.
#
# - *It is too low:* its true mean is $W_q - \delta$ or less. We reject this if $\bar x$ lies many
#   standard errors above $W_q - \delta$.
# - *It is too high:* its true mean is $W_q + \delta$ or more. We reject this if $\bar x$ lies many
#   standard errors below $W_q + \delta$.
#
# Both must be rejected, so the p-value is the larger of the two. This is the **equivalence test**,
# or two one-sided tests (TOST), of [Schuirmann (1987)](references.md#schuirmann1987), who proposed
# it for showing that two preparations of a drug are interchangeable. In the code, `cdf` is the
# chance of a smaller $t$, and `sf` that of a larger one.


# %%
def equivalence_p(means: pd.Series, truth: float, margin: float) -> float:
    student = scipy.stats.t(df=len(means) - 1)
    too_low = student.sf(t_score(means, truth - margin))
    too_high = student.cdf(t_score(means, truth + margin))
    return max(too_low, too_high)


show(equivalence_p(pd.Series([8, 8, 8, 12]), truth=9, margin=1))

# %% [markdown]
# Our four runs average *exactly* 9, and the ordinary t-test would give them a perfect $p = 1$. Yet
# they cannot rule out an error of 1. Now a *small* p-value is the good news, and noise counts
# against us, as it should.
#
# A test is worth something only if it can fail, so we shall try it on a faulty simulator too. We
# make far longer runs twice: with the correct simulator, and with a deliberately **biased** one
# whose servers are slightly too slow. For a margin of 5% they are 1% too slow, a slip that you
# would never notice in a list of service times. But at load 0.9 the relative error in the wait is
# more than ten times as large.

# %%
slow = Exponential(mean=1 + MMC_MARGIN / 5)
faulty = {name: Queue(queue.arrivals, slow, queue.servers) for name, queue in busy.items()}
long = qlib.sweep(busy, MMC_RUNS, MMC_LONG_CUSTOMERS, warmup=5000, paired=False, seed=SEED + 2)
biased = qlib.sweep(faulty, MMC_RUNS, MMC_LONG_CUSTOMERS, warmup=5000, paired=False, seed=SEED + 3)

# %% [markdown]
# We now have three sets of runs to test. Before you read the results, guess which pass.

# %%
trials = {"correct, short runs": short, "correct, long runs": long, "biased, long runs": biased}
rows = []
for trial, runs in trials.items():
    for name, means in runs.groupby("queue").mean_wait:
        p = equivalence_p(means, theory[name], MMC_MARGIN * theory[name])
        rows.append((trial, name, theory[name], stats.interval(means), p, p < 0.001))
show(pd.DataFrame(rows, columns=["simulator", "queue", "exact", "simulated", "pvalue", "verified"]))

# %% [markdown]
# We say "verified" only if $p < 0.001$, so that a simulator which is off by the margin gets
# through at most one time in a thousand. The rule has a simple picture. Each end of a 99.8%
# confidence interval leaves 0.001 outside, so both hypotheses are rejected just when **the whole
# 99.8% interval lies inside the margin**.

# %% tags=["hide-input"]
errors = pd.concat(trials, names=["simulator"]).reset_index(level=0).reset_index(drop=True)
errors["error"] = 100 * (errors.mean_wait / errors.queue.map(theory) - 1)


def ends(values: pd.Series) -> tuple[float, float]:
    found = stats.interval(values, level=0.998)
    return found.low, found.high


look = {"dodge": 0.5, "linestyle": "", "markers": ["o", "s", "^"], "capsize": 0.1, "linewidth": 1.3}
ax = sns.pointplot(errors, x="error", y="queue", hue="simulator", errorbar=ends, **look)
ax.axvspan(-100 * MMC_MARGIN, 100 * MMC_MARGIN, color="grey", alpha=0.15, lw=0, label="margin")
ax.axvline(0, color=plots.INK, linewidth=0.8)
ax.set(xlabel="simulated minus exact wait (% of exact), with 99.8% interval")
ax.legend(title="")
figure(
    "Only the long runs of the correct simulator have intervals inside the shaded margin.",
    "mmc_margin",
    legend="above",
)

# %% [markdown]
# There are two ways to fail. Short runs give an interval that is too *wide*: the simulator may be
# right, but we have not shown it. The biased simulator gives one that is in the *wrong place*, and
# longer runs would only make that plainer.
#
# ### You have just built `check_close`
#
# The library's `check_close` is this very test, at this very level. It prints what it has ruled
# out, and otherwise stops the notebook. Here it is on the long runs of the correct simulator.

# %%
check_close(long, theory, within=MMC_MARGIN)

# %% [markdown]
# *That* is a verification: it says how large an error has been ruled out. Now hand it the biased
# simulator. We catch the failure, so as to read the complaint and carry on.


# %%
def passes(means: pd.Series, within: float) -> bool:
    try:
        check_close(means, theory["M/M/1"], within=within)
    except CheckFailed as failure:
        print("✗", failure)
        return False
    return True


too_slow = biased.query("servers == 1").mean_wait
check(not passes(too_slow, MMC_MARGIN), "The biased simulator is caught.")

# %% [markdown]
# Is it really the same test as ours? Let us find the margin at which our own p-value is exactly
# 0.001. By the picture, that is the distance from the truth, 9, to the far end of the interval.
# `check_close` ought to pass with a margin 1% wider, and to fail with one 1% narrower.

# %%
correct = long.query("servers == 1").mean_wait
edge = abs(correct.mean() - 9) + stats.interval(correct, level=0.998).half_width
check(np.isclose(equivalence_p(correct, 9, edge), 0.001), "At the edge, our p-value is 0.001.")
check(passes(correct, 1.01 * edge / 9) and not passes(correct, 0.99 * edge / 9), "The tests match.")

# %% [markdown]
# Whenever this course says that a simulation agrees with theory, this test stands behind it.
# `check_between` does the same with any two bounds.
#
# ## More servers at the same load
#
# Now we ask whether the simulator shows the gain from pooling that chapter 1 predicts. We cross
# five loads with one, two, four and eight servers. This time each run lasts for a fixed *time*, as
# a shop's day does. When the time is up the door closes, and those still in line are served and
# counted. Leaving them out would tend to drop those who wait longest.

# %%
LOADS = (0.5, 0.6, 0.7, 0.8, 0.9)
shops = [Queue.at_load(load, servers=c) for load in LOADS for c in (1, 2, 4, 8)]
swept = qlib.sweep(
    shops, MMC_SWEEP_RUNS, until=MMC_SWEEP_TIME, warmup=2000, paired=False, seed=SEED + 4
)
beside_theory(swept, shops)

# %% [markdown]
# These are twenty 95% intervals, so one or two may well miss their exact values. And similar
# columns are no proof of agreement. For the test we call `qlib.estimate`, which goes on simulating
# until it has the precision that we ask for. [Chapter 7](07_run_length.ipynb) explains how it
# knows when to stop.

# %%
estimates = [qlib.estimate(shop, rel_precision=0.01, seed=SEED + 5) for shop in shops]
check_close(estimates, shops, within=0.04)

# %% [markdown]
# Every row of the table rests on a whole sample of run means. Here are the four samples at load
# 0.7. They are so far apart that they need a logarithmic axis, on which equal distances are equal
# *ratios*. Read the exact values in the table: each doubling of the servers cuts the wait by more
# than half, and by a larger factor than the doubling before.

# %%
at_07, exact_07 = swept.query("load == 0.7"), exact_table(shops).query("load == 0.7")
ax = sns.histplot(at_07, x="mean_wait", hue="queue", log_scale=True, bins=130, element="step")
ax.plot(exact_07.mean_wait, [0] * 4, "^", color=plots.INK, clip_on=False, label="exact")
ax.set(xlabel="mean wait of a run (service times)", ylabel="runs")
figure("Four histograms, each centred on its exact wait.", "mmc_histograms", legend="above")

# %% [markdown]
# ### Trap: the spread of the runs is not the interval of their mean
#
# Look at the histogram for M/M/1, on the far right. A common way to report it is "mean
# $\pm\ 1.96\,s$, with 95% confidence". That is an answer to a different question. There are two
# ranges, and they differ by a factor of $\sqrt n$:
#
# - $\bar x \pm 1.96\,s$ says where **one more run** is likely to fall. It describes the queue and
#   the length of a run, and more runs will not shrink it.
# - $\bar x \pm 1.96\,s/\sqrt n$ says where **the true mean** is likely to be. It describes our
#   knowledge, and shrinks as runs are added.

# %%
sample = at_07.query("servers == 1").mean_wait
spread = 1.96 * sample.std()
half_width = spread / np.sqrt(len(sample))
show({"mean": sample.mean(), "spread, ±": spread, "interval, ±": half_width})

# %%
distances = abs(sample - sample.mean())
check_between(distances < spread, 0.8, None, "The spread holds over 80% of the runs.")
with expect_failure():
    check_between(distances < half_width, 0.8, None, "The interval holds over 80% of the runs.")

# %% [markdown]
# If you quote the first in place of the second, you report the precision of a single run. Worse,
# so wide a range could hide a serious bug. Watch both ranges as the runs come in.

# %% tags=["hide-input"]
count = np.arange(1, len(sample) + 1)
centre, reach = sample.expanding(5).mean(), 1.96 * sample.expanding(5).std()
ax = sns.scatterplot(x=count, y=sample.to_numpy(), color="grey", s=8, label="run means")
ax.plot(count, centre + reach, "--", color=plots.COLORS[1], label="spread of the runs")
ax.plot(count, centre - reach, "--", color=plots.COLORS[1])
funnel = centre - reach / np.sqrt(count), centre + reach / np.sqrt(count)
ax.fill_between(count, *funnel, color=plots.COLORS[0], alpha=0.5, label="interval of the mean")
ax.axhline(exact_07.mean_wait.iloc[0], color=plots.INK, linewidth=0.8, label="exact")
ax.set(xlabel="runs so far (M/M/1 at load 0.7)", ylabel="mean_wait")
figure("The spread keeps its width, while the interval narrows.", "mmc_spread", legend="above")

# %% [markdown]
# ### Are the differences significant?
#
# Suppose that we had no theory, and had to decide from the runs alone whether M/M/$c$ beats M/M/1.
# Here the ordinary kind of test is the right one, since it is a *difference* that we want to show.
# The two samples are independent and have very different variances, which calls for **Welch's
# test**. Variances of independent means add, so
#
# $$t = \frac{\bar x_c - \bar x_1}{\sqrt{s_c^2/n + s_1^2/n}}.$$
#
# We said beforehand which way we expect the difference to go, so the test is one-sided. At the
# level $\alpha = 0.01$, we conclude that $c$ servers are better if $t$ is below about $-2.3$.

# %%
rows = []
for (load, name), means in swept.query("servers > 1").groupby(["load", "queue"]).mean_wait:
    alone = swept.query("servers == 1 and load == @load").mean_wait
    rows.append((load, name, *stats.welch_test(means, alone, alternative="less")))
welch = pd.DataFrame(rows, columns=["load", "queue", "t", "pvalue"])
check(welch.pvalue < 0.01, "All fifteen tests find a shorter wait than in M/M/1.")

# %%
ax = sns.lineplot(welch, x="load", y="t", hue="queue", style="queue", markers=True, dashes=False)
ax.axhline(-2.3, color=plots.INK, linestyle="--", linewidth=1, label="significant below this")
ax.set(ylabel="Welch's $t$, against M/M/1", xticks=LOADS)
figure("Every t is far below the line, but less far at heavy load.", "mmc_welch", legend="above")
light_t, heavy_t = welch.query("load == 0.5").t, welch.query("load == 0.9").t
check(heavy_t > light_t.max(), "Every $t$ at 0.9 is nearer 0 than any at 0.5.")

# %% tags=["hide-input"]
waits = exact_table(shops).pivot(index="load", columns="servers", values="mean_wait")
say(
    f"At equal load, M/M/2 saves {waits[1][0.5] - waits[2][0.5]:.2f} service times over M/M/1 at "
    f"load 0.5, and {waits[1][0.9] - waits[2][0.9]:.2f} at load 0.9. So the evidence is *weakest* "
    "where the gain is *largest*."
)

# %% [markdown]
# There is no paradox: $t$ is signal divided by noise, and the noise grows faster with the load
# than the signal does. Neither $t$ nor $p$ measures how much a difference matters. For that, give
# the difference itself, with its interval.
#
# ### Are the run means normal?
#
# All these tests assume that they are, at least roughly. A run mean is an average of many waits,
# so by the central limit theorem it is normal in the limit, but the theorem does not say how many
# waits are enough. **D'Agostino's test** compares a sample's skewness (its lopsidedness) and
# kurtosis (the weight of its tails) with those of a normal distribution. A small p-value means
# "not normal". The table has one for each of our twenty samples, to three decimals, so 0.000
# stands for something tiny.

# %%
normal = swept.pivot_table("mean_wait", "load", "queue", lambda x: stats.normality_test(x).pvalue)
skewness = swept.query("servers == 1").groupby("load").mean_wait.skew()
show(normal.join(skewness.rename("skewness of M/M/1")), formats=dict.fromkeys(normal, ".3f"))
standard_error = np.sqrt(6 / MMC_SWEEP_RUNS)  # of the skewness of a normal sample
check(skewness[0.9] > 2 * standard_error, "At load 0.9 the skewness is over 2 standard errors.")

# %% [markdown]
# Small p-values tend to gather at heavy load. A run mean cannot fall far below the truth, but one
# long spell of congestion can lift it far above. With hundreds of runs this does little harm,
# because the t-test needs only the *mean* of the run means to be normal, and that is $\sqrt n$
# times less skewed. With a handful of short runs it matters, as exercise 2.3 shows.
#
# ## How noisy is a run?
#
# Heavy load has now widened our intervals, weakened our tests and skewed our run means, so let us
# study the noise itself. At each of five loads we make many warmed-up runs of M/M/1, of 10, 100,
# 1,000 and 10,000 customers. All are estimates of the same $W_q = \rho/(1 - \rho)$. The mean of
# their squared errors estimates the **variance of the run mean**, and, being a mean, it comes with
# an interval.

# %%
LENGTHS = (10, 100, 1000, 10_000)
singles = {f"load {load}": Queue.at_load(load) for load in (0.1, 0.25, 0.5, 0.75, 0.9)}
parts = [qlib.sweep(singles, MMC_NOISE_RUNS, n, warmup=2000, seed=SEED + 6) for n in LENGTHS]
noise = pd.concat(parts, ignore_index=True)
noise["error"] = noise.mean_wait - noise.load / (1 - noise.load)
noise["square"], noise["length"] = noise.error**2, noise.customers.map("$N$ = {:,}".format)

# %% [markdown]
# For long runs there is a formula to compare with, which [chapter 7](07_run_length.ipynb) puts to
# work. The variance of the mean of $N$ consecutive waits in M/M/1 approaches
#
# $$\frac{\rho\,(2 + 5\rho - 4\rho^2 + \rho^3)}{N\,(1 - \rho)^4}.$$
#
# The wait grows as $1/(1 - \rho)$, but this grows as the *fourth* power. Two of the four come from
# the size of the waits, squared. The other two come from the correlation between waits, which
# lasts for a number of customers proportional to $1/(1 - \rho)^2$. If our two students simulated
# 5,000 customers each at load 0.9, the formula gives their answers this standard deviation:


# %%
def long_run_variance(load: float, length: int) -> float:
    return load * (2 + 5 * load - 4 * load**2 + load**3) / (length * (1 - load) ** 4)


show(np.sqrt(long_run_variance(0.9, 5000)))

# %% [markdown]
# Their 7 and 11 were both less than one standard deviation from the truth. In the figure, the
# points are our measured variances and the lines are the formula.

# %%
ax = sns.lineplot(noise, x="load", y="square", hue="length", style="length", **plots.POINTS)
smooth = np.linspace(0.1, 0.9)
for length, color in zip(LENGTHS, plots.COLORS, strict=False):
    ax.plot(smooth, long_run_variance(smooth, length), color=color, linewidth=0.8)
ax.set(yscale="log", ylabel="variance of the run mean (service times²)")
figure("Variance rises with load; short runs fall below the lines.", "mmc_variance", legend="right")

# %% [markdown]
# Along the lines, ten times the customers give a tenth of the variance. At the top right the points
# bunch together instead. A hundred customers of a busy queue all stand in much the same line, and
# tell us hardly more than ten do.

# %%
variance = noise.pivot_table("square", index="load", columns="customers")
check(variance.loc[0.9] > 100 * variance.loc[0.25], "From load 0.25 to 0.9 it rises 100-fold.")
check(variance.loc[0.9, 100] > variance.loc[0.9, 10] / 2, "There, 100 customers do not halve it.")

# %% [markdown]
# A variance is much harder to measure than a mean, and to verify the formula to 5% takes tens of
# thousands of runs. At a light load there is a cheap way to get them. At load 0.25 waits more than
# a few customers apart are nearly independent, so we can cut one long run into stretches of 1,000
# and treat each as a run.

# %%
variances = []
for k in range(150):
    waits = qlib.simulate(singles["load 0.25"], 500 * 1000, seed=SEED + k, arrays=True).waits
    variances.append(waits.reshape(500, 1000).mean(axis=1).var(ddof=1))
check_close(variances, long_run_variance(0.25, 1000), within=0.05)

# %% [markdown]
# The *shape* of the distribution changes with the length too. In the next figure each row is a
# load, and the runs get longer from left to right. Each error is divided by the standard deviation
# of its own panel, so that all panels have one scale and only the shapes differ. Short runs are
# strongly skewed: most of them come out too low, and a few far too high. The longest runs are
# close to normal.

# %%
two = noise.query("load in (0.25, 0.75)")
two = two.assign(scaled=two.error / two.groupby(["load", "length"]).error.transform("std"))
bins = {"binwidth": 0.25, "binrange": (-4, 5), "stat": "density", "linewidth": 0}
grid = sns.FacetGrid(two, row="load", col="length", hue="load")
grid.map(sns.histplot, "scaled", **bins).refline(x=0, color=plots.INK)
grid.set_titles("load {row_name}\n{col_name}", size=9).set_xlabels("standardised error")
figure("With longer runs, a skewed distribution becomes normal.", "mmc_densities", height=4.2)

# %%
two = two.assign(too_low=100.0 * (two.error < 0))
show(two.pivot_table("too_low", "customers", "queue", stats.interval).add_prefix("% too low, "))
tens = dict(list(two.query("customers == 10").groupby("load").error))
check_between([error < 0 for error in tens.values()], 0.5, None, "Most runs of ten are too low.")
with expect_failure():
    check_between(tens[0.75] > 0, 0.5, None, "At load 0.75 most are too high.")

# %% [markdown]
# ## Beyond the mean
#
# A simulator can get the mean right and much else wrong. One that served the line in reverse
# order would pass every test against $W_q$, as [chapter 3](03_sjf.ipynb) explains. So we finish by
# checking two whole distributions from chapter 1, for M/M/2 at load 0.7: the share of time $p_n$
# with $n$ present, and the tail of the wait, $P(\text{wait} > t) = C e^{-c\mu(1 - \rho)t}$.
#
# To measure $p_n$ we count the customers present once in every unit of time. The number present is
# the number who have arrived less the number who have left, and `np.searchsorted` counts both. Try
# it on customers who come at times 0, 1 and 10 to one server, and take 4 each. Of the first ten
# units of time, two have nobody present, five have one customer and three have two.


# %%
def time_shares(run: qlib.Run) -> np.ndarray:
    visits = np.arange(0.5, run.arrivals[-1])
    exits = np.sort(run.arrivals + run.sojourns)
    present = np.searchsorted(run.arrivals, visits) - np.searchsorted(exits, visits)
    return np.bincount(present) / len(visits)


show(dict(enumerate(time_shares(qlib.replay([0, 1, 10], [4, 4, 4])))))

# %% [markdown]
# Now for the real thing. Crowded states and long waits are rare, so we need long runs to see enough
# of them. Each run gives one independent measurement of every share.

# %%
pair, states, tails = Queue.at_load(0.7, servers=2), [], []
for k in range(50):
    run = qlib.simulate(pair, 500_000, seed=SEED + k, arrays=True)
    states += enumerate(time_shares(run)[:11])
    tails += [(t, np.mean(run.waits > t)) for t in range(6)]
states = pd.DataFrame(states, columns=["n", "share"])
tails = pd.DataFrame(tails, columns=["time", "share"])

# %%
p_n, tail = qlib.exact(pair).state_probabilities(10), qlib.exact(pair).wait_tail(range(6))
check_close(states, p_n, within=0.05, measure="share", by="n")
check_close(tails, tail, within=0.05, measure="share", by="time")

# %% [markdown]
# The check on the tail catches what the check on the mean cannot. Serving the line in reverse
# keeps the mean wait, but fails here.

# %%
reverse = Queue.at_load(0.7, servers=2, discipline="lifo")
over_5 = [np.mean(qlib.simulate(reverse, 100_000, seed=SEED + k).waits > 5) for k in range(30)]
with expect_failure():
    check_close(over_5, tail[5], within=0.05)

# %% tags=["hide-input"]
left, right = plots.subplots(1, 2, height=2.9)
for ax, seen, x, exact in (left, states, "n", p_n), (right, tails, "time", tail):
    sns.lineplot(seen, x=x, y="share", label="simulated", ax=ax, **plots.POINTS)
    ax.plot(exact, color=plots.INK, linewidth=0.8, zorder=1, label="exact")
left.set(xlabel="number present $n$", ylabel="share of time $p_n$", ylim=0)
right.set(xlabel="time $t$ (service times)", ylabel="share who wait longer than $t$", yscale="log")
figure("Both simulated distributions lie on the exact lines.", "mmc_distributions", legend="above")

# %% [markdown]
# The intervals are smaller than the markers. On the logarithmic axis an exponential tail is a
# straight line, so a mistake in its shape would show as a bend.
#
# The simulator has passed every test. In [chapter 3](03_sjf.ipynb) we take it beyond these
# formulas, by changing the order in which customers are served.
#
# ## Findings
#
# - An error of 4% in the mean wait is ruled out for 1 to 8 servers at loads from 0.5 to 0.9, and
#   one of 5% in the state probabilities and the tail of M/M/2 at 0.7.
# - Passing a t-test is no verification. For M/M/1 at load 0.9, with 50 runs of 5,000 customers, a
#   formula that is 5% too low passes more than two times in three.
# - An equivalence test says what error it rules out, and catches a biased simulator. `check_close`
#   is that test.
# - At every load tried, two, four and eight servers give significantly shorter waits than one.
# - The spread of $n$ run means is $\sqrt n$ times as wide as the interval of their mean.
# - The variance of a run mean rises steeply with the load. Very short runs are skewed: at loads
#   0.25 and 0.75, most runs of ten customers come out too low.
#
# ## Exercises
#
# **Exercise 2.1.** With a pencil: 100 runs of a queue whose exact wait is 4 have a mean of 4.1 and
# a standard deviation of 1. Does the t-test reject the theory? Does `check_close` rule out an error
# of 5%? If the mean and the standard deviation stayed as they are, about how many runs would that
# take? A 99.8% interval reaches about 3.1 standard errors each way.

# %% [markdown] tags=["hint"]
# **Hint.**
# Find the standard error, and draw the interval inside the band from 3.8 to 4.2.

# %% [markdown] tags=["solution"]
# **Solution.**
# The standard error is 0.1, so $t = 1$ and nothing is rejected. But the 99.8% interval reaches up
# to 4.41, well outside the band, so nothing is verified either. We need $3.1/\sqrt n < 0.1$, or
# about 1,000 runs. By then $t$ is above 3, and the t-test *rejects* the theory just as the
# equivalence test passes it. Both are right: there is an error, and it is smaller than 5%.

# %% [markdown]
# **Exercise 2.2.** A colleague saves time by making one run and treating its waits as independent
# observations: `stats.interval(run.waits)`. Take M/M/1 at load 0.7, and 5,000 customers after a
# warm-up of 500. In 2,000 such runs, what share of those "95%" intervals hold the truth?

# %% tags=["exercise"]
# Your code here. Call the share, a number from 0 to 1, my_coverage.

# %%
check_answer("my_coverage", 2 * scipy.stats.norm.cdf(0.34) - 1, margin=0.05)

# %% [markdown] tags=["hint"]
# **Hint.**
# Give each run a seed of its own. `x in stats.interval(...)` says whether an interval holds `x`.

# %% [markdown] tags=["solution"]
# **Solution.**
# About a quarter. The formula $s/\sqrt n$ counts every customer as fresh evidence, while neighbours
# in line mostly repeat each other. One wait has a variance of 10.1, but the long-run formula has
# 336 in its place. So the interval reaches only $1.96\sqrt{10.1/336} = 0.34$ true standard errors
# each way. This is the opposite mistake to quoting the spread, and the more dangerous one.

# %% tags=["solution"]
held = []
for k in range(2000):
    run = qlib.simulate(Queue.at_load(0.7), 5000, warmup=500, seed=SEED + k, arrays=True)
    held.append(0.7 / 0.3 in stats.interval(run.waits))
coverage = stats.interval(1.0 * np.array(held))
show(coverage)
check_answer("coverage", 2 * scipy.stats.norm.cdf(0.34) - 1, margin=0.05)

# %% [markdown]
# **Exercise 2.3.** Another colleague does use independent, warmed-up runs, but only five of them,
# of 1,000 customers each, for M/M/1 at load 0.9. How often does the 95% interval miss, and on which
# side?

# %% [markdown] tags=["hint"]
# **Hint.**
# Make 5,000 runs, and cut them into groups of five. Count separately the intervals that
# lie wholly below the truth and wholly above it.

# %% [markdown] tags=["solution"]
# **Solution.**
# Five runs that all happen to escape a long spell of congestion have a low mean *and* a small
# variance, so the interval is both too low and too narrow. A group that does meet one has a high
# mean but a large variance, and its interval still reaches the truth. We were promised 2.5% of
# misses on each side. Most fall on the side that makes the queue look better than it is.

# %% tags=["solution"]
brief = qlib.replicate(busy["M/M/1"], 5000, 1000, warmup=2000, seed=SEED + 7).mean_wait
intervals = [stats.interval(five) for five in brief.to_numpy().reshape(1000, 5)]
below = np.array([found.high < 9 for found in intervals])
above = np.array([found.low > 9 for found in intervals])
show({"% too low": stats.interval(100.0 * below), "% too high": stats.interval(100.0 * above)})
check_between(1.0 * below - above, 0.04, None, "Low misses lead by over 4 percentage points.")

# %% [markdown] tags=["solution"]
# Normal samples, whose intervals miss equally on both sides, fail that check.

# %% tags=["solution"]
balanced = map(stats.interval, np.random.default_rng(SEED).normal(9, 1, (1000, 5)))
leads = [int(found.high < 9) - int(found.low > 9) for found in balanced]
with expect_failure():
    check_between(leads, 0.04, None, "Low misses lead for normal samples too.")

# %% [markdown]
# **Exercise 2.4.** Roughly how many customers does it take to find the mean wait of M/M/1 to within
# 1%, with 95% confidence, at load 0.5? And at 0.9? By what factor does the cost rise?

# %% tags=["exercise"]
# Your code here. Call the cost at load 0.9, divided by that at 0.5, my_factor.

# %%
check_answer("my_factor", 3989 / 261, within=0.02)

# %% [markdown] tags=["hint"]
# **Hint.**
# Set 1.96 standard deviations of the run mean equal to $0.01\,W_q$, and solve the
# long-run formula for $N$.

# %% [markdown] tags=["solution"]
# **Solution.**
# If the variance is $v/N$, we need $N = v\,(1.96/(0.01\,W_q))^2$. Dividing by $W_q^2$
# cancels two of the four powers, so the cost of a given *relative* precision grows roughly as
# $1/(1 - \rho)^2$. Compare the result with the 250,000 customers in 50 runs of 5,000.

# %% tags=["solution"]
light = long_run_variance(0.5, 1) * (1.96 / (0.01 * 1)) ** 2
heavy = long_run_variance(0.9, 1) * (1.96 / (0.01 * 9)) ** 2
factor = heavy / light
show({"millions at 0.5": light / 1e6, "millions at 0.9": heavy / 1e6, "factor": factor})
check_answer("factor", 3989 / 261, within=0.02)

# %% [markdown]
# **Exercise 2.5.** Invent a faulty simulator of M/M/$c$ that passes `check_close` on the mean wait
# at a margin of 5%, however long the runs. Then find the check that exposes it. What would you put
# in the test suite of a simulator of your own?

# %% [markdown] tags=["hint"]
# **Hint.**
# A fault can hide at a light load, or in a measure that nobody looks at.

# %% [markdown] tags=["solution"]
# **Solution.**
# There are many. Servers that are 1% too slow add only 3% to the wait of M/M/1 at load 0.5, and
# pass there; at load 0.9 they add 12%. Serving the line in reverse leaves the mean alone at every
# load, and shows only in the tail. A simulator that ignores its `servers` argument is perfect on
# M/M/1. A verification covers only the cases and measures that it tried. So try a heavy load,
# several servers and a whole distribution, and add a tiny case that you have worked by hand.

# %% [markdown]
# ## Further reading
#
# - [Schuirmann (1987)](references.md#schuirmann1987), for the two one-sided tests, and why they
#   serve better than a test that merely fails to reject.
# - [Law (2015)](references.md#law2015), for verifying a simulator and analysing its output.
# - [Whitt (1989)](references.md#whitt1989), for working out beforehand how long a run must be.
# - [Erlang (1917)](references.md#erlang1917), where the formula that we tested against comes from.
