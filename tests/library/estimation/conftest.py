import signal

import pytest


@pytest.fixture
def ctrl_c_raises():
    """Make Ctrl-C raise KeyboardInterrupt, even in a background job, which inherits "ignore"."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
