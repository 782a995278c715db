"""From a file to a `Log`, with no knowledge of queueing. docs/log-tool/reading.md is the manual.

How reading decides, in the order in which `reader` calls on the modules:

1. `sources` finds the table, and `sample` sorts its columns into instants, amounts and days.
2. `roles` gives each role to the column that the user named; or else that an identity points to
   (arrival <= start <= departure; a wait, a service or a gap equals the time between two instants);
   or else whose heading is clear. `guesses` fills the rest, and each guess is a doubt.
3. `visits` measures each wait and service. A bare number takes its unit from an identity, or else
   shares that of its neighbours, which `units` holds to a likely load.
4. `outcomes` tells who gave up: by a word such as "abandoned", or by a service that never began.
5. `plausibility` stops a reading that is possible row by row, but unlikely as a whole.
6. `questions` tries each doubt's likeliest answer, and raises them as one, with a call that works.
"""

from qlib_tools.reading.log import Log
from qlib_tools.reading.reader import read_log

__all__ = ["Log", "read_log"]
