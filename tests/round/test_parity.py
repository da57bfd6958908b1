"""Each feature gives the same result in process and through services. A new feature adds a line."""

import re

import numpy as np
import pytest

import gridseam
from gridseam.study.request import requested_study
from gridseam.study.run import carry_out
from gridseam_cli.local import services
from gridseam_cli.local.play import play_on_services
from tests.cli import scenarios
from tests.opendss.feeders import village
from tests.round import threads

RTS = "gridseam:rts24"
DAY, MORNING = "gridseam:day9", {"first_period": 1, "periods": 6}
STORE = {"bus": 15, "power_mw": 80, "energy_mwh": 160, "initial_mwh": 0}


def day(folder):
    east = {"load_scale": [0.6, 1.0, 0.9], "storage": [STORE]}
    return scenarios.pair(folder, west={"load_scale": [0.7, 0.7, 0.6]}, east=east, periods=3)


def resident(folder):
    feeders = [scenarios.feeder(f"f{bus}", "west", bus, cost_scale=0.5 * bus) for bus in (3, 8)]
    return scenarios.pair(folder, west={"resident": True}, feeder=feeders)


def tier(folder):
    return scenarios.pair(folder, feeder=[scenarios.feeder("town", "east", 3)])


def unbalanced(folder):
    files = {key: str(path) for key, path in village().items()}
    return scenarios.pair(
        folder, west={"resident": True}, feeder=[scenarios.feeder("town", "west", 3, **files)]
    )


def table(text):
    """An option's value that is written to a file first."""

    def write(folder):
        path = folder / f"{len(list(folder.iterdir()))}.csv"
        path.write_text(text)
        return str(path)

    return write


def feature(name, source, shows, *, quick=False, **options):
    """`source` and the options may be functions of a folder. `shows` holds that the feature was at work."""
    return pytest.param(source, options, shows, id=name, marks=() if quick else pytest.mark.slow)


def forms(result):
    return {each.form for each in result.participants.values()}


def first(result):
    return next(iter(result.participants.values()))


LOADS = table("period,bus,load_mw\n1,1,100\n2,1,150\n")
CARS = table("bus,arrive,depart,energy_kwh,max_kw\n1,0,3,15,11\n1,0,3,9,7\n1,1,3,30,22\n")
LIMITS = table("period,unit,max_mw\n1,23,300\n2,23,200\n")
NEEDS = table("area,up_mw,down_mw\n1,60,20\n2,80,30\n3,40,10\n")
PLANNED = {"periods": 2, "n_1": True, "planned_outages": table("from,to,branch\n2,2,25\n1,1,18\n")}
WARM = {"n_1": True, "bundle": 2, "refine_gap": 1e-9, "max_uploads": 2}
WARM["previous"] = lambda _: gridseam.run(RTS, load_scale=0.8)
FEATURES = [
    feature("reserves", RTS, lambda r: sum(r.reserve_up_mw[0]) > 179, quick=True, reserves=NEEDS),
    feature(
        "blurred reserves", RTS, lambda r: r.reserve_prices and r.gap > 0, reserves=NEEDS, price_blur=0.02
    ),
    feature(
        "reserves through a tier",
        tier,
        lambda r: "up" in r.participants["town"].awards,
        reserves=table("area,up_mw\nwest,30\neast,20\n"),
    ),
    feature("vertices", scenarios.pair, lambda r: forms(r) == {"vertices"}, form="vertices"),
    feature("factored", RTS, lambda r: forms(r) == {"factored"}, form="factored"),
    feature("blur", RTS, lambda r: r.gap > 1e-5, quick=True, price_blur=0.02),
    feature("bundles", RTS, lambda r: not first(r).exact, bundle=2, previous=lambda _: gridseam.run(RTS)),
    feature("day", day, lambda r: max(r.participants["east"].storage_mw)[0] > 1, quick=True),
    feature("side tables", RTS, lambda r: r.generation_mw[1][22] < 201, loads=LOADS, unit_limits=LIMITS),
    feature("own commitment", DAY, lambda r: r.gap > 1e-4, **MORNING, commit="own", shortage_cost=3000),
    feature("benefits", day, lambda r: r.benefits["east"].gain > 1, benefits=True),
    feature("commitment", DAY, lambda r: not np.all(r.committed), quick=True, **MORNING, mip_gap=0),
    feature("pool", RTS, lambda r: np.ptp(r.charging_kw) > 1, charging=CARS, periods=3, pool=2),
    feature("resident", resident, lambda r: first(r).role == "resident"),
    feature("ac", resident, lambda r: r.participants["f3"].ac_check, power_flow="ac", ac_check=True),
    feature("opendss", unbalanced, lambda r: r.participants["town"].elements),
    feature("n-1", RTS, lambda r: r.security, n_1=True),
    feature("outage sets", RTS, lambda r: r.security, outages=["all ties", "unit23", "branch25 + branch26"]),
    feature("planned outages", RTS, lambda r: r.flows_mw[1][24] == 0 != r.flows_mw[0][24], **PLANNED),
    feature("tier", tier, lambda r: r.participants["east"].role == "tier", quick=True),
    feature("blurred tier", tier, lambda r: r.participants["town"].forgone_profit, price_blur=0.02),
    feature("warm upload", RTS, lambda r: first(r).uploads == 2, **WARM),
    feature("refinement", scenarios.pair, lambda r: r.rounds > 1, tolerance=0.2, refine_gap=1e-7),
]


def flat(data, place=""):
    """Every value by its path, without the timings, and without scripts, which repeat the figures as text."""
    if isinstance(data, dict | list):
        items = data.items() if isinstance(data, dict) else enumerate(data)
        inner = (
            flat(value, f"{place}/{key}")
            for key, value in items
            if not re.search("seconds|_script", str(key))
        )
        return {path: value for each in inner for path, value in each.items()}
    return {place: data}


@pytest.mark.parametrize(("source", "options", "shows"), FEATURES)
def test_services_give_the_result_of_one_process(source, options, shows, tmp_path, monkeypatch):
    monkeypatch.setattr(services, "supervised", threads.supervised)
    asked = {key: value(tmp_path) if callable(value) else value for key, value in options.items()}
    study = requested_study(source(tmp_path) if callable(source) else source, asked)
    here, served = carry_out(study, asked)[0], carry_out(study, asked, play_on_services)[0]
    assert here.status == "cleared"
    assert shows(here)
    ours, theirs = flat(here.document()), flat(served.document())
    close = {k: pytest.approx(v, rel=1e-7, abs=1e-6) if type(v) is float else v for k, v in ours.items()}
    assert {k: (ours.get(k), theirs.get(k)) for k in ours | theirs if theirs.get(k) != close.get(k)} == {}
