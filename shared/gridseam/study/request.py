"""From what a user asks of `run`, by flag or by keyword, to a study."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridseam.ac_check import require_ac
from gridseam.clearing.refinement import Refinement
from gridseam.core.consent import Consent
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.network import MAX_PERIODS, Network, Terms
from gridseam.core.toml import validate
from gridseam.grids.grid import Grid
from gridseam.grids.stamps import zone_named
from gridseam.scenario import ModelSpec, Study, read_scenario
from gridseam.scenario.baseline import read_baseline
from gridseam.scenario.keys import CommonKeys
from gridseam.scenario.plan import Plan
from gridseam.study.alone import fallback_flows
from gridseam.study.inputs import case_study, is_scenario
from gridseam.study.options import flag

_FOR_A_CASE = {"by", "periods", "period_minutes", "boundary", "feeder", "limit_mw", *ModelSpec.model_fields}
_FOR_A_CASE -= {"case", "planned_outages", *CommonKeys.model_fields}


def requested_study(
    source: str | Path | Grid, asked: Mapping[str, Any], *, whole_series: bool = False
) -> Study:
    """`asked` has the options that the user set, under the names of the flags."""
    consent = consent_keys(asked)
    if asked.get("ac_check"):
        require_ac()
    if not isinstance(source, Grid) and is_scenario(source):
        refuse_with_scenario(asked)
        keys = some(asked, "planned_outages", *CommonKeys.model_fields, *Plan.model_fields)
        study: Study = read_scenario(source, **keys)
        specs = list(getattr(study, "specs", {}).values())
    else:
        case, name = (source, "-") if isinstance(source, Grid) else (None, source)
        keys = some(asked, *ModelSpec.model_fields.keys() - {"power_flow"})
        terms = some(asked, "by", "periods", "period_minutes")
        spec = validate(ModelSpec, keys | {"case": name}, "options")
        plan, specs = validate(Plan, some(asked, *Plan.model_fields), "options"), [spec]
        study = case_study(spec, **terms, case=case, whole_series=whole_series, plan=plan)
    if study.plan.window and "previous" in asked:
        raise InputError(
            Fault("each window takes its focus from the last", "leave it out", field="--previous")
        )
    if "out" in asked and not study.plan.window:
        raise InputError(Fault("--out stores a rolling study", "add, say, --window 24; or use --csv"))
    if not study.plan.real_time and any(spec.actual_loads or spec.actual_unit_limits for spec in specs):
        raise InputError(
            Fault("actual values are for real-time rounds", "add, say, --window 24 --real-time 15")
        )
    if study.plan.compares:
        study = _with_baseline(study, specs[0])
    raise_faults(
        Fault(f"{flag(key)} is for feeders, and {getattr(source, 'name', source)} has none", "leave it out")
        for key in ("ac_check", "power_flow")
        if asked.get(key) and not study.network.feeders
    )
    if "max_uploads" in asked and "refine_gap" not in asked and study.refine is None:
        raise InputError(Fault("--max-uploads limits a refinement", "add, say, --refine-gap 1e-4"))
    if changes := {k.removeprefix("refine_"): v for k, v in some(asked, "refine_gap", "max_uploads").items()}:
        earlier = (study.refine or Refinement()).model_dump()
        study = replace(study, refine=validate(Refinement, earlier | changes, "options"))
    return with_terms(study, asked).consenting(consent, "auto", commit="shared")


def _with_baseline(study: Study, spec: ModelSpec) -> Study:
    """A tie that the table leaves out keeps the flow that the fallbacks give it."""
    first, table = str(spec.first_period), study.plan.baseline
    row = int(first) - 1 if first.isdecimal() else 0
    flows = read_baseline(table, study, row, zone_named(spec.time_zone)) if table else {}
    if any(tie.name not in flows for tie in study.network.connections()):
        flows = fallback_flows(study.network) | flows
    return replace(study, baseline_mw=flows)


def with_terms(study: Study, asked: Mapping[str, Any]) -> Study:
    """With the options that are public terms of the network."""
    if changes := some(asked, *Terms.model_fields.keys() - _FOR_A_CASE):
        keys = dict(study.network) | changes | {"periods": min(study.network.periods, MAX_PERIODS)}
        network = validate(Network, keys, "options").model_copy(update={"periods": study.network.periods})
        study = replace(study, network=network)
    wanted = asked.get("n_1") or some(
        asked, "overload_cost", "outages", "monitored", "make_up", "outage_list"
    )
    return study.secured(asked.get("overload_cost")) if wanted else study


def consent_keys(asked: Mapping[str, Any]) -> dict[str, Any]:
    """Only vertices have a tolerance, so it implies them."""
    keys = some(asked, *Consent.model_fields)
    if "tolerance" in asked and keys.get("form") == "factored":
        raise InputError(Fault("--tolerance is for vertices, and a factored offer is exact", "leave one out"))
    if keys.get("commit") == "shared" and ("tolerance" in asked or keys.get("form") == "vertices"):
        cause = "--commit shared sends switches, which only a factored offer has"
        raise InputError(Fault(cause, "use --commit own, or leave out --form vertices and --tolerance"))
    return keys | ({"form": "vertices"} if "tolerance" in asked else {})


def refuse_with_scenario(asked: Mapping[str, Any]) -> None:
    if flags := ", ".join(flag(key) for key in asked if key in _FOR_A_CASE):
        raise InputError(Fault("only for a case; a scenario sets this in its own file", field=flags))


def unfocused_bundles(study: Study) -> list[str]:
    """The note for a round with no focus."""
    if study.refine is None and any(c.bundle > 1 and not c.always_bundle for c in study.consents.values()):
        return ["Bundles need a focus, so none were made: give --previous the --json of an earlier run."]
    return []


def some(asked: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in asked.items() if key in keys}
