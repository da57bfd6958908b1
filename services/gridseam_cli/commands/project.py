"""`gridseam project`: one participant's offer, with no round around it."""

import gzip
from pathlib import Path
from typing import Annotated

import typer

from gridseam.errors import InputError
from gridseam_cli import options
from gridseam_cli.options import CASE_PANEL

_EXACT_BUSES = 3


def project(
    case: Annotated[
        str,
        typer.Argument(metavar="CASE", help="A case, an MPS or LP file, or a scenario with --participant."),
    ],
    boundary: Annotated[
        str | None,
        typer.Option(metavar="1,3", help="The boundary buses; for an MPS or LP file, the export variables."),
    ] = None,
    feeder: Annotated[bool, typer.Option("--feeder", help="The case is a feeder.")] = False,
    participant: Annotated[
        str | None, typer.Option(metavar="NAME", help="Project this participant of a scenario, at its ties.")
    ] = None,
    limit_mw: Annotated[
        float | None,
        typer.Option(
            metavar="MW", min=0, max=1e7, callback=options.finite, help="On each export, both ways."
        ),
    ] = None,
    cost_segments: options.CostSegments = None,
    tolerance: options.Tolerance = None,
    form: options.FormOption = None,
    as_json: options.AsJson = False,
    period: Annotated[int, typer.Option(metavar="N", min=1, help="The period of a scenario to show.")] = 1,
    upload: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.json", help="Write all that an agent would send; as FILE.gz, the very bytes."
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Draw the offer and its error by iteration, as one file."),
    ] = None,
    load_scale: options.LoadScale = None,
    unit_costs: options.UnitCosts = None,
    ders: options.Ders = None,
    susceptance: options.SusceptanceOption = None,
    voltage_margin_pu: Annotated[
        float | None,
        typer.Option(metavar="PU", help="Tighten a feeder's voltage limits.", rich_help_panel=CASE_PANEL),
    ] = None,
) -> None:
    """Project one model onto its boundary, and see what would be sent."""
    from gridseam.projection.effort import Effort
    from gridseam.protocol.submission import Submission
    from gridseam.study.cores import Task, load_kernels
    from gridseam.study.inputs import is_scenario
    from gridseam.study.outcome import LOADING
    from gridseam.study.projection_input import case_subject, scenario_subject
    from gridseam_cli.progress import show_progress
    from gridseam_cli.terminal import print_json
    from gridseam_cli.views.offer import offer_document, show_offer

    options.check_output(upload, case, unit_costs, ders)
    if plot:
        from gridseam_pages import reports

        reports.check_name(plot)
        options.check_output(plot)
    for_case = options.given(
        load_scale=load_scale,
        unit_costs=unit_costs,
        ders=ders,
        susceptance=susceptance,
        voltage_margin_pu=voltage_margin_pu,
    )
    consent_keys = options.consent_keys(form, tolerance)
    # An upload is always what an agent would send, and an agent keeps to its budget.
    small = feeder or (boundary and boundary.count(",") < _EXACT_BUSES)
    if small and tolerance is None and not upload and form in (None, options.Form.vertices):
        tolerance = 0.0
    effort = Effort(tolerance=tolerance)
    with show_progress() as progress:
        progress("Reading", 0, 1)
        if is_scenario(case):
            options.refuse_with_scenario(
                for_case | options.given(boundary=boundary, feeder=feeder or None, limit_mw=limit_mw)
            )
            subject = scenario_subject(case, participant, cost_segments, effort, consent_keys)
        elif participant is not None:
            raise InputError("--participant is for a scenario: with a case, give --boundary or --feeder")
        elif feeder == (boundary is not None):
            raise InputError("give exactly one of --boundary (such as --boundary 1,3) and --feeder")
        else:
            subject = case_subject(
                case, boundary, limit_mw, for_case | options.given(cost_segments=cost_segments), consent_keys
            )
        if period > subject.boundary.periods:
            raise InputError(f"--period is {period}: use 1 to {subject.boundary.periods}")
        progress(LOADING, 0, 1)
        load_kernels()
        progress("Projecting", 0, 1)
        _, offer, seconds = Task(subject.model, subject.boundary, effort, consent=subject.consent).run()
    body = Submission.from_offer(offer).encode().body
    if upload:
        upload.write_bytes(body if upload.suffix == ".gz" else gzip.decompress(body))
    if plot:
        reports.write_plot(plot, subject, offer, period - 1, seconds, len(body))
    document = offer_document(offer, period - 1, seconds, len(body), subject)
    if as_json:
        print_json(document)
    else:
        show_offer(document)
