"""What a reader finds of single devices, with a pool and without."""

from dataclasses import replace

import numpy as np
import pytest

import gridseam as gs
from gridseam.grids.devices import Devices
from gridseam.privacy.devices import read_curves, score_curves, true_curves
from gridseam.privacy.disclosure import disclose
from tests.devices.fleets import Day
from tests.support.docs import ROOT

FACTORED = gs.Consent(form="factored")


@pytest.fixture(scope="module")
def day():
    return Day.read(ROOT / "tests/reference/charging.toml")


def found_in(model, boundary, consent=FACTORED):
    found = disclose(model, boundary, gs.project(model, boundary, consent=consent), consent).devices
    print(model.pool, consent.form, found)
    return found


def test_without_a_pool_nearly_every_car_is_read(day):
    for read, by_chance, in_all in found_in(replace(day.town, pool=0), day.boundary).values():
        assert read > 0.95 * in_all > 1.5 * by_chance


@pytest.mark.parametrize("form", ["factored", pytest.param("vertices", marks=pytest.mark.slow)])
def test_in_a_pool_no_more_is_read_than_by_chance(day, form):
    for read, by_chance, _ in found_in(day.town, day.boundary, gs.Consent(form=form)).values():
        assert read <= by_chance + 1


def test_between_two_rounds_a_reader_finds_one_added_car_at_most(day):
    """Sums are exact, so a pool cannot promise more. But no schedule is the same as before, less that car."""
    devices, boundary = day.town.grid.devices, day.boundary
    fewer = replace(devices, sessions=devices.sessions.take(np.arange(1, len(devices))))
    models = replace(day.town, grid=replace(day.town.grid, devices=fewer)), day.town
    earlier, offer = (gs.project(model, boundary, consent=FACTORED) for model in models)
    truth = true_curves(day.town.horizon(boundary))
    found = score_curves(truth, read_curves(offer, boundary.periods, len(truth), earlier))
    print("between rounds", found)
    assert all(read <= by_chance + 1 for read, by_chance, _ in found.values())


def test_a_pool_adds_a_step_for_each_balance_and_none_for_a_bus(day):
    offer = gs.project(day.town, day.boundary, consent=FACTORED)
    bare = replace(day.town, grid=replace(day.town.grid, devices=Devices()))
    assert offer.step_count - gs.project(bare, day.boundary, consent=FACTORED).step_count <= 2
