import math

import numpy as np

from qlib.model.disciplines import SJF
from qlib.simulation.rules import Rules
from qlib.simulation.simpy_model import Customer, serve


def test_an_overloaded_line_costs_log_n_comparisons_a_customer():
    comparisons = 0

    class Priority(float):
        def __add__(self, other):
            return self

        def __lt__(self, other):
            nonlocal comparisons
            comparisons += 1
            return super().__lt__(other)

    count = 2000
    priorities = np.random.default_rng(1).random(count)
    serve([Customer(1, 10, 0, Priority(p)) for p in priorities], Rules(1, SJF, None, False))
    assert count < comparisons < 3 * count * math.log2(count)
