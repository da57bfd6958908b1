"""The large public cases over a run of rounds, each of which builds on the one before."""

import gc
from collections import defaultdict
from dataclasses import replace
from statistics import median

import numpy as np

import gridseam
from benchmarks import rounds
from benchmarks.baselines.shift_factors import ShiftFactors
from benchmarks.table import Settings, Table, figure, small
from benchmarks.tables.large import EXACT, add_summary
from gridseam.core.memory import Memory
from gridseam.lp.start import Warm
from gridseam.protocol.submission import Submission
from gridseam.protocol.warm import warm_body
from gridseam.round.clear import clear_round
from gridseam.round.offer import OfferTask, make_offer
from gridseam.scenario import Study
from tests.support.public import LARGE

ROUNDS, DRIFT = 12, 0.01


def warm(settings: Settings) -> Table:
    """The same twelve cases in 12 rounds whose loads drift by 1%, against the solve on shift factors."""
    table, ratios = Table(), []
    scales = load_scales(settings.seed or 0)[: 3 if settings.quick else None]
    gridseam.prepare()
    for case, by, _ in LARGE[:2] if settings.quick else LARGE:
        name = f"{case} by {by}"
        row, own = sequence(table, name, rounds.study(name, None), scales)
        ratios.append(own)
        table.add({"Case": name.partition(":")[2], **row})
    add_summary(table, ratios)
    return table


def load_scales(seed: int) -> list[float]:
    """Up or down at random, and never above the case's own loads, which some can only just serve."""
    steps = np.random.default_rng(seed).choice([-1, 1], ROUNDS - 1)
    return [(1 - DRIFT) ** abs(int(level)) for level in (0, *np.cumsum(steps))]


def sequence(
    table: Table, name: str, study: Study, scales: list[float]
) -> tuple[dict[str, str], dict[str, float]]:
    assert study.split
    boundaries, consent, effort = study.boundaries, gridseam.Consent(form="auto"), gridseam.Effort()
    memories, kept, joint = defaultdict[str, Memory](Memory), Warm(memory=Memory()), ShiftFactors()
    bodies, measured = dict[str, bytes](), []
    gc.freeze()
    for scale in scales:
        made = [
            make_offer(
                OfferTask(
                    replace(model, load_scale=scale),
                    boundaries[n],
                    effort,
                    consent=consent,
                    memory=memories[n],
                )  # type: ignore[call-arg]
            )
            for n, model in study.models.items()
        ]
        kept = Warm(kept.end, kept.memory)
        clearing = clear_round(study.network, {n: offer for n, offer, *_ in made}, warm=kept).clearing
        whole = gridseam.AreaModel(study.split.whole, cost_segments=4, load_scale=scale)
        cold, again = ShiftFactors().solve(whole), joint.solve(replace(whole))
        table.require(clearing.cost is not None, f"{name}: no clearing at {scale:.3f} of its loads")
        error = max(abs((cost or 0.0) / cold.cost - 1) for cost in (clearing.cost, again.cost))
        before, bodies = bodies, {n: Submission.from_offer(offer).encode().body for n, offer, *_ in made}
        if before:
            sent = sum(len(warm_body(body, before[n]) or body) for n, body in bodies.items())
            share, slowest_s = sent / sum(map(len, bodies.values())), max(each.seconds for each in made)
            measured.append((slowest_s, clearing.seconds, cold.seconds, again.seconds, share, error))
        table.require(
            error < EXACT, f"{name}: the costs differ by {small(error)} at {scale:.3f} of its loads"
        )
    projection_s, clearing_s, cold_s, again_s, shares, errors = np.transpose(measured)
    seconds = projection_s + clearing_s
    ratios = {
        "Round / cold shift factors": median(seconds / cold_s),
        "Round / warm shift factors": median(seconds / again_s),
        "Uploads / cold uploads": median(shares),
    }
    row = {
        "Slowest projection, ms": figure(1e3 * median(projection_s), 2),
        "Coordination, ms": figure(1e3 * median(clearing_s), 2),
        **{heading: figure(ratio, 2) for heading, ratio in ratios.items()},
        "Worst true gap": small(errors.max()),
    }
    return row, ratios
