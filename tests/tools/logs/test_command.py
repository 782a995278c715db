import argparse
import json
import shlex

import matplotlib.pyplot as plt
import pytest

import qlib
from qlib import QlibError
from qlib_tools.cli import analyze


def run(*arguments):
    parser = argparse.ArgumentParser()
    analyze.configure(parser)
    assert "80% --within" in " ".join(parser.format_help().split())
    analyze.run(parser.parse_args(map(str, arguments)))
    plt.close("all")


def test_json_is_strict_and_matches_python(sample_path, capsys):
    run(sample_path, "--servers", 1, "--service-level", "80%", "--within", "20s", "--json")
    data = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    analysis = qlib.analyze(sample_path, 1, service_level=0.8, within=20)
    assert data == analysis.to_dict()
    assert (data["customers"], data["mean_service"]) == (718, analysis.mean_service)
    assert data["replay"]["mean_wait"] == analysis.replay.mean_wait > 0


def test_users_text_stays_text(tmp_path, capsys):
    path, heading = tmp_path / "$^{$\u202e.csv", "\x1b[31m$\\x$\u202e"
    path.write_text(f"{heading},service\n0,2\n1,2\n5,2\n", encoding="utf-8")
    plot = tmp_path / "plot.svg"
    run(path, "--arrival", heading, "--servers", 1, "--target-wait", 0, "--plot", plot)
    shown = capsys.readouterr().out
    assert "\\x1b[31m" in shown
    assert shown.replace("\n", "").isprintable()
    assert "Mean wait by number of servers: use 2" in plot.read_text(encoding="utf-8")
    with pytest.raises(QlibError) as error:
        run(path, "--servers", 1)
    assert str(error.value).replace("\n", "").isprintable()


def test_a_plot_never_replaces_the_input(tmp_path):
    path, text = tmp_path / "log.png", "arrival,service\n0,2\n1,2\n"
    path.write_text(text)
    (tmp_path / "link.png").hardlink_to(path)
    with pytest.raises(QlibError, match="would overwrite the input"):
        run(path, "--servers", 1, "--plot", tmp_path / "link.png")
    assert path.read_text() == text
    with pytest.raises(QlibError, match="must end in"):
        run(path, "--servers", 1, "--plot", tmp_path / "other.csv")


def test_an_implausible_load_offers_a_command_that_works(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my log.csv").write_text("arrival_s,service_s\n0,600\n10,600\n20,600\n")
    with pytest.raises(QlibError, match="a load of 60") as error:
        run("my log.csv", "--servers", 1)
    run(*shlex.split(str(error.value).splitlines()[-1])[2:])
    assert "mean wait is 590 s" in capsys.readouterr().out


def test_a_roster_is_drawn_written_and_read_back(sample_path, tmp_path, capsys):
    csv, plot = tmp_path / "roster.csv", tmp_path / "roster.svg"
    target = ("--service-level", "80%", "--within", "20s", "--json")
    run(sample_path, "--roster", "1h", "--shifts", "8h,4h", *target, "--csv", csv, "--plot", plot)
    roster = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["roster"]
    assert f"Roster: {roster['server_hours']:g} server-hours" in plot.read_text(encoding="utf-8")
    run(sample_path, "--servers", csv, *target, "--plot", plot)
    replay = json.loads(capsys.readouterr().out)["replay"]
    assert replay["mean_wait"] == pytest.approx(roster["plans"][0]["mean_wait"])
    with pytest.raises(QlibError, match=r"--csv.*would overwrite the input"):
        run(sample_path, "--servers", csv, "--roster", "1h", *target, "--csv", csv)


def test_replacing_a_file_is_said(sample_path, tmp_path, capsys):
    table, picture = tmp_path / "roster.csv", tmp_path / "roster.png"
    options = "--roster", "4h", "--target-wait", "60s", "--csv", table, "--plot", picture
    run(sample_path, *options)
    assert "replaced" not in capsys.readouterr().err
    run(sample_path, *options)
    said = capsys.readouterr().err
    assert f"replaced {table}" in said and f"replaced {picture}" in said
