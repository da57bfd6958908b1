"""Checks a result against the scenario's own files. It uses no gridseam code."""

import tomllib
from collections import defaultdict

import numpy as np

from tests.support.power_flow import broken_limits, tables

MW = 1e-4
RAMP_30 = 18


def faults(path, result):
    """One line for each ramp, storage, network or tie limit that the result breaks, or cost it misstates."""
    scenario = tomllib.loads(path.read_text())
    periods, hours = scenario["periods"], scenario.get("period_minutes", 60) / 60
    members = {each["name"]: each for each in [*scenario["area"], *scenario.get("feeder", [])]}
    cases = {
        name: tables(each["case"] if ":" in each["case"] else path.parent / each["case"])
        for name, each in members.items()
    }
    inflow = {name: defaultdict(lambda: np.zeros(periods)) for name in members}
    found, cost = [], 0.0
    for name, member in members.items():
        own = result["participants"][name]
        output = np.array(own["generation_mw"])
        found += [f"{name}: {fault}" for fault in _ramps(cases[name], output, hours)]
        for i, store in enumerate(member.get("storage", [])):
            power, energy = (np.array(own[key])[:, i] for key in ("storage_mw", "stored_mwh"))
            found += [f"{name}: {fault}" for fault in _store(store, power, energy, hours)]
            inflow[name][store["bus"]] += power
        cost += hours * member.get("cost_scale", 1) * _cost(cases[name], output, scenario, "parent" in member)
        if parent := member.get("parent"):
            export = np.array(own["exports_mw"][str(parent["bus"])])
            inflow[name][int(cases[name]["bus"][0, 0])] -= export
            inflow[parent["area"]][parent["bus"]] += export
            found += [f"{name} overloads its substation"] * bool(abs(export).max() > member["limit_mw"] + MW)
    inside = {name: {bus: mw.copy() for bus, mw in each.items()} for name, each in inflow.items()}
    for tie in scenario.get("tie", []):
        flow = np.array(result["ties"][tie["name"]]["flow_mw"])
        found += [f"tie {tie['name']} is overloaded"] * bool(abs(flow).max() > tie["limit_mw"] + MW)
        inflow[tie["from"]["area"]][tie["from"]["bus"]] -= flow
        inflow[tie["to"]["area"]][tie["to"]["bus"]] += flow

    for t in range(periods):
        scaled = {name: _scaled(case, members[name], t) for name, case in cases.items()}
        for name, case in scaled.items():
            own, fed = result["participants"][name], {bus: mw[t] for bus, mw in inflow[name].items()}
            broken = broken_limits(case, own["generation_mw"][t], injections_mw=fed, tolerance_mw=MW)
            if "parent" in members[name]:
                broken += _feeder(case, own["generation_mw"][t], own["generation_mvar"][t], fed)
            found += [f"{name}, period {t + 1}: {fault}" for fault in broken]
        if scenario.get("coupling", "dc") == "dc" and "tie" in scenario:
            found += _whole_grid(scenario, scaled, inside, result, t)
    if abs(cost - result["total_cost"]) > 1e-7 * abs(cost):
        found.append(f"the outputs cost {cost}, not {result['total_cost']}")
    return found


def _scaled(case, member, period):
    bus, scale = case["bus"].copy(), np.atleast_1d(member.get("load_scale", 1))
    bus[:, 2:4] *= scale[period % len(scale)]
    return case | {"bus": bus}


def _ramps(case, output, hours):
    limit, change = case["gen"][:, RAMP_30] * 2 * hours, np.abs(np.diff(output, axis=0))
    return [
        f"unit {unit + 1} moves {change[t, unit]:g} MW into period {t + 2}, limit {limit[unit]:g}"
        for t, unit in np.argwhere((limit > 0) & (change > limit + MW))
    ]


def _store(store, power, energy, hours):
    efficiency, gain = store.get("efficiency", 1), np.diff(energy, prepend=store["initial_mwh"]) / hours
    # power = discharge - charge, and gain = efficiency * charge - discharge / efficiency
    if efficiency < 1:
        charge = (gain + power / efficiency) / (efficiency - 1 / efficiency)
    else:
        charge = np.maximum(-power, 0)
    both = np.stack([charge, power + charge])
    checks = {
        "the store's power": both.min() > -MW and both.max() < store["power_mw"] + MW,
        "the store's balance": np.abs(efficiency * both[0] - both[1] / efficiency - gain).max() < MW,
        "the store's size": energy.min() > -MW and energy.max() < store["energy_mwh"] + MW,
        "the store's last energy": energy[-1] > store["initial_mwh"] - MW,
    }
    return [f"{what} is out of bounds" for what, holds in checks.items() if not holds]


def _cost(case, output, scenario, is_feeder):
    total = 0.0
    for unit in range(is_feeder, len(case["gen"])):
        knots = np.linspace(case["gen"][unit, 9], case["gen"][unit, 8], scenario["cost_segments"] + 1)
        total += np.interp(output[:, unit], knots, np.polyval(case["gencost"][unit, 4:7], knots)).sum()
    return total


def _feeder(case, mw, mvar, fed):
    """LinDistFlow on a table whose branches run away from the root, parents first."""
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    drawn = {int(row[0]): complex(row[2] - fed.get(int(row[0]), 0), row[3]) for row in bus}
    for at, p, q in zip(gen[:, 0], mw, mvar, strict=True):
        drawn[int(at)] -= complex(p, q)
    for start, end in branch[::-1, :2].astype(int):
        drawn[start] += drawn[end]
    squared, found = {int(bus[0, 0]): gen[0, 5] ** 2}, []
    for start, end, r, x, _, rating in branch[:, :6]:
        flow = drawn[int(end)]
        squared[int(end)] = squared[int(start)] - 2 * (r * flow.real + x * flow.imag) / case["baseMVA"]
        found += [f"branch {start:g}-{end:g} carries {abs(flow):g} MVA"] * bool(abs(flow) > rating + MW)
    voltages = np.sqrt([squared[int(number)] for number in bus[:, 0]])
    checks = {
        "a voltage": (np.abs(voltages - voltages.clip(bus[:, 12], bus[:, 11])) < 1e-6).all(),
        "a reactive output": (np.abs(mvar - np.clip(mvar, gen[:, 4], gen[:, 3])) < MW).all(),
        "the reactive balance": abs(drawn[int(bus[0, 0])].imag) < MW,
    }
    return found + [f"{what} is out of bounds" for what, holds in checks.items() if not holds]


def _whole_grid(scenario, cases, inside, result, period):
    """Under `dc`, the outputs alone must drive the ties' flows: rate each tie at the flow that is claimed."""
    first = {area["name"]: 1000 * i for i, area in enumerate(scenario["area"])}
    parts = defaultdict(list)
    for name, offset in first.items():
        for table, columns in (("bus", 1), ("gen", 1), ("branch", 2)):
            rows = cases[name][table].copy()
            rows[:, :columns] += offset
            parts[table].append(rows)
    for tie in scenario["tie"]:
        ends = [first[tie[end]["area"]] + tie[end]["bus"] for end in ("from", "to")]
        rating = abs(result["ties"][tie["name"]]["flow_mw"][period]) + MW
        parts["branch"].append([[*ends, 0, tie["reactance"], 0, rating, 0, 0, 0, 0, 1, -360, 360]])
    whole = {"baseMVA": 100.0} | {table: np.vstack(rows) for table, rows in parts.items()}
    output = np.concatenate([result["participants"][name]["generation_mw"][period] for name in first])
    fed = {first[name] + bus: mw[period] for name in first for bus, mw in inside[name].items()}
    return [f"whole grid, period {period + 1}: {f}" for f in broken_limits(whole, output, injections_mw=fed)]
