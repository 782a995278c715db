"""A build removes only what a build wrote, and backs up anything else that it replaces."""

import os

import pytest

from qlib_tools.cli import main
from qlib_tools.cli.console import noting_replacement
from qlib_tools.publish.course_copy import copy_course
from qlib_tools.publish.files import write_build, write_files


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != ".built.json")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def put(folder, files):
    write_files({folder / name: data for name, data in files.items()})


def test_only_what_the_last_build_wrote_is_removed(tmp_path):
    write_build(tmp_path, {"site/a.html": b"a", "site/figures/01_a-2-1.png": b"old"})
    mine = {"site/CNAME": b"1", "site/figures/01_a-9-9.png": b"2", "site/.git/HEAD": b"3"}
    put(tmp_path, mine)
    for version in b"b", b"c":
        assert write_build(tmp_path, {"site/a.html": version}) is None
        assert contents(tmp_path) == mine | {"site/a.html": version}


def test_a_file_that_was_edited_or_is_in_the_way_is_backed_up(tmp_path):
    write_build(tmp_path, {"report.pdf": b"pdf", "site/a.html": b"a", "site/b.html": b"b"})
    built = {"report.pdf": b"pdf", "site/a.html": b"a", "site/c.html": b"c"}
    mine = dict.fromkeys([*built, "site/b.html"], b"mine")
    put(tmp_path, mine)
    assert write_build(tmp_path, built) == tmp_path / "backup-1"
    assert contents(tmp_path / "site") == {"a.html": b"a", "c.html": b"c"}
    put(tmp_path, {"site/a.html": b"mine again"})
    assert contents(write_build(tmp_path, built)) == {"site/a.html": b"mine again"}
    assert contents(tmp_path / "backup-1") == mine


@pytest.mark.parametrize("damaged_list", [{}, {"site/.built.json": b'{"site/a'}])
def test_nothing_is_lost_from_a_site_without_a_list(tmp_path, damaged_list):
    changed = {"site/index.html": b"old", "site/figures/01_a-2-1.png": b"old"}
    untouched = {"site/style.css": b"same", "site/notes.html": b"1", "site/figures/me.png": b"2"}
    put(tmp_path, changed | untouched | damaged_list)
    backup = write_build(tmp_path, {"site/index.html": b"new", "site/style.css": b"same"})
    assert contents(backup) == changed
    in_site = {f"site/{name}": data for name, data in contents(tmp_path / "site").items()}
    assert in_site == untouched | {"site/index.html": b"new"}


def test_if_one_file_cannot_be_written_none_is_replaced(tmp_path):
    put(tmp_path, before := {"a": b"old", "b": b"not a folder"})
    with pytest.raises(OSError):
        put(tmp_path, {"a": b"new", "b/c": b"new"})
    assert contents(tmp_path) == before


def test_the_command_keeps_the_users_files_and_names_the_backup(course, capsys, tmp_path):
    report = course / "report"
    put(report, {"site/notes.txt": b"mine", "site/index.html": b"mine too"})
    assert main(["report", str(course), "--stored"]) == 0
    assert str(report / "backup-1") in capsys.readouterr().err
    assert (report / "site/notes.txt").read_bytes() == b"mine"
    assert contents(report / "backup-1") == {"site/index.html": b"mine too"}
    copy_course(course, tmp_path / "copy")
    assert sorted(os.listdir(tmp_path / "copy/report")) == ["paper.typ", "report.md", "web"]


def test_built_files_are_created_in_the_folder_where_they_stay(course, monkeypatch):
    """On Windows a file inherits its permissions from the folder in which it is created."""
    moves, replace = [], os.replace
    monkeypatch.setattr(
        os, "replace", lambda old, new: moves.append((old, new)) or replace(old, new)
    )
    assert main(["report", str(course), "--stored"]) == 0
    arrived = {str(new) for old, new in moves if os.path.dirname(old) == os.path.dirname(new)}
    built = [course / "report/report.pdf", *course.glob("report/site/**/*.*")]
    assert set(map(str, built)) <= arrived


def test_replacing_a_file_is_mentioned_only_when_it_happens(tmp_path, capsys):
    path = tmp_path / "roster.csv"
    for message in "", f"qlib: replaced {path}\n":
        with noting_replacement(path):
            path.write_text("1")
        assert capsys.readouterr().err == message
    with pytest.raises(OSError), noting_replacement(path):
        raise OSError
    assert not capsys.readouterr().err
