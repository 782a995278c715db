# %% [markdown]
# # 5. G/G/1 with Weibull service, against Allen–Cunneen
#
# A technician runs the only repair bench in a hospital. Most jobs are a loose cable and are over
# almost at once. A few take the rest of the day. Nor need the jobs come in as a Poisson stream:
# porters on their rounds make arrivals more regular than that, and a power cut makes them come in
# bursts. The nurses want to know how long their equipment will be away. The technician's handbook
# offers a one-line formula, which it calls an approximation. **How far can it be trusted?**
#
# **You will learn**
#
# - what the Weibull distribution is, and how to generate it;
# - to simulate any single-server queue with a recursion of two lines, and to see whether a run has
#   settled;
# - why no run of practical length settles when the shape is very small;
# - why the wait is a random walk, and how that gives an answer without simulation;
# - what the Allen–Cunneen formula assumes, and so when and in which direction it is wrong.
#
# The arrivals and the Weibull shape are yours to change. Any shape from 0.02 to just below 1 will
# do.

# %% tags=["parameters"]
import math
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import seaborn as sns
from scipy.special import gammaincc
from scipy.stats import kstest

import qlib
from qlib import Deterministic, Erlang, Exponential, Queue, Weibull, plots, stats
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
    wording,
)
from qlib.notebook.reference import check_settings, reference
from qlib.notebook.wording import number

SEED = 5  # every random number in the chapter follows from this
ARRIVALS = Erlang(k=3, mean=2)  # the gaps between arrivals: any distribution with scv up to 10
WEIBULL_SHAPE = 0.6  # the shape kappa of the service times: at least 0.02, and below 1
WEIBULL_RUNS = 10  # independent runs at each load
WEIBULL_CUSTOMERS = 100_000  # customers measured in each run
WEIBULL_WARMUP = 20_000  # customers served, and ignored, before measuring starts
plots.use_style("time units")

# %% tags=["hide-input"]
ARRIVALS = check_settings(ARRIVALS, WEIBULL_SHAPE)

# %% [markdown]
# ## The model
#
# In Kendall's notation the bench is G/G/1: the gaps $A$ between arrivals and the service times $S$
# are all independent, and each may follow a **g**eneral distribution. Jobs are served in order of
# arrival. As in [chapter 4](04_service_variability.ipynb) we measure variability by squared
# coefficients of variation (scv, the variance over the squared mean), $c_a^2$ for the gaps and
# $c_s^2$ for service. Poisson arrivals have $c_a^2 = 1$. Arrivals that keep to something like a
# timetable have less, and arrivals that come in bursts have more.
#
# In this chapter and the next we hold the arrivals fixed and change the load by changing the
# service. So the mean service time is no longer our unit. Times are in whatever unit the gaps are
# given in, which the figures call a *time unit*.
#
# ## The Weibull distribution
#
# Repairs, file transfers and stays in hospital tend to be mostly short and now and then enormous.
# The distribution named after [Weibull (1951)](references.md#weibull1951) describes such times with
# two numbers, a **shape** $\kappa$ (kappa) and a **scale** $b$. Its cumulative distribution
# function is
#
# $$F(t) = 1 - e^{-(t/b)^\kappa}, \qquad t \ge 0.$$
#
# With $\kappa = 1$ this is the exponential. In general, a job that has lasted for a time $t$
# finishes at the rate $F'(t) / (1 - F(t)) = (\kappa/b)(t/b)^{\kappa-1}$, called the **hazard
# rate**. For $\kappa < 1$ it *falls* with $t$: the longer a repair has taken, the longer it is
# likely to go on.
#
# Everything else follows from one observation. The quantity $Y = (S/b)^\kappa$ has
# $P(Y > y) = e^{-y}$, so it is exponential with mean 1. A Weibull time is thus a power of an
# exponential one, $S = b \, Y^{1/\kappa}$. Its moments come from the gamma function,
# $\Gamma(1 + x) = \int_0^\infty y^x e^{-y}\,dy$, which extends $x!$ to fractions:
#
# $$E[S^n] = b^n \int_0^\infty y^{n/\kappa} e^{-y} \, dy = b^n \, \Gamma(1 + n/\kappa).$$
#
# Taking $n = 1$ and $n = 2$,
#
# $$
# \begin{aligned}
# E[S] &= b \, \Gamma(1 + 1/\kappa), \\
# \operatorname{Var}(S) &= b^2 \, \Gamma(1 + 2/\kappa) - E[S]^2.
# \end{aligned}
# $$
#
# The scale cancels from $c_s^2$. So the shape sets the variability, and the scale is left free to
# set the mean. The smaller the shape, the higher the power $1/\kappa$, which makes the small values
# of $Y$ much smaller and the large ones much larger. At $\kappa = 1$ we have $c_s^2 = 1$, and at
# $\kappa = 1/2$ it is already $4!/(2!)^2 - 1 = 5$. Here is our own shape, at scale 1.

# %%
kappa = WEIBULL_SHAPE
mean = math.gamma(1 + 1 / kappa)
variance = math.gamma(1 + 2 / kappa) - mean**2
service = Weibull(shape=kappa, mean=mean)  # the library asks for the mean, and finds the scale
scv = variance / mean**2
show({"shape": kappa, "scale": service.scale, "mean": number(mean), "$c_s^2$": number(scv)})

# %% [markdown]
# As the shape falls below 0.4, more and more of the variance comes from jobs so rare that a
# simulation may never meet one. The section "When the runs are too short" measures this. The tables
# of results use your shape, whether or not the runs can cope with it. But a test needs runs that
# are precise, and a worked example needs some jobs that wait. So most tests and examples use a
# **test shape**, which is yours or 0.4, whichever is larger.

# %%
test_shape = max(kappa, 0.4)
show({"your shape": kappa, "test shape": test_shape})

# %% [markdown]
# ### A generator, by inversion
#
# As in [chapter 0](00_simulation.ipynb), we draw $U$ uniformly between 0 and 1 and solve
# $F(S) = U$:
#
# $$S = b \, \bigl(-\ln(1 - U)\bigr)^{1/\kappa}.$$
#
# This is $S = b \, Y^{1/\kappa}$ again: $-\ln(1 - U)$ is chapter 0's exponential time of mean 1,
# and we raise it to a power. We draw 10,000 times, and find the largest difference between their
# cumulative distribution and $F$. This is the statistic of the **Kolmogorov–Smirnov test**. For
# 10,000 draws from $F$ it exceeds 0.025 less than one time in 100,000. To see that the test can
# fail, we also give it draws whose shape is 20% too high.

# %%
rng = np.random.default_rng(SEED)


def weibull_times(kappa: float, b: float, size: int) -> np.ndarray:
    return b * (-np.log(1 - rng.random(size))) ** (1 / kappa)


sample = weibull_times(kappa, 1, 10_000)
check(kstest(sample, service.cdf).statistic < 0.025, "The draws are nowhere 0.025 away from $F$.")
faulty = weibull_times(1.2 * kappa, 1, 10_000)
check(kstest(faulty, service.cdf).statistic > 0.025, "Draws of the wrong shape fail that test.")

# %% [markdown]
# A histogram, on the left below, is the usual picture. It is a poor way to see what matters,
# though, since the long jobs are too rare to show. So on the right we draw the tail, on a
# logarithmic scale, beside that of an exponential with the same mean.

# %%
left, right = plots.subplots(1, 2, height=2.8)
edges, t = np.linspace(0, 4 * mean, 25), np.linspace(0, sample.max(), 400)
sns.histplot(sample, bins=edges, alpha=0.5, edgecolor="white", ax=left)
left.plot(edges[:-1] + edges[1] / 2, sample.size * np.diff(service.cdf(edges)), "k.")
left.set(xlabel="service time $t$ (units of $b$)", ylabel="number of draws")
sns.ecdfplot(sample, complementary=True, linewidth=3, alpha=0.5, label="10,000 draws", ax=right)
right.plot(t, service.sf(t), "k.-", linewidth=1, markevery=20, label="Weibull, exact")
right.plot(t, np.exp(-t / mean), "--", color="grey", label="exponential of the same mean")
right.set(xlabel=left.get_xlabel(), ylabel="$P(S > t)$", yscale="log", ylim=(6e-5, 1))
right.locator_params(axis="x", nbins=4)
figure("Weibull draws follow the exact histogram and tail.", "gg1_weibull", legend="above")

# %% [markdown]
# To read the tail, pick a time and look up the share of jobs that last longer. The exponential is a
# straight line, because its hazard rate is constant. The Weibull's hazard rate falls, so its curve
# flattens, and far enough out it lies above the exponential's. The drawn tail is ragged at the
# bottom, where each step is a single job.
#
# Now for numbers. We describe a sample by its mean, its variance, its coefficient of variation
# $c_s$ (the standard deviation over the mean), and its share of **giants**, by which we mean jobs
# longer than five times the true mean.


# %%
def describe(times: np.ndarray, true_mean: float) -> list[float]:
    giants = np.mean(times > 5 * true_mean)
    return [times.mean(), times.var(ddof=1), times.std(ddof=1) / times.mean(), giants]


def in_theory(shape: float) -> list[float]:
    law = Weibull(shape, mean=math.gamma(1 + 1 / shape))  # of scale 1
    return [law.mean, law.variance, math.sqrt(law.scv), law.sf(5 * law.mean)]


# %% [markdown]
# How close to the theory is close enough? The textbook interval for a variance assumes normal data,
# and would be far too narrow here. So we draw a thousand more samples of the same size, and see
# over what range the middle 95% of them scatter.


# %%
@cache
def many_samples(shape: float) -> np.ndarray:
    true_mean = math.gamma(1 + 1 / shape)
    return np.array([describe(weibull_times(shape, 1, 10_000), true_mean) for _ in range(1000)])


low, high = np.quantile(many_samples(kappa), [0.025, 0.975], axis=0)
columns = {"theory": in_theory(kappa), "our 10,000 draws": describe(sample, mean)}
columns |= {"95% of samples lie from": low, "to": high}
names = pd.Index(["mean", "variance", "coefficient of variation", "share of giants"])
show(pd.DataFrame(columns, names.rename("statistic")).map(number), "gg1_moments")

# %% [markdown]
# Compare the range of the variance with that of the mean, each in proportion to its size. The
# variance is harder to measure, because a few giants make up so much of it. At very small shapes
# most samples have none of the jobs that matter, and the whole range lies below the theory. Waits
# depend on that variance, which is why the queue will need far more than 10,000 customers.
#
# The average of a thousand samples tests the generator far more sharply than one sample can. We use
# the **equivalence test** of [chapter 2](02_mmc.ipynb): an error of 5% is ruled out if the whole
# 99.8% $t$ interval lies within 5% of the theory. The share of giants from the generator with the
# wrong shape should fail it.

# %%
theory = in_theory(test_shape)
check_close(list(many_samples(test_shape).T), theory, within=0.05)
are_giants = weibull_times(1.2 * test_shape, 1, 1_000_000) > 5 * theory[0]
with expect_failure():
    check_close(are_giants, theory[-1], within=0.05)

# %% [markdown]
# ### A generator for the gaps
#
# Our default arrivals have Erlang-3 gaps. Their $F$ has no formula for its inverse, but we need
# none: an Erlang-$k$ time is the sum of $k$ exponential stages, and an exponential is a Weibull of
# shape 1. Three stages of mean $2/3$ should give a mean of 2 and a variance of
# $3 \times (2/3)^2 = 4/3$.


# %%
def erlang_gaps(k: int, mean: float, size: int) -> np.ndarray:
    return sum(weibull_times(1, mean / k, size) for _ in range(k))


gaps = erlang_gaps(3, 2, 1_000_000)
check_close({"mean": gaps, "variance": (gaps - 2) ** 2}, [2, 4 / 3], within=0.02)

# %% [markdown]
# Each of the library's distributions has such a generator, called `sample`. We use that from now
# on, so that the chapter works for whatever `ARRIVALS` you choose.
#
# ### Setting the load
#
# We vary the load by stretching the service times. The load is $\rho = E[S] / E[A]$, so the scale
# we need is
#
# $$b = \frac{\rho \, E[A]}{\Gamma(1 + 1/\kappa)}.$$
#
# It is tempting to put the mean service time straight into $b$, but **the scale is not the mean**.
# Forgetting the gamma function would give us a higher load than we think we have, which was the
# trap of chapter 4. At shape $1/2$ it would be twice as high.

# %%
LOADS = [0.4, 0.7, 0.85, 0.925]
b = np.array(LOADS) * ARRIVALS.mean / math.gamma(1 + 1 / kappa)
scales = {"scale $b$": b, "mean service": mean * b, "variance": variance * b**2}
show(pd.DataFrame(scales, pd.Index(LOADS, name="load")).map(number))


# %%
def shop(load: float, shape: float = kappa) -> Queue:
    return Queue(ARRIVALS, Weibull(shape, mean=load * ARRIVALS.mean))


check(np.isclose([shop(x).service.scale for x in LOADS] / b, 1), "The library uses these $b$.")

# %% [markdown]
# ## The recursion
#
# One server taking jobs in order needs no event list, as we saw in chapter 0. Job $i$ starts when
# it has arrived *and* the job before it has left, whichever is later, and it leaves one service
# time after that:
#
# $$
# \begin{aligned}
# \text{start}_i &= \max(\text{exit}_{i-1}, \text{arrival}_i), \\
# \text{exit}_i &= \text{start}_i + \text{service}_i.
# \end{aligned}
# $$
#
# Its wait is start minus arrival, and its sojourn is exit minus arrival.


# %%
def start_times(arrivals: np.ndarray, services: np.ndarray) -> np.ndarray:
    starts, exit_time = [], 0.0
    for arrival, duration in zip(arrivals, services, strict=True):
        starts.append(max(exit_time, arrival))
        exit_time = starts[-1] + duration
    return np.array(starts)


# %% [markdown]
# Let us feed it 10,000 jobs of the test shape, at load 0.85. You can follow the first six with a
# pencil: in each row the start is the larger of that row's arrival and the exit in the row above.

# %%
arrivals = np.cumsum(ARRIVALS.sample(rng, 10_000))
services = weibull_times(test_shape, shop(0.85, test_shape).service.scale, 10_000)
starts = start_times(arrivals, services)
times = {"arrival": arrivals, "service": services, "start": starts, "exit": starts + services}
show(pd.DataFrame(times).head(6), formats=dict.fromkeys(times, ".3f"))

# %% [markdown]
# The recursion does not depend on the distributions of the times, so it serves for any G/G/1 queue.
# The library has a compiled version, which we can use from here on.

# %%
waits = qlib.replay(arrivals, services).waits
check(np.isclose(arrivals + waits, starts, rtol=1e-9), "The library starts every job when we do.")

# %% [markdown]
# ## Two answers without simulation
#
# ### The approximation
#
# The Pollaczek–Khinchine formula multiplies the M/M/1 wait by $(1 + c_s^2)/2$. The **Allen–Cunneen
# approximation** ([Allen, 1990](references.md#allen1990)) reads the 1 in that factor as the $c_a^2$
# of Poisson arrivals, and replaces it:
#
# $$W_q \approx \frac{c_a^2 + c_s^2}{2} \cdot \frac{\rho}{1 - \rho} \cdot E[S].$$
#
# The idea is that a line forms whenever work comes in faster than it goes out, and that a run of
# short gaps does this just as well as a run of long jobs. So the two kinds of variability are
# simply added. The formula passes two easy tests: it is Pollaczek–Khinchine when $c_a^2 = 1$, and
# it gives no wait for D/D/1. But nothing that we have said is a proof, and away from those cases it
# is a guess.
#
# The other measures follow from $W = W_q + E[S]$ and from Little's law, $L_q = \lambda W_q$ and
# $L = \lambda W$, where $\lambda = 1/E[A]$.

# %%
guess = {load: qlib.allen_cunneen(shop(load)) for load in LOADS}
by_hand = (ARRIVALS.scv + scv) / 2 * 0.85 / (1 - 0.85) * shop(0.85).service.mean
check(math.isclose(guess[0.85].mean_wait, by_hand), "`qlib.allen_cunneen` is this formula.")

# %% [markdown]
# ### The wait is a random walk
#
# Subtract the arrival times from the recursion and it becomes the equation of
# [Lindley (1952)](references.md#lindley1952) for the wait $w_i$ of job $i$:
#
# $$w_{i+1} = \max(0, \; w_i + X_i),$$
#
# where $X_i = S_i - A_i$ is that job's service less the gap to the next arrival. In words: the next
# job waits as long as this one did, plus this one's service, less the time by which it came later,
# and never less than nothing. Since $\rho < 1$, the steps $X_i$ are negative on average. The wait
# is a **random walk**, a running sum of independent steps, that drifts downwards and is not allowed
# below zero.
#
# What if we just add up the steps, and let the sum go negative? Call that the *free walk*. The two
# walks make the same moves, except when the free one reaches a new low and the wait stays at zero.
# So the wait is the height of the free walk above its lowest point so far.

# %%
steps = services[:-1] - np.diff(arrivals)
walk = np.cumsum([0, *steps])
lowest = np.minimum.accumulate(walk)
check(np.isclose(walk - lowest, waits, atol=1e-7 * ARRIVALS.mean), "That height is every wait.")

# %% tags=["hide-input"]
top, bottom = plots.subplots(2, 1, height=3.8, sharex=True, height_ratios=[3, 2])
waiting = {"color": plots.COLORS[4], "alpha": 0.5, "linewidth": 0}
top.plot(walk[:1000], color="k", linewidth=1, label="the steps added up")
top.plot(lowest[:1000], "--", color="grey", label="lowest point so far")
top.fill_between(range(1000), lowest[:1000], walk[:1000], label="wait", **waiting)
top.set(ylabel="free walk (time units)")
bottom.fill_between(range(1000), waits[:1000], **waiting)
bottom.plot(waits[:1000], color="k", linewidth=1)
bottom.set(xlabel="job", ylabel="wait", xlim=(0, 1000))
figure("Each wait is the height of the free walk above its lowest point so far.", legend="above")

# %% [markdown]
# These are our first 1,000 jobs. A jump upwards is a long repair, and the slope after it is the
# bench working off the backlog. Wherever the dashed line falls, the bench has stood idle.
#
# ### The exact answer
#
# So a job's wait is the most that the free walk has risen since any earlier job. It is the largest
# of $0$, the last step, the sum of the last two, the sum of the last three, and so on. The steps
# are independent and identically distributed, so we may as well number them forwards: the long-run
# wait is distributed as the highest point that the free walk ever reaches. An identity of
# [Spitzer (1956)](references.md#spitzer1956), which we quote without proof, gives the mean of that
# highest point:
#
# $$W_q = \sum_{n=1}^{\infty} \frac{E[(X_1 + \dots + X_n)^+]}{n},$$
#
# where $x^+$ means $\max(x, 0)$. Crommelin's series in chapter 4 was a special case. Unlike the
# approximation, this sum depends on the whole of both distributions, and not only on their means
# and variances.
#
# At heavy load thousands of terms matter, and `qlib.exact` gets them all at once. It moves $X$ onto
# a lattice of evenly spaced values. A fast Fourier transform turns the sum of $n$ steps into a
# power $\phi^n$, and the series $\sum \phi^n / n$ is simply $-\ln(1 - \phi)$. Picking out the part
# that belongs to positive values is called *Wiener–Hopf factorisation*. The lattice is made finer
# until the answer is good to one part in 10,000.
#
# You do not need those details to use the answer. What matters is that this route uses no random
# numbers. It can go wrong through a lattice that is too coarse, and a simulation through a run that
# is too short, but hardly both by the same amount. We call it through `reference`. If your settings
# are beyond the solver, that function says so and uses a very long simulation instead. If the shape
# is also too small to simulate, it returns no value, and the tables show a dash.

# %%
exact = {load: reference(shop(load)) for load in LOADS}
show([{"load": load, "mean_wait": number(exact[load].mean_wait)} for load in LOADS])

# %% [markdown]
# ## The experiment
#
# At each load we make independent runs, each with a seed of its own, and give a 95% $t$ interval
# for all four measures. The simulator finds $L$ and $L_q$ as averages over time, and $W$ and $W_q$
# as averages over customers. By Little's law, each $L$ should be close to its $W$ divided by the
# mean gap, and likewise $L_q$ and $W_q$.


# %%
def make_runs(queue: Queue) -> list[qlib.Run]:
    seeds = range(SEED, SEED + WEIBULL_RUNS)
    return [qlib.simulate(queue, WEIBULL_CUSTOMERS, warmup=WEIBULL_WARMUP, seed=s) for s in seeds]


MEASURES = {
    "L": "mean_in_system",
    "Lq": "mean_queue_length",
    "W": "mean_sojourn",
    "Wq": "mean_wait",
}
runs = {load: make_runs(shop(load)) for load in LOADS}

# %% tags=["hide-input"]
rows = []
for load, (symbol, measure) in product(LOADS, MEASURES.items()):
    found = stats.interval([getattr(run, measure) for run in runs[load]])
    true, approximate = getattr(exact[load], measure), getattr(guess[load], measure)
    rows.append([load, symbol, *map(number, [found, true, approximate]), approximate / true - 1])
headings = ["load", "measure", "simulated", "exact", "Allen–Cunneen", "its error"]
show(pd.DataFrame(rows, columns=headings), "gg1_measures", {"its error": "+.1%"})

# %% [markdown]
# Read each row from left to right. First see whether the interval holds the exact value. If the
# runs are long enough for the shape, about one in twenty should miss. Since all the rows share
# their seeds, they tend to miss together. Then see whether it also holds the approximation. Where
# it does, these runs alone could not tell the two apart. The last column is positive where
# Allen–Cunneen is too high. Any error is a smaller share of $L$ and $W$ than of $L_q$ and $W_q$,
# since the first two include the service, which the formula gets right. Chapter 6 returns to that.
#
# ### A check that can fail
#
# A wide interval holds almost anything, so "the interval holds the exact value" is weak evidence.
# That was the trap of [chapter 2](02_mmc.ipynb). We want to *rule out* an error of 5%, and at heavy
# load that takes many more customers. So we make 30 long runs at each load, and make them longer
# the more variable and the busier the shop is. We stop lengthening them at $c_s^2 = 10$, about
# shape 0.4, to keep the running time short. This is a rule of thumb, and
# [chapter 7](07_run_length.ipynb) has better ones. Then we apply the equivalence test, at the test
# shape.


# %%
@cache
def long_runs(load: float, shape: float) -> pd.DataFrame:
    queue = shop(load, shape)
    customers = round(50_000 * (ARRIVALS.scv + min(queue.service.scv, 10)) / (1 - load))
    return qlib.replicate(queue, 30, customers, warmup=customers // 50, seed=SEED)


tested = pd.concat(long_runs(load, test_shape) for load in LOADS)
truths = [reference(shop(load, test_shape)) for load in LOADS]
check_close(tested, truths, measure=list(MEASURES.values()), within=0.05)

# %% [markdown]
# That is four measures at four loads. The same runs test Little's law, which says that
# $L \, E[A] / W = 1$.

# %%
little = tested.assign(ratio=tested.mean_in_system * ARRIVALS.mean / tested.mean_sojourn)
check_close(little, 1, measure="ratio", within=0.01)

# %% [markdown]
# But would the test have noticed a wrong answer? An answer passes if the whole 99.8% interval of
# the runs lies within 5% of it. First we try answers that we know to be wrong.


# %%
def passes(answer: float, waits: pd.Series) -> bool:
    found = stats.interval(waits, level=0.998)
    return 0.95 * answer < found.low and found.high < 1.05 * answer


wrong_passes = [
    passes(factor * truth.mean_wait, long_runs(load, test_shape).mean_wait)
    for (load, truth), factor in product(zip(LOADS, truths, strict=True), [0.93, 1.07])
]
check(not any(wrong_passes), "Answers that are 7% too low or too high fail at every load.")

# %% [markdown]
# Now we put the exact answer and Allen–Cunneen through the same test, at your own shape.


# %%
def judge(load: float) -> dict:
    waits = long_runs(load, kappa).mean_wait
    row = {"load": load, "simulated (99.8%)": number(stats.interval(waits, level=0.998))}
    for name, answer in {"exact": exact[load], "Allen–Cunneen": guess[load]}.items():
        row |= {name: number(answer.mean_wait), f"{name} passes": passes(answer.mean_wait, waits)}
    return row


verdicts = pd.DataFrame(judge(load) for load in LOADS)
show(verdicts)

# %% [markdown]
# A pass does not mean that the formula is exact, only that it is within 5%. A failure means that it
# is more than 5% out, or that the runs are too imprecise to show otherwise. Where even the exact
# answer fails, the runs are too short for the shape, and say nothing about the formula. Simulation
# can expose an error only if it is larger than the interval, so to measure a small one we need the
# exact answer.
#
# ### Who waits, and for how long?
#
# A mean hides a great deal. To look at single jobs, we go back to the first, shorter runs, and put
# them in one tidy table with a row for each job. Successive jobs have similar waits, so every tenth
# job is enough.
#
# We add one more column, for the next section. Each job adds 1 to the number in the shop for as
# long as its sojourn lasts. So the sum of the first $i$ sojourns is the area under the graph of
# that number, plus the time that the jobs still inside have yet to spend there. Dividing by the
# time since the first arrival gives the **running occupancy**,
#
# $$\hat L_i = \frac{\text{sojourn}_1 + \dots + \text{sojourn}_i}{t_i - t_1},$$
#
# where $t_i$ is the $i$th arrival time, and $i > 1$ so that we do not divide by zero.


# %%
def job_table(load: float, index: int) -> pd.DataFrame:
    run = runs[load][index]
    jobs = pd.DataFrame({"load": load, "run": index, "time": run.arrivals, "wait": run.waits})
    jobs["occupancy"] = np.cumsum(run.sojourns) / (jobs.time - run.arrivals[0])
    return jobs[9::10]


jobs = pd.concat(job_table(load, index) for load in LOADS for index in range(WEIBULL_RUNS))

# %% [markdown]
# Some jobs find the bench free and do not wait at all. The histograms show the waits of the rest.
# All four panels have the same logarithmic axes, and leave out waits below a hundredth of the mean
# gap.

# %% tags=["hide-input"]
longest = max(jobs.wait.max(), guess[0.925].mean_wait)
edges = np.geomspace(ARRIVALS.mean / 100, 3 * longest, 40)
axes = plots.subplots(2, 2, height=4.4, sharex=True, sharey=True)
for ax, (load, delays) in zip(axes.flat, jobs.groupby("load").wait, strict=True):
    ax.stairs(np.histogram(delays, edges)[0] / delays.size, edges, fill=True, **waiting)
    ax.axvline(exact[load].mean_wait, color="k", linestyle="--", label="exact mean over all jobs")
    ax.set(title=f"load {load}", xlabel="wait", ylabel="share of all jobs")
    ax.set(xscale="log", xlim=edges[[0, -1]], ylim=(1e-5, 1), yscale="log")
    ax.label_outer()
figure("Histograms of the waits at four loads, with the exact mean of each.", legend="above")

# %% [markdown]
# The dashed line is the exact mean over all jobs, with the zeros counted. Every job to the right of
# it belongs to a nurse who was told the average and waited longer. (If it lies beyond nearly all
# the waits, or a panel is empty, the runs have missed the rare long jobs.) Before you promise
# anyone a time, look at the 99th percentile, which is the wait that one job in a hundred exceeds.
# The table has it for these runs, and the check uses a million jobs of the test shape at each load.

# %%
percentiles = jobs.groupby(["load", "run"]).wait.quantile(0.99).groupby("load")
show(percentiles.apply(stats.interval).map(number).rename("a run's 99th percentile"))
millions = (qlib.simulate(shop(x, test_shape), 1_000_000, seed=SEED, arrays=True) for x in LOADS)
ratios = np.array([np.quantile(run.waits, 0.99) / run.mean_wait for run in millions])
check(ratios > 3, "In each of those four runs it is over three times the mean wait.")

# %% [markdown]
# How many jobs wait at all? With Poisson arrivals the share would equal the load, because Poisson
# arrivals see time averages (PASTA, [chapter 1](01_theory.ipynb)). Other arrivals need not. Evenly
# spaced jobs tend to come when the bench has had time to clear, and wait less often than the load
# suggests. Jobs that come in bursts tend to find the rest of their own burst ahead of them, and
# wait more often. The table is from the long runs at your shape, and the check from those at the
# test shape.

# %%
own_runs = pd.concat(long_runs(load, kappa) for load in LOADS)
beside_theory(own_runs, exact.values(), measure="prob_wait")
check_close(tested, truths, measure="prob_wait", within=0.03)

# %% [markdown]
# Using the load for this share, whatever the arrivals, is a common mistake. With Erlang-3 gaps,
# shape 0.6 and load 0.4, it fails the check that the exact share passes.

# %%
quiet = Queue(Erlang(3, 2), Weibull(0.6, mean=0.8))
quiet_runs = qlib.replicate(quiet, 30, 50_000, warmup=1000, seed=SEED)
check_close(quiet_runs, quiet, measure="prob_wait", within=0.03)
with expect_failure():
    check_close(quiet_runs, quiet.load, measure="prob_wait", within=0.03)

# %% [markdown]
# ## Has the run settled?
#
# How do we know whether a run is long enough? Here we can look at the exact answer, but in real
# work there is none, and the usual check is to watch an average as the run goes on. The running
# occupancy should approach $L$. Here it is for the very runs that gave our first intervals, each
# from the end of its warm-up. We divide it by the exact $L$, so that the four panels share one
# scale. (At the very smallest shapes the solver has no $L$, and we use Allen–Cunneen's. Bounds
# later in the chapter show that it is then very accurate.)

# %%
L = {load: exact[load].mean_in_system for load in LOADS}
L = {load: guess[load].mean_in_system if math.isnan(L[load]) else L[load] for load in LOADS}

# %%
curves = jobs[::10].assign(share=lambda rows: rows.occupancy / rows.load.map(L))
grid = sns.FacetGrid(curves, col="load", col_wrap=2)
grid.map_dataframe(sns.lineplot, x="time", y="share", units="run", estimator=None, lw=0.7)
for load, ax in grid.axes_dict.items():
    ax.axhline(1, color="k", linestyle="--", zorder=3)
    ax.set(title=f"load {load}, where $L$ is {number(L[load])}", ylim=(-0.05, 2))
    ax.locator_params(axis="x", nbins=5)
    ax.tick_params(axis="x", labelsize=8)
grid.set_ylabels("occupancy / $L$")
figure("The running occupancy of each run, as a multiple of its limit.", "gg1_occupancy", height=4)

# %% [markdown]
# A sudden rise is one long job and the backlog behind it. Given time every curve flattens, but do
# not be reassured by that: a running average *must* flatten, because each new job is a smaller part
# of the total. A better test is whether independent runs flatten at the same height, though they
# can also agree on a wrong height if they have all missed the same rare jobs. Since we know $L$,
# let us call a load **settled** if every run ends within 5% of it.

# %%
ends = jobs.groupby(["run", "load"]).occupancy.last().unstack()  # a column for each load
misses = ends / pd.Series(L).rename_axis("load") - 1
extremes = {"lowest miss (%)": 100 * misses.min(), "highest miss (%)": 100 * misses.max()}
settled = misses.abs().max() < 0.05
show(extremes | {"settled": settled})

# %% [markdown]
# Set these misses beside the intervals for $L$ in the experiment's table. The mean of the runs can
# be close while single runs are far out, and a study that made only one run might have drawn either
# extreme. The heavier the load, the longer a backlog takes to clear, and so the fewer separate
# backlogs a run of fixed length has to average over. We check this on the long runs. Their lengths
# differ, so we scale each one's scatter by the square root of its length.

# %%
by_load = tested.groupby("load")
spread = by_load.mean_in_system.std() / by_load.mean_in_system.mean()
spread *= np.sqrt(by_load.customers.mean())
check(spread.iloc[-1] > spread.iloc[0], "For their length, runs scatter more at 0.925 than at 0.4.")

# %% [markdown]
# ### When the runs are too short
#
# The shape can matter far more than the load. The mean wait grows with $E[S^2]$, so a run must meet
# the jobs that make up $E[S^2]$. Two short calculations say whether it will.
#
# **What a run misses.** Since $P(Y > y) = e^{-y}$, jobs with $Y > \ln N$ come once in $N$ on
# average, so a run of $N$ jobs meets few of them or none. Their share of $E[S^2]$ is the part of
# the gamma integral that lies beyond $\ln N$, which SciPy calls `gammaincc`.
#
# **What a run needs.** The average of $N$ values of $S^2$ has a relative variance of
# $(E[S^4]/E[S^2]^2 - 1)/N$. Setting 1.96 standard deviations equal to 5% gives the number of jobs
# that it takes to measure $E[S^2]$ to 5%. The mean wait usually takes more, because successive
# waits are correlated.


# %%
def rare_share(shape: float) -> float:
    return gammaincc(1 + 2 / shape, math.log(WEIBULL_CUSTOMERS))


def jobs_needed(shape: float) -> float:
    ratio = math.exp(math.lgamma(1 + 4 / shape) - 2 * math.lgamma(1 + 2 / shape))  # no overflow
    return (1.96 / 0.05) ** 2 * (ratio - 1)


# %% [markdown]
# Here are both for several shapes, beside the mean wait at load 0.7 from runs of the experiment's
# size.

# %% tags=["hide-input"]
rows = []
for shape in sorted({0.6, 0.4, 0.3, 0.2, 0.1, kappa}, reverse=True):
    queue = shop(0.7, shape)
    found = stats.interval([run.mean_wait for run in make_runs(queue)])
    needs = [rare_share(shape), f"{jobs_needed(shape):.1e}"]
    rows.append([f"{shape:g}", *needs, number(found), number(reference(queue).mean_wait)])
headings = ["shape", "share in rare jobs", "jobs needed", "simulated wait", "exact wait"]
show(pd.DataFrame(rows, columns=headings), "gg1_short_runs", {"share in rare jobs": ".1%"})

# %% [markdown]
# As the shape falls, the rare jobs come to hold nearly all of $E[S^2]$. A typical run then meets
# none of them and reports a wait that is far too low. The other runs mostly do the same, so the $t$
# interval can be narrow as well as wrong. Now and then a run does meet one, and reports a wait that
# may be far too high. The simulator has no fault here. The runs are too short, and at the smallest
# shapes no computer could make them long enough.
#
# To measure the effect, we make 50 runs of 100,000 jobs at each of two shapes, and count those that
# report less than half the exact wait. The checks use the exact binomial (Clopper–Pearson) interval
# for that share.


# %%
def under_half(shape: float) -> np.ndarray:
    queue = Queue(Erlang(3, 2), Weibull(shape, mean=1.4))
    found = qlib.replicate(queue, 50, 100_000, warmup=20_000, seed=SEED).mean_wait
    return found.to_numpy() < qlib.exact(queue).mean_wait / 2


moderate, extreme = under_half(0.6), under_half(0.1)
check_between(moderate, 0, 0.2, "At load 0.7 and shape 0.6, under a fifth of runs are so low.")
with expect_failure():
    check_between(extreme, 0, 0.2, "At shape 0.1, under a fifth of runs are so low.")
check_between(extreme, 0.5, None, "At load 0.7 and shape 0.1, most runs are so low.")

# %% [markdown]
# **The remedy** is to work out what the tail demands before you simulate. If that is out of reach,
# use the solver or the bounds below. And ask whether the steady state is the right question: a
# hospital that sees a few thousand jobs a year will almost never meet the jobs that set this mean.
#
# ## How wrong is Allen–Cunneen?
#
# Here are all three answers together. The axis is logarithmic, so any distance between the two
# lines is the *ratio* of the approximation to the truth. The dots are the long runs, with 95%
# intervals that may be too short to see. A dot far from the exact line means that even those runs
# are too short for your shape.

# %%
ax = sns.lineplot(own_runs, x="load", y="mean_wait", label="simulated", **plots.POINTS)
ax.plot(LOADS, [exact[x].mean_wait for x in LOADS], "k", linewidth=1, label="exact", zorder=1)
ax.plot(LOADS, [guess[x].mean_wait for x in LOADS], "x--", linewidth=1, label="Allen–Cunneen")
plots.log_axis(ax).legend()
figure("The mean wait against load, simulated, exact and by Allen–Cunneen.")

# %% [markdown]
# That is one kind of arrivals. Let us try three kinds, at the test shape: regular, Poisson and
# bursty. A curve above zero means that the handbook's wait is too long. A curve below zero is the
# dangerous case, since the nurses then wait longer than they were promised.


# %%
def error(queue: Queue) -> float:
    return qlib.allen_cunneen(queue).mean_wait / reference(queue).mean_wait - 1


bursts = qlib.HyperExponential(probs=(0.75, 0.25), means=(1, 5))
KINDS = {"regular (Erlang-3)": Erlang(3, 1), "Poisson": Exponential(1), "bursty (H2)": bursts}
repairs = Weibull(test_shape, mean=1)
errors = pd.DataFrame(index=pd.Index([0.4, 0.55, 0.7, 0.85, 0.925], name="load"))
for kind, law in KINDS.items():
    errors[kind] = [error(Queue.at_load(load, repairs, arrivals=law)) for load in errors.index]

# %%
ax = sns.lineplot(100 * errors, markers=True, markersize=7, palette=["C2", "grey", "C3"])
ax.set(ylabel="error of Allen–Cunneen (%)", title=f"shape {test_shape:g}")
figure("Allen–Cunneen is too high for regular arrivals and too low for bursty ones.")
regular, poisson, bursty = errors.to_numpy().T
check((regular > 0) & np.isclose(poisson, 0) & (bursty < 0), "Too high, exact, and too low.")
check(errors.loc[0.925].abs() < 0.03, "At load 0.925 all three errors are under 3%.")

# %% [markdown]
# ### What the formula assumes
#
# A little algebra shows where this pattern comes from. The maximum in Lindley's equation is
# awkward, so we remove it with one more variable. Let $I = \max(0, -(w + X))$ be the time for which
# the server stands idle just before the next job arrives, and $w'$ that job's wait. Lindley's
# equation says
#
# $$w' - I = w + X.$$
#
# **Step 1: take means.** In the steady state $w'$ and $w$ have the same distribution, so
# $E[I] = -E[X] = (1 - \rho)/\lambda$. That is the idle time per job, as it must be for a server who
# is idle for a share $1 - \rho$ of the time.
#
# **Step 2: take variances.** On the right, $w$ and $X$ are independent. On the left, one of $w'$
# and $I$ is always zero, so their covariance is $-W_q E[I]$. The variances of the two waits cancel,
# and what remains is
#
# $$\operatorname{Var}(I) + 2 W_q E[I] = \operatorname{Var}(X).$$
#
# **Step 3: solve for the wait.** Writing $\sigma_A^2$, $\sigma_S^2$ and $\sigma_I^2$ for the
# variances of gap, service and idle time, we have a formula that is *exact* for every G/G/1 queue:
#
# $$W_q = \frac{\lambda \, (\sigma_A^2 + \sigma_S^2 - \sigma_I^2)}{2(1 - \rho)}.$$
#
# The unknown is $\sigma_I^2$, which depends on the whole of both distributions. But a variance
# cannot be negative, so leaving it out gives the upper bound of
# [Kingman (1962)](references.md#kingman1962). And the server cannot be idle for longer than the
# gap, so $\sigma_I^2 \le E[A^2] = \sigma_A^2 + E[A]^2$, which gives a lower bound. The smaller the
# shape, the more $\sigma_S^2$ outweighs the other terms, and the closer the two bounds are in
# proportion to the wait. So they are most useful just where simulation fails.


# %%
def bounds(queue: Queue) -> tuple[float, float]:
    factor = queue.arrival_rate / (2 * (1 - queue.load))
    lower = factor * max(0, queue.service.variance - ARRIVALS.mean**2)
    return lower, factor * (queue.service.variance + ARRIVALS.variance)


limits = pd.DataFrame([bounds(shop(x)) for x in LOADS], LOADS, ["lower bound", "upper bound"])
limits.insert(1, "exact", [exact[load].mean_wait for load in LOADS])
show(limits.rename_axis("load").map(number))

# %%
lower, upper = np.transpose([bounds(truth.queue) for truth in truths])
solved = [truth.mean_wait for truth in truths]
check((lower < solved) & (solved < upper), "At the test shape the exact waits lie between them.")

# %% [markdown]
# **Step 4: compare.** Put $c_a^2 = \lambda^2 \sigma_A^2$ and $c_s^2 = \sigma_S^2 / E[S]^2$ into
# Allen–Cunneen. Over the same denominator, its numerator becomes
# $\lambda\,(\rho^2 \sigma_A^2 + \sigma_S^2)$. So it is our exact formula with the guess
#
# $$\sigma_I^2 \approx (1 - \rho^2) \, \sigma_A^2.$$
#
# Where does that guess come from? With Poisson arrivals a job finds the server idle with
# probability $1 - \rho$, by PASTA, and by memorylessness the idle time is then like a whole fresh
# gap. So $E[I^2] = 2(1 - \rho)/\lambda^2$, and taking away $E[I]^2$ leaves
# $(1 - \rho^2)/\lambda^2$, which is the guess. **The approximation assumes that the idle times of
# every queue vary as they would under Poisson arrivals**, in proportion to the variance of the
# gaps. This explains the figure.
#
# - **Poisson arrivals** make the guess exactly right.
# - **Regular arrivals** tend to make it too small, and the wait too high. In the extreme case of
#   constant gaps it says that idle times never vary, though random service ensures that they do.
# - **Bursty arrivals** can make it too large, and the wait too low.
# - **At heavy load** the server is hardly ever idle, so $\sigma_I^2$ is small, and a poor guess at
#   it matters little. At light load $\sigma_I^2$ nearly cancels the other two terms, and the small
#   difference that is left is easily got wrong.
# - **At very small shapes** $\sigma_S^2$ is so large that no guess at $\sigma_I^2$ matters.
#   Allen–Cunneen always lies between our two bounds, so it is then accurate at all four loads.
#
# So with arrivals like these three, the technician may trust the handbook when the bench is busy,
# which is when the answer matters most. On a quiet bench it can be out by a large share of a short
# wait. Take all this as a guide and not a law: $c_a^2$ is only one number, and exercises 5.4 and
# 5.6 show how much it leaves out.
#
# In [chapter 6](06_gg2.ipynb) the hospital opens a second bench, which gives the formula a second
# source of error.
#
# ## Findings
#
# - A Weibull time is a power of an exponential one. Its shape sets the variability, and a shape
#   below 1 gives a longer tail than the exponential's. Its scale is not its mean.
# - Two lines simulate any G/G/1 queue. The wait is the height of a random walk above its lowest
#   point, which leads to an exact answer.
# - At the test shape, long runs rule out an error of 5% between simulation and that answer, in $L$,
#   $L_q$, $W$ and $W_q$ at all four loads.
# - Runs settle more slowly at heavy load, and a flat running average does not show that one has.
# - At very small shapes the mean wait is set by jobs too rare to simulate. At shape 0.1 and load
#   0.7, most runs of 100,000 jobs report less than half of it.
# - Allen–Cunneen is a guess at the variance of the idle times. It is exact for Poisson arrivals. At
#   the test shape it is too high for Erlang-3 arrivals and too low for our bursty ones, and at load
#   0.925 it is within 3% for all three.

# %% tags=["hide-input"]
held = [x for x in LOADS if L[x] in stats.interval([run.mean_in_system for run in runs[x]])]
unsolved = [load for load in LOADS if math.isnan(exact[load].mean_wait)]
say(
    f"With {wording.distribution_in_words(ARRIVALS, 'gaps')} and shape {kappa:g}, runs of "
    f"{WEIBULL_CUSTOMERS:,} jobs settled {wording.at_loads(settled.index[settled])}, and their 95% "
    f"interval held $L$ {wording.at_loads(held)}. Jobs that come less than once in such a run hold "
    f"{wording.percent(rare_share(kappa))} of $E[S^2]$. The Allen–Cunneen wait is "
    f"{wording.error_in_words(error(shop(0.4)))} at load 0.4 and "
    f"{wording.error_in_words(error(shop(0.925)))} at load 0.925. In runs of up to "
    f"{own_runs.customers.max():,} jobs, it passed the 5% test "
    f"{wording.at_loads(verdicts.load[verdicts['Allen–Cunneen passes']])}, and the exact wait "
    f"passed {wording.at_loads(verdicts.load[verdicts['exact passes']])}."
)
if unsolved:
    say(
        f"The solver cannot reach its accuracy {wording.at_loads(unsolved)}. The bounds still "
        "apply there, and Allen–Cunneen lies between them."
    )

# %% [markdown]
# ## Exercises
#
# Where an exercise names no shape, use the test shape, whose distribution is `repairs`.
#
# **Exercise 5.1.** With a pencil: jobs arrive as a Poisson stream, one an hour on average, and
# service is Weibull of shape $1/2$. What scale gives a load of 0.8, and what is the mean wait? What
# would happen if you set $b = 0.8$?

# %% [markdown] tags=["hint"]
# **Hint.**
# $\Gamma(3) = 2!$, and we found $c_s^2$ for this shape above.

# %% [markdown] tags=["solution"]
# **Solution.**
# The mean is $2b$, so $b = 0.4$ hours. With Poisson arrivals Allen–Cunneen is exact, and gives
# $\frac{1 + 5}{2} \cdot \frac{0.8}{0.2} \cdot 0.8 = 9.6$ hours. With $b = 0.8$ the load would be
# 1.6, and the line would grow for ever.

# %% [markdown]
# **Exercise 5.2.** Write Lindley's equation as a loop, with no start or exit times in it. Use it to
# find the waits of the 10,000 jobs in `arrivals` and `services`.

# %% tags=["exercise"]
# Your code here. Call the list of 10,000 waits my_waits.

# %%
check_answer("my_waits", waits, margin=1e-7 * ARRIVALS.mean)

# %% [markdown] tags=["hint"]
# **Hint.**
# The first job waits 0. Each service goes with the gap that comes *after* that job's arrival.

# %% [markdown] tags=["solution"]
# **Solution.**
# Only the latest wait is needed for the next, so a run of any length fits in a few bytes.

# %% tags=["solution"]
lindley = [0.0]
for duration, gap in zip(services[:-1], np.diff(arrivals), strict=True):
    lindley.append(max(0, lindley[-1] + duration - gap))
check_answer("lindley", waits, margin=1e-7 * ARRIVALS.mean)

# %% [markdown]
# **Exercise 5.3.** Test the exact formula with $\sigma_I^2$ in it. Make ten runs of 100,000 jobs at
# the `bench` below. In each, measure the variance of the idle times and turn it into a mean wait.
# Is this a better or a worse estimate than the average of the waits themselves?

# %%
bench = Queue(Erlang(k=3, mean=1), Weibull(shape=0.6, mean=0.7))

# %% tags=["exercise"]
# Your code here. Call the average of your ten estimates my_wait.

# %%
check_answer("my_wait", qlib.exact(bench).mean_wait, within=0.01)

# %% [markdown] tags=["hint"]
# **Hint.**
# The idle time before a job is its arrival time less the previous job's exit, or zero if that is
# negative. Keep the zeros. Take the other two variances from `bench`.

# %% [markdown] tags=["solution"]
# **Solution.**
# Far better, here. The formula takes $\sigma_S^2$ from theory, so it depends much less on how many
# giants a run happened to meet. But it must measure the idle times, which are noisy if the gaps
# are, so with very bursty arrivals it can be the worse estimate.

# %% tags=["solution"]
from_idle, from_waits = [], []
for seed in range(SEED, SEED + 10):
    trial = qlib.simulate(bench, 100_000, warmup=1000, seed=seed)
    idle = np.maximum(trial.arrivals[1:] - (trial.arrivals + trial.sojourns)[:-1], 0)
    from_idle.append((bench.arrivals.variance + bench.service.variance - idle.var()) / (2 * 0.3))
    from_waits.append(trial.mean_wait)
beside_theory({"from idle times": from_idle, "from waits": from_waits}, qlib.exact(bench))
check(np.std(from_idle) < np.std(from_waits) / 3, "The idle times scatter under a third as much.")
idle_estimate = np.mean(from_idle)
check_answer("idle_estimate", qlib.exact(bench).mean_wait, within=0.01)

# %% [markdown]
# **Exercise 5.4.** Erlang-3 gaps of mean 1 and gaps uniform between 0 and 2 have the same mean and
# the same variance, so Allen–Cunneen cannot tell them apart. Can the queue? Predict which gives the
# longer wait at load 0.4, then ask `qlib.exact`.

# %% [markdown] tags=["hint"]
# **Hint.**
# At light load a job waits mainly when it comes just after another. Which distribution
# has more very short gaps?

# %% [markdown] tags=["solution"]
# **Solution.**
# The uniform. Its density is as high at zero as anywhere, while three Erlang stages are hardly ever
# all short together. No formula in two moments can be right for both.

# %% tags=["solution"]
twins = [Queue(law, repairs.with_mean(0.4)) for law in (Erlang(3, 1), qlib.Uniform(0, 2))]
erlang, uniform = (qlib.exact(twin).mean_wait for twin in twins)
show({"Erlang": erlang, "uniform": uniform, "formula": qlib.allen_cunneen(twins[0]).mean_wait})
check(erlang < uniform, "Uniform gaps give the longer wait.")

# %% [markdown]
# **Exercise 5.5.** The bench runs at load 0.85 with Poisson arrivals. The hospital can pay for one
# of two changes: a booking system that makes the gaps constant, or swapping whole units so that
# every job takes exactly the mean time. Which shortens the wait more?

# %% [markdown] tags=["hint"]
# **Hint.**
# Look at the factor $c_a^2 + c_s^2$ first, then ask `qlib.exact`.

# %% [markdown] tags=["solution"]
# **Solution.**
# Allen–Cunneen says to remove the larger of the two terms, which for a shape below 1 is always
# $c_s^2$. But it overstates the wait under regular arrivals, so when the shape is close to 1 and
# the two terms are nearly equal, booking can be the better change.

# %% tags=["solution"]
plans = {
    "as it is": Queue(Exponential(1), repairs.with_mean(0.85)),
    "booking": Queue(Deterministic(1), repairs.with_mean(0.85)),
    "swapping": Queue(Exponential(1), Deterministic(0.85)),
}
show({name: qlib.exact(plan).mean_wait for name, plan in plans.items()})
check(error(plans["booking"]) > 0, "Allen–Cunneen overstates the wait with booking.")

# %% [markdown]
# **Exercise 5.6.** We found Allen–Cunneen too low for bursty arrivals, and good at heavy load.
# Neither is a law. Find arrivals with $c_a^2 > 1$ for which Allen–Cunneen is too *high*, and by
# more than 5% even at load 0.925. What would you measure at a real bench, besides two moments,
# before trusting the handbook?

# %% [markdown] tags=["hint"]
# **Hint.**
# A large variance can come from many very short gaps, or from a few very long ones. Which of the
# two makes a line?

# %% [markdown] tags=["solution"]
# **Solution.**
# One answer is lognormal gaps with $c_a^2 = 10$. Much of their variance comes from rare, enormous
# lulls. Once the bench is empty a longer lull changes nobody's wait, but the formula counts all of
# that variance. So look at the short gaps in a real log, or better, replay it, as
# [chapter 9](09_your_queue.ipynb) does.

# %% tags=["solution"]
lulls = Queue.at_load(0.925, repairs, arrivals=qlib.LogNormal(mean=1, scv=10))
show({"error at load 0.925": error(lulls)}, formats={"error at load 0.925": "+.1%"})
check(error(lulls) > 0.05, "Allen–Cunneen is more than 5% too high.")

# %% [markdown]
# ## Further reading
#
# - [Lindley (1952)](references.md#lindley1952) is where the wait first becomes a random walk.
# - [Kleinrock (1975)](references.md#kleinrock1975) works through the classical theory of G/G/1, for
#   readers at home with transforms.
# - [Kingman (1962)](references.md#kingman1962) gives the upper bound, which needs only two moments
#   and, unlike the approximation, is a theorem.
# - [Allen (1990)](references.md#allen1990) is the textbook source of the Allen–Cunneen formula.
# - [Whitt (1993)](references.md#whitt1993) offers more refined approximations from the same two
#   moments.
