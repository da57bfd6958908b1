"""Chords at default settings against pandapower's optimum on the true curves."""

import pandapower as pp
import pandapower.networks
import pytest

import gridseam

NETS = ["iceland", "case9", "GBreducednetwork"]
MORE = ["GBnetwork", "case_ieee30", "case_illinois200", "case24_ieee_rts", "case6ww"]
MORE += [f"case{size}" for size in (14, 30, 39, 57, 118, 300)]


@pytest.mark.parametrize("name", [*NETS, *(pytest.param(name, marks=pytest.mark.slow) for name in MORE)])
def test_a_shipped_net_is_within_half_a_percent_and_the_stated_error_covers_it(name):
    net = getattr(pandapower.networks, name)()
    result = gridseam.run(net, "none")
    pp.rundcopp(net)
    assert result.total_cost == pytest.approx(net.res_cost, rel=5e-3)
    assert result.total_cost - result.chord_error <= net.res_cost * (1 + 1e-7)


def test_a_split_grid_has_the_chords_of_the_whole():
    net = pandapower.networks.iceland()
    halves = {bus: "ab"[bus % 2] for bus in net.bus.index}
    assert gridseam.run(net, halves).total_cost == pytest.approx(
        gridseam.run(net, "none").total_cost, rel=1e-8
    )


def test_coarse_chords_are_owned_up_to():
    result = gridseam.run("matpower:case9", cost_segments=1)
    assert result.gap_to_curves > 0.1
    assert "--cost-segments" in result.notes[0]
