import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.text import Annotation

import qlib
from qlib.plots import diagrams
from qlib.plots.diagrams import flow_diagram, headcount, remaining_service, timeline


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="png")  # whatever was drawn must also render


@pytest.fixture
def counter():
    return qlib.replay([0, 8, 14, 15, 23, 26], [4, 1, 4, 3, 2, 4])


def bars(ax):
    """For each label, the (customer, from, to) of its bars."""
    return {
        group.get_label(): [
            (round(bar.get_center()[1]), bar.get_x(), bar.get_x() + bar.get_width())
            for bar in group
        ]
        for group in ax.containers
    }


def areas(ax):
    steps = {patch.get_label(): patch.get_data() for patch in ax.patches}
    return {name: (s.values - s.baseline) @ np.diff(s.edges) for name, s in steps.items()}


def test_timeline_draws_each_wait_and_service_up_to_the_stop(ax, counter):
    assert bars(timeline(ax, counter, until=24)) == {
        "waiting": [(4, 15, 18)],
        "in service": [(1, 0, 4), (2, 8, 9), (3, 14, 18), (4, 18, 21), (5, 23, 24)],
    }


def test_timeline_gives_no_service_to_customers_who_are_lost(ax):
    run = qlib.replay([0, 1, 2], [5, 5, 5], capacity=2, patiences=[9, 2, 9])
    assert bars(timeline(ax, run)) == {"waiting": [(2, 1, 3)], "in service": [(1, 0, 5)]}


def test_headcount_areas_are_the_busy_time_and_the_total_wait(ax, counter):
    assert areas(headcount(ax, counter, until=25)) == {"in service": 14, "waiting": 3}


def test_headcount_follows_customers_who_overtake(ax):
    run = qlib.simulate(qlib.Queue.at_load(0.9, servers=3, discipline="lifo"), 200, seed=1)
    expected = {"in service": run.services.sum(), "waiting": run.waits.sum()}
    assert areas(headcount(ax, run)) == pytest.approx(expected)


@pytest.mark.parametrize("draw", [timeline, headcount])
def test_a_stop_before_the_first_arrival_draws_nothing(ax, draw):
    assert not draw(ax, qlib.replay([5], [1]), until=2).patches


@pytest.mark.parametrize("draw", [timeline, headcount])
def test_a_negative_stop_is_refused(ax, counter, draw):
    with pytest.raises(qlib.QlibError, match="until"):
        draw(ax, counter, until=-1)


def test_flow_diagram_puts_births_above_and_deaths_below(ax):
    flow_diagram(ax, ["a", "b"], ["y", "z"])
    places = {text.get_text(): text.get_position() for text in ax.texts}
    assert [places[label][0] for label in "0ay1bz"] == [0, 0.5, 0.5, 1, 1.5, 1.5]
    assert places["a"][1] > 0 > places["y"][1]
    kinds = [type(patch) for patch in ax.patches]
    assert (kinds.count(Circle), kinds.count(FancyArrowPatch)) == (2, 4)


def test_flow_diagram_refuses_unequal_labels(ax):
    with pytest.raises(qlib.QlibError, match="got 2 and 1"):
        flow_diagram(ax, ["a", "b"], ["z"])


def drawn(draw, *args, **options):
    """The panels of the figure that a function starts, once it has rendered."""
    draw(*args, **options)
    figure = plt.gcf()
    figure.savefig(io.BytesIO(), format="png")
    plt.close(figure)
    return figure.axes


def arrows(ax):
    """The (tail, head) of each arrow, as places."""
    return [(text.xyann, text.xy) for text in ax.texts if isinstance(text, Annotation)]


def routes(ax):
    """The (tail, head) of each arrow, as the words in the boxes."""
    words = {text.get_position(): text.get_text() for text in ax.texts if text.get_text()}
    return [(words[tail], words[head]) for tail, head in arrows(ax)]


def test_run_panels_stop_together(counter):
    top, bottom = drawn(diagrams.run_panels, counter, until=16)
    assert bars(top)["waiting"] == [(4, 15, 16)]
    assert areas(bottom) == {"in service": 7, "waiting": 1}


def test_remaining_service_averages_its_triangles_over_idle_time_too(ax):
    remaining_service(ax, qlib.replay([1, 2, 9], [4, 2, 2]))
    assert [patch.get_xy()[1].tolist() for patch in ax.patches] == [[1, 4], [5, 2], [9, 2]]
    assert ax.lines[0].get_ydata()[0] == pytest.approx((8 + 2 + 2) / 10)


def test_either_event_can_start_a_service():
    for ax in drawn(diagrams.event_charts):
        answers = [head for tail, head in routes(ax) if tail.endswith("?")]
        assert [answer.startswith("Start a service") for answer in answers] == [True, False]


def test_a_departure_on_the_ladder_changes_at_most_one_job():
    ladder = drawn(diagrams.phases)[-1]
    moves = list(zip(routes(ladder), arrows(ladder), strict=True))
    up = {route for route, (tail, head) in moves if head[1] > tail[1]}
    down = {route for route, (tail, head) in moves if head[1] < tail[1]}
    assert up == {("SS", "SS"), ("SL", "SL"), ("LL", "LL")}
    assert down - up == {("SS", "SL"), ("SL", "SS"), ("SL", "LL"), ("LL", "SL")}
