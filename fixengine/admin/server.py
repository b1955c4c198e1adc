"""Starts and stops the server, and serves what holds no data: health, readiness and the page's files."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from contextvars import copy_context
from functools import partial
from importlib.resources import files

from aiohttp import web

from fixengine.admin.actions import Actions
from fixengine.admin.api import Api
from fixengine.admin.guard import Guard
from fixengine.admin.rates import Rates
from fixengine.admin.recent import Recent
from fixengine.admin.status import readiness
from fixengine.engine.status import EngineStatus
from fixengine.errors import FixError
from fixengine.settings import Address, Settings
from fixengine.system.fork import keep_from_children
from fixengine.system.logs import Log
from fixengine.system.tasks import Tasks

MAX_CONNECTIONS = 128
MAX_BODY_SIZE = 4096
SAMPLE_INTERVAL = 2.0

_log = Log()
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


@asynccontextmanager
async def serve(engine_settings: Settings, engine: EngineStatus) -> AsyncIterator[Address]:
    """Listen on the address in `[admin]` while the block lasts. Gives the address that was bound."""
    settings = engine_settings.admin
    if settings is None:
        raise FixError("the settings have no [admin] table")
    recent, rates, tasks = Recent(), Rates(), Tasks(copy_context())
    api = Api(engine_settings.store.name, engine, recent, rates)
    public = [
        *(web.get(path, _health) for path in ("/healthz", "/health")),
        *(web.get(path, partial(_readiness, engine)) for path in ("/readyz", "/ready")),
        *_page(),
    ]
    guard = Guard(settings.token, public={route.path for route in public})
    app = web.Application(middlewares=[guard.check], client_max_size=MAX_BODY_SIZE)
    app.add_routes([*public, *api.routes(), *Actions(api).routes()])

    async def sample() -> None:
        while True:
            rates.sample(engine.sessions.values())
            recent.keep_only(each.session for each in engine.sessions.values())
            await asyncio.sleep(SAMPLE_INTERVAL)

    async with AsyncExitStack() as stack:
        engine.taps.append(recent.tap)
        stack.callback(engine.taps.remove, recent.tap)
        tasks.spawn(sample(), "admin")
        stack.push_async_callback(tasks.cancel)
        runner = web.AppRunner(app, access_log=None, logger=_silent_logger(), shutdown_timeout=0.5)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        listener = await _listen(runner, settings.listen)
        stack.callback(listener.close)
        for listening in listener.sockets:
            keep_from_children(listening.fileno())
        address = Address(*listener.sockets[0].getsockname()[:2])
        _log.info("admin listening", address=str(address), url=f"http://{address}/")
        yield address


async def _listen(runner: web.AppRunner, address: Address) -> asyncio.Server:
    def connect() -> asyncio.Protocol:
        # Idle callers must neither use up the descriptors that FIX needs nor shut a health check out.
        server = runner.server
        assert server is not None
        for oldest in server.connections[: 1 - MAX_CONNECTIONS]:
            oldest.force_close()
        return server()

    try:
        return await asyncio.get_running_loop().create_server(connect, address.host or None, address.port)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FixError(f"admin.listen: cannot listen on {address}: {cause}") from None


def _silent_logger() -> logging.Logger:
    """aiohttp quotes a malformed request in its log, token and all. The guard logs our own failures."""
    logger = logging.Logger("fixengine.admin")
    logger.disabled = True
    return logger


async def _health(request: web.Request) -> web.Response:
    return web.json_response({"status": "ok"})


async def _readiness(engine: EngineStatus, request: web.Request) -> web.Response:
    """A load balancer sends no token, so this says whether and never why."""
    if readiness(engine) == "ready":
        return web.json_response({"status": "ready"})
    return web.json_response({"status": "not_ready"}, status=503)


def _page() -> list[web.RouteDef]:
    async def send(body: bytes, media_type: str, request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=media_type, charset="utf-8")

    return [
        web.get(
            "/" if file.name == "index.html" else f"/static/{file.name}",
            partial(send, file.read_bytes(), media_type),
        )
        for file in files("fixengine.admin").joinpath("static").iterdir()
        if (media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]))
    ]
