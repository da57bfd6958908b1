"""`gridseam project`: one participant's offer, with no round around it."""

import gzip
from pathlib import Path
from typing import Annotated

import typer

from gridseam.core.errors import InputError
from gridseam_cli import options
from gridseam_cli.options import FEEDER_PANEL, OFFER_PANEL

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
    price_blur: options.PriceBlur = None,
    bundle: options.Bundle = None,
    previous: options.Previous = None,
    disclosure: Annotated[
        bool,
        typer.Option(
            "--disclosure", help="Show what a reader learns from the upload.", rich_help_panel=OFFER_PANEL
        ),
    ] = False,
    as_json: options.AsJson = False,
    period: Annotated[int, typer.Option(metavar="N", min=1, help="The period to show.")] = 1,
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
    periods: options.Periods = None,
    period_minutes: options.PeriodMinutes = None,
    first_period: options.FirstPeriod = None,
    loads: options.Loads = None,
    unit_limits: options.UnitLimits = None,
    ratings: options.Ratings = None,
    voltage_margin_pu: Annotated[
        float | None,
        typer.Option(metavar="PU", help="Tighten the voltage limits.", rich_help_panel=FEEDER_PANEL),
    ] = None,
    power_flow: options.PowerFlowOption = None,
    tap_changers: Annotated[
        bool, typer.Option("--tap-changers", help="Under AC, move the case's.", rich_help_panel=FEEDER_PANEL)
    ] = False,
    joint_infeeds: Annotated[
        bool,
        typer.Option(
            "--joint-infeeds", help="Its reference buses hang on one bus above.", rich_help_panel=FEEDER_PANEL
        ),
    ] = False,
    pq_chart: Annotated[
        bool,
        typer.Option(
            "--pq-chart", help="Also find the MW and Mvar that it can exchange.", rich_help_panel=FEEDER_PANEL
        ),
    ] = False,
    n_1: options.NMinus1 = False,
    overload_cost: options.OverloadCost = None,
    outages: options.Outages = None,
    monitored: options.Monitored = None,
) -> None:
    """Project one model onto its boundary, and see what would be sent."""
    outages, monitored = options.names(outages), options.names(monitored)
    asked = options.given(**locals())

    from gridseam.projection.effort import Effort
    from gridseam.protocol.submission import Submission
    from gridseam.study.cores import Task, load_kernels
    from gridseam.study.outcome import LOADING
    from gridseam.study.projection_input import requested_subject
    from gridseam_cli.progress import show_progress
    from gridseam_cli.terminal import print_json
    from gridseam_cli.views.offer import offer_document, show_offer

    options.check_output(upload, case, unit_costs, ders, loads, unit_limits, ratings, previous)
    if plot:
        from gridseam_pages import reports

        reports.check_name(plot)
        options.check_output(plot)
    # An upload is always what an agent would send, and an agent keeps to its budget.
    small = feeder or (boundary and boundary.count(",") < _EXACT_BUSES)
    plain = not (upload or disclosure or pq_chart) and power_flow != options.PowerFlow.ac
    effort = Effort(tolerance=tolerance)
    with show_progress() as progress:
        progress("Reading", 0, 1)
        subject = requested_subject(case, asked, effort)
        model, ends = subject.model, subject.boundary
        if period > ends.periods:
            raise InputError(f"--period is {period}: use 1 to {ends.periods}")
        if small and plain and tolerance is None and subject.consent.form == "vertices" and ends.periods == 1:
            effort = Effort(tolerance=0.0)
        progress(LOADING, 0, 1)
        load_kernels()
        progress("Projecting", 0, 1)
        _, offer, seconds = Task(model, ends, effort, subject.focus, consent=subject.consent).run()
        chart = shown = None
        if pq_chart:
            from gridseam.ac.chart import pq_chart as chart_of

            progress("Tracing the P-Q chart", 0, 1)
            chart = chart_of(model, ends, period=period - 1)
        if disclosure:
            from gridseam.privacy.disclosure import disclose

            progress("Reading the offer back", 0, 1)
            shown = disclose(model, ends, offer, subject.consent, period=period - 1)
    body = Submission.from_offer(offer).encode().body
    if upload:
        upload.write_bytes(body if upload.suffix == ".gz" else gzip.decompress(body))
    if plot:
        reports.write_plot(
            plot, subject, offer, period - 1, seconds, len(body), **options.given(pq_chart=chart)
        )
    document = offer_document(offer, period - 1, seconds, len(body), subject)
    extras = options.given(pq_chart=chart, disclosure=shown)
    document |= {key: record.model_dump(mode="json") for key, record in extras.items()}
    if as_json:
        print_json(document)
    else:
        show_offer(document, list(shown.lines()) if shown else [])
