"""The joint program of a system, written from the manual's rules. It uses no gridseam code.

Unlike the product's, its variables at a second operating point are the reserves themselves.
"""

from collections import defaultdict

from scipy import sparse
from scipy.optimize import linprog

from tests.reserves.systems import PRODUCTS

CALLED = {None: []} | {
    product.name: [each for each in PRODUCTS[: i + 1] if each.sign == product.sign]
    for i, product in enumerate(PRODUCTS)
}
"""By operating point: the reserves that are called there."""


class Program:
    def __init__(self):
        self.costs, self.limits, self.rows, self.sides = [], [], [], []

    def variable(self, low=None, high=None, cost=0.0):
        self.costs.append(cost)
        self.limits.append((low, high))
        return len(self.costs) - 1

    def within(self, terms, low=None, high=None):
        """`terms` are pairs of a variable and its weight."""
        for sign, side in ((-1, low), (1, high)):
            if side is not None:
                self.rows.append([(at, sign * weight) for at, weight in terms])
                self.sides.append(sign * side)

    def least(self):
        entries = [(weight, row, at) for row, terms in enumerate(self.rows) for at, weight in terms]
        weights, *places = zip(*entries, strict=True)
        matrix = sparse.coo_array((weights, places), (len(self.rows), len(self.costs)))
        found = linprog(self.costs, matrix, self.sides, bounds=self.limits)
        assert found.status in (0, 2)
        return found.fun


def optimum(system, *, more=None, idle=(), zonal=False):
    """The least cost, with tariffs and shortage, or None.

    `more` adds load, by bus, period and operating point. `idle` areas neither hold nor need a reserve.
    `zonal` leaves out the limits of branches at the second points.
    """
    lp, into, drawn, emitted = Program(), defaultdict(list), defaultdict(float, more or {}), []
    for area in system.areas:
        emitted += _add_devices(lp, system, area, into, drawn, area.name in idle)
    if system.cap:
        lp.within(emitted, None, system.cap)
    flows = {}
    for t, point in ((t, point) for t in range(system.periods) for point in CALLED):
        angles = defaultdict(lp.variable)

        def flow(line, low, high, t=t, point=point, angles=angles):
            mw = lp.variable(low, high)
            into[line.start, t, point].append((mw, -1))
            into[line.end, t, point].append((mw, 1))
            if line.x:
                lp.within([(mw, line.x), (angles[line.start], -1), (angles[line.end], 1)], 0, 0)
            return mw

        for area in system.areas:
            limits = [None if zonal and point else branch.limit for branch in area.branches]
            own = [flow(b, mw and -mw, mw) for b, mw in zip(area.branches, limits, strict=True)]
            if area.group:
                lp.within([(own[0], 1), (own[-1], -1)], -area.group, area.group)
        for tie in system.ties:
            back, forth = (
                min(tie.limit, way[t]) if way else tie.limit for way in (tie.backward, tie.forward)
            )
            flows[tie.name, t, point] = flow(tie, -back, forth)
        if system.group:
            lp.within([(flows["t0", t, point], 1), (flows["t1", t, point], -1)], -system.group, system.group)
    for tie in system.ties:
        _add_tie_terms(lp, system, tie, flows, into)
    for key, terms in into.items():
        lp.within(terms, drawn[key], drawn[key])
    return lp.least()


def _add_tie_terms(lp, system, tie, flows, into):
    for t in range(system.periods):
        base = flows[tie.name, t, None]
        limits = (min(tie.limit, way[t]) if way else tie.limit for way in (tie.forward, tie.backward))
        forth, back = (lp.variable(0, mw, system.hours * tie.tariff) for mw in limits)
        lp.within([(base, -1), (forth, 1), (back, -1)], 0, 0)
        for point, called in CALLED.items():
            into[tie.end, t, point].append((forth, -tie.loss))
            into[tie.start, t, point].append((back, -tie.loss))
            if tie.ramp and called:
                reach = tie.ramp * called[-1].minutes / 60
                lp.within([(flows[tie.name, t, point], 1), (base, -1)], -reach, reach)
        step = tie.ramp and tie.ramp * system.hours
        if step and t:
            lp.within([(base, 1), (flows[tie.name, t - 1, None], -1)], -step, step)
        elif step and tie.initial is not None:
            lp.within([(base, 1)], tie.initial - step, tie.initial + step)


def _add_devices(lp, system, area, into, drawn, idle):
    hours, periods, emitted = system.hours, range(system.periods), []
    home = defaultdict(list)

    def holder(bus, t, base, limits, offer):
        """Its reserves by product. Its power keeps its limits at every operating point."""
        held = {}
        for product in PRODUCTS:
            price, most = (0, 0) if idle else offer(product)
            held[product.name] = lp.variable(0, most, hours * price)
            home[t, product.name].append((held[product.name], 1))
        for point, called in CALLED.items():
            power = base + [(held[each.name], each.sign) for each in called]
            into[bus, t, point] += power
            lp.within(power, *limits)
        return held

    for number, unit in enumerate(area.units):
        output = [lp.variable(cost=hours * unit.price) for _ in periods]
        emitted += [(mw, hours * unit.co2) for mw in output]
        if number == 1 and area.budget:
            lp.within([(mw, hours) for mw in output], None, area.budget)
        for t in periods:
            offers = {"down": (0, None)} | unit.offers
            held = holder(
                unit.bus, t, [(output[t], 1)], (unit.low, unit.high), lambda p, o=offers: o[p.name] or (0, 0)
            )
            for called in filter(None, CALLED.values()) if unit.ramp else ():
                lp.within(
                    [(held[each.name], 1) for each in called], None, unit.ramp * called[-1].minutes / 60
                )
            if unit.ramp and t:
                lp.within([(output[t], 1), (output[t - 1], -1)], -unit.ramp * hours, unit.ramp * hours)

    for store in area.stores:
        before, eta = lp.variable(store.initial, store.initial), store.efficiency
        for t in periods:
            charge, discharge = lp.variable(0, store.power), lp.variable(0, store.power)
            after = lp.variable(store.initial if t == periods[-1] else 0, store.energy)
            lp.within([(after, -1), (before, 1), (charge, hours * eta), (discharge, -hours / eta)], 0, 0)
            net = [(discharge, 1), (charge, -1)]
            held = holder(store.bus, t, net, (-store.power, store.power), lambda _: (0, None))
            # Called for the whole period, it must neither run empty nor run over.
            up, down = [*net, (held["up"], 1), (held["slow"], 1)], [*net, (held["down"], -1)]
            for rate in (eta, 1 / eta):
                lp.within([(before, 1), *((at, -hours * rate * sign) for at, sign in up)], 0, None)
            lp.within([(before, 1), *((at, -hours * eta * sign) for at, sign in down)], None, store.energy)
            before = after

    for t in periods:
        for bus, load in zip(area.buses, area.loads[t], strict=True):
            needs = {
                p.name: 0 if idle else area.needs[p.name][t] * load / sum(area.loads[t]) for p in PRODUCTS
            }
            short = {
                p.name: lp.variable(
                    0, needs[p.name] if p.shortage_cost else 0, hours * (p.shortage_cost or 0)
                )
                for p in PRODUCTS
            }
            for name, mw in short.items():
                home[t, name].append((mw, 1))
            for point, called in CALLED.items():
                drawn[bus, t, point] += load + sum(each.sign * needs[each.name] for each in called)
                into[bus, t, point] += [(short[each.name], each.sign) for each in called]
        for product in PRODUCTS if area.own_share and not idle else ():
            lp.within(home[t, product.name], area.own_share * area.needs[product.name][t])
    return emitted
