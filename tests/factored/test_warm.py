"""Rounds that build on the last one: the same offers to the bit, and the same optimum from any start."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import gridseam
from gridseam.core.memory import Memory
from gridseam.lp.solver import Solver
from gridseam.lp.start import StartRows, Warm
from gridseam_coordinator.rounds import records, retention
from gridseam_coordinator.rounds.publishing import Inputs
from tests.clearing.random_grid import grid_of, optimum, random_case
from tests.simulation import grid
from tests.support.rounds import FACTORED, areas_of, received, upload
from tests.timeline import desk as desks


def with_row(model, table, key, value):
    rows = getattr(model.grid, table)
    column = getattr(rows, key).copy()
    column[2] = value
    return replace(model, grid=replace(model.grid, **{table: replace(rows, **{key: column})}))


# What changes, and whether the factorisation still serves.
CHANGES = {
    "loads": (lambda model: replace(model, load_scale=0.7), True),
    "a rating": (lambda model: with_row(model, "branches", "rating_mva", 20.0), True),
    "a phase shift": (lambda model: with_row(model, "branches", "shift_deg", 2.0), True),
    "a unit's limit": (lambda model: with_row(model, "units", "max_mw", 50.0), True),
    "costs": (lambda model: replace(model, cost_scale=2.0), True),
    "a branch outage": (lambda model: with_row(model, "branches", "on", False), False),
    "a planned outage": (lambda model: with_row(model, "branches", "out", 1.0), False),
    "a reactance": (lambda model: with_row(model, "branches", "reactance_pu", 0.5), False),
    "a unit outage": (lambda model: with_row(model, "units", "on", False), False),
}


@pytest.mark.parametrize("terms", [{}, {"periods": 2, "security": gridseam.Security()}], ids=["plain", "n-1"])
@pytest.mark.parametrize("change", CHANGES)
def test_a_warm_offer_is_the_cold_one_whatever_has_changed(change, terms):
    split, models = areas_of(gridseam.read_case("gridseam:rts24"), load_scale=0.6)
    boundary, memory = split.network.model_copy(update=terms).boundary("area1"), Memory()
    consent, (changed, serves) = gridseam.Consent(form="factored", outage_factors=True), CHANGES[change]
    before, after = models["area1"], changed(models["area1"])
    first, warm = (gridseam.project(m, boundary, consent=consent, memory=memory) for m in (before, after))
    assert memory.recalls == serves
    assert upload(warm) == upload(gridseam.project(after, boundary, consent=consent)) != upload(first)


def test_a_warm_agent_still_learns_that_its_loads_cannot_be_served():
    split, models = areas_of(gridseam.read_case("gridseam:rts24"))
    boundary, memory = split.network.boundary("area1"), Memory()
    gridseam.project(models["area1"], boundary, consent=FACTORED, memory=memory)
    with pytest.raises(gridseam.InfeasibleError):
        gridseam.project(replace(models["area1"], load_scale=9), boundary, consent=FACTORED, memory=memory)
    assert (memory.recalls, pickle.loads(pickle.dumps(memory)).recalls) == (1, 0)


def offers_of(split, models):
    boundaries = split.network.boundaries()
    return {
        n: received(gridseam.project(m, boundaries[n], consent=FACTORED), boundaries[n])
        for n, m in models.items()
    }


@pytest.mark.parametrize("seed", range(12))
def test_any_start_leads_to_the_optimum_and_a_memory_changes_nothing(seed, tmp_path):
    cases = [random_case(seed), random_case(seed + 100)]
    (split, models), other = (areas_of(grid_of(case, tmp_path)) for case in cases)
    offers, own, foreign = offers_of(split, models), Warm(memory=Memory()), Warm()
    gridseam.clear(split.network, offers, warm=own)
    gridseam.clear(other[0].network, offers_of(*other), warm=foreign)
    random, known = np.random.default_rng(seed), StartRows.read(own.end)
    spoilt = known._replace(
        position=random.integers(0, 30, len(known.dual)), dual=random.normal(0, 50, len(known.dual))
    )
    for start in (own.end, foreign.end, spoilt.text()):
        kept, afresh = (
            gridseam.clear(split.network, offers, warm=Warm(start, m)) for m in (own.memory, None)
        )
        assert kept.cost == pytest.approx(optimum(cases[0]), rel=1e-7, abs=1e-4)
        assert kept.model_dump(exclude={"seconds"}) == afresh.model_dump(exclude={"seconds"})
        for name, model in models.items():
            gridseam.dispatch(model, split.network.boundary(name), kept.setpoints[name])
    assert own.memory.recalls == 3


def test_a_start_saves_the_passes_that_find_the_limits(monkeypatch):
    split, models = areas_of(gridseam.read_case("pglib:case588_sdet"))
    rounds = [offers_of(split, {n: replace(m, load_scale=s) for n, m in models.items()}) for s in (1, 0.999)]
    solves, solve, first = [], Solver.solve, Warm()
    monkeypatch.setattr(Solver, "solve", lambda solver: solves.append(None) or solve(solver))
    gridseam.clear(split.network, rounds[0], warm=first)
    cold = len(solves)
    warm = gridseam.clear(split.network, rounds[1], warm=Warm(first.end))
    assert len(solves) - cold == 1 < cold
    assert warm.cost == pytest.approx(gridseam.clear(split.network, rounds[1]).cost, rel=1e-9)


def test_the_coordinator_stores_its_start_and_replays_once_the_round_before_is_gone(monkeypatch):
    desk = desks.ring(monkeypatch, FACTORED, lambda name: grid.model(name, "usual"))
    first, second = desk.play(0), desk.play(48)
    before, after = (
        Inputs.model_validate_json(desk.do(records.stored_result, n, 1).inputs) for n in (first, second)
    )
    assert (before.start, after.start) == ("", before.end)
    assert len(StartRows.read(after.start).dual)
    desk.go(47)
    assert desk.do(retention.prune, 1) == 1
    starts, read = [], StartRows.read
    monkeypatch.setattr(StartRows, "read", lambda text: starts.append(text) or read(text))
    assert desks.replays(desk, second)
    assert starts[0] == after.start
