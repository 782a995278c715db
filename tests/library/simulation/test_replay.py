import numpy as np
import pytest

import qlib

ARRIVALS, SERVICES = [0, 8, 14, 15, 23, 26], [4, 1, 4, 3, 2, 4]


@pytest.mark.parametrize("engine", ["numba", "simpy"])
class TestByHand:
    def test_checkout_counter(self, engine):
        run = qlib.replay(ARRIVALS, SERVICES, engine=engine)
        assert run.waits.tolist() == [0, 0, 0, 3, 0, 0]
        assert (run.mean_wait, run.prob_wait, run.utilization) == (3 / 6, 1 / 6, 18 / 30)

    def test_a_departure_picks_before_a_simultaneous_arrival_joins(self, engine):
        run = qlib.replay([0, 0.1, 0.3], [0.3, 0.5, 0.1], discipline="sjf", engine=engine)
        assert run.waits.tolist() == [0, 0.2, 0.5]

    def test_decimals_tie_as_on_paper(self, engine):
        assert qlib.replay([0.1, 0.3], [0.2, 1], capacity=1, engine=engine).prob_block == 0

    def test_means_are_over_admitted_customers(self, engine):
        run = qlib.replay([0, 1, 2, 4], [10] * 4, capacity=2, patiences=[0, 3, 9, 6], engine=engine)
        np.testing.assert_array_equal(run.waits, [0, 3, np.nan, 6])
        np.testing.assert_array_equal(run.sojourns, [10, 3, np.nan, 16])
        assert (run.mean_wait, run.prob_block, run.prob_abandon) == (3, 1 / 4, 1 / 4)

    def test_a_late_clock_costs_no_precision(self, engine):
        run = qlib.replay([0, 1e12, 1e12], [1, np.pi / 1000, 1], engine=engine)
        assert run.waits[2] == pytest.approx(np.pi / 1000, abs=1e-14)

    def test_spare_servers_count_in_utilization(self, engine):
        assert qlib.replay([0], [1], servers=10**12, engine=engine).utilization == 1e-12


def test_event_table_of_the_checkout_counter():
    table = qlib.event_table(ARRIVALS, SERVICES, until=25).set_index("event")
    assert list(table.index) == ["A1", "D1", "A2", "D2", "A3", "A4", "D3", "D4", "A5", "D5", "S"]
    totals = table[["time", "busy_time", "longest_queue", "total_wait"]]
    assert totals.loc["D3"].tolist() == [18, 9, 1, 3]
    assert totals.loc["S"].tolist() == [25, 14, 1, 3]
    assert table.loc["A4", "event_list"] == "(D3, 18), (A5, 23), (S, 25)"


@pytest.mark.parametrize("discipline", ["fifo", "sjf", "lifo", "random"])
def test_event_table_adds_up_to_the_replay(discipline):
    rng = np.random.default_rng(1)
    arrivals, services = rng.integers(0, 4, 200).cumsum() / 10, rng.integers(0, 7, 200) / 10
    last = qlib.event_table(arrivals, services, 2, discipline).iloc[-1]
    run = qlib.replay(arrivals, services, 2, discipline)
    assert last["total_wait"] == pytest.approx(run.waits.sum())
    assert last["busy_time"] == pytest.approx(services.sum())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrivals": [0, 5, 3]}, r"arrivals\[2\]=3 after 5; sort"),
        ({"arrivals": [-1, 0, 1]}, r"arrivals\[0\] .* got -1"),
        ({"arrivals": np.arange(3).astype("datetime64[s]")}, "arrivals must be .* numbers"),
        ({"arrivals": [], "services": []}, "arrivals must be .* at least 1 long"),
        ({"services": [1, np.nan, 1]}, r"services\[1\] .* got nan"),
        ({"services": [1, 1, np.inf]}, r"services\[2\] .* got inf"),
        ({"services": [1, 1]}, "arrivals and services .* got 3 and 2"),
        ({"patiences": [1]}, "arrivals and patiences .* got 3 and 1"),
        ({"servers": 0}, "servers .* got 0"),
        ({"discipline": "las"}, "discipline .* got 'las'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(qlib.QlibError, match=message):
        qlib.replay(**{"arrivals": [0, 1, 2], "services": [1, 1, 1], **change})


@pytest.mark.parametrize("engine", ["numba", "simpy"])
def test_a_running_total_of_decimal_gaps_ties_as_on_paper(engine):
    arrivals = np.cumsum([0.1] * 1000)
    assert qlib.replay(arrivals, [0.1] * 1000, capacity=1, engine=engine).prob_block == 0


def test_the_event_table_keeps_the_milliseconds_of_unix_time():
    table = qlib.event_table([1700000000.001, 1700000000.002], [0.003, 0.001])
    assert table["time"].tolist() == [1700000000 + ms / 1000 for ms in (1, 2, 4, 5)]
