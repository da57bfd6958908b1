"""Base images from Debian's packages, for an engine that cannot pull the official ones. Needs root.

To keep a pair between runs, and name them in GRIDSEAM_PYTHON_IMAGE and GRIDSEAM_POSTGRES_IMAGE:

    python -m tests.compose.stand_ins PYTHON_TAG POSTGRES_TAG
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

SUITE = "bookworm"
PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
# What debootstrap and apt copy from the host, or keep of its mirror.
HOST_SETTINGS = ("etc/apt/sources.list", "etc/hostname", "etc/resolv.conf", "var/lib/apt", "var/cache/apt")


def build(python_tag, postgres_tag):
    assert os.geteuid() == 0, "building stand-ins for the base images needs root: pull the official ones"
    assert shutil.which("debootstrap", path=PATH), "needs debootstrap, or the official base images"
    with tempfile.TemporaryDirectory(prefix="gridseam-stand-in-") as folder:
        root = Path(folder, "root")
        _run("debootstrap", "--variant=minbase", SUITE, root)
        (root / "usr/sbin/policy-rc.d").write_text("#!/bin/sh\nexit 101\n")  # start no service
        (root / "usr/sbin/policy-rc.d").chmod(0o755)
        _run("chroot", root, "apt-get", "update")

        _install(root, "python3-venv", "python-is-python3")
        _import(root, python_tag, "ENV LANG=C.UTF-8", 'CMD ["python3"]')

        (root / "etc/postgresql-common").mkdir()
        (root / "etc/postgresql-common/createcluster.conf").write_text("create_main_cluster = false\n")
        _install(root, "postgresql")
        [programs] = (root / "usr/lib/postgresql").glob("*/bin")
        shutil.copy(Path(__file__).with_name("postgres-entrypoint"), root / "usr/local/bin")
        _import(
            root,
            postgres_tag,
            f"ENV PATH=/{programs.relative_to(root)}:{PATH} PGDATA=/var/lib/postgresql/data LANG=C.UTF-8",
            'ENTRYPOINT ["sh", "/usr/local/bin/postgres-entrypoint"]',
            'CMD ["postgres"]',
        )


def _install(root, *packages):
    options = ("--yes", "--no-install-recommends", "-oDpkg::Options::=--force-unsafe-io")
    _run("chroot", root, "apt-get", "install", *options, "-oDpkg::Options::=--force-confold", *packages)


def _import(root, tag, *changes):
    archive = root.with_suffix(".tar")
    left_out = (*HOST_SETTINGS, "var/log/*", "dev/*", "usr/share/doc", "usr/share/locale")
    _run("tar", "-C", root, *(f"--exclude=./{path}" for path in left_out), "-cf", archive, ".")
    options = [f"--change={change}" for change in (f"ENV PATH={PATH}", *changes)]
    subprocess.run(["docker", "import", *options, archive, tag], stdout=subprocess.DEVNULL, check=True)


def _run(*command):
    environment = os.environ | {"PATH": PATH, "DEBIAN_FRONTEND": "noninteractive", "LC_ALL": "C"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=1800)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}"


if __name__ == "__main__":
    build(*sys.argv[1:])
