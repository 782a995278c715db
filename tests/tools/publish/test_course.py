import nbformat

from qlib_tools.cli import main
from qlib_tools.publish.chapters import find_chapters, read_chapter, read_executed
from qlib_tools.publish.course_copy import copy_course, home


def test_the_copy_is_the_whole_course_and_nothing_built(tmp_path):
    assert main(["course", str(tmp_path / "c")]) == 0
    copied = find_chapters(tmp_path / "c")
    assert [path.name for path in copied] == [path.name for path in find_chapters(home())]
    for script in copied:
        nbformat.validate(nbformat.read(script.with_suffix(".ipynb"), 4))
        assert script.stat().st_mtime >= script.with_suffix(".ipynb").stat().st_mtime
    assert (tmp_path / "c/notebooks/data/sample_log.csv").is_file()
    assert (tmp_path / "c/report/web/style.css").is_file()
    assert not {"site", "report.pdf"} & {path.name for path in (tmp_path / "c/report").iterdir()}


def test_a_second_copy_restores_what_is_missing_and_keeps_edits(course, tmp_path, edit):
    target = tmp_path / "c"
    copy_course(course, target)
    first, second = find_chapters(target)
    read_executed(first)
    edit(first, "SHAPE = 0.6", "SHAPE = 0.7")
    edit(second.with_suffix(".ipynb"), "20 + 22", "5")
    second.unlink()
    assert copy_course(course, target) == ([second], [first, second.with_suffix(".ipynb")])
    assert "SHAPE = 0.7" in read_chapter(first).notebook.cells[1].source
    assert "total = 5" in read_chapter(second).notebook.cells[2].source


def test_a_file_in_the_way_is_reported(tmp_path, capsys):
    (tmp_path / "c").write_text("mine")
    assert main(["course", str(tmp_path / "c")]) == 1
    assert "is a file" in capsys.readouterr().err
    assert (tmp_path / "c").read_text() == "mine"
