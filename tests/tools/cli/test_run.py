import json
import math
import os
import shlex
import subprocess
import sys
from dataclasses import replace

import pytest

import qlib
from qlib_tools.cli import main


def run(capsys, line):
    assert main(["run", *shlex.split(line), "--precision=10%", "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_three_answers_side_by_side(capsys):
    result = run(capsys, "M/M/2 --load 0.9 --seed 3")
    assert result["exact"]["mean_wait"] == pytest.approx(0.81 / 0.19)
    assert result["allen_cunneen"]["mean_wait"] == pytest.approx(0.81 / 0.19)
    found = qlib.estimate(qlib.Queue.at_load(0.9, servers=2), 0.1, seed=3)
    assert result["simulated"]["mean_wait"]["high"] == found.high
    assert len(result["simulated"]) == 6
    for name, found in result["simulated"].items():
        # Three times a 95% half-width is six standard errors.
        assert abs(found["mean"] - result["exact"][name]) < 1.5 * (found["high"] - found["low"])


@pytest.mark.parametrize(
    ("line", "kendall", "load"),
    [
        ("m/d/4 --load .5", "M/D/4", 0.5),
        ("M/E5/2 --load .5", "M/E5/2", 0.5),
        ("E3/H2/c --servers 2 --load .5", "E3/H2/2", 0.5),
        ("'M/M/1 SJF' --load .5", "M/M/1 SJF", 0.5),
        ("M/M/2/10 --load 1.5 --patience exp(2)", "M/M/2/10+M", 1.5),
        ("GI/G/2 --arrivals Erlang(3,2) --service Weibull(.8,1)", "E3/G/2", 0.25),
        ("--arrivals uniform --service E2(3) --load .4", "G/E2/1", 0.4),
        ("D/D/3 --load 1", "D/D/3", 1),
        ("M/M/2 --arrival-rate 3 --service-rate 3", "M/M/2", 0.5),
        ("M/D/1/inf/inf --lambda 1/4 --mu 1/2", "M/D/1", 0.5),
        ("M/M/s/∞ --servers 2 --lambda 1 --patience inf --capacity inf", "M/M/2", 0.5),
        ("(M/M/1):(FCFS/4/inf) --mu 5 --load 50%", "M/M/1/4", 0.5),
        ("M/M/1/LCFS/inf/inf --load .5 --max-customers inf", "M/M/1 LIFO", 0.5),
        ("M/G/1 --lambda .1 --service triangular(1,2,6)", "M/G/1", 0.3),
    ],
)
def test_notation(capsys, line, kendall, load):
    queue = run(capsys, line)["queue"]
    assert (queue["kendall"], queue["load"]) == (kendall, load)


def test_the_table_says_why_an_answer_is_absent(capsys):
    assert main(["run", "M/M/2", "--load=0.5", "--discipline=SJF", "--precision=0.1"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "mean wait, Wq - - 0.2" in text
    assert "No exact value" in text and "No Allen-Cunneen value" in text


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "required: COMMAND"),
        ("run M/M/1 --load x", "invalid float"),
        ("run M/M/1", "give --load"),
        ("run M/M/1 --load 1", "below 1"),
        ("run M/M/1 --load nan", "load must be"),
        ("run M/M/1 --load 2", "lower --load"),
        ("run M/M/1 --lambda 5 --mu 2", "use 3 or more servers"),
        ("run M/M/1 --lambda 0", "--arrival-rate must be"),
        ("run M/M/1 --lambda 1 --mu 2 --load .9", "give a load of 0.5"),
        ("run M/M/1 --lambda 1 --arrivals exp(2)x", "cannot read"),
        ("run M/M/1/inf/5 --load .5", "population"),
        ("run M/M/1/inf --load .5 --capacity 4", "contradicts --capacity"),
        ("run M/M/inf --lambda 6 --mu 2", "3 are in service"),
        ("run M/M/1+M --load .5", '"Exponential(mean=2)"'),
        ("run M/M/0 --load .5", "servers must be"),
        ("run M/X/1 --load .5", "like M/M/2"),
        ("run M/E0/1 --load .5", "Erlang k"),
        ("run M/G/1 --load .5", "needs --service"),
        ("run M/M/c --load .5", "needs --servers"),
        ("run M/M/4/2 --load .5", "capacity"),
        ("run M/M/2 --load .5 --servers 3", "contradicts --servers"),
        ("run M/M/2/5 --load .5 --capacity 6", "contradicts --capacity"),
        ("run M/E5/2 --load .5 --service Erlang(3)", "contradicts --service"),
        ("run M/M/2 --load .5 --patience 2", "Exponential(2)"),
        ("run M/M/2 --load .5 --precision 5", "--precision must be"),
        ("run M/M/2 --load .5 --seed -1", "--seed must be"),
        ("run M/G/1 --load .5 --service scipy.stats.lomax(1.5)", "infinite variance"),
        ("report 'no such'", "no notebooks in"),
    ],
)
def test_errors_take_one_line(capsys, line, words):
    assert main(shlex.split(line)) in (1, 2)
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and words in err


def test_warnings_take_one_line_each(capsys):
    assert main(["run", "M/M/1", "--load=0.9", "--max-customers=1e3"]) == 0
    out, err = capsys.readouterr()
    assert "unfinished" in out
    assert err and all(line.startswith("qlib: warning: stopped") for line in err.splitlines())


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (MemoryError, 1)])
def test_interruptions_take_one_line(capsys, monkeypatch, error, status):
    def fail(args):
        raise error

    monkeypatch.setattr("qlib_tools.cli.run_command.run", fail)
    assert main(["run"]) == status
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize("command", ["", "run", "analyze", "course", "notebooks", "report"])
def test_help(capsys, command):
    assert main([*command.split(), "--help"]) == 0
    assert capsys.readouterr().out.startswith(f"usage: qlib {command}")


def test_a_closed_pipe_is_quiet(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "qlib", "course", tmp_path]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_many_idle_servers_do_not_run_to_the_limit(capsys):
    assert main(["run", "M/M/100", "--load", "0.3", "--precision", "20%", "--json"]) == 0
    simulated = json.loads(capsys.readouterr().out)["simulated"]
    assert simulated["mean_queue_length"]["customers"] < 2 * simulated["mean_wait"]["customers"]


def test_rates_set_the_unit_of_time(capsys):
    for line in "--lambda 2 --mu 3", "--lambda 2 --load 2/3", "--arrivals exp(rate=2) --mu 3":
        assert run(capsys, f"M/M/1 {line}")["exact"]["mean_wait"] == pytest.approx(2 / 3)


def test_text_is_rounded_and_json_is_not(capsys):
    assert run(capsys, "M/M/2 --load .9")["queue"]["arrivals"] == f"Exponential(mean={1 / 1.8})"
    assert main(["run", "M/M/2", "--load=.9", "--precision=.1"]) == 0
    assert "Exponential(mean=0.5556)" in capsys.readouterr().out


def test_a_normal_distribution_is_cut_with_a_note(capsys):
    (note,) = run(capsys, "M/G/1 --load .5 --service normal(1,1)")["notes"]
    assert "cut at zero" in note and "16%" in note and "1.288" in note


def test_a_withheld_measure_leaves_the_rest(capsys, monkeypatch):
    solved = qlib.exact(qlib.Queue.at_load(0.5))
    monkeypatch.setattr(qlib, "exact", lambda queue: replace(solved, prob_wait=math.nan))
    result = run(capsys, "M/M/1 --load .5")
    assert result["exact"]["prob_wait"] is None and result["exact"]["mean_wait"] == 1
    assert main(["run", "M/M/1", "--load=.5", "--precision=.1"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "waiting - 0.5" in text and "No exact probability of waiting" in text


def test_each_class_has_its_own_answers(capsys):
    classes = '--class "urgent: 0.2, exp(1)" --class "routine: 4/5, Exponential(mean=2)"'
    result = run(capsys, f"M/M/1 --load 0.5 --discipline preemptive {classes}")
    assert list(result["by_class"]) == ["urgent", "routine"]
    assert result["by_class"]["urgent"]["exact"]["mean_wait"] == pytest.approx(1 / 17)
    for answers in result["by_class"].values():
        for name, found in answers["simulated"].items():
            assert abs(found["mean"] - answers["exact"][name]) < 1.5 * (
                found["high"] - found["low"]
            )


@pytest.mark.parametrize(
    "options, message",
    [
        ("M/M/1 --discipline priority", "--class"),
        ('M/M/1 --class "a: 0.5" --class "a: 0.5"', "twice"),
        ('M/M/1 --class "a: 0.5" --class "b: 0.6"', "sum to 1"),
        ('M/M/1 --class "a: 1, Uniform(0, 1)"', "write G"),
        ("M/M/1/5/PS", "capacity"),
    ],
)
def test_bad_classes_are_explained(capsys, options, message):
    assert main(["run", "--load=0.5", *shlex.split(options)])
    assert message in capsys.readouterr().err
