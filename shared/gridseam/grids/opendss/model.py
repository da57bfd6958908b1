"""What a grid keeps of an OpenDSS model, beside its tables.

The bus table has one more, inner bus for each DER, which stands for that element's own terminals. So a
unit's phases and connection are the network's concern, and no device needs to know of them. The branch
table holds the topology and the ratings, but no impedances.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.grids.opendss.ders import Der
from gridseam.grids.opendss.loads import Loads
from gridseam.grids.opendss.process import DssCircuit
from gridseam.grids.opendss.wiring import Legs, Wiring


@dataclass(frozen=True, eq=False)
class Ratings:
    """How the branch table's ratings bear on conductors."""

    branch: Ints  # by conductor of the wiring; -1 for one of a shunt
    entry: Bools  # by conductor: it is at the branch's first terminal
    limited: Bools  # by conductor: all of a line's, and the phases of a transformer's first winding
    mva_per_amp: Floats  # by branch
    transformer_mva: Floats  # by branch; infinite for others
    on: Bools  # by branch, as read


@dataclass(frozen=True, eq=False)
class OpenDss:
    paths: tuple[Path, ...]  # the master, and any file of DERs
    circuit: DssCircuit
    wiring: Wiring
    ratings: Ratings
    rest_volts: Any  # complex, by node, with the DERs idle
    loads: Loads
    read_load_mva: Any  # complex, by load
    ders: Sequence[Der]  # their inner buses follow the wiring's, in this order
    der_legs: Legs
    der_most_kw: Floats
    fixed_legs: Legs  # of PV systems, stores and generators that are no DERs
    fixed_mva: Any  # complex, by each of these
    driven: Sequence[tuple[str, str]]  # other elements that follow a shape, each with its property
    positions: Mapping[str, tuple[str, list[int]]]  # of taps and capacitors, as the base case leaves them


@dataclass(frozen=True, eq=False)
class Phases:
    """A table of the grid, whose columns may vary by period."""

    model: OpenDss
    load_mw: Floats  # by load. The bus table's loads scale them
    load_mvar: Floats
    driven: Floats
