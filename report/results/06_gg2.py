"""The paper's numbers and tables for G/G/2, and for the error of Allen–Cunneen."""

from itertools import product

from qlib.notebook import quote, table, wording
from qlib.notebook.reference import SIMULATED, reference
from qlib.notebook.wording import number

STAND_IN = " (where there is none, here or in the maps, a simulation good to 0.5% stands in)"
lines = results.rename(columns={"simulated": "G/G/2 simulated", "exact": "G/G/2 exact"})
lines.insert(2, "G/G/1 exact", [number(value) for value in one[measures].to_numpy().flat])
table(lines, "gg2_measures", {"load": "g", "its error": "+.1%"})

caveat = ""
if test_shape != WEIBULL_SHAPE:
    caveat = f"At shape {WEIBULL_SHAPE:g} the runs in the table are again too short to rely on."
if unsolved.size:
    caveat += (
        f" The solver cannot reach its accuracy for two servers {wording.at_loads(unsolved)}, "
        "which leaves dashes in the tables and maps."
    )

mapped = [shop(*cell) for cell in product((1, 2), longer.columns, longer.index)]
solved = all(reference(queue).method != SIMULATED for queue in mapped)
cuts = 1 - two.mean_wait / one.mean_wait
best_shape, best_load = longer.stack().dropna().idxmin()
quote(
    gg2_truth="the exact solution" + ("" if solved else STAND_IN),
    gg2_caveat=caveat,
    gg2_passed=wording.at_loads(verdicts.load[verdicts["Allen–Cunneen passes"]]),
    gg2_exact_passed=wording.at_loads(verdicts.load[verdicts["exact passes"]]),
    gg2_cut_light=wording.percent(cuts.iloc[0]),
    gg2_cut_heavy=wording.percent(cuts.iloc[-1]),
    gg2_sojourn=outcome,
    gg2_best_gain=wording.percent(longer.min(axis=None)),
    gg2_best_case=f"shape {best_shape:g} and load {best_load:g}",
    gg2_worst_loss=wording.percent(longer.max(axis=None)),
    gg2_error_light=wording.error_in_words(error(juniors[0.4])),
    gg2_test_light=wording.error_in_words(error(test_juniors[0])),
    gg2_test_heavy=wording.error_in_words(error(test_juniors[-1])),
    gg2_shapes=f"{errors_two.dropna().index.min():g} to 1",
    gg2_bound_lightest=wording.percent(largest[0.25]),
    gg2_bound_light=wording.percent(largest[0.4]),
    gg2_bound_heavy=wording.percent(largest[0.925]),
    gg2_undiluted=wording.error_in_words(on_wait),
    gg2_diluted=wording.error_in_words(on_sojourn),
)
