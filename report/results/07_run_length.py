"""The numbers that the paper quotes from chapter 7."""

from qlib.notebook import quote

at = cost.set_index(["queue", "load"])["customers"]
quote(
    length_settled=int(settled[-1]),
    length_warmup_formula=int(by_formula[-1]),
    length_cold_bias=f"{cold_bias:.0%}",
    length_tau=round(tau[0.9]),
    length_trials=COVERAGE_TRIALS,
    length_trap_trials=len(fifty),
    length_hasty=f"{engineer['held'].mean():.0%}",
    length_fifty=f"{fifty['held'].mean():.0%}",
    length_hasty_load=0.9,
    length_fifty_load=max(by_load),
    length_fifty_at_80=coverage(by_load[0.8]),
    length_fifty_at_90=coverage(by_load[0.9]),
    length_careful=f"{pd.concat(careful)['held'].mean():.0%}",
    length_precision=f"{100 * COST_PRECISION:g}%",
    length_middling=int(float(f"{at['M/M/1', 0.5]:.2g}")),
    length_heavy=int(float(f"{at['M/M/1', 0.9]:.2g}")),
    length_overhead=f"{overhead:.1f}",
)
