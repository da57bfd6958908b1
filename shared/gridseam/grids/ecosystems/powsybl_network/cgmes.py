"""The profiles of a CGMES model, gathered from a folder or an archive, and what an import missed."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote_plus

from gridseam.core.errors import InputError
from gridseam.core.text import MAX_FILE_BYTES, read_bytes

_MAX_UNPACKED_BYTES = 5 * MAX_FILE_BYTES
_MAX_NESTING = 2  # operators exchange a zip of zipped profiles
_CARRYING_POWER = (
    b"ACLineSegment|SeriesCompensator|EquivalentBranch|PowerTransformer|SynchronousMachine|AsynchronousMachine|"
    b"ExternalNetworkInjection|EnergySource|EnergyConsumer|ConformLoad|NonConformLoad|StationSupply|"
    b"PowerElectronicsConnection|VsConverter|CsConverter"
)
_EQUIPMENT = re.compile(rb"<\w+:(" + _CARRYING_POWER + rb")\s+rdf:ID=[\"']_?([^\"']+)")
_LOAD_KINDS = (b"EnergyConsumer", b"ConformLoad", b"NonConformLoad", b"StationSupply")
_SUBJECT = re.compile(rb"[\"'](?:#|urn:uuid:)?_?([^\"']+)")


def read_profiles(path: Path) -> dict[str, bytes]:
    """The XML files by name. Nothing is unpacked to disk."""
    files = sorted(file for file in path.iterdir() if file.is_file()) if path.is_dir() else [path]
    profiles: dict[str, bytes] = {}
    left = _MAX_UNPACKED_BYTES

    def gather(name: str, data: bytes, depth: int) -> None:
        nonlocal left
        if name.lower().endswith(".xml"):
            refuse_doctype(data, f"{path}: {name}")
            if profiles.setdefault(name, data) != data:
                raise InputError(f"{path} holds two different files {name}: keep one model in it")
        elif depth < _MAX_NESTING:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                for member in archive.infolist():
                    if _is_wanted(inner := PurePosixPath(member.filename).name):
                        left -= member.file_size
                        if left < 0:
                            raise InputError(f"{path} unpacks to over 1 GB: check it is the right file")
                        gather(inner, archive.read(member), depth + 1)

    for file in files:
        if _is_wanted(file.name):
            gather(file.name, read_bytes(file), 0)
    if not profiles:
        raise InputError(f"{path} holds no CGMES profiles (.xml): check it is the right file")
    return profiles


def is_one_profile(path: Path) -> bool:
    """Whether the file is a part of a model, bare or zipped, and not a whole one."""
    if path.suffix.lower() != ".zip":
        return path.suffix.lower() == ".xml"
    try:
        with zipfile.ZipFile(path) as archive:
            return [name.lower()[-4:] for name in archive.namelist()] == [".xml"]
    except (OSError, zipfile.BadZipFile):
        return False


def refuse_doctype(data: bytes, source: str) -> None:
    """A document type can make an XML parser open other files and addresses. CGMES has no use for one."""
    if b"<!DOCTYPE" in data.replace(b"\0", b""):  # the zeros of UTF-16
        raise InputError(f"{source} has a DOCTYPE, which may load other files: remove it")


def as_archive(profiles: dict[str, bytes]) -> io.BytesIO:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in profiles.items():
            archive.writestr(name, data)
    return buffer


def not_imported(profiles: dict[str, bytes], network: Any) -> Iterator[str]:
    """Equipment that carries power and is not in the network: pypowsybl only logs what it gives up on."""
    known = {
        key.removeprefix("_") for key in (*network.get_identifiables().index, *network.get_aliases().alias)
    }
    for data in profiles.values():
        for kind, found in _EQUIPMENT.findall(data):
            key = found.decode(errors="replace")
            if key not in known and unquote_plus(key) not in known:
                yield f"{kind.decode()} {key}"


def loads_without_power(profiles: dict[str, bytes]) -> Iterator[str]:
    """The loads that no SSH profile covers. pypowsybl would give them 0 MW."""
    covered = {
        subject[1]
        for data in profiles.values()
        if b"EnergyConsumer.p>" in data
        for description in re.split(rb"rdf:(?:about|ID)=", data)
        if b"EnergyConsumer.p>" in description and (subject := _SUBJECT.match(description))
    }
    for data in profiles.values():
        for kind, key in _EQUIPMENT.findall(data):
            if kind in _LOAD_KINDS and key not in covered:
                yield f"{kind.decode()} {key.decode(errors='replace')}"


def _is_wanted(name: str) -> bool:
    return name.lower().endswith((".xml", ".zip")) and not name.startswith(".")
