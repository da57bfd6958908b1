"""What an analyst meets in a first study."""

import inspect

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import gridseam as gs
from gridseam.study.sheets import write_csv
from gridseam_cli.commands.split import split
from gridseam_cli.terminal import out
from gridseam_cli.views.result import show_result
from tests.cli import scenarios
from tests.study import cases

RTS = "gridseam:rts24"


def table(folder, name, header, rows):
    path = folder / f"{name}.csv"
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def test_a_tie_whose_rating_varies_keeps_its_rent_and_its_limit(tmp_path):
    name = next(iter(gs.run(RTS).ties))
    row = int(name.removeprefix("branch"))
    limit = round(0.5 * abs(gs.run(RTS).ties[name].flow_mw[0]))
    steady, varying = (
        gs.run(RTS, ratings=table(tmp_path, "r", "period,branch,rating_mva", [(1, row, mw), (2, row, limit)]))
        for mw in (limit, limit - 0.001)
    )
    assert steady.ties[name].congestion_rent > 100
    assert varying.ties[name].congestion_rent == pytest.approx(steady.ties[name].congestion_rent, rel=1e-3)
    assert varying.ties[name].limit_mw == limit
    assert [abs(mw) for mw in varying.ties[name].flow_mw] == pytest.approx([limit - 0.001, limit], abs=1e-6)
    assert not [note for note in varying.notes if "added" in note]


def test_a_surplus_that_all_share_is_blamed_on_no_single_area(tmp_path):
    low = {"load_scale": 0.3}
    result = gs.run(scenarios.pair(tmp_path, west=low, east=low, line={"limit_mw": 900}))
    too_much = 2 * (gs.read_case(RTS).units.min_mw.sum() - 0.3 * 2850)
    assert {each.participant: each.mw for each in result.shortfalls} == pytest.approx(
        {"west": -too_much / 2, "east": -too_much / 2}
    )
    assert f"'west', 'east' together have {too_much:.6g} MW too much" in result.message
    alone = gs.run(RTS, "none", load_scale=0.3)
    assert f"has {too_much / 2:.6g} MW too much" in alone.message
    for message in (result.message, alone.message):
        assert "run lower" in message
        assert "load" not in message


def test_a_surplus_behind_a_full_tie_is_that_areas_own(tmp_path):
    areas = [scenarios.area(name, load_scale=scale) for name, scale in (("a", 0.3), ("b", 0.3), ("c", 1))]
    ties = [scenarios.tie("ab", ("a", 1), ("b", 1), limit_mw=400), scenarios.tie("bc", ("b", 2), ("c", 2))]
    result = gs.run(scenarios.write(tmp_path, area=areas, tie=ties))
    assert {each.participant for each in result.shortfalls} == {"a", "b"}
    assert sum(each.mw for each in result.shortfalls) == pytest.approx(200 - 2 * (1036 - 0.3 * 2850))


def needy(folder, **keys):
    """The east needs 15 MW more than its units have."""
    return scenarios.pair(folder, east={"load_scale": 1.2}, **keys)


def test_an_area_that_cannot_stand_alone_has_a_reason_a_price_and_a_gain(tmp_path):
    plain, priced = gs.run(needy(tmp_path)), gs.run(needy(tmp_path), benefits=True)
    assert plain.saving is None
    assert plain.participants["east"].cannot_stand_alone.startswith("it is 15 MW short")
    east, rent = priced.benefits["east"], priced.ties["link"].congestion_rent
    flat_out = gs.run(RTS, "none", load_scale=1.2, shortage_cost=5000, cost_segments=4)
    assert (east.short_alone_mwh, east.short_mwh) == pytest.approx((15, 0))
    assert east.cost_alone == pytest.approx(flat_out.total_cost + flat_out.shortage_cost)
    assert east.gain + priced.benefits["west"].gain + rent == pytest.approx(priced.saving)
    shedding = gs.run(needy(tmp_path), benefits=True, shortage_cost=900).benefits["east"]
    assert east.cost_alone - shedding.cost_alone == pytest.approx(15 * 4100)
    write_csv(priced, tmp_path)
    assert pd.read_csv(tmp_path / "ties.csv").rent.tolist() == pytest.approx([rent])


def test_a_rolling_study_says_how_much_is_lacking_and_in_how_many_windows(tmp_path):
    path = scenarios.pair(tmp_path, east={"load_scale": [1.0, 1.2, 1.2]}, periods=3)
    reason = gs.run(path, window=1, benefits=True).participants["east"].cannot_stand_alone
    assert reason == "it lacks 30 MWh in 2 of 3 windows, first in the one from period 2"


def test_gains_and_rents_sum_to_the_saving_where_a_lossy_tie_burns_power(tmp_path):
    (tmp_path / "wind.csv").write_text("bus,max_mw,cost_per_mwh\n1,2000,-20\n")
    areas = "".join(f'[[area]]\nname = "{name}"\ncase = "{RTS}"\nders = "wind.csv"\n' for name in "ab")
    ends = 'from = { area = "a", bus = 1 }\nto = { area = "b", bus = 1 }\n'
    tie = f'[[tie]]\nname = "link"\n{ends}limit_mw = 100\ncontrollable = true\nloss_share = 0.1\n'
    (tmp_path / "burn.toml").write_text(areas + tie)
    result = gs.run(tmp_path / "burn.toml", benefits=True, cost_segments=1)
    link = result.ties["link"]
    assert link.losses_mw[0] > 0.1 * abs(link.flow_mw[0]) + 1
    assert sum(own.gain for own in result.benefits.values()) + link.congestion_rent == pytest.approx(
        result.saving, abs=0.01
    )


def test_on_the_coupled_schedule_as_baseline_nobody_gains(tmp_path):
    path = scenarios.pair(tmp_path, east={"load_scale": [1.0, 0.9]}, periods=2)
    write_csv(gs.run(path), tmp_path)
    result = gs.run(path, baseline=tmp_path / "ties.csv")
    gains = [each.gain for each in result.benefits.values()]
    assert [*gains, result.saving, result.ties["link"].congestion_rent] == pytest.approx([0] * 4, abs=1e-3)
    half = gs.run(path, baseline=pd.DataFrame({"link": [100, 100]}))
    by_fallback = scenarios.pair(
        tmp_path,
        west={"fallback_mw": {"23": 100}},
        east={"load_scale": [1.0, 0.9], "fallback_mw": {"15": -100}},
        periods=2,
    )
    assert gs.run(by_fallback, benefits=True).benefits["east"].gain == pytest.approx(
        half.benefits["east"].gain
    )
    assert 0 < min(each.gain for each in half.benefits.values()) < half.saving


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([(1, "lnk", 5), (2, "lnk", 5)], "such as link"),
        ([(1, "link", 5), (1, "link", 6)], "second flow"),
        ([(1, "link", 5)], "covers 1 period"),
        ([(1, "link", 5), (2, "link", 500)], "-200 to 200 MW"),
    ],
)
def test_a_bad_baseline_is_refused(tmp_path, rows, words):
    with pytest.raises(gs.InputError, match=words):
        gs.run(scenarios.pair(tmp_path, periods=2), baseline=table(tmp_path, "b", "period,tie,flow_mw", rows))


def test_a_lossy_dc_line_that_a_split_moves_keeps_its_rent():
    n = cases.network()
    n.remove("Line", "link")
    n.add("Link", "link", bus0="north", bus1="south", p_nom=45, efficiency=0.9)
    result = gs.run(n, cases.AREAS, periods=6, benefits=True)
    north, south = result.tables.prices.to_numpy().T
    rents = (0.9 * south - north) * np.array(result.dc_lines_mw)[:, 0]
    assert result.ties["link"].rents == pytest.approx(rents, abs=1e-3)
    assert rents.sum() > 100
    assert sum(each.gain for each in result.benefits.values()) + rents.sum() == pytest.approx(result.saving)


def test_tables_may_be_data_frames_with_time_stamps_and_start_anywhere(tmp_path):
    stamps = pd.date_range("2026-03-01", periods=8, freq="30min")
    wide = pd.DataFrame({1: 100.0 + 10 * np.arange(8), 2: 97.125}, stamps)
    long = wide.iloc[[2, 4]].add([5, 0]).set_axis([1, 2]).stack().rename_axis(["period", "bus"])
    result = gs.run(RTS, loads=wide, first_period="2026-03-01 01:00", periods=2, period_minutes=60)
    assert result.total_cost == pytest.approx(gs.run(RTS, loads=long.rename("load_mw").to_frame()).total_cost)
    week = gs.run(RTS, loads=wide.reset_index(drop=True), first_period=5, periods=2)
    assert sum(week.generation_mw[0]) == pytest.approx(2850 - 108 + 140 + 0.125)


def test_no_number_is_broken_on_a_narrow_terminal(tmp_path, monkeypatch):
    dear = {"cost_scale": 700, "load_scale": [0.6, 1.0]}
    result = gs.run(
        scenarios.pair(tmp_path, west=dear, east=dear | {"cost_scale": 900}, periods=2), benefits=True
    )
    for width in (80, 50):
        monkeypatch.setattr(out, "_width", width)
        with out.capture() as shown:
            show_result(result)
        table = shown.get().partition("Tie")[0]
        for entry in result.participants.values():
            assert f"{entry.cost:,.2f}" in table
            assert f"{entry.stand_alone_cost:,.2f}" in table
        assert width < 80 or max(map(len, shown.get().splitlines())) <= 80


def test_split_cuts_the_side_tables_too(tmp_path):
    stamps = [f"2026-03-01 10:{minute}" for minute in ("00", "30")]
    tie = int(next(iter(gs.run(RTS).ties)).removeprefix("branch"))
    tables = {
        "loads": ("period,1,15", [(stamps[0], 90, 300), (stamps[1], 120, 300)]),
        "unit_limits": ("period,unit,max_mw", [(stamps[0], 23, 0), (stamps[1], 23, 250)]),
        "ratings": (f"period,{tie},11", [(stamps[0], 60, 50), (stamps[1], 70, 60)]),
    }
    paths = {key: str(table(tmp_path, key, *content)) for key, content in tables.items()}
    unset = dict.fromkeys(inspect.signature(split).parameters)
    split(**unset | paths | {"case": RTS, "folder": tmp_path / "out", "by": "area"})
    whole, parts = gs.run(RTS, **paths), gs.run(tmp_path / "out/scenario.toml")
    assert (parts.total_cost, parts.terms.period_minutes) == (pytest.approx(whole.total_cost), 30)
    assert parts.ties[f"branch{tie}"].limits_mw == [60, 70]
    assert parts.period_labels == whole.period_labels


def test_a_scenarios_result_is_written_back_to_a_participants_net(tmp_path):
    net = pandapower.networks.case9()
    pp.to_json(net, tmp_path / "nine.json")
    areas = [scenarios.area("rts"), {"name": "nine", "case": "nine.json"}]
    ties = [scenarios.tie("link", ("rts", 1), ("nine", 4), limit_mw=40)]
    result = gs.run(scenarios.write(tmp_path, area=areas, tie=ties))
    gs.to_pandapower(net, result)
    assert net.res_gen.p_mw.sum() + net.res_ext_grid.p_mw.sum() == pytest.approx(
        315 - result.ties["link"].flow_mw[0]
    )
    twins = gs.run(scenarios.write(tmp_path, area=[*areas, areas[1] | {"name": "twin"}], tie=ties))
    with pytest.raises(gs.InputError, match="one of nine, twin"):
        gs.to_pandapower(net, twins)
    gs.to_pandapower(net, twins, participant="twin")
    assert net.res_gen.p_mw.sum() + net.res_ext_grid.p_mw.sum() == pytest.approx(315)
