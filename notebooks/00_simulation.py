# %% [markdown]
# # 0. How a queue is simulated
#
# A corner shop has one checkout. The cashier says that there is nothing to do for much of the day.
# The customers say that they are forever standing in line. The shopkeeper, who must decide whether
# to open a second till, wonders which of them to believe. **How often does a customer have to wait,
# and how often is the cashier idle?**
#
# We could stand in the shop for a month with a stopwatch. It is quicker to build the shop inside
# the computer, where a month passes in a moment and a second till costs nothing.
#
# **You will learn**
#
# - how to describe a queue in three symbols, and what to measure in it;
# - how a simulation jumps from one event to the next, and how to follow it with a pencil;
# - how to turn uniform random numbers into times of any distribution;
# - three ways to write the same model, and how to check that they agree;
# - why a simulated number means little without an interval.
#
# ## How to read this course
#
# This course is about waiting: why lines form even when there is capacity to spare, how long they
# get, and what shortens them. You need some Python, some calculus and a first course in
# probability. We answer each question twice, by theory and by simulation, and believe the answer
# when the two agree.
#
# - **The first code cell holds the settings.** Change one, run all the cells again, and the tables
#   and figures follow. `SEED` fixes the random numbers, so a new seed repeats each experiment
#   afresh. `show` prints a table, and `figure` a picture.
# - **A tick (✓) is a claim that the code has just checked.** A check that fails stops the
#   notebook. "An error of 2% or more is **ruled out**" means that a simulation which was wrong by
#   that much would pass at most one time in a thousand. A cross (✗) shows a check that we made
#   fail on purpose, to see that it can.
# - **Exercises have folded hints and solutions.** Where there is an empty cell, write your code in
#   it. The `check_answer` line below then tells you whether you are right and, if not, how far
#   off.
# - **Symbols and terms** are gathered on the [page of notation](notation.md).

# %% tags=["parameters"]
import heapq

import matplotlib.pyplot as plt
import numpy as np
import seaborn as sns
import simpy
from scipy.stats import kstest

import qlib
from qlib import Exponential, Queue, Uniform, plots, stats
from qlib.notebook import (
    beside_theory,
    check,
    check_answer,
    check_close,
    expect_failure,
    figure,
    say,
    show,
)

SEED = 0  # any whole number from 0 up
COUNTER_GAPS = (1.0, 8.0)  # the shortest and the longest gap between arrivals, in minutes
COUNTER_SERVICE = 3.0  # the mean service time in minutes: keep it below 90% of the mean gap
COUNTER_CUSTOMERS = 10_000  # customers in one run
COUNTER_RUNS = 100  # independent runs behind each interval
plots.use_style("minutes")

# %% [markdown]
# ## Describing a queue
#
# The subject began at a telephone exchange. A. K. Erlang, a mathematician with the Copenhagen
# Telephone Company, faced our shopkeeper's question with circuits in place of tills: too few and
# callers cannot get through, too many and costly copper lies idle. Nobody can say when one
# subscriber will lift the receiver. But [Erlang (1909)](references.md#erlang1909) saw that the
# calls of a whole town obey a simple law of chance, and by [1917](references.md#erlang1917) he had
# formulas for the number of circuits needed. Call centres are staffed by them to this day.
#
# The same picture fits shoppers, patients and packets. Customers arrive, wait in one line if every
# server is busy, are served, and leave. **Kendall's notation**, after
# [Kendall (1953)](references.md#kendall1953), names the three things that matter most, as
# **gaps/service/servers**: the distribution of the gap $A$ between arrivals, that of the service
# time $S$, and the number of servers $c$.
#
# | letter | the times are |
# | :-- | :-- |
# | M | exponential ("memoryless") |
# | D | deterministic: always the same |
# | E$k$ | Erlang: the sum of $k$ exponential stages |
# | H$k$ | hyperexponential: drawn from one of $k$ exponentials |
# | G | general: any distribution |
#
# So M/D/2 has exponential gaps, constant service times and two servers. Unless we say otherwise,
# all these times are independent, the line has room for everyone, nobody gives up, and the order
# of service, or *discipline*, is first in, first out (FIFO).
#
# Write $\lambda = 1/E[A]$ for the number of arrivals per unit of time, where $E[A]$ is the mean
# gap. Work then arrives at the rate $\lambda E[S]$, and each server's share of it is the **load**,
#
# $$\rho = \frac{\lambda E[S]}{c}.$$
#
# If $\rho > 1$, work comes in faster than it can be done and the line grows without end. If
# $\rho < 1$ the servers keep up in the long run, and it makes sense to ask for these averages.
#
# | symbol | meaning | in `qlib` |
# | :-- | :-- | :-- |
# | $W_q$ | mean **wait** in line | `mean_wait` |
# | $W$ | mean **sojourn**: wait plus service | `mean_sojourn` |
# | $L_q$ | mean number in line | `mean_queue_length` |
# | $L$ | mean number in the system | `mean_in_system` |
# | | share of customers who wait | `prob_wait` |
# | | share of time a server is busy | `utilization` |

# %% [markdown]
# ## From event to event
#
# Watch the checkout for a while and you will notice that nearly all the time nothing changes. The
# line gets longer at the instant someone arrives, and shorter at the instant someone leaves. A
# simulation can skip everything in between. It needs four ideas.
#
# - An **entity** is something that moves through the system. Here it is a customer.
# - The **state** is what we must know to carry on: who is in line, and whether the server is busy.
# - An **event** is an instant at which the state changes: an arrival or a departure.
# - The **future event list** holds the events that are already scheduled, in order of time.
#
# The **event-scheduling loop** takes the earliest event off the list, moves the clock to it, and
# follows that event's flow chart. That is the whole method. Notice how the list keeps itself
# supplied: an arrival schedules the next arrival, and the start of a service schedules its
# departure.

# %%
plots.diagrams.event_charts()
figure("Flow charts. An arrival starts service or joins the line; a departure lets the next start.")

# %% [markdown]
# Both charts lead to the same box, so the code needs it only once. Every arrival joins the line, if
# only for an instant, and after *any* event we ask whether a service can start. We keep the future
# events in a heap, a list from which `heappop` always takes the smallest entry. Each entry is a
# time, a kind of event and a customer's number.

# %%
DEPARTURE, ARRIVAL = 0, 1  # at equal times the departure sorts first


def by_events(arrivals: np.ndarray, services: np.ndarray) -> np.ndarray:
    waits = np.zeros(len(arrivals))
    line, busy = [], False  # the state
    future = [(arrivals[0], ARRIVAL, 0)]  # the future event list
    while future:
        now, kind, customer = heapq.heappop(future)
        if kind == DEPARTURE:
            busy = False
        else:
            line.append(customer)
            if customer + 1 < len(arrivals):
                heapq.heappush(future, (arrivals[customer + 1], ARRIVAL, customer + 1))
        if line and not busy:
            first, busy = line.pop(0), True
            waits[first] = now - arrivals[first]
            heapq.heappush(future, (now + services[first], DEPARTURE, first))
    return waits


# %% [markdown]
# The first line settles a detail that every simulation must settle: what happens when two events
# fall at the same instant? Throughout this course the departure goes first, so a customer who
# walks up just as another leaves finds the server free.
#
# ## Twenty-five minutes at the checkout
#
# Try the loop on a case small enough for a pencil. The first customer arrives at time 0, and the
# gaps to the following ones are 8, 6, 1, 8, 3 and 8 minutes. The services take 4, 1, 4, 3, 2 and 4
# minutes. We stop the clock at $t = 25$, so the seventh customer, who is due long after that, needs
# no service time.

# %%
few_arrivals = np.cumsum([0, 8, 6, 1, 8, 3])
few_services = np.array([4, 1, 4, 3, 2, 4])
few_waits = by_events(few_arrivals, few_services)
show({"arrives": few_arrivals, "needs": few_services, "waits": few_waits})

# %% [markdown]
# Only the fourth customer waits, having come one minute into a service of four.
#
# To see the loop at work, write down a row after every event. This is the **event table**. A3 is
# the arrival of customer 3, D3 is that customer's departure, and S is the stop, an event like any
# other. The first entry of each row's event list becomes the next row.
#
# The last three columns gather statistics on the way. Whenever the clock jumps forward by
# $\Delta t$, the busy time grows by $\Delta t$ if the server was busy, and the total wait grows by
# $\Delta t$ for each customer who was in line. Cover the table, and try to predict each row from
# the one before.

# %%
events = qlib.event_table(few_arrivals, few_services, until=25)
show(events)

# %% [markdown]
# After the event at $t = 18$ the busy time, longest queue and total wait are 9, 1 and 3. At the
# stop they are 14, 1 and 3, so the cashier has worked for 14 minutes of the 25.

# %%
totals = events.groupby("time").last().loc[[18, 25], ["busy_time", "longest_queue", "total_wait"]]
check(totals.to_numpy() == [[9, 1, 3], [14, 1, 3]], "The program gives the same totals.")

# %% [markdown]
# The same story is easier to take in as a picture. `qlib.replay` is the library's version of our
# loop, and returns a record of the whole run. The upper panel follows the customers, and the lower
# one follows the state. The lower panel's height at any time is the number of bars above it at
# that time. The solid area is the busy time and the hatched area is the total wait, whichever
# panel you measure them in. In [chapter 1](01_theory.ipynb) that small observation becomes
# Little's law.

# %%
plots.diagrams.run_panels(qlib.replay(few_arrivals, few_services), until=25)
figure("Five customers, above the number present. Only the fourth waits, from minute 15 to 18.")

# %% [markdown]
# ## Random customers
#
# Five customers tell us little about a shop. To make as many as we like, we describe their times
# by distributions and draw from those. Let the gaps be uniform, with every length between a
# shortest and a longest equally likely. Let the service times be exponential: mostly short, with
# now and then a full trolley. That makes the checkout a G/M/1 queue.

# %%
shortest, longest = COUNTER_GAPS
counter = Queue(arrivals=Uniform(shortest, longest), service=Exponential(mean=COUNTER_SERVICE))
show({"mean gap": counter.arrivals.mean, "mean service": COUNTER_SERVICE, "load": counter.load})

# %% [markdown]
# A random number generator gives us numbers $U$ that are uniform between 0 and 1. How do we get a
# time $X$ with some other distribution function $F(x) = P(X \le x)$? Run $F$ backwards, and take
# $X = F^{-1}(U)$. Because $F$ is increasing, and because $P(U \le u) = u$,
#
# $$P(X \le x) = P(U \le F(x)) = F(x),$$
#
# which is just what we wanted. This is **inverse-transform sampling**. To use it, solve $F(X) = U$
# for $X$. A uniform time has $F(x) = (x - \text{shortest})/(\text{longest} - \text{shortest})$, and
# an exponential time of mean $m$ has $F(x) = 1 - e^{-x/m}$. They give
#
# $$
# \begin{aligned}
# A &= \text{shortest} + (\text{longest} - \text{shortest})\,U, \\
# S &= -m \ln(1 - U).
# \end{aligned}
# $$


# %%
def uniform_time(u: np.ndarray) -> np.ndarray:
    return shortest + (longest - shortest) * u


def exponential_time(u: np.ndarray) -> np.ndarray:
    return -COUNTER_SERVICE * np.log(1 - u)


# %% [markdown]
# The picture shows why it works. Evenly spaced values of $U$ go across to the curve and down to the
# time axis. They land close together where $F$ is steep, and that is where the density is high.

# %% tags=["hide-input"]
ax = plots.subplots(height=2.6)
minutes = np.linspace(0, 4 * COUNTER_SERVICE, 200)
ax.plot(minutes, counter.service.cdf(minutes), color=plots.INK)
for u in np.arange(0.05, 1, 0.1):
    x = exponential_time(u)
    ax.plot([0, x, x], [u, u, 0], "o-", markevery=[2], color="C0", linewidth=0.8, clip_on=False)
ax.set(xlabel="service time $x$ (minutes)", ylabel="$U = F(x)$", xlim=0, ylim=(0, 1))
ax.grid(False)
figure("Ten evenly spaced probabilities are carried by the curve to times that crowd near zero.")

# %% [markdown]
# Now we can make customers. Arrival times are the running total of the gaps. A histogram of the
# service times should follow the density that we asked for.

# %%
rng = np.random.default_rng(SEED)
arrivals = uniform_time(rng.random(COUNTER_CUSTOMERS)).cumsum()
services = exponential_time(rng.random(COUNTER_CUSTOMERS))

# %%
ax = sns.histplot(services, stat="density", bins=60, element="step", alpha=0.3, label="drawn")
sns.lineplot(x=services, y=counter.service.pdf(services), color=plots.INK, label="exact")
ax.set(xlabel="service time (minutes)", xlim=(0, 6 * COUNTER_SERVICE))
figure("A histogram of the drawn service times follows the exponential density.", height=2.6)

# %% [markdown]
# It looks right, but how wrong could it be and still look right? The **Kolmogorov–Smirnov
# distance** is the largest difference between a sample's distribution function and the intended
# one. By the Dvoretzky–Kiefer–Wolfowitz inequality, sampling error moves it by more than $d$ in
# $n$ draws with a probability of at most $2e^{-2nd^2}$. For a million draws and $d = 0.0025$, that
# is less than one time in 100,000. So if we find a distance below 0.0025, the generator's own
# error is below twice that.

# %%
u = rng.random(1_000_000)
gap_distance = kstest(uniform_time(u), counter.arrivals.cdf).statistic
service_distance = kstest(exponential_time(u), counter.service.cdf).statistic
check(max(gap_distance, service_distance) < 0.0025, "An error of 0.005 in $F$ is ruled out.")

# %% [markdown]
# Here are the first thirty of our customers. Look for a long service, and see what happens to those
# who come after it. Waits come in clusters, because a customer who is held up passes the delay on
# to the next.

# %%
plots.diagrams.run_panels(qlib.replay(arrivals[:30], services[:30]), height=4.4)
figure("The waits and services of thirty random customers, above the number present.")

# %% [markdown]
# ## The same model, twice more
#
# ### As a SimPy process
#
# In the event loop, what happens to one customer is scattered over several branches. With several
# kinds of event that soon becomes hard to read. The library SimPy lets us tell the story from the
# customer's side instead: *I arrive, I ask for the till, I wait until I have it, I am served, I
# leave.*
#
# Such a story is a **process**, written as a Python generator. Each `yield` means "wake me when
# this has happened". SimPy puts the wake-up call on a future event list of its own, and runs the
# very loop that we wrote. A `Resource` is a set of servers with a line in front, and the end of the
# `with` block hands the server on to the next in line.


# %%
def by_simpy(arrivals: np.ndarray, services: np.ndarray, servers: int = 1) -> np.ndarray:
    env = simpy.Environment()
    till = simpy.Resource(env, capacity=servers)
    waits = np.zeros(len(arrivals))

    def customer(i: int) -> simpy.events.ProcessGenerator:
        yield env.timeout(arrivals[i])  # until I arrive
        with till.request() as turn:
            yield turn  # until a till is mine
            waits[i] = env.now - arrivals[i]
            yield env.timeout(services[i])  # until I have been served

    for i in range(len(arrivals)):
        env.process(customer(i))
    env.run()
    return waits


# %% [markdown]
# ### As a recursion
#
# With one server and FIFO we can do without events altogether. Your service starts when you have
# arrived *and* the customer before you has left, whichever is later. You leave one service time
# after that:
#
# $$
# \begin{aligned}
# \text{start}_i &= \max(\text{arrival}_i,\ \text{exit}_{i-1}), \\
# \text{exit}_i &= \text{start}_i + \text{service}_i.
# \end{aligned}
# $$
#
# This is a form of the recursion of [Lindley (1952)](references.md#lindley1952), which
# [chapter 5](05_gg1.ipynb) puts to work. It is the least flexible of the three versions, and the
# fastest, since it does next to nothing for each customer.


# %%
def by_recursion(arrivals: np.ndarray, services: np.ndarray) -> np.ndarray:
    waits, last_exit = [], 0.0
    for arrival, service in zip(arrivals, services, strict=True):
        start = max(arrival, last_exit)
        waits.append(start - arrival)
        last_exit = start + service
    return np.array(waits)


# %% [markdown]
# ### Do they agree?
#
# All three take the customers as input and draw no random numbers themselves. That allows a far
# sharper test than comparing averages: given the same customers, they must give *every one* of them
# the same wait. We measure each against `qlib.replay`, whose compiled engine does the heavy work in
# later chapters, and so test the library too.

# %%
library_waits = qlib.replay(arrivals, services).waits
for model in by_events, by_simpy, by_recursion:
    error = np.abs(model(arrivals, services) - library_waits).max()
    check(error < 1e-6, f"`{model.__name__}` gives every wait to within a millionth of a minute.")

# %% [markdown]
# ## Who is right, the cashier or the customers?
#
# We can now count the customers who had to wait, and add up the time for which the till stood
# idle. But other random customers would give other answers. The figure follows the average wait so
# far in five runs of the same shop, made by `qlib.simulate`, which draws the customers and serves
# them in one call. The dashed line comes from `qlib.exact`, which solves a queue by theory alone.
# The runs disagree widely at first, and can still be far from that line after thousands of
# customers. They approach it only slowly: note that the horizontal axis is logarithmic.

# %%
so_far = np.geomspace(1, 1_000_000, 600).astype(int)
for seed in range(SEED + 1, SEED + 6):
    waits = qlib.simulate(counter, 1_000_000, seed=seed).waits
    plt.semilogx(so_far, waits.cumsum()[so_far - 1] / so_far, linewidth=1)
plt.axhline(qlib.exact(counter).mean_wait, color=plots.INK, ls="--", label="exact long-run mean")
plt.gca().set(xlabel="customers so far", ylabel="mean wait so far (minutes)")
figure("Five running means differ widely at first, then approach the exact value.", legend="above")

# %% [markdown]
# One run is one observation. To learn how far it can be trusted, make $n$ independent runs, called
# **replications**. If their results have mean $\bar x$ and standard deviation $s$, then
#
# $$\bar x \pm t \, \frac{s}{\sqrt n}$$
#
# is a **95% confidence interval**, where $t$ comes from Student's distribution and is close to 2
# unless $n$ is small. Intervals made this way hold the true value about 19 times in 20. The first
# customers of a run find an empty shop, which makes the average too low, so we let a thousand pass
# as a **warm-up** before we start to count.
#
# We shall print hundreds of these intervals, so expect to see about one in twenty miss the exact
# value beside it. That is what 95% means, and is no sign of a fault.
#
# We also want answers that do not come from simulation. One is easy. In a long time $T$ about
# $\lambda T$ customers arrive, and they need $\lambda T E[S] = \rho T$ of the cashier's time. So
# the till is idle for a share $1 - \rho$ of the day, whatever the distributions. The others take
# more theory, and for now we let `qlib.exact` supply them. `qlib.replicate` makes the runs, and
# returns a table with a row for each.

# %%
measures = ["prob_wait", "utilization", "mean_wait"]
runs = qlib.replicate(counter, COUNTER_RUNS, COUNTER_CUSTOMERS, warmup=1000, seed=SEED + 6)
beside_theory(runs, counter, measure=measures)

# %% [markdown]
# It is tempting to stop here and say that simulation and theory agree. But a wide enough interval
# agrees with anything. So `check_close` asks for more: a stricter interval, of 99.8%, must lie
# *wholly inside* a narrow band around the exact value. This is an **equivalence test**, which
# [chapter 2](02_mmc.ipynb) derives. Noisy runs give a wide interval, and so tend to fail it. Noise
# can still carry a wrong simulation into the band, but only if its 99.8% interval misses on that
# side, which happens one time in a thousand. To pass, we need longer runs.

# %%
long_runs = qlib.replicate(counter, 40, 1_000_000, warmup=10_000, seed=SEED + 7)
check_close(long_runs, counter, within=0.02, measure=measures)
check(long_runs.prob_wait < long_runs.utilization, "The share who wait is below the utilisation.")

# %% [markdown]
# A check is of use only if it can fail. So we try it on a plausible wrong answer: that the share
# who wait equals the load. `expect_failure` shows the complaint, and would stop the notebook if
# the check passed.

# %%
with expect_failure():
    check_close(long_runs, counter.load, within=0.02, measure="prob_wait")

# %% tags=["hide-input"]
waiting, idle = stats.interval(runs.prob_wait), stats.interval(1 - runs.utilization)
say(
    f"**The till is idle for {idle:.1%} of the time, yet {waiting:.1%} of the customers wait.** "
    f"The exact shares are {1 - counter.load:.1%} and {qlib.exact(counter).prob_wait:.1%}."
)

# %% [markdown]
# So the cashier and the customers are both right. Idle time cannot be saved up: a quiet five
# minutes is of no use to three people who arrive together just afterwards. Lines form because
# arrivals and services *vary*, even where there is capacity to spare.
#
# Notice too that the two shares do not add up to one. It is tempting to think that if the till is
# busy for a share $\rho$ of the time, then a share $\rho$ of the customers must find it busy. But
# one is an average over time and the other an average over customers, and our customers do not
# come at typical moments. They are rather evenly spaced, which gives the cashier a chance to finish
# before the next appears. [Chapter 1](01_theory.ipynb) shows for which arrivals the two averages
# agree, and turns that into exact formulas.
#
# ## Findings
#
# - An event loop, a SimPy process and a recursion are the same model. Given the same customers,
#   they agree on every wait to within a millionth of a minute.
# - Inverse-transform sampling turns uniform random numbers into times of the distribution that we
#   want. An error of 0.005 in the distribution function is ruled out.
# - Customers wait even though the till is idle for a share $1 - \rho$ of the day. Simulation and
#   theory agree on the share who wait, the busy time and the mean wait: an error of 2% is ruled
#   out.
# - The share of customers who find the server busy need not be the share of time for which it is
#   busy. At our checkout it is smaller.
#
# ## Exercises
#
# **Exercise 0.1.** Cars reach a car wash with exponential gaps, 20 an hour on average. It has two
# bays, and a wash takes exactly 5 minutes. Name the queue in Kendall's notation, and find its load.
# What happens if one bay breaks down?

# %% [markdown] tags=["hint"]
# **Hint.**
# Put the arrival rate and the service time in the same unit before you multiply them.

# %% [markdown] tags=["solution"]
# **Solution.**
# It is M/D/2. A third of a car comes each minute, so $\rho = \frac13 \cdot 5 / 2 = 5/6$. With one
# bay the load is $5/3$. Only 12 cars an hour can be washed, so the line grows by about 8 an hour
# for as long as the fault lasts.

# %% tags=["solution"]
car_wash_load = 5 / 6
check_answer("car_wash_load", Queue(Exponential(mean=3), qlib.Deterministic(5), servers=2).load)

# %% [markdown]
# **Exercise 0.2.** In the 25-minute example, suppose that customer 3 has a full trolley and needs
# 10 minutes instead of 4. With a pencil, find the busy time, the longest queue and the total wait
# at $t = 25$.

# %% [markdown] tags=["hint"]
# **Hint.**
# Nothing changes before $t = 14$. Who is in line at $t = 23$? Time spent in line counts
# even if the customer is still there at the stop.

# %% [markdown] tags=["solution"]
# **Solution.**
# Customer 3 holds the till from 14 to 24, and customer 4 from then until after the stop, so the
# busy time is $4 + 1 + 11 = 16$. Customer 4 waits from 15 to 24. Customer 5 joins the line at 23,
# which makes it 2 long, and is still in it at 25. The total wait is $9 + 2 = 11$: one slow customer
# costs the others dearly.

# %% tags=["solution"]
by_pencil = [16, 2, 11]
last_row = qlib.event_table(few_arrivals, [4, 1, 10, 3, 2, 4], until=25).iloc[-1]
check_answer("by_pencil", last_row[["busy_time", "longest_queue", "total_wait"]])

# %% [markdown]
# **Exercise 0.3.** Another shop finds that 30% of its services take 1 minute, 50% take 3 minutes
# and 20% take 6. Draw 100,000 such times by inverse-transform sampling, and find the share of each
# in your sample.

# %% tags=["exercise"]
# Your code here. Put the three shares in a list called my_shares.

# %% tags=["hide-input"]
check_answer("my_shares", [0.3, 0.5, 0.2], within=0.04)

# %% [markdown] tags=["hint"]
# **Hint.**
# $F$ is now a staircase. Cut the interval from 0 to 1 into three pieces, and let
# `np.searchsorted` find the piece that $U$ falls in.

# %% [markdown] tags=["solution"]
# **Solution.**
# Take the smallest time $x$ with $F(x) \ge U$. The chance of landing on a step is the height of
# that step.

# %% tags=["solution"]
times = np.array([1, 3, 6])
drawn = times[np.searchsorted([0.3, 0.8, 1.0], rng.random(100_000))]
shares = [np.mean(drawn == time) for time in times]
check_answer("shares", [0.3, 0.5, 0.2], within=0.04)

# %% [markdown]
# **Exercise 0.4.** Back to the shopkeeper's decision. Extend the recursion to two tills, and find
# every customer's wait for our `arrivals` and `services`. Does a second till halve the mean wait?

# %% tags=["exercise"]
# Your code here. Call the list of waits my_waits.

# %%
check_answer("my_waits", by_simpy(arrivals, services, servers=2), margin=1e-6)

# %% [markdown] tags=["hint"]
# **Hint.**
# Keep the time at which each till next becomes free. Under FIFO the next customer takes
# the earliest.

# %% [markdown] tags=["solution"]
# **Solution.**
# The single `last_exit` becomes a heap, with one entry for each till.

# %% tags=["solution"]
heap_waits, free_at = [], [0.0, 0.0]
for arrival, service in zip(arrivals, services, strict=True):
    start = max(arrival, free_at[0])
    heap_waits.append(start - arrival)
    heapq.heapreplace(free_at, start + service)
check_answer("heap_waits", by_simpy(arrivals, services, servers=2), margin=1e-6)

# %% [markdown] tags=["solution"]
# A second till does far better than halve the wait. The price is two cashiers who are each idle for
# more than half of the day. Below, `qlib.estimate` simulates until its interval is within 1%.

# %% tags=["solution"]
shops = [counter, Queue(counter.arrivals, counter.service, servers=2)]
estimates = [qlib.estimate(shop, 0.01, seed=SEED + 8) for shop in shops]
beside_theory(estimates, shops)
check_close(estimates, shops, within=0.04)
check(estimates[1].high < estimates[0].low / 5, "The wait falls to less than a fifth.")

# %% [markdown]
# **Exercise 0.5.** A kiosk has no room to wait, so anyone who finds it busy walks on. Customers
# come exactly every 2 minutes, and each needs exactly 2. What share is lost under our rule for
# ties? What share if arrivals went before departures?

# %% [markdown] tags=["hint"]
# **Hint.**
# Write out the event table as far as $t = 6$ under each rule.

# %% [markdown] tags=["solution"]
# **Solution.**
# Under our rule nobody is lost. Under the other, customer 2 finds customer 1 still there and walks
# on, customer 3 finds the kiosk empty, and so on: half are lost. Continuous random times never tie,
# but times in a real log are rounded, and tie often.

# %% tags=["solution"]
kiosk = qlib.replay(np.arange(0, 200, 2), np.full(100, 2), capacity=1)
check(kiosk.prob_block == 0, "With departures first, nobody is lost.")

# %% [markdown]
# **Exercise 0.6.** The shopkeeper has a cheaper idea: to leave the stockroom and open the second
# till only when the line grows long. Decide on a rule for opening and closing it, and simulate
# that. How much of the gain of a second till do you get, and for how much of the shopkeeper's day?

# %% [markdown] tags=["hint"]
# **Hint.**
# Start from `by_events`. The state needs a second `busy`, and a departure must say which till it
# frees. Try your rule on the same customers as the other two designs.

# %% [markdown] tags=["solution"]
# **Solution.**
# There is no single answer. A simple rule is that the shopkeeper takes the first in line whenever
# $k$ or more are waiting. Test the program where you know what it must do: $k = 1$ is two tills,
# and a huge $k$ is one. Then plot the mean wait against the shopkeeper's busy time for several $k$,
# with intervals from replications. A good answer also asks what the model leaves out, such as the
# walk from the stockroom.

# %% [markdown]
# ## Further reading
#
# - [Banks and others (2010)](references.md#banks2010) is a first course in simulation, and a good
#   place to practise event scheduling by hand.
# - [Law (2015)](references.md#law2015) goes further into random numbers, and into what may be
#   concluded from a simulation's output.
# - [Erlang (1909)](references.md#erlang1909) is where the subject starts, with the chance of so
#   many calls in so much time.
# - [Kendall (1953)](references.md#kendall1953) gave queues the names that everyone now uses.
