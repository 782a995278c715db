import pytest

from qlib import Interval
from qlib.notebook import check_answer


@pytest.mark.parametrize(
    ("answer", "right", "verdict"),
    [
        (None, 9, "Not answered yet"),
        (9.2, 9, "✓ Right, to within 5%."),
        (Interval(9.2, 9, 9.4, 0.95), 9, "✓ Right"),
        (8.1, 9, "is 10% too low"),
        (0.5, 0, "is 0.5 too high"),
        ([1, 3, 4], [1, 2, 4], "is 50% too high at position 1 (1 of 3 are off)"),
        ([1, 2], 9, "should be one number, not 2"),
        ("nine", 9, "should be one number, not a str"),
        (len, [1, 2], "should be 2 numbers"),
        (float("nan"), 9, "is not finite"),
    ],
)
def test_one_line_says_how_far_off(shown, answer, right, verdict):
    check_answer("answer", right, within=0.05)
    (line,) = shown
    assert verdict in line


def test_a_missing_variable_is_only_unanswered(shown):
    check_answer("my_wait", 9)
    assert shown == ["Not answered yet: put your result in `my_wait`."]
