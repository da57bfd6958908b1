from collections import Counter

import numpy as np
import pytest

from benchmarks import scenarios
from benchmarks.baselines import joint
from gridseam import read_case


@pytest.mark.parametrize(("count", "ties"), [(3, 2), (4, 3), (20, 3), (7, 6), (20, 6)])
def test_each_area_has_its_ties_at_distinct_buses(count, ties):
    network = scenarios.study_of(scenarios.area_scenario("rts24", count, ties=ties)).network
    assert Counter(len(boundary.buses) for boundary in network.boundaries().values()) == {ties: count}


def test_a_seed_fixes_the_scenario():
    assert scenarios.feeder_scenario(9, seed=4) == scenarios.feeder_scenario(9, seed=4)
    assert scenarios.area_scenario("rts24", 4, seed=4) == scenarios.area_scenario("rts24", 4, seed=4)
    costs = [joint.solve(scenarios.load("td5", seed))[0] for seed in (None, 1, 2, 2)]
    assert len(set(costs)) == 3


@pytest.mark.parametrize("name", ["ring3", "ring3-dc", "sg200x20", "sg500x20-six"])
def test_a_seeded_scenario_has_the_layout_of_its_reference(name):
    def layout(network):
        ties = [({tie.from_.area, tie.to.area}, tie.controllable) for tie in network.ties]
        return network.coupling, network.participants, ties

    assert layout(scenarios.load(name, 1).network) == layout(scenarios.load(name).network)


def test_feeders_are_copies_at_one_root():
    assert [len(scenarios.feeder_grid(copies).buses.number) for copies in (1, 2, 20)] == [13, 25, 241]
    whole, redrawn = read_case(scenarios.REFERENCE / "dn2401.m"), scenarios.feeder_grid(200, seed=1)
    assert scenarios.feeder_grid(200).units.cost == whole.units.cost
    assert np.array_equal(redrawn.branches.to_bus, whole.branches.to_bus)
    assert (redrawn.units.max_mw != whole.units.max_mw).sum() == 1200


def test_loads_scale_from_where_they_stand():
    study = scenarios.load("td5")
    for name, model in scenarios.with_loads(study, 0.98).models.items():
        assert model.loads(0, 1)[0] == pytest.approx(0.98 * study.models[name].loads(0, 1)[0])


def test_an_impossible_layout_is_refused():
    with pytest.raises(ValueError, match="5 areas cannot have 3 ties"):
        scenarios.area_scenario("rts24", 5)
