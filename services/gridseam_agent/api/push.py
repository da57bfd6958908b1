"""Setpoints pushed by the coordinator. The answer never says more than whether the push was taken."""

from fastapi import Request

from gridseam.protocol.exchange import Instruction
from gridseam.protocol.signing import SignatureError, signing_secret, verify
from gridseam_agent.agent import Agent
from gridseam_agent.setpoints import receive
from gridseam_agent.timeline import is_superseded
from gridseam_serving.bodies import parse, read_body
from gridseam_serving.problems import Refusal

MAX_PUSH_BYTES = 16 * 1024**2

_SIGNATURE_HEADERS = ("webhook-id", "webhook-timestamp", "webhook-signature")


async def receive_push(agent: Agent, request: Request) -> None:
    """The setpoint need not be stored before the answer: the inbox lists it until it is acknowledged."""
    context = agent.context
    headers = {name: request.headers.get(name, "") for name in _SIGNATURE_HEADERS}
    if not all(value and value.isascii() for value in headers.values()):
        raise _unsigned()
    text = (await read_body(request, MAX_PUSH_BYTES)).text
    try:
        verify(signing_secret(context.client.token()), headers, text)
    except (SignatureError, OverflowError):
        raise _unsigned() from None
    instruction = parse(Instruction, text)
    if instruction.participant != context.name or instruction.id != headers["webhook-id"]:
        raise Refusal(403, "forbidden", "This setpoint is not for this agent: check the callback address.")
    if context.clock.seconds_until(instruction.valid_until) <= 0:
        raise Refusal(410, "expired", "This setpoint has expired: do not send it again.")
    if is_superseded(context.store.verdicts.entries(), instruction):
        raise Refusal(409, "superseded", "A later revision has replaced this setpoint: do not send it again.")
    # The signature covers whole seconds only, so a fraction must not make a copy look new.
    if not context.store.take_push(instruction.id, int(float(headers["webhook-timestamp"]))):
        raise Refusal(409, "replayed", "This push has been received before: sign each attempt afresh.")
    receive(context, instruction)


def _unsigned() -> Refusal:
    return Refusal(
        401,
        "bad-signature",
        "The push lacks a signature from the last five minutes: check the token and both clocks.",
    )
