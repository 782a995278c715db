"""Analysis of a log of real customers: description, replay, recommended servers and roster.

Read analysis.py first: it calls each step in order. Most steps ask replayer.py what the waits
would have been with some number of servers. The steps compute findings, and rendering.py words
them through the files in templates/. plots.py draws them. docs/log-tool/logs.md is the manual.
"""

from qlib_tools.logs.analysis import analyze

__all__ = ["analyze"]
