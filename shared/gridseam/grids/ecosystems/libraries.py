"""Imports each ecosystem's library when it is first needed, and turns its failures into clear errors."""

import importlib
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gridseam.core.errors import GridseamError, InputError

_EXTRAS = {"pandapower": "pandapower", "pypsa": "pypsa", "pypowsybl": "powsybl", "simbench": "simbench"}


def require(package: str, source: str) -> Any:
    """The library, or an InputError that names the extra to install."""
    try:
        with _quiet(package):
            return importlib.import_module(package)
    except ImportError as error:
        raise InputError(
            f"{source} needs {package}, which cannot be imported ({error}): "
            f"run pip install 'gridseam[{_EXTRAS[package]}]'"
        ) from None


@contextmanager
def guarded(package: str, source: str, remedy: str) -> Iterator[None]:
    """Run a library on a user's data. On bad data these libraries raise every kind of exception."""
    try:
        with _quiet(package):
            yield
    except GridseamError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300].rstrip(".")
        if isinstance(error, KeyError):
            cause = f"{cause} is missing"
        raise InputError(f"{source} cannot be read with {package} ({cause}): {remedy}") from error


@contextmanager
def _quiet(package: str) -> Iterator[None]:
    """What matters to a dispatch goes into the grid's notes; the rest would only clutter a terminal."""
    logger = logging.getLogger(_EXTRAS[package])  # each extra bears the name of its library's logger
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
