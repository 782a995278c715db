"""What an editor, mypy and `help` see of the public names."""

import re
import subprocess
import sys
from pathlib import Path

import qlib
from qlib.lazy import homes


def test_the_stub_lists_the_public_names():
    assert set(homes()) == {*qlib.__all__, "notebook", "plots", "stats"} == set(dir(qlib))
    assert all(getattr(qlib, name) for name in homes())
    assert not hasattr(qlib, "simulat")


def test_mypy_sees_signatures_and_typing_mistakes(tmp_path):
    lines = ["import qlib", "qlib.simulat", "qlib.exact(0.9)"]
    lines += [f"reveal_type(qlib.{name})" for name in qlib.__all__]
    options = ["--no-site-packages", "--follow-imports=silent", f"--cache-dir={tmp_path}"]
    (program := tmp_path / "program.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", *options, program]
    root = Path(qlib.__file__).parents[1]
    said = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout
    assert 'has no attribute "simulat"' in said and 'matches argument type "float"' in said
    signatures = re.findall(r'Revealed type is "(?:Overload\()?def \(', said)
    assert len(signatures) == len(qlib.__all__)
