"""A unit that comes back after a time out keeps the limit of a start."""

from datetime import UTC, datetime

import numpy as np
import pytest

import gridseam as gs
from gridseam.core.timeline import Span, Timeline
from gridseam.models.base import Dispatch
from gridseam.round.handover import Remainder, rest_of
from gridseam.round.plan import DayPlan
from gridseam.scenario import ModelSpec

# A load of 150 MW. Unit 1 is cheap, has a minimum of 50 MW, and ramps by 60 MW an hour.
CASE = """function mpc = town
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 150 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [
    1 0 0 0 0 1 100 1 200 50 0 0 0 0 0 0 0 0 30 0 0;
    2 0 0 0 0 1 100 1 300 0 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
"""
OUTAGE = {"planned_outages": "from,to,unit\n2,2,1\n"}
NO_OUTPUT = {"unit_limits": "period,unit,max_mw\n1,1,200\n2,1,0\n3,1,200\n4,1,200\n5,1,200\n"}
SLOW = {"commitment": "unit,min_down_h,min_up_h,initial_h\n1,2,2,1\n"}


def model_of(folder, **tables):
    keys = {"load_scale": [1.0] * 5}
    for key, text in {"case": CASE, **tables}.items():
        (path := folder / f"{key}.{'m' if key == 'case' else 'csv'}").write_text(text)
        keys[key] = text if text == "all" else str(path)
    return ModelSpec(**keys).load(folder, "area", periods=5)


def cheap_mw(model):
    network = gs.Network(areas=[{"name": "town", "resident": True}], periods=5)
    return [
        row[0] for row in gs.clear(network, {}, resident={"town": model}).dispatches["town"].generation_mw
    ]


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (OUTAGE | {"commitment": "unit\n1\n"}, [150, 0, 60, 120, 150]),
        (OUTAGE | {"commitment": "all"}, [150, 0, 60, 120, 150]),
        (OUTAGE | SLOW, [150, 0, 0, 60, 120]),
        (NO_OUTPUT | SLOW, [150, 0, 0, 60, 120]),
        (OUTAGE, [150, 0, 150, 150, 150]),
    ],
)
def test_after_an_outage(tmp_path, tables, expected):
    assert cheap_mw(model_of(tmp_path, **tables)) == pytest.approx(expected)


def test_in_the_first_period_that_is_left_of_a_round(tmp_path):
    model = model_of(tmp_path, commitment="unit,initial_h\n1,-9\n")
    earlier = Dispatch(cost=0.0, committed=[[0, 1]] * 5)
    shares, no_stores = np.array([0.0, 0, 1, 1, 1]), np.zeros((5, 0))
    rest = Remainder(shares, no_stores, no_stores[0], [0.0, 150.0], earlier, DayPlan(), settled=2)
    span, boundary = Span(datetime(2030, 1, 7, tzinfo=UTC), 5, 60), gs.Boundary(participant="town", ties=[])
    assert cheap_mw(rest_of(model, boundary, span, rest, Timeline()))[2:] == pytest.approx([60, 120, 150])
