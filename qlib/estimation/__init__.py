"""Confidence intervals from simulation. No answer here comes from queueing theory.

Read `replications.py` first: independent runs and their t intervals. `sequential.py` has
`estimate`, which simulates until a precision is reached: a `Queue` through `long_runs.py`, with
`batch_means.py` and `quantiles.py`, and a `Day` through `day_estimates.py`. `confidence.py` turns a
mean and its standard error into an interval, and `heavy_tails.py` warns when it cannot be trusted.
"""
