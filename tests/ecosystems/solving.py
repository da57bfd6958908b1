"""Solves a grid undivided, for comparison with the tool that it came from."""

from dataclasses import replace

import numpy as np

from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.grids.costs import Polynomial
from gridseam.models.area import AreaModel
from gridseam.offers.dispatch import dispatch
from tests.support import soak


def optimum(grid, periods=1, **options):
    alone = Boundary(participant="whole", periods=periods)
    return dispatch(AreaModel(grid, **options), alone, Setpoint(exports_mw={}))


def flows_at(grid, output_mw):
    """Flows by branch name with no limit kept. A unit missing from `output_mw` takes up the balance."""
    units, branches = grid.units, grid.branches
    low, high = (np.array([output_mw.get(name, free) for name in units.name]) for free in (-np.inf, np.inf))
    fixed = replace(units, min_mw=low, max_mw=high, cost=(Polynomial((0.0,)),) * len(low))
    unrated = replace(branches, rating_mva=np.full(len(branches.on), np.inf))
    flows = optimum(replace(grid, units=fixed, branches=unrated)).flows_mw[0]
    return dict(zip(branches.name, flows, strict=True))


def notes(grid):
    return "\n".join(grid.notes)


def seeds(count):
    return soak.seeds(count, 100)
