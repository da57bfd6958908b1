"""Rounds with every product and every term of a tie, against an independent joint program."""

import numpy as np
import pytest

import gridseam
from gridseam import Consent
from tests.reserves.joint import CALLED, optimum
from tests.reserves.systems import PRODUCTS, random_system, study_of
from tests.support.rounds import FACTORED, play
from tests.support.soak import seeds

STEP_MW = 1e-3


def total(played):
    return (
        played.cost + played.clearing.tariff_cost + sum(d.shortage_cost for d in played.dispatches.values())
    )


def slopes(system, best, moves):
    """The least and the greatest price that the joint program admits for this change of load."""
    less, more = (
        optimum(system, more={k: sign * STEP_MW * mw for k, mw in moves.items()}) for sign in (-1, 1)
    )
    per_hour = STEP_MW * system.hours
    return -np.inf if less is None else (best - less) / per_hour, np.inf if more is None else (
        more - best
    ) / per_hour


def cleared(system, folder, consent=FACTORED):
    study = study_of(system, folder)
    try:
        played = play(study.network, study.models, consent)
    except gridseam.InfeasibleError:
        return study, None
    return study, played if played.clearing.status == "cleared" else None


@pytest.mark.parametrize("seed", seeds(8, 200))
def test_a_round_has_the_joint_cost_and_its_prices(tmp_path, seed):
    system = random_system(seed)
    best, (study, played) = optimum(system), cleared(system, tmp_path)
    assert (played is None) == (best is None)
    if best is None:
        assert gridseam.solve_jointly(study.network, study.models).status == "infeasible"
        return
    assert total(played) == pytest.approx(best, rel=1e-6)
    assert played.clearing.lower_bound == pytest.approx(best, rel=1e-6)
    assert gridseam.solve_jointly(study.network, study.models).cost == pytest.approx(best, rel=1e-6)

    # One period, bus and product of each system, in turn.
    tie, t, product = system.ties[seed % len(system.ties)], seed % system.periods, PRODUCTS[seed % 3]
    setpoint, moved = played.clearing.setpoints[tie.areas[0]], [p for p in CALLED if product in CALLED[p]]
    (area,) = (each for each in system.areas if each.name == tie.areas[0])
    dispatch, inner = played.dispatches[area.name], seed % len(area.buses)
    for price, moves in (
        (setpoint.prices[tie.start][t], {(tie.start, t, point): 1 for point in CALLED}),
        (dispatch.bus_prices[t][inner], {(area.buses[inner], t, point): 1 for point in CALLED}),
        (
            setpoint.awards[product.name].prices[tie.start][t],
            {(tie.start, t, p): product.sign for p in moved},
        ),
    ):
        low, high = slopes(system, best, moves)
        assert low - 1e-3 <= price <= high + 1e-3


@pytest.mark.parametrize("seed", seeds(3, 40))
def test_vertices_deliver_and_bound_the_joint_cost(tmp_path, seed):
    system = random_system(seed, periods=1 + seed % 2)
    # With two buses an area, and no angles, its set has few enough sides for a quick test.
    system.areas, system.ties, system.group = system.areas[:2], system.ties[:1], None
    best, (_, played) = optimum(system), cleared(system, tmp_path, Consent(form="vertices"))
    if played:
        assert played.clearing.lower_bound - 1e-6 * best <= best <= total(played) + 1e-6 * best
        assert total(played) <= played.clearing.cost + 1e-6 * best
    assert played or best is None or system.periods > 1
