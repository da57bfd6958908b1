"""`gridseam project`: one participant's offer, with no round around it."""

import gzip
from pathlib import Path
from typing import Annotated, Any

import typer

from gridseam.core.errors import InputError
from gridseam_cli import options

_EXACT_BUSES = 3


@options.with_options()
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
    **asked: Any,
) -> None:
    """Project one model onto its boundary, and see what would be sent."""
    from gridseam.projection.effort import Effort
    from gridseam.protocol.submission import Submission
    from gridseam.round.offer import OfferTask
    from gridseam.study.cores import offer_of
    from gridseam.study.projection_input import requested_subject
    from gridseam_cli.progress import show_progress
    from gridseam_cli.terminal import print_json
    from gridseam_cli.views.offer import offer_document, show_offer

    options.check_output(upload, case, *(each for each in asked.values() if isinstance(each, str | Path)))
    asked |= options.given(
        case=case, boundary=boundary, feeder=feeder, participant=participant, limit_mw=limit_mw
    )
    tolerance, disclosure, pq_chart = map(asked.get, ("tolerance", "disclosure", "pq_chart"))
    if plot:
        from gridseam_pages import reports

        reports.check_name(plot)
        options.check_output(plot)
    # An upload is always what an agent would send, and an agent keeps to its budget.
    small = feeder or (boundary and boundary.count(",") < _EXACT_BUSES)
    plain = not (upload or disclosure or pq_chart) and asked.get("power_flow") != "ac"
    effort = Effort(tolerance=tolerance)
    with show_progress() as progress:
        progress("Reading", 0, 1)
        subject = requested_subject(case, asked, effort)
        model, ends = subject.model, subject.boundary
        if period > ends.periods:
            raise InputError(f"--period is {period}: use 1 to {ends.periods}")
        if small and plain and tolerance is None and subject.consent.form == "vertices" and ends.periods == 1:
            effort = Effort(tolerance=0.0)
        progress("Projecting", 0, 1)
        made = offer_of(OfferTask(model, ends, effort, subject.focus, consent=subject.consent))
        offer, seconds = made.offer, made.seconds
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
