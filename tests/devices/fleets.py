"""Seeded fleets on a feeder under a grid, and their joint optimum with rows that are written here."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import gridseam as gs
from gridseam.grids.devices import Devices
from gridseam.lp import Builder

SHAPE = [0.9, 0.9, 0.88, 0.89, 0.94, 0.95, 0.95, 0.91, 0.86, 0.79, 0.69, 0.6]
SHAPE += [0.64, 0.6, 0.57, 0.56, 0.56, 0.57, 0.7, 0.82, 0.9, 0.91, 0.91, 0.9]
BUSES = [632, 634, 645, 646, 671, 611, 652, 692, 675]


def write_fleet(folder, seed, cars=300, pumps=60, periods=24, pool=0, feeds_back=0.1):
    """A day from noon to noon. Most cars stay the night, and some come for a few hours."""
    rng = np.random.default_rng(seed)
    night = rng.uniform(size=cars) < 0.7
    arrive = np.where(night, rng.normal(6.5, 1.8, cars), rng.uniform(0, 21, cars)).clip(0, 22).round(2)
    stay = np.where(night, rng.normal(12.5, 2, cars), rng.uniform(1.5, 7, cars))
    depart, size = (arrive + stay).clip(max=24).round(2), rng.choice([3.7, 7.4, 11.0], cars)
    energy = np.minimum(rng.lognormal(2.2, 0.5, cars), 0.9 * size * (depart - arrive)).round(2)
    back = np.where(rng.uniform(size=cars) < feeds_back, -size, 0.0)
    rows = zip(rng.choice(BUSES, cars), arrive, depart, energy, size, back, strict=True)
    _write(folder / "charging.csv", "bus,arrive,depart,energy_kwh,max_kw,min_kw", rows)

    hours = 24 * (np.arange(periods) + 0.5) / periods
    size, cop = rng.uniform(2, 5, pumps).round(2), rng.uniform(2.5, 4, pumps).round(1)
    cold = (0.4 - 0.15 * np.cos(2 * np.pi * (hours - 4) / 24)) * rng.uniform(0.6, 1.3, (pumps, periods))
    heat, buffer = (cold * (size * cop)[:, None]).round(2), rng.uniform(8, 25, pumps).round(1)
    rows = zip(rng.choice(BUSES, pumps), size, cop, buffer, *heat.T, strict=True)
    _write(
        folder / "pumps.csv", "bus,max_kw,cop,buffer_kwh," + ",".join(map(str, range(1, periods + 1))), rows
    )

    shape = np.roll(SHAPE, rng.integers(-2, 3)) * rng.uniform(0.95, 1.03) + rng.normal(0, 0.015, 24)
    scale = np.interp(hours, np.arange(24) + 0.5, shape).round(3).tolist()
    (folder / "day.toml").write_text(
        f"periods = {periods}\nperiod_minutes = {1440 / periods}\ncost_segments = 4\n"
        f'[[area]]\nname = "tso"\ncase = "gridseam:rts24"\nresident = true\nload_scale = {scale}\n'
        '[[feeder]]\nname = "town"\ncase = "gridseam:feeder13"\nparent = { area = "tso", bus = 4 }\n'
        f'limit_mw = 5\nload_scale = {scale}\npool = {pool}\ncharging = "charging.csv"\n'
        + ('heat_pumps = "pumps.csv"\n' if pumps else "")
    )
    return folder / "day.toml"


def _write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), ""]))


@dataclass
class Day:
    network: gs.Network
    tso: gs.AreaModel
    town: gs.FeederModel

    @classmethod
    def read(cls, path, **changes):
        study = gs.read_scenario(path)
        return cls(study.network, study.models["tso"], replace(study.models["town"], **changes))

    @property
    def boundary(self):
        return self.network.boundary("town")

    def play(self, form="factored", focus=(), **consent):
        """The offer, the clearing, the feeder's dispatch and the total cost."""
        offer = gs.project(self.town, self.boundary, consent=gs.Consent(form=form, **consent), focus=focus)
        clearing = gs.clear(self.network, {"town": offer}, resident={"tso": self.tso})
        assert clearing.status == "cleared", clearing.message
        done = gs.dispatch(self.town, self.boundary, clearing.setpoints["town"])
        return offer, clearing, done, done.cost + clearing.dispatches["tso"].cost

    def shares(self):
        """[session, period]: of the period, for which the car is there."""
        cars, hours = self.town.grid.devices.sessions, self.network.period_hours
        starts = hours * np.arange(self.network.periods)
        there = np.minimum(cars.depart_h[:, None], starts + hours) - np.maximum(
            cars.arrive_h[:, None], starts
        )
        return there.clip(min=0) / hours

    def optimum(self, *, even=False):
        """The grids' rows are gridseam's. With `even`, cars charge evenly, and pumps follow their demand."""
        builder, hours, count = Builder(), self.network.period_hours, self.network.periods
        bare = replace(self.town, grid=replace(self.town.grid, devices=Devices()))
        above, below = (
            self.tso.build(builder, self.network.boundary("tso")),
            bare.build(builder, self.boundary),
        )
        for own, other in zip(above, below, strict=True):
            builder.add(builder.rows("exchange", 0.0, 0.0), [own.columns[0], other.columns[0]])
            builder.amend(other.columns, lower=-5.0, upper=5.0)
        balance = np.array([period.supply.balance for period in below])

        def draws(bus, low_kw, high_kw):
            columns = builder.columns("kW", low_kw, high_kw)
            builder.add(balance[:, bare.grid.positions(np.array([bus]))[0]], columns, -1e-3)
            return columns

        cars, pumps = self.town.grid.devices.sessions, self.town.grid.devices.heat_pumps
        for i, share in enumerate(self.shares()):
            kw = (
                (cars.energy_kwh[i] / (hours * share.sum()),) * 2
                if even
                else (cars.min_kw[i], cars.max_kw[i])
            )
            row = builder.rows("kWh", cars.energy_kwh[i], cars.energy_kwh[i])
            builder.add(row, draws(cars.bus[i], kw[0] * share, kw[1] * share), hours)
        for i, heat_kw in enumerate(pumps.heat_kw.T):
            kw = (heat_kw / pumps.cop[i],) * 2 if even else (np.zeros(count), pumps.max_kw[i])
            used = hours * heat_kw.cumsum() - pumps.initial_kwh[i]
            rows = builder.rows(
                "kWh", used + np.r_[np.zeros(count - 1), pumps.initial_kwh[i]], used + pumps.buffer_kwh[i]
            )
            builder.add(rows[:, None], draws(pumps.bus[i], *kw), hours * pumps.cop[i] * np.tri(count))
        lp = builder.build()
        limits = LinearConstraint(sparse.csc_array(lp.matrix), lp.row_lower, lp.row_upper)
        found = milp(lp.cost, constraints=limits, bounds=Bounds(lp.lower, lp.upper))
        assert found.success, found.message
        return hours * (found.fun + lp.offset)

    def check_devices(self, done):
        """Every car gets its energy within its window, and every buffer stays within its size."""
        hours, devices = self.network.period_hours, self.town.grid.devices
        cars, pumps, kw, share = (
            devices.sessions,
            devices.heat_pumps,
            np.transpose(done.charging_kw),
            self.shares(),
        )
        np.testing.assert_allclose(hours * kw.sum(axis=1), cars.energy_kwh, atol=1e-4)
        assert (kw <= cars.max_kw[:, None] * share + 1e-6).all()
        assert (kw >= cars.min_kw[:, None] * share - 1e-6).all()
        if len(pumps):
            kw = np.array(done.heat_pump_kw)
            level = pumps.initial_kwh + hours * np.cumsum(kw * pumps.cop - pumps.heat_kw, axis=0)
            assert ((kw >= 0) & (kw <= pumps.max_kw + 1e-6)).all()
            assert ((level >= -1e-4) & (level <= pumps.buffer_kwh + 1e-4)).all()
            assert (level[-1] >= pumps.initial_kwh - 1e-4).all()
