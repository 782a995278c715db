"""The descriptions of queues, and the types of the results that theory and simulation return.

Read queue.py first: a `Queue` is made of the distributions in families.py (whose base class is in
distribution.py) and a discipline from disciplines.py. day.py adds demand that varies with time.
measures.py defines the performance measures. solution.py, run.py and interval.py hold them for an
exact solution, one simulated run and a confidence interval. Nothing here solves or simulates.
"""
