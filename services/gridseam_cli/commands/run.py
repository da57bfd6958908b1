"""`gridseam run`: one round of a scenario or a whole case."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from gridseam.errors import InputError
from gridseam_cli import options
from gridseam_cli.main import INFEASIBLE, UNRESOLVED
from gridseam_cli.options import CASE_PANEL


def run(
    source: Annotated[
        str, typer.Argument(metavar="INPUT", help="A scenario (.toml), or a whole case to cut into areas.")
    ],
    as_json: options.AsJson = False,
    verify: Annotated[bool, typer.Option("--verify", help="Also solve jointly, and compare.")] = False,
    in_process: Annotated[bool, typer.Option("--in-process", help="Start no servers.")] = False,
    dask: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Project on the Dask cluster of this scheduler; no servers."),
    ] = None,
    cost_segments: options.CostSegments = None,
    tolerance: options.Tolerance = None,
    form: options.FormOption = None,
    previous: Annotated[
        Path | None, typer.Option(metavar="RESULT.json", help="Focus on what an earlier --json printed.")
    ] = None,
    refine_gap: Annotated[
        float | None,
        typer.Option(
            metavar="G",
            min=0,
            max=0.5,
            callback=options.finite,
            help="Spend more rounds to reach this gap.",
        ),
    ] = None,
    max_uploads: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=100, help="The most rounds to refine for. Default: 10."),
    ] = None,
    ac_check: Annotated[
        bool, typer.Option("--ac-check", help="Check each feeder's dispatch with an AC power flow.")
    ] = False,
    csv: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result as CSV files.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report with plots, as one file.")
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="HOW",
            help="Cut by area (the default), zone, a table of buses and areas, or none.",
            rich_help_panel=CASE_PANEL,
        ),
    ] = None,
    load_scale: options.LoadScale = None,
    unit_costs: options.UnitCosts = None,
    ders: options.Ders = None,
    susceptance: options.SusceptanceOption = None,
) -> None:
    """Run one round, with a coordinator and agents on this machine."""
    from gridseam.ac_check import require_ac
    from gridseam.projection.effort import Effort
    from gridseam.scenario import ModelSpec, Refine
    from gridseam.study.cluster import cluster, project_on_cluster
    from gridseam.study.compare import conclude
    from gridseam.study.cores import project_on_cores
    from gridseam.study.in_process import play_in_process
    from gridseam.study.inputs import case_study, is_scenario, scenario_study
    from gridseam.study.previous import read_focus
    from gridseam.study.sheets import write_csv
    from gridseam.toml import validate
    from gridseam_cli.progress import show_progress
    from gridseam_cli.terminal import print_json
    from gridseam_cli.views.result import show_result

    options.check_output(csv, folder=True)
    if report:
        from gridseam_pages import reports

        reports.check_name(report)
        options.check_output(report)
    if ac_check:
        require_ac()
    consent_keys = options.consent_keys(form, tolerance)
    for_case = options.given(load_scale=load_scale, unit_costs=unit_costs, ders=ders, susceptance=susceptance)
    with show_progress() as progress:
        progress("Reading", 0, 1)
        if is_scenario(source):
            options.refuse_with_scenario(for_case | options.given(by=by))
            study = scenario_study(source, cost_segments)
        else:
            keys = for_case | options.given(case=source, cost_segments=cost_segments)
            study = case_study(validate(ModelSpec, keys, "options"), by or "area")
        study = study.consenting(consent_keys, "auto")
        if ac_check and not study.network.feeders:
            raise InputError(f"--ac-check is for feeders, and {source} has none: leave it out")
        if refine_gap is None and study.refine is None and max_uploads is not None:
            raise InputError("--max-uploads limits a refinement: add, say, --refine-gap 1e-4")
        if changes := options.given(gap=refine_gap, max_uploads=max_uploads):
            study = replace(study, refine=(study.refine or Refine()).model_copy(update=changes))
        focus, notes = ({}, []) if previous is None else read_focus(previous, study.network)
        effort = Effort(tolerance=tolerance)
        if dask is not None:
            progress("Waiting for the cluster", 0, 1)
            with cluster(dask) as executor:
                rounds = play_in_process(
                    study, effort, focus, progress, partial(project_on_cluster, executor)
                )
        elif in_process or len(study.resident) == len(study.models):
            rounds = play_in_process(study, effort, focus, progress, project_on_cores)
        else:
            from gridseam_cli.local.play import play_on_services

            rounds = play_on_services(study, effort, focus, progress)
        result = conclude(study, rounds, verify=verify, ac_check=ac_check, progress=progress)
    result = result.model_copy(update={"notes": (*notes, *result.notes)})
    if as_json:
        print_json(result.document())
    else:
        show_result(result)
    if csv:
        write_csv(result, csv)
    if report:
        with show_progress() as progress:
            progress("Drawing the report", 0, 1)
            reports.write_report(report, Path(source).name, study, rounds.best, result)
    if result.status != "cleared":
        raise typer.Exit(INFEASIBLE if result.status == "infeasible" else UNRESOLVED)
