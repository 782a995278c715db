# %% [markdown]
# # 1. The theory of M/M/c queues
#
# A clerk at a post office is busy 80% of the time. The manager sees room to spare, and sends an
# eighth more customers to that window, which makes it 90%. **Will they wait an eighth longer?** And
# if the waits become too long, is it better to hire a second clerk, or to buy a machine that makes
# the first one twice as fast?
#
# [Chapter 0](00_simulation.ipynb) would answer with a simulation for each case. Here we assume
# that gaps and service times are exponential, and in return get formulas that answer for all cases
# at once. They are also the standard against which we shall test the simulator.
#
# **You will learn**
#
# - why exponential times make a queue solvable, and how to solve it from a flow diagram;
# - what happens when Poisson arrivals are merged or split;
# - the distributions of the number present, the wait and the sojourn in M/M/1;
# - two tools that reach far beyond this chapter, Little's law and PASTA;
# - Erlang's formula for $c$ servers, and how to compute it when $c$ is large;
# - why servers who share a line do better than the same servers apart.

# %% tags=["parameters"]
import math
from fractions import Fraction

import numpy as np
import seaborn as sns
from scipy.integrate import solve_ivp
from scipy.stats import gamma, poisson

import qlib
from qlib import Deterministic, Exponential, Queue, Uniform, plots
from qlib.notebook import (
    beside_theory,
    check,
    check_answer,
    check_close,
    exact_table,
    expect_failure,
    explore,
    figure,
    say,
    show,
)

SEED = 1  # any whole number from 0 up
THEORY_LOAD = 0.7  # the load of the worked examples: try 0.3 to 0.9
THEORY_RUNS = 50  # independent runs behind each simulated check
THEORY_CUSTOMERS = 200_000  # customers in each of those runs
plots.use_style("service times")

# %% [markdown]
# Customers arrive at the rate $\lambda$, and a busy server finishes them at the rate
# $\mu = 1/E[S]$, so the load is $\rho = \lambda/(c\mu)$. From here on, unless a chapter says
# otherwise, the mean service time is the unit of time: $\mu = 1$, and a wait of 9 means nine
# services long.
#
# ## A time with no memory
#
# The customer in front of you has been at the window for two minutes already. Surely they must be
# nearly done? If the service time $S$ is exponential, so that $P(S > t) = e^{-\mu t}$, the chance
# that a service which has lasted $s$ goes on for a further $t$ is
#
# $$P(S > s + t \mid S > s) = \frac{e^{-\mu(s + t)}}{e^{-\mu s}} = e^{-\mu t}.$$
#
# The time already spent has cancelled. What remains is distributed like a fresh service, and the
# exponential is the only continuous distribution that is **memoryless** in this way. Let us draw
# many services, keep those that are still going at time $s$, and see how long they have left. For
# contrast we do the same with services that are uniform from 0 to 2. Those do run out: after $s$,
# what is left is uniform from 0 to $2 - s$.

# %%
rng = np.random.default_rng(SEED)
services = {"exponential": rng.exponential(1, 1_000_000), "uniform": rng.uniform(0, 2, 1_000_000)}
time_left = {}
for name, times in services.items():
    for spent in 0, 0.5, 1.5:
        time_left[f"{name}, time left after {spent}"] = times[times > spent] - spent

# %%
exact_left = [1, 1, 1, 1, 0.75, 0.25]
beside_theory(time_left, exact_left)
check_close(time_left, exact_left, within=0.02)

# %% [markdown]
# The time left in a uniform service shrinks as it goes on, and that in an exponential one does
# not. (Rows of one kind share their draws, so their intervals tend to hit or miss together.) The
# rest of the chapter uses two consequences.
#
# 1. **An exponential time has a constant rate.** However long it has run, it ends in the next short
#    interval $h$ with probability $1 - e^{-\mu h} \approx \mu h$. Likewise, exponential gaps mean
#    that someone arrives in any short interval with probability $\lambda h$, whatever happened
#    before. Such arrivals are a **Poisson process**. It is a good model wherever many people each
#    decide independently, and rarely, to come.
# 2. **Rates add.** If $k$ servers are busy, none finishes within $t$ with probability
#    $(e^{-\mu t})^k = e^{-k\mu t}$. The time to the next departure is exponential with rate $k\mu$.
#
# ### Counting Poisson arrivals
#
# How many customers come in a time $t$? Cut it into $m$ slots, so short that each holds one
# arrival, with probability $\lambda t/m$, or none. The slots are independent, like tosses of a
# coin, so the chance of $k$ arrivals is binomial:
#
# $$\binom{m}{k} \left(\frac{\lambda t}{m}\right)^k \left(1 - \frac{\lambda t}{m}\right)^{m - k}.$$
#
# Now let $m$ grow. The binomial coefficient comes ever closer, in ratio, to $m^k/k!$, and the last
# factor tends to $e^{-\lambda t}$. The powers of $m$ cancel, and leave the **Poisson
# distribution**, which [Erlang (1909)](references.md#erlang1909) derived for telephone calls:
#
# $$P(k \text{ arrivals in } t) = \frac{(\lambda t)^k}{k!}\, e^{-\lambda t}.$$
#
# Its mean is $\lambda t$. So is its variance, the limit of the binomial's
# $\lambda t\,(1 - \lambda t/m)$, which gives a quick test of whether real arrivals are Poisson. Let
# us add up exponential gaps with $\lambda = 2$, count the arrivals in each unit of time, and see
# how often each count turns up.

# %%
arrivals = rng.exponential(1 / 2, 1_000_000).cumsum()
counts = np.bincount(arrivals.astype(int))
seen = {f"count of {k}": counts == k for k in range(5)}
beside_theory(seen, poisson.pmf(range(5), 2))
check_close(seen, poisson.pmf(range(5), 2), within=0.04)

# %% [markdown]
# ### Merging and splitting
#
# Customers often come from several sources, or are sorted into several kinds. The short slots show
# what happens to a Poisson process then.
#
# - **Merging**, or superposition. Two independent Poisson processes of rates $\lambda_1$ and
#   $\lambda_2$ put an arrival in a slot of length $h$ with probability
#   $(\lambda_1 + \lambda_2) h$, whatever happened in other slots. So together they are a Poisson
#   process of rate $\lambda_1 + \lambda_2$.
# - **Splitting**, or thinning. Send each arrival to the left with probability $q$, independently
#   of everything else, and otherwise to the right. A slot then holds an arrival for the left with
#   probability $q \lambda h$. So the two streams are Poisson, with rates $q\lambda$ and
#   $(1 - q)\lambda$. They are also independent of each other.
#
# Let us try both. If a stream is Poisson, its gaps are exponential, and a share $e^{-1}$ of them
# are longer than the mean gap.

# %%
others = rng.exponential(1, 1_000_000).cumsum()  # a second stream, of rate 1
merged = np.sort(np.append(arrivals, others[others < arrivals[-1]]))
split = arrivals[rng.random(arrivals.size) < 0.5]
long_gaps = {"merged, rate 3": np.diff(merged) > 1 / 3, "split, rate 1": np.diff(split) > 1}
beside_theory(long_gaps, math.exp(-1))
check_close(long_gaps, math.exp(-1), within=0.02)

# %% [markdown]
# The choice must be made at random. Taking every second arrival also halves the rate, but each gap
# is then the sum of two exponentials, which is more regular than one. That stream fails the same
# check.

# %%
with expect_failure():
    check_close(np.diff(arrivals[::2]) > 1, math.exp(-1), within=0.02)

# %% [markdown]
# ## Births and deaths
#
# The simulation in chapter 0 had to remember when the current service would end. Now that is
# unnecessary, and a single number is the whole state: $n$, the number of customers present. A
# process like this, which jumps between states at rates that depend only on where it is and never
# on how it got there, is called a **Markov chain**. Given its present state, its past tells
# nothing more about its future.
#
# Ours is the simplest kind, a **birth–death chain**. It goes up by one at an arrival (a "birth"),
# at the rate $\lambda$. It goes down by one at a departure (a "death"), at a rate $\mu_n$ that is
# $\mu$ times the number of busy servers. A **flow diagram** has a circle for each state and an
# arrow for each rate.

# %% tags=["hide-input"]
top, bottom = plots.subplots(2, height=3.1)
plots.diagrams.flow_diagram(top, ["λ"] * 5, ["μ"] * 5).set_title("One server")
plots.diagrams.flow_diagram(bottom, ["λ"] * 5, ["μ", "2μ", "3μ", "3μ", "3μ"])
bottom.set_title("Three servers")
figure("Two chains. Births have rate λ, and deaths μ times the number of busy servers.")

# %% [markdown]
# Let $p_n(t)$ be the probability of being in state $n$ at time $t$, and take one server first. To
# be in state $n$ a moment $h$ later, we were either one below and someone arrived, or one above and
# someone left, or already there and nothing happened. Two events in one moment have a chance of
# order $h^2$, which we can neglect:
#
# $$
# \begin{aligned}
# p_n(t + h) \approx{} & \lambda h\, p_{n-1}(t) + \mu h\, p_{n+1}(t) \\
# & + (1 - \lambda h - \mu h)\, p_n(t).
# \end{aligned}
# $$
#
# Subtract $p_n(t)$, divide by $h$ and let $h$ shrink. Nobody can leave an empty system, so state 0
# has an equation of its own:
#
# $$
# \begin{aligned}
# p_n' &= \lambda p_{n-1} + \mu p_{n+1} - (\lambda + \mu)\, p_n, \\
# p_0' &= \mu p_1 - \lambda p_0.
# \end{aligned}
# $$
#
# These are the **Kolmogorov forward equations**. They say that probability flows along the arrows.
# The net flow from $n$ up to $n + 1$ is $\lambda p_n - \mu p_{n+1}$, and each state gains what
# comes up from below and loses what goes on above. In that form the equations take two lines of
# code. We cut the chain off at a state so high that it is practically never reached. With
# $\mu = 1$, the arrival rate $\lambda$ is just $\rho$.

# %%
rho, states = THEORY_LOAD, np.arange(400)


def change(t: float, p: np.ndarray) -> np.ndarray:
    upward = rho * p[:-1] - p[1:]
    return np.append(0, upward) - np.append(upward, 0)


# %% [markdown]
# SciPy's `solve_ivp` follows such equations forward from a known start, and gives a row for each
# state and a column for each time. We try two mornings. On one the post office opens empty, and on
# the other ten people are waiting at the door. The start `states == 10` puts all the probability on
# state 10.

# %%
end = 20 / (1 - math.sqrt(rho)) ** 2  # heavier loads take much longer to settle
from_empty = solve_ivp(change, (0, end), states == 0, rtol=1e-8, atol=1e-11)
from_ten = solve_ivp(change, (0, end), states == 10, rtol=1e-8, atol=1e-11)

# %% tags=["hide-input"]
left, right = plots.subplots(1, 2, height=3)
for n, dashes in enumerate(["-", "--", "-.", ":"]):
    left.semilogx(from_empty.t, from_empty.y[n], dashes, label=f"$n = {n}$")
right.semilogx(from_empty.t, states @ from_empty.y, label="from empty")
right.semilogx(from_ten.t, states @ from_ten.y, "--", label="from ten")
left.set(ylabel="probability $p_n(t)$", title="Starting empty")
right.set(ylabel="mean number present", title="Two starts, one limit")
for ax in left, right:
    ax.set(xlabel="time", xlim=(0.05, end), ylim=0)
    ax.legend()
figure("The state probabilities level off, and the mean reaches one level from either start.")

# %% [markdown]
# On the left, probability spreads from state 0 to its neighbours. On the right, the two mornings
# level off at the same height: the effect of the start dies away. Time is on a logarithmic axis,
# because the last part of the approach is slow.
#
# ## The steady state
#
# Where the curves have levelled off, the queue is in its **steady state**. The line still grows and
# shrinks as wildly as ever. It is the *probabilities* that have stopped changing. Setting the
# derivatives to zero gives the **balance equations**, which say that the flow out of each state
# equals the flow into it:
#
# $$
# \begin{aligned}
# \lambda p_0 &= \mu p_1, \\
# (\lambda + \mu)\, p_n &= \lambda p_{n-1} + \mu p_{n+1}.
# \end{aligned}
# $$
#
# Add the first equation to the one for $n = 1$, and you are left with $\lambda p_1 = \mu p_2$. Add
# the next, and $\lambda p_2 = \mu p_3$. The diagram shows why: draw a line between two neighbouring
# states, and every crossing upwards must be followed by one downwards. For any birth–death chain,
#
# $$\lambda\, p_{n-1} = \mu_n\, p_n.$$
#
# With one server, each probability is therefore $\rho$ times the one before, and
# $p_n = \rho^n p_0$. The probabilities must add up to 1. The series $1 + \rho + \rho^2 + \dots$ has
# the sum $1/(1 - \rho)$ if $\rho < 1$, so the number present has the **geometric distribution**
#
# $$p_n = (1 - \rho)\, \rho^n.$$
#
# If $\rho \ge 1$ the series has no sum, and the queue has no steady state. Is the geometric
# distribution really where the differential equations were heading?

# %%
geometric = (1 - rho) * rho**states
endings = np.array([from_empty.y[:, -1], from_ten.y[:, -1]])
check(abs(endings - geometric) < 1e-6, "Yes: from both starts, to a millionth in every state.")

# %% tags=["hide-input"]
near_limit = from_empty.t[states @ from_empty.y > 0.99 * (states @ geometric)]
show({"load": rho, "service times until the mean is within 1%": round(near_limit[0], -1)})

# %% [markdown]
# That delay, given here to the nearest ten for a start from empty, is the reason why simulations
# need a warm-up.
#
# The mean number present follows from the distribution. Differentiating the geometric series gives
# $\sum n \rho^{n-1} = 1/(1 - \rho)^2$, and so
#
# $$L = \sum_{n} n\, p_n = \frac{\rho}{1 - \rho}.$$
#
# ### Trap: $L_q$ is not $L - 1$
#
# How many of these are in line? "All but the one being served" is the natural answer, and it gives
# $L_q = L - 1$. Try it against the definition, in which a system that holds $n \ge 1$ customers has
# $n - 1$ in line and an empty system has none. NumPy's `x @ p` multiplies each value by its
# probability and adds them up, which gives a mean.

# %%
loads = np.array([0.2, 0.5, 0.9])
L = loads / (1 - loads)
Lq = [np.maximum(states - 1, 0) @ ((1 - load) * load**states) for load in loads]
show({"load": loads, "$L$": L, "$L - 1$": L - 1, "$L_q$ by definition": Lq, "$L - ρ$": L - loads})
check(np.allclose(Lq, L - loads), "The last two columns are the same.")

# %% [markdown]
# At light load the natural answer promises a line of negative length. It takes away a customer in
# service even when the system is empty, so it falls short by exactly $p_0$. The server is busy for
# only a share $1 - p_0 = \rho$ of the time, and *that* is the mean number in service:
#
# $$L_q = L - \rho = \frac{\rho^2}{1 - \rho}.$$
#
# The slip survives because at heavy load it is hard to see. Test a formula where the answer is
# obvious, as it is when hardly anyone comes.
#
# ## Little's law
#
# So far we have counted customers, but customers care about time. To get from one to the other,
# imagine charging every customer a penny for each minute spent in the building, and let it be
# empty at the start and the end of a day of length $T$. There are two ways to collect the money.
#
# - Each minute, take a penny from everyone present. With $L$ present on average, that makes $LT$.
# - Charge customers as they leave. There are $\lambda T$ of them, and they stayed for $W$ on
#   average, which makes $\lambda T W$.
#
# The takings are the same, so
#
# $$L = \lambda W.$$
#
# This is **Little's law**, after the proof by [Little (1961)](references.md#little1961). Charge
# only for minutes in line, and you get $L_q = \lambda W_q$. We assumed nothing about
# distributions, servers or the order of service. It is an identity, true of every single run that
# starts and ends empty. So let us test it on one short day at a queue that is nothing like M/M/1:
# three servers, uniform service, and the *latest* arrival served first.
#
# To collect by the minute we need the number present. It steps up at each arrival and down at each
# departure, so we sort those moments and keep a running total of the steps.

# %%
day = qlib.simulate(Queue.at_load(0.95, Uniform(0, 2), 3, "lifo"), customers=200, seed=SEED + 1)
moments = np.append(day.arrivals, day.arrivals + day.sojourns)
steps = np.repeat([+1, -1], day.customers)
present = steps[moments.argsort()].cumsum()

# %%
by_minute = present[:-1] @ np.diff(np.sort(moments))  # each headcount times how long it lasted
by_customer = day.sojourns.sum()
show({"takings by the minute": by_minute, "takings by the customer": by_customer})
check(math.isclose(by_minute, by_customer), "The takings are the same, to nine figures.")

# %% [markdown]
# For M/M/1, dividing $L$ and $L_q$ by $\lambda = \rho\mu$ gives
#
# $$W = \frac{1}{\mu(1 - \rho)}, \qquad W_q = \frac{\rho}{\mu(1 - \rho)}.$$
#
# Now we can answer the manager. What matters is the denominator $1 - \rho$, the *spare* capacity,
# which is all that the clerk has for working off a backlog.

# %%
loads = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
waits = loads / (1 - loads)
show({"load": loads, "mean_wait": waits}, "theory_wait_by_load")
check(np.allclose(waits[-3:], [4, 9, 19]), "Loads of 0.8, 0.9 and 0.95 give waits of 4, 9 and 19.")

# %% tags=["hide-input"]
say(
    f"""
With an eighth more customers the wait is not an eighth longer, but {waits[-2] / waits[-3] - 1:.0%}
longer. Each halving of the spare capacity more than doubles it.
"""
)

# %% [markdown]
# ## What does an arriving customer see?
#
# The $p_n$ are shares of *time*. To find out more about waits than their mean, we need the share of
# *customers* who find $n$ others ahead of them. These need not be the same.
#
# Take D/D/1, with an arrival every minute on the minute and a service that takes $\rho$ of a
# minute. The server is busy for a share $\rho$ of the time, yet every customer finds it free. The
# arrivals are synchronised with the queue, and come only when it is empty.
#
# Poisson arrivals cannot be synchronised with the queue. In each short interval $h$ one comes with
# probability $\lambda h$, *whatever the state*. Over a long time $T$ the system spends $p_n T$ in
# state $n$, and $\lambda p_n T$ customers arrive meanwhile, out of $\lambda T$ in all. So the
# share who find state $n$ is $p_n$. **Poisson arrivals see time averages**, or **PASTA** for
# short. The argument, which [Wolff (1982)](references.md#wolff1982) made rigorous, says nothing
# about the service. So it should hold for M/D/1 and fail for D/M/1. `Queue.at_load` builds a queue
# with the load we ask for, and `qlib.sweep` replicates every queue in a list.

# %%
M, D = Exponential(mean=1), Deterministic(mean=1)
offices = [Queue.at_load(rho, arrivals=A, service=S) for A, S in [(M, M), (M, D), (D, M), (D, D)]]
runs = qlib.sweep(offices, THEORY_RUNS, THEORY_CUSTOMERS, warmup=2000, seed=SEED + 2)
beside_theory(runs, offices, measure=["utilization", "prob_wait"])
check_close(runs, offices, measure=["utilization", "prob_wait"], margin=0.005)

# %% [markdown]
# The utilisation is the share of time for which the server is busy, and the share who wait are
# those who find it so. All four servers are equally busy, but only the Poisson customers see it
# that way. This also explains the checkout of chapter 0, whose evenly spaced customers waited less
# often than the load suggests.
#
# ## The whole distribution of the wait
#
# By PASTA, a customer of M/M/1 finds $n$ others with probability $p_n$. The sojourn is then the
# sum of $n + 1$ services: one's own, those in line, and the rest of the one in progress, which by
# memorylessness is distributed like a whole one. Such a sum has the Erlang density
# $\mu (\mu t)^n e^{-\mu t}/n!$. Averaging over $n$, the density of the sojourn is
#
# $$
# \begin{aligned}
# f(t) &= \sum_n (1 - \rho) \rho^n \, \frac{\mu (\mu t)^n e^{-\mu t}}{n!} \\
# &= \mu (1 - \rho)\, e^{-\mu t} \sum_n \frac{(\rho \mu t)^n}{n!} \\
# &= \mu (1 - \rho)\, e^{-\mu (1 - \rho) t}.
# \end{aligned}
# $$
#
# The sojourn is exponential, with the mean $W$ that Little's law gave us.
#
# The wait is zero with probability $1 - \rho$. Otherwise the customer finds $n \ge 1$ others, with
# conditional probability $(1 - \rho)\rho^{n-1}$, and waits for $n$ services. That is the same sum
# again, with $n - 1$ in place of $n$. Therefore
#
# $$
# \begin{aligned}
# P(\text{sojourn} > t) &= e^{-\mu(1 - \rho)t}, \\
# P(\text{wait} > t) &= \rho\, e^{-\mu(1 - \rho)t}.
# \end{aligned}
# $$
#
# We check the algebra by doing the sums numerically. SciPy knows the Erlang distribution as
# `gamma`, and calls a tail `sf`, for "survival function".

# %%
t = np.linspace(0, 5 / (1 - rho), 100)
sojourn_tail = sum(geometric[n] * gamma.sf(t, n + 1) for n in states)
wait_tail = sum(geometric[n] * gamma.sf(t, n) for n in states[1:])
formula = np.exp(-(1 - rho) * t)
check(np.allclose([sojourn_tail, wait_tail], [formula, rho * formula]), "Both sums are as derived.")

# %% tags=["hide-input"]
left, right = plots.subplots(1, 2, height=2.8)
sns.barplot(x=states[:16], y=geometric[:16], native_scale=True, saturation=1, ax=left)
sns.lineplot(x=t, y=wait_tail, label="wait", ax=right)
sns.lineplot(x=t, y=sojourn_tail, label="sojourn", linestyle="--", ax=right)
left.set(xlabel="number present $n$", ylabel="probability $p_n$", xticks=range(0, 16, 3))
left.set_title(f"M/M/1 at load {rho:g}")
right.set(xlabel="time $t$ (service times)", ylabel="probability of exceeding $t$", ylim=0)
figure("Geometric bars for the number present, and exponential tails for the wait and the sojourn.")

# %% [markdown]
# Those are the three distributions of M/M/1. In each, small values are the likeliest and the tail
# is long. The wait's tail starts from $\rho$, because the other customers do not wait at all.
#
# ## Several servers
#
# With $c$ servers, the flow diagram has $\mu_n = n\mu$ up to $n = c$, and $c\mu$ from there on.
# Write $a = \lambda/\mu = c\rho$ for the **offered load**, which is the mean number of busy
# servers. Each step up the chain multiplies the probability by $\lambda/\mu_n$. That is $a/n$ at
# first, and $\rho$ once all the servers are busy:
#
# $$
# p_n = \begin{cases}
# p_0\, a^n / n! & n \le c, \\
# p_c\, \rho^{\,n - c} & n \ge c.
# \end{cases}
# $$
#
# The states from $c$ upwards form a geometric series with the sum $p_c/(1 - \rho)$. Making the
# total 1 gives
#
# $$\frac{1}{p_0} = \sum_{n=0}^{c-1} \frac{a^n}{n!} + \frac{a^c}{c!\,(1 - \rho)}.$$
#
# A customer must wait if all the servers are busy. By PASTA the chance of that is the same
# geometric sum. It is known as **Erlang's C formula**, from
# [Erlang (1917)](references.md#erlang1917):
#
# $$C = \frac{p_c}{1 - \rho} = \frac{a^c}{c!\,(1 - \rho)}\; p_0.$$
#
# In state $c + k$ there are $k$ in line, so the sum that gave us $L$ for one server now gives
#
# $$L_q = \sum_k k\, p_c\, \rho^k = C\, \frac{\rho}{1 - \rho},$$
#
# and Little's law, with $\lambda = c\mu\rho$, turns that into
#
# $$W_q = \frac{C}{c\mu(1 - \rho)}.$$
#
# Then $W = W_q + 1/\mu$ and $L = L_q + a$. There is a simple way to read this. While all its
# servers are busy, M/M/$c$ behaves just like an M/M/1 queue with one server of rate $c\mu$. So a
# customer waits with probability $C$, and if so for an exponential time:
#
# $$P(\text{wait} > t) = C\, e^{-c\mu(1 - \rho)t}.$$
#
# Here are the formulas in code, just as they are written, and their answers for one to four servers
# at load 0.9.


# %%
def textbook(c: int, load: float) -> dict:
    a = c * load
    all_busy = a**c / math.factorial(c) / (1 - load)
    p0 = 1 / (sum(a**n / math.factorial(n) for n in range(c)) + all_busy)
    C = all_busy * p0
    Wq = C / (c * (1 - load))
    return {"servers": c, "p0": p0, "C": C, "Lq": a * Wq, "Wq": Wq, "W": Wq + 1}


# %%
show([textbook(c, 0.9) for c in (1, 2, 3, 4)], "theory_wait_by_servers")

# %% [markdown]
# Every server in the table works equally hard, since arrivals grow in proportion to $c$. Yet the
# wait falls quickly as the system grows. The smallest case shows why.
#
# ### Two servers against one
#
# **Claim.** At equal load, customers of M/M/2 wait $\rho/(1 + \rho)$ times as long as those of
# M/M/1.
#
# **Proof.** Put $c = 2$ and $a = 2\rho$ into the formulas:
#
# $$\frac{1}{p_0} = 1 + 2\rho + \frac{2\rho^2}{1 - \rho} = \frac{1 + \rho}{1 - \rho},$$
#
# $$C = \frac{2\rho^2}{1 - \rho}\; p_0 = \frac{2\rho^2}{1 + \rho}.$$
#
# Dividing by $2\mu(1 - \rho)$,
#
# $$W_q = \frac{\rho}{1 + \rho} \cdot \frac{\rho}{\mu(1 - \rho)},$$
#
# and the second factor is the wait in M/M/1. ∎
#
# Since $\rho < 1$, the ratio is below one half at every load. It is the product of two gains. The
# line moves twice as fast, because two servers take from it, and that halves the wait. And there
# is less often a line at all, by a factor of $2\rho/(1 + \rho)$, because one slow customer no
# longer blocks everybody.
#
# Put another way, two separate M/M/1 queues carry the same traffic with the same staff as one
# M/M/2. But apart, one clerk can sit idle while people wait for the other. A shared line never
# wastes a server so. This gain is called **pooling**.
#
# To see it at every load, `exact_table` solves a list of queues with `qlib.exact`, and gives a row
# for each. We add a column that divides each wait by that of M/M/1.

# %%
curves = exact_table(Queue.at_load(n / 100, servers=c) for c in (1, 2, 3, 4) for n in range(1, 97))
curves["ratio"] = curves.mean_wait / (curves.load / (1 - curves.load))
two = curves.query("servers == 2")
check(np.allclose(two.ratio, two.load / (1 + two.load)), "The claim holds at all 96 loads.")

# %%
left, right = plots.subplots(1, 2, height=3)
sns.lineplot(curves, x="load", y="mean_wait", hue="queue", style="queue", ax=left).set(ylim=(0, 12))
sns.lineplot(curves, x="load", y="ratio", hue="queue", style="queue", legend=False, ax=right)
right.set(ylabel="wait relative to one server")
figure("Waits climb steeply near a load of 1, and later with more servers.", "theory_pooling")

# %% [markdown]
# Every curve on the left rises without limit as the load nears 1, but with more servers the steep
# rise comes later. On the right, pooling gains most, in proportion, when the load is light.
#
# Now try it for yourself. With one server the mean wait reaches one service time at a load of 0.5.
# Add servers, and see how far you can then push the load before the wait is as long again. The grey
# lines are the other numbers of servers.

# %%
teams = 1, 2, 3, 4, 6, 8, 12, 16, 32
pools = exact_table(Queue.at_load(n / 100, servers=c) for c in teams for n in range(30, 96))
explore(
    pools,
    "The mean wait against the load, for any number of servers from 1 to 32.",
    x="load",
    y="mean_wait",
    sliders="servers",
    readout=["prob_wait", "mean_queue_length"],
    start={"servers": 2, "load": 0.9},
)

# %% [markdown]
# ### One fast server, or several slow ones?
#
# Now for the manager's second question. Compare $c$ servers of rate $\mu$ with a single one of rate
# $c\mu$, under the same arrivals. The load is the same, and so is the speed at which a line moves.
# With $r = c\mu(1 - \rho)$ for the spare capacity as a rate, our formulas give
#
# | | wait $W_q$ | sojourn $W$ |
# | :-- | :-: | :-: |
# | one fast server | $\rho / r$ | $1 / r$ |
# | $c$ slow servers | $C / r$ | $\big(C + c(1 - \rho)\big) / r$ |
#
# For the **wait**, the slow servers win. *All* of them are busy less often than any given one is,
# so $C < \rho$.
#
# For the **sojourn**, the fast server wins. The mean number of idle servers, $c(1 - \rho)$, is more
# than the chance that at least one is idle, $1 - C$, so the last numerator exceeds 1. The reason is
# that a lone customer gets all of the fast server's capacity, but only one of the slow servers.

# %%
slow = exact_table(Queue.at_load(rho, servers=c) for c in (2, 4, 8))
fast = exact_table(Queue.at_load(rho, Exponential(mean=1 / c)) for c in (2, 4, 8))
waits = {"$W_q$, slow": slow.mean_wait, "$W_q$, fast": fast.mean_wait}
show({"$c$": slow.servers, **waits, "$W$, slow": slow.mean_sojourn, "$W$, fast": fast.mean_sojourn})
check(slow.mean_wait < fast.mean_wait, "Several slow servers give the shorter wait.")
check(fast.mean_sojourn < slow.mean_sojourn, "One fast server gives the shorter sojourn.")

# %% [markdown]
# So it depends on what the customers mind. Callers on hold want someone to answer, and are better
# off with many agents. A computer job only wants to be finished, and is better off with one fast
# processor.
#
# ## Trap: factorials overflow
#
# Call centres and server farms have hundreds of servers. Erlang C is a probability, a harmless
# number between 0 and 1, but the formula reaches it by dividing one enormous number by another, and
# floating-point numbers end near $10^{308}$. How far does our function get?


# %%
def most_servers(load: float) -> int:
    for c in range(1, 1000):
        try:
            textbook(c + 1, load)
        except OverflowError:
            return c


check(most_servers(0.1) == 170, "At load 0.1 the formula overflows beyond 170 servers.")
check(most_servers(0.9) == 145, "At load 0.9 it overflows beyond 145.")

# %% [markdown]
# At the lighter load the culprit is 171!, which is too large for a floating-point number. At the
# heavier one the power $a^c$ overflows first. Plain Python at least stops with an error. Array code
# may carry on with `inf` and `nan`.
#
# The remedy is to work with ratios from the start. Let $B_n$ be the last term's share of the sum
# $1 + a + \dots + a^n/n!$. (It has a meaning of its own, as **Erlang's B formula**: the share of
# customers turned away by $n$ servers with no waiting room.) The next term is $a/n$ times the one
# before. Dividing above and below by the old sum,
#
# $$B_0 = 1, \qquad B_n = \frac{a B_{n-1}}{n + a B_{n-1}}.$$
#
# In the same way, divide the top and bottom of Erlang C by the sum up to $c$:
#
# $$C = \frac{B_c}{1 - \rho\,(1 - B_c)}.$$
#
# Every $B_n$ lies between 0 and 1, so nothing can overflow. To check it we run the textbook formula
# on exact fractions, which are slow but have no largest value.


# %%
def erlang_c(c: int, load: float) -> float:
    a, blocked = c * load, 1.0
    for n in range(1, c + 1):
        blocked = a * blocked / (n + a * blocked)
    return blocked / (1 - load * (1 - blocked))


# %%
sizes = [10, 100, 200, 500]
recursion = [erlang_c(c, 0.9) for c in sizes]
fractions = [float(textbook(c, Fraction(9, 10))["C"]) for c in sizes]
library = [qlib.exact(Queue.at_load(0.9, servers=c)).prob_wait for c in sizes]
show({"servers": sizes, "recursion": recursion, "fractions": fractions, "`qlib.exact`": library})
check(np.allclose([recursion, library], fractions), "All three agree to five figures.")

# %% [markdown]
# The last row shows what pooling does on this scale: the agents are as busy as in the first, and
# yet very few callers wait. `qlib.exact` is safe from overflow too, and from now on we shall
# simply call it. In [chapter 2](02_mmc.ipynb) we test the simulator against these formulas.
#
# ## Findings
#
# - An exponential time has no memory, and exponential gaps give Poisson counts. Simulation rules
#   out errors of 2% in the time left, and of 4% in the chances of 0 to 4 arrivals.
# - Poisson processes stay Poisson when they are merged, or split at random.
# - From any start, M/M/1 settles to a geometric distribution, with $L = \rho/(1 - \rho)$ and
#   $L_q = L - \rho$, not $L - 1$.
# - Its mean wait is 4 service times at load 0.8, 9 at 0.9 and 19 at 0.95.
# - Little's law holds for any stable queue. Poisson arrivals see time averages, but others need
#   not: in D/D/1, nobody finds the server busy.
# - At equal load M/M/2 waits $\rho/(1 + \rho)$ times as long as M/M/1, which is less than half.
# - For the same total capacity, several slow servers give the shorter wait, and one fast server
#   the shorter sojourn.
# - Erlang C as written overflows beyond 170 servers at best. The Erlang B recursion does not.
#
# ## Exercises
#
# **Exercise 1.1.** A café serves 40 customers an hour, and holds 18 on average, of whom 3 are in
# line. How long does a customer stay, and how much of that is spent in line? What did you have to
# assume about the distributions?

# %% [markdown] tags=["hint"]
# **Hint.**
# Use Little's law twice: once for the whole café, and once for the line alone.

# %% [markdown] tags=["solution"]
# **Solution.**
# $W = L/\lambda = 18/40$ of an hour, or 27 minutes, and $W_q = L_q/\lambda = 3/40$ of an hour, or
# 4.5 minutes. Nothing need be assumed about the distributions, only that those who come in also go
# out.

# %% [markdown]
# **Exercise 1.2.** The post office wants to promise that 95% of customers wait for less than ten
# service times. Show that the 95th percentile of the wait in M/M/1 is $\ln(20\rho)/(\mu(1 - \rho))$
# when $\rho > 0.05$. To the nearest per cent, how busy can the clerk be?

# %% [markdown] tags=["hint"]
# **Hint.**
# Set $P(\text{wait} > t)$ equal to 0.05, and solve for $t$.

# %% [markdown] tags=["solution"]
# **Solution.**
# $\rho e^{-\mu(1 - \rho)t} = 1/20$ gives $\mu(1 - \rho)t = \ln(20\rho)$. The percentile grows with
# the load, so we look for the last load that keeps the promise. It is 73%. The mean wait is then
# only $0.73/0.27$, or under 3 service times: a promise about the tail is much harder to keep than
# one about the mean.

# %% tags=["solution"]
percentiles = [math.log(20 * load) / (1 - load) for load in (0.73, 0.74)]
check(percentiles[0] < 10 < percentiles[1], "The promise is kept at 73% and broken at 74%.")
check_answer(
    "percentiles", [qlib.exact(Queue.at_load(x)).wait_quantile(0.95) for x in (0.73, 0.74)]
)

# %% [markdown]
# **Exercise 1.3.** A barber's shop has one barber and room for $K = 5$ customers, counting the one
# in the chair. Anyone who finds it full goes away. Find the $p_n$. What share of customers is lost
# at load 0.9, and how long do the others stay?

# %% tags=["exercise"]
# Your code here. Call the mean stay my_stay.

# %%
check_answer("my_stay", qlib.exact(Queue.at_load(0.9, capacity=5)).mean_sojourn, within=0.005)

# %% [markdown] tags=["hint"]
# **Hint.**
# The flow diagram stops at $K$, and the balance equations are unchanged. In Little's law,
# count only the customers who come in.

# %% [markdown] tags=["solution"]
# **Solution.**
# Still $p_n = \rho^n p_0$, but the sum now ends at $K$, so there is a steady state at any load. By
# PASTA a share $p_K$ is lost, and $W = L/(\lambda(1 - p_K))$. Compare the stay with
# $1/(1 - \rho) = 10$ service times, which it would be if there were room for all.

# %% tags=["solution"]
p = 0.9 ** np.arange(6)
p /= p.sum()
lost_and_stay = [p[5], np.arange(6) @ p / (0.9 * (1 - p[5]))]
show(dict(zip(["share lost", "mean stay"], lost_and_stay, strict=True)))
barber = qlib.exact(Queue.at_load(0.9, capacity=5))
check_answer("lost_and_stay", [barber.prob_block, barber.mean_sojourn])

# %% [markdown]
# **Exercise 1.4.** A call centre wants at most one caller in five to wait. How many agents does it
# need for offered loads $a$ of 10, 100, 1,000 and 10,000? How does the number of *spare* agents,
# $c - a$, grow with $a$?

# %% tags=["exercise"]
# Your code here. Call the number of agents for an offered load of 1,000 my_c.

# %%
check_answer("my_c", qlib.staff(Queue(Exponential(0.001), M), service_level=0.8, within=0).servers)

# %% [markdown] tags=["hint"]
# **Hint.**
# Start from $c = a + 1$, and add agents until `erlang_c` is small enough. Then compare
# $c - a$ with $\sqrt a$.

# %% [markdown] tags=["solution"]
# **Solution.**
# With agents enough for everyone, the number of calls in progress would be Poisson, with mean $a$
# and standard deviation $\sqrt a$. The spare agents are there to cover those swings, so they grow
# only as $\sqrt a$. This is the **square-root staffing rule**, and it is why a large centre can
# run at a load at which a small one would have long waits.

# %% tags=["solution"]
offered = np.array([10, 100, 1000, 10_000])
agents = offered + 1
for i, a in enumerate(offered):
    while erlang_c(agents[i], a / agents[i]) > 0.2:
        agents[i] += 1
spare = (agents - offered) / np.sqrt(offered)
show({"$a$": offered, "agents": agents, r"spare $/\sqrt{a}$": spare, "load": offered / agents})
check((spare > 1) & (spare < 1.3), r"The spare agents number between $\sqrt a$ and $1.3\sqrt a$.")
centres = [Queue(Exponential(mean=1 / a), M) for a in offered]
check_answer("agents", [qlib.staff(q, service_level=0.8, within=0).servers for q in centres])

# %% [markdown]
# **Exercise 1.5.** The **Laplace transform** of a random time $X$ is $E[e^{-sX}]$. It identifies
# the distribution, and the transform of a sum of independent times is the product of theirs. Show
# that an exponential time of rate $\mu$ has the transform $\mu/(\mu + s)$. Then find the transform
# of the wait in M/M/1, and read the wait's distribution from it.

# %% [markdown] tags=["hint"]
# **Hint.**
# A customer who finds $n$ others waits for $n$ services. Average over $n$, sum the geometric
# series, and write the result as a constant plus a multiple of an exponential's transform.

# %% [markdown] tags=["solution"]
# **Solution.**
# For one service, $\int_0^\infty e^{-st} \mu e^{-\mu t}\, dt = \mu/(\mu + s)$. By PASTA the wait
# has the transform
#
# $$
# \begin{aligned}
# \sum_n (1 - \rho) \rho^n \left(\frac{\mu}{\mu + s}\right)^n
# &= \frac{(1 - \rho)(\mu + s)}{\mu(1 - \rho) + s} \\
# &= (1 - \rho) + \rho\, \frac{\mu(1 - \rho)}{\mu(1 - \rho) + s}.
# \end{aligned}
# $$
#
# The transform of a time that is always zero is 1. So the wait is zero with probability $1 - \rho$,
# and otherwise exponential with rate $\mu(1 - \rho)$, as we found with more labour above.

# %% tags=["solution"]
s = np.array([0.1, 1, 10])
transform = (1 - rho) + rho * (1 - rho) / (1 - rho + s)
check_answer("transform", sum(geometric[n] * (1 / (1 + s)) ** n for n in states))

# %% [markdown]
# **Exercise 1.6.** Real clerks hurry when the line is long, and real customers take one look at it
# and go home. Choose one of these, put it into the flow diagram, and solve the chain. Is the queue
# still unstable at a load of 1? What would you measure in a post office to see whether your model
# is right?

# %% [markdown] tags=["hint"]
# **Hint.**
# Let the rates depend on the state. The balance across each cut is now
# $\lambda_{n-1}\, p_{n-1} = \mu_n\, p_n$.

# %% [markdown] tags=["solution"]
# **Solution.**
# Here is one answer of many. If a customer who finds $n$ others joins with probability
# $1/(n + 1)$, then $p_n = p_{n-1}\,\rho/n$, and the number present is Poisson with mean $\rho$.
# There is a steady state at any load, but it is paid for in lost customers. A clerk who can hurry
# by 20% at most only moves the limit to a load of 1.2. To test either model, count the arrivals
# and departures in each state, and divide by the time spent there.

# %% [markdown]
# ## Further reading
#
# - [Adan and Resing (2002)](references.md#adan2002) are free lecture notes that cover this
#   chapter's ground, with many solved exercises.
# - [Kleinrock (1975)](references.md#kleinrock1975) is the classic textbook, and the place to learn
#   the transforms of exercise 1.5.
# - [Harchol-Balter (2013)](references.md#harcholbalter2013) builds the same theory from questions
#   about computer systems.
# - [Little (1961)](references.md#little1961) and [Wolff (1982)](references.md#wolff1982) prove the
#   two laws for which we gave only arguments.
