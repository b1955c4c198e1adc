"""Decides who is answered, and puts every answer in a form that a browser cannot be tricked with.

- A route needs the token unless it is listed as public, and public routes hold no data.
- With no token the server is on loopback, where any page in the operator's browser can reach it. So a request
  must name a loopback Host, which defeats DNS rebinding, and must not come from another origin.
- Nothing that a caller sent is logged, since a misplaced token could be anywhere in it.
"""

from collections.abc import Set
from hashlib import sha256
from hmac import compare_digest

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import SecretStr

from fixengine.errors import FixError
from fixengine.settings import Address
from fixengine.system.fork import keep_from_children
from fixengine.system.logs import Log, Warnings, log_failure

_log = Log()
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Server": "fixengine",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class Refused(FixError):
    """Ends a request with this HTTP status and a sentence for the caller."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


class Guard:
    def __init__(self, token: SecretStr | None, public: Set[str]) -> None:
        self._digest = None if token is None else _digest(token.get_secret_value())
        self._public = public
        self._warn = Warnings(_log)

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if (socket := request.get_extra_info("socket")) is not None:
            keep_from_children(socket.fileno())
        try:
            resource = request.match_info.route.resource
            if resource is None or resource.canonical not in self._public:
                self._admit(request)
            response = await handler(request)
        except Refused as refusal:
            response = _error(refusal.status, str(refusal))
        except web.HTTPException as error:
            response = _error(error.status, error.reason.lower())
            if "Allow" in error.headers:
                response.headers["Allow"] = error.headers["Allow"]
        except Exception as error:
            log_failure(_log, "admin request failed", error)
            response = _error(500, "the request failed; the engine's log says why")
        response.headers.update(_HEADERS)
        return response

    def _admit(self, request: web.Request) -> None:
        headers = request.headers
        host, origin = headers.get("Host", "").lower(), headers.get("Origin")
        scheme, _, token = headers.get("Authorization", "").partition(" ")
        if self._digest is None and not _is_loopback(host):
            refusal = Refused(403, "with no token set, Host must be localhost or a loopback address")
        elif (origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")) or (
            headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        ):
            refusal = Refused(403, "requests from another origin are refused")
        elif self._digest is None:
            return
        elif scheme.lower() != "bearer" or not token.strip():
            # Not logged: the page finds out in this way that it must ask.
            raise Refused(401, "send the token as 'Authorization: Bearer TOKEN'")
        elif compare_digest(_digest(token), self._digest):
            return
        else:
            refusal = Refused(401, "the token is wrong")
        self._warn("admin request refused", caller=request.remote, reason=str(refusal))
        raise refusal


def _digest(token: str) -> bytes:
    """Digests are compared so that the time taken does not tell even the token's length."""
    return sha256(token.strip().encode("utf-8", "surrogateescape")).digest()


def _is_loopback(host: str) -> bool:
    """Any port will do, since a tunnel may change it."""
    try:
        return Address.parse(host if ":" in host.rpartition("]")[2] else f"{host}:80").is_loopback
    except ValueError:
        return False


def _error(status: int, text: str) -> web.Response:
    headers = {"WWW-Authenticate": 'Bearer realm="fixengine"'} if status == 401 else None
    return web.json_response({"error": text}, status=status, headers=headers)
