"""Three hosts as network namespaces. It runs inside a namespace of its own, which is the coordinator's host.

Nothing here touches the machine's own interfaces, and all of it ends with this process.
"""

import os
import socket
import ssl
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import trustme

import gridseam
from gridseam.protocol.admin import Registration
from gridseam.protocol.rounds import OpenRound
from gridseam.scenario import ModelSpec
from gridseam_serving.tls import client_context
from tests.support.agent import Agent, until, write_config
from tests.support.coordinator import Coordinator

HUB, PORT, AGENT_PORT = "10.77.0.1", 8600, 8601
MODELS = {
    "north": {"case": "gridseam:rts24", "load_scale": 0.7, "cost_segments": 2},
    "south": {"case": "gridseam:rts24", "cost_scale": 1.2, "cost_segments": 2},
}
TIE = {"name": "t", "from": {"area": "north", "bus": 17}, "to": {"area": "south", "bus": 3}}
NETWORK = gridseam.Network(
    areas=[gridseam.Area(name=name) for name in MODELS], ties=[TIE | {"limit_mw": 150, "reactance": 0.08}]
)


def ip(command, inside=()):
    subprocess.run([*inside, "ip", *command.split()], check=True)


class Host:
    """A namespace at the far end of a cable from the hub."""

    def __init__(self, name, number):
        self.name, self.address = name, f"10.77.0.{number}"
        self._holder = subprocess.Popen(["unshare", "--net", "sleep", "infinity"])
        namespace = f"/proc/{self._holder.pid}/ns/net"
        until(lambda: os.readlink(namespace) != os.readlink("/proc/self/ns/net"), "the namespace")
        self.inside = ["nsenter", f"--net={namespace}"]
        ip(f"link add name {name} type veth peer name cable netns {self._holder.pid}")
        ip(f"address add {HUB} peer {self.address} dev {name}")
        ip(f"link set {name} up")
        for command in (
            f"address add {self.address} peer {HUB} dev cable",
            "link set cable up",
            "link set lo up",
        ):
            ip(command, self.inside)

    def cut(self):
        """Packets vanish both ways, and neither side is told."""
        ip(f"neighbour replace {self.address} lladdr 02:00:00:00:00:99 dev {self.name}")
        ip(f"neighbour replace {HUB} lladdr 02:00:00:00:00:99 dev cable", self.inside)

    def heal(self):
        ip(f"neighbour delete {self.address} dev {self.name}")
        ip(f"neighbour delete {HUB} dev cable", self.inside)


def issue(authority, path, address):
    authority.issue_cert(address).private_key_and_cert_chain_pem.write_to_path(path)
    return path


def start(stack, folder, hosts):
    authority, ca = trustme.CA(), folder / "ca.pem"
    authority.cert_pem.write_to_path(ca)
    hub = issue(authority, folder / "hub.pem", HUB)
    tls = client_context(ca, hub)
    settings = {"host": HUB, "tls_cert": hub, "tls_client_ca": ca, "push_ca": ca, "push_cert": hub}
    coordinator = stack.enter_context(Coordinator(folder / "hub", port=PORT, tls=tls, **settings))
    coordinator.admin.set_network(NETWORK)
    callback = f"https://{hosts['north'].address}:{AGENT_PORT}/v1/push"
    tokens = coordinator.admin.register(
        [Registration(name="north", callback_url=callback), Registration(name="south")]
    )
    agents = {}
    for name, host in hosts.items():
        own = issue(authority, folder / f"{name}.pem", host.address)
        keys = {"kind": "area", "port": AGENT_PORT, "coordinator_ca": ca, "client_cert": own}
        if name == "north":
            keys |= {"host": host.address, "tls_cert": own, "tls_client_ca": ca}
        config = write_config(folder / name, name, coordinator.url, tokens[name], MODELS[name], **keys)
        agents[name] = stack.enter_context(Agent(config, host.inside, verify=tls))
    for agent in agents.values():
        until(
            lambda agent=agent: agent.url and agent.events("coordinator reached"),
            lambda agent=agent: agent.log,
        )
    return coordinator, agents


def check_who_can_connect(folder, coordinator, agents, hosts):
    stranger = issue(trustme.CA(), folder / "stranger.pem", HUB)
    for url in (coordinator.url, agents["north"].url):
        assert httpx.get(f"{url}/healthz", verify=coordinator.tls, trust_env=False).is_success
        for certificate in (None, stranger):
            with pytest.raises((httpx.TransportError, ssl.SSLError)):
                httpx.get(
                    f"{url}/healthz", verify=client_context(folder / "ca.pem", certificate), trust_env=False
                )
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection((hosts["south"].address, AGENT_PORT), 30)
    print("without a certificate from the authority, no connection; south has no open port")


def main(folder):
    ip("link set lo up")
    hosts = {name: Host(name, number) for number, name in enumerate(MODELS, 2)}
    models = {name: ModelSpec(**keys).load(folder, "area") for name, keys in MODELS.items()}
    joint_cost = gridseam.solve_jointly(NETWORK, models).cost
    with ExitStack() as stack:
        coordinator, agents = start(stack, folder, hosts)
        admin = coordinator.admin
        check_who_can_connect(folder, coordinator, agents, hosts)

        def parts(number):
            return {part.participant: part for part in admin.participations(number)}

        def check_cleared(number):
            found = coordinator.settled(number, "acknowledged")
            assert (found.status, found.cost) == ("cleared", pytest.approx(joint_cost, rel=1e-6))
            assert [(part.uploads, part.accepted) for part in parts(number).values()] == [(1, True)] * 2

        check_cleared(admin.open_round(OpenRound(gate_s=600)).id)
        print("a round cleared over mutual TLS")

        hosts["south"].cut()
        number = admin.open_round(OpenRound(gate_s=600)).id
        until(lambda: len(agents["north"].events("offer delivered")) == number, "north's offer")
        time.sleep(2)
        assert (admin.round(number).status, parts(number)["south"].uploads) == ("open", 0)
        # North hears no answer from the coordinator's port now, so only a push can bring its setpoint.
        ip(f"rule add to {hosts['north'].address} sport {PORT} blackhole")
        hosts["south"].heal()
        until(lambda: parts(number)["north"].pushed_at, "the push")
        assert (
            until(lambda: agents["north"].get(f"/v1/rounds/{number}")["setpoints"])[0]["outcome"]
            == "accepted"
        )
        ip(f"rule delete to {hosts['north'].address} sport {PORT} blackhole")
        check_cleared(number)
        print("a partition that healed before the gate cost nothing, and a push arrived on its own")

        hosts["south"].cut()
        number = admin.open_round(OpenRound(gate_s=3)).id
        assert coordinator.settled(number).status == "degraded"
        assert parts(number)["south"].held == "missed-gate"
        hosts["south"].heal()
        coordinator.settled(number, "acknowledged")
        assert admin.result(number).setpoints["south"].exports_mw == {3: [0.0]}
        assert parts(number)["south"].accepted
        check_cleared(admin.open_round(OpenRound(gate_s=600)).id)
        for agent in agents.values():
            assert [event["round"] for event in agent.events("setpoint accepted")] == [1, 2, 3, 4]
        print("a partition across the gate held south at its fallback, and the next round was whole")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
