"""Projections on several cores: the same offers as on one."""

import multiprocessing

import numpy as np
import pytest

from gridseam import Effort, InfeasibleError, read_scenario
from gridseam.round.offer import OfferTask
from gridseam.study import cores
from tests.cli import scenarios


def tasks(folder, load_scales):
    feeders = [scenarios.feeder(f"f{i}", "tso", 3, load_scale=scale) for i, scale in enumerate(load_scales)]
    path = scenarios.write(folder, area=[scenarios.area("tso", resident=True)], feeder=feeders)
    scenario = read_scenario(path)
    names = scenario.network.participants[1:]
    return [OfferTask(scenario.models[name], scenario.network.boundary(name), Effort()) for name in names]


@pytest.fixture
def eager(monkeypatch):
    """Move to two workers after the first projection, whether that pays or not."""
    monkeypatch.setattr(cores, "_SAMPLE_S", 0)
    monkeypatch.setattr(cores, "_WORTH_WORKERS_S", -np.inf)
    monkeypatch.setattr(cores, "available_cores", lambda: 2)


@pytest.mark.usefixtures("eager")
def test_workers_give_the_same_offers_and_are_gone_afterwards(tmp_path):
    work, theirs, workers = tasks(tmp_path, [0.6, 0.7, 0.8, 0.9]), {}, 0
    for name, offer, *_ in cores.project_on_cores(work):
        theirs[name], workers = offer, max(workers, len(multiprocessing.active_children()))
    assert workers == 2
    assert multiprocessing.active_children() == []
    for name, ours, *_ in cores.project_here(work):
        assert np.array_equal(
            theirs[name].periods[0].projection.vertices, ours.periods[0].projection.vertices
        )


@pytest.mark.usefixtures("eager")
def test_an_error_in_a_worker_names_its_participant(tmp_path):
    with pytest.raises(InfeasibleError, match=r"^'f2'"):
        list(cores.project_on_cores(tasks(tmp_path, [0.6, 0.7, 9, 0.9])))
    assert multiprocessing.active_children() == []
