"""The routes that only read."""

import asyncio
import json
from collections import Counter
from typing import Any

from aiohttp import web

from fixengine.admin import metrics, status
from fixengine.admin.decoding import describe
from fixengine.admin.guard import Refused
from fixengine.admin.rates import MAX_SAMPLES, Rates
from fixengine.admin.recent import MAX_MESSAGES, Recent
from fixengine.engine.status import EngineStatus, SessionStatus, State

SESSION = "/api/sessions/{name:[^/]+}"


class Api:
    def __init__(self, name: str, engine: EngineStatus, recent: Recent, rates: Rates) -> None:
        self.engine = engine
        self._name = name
        self._recent = recent
        self._rates = rates

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/metrics", self._metrics),
            web.get("/api/status", self._status),
            web.get("/api/sessions", self._sessions),
            web.get(SESSION, self._session),
            web.get(f"{SESSION}/messages", self._messages),
        ]

    def find(self, request: web.Request) -> SessionStatus:
        name = request.match_info["name"]
        if name not in self.engine.sessions:
            raise Refused(404, f"there is no session {name!r}")
        return self.engine.sessions[name]

    def describe(self, watched: SessionStatus, history: int = 0) -> dict[str, Any]:
        settings, stats = watched.settings, watched.stats
        now = watched.status()
        rate_in, rate_out = self._rates.current(watched)
        last = stats.last_disconnect
        described = {
            "name": watched.name,
            "identity": settings.identity,
            "version": settings.version,
            "role": "initiator" if settings.connect else "acceptor",
            "addresses": [
                str(address) for address in settings.connect or [watched.session.address or settings.listen]
            ],
            "state": now.state,
            "logged_on": watched.session.logged_on,
            "enabled": watched.enabled,
            "next_in": now.next_in,
            "next_out": now.next_out,
            "messages_in": stats.messages_in,
            "messages_out": stats.messages_out,
            "rate_in": round(rate_in, 2),
            "rate_out": round(rate_out, 2),
            "rejects_in": stats.rejects_in,
            "rejects_out": stats.rejects_out,
            "gaps": stats.gaps,
            "garbled": stats.garbled,
            "handler_queue": now.handler_queue,
            "rate_limit_queue": now.rate_limit_queue,
            "write_buffer": now.write_buffer,
            "last_disconnect": last and {"time": status.timestamp(last[0]), "reason": last[1]},
        }
        return described | {"history": self._rates.history(watched, history)} if history else described

    async def _metrics(self, request: web.Request) -> web.Response:
        body = await metrics.scrape(list(self.engine.sessions.values()), self.engine)
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _status(self, request: web.Request) -> web.Response:
        sessions = self.engine.sessions.values()
        rates = [self._rates.current(watched) for watched in sessions]
        return web.json_response(
            {
                "name": self._name,
                "status": status.readiness(self.engine),
                "store_failure": self.engine.store_failure,
                "sessions": len(sessions),
                "states": dict.fromkeys(State, 0) | Counter(each.status().state for each in sessions),
                "rate_in": round(sum(rate for rate, _ in rates), 2),
                "rate_out": round(sum(rate for _, rate in rates), 2),
            }
        )

    async def _sessions(self, request: web.Request) -> web.Response:
        sessions = list(self.engine.sessions.values())
        offset, limit = _number(request, "offset", 0), _number(request, "limit", len(sessions))
        history = _number(request, "history", 0)
        if text := request.query.get("search", "").casefold():
            sessions = [s for s in sessions if text in f"{s.name}\n{s.settings.identity}".casefold()]
        if states := set(request.query.get("state", "").split(",")) - {""}:
            if not states <= set(State):
                raise Refused(400, f"state should be one or more of {', '.join(State)}")
            sessions = [watched for watched in sessions if watched.status().state in states]
        described = []
        for count, watched in enumerate(sessions[offset : offset + limit], 1):
            described.append(json.dumps(self.describe(watched, history)))
            if history or count % 25 == 0:
                await asyncio.sleep(0)  # Orders come first.
        return web.json_response(text=f'{{"total": {len(sessions)}, "sessions": [{", ".join(described)}]}}')

    async def _session(self, request: web.Request) -> web.Response:
        history = _number(request, "history", MAX_SAMPLES)
        return web.json_response(self.describe(self.find(request), history))

    async def _messages(self, request: web.Request) -> web.Response:
        watched = self.find(request)
        messages = []
        for seen in self._recent.of(watched.session)[: _number(request, "limit", 2 * MAX_MESSAGES)]:
            messages.append(json.dumps(describe(watched, seen)))
            await asyncio.sleep(0)
        return web.json_response(text=f'{{"messages": [{", ".join(messages)}]}}')


def _number(request: web.Request, key: str, default: int) -> int:
    text = request.query.get(key)
    if text is None:
        return default
    if not (text.isascii() and text.isdigit() and len(text) <= 9):
        raise Refused(400, f"{key} should be a whole number from 0 to 999999999")
    return int(text)
