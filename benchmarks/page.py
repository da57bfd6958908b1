"""The measured tables of the manual. Each stands between two markers, and the rest of the page is prose."""

import datetime
import os
import platform
import re
from importlib import metadata
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
_LIBRARIES = ("highspy", "numba", "numpy", "scipy", "piqp", "benpy")


def holding(name: str) -> Path:
    """The page of the manual that has this name's block. If none has, the one that should."""
    pages = (PAGE, *sorted(PAGE.parent.glob("*.md")))
    return next((page for page in pages if has_block(page.read_text(encoding="utf-8"), name)), PAGE)


def has_block(text: str, name: str) -> bool:
    return len(_block(name).findall(text)) == 1


def refresh(page: Path, name: str, content: str) -> None:
    """Replace what stands between this name's markers."""
    text = page.read_text(encoding="utf-8")
    if not has_block(text, name):
        raise ValueError(missing_block(page, name))
    draft = page.with_suffix(".draft")
    text = _block(name).sub(lambda found: f"{found[1]}\n{content.strip()}\n\n{found[2]}", text)
    draft.write_text(text, encoding="utf-8")
    draft.replace(page)


def missing_block(page: Path, name: str) -> str:
    return f"{page} needs the lines <!-- begin {name} --> and <!-- end {name} -->, once each: add them"


def _block(name: str) -> re.Pattern[str]:
    return re.compile(
        rf"^(<!-- begin {re.escape(name)} -->\n).*?^(<!-- end {re.escape(name)} -->)", re.M | re.S
    )


def machine() -> str:
    """The hardware, the versions and the date."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*:\s*(.+)", info.read_text()) if info.exists() else None
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in _LIBRARIES if name in installed)
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    return (
        f"Measured on {datetime.date.today()}: {named[1] if named else platform.machine()}, "
        f"{os.cpu_count()} cores, {memory_gb:.0f} GB, {platform.system()}, "
        f"Python {platform.python_version()}; {versions}."
    )
