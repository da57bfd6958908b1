"""PSS/E RAW, UCTE, CGMES and XIIDM files. pypowsybl is handed their content, and opens no path itself."""

from pathlib import Path

from gridseam.grids.ecosystems.libraries import guarded, require
from gridseam.grids.ecosystems.powsybl_network import cgmes
from gridseam.grids.ecosystems.powsybl_network.grid import draft_of, finish
from gridseam.grids.ecosystems.powsybl_network.raw import RawFile
from gridseam.grids.grid import Grid
from gridseam.text import read_bytes, read_text


def read_raw(path: Path) -> Grid:
    text, source = read_text(path), str(path)
    library = require("pypowsybl", source).network
    with guarded("pypowsybl", source, "check its records, or save it again as RAW version 33 or 35"):
        raw = RawFile.of(text, source)
        draft = draft_of(library.load_from_string("case.raw", raw.text), source)
        raw.complete(draft)
        return finish(draft)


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
        draft.note_each(
            "left out, as pypowsybl could not import it: check its terminals and the boundary set",
            cgmes.not_imported(profiles, network),
        )
        return finish(draft)
