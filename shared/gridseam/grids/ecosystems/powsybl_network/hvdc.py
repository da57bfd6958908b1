"""A network's HVDC lines, held at their schedules."""

import math
from typing import Any

from gridseam.grids.ecosystems.draft import Bus, Draft
from gridseam.grids.ecosystems.powsybl_network.tables import elements, rows
from gridseam.grids.grid import DcLine


def add_hvdc_lines(draft: Draft, network: Any, buses: dict[str, Bus]) -> None:
    """These formats give a link's setpoint, and importers make up its rating, so it is not dispatched."""
    stations = dict(elements(network, "vsc_converter_stations")) | dict(
        elements(network, "lcc_converter_stations")
    )
    droops = dict(rows(network.get_extensions("hvdcAngleDroopActivePowerControl")))
    for key, row in elements(network, "hvdc_lines"):
        order = "12" if row["converters_mode"] == "SIDE_1_RECTIFIER_SIDE_2_INVERTER" else "21"
        rectifier, inverter = (stations[row[f"converter_station{side}_id"]] for side in order)
        on = rectifier["connected"] and inverter["connected"]
        sent_mw = row["target_p"]
        direct_mw = sent_mw * (1 - rectifier["loss_factor"] / 100)
        direct_mw -= row["r"] * (direct_mw / row["nominal_v"]) ** 2
        delivered_mw = direct_mw * (1 - inverter["loss_factor"] / 100)
        start, end = (buses[station["bus_breaker_bus_id"]] for station in (rectifier, inverter))
        draft.dc_lines.append(DcLine(start.number, end.number, sent_mw, sent_mw, on, sent_mw - delivered_mw))
        if not on:
            continue
        draft.note("the HVDC line is held at its setpoint", key)
        if key in droops and droops[key]["enabled"]:
            draft.refuse(
                "AC emulation is not modelled: switch its droop control off and give a setpoint", key
            )
        for station, bus, mw in ((rectifier, start, sent_mw), (inverter, end, delivered_mw)):
            if "power_factor" in station:
                bus.load_mvar += mw * math.tan(math.acos(abs(station["power_factor"])))
