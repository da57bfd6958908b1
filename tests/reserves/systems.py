"""Seeded small systems with every product and every term of a tie, as plain data and as a scenario."""

from itertools import count
from types import SimpleNamespace as Data

import numpy as np

import gridseam

PRODUCTS = [
    Data(name="up", sign=1, minutes=10, shortage_cost=None),
    Data(name="slow", sign=1, minutes=30, shortage_cost=25.0),
    Data(name="down", sign=-1, minutes=10, shortage_cost=None),
]
"""Each is called on top of the one before it, if that has its sign."""


def random_system(seed, periods=None):
    """Buses count from 1 over all areas. `None` is no limit."""
    random, numbers = np.random.default_rng(seed), count(1)
    periods = periods or int(random.integers(1, 4))

    def draw(low, high, size=None):
        return np.round(random.uniform(low, high, size), 2).tolist()

    def maybe(value, chance=0.5):
        return value if random.random() < chance else None

    def area(name):
        buses = [next(numbers) for _ in range(random.integers(3, 5))]
        units = [
            Data(bus=int(random.choice(buses)), low=0.0, high=draw(40, 120), price=draw(10, 60))
            for _ in range(3)
        ]
        units += [Data(bus=bus, low=0.0, high=150.0, price=draw(150, 300)) for bus in buses[::2]]
        units[0].low = draw(0, 10)
        for unit in units:
            unit.ramp, unit.co2 = maybe(draw(30, 120), 0.6), 20 / unit.price
            unit.offers = {"slow": maybe((draw(0, 30), draw(5, 40)), 0.7), "up": (draw(0, 9), None)}
        branches = [
            Data(start=a, end=b, x=draw(0.05, 0.3), limit=maybe(draw(12, 45), 0.8))
            for a, b in zip(buses, buses[1:] + buses[:1], strict=True)
        ]
        store = Data(bus=buses[1], power=draw(5, 25), energy=20.0, initial=draw(2, 18), efficiency=0.9)
        return Data(
            name=name,
            buses=buses,
            loads=draw(5, 50, (periods, len(buses))),
            units=units,
            branches=branches,
            stores=[store] * (random.random() < 0.6),
            needs={product.name: draw(0, 18, periods) for product in PRODUCTS},
            own_share=maybe(draw(0.2, 1), 0.3),
            budget=maybe(draw(20, 60) * periods),  # on the energy of its second unit
            group=maybe(draw(30, 80)),  # on its first branch less its last
        )

    areas = [area(f"a{i}") for i in range(random.integers(2, 4))]
    ties = []
    for i in range(len(areas) + 1):
        start, end = areas[i % len(areas)], areas[(i + 1) % len(areas)]
        tie = Data(name=f"t{i}", areas=(start.name, end.name), limit=draw(25, 80))
        tie.start, tie.end = (int(random.choice(each.buses)) for each in (start, end))
        tie.x = None if i == 0 else maybe(draw(0.05, 0.3), 0.8)
        tie.loss, tie.tariff = maybe(draw(0.01, 0.06)) or 0.0, maybe(draw(0.5, 4)) or 0.0
        tie.ramp, tie.initial = maybe(draw(15, 60)), maybe(draw(-10, 10))
        tie.forward, tie.backward = maybe(draw(10, 80, periods)), maybe(draw(10, 80, periods))
        ties.append(tie)
    cap = maybe(sum(np.sum(each.loads) for each in areas) * draw(0.35, 0.7))
    hours = float(random.choice([0.5, 1.0]))
    return Data(
        periods=periods,
        hours=hours,
        areas=areas,
        ties=ties,
        group=maybe(draw(10, 50)),
        cap=cap and cap * hours,
    )


def study_of(system, folder):
    """Through the files that a user would write."""
    text = [f"periods = {system.periods}", f"period_minutes = {60 * system.hours}", 'reserves = "needs.csv"']
    needs = [
        (t + 1, area.name, name, mw)
        for area in system.areas
        for name, series in area.needs.items()
        for t, mw in enumerate(series)
    ]
    _table(folder / "needs.csv", "period,area,product,need_mw", needs)
    text += _entry("reserve", name="slow", direction="up", minutes=30, shortage_cost=25.0)
    text += _entry("cap", name="co2", limit=float(system.cap)) if system.cap else []
    if system.group:
        text += _entry(
            "group", name="border", ties={"t0": 1, "t1": -1}, min_mw=-system.group, max_mw=system.group
        )
    for area in system.areas:
        text += _entry(
            "area", name=area.name, own_reserves=area.own_share, **_files(area, folder, system.cap)
        )
        for store in area.stores:
            sizes = {"power_mw": store.power, "energy_mwh": store.energy, "initial_mwh": store.initial}
            text += _entry("area.storage", bus=store.bus, efficiency=store.efficiency, **sizes)
    for tie in system.ties:
        keys = {
            "from": {"area": tie.areas[0], "bus": tie.start},
            "to": {"area": tie.areas[1], "bus": tie.end},
        }
        keys |= {"reactance": tie.x} if tie.x else {"controllable": True}
        keys |= {"loss_share": tie.loss, "tariff": tie.tariff, "limit_mw": tie.limit}
        keys |= {"ramp_mw_per_hour": tie.ramp, "initial_mw": tie.initial}
        text += _entry("tie", name=tie.name, forward_mw=tie.forward, backward_mw=tie.backward, **keys)
    (folder / "system.toml").write_text("\n".join(text))
    return gridseam.read_scenario(folder / "system.toml")


def case_text(buses, units, branches, extra=""):
    """Buses are (number, load, area). Units have `bus`, `low`, `high`, `price` and `ramp`."""
    tables = {
        "bus": [
            [n, 1 if i else 3, mw, 0, 0, 0, area, 1, 0, 230, 1, 1.1, 0.9]
            for i, (n, mw, area) in enumerate(buses)
        ],
        "gen": [
            [u.bus, 0, 0, 0, 0, 1, 100, 1, u.high, u.low, *[0] * 8, (u.ramp or 0) / 2, 0, 0] for u in units
        ],
        "branch": [[b.start, b.end, 0, b.x, 0, b.limit or 0, 0, 0, 0, 0, 1, 0, 0] for b in branches],
        "gencost": [[2, 0, 0, 2, unit.price, 0] for unit in units],
    }
    rows = (
        f"mpc.{key} = [{'; '.join(' '.join(map(str, r)) for r in table)}];\n" for key, table in tables.items()
    )
    return "function mpc = area\nmpc.version = '2';\nmpc.baseMVA = 100;\n" + "".join(rows) + extra


def _files(area, folder, cap):
    group = f"mpc.if.map = [1 1; 1 -{len(area.branches)}];\nmpc.if.lims = [1 -{area.group} {area.group}];\n"
    buses = [(bus, 0, 1) for bus in area.buses]
    (folder / f"{area.name}.m").write_text(
        case_text(buses, area.units, area.branches, group * bool(area.group))
    )
    units = list(enumerate(area.units, start=1))
    tables = {
        "loads": (
            "period,bus,load_mw",
            [
                (t + 1, *each)
                for t, row in enumerate(area.loads)
                for each in zip(area.buses, row, strict=True)
            ],
        ),
        "reserve_offers": (
            "unit,product,price,max_mw",
            [(n, name, *(offer or (0, 0))) for n, unit in units for name, offer in unit.offers.items()],
        ),
        "budgets": (
            "budget,unit,rate,most",
            [("co2", n, unit.co2, None) for n, unit in units if cap]
            + [("water", 2, None, area.budget)] * bool(area.budget),
        ),
    }
    if not (cap or area.budget):
        del tables["budgets"]
    for key, (header, rows) in tables.items():
        _table(folder / f"{area.name}-{key}.csv", header, rows)
    return {"case": f"{area.name}.m"} | {key: f"{area.name}-{key}.csv" for key in tables}


def _table(path, header, rows):
    path.write_text(
        "\n".join([header, *(",".join("" if c is None else str(c) for c in row) for row in rows)])
    )


def _entry(table, **keys):
    def spelt(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {spelt(each)}" for key, each in value.items()) + " }"
        return "true" if value is True else repr(value)

    return [f"[[{table}]]", *(f"{key} = {spelt(value)}" for key, value in keys.items() if value is not None)]
