"""Fills deploy/wheels with all that the image installs, so that it builds with no package index."""

import argparse
import platform
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
GLIBC = range(17, 37)  # 2.17 to 2.36, that of Debian 12


def main() -> int:
    host = {"amd64": "x86_64", "arm64": "aarch64"}.get(platform.machine().lower(), platform.machine())
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default="3.13", help="of the base image (default: %(default)s)")
    parser.add_argument("--machine", default=host, help="of the engine (default: %(default)s)")
    parser.add_argument(
        "--extras", default="postgres,ac,opendss", help="as in the build (default: %(default)s)"
    )
    options = parser.parse_args()

    builders = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["build-system"][
        "requires"
    ]
    systems = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in reversed(GLIBC))]
    return subprocess.call(
        [
            *(sys.executable, "-m", "pip", "download", "--only-binary=:all:"),
            *("--dest", ROOT / "deploy" / "wheels", "--python-version", options.python),
            *(f"--platform={system}_{options.machine}" for system in systems),
            *(f"{ROOT}[{options.extras}]", *builders),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
