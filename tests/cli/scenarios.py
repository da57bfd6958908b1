"""Small scenarios on the built-in grids."""

import tomli_w


def area(name, **keys):
    return {"name": name, "case": "gridseam:rts24"} | keys


def tie(name, start, end, **keys):
    ends = {"from": {"area": start[0], "bus": start[1]}, "to": {"area": end[0], "bus": end[1]}}
    kind = {} if "reactance" in keys else {"controllable": True}
    return {"name": name, "limit_mw": 200} | ends | kind | keys


def feeder(name, parent, bus, **keys):
    return {
        "name": name,
        "case": "gridseam:feeder13",
        "parent": {"area": parent, "bus": bus},
        "limit_mw": 5,
    } | keys


def write(folder, name="scenario.toml", **keys):
    path = folder / name
    path.write_text(tomli_w.dumps({"cost_segments": 4} | keys), encoding="utf-8")
    return path


def pair(folder, west=(), east=(), line=(), **keys):
    """A cheap area and a dear one, with one controllable tie."""
    areas = [area("west", **{"load_scale": 0.7} | dict(west)), area("east", **dict(east))]
    return write(folder, area=areas, tie=[tie("link", ("west", 23), ("east", 15), **dict(line))], **keys)


def three_tiers(folder, **keys):
    """A ring of three areas, none of them resident, with three feeders under each."""
    names = ("a1", "a2", "a3")
    return write(
        folder,
        area=[area(name, load_scale=0.7 + 0.15 * i, cost_scale=1 + 0.1 * i) for i, name in enumerate(names)],
        tie=[tie(f"t{i}", (names[i], 1), (names[i - 1], 3), reactance=0.06 + 0.02 * i) for i in range(3)],
        feeder=[
            feeder(f"{name}-f{bus}", name, bus, load_scale=0.6 + 0.01 * bus, cost_scale=0.7 + 0.05 * bus)
            for name in names
            for bus in (3, 8, 14)
        ],
        **keys,
    )
