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
from fixengine.admin.status import State
from fixengine.runtime.core import Core
from fixengine.runtime.driver import Driver
from fixengine.runtime.ownership import Ownership

SESSION = "/api/sessions/{name:[^/]+}"


class Api:
    def __init__(self, core: Core, ownership: Ownership, recent: Recent, rates: Rates) -> None:
        self.ownership = ownership
        self._core = core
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

    def driver(self, request: web.Request) -> Driver:
        name = request.match_info["name"]
        if name not in self._core.drivers:
            raise Refused(404, f"there is no session {name!r}")
        return self._core.drivers[name]

    def describe(self, driver: Driver, history: int = 0) -> dict[str, Any]:
        settings, stats = driver.settings, driver.stats
        next_in, next_out = status.numbers_of(driver)
        rate_in, rate_out = self._rates.current(driver)
        last = stats.last_disconnect
        described = {
            "name": driver.name,
            "identity": settings.identity,
            "version": settings.version,
            "role": "initiator" if settings.connect else "acceptor",
            "addresses": [
                str(address) for address in settings.connect or [driver.address or settings.listen]
            ],
            "state": status.state_of(driver),
            "logged_on": driver.session.logged_on,
            "enabled": driver.enabled,
            "next_in": next_in,
            "next_out": next_out,
            "messages_in": stats.messages_in,
            "messages_out": stats.messages_out,
            "rate_in": round(rate_in, 2),
            "rate_out": round(rate_out, 2),
            "rejects_in": stats.rejects_in,
            "rejects_out": stats.rejects_out,
            "gaps": stats.gaps,
            "garbled": stats.garbled,
            "handler_queue": status.handler_queue(driver),
            "rate_limit_queue": status.rate_limit_queue(driver),
            "write_buffer": status.write_buffer(driver),
            "last_disconnect": last and {"time": status.timestamp(last[0]), "reason": last[1]},
        }
        return described | {"history": self._rates.history(driver, history)} if history else described

    async def _metrics(self, request: web.Request) -> web.Response:
        body = await metrics.scrape(list(self._core.drivers.values()), self.ownership)
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _status(self, request: web.Request) -> web.Response:
        drivers = self._core.drivers.values()
        rates = [self._rates.current(driver) for driver in drivers]
        return web.json_response(
            {
                "name": self._core.settings.store.name,
                "status": status.readiness(self.ownership),
                "store_failure": status.store_failure(self.ownership),
                "sessions": len(drivers),
                "states": dict.fromkeys(State, 0) | Counter(map(status.state_of, drivers)),
                "rate_in": round(sum(rate for rate, _ in rates), 2),
                "rate_out": round(sum(rate for _, rate in rates), 2),
            }
        )

    async def _sessions(self, request: web.Request) -> web.Response:
        drivers = list(self._core.drivers.values())
        offset, limit = _number(request, "offset", 0), _number(request, "limit", len(drivers))
        history = _number(request, "history", 0)
        if text := request.query.get("search", "").casefold():
            drivers = [d for d in drivers if text in f"{d.name}\n{d.settings.identity}".casefold()]
        if states := set(request.query.get("state", "").split(",")) - {""}:
            if not states <= set(State):
                raise Refused(400, f"state should be one or more of {', '.join(State)}")
            drivers = [driver for driver in drivers if status.state_of(driver) in states]
        sessions = []
        for count, driver in enumerate(drivers[offset : offset + limit], 1):
            sessions.append(json.dumps(self.describe(driver, history)))
            if history or count % 25 == 0:
                await asyncio.sleep(0)  # Orders come first.
        return web.json_response(text=f'{{"total": {len(drivers)}, "sessions": [{", ".join(sessions)}]}}')

    async def _session(self, request: web.Request) -> web.Response:
        history = _number(request, "history", MAX_SAMPLES)
        return web.json_response(self.describe(self.driver(request), history))

    async def _messages(self, request: web.Request) -> web.Response:
        driver = self.driver(request)
        messages = []
        for seen in self._recent.of(driver)[: _number(request, "limit", 2 * MAX_MESSAGES)]:
            messages.append(json.dumps(describe(driver, seen)))
            await asyncio.sleep(0)
        return web.json_response(text=f'{{"messages": [{", ".join(messages)}]}}')


def _number(request: web.Request, key: str, default: int) -> int:
    text = request.query.get(key)
    if text is None:
        return default
    if not (text.isascii() and text.isdigit() and len(text) <= 9):
        raise Refused(400, f"{key} should be a whole number from 0 to 999999999")
    return int(text)
