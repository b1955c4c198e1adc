"""The routes that change a session. Each is logged before it is tried, and again if it fails."""

import json
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from aiohttp import web

from fixengine.admin.api import SESSION, Api
from fixengine.admin.guard import Refused
from fixengine.engine.status import SessionStatus
from fixengine.errors import FixError
from fixengine.store import StoreError

MAX_TEXT = 200


class Actions:
    def __init__(self, api: Api) -> None:
        self._api = api

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post(f"{SESSION}/logout", partial(self._act, "logout", self._logout, ("text",))),
            web.post(f"{SESSION}/logon", partial(self._act, "logon", self._logon, ())),
            web.post(
                f"{SESSION}/sequence", partial(self._act, "sequence", self._set, ("next_in", "next_out"))
            ),
        ]

    async def _act(
        self,
        action: str,
        perform: Callable[..., Awaitable[None]],
        keys: tuple[str, ...],
        request: web.Request,
    ) -> web.Response:
        arguments = await _arguments(request, keys)
        watched = self._api.find(request)
        log = watched.log.bind(action=action, caller=request.remote)
        log.info("admin action", **arguments)
        try:
            if not self._api.engine.serving:
                raise Refused(409, "this engine is a standby; ask the one that is serving")
            await perform(watched, **arguments)
        except (FixError, ValueError) as error:
            log.warning("admin action failed", reason=str(error))
            if isinstance(error, Refused):
                raise
            raise Refused(503 if isinstance(error, StoreError) else 409, str(error)) from None
        return web.json_response(self._api.describe(watched))

    async def _logout(self, watched: SessionStatus, text: object = None) -> None:
        if text is not None:
            if not (isinstance(text, str) and text.isprintable() and len(text) <= MAX_TEXT):
                raise Refused(400, f"text should be a string of at most {MAX_TEXT} printable characters")
            try:
                text.encode(watched.settings.encoding)
            except UnicodeError:
                raise Refused(400, f"text cannot be written in {watched.settings.encoding}") from None
        await watched.session.logout(text or None)

    async def _logon(self, watched: SessionStatus) -> None:
        await watched.session.logon()

    async def _set(self, watched: SessionStatus, **numbers: Any) -> None:
        given = {key: number for key, number in numbers.items() if number is not None}
        if not given:
            raise Refused(400, "give next_in, next_out or both")
        for key, number in given.items():
            if type(number) is not int or not 0 < number < 2**63:
                raise Refused(400, f"{key} should be a whole number from 1 to {2**63 - 1}")
        if failure := self._api.engine.store_failure:
            raise Refused(503, f"the numbers were not changed, since the store is failing: {failure}")
        await watched.session.set_sequence(**given)


async def _arguments(request: web.Request, keys: tuple[str, ...]) -> dict[str, Any]:
    # A page on another origin can send this type only after a CORS preflight, which is never granted.
    if request.content_type != "application/json":
        raise Refused(415, "send 'Content-Type: application/json'")
    try:
        arguments = json.loads(await request.read() or b"{}")
    except (ValueError, RecursionError, ConnectionError, web.RequestPayloadError):
        raise Refused(400, "the body is not valid JSON") from None
    if not isinstance(arguments, dict):
        raise Refused(400, "the body should be a JSON object")
    if unknown := sorted(arguments.keys() - keys):
        raise Refused(400, f"unknown key {unknown[0]!r}; this action takes {' and '.join(keys) or 'none'}")
    return arguments
