"""Read a file of customers into a `Log`. This folder knows no queueing theory.

Start with reader.py, which calls the rest in order: sources.py opens the file as a table of text
(table.py); sample.py and roles.py decide which column is which; quantities.py, timestamps.py and
timeline.py parse the times; visits.py and outcomes.py find each wait, service and abandonment; and
plausibility.py stops an unlikely result. The manual is docs/log-tool/reading.md.
"""

from qlib_tools.reading.log import Log
from qlib_tools.reading.reader import read_log

__all__ = ["Log", "read_log"]
