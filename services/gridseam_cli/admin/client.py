"""The coordinator's admin routes as Python calls."""

import ssl
from collections.abc import Sequence
from datetime import date
from typing import Any, Literal, Self, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, TypeAdapter, ValidationError

from gridseam.core.errors import GridseamError, InputError
from gridseam.core.network import Network
from gridseam.protocol.admin import (
    AuditEntry,
    Credential,
    Derating,
    Member,
    MemberChange,
    Registration,
    Registrations,
    Replay,
    Rotation,
    Schedule,
    Settlement,
    Statement,
)
from gridseam.protocol.alarms import Alarm
from gridseam.protocol.problem import Problem
from gridseam.protocol.rounds import OpenRound, Participation, Result, Round
from gridseam.protocol.timeline import Outage, PlanOutage
from gridseam_serving.tls import client_context

T = TypeVar("T")

_PATIENCE_S = 120.0


class Refused(InputError):
    """The coordinator understood the request and said no."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.detail or problem.title)
        self.problem = problem


class Unreachable(GridseamError):
    """The coordinator or its database did not answer. The request may or may not have taken effect."""


class AdminClient:
    def __init__(self, url: str, token: str, tls: ssl.SSLContext | None = None) -> None:
        self.url = url.rstrip("/")
        self._http = httpx.Client(
            base_url=f"{self.url}/v1",
            headers={"Authorization": f"Bearer {token}", "Content-Type": "application/json"},
            # Loading the system's authorities takes longer than most requests do.
            verify=tls or (client_context() if url.lower().startswith("https") else False),
            timeout=httpx.Timeout(_PATIENCE_S, connect=10),
            trust_env=False,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def network(self) -> Network:
        return _read(Network, self._send("GET", "/network"))

    def set_network(self, network: Network) -> None:
        self._send("PUT", "/network", Network(**dict(network)).model_dump_json())

    def alarms(self) -> list[Alarm]:
        return _read(list[Alarm], self._send("GET", "/alarms"))

    def members(self) -> list[Member]:
        return _read(list[Member], self._send("GET", "/participants"))

    def register(self, participants: Sequence[Registration], ack_s: float | None = None) -> dict[str, str]:
        """Their tokens, by name. `ack_s` is from now on the deadline of rounds that get no other."""
        if not participants:
            return {}
        response = self._send(
            "POST", "/participants", Registrations(participants=list(participants), ack_s=ack_s)
        )
        return {str(entry.participant): entry.token for entry in _read(list[Credential], response)}

    def change(self, name: str, change: MemberChange) -> Member:
        return _read(Member, self._send("PATCH", f"/participants/{_in_path(name)}", change))

    def rotate(self, name: str | None, grace_s: float = 0) -> str:
        """A new token for a participant, or with None for the admin."""
        return _read(
            Credential, self._send("POST", "/tokens", Rotation(participant=name, grace_s=grace_s))
        ).token

    def revoke(self, name: str) -> None:
        self._send("DELETE", f"/tokens/{_in_path(name)}")

    def deratings(self) -> dict[str, float]:
        return _read(dict[str, float], self._send("GET", "/deratings"))

    def derate(self, name: str, limit_mw: float | None) -> None:
        """None lifts the derating."""
        if limit_mw is None:
            self._send("DELETE", f"/deratings/{_in_path(name)}")
        else:
            self._send("PUT", f"/deratings/{_in_path(name)}", Derating(limit_mw=limit_mw))

    def outages(self) -> list[Outage]:
        return _read(list[Outage], self._send("GET", "/outages"))

    def plan_outage(self, outage: PlanOutage) -> Outage:
        return _read(Outage, self._send("POST", "/outages", outage))

    def end_outage(self, outage_id: int) -> None:
        self._send("DELETE", f"/outages/{outage_id}")

    def schedules(self) -> list[Schedule]:
        try:
            return _read(list[Schedule], self._send("GET", "/schedules"))
        except Refused as refused:
            if refused.problem.status != 404:
                raise
        return list(filter(None, [self.schedule()]))  # an earlier release has just that one

    def schedule(self, name: str | None = None) -> Schedule | None:
        response = self._send("GET", "/schedule", name=name)
        return None if response.content == b"null" else _read(Schedule, response)

    def set_schedule(self, schedule: Schedule | None) -> None:
        """None ends the one without a name."""
        self._send("DELETE" if schedule is None else "PUT", "/schedule", schedule)

    def end_schedule(self, name: str | None) -> None:
        self._send("DELETE", "/schedule", name=name)

    def open_round(self, request: OpenRound | None = None) -> Round:
        return _read(Round, self._send("POST", "/rounds", request and request.model_dump_json()))

    def rounds(self, limit: int = 20) -> list[Round]:
        return _read(list[Round], self._send("GET", "/rounds", limit=limit))

    def round(
        self, round_id: int, wait_s: float = 0, until: Literal["decided", "acknowledged"] = "decided"
    ) -> Round:
        """One long poll: the round may still be undecided after it."""
        return _read(Round, self._send("GET", f"/rounds/{round_id}", wait_s=wait_s, until=until))

    def cancel(self, round_id: int) -> Round:
        return _read(Round, self._send("POST", f"/rounds/{round_id}/cancel"))

    def participations(self, round_id: int) -> list[Participation]:
        return _read(list[Participation], self._send("GET", f"/rounds/{round_id}/participants"))

    def result(self, round_id: int, revision: int | None = None) -> Result:
        return _read(Result, self._send("GET", f"/rounds/{round_id}/result", revision=revision))

    def settlement(self, round_id: int, revision: int | None = None) -> Settlement:
        return _read(Settlement, self._send("GET", f"/rounds/{round_id}/settlement", revision=revision))

    def settlement_csv(self, round_id: int, revision: int | None = None) -> bytes:
        return self._send("GET", f"/rounds/{round_id}/settlement.csv", revision=revision).content

    def statement(self, day: date, zone: str | None = None, by_period: bool = False) -> Statement:
        query = {"day": day, "zone": zone, "by_period": by_period}
        return _read(Statement, self._send("GET", "/statement", None, patient=True, **query))

    def statement_csv(self, day: date, zone: str | None = None, by_period: bool = False) -> bytes:
        query = {"day": day, "zone": zone, "by_period": by_period}
        return self._send("GET", "/statement.csv", None, patient=True, **query).content

    def replay(self, round_id: int, revision: int | None = None) -> Replay:
        return _read(
            Replay, self._send("POST", f"/rounds/{round_id}/replay", patient=True, revision=revision)
        )

    def audit(self, after: int = 0, limit: int = 1000, round_id: int | None = None) -> list[AuditEntry]:
        return _read(list[AuditEntry], self._send("GET", "/audit", after=after, limit=limit, round=round_id))

    def _send(
        self,
        method: str,
        path: str,
        body: BaseModel | str | None = None,
        *,
        patient: bool = False,
        **query: Any,
    ) -> httpx.Response:
        try:
            response = self._http.request(
                method,
                path,
                content=body.model_dump_json(exclude_unset=True) if isinstance(body, BaseModel) else body,
                params={key: value for key, value in query.items() if value is not None},
                timeout=httpx.Timeout(None, connect=10) if patient else httpx.USE_CLIENT_DEFAULT,
            )
        except (httpx.HTTPError, ssl.SSLError) as error:
            raise Unreachable(
                f"the coordinator at {self.url} did not answer ({error or type(error).__name__}): "
                "see that it runs, and check --url and any certificates"
            ) from None
        if response.is_success:
            return response
        problem = _read(Problem, response)
        raise Refused(problem) if response.is_client_error else Unreachable(problem.detail)


def _read(kind: type[T], response: httpx.Response) -> T:
    try:
        return TypeAdapter(kind).validate_json(response.content)
    except ValidationError:
        raise Unreachable(
            f"{response.url.copy_with(query=None)} answered {response.status_code}, but not as a coordinator "
            "answers its admin: check --url and the token"
        ) from None


def _in_path(name: str) -> str:
    # A name of dots alone would be taken for a step up the path.
    return quote(name, safe="", errors="replace").replace(".", "%2E")
