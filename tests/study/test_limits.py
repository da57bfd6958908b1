"""Prices that explain themselves: each shadow price against a change of its limit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gridseam as gs
from gridseam.round.judge import judge_setpoint
from gridseam.study.request import requested_study
from gridseam.study.run import carry_out
from gridseam.study.sheets import write_csv

CASE, STEP_MW = "pglib:case24_ieee_rts__api", 1e-3


def saved(grid, name, step_mw, **keys):
    """Per MW: what a wider rating of this branch saves, in the undivided grid."""
    row = int(name.removeprefix("branch")) - 1

    def cost(more_mw):
        wider = {key: getattr(grid.branches, key).copy() for key in ("rating_mva", "emergency_mva")}
        for column in wider.values():
            column[row] += more_mw
        result = gs.run(replace(grid, branches=replace(grid.branches, **wider)), "none", **keys)
        return result.total_cost + (result.overload_cost or 0.0)

    return (cost(0.0) - cost(step_mw)) / step_mw


@pytest.mark.parametrize(
    "keys", [{}, pytest.param({"n_1": True}, marks=pytest.mark.slow)], ids=["whole", "n-1"]
)
def test_a_shadow_price_is_what_a_wider_limit_saves(keys, tmp_path):
    grid = gs.read_case(CASE)
    result = gs.run(grid, **keys)
    by_branch = (
        pd.DataFrame([(each.branch.name, each.shadow_price) for each in result.limits]).groupby(0)[1].sum()
    )
    assert len(by_branch) > 1
    for name, price in by_branch.items():
        if abs(saved(grid, name, STEP_MW, **keys) - price) > 1e-3 * price:  # its twin circuit binds with it
            assert saved(grid, name, -STEP_MW, **keys) == pytest.approx(price, rel=1e-3)
    loaded = grid.buses.load_mw > 0  # a bus that only passes power on may have a whole range of prices
    ours, whole = (np.array(each.bus_prices)[:, loaded] for each in (result, gs.run(grid, "none", **keys)))
    assert ours == pytest.approx(whole, abs=1e-3)
    write_csv(result, tmp_path)
    assert len(pd.read_csv(tmp_path / "bus_prices.csv")) == 24
    assert pd.read_csv(tmp_path / "limits.csv").outage.notna().any() == bool(keys)


def test_an_operator_sees_its_own_branches_by_name_and_no_others():
    study = requested_study(CASE, {"n_1": True})
    result, best = carry_out(study, {})
    seen = []
    for name, model in study.models.items():
        own = [each.as_seen_by(name) for each in best.clearing.limits if each.branch.participant == name]
        dispatch, _ = judge_setpoint(model, study.boundaries[name], best.clearing.setpoints[name], limits=own)
        assert set(dispatch.limits) == {
            e.as_seen_by(name) for e in result.limits if e.branch.participant == name
        }
        seen += [each for each in dispatch.limits if each.outage]
    assert seen
    assert all(each.branch.name and each.flow_mw >= each.limit_mw - 1e-4 for each in seen)


def test_an_area_that_secures_itself_knows_the_outage_behind_each_limit():
    result = gs.run(CASE, n_1=True, form="vertices", by=dict.fromkeys(range(1, 25), "all") | {7: "stub"})
    after = [each for each in result.limits if each.outage]
    assert {each.branch.name for each in result.security.overloads} <= {each.branch.name for each in after}
    assert after
    assert all(each.outage.name and each.flow_mw >= each.limit_mw - 1e-4 for each in after)
