"""Coordinated grid dispatch in one round, without sharing models, with a certified gap.

The names in `__all__` are the public API. Each loads on first use, so that commands start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridseam.ac.chart import pq_chart
    from gridseam.ac_check import check_ac
    from gridseam.clearing import Clearing, clear, solve_jointly
    from gridseam.core.consent import Consent
    from gridseam.core.errors import GridseamError, InfeasibleError, InputError, SolverError, UnboundedError
    from gridseam.core.network import Area, Boundary, Feeder, Network, Security, Terminal, Tie, TieGroup
    from gridseam.core.products import Cap, Reserve
    from gridseam.core.setpoint import Setpoint
    from gridseam.grids.ecosystems import (
        from_pandapower,
        from_powsybl,
        from_pypsa,
        pypsa_loads,
        to_pandapower,
        to_pypsa,
    )
    from gridseam.grids.grid import TapChanger
    from gridseam.grids.matpower.write import write_case
    from gridseam.grids.opendss.read import read_opendss
    from gridseam.grids.read import read_case
    from gridseam.grids.series import with_series
    from gridseam.grids.split import split_grid
    from gridseam.lp.files import read_lp
    from gridseam.models.area import AreaModel
    from gridseam.models.base import Dispatch, State
    from gridseam.models.components.storage import Storage
    from gridseam.models.custom import CustomModel
    from gridseam.models.feeder import FeederModel
    from gridseam.offers.dispatch import dispatch
    from gridseam.offers.offer import FactoredOffer, Offer
    from gridseam.offers.project import project
    from gridseam.projection.effort import Effort
    from gridseam.projection.program import prepare
    from gridseam.scenario import read_scenario
    from gridseam.study.result import StudyResult
    from gridseam.study.run import run

__all__ = [
    "Area",
    "AreaModel",
    "Boundary",
    "Cap",
    "Clearing",
    "Consent",
    "CustomModel",
    "Dispatch",
    "Effort",
    "FactoredOffer",
    "Feeder",
    "FeederModel",
    "GridseamError",
    "InfeasibleError",
    "InputError",
    "Network",
    "Offer",
    "Reserve",
    "Security",
    "Setpoint",
    "SolverError",
    "State",
    "Storage",
    "StudyResult",
    "TapChanger",
    "Terminal",
    "Tie",
    "TieGroup",
    "UnboundedError",
    "check_ac",
    "clear",
    "dispatch",
    "from_pandapower",
    "from_powsybl",
    "from_pypsa",
    "pq_chart",
    "prepare",
    "project",
    "pypsa_loads",
    "read_case",
    "read_lp",
    "read_opendss",
    "read_scenario",
    "run",
    "solve_jointly",
    "split_grid",
    "to_pandapower",
    "to_pypsa",
    "with_series",
    "write_case",
]

_HOMES = {
    "ac.chart": "pq_chart",
    "ac_check": "check_ac",
    "clearing": "Clearing clear solve_jointly",
    "core.consent": "Consent",
    "core.errors": "GridseamError InfeasibleError InputError SolverError UnboundedError",
    "grids.ecosystems": "from_pandapower from_powsybl from_pypsa pypsa_loads to_pandapower to_pypsa",
    "grids.grid": "TapChanger",
    "grids.matpower.write": "write_case",
    "grids.opendss.read": "read_opendss",
    "grids.read": "read_case",
    "grids.series": "with_series",
    "grids.split": "split_grid",
    "lp.files": "read_lp",
    "models.area": "AreaModel",
    "models.base": "Dispatch State",
    "models.custom": "CustomModel",
    "models.feeder": "FeederModel",
    "offers.dispatch": "dispatch",
    "offers.project": "project",
    "models.components.storage": "Storage",
    "core.network": "Area Boundary Feeder Network Security Terminal Tie TieGroup",
    "core.products": "Cap Reserve",
    "offers.offer": "FactoredOffer Offer",
    "core.setpoint": "Setpoint",
    "projection.effort": "Effort",
    "projection.program": "prepare",
    "scenario": "read_scenario",
    "study.result": "StudyResult",
    "study.run": "run",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = value = getattr(import_module(f"gridseam.{home}"), name)
                return value
        raise AttributeError(f"module 'gridseam' has no attribute {name!r}")
