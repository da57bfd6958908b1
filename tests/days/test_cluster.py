"""A local Dask cluster gives the same offers as local cores."""

import json
import socket
import subprocess
import sys

import pytest

from gridseam import Effort
from gridseam.core.errors import InfeasibleError, InputError
from gridseam.protocol.submission import Submission
from gridseam.round.offer import OfferTask
from gridseam.scenario import read_scenario
from gridseam.study.cluster import cluster, project_on_cluster
from gridseam.study.cores import project_here
from tests.days.audit import faults
from tests.days.random_day import write_day

distributed = pytest.importorskip("distributed")
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}


@pytest.fixture(scope="module")
def address():
    with distributed.LocalCluster(n_workers=2, **LOCAL) as local:
        yield local.scheduler_address


def tasks_of(path, names=None):
    study = read_scenario(path)
    return [OfferTask(study.models[n], study.network.boundary(n), Effort()) for n in names or study.models]


def digests(projected):
    return {name: Submission.from_offer(offer).encode().digest for name, offer, *_ in projected}


@pytest.mark.parametrize("names", [None, ["b", "f0"]], ids=["by participant", "by period"])
def test_the_offers_are_the_same_to_the_byte(tmp_path, address, names):
    tasks = tasks_of(write_day(tmp_path, 100, periods=3, units=9, feeders=7), names)
    with cluster(address) as executor:
        remote = digests(project_on_cluster(executor, tasks))
    assert len(remote) == len(tasks)
    assert remote == digests(project_here(tasks))


def test_a_workers_error_arrives_with_its_cause(tmp_path, address):
    tasks = tasks_of(write_day(tmp_path, 100, periods=1, feeders=0, load=9), ["a"])
    with pytest.raises(InfeasibleError, match="'a': the model is infeasible"), cluster(address) as executor:
        list(project_on_cluster(executor, tasks))


def test_run_takes_a_cluster(tmp_path, address):
    path = write_day(tmp_path, 100, periods=2, units=5, feeders=0)
    command = [sys.executable, "-m", "gridseam_cli", "run", path, "--json", "--dask", address]
    with distributed.Client(address) as client, distributed.get_task_stream(client) as stream:
        result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=500).stdout)
    assert faults(path, result) == []
    assert any(str(task["key"]).startswith("_run") for task in stream.data)


def test_no_scheduler_and_no_worker_are_told_apart():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        for wrong in (f"tcp://127.0.0.1:{silent.getsockname()[1]}", "nonsense://"):
            with pytest.raises(InputError, match="no Dask scheduler answers"), cluster(wrong, patience_s=1):
                pass
    with (
        distributed.LocalCluster(n_workers=0, **LOCAL) as empty,
        pytest.raises(InputError, match="has no worker"),
        cluster(empty.scheduler_address, patience_s=5),
    ):
        pass
