"""A new row in the table of disciplines is refused everywhere until it has been implemented."""

import pytest

import qlib
from qlib import Deterministic, Queue
from qlib.model.disciplines import DISCIPLINES, FIFO, SJF, Discipline
from qlib.simulation.rules import PRIORITIES

LAS = Discipline("las", preemptive=True, starves=True)  # least attained service
ROWS = {
    "true": LAS,
    "copy of fifo": FIFO._replace(name="las"),
    "copy of sjf": SJF._replace(name="las"),
}
QUEUES = {
    "M/M/1": {},
    "M/M/3": {"servers": 3},
    "M/D/1": {"service": Deterministic(1)},
    "M/M/1/2": {"capacity": 2},
    "D/D/1": {"service": Deterministic(1), "arrivals": Deterministic(1)},
}
CALLS = {
    "exact": qlib.exact,
    "allen_cunneen": qlib.allen_cunneen,
    "estimate": qlib.estimate,
    "numba": lambda queue: qlib.simulate(queue, 10),
    "simpy": lambda queue: qlib.simulate(queue, 10, engine="simpy"),
    "replicate": lambda queue: qlib.replicate(queue, 2, 10),
    "replay": lambda queue: qlib.replay([0, 1], [5, 1], 1, queue.discipline),
    "simpy replay": lambda queue: qlib.replay([0, 1], [5, 1], 1, queue.discipline, engine="simpy"),
    "event_table": lambda queue: qlib.event_table([0, 1], [5, 1], 1, queue.discipline),
    "staff": lambda queue: qlib.staff(queue, target_wait=1),
    "staff to a level": lambda queue: qlib.staff(queue, service_level=0.8, within=1),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("row", ROWS)
def test_a_new_row_is_refused_by_name(monkeypatch, row, call):
    monkeypatch.setitem(DISCIPLINES, "las", ROWS[row])
    for options in QUEUES.values():
        queue = Queue.at_load(0.5, discipline="las", **options)
        with pytest.raises(qlib.QlibError, match="las|LAS"):
            CALLS[call](queue)


@pytest.mark.parametrize("call", CALLS)
def test_a_ranking_is_not_enough_for_a_discipline_that_preempts(monkeypatch, call):
    monkeypatch.setitem(DISCIPLINES, "las", LAS)
    monkeypatch.setitem(PRIORITIES, LAS, PRIORITIES[SJF])
    with pytest.raises(qlib.QlibError, match="las|LAS"):
        CALLS[call](Queue.at_load(0.5, discipline="las"))


@pytest.mark.parametrize("engine", ["numba", "simpy"])
def test_a_row_and_a_ranking_add_a_discipline_to_both_engines(monkeypatch, engine):
    longest_first = Discipline("ljf", preemptive=False, starves=True)
    monkeypatch.setitem(DISCIPLINES, "ljf", longest_first)
    monkeypatch.setitem(PRIORITIES, longest_first, lambda block, first: -block.services)
    run = qlib.replay([0, 1, 2, 3], [4, 2, 3, 1], discipline="ljf", engine=engine)
    assert run.waits.tolist() == [0, 6, 2, 6]
    with pytest.raises(qlib.NoExactSolution, match="ljf"):
        qlib.exact(Queue.at_load(0.5, discipline="ljf"))
