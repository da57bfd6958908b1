"""One round through the library, with each offer and setpoint sent over the wire."""

from dataclasses import dataclass

import gridseam
from gridseam import Consent, Setpoint
from gridseam.clearing.check import check_offer
from gridseam.protocol.submission import Submission

FACTORED = Consent(form="factored")


def upload(offer):
    return Submission.from_offer(offer).encode().body


def received(offer, boundary):
    """As the coordinator has it, once it is through the door."""
    offer = Submission.decode(upload(offer)).to_offer()
    check_offer(offer, boundary)
    return offer


@dataclass
class Played:
    offers: dict
    clearing: gridseam.Clearing
    dispatches: dict

    @property
    def cost(self):
        return sum(each.cost for each in self.dispatches.values())


def play(network, models, consent=FACTORED):
    """`consent` is one for all, or a dict."""
    boundaries = network.boundaries()
    consents = consent if isinstance(consent, dict) else dict.fromkeys(models, consent)
    offers = {
        name: received(gridseam.project(model, boundaries[name], consent=consents[name]), boundaries[name])
        for name, model in models.items()
    }
    clearing = gridseam.clear(network, offers)
    dispatches = {
        name: gridseam.dispatch(
            models[name], boundaries[name], Setpoint.model_validate_json(at.model_dump_json())
        )
        for name, at in clearing.setpoints.items()
    }
    return Played(offers, clearing, dispatches)


def areas_of(grid, by="area", **settings):
    split = gridseam.split_grid(grid, by)
    return split, {name: gridseam.AreaModel(part, **settings) for name, part in split.grids.items()}
