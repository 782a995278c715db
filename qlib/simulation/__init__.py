"""Discrete-event simulation of queues. It never imports `theory`, so each can check the other.

Start with simpy_model.py, which is the whole model as plain SimPy processes. Then read
fifo_engine.py, which gets the same waits far faster from Lindley's recursion and the
Kiefer-Wolfowitz workload vector, and event_engines.py for the other disciplines. An engine is
given its customers by runs.py (`simulate`), day_runs.py (a `Day`) or replays.py (recorded times).
customers.py draws them, with common random numbers. event_table.py shows a run's event list.
"""

from qlib.simulation.replays import replay
from qlib.simulation.runs import simulate

__all__ = ["replay", "simulate"]
