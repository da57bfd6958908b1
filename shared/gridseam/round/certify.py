"""A participant's last step: the number in its acknowledgement that certifies the round's gap."""

from gridseam.core.consent import Consent
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Model
from gridseam.privacy.forgone import Numbers, forgone_profit
from gridseam.protocol.limits import MAX_MAGNITUDE


def certify_setpoint(
    model: Model,
    boundary: Boundary,
    setpoint: Setpoint,
    consent: Consent,
    offered_cost: float | None,
    below: Numbers,
) -> float | None:
    """The profit that it forgoes, if a message can carry it. A tier tells its feeders a cost of 0."""
    number = forgone_profit(
        model, boundary, setpoint, consent, offered_cost=offered_cost or None, below=below
    )
    return number if number is not None and number <= MAX_MAGNITUDE else None
