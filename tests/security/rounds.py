"""A secure round through the Python API, with every message sent as bytes."""

from dataclasses import dataclass, replace

import numpy as np

import gridseam
from gridseam import AreaModel, Consent, Setpoint
from gridseam.core.network import Security
from gridseam.protocol.submission import Submission
from gridseam.security import split_lists, whole_report
from tests.security import reference
from tests.support.soak import seeds

SEEDS = seeds(24, 300)
SHARING = Consent(form="factored", outage_factors=True)
PRICE = 100.0


@dataclass
class Parts:
    split: object
    network: object
    models: dict

    @classmethod
    def of(cls, source, price=PRICE, *, lost=None, monitored=None, load_scales=(1.0,), **terms):
        """`lost` and `monitored` are rows of the whole case, from 0."""
        split = gridseam.split_grid(gridseam.read_case(source))
        lists = [None if rows is None else [f"branch{row + 1}" for row in rows] for rows in (lost, monitored)]
        outages, watched, own = split_lists(split, *lists)
        security = Security(overload_cost=price, outages=outages, monitored=watched)
        network = split.network.model_copy(
            update={"security": security, "periods": len(load_scales), **terms}
        )
        models = {
            name: AreaModel(
                grid, cost_segments=4, load_scale=load_scales, outages=own[name][0], monitored=own[name][1]
            )
            for name, grid in split.grids.items()
        }
        return cls(split, network, models)

    def with_residents(self, *names):
        areas = [area.model_copy(update={"resident": area.name in names}) for area in self.network.areas]
        return replace(self, network=self.network.model_copy(update={"areas": areas}))

    def offer(self, name, consent=SHARING, **options):
        offer = gridseam.project(self.models[name], self.network.boundary(name), consent=consent, **options)
        return Submission.model_validate_json(Submission.from_offer(offer).model_dump_json()).to_offer()

    def play(self, consent=SHARING, **consents):
        resident = {area.name: self.models[area.name] for area in self.network.areas if area.resident}
        offers = {
            name: self.offer(name, consents.get(name, consent))
            for name in self.models
            if name not in resident
        }
        return self.deliver(offers, gridseam.clear(self.network, offers, resident=resident))

    def deliver(self, offers, clearing):
        assert clearing.status == "cleared", clearing.message
        dispatches = dict(clearing.dispatches)
        for name in offers:
            setpoint = Setpoint.model_validate_json(clearing.setpoints[name].model_dump_json())
            dispatches[name] = gridseam.dispatch(self.models[name], self.network.boundary(name), setpoint)
        report = whole_report(self.network, self.models, clearing.security, dispatches)
        return Played(self, offers, clearing, dispatches, report)


@dataclass
class Played:
    parts: Parts
    offers: dict
    clearing: object
    dispatches: dict
    report: object

    @property
    def objective(self):
        return sum(dispatch.cost for dispatch in self.dispatches.values()) + self.report.overload_cost

    def generation_mw(self, period=0):
        by_area = {name: dispatch.generation_mw for name, dispatch in self.dispatches.items()}
        return self.parts.split.generation_mw(by_area)[period]

    def dc_lines_mw(self, period=0):
        """The cases here have no dc line inside an area."""
        count = len(self.parts.split.whole.dc_lines)
        return [self.clearing.flows_mw[f"dcline{i + 1}"][period] for i in range(count)]

    def stated_mw(self, period=0):
        """By branch row of the whole case."""
        stated = np.zeros(len(self.parts.split.whole.branches.on))
        for overload in self.report.overloads:
            if overload.period == period:
                stated[row_of(overload.branch)] += overload.mw
        return stated

    def found_mw(self, case, period=0, **options):
        return reference.overloads(case, self.generation_mw(period), self.dc_lines_mw(period), **options)

    def uncovered(self, reason):
        return [each.branch for each in self.report.uncovered if each.reason == reason]


def row_of(branch):
    return int(branch.name.removeprefix("branch")) - 1


def random_parts(seed, folder, **options):
    case = reference.random_case(seed)
    return case, Parts.of(reference.write(case, folder), **options)
