"""P-Q charts against pandapower."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import gridseam as gs
from tests.ac.feeders import ac_model, assert_delivers, runopp, stressed

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("case", "stress"), [("case33bw", "feed-in"), ("cigre", "load")])
def test_every_vertex_passes_and_the_area_is_that_of_a_sweep(case, stress):
    net = stressed(case, stress)
    chart = gs.pq_chart(ac_model(net))
    for i, (mw, mvar) in enumerate(chart.vertices):
        assert assert_delivers(net, chart, mw, i).res_ext_grid.q_mvar.sum() == pytest.approx(-mvar, abs=1e-3)
    net.poly_cost = net.poly_cost.iloc[:0]
    swept = [runopp(net, np.cos(angle), np.sin(angle)) for angle in np.radians(np.arange(0, 360, 5))]
    points = [each.res_ext_grid[["p_mw", "q_mvar"]].sum() for each in swept if each is not None]
    assert len(points) >= 60
    assert chart.area_mw_mvar >= 0.98 * ConvexHull(points).volume


def test_a_linear_feeder_has_none():
    with pytest.raises(gs.InputError, match='power_flow = "ac"'):
        gs.pq_chart(gs.FeederModel(gs.read_case("gridseam:feeder13")))
