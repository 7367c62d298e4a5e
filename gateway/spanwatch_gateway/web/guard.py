"""Every request passes through here, for the checks of its host, token and origin, and the wording of its errors."""

import hmac
import logging
from collections.abc import Collection
from typing import Literal
from urllib.parse import urlencode

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from spanwatch.errors import InputError
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.opening import StoreError
from spanwatch_gateway.store.writes import WriteError
from spanwatch_gateway.web.hosts import host_refusal
from spanwatch_gateway.web.origins import is_address, origin_refusal
from spanwatch_gateway.web.parameters import NotFoundError
from spanwatch_gateway.web.report import ReportError
from spanwatch_gateway.web.workers import BusyError

_log = logging.getLogger(__name__)

_COOKIE = "spanwatch-token"
_COOKIE_AGE = 400 * 86_400  # s, the longest that browsers keep a cookie
_RETRY_AFTER = 5  # s that a client is asked to wait while the gateway is busy

_Right = Literal["read", "write"]


def _refuse(status: int, reason: str, headers: dict[str, str] | None = None) -> web.Response:
    return web.json_response({"error": reason}, status=status, headers=headers)


def host_guard(listed: Collection[str]) -> Middleware:
    """Give the middleware that answers only to loopback names, and to those that are `listed`."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        header = request.headers.get("Host")  # a browser always sends it
        refusal = host_refusal(header, listed) if header else None
        if refusal:
            return _refuse(403, refusal)
        return await handler(request)

    return check


class Guard:
    """The guard asks for a token, if the gateway has one, and checks every request that may write.

    A token comes as a bearer token, or from a browser once as `/?token=`, which is swapped for a cookie.
    """

    def __init__(self, setup: GatewaySetup) -> None:
        self._setup = setup
        self._tokens: dict[_Right, str | None] = {"write": setup.token(), "read": setup.read_token()}
        self.has_token = self._tokens["write"] is not None

    def _right_of(self, given: str) -> _Right | None:
        for right, token in self._tokens.items():
            if token and hmac.compare_digest(given.encode(errors="replace"), token.encode()):
                return right
        return None

    def _right(self, request: web.Request) -> _Right | None:
        """Give what a request's token allows. A bearer token goes before a cookie."""
        if not self.has_token:
            return "write"
        scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
        bearer = credentials if scheme.lower() == "bearer" else ""
        return self._right_of(bearer) or self._right_of(request.cookies.get(_COOKIE, ""))

    def _write_refusal(self, request: web.Request) -> str | None:
        """Say why a request's sender may not write at all, if so.

        Without a token, a page whose name has been rebound to the gateway would pass for the gateway's own.
        """
        if self._right(request) != "write":
            return "this token may only read; to write, use the gateway's `token`"
        host = request.headers.get("Host")
        if self.has_token or not host or is_address(host):
            return None
        return host_refusal(host, self._setup.settings.http_hosts)

    async def access(self, request: web.Request) -> web.Response:
        """Answer whether the sender may write."""
        return web.json_response({"may_write": self._write_refusal(request) is None})

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Pass a request on to its handler, or refuse it."""
        if request.path == "/" and self._right_of(request.query.get("token", "")):
            rest = urlencode({name: value for name, value in request.query.items() if name != "token"})
            response = web.Response(status=303, headers={"Location": f"./?{rest}" if rest else "./"})
            response.set_cookie(_COOKIE, request.query["token"], httponly=True, samesite="Lax", max_age=_COOKIE_AGE)
            return response
        if request.path != "/healthz" and not self._right(request):
            reason = "a token is needed: send it as a bearer token, or open /?token=TOKEN in a browser"
            return _refuse(401, reason, {"WWW-Authenticate": "Bearer"})
        if request.method not in ("GET", "HEAD") and request.match_info.http_exception is None:
            refusal = origin_refusal(request.headers, self._setup.settings.http_hosts) or self._write_refusal(request)
            if refusal:
                return _refuse(403, refusal)
            # No other page can send this type without a preflight request, which the gateway never grants.
            if request.content_type != "application/json":
                return _refuse(415, "a write needs the header Content-Type: application/json")
        return await handler(request)


@web.middleware
async def errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Turn a handler's errors into answers."""
    try:
        return await handler(request)
    except StoreError as error:
        _log.error("%s", error)
        return _refuse(503, "the store cannot be read; see the gateway's log")
    except BusyError as error:
        return _refuse(503, str(error), {"Retry-After": str(_RETRY_AFTER)})
    except (WriteError, ReportError) as error:
        return _refuse(503, str(error))
    except NotFoundError as error:
        return _refuse(404, str(error))
    except InputError as error:
        return _refuse(400, str(error))
    except web.HTTPRequestEntityTooLarge:
        return _refuse(413, f"the body may have {request.client_max_size} bytes at most")
    except web.HTTPNotFound:
        return _refuse(404, f"there is no route {request.path[:100]!r}")
    except web.HTTPMethodNotAllowed as error:
        allowed = " or ".join(sorted(error.allowed_methods))
        return _refuse(405, f"{request.path} takes {allowed}, not {request.method}", {"Allow": error.headers["Allow"]})
