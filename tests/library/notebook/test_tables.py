import pandas as pd
import pytest

import qlib
from qlib import Interval, Queue
from qlib.notebook import beside_theory, exact_table, quote, show


def cells(markdown):
    return [line.strip("| ").split(" | ") for line in markdown.splitlines() if "--" not in line]


def test_each_column_gets_the_digits_that_it_needs(shown):
    columns = {
        "load": [0.4, 0.925],
        "mean_wait": [0.0123456, 19.29547],
        "time": [8.0, 14.5 + 1e-14],
        "pvalue": [1e-9, 0.0456],
        "found": [Interval(9.0213, 8.71, 9.33, 0.95), None],
        "error": [-0.256, 1e-17],
    }
    show(columns, formats={"error": "+.0%"})
    assert cells(shown[0]) == [
        ["load", "mean wait $W_q$", "time", "$p$", "found", "error"],
        ["0.4", "0.0123", "8.0", "&#60; 0.001", "9.02 ± 0.31", "−26%"],
        ["0.925", "19.2955", "14.5", "0.046", "–", "0%"],
    ]


def test_a_queue_with_no_solution_gets_a_dash_and_labels_stay_text(shown):
    shops = {
        "$5 *fast*": Queue.at_load(0.5),
        "SJF": Queue.at_load(0.5, servers=2, discipline="sjf"),
    }
    beside_theory(qlib.sweep(shops, 5, 1000, seed=1), shops)
    headings, first, second = cells(shown[0])
    assert headings == ["queue", "simulated", "exact"]
    assert (first[0], first[2], second[2]) == ("<span>&#36;</span>5 &#42;fast&#42;", "1.000", "–")


def test_exact_values_line_up_with_a_sweep():
    shops = [Queue.at_load(0.9, servers=c) for c in (1, 2)]
    both = pd.merge(
        qlib.summarize(qlib.sweep(shops, 2, 100, seed=1)), exact_table(shops), validate="1:1"
    )
    assert both.mean_wait.tolist() == pytest.approx([9, 4.263157895])


def test_quoted_values_are_rounded(shown):
    quote(a=-0.123456, b=100_000, c=0.6, d=Interval(199.2, 187, 211.4, 0.95), e="M/M/$c$")
    quote(f=Interval(0.7, 0.7 - 1e-16, 0.7 + 1e-16, 0.95))
    values = [text.split(">")[1].split("<")[0] for text in shown]
    assert values == ["−0.123", "100,000", "0.6", "199 ± 12", "M/M/$c$", "0.7000 ± 0.0000"]
