"""gridseam as a guest on a machine: its CPU limit, its disk, the user's process, and what pip installs."""

import gc
import importlib.util
import os
import re
import shutil
import tomllib
from importlib.metadata import packages_distributions

import numba
import pytest

import gridseam
from gridseam.core.machine import available_cores
from gridseam.projection.machine_code import translate
from tests.support.docs import ROOT

V1 = {"cpu,cpuacct/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000\n"}, 64),
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/", {"cpu.max": "12800000 100000\n"}, 64),
        ("0::/a.slice/b", {"a.slice/cpu.max": "400000 100000", "a.slice/b/cpu.max": "max 100000"}, 4),
        ("5:memory:/x\n4:cpu,cpuacct:/docker/x", V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "200000\n"}, 2),
        ("4:cpu,cpuacct:/\n0::/", V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}, 64),
        (None, {}, 64),
    ],
)
def test_a_cpu_limit_counts_as_fewer_cores(tmp_path, monkeypatch, groups, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups + "\n"} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_cores(tmp_path) == cores


def test_a_study_leaves_the_users_garbage_collector_alone(monkeypatch):
    for name in ("freeze", "set_threshold", "disable"):
        monkeypatch.setattr(gc, name, lambda *_, name=name: pytest.fail(f"gc.{name} was called"))
    assert gridseam.run("gridseam:rts24").total_cost > 0


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives a kernel as a new process would find it, with its cache under `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernel.py").write_text("def double(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("kernel", tmp_path / "kernel.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return lambda *files: translate(module.double, files)


@pytest.mark.parametrize("kept", [0, 20, -20], ids=["empty", "its-start", "cut-short"])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_of_kernels_is_made_again(tmp_path, start, suffix, kept):
    start()(1)
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    for loaded in (0, 1):
        kernel = start()
        assert (kernel(21), len(kernel.stats.cache_hits)) == (42, loaded)


def test_a_kernel_is_compiled_again_only_when_the_text_of_one_that_it_calls_changes(tmp_path, start):
    called = tmp_path / "called.py"
    for time_s, (text, loaded) in enumerate([("old", 0), ("old", 1), ("new", 0)]):
        called.write_text(text)
        os.utime(called, (time_s, time_s))
        kernel = start(called)
        assert (kernel(21), len(kernel.stats.cache_hits)) == (42, loaded)


def test_a_kernel_runs_though_its_cache_can_no_longer_be_written(tmp_path, start):
    kernel = start()
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").touch()
    assert kernel(21) == 42


def test_every_dependency_is_imported():
    used_by_others = {"httptools", "sniffio", "tzdata"}  # by uvicorn, httpcore and zoneinfo
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("s[he]*/**/*.py"))
    modules = re.findall(r"^\s*(?:from|import) (\w+)", source, re.MULTILINE)
    homes = packages_distributions()
    imported = {name.lower().replace("_", "-") for module in modules for name in homes.get(module, ())}
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {re.match(r"[\w-]+", line)[0] for line in required} - imported == used_by_others
