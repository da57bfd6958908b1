"""What it costs a coordinator to refuse the worst bodies within its limits. Linux only.

python -m benchmarks.refusal [PERIODS ...]
"""

import gzip
import os
import resource
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.table import Table
from gridseam.protocol import limits
from gridseam_serving.parsing import max_parts
from tests.coordinator.market import Market, offer
from tests.support.coordinator import Coordinator

_HEADROOM_BYTES = 600 * 1024**2  # of address space, which each new thread's stack and heap also take


@dataclass(frozen=True)
class Cost:
    body: str
    status: int
    megabytes: float
    cpu_seconds: float


def _many(item: bytes, count: int) -> bytes:
    return (item + b",") * (count - 1) + item


def _keys(count: int) -> bytes:
    return b"{" + b",".join(b'"k%d":0' % i for i in range(count)) + b"}"


def bodies(periods: int) -> dict[str, tuple[str, Callable[[], bytes]]]:
    """By name: the route, and how to make the body."""
    numbers, parts = limits.max_submission_numbers(periods) - 100, max_parts(periods) - 100
    size, admin_size = limits.max_submission_bytes(periods) - 100, limits.MAX_ADMIN_BODY_BYTES - 100
    admin_numbers, admin_parts = limits.max_submission_numbers(1) - 100, max_parts(1) - 100
    row = b"[" + _many(b"0.123456789", 11) + b"]"
    table = b'{"periods":[{"coordinates":[],"exact":true,"vertices":[%s],"halfspaces":[%s]}]}'
    period = b'{"coordinates":[],"exact":true,"vertices":[%s]}'
    link, axes = b'{"terms":[%s]}' % _many(b"[0,0,0.5]", 10), _many(b'{"kind":"extra"}', 2000)
    wide = b'{"coordinates":[%s],"exact":true,"vertices":[[%s]]}' % (axes, _many(b"0", 2001))
    tall = period.replace(b"[]", b"[%s]" % _many(b'{"kind":"extra"}', 10))

    empty = b",".join(b'"%s":""' % key for key in b"sites sizes prices lower upper least most".split())
    zero = b'"AAAAAAAAAAA="'
    part = b'{"periods":[0],"rows":0,"constants":%s,%s,"matrix":{"runs":"%%s","values":%s}}' % (
        zero,
        empty,
        zero,
    )
    factored = b'{"periods":[],"factored":{"coordinates":[],"exact":true,"parts":[%s]}}' % part

    def spoiled(text: bytes) -> bytes:
        """Its only fault comes last, after blanks that fill it up."""
        return text + b" " * (size - len(text)) + b',"blurred":0}'

    feeder = b'{"name":"f","parent":{"area":"a","bus":1}}'
    submissions: dict[str, Callable[[], bytes]] = {
        "1.9 million unknown keys": lambda: _keys(1_900_000),
        "the most unknown keys": lambda: _keys(parts),
        "the most lists": lambda: b'{"periods":[%s]}' % _many(b"[0,0,0,0]", min(parts, numbers // 4)),
        "the most objects": lambda: b'{"periods":[],"links":[%s]}' % _many(b'{"terms":[]}', parts // 4),
        "the most numbers": lambda: table % (_many(row, min(numbers // 11, 199_000)), row),
        "the most rows": lambda: table % ((_many(b"[0.5,0.5,0.5,0.5,0.5]", 199_000),) * 2),
        "a late fault in numbers": lambda: spoiled(
            b'{"periods":[%s]'
            % _many(tall % _many(row, numbers // 11 // periods - 10 if periods > 1 else 199_000), periods)
        ),
        "a late fault in links": lambda: spoiled(
            b'{"periods":[],"links":[%s]' % _many(link, min(parts // 14 - 10, limits.MAX_LINKS))
        ),
        "a late fault in coordinates": lambda: spoiled(
            b'{"periods":[],"alternatives":[%s]' % _many(b'{"periods":[%s]}' % _many(wide, periods), 8)
        ),
        "one long table": lambda: factored % (b"A" * ((size - len(factored)) // 32 * 32)),
        "one long row": lambda: table % (b"[%s]" % _many(b"0.5", numbers), b""),
        "one long key": lambda: b'{"%s":0}' % (b"k" * size),
        "one long text": lambda: b'{"supersedes":"%s"}' % (b"a" * size),
        "deep nesting": lambda: b"[" * parts,
        "blanks": lambda: b" " * size + b"x",
    }
    networks: dict[str, Callable[[], bytes]] = {
        "numbers for areas": lambda: b'{"areas":[%s]}' % _many(b"1", admin_numbers),
        "the most feeders": lambda: b'{"feeders":[%s]}' % _many(feeder, admin_parts // 8),
        "a long name": lambda: b'{"areas":[{"name":"%s"}]}' % (b"a" * admin_size),
    }
    focus = b'{"focus":{"north":[{"exports_mw":{"1":[%s]}}]}}'
    return (
        {name: ("submission", make) for name, make in submissions.items()}
        | {name: ("network", make) for name, make in networks.items()}
        | {"a focus of nulls": ("rounds", lambda: focus % _many(b"null", admin_numbers))}
    )


def measure(folder: Path, periods: int = 1) -> Iterator[Cost]:
    """Under a cap on memory, in the middle of a round that must then clear."""
    with Coordinator(folder, requests_per_s=1e6) as coordinator, Market(coordinator) as market:
        process = Path(f"/proc/{coordinator.process.pid}")

        def memory_bytes(key: str) -> int:
            lines = (process / "status").read_text().splitlines()
            return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(key))

        def cpu_seconds() -> float:
            return sum(map(int, (process / "stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")

        market.play()
        idle, cap = memory_bytes("VmRSS"), memory_bytes("VmSize") + _HEADROOM_BYTES * periods
        resource.prlimit(coordinator.process.pid, resource.RLIMIT_AS, (cap, cap))
        for name, (route, make) in bodies(periods).items():
            round_id = market.open(periods=periods)
            market.north.submit(round_id, offer("north", periods=periods)).raise_for_status()
            client, method, path = {
                "submission": (market.east.http, "POST", f"/v1/rounds/{round_id}/submission"),
                "network": (market.http, "PUT", "/v1/network"),
                "rounds": (market.http, "POST", "/v1/rounds"),
            }[route]
            body = gzip.compress(make(), 1)
            (process / "clear_refs").write_text("5")  # the peak counts from here
            began = cpu_seconds()
            response = client.request(method, path, content=body, headers={"Content-Encoding": "gzip"})
            yield Cost(
                name, response.status_code, (memory_bytes("VmHWM") - idle) / 1e6, cpu_seconds() - began
            )
            for participant in (market.south, market.east):
                participant.submit(round_id, offer(participant.name, periods=periods)).raise_for_status()
            if (status := market.settled(round_id).status) != "cleared":
                raise RuntimeError(f"after {name}, the round is {status}")


def main() -> int:
    table = Table()
    for periods in map(int, sys.argv[1:] or (1, 24)):
        with tempfile.TemporaryDirectory() as scratch:
            costs = list(measure(Path(scratch), periods))
        table.faults += [f"{cost.body}: {cost.status}" for cost in costs if not 400 <= cost.status < 500]
        largest, slowest = max(costs, key=lambda c: c.megabytes), max(costs, key=lambda c: c.cpu_seconds)
        table.add(
            {
                "Periods": str(periods),
                "Bodies": str(len(costs)),
                "Most memory, MB": f"{largest.megabytes:.0f} ({largest.body})",
                "Most CPU time, s": f"{slowest.cpu_seconds:.2f} ({slowest.body})",
            }
        )
    print(table.markdown())
    return 1 if table.faults else 0


if __name__ == "__main__":
    sys.exit(main())
