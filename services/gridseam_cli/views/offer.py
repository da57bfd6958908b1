"""An offer, as `gridseam project` prints it."""

import math
from collections.abc import Sequence
from typing import Any

from gridseam.core.coordinates import Coordinate
from gridseam.offers.offer import AnyOffer
from gridseam.study.projection_input import Subject
from gridseam_cli.terminal import out
from gridseam_cli.views.figures import amount, show_facts, show_notes, show_table, span
from gridseam_pages.formats import size

_MAX_COLUMNS = 7


def offer_document(
    offer: AnyOffer, period: int, seconds: float, upload_bytes: int, subject: Subject
) -> dict[str, Any]:
    shown, own = offer.shown(period), dict[str, Any](vertices=[])
    if found := shown.own_set:
        own = {key: getattr(found, key).tolist() for key in ("vertices", "halfspaces")}
        own["error_bound"] = found.error_bound
    if part := shown.factors:
        steps = zip(part.site.tolist(), part.sizes[0].tolist(), part.prices[0].tolist(), strict=True)
        own["steps"] = [[site, size if math.isfinite(size) else None, price] for site, size, price in steps]
        own |= {"sites": part.site_count, "rows": int(part.matrix.shape[0])}
    return own | {
        "columns": [*(_heading(coordinate, subject) for coordinate in shown.coordinates), "cost per hour"],
        "form": offer.form,
        "exact": offer.exact,
        "blurred": offer.blurred,
        "seconds": seconds,
        "upload_bytes": upload_bytes,
        "notes": list(subject.notes),
    }


def show_offer(document: dict[str, Any], disclosure: Sequence[str] = ()) -> None:
    facts = _show_vertices(document) if document["vertices"] else _show_steps(document)
    if document["blurred"]:
        facts.append(("Prices", "blurred: each stands for its band"))
    if chart := document.get("pq_chart"):
        mw, mvar = zip(*chart["vertices"], strict=True)
        extent = f"exports {span(mw, 3)} MW and {span(mvar, 3)} Mvar, in {len(mw)} vertices"
        facts += [("P-Q chart", f"{extent}, of area {chart['area_mw_mvar']:.4g}"), ("", chart["note"])]
    show_facts(
        [
            *facts,
            ("Upload", f"{size(document['upload_bytes'])}; --upload FILE.json writes all of it"),
            ("Time", f"{document['seconds']:.3f} s"),
        ]
    )
    if disclosure:
        out.print()
        out.print("\n".join(disclosure), soft_wrap=True)
    if document["notes"]:
        out.print()
        show_notes(document["notes"])


def _show_vertices(document: dict[str, Any]) -> list[tuple[str, str]]:
    columns, vertices = document["columns"], sorted(document["vertices"])
    if len(columns) <= _MAX_COLUMNS:
        digits = [5 if "(rad)" in column else 3 for column in columns]
        rows = [[amount(*cell) for cell in zip(row, digits, strict=True)] for row in vertices]
        show_table(columns, rows, names=0)
    if document["exact"]:
        quality = "exact"
    elif document["error_bound"] is None:
        quality = "an inner set; the round certifies its gap" if document["halfspaces"] else "an inner set"
    else:
        quality = f"an inner set, within {document['error_bound']:.2g} of each axis's range"
    points = "1 vertex" if len(vertices) == 1 else f"{len(vertices):,} vertices"
    return [
        ("Projection", f"{points} in {len(columns)} dimensions, {quality}"),
        ("Half-spaces", f"{len(document['halfspaces']):,}"),
    ]


def _show_steps(document: dict[str, Any]) -> list[tuple[str, str]]:
    steps = sorted(document["steps"], key=lambda step: step[2])
    rows = [(str(site + 1), amount(mw, 3) or "unlimited", amount(price, 3)) for site, mw, price in steps]
    show_table(("Site", "Step size", "Price"), rows, names=0)
    quality = "exact" if document["exact"] else "an inner set"
    return [
        ("Projection", f"factored, in {len(document['columns'])} dimensions, {quality}"),
        ("Factors", f"{len(steps):,} steps at {document['sites']:,} sites, and {document['rows']:,} rows"),
    ]


def _heading(coordinate: Coordinate, subject: Subject) -> str:
    if coordinate.called:
        return f"{_heading(coordinate.when(None), subject)}, {coordinate.called} called"
    if coordinate.bus is None:
        return f"use of {coordinate.product}" if coordinate.product else "extra"
    if coordinate.reference_bus is not None:
        return f"angle {subject.label(coordinate.bus)} less {subject.label(coordinate.reference_bus)} (rad)"
    return f"export {subject.variables.get(coordinate.bus) or f'at bus {subject.label(coordinate.bus)}'} (MW)"
