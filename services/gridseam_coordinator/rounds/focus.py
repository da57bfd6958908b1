"""Where a round's offers should be finest: where an earlier round ended."""

from collections.abc import Mapping, Sequence

from pydantic import TypeAdapter
from sqlalchemy import Connection, select

from gridseam.core.network import Boundary
from gridseam.core.setpoint import Focus, Setpoint
from gridseam.protocol.exchange import DISPATCHED
from gridseam_coordinator.rounds import records
from gridseam_coordinator.store.schema import rounds
from gridseam_serving.problems import Refusal

FOCUS = TypeAdapter(list[Setpoint])


def stored_focus(focus: Sequence[Setpoint], boundary: Boundary) -> str:
    """What no longer fits, because the network has changed, is left out."""
    fitting = [setpoint for setpoint in focus if _fits(setpoint, boundary)]
    return FOCUS.dump_json(fitting, exclude={"__all__": {"security"}}).decode()


def _fits(setpoint: Setpoint, boundary: Boundary) -> bool:
    buses = set(boundary.buses)
    tables = (setpoint.exports_mw, setpoint.prices, setpoint.angles_rad, setpoint.angle_prices)
    return setpoint.exports_mw.keys() == buses and all(
        bus in buses and len(series) == boundary.periods for table in tables for bus, series in table.items()
    )


def check_focus(focus: Focus, boundaries: Mapping[str, Boundary]) -> None:
    for name, setpoints in focus.items():
        if name not in boundaries:
            raise Refusal(
                422, "invalid", f"The focus names {name!r}, which is not in the network: remove it."
            )
        boundary = boundaries[name]
        if not all(_fits(setpoint, boundary) for setpoint in setpoints):
            raise Refusal(
                422,
                "invalid",
                f"The focus of {name!r} needs {boundary.periods} period(s) at buses {boundary.buses}.",
            )


def last_focus(connection: Connection, periods: int) -> Focus:
    usable = (rounds.c.periods == periods, rounds.c.status.in_([*DISPATCHED, "unresolved"]))
    last = connection.scalar(select(rounds.c.id).where(*usable).order_by(rounds.c.id.desc()).limit(1))
    return {} if last is None else records.result(connection, last).focus
