"""A day and a half of two small areas, with a store, ramps and wind."""

import numpy as np
import pandas as pd
import pypsa

HOURS = 36


def network(seed=0):
    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(pd.date_range("2026-01-31", periods=HOURS, freq="h"))
    swing = 1 + 0.4 * np.sin(np.arange(HOURS) * np.pi / 6)
    for side, (bus, cheap) in enumerate({"north": 18.0, "south": 33.0}.items()):
        n.add("Bus", bus, v_nom=380)
        n.add("Load", bus, bus=bus, p_set=(90 + 40 * side) * swing + rng.uniform(0, 9, HOURS))
        costs = cheap + rng.uniform(0, 3, (2, HOURS))
        ramps = {"ramp_limit_up": 0.2, "ramp_limit_down": 0.2}
        n.add("Generator", f"{bus} coal", bus=bus, p_nom=150, marginal_cost=costs[0], **ramps)
        n.add("Generator", f"{bus} gas", bus=bus, p_nom=150, marginal_cost=costs[1] + 40)
    n.add("Generator", "wind", bus="north", p_nom=70, p_max_pu=rng.uniform(0, 1, HOURS))
    store = {"efficiency_store": 0.9, "marginal_cost": 1.5, "state_of_charge_initial": 20}
    n.add("StorageUnit", "lake", bus="south", p_nom=30, max_hours=3, **store)
    n.add("Line", "link", bus0="north", bus1="south", x=10, s_nom=45)
    return n


AREAS = {"north": "N", "south": "S"}
