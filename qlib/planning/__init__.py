"""Staffing: the fewest servers with which a model meets its targets.

Read `staffing.py` first. It has `staff`, which tests each number of servers by theory, or else by
`simulated.py`. `rosters.py` does the same for each period of a `Day`. `targets.py`, `search.py` and
`roster_search.py` hold the targets and the two searches, which the log tool uses too. `steady.py`
is the usual Erlang C roster, and `shifts.py` covers a roster with shifts.
"""
