"""A question ends with the user's own command, amended, and that command works."""

import argparse
import inspect
import json
import shlex
import sys

import pytest

import qlib
from qlib_tools.cli import main, reading_options

LOG = "line,Kto i kiedy,Jak długo\n" + "".join(
    f"{'A & B' if i < 8 else 'C'},09:{i * i // 2:02}:10,{2 + i % 3}\n" for i in range(10)
)


@pytest.mark.skipif(sys.platform == "win32", reason="splits the command as a POSIX shell does")
def test_the_command_keeps_every_other_option(tmp_path, capsys):
    path = tmp_path / "my calls.csv"
    path.write_text(LOG, encoding="utf-8")
    options = ["--servers", "2", "--service-level", "80%", "--within", "20s", "--compare", "1", "2"]
    assert main(["analyze", str(path), *options, "--where", "line=A & B", "--json"]) == 1
    command = capsys.readouterr().err.splitlines()[-1]
    assert command.endswith("--service COLUMN")
    program, *arguments = shlex.split(command.replace("COLUMN", "3"))
    assert main(arguments) == 1  # the unit of the services is the next question
    program, *arguments = shlex.split(capsys.readouterr().err.splitlines()[-1])
    assert program == "qlib" and main(arguments) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["customers"], result["mean_service"], result["within"]) == (8, 172.5, 20)
    assert {row["servers"] for row in result["comparison"]} == {1, 2}


def test_the_call_keeps_the_servers_and_the_target(tmp_path, fill_in):
    path = tmp_path / "calls.csv"
    path.write_text(LOG, encoding="utf-8")
    analysis = fill_in(
        "nothing shows", {"service": 3}, qlib.analyze, path, 2, target_wait="1min", unit="min"
    )
    assert (analysis.mean_service, analysis.replay.servers) == (174, 2)
    assert analysis.recommendation is not None


def test_the_flags_are_the_keywords_of_read_log():
    reading_options.configure(parser := argparse.ArgumentParser())
    flags = set(reading_options.keywords(parser.parse_args([])))
    of_the_analysis = {"source", "servers", "agent", "priority"}
    assert flags == inspect.signature(qlib.read_log).parameters.keys() - of_the_analysis
