"""Runs benchmarks, and prints their tables as Markdown. Exit code 1: one broke, or failed a cross-check."""

import argparse
import ast
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks import page
from benchmarks.table import Settings, Table
from benchmarks.tables import accuracy, coordination, footprint, iteration, large, projection, startup, warm

FOLDER = Path(__file__).parent
TABLES: dict[str, Callable[[Settings], Table]] = {
    "large": large.large,
    "warm": warm.warm,
    "gaps": accuracy.gaps,
    "admm": iteration.against_admm,
    "areas": projection.areas,
    "feeders": projection.feeders,
    "reduction": projection.reduction,
    "many_areas": coordination.many_areas,
    "many_feeders": coordination.many_feeders,
    "startup": startup.startup,
    "agents": footprint.agents,
}
QUICK_CAP_S = 3.0


def programs() -> dict[str, str]:
    """The modules here that have a `main` of their own, each with its docstring. They run only by name."""
    found = {}
    for path in sorted(FOLDER.glob("[!_]*.py")):
        module = ast.parse(path.read_text(encoding="utf-8"))
        if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in module.body):
            found[path.stem] = ast.get_docstring(module) or ""
    return found


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(arguments)
    if options.list:
        tables = {name: table.__doc__ or "" for name, table in TABLES.items()}
        for heading, entries in (("Run by default", tables), ("Run by name", programs())):
            print(f"{heading}:")
            for name, summary in entries.items():
                print(f"  {name:<14}{summary.partition(chr(10))[0]}")
        return 0
    cap_s = options.cap or (QUICK_CAP_S if options.quick else Settings.cap_s)
    settings, machine, sound = Settings(options.quick, options.seed, cap_s), page.machine(), True
    print(machine)
    for name in options.names:
        print(f"{name} ...", file=sys.stderr, flush=True)
        start = time.perf_counter()
        text, passed = _run_table(name, settings) if name in TABLES else _run_program(name)
        print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
        print(f"\n## {name}\n\n{text or 'It broke: see the error above.'}", flush=True)
        sound = sound and passed
        if options.write and text:
            page.refresh(page.holding(name), name, text)
            page.refresh(page.PAGE, "machine", machine)
    return 0 if sound else 1


def _run_table(name: str, settings: Settings) -> tuple[str | None, bool]:
    try:
        table = TABLES[name](settings)
    except Exception:  # the other tables are still worth their time
        traceback.print_exc()
        return None, False
    return table.markdown(), not table.faults


def _run_program(name: str) -> tuple[str | None, bool]:
    command = [sys.executable, "-m", f"benchmarks.{name}"]
    done = subprocess.run(command, cwd=FOLDER.parent, stdout=subprocess.PIPE, text=True, check=False)
    text = done.stdout.strip()
    if done.returncode:
        print(text, file=sys.stderr)
        return None, False
    return text if "|---" in text.replace(" ", "") else f"```text\n{text}\n```", True


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="what to run; `all` adds the long ones")
    parser.add_argument("--list", action="store_true", help="list the names")
    parser.add_argument("--quick", action="store_true", help="the smallest cases of each table only")
    parser.add_argument(
        "--seed", type=int, help="draw new scenarios and ties, in place of the reference ones"
    )
    parser.add_argument(
        "--cap", type=float, metavar="S", help=f"on a baseline's run (default {Settings.cap_s:g} s)"
    )
    parser.add_argument("--write", action="store_true", help="also refresh the tables of the manual")
    options, known = parser.parse_args(arguments), [*TABLES, *programs()]
    if unknown := [name for name in options.names if name not in (*known, "all")]:
        parser.error(f"there is no benchmark {unknown[0]!r}: use all, {', '.join(known)}")
    options.names = known if "all" in options.names else list(dict.fromkeys(options.names or TABLES))
    if (options.seed or 0) < 0 or not (options.cap is None or 0 < options.cap <= 1e5):
        parser.error("use a --seed of 0 or more, and a --cap above 0 and up to 100000")
    if options.write:
        if options.quick or options.seed is not None or options.cap:
            parser.error("the page holds the default run: drop --write, or --quick, --seed and --cap")
        for name in ("machine", *options.names):
            if not page.has_block(page.holding(name).read_text(encoding="utf-8"), name):
                parser.error(page.missing_block(page.PAGE, name))
    return options


if __name__ == "__main__":
    sys.exit(main())
