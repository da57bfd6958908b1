"""Real feeder agents, each with its own token and connections. It runs on a release's packages too."""

import asyncio
import json
import sys

import numpy as np

import gridseam
from gridseam_agent import fleet as fleets


def feeder(grid, number):
    load, cost = np.random.default_rng(number).uniform((0.7, 0.8), (1.0, 1.4))
    return gridseam.FeederModel(grid, load_scale=load, cost_scale=cost, cost_segments=4)


async def serve(url, tokens, case, push, **_):
    grid = gridseam.read_case(case)
    member = getattr(fleets, "FleetMember", None) or fleets.Member  # its name in 0.2.0
    members = [member(name, token, feeder(grid, int(name[1:]))) for name, token in tokens.items()]
    async with fleets.Fleet(url, members, listen=push, carry_state=False) as fleet:
        await fleet.ready()
        print(json.dumps({name: fleet.callback_url(name) for name in tokens if push}), flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(serve(**json.loads(input())))
