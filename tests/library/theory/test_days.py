"""The forward equations, against reference values, closed forms and a plain dense solver."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import qlib
from qlib import Day, Exponential, Queue
from qlib.model.measures import MEASURES
from qlib.theory import day_chain, markov

DAY = Day(60, [4, 12, 6], Exponential(30), [3, 5, 2])


@pytest.mark.parametrize(
    ("patience", "measure", "expected"),
    [
        (None, "prob_wait", [0.131082, 0.435403, 0.950833]),
        (None, "mean_queue_length", [0.079213, 0.924155, 4.205882]),
        (None, "mean_in_system", [1.163498, 4.566614, 6.707316]),
        (Exponential(20), "prob_wait", [0.124856, 0.392813, 0.879680]),
    ],
)
def test_reference_values(patience, measure, expected):
    found = qlib.exact(replace(DAY, patience=patience)).periods[measure]
    assert found.tolist() == pytest.approx(expected, abs=5e-7)


class Dense:
    """Matrix exponentials on (busy, waiting), and a customer followed from each moment."""

    def __init__(self, day):
        self.day, self.theta = day, 1 / day.patience.mean if day.patience else 0
        room = range(day.capacity + 1)
        self.states = [(b, w) for b in room for w in room if b + w <= day.capacity]
        self.busy, self.waiting = np.array(self.states).T

    def matrix(self, k, moves):
        """Each move ends with free servers taking from the line."""
        result = np.zeros((len(self.states),) * 2)
        for i, (b, w) in enumerate(self.states):
            for (b2, w2), rate in moves(b, w):
                if rate:
                    taken = min(w2, max(self.day.servers[k] - b2, 0))
                    result[i, self.states.index((b2 + taken, w2 - taken))] += rate
        return result

    def change(self, k):
        return self.matrix(k, lambda b, w: [((b, w), 1)])

    def generator(self, k, rate):
        def moves(b, w):
            yield (b, w + 1), rate * (b + w < self.day.capacity)
            yield (b - 1, w), b / self.day.service.mean
            yield (b, w - 1), w * self.theta

        rates = self.matrix(k, moves)
        return rates - np.diag(rates.sum(axis=1))

    def solve(self, within):
        day, size, last = self.day, len(self.states), len(self.day.servers) - 1
        joins = self.busy + self.waiting < day.capacity
        closed = [self.generator(k, 0) for k in range(last + 1)]
        changes = [self.change(k) for k in range(last + 1)]

        def follow(p, k, t, limit):
            """The time waited until the limit, and the chance to have been served by then."""
            p, waited, served = p * joins, 0, 0
            for j in range(k, last + 1):
                stays = self.busy >= day.servers[j]
                time = limit if j == last else min(limit, day.period - t)
                block = np.zeros((size + 1, size + 1))
                block[:size, :size] = (closed[j] - self.theta * np.eye(size)) * stays
                block[:size, :size] *= stays[:, None]
                block[:size, size] = stays
                before = p.sum()
                *p, alive = np.append(p @ changes[j] * stays, 0) @ expm(block * time)
                p, waited = np.array(p), waited + alive
                served += before - p.sum() - self.theta * alive
                if (limit := limit - time) <= 0:
                    break
                t = 0
            return waited, served

        p, rows = np.eye(size)[0], []
        for k, arrivals in enumerate(day.arrivals):
            p, rates = p @ changes[k], self.generator(k, arrivals / day.period)

            def mean(f, p=p, rates=rates):
                kink = [day.period - within % day.period]
                total = quad(lambda t: f(p @ expm(rates * t), t), 0, day.period, points=kink)
                return total[0] / day.period

            admitted = mean(lambda p, t: p @ joins)
            on_duty = np.minimum(self.busy, day.servers[k]) / (day.servers[k] or math.nan)
            rows.append(
                {
                    "prob_block": 1 - admitted,
                    "mean_wait": mean(lambda p, t, k=k: follow(p, k, t, 500)[0]) / admitted,
                    "prob_abandon": admitted - mean(lambda p, t, k=k: follow(p, k, t, 500)[1]),
                    "service_level": mean(lambda p, t, k=k: follow(p, k, t, within)[1]),
                    "utilization": day.servers[k] and mean(lambda p, t, u=on_duty: p @ u),
                }
            )
            p = p @ expm(rates * day.period)
        return {name: [row[name] for row in rows] for name in rows[0]}


@pytest.mark.parametrize(
    ("servers", "patience", "within"),
    [
        ([3, 1, 0, 2], None, 0.7),
        ([1, 4, 2, 1], Exponential(3), 2.9),
        ([0, 3, 1, 0], Exponential(1.5), 4.0),
    ],
)
def test_those_who_wait_while_the_servers_change(servers, patience, within):
    day = Day(2, [5, 3, 4, 2], Exponential(1.5), servers, patience, capacity=5)
    found, expected = qlib.exact(day), Dense(day).solve(within)
    table = found.periods.assign(service_level=found.service_level_by_period(within)).fillna(0)
    for name, values in expected.items():
        assert table[name].tolist() == pytest.approx(values, abs=1e-8), name
    assert np.abs(table["mean_wait"] - expected["mean_wait"]).max() <= found.error < 1e-7


@pytest.mark.parametrize(
    "rules", [{}, {"patience": Exponential(2)}, {"capacity": 14}, {"capacity": 10}]
)
def test_a_steady_day_reaches_the_steady_state(rules):
    steady = qlib.exact(Queue(Exponential(1 / 7), Exponential(1), servers=10, **rules))
    found = qlib.exact(Day(100, [700] * 3, Exponential(1), 10, **rules))
    last = found.periods.iloc[-1]
    for name in set(MEASURES) & set(last.index):
        assert last[name] == pytest.approx(getattr(steady, name), abs=1e-9), name
    assert abs(last["mean_wait"] - steady.mean_wait) <= found.error
    level = found.service_level_by_period(0.1).iloc[-1]
    assert level == pytest.approx(steady.service_level(0.1), abs=1e-9)


def test_a_line_that_forms_before_opening():
    """An arrival at t waits 10 - t, and then for the 30 t before it, at half a unit each."""
    found = qlib.exact(Day(10, [300, 0], Exponential(0.5), [0, 1]))
    assert abs(found.periods["mean_wait"][0] - (5 + 150 * 0.5)) <= found.error < 1e-5
    assert math.isnan(found.periods["mean_wait"][1])
    assert found.service_level(0) == pytest.approx(0, abs=1e-12)
    assert found.service_level(1e9) == pytest.approx(1)


def test_the_few_who_wait_through_a_break_are_counted():
    """Only those in line when the server leaves are late: M/M/1's 0.1 ** 2 / 0.9, of 240."""
    found = qlib.exact(Day(120, [240, 0, 0], Exponential(0.05), [1, 0, 1]))
    assert found.service_level(60) == pytest.approx(1 - 0.01 / 0.9 / 240, abs=1e-7)


def test_the_error_covers_a_coarse_truncation(monkeypatch):
    fine = qlib.exact(DAY).periods["mean_wait"]
    for module in day_chain, markov:
        monkeypatch.setattr(module, "NEGLIGIBLE", 1e-5)
    coarse = qlib.exact(DAY)
    assert 1e-5 < (coarse.periods["mean_wait"] - fine).abs().max() <= coarse.error


def test_splitting_the_periods_changes_nothing():
    day = Day(6, [300, 700, 200], Exponential(1), [55, 100, 40], Exponential(4))
    halves = Day(3, np.repeat(day.arrivals, 2) / 2, day.service, np.repeat(day.servers, 2))
    one, two = qlib.exact(day), qlib.exact(replace(halves, patience=day.patience))
    for name in MEASURES:
        assert getattr(one, name) == pytest.approx(getattr(two, name), abs=1e-9), name
    assert one.service_level(0.5) == pytest.approx(two.service_level(0.5), abs=1e-7)


def test_an_exponential_under_another_name():
    assert qlib.exact(replace(DAY, service=qlib.Gamma(1, 30))).mean_wait == pytest.approx(
        qlib.exact(DAY).mean_wait
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"service": qlib.Erlang(2, 30)}, "service="),
        ({"patience": qlib.Deterministic(20)}, "patience="),
        ({"discipline": "lifo"}, "discipline="),
        ({"arrivals": [1e9] * 3}, "too large"),
        ({"patience": Exponential(1e-9)}, "too large"),
    ],
)
def test_what_is_not_covered_is_refused_with_a_remedy(change, cause):
    with pytest.raises(qlib.NoExactSolution, match=f"{cause}.*qlib.estimate"):
        qlib.exact(replace(DAY, **change))


def test_a_day_needs_servers():
    with pytest.raises(qlib.QlibError, match="no servers"):
        qlib.exact(replace(DAY, servers=None))


@pytest.mark.parametrize("discipline", ["srpt", "ps"])
def test_a_day_that_cannot_be_simulated_is_not_sent_to_estimate(discipline):
    day = qlib.Day(60, [4, 12], qlib.Exponential(5), servers=2, discipline=discipline)
    with pytest.raises(qlib.NoExactSolution, match='not supported with a Day; use "fifo"'):
        qlib.exact(day)
