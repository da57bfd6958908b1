"""The diagram says what the flows are, and nothing in it hides anything else."""

import itertools
import re

import numpy as np
import pytest

from gridseam.core.network import Network
from gridseam_pages.diagram.drawing import MAX_BOXES, draw
from gridseam_pages.exchange import Exchange


def exchange(count, ties, feeders=()):
    """`ties` are (from, to, flow, keys), and `feeders` are (parent, flow)."""

    def end(area):
        return {"area": f"a{area}", "bus": 1}

    network = {
        "areas": [{"name": f"a{i}"} for i in range(count)],
        "ties": [
            {"name": f"t{i}", "from": end(start), "to": end(stop), "reactance": 0.1} | keys
            for i, (start, stop, _, keys) in enumerate(ties)
        ],
        "feeders": [{"name": f"f{i}", "parent": end(at), "limit_mw": 5} for i, (at, _) in enumerate(feeders)],
    }
    flows = {f"t{i}": [tie[2]] for i, tie in enumerate(ties)} | {
        f"f{i}": [f[1]] for i, f in enumerate(feeders)
    }
    return Exchange(Network.model_validate(network), flows_mw=flows)


@pytest.mark.parametrize(
    ("ties", "receiver", "power", "remark"),
    [
        ([(0, 1, 30, {"limit_mw": 120})], "a1", "30.0 MW", "25%"),
        ([(0, 1, -120, {"limit_mw": 120})], "a0", "120 MW", "▲ full"),
        ([(1, 0, -10, {"limit_mw": 120, "min_mw": -20})], "a1", "10.0 MW", "50%"),
        ([(1, 0, 20, {"max_mw": 20})], "a0", "20.0 MW", "▲ full"),
        ([(1, 0, 1500, {})], "a0", "1,500 MW", "unrated"),
        ([(0, 1, 10, {"limit_mw": 10}), (1, 0, 40, {"limit_mw": 80})], "a0", "30.0 MW", "▲ 1 of 2 full"),
        ([(0, 1, 0, {"limit_mw": 0})], None, "0 MW", "out"),
    ],
)
def test_a_link_points_at_the_receiver_and_names_its_loading(ties, receiver, power, remark):
    for drawing in draw(exchange(2, ties), 0):
        (route,) = drawing.routes
        tip = np.array(re.findall(r"-?[\d.]+", route.arrow)[:2], dtype=float)
        nearest = min(drawing.boxes, key=lambda placed: np.linalg.norm(tip - placed[1:]))[0].name
        assert (nearest if route.link.flows else None, route.link.power, route.link.remark) == (
            receiver,
            power,
            remark,
        )


def test_feeders_are_one_box_under_their_tier():
    drawing = draw(exchange(2, [(0, 1, 1000, {})], [(0, 0.5)] * 2000), 0, tiers={"a0"})[0]
    assert [(box.name, box.role, box.export) for box, _, _ in drawing.boxes] == [
        ("a0", "middle tier", "no net export"),
        ("a1", "", "imports 1,000 MW"),
        ("2,000 feeders", "", "export 1,000 MW"),
    ]


@pytest.mark.parametrize("count", [*range(1, 13), 20, 40])
def test_in_a_ring_no_box_or_label_covers_another(count):
    ring = [(i, (i + 1) % count, 50, {"limit_mw": 50}) for i in range(count if count > 1 else 0)]
    for drawing in draw(exchange(count, ring, [(0, 1.0)] * 3), 0):
        shapes = [(np.array(at), drawing.box) for _, *at in drawing.boxes]
        shapes += [(np.array(route.label), route.label_size) for route in drawing.routes]
        for (a, size_a), (b, size_b) in itertools.combinations(shapes, 2):
            assert (np.abs(a - b) >= np.add(size_a, size_b) / 2).any(), drawing.screen
        assert drawing.screen != "narrow" or drawing.view[2] < 400


def test_too_many_areas_are_not_drawn():
    assert draw(exchange(MAX_BOXES + 1, []), 0) == []
