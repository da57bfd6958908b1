"""The short way to a route gives what FastAPI gives."""

import asyncio
import random
from typing import Annotated

import httpx
from fastapi import APIRouter, Depends, Query, Request, Response

from gridseam_coordinator.api.access import Ailments, Follows, RoundId, SentAt, WaitSeconds
from gridseam_serving.app import create_app
from gridseam_serving.problems import Refusal
from gridseam_serving.shortcut import Shortcut

PAIRS = [
    *("wait_s=3", "wait_s=1e1", "wait_s=61", "wait_s=nan", "wait_s=", "wait_s", "wait%5Fs=2", "sent_at=5.5"),
    *("after=a+b%2Cc", "after=%252C", "after=%ff%00", "after==", "after=" + "x" * 101, "", "other=1"),
    *("ailment=clock", "ailment=later", "ailments=store", "round_id=9", "follows=none", "follows="),
    *("follows=a%2C1%2C1900000000%2C1%2C5", "follows=a.b,01,1900000000.5,2,15,more", "follows=a,0,1,1,1"),
]
router = APIRouter()


async def _caller(request: Request):
    if request.headers["who"] == "stranger":
        raise Refusal(401, "unauthorized", "Who are you?")
    return request.headers["who"]


@router.get("/rounds/{round_id}")
async def echo(
    caller: Annotated[str, Depends(_caller)],
    round_id: RoundId,
    ailments: Ailments = (),
    after: Annotated[str | None, Query(max_length=100)] = None,
    wait_s: WaitSeconds = 0,
    sent_at: SentAt = None,
    follows: Follows = (),
):
    if caller == "unlucky":
        raise KeyError
    return Response(repr((caller, round_id, ailments, after, wait_s, sent_at, follows)))


def test_seeded_requests_get_the_same_answers_and_only_wrong_ones_reach_fastapi():
    app, chance, statuses, passed_on = create_app("test", ""), random.Random(0), set(), []
    app.include_router(router)

    async def behind(*request):
        passed_on.append(True)
        await app(*request)

    async def main():
        ways = [httpx.ASGITransport(each, False) for each in (app, Shortcut(behind, router.routes))]
        for _ in range(300):
            query = "&".join(chance.choices(PAIRS, k=chance.randrange(4)))
            url = f"http://test/rounds/{chance.choice(['7', '7', '7', '%37', '07', '0', 'x', '7/'])}?{query}"
            who = chance.choice(["stranger", "unlucky", *"abcdef"])
            request = httpx.Request(chance.choice(["POST", *["GET"] * 9]), url, headers={"who": who})
            passed_on.clear()
            usual, short = [await way.handle_async_request(request) for way in ways]
            assert (short.status_code, await short.aread()) == (usual.status_code, await usual.aread()), url
            assert not (passed_on and short.is_success)
            statuses.add(short.status_code)

    asyncio.run(main())
    assert statuses == {200, 401, 404, 405, 422, 500}
