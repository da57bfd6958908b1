"""Rounds without end, for the console to show."""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from gridseam.core.network import Terminal
from gridseam.models.base import Model
from gridseam.projection.effort import Effort
from gridseam.protocol.rounds import OpenRound, Round
from gridseam.scenario import Study, read_scenario
from gridseam.study.outcome import no_progress
from gridseam_cli.demo.tour import FOLDER
from gridseam_cli.local.services import running
from gridseam_cli.terminal import err, out
from gridseam_cli.views.figures import amount

_RESIDENT = "east"
_PERIOD_MINUTES = 15.0
_SWING = 0.1
_ROUNDS_PER_SWING = 12


def serve_rounds(port: int, every_s: float) -> None:
    """Until Ctrl-C or SIGTERM."""
    study = _both_examples()
    err.print("Starting the services")
    with running(study, Effort(), {}, no_progress, port=port) as services:
        out.print(f"Console      {services.url}/console#token={services.admin_token}", soft_wrap=True)
        out.print(f"Admin token  {services.admin_token}", soft_wrap=True)
        out.print("\nLoads drift from round to round. Ctrl-C stops everything.\n")
        for number in count():
            services.replace_models(_drifted(study, number))
            out.print(_line(services.play(OpenRound())), soft_wrap=True)
            services.idle(every_s)


def _both_examples() -> Study:
    """The three areas, with the feeders under one of them, which the coordinator holds."""
    areas, feeders = (read_scenario(FOLDER / file) for file in ("areas.toml", "feeders.toml"))
    moved = [
        feeder.model_copy(update={"parent": Terminal(area=_RESIDENT, bus=feeder.parent.bus)})
        for feeder in feeders.network.feeders
    ]
    held = [area.model_copy(update={"resident": area.name == _RESIDENT}) for area in areas.network.areas]
    network = areas.network.model_copy(
        update={"areas": held, "feeders": moved, "period_minutes": _PERIOD_MINUTES}
    )
    models = {**feeders.models, **areas.models}
    return Study(network, {name: models[name] for name in network.participants})


def _drifted(study: Study, number: int) -> dict[str, Model]:
    """Each agent's loads swing about their level, out of step with the others'."""
    return {
        name: replace(
            model,
            load_scale=float(np.max(model.load_scale))
            * (1 + _SWING * math.sin(2 * math.pi * number / _ROUNDS_PER_SWING + 2 * position)),
        )
        for position, (name, each) in enumerate(study.models.items())
        if (model := each.grid_model())
    }


def _line(state: Round) -> str:
    figures = [f"cost {amount(state.cost)}"] if state.cost is not None else []
    figures += [f"certified gap {state.gap:.1e}"] if state.gap is not None else []
    return f"Round {state.id}: {', '.join([state.status, *figures])}. {state.message}".rstrip()
