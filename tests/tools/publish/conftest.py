import shutil
from pathlib import Path

import pytest

from qlib_tools.cli import main

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="session")
def executed_course(tmp_path_factory):
    """Two small chapters, executed, with a paper of their own and the real templates."""
    course = tmp_path_factory.mktemp("executed") / "course"
    shutil.copytree(Path(__file__).parent / "course", course)
    shutil.copytree(ROOT / "report/web", course / "report/web")
    shutil.copy(ROOT / "report/paper.typ", course / "report")
    assert main(["notebooks", str(course)]) == 0
    return course


@pytest.fixture
def course(executed_course, tmp_path):
    return shutil.copytree(executed_course, tmp_path / "my course")


@pytest.fixture
def edit():
    def replace(path, old, new):
        text = path.read_text(encoding="utf-8")
        assert old in text
        path.write_text(text.replace(old, new), encoding="utf-8")

    return replace
