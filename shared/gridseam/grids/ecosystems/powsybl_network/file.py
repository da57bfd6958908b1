"""PSS/E RAW, UCTE, CGMES and XIIDM files. pypowsybl is handed their content, and opens no path itself."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridseam.core.text import read_bytes, read_text
from gridseam.grids.ecosystems.libraries import guarded, require
from gridseam.grids.ecosystems.powsybl_network import cgmes
from gridseam.grids.ecosystems.powsybl_network.grid import draft_of, finish
from gridseam.grids.ecosystems.powsybl_network.raw import RawFile
from gridseam.grids.ecosystems.powsybl_network.raw_facts import complete
from gridseam.grids.ecosystems.powsybl_network.tables import rows
from gridseam.grids.grid import Grid


def read_raw(path: Path) -> Grid:
    text, source = read_text(path), str(path)
    library = require("pypowsybl", source).network
    with guarded("pypowsybl", source, "check its records, or save it again as RAW version 33 or 35"):
        raw = RawFile.of(text, source)
        network = library.load_from_string("case.raw", raw.text)
        draft = draft_of(network, source, notes_conductance=False)
        complete(draft, raw)
        if raw.with_substations:
            draft.refuse_each(
                "its substation's switches connect it otherwise than its record does: "
                "give each live busbar its own bus number, or remove the substation data",
                _switched_apart(network, library.load_from_string("case.raw", raw.with_substations)),
            )
        return finish(draft)


def _switched_apart(by_bus: Any, by_node: Any) -> Iterator[str]:
    """The elements that open switches part from the rest of their bus."""
    plain, switched = (
        {(key, row["element_side"]): row["bus_id"] for key, row in rows(network.get_terminals())}
        for network in (by_bus, by_node)
    )
    busbars: dict[str, str] = {}
    for terminal, bus in plain.items():
        if bus and terminal in switched:
            busbar = switched[terminal]
            if not busbar or busbars.setdefault(bus, busbar) != busbar:
                yield terminal[0].strip()


def read_ucte(path: Path) -> Grid:
    text, source = read_text(path), str(path)
    library = require("pypowsybl", source).network
    with guarded("pypowsybl", source, "check it is UCTE-DEF, with every field in its columns"):
        return finish(draft_of(library.load_from_string("case.uct", text.lstrip("\n")), source))


def read_xiidm(path: Path) -> Grid:
    data, source = read_bytes(path), str(path)
    cgmes.refuse_doctype(data, source)
    library = require("pypowsybl", source).network
    with guarded("pypowsybl", source, "save it again as XIIDM"):
        return finish(
            draft_of(library.load_from_binary_buffer(cgmes.as_archive({"case.xiidm": data})), source)
        )


def read_cgmes(path: Path) -> Grid:
    source = str(path)
    remedy = "name a folder or zip file with the EQ, TP and SSH profiles of one model, and its boundary set"
    with guarded("pypowsybl", source, remedy):
        profiles = cgmes.read_profiles(path)
        network = require("pypowsybl", source).network.load_from_binary_buffer(cgmes.as_archive(profiles))
        draft = draft_of(network, source)
        draft.refuse_each("has no power: add its SSH profile", cgmes.loads_without_power(profiles))
        draft.refuse_each(
            "pypowsybl could not import it: check its terminals and the boundary set",
            cgmes.not_imported(profiles, network),
        )
        return finish(draft)
