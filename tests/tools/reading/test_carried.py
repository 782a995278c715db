import pytest

import qlib

CALLS = {
    "arrival": [109, 100, 105],
    "service": [1, 2, 3],
    "open": [1, 3, 2],
    "who": ["Bo", " Al", None],
    "class": [2, 1, 2],
}


def test_named_columns_follow_their_rows():
    frame = qlib.read_log(CALLS, agent="who", priority="class").to_frame()
    assert frame["agent"].tolist() == ["Al", "", "Bo"]
    assert frame["priority"].tolist() == ["1", "2", "2"]
    assert qlib.read_log(CALLS, servers="open", where="class=2").servers.tolist() == [2, 1]


@pytest.mark.parametrize("bad", [-1, 1.5, "many"])
def test_servers_are_whole_numbers(bad):
    with pytest.raises(qlib.QlibError, match=r"column 'open'.*whole number.*--servers"):
        qlib.read_log(CALLS | {"open": [1, bad, 2]}, servers="open")


def test_everyone_needs_a_class():
    with pytest.raises(qlib.QlibError, match="column 'who' has no value"):
        qlib.read_log(CALLS, priority="who")
