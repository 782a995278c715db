"""The tools around the course's library: the `qlib` command, the log tool and the report builder.

Read `cli/command.py` first. It calls `reading` (a file to a `Log`), `logs` (a `Log` to findings)
and `publish` (the notebooks to a paper and a site). Nothing here is public under this name:
programs use `qlib.read_log`, `qlib.analyze`, `qlib.plots.logs` and `qlib.cli.main`.
"""
