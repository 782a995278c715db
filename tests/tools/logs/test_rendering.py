"""The templates: each part of the text stands alone, and each caution is worded."""

import re
from dataclasses import replace

import numpy as np
import pytest

import qlib
from qlib_tools.logs.rendering import PARTS, as_text


@pytest.mark.parametrize(
    ("options", "answer", "confidence"),
    [({}, "use 5 servers", "bootstrap"), ({"roster": "1h"}, "34 server-hours", "is unknown")],
)
def test_each_part_stands_alone(sample_path, options, answer, confidence):
    analysis = qlib.analyze(sample_path, service_level=0.8, within=20, resamples=2, **options)
    parts = [as_text(analysis, [part]) for part in PARTS]
    assert "\n\n".join(parts) == str(analysis)
    for words, part in zip([answer, confidence, "unchecked", "Columns"], parts, strict=True):
        assert words in " ".join(part.split())
    assert len(as_text(analysis, PARTS[:-1]).splitlines()) <= 20


def test_users_text_is_not_run_as_a_template():
    label = "{{ 6 * 7 }}  {% x %}"
    log = {"arrival": [0, 1, 2], "service": [4, 1, 1], "{{ kind }}": ["a", "a", label]}
    text = str(qlib.analyze(log, 1, priority="{{ kind }}"))
    assert label in text and "'{{ kind }}'" in " ".join(text.split())


MINUTES = 60.0 * np.arange(40)


@pytest.mark.parametrize(
    ("arrivals", "services", "paired", "expected"),
    [
        (np.append(MINUTES, 864_000), [30] * 41, True, "cuts off the last 1 arrival"),
        (np.repeat(MINUTES, 2), [30] * 80, True, "51% of arrivals tie .* closer than 60.0 s"),
        (MINUTES, [10, 90] * 20, False, r"sample of 40.* within 26%, .* from \S+ s to \S+ s"),
        (MINUTES, [0, 90] * 20, True, "leave out 20 service times of 0"),
    ],
)
def test_doubts_about_the_data_are_worded(make_log, arrivals, services, paired, expected):
    log = make_log(arrivals, np.ones(len(arrivals)))
    log = replace(log, services=np.array(services, dtype=float), paired=paired)
    assert re.search(expected, " ".join(qlib.analyze(log, 1, resamples=2).notes))


def test_the_closed_hours_are_named(make_log):
    hours = [24 * day + hour for day in range(5) for hour in (9, 10, 11, 14, 15)]
    arrivals = (3600 * np.array(hours)[:, None] + 60 * np.arange(60)).ravel()
    notes = " ".join(qlib.analyze(make_log(arrivals, [30] * arrivals.size), 1).notes)
    assert "12:00 to 14:00, 16:00 to 09:00 each day" in notes
