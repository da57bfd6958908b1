from dataclasses import replace

import numpy as np
import pytest

from gridseam import AreaModel, InputError, read_case, read_scenario, solve_jointly
from gridseam.grids.grid import DcLine
from gridseam.grids.matpower.write import write_case
from gridseam.grids.split import split_grid
from gridseam.grids.split_files import write_split
from tests.grids.samples import SMALL, assert_same, changed, solve_whole
from tests.support.power_flow import broken_limits, power_flow, tables


def solve_parts(split):
    clearing = solve_jointly(split.network, {name: AreaModel(grid) for name, grid in split.grids.items()})
    outputs = {name: dispatch.generation_mw for name, dispatch in clearing.dispatches.items()}
    return clearing, split.generation_mw(outputs)


def awkward_grid(seed):
    """RTS-24 with every kind of branch, on another base, cut at random."""
    rng, grid = np.random.default_rng(seed), read_case("gridseam:rts24")
    table, count = grid.branches, len(grid.branches.on)
    factor = np.ones(count)
    factor[rng.choice(count, 3, replace=False)] = (0, -0.3, -0.2)
    limited = (rng.random(count) < 0.2) & (factor != 0)
    branches = replace(
        table,
        on=rng.random(count) > 0.04,
        reactance_pu=table.reactance_pu * factor * 2.5,
        rating_mva=np.where(rng.random(count) < 0.4, np.inf, table.rating_mva),
        shift_deg=np.where(rng.random(count) < 0.15, rng.uniform(-4, 4, count), 0),
        min_angle_deg=np.where(limited, -rng.uniform(4, 12, count), -np.inf),
        max_angle_deg=np.where(limited, rng.uniform(4, 12, count), np.inf),
    )
    areas = dict(zip(grid.buses.number.tolist(), rng.integers(1, 6, 24).tolist(), strict=True))
    return replace(grid, base_mva=250.0, branches=branches), areas


@pytest.mark.parametrize(
    ("name", "by"),
    [
        ("gridseam:rts24", "area"),
        ("pglib:case73_ieee_rts__api", "area"),
        ("pglib:case39_epri__api", "area"),
        ("pglib:case588_sdet", "area"),
        ("matpower:case300", "zone"),
    ],
)
def test_the_parts_have_the_optimum_of_the_whole(name, by):
    grid = read_case(name)
    split = split_grid(grid, by)
    clearing, outputs = solve_parts(split)
    assert clearing.cost == pytest.approx(solve_whole(grid).cost, rel=1e-8)
    assert broken_limits(name, outputs[0]) == []
    flows = power_flow(tables(name), outputs[0])[0]
    assert len(split.tie_rows) > 1
    for tie, row in split.tie_rows.items():
        assert clearing.flows_mw[tie][0] == pytest.approx(flows[row], abs=1e-3)


def test_any_cut_through_any_kind_of_branch(tmp_path):
    cleared = 0
    for seed in range(30):
        grid, areas = awkward_grid(seed)
        whole, split = solve_whole(grid), split_grid(grid, areas)
        clearing, outputs = solve_parts(split)
        assert clearing.status == whole.status, seed
        if whole.status == "cleared":
            cleared += 1
            assert clearing.cost == pytest.approx(whole.cost, rel=1e-8), seed
            write_case(grid, tmp_path / f"{seed}.m")
            assert broken_limits(tmp_path / f"{seed}.m", outputs[0], tolerance_mw=0.01) == [], seed
    assert cleared >= 15


@pytest.mark.parametrize(
    ("old", "new"),
    [("0.02\t0.1\t0\t0", "0.02\t-0.305\t0\t0"), ("1.05\t2\t", "1.05\t170\t")],
    ids=["near resonance", "phase shifter"],
)
def test_the_stand_in_rating_holds_when_a_loop_carries_more_than_all_units(read, old, new):
    text = SMALL.replace("\t80\t0\t0", "\t0\t0\t0").replace("\t70\t", "\t0\t").replace("-30\t20;", "0\t0;")
    grid = read(changed(old, new, text))
    split = split_grid(grid)
    clearing, _ = solve_parts(split)
    assert clearing.cost == pytest.approx(solve_whole(grid).cost)
    largest = max(abs(flow[0]) for flow in clearing.flows_mw.values())
    assert 2 * grid.units.max_mw.sum() < largest < split.network.unrated_limit_mw < 20 * largest


def test_the_stand_in_rating_is_near_the_capacity_of_an_ordinary_grid():
    grid = read_case("matpower:case118")
    split = split_grid(grid, {bus: bus // 60 for bus in range(1, 119)})
    assert 1 < split.network.unrated_limit_mw / grid.units.max_mw.sum() < 1.1


@pytest.mark.parametrize(
    "line",
    [
        DcLine(10, 7, -20, 15),
        DcLine(7, 10, 2, 15),
        DcLine(10, 7, 0, np.inf),
        DcLine(10, 7, 0, 15, loss_mw=1, loss_share=0.05),
        DcLine(10, 7, 0, 15, cost_per_mwh=3),
    ],
)
def test_dc_lines_between_areas(read, tmp_path, line):
    plain = read(SMALL)
    grid = replace(plain, dc_lines=(replace(line, on=False), line))
    split = split_grid(grid)
    whole = solve_whole(grid).cost
    assert whole != pytest.approx(solve_whole(plain).cost)
    assert [tie.name for tie in split.ties if tie.controllable] == ["dcline2"]
    assert solve_parts(split)[0].cost == pytest.approx(whole)
    write_split(split, tmp_path / "out")
    scenario = read_scenario(tmp_path / "out" / "scenario.toml")
    assert solve_jointly(scenario.network, scenario.models).cost == pytest.approx(whole)


def test_isolated_buses_need_no_area(read):
    grid = read(changed("\t20\t2\t60.5", "\t20\t4\t60.5").replace("\t70\t", "\t0\t"))
    split = split_grid(grid, {10: "north", 7: "south"})
    assert solve_parts(split)[1].tolist() == [[pytest.approx(91.5), 0]]
    assert all(part.buses.reference.sum() == 1 for part in split.grids.values())


def test_a_partition_must_fit_the_case(read):
    with pytest.raises(InputError, match=r"no area to bus 20 .*, 7.*\n.*names bus 99"):
        split_grid(read(SMALL), {10: "a", 99: "b"})


@pytest.mark.parametrize("name", ["case_RTS_GMLC", "case33bw", "case533mt_hi", "case59", "case_ACTIVSg200"])
def test_a_written_case_reads_back_exactly(tmp_path, name):
    grid = read_case(f"matpower:{name}")
    write_case(grid, tmp_path / "a.m")
    assert_same(read_case(tmp_path / "a.m"), grid)
    with pytest.raises(InputError, match="exists"):
        write_case(grid, tmp_path / "a.m")


def test_a_limit_of_zero_is_not_written_as_no_limit(read, tmp_path):
    grid = read(SMALL)
    grid.branches.rating_mva[0] = grid.units.ramp_mw_per_hour[0] = 0
    write_case(grid, tmp_path / "a.m")
    again = read_case(tmp_path / "a.m")
    assert max(again.branches.rating_mva[0], again.units.ramp_mw_per_hour[0]) < 1e-9


def test_written_parts_read_back_exactly_under_any_names(tmp_path):
    grid, areas = awkward_grid(1)
    names = ["../up", 'say "Süd"', "North", "north", "con"]
    split = split_grid(grid, {bus: names[area - 1] for bus, area in areas.items()})
    files = write_split(split, tmp_path / "out")
    assert sorted(path.name.lower() for path in tmp_path.rglob("*.m")) == sorted(
        ["up.m", "say_s_d.m", "north.m", "north_2.m", "area_con.m"]
    )
    scenario = read_scenario(tmp_path / "out" / "scenario.toml")
    assert scenario.network.model_dump_json() == split.network.model_dump_json()
    for name, part in split.grids.items():
        assert_same(read_case(files[name]), part)
