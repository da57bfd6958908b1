"""Days in which a tie is open or derated for some periods, against each period's own undivided case."""

from dataclasses import replace

import pytest

import gridseam
from gridseam import Consent
from gridseam.core.network import TiePeriod
from gridseam.security import check_security
from tests.security import reference
from tests.security.rounds import PRICE, SHARING, random_parts, row_of

FACTORED = Consent(form="factored")


def day_with_an_outage(seed, folder):
    """Three periods. A tie in a loop is open in the second, and another is derated in the third."""
    case, parts = random_parts(seed, folder, load_scales=(1.0, 1.0, 1.0))
    ties = [tie for tie in parts.network.ties if not tie.controllable]
    loops = [tie for tie in ties if row_of(tie) in reference.outages(case)]
    for opened in loops:
        without, derated = (case | {"branch": case["branch"].copy()} for _ in range(2))
        without["branch"][row_of(opened), reference.STATUS] = 0
        lowered = next(tie for tie in reversed(ties) if tie is not opened or len(ties) == 1)
        limit_mw = 0.95 * min(lowered.limit_mw or 40.0, lowered.limit_after_outage_mw)
        derated["branch"][row_of(lowered), [reference.RATE_A, reference.RATE_C]] = limit_mw
        states = {opened.name: {1: TiePeriod(out=True)}, lowered.name: {2: TiePeriod(limit_mw=limit_mw)}}
        varied = [
            tie.model_copy(update={"by_period": states.get(tie.name, {})}) for tie in parts.network.ties
        ]
        network = parts.network.model_copy(update={"ties": varied})
        if gridseam.solve_jointly(network, parts.models).status == "cleared":
            return [case, without, derated], replace(parts, network=network), opened.name
    raise AssertionError("no tie of this case can be spared")


def without_security(parts, **terms):
    return replace(parts, network=parts.network.model_copy(update={"security": None} | terms))


def cleared(parts, form):
    offers = {name: parts.offer(name, Consent(form=form)) for name in parts.models}
    return gridseam.clear(parts.network, offers)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 7])
def test_under_n_1_each_period_is_secure_in_its_own_topology(seed, tmp_path):
    cases, parts, opened = day_with_an_outage(seed, tmp_path)
    played = parts.play(SHARING)
    optimum = sum(reference.optimum(case, PRICE) for case in cases)
    assert (played.objective, played.clearing.lower_bound) == pytest.approx((optimum, optimum), rel=1e-6)
    assert played.clearing.flows_mw[opened][1] == pytest.approx(0, abs=1e-6)
    for period, case in enumerate(cases):
        assert played.stated_mw(period) == pytest.approx(played.found_mw(case, period), abs=1e-4)
    found = (parts.network, parts.models, played.dispatches, played.clearing.flows_mw, played.report)
    assert check_security(*found).differences == []


@pytest.mark.parametrize(
    ("seed", "form"), [(0, "factored"), (4, "factored"), (7, "factored"), (1, "vertices")]
)
def test_a_day_equals_the_joint_optimum(seed, form, tmp_path):
    cases, parts, _ = day_with_an_outage(seed, tmp_path)
    optimum = sum(reference.optimum(case, PRICE, lost=[]) for case in cases)
    assert cleared(without_security(parts), form).cost == pytest.approx(optimum, rel=1e-6)


def test_under_aggregate_coupling_an_offer_does_not_count_on_an_open_tie():
    ties = [
        {"name": f"t{bus}", "from": {"area": "a", "bus": bus}, "to": {"area": "b", "bus": bus}}
        | {"limit_mw": 50, "reactance": 0.1, "by_period": {1: {"out": bus == 13}}}
        for bus in (13, 15, 17, 23)
    ]
    areas, grid = [{"name": "a"}, {"name": "b"}], gridseam.read_case("gridseam:rts24")
    network = gridseam.Network(areas=areas, ties=ties, periods=2, coupling="aggregate")
    offers = {
        name: gridseam.project(gridseam.AreaModel(grid, load_scale=[scale] * 2), boundary, consent=FACTORED)
        for (name, boundary), scale in zip(network.boundaries().items(), (0.6, 1.0), strict=True)
    }
    flows_mw = gridseam.clear(network, offers).flows_mw
    assert [*flows_mw["t13"], *flows_mw["t15"]] == pytest.approx([50, 0, 50, 50], abs=1e-5)


def test_no_boundary_shows_a_released_agent_the_periods(tmp_path):
    network = day_with_an_outage(0, tmp_path)[1].network
    assert "by_period" in network.model_dump_json()
    assert not any("by_period" in each.model_dump_json() for each in network.boundaries().values())
