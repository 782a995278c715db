import pandas as pd
import pytest

from qlib import QlibError, notebook


def test_a_table_aligns_numbers_right_and_drops_the_sign_of_zero(monkeypatch):
    shown = []
    monkeypatch.setattr(
        notebook.outputs, "display", lambda data, **_: shown.append(data["text/markdown"])
    )
    columns = {"a": ["x|y", "-"], "b": ["-1.5 ± 0.2", "3 ± 1"], "c": [-1e-9, None], "d": [1000, -2]}
    notebook.table(pd.DataFrame(columns))
    assert shown[0].splitlines()[1:] == [
        "| :-- | --: | --: | --: |",
        "| x&#124;y | −1.5 ± 0.2 | 0.000 | 1,000 |",
        "| &#45; | 3 ± 1 | – | −2 |",
    ]


def test_a_name_is_a_lower_case_word():
    with pytest.raises(QlibError, match="lower-case"):
        notebook.named('a"b', 1)
