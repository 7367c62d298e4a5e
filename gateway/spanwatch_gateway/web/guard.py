"""Every request passes through here, for the checks of its host and its token, and the wording of its errors."""

import hmac
import logging
from collections.abc import Collection
from urllib.parse import urlencode

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from spanwatch.errors import InputError
from spanwatch_gateway.store.opening import StoreError
from spanwatch_gateway.web.hosts import host_refusal
from spanwatch_gateway.web.workers import BusyError

_log = logging.getLogger(__name__)

_COOKIE = "spanwatch-token"
_COOKIE_AGE = 400 * 86_400  # s, the longest that browsers keep a cookie
_RETRY_AFTER = 5  # s that a client is asked to wait while the gateway is busy


def host_guard(listed: Collection[str]) -> Middleware:
    """Give the middleware that answers only to loopback names, and to those that are `listed`."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        header = request.headers.get("Host")  # a browser always sends it
        refusal = host_refusal(header, listed) if header else None
        if refusal:
            return web.json_response({"error": refusal}, status=403)
        return await handler(request)

    return check


def guard(token: str | None) -> Middleware:
    """Give the middleware that asks for `token`, if there is one, and turns errors into JSON.

    The token comes as a bearer token, or from a browser once as `/?token=`, which is swapped for a cookie.
    """

    def is_right(given: str) -> bool:
        return token is not None and hmac.compare_digest(given.encode(errors="replace"), token.encode())

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if token and request.path == "/" and is_right(request.query.get("token", "")):
            rest = urlencode({name: value for name, value in request.query.items() if name != "token"})
            response = web.Response(status=303, headers={"Location": f"./?{rest}" if rest else "./"})
            response.set_cookie(_COOKIE, token, httponly=True, samesite="Lax", max_age=_COOKIE_AGE)
            return response
        scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
        bearer = credentials if scheme.lower() == "bearer" else ""
        cookie = request.cookies.get(_COOKIE, "")
        if token and request.path != "/healthz" and not (is_right(bearer) or is_right(cookie)):
            error = {"error": "a token is needed: send it as a bearer token, or open /?token=TOKEN in a browser"}
            return web.json_response(error, status=401, headers={"WWW-Authenticate": "Bearer"})
        try:
            return await handler(request)
        except StoreError as error:
            _log.error("%s", error)
            return web.json_response({"error": "the store cannot be read; see the gateway's log"}, status=503)
        except BusyError as error:
            return web.json_response({"error": str(error)}, status=503, headers={"Retry-After": str(_RETRY_AFTER)})
        except InputError as error:
            return web.json_response({"error": str(error)}, status=400)
        except web.HTTPNotFound:
            return web.json_response({"error": f"there is no route {request.path[:100]!r}"}, status=404)
        except web.HTTPMethodNotAllowed as error:
            allowed = {"Allow": error.headers["Allow"]}
            return web.json_response({"error": "the gateway only reads; use GET"}, status=405, headers=allowed)

    return check
