import re

import pytest

import qlib
from qlib_tools.reading.questions import Question


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it as a log."""

    def save_and_read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return qlib.read_log(path, **options)

    return save_and_read


@pytest.fixture
def follow():
    """Expect reading to stop for a cause, and make the call with which its message ends."""

    def stop_and_retry(cause, read, *arguments, **options):
        with pytest.raises(Question, match=cause) as stop:
            read(*arguments, **options)
        return eval(str(stop.value).splitlines()[-1], {"qlib": qlib})

    return stop_and_retry


@pytest.fixture
def fill_in():
    """Expect a call with blanks for exactly the keywords in `blanks`, fill them in, and make it."""

    def stop_and_complete(cause, blanks, read, *arguments, **options):
        with pytest.raises(Question, match=cause) as stop:
            read(*arguments, **options)
        assert "If that is right" not in str(stop.value)
        call = str(stop.value).splitlines()[-1]
        assert set(re.findall(r"(\w+)=COLUMN", call)) == set(blanks)
        call = re.sub(r"(\w+)=COLUMN", lambda found: f"{found[1]}={blanks[found[1]]!r}", call)
        return eval(call, {"qlib": qlib})

    return stop_and_complete
