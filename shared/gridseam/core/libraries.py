"""The libraries of the `ac` extra, loaded when first needed."""

from importlib import import_module
from typing import Any, Literal

from gridseam.core.errors import InputError


def require(module: Literal["qdldl", "power_grid_model"]) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"AC power flows need {module.replace('_', '-')}: add the `ac` extra with: "
            "pip install 'gridseam[ac]'"
        ) from None
