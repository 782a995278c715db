# %% [markdown]
# # 12. More than one line
#
# Nobody at an airport queues only once. You wait to show your boarding pass, and then for the
# scanner. If it dislikes your bag, you wait to have that searched, and then for the scanner again.
# After landing you face a row of passport booths and must pick one. Every formula in this course
# has been about a single line, and here each line is fed by others. **Can we still solve them one
# at a time?**
#
# **You will learn**
#
# - how to simulate stations in a row, by handing one's departures to the next;
# - why the departures from M/M/1 are a Poisson stream, and what goes wrong when service is not
#   exponential;
# - how to find the bottleneck, and why effort spent elsewhere is mostly wasted;
# - how to solve a network with a loop in it, station by station;
# - what it costs to give each server a line of its own, and how much is won back by comparing two
#   lines.

# %% tags=["parameters"]
from bisect import bisect

import numpy as np
import pandas as pd
import seaborn as sns
import simpy
from scipy.stats import kstest
from simpy.events import ProcessGenerator

import qlib
from qlib import Deterministic, Distribution, Exponential, Queue, Run, plots, stats
from qlib.notebook import (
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

plots.use_style("minutes")

SEED = 12  # any whole number from 0 up
NET_RUNS = 30  # runs of each experiment
NET_CUSTOMERS = 100_000  # passengers in each run of two stations in a row
NET_SIMPY_CUSTOMERS = 12_000  # passengers in each SimPy run of the network
NET_BOOTH_CUSTOMERS = 5_000  # passengers in each run of the passport hall

# %% [markdown]
# ## Two stations in a row
#
# A **station** is a line together with its servers. Ours are a desk, where boarding passes are
# checked, and a scanner. Each has one server, who works in order of arrival, and there is plenty
# of room between them. So the scanner never holds up the desk, and we need no new simulator. We
# run the desk to the end, note when each passenger left it, and replay those times as the
# scanner's arrivals. All times in this chapter are in minutes.

# %%
rng = np.random.default_rng(SEED)


def serve(arrivals: np.ndarray, service: Distribution) -> Run:
    return qlib.replay(arrivals, service.sample(rng, len(arrivals)))


def exits(run: Run) -> np.ndarray:
    return np.sort(run.arrivals + run.sojourns)


# %% [markdown]
# Three friends arrive together. The desk takes exactly 2 minutes over each, and the scanner 3. Who
# waits where?

# %%
desk = serve(np.zeros(3), Deterministic(2))
scanner = serve(exits(desk), Deterministic(3))
show({"wait at desk": desk.waits, "leaves desk": exits(desk), "wait at scanner": scanner.waits})

# %% [markdown]
# Had they walked straight up to the scanner, they would have waited 0, 3 and 6 there. The desk has
# spaced them out. So a station does two things: it delays people, and it *reshapes the stream* that
# the next station sees. To solve the scanner we must know what comes out of the desk.
#
# ### Burke's theorem
#
# Let passengers come as a Poisson stream, one a minute, and let the desk be M/M/1 with a mean
# service of half a minute. While it is busy, people leave at the rate $\mu = 2$. While it is idle,
# nobody leaves. You would expect the departures to come in bursts, and so to be more variable than
# the arrivals. [Burke (1956)](references.md#burke1956) proved that it is **a Poisson stream of
# rate $\lambda$**, just as if the desk were not there.
#
# The proof is by **time reversal**. Record the number of passengers at the desk, in the steady
# state. It steps up at each arrival and down at each departure. Now read the record backwards in
# time, and call that the *reversed process*.
#
# 1. The reversed process is a Markov chain too, since "given the present, past and future are
#    independent" reads the same in both directions. It spends the same share of time $p_n$ in each
#    state.
# 2. Its steps from $n$ up to $n + 1$ are the real steps from $n + 1$ down to $n$. By the balance
#    equations of [chapter 1](01_theory.ipynb), those are exactly as frequent as the real steps up:
#    $\mu p_{n+1} = \lambda p_n$. The same goes for its steps down.
# 3. So it has the same rates as the real process, and therefore the same distribution. Such a
#    chain is called **reversible**. In particular, the reversed process's steps up are a Poisson
#    stream. But those are the real departures.
#
# Nothing here needed a single server, so the theorem holds for M/M/c too. Let us look at the gaps
# between departures. They should be exponential with mean 1, which we test with the
# Kolmogorov–Smirnov distance of [chapter 0](00_simulation.ipynb). And each should be uncorrelated
# with the last.


# %%
def poisson(customers: int, rate: float = 1) -> np.ndarray:
    return np.cumsum(rng.exponential(1 / rate, customers))


gaps = np.diff(exits(serve(poisson(500_000), Exponential(0.5))))
check(kstest(gaps, "expon").statistic < 0.005, "Their distance from exponential is under 0.005.")
check(abs(np.corrcoef(gaps[:-1], gaps[1:])[0, 1]) < 0.01, "Neighbours' correlation is under 0.01.")

# %% [markdown]
# Reversibility gives one more result. Future arrivals are independent of the number present now.
# For the reversed process, that says that *past departures* are too. Having just seen ten people
# hurry away from the desk, you know nothing about the length of its line! And since the desk
# affects the scanner only through those departures, the numbers at the two stations at any one
# moment are independent.
#
# So an exponential scanner is simply another M/M/1. With a mean of 0.8 minutes, it should have a
# mean wait of $0.8 \times 0.8/0.2 = 3.2$. The runs are long enough for the empty start not to
# matter.


# %%
def in_a_row(first: Distribution, second: Distribution) -> dict[str, float]:
    desk = serve(poisson(NET_CUSTOMERS), first)
    scanner = serve(exits(desk), second)
    return {"desk": desk.mean_wait, "scanner": scanner.mean_wait}


# %%
DESK, SCANNER = Exponential(0.5), Exponential(0.8)
tandem = pd.DataFrame([in_a_row(DESK, SCANNER) for _ in range(NET_RUNS)])
alone = {"desk": Queue(Exponential(1), DESK), "scanner": Queue(Exponential(1), SCANNER)}
beside_theory(dict(tandem), alone)
check_close(dict(tandem), alone, within=0.05)

# %% [markdown]
# ## The bottleneck
#
# Sojourns add up, and that of M/M/1 is $1/(\mu - \lambda)$. So the whole passage takes
#
# $$W = \frac{1}{\mu_1 - \lambda} + \frac{1}{\mu_2 - \lambda},$$
#
# which is 1 minute at the desk and 4 at the scanner. The station with the highest load is the
# **bottleneck**. Ours, the scanner, takes only 60% longer over a passenger than the desk does, and
# yet it accounts for four fifths of the passage. Suppose that the airport can afford to cut one of
# the two service times by a fifth.

# %%
plans = {"as it is": (0.5, 0.8), "faster desk": (0.4, 0.8), "faster scanner": (0.5, 0.64)}
passage = {plan: sum(1 / (1 / mean - 1) for mean in means) for plan, means in plans.items()}
show(passage)

# %% tags=["hide-input"]
saved = {plan: 1 - time / passage["as it is"] for plan, time in passage.items()}
say(
    f"With one arrival a minute, the same improvement saves {saved['faster desk']:.0%} of the "
    f"passage at the desk and {saved['faster scanner']:.0%} at the scanner."
)


# %% [markdown]
# In a rush the difference is greater still. We raise the arrival rate beyond what the scanner can
# serve, and measure its **throughput**, the rate at which passengers come out at the far end.


# %%
def throughput(rate: float, first: float, second: float) -> float:
    desk = serve(poisson(5000, rate), Exponential(first))
    return 5000 / exits(serve(exits(desk), Exponential(second)))[-1]


rows = []
for plan, means in plans.items():
    for rate in 0.8, 1.4, 1.8:
        rows += [(plan, rate, throughput(rate, *means)) for _ in range(NET_RUNS)]
rush = pd.DataFrame(rows, columns=["plan", "rate", "throughput"])

# %% tags=["hide-input"]
ax = plots.subplots(height=2.8)
dodged = rush.assign(
    rate=rush.rate + rush.plan.map({"as it is": -0.016, "faster desk": 0.016}).fillna(0)
)
sns.lineplot(dodged, x="rate", y="throughput", hue="plan", style="plan", ax=ax, **plots.POINTS)
for ceiling, label in (1 / 0.8, "exact"), (1 / 0.64, None):
    ax.plot([0.7, ceiling, 1.9], [0.7, ceiling, ceiling], "k", linewidth=1, label=label, zorder=1)
ax.set(xlabel="arrivals a minute", ylabel="departures a minute")
ax.legend()
figure("Throughput follows the arrivals up to a ceiling, which only a faster scanner lifts.")

# %%
ceilings = [1 / max(means) for means in plans.values()]
check_close(rush.query("rate == 1.8"), ceilings, within=0.02, measure="throughput", by="plan")

# %% [markdown]
# The throughput equals the arrival rate until the bottleneck's load reaches 1. From then on the
# throughput is the bottleneck's own rate, and its line grows without end. A faster desk only
# delivers people sooner to the back of that line.
#
# ## Trap: the second station's arrivals are not always Poisson
#
# Burke's theorem is so convenient that it gets used where it does not hold. The reasoning goes: one
# passenger a minute enters the desk, so one a minute leaves it, so the scanner is M/M/1 and its
# wait is 3.2. The rate is right. But our proof needed exponential service at the desk.
#
# Here are three busier desks, each with a mean service of 0.9 minutes. One is an automatic gate
# that always takes the same time. One is exponential. The third is a clerk who is quick with nine
# passengers in ten, and takes eleven times as long over the tenth. The scanner is the same in every
# case, and so is its load.

# %%
clerk = qlib.HyperExponential(probs=(0.9, 0.1), means=(0.45, 4.95))
desks = {"gate": Deterministic(0.9), "exponential": Exponential(0.9), "clerk": clerk}
behind = {}
for name, service in desks.items():
    behind[name] = [in_a_row(service, SCANNER)["scanner"] for _ in range(NET_RUNS)]
show({f"wait behind {name}": stats.interval(waits) for name, waits in behind.items()})

# %%
check_close(behind["exponential"], 3.2, within=0.05)
check_between(behind["gate"], None, 3.2 * 2 / 3, "Behind the gate it is under two thirds of 3.2.")
check_between(behind["clerk"], 3.2 * 2.5, None, "Behind the clerk it is over 2.5 times as long.")
with expect_failure():
    check_close(behind["gate"], 3.2, within=0.05)

# %% [markdown]
# One formula, and three very different waits. To see why, stand behind each desk and make a mark
# whenever somebody comes out.

# %%
ax = plots.subplots(height=1.9)
door = poisson(1200)
streams = [exits(serve(door, service)) - door[1000] for service in desks.values()]
ax.eventplot(streams, colors=plots.COLORS[:3], linelengths=0.7, linewidths=1)
ax.set(xlim=(0, 100), xlabel="time", yticks=range(3), yticklabels=desks, ylim=(2.5, -0.5))
figure("Departures from the gate are evenly spaced. Those from the clerk come in clumps.")

# %% [markdown]
# While a desk is busy, the gaps between its departures are its service times. So the gate sends
# passengers to the scanner at even intervals. The clerk sends nobody during a long case, and then
# sends everyone who queued up meanwhile in quick succession.
#
# ### The remedy
#
# We can work out how variable the gaps are. A departing passenger leaves someone behind with
# probability $\rho$, and then the next gap is one service time $S$. Otherwise it is an idle time
# $I$ and then a service, and by memorylessness $I$ is exponential with mean $1/\lambda$. The mean
# square of a gap is therefore
#
# $$E[S^2] + (1 - \rho)\left(\frac{2 E[S]}{\lambda} + \frac{2}{\lambda^2}\right).$$
#
# Multiply by $\lambda^2$ and subtract 1, and you have the squared coefficient of variation of the
# departures from M/G/1:
#
# $$c_d^2 = \rho^2 c_s^2 + (1 - \rho^2).$$
#
# It is a weighted average of the desk's own $c_s^2$ and the 1 of its Poisson arrivals. A quiet desk
# passes on what it receives, and a busy one passes on its own variability. The desk's $c_d^2$ is
# the scanner's $c_a^2$, so we can put it into the Allen–Cunneen formula of
# [chapter 5](05_gg1.ipynb), which multiplies 3.2 by $(c_a^2 + 1)/2$.

# %%
scv = np.array([0.9**2 * service.scv + 1 - 0.9**2 for service in desks.values()])
linked = 3.2 * (scv + 1) / 2
replayed = [stats.interval(waits) for waits in behind.values()]
show({"desk": list(desks), "$c_d^2$": scv, "Allen–Cunneen": linked, "simulated": replayed})
check_between(behind, 0.9 * linked, 1.1 * linked, "All three are within 10% of the approximation.")

# %% [markdown]
# Treating each station alone, with the $c_d^2$ of one as the $c_a^2$ of the next, is called
# **parametric decomposition**. It does well here, but it is not exact: Allen–Cunneen is an
# approximation, at its best on a busy station like this one, and these gaps are not even
# independent. When the answer matters, do as we did, and replay the first station's departures.
#
# ## A network with a loop
#
# Now the scanner is replaced by one that is twice as fast, but rejects 40% of the bags that it
# sees. Those are searched by hand and go through again, when they are as likely to be rejected as
# before. The three stations have exponential service, with means of 0.5, 0.4 and 0.6.

# %% tags=["hide-input"]
ax = plots.subplots(height=1.7)
ax.set(xlim=(-1, 3.2), ylim=(-1.35, 0.45))
ax.axis("off")
box = {"boxstyle": "round,pad=0.6", "facecolor": "#DCEBF4", "edgecolor": plots.INK}
for x, y, text in (0.2, 0, "desk"), (1.6, 0, "scanner"), (1.6, -1, " search "):
    ax.text(x, y, text, ha="center", va="center", bbox=box)
arrows = [(-0.7, 0, 0.04, 0), (0.36, 0, 1.39, 0), (1.81, 0, 2.8, 0)]
for x0, y0, x1, y1 in [*arrows, (1.68, -0.2, 1.68, -0.8), (1.52, -0.8, 1.52, -0.2)]:
    ax.annotate("", (x1, y1), (x0, y0), arrowprops={"arrowstyle": "-|>", "color": plots.INK})
for x, y, text in (
    (-0.35, 0.1, "1 a minute"),
    (2.3, 0.1, "60% leave"),
    (1.98, -0.55, "40% rejected"),
):
    ax.text(x, y, text, ha="center")
figure("Passengers pass the desk and the scanner, from which 40% loop back through a search.")

# %% [markdown]
# First, how busy is each station? In the steady state whatever flows in flows out, which gives one
# **traffic equation** for each:
#
# $$
# \begin{aligned}
# \lambda_\text{desk} &= 1, \\
# \lambda_\text{scanner} &= \lambda_\text{desk} + \lambda_\text{search}, \\
# \lambda_\text{search} &= 0.4\, \lambda_\text{scanner}.
# \end{aligned}
# $$
#
# So the scanner sees $5/3$ bags a minute and the search $2/3$. The scanner is now the fastest of
# the three and *still* the bottleneck, with a load of $2/3$: what counts is the time for a visit
# multiplied by the number of visits.
#
# [Jackson (1957)](references.md#jackson1957) showed that we need nothing more. Let arrivals from
# outside be Poisson, service exponential, each next stop a matter of independent chance, and every
# load below 1. Then the chance of finding $n_1, n_2, n_3$ passengers at the stations is
#
# $$p(n_1, n_2, n_3) = p_1(n_1)\, p_2(n_2)\, p_3(n_3),$$
#
# where $p_i$ is the distribution of an ordinary M/M/c queue with arrival rate $\lambda_i$. This is
# called a **product form**. It says that the numbers at the stations, at any one moment, are
# independent.
#
# To see why, try the product in the balance equations, here for single servers. Write
# $\rho_i = \lambda_i/\mu_i$ for the loads, and $r_{ij}$ for the share of those leaving station $i$
# who go on to $j$. One more passenger at station $i$ multiplies the product by $\rho_i$. Take any
# state, of probability $p$, in which station $j$ is busy.
#
# 1. The chain *leaves* that state by a departure from $j$ at the rate $p\,\mu_j$.
# 2. It *enters* by a move from $i$ to $j$ from a state with one more at $i$ and one fewer at $j$.
#    That state has the probability $p\,\rho_i/\rho_j$, so such moves come at the rate
#    $p\,(\rho_i/\rho_j)\,\mu_i r_{ij} = (p/\rho_j)\,\lambda_i r_{ij}$.
# 3. By the traffic equation, the flows $\lambda_i r_{ij}$ into $j$, with any from outside, add up
#    to $\lambda_j$. So the chain enters by a move to $j$ at the rate
#    $p\,\lambda_j/\rho_j = p\,\mu_j$, which is the rate in step 1.
#
# That balances the moves for each station. The only ones left are arrivals to the airport, which
# leave the state, and departures from the airport, which enter it. The same calculation gives both
# the rate $p$ times the total arrival rate.

# %%
MEANS = {"desk": 0.5, "scanner": 0.4, "search": 0.6}
RATES = {"desk": 1, "scanner": 5 / 3, "search": 2 / 3}
stations = {name: Queue(Exponential(1 / RATES[name]), Exponential(MEANS[name])) for name in MEANS}
jackson = exact_table(stations)
show(jackson[["queue", "load", "mean_wait", "mean_in_system"]])

# %% [markdown]
# Little's law holds for the airport as a whole. It contains $1 + 2 + 2/3$ passengers on average,
# and one enters each minute, so the passage takes $3\frac{2}{3}$ minutes, loops and all.
#
# We cannot replay this network one station after another, because the scanner's arrivals depend on
# its own departures. This is what SimPy is for. A passenger's process reads like an itinerary, in
# which `yield from` means "do all of this, and then carry on".


# %%
def airport(arrivals: np.ndarray) -> pd.DataFrame:
    """A row for every visit to a station."""
    env, log = simpy.Environment(), []
    servers = {name: simpy.Resource(env) for name in MEANS}

    def visit(name: str) -> ProcessGenerator:
        arrival, service = env.now, rng.exponential(MEANS[name])
        with servers[name].request() as turn:
            yield turn
            log.append((name, arrival, service, env.now - arrival))
            yield env.timeout(service)

    def passenger(arrival: float) -> ProcessGenerator:
        yield env.timeout(arrival)
        yield from visit("desk")
        yield from visit("scanner")
        while rng.random() < 0.4:
            yield from visit("search")
            yield from visit("scanner")

    for arrival in arrivals.tolist():
        env.process(passenger(arrival))
    env.run()
    return pd.DataFrame(log, columns=["station", "arrival", "service", "wait"])


# %% [markdown]
# SimPy is slow, so this is the longest cell of the chapter. It runs long enough to test Jackson's
# theorem to within 10%.

# %%
logs = [airport(poisson(NET_SIMPY_CUSTOMERS)) for _ in range(NET_RUNS)]
by_station = pd.DataFrame([log.groupby("station").wait.mean() for log in logs])
beside_theory(dict(by_station), stations)
check_close(dict(by_station), stations, within=0.1)

# %% [markdown]
# Two more checks verify the program itself. Each passenger should be scanned $5/3$ times on
# average. And once we know when the bags reached the scanner, `replay` should find the same waits.

# %%
scans = [log.query("station == 'scanner'") for log in logs]
check_close([len(visits) / NET_SIMPY_CUSTOMERS for visits in scans], 5 / 3, within=0.01)
again = qlib.replay(scans[0].arrival, scans[0].service)
check(np.isclose(again.waits, scans[0].wait), "SimPy and `replay` agree on every wait.")


# %% [markdown]
# We can test the product form too. If the stations are independent, the share of time for which
# all three are empty is the product of their idle shares, $1 - \rho_i$. We look once a minute. The
# airport is empty when as many visits have ended as have begun.


# %%
def share_empty(log: pd.DataFrame) -> float:
    ends = np.sort(log.arrival + log.wait + log.service)
    minutes = np.arange(1, NET_SIMPY_CUSTOMERS * 0.9)  # while passengers are still arriving
    return np.mean(np.searchsorted(np.sort(log.arrival), minutes) == np.searchsorted(ends, minutes))


# %%
all_empty, idle = [share_empty(log) for log in logs], 1 - jackson.load
beside_theory(all_empty, idle.prod())
check_close(all_empty, idle.prod(), within=0.1)

# %% [markdown]
# If instead the other stations were always idle when the bottleneck is, that share would be the
# bottleneck's own. The check rejects this.

# %%
with expect_failure():
    check_close(all_empty, idle.min(), within=0.1)

# %% [markdown]
# It is tempting to explain this by saying that every station has Poisson arrivals. But the scanner
# does not. One bag now makes another likely in a minute or two, namely the same bag. A Poisson
# count has a variance equal to its mean, so let us count the scanner's arrivals in each half-hour,
# and divide the variance of the counts by their mean. This ratio is the **index of dispersion**.

# %%
dispersion = []
for visits in scans:
    bags, _ = np.histogram(visits.arrival, bins=np.arange(30, visits.arrival.max() - 30, 30))
    dispersion.append(bags.var(ddof=1) / bags.mean())
show({"variance / mean": stats.interval(dispersion)})
check_between(dispersion, 1.5, None, "The index is over 1.5, where Poisson counts have 1.")

# %% [markdown]
# The scanner is not an M/M/1 queue, and yet it has the mean wait of one. That is what makes
# Jackson's theorem remarkable, and it depends on exponential service. With other service times the
# traffic equations still give the loads and the bottleneck, but the M/M/1 waits are wrong at every
# station, as they were in the trap above.
#
# ## One line, or a line for each server?
#
# You have landed. The passport hall has eight booths, each taking an exponential minute on average,
# and the load is 0.8. With one snaking line for all of them the hall is M/M/8. But this hall has a
# line for each booth, and once you have joined one you stay in it. How should you choose?
#
# - **At random**, without looking. A Poisson stream that is split at random gives Poisson streams
#   ([chapter 1](01_theory.ipynb)), so the hall is eight separate M/M/1 queues, each with a wait of
#   4.
# - **The shortest line.** Count the people at all eight booths. This rule is known as *join the
#   shortest queue*.
# - **The better of two.** Glance at two booths, chosen at random, and join the shorter line.
#
# These are one rule, with 1, 8 or 2 booths looked at. Each booth obeys the recursion of
# [chapter 0](00_simulation.ipynb), so we keep a list of its exit times. `bisect` counts those that
# are already past, and the rest belong to people who are still there.


# %%
def own_lines(arrivals: np.ndarray, services: np.ndarray, looks: np.ndarray) -> np.ndarray:
    """Each passenger's wait, when each joins the shortest of the lines in their row of `looks`."""
    booths, waits = [[0.0] for _ in range(8)], []
    for now, service, seen in zip(
        arrivals.tolist(), services.tolist(), looks.tolist(), strict=True
    ):
        lengths = [len(booths[k]) - bisect(booths[k], now) for k in seen]
        chosen = booths[seen[lengths.index(min(lengths))]]
        start = max(now, chosen[-1])
        chosen.append(start + service)
        waits.append(start - now)
    return np.array(waits)


# %% [markdown]
# Try it with only booths 0 and 1 in sight. The third passenger finds one person at each, takes the
# first, and is stuck behind a ten-minute interview while the other booth comes free.

# %%
unlucky = own_lines(np.array([0, 1, 2]), np.array([10, 2, 1]), looks=np.array([[0, 1]] * 3))
check(unlucky == [0, 0, 8], "The third passenger waits 8 minutes, where one line would take 1.")

# %% [markdown]
# Now we compare the rules, with the same passengers under every rule. Each passenger gets the
# booths in a shuffled order, and looks at the first few.

# %%
LOOKS = {"at random": 1, "better of two": 2, "shortest line": 8}
hall, rows = Queue.at_load(0.8, servers=8), []
for k in range(NET_RUNS):
    run = qlib.simulate(hall, NET_BOOTH_CUSTOMERS, seed=SEED + k)
    shuffled = rng.random((NET_BOOTH_CUSTOMERS, 8)).argsort()
    for rule, d in LOOKS.items():
        rows.append((rule, own_lines(run.arrivals, run.services, shuffled[:, :d])[1000:].mean()))
    rows.append(("one line", run.waits[1000:].mean()))
halls = pd.DataFrame(rows, columns=["queue", "mean_wait"])

# %%
known = exact_table({"at random": Queue.at_load(0.8), "one line": hall})
ax = sns.barplot(halls, x="mean_wait", y="queue", errorbar=plots.t_interval, alpha=0.7)
sns.stripplot(known, x="mean_wait", y="queue", ax=ax, **plots.DIAMONDS)
ax.legend(ax.collections[:1], ["exact"], loc="lower right", frameon=True)
figure("A second look removes most of the wait, but a single line is best.", height=2.4)

# %%
waits = {rule: rows.mean_wait.to_numpy() for rule, rows in halls.groupby("queue", sort=False)}
show({rule: stats.interval(means) for rule, means in waits.items()})
blind, two, eight, single = waits.values()
check_between([two - eight, eight - single], 0, None, "Eight looks beat two, and one line is best.")
check_between((blind - two) - (two - eight), 0, None, "Look two saves more than the other six.")

# %% [markdown]
# The single line is best because it never lets a booth stand idle while somebody waits. Even the
# shortest line cannot match it: you can count the people ahead, but you cannot see which of them
# has the wrong visa.
#
# The surprise is how little looking is needed. To see why the second look saves so much, imagine a
# hall with so many booths that the shares below do not fluctuate. This is called the **mean-field
# limit**. Let $s_k$ be the share of booths with at least $k$ people. Count the people who are
# $k$th or later in their line. You become one of them only if *both* of your booths have at least
# $k - 1$, which has the chance $s_{k-1}^2$. So their number rises at the rate $\rho\,s_{k-1}^2$
# for each booth. It falls whenever a booth with $k$ or more finishes a service, which happens at
# the rate $s_k$ for each booth. In the steady state the two rates are equal:
#
# $$s_k = \rho\, s_{k-1}^2.$$
#
# A random choice has $s_k = \rho\, s_{k-1}$ instead. Starting from $s_0 = 1$, we get
# $\rho^{2^k - 1}$ in place of $\rho^k$.

# %%
k = np.arange(1, 7)
shares = {"people at a booth, at least": k, "at random": 0.8**k, "better of two": 0.8 ** (2**k - 1)}
show(shares, formats={"at random": ".2%", "better of two": ".4%"})

# %% tags=["hide-input"]
in_the_limit = shares["better of two"][1:].sum() / 0.8
say(
    r"Long lines all but vanish. The mean number in line at a booth is $s_2 + s_3 + \cdots$, and "
    f"Little's law turns that into a wait of {in_the_limit:.2f}. Our eight booths, with "
    f"{stats.interval(two):.2f}, are already close to that limit."
)

# %% [markdown]
# This is the **power of two choices** ([Mitzenmacher, 2001](references.md#mitzenmacher2001)). In a
# passport hall you may as well put up a rope and have one line. But a website with a thousand
# servers cannot ask them all about every request, and it can ask two.
#
# ## Findings

# %% tags=["hide-input"]
gate_wait, _, clerk_wait = replayed
say(f"""
- The departures from M/M/1 are Poisson, so exponential stations in a row can be solved one at a
  time. An error of 5% in their waits is ruled out.
- The bottleneck sets the throughput and most of the delay. At loads of 0.5 and 0.8, cutting the
  bottleneck's service time by a fifth saves {saved["faster scanner"]:.0%} of the passage, and the
  same cut at the other station {saved["faster desk"]:.0%}.
- Other service times change the departure stream. A scanner at load 0.8, whose M/M/1 wait is 3.2
  minutes, has a wait of {gate_wait:.2f} behind a gate at load 0.9, and {clerk_wait:.2f} behind a
  clerk whose service is very variable.
- A Jackson network can be solved station by station, even where a loop makes the arrivals far
  from Poisson. A SimPy model rules out an error of 10% in its waits.
- With eight booths at load 0.8, a line chosen at random means a wait of {known.mean_wait[0]:.0f},
  and the better of two {stats.interval(two):.2f}. A single line, at {known.mean_wait[1]:.2f}, beats
  even the shortest of eight.
""")

# %% [markdown]
# ### Looking back
#
# We began with a few shoppers at a checkout and a table filled in by hand. Since then the same few
# ideas have come up again and again. People wait because work comes unevenly, and spare capacity
# is what clears the backlog, so the wait grows with variability and with $1/(1 - \rho)$. That
# leaves four things to try on any queue: lower the load, make the work more regular, share the
# servers, or change who goes first.
#
# The other lesson was a habit. Almost every trap in this course produced a reasonable-looking
# number, and what exposed it was a second route to the same answer. So put an interval on what you
# simulate, set it beside a case that you can solve, and say how large an error you have ruled out.
# And the next time that you stand in a line, you will have something to think about.
#
# ## Exercises
#
# **Exercise 12.1.** With a pencil: what share of bags can the fast scanner reject before some
# station is overloaded? And how long would the passage take if it rejected half?

# %% [markdown] tags=["hint"]
# **Hint.**
# Solve the traffic equations with a share $r$ in place of 0.4, and look at every load.

# %% [markdown] tags=["solution"]
# **Solution.**
# The scanner's load is $0.4/(1 - r)$ and the search's is $0.6\,r/(1 - r)$. They reach 1 at
# $r = 0.6$ and $r = 0.625$, so the scanner fails first. At $r = 0.5$ the three loads are 0.5, 0.8
# and 0.6. The stations hold $1 + 4 + 1.5$ passengers, and the passage takes 6.5 minutes.

# %% [markdown]
# **Exercise 12.2.** The passengers below pass a gate that takes exactly 0.7 minutes, and then a
# scanner that takes exactly 0.8. Find each one's total wait. Then swap the two machines, and
# explain what you see.

# %%
flight = qlib.simulate(Queue(Exponential(1), Deterministic(0.8)), 500, seed=SEED)

# %% tags=["exercise"]
# Your code here. Start from flight.arrivals, and call the 500 total waits my_waits.

# %%
check_answer("my_waits", flight.waits)

# %% [markdown] tags=["hint"]
# **Hint.**
# Use `serve` twice. Nobody overtakes, so the two arrays of waits are in the same order.

# %% [markdown] tags=["solution"]
# **Solution.**
# The order makes no difference to anyone. With the scanner first, passengers reach the gate at
# least 0.8 apart and never wait there. With the gate first they wait at both, but the gate only
# holds back people who would have been waiting for the scanner anyway. With constant times, the
# total wait is that of the bottleneck alone.

# %% tags=["solution"]
gate = serve(flight.arrivals, Deterministic(0.7))
in_all = gate.waits + serve(exits(gate), Deterministic(0.8)).waits
check_answer("in_all", flight.waits)

# %% [markdown]
# **Exercise 12.3.** An usher in the passport hall looks at no lines at all, and just sends
# passengers to the eight booths in turn. Find the mean wait, to within 5%. Where does it rank
# among our rules?

# %% tags=["exercise"]
# Your code here. Call the mean wait my_wait.

# %% tags=["hide-input"]
check_answer("my_wait", 1.980, within=0.05)

# %% [markdown] tags=["hint"]
# **Hint.**
# One booth is enough. It gets every eighth arrival of a stream of 6.4 a minute. Give it a
# million passengers, or ask what distribution its gaps have.

# %% [markdown] tags=["solution"]
# **Solution.**
# Each gap is the sum of eight exponentials, so a booth is E8/M/1. The usher halves the
# wait of a random choice, just by making arrivals regular, but loses to the better of two.

# %% tags=["solution"]
in_turn = qlib.exact(Queue.at_load(0.8, arrivals=qlib.Erlang(8, 1))).mean_wait
show({"wait with an usher": in_turn})
check_answer("in_turn", 1.980, within=0.001)

# %% [markdown]
# **Exercise 12.4.** Suppose that a passenger knows everyone's service time, and joins the line
# with the least *work* in it. If all passengers could do that, how would the hall compare with a
# single line?

# %% [markdown] tags=["hint"]
# **Hint.**
# In a single line, which booth do you end up at?

# %% [markdown] tags=["solution"]
# **Solution.**
# At the one that first finishes with everybody who came before you, and that is the booth with the
# least work. So every wait is the same. A single line gives the same result without that
# knowledge, because it puts off the choice until a booth is free.

# %% tags=["solution"]
landed, free_at, foreseen = qlib.simulate(hall, 1000, seed=SEED), np.zeros(8), []
for now, service in zip(landed.arrivals, landed.services, strict=True):
    foreseen.append(max(free_at.min() - now, 0))
    free_at[free_at.argmin()] = now + foreseen[-1] + service
check(np.isclose(foreseen, landed.waits), "Everyone waits just as long as in a single line.")

# %% [markdown]
# **Exercise 12.5.** Passengers must pass both the gate and the clerk of the trap, in either order.
# Which should come first? Predict it with $c_d^2$, and then simulate.

# %% [markdown] tags=["hint"]
# **Hint.**
# The loads are equal, so each station's wait is about $8.1\,(c_a^2 + c_s^2)/2$. The clerk's $c_s^2$
# is 5.5.

# %% [markdown] tags=["solution"]
# **Solution.**
# The gate. A station passes its variability on to those after it, so put the variable one as late
# as you can. The approximation ranks the two orders correctly.

# %% tags=["solution"]
pair = desks["gate"], clerk
gate_first = np.array([sum(in_a_row(*pair).values()) for _ in range(20)])
clerk_first = np.array([sum(in_a_row(*reversed(pair)).values()) for _ in range(20)])
predicted = 8.1 * (1 + clerk.scv + scv[[0, 2]]) / 2  # the two stations' waits, added up
simulated = [stats.interval(gate_first), stats.interval(clerk_first)]
show({"first": ["gate", "clerk"], "approximate": predicted, "simulated": simulated})
check_between(clerk_first - gate_first, 0, None, "The gate should come first.")

# %% [markdown]
# **Exercise 12.6.** The hall puts up a screen that shows the length of every line, but refreshes it
# only every few minutes. Change `own_lines` so that passengers go by the screen. Is the shortest
# line still the best rule? What would you advise the designer of a website's load balancer?

# %% [markdown] tags=["hint"]
# **Hint.**
# Keep a list of the eight lengths, and recompute it only when `now` has passed the next refresh.
# Plot the mean wait against the time between refreshes, for 1, 2 and 8 looks.

# %% [markdown] tags=["solution"]
# **Solution.**
# Between refreshes everyone rushes to the same booth. In five minutes that is 32 people, so the
# shortest line can become worse than a blind choice. With two looks, only a quarter of them even
# see that booth, so they spread over more booths. When information is old, a partly random choice
# does better than one that relies on it fully.

# %% [markdown]
# ## Further reading
#
# - [Burke (1956)](references.md#burke1956), for the theorem on departures.
# - [Jackson (1957)](references.md#jackson1957), for networks solved station by station.
# - [Mitzenmacher (2001)](references.md#mitzenmacher2001), for the better of two lines, with the
#   argument about a huge hall made rigorous.
# - [Harchol-Balter (2013)](references.md#harcholbalter2013), a textbook that goes on from here to
#   reversibility, closed networks and farms of servers.
