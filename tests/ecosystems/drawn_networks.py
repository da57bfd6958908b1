"""PyPSA networks in which each attribute that its optimiser reads is drawn at random.

Building PyPSA's model takes far longer than solving it. So one `Network` holds many, with nothing between
them. Each has four AC buses and two DC ones, and dear units that keep it feasible.
"""

import numpy as np
import pandas as pd
import pypsa

RELEASE = tuple(int(part) for part in pypsa.__version__.split(".")[:2])
# What the optimisers of earlier releases read otherwise than gridseam, which follows PyPSA 1.4.
LATEST = RELEASE >= (1, 4)
NAN = np.nan


def drawn_networks(seed, count, *, quadratic=False, invest=False):
    """Also the attributes that were drawn, by kind of component."""
    rng, network, drawn = np.random.default_rng(seed), pypsa.Network(), {}
    periods = int(rng.integers(2, 6))
    network.set_snapshots(pd.date_range("2030-01-01", periods=periods, freq="h"))
    if invest:
        network.investment_periods = [2030]
        network.investment_period_weightings.loc[2030, "objective"] = rng.uniform(0.5, 9)
    if rng.random() < 0.7:
        network.snapshot_weightings[["objective", "stores", "generators"]] = rng.choice(
            [0.5, 1, 3], (periods, 3)
        )
        network.snapshot_weightings.iloc[0, rng.integers(3)] *= rng.random() < 0.5

    def at(*names):
        return [f"{name} {i}" for name in names for i in range(count)]

    def add(kind, names, varying=None, **given):
        """A pair is a range, and a set a choice. Those in `varying` are drawn for each snapshot."""

        def draw(rule, *shape):
            if isinstance(rule, tuple):
                return rng.uniform(*rule, shape)
            return rng.choice(sorted(rule), shape) if isinstance(rule, set) else rule

        values = {key: draw(rule, len(names)) for key, rule in given.items()}
        for key, rule in (varying or {}).items():
            values[key] = pd.DataFrame(draw(rule, periods, len(names)), network.snapshots, names)
        known = network.components[kind].defaults.index
        network.add(kind, names, **{k: v for k, v in values.items() if k in known or k[-1].isdigit()})
        drawn.setdefault(kind, set()).update(values)

    def sometimes(rule, size, otherwise=NAN, share=0.4):
        return np.where(rng.random(size) < share, rng.uniform(*rule, size), otherwise)

    def life(size):
        active = rng.random(size) < (0.85 if LATEST else 1)
        built = sometimes((2020, 2033), size, 0).astype(int) * (LATEST or not invest)
        return {"active": active, "build_year": built, "lifetime": np.where(built > 0, 9.0, np.inf)}

    def square(size):
        return {"marginal_cost_quadratic": sometimes((0, 0.3), size, 0.0) * quadratic}

    def ramps(size):
        limits = {f"ramp_limit_{way}": sometimes((0.1, 0.4), size) for way in ("up", "down")}
        switching = {f"ramp_limit_{way}": sometimes((0.1, 0.9), size) for way in ("start_up", "shut_down")}
        return (
            limits
            | {key: values * (1 if LATEST else NAN) for key, values in switching.items()}
            | {"p_init": sometimes((0, 4), size) * (1 if LATEST else NAN)}
        )

    def held(rule, size):
        return sometimes(rule, (periods, size), share=0.1 * LATEST)

    ring, direct, fuels = at(*"abcd"), at("e", "f"), at("coal", "gas")
    buses = ring + direct
    add("Carrier", fuels, co2_emissions=(0.2, 1))
    add("Bus", ring, v_nom={110.0, 220.0})
    add("Bus", direct, v_nom=(200, 400), carrier="DC")
    ends = {"bus0": at(*"abcaee"), "bus1": at(*"bcdcff")}
    size = 6 * count
    angles = sometimes((0.3, 4), size, np.inf, 0.4 * LATEST)
    add(
        "Line",
        at(*"123456"),
        {"s_max_pu": (0.6, 1)},
        **ends,
        x=(5, 30),
        r=(1, 9),
        s_nom=(30, 90),
        v_ang_max=angles,
        carrier={"", "AC"},
        **life(size),
    )
    kind = {"type": "Al/St 240/40 2-bundle 220.0", "length": (20, 90), "num_parallel": {1.0, 2.0}}
    add("Line", at("typed"), bus0=at("b"), bus1=at("d"), s_nom=(30, 90), **kind)
    shift = {
        "phase_shift": (-0.1 * LATEST, 0.1 * LATEST),
        "v_ang_max": sometimes((1, 5), count, np.inf, 0.4 * LATEST),
    }
    winding = {"x": (0.05, 0.2), "r": (0, 0.01), "g": (0, 0.01), "b": (0, 0.05), "model": {"t", "pi"}}
    taps = {"tap_ratio": (0.9, 1.1), "tap_side": {0, 1}, "s_nom": (60, 120), "s_max_pu": (0.7, 1)}
    add("Transformer", at("t"), bus0=at("d"), bus1=at("a"), **shift, **winding, **taps, **life(count))
    kind = {"type": "160 MVA 380/110 kV", "num_parallel": {1.0, 2.0}, "tap_position": {-1, 0, 2}}
    add("Transformer", at("typed"), bus0=at("c"), bus1=at("a"), **kind)

    add(
        "Load",
        buses,
        {"p_set": (5, 45)},
        bus=buses,
        sign=sometimes((-1.2, 1), size, -1.0),
        active=life(size)["active"],
    )
    add("Generator", at(*(f"last {b}" for b in "abcdef")), bus=buses, p_nom=500.0, marginal_cost=(200, 300))
    add(
        "Generator",
        at(*(f"dump {b}" for b in "abcdef")),
        bus=buses,
        p_nom=500.0,
        sign=-1.0,
        marginal_cost=(1, 9),
    )
    size = 4 * count
    varying = {"p_max_pu": (0.5, 1), "marginal_cost": (10, 90), "efficiency": (0.3, 0.6)}
    energy = {"e_sum_min": sometimes((0, 3), size, -np.inf), "e_sum_max": sometimes((40, 150), size, np.inf)}
    lives = life(size)
    unsure = ~lives["active"] | (lives["build_year"] > 0)  # PyPSA fails on limits for an inactive one
    energy["e_sum_min"][unsure], energy["e_sum_max"][unsure] = -np.inf, np.inf
    kinds = {"carrier": at("coal", "gas", "gas", "coal"), "sign": sometimes((0.5, 2), size, 1.0)}
    add(
        "Generator",
        at(*"1234"),
        varying,
        bus=at(*"abce"),
        p_nom=(40, 120),
        **kinds,
        **energy,
        **ramps(size),
        **square(size),
        **lives,
    )
    add(
        "Generator",
        at("must"),
        {"p_min_pu": (-0.3, 0.3), "p_set": held((3.1, 5), count)},
        bus=at("d"),
        p_nom=10.0,
        marginal_cost=(10, 90),
    )

    size = 3 * count
    third = {"bus2": at("d", "b") + [""] * count, "bus3": at("a") + [""] * 2 * count, "efficiency3": (0, 0.3)}
    varying = {
        "efficiency": (0.5, 1),
        "efficiency2": (-0.3, 0.5),
        "p_max_pu": (0.5, 1),
        "marginal_cost": (0, 4),
    }
    ends = {"bus0": at(*"afc"), "bus1": at(*"ecf"), "p_nom": (20, 60), "p_min_pu": {0.0, -0.5, -1.0}}
    add("Link", at(*"123"), varying, **ends, **third, **ramps(size), **square(size), **life(size))
    add(
        "Link",
        at("set"),
        {"p_set": held((0, 5), count)},
        bus0=at("b"),
        bus1=at("d"),
        p_nom=9.0,
        efficiency=0.9,
    )

    size = 2 * count
    costs = {"marginal_cost": (0, 5), "marginal_cost_storage": (0, 0.5), "standing_loss": {0.0, 0.02}}
    shared = {"sign": sometimes((0.5, 2), size, 1.0), "carrier": fuels, **square(size), **life(size)}
    varying = {"inflow": (-2, 8), "efficiency_store": (0.8, 1), "efficiency_dispatch": (0.8, 1)}
    varying |= {"spill_cost": (0, 3), "p_max_pu": (0.6, 1), "p_min_pu": (-1, -0.6)}

    def ends_as(cyclic, initial):
        keys = (cyclic, f"{cyclic}_per_period", f"{initial}_per_period")
        given = {key: {False, True} if LATEST or key == cyclic else False for key in keys}
        # PyPSA's global constraints fail on a mix of these.
        return given | ({keys[2]: bool(LATEST and rng.random() < 0.5)} if invest else {})

    states = ends_as("cyclic_state_of_charge", "state_of_charge_initial") | {
        "state_of_charge_initial": (0, 20)
    }
    add(
        "StorageUnit",
        at("1", "2"),
        varying | costs,
        bus=at(*"bd"),
        p_nom=(20, 40),
        max_hours=(2, 4),
        **states,
        **shared,
    )
    varying = {key: held((0, 1), count) for key in ("p_set", "p_dispatch_set", "p_store_set")}
    varying["p_dispatch_set"][~np.isnan(varying["p_set"])] = varying["p_store_set"][
        ~np.isnan(varying["p_set"])
    ] = NAN
    add(
        "StorageUnit", at("set"), varying, bus=at("a"), p_nom=9.0, max_hours=9.0, state_of_charge_initial=40.0
    )
    levels = np.where(np.arange(periods)[:, None] > 0, sometimes((39, 41), (periods, count)), NAN)
    add(
        "StorageUnit",
        at("level"),
        {"state_of_charge_set": levels},
        bus=at("c"),
        p_nom=9.0,
        max_hours=9.0,
        state_of_charge_initial=40.0,
    )
    varying = {"e_min_pu": (-0.1, 0.1), "e_max_pu": (0.7, 1)}
    shared["carrier"] = fuels if LATEST else ""
    add(
        "Store",
        at("1", "2"),
        varying | costs,
        bus=at(*"cf"),
        e_nom=(30, 60),
        e_initial=(8, 20),
        **ends_as("e_cyclic", "e_initial"),
        **shared,
    )
    add("Store", at("set"), {"p_set": held((-1, 1), count)}, bus=at("b"), e_nom=50.0, e_initial=25.0)
    add("Store", at("level"), {"e_set": levels * (1 if LATEST else NAN)}, bus=at("e"), e_nom=50.0)

    # PyPSA builds each global constraint on its own, and slowly. So only some of the networks get them.
    carriers, some = network.components["carriers"].static, rng.permutation(count)[: 1 + count // 8]
    for i in some:
        own = carriers.index.isin([f"coal {i}", f"gas {i}"])
        carriers[f"emissions {i}"] = np.where(own, rng.uniform(0.2, 1, size), 0.0)
        limit = {"sense": "<=", "constant": (60, 400), "investment_period": {NAN, 2030} if invest else NAN}
        add(
            "GlobalConstraint",
            [f"cap {i}"],
            type="primary_energy",
            carrier_attribute=f"emissions {i}",
            **limit,
        )
        limit |= {"constant": (30, 90)} if rng.random() < 0.5 else {"sense": ">=", "constant": (-20, 0)}
        add(
            "GlobalConstraint", [f"fuel {i}"], type="operational_limit", carrier_attribute=f"gas {i}", **limit
        )
    add("GlobalConstraint", ["all"], sense="<=", constant=200.0 * count)
    add(
        "GlobalConstraint",
        ["lines"],
        type="transmission_volume_expansion_limit",
        carrier_attribute="AC",
        sense="<=",
    )
    return network, drawn
