"""A device that the package does not know, written in this one file, clears in both forms."""

from dataclasses import dataclass

import numpy as np
import pytest

import gridseam as gs
from gridseam.core.products import Reserve
from gridseam.models.component import Component
from gridseam.models.links import Chain, Links

SCALES = [0.6, 1.0, 0.8]


@dataclass(frozen=True, eq=False)
class Electrolyser(Component):
    """It must draw so much energy in the round, whenever it likes."""

    bus: int
    max_mw: float
    energy_mwh: float
    couples = True

    def add_period(self, builder, placed):
        supply, power = placed.on_grid, builder.columns("the electrolyser", 0.0, self.max_mw)
        supply.inject(builder, supply.grid.positions(np.array([self.bus])), power, -1.0)
        return power

    def link_periods(self, builder, periods, own):
        power, count = np.array(own), len(own)
        hours = np.full((count, 1), periods[0].hours)
        least, most = np.r_[np.zeros(count - 1), self.energy_mwh], np.full(count, self.energy_mwh)
        rows = builder.rows("its energy so far", least, most)
        builder.add(rows[:, None], power.T, np.tri(count) * hours.T)
        return Links(stores=[Chain(power, hours, least, most, rows)])

    def read(self, solved, own):
        return {"variables": [{"electrolyser": solved.solution.values[power[0]]} for power in own]}


@pytest.fixture(scope="module")
def system():
    network = gs.Network(
        areas=[gs.Area(name="grid", resident=True)],
        feeders=[gs.Feeder(name="town", parent=gs.Terminal(area="grid", bus=3), limit_mw=20)],
        periods=len(SCALES),
    )
    grid = gs.AreaModel(gs.read_case("gridseam:rts24"), load_scale=SCALES, cost_segments=2)
    feeder = gs.read_case("gridseam:feeder13")
    device = Electrolyser(int(feeder.buses.number[1]), max_mw=0.2, energy_mwh=0.3)
    return network, grid, gs.FeederModel(feeder, components=[device])


@pytest.mark.parametrize("form", ["vertices", "factored"])
def test_it_clears_at_the_joint_optimum_and_runs_when_power_is_cheap(system, form):
    network, grid, town = system
    boundary = network.boundary("town")
    offer = gs.project(town, boundary, consent=gs.Consent(form=form))
    clearing = gs.clear(network, {"town": offer}, resident={"grid": grid})
    done = gs.dispatch(town, boundary, clearing.setpoints["town"])

    joint = gs.solve_jointly(network, {"grid": grid, "town": town})
    assert offer.form == form
    assert done.cost + clearing.dispatches["grid"].cost == pytest.approx(joint.cost, rel=1e-8)
    assert [each["electrolyser"] for each in done.variables] == pytest.approx([0.2, 0.0, 0.1], abs=1e-6)


def test_a_second_operating_point_has_every_injection(system):
    network, grid, town = system
    network = network.model_copy(update={"reserve": (Reserve(name="up", direction="up"),)})
    boundary = network.boundary("town")
    plain = gs.solve_jointly(network, {"grid": grid, "town": town}).setpoints["town"]
    assert plain.awards["up"].amounts[3] == pytest.approx([0.0] * len(SCALES), abs=1e-6)
    done = gs.dispatch(town, boundary, plain)
    assert [each["electrolyser"] for each in done.variables] == pytest.approx([0.2, 0.0, 0.1], abs=1e-6)
    assert np.abs(done.reserve_up_mw).max() < 1e-5


def test_a_device_at_an_unknown_bus_is_refused(system):
    network, _, town = system
    lost = gs.FeederModel(town.grid, components=[Electrolyser(2, max_mw=0.2, energy_mwh=0.3)])
    with pytest.raises(gs.InputError, match="a device is at a bus that is not in"):
        gs.project(lost, network.boundary("town"))
