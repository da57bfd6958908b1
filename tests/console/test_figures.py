"""Every kind of offer gives figures that plotly accepts, with units on their axes."""

import json
from dataclasses import replace

import numpy as np
import plotly.graph_objects as go
import pytest

import gridseam
from gridseam.core.coordinates import Coordinate
from gridseam.core.network import Network
from gridseam.core.setpoint import Setpoint
from gridseam.offers.offer import Offer, PeriodOffer
from gridseam.projection.result import Projection
from gridseam_pages import formats
from gridseam_pages.figures.curves import merit_order, progress_plot
from gridseam_pages.figures.offers import Viewpoint, offer_plots
from gridseam_pages.figures.schedules import TimeAxis, schedule_plot
from gridseam_pages.shapes.curve import cost_on
from tests.console.rig import trace

CURVES = ["Cost curve", "Marginal cost"]
REGION = "Feasible exchange region"


def offer_of(vertices, exports, others="angle", halfspaces=None):
    width = vertices.shape[1] - 1
    axes = [Coordinate("export", bus) for bus in range(1, exports + 1)]
    axes += [Coordinate(others, 1, 2)] * (width - exports)
    cuts = np.empty((0, width + 2)) if halfspaces is None else np.array(halfspaces, dtype=float)
    return Offer((PeriodOffer(tuple(axes), Projection(vertices, cuts, halfspaces is None, None)),))


def bowl(count, dimensions):
    x = np.random.default_rng(1).uniform(-300, 300, (count, dimensions))
    return np.column_stack([x, (x**2).sum(axis=1) / 100])


def check(plot):
    go.Figure(json.loads(json.dumps(plot.figure, allow_nan=False)))
    layout = plot.figure["layout"]
    for name, axis in layout.get("scene", layout).items():
        if name[1:].startswith("axis"):
            assert axis["title"]["text"].endswith(")") or axis["title"]["text"] == "Iteration"


@pytest.mark.parametrize(
    ("vertices", "exports", "titles"),
    [
        (np.array([[5.0]]), 0, []),
        (np.array([[2.0, 5.0]]), 1, ["Cost curve"]),
        (bowl(30_000, 1), 1, CURVES),
        (bowl(200, 4), 1, CURVES),
        (np.array([[1.0, 2.0, 5.0]]), 2, ["Offer polytope", REGION, "Cost curve"]),
        (bowl(50, 1)[:, [0, 0, 1]], 2, ["Offer polytope", REGION, *CURVES]),
        (bowl(50, 1)[:, [0, 0, 1]] * [1, -1, 1], 2, ["Offer polytope", REGION, "Cost curve"]),
        (bowl(30_000, 2), 2, ["Offer polytope", REGION, *CURVES]),
        (bowl(500, 3), 2, ["Offer polytope", REGION, *CURVES]),
        (bowl(40, 3), 3, ["Slice of the offer", REGION, *CURVES]),
        (bowl(1, 80), 41, ["Shadow of the offer", REGION, "Cost curve"]),
        (bowl(20, 80), 41, ["Shadow of the offer", REGION, *CURVES]),
    ],
)
@pytest.mark.parametrize("cleared", [False, True])
def test_every_shape_of_offer_is_drawn(vertices, exports, titles, cleared):
    at = Setpoint(exports_mw={bus + 1: [mw] for bus, mw in enumerate(vertices.mean(axis=0)[:exports])})
    drawn = offer_plots(offer_of(vertices, exports), Viewpoint(budget_s=600), at if cleared else None)
    assert [plot.title for plot in drawn.plots] == titles
    for plot in drawn.plots:
        check(plot)
        assert any(each.get("name") == "Setpoint" for each in plot.figure["data"]) == cleared
    assert len(json.dumps([plot.figure for plot in drawn.plots])) < 1_500_000


@pytest.mark.parametrize("scale", [1e-300, 1e-9, 1e12])
def test_extreme_numbers_are_drawn_too(scale):
    for dimensions in (1, 2, 3):
        for factors in ([scale] * dimensions + [1], [1] * dimensions + [scale], [scale] + [1] * dimensions):
            drawn = offer_plots(offer_of(bowl(12, dimensions) * factors, dimensions), Viewpoint(budget_s=0.2))
            assert json.dumps([plot.figure for plot in drawn.plots], allow_nan=False) != "[]"


def test_the_setpoint_sits_on_the_curve_and_the_bound_under_it():
    vertices = np.array([[-2.0, 0.0], [0.0, 20.0], [3.0, 140.0]])
    offer = offer_of(vertices, 1, halfspaces=[[-10, 1, 20], [-50, 1, -10], [1, 0, -2]])
    at = Setpoint(exports_mw={1: [1.0]}, prices={1: [40.0]})
    cost, slope = (plot.figure for plot in offer_plots(offer, Viewpoint(), at).plots)
    assert (trace(cost, "Setpoint")["x"], trace(cost, "Setpoint")["y"]) == ([1], [60])
    assert (trace(slope, "Offer")["y"], trace(slope, "Setpoint")["y"]) == ([10, 40, 40], [40])
    x, y = (np.array(trace(cost, "Lower bound")[key]) for key in "xy")
    assert y == pytest.approx(np.maximum(20 + 10 * x, 50 * x - 10), abs=1e-5)


def test_the_chosen_pair_is_drawn_and_an_unknown_bus_is_passed_over():
    offer = offer_of(bowl(12, 3) * [1, 3, 2, 1], 3)
    pairs = [(None, None), (3, 1), (1, 1), (99, 3)]
    assert [offer_plots(offer, Viewpoint(0, pair)).drawn for pair in pairs] == [
        (2, 3),
        (3, 1),
        (1, 2),
        (3, 2),
    ]


def test_the_merit_order_is_the_offer_of_a_feeder_without_limits_and_below_the_real_one():
    grid = gridseam.read_case("gridseam:feeder13")
    feeder = {"name": "f", "parent": {"area": "a", "bus": 1}, "limit_mw": 100}
    boundary = Network.model_validate({"areas": [{"name": "a"}], "feeders": [feeder]}).boundary("f")
    buses = replace(grid.buses, min_voltage_pu=0 * grid.buses.on, max_voltage_pu=9.0 * grid.buses.on)
    free = replace(grid, buses=buses, branches=replace(grid.branches, rating_mva=np.inf + grid.branches.tap))
    options = {"load_scale": 0.8, "cost_scale": 1.3}
    merit = merit_order(gridseam.FeederModel(grid, **options), 0, 1)
    loose, real = (
        gridseam.project(gridseam.FeederModel(each, **options), boundary).periods[0].projection.vertices
        for each in (free, grid)
    )
    assert [loose[:, 0].min(), loose[:, 0].max()] == pytest.approx(merit[[0, -1], 0])
    assert [cost_on(merit, mw) for mw in loose[:, 0]] == pytest.approx(loose[:, 1], abs=1e-6)
    assert all(cost_on(merit, mw) <= cost + 1e-6 for mw, cost in real)


def test_the_error_by_iteration_leaves_out_what_a_log_axis_cannot_show():
    passes = ((4, np.inf), (9, 0.25), (20, 0.0))
    plot = progress_plot(Projection(bowl(3, 2), np.empty((0, 4)), True, 0.0, passes))
    check(plot)
    assert trace(plot.figure, "Error bound")["y"] == [None, 0.25, None]
    assert trace(plot.figure, "Vertices")["y"] == [4, 9, 20]


def test_many_schedules_become_a_range_with_those_that_move_most():
    series = {f"<b>f{i}</b>": [i, 2 * i, i] for i in range(2000)}
    (plot,) = schedule_plot(TimeAxis(3, 30), "Exports", "Export (MW)", series)
    check(plot)
    assert trace(plot.figure, "Range of all 2,000")["y"] == [1999, 3998, 1999, 1999]
    assert trace(plot.figure, "&lt;b&gt;f1999&lt;/b&gt;")["x"] == [0, 0.5, 1, 1.5]
    assert len({each["line"].get("dash") for each in plot.figure["data"][2:]}) == 4


def test_equal_schedules_become_one_line_and_long_names_that_look_alike_do_not():
    a, b = (f"{'x' * 20}{middle}{'x' * 20}" for middle in "ab")
    (plot,) = schedule_plot(TimeAxis(2, 60), "", "(MW)", {"p": [1, 2], "q": [1, 2], a: [3, 4], b: [5, 6]})
    assert [each["y"][0] for each in plot.figure["data"]] == [1, 3, 5]
    assert plot.figure["data"][0]["name"] == "p (+1 alike)"


def test_a_gap_is_never_rounded_down():
    shares = (0.0, 1e-12, 1.24e-6, 0.00567, 0.25, -0.01)
    assert list(map(formats.gap, shares)) == ["0%", "< 0.0001%", "0.00013%", "0.57%", "25%", "-1%"]
