"""An offer, as `gridseam project` prints it."""

from typing import Any

from gridseam.offer import Coordinate, Offer
from gridseam.study.projection_input import Subject
from gridseam_cli.terminal import out
from gridseam_cli.views.figures import amount, show_facts, show_notes, show_table, size

_MAX_COLUMNS = 7


def offer_document(
    offer: Offer, period: int, seconds: float, upload_bytes: int, subject: Subject
) -> dict[str, Any]:
    shown = offer.periods[period]
    return {
        "vertices": shown.projection.vertices.tolist(),
        "exact": offer.exact,
        "seconds": seconds,
        "columns": [*(_heading(coordinate, subject) for coordinate in shown.coordinates), "cost per hour"],
        "halfspaces": shown.projection.halfspaces.tolist(),
        "error_bound": shown.projection.error_bound,
        "upload_bytes": upload_bytes,
        "notes": list(subject.notes),
    }


def show_offer(document: dict[str, Any]) -> None:
    columns, vertices = document["columns"], sorted(document["vertices"])
    if len(columns) <= _MAX_COLUMNS:
        digits = [5 if "(rad)" in column else 3 for column in columns]
        rows = [[amount(*cell) for cell in zip(row, digits, strict=True)] for row in vertices]
        show_table(columns, rows, names=0)
    if document["exact"]:
        quality = "exact"
    elif document["error_bound"] is None:
        quality = "an inner set; the round certifies its gap"
    else:
        quality = f"an inner set, within {document['error_bound']:.2g} of each axis's range"
    points = "1 vertex" if len(vertices) == 1 else f"{len(vertices):,} vertices"
    show_facts(
        [
            ("Projection", f"{points} in {len(columns)} dimensions, {quality}"),
            ("Half-spaces", f"{len(document['halfspaces']):,}"),
            ("Upload", f"{size(document['upload_bytes'])}; --upload FILE.json writes all of it"),
            ("Time", f"{document['seconds']:.3f} s"),
        ]
    )
    if document["notes"]:
        out.print()
        show_notes(document["notes"])


def _heading(coordinate: Coordinate, subject: Subject) -> str:
    if coordinate.kind == "angle":
        return f"angle {coordinate.bus} less {coordinate.reference_bus} (rad)"
    if coordinate.kind == "export" and coordinate.bus is not None:
        return f"export {subject.variables.get(coordinate.bus) or f'at bus {coordinate.bus}'} (MW)"
    return "extra"
