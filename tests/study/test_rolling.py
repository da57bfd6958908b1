"""Rolling studies, against PyPSA's own rolling horizon and against themselves."""

import json
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gridseam as gs
from gridseam.study import rolling
from gridseam.study.workbook import write_workbook
from tests.cli import scenarios
from tests.round.test_parity import flat
from tests.study import cases

WEEKS = {"window": 8, "look_ahead": 4, "benefits": True}


@pytest.fixture(scope="module")
def grid():
    return gs.from_pypsa(cases.network())


@pytest.fixture(scope="module")
def rolled(grid):
    return gs.run(grid, cases.AREAS, **WEEKS)


@pytest.mark.slow
def test_it_equals_pypsas_rolling_horizon(rolled):
    n = cases.network()
    n.optimize.optimize_with_rolling_horizon(horizon=12, overlap=4, log_to_console=False)
    assert rolled.tables.generation.to_numpy() == pytest.approx(n.generators_t.p.to_numpy(), abs=1e-5)
    assert rolled.tables.stored["lake"].tolist() == pytest.approx(
        n.storage_units_t.state_of_charge["lake"].tolist(), abs=1e-5
    )
    prices = n.get_switchable_as_dense("Generator", "marginal_cost")
    costs = (n.generators_t.p * prices).sum(axis=1) + 1.5 * n.storage_units_t.p_dispatch["lake"]
    by_period = np.sum([each.by_period.cost for each in rolled.benefits.values()], axis=0)
    assert by_period == pytest.approx(costs.to_numpy(), abs=1e-4)
    assert rolled.total_cost == pytest.approx(costs.sum())
    assert list(rolled.tables.generation.index) == list(n.snapshots)
    assert [(w.period, w.periods, w.periods_seen) for w in rolled.windows][-2:] == [(24, 8, 12), (32, 4, 4)]
    assert (rolled.lower_bound, rolled.gap) == (None, None)


def test_alone_each_rolls_on_from_its_own_state(rolled):
    n = cases.network()
    n.remove("Line", "link")
    apart = gs.run(n, "none", window=8, look_ahead=4)
    assert rolled.stand_alone_cost == pytest.approx(apart.total_cost)


def test_gains_and_rents_sum_to_the_saving_in_each_period(rolled):
    own = [each.by_period for each in rolled.benefits.values()]
    saving = np.sum([np.subtract(each.cost_alone, each.cost) for each in own], axis=0)
    assert np.hstack([rolled.tables.gains, rolled.tables.rents]).sum(axis=1) == pytest.approx(
        saving, abs=1e-3
    )
    assert saving.sum() == pytest.approx(rolled.saving)
    assert rolled.ties["link"].congestion_rent > 1000
    assert rolled.ties["link"].congested_hours == (np.ptp(rolled.bus_prices, axis=1) > 0.01).sum()


def test_the_last_window_looks_past_the_periods_as_far_as_the_data_go(grid, rolled):
    for periods, seen in ((16, 12), (34, 4)):
        part = gs.run(grid, cases.AREAS, periods=periods, window=8, look_ahead=4)
        assert (part.terms.periods, part.windows[-1].periods_seen) == (periods, seen)
        assert np.array(part.generation_mw) == pytest.approx(
            np.array(rolled.generation_mw[:periods]), abs=1e-6
        )


def test_a_run_that_is_stopped_goes_on_to_the_same_tables(grid, rolled, tmp_path, monkeypatch):
    played, real = [], rolling.play_in_process

    def play(*arguments, **keywords):
        played.append(None)
        if len(played) == 3:
            raise KeyboardInterrupt
        return real(*arguments, **keywords)

    monkeypatch.setattr(rolling, "play_in_process", play)
    with pytest.raises(KeyboardInterrupt):
        gs.run(grid, cases.AREAS, **WEEKS, out=tmp_path / "out")
    assert pd.read_parquet(tmp_path / "out/ties").period.tolist() == list(range(1, 17))
    last = max((tmp_path / "out/resume").iterdir())
    last.write_bytes(last.read_bytes()[:40])  # as a power cut may leave it
    again = gs.run(gs.from_pypsa(cases.network()), cases.AREAS, **WEEKS, out=tmp_path / "out")
    assert len(played) == 3 + 4
    assert flat(again.document()) == flat(rolled.document())
    stored = pd.read_parquet(tmp_path / "out/generation").pivot(
        index="period", columns="unit", values="generation_mw"
    )
    assert stored.to_numpy().tolist() == rolled.generation_mw
    assert pd.read_parquet(tmp_path / "out/windows").period.tolist() == [1, 9, 17, 25, 33]
    with pytest.raises(gs.InputError, match="other inputs"):
        gs.run(grid, cases.AREAS, **WEEKS, load_scale=0.99, out=tmp_path / "out")
    with pytest.raises(gs.InputError, match="other files"):
        gs.run(grid, cases.AREAS, **WEEKS, out=tmp_path)


def test_the_workbook_has_a_row_for_each_period_and_keeps_names_as_text(rolled, tmp_path):
    names = ["=1+1", *rolled.unit_names[1:]]
    write_workbook(rolled.model_copy(update={"unit_names": names}), tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    header, *rows = book["generation_mw"].values
    assert (header, book["generation_mw"]["C1"].data_type) == (("period", "time", *names), "s")
    assert np.array([row[2:] for row in rows]) == pytest.approx(np.array(rolled.generation_mw))
    assert sum(row[3] for row in list(book["settlement"].values)[1:]) == pytest.approx(0, abs=1e-6)


def week(folder, **keys):
    scales = [0.6 + 0.05 * (t % 7) for t in range(12)]
    town = [scenarios.feeder("town", "east", 3, load_scale=scales)]
    line = {"forward_mw": [100 + 5 * t for t in range(12)]}
    keys = {"periods": 12, "window": 3, "feeder": town, "line": line} | keys
    return scenarios.pair(folder, west={"load_scale": 0.5}, east={"load_scale": scales}, **keys)


@pytest.mark.slow
def test_a_scenario_rolls_and_without_links_in_time_equals_one_round(tmp_path):
    whole = gs.run(week(tmp_path, window=12, name="whole.toml"), benefits=True, verify=True)
    parts = gs.run(week(tmp_path, benefits=True, look_ahead=2), stretches=2)
    assert parts.total_cost == pytest.approx(whole.total_cost)
    assert whole.windows[0].joint_objective == pytest.approx(whole.total_cost)
    assert parts.ties["link"].limits_mw == whole.ties["link"].limits_mw
    for name, own in whole.benefits.items():
        assert parts.benefits[name].by_period.cost_alone == pytest.approx(own.by_period.cost_alone)
    assert any("begin in periods 7" in note for note in parts.notes)


def test_a_window_that_cannot_clear_is_named(tmp_path):
    east = {"load_scale": [1, 1, 1, 1, 1.25, 1]}
    result = gs.run(scenarios.pair(tmp_path, west=east, east=east, periods=6), window=3)
    assert result.status == "infeasible"
    assert "is period 4 of the study" in result.message
    assert {each.period for each in result.shortfalls} == {4}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"periods": 101}, "--window"),
        ({"look_ahead": 2}, "`window`"),
        ({"window": 90, "look_ahead": 20}, "at most 100"),
        ({"out": "x"}, "--window"),
        ({"window": 2, "periods": 0}, "periods"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(gs.InputError, match=words):
        gs.run("gridseam:rts24", **options)


def test_real_time_follows_the_day_and_settles_only_its_differences(tmp_path):
    grid = cases.network()
    grid.generators[["ramp_limit_up", "ramp_limit_down"]] = np.nan  # within an hour they would bind
    keys = {"periods": 4, "window": 2, "look_ahead": 2, "real_time": 30}
    calm = gs.run(grid, cases.AREAS, **keys)
    real = calm.real_time
    assert real.total_cost == pytest.approx(calm.total_cost)
    assert (real.terms.periods, real.terms.period_minutes) == (8, 30)
    assert real.ties["link"].flow_mw == pytest.approx(
        np.repeat(calm.ties["link"].flow_mw, 2).tolist(), abs=1e-4
    )
    assert np.array(real.stored_mwh[1::2]) == pytest.approx(np.array(calm.stored_mwh), abs=1e-3)
    assert [each.payments for each in real.participants.values()] == pytest.approx([0, 0], abs=0.01)

    north = np.repeat(cases.network().loads_t.p_set["north"][:4].to_numpy(), 2) + 120 * (np.arange(8) == 5)
    stormy = gs.run(
        grid, cases.AREAS, **keys, actual_loads=pd.DataFrame({"north": north}), out=tmp_path / "out"
    )
    real = stormy.real_time
    assert stormy.total_cost == calm.total_cost
    more_mw = np.sum(np.hstack([real.generation_mw, real.storage_mw]), axis=1) - np.repeat(
        np.sum(np.hstack([calm.generation_mw, calm.storage_mw]), axis=1), 2
    )
    assert more_mw == pytest.approx(120 * (np.arange(8) == 5), abs=1e-4)
    assert real.participants["N"].payments < -100
    payments = sum(each.payments for each in real.participants.values())
    assert payments + real.ties["link"].congestion_rent == pytest.approx(0, abs=1e-6)
    assert pd.read_parquet(tmp_path / "out/real_time_ties").period.tolist() == list(range(1, 9))


@pytest.mark.slow
def test_real_time_follows_a_scenario_with_a_tier_and_a_commitment(tmp_path):
    result = gs.run(week(tmp_path, real_time=30, window=6, periods=2, line={}))
    assert result.real_time.total_cost == pytest.approx(result.total_cost)
    day = gs.run("gridseam:day9", periods=2, window=2, real_time=30, shortage_cost=3000, mip_gap=0.05)
    assert (np.array(day.real_time.committed) >= np.repeat(day.committed, 2, axis=0)).all()


@pytest.mark.slow
def test_the_command_runs_stretches_side_by_side_to_the_same_tables(tmp_path):
    path = week(tmp_path, stretches=2, benefits=True)
    files = ["--out", tmp_path / "out", "--report", tmp_path / "board.html", "--xlsx", tmp_path / "all.xlsx"]
    command = [sys.executable, "-m", "gridseam_cli", "run", path, "--json", *files]
    printed = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    assert flat(printed) == flat(gs.run(path).document())
    assert pd.read_parquet(tmp_path / "out/gains").gain.sum() == pytest.approx(
        sum(each["gain"] for each in printed["benefits"].values())
    )
    page = (tmp_path / "board.html").read_text()
    assert all(title in page for title in ("Gains and rent by hour", "Price duration", "Price of east"))
