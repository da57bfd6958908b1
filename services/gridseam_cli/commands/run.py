"""`gridseam run`: one round of a scenario or a whole case."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridseam_cli import options
from gridseam_cli.main import INFEASIBLE, UNRESOLVED
from gridseam_cli.options import CASE_PANEL, FEEDER_PANEL

if TYPE_CHECKING:
    from gridseam.core.setpoint import Focus
    from gridseam.projection.effort import Effort
    from gridseam.scenario import Study
    from gridseam.study.outcome import Progress
    from gridseam.study.rounds import Rounds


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
    price_blur: options.PriceBlur = None,
    bundle: options.Bundle = None,
    previous: options.Previous = None,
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
        bool,
        typer.Option(
            "--ac-check",
            help="Check each feeder's dispatch with an AC power flow.",
            rich_help_panel=FEEDER_PANEL,
        ),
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
    periods: options.Periods = None,
    period_minutes: options.PeriodMinutes = None,
    first_period: options.FirstPeriod = None,
    loads: options.Loads = None,
    unit_limits: options.UnitLimits = None,
    ratings: options.Ratings = None,
    power_flow: options.PowerFlowOption = None,
    n_1: options.NMinus1 = False,
    overload_cost: options.OverloadCost = None,
    outages: options.Outages = None,
    monitored: options.Monitored = None,
) -> None:
    """Run one round, with a coordinator and agents on this machine."""
    outages, monitored = options.names(outages), options.names(monitored)
    asked = options.given(**locals())

    from gridseam.projection.effort import Effort
    from gridseam.study.compare import conclude
    from gridseam.study.previous import read_focus
    from gridseam.study.request import requested_study, unfocused_bundles
    from gridseam.study.sheets import write_csv
    from gridseam_cli.progress import show_progress
    from gridseam_cli.terminal import print_json
    from gridseam_cli.views.result import show_result

    options.check_output(csv, folder=True)
    if report:
        from gridseam_pages import reports

        reports.check_name(report)
        options.check_output(report)
    with show_progress() as progress:
        progress("Reading", 0, 1)
        study = requested_study(source, asked)
        focus, notes = read_focus(previous, study.network) if previous else ({}, unfocused_bundles(study))
        rounds = _play(study, Effort(tolerance=tolerance), focus, progress, dask, in_process=in_process)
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


def _play(
    study: "Study",
    effort: "Effort",
    focus: "Focus",
    progress: "Progress",
    dask: str | None,
    *,
    in_process: bool,
) -> "Rounds":
    from gridseam.study.cluster import cluster, project_on_cluster
    from gridseam.study.cores import project_on_cores
    from gridseam.study.in_process import play_in_process

    if dask is not None:
        progress("Waiting for the cluster", 0, 1)
        with cluster(dask) as executor:
            return play_in_process(study, effort, focus, progress, partial(project_on_cluster, executor))
    if in_process or len(study.resident) == len(study.models):
        return play_in_process(study, effort, focus, progress, project_on_cores)
    from gridseam_cli.local.play import play_on_services

    return play_on_services(study, effort, focus, progress)
