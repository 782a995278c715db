"""The paper's numbers and tables for G/G/1."""

import pandas as pd

from qlib.notebook import quote, table, wording
from qlib.notebook.reference import SIMULATED
from qlib.notebook.wording import number

scales = pd.DataFrame([b, 2 * b], ["b, one server", "b, two servers"], [f"{x:g}" for x in LOADS])
table(scales.rename_axis("load").map(number), "gg1_scales")

# Where the solver has no answer, the chapter's two bounds agree to more figures than are quoted.
mean_waits = limits["exact"].fillna(limits["upper bound"])
caveat = ""
if test_shape != kappa:
    caveat = (
        f"At shape {kappa:g}, measuring $E[S^2]$ alone to 5% takes about {jobs_needed(kappa):.0e} "
        "jobs. A run that misses the rare long jobs reports too short a wait, often with a narrow "
        f"interval. That is why we test the simulator at shape {test_shape:g}."
    )
if unsolved:
    caveat += (
        f" The solver cannot reach its accuracy {wording.at_loads(unsolved)}, so the table has "
        "dashes there. The text uses upper and lower bounds, which agree to the figures given."
    )

is_exact = all(truth.method != SIMULATED for truth in truths)
quote(
    gg1_arrivals=wording.distribution_in_words(ARRIVALS, "gaps"),
    gg1_arrival_scv=ARRIVALS.scv,
    gg1_shape=f"{kappa:g}",
    gg1_test_shape=f"{test_shape:g}",
    gg1_service_scv=number(scv),
    gg1_runs=WEIBULL_RUNS,
    gg1_customers=WEIBULL_CUSTOMERS,
    gg1_warmup=WEIBULL_WARMUP,
    gg1_longest=f"{tested.customers.max() / 1e6:.1f} million",
    gg1_truth="the exact solution" if is_exact else "a separate simulation good to 0.5%",
    gg1_wait_light=number(mean_waits[0.4]),
    gg1_wait_heavy=number(mean_waits[0.925]),
    gg1_error_light=wording.error_in_words(error(shop(0.4))),
    gg1_passed=wording.at_loads(verdicts.load[verdicts["Allen–Cunneen passes"]]),
    gg1_exact_passed=wording.at_loads(verdicts.load[verdicts["exact passes"]]),
    gg1_miss_light=wording.percent(misses[0.4].abs().max()),
    gg1_miss_heavy=wording.percent(misses[0.925].abs().max()),
    gg1_settled=wording.at_loads(settled.index[settled]),
    gg1_rare_share=wording.percent(rare_share(kappa)),
    gg1_caveat=caveat,
)
