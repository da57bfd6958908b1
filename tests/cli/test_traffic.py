"""Every byte of a round between real services, and the coordinator's database, hold nothing internal."""

import gzip
import json
import re
import socket
import socketserver
import sqlite3
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np

from gridseam import read_case
from gridseam.core.network import Network
from gridseam.grids.matpower.write import write_case
from gridseam.protocol.admin import Registration
from gridseam.protocol.rounds import OpenRound
from tests.cli import scenarios
from tests.support.agent import Agent, write_config
from tests.support.coordinator import Coordinator

SECRET = "classified"
NUMBER = re.compile(rb"(?<![\w.])-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?(?![\w.])")


@contextmanager
def tap(target, streams):
    """A TCP relay on loopback that keeps each direction of each connection. `target()` gives the URL."""

    def copy(source, sink):
        streams.append(record := bytearray())
        with suppress(OSError):
            while data := source.recv(65536):
                record += data
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("127.0.0.1", urlsplit(target()).port)) as far:
                back = threading.Thread(target=copy, args=(far, self.request), daemon=True)
                back.start()
                copy(self.request, far)
                back.join()

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


def unpacked(stream):
    """The HTTP messages of a stream, with their bodies decompressed."""
    rest = bytes(stream)
    while rest:
        head, _, rest = rest.partition(b"\r\n\r\n")
        assert b"chunked" not in head.lower()
        length = re.search(rb"(?i)content-length: (\d+)", head)
        body, rest = (rest[: int(length[1])], rest[int(length[1]) :]) if length else (b"", rest)
        yield head + b"\n" + opened(body)


def opened(blob):
    return gzip.decompress(blob) if blob.startswith(b"\x1f\x8b") else blob


def database_cells(path):
    with closing(sqlite3.connect(path)) as database:
        for (table,) in database.execute("select name from sqlite_master where type = 'table'").fetchall():
            for row in database.execute(f'select * from "{table}"'):
                yield from (opened(cell) if isinstance(cell, bytes) else str(cell).encode() for cell in row)


def marked(case, public_buses, seed):
    """The case with bus numbers and figures that could not turn up by chance, and a list of them."""
    grid, rng = read_case(case), np.random.default_rng(seed)

    def renumbered(numbers):
        return np.where(np.isin(numbers, public_buses), numbers, numbers + 7_310_000 + 1000 * seed)

    def jittered(values):
        return values * (1 + 0.01 * rng.random(len(values)))

    buses, units, branches = grid.buses, grid.units, grid.branches
    names = tuple(f"{SECRET} {number}" for number in buses.number)
    buses = replace(buses, number=renumbered(buses.number), load_mw=jittered(buses.load_mw), name=names)
    units = replace(units, bus=renumbered(units.bus), max_mw=jittered(units.max_mw))
    branches = replace(
        branches,
        from_bus=renumbered(branches.from_bus),
        to_bus=renumbered(branches.to_bus),
        reactance_pu=jittered(branches.reactance_pu),
        rating_mva=jittered(branches.rating_mva),
    )
    internal = buses.number[~np.isin(buses.number, public_buses)]
    figures = np.concatenate(
        [internal, buses.load_mw, units.max_mw, branches.reactance_pu, branches.rating_mva]
    )
    return replace(grid, buses=buses, units=units, branches=branches), figures[figures != 0]


def leaks(texts, figures):
    text = b"\n".join(texts)
    seen = np.unique(np.abs(np.array(NUMBER.findall(text), dtype=float)))
    found = [figure for figure in figures if np.isclose(seen, abs(figure), rtol=1e-11, atol=0).any()]
    words = (SECRET, "generation_mw", "voltages_pu", "power balance", "output of unit")
    return found + [word for word in words if word.encode() in text]


def test_no_internal_identifier_or_figure_travels_or_is_stored(tmp_path):
    network = Network.model_validate(
        {
            "areas": [{"name": "hub", "resident": True}, {"name": "area"}],
            "ties": [
                scenarios.tie(f"t{bus}", ("area", bus), ("hub", bus), reactance=0.07) for bus in (17, 24)
            ],
            "feeders": [{"name": name, "parent": {"area": "hub", "bus": 5}} for name in ("feeder", "broken")],
        }
    )
    cases = {
        "area": ("gridseam:rts24", [17, 24], 0.8),
        "feeder": ("gridseam:feeder13", [], 0.8),
        "broken": ("gridseam:feeder13", [], 9),  # its refusal has a cause that names internal limits
    }
    streams, figures, agents = [], [], {}
    with ExitStack() as stack:
        hub = stack.enter_context(Coordinator(tmp_path / "hub", resident={"hub": {"case": "gridseam:rts24"}}))
        hub.admin.set_network(network)
        upwards = stack.enter_context(tap(lambda: hub.url, streams))
        for seed, (name, (case, public_buses, load_scale)) in enumerate(cases.items()):
            grid, marks = marked(case, public_buses, seed)
            figures += marks.tolist()
            write_case(grid, tmp_path / f"{SECRET}_{name}.m")
            pushes = stack.enter_context(tap(lambda name=name: agents[name].url, streams))
            token = hub.admin.register([Registration(name=name, callback_url=f"{pushes}/v1/push")])[name]
            model = {"case": f"{SECRET}_{name}.m", "load_scale": load_scale, "cost_segments": 1}
            config = write_config(tmp_path, name, upwards, token, model, kind="feeder" if seed else "area")
            agents[name] = stack.enter_context(Agent(config))
        round_id = hub.admin.open_round(OpenRound(gate_s=900)).id
        assert hub.settled(round_id, "acknowledged").status == "degraded"
        private = {name: agent.get(f"/v1/rounds/{round_id}") for name, agent in agents.items()}
        for agent in agents.values():
            agent.kill()
        hub.stop()

    traffic = [message for stream in streams for message in unpacked(stream)]
    assert sum(message.startswith(b"POST") and b'"vertices"' in message for message in traffic) == 2
    assert any(b"/decline" in message for message in traffic)
    assert any(b'"exports_mw"' in message for message in traffic)
    assert leaks(traffic, figures) == []

    stored = list(database_cells(tmp_path / "hub/gridseam.db"))
    assert sum(b'"vertices"' in cell for cell in stored) >= 2
    assert set(leaks([*stored, hub.log.encode()], figures)) <= {
        "generation_mw",
        "voltages_pu",
    }  # the hub's own
    (result,) = (json.loads(cell) for cell in stored if b'"dispatches"' in cell)
    assert list(result["dispatches"]) == ["hub"]

    # The search does find what is there: each operator's own page has its internal figures.
    for name, page in private.items():
        assert [leak for leak in leaks([json.dumps(page).encode()], figures) if not isinstance(leak, str)], (
            name
        )
