from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qlib


@pytest.fixture(scope="session")
def sample_path():
    return Path(__file__).parents[3] / "notebooks" / "data" / "sample_log.csv"


@pytest.fixture(scope="session")
def small_logs():
    return Path(__file__).parents[1] / "reading" / "logs"


@pytest.fixture(scope="session")
def rush_day():
    """Make another day of the process behind the sample log."""

    def make(rng, day=0):
        hours = np.sort(rng.uniform(8, 18, rng.poisson(2000)))
        rate = 50 + 150 * np.exp(-0.5 * ((hours - 12.5) / 0.6) ** 2)
        seconds = (3600 * hours[rng.random(hours.size) < rate / 200]).astype(int)
        services = np.ceil(rng.gamma(2.5, 32, seconds.size))
        return {"arrival_s": 86400 * day + seconds, "service_s": services}

    return make


@pytest.fixture(scope="session")
def make_log():
    """Make a log with recorded waits and hang-ups, whatever reading would make of them."""

    def make(arrivals, services, waits=None, abandoned=None):
        log = qlib.read_log({"arrival_s": arrivals, "service_s": services})
        abandoned = log.abandoned if abandoned is None else np.array(abandoned)
        return replace(
            log,
            services=np.where(abandoned, np.nan, log.services),
            abandoned=abandoned,
            recorded_waits=None if waits is None else np.array(waits, dtype=float),
        )

    return make
