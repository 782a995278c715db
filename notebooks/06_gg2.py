# %% [markdown]
# # 6. G/G/2: one fast server or two slow ones?
#
# The hospital of [chapter 5](05_gg1.ipynb) is reorganising its repair shop. For the same money it
# can keep one expert, or employ two juniors who each work at half the speed and take jobs from one
# shared shelf. The capacity is the same, and so is the load. One manager argues for the juniors,
# because a job that drags on all day will no longer hold up everything behind it. Another argues
# for the expert, because every repair would otherwise take twice as long. Both are right about the
# facts. **Under which plan do the nurses get their equipment back sooner?**
#
# **You will learn**
#
# - to extend the recursion to two servers;
# - how a queue with two servers and Weibull service can be solved without simulation;
# - why two slow servers shorten the wait but often lengthen the sojourn, and where that reverses;
# - where Allen–Cunneen can be trusted, from a map of its error over load and shape.

# %% tags=["parameters"]
from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import qlib
from qlib import Erlang, Exponential, Queue, Weibull, plots, stats
from qlib.notebook import (
    check,
    check_answer,
    check_between,
    check_close,
    exact_table,
    explore,
    figure,
    say,
    show,
    wording,
)
from qlib.notebook.reference import check_settings, reference
from qlib.notebook.wording import number
from qlib.plots.maps import error_key, error_map

SEED = 6  # every random number in the chapter follows from this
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
# The arrivals, the Weibull shape $\kappa$ and the four loads are those of chapter 5, and times are
# again in the unit of the gaps. With $c$ servers the load is $\rho = E[S] / (c \, E[A])$, so to
# keep it the same we must have
#
# $$b = \frac{c \, \rho \, E[A]}{\Gamma(1 + 1/\kappa)}.$$
#
# For two servers the scale $b$ is doubled. Every job takes twice as long, and $c_s^2$ is unchanged.
# Chapter 1 made this comparison for exponential service, and the fast server had the shorter
# sojourn at every load. But the first manager's case rests on **giants**, jobs many times longer
# than the mean, which hold more of the work under a Weibull than under an exponential.
#
# Chapter 5 showed that runs of practical length cannot be relied on below a shape of about 0.4. So
# here too the tables of results use your shape, while tests and examples use the **test shape**,
# which is yours or 0.4, whichever is larger.


# %%
def shop(servers: int, load: float, shape: float = WEIBULL_SHAPE) -> Queue:
    return Queue(ARRIVALS, Weibull(shape, mean=servers * load * ARRIVALS.mean), servers)


LOADS = [0.4, 0.7, 0.85, 0.925]
test_shape = max(WEIBULL_SHAPE, 0.4)
expert = {load: shop(1, load) for load in LOADS}
juniors = {load: shop(2, load) for load in LOADS}
b_one = [number(queue.service.scale) for queue in expert.values()]
b_two = [number(queue.service.scale) for queue in juniors.values()]
show({"load": LOADS, "$b$, one server": b_one, "$b$, two servers": b_two})

# %% [markdown]
# ## The recursion for two servers
#
# With one server, a job started after the previous job's exit. That is no longer so, because a
# short job can overtake a long one at the other bench. Instead we remember when each server will
# next be free. Jobs still *start* in order of arrival, each with the server who is free first:
#
# $$\text{start}_i = \max(\text{arrival}_i, \; \min(\text{free}_1, \text{free}_2)).$$
#
# That server is then busy until the start plus the service time. This is the recursion of
# [Kiefer and Wolfowitz (1955)](references.md#kiefer1955). The two juniors are alike, so we need not
# remember who is who, only the sooner and the later of their two times. Look at what a giant job
# does. It becomes `later` and stays there, while the jobs behind it use `sooner`. They are served
# at half the shop's full speed, where with the expert they would not be served at all.


# %%
def waits_with_two(arrivals: np.ndarray, services: np.ndarray) -> np.ndarray:
    sooner, later, waits = 0.0, 0.0, []
    for arrival, duration in zip(arrivals, services, strict=True):
        start = max(arrival, sooner)
        sooner, later = sorted([start + duration, later])
        waits.append(start - arrival)
    return np.array(waits)


# %% [markdown]
# Four jobs are enough to try it on, and to show both sides of the argument. A giant arrives at time
# 0, and would take the expert 10 units. Three small jobs, of half a unit each, arrive at times 1, 2
# and 3. Work out each job's sojourn in both shops before you look.

# %%
arrivals, sizes = np.array([0, 1, 2, 3]), np.array([10, 0.5, 0.5, 0.5])
fast = qlib.replay(arrivals, sizes).sojourns
slow = waits_with_two(arrivals, 2 * sizes) + 2 * sizes
show({"arrival": arrivals, "sojourn with the expert": fast, "with the juniors": slow})
check([sum(fast) == 37, sum(slow) == 23], "The sojourns add up to 37 and to 23.")

# %% [markdown]
# The expert finishes the giant at 10, and the others at 10.5, 11 and 11.5. So the small jobs take
# nearly as long as the giant. With the juniors, the giant takes until 20. But the second junior
# does each small job in one unit, just in time for the next, and nobody waits at all. One nurse is
# much worse off, and three are much better off. Now take the small jobs away. The giant still takes
# twice as long, and there is nobody to gain from the free bench.
#
# So the answer must depend on how often giants come, which is a matter of the shape, and on how
# many jobs arrive behind each, which is a matter of the load. To weigh the two we need long runs,
# and for those we switch to the library, once we have seen that it does what we do.

# %%
run = qlib.simulate(shop(2, 0.85, test_shape), 10_000, seed=SEED)
ours = waits_with_two(run.arrivals, run.services)
check(np.isclose(ours, run.waits, atol=1e-7 * ARRIVALS.mean), "All 10,000 waits are the same.")

# %% [markdown]
# ## Two answers without simulation
#
# **The approximation.** For several servers Allen–Cunneen ([Allen, 1990](references.md#allen1990))
# applies the same factor as before, now to the wait in M/M/$c$. [Chapter 1](01_theory.ipynb) found
# that wait for $c = 2$, so
#
# $$W_q \approx \frac{c_a^2 + c_s^2}{2} \cdot \frac{\rho^2}{1 - \rho^2} \cdot E[S].$$
#
# Here $E[S]$ is a junior's mean time, which is twice the expert's. Set this beside chapter 5's
# formula, and it says that the juniors' wait is $2\rho/(1 + \rho)$ times the expert's, *whatever*
# the variability. It makes no allowance for jobs overtaking a long one. That does not
# settle the sojourn, though. If the wait is long enough, this fixed share of it outweighs the
# slower repair, and the formula too picks the juniors. Exercise 6.1 finds when.

# %%
ratio = qlib.allen_cunneen(juniors[0.7]).mean_wait / qlib.allen_cunneen(expert[0.7]).mean_wait
check(np.isclose(ratio, 2 * 0.7 / 1.7), "At load 0.7 the formula's ratio is 1.4 / 1.7.")

# %% [markdown]
# **The numerical solution.** The state now consists of two numbers, so the random walk of chapter 5
# is of no use. Instead we use the fact that a Weibull time of shape below 1 is a **mixture of
# exponentials**, an *exponential time whose mean $\Theta$ (theta) is itself random*:
#
# $$e^{-(t/b)^\kappa} = E\bigl[e^{-t/\Theta}\bigr].$$
#
# Think of each job as having a hidden difficulty $\Theta$, and as exponential once that is known.
# This is why long jobs tend to go on: the longer one has lasted, the more likely it is to have
# drawn a large $\Theta$. Replace the continuous distribution of $\Theta$ by a few values, chosen by
# Gaussian quadrature, and the Weibull becomes a hyperexponential. Each server is then in one of a
# few memoryless phases, as in [chapter 4](04_service_variability.ipynb), and the queue that
# successive arrivals see is a Markov chain. `qlib.exact` solves that chain, adds more values of
# $\Theta$, and solves it again, until the wait stops changing. Exercise 6.5 does this by hand.
#
# The smaller the shape, the more values it takes. Below a shape of about 0.15 the solver cannot
# always reach its accuracy, and it fails first at light load. Simulation is no help there either.
# So `reference`, through which we call the solver, returns no value, and the tables and maps show a
# dash. Here are both shops.

# %%
MEASURES = {
    "L": "mean_in_system",
    "Lq": "mean_queue_length",
    "W": "mean_sojourn",
    "Wq": "mean_wait",
}
measures = list(MEASURES.values())
one, two = exact_table(expert, reference), exact_table(juniors, reference)
both = pd.concat([one, two]).sort_values(["queue", "servers"]).set_index(["load", "servers"])
show(both[measures].map(number))

# %% [markdown]
# Compare the rows in pairs. The columns for $L_q$ and $W_q$ count only the jobs on the shelf, which
# are the first manager's concern. Those for $L$ and $W$ count the jobs on the benches too, and are
# the ones that decide the argument. We test these numbers before we use them.
#
# ## The experiment
#
# The solver replaced the Weibull by a mixture and the simulator does not, so comparing the two is a
# real test of that step. We begin with runs of the same size as in chapter 5, and 95% $t$
# intervals. If the runs are long enough for the shape, about one interval in twenty should miss.
# Since the rows share their random numbers, they tend to miss together. The last column is positive
# where Allen–Cunneen is too high.

# %%
runs = qlib.sweep(juniors, WEIBULL_RUNS, WEIBULL_CUSTOMERS, warmup=WEIBULL_WARMUP, seed=SEED)

# %% tags=["hide-input"]
rows = []
for (load, queue), (symbol, measure) in product(juniors.items(), MEASURES.items()):
    found = stats.interval(runs[measure][runs.queue == load])
    true, guess = getattr(reference(queue), measure), getattr(qlib.allen_cunneen(queue), measure)
    rows.append([load, symbol, *map(number, [found, true, guess]), guess / true - 1])
headings = ["load", "measure", "simulated", "exact", "Allen–Cunneen", "its error"]
results = pd.DataFrame(rows, columns=headings)
show(results, formats={"its error": "+.1%"})

# %% [markdown]
# At heavy load such runs are too short to test the solver severely. So we make long ones, by
# chapter 5's rule of thumb, and apply its **equivalence test** at the test shape. An error of 5% is
# ruled out if the whole 99.8% interval lies within 5% of the solver's answer. We ask for that in
# all four measures at all four loads.


# %%
@cache
def long_runs(queue: Queue) -> pd.DataFrame:
    customers = round(50_000 * (ARRIVALS.scv + min(queue.service.scv, 10)) / (1 - queue.load))
    return qlib.replicate(queue, 30, customers, warmup=customers // 50, seed=SEED + 1)


test_juniors = [shop(2, load, test_shape) for load in LOADS]
tested = pd.concat(long_runs(queue) for queue in test_juniors)
check_close(tested, map(reference, test_juniors), measure=measures, within=0.05)

# %% [markdown]
# Again we make sure that the test can fail.


# %%
def passes(answer: float, queue: Queue) -> bool:
    found = stats.interval(long_runs(queue).mean_wait, level=0.998)
    return 0.95 * answer < found.low and found.high < 1.05 * answer


wrong = [passes(k * reference(q).mean_wait, q) for q in test_juniors for k in (0.93, 1.07)]
check(not any(wrong), "Answers that are 7% too low or too high fail at every load.")

# %% [markdown]
# Then we put the exact answer and Allen–Cunneen through it, at your own shape. A pass says only
# that an answer is within 5%. Where even the exact answer fails, the runs are too short for the
# shape, and say nothing about the formula.


# %%
def judge(queue: Queue) -> dict:
    found = stats.interval(long_runs(queue).mean_wait, level=0.998)
    row = {"load": queue.load, "simulated (99.8%)": number(found)}
    for name, solve in {"exact": reference, "Allen–Cunneen": qlib.allen_cunneen}.items():
        wait = solve(queue).mean_wait
        row |= {name: number(wait), f"{name} passes": passes(wait, queue)}
    return row


verdicts = pd.DataFrame(judge(queue) for queue in juniors.values())
show(verdicts)

# %% [markdown]
# ## The wait and the sojourn disagree
#
# Which shop is better? The figure splits the exact sojourn into its two parts. Each pair of bars is
# scaled so that the expert's sojourn is 100%, and the numbers on top are in time units. Going from
# one server to two, the wait shrinks and the service doubles. The nurses care about the whole bar.

# %% tags=["hide-input"]
axes = plots.subplots(1, 4, height=3.0, sharey=True)
for ax, load in zip(axes, LOADS, strict=True):
    places, pair = ["one\nfast", "two\nslow"], [expert[load], juniors[load]]
    totals = np.array([reference(queue).mean_sojourn for queue in pair])
    serving = np.array([100 * queue.service.mean for queue in pair]) / totals[0]
    waiting = 100 * totals / totals[0] - serving
    waiting, serving = np.nan_to_num([waiting, np.where(np.isnan(waiting), 0, serving)])
    ax.bar(places, waiting, 0.65, label="wait", color=plots.COLORS[4])
    ax.bar(places, serving, 0.65, waiting, label="service", color=plots.COLORS[0])
    for place, total, top in zip(places, totals, waiting + serving, strict=True):
        ax.text(place, top + 2, number(total) or "not\nsolved", ha="center", va="bottom", size=8.5)
    ax.set(title=f"load {load}")
    ax.grid(False, axis="x")
axes[0].set(ylabel="mean sojourn (% of the expert's)", ylim=(0, max(110, 1.08 * ax.get_ylim()[1])))
figure("Two slow servers have the shorter wait, and twice the service time.", legend="above")

# %% [markdown]
# The larger the share of service in the expert's bar, the more it costs to double it. That share
# falls as the load rises, so the speed of a single repair matters less in a busy shop.
#
# At heavy load the two bars can differ by less than the noise in a run, and independent runs would
# not tell them apart. So we use **common random numbers**, as in [chapter 3](03_sjf.ipynb). Given
# the same seed, the expert gets the very jobs that the juniors got, at the very same times, and
# both shops meet the same giants. We take two servers minus one in each pair of runs, so a negative
# number favours the juniors, and give a paired $t$ interval. First the change in the wait:

# %%
paired = qlib.sweep(expert, WEIBULL_RUNS, WEIBULL_CUSTOMERS, warmup=WEIBULL_WARMUP, seed=SEED)
changes = (runs[measures] - paired[measures]).groupby(runs.queue.rename("load"))


def show_changes(measure: str) -> None:
    found = changes[measure].apply(stats.interval).to_frame("simulated change")
    show(found.assign(exact=(two[measure] - one[measure]).to_numpy()).map(number))


show_changes("mean_wait")

# %% [markdown]
# Compare the widths of these intervals with those of the experiment's table, which came from the
# same runs of the juniors. Like those, they can miss together. So we check the exact savings on the
# long runs at the test shape, by giving their jobs to the expert too.

# %%
test_expert = [shop(1, load, test_shape) for load in LOADS]
long_paired = pd.concat(long_runs(queue) for queue in test_expert)
long_changes = tested.assign(mean_wait=tested.mean_wait - long_paired.mean_wait)
true_changes = exact_table(test_juniors, reference).mean_wait
true_changes -= exact_table(test_expert, reference).mean_wait
check_between(long_changes, None, 0, "At all four loads the juniors have the shorter mean wait.")
check_close(long_changes, true_changes, within=0.05)

# %% [markdown]
# Now the change in the sojourn, from the short runs again.

# %%
show_changes("mean_sojourn")

# %% tags=["hide-input"]
intervals = changes.mean_sojourn.apply(stats.interval)
exact_changes = dict(zip(LOADS, two.mean_sojourn - one.mean_sojourn, strict=True))
held = [load for load in LOADS if exact_changes[load] in intervals[load]]
say(
    f"The interval excludes zero {wording.at_loads(x for x in LOADS if 0 not in intervals[x])}, "
    f"and holds the exact change {wording.at_loads(held)}."
)

# %% [markdown]
# The exact changes in the wait and in the sojourn differ by the expert's mean service time. That is
# what the juniors add to each repair, and they win only if they take more than that off the wait.
#
# An interval that excludes zero is the same as a paired $t$ test that finds a difference at the 5%
# level. That does not make the difference large. So ask whether the win is worth having. No
# hospital knows its arrival rate well enough to act on a difference of a fraction of one per cent.
# So we give each change as a share of the expert's sojourn, and **call anything under 1% a tie**.
# The hospital may then choose on other grounds, such as who does the repairs when somebody is ill.


# %%
def sojourn_change(load: float, shape: float = WEIBULL_SHAPE) -> float:
    fast, slow = reference(shop(1, load, shape)), reference(shop(2, load, shape))
    return slow.mean_sojourn / fast.mean_sojourn - 1


change = np.array([sojourn_change(load) for load in LOADS])
ties = [None if np.isnan(x) else abs(x) < 0.01 for x in change]
show({"load": LOADS, "change": change, "a tie": ties}, formats={"change": "+.2%"})

# %% [markdown]
# ### Why
#
# We can settle the managers' argument by accounting for the *work* in the shop, measured in the
# expert's time: how long the expert would need to finish everything that is there, if nothing more
# came. Work is a good thing to count because both shops receive exactly the same amount of it. For
# this section, let $S$ be the time that the *expert* would need for a job, and let the subscripts 1
# and 2 stand for the number of servers.
#
# **Step 1: the expert's shop.** A job adds $S$ to the work present for as long as it waits, and
# then an amount that falls from $S$ to 0 during a time $S$. Drawn against time, that is a rectangle
# followed by a triangle, as in chapter 4. Jobs come at the rate $\lambda$, and their size is
# independent of their wait. So the average work present is
#
# $$V_1 = \lambda \bigl(E[S] \, W_{q,1} + E[S^2]/2\bigr).$$
#
# **Step 2: the juniors' shop.** The only change is that the fall from $S$ to 0 takes a time $2S$:
#
# $$V_2 = \lambda \bigl(E[S] \, W_{q,2} + E[S^2]\bigr).$$
#
# **Step 3: compare.** Two busy juniors clear work exactly as fast as the expert. But when there is
# only one job in the shop, one junior stands idle. The expert works at full speed whenever there is
# any work at all, so the juniors are never ahead, and their extra backlog $V_2 - V_1$ is at
# least 0. Subtract, and divide by $\rho = \lambda E[S]$:
#
# $$W_{q,1} - W_{q,2} = \frac{1 + c_s^2}{2} \, E[S] - \frac{V_2 - V_1}{\rho}.$$
#
# The first term is the first manager's point. It is the mean remainder of a job in progress, which
# an arrival can now overtake. The second term is the wait that the idle junior adds.
#
# **Step 4: add the service,** which takes $E[S]$ longer. This is the second manager's point:
#
# $$W_2 - W_1 = \frac{1 - c_s^2}{2} \, E[S] + \frac{V_2 - V_1}{\rho}.$$
#
# We have no formula for $V_2 - V_1$, so this does not replace the solver. But we know its sign, and
# the argument assumed nothing about the distribution of the gaps or of the jobs. That is enough for
# a general rule.
#
# If $c_s^2 \le 1$, neither term is negative, so the juniors cannot win at any load, just as in
# chapter 1. If $c_s^2 > 1$ the first term is negative, and the juniors win if it outweighs the
# second, which is small when they are seldom left with just one job between them. They cannot win
# in a nearly empty shop, where nobody waits under either plan and the slower repair is the only
# difference. **To win, two slow servers need both variable service and enough load.**
#
# ### Where it reverses
#
# The solver is fast, so we can afford a whole map of exact answers. `on_map` works out any
# function of load and shape over a grid.


# %%
def on_map(function: Callable[[float, float], float]) -> pd.DataFrame:
    table = pd.DataFrame(index=sorted({0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, WEIBULL_SHAPE}))
    for load in [0.25, 0.4, 0.55, 0.7, 0.85, 0.925]:
        table[load] = [function(load, shape) for shape in table.index]
    return table.rename_axis(index="Weibull shape", columns="load")


# %%
longer = on_map(sojourn_change)
ax = error_map(plots.subplots(height=3.4), longer)
error_key(ax, "change in the mean sojourn, from one fast server to two slow ones (%)")
figure("The change in the sojourn from one server to two, by load and shape.", "gg2_sojourn_map")
check(longer.loc[1.0] > 0, "With exponential service the expert is better at every load.")
check(longer.loc[0.4].min() < 0, "At shape 0.4 the juniors are better at some load.")

# %% [markdown]
# Each cell is one pair of shops. A positive number is the percentage by which the juniors keep the
# equipment longer, a negative one is a win for them, and a grey cell is a tie. Lower rows have more
# variable service, and the top row is the exponential. Follow the row for your shape from left to
# right, and see whether the sign changes. Then go down a column, and see how more variable service
# favours the juniors. The border between the two signs is the answer to the hospital's question.
#
# As the load tends to 1 the percentages must tend to zero, though a row need not do so steadily.
# The difference between the shops stays bounded, while the sojourn itself grows without limit. So
# in a busy enough shop the choice matters little, and what the hospital needs is more capacity of
# either kind.
#
# Step 3 gives us an independent test of every cell. The juniors should save some of the wait, but
# never more than the mean remainder of a job. At very small shapes they save nearly all of it, so
# we allow for the solver's own error.


# %%
def share_of_remainder(load: float, shape: float) -> float:
    fast, slow = shop(1, load, shape), shop(2, load, shape)
    remainder = (1 + fast.service.scv) / 2 * fast.service.mean
    saving = reference(fast).mean_wait - reference(slow).mean_wait
    return (saving - reference(slow).error) / remainder


saved = on_map(share_of_remainder).stack().dropna()
check((saved > 0) & (saved < 1), "In every solved cell the wait falls, by less than the remainder.")

# %% [markdown]
# ## A map of Allen–Cunneen's error
#
# Over the same loads and shapes we now ask how far the approximate mean wait lies from the exact
# one, for one server and for two. Orange means too high and blue too low. A grey cell is within 1%.


# %%
def error(queue: Queue) -> float:
    return qlib.allen_cunneen(queue).mean_wait / reference(queue).mean_wait - 1


errors_one = on_map(lambda load, shape: error(shop(1, load, shape)))
errors_two = on_map(lambda load, shape: error(shop(2, load, shape)))

# %%
left, right = plots.subplots(1, 2, sharey=True, height=3.5)
error_map(left, errors_one).set(title="one server")
error_map(right, errors_two).set(title="two servers", ylabel="")
error_key([left, right], "error of the Allen–Cunneen mean wait (%)")
figure("Allen–Cunneen's error by load and shape, for one server and for two.", "gg2_error_map")

# %% [markdown]
# Find the load and the shape nearest to your own, and the cell gives the formula's error there.
# Between the two maps, see what the second server does to the same cell. Here is the largest error
# at each load, over both maps and all the rows that have no dash.

# %%
largest = pd.concat([errors_one, errors_two]).dropna().abs().max()
show(largest.rename("largest error"), formats={"largest error": ".1%"})
check(largest.idxmin() == 0.925, "It is smallest at the heaviest load.")

# %% [markdown]
# The explorer shows one row of both maps at a time, with the waits behind the percentages. It
# starts at the test shape. Slide the shape down from 1 and watch what happens to the gap between
# the lines. Then raise the load: does the error shrink in time units too, or only as a share of the
# wait?

# %%
rows = []
for servers, load, shape in product([1, 2], errors_one.columns, errors_one.index):
    queue = shop(servers, load, shape)
    waits = reference(queue).mean_wait, qlib.allen_cunneen(queue).mean_wait
    rows.append([f"G/G/{servers}", load, shape, error(queue), *waits])
cells = pd.DataFrame(rows, columns=["queue", "load", "shape", "error", "exact", "Allen–Cunneen"])

# %%
explore(
    cells,
    "The error of Allen–Cunneen's mean wait against the load, for one server and for two.",
    x="load",
    y="error",
    hue="queue",
    sliders="shape",
    readout=["exact", "Allen–Cunneen"],
    start={"shape": test_shape},
    formats={"error": "+.1%", "exact": ".4g", "Allen–Cunneen": ".4g"},
)

# %% [markdown]
# ### Two sources of error
#
# The maps hold for this chapter's arrivals only, and other arrivals can change even the sign. With
# two servers the approximation makes two separate mistakes, and we have met both.
#
# - **It misjudges the arrivals** (chapter 5), coming out too high for regular ones and often too
#   low for bursty ones. A second server magnifies this, since a job now waits only if *several*
#   have come close together, which regular arrivals seldom do and bursty ones often do.
# - **It overstates the harm of variable service** (chapter 4), because it ignores that jobs can
#   overtake a long one. This pushes it too high.
#
# Let us try the three kinds of arrivals from chapter 5, at the test shape.

# %%
bursts = qlib.HyperExponential(probs=(0.75, 0.25), means=(1, 5))
KINDS = {"regular (Erlang-3)": Erlang(3, 1), "Poisson": Exponential(1), "bursty (H2)": bursts}
service, rows = Weibull(test_shape, mean=1), []
for kind, servers in product(KINDS, [1, 2]):
    queues = [Queue.at_load(load, service, servers, arrivals=KINDS[kind]) for load in LOADS]
    rows.append([kind, servers, *map(error, queues)])

# %%
columns = [f"error at load {load}" for load in LOADS]
by_kind = pd.DataFrame(rows, columns=["arrivals", "servers", *columns])
show(by_kind, "gg2_by_arrivals", dict.fromkeys(columns, "+.1%"))

# %% [markdown]
# The Poisson pair is the one to start from. Its first row is zero, because there the formula is
# Pollaczek–Khinchine, so its second row shows the mistake about service on its own. With regular
# arrivals the two mistakes add up. With bursty arrivals they have opposite signs, and either can be
# the larger.

# %%
regular_1, regular_2, poisson_1, poisson_2, bursty_1, bursty_2 = by_kind[columns].to_numpy()
check((regular_2 > regular_1) & (regular_1 > 0), "Regular: too high, and more so for two servers.")
check(np.isclose(poisson_1, 0) & (poisson_2 > 0), "Poisson: exact for one, and too high for two.")
check(bursty_1 < 0, "Bursty: too low for one server.")
check(bursty_2 < poisson_2, "Bursty: for two, the signed error is below that for Poisson arrivals.")

# %% [markdown]
# ## Trap: checking the approximation on the wrong measure
#
# An engineer who wants to test Allen–Cunneen will often compare $W$ or $L$, since those are what a
# shop records. But $W$ is the wait plus a mean service time that the formula gets right by
# construction. At light load, where the approximation tends to be weakest, that service time can be
# a large part of $W$, and makes the relative error look small. Here is the same formula on the same
# queue, two juniors at load 0.25 and the test shape, scored both ways.

# %%
quiet = shop(2, 0.25, test_shape)
guess, truth = qlib.allen_cunneen(quiet), reference(quiet)
on_wait = guess.mean_wait / truth.mean_wait - 1
on_sojourn = guess.mean_sojourn / truth.mean_sojourn - 1
show({"error in $W_q$": f"{on_wait:+.1%}", "error in $W$": f"{on_sojourn:+.1%}"})

# %% [markdown]
# The arithmetic is simple. The error in time units is the same for $W$ as for $W_q$, so the
# relative error of $W$ is that of $W_q$ multiplied by $W_q / W$, the share of the sojourn that is
# spent waiting.

# %%
waiting_share = truth.mean_wait / truth.mean_sojourn
check(np.isclose(on_sojourn, on_wait * waiting_share), "The two errors differ by that factor.")

# %% [markdown]
# **The remedy** is to score a formula on the part that it actually predicts, which is $W_q$, and at
# the load where it will be used. If the promise to the nurses is about $W$, then the smaller figure
# is the one that matters to them. It is just poor evidence that the formula is good.
#
# For two chapters we have chosen the length of our runs by a rule of thumb, and had exact answers
# to tell us that it worked. [Chapter 7](07_run_length.ipynb) shows how to choose when there are
# none, and what goes wrong with simpler rules.
#
# ## Findings
#
# - With two servers and Weibull service of the test shape, long runs rule out an error of 5%
#   between simulation and the solver, in $L$, $L_q$, $W$ and $W_q$ at all four loads.
# - Two servers of half the speed give a shorter mean wait than one fast server, in every solved
#   cell of our map. They save less than the mean remainder of a job.
# - They can shorten the sojourn only if service is more variable than exponential, and the load is
#   high enough. At shape 0.4 they do so at some of the loads mapped.
# - On our maps, from load 0.25 to 0.925, Allen–Cunneen's largest error is least at the heaviest
#   load. At the test shape, a second server makes it worse for Erlang-3 arrivals, and for Poisson
#   arrivals it is exact for one server only.
# - Scoring it on the sojourn hides part of its error.

# %% tags=["hide-input"]
outcome = wording.changes_in_words(dict(zip(LOADS, change, strict=True)))
unsolved = errors_two.columns[errors_two.loc[WEIBULL_SHAPE].isna()]
say(
    f"With {wording.distribution_in_words(ARRIVALS, 'gaps')} and shape {WEIBULL_SHAPE:g}, the "
    f"juniors' mean sojourn is {outcome}. For two servers Allen–Cunneen passed the 5% test "
    f"{wording.at_loads(verdicts.load[verdicts['Allen–Cunneen passes']])}, and the exact wait "
    f"passed {wording.at_loads(verdicts.load[verdicts['exact passes']])}."
)
if test_shape != WEIBULL_SHAPE:
    say(f"Runs at this shape cannot be relied on, so the tests used shape {test_shape:g}.")
if unsolved.size:
    say(f"For two servers the solver cannot reach its accuracy {wording.at_loads(unsolved)}.")

# %% [markdown]
# ## Exercises
#
# **Exercise 6.1.** With a pencil: when does Allen–Cunneen say that the juniors have the shorter
# sojourn? Above what load is that, for Erlang-3 arrivals and shape $1/2$? And for shape 0.6, where
# $c_s^2 = 3.09$?

# %% [markdown] tags=["hint"]
# **Hint.**
# The formula has the juniors save a share $1 - 2\rho/(1 + \rho)$ of the expert's wait. They must
# save more than the expert's mean service time.

# %% [markdown] tags=["solution"]
# **Solution.**
# The saving is $\frac{c_a^2 + c_s^2}{2} \cdot \frac{\rho}{1 + \rho} \cdot E[S]$, so the juniors win
# if $c_a^2 + c_s^2 > 2(1 + \rho)/\rho$. At shape $1/2$ the left side is $16/3$, which gives
# $\rho > 0.6$. At shape 0.6 it is 3.42, and the right side never falls below 4, so the formula
# always picks the expert. It understates what the juniors save, so it asks for more variability and
# more load than they really need.

# %% tags=["solution"]
fast_and_slow = [Queue(Erlang(3, 1), Weibull(0.5, mean=0.6 * c), c) for c in (1, 2)]
guessed = [qlib.allen_cunneen(queue).mean_sojourn for queue in fast_and_slow]
true = [qlib.exact(queue).mean_sojourn for queue in fast_and_slow]
check([np.isclose(*guessed), true[1] < true[0]], "The formula has a tie, but the juniors win.")

# %% [markdown]
# **Exercise 6.2.** Extend `waits_with_two` to any number of servers. A third junior joins the shop
# for the 10,000 jobs of `run`. What is their mean wait now?

# %% tags=["exercise"]
# Your code here. Call the mean wait with three servers my_wait.

# %%
check_answer("my_wait", qlib.replay(run.arrivals, run.services, servers=3).mean_wait)

# %% [markdown] tags=["hint"]
# **Hint.**
# Keep a sorted list of the times at which the servers are next free. Each job changes its first
# item.

# %% [markdown] tags=["solution"]
# **Solution.**
# Only the earliest time is ever needed, so with many servers a heap (Python's `heapq`) is quicker
# than sorting.

# %% tags=["solution"]
free, delays = [0.0] * 3, []
for arrival, duration in zip(run.arrivals, run.services, strict=True):
    start = max(arrival, free[0])
    free = sorted([start + duration, *free[1:]])
    delays.append(start - arrival)
with_three = np.mean(delays)
check_answer("with_three", qlib.replay(run.arrivals, run.services, servers=3).mean_wait)

# %% [markdown]
# **Exercise 6.3.** A third manager proposes to give each junior a shelf of their own, and to deal
# out the jobs alternately. What does that do to the mean wait? Simulate four million jobs at the
# shop `shared` below, deal them out, and replay each junior's share.

# %%
shared = Queue(Erlang(k=3, mean=1), Weibull(shape=0.6, mean=1.4), servers=2)

# %% tags=["exercise"]
# Your code here. Call the mean wait with separate shelves my_dealt.

# %%
check_answer("my_dealt", qlib.exact(Queue(Erlang(6, 2), shared.service)).mean_wait, within=0.05)

# %% [markdown] tags=["hint"]
# **Hint.**
# `times[0::2]` takes every second item, and `times[1::2]` the others. Give one junior's arrival and
# service times to `qlib.replay`.

# %% [markdown] tags=["solution"]
# **Solution.**
# Each junior sees the sum of two Erlang-3 gaps, which is Erlang-6 of mean 2. These arrivals are
# more regular, which helps. But a job can now be stuck behind a long one while the other bench is
# free, which hurts far more. Without the shared shelf, the juniors lose even their advantage in the
# wait.

# %% tags=["solution"]
dealt = qlib.simulate(shared, 4_000_000, seed=SEED, arrays=True)
apart = np.mean([qlib.replay(dealt.arrivals[i::2], dealt.services[i::2]).mean_wait for i in (0, 1)])
own_shelf = Queue(Erlang(6, 2), shared.service)
check_answer("apart", qlib.exact(own_shelf).mean_wait, within=0.05)
alone = Queue(shared.arrivals, shared.service.with_mean(0.7))
plans = {"shared shelf": shared, "expert": alone, "separate shelves": own_shelf}
plan_waits = {name: qlib.exact(plan).mean_wait for name, plan in plans.items()}
show(plan_waits)
check(np.diff(list(plan_waits.values())) > 0, "Separate shelves give the longest mean wait.")

# %% [markdown]
# **Exercise 6.4.** Suppose that the hospital hires a second *expert* instead, so that service times
# stay as they were. Starting from one server at load 0.85 and the test shape, by what factor does
# the mean wait fall? Would Allen–Cunneen have told you?

# %% [markdown] tags=["hint"]
# **Hint.**
# The load halves. Look at the map to see what that does to the approximation.

# %% [markdown] tags=["solution"]
# **Solution.**
# The wait falls by far more than half. Adding capacity moves a queue from the side of the map where
# the formula is good towards the side where it may not be, so a formula that has been checked on
# today's queue has not been checked on the queue that you plan to build.

# %% tags=["solution"]
before, after = shop(1, 0.85, test_shape), shop(2, 0.425, test_shape)
factor = reference(before).mean_wait / reference(after).mean_wait
promised = qlib.allen_cunneen(before).mean_wait / qlib.allen_cunneen(after).mean_wait
show({"exact factor": factor, "by Allen–Cunneen": promised})
check(factor > 4, "The wait falls to less than a quarter.")

# %% [markdown]
# **Exercise 6.5.** For shape $\kappa = 1/2$ the random mean has a simple form: $\Theta$ is a gamma
# variable of shape $1/2$, scaled to have mean $E[S]$. Use this to solve the two-server queue
# yourself, with Erlang-3 arrivals at load 0.7. How many branches do you need?

# %% [markdown] tags=["hint"]
# **Hint.**
# `scipy.special.roots_genlaguerre(n, -0.5)` gives $n$ values and weights that have the same first
# $2n - 1$ moments as that gamma distribution. Make a `HyperExponential` of them, and `qlib.exact`
# will solve it as a quasi-birth–death process.

# %% [markdown] tags=["solution"]
# **Solution.**
# One branch is an exponential, and is far off. Two already have the right variance, and come close.
# More branches refine the shape, and a handful are enough for any practical purpose.

# %% tags=["solution"]
from scipy.special import roots_genlaguerre  # noqa: E402

target = qlib.exact(Queue(Erlang(3, 1), Weibull(0.5, mean=1.4), servers=2)).mean_wait
steps = []
for n in (1, 2, 4, 8, 16):
    values, weights = roots_genlaguerre(n, -0.5)
    mixture = qlib.HyperExponential(weights / weights.sum(), values).with_mean(1.4)
    wait = qlib.exact(Queue(Erlang(3, 1), mixture, servers=2)).mean_wait
    steps.append({"branches": n, "scv": mixture.scv, "mean_wait": wait, "error": wait / target - 1})
show(steps, formats={"error": "+.2%"})
check([abs(step["error"]) < 0.001 for step in steps[3:]], "Eight branches are good to 0.1%.")

# %% [markdown]
# **Exercise 6.6.** Why stop at two? The same money would buy $c$ workers, each at $1/c$ of the
# expert's speed. With Erlang-3 arrivals at load 0.7, which number gives the shortest sojourn, and
# how does it depend on the shape? What else would you want to know before advising the hospital?

# %% [markdown] tags=["hint"]
# **Hint.**
# With each further bench it takes one more giant to block the shop. Each also adds the
# same amount to every repair. Try shapes 0.4, 0.5 and 0.8.

# %% [markdown] tags=["solution"]
# **Solution.**
# The more variable the jobs, the larger the best number of benches. The mean is not everything,
# though: with $c$ benches the largest jobs take $c$ times as long, and they may be the equipment
# that matters most. And if the expert can tell a loose cable at a glance,
# [shortest job first](03_sjf.ipynb) lets it past the waiting giants with no loss of speed.

# %% tags=["solution"]
sojourns = pd.DataFrame(index=pd.Index([1, 2, 3], name="servers"))
for kappa in (0.4, 0.5, 0.8):
    teams = [Queue(Erlang(3, 1), Weibull(kappa, mean=0.7 * c), c) for c in sojourns.index]
    sojourns[f"$W$ at shape {kappa}"] = [qlib.exact(team).mean_sojourn for team in teams]
show(sojourns)
check(sojourns.idxmin() == [3, 2, 1], "Of these teams, the best have 3, 2 and 1 servers.")

# %% [markdown]
# ## Further reading
#
# - [Kiefer and Wolfowitz (1955)](references.md#kiefer1955) give the recursion for any number of
#   servers.
# - [Allen (1990)](references.md#allen1990) is the textbook source of the approximation that we
#   mapped.
# - [Whitt (1993)](references.md#whitt1993) is the place to go for better approximations to
#   G/G/$c$.
# - [Harchol-Balter (2013)](references.md#harcholbalter2013) asks how many servers are best, and
#   much else about very variable jobs, in the setting of computer systems.
