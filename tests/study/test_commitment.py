"""Commitment and shortage as a user of `run` meets them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gridseam as gs
from gridseam.study.costs import period_costs, unit_costs, unit_losses
from gridseam.study.request import requested_study
from gridseam.study.rule_check import broken_rules
from gridseam.study.run import carry_out
from gridseam.study.sheets import write_csv
from gridseam.study.windows import decided, laid_out, part_of
from gridseam_pages.reports import write_report

DAY = "gridseam:day9"
MORNING = {"first_period": 1, "periods": 8}


@pytest.fixture(scope="module")
def day():
    study = requested_study(DAY, MORNING | {"mip_gap": 0, "make_whole": True})
    return study, *carry_out(study, {"verify": True})


def test_run_shares_switches_and_reaches_the_joint_optimum(day):
    _, result, best = day
    assert all(offer.switch_count for offer in best.offers.values())
    assert result.total_cost == pytest.approx(result.joint_cost, rel=1e-7)
    assert result.lower_bound == pytest.approx(result.joint_lower_bound, rel=1e-6)
    assert result.broken_rules == ()
    on, output = np.array(result.committed), np.array(result.generation_mw)
    assert on.shape == output.shape
    assert 0 < on.mean() < 1
    assert not output[on == 0].any()


def test_costs_by_unit_and_period_add_up_and_give_the_same_losses(day):
    study, _, best = day
    for name, dispatch in best.dispatches.items():
        model, boundary = study.models[name], study.boundaries[name]
        horizon = model.horizon(boundary)
        assert unit_costs(horizon, dispatch).sum(axis=1) == pytest.approx(
            period_costs(model, boundary, dispatch), abs=1e-6
        )
        assert unit_losses(horizon, dispatch) == pytest.approx(dispatch.unit_losses, abs=1e-2)


def test_the_settlement_makes_units_whole_and_sums_to_nothing(day, tmp_path):
    _, result, best = day
    write_csv(result, tmp_path)
    lines = pd.read_csv(tmp_path / "settlement.csv")
    claims = lines[lines.kind == "make-whole"].set_index("name").amount.to_dict()
    assert claims == pytest.approx(
        {name: loss for name, loss in best.clearing.unit_losses.items() if loss}, abs=0.05
    )
    assert sum(claims.values()) == pytest.approx(sum(result.unit_losses))
    assert sum(claims.values()) > 1
    assert lines.amount.sum() == pytest.approx(0, abs=1e-4)
    assert pd.read_csv(tmp_path / "commitment.csv").committed.sum() == np.sum(result.committed)


def test_who_commits_by_itself_is_not_made_whole_and_hears_of_a_missed_gap(day, tmp_path):
    asked = {"commit": "own", "make_whole": True, "refine_gap": 1e-6, "max_uploads": 1}
    result = gs.run(DAY, **MORNING, **asked, previous=day[1])
    write_csv(result, tmp_path)
    assert sum(result.unit_losses) > 1
    assert not {"make-whole", "uplift"} & set(pd.read_csv(tmp_path / "settlement.csv").kind)
    [note] = [note for note in result.notes if note.startswith("Refinement ended after 1 round with a gap")]
    assert "--commit shared" in note


def test_a_window_pays_its_share_of_the_rounds_losses(day):
    study, _, best = day
    asked = MORNING | {"mip_gap": 0, "make_whole": True, "refine_gap": 1e-4}
    result = gs.run(DAY, **asked, window=8)
    paid = {name: entry.make_whole for name, entry in result.participants.items()}
    assert paid == pytest.approx(best.clearing.unit_losses, abs=0.05)
    assert not [note for note in result.notes if "Refinement" in note]
    quarter = decided(study, part_of(laid_out(study), 0, 2), best).clearing.unit_losses
    assert quarter == pytest.approx({name: loss / 4 for name, loss in paid.items()}, abs=0.05)


def test_the_report_shows_which_units_are_on(day, tmp_path):
    study, result, best = day
    write_report(tmp_path / "day.html", "day", study, best, result)
    assert (tmp_path / "day.html").read_text().count("<h3>Units that are on</h3>") == 3


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("min_up_h", 30.0, "stops too soon"),
        ("min_down_h", 30.0, "starts too soon"),
        ("ramp_mw_per_hour", 1.0, "ramps too fast"),
        ("start_max_mw", 0.0, "starts too high"),
        ("stop_max_mw", 0.0, "stops from too high"),
    ],
)
def test_the_rule_check_sees_each_rule_broken(day, column, value, words):
    study, result, _ = day

    def stricter(model):
        units = replace(model.grid.units, **{column: np.full(len(model.grid.units.on), value)})
        return replace(model, grid=replace(model.grid, units=units))

    other = replace(study, models={name: stricter(model) for name, model in study.models.items()})
    assert any(words in line for line in broken_rules(other, result.participants))


@pytest.mark.slow
def test_under_own_no_switch_is_sent_and_a_previous_result_helps(day):
    _, shared, _ = day
    study = requested_study(DAY, MORNING | {"commit": "own", "shortage_cost": 3000})
    cold, best = carry_out(study, {"verify": True})
    warm, _ = carry_out(study, {"previous": shared})
    assert not any(offer.switch_count for offer in best.offers.values())
    assert cold.broken_rules == ()
    for result in (cold, warm):
        assert result.lower_bound <= shared.total_cost * (1 + 1e-7) <= result.total_cost * (1 + 2e-7)
    assert warm.total_cost < cold.total_cost


def test_a_blurred_round_has_a_true_bound(day):
    result = gs.run(DAY, **MORNING, price_blur=0.05)
    assert result.lower_bound <= day[1].total_cost <= result.total_cost * (1 + 1e-7)


def test_shortage_is_apart_from_the_cost_and_inside_the_bound():
    result = gs.run("gridseam:rts24", load_scale=1.25, shortage_cost=800, verify=True)
    short_mw = 1.25 * 2850 - 3405
    assert np.sum(result.shed_mw) == pytest.approx(short_mw)
    assert len(result.shed_mw[0]) == len(result.bus_numbers) == 24
    assert (result.shortage_cost, result.joint_shortage_cost) == pytest.approx([800 * short_mw] * 2)
    assert result.lower_bound == pytest.approx(result.total_cost + result.shortage_cost)


@pytest.mark.slow
def test_windows_carry_the_commitment_on(day):
    result = gs.run(DAY, **MORNING, window=3, look_ahead=3, verify=True, benefits=True, shortage_cost=3000)
    assert result.broken_rules == ()
    assert day[1].lower_bound <= result.total_cost + result.shortage_cost <= 1.1 * day[1].total_cost
    study, on = day[0], np.array(result.committed)
    whole = gs.AreaModel(study.split.whole).horizon(gs.Boundary(participant="all", periods=8))
    assert unit_costs(whole, result.dispatch).sum() == pytest.approx(result.total_cost)
    assert (np.diff(on, axis=0) != 0).any()
    assert sum(each.cost for each in result.benefits.values()) == pytest.approx(
        result.total_cost + result.shortage_cost
    )


def test_switches_and_vertices_exclude_each_other():
    with pytest.raises(gs.InputError, match="--commit own"):
        gs.run(DAY, commit="shared", form="vertices")
