"""The network file that the admin writes, and the config file that a participant is handed."""

import json
from pathlib import Path
from urllib.parse import urlsplit

import tomli_w

from gridseam.core.consent import RECOMMENDED
from gridseam.core.errors import InputError
from gridseam.core.network import Area, Feeder, Network, Terms
from gridseam.core.products import STANDARD
from gridseam.core.text import decode, read_bytes
from gridseam.core.toml import read_toml, validate
from gridseam.scenario import ModelSpec
from gridseam.scenario.file import ScenarioFile
from gridseam_serving.tls import is_loopback

_LISTS = {"area": "areas", "tie": "ties", "feeder": "feeders", "group": "groups"}
_SHOWS = {
    "form": '"auto" may list your cost steps and binding limits, without names. "vertices" shows less.',
    "price_blur": "Offers show each price only to a band of this relative width. 0 shows it exactly.",
}


def read_network(path: Path) -> Network:
    """The public keys of a scenario file, or the JSON that `network --json` prints. No case is opened."""
    if path.suffix.lower() == ".json":
        text, certain = decode(read_bytes(path), str(path))
        if not certain:
            raise InputError(f"{path} is not UTF-8, so its names are ambiguous: save it as UTF-8")
        try:
            return validate(Network, json.loads(text), str(path))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not valid JSON ({error}): correct it") from None
    data = read_toml(path)
    needs = "reserves" in data
    for key in ("area", "feeder"):
        if isinstance(data.get(key), list):
            needs |= any(isinstance(entry, dict) and "reserves" in entry for entry in data[key])
            data[key] = [_without_model(entry) for entry in data[key]]
    file = validate(ScenarioFile, data, str(path))
    shared = {*Area.model_fields, *Feeder.model_fields}
    public = {
        name: [
            entry.model_dump(include=shared if key in ("area", "feeder") else None)
            for entry in getattr(file, key)
        ]
        for key, name in _LISTS.items()
    }
    if needs and not file.reserve:  # its tables are not read here
        public["reserve"] = [each.model_dump() for each in STANDARD.values()]
    return validate(Network, file.model_dump(include=set(Terms.model_fields)) | public, str(path))


def _without_model(entry: object) -> object:
    """The stand-in for a case lets the scenario's own checks, and its hints at misspelt keys, apply."""
    if not isinstance(entry, dict):
        return entry
    return {key: value for key, value in entry.items() if key not in ModelSpec.model_fields} | {"case": "-"}


def agent_config(name: str, kind: str, url: str, token: str, case: str, callback_url: str | None) -> str:
    keys: dict[str, object] = {"name": name, "kind": kind, "coordinator": url, "token": token}
    addresses = [urlsplit(address) for address in (url, callback_url) if address]
    if any(parts.scheme == "http" and not is_loopback(parts.hostname or "") for parts in addresses):
        keys["allow_plain_http"] = True
    notes = ["This file holds a secret: only the agent should be able to read it."]
    if addresses[0].scheme == "https":
        notes.append(
            "Add coordinator_ca for a private authority, and client_cert and client_key for mutual TLS."
        )
    if callback_url:
        parts = addresses[1]
        keys["host"] = parts.hostname if is_loopback(parts.hostname or "") else "0.0.0.0"
        keys["port"] = parts.port or (443 if parts.scheme == "https" else 80)
        if parts.scheme == "https":
            keys |= {"tls_cert": "agent.crt", "tls_key": "agent.key"}
            notes.append(
                "Put the certificate for the callback address, and its key, where the keys below say."
            )
    choices = [
        f"# {shows}\n{tomli_w.dumps({key: getattr(RECOMMENDED, key)})}" for key, shows in _SHOWS.items()
    ]
    model = tomli_w.dumps({"model": {"case": case}})
    return "\n".join(
        ["".join(f"# {note}\n" for note in notes) + tomli_w.dumps(keys), "".join(choices), model]
    )
