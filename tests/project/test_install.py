"""A clean install outside the checkout builds the report. Run by `make test-wheel`, `test-git`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from pypdf import PdfReader

from qlib_tools.publish.chapters import PAGES

pytestmark = pytest.mark.install
ROOT = Path(__file__).parents[2]


def install_and_build(requirement, folder):
    environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}
    environment["MPLCONFIGDIR"] = str(folder / "matplotlib")  # cold, as Numba's cache is

    def run(*command):
        subprocess.run(command, cwd=folder, env=environment, check=True)

    run(sys.executable, "-m", "venv", "venv")
    tools = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    run(
        tools / "pip", "install", "--quiet", "--constraint", ROOT / "requirements.lock", requirement
    )
    run(tools / "qlib", "course", "c")
    run(tools / "qlib", "report", "c", "--strict")

    built, committed = (PdfReader(top / "report/report.pdf").pages for top in (folder / "c", ROOT))
    assert [page.extract_text() for page in built] == [page.extract_text() for page in committed]
    pages = {path.stem for path in (folder / "c/report/site").glob("*.html")}
    sources = *ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("docs/*/*.md")
    assert pages == {"index", *PAGES, *(path.stem for path in sources)}
    assert sum(path.stat().st_size for path in (folder / "c/report/site").rglob("*")) < 15e6


def test_from_a_wheel(tmp_path):
    # By way of the source archive, so that a file missing from either shows.
    subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)
    install_and_build(next(tmp_path.glob("*.whl")), tmp_path)


def test_from_git(tmp_path):
    install_and_build(f"git+{ROOT.as_uri()}", tmp_path)
