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
