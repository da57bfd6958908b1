"""What an analyst meets in a first study."""

import pytest

import gridseam as gs
from tests.cli import scenarios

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
