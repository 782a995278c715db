import pytest

from qlib.notebook import outputs


@pytest.fixture
def shown(monkeypatch):
    """The Markdown that the notebook would show."""
    texts = []
    monkeypatch.setattr(
        outputs, "display", lambda data, **_: texts.append(data.get("text/markdown"))
    )
    return texts
