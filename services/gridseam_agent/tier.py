"""The hook that makes an agent a middle tier."""

from typing import Protocol

from gridseam.models.base import Dispatch, Model
from gridseam.privacy.forgone import Numbers
from gridseam.protocol.exchange import Call, Instruction, RoundState


class Tier(Protocol):
    """Folds the offers of the level below into the agent's model, and passes setpoints down.

    `own` is the agent's own model, with its latest conditions and state.
    """

    async def model_to_offer(self, own: Model, call: Call, seconds_left: float) -> Model:
        """The model to project. In a later stage it must be able to do all that the earlier one could."""

    async def model_to_dispatch(self, own: Model, instruction: Instruction) -> Model:
        """The model to check a setpoint against. A restart may lie between the call and this."""

    async def pass_down(self, instruction: Instruction, dispatch: Dispatch | None) -> None:
        """Runs at least once for each instruction, as soon as it is to be followed.

        There is no dispatch if the setpoint was rejected or withdrawn.
        """

    async def answers_below(self, own: Model, instruction: Instruction) -> tuple[Model, Numbers]:
        """After `pass_down`: the model that was dispatched, and the profits that the feeders forgo."""

    async def abandon(self, state: RoundState) -> None:
        """This round has ended without a setpoint. It runs any number of times."""

    async def changed(self) -> int:
        """Wait until the level below no longer fits a setpoint, and name its round: it is judged again."""
