"""Functions that chapters call to show results, check claims and mark exercises.

Read `claims.py` first: it holds the checks behind every conclusion. `tables.py`, `figures.py`,
`explorers.py` and `outputs.py` show results in forms that reproduce exactly, and that the paper
can fetch by name. docs/course/chapters.md shows them in use.
"""

from qlib.notebook.claims import CheckFailed, check, check_between, check_close, expect_failure
from qlib.notebook.exercises import check_answer
from qlib.notebook.explorers import explore
from qlib.notebook.figures import figure
from qlib.notebook.outputs import escape, named, quote, say
from qlib.notebook.tables import show, table
from qlib.notebook.theory_tables import beside_theory, exact_table

__all__ = [
    "CheckFailed",
    "beside_theory",
    "check",
    "check_answer",
    "check_between",
    "check_close",
    "escape",
    "exact_table",
    "expect_failure",
    "explore",
    "figure",
    "named",
    "quote",
    "say",
    "show",
    "table",
]
