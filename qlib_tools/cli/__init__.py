"""The `qlib` command: it parses the arguments, calls the library and prints the answer.

Read command.py first: it lists the subcommands and reports their errors. `qlib run` is in
run_command.py, and reads its queue with kendall.py. `qlib analyze` is in analyze.py.
`qlib course`, `notebooks` and `report` are in course_commands.py, and parameters.py applies their
`--set`. values.py parses the numbers and distributions that any of them is given.
"""

from qlib_tools.cli.command import main

__all__ = ["main"]
