"""`gridseam run`: one round of a scenario or a whole case."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridseam_cli import options
from gridseam_cli.main import INFEASIBLE, UNRESOLVED

if TYPE_CHECKING:
    from gridseam.core.setpoint import Focus
    from gridseam.projection.effort import Effort
    from gridseam.scenario import Study
    from gridseam.study.outcome import Progress
    from gridseam.study.result import StudyResult
    from gridseam.study.rounds import Rounds


@options.with_options()
def run(
    source: Annotated[
        str, typer.Argument(metavar="INPUT", help="A scenario (.toml), or a whole case to cut into areas.")
    ],
    as_json: options.AsJson = False,
    in_process: Annotated[bool, typer.Option("--in-process", help="Start no servers.")] = False,
    dask: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Project on the Dask cluster of this scheduler; no servers."),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result as CSV files.")] = None,
    xlsx: Annotated[
        Path | None, typer.Option(metavar="FILE.xlsx", help="Write them as one workbook.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report with plots, as one file.")
    ] = None,
    dss: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each OpenDSS feeder's dispatch as a script.")
    ] = None,
    **asked: Any,
) -> None:
    """Run one round, with a coordinator and agents on this machine; or with --window, a study of many."""
    from gridseam.study import workbook
    from gridseam.study.request import requested_study
    from gridseam.study.run import carry_out
    from gridseam.study.scripts import script_paths, write_scripts
    from gridseam.study.sheets import write_csv
    from gridseam_cli.progress import show_progress
    from gridseam_cli.terminal import print_json
    from gridseam_cli.views.result import show_result

    options.check_output(csv, folder=True)
    options.check_output(dss, folder=True)
    if xlsx:
        workbook.check_name(xlsx)
        options.check_output(xlsx, *(str(each).rsplit("#", 1)[0] for each in asked.values()))
    if report:
        from gridseam_pages import reports

        reports.check_name(report)
        options.check_output(report)
    with show_progress() as progress:
        progress("Reading", 0, 1)
        study = requested_study(source, asked)
        scripts = script_paths(study, dss) if dss else {}
        if study.plan.window:
            result, best = _roll(study, asked, progress, dask, tables=bool(as_json or csv or xlsx)), None
        else:
            result, best = carry_out(study, asked, partial(_play, dask=dask, in_process=in_process), progress)
    if as_json:
        print_json(result.document())
    else:
        show_result(result)
    if csv:
        write_csv(result, csv)
    if xlsx:
        workbook.write_workbook(result, xlsx)
    write_scripts(result, scripts)
    if report:
        with show_progress() as progress:
            progress("Drawing the report", 0, 1)
            reports.write_report(report, Path(source).name, study, best, result)
    if result.status != "cleared":
        raise typer.Exit(INFEASIBLE if result.status == "infeasible" else UNRESOLVED)


def _roll(
    study: "Study", asked: dict[str, Any], progress: "Progress", dask: str | None, *, tables: bool
) -> "StudyResult":
    """With no servers: they would start again for each window."""
    from gridseam.study.cluster import cluster
    from gridseam.study.cores import stretch_pool
    from gridseam.study.run import roll_as_asked

    tables = tables or len(study.models) == 1  # its prices are in them
    with stretch_pool(study.plan.stretches) if dask is None else cluster(dask) as executor:
        return roll_as_asked(study, asked, executor=executor, tables=tables, progress=progress)


def _play(
    study: "Study",
    effort: "Effort",
    focus: "Focus",
    progress: "Progress",
    *,
    dask: str | None,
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
