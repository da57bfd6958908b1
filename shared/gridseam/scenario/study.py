"""What a study starts from: a network, and everyone's model and consent."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from gridseam.clearing.refinement import Refinement
from gridseam.core.arrays import Floats
from gridseam.core.consent import Commit, Consent, FormChoice
from gridseam.core.network import Boundary, Network, Security
from gridseam.core.toml import validate
from gridseam.grids.split import Split
from gridseam.models.base import Model
from gridseam.scenario.plan import Plan


@dataclass(frozen=True)
class Study:
    network: Network
    models: Mapping[str, Model]
    refine: Refinement | None = None
    split: Split | None = None  # of a whole case
    consents: Mapping[str, Consent] = field(default_factory=dict)
    plan: Plan = field(default_factory=Plan)
    baseline_mw: Mapping[str, Floats] = field(default_factory=dict)  # by tie and period; absent: 0
    beyond: int = 0  # so many of the network's periods are only looked ahead to
    actual: "Study | None" = None  # the same time in the periods of real-time rounds, with actual values

    def consent(self, name: str) -> Consent:
        """Under N-1 an area that may send factors sends those of outages too, unless it declines."""
        own = self.consents.get(name, Consent())
        if self.network.security and own.form != "vertices" and "outage_factors" not in own.model_fields_set:
            return own.model_copy(update={"outage_factors": self.models[name].branch_lists() is not None})
        return own

    def consenting(
        self, keys: Mapping[str, object], default_form: FormChoice, commit: Commit = "own"
    ) -> Self:
        """With these keys in every consent, and this form and this `commit` in those that name none."""
        consents = {}
        for name in self.models:
            own = self.consents.get(name, Consent())
            kept = {"commit": commit} | {key: getattr(own, key) for key in own.model_fields_set} | dict(keys)
            form = "auto" if kept["commit"] == "shared" else default_form  # vertices have no switches
            consents[name] = validate(Consent, {"form": form} | kept, "options")
        return replace(self, consents=consents)

    def secured(self, overload_cost: float | None = None) -> Self:
        """Under N-1, at this cost of overloads or else its own."""
        keys = (self.network.security or Security()).model_dump()
        keys |= {} if overload_cost is None else {"overload_cost": overload_cost}
        security = validate(Security, keys, "options")
        return replace(self, network=self.network.model_copy(update={"security": security}))

    @cached_property
    def boundaries(self) -> dict[str, Boundary]:
        """Each model's own, with its feeders' substations."""
        return self.network.boundaries()

    @cached_property
    def resident(self) -> dict[str, Model]:
        return {area.name: self.models[area.name] for area in self.network.areas if area.resident}

    @property
    def notes(self) -> list[str]:
        """What the sources hold and the models leave out."""
        notes = [note for model in self.models.values() for note in model.notes()]
        return list(dict.fromkeys([*notes, *(self.split.notes if self.split else ()), *self._idle_keys()]))

    def _idle_keys(self) -> Iterator[str]:
        models = [own for model in self.models.values() if (own := model.grid_model())]
        needed = {product for own in models for product in own.grid.needs.product}
        if (keeping := [own for own in models if own.own_reserves]) and not any(
            own.grid.needs.product for own in keeping
        ):
            yield "`own_reserves` has no effect without a need: give a table of `reserves`"
        offers = (each for own in models for each in own.grid.units.reserve_offers if each)
        for name in sorted({name for each in offers for name in each if each[name].max_mw} - needed):
            yield f"`reserve_offers` has no effect on {name!r}, which nobody needs: add it to `reserves`"
