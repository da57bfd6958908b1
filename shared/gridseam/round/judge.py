"""A participant's second step: can its model deliver the setpoint, and how?"""

from collections.abc import Sequence
from typing import NamedTuple

import gridseam
from gridseam.ac_check import AcCheck, check_ac
from gridseam.core.network import Boundary
from gridseam.core.outages import BindingLimit
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Dispatch, Model
from gridseam.models.feeder import FeederModel
from gridseam.security.report import named_limits


class Delivery(NamedTuple):
    dispatch: Dispatch
    ac: AcCheck | None


def with_own_switches(setpoint: Setpoint, switches: Sequence[Sequence[int]]) -> Setpoint:
    """With the commitment that the participant made for its offer, and kept to itself."""
    return setpoint.model_copy(update={"switches": switches}) if switches else setpoint


def judge_setpoint(
    model: Model,
    boundary: Boundary,
    setpoint: Setpoint,
    *,
    ac_check: bool = False,
    diagnose: bool = True,
    limits: Sequence[BindingLimit] = (),
) -> Delivery:
    """Raises InfeasibleError if it cannot. With `ac_check`, a feeder's dispatch is also tried under AC.

    `limits` are those that the coordinator found on its branches. They join the dispatch's own, by name.
    """
    dispatch = gridseam.dispatch(model, boundary, setpoint, diagnose=diagnose)
    if limits:
        dispatch = dispatch.model_copy(
            update={"limits": dispatch.limits + named_limits(limits, model, boundary)}
        )
    return Delivery(dispatch, under_ac(model, boundary, dispatch) if ac_check else None)


def under_ac(model: Model, boundary: Boundary, dispatch: Dispatch) -> AcCheck | None:
    if not isinstance(model, FeederModel):
        return None
    limit_mw = next((tie.limit_mw for tie in boundary.ties), None)
    return check_ac(model, dispatch, limit_mw=limit_mw, period_minutes=boundary.period_minutes)
